"""``solve_local`` beside dccp.

Method. Both get a freshly built problem and their default options, with one start. A case counts if
dccp accepts it as written: the listed cases that it takes, and generated problems of six further
kinds. Each is solved with five seeds, which also draw the generated problems' data; set
BENCH_SEED to move them. Times are processor times of the whole call, compilation included, after
one call of each to warm the imports. The ratio is the geometric mean over all solves.

An answer is feasible if it violates no constraint by more than 1e-5. It is better than another if
only it is feasible, or if its value is better by more than 1e-4, relatively.

The share of time outside the convex solver is measured on an ℓ1 − ℓ2 recovery of 2,000 variables
from 200 dense measurements.
"""

import math
import os
import time
import warnings
from functools import partial
from itertools import combinations

import cvxpy as cp
import numpy as np

import dcopt
from tests.benchmarks.harness import Figure, shifted_geometric_mean, timed
from tests.cases.dc_problems import CASES

FIRST_SEED = int(os.environ.get("BENCH_SEED", "0"))
SEEDS = range(FIRST_SEED, FIRST_SEED + 5)


def concave_knapsack(rng):
    x, sizes = cp.Variable(12), rng.uniform(1, 20, (3, 12))
    objective = rng.uniform(30, 50, 12) @ x - 50 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(objective), [sizes @ x <= 50, x >= 0, x <= 1])


def signs(rng):
    x, a = cp.Variable(20), rng.normal(size=(20, 20))
    b = a @ rng.choice([-1, 1], 20) + 2 * rng.normal(size=20)
    return cp.Problem(cp.Minimize(cp.norm(a @ x - b)), [cp.square(x) == 1])


def unequal_circles(rng):
    radii, centres = rng.uniform(1, 2, 6), cp.Variable((6, 2))
    apart = [
        cp.norm(centres[i] - centres[j]) >= radii[i] + radii[j]
        for i, j in combinations(range(6), 2)
    ]
    return cp.Problem(cp.Minimize(cp.max(cp.max(cp.abs(centres), axis=1) + radii)), apart)


def sparse_direction(rng):
    x, a = cp.Variable(25), rng.normal(size=(25, 25))
    return cp.Problem(cp.Minimize(cp.norm(a @ x)), [cp.norm(x) == 1, cp.norm1(x) <= 2])


def farthest_vertex(rng):
    x, a = cp.Variable(10), rng.normal(size=(40, 10))
    return cp.Problem(cp.Maximize(cp.norm(x - 0.1 * rng.normal(size=10))), [a @ x <= 1])


def outside_balls(rng):
    x, centres = cp.Variable(3), rng.normal(size=(8, 3))
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.norm(x - c) >= 1.5 for c in centres])


GENERATED = (
    concave_knapsack,
    signs,
    unequal_circles,
    sparse_direction,
    farthest_vertex,
    outside_balls,
)


def builders(seed):
    """Each case's name, and a function that builds it afresh."""
    import dccp

    for case in CASES.values():
        if dccp.is_dccp(case.build()):
            yield case.name, case.build
    for kind in GENERATED:
        yield kind.__name__, lambda kind=kind: kind(np.random.default_rng(seed))


def solve_with_dccp(problem, seed):
    try:
        problem.solve(method="dccp", seed=seed)
    except cp.SolverError:
        for variable in problem.variables():
            variable.value = None


def cost(problem):
    """The value to be minimised at the variables' values; infinite if they are not feasible."""
    if any(variable.value is None for variable in problem.variables()):
        return math.inf
    if max(np.max(constraint.violation()) for constraint in problem.constraints) > 1e-5:
        return math.inf
    return (-1 if isinstance(problem.objective, cp.Maximize) else 1) * problem.objective.value


def is_better(first, second):
    return first < second and second - first > 1e-4 * max(1.0, abs(first))


def compare():
    """One row for each solve: the case, our time and cost, and dccp's."""
    rows = []
    for seed in [SEEDS[0], *SEEDS]:
        for name, build in builders(seed):
            ours, theirs = build(), build()
            our_time = timed(partial(dcopt.solve_local, ours, seed=seed))[0]
            their_time = timed(partial(solve_with_dccp, theirs, seed))[0]
            rows.append((name, our_time, cost(ours), their_time, cost(theirs)))
    return rows[len(rows) // (len(SEEDS) + 1) :]


def share_outside_the_solver():
    rng = np.random.default_rng(FIRST_SEED)
    a, signal = rng.normal(size=(200, 2000)), np.zeros(2000)
    signal[rng.choice(2000, 20, replace=False)] = rng.normal(size=20)
    x = cp.Variable(2000)
    problem = cp.Problem(cp.Minimize(cp.norm1(x) - cp.norm(x)), [a @ x == a @ signal])
    start = time.perf_counter()
    result = dcopt.solve_local(problem)
    seconds = time.perf_counter() - start
    detail = (
        f"{seconds:.1f} s in all; the signal is recovered to {np.abs(x.value - signal).max():.0e}"
    )
    return 1 - result.solver_seconds / seconds, detail


def run():
    with warnings.catch_warnings(action="ignore"):
        rows = compare()

    def summary(rows):
        ours, theirs = (shifted_geometric_mean([row[i] for row in rows]) for i in (1, 3))
        better = sum(is_better(row[2], row[4]) for row in rows)
        worse = sum(is_better(row[4], row[2]) for row in rows)
        detail = (
            f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms; "
            f"of {len(rows)} answers ours is better in {better} and worse in {worse}"
        )
        return ours / theirs, detail, better, worse

    figures = []
    for name in dict.fromkeys(row[0] for row in rows):
        ratio, detail, _, _ = summary([row for row in rows if row[0] == name])
        figures.append(Figure(f"solve_local / dccp, {name}", ratio, detail=detail))
    ratio, detail, better, worse = summary(rows)
    share, recovery = share_outside_the_solver()
    return [
        *figures,
        Figure("solve_local / dccp, all cases", ratio, 0.33, detail),
        Figure("answers worse than dccp's / answers better", worse / max(better, 1), 1.0),
        Figure("share of time outside the convex solver, 2,000 variables", share, 0.25, recovery),
    ]
