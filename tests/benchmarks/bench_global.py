"""``solve_global`` beside SCIP, at gap 1e-4, on one thread.

Each problem is built afresh for each solver, and each is timed from the cvxpy problem to the
answer, in processor seconds: reading the problem and recording the proof count for us, and
building its model counts for SCIP. Both are warmed up on one problem first. The ratio is of
geometric means shifted by 10 ms. A run that reaches the limit of 30 s counts as that long.

The listed cases are those of ``tests/cases/dc_problems.py``. The fresh ones are drawn from
``tests/search/families.py``, with seeds that were not used while tuning.
"""

from functools import partial

import cvxpy as cp
import numpy as np

import dcopt
from tests.benchmarks.harness import Figure, shifted_geometric_mean, timed
from tests.benchmarks.to_scip import solve_with_scip
from tests.cases.dc_problems import CASES
from tests.search.families import FAMILIES

LIMIT = 30.0
FRESH_SEEDS = (1001, 1002)


def compare(label, builders):
    ours, theirs, unproven, disputed = [], [], [], []
    print("| case | status | nodes | s | SCIP | nodes | s |\n|---|---|--:|--:|---|--:|--:|")
    for name, build in builders.items():
        seconds, result = timed(partial(dcopt.solve_global, build(), time_limit=LIMIT))
        peer_seconds, peer = timed(partial(solve_with_scip, build(), LIMIT))
        ours.append(seconds)
        theirs.append(peer_seconds)
        if result.status != "optimal":
            unproven.append(name)
        elif peer.solved and abs(peer.value - result.value) > 1e-3 * max(1, abs(result.value)):
            disputed.append(name)
        print(
            f"| {name} | {result.status} | {result.nodes} | {seconds:.3f} "
            f"| {peer.status} | {peer.nodes} | {peer_seconds:.3f} |",
            flush=True,
        )
    mean, peer_mean = (shifted_geometric_mean(times, 0.01) for times in (ours, theirs))
    slower = sum(a > b for a, b in zip(ours, theirs, strict=True))
    detail = f"{mean:.3f} s against {peer_mean:.3f} s; slower on {slower} of {len(ours)}"
    return [
        Figure(f"solve_global / SCIP, {label}", mean / peer_mean, 1.0, detail),
        Figure(f"unproven, {label}", len(unproven), 0, ", ".join(unproven)),
        Figure(f"values that differ from SCIP's, {label}", len(disputed), 0, ", ".join(disputed)),
    ]


def forty_signs():
    rng, x = np.random.default_rng(0), cp.Variable(40)
    misfit = cp.sum_squares(rng.normal(size=(40, 40)) @ x - 5 * rng.normal(size=40))
    return cp.Problem(cp.Minimize(misfit), [cp.square(x) == 1])


def gain_of_workers():
    """Wall-clock time, the start of the processes included, on a search of thousands of nodes."""
    alone, shared = (
        dcopt.solve_global(forty_signs(), time_limit=300, workers=workers) for workers in (1, 2)
    )
    detail = f"{shared.seconds:.1f} s against {alone.seconds:.1f} s; {shared.status}"
    return Figure("two workers / one, forty signs", shared.seconds / alone.seconds, None, detail)


def run():
    dcopt.solve_global(CASES["joki_1"].build())
    solve_with_scip(CASES["joki_1"].build())
    fresh = {
        f"{name} {seed}": partial(build, seed)
        for name, build in FAMILIES.items()
        for seed in FRESH_SEEDS
    }
    listed = {name: case.build for name, case in CASES.items()}
    return [*compare("listed cases", listed), *compare("fresh problems", fresh), gain_of_workers()]
