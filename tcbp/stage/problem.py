"""A stage as a member of dcopt's piecewise mean-variance family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dcopt.model.piecewise import PiecewiseMeanVariance
from tcbp.periods import Period


def stage_problem(
    period: Period,
    side: int,
    regime: int = 0,
    later: Mapping[tuple[int, int], tuple[float, float]] | None = None,
) -> PiecewiseMeanVariance:
    """The paper's F_t^side as a function of x = side·K.

    ``later`` gives (c, q) of the next period by side and regime. Leave it out in the last period.
    """
    scenarios = period.regimes[regime]
    regimes = range(int(scenarios.leads_to.max()) + 1)
    (c_plus, q_plus), (c_minus, q_minus) = (
        np.array([later[s, r] if later else (1.0, 1.0) for r in regimes], dtype=float).T.take(
            scenarios.leads_to, axis=1
        )
        for s in (1, -1)
    )
    return PiecewiseMeanVariance(
        scenarios.probabilities,
        scenarios.excess,
        side * period.gross_rate,
        c_plus,
        c_minus,
        q_plus,
        q_minus,
        period.gamma(side),
        period.cone,
    )
