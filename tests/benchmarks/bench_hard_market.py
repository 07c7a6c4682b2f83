"""Monthly returns of 20 stocks, and of random subsets: rate 0.2 %, T = 12, short sales allowed.

The time limits are wall-clock ones, so run this on an idle machine. Every stage's value is compared
with the best of 100 descents from random starts, and every policy's proof is checked.
"""

import secrets
import time

import numpy as np

import tcbp
from dcopt.local.piecewise import PiecewiseModel
from tcbp.stage import stage_problem
from tcbp.stage.radius import whitened
from tests.benchmarks.harness import Figure, timed
from tests.benchmarks.markets import STOCKS, stocks


def checked(market, gamma_minus, time_limit, **options):
    started = time.perf_counter()
    policy = tcbp.solve(market, 12, 1, gamma_minus, time_limit=time_limit, **options)
    seconds = time.perf_counter() - started
    checking, verdict = timed(lambda: tcbp.verify(policy))
    if not verdict.valid:
        raise AssertionError(verdict.reason)
    return policy, f"{seconds:.2f} s, checked in {checking:.2f} s"


def stages_beaten_by_starts(policy, seed):
    random, beaten = np.random.default_rng(seed), 0
    basis = whitened(policy.periods[0].regimes[0]).basis
    for (t, side, _), stage in policy.stages.items():
        following = [policy.stage(t + 1, s) for s in (1, -1) if t + 1 < policy.horizon]
        later = {(each.side, 0): (each.mean, each.second_moment) for each in following}
        model = PiecewiseModel(stage_problem(policy.periods[t], side, 0, later))
        starts = random.normal(size=(100, len(basis))) * random.uniform(0.03, 1, (100, 1))
        best = min(model.descend(basis @ start).value for start in starts)
        beaten += best < stage.value - 1e-9
    return beaten


def run():
    if not STOCKS.exists():
        print("skipped: the price file is not redistributed; set TCBP_TEST_DATA to its folder")
        return []
    seed, figures = secrets.randbelow(10**6), []
    print(f"seed {seed}")
    for count in (20, 18, 15):
        market = stocks(count, seed)
        policy, detail = checked(market, 1, 15)
        figures.append(Figure(f"{count} stocks, γ = (1, 1): gap", policy.gap, 1e-6, detail))
        policy, detail = checked(market, 2.5, 35)
        figures.append(Figure(f"{count} stocks, γ = (1, 2.5): gap", policy.gap, 0.02, detail))
        beaten = stages_beaten_by_starts(policy, seed)
        figures.append(Figure(f"{count} stocks: stages that 100 starts improve", beaten, 0))
    for workers in (1, 2):
        policy, detail = checked(stocks(), 2.5, 300, gap=0.015, workers=workers)
        figures.append(
            Figure(f"20 stocks to 1.5 %, workers = {workers}: gap", policy.gap, None, detail)
        )
    return figures
