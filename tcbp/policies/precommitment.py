"""Li and Ng's pre-committed policy, the naive investor, and the trade-off that is induced."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import Market, checks
from tcbp.market.schedule import growth
from tcbp.periods import Array
from tcbp.policies.affine import AffinePolicy, plain_markets
from tcbp.policies.base import warn_of_leverage

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class PrecommittedPolicy(AffinePolicy):
    """u_t = −s_t E[PP']⁻¹E[P] (X_t − λ₀/ρ_t): the best plan at time 0, whatever follows.

    Attributes:
        gamma: γ, the trade-off at time 0.
        wealth: X_0, the wealth for which the plan was made.
        aim: λ₀, the terminal wealth towards which the plan steers.
    """

    _remark = "Not time consistent: at a later period the investor would rather leave this plan."

    def __init__(self, markets: tuple[Market, ...], gamma: float, wealth: float) -> None:
        rho = growth(markets)
        self.gamma, self.wealth = gamma, wealth
        self._reach = _reach(markets)
        self.aim = float(rho[0] * wealth + gamma / 2 * self._reach[0])
        slopes = np.array([-market.gross_rate * _hedge(market) for market in markets])
        intercepts = -slopes * (self.aim / rho[:-1, None])
        super().__init__(f"pre-committed ({gamma:g})", markets, slopes, intercepts)

    def induced_tradeoff(self, t: int, wealth: ArrayLike) -> Any:
        """The γ_t(X_t) at which an investor who starts afresh at period ``t`` keeps to the plan.

        It falls linearly with wealth, and is negative above λ₀/ρ_t: there the plan gives up
        mean on purpose. ``wealth`` is a number or an array.
        """
        t = self._period(t)
        return 2 * (self.aim - self.rho[t] * checks.finite(wealth, "wealth")) / self._reach[t]

    def probability_negative_tradeoff(self, t: int | None = None) -> float:
        """The exact chance that the induced trade-off is negative at period ``t``.

        With no ``t``, the chance that it is negative at one or more of the periods.
        """
        last = self.horizon - 1 if t is None else self._period(t)
        # Each period multiplies λ₀ − ρ_t X_t by 1 − P'E[PP']⁻¹E[P], whatever went before.
        positive, negative = float(self.gamma > 0), float(self.gamma < 0)
        for market in self.markets[:last]:
            factor = 1 - market.excess @ _hedge(market)
            keeps, flips = (float(market.probabilities @ (s * factor > 0)) for s in (1, -1))
            if t is None:
                positive, negative = positive * keeps, negative + positive * flips
            else:
                positive, negative = (
                    positive * keeps + negative * flips,
                    negative * keeps + positive * flips,
                )
        return min(1.0, negative)


def precommitted(
    market: Market | Sequence[Market], horizon: int, gamma: float, wealth: float = 1.0
) -> PrecommittedPolicy:
    """Li and Ng's policy: the least Var(X_T) − γ E[X_T] as seen from ``wealth`` at time 0."""
    gamma, wealth = checks.number(gamma, "gamma"), checks.number(wealth, "wealth")
    policy = PrecommittedPolicy(plain_markets(market, horizon), gamma, wealth)
    if wealth:
        first = policy.holdings(0, np.array([wealth]))
        warn_of_leverage(first / wealth, policy.assets, "the wealth")
    return policy


def naive(market: Market | Sequence[Market], horizon: int, gamma: float) -> AffinePolicy:
    """The investor who solves Li and Ng's problem afresh each period, and takes its first step.

    The amounts turn out not to depend on wealth.
    """
    markets, gamma = plain_markets(market, horizon), checks.number(gamma, "gamma")
    sizes = gamma / 2 * _reach(markets) / growth(markets)[1:]
    amounts = sizes[:, None] * np.array([_hedge(own) for own in markets])
    return AffinePolicy(f"naive ({gamma:g})", markets, np.zeros_like(amounts), amounts)


def frontier(market: Market | Sequence[Market], horizon: int, wealth: float, std: ArrayLike) -> Any:
    """Li and Ng's efficient frontier: the highest mean of X_T that any policy has at ``std``."""
    markets = plain_markets(market, horizon)
    cash = growth(markets)[0] * checks.number(wealth, "wealth")
    return cash + np.sqrt(_reach(markets)[0] - 1) * checks.finite(std, "std")


def _hedge(market: Market) -> Array:
    """E[PP']⁻¹E[P], by the Sherman-Morrison formula."""
    return market.tangency / (1 + market.sharpe**2)


def _reach(markets: Sequence[Market]) -> Array:
    """1 / ∏_{k ≥ t} (1 − E[P_k]'E[P_k P_k']⁻¹E[P_k]) for each t, which is ∏ (1 + Sharpe²)."""
    logs = np.cumsum([np.log1p(market.sharpe**2) for market in reversed(markets)])[::-1]
    if logs[0] > np.log(1e100):
        raise DataError(
            f"over a horizon of {len(markets)} periods Li and Ng's amounts overflow, as they "
            "grow by 1 + Sharpe² a period. Shorten the horizon."
        )
    return np.asarray(np.exp(logs))
