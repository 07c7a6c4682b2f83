"""``solve_global``: the global optimum with a proven bound, or how far the search got."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from flint import ctx

from dcopt.proof.arithmetic import INF, PRECISION
from dcopt.proof.certificate import Certificate, caveat
from dcopt.proof.lifted import Lifted
from dcopt.proof.reading import lift
from dcopt.proof.relations import Box
from dcopt.result import Result, assign
from dcopt.search import record, workers
from dcopt.search.quadratic import factorise
from dcopt.search.spatial import Region, Spatial
from dcopt.search.tree import Limits, Progress, Tree, closing_bound
from dcopt.search.view import SearchTree, column_names, describe
from dcopt.status import Status, relative_gap
from dcopt.threads import one_thread


@dataclass(frozen=True)
class Settings:
    """The options of ``solve_global``, checked once."""

    gap: float = 1e-4
    time_limit: float | None = 60.0
    node_limit: int | None = None
    open_nodes: int = 20_000
    seed: int | None = 0
    verbose: bool = False
    on_progress: Callable[[Progress], None] | None = None
    certificate: bool = True
    trace: bool = False
    tighten: bool = True
    workers: int = 1

    def __post_init__(self) -> None:
        if not (isinstance(self.gap, numbers.Real) and 0 <= self.gap < 1):
            raise ValueError(f"gap must be at least 0 and below 1, such as 1e-4, not {self.gap!r}.")
        if not (isinstance(self.workers, numbers.Integral) and self.workers >= 1):
            raise ValueError(f"workers must be a whole number, at least 1, not {self.workers!r}.")
        for name in ("time_limit", "node_limit", "open_nodes"):
            limit = getattr(self, name)
            if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) >= 0):
                raise ValueError(f"{name} must be a number, at least 0, or None, not {limit!r}.")


def solve_global(
    problem: cp.Problem,
    *,
    gap: float = 1e-4,
    time_limit: float | None = 60.0,
    node_limit: int | None = None,
    open_nodes: int = 20_000,
    seed: int | None = 0,
    verbose: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    certificate: bool = True,
    trace: bool = False,
    tighten: bool = True,
    workers: int = 1,
) -> Result:
    """Find the global optimum of a cvxpy problem, prove it, and set the variables to it.

    Limits and Ctrl-C return the best point found and a valid bound.

    Args:
        problem: any problem built from the atoms that have a global rule.
        gap: stop once |value − bound| / max(1, |value|) is at most this.
        time_limit: in seconds, for the whole call; None for no limit.
        node_limit: the most nodes to bound; None for no limit.
        open_nodes: with this many nodes waiting, the search goes depth first.
        seed: of the random starts. The same seed gives the same run.
        verbose: print nodes, value, bound and gap as the search goes.
        on_progress: called with a ``Progress`` after each node.
        certificate: record the proof, as ``result.certificate``.
        trace: keep each node's box and relaxation in ``result.tree``, for plots.
        tighten: False gives the textbook method, in which only a relaxation's bound closes a
            node: no ranges from the best value or from the duals, and no extra products.
        workers: processes for a search that outlasts its first 400 nodes, unless traced.

    Raises:
        ValueError: for an atom without a rule, bad data, or a variable in a nonconvex term for
            which no finite range can be derived.
    """
    limits = (gap, time_limit, node_limit, open_nodes)
    settings = Settings(*limits, seed, verbose, on_progress, certificate, trace, tighten, workers)
    result = search(problem, settings)
    assign(problem, result)
    return result


@one_thread()
def search(
    problem: cp.Problem, settings: Settings, start: Mapping[cp.Variable, Any] | None = None
) -> Result:
    """Search without touching the variables, from a feasible ``start`` if one is given."""
    began = time.perf_counter()
    deadline = INF if settings.time_limit is None else began + settings.time_limit
    with ctx.workprec(PRECISION), np.errstate(all="ignore"):
        lifted = lift(problem, factorise)
        strategy = Spatial(problem, lifted, settings.gap, settings.seed, deadline)
        strategy.recording, strategy.tightening = settings.certificate, settings.tighten
        strategy.traces = [] if settings.trace else None
        if start is not None:
            strategy.points.adopt(strategy.points.from_variables(start))
        reporter = _Reporter(settings, lifted.sense)
        tree = Tree(strategy, Region(strategy.stated), on_progress=reporter)
        nodes = INF if settings.node_limit is None else settings.node_limit
        open_nodes = settings.open_nodes if settings.open_nodes is not None else 1 << 60

        def limits(most: float) -> Limits:
            left = deadline - time.perf_counter()
            return Limits(settings.gap, left, min(most, nodes - tree.nodes), open_nodes)

        def run(most: float) -> Status:
            if most < INF or settings.workers == 1 or settings.trace:
                return tree.run(limits(most))
            status = tree.run(limits(workers.ALONE))
            if status != Status.NODE_LIMIT or tree.nodes >= nodes:
                return status
            return workers.run_in_parallel(tree, strategy, limits(INF), settings.workers)

        status = run(1)
        unbounded = _unbounded(strategy) if status not in _PROVEN else ""
        if status == Status.NODE_LIMIT:
            # Splitting at kinks alone may still bound such a problem, so it gets a short trial.
            status = run(200 if unbounded else INF)
        if unbounded and status in (Status.NODE_LIMIT, Status.GAP_OPEN) and tree.nodes < nodes:
            if tree.bound == -INF:
                from dcopt.model import NotDCError

                raise NotDCError(unbounded)
            status = run(INF)
        if status == Status.GAP_OPEN and strategy.interrupted:
            status = Status.INTERRUPTED
        elif status == Status.GAP_OPEN and strategy.late():
            status = Status.TIME_LIMIT
        result = _conclude(strategy, tree, status, settings, unbounded)
    reporter.finish(result)
    return replace(result, seconds=time.perf_counter() - began)


_PROVEN = (Status.OPTIMAL, Status.INFEASIBLE)


def _open_variables(lifted: Lifted, box: Box, columns: list[int]) -> list[int]:
    """The unbounded variables that make ``columns`` unbounded."""
    found, seen = [], set(columns)
    while columns:
        j = columns.pop()
        if box.upper[j] - box.lower[j] < INF:
            continue
        if j not in lifted.definition:
            found.append(j)
            continue
        relation = lifted.relations[lifted.definition[j]]
        args = [k for k in getattr(relation, "args", relation.columns) if k not in seen]
        columns += args
        seen.update(args)
    return sorted(found)


def _advice(lifted: Lifted, box: Box, columns: list[int]) -> str:
    names = column_names(lifted)
    owners = [v.name() for v, own in lifted.variables if np.isin(own, columns).any()]
    first = names[columns[0]]
    wanted = [f"`{first} >= -10`"] * (box.lower[columns[0]] == -INF)
    wanted += [f"`{first} <= 10`"] * (box.upper[columns[0]] == INF)
    return (
        f"{', '.join(owners)} {'has' if len(owners) == 1 else 'have'} no finite range, and none "
        f"follows from the constraints or the objective. Add bounds such as {' and '.join(wanted)}."
    )


def _unbounded(strategy: Spatial) -> str:
    """What to tell the user, if a nonconvex term has an argument without a finite range."""
    box, lifted = strategy.root, strategy.lifted
    if box is None or strategy.interrupted or strategy.late():
        return ""
    args = [j for envelope in strategy.relaxer.essential for j in envelope.args]
    args = [j for j in args if box.upper[j] - box.lower[j] == INF]
    if variables := _open_variables(lifted, box, args[:]):
        return f"cannot bound the nonconvex terms: {_advice(lifted, box, variables)}"
    if args:
        return (
            f"cannot bound the nonconvex terms: {describe(lifted, column_names(lifted), args[0])} "
            "has no finite range. Add bounds that keep denominators, and the arguments of "
            "logarithms, away from zero."
        )
    return ""


def _conclude(
    strategy: Spatial, tree: Tree[Region], status: Status, settings: Settings, message: str
) -> Result:
    lifted, best, sense = strategy.lifted, strategy.points.best, strategy.lifted.sense
    value, violation, point, entries = INF, 0.0, {}, None
    tree.incumbent = None
    bound = tree.bound
    if best is not None and (found := strategy.points.confirm(best)) is not None:
        point, entries = (
            strategy.points.by_variable(best.point),
            strategy.points.entries(best.point),
        )
        value, violation, bound = best.value, found.violation, min(bound, best.value)
        if relative_gap(found.most, min(bound, found.most)) <= settings.gap:
            status = Status.OPTIMAL
        elif status in _PROVEN:
            status = Status.GAP_OPEN
    elif best is not None and status in _PROVEN:
        # Floating point took the point for feasible, or for better than it provably is.
        status = Status.GAP_OPEN
    if status in _PROVEN:
        message = ""
    elif bound == -INF and not message and strategy.root and strategy.open_variables(strategy.root):
        advice = _advice(lifted, strategy.root, strategy.open_variables(strategy.root))
        message = f"No bound is proven, and the problem may be unbounded: {advice}"
    if lifted.trusted:
        message = (message or status.advice) + caveat(sorted(lifted.trusted))
    certificate = None
    if settings.certificate:
        claims = {
            "status": str(status) if status in _PROVEN else "open",
            "gap": float(settings.gap),
            "value": None if entries is None else sense * value,
            "bound": sense * bound,
            "point": entries,
        }
        extras = {"products": strategy.products, "swaps": strategy.swaps}
        certificate = Certificate(partial(record.document, lifted, extras, tree.root, claims))
    history = [*tree.history, Progress(tree.nodes, tree.seconds, value, bound)]
    return Result(
        status,
        sense * value + 0.0,
        sense * bound + 0.0,
        point,
        violation=violation,
        history=[_in_sense(progress, sense) for progress in history],
        certificate=certificate,
        tree=SearchTree(lifted, tree.root, closing_bound(value, settings.gap), strategy.traces),
        nodes=tree.nodes,
        message=message,
    )


def _in_sense(progress: Progress, sense: int) -> Progress:
    return Progress(
        progress.nodes, progress.seconds, sense * progress.value, sense * progress.bound
    )


class _Reporter:
    """Passes progress on in the problem's own sense, and prints it if asked."""

    def __init__(self, settings: Settings, sense: int) -> None:
        self._settings, self._sense = settings, sense
        self._last: Progress | None = None

    def __call__(self, progress: Progress) -> None:
        progress, last = _in_sense(progress, self._sense), self._last
        if self._settings.on_progress is not None:
            self._settings.on_progress(progress)
        if self._settings.verbose and (
            last is None or progress.value != last.value or progress.seconds >= last.seconds + 1
        ):
            self._print(progress)

    def _print(self, row: Progress) -> None:
        if self._last is None:
            print(f"{'nodes':>8} {'value':>16} {'bound':>16} {'gap':>9} {'seconds':>8}")  # noqa: T201
        self._last = row
        gap = f"{row.gap:9.2e}" if math.isfinite(row.gap) else f"{'-':>9}"
        line = f"{row.nodes:8d} {row.value:16.9g} {row.bound:16.9g} {gap} {row.seconds:8.2f}"
        print(line, flush=True)  # noqa: T201

    def finish(self, result: Result) -> None:
        if self._settings.verbose:
            self._print(result.history[-1])
            print(f"{result.status}: {result.message or result.status.advice}")  # noqa: T201
