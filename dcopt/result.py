"""The one answer type, for local and global solves alike."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dcopt.status import Status, relative_gap

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a solve found, and what it proved.

    Attributes:
        status: why the solve stopped. ``status.advice`` says what to try next.
        value: the user's objective at the returned point, without penalties. With no feasible
            point it is +inf for a minimisation and -inf for a maximisation, as in cvxpy.
        bound: no feasible point is better than this. Infinite where nothing is proven.
        point: the value of each variable at the returned point; empty where there is none.
        violation: the largest violation of a constraint there, or the least that was reached.
        history: the steps of a local solve, or both bounds over the course of a global one.
        certificate: the proof of ``bound``, from a global solve.
        tree: the branch-and-bound tree of a global solve.
        nodes: how many nodes the search bounded.
        iterations: how many DCA steps were taken, over all starts.
        runs: one record for each start of a local solve.
        seconds: the wall-clock time of the solve.
        solver_seconds: the part of it that was spent in the convex solver, where measured.
        message: more about this particular stop, where the status does not say it all.
    """

    status: Status
    value: float
    bound: float
    point: Mapping[cp.Variable, NDArray[np.float64]] = field(default_factory=dict)
    violation: float = 0.0
    history: Sequence[Any] = ()
    certificate: Any = None
    tree: Any = None
    nodes: int = 0
    iterations: int = 0
    runs: Sequence[Any] = ()
    seconds: float = 0.0
    solver_seconds: float = 0.0
    message: str = ""

    @property
    def gap(self) -> float:
        """|value − bound| / max(1, |value|), or infinity where either is not finite."""
        return relative_gap(self.value, self.bound)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("status", str(self.status)), ("value", f"{self.value:.9g}")]
        if math.isfinite(self.bound):
            facts += [("bound", f"{self.bound:.9g}"), ("gap", f"{self.gap:.2g}")]
        if self.violation:
            facts.append(("violation", f"{self.violation:.2g}"))
        if self.nodes:
            facts.append(("nodes", str(self.nodes)))
        if len(self.runs) > 1:
            facts.append(("starts", str(len(self.runs))))
        if self.iterations:
            facts.append(("iterations", str(self.iterations)))
        return [*facts, ("seconds", f"{self.seconds:.3g}")]

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{name}={text}' for name, text in self._facts())})"

    def _repr_html_(self) -> str:
        facts = self._facts()
        for variable, value in self.point.items():
            facts.append((variable.name(), np.array2string(value, precision=6, threshold=12)))
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(name)}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in facts
        )
        return f"<table>{rows}</table><p>{html.escape(self.message or self.status.advice)}</p>"


def assign(problem: cp.Problem, result: Result) -> None:
    """Put the returned point in the problem's variables, or clear them where there is none."""
    for variable in problem.variables():
        # Unlike the setter, save_value accepts a point that misses a bound by a rounding error.
        variable.save_value(result.point.get(variable))


def publish(problem: cp.Problem, result: Result) -> float:
    """Set the problem's value, status and variables, as ``problem.solve()`` does."""
    from cvxpy.problems.problem import SolverStats

    assign(problem, result)
    # Problem.unpack accepts only cvxpy's own statuses, and none of them says "stationary".
    problem._value = result.value
    problem._status = result.status
    problem._solver_stats = SolverStats(
        "dcopt", solve_time=result.seconds, num_iters=result.iterations, extra_stats=result
    )
    return result.value
