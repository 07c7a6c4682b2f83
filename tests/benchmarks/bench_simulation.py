"""A million paths of the paper's example: peak memory, and time against drawing their returns.

The policy has γ⁺ = 1 and γ⁻ = 2.5 over three periods. Each time is the least processor time of
five runs of ``tcbp.simulate``. Its peer is plain NumPy making the same number of returns, one
period at a time: rows picked from the 20,000 scenarios, or, for ``fresh=True``, correlated
lognormal draws. Memory is the peak of a new process that imports the package, solves and
certifies the policy, keeps every whole path, and computes the summary table.
"""

import numpy as np

import tcbp
from tcbp.market import paper_market
from tests.benchmarks.harness import Figure, peak_megabytes, timed

PATHS, HORIZON, REPEATS = 1_000_000, 3, 5
WHOLE_RUN = f"""
import tcbp
from tcbp.market import paper_market
policy = tcbp.solve(paper_market(), {HORIZON}, 1, 2.5)
tcbp.simulate(policy, target=2, paths={PATHS}, keep_paths=True).to_frame()
"""


def run():
    market, rng = paper_market(), np.random.default_rng(0)
    policy = tcbp.solve(market, HORIZON, 1, 2.5)
    logs = np.log1p(market.returns)
    centre, factor = logs.mean(axis=0), np.linalg.cholesky(np.cov(logs.T))

    def pick():
        for _ in range(HORIZON):
            market.returns.take(rng.integers(len(logs), size=PATHS), axis=0)

    def draw():
        for _ in range(HORIZON):
            np.exp(centre + rng.standard_normal((PATHS, len(centre))) @ factor.T)

    def figure(source, peer, fresh):
        ours, _ = timed(lambda: tcbp.simulate(policy, None, 1, 2, PATHS, fresh=fresh), REPEATS)
        theirs, _ = timed(peer, REPEATS)
        name = f"a million paths from {source} / drawing their returns"
        return Figure(name, ours / theirs, 5, f"{ours:.3f} s against {theirs:.3f} s")

    return [
        figure("the scenarios", pick, fresh=False),
        figure("the lognormal law", draw, fresh=True),
        Figure("a million whole paths, peak MB", peak_megabytes(WHOLE_RUN), 500),
    ]
