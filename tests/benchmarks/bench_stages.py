"""The certified recursion against a guess, and against itself at other sizes.

The peer is scipy's ``differential_evolution`` at its default settings, on a lean NumPy F in the box
[-5, 5] for each asset, with the true coefficients of the later period. It proves nothing.
Each run draws fresh scenarios. Times are processor times, the least of three where a run is short.
"""

import secrets
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution

import tcbp
from tcbp.market import paper_market
from tests.benchmarks.harness import Figure, peak_megabytes, timed
from tests.benchmarks.markets import one_factor

GAMMAS = [(0.5, 0.5), (1, 1), (1, 2.5), (2.5, 1), (2.5, 2.5)]


def guess(policy, seed):
    """Run the peer on all six stage problems. Return the most that it misses a minimum by."""
    returns, rate, miss = policy.market.excess, policy.market.gross_rate, 0.0
    columns, count = np.ascontiguousarray(returns.T), len(returns)
    for (t, side, _), stage in policy.stages.items():
        (c_plus, q_plus), (c_minus, q_minus) = (
            (policy.stage(t + 1, s).mean, policy.stage(t + 1, s).second_moment)
            if t + 1 < policy.horizon
            else (1.0, 1.0)
            for s in (1, -1)
        )
        gamma = policy.periods[t].gamma(side)

        def objective(x, side=side, gamma=gamma, c=(c_plus, c_minus), q=(q_plus, q_minus)):
            z = x @ columns + side * rate
            above = np.maximum(z, 0.0)
            z -= above
            mean = (c[0] * above.sum() + c[1] * z.sum()) / count
            return (q[0] * (above @ above) + q[1] * (z @ z)) / count - mean * (mean + gamma)

        found = differential_evolution(objective, [(-5, 5)] * len(columns), rng=seed)
        miss = max(miss, found.fun - stage.value)
    return miss


def certified(market, horizon, gammas, repeats=1):
    seconds, policy = timed(lambda: tcbp.solve(market, horizon, *gammas, time_limit=300), repeats)
    if not (policy.certified and tcbp.verify(policy).certified):
        raise AssertionError(f"T = {horizon}, gamma = {gammas} is not certified")
    return seconds, policy


def against_the_guess(seed):
    market, figures = paper_market(seed=seed), []
    for gammas in GAMMAS:
        ours, policy = certified(market, 3, gammas, repeats=3)
        theirs, miss = timed(lambda policy=policy: guess(policy, seed), repeats=3)
        detail = f"{ours:.3f} s against {theirs:.3f} s; the guess is within {miss:.0e}"
        figures.append(
            Figure(f"certify / differential_evolution, γ = {gammas}", ours / theirs, 0.5, detail)
        )
    return figures


def memory(market, gammas=(1, 2.5)):
    code = "import tcbp\nfrom tcbp.market import paper_market\n"
    code += "from tests.benchmarks.markets import one_factor\n"
    return peak_megabytes(code + f"assert tcbp.solve({market}, 3, *{gammas}).certified")


def scaling(seed):
    small, large = (
        certified(paper_market(count, seed), 3, (1, 2.5), repeats=3)[0]
        for count in (20_000, 200_000)
    )
    peaks = [memory(f"paper_market({count}, {seed})") for count in (20_000, 200_000)]
    short, long = (certified(paper_market(5_000, seed), t, (1, 1))[0] for t in (3, 30))
    figures = [
        Figure(
            "time, 200,000 / 20,000 scenarios", large / small, 12, f"{large:.2f} s, {small:.3f} s"
        ),
        Figure("peak MB, 20,000 scenarios", peaks[0], 500, "the whole process"),
        Figure(
            "peak memory, 200,000 / 20,000 scenarios", peaks[1] / peaks[0], 12, f"{peaks[1]:.0f} MB"
        ),
        Figure("seconds to certify T = 30, N = 5,000", long, None, f"T = 3 takes {short:.3f} s"),
    ]
    for horizon, gammas in ((3, (10, 10)), (10, (1, 2.5))):
        seconds = certified(paper_market(seed=seed), horizon, gammas)[0]
        figures.append(Figure(f"seconds to certify T = {horizon}, γ = {gammas}", seconds))
    return figures


def many_assets(seed):
    market = one_factor(200, 20_000, seed)
    proof = certified(market, 3, (1, 1), repeats=2)[0]
    local = timed(lambda: tcbp.solve(market, 3, certify=False), repeats=2)[0]
    peak = memory(f"one_factor(200, 20_000, {seed})", (1, 1))
    harder = tcbp.solve(market, 3, 1, 2.5, time_limit=20)
    return [
        Figure("200 assets, certify / local", proof / local, 5, f"{proof:.2f} s, {local:.2f} s"),
        Figure("200 assets, peak MB", peak, 2000),
        Figure("200 assets, γ = (1, 2.5): gap after 20 s", harder.gap),
    ]


def proofs(seed):
    """The search always records its proof, so the cost of that is the time to write it out."""
    from tcbp.stage.solver import StageSolver

    figures, write_out, spent = [], StageSolver.stage, []

    def timed_stage(solver):
        seconds, stage = timed(lambda: write_out(solver))
        spent.append(seconds)
        return stage

    for gammas in ((1, 2.5), (5, 5)):
        market = paper_market(seed=seed)
        spent.clear()
        StageSolver.stage = timed_stage
        try:
            solving, policy = timed(lambda m=market, g=gammas: tcbp.solve(m, 3, *g))
        finally:
            StageSolver.stage = write_out
        with tempfile.TemporaryDirectory() as folder:
            policy.save(path := Path(folder) / "policy.json")
            checking = timed(lambda path=path: tcbp.verify(path), repeats=3)[0]
        detail = f"{checking:.3f} s, reading the file included"
        figures.append(
            Figure(f"policy: check / solve, γ = {gammas}", checking / solving, 5, detail)
        )
        figures.append(Figure(f"policy: record / solve, γ = {gammas}", sum(spent) / solving, 0.25))
    return figures


def run():
    seed = secrets.randbelow(10**6)
    print(f"seed {seed}")
    return [*against_the_guess(seed), *scaling(seed), *many_assets(seed), *proofs(seed)]
