"""The recursion that gives the printed tables. It serves their reproduction, and nothing else.

It departs from the paper's formulas in two ways, so its funds are no equilibrium:

1. The last term of F, ∓ρ_{t+1} γ (s + E[P]'K), has lost its factor ρ_{t+1}.
2. K⁻ is sought in the cone A, where Theorem 4.1 says −A.
"""

from __future__ import annotations

import math
from dataclasses import replace

from dcopt.local.piecewise import descend
from tcbp.periods import Stage
from tcbp.policies.behavioural import SIDES, FundPolicy, make_policy
from tcbp.stage import stage_problem


def printed_variant(stated: FundPolicy) -> FundPolicy:
    """Local minima of the variant's stages, for the problem that ``stated`` solves. No proofs."""
    stages, later = {}, None
    for t, period in reversed(list(enumerate(stated.periods))):
        premium = period.regimes[0].probabilities @ period.regimes[0].excess
        current = {}
        for side in SIDES:
            # In x = side·K the term is −ρ γ E[P]'x on both sides, but for a constant.
            lost = (stated.rho[t + 1] - 1) * period.gamma(side) * premium
            problem = stage_problem(period, side, 0, later)
            problem = replace(problem, linear=lost, cone=side * period.cone)
            start = side * stated.stage(t, side).fund
            best = descend(problem, start if (problem.cone @ start >= 0).all() else 0 * start)
            mean, second = problem.moments(best.point)
            current[side, 0] = side * mean, second
            fund = side * best.point + 0.0
            stages[t, side, 0] = Stage(t, side, 0, fund, best.value, -math.inf, side * mean, second)
        later = current
    return make_policy(stated.markets, stated.periods, stages, stated.tolerance)
