"""``solve_local``: DCA from one or more starts, in this process or in several."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils

from dcopt.local.report import Table
from dcopt.local.solver import Iterate, LocalSolver, Run, Start, seconds_allowed, whole_number
from dcopt.model.rules import RULES, Rule
from dcopt.result import Result, assign
from dcopt.status import Status

# After these, another start is of no use, or not wanted.
_FINAL = (Status.OPTIMAL, Status.INFEASIBLE, Status.INTERRUPTED, Status.TIME_LIMIT)


def solve_local(
    problem: cp.Problem,
    starts: int = 1,
    seed: int = 0,
    *,
    start: Start = None,
    warm_start: bool = True,
    workers: int = 1,
    time_limit: float | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    verbose: bool = False,
    **options: Any,
) -> Result:
    """Run DCA on a cvxpy problem, and leave the best point found in its variables.

    The status is "optimal" only for a convex problem, which is solved once.

    Args:
        problem: any cvxpy problem that dcopt's rules can split.
        starts: how many descents to run. All but the first begin at random points.
        seed: the same seed and first start give the same answer, with any number of workers.
        start: where the first descent begins, as ``{variable: value}``.
        warm_start: without ``start``, begin at the values of those variables that have one.
        workers: how many processes share the starts; -1 for one on each core.
        time_limit: the most seconds for the whole call. It is checked between subproblems.
        callback: called with each :class:`Iterate`. It returns True to stop the solve.
        verbose: print a table of the steps.
        **options: any other option of :class:`LocalSolver`, such as ``solver`` or ``boost``.

    Raises:
        NotDCError: if some subexpression cannot be split.
    """
    began = time.perf_counter()
    deadline = began + seconds_allowed(time_limit)
    starts = whole_number("starts", starts, 1)
    workers = workers if workers == -1 else whole_number("workers", workers, 1)
    if callback is not None and workers != 1:
        raise ValueError("a callback cannot run in other processes. Pass workers=1.")
    known = list(inspect.signature(LocalSolver).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise ValueError(
            f"{unknown[0]} is not an option of solve_local. Give the convex solver's own options "
            f"in solver_options. The others are {', '.join(known)}."
        )
    solver = LocalSolver(problem, seed=seed, **options)
    spent = solver.solver_seconds
    points: list[Start] = [{} if start is None and not warm_start else start]
    points += [
        np.random.default_rng([seed, n]) for n in range(1, 1 if solver.is_convex else starts)
    ]

    table = Table(len(points)) if verbose else None
    if workers == 1 or len(points) == 1:
        runs = _in_turn(solver, points, deadline, callback, table)
    else:
        runs = _in_parallel(solver, points, deadline, workers, {**options, "seed": seed})
        for run in runs if table else ():
            table.show(run)  # type: ignore[union-attr]
    result = replace(
        _summarise(solver, runs),
        seconds=time.perf_counter() - began,
        solver_seconds=solver.solver_seconds - spent,
    )
    assign(problem, result)
    if table:
        table.finish(result)
    return result


def _in_turn(
    solver: LocalSolver,
    points: Sequence[Start],
    deadline: float,
    callback: Callable[[Iterate], Any] | None = None,
    table: Table | None = None,
) -> list[Run]:
    def watch(iterate: Iterate) -> Any:
        if table:
            table.row(iterate)
        return callback and callback(iterate)

    runs = []
    for point in points:
        seconds = max(0.0, deadline - time.perf_counter())
        runs.append(solver.descend(point, time_limit=seconds, callback=watch))
        if runs[-1].status in _FINAL:
            break
    return runs


def _in_parallel(
    solver: LocalSolver, points: list[Start], deadline: float, workers: int, options: dict[str, Any]
) -> list[Run]:
    import joblib

    # Keys that are variables would arrive as strangers, so a given start travels as a vector.
    if isinstance(points[0], Mapping):
        points = [solver.pack(points[0]), *points[1:]]
    count = min(joblib.effective_n_jobs(workers), len(points))
    # A fresh Problem carries no solver's cache, which may not survive being sent.
    problem = cp.Problem(solver.problem.objective, solver.problem.constraints)
    shared = problem, list(RULES), lin_utils.get_id(), options
    end = time.time() + deadline - time.perf_counter()
    shares = joblib.Parallel(n_jobs=count)(
        joblib.delayed(_share)(*shared, points[i::count], end) for i in range(count)
    )
    numbered = {i + count * j: run for i, runs in enumerate(shares) for j, run in enumerate(runs)}
    # The runs come back with copies of the variables.
    space = solver.init({})._space
    return [
        replace(run, history=tuple(replace(step, _space=space) for step in run.history))
        for _, run in sorted(numbered.items())
    ]


def _share(
    problem: cp.Problem,
    rules: list[Rule],
    last_id: int,
    options: dict[str, Any],
    points: list[Start],
    end: float,
) -> list[Run]:
    # cvxpy tells variables apart by a counter, which starts afresh in a new process.
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, last_id + 1)
    RULES[:] = rules
    solver = LocalSolver(problem, **{**options, "warn": False})
    return _in_turn(solver, points, time.perf_counter() + end - time.time())


def _summarise(solver: LocalSolver, runs: list[Run]) -> Result:
    sense = -1 if isinstance(solver.problem.objective, cp.Maximize) else 1
    best = min(runs, key=lambda r: (0, sense * r.value) if r.feasible else (1, r.violation))
    statuses = [run.status for run in runs]
    status = next((s for s in (Status.DIVERGED, *_FINAL) if s in statuses), best.status)
    if status is Status.INFEASIBLE and best.feasible:
        status = Status.SOLVER_FAILED
    value = best.value if best.feasible else sense * math.inf
    found = best.feasible
    if status is Status.DIVERGED and solver.is_convex:
        value, found = -sense * math.inf, False
    return Result(
        status,
        value,
        value if status in (Status.OPTIMAL, Status.INFEASIBLE) else -sense * math.inf,
        point=solver.unpack(best.point) if found else {},
        violation=best.violation,
        history=best.history,
        iterations=sum(run.history[-1].iteration for run in runs),
        runs=tuple(runs),
    )
