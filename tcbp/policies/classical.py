"""The earlier time-consistent policies, whose trade-off is linear in wealth; and fixed weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tcbp.errors import DataError
from tcbp.market import Market, checks, mistakes, names
from tcbp.market.schedule import numbers_per_period
from tcbp.periods import Array
from tcbp.policies.affine import AffinePolicy, plain_markets
from tcbp.policies.base import Moments, Policy, warn_of_leverage
from tcbp.policies.behavioural import FundPolicy
from tcbp.policies.display import Page, span
from tcbp.policies.solving import solve

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


def constant_aversion(
    market: Market | Sequence[Market], horizon: int, gamma: ArrayLike
) -> AffinePolicy:
    """Basak and Chabakauri's time-consistent policy: u_t = γ Cov⁻¹E[P] / 2ρ_{t+1}."""
    markets = plain_markets(market, horizon)
    gammas = numbers_per_period(gamma, len(markets), "gamma")
    rule = _equilibrium(markets, np.zeros_like(gammas), gammas)
    return AffinePolicy(f"constant aversion ({span(gammas)})", markets, *rule)


def linear_aversion(
    market: Market | Sequence[Market], horizon: int, mu1: ArrayLike, mu2: ArrayLike
) -> AffinePolicy:
    """Hu, Jin and Zhou's time-consistent policy, for the trade-off γ(X) = μ₁X + μ₂.

    ``mu1`` and ``mu2`` are numbers, or lists of one a period. Where γ(X) is negative the investor
    prefers a lower mean, and the policy follows that preference.
    """
    markets = plain_markets(market, horizon)
    first = numbers_per_period(mu1, len(markets), "mu1")
    second = numbers_per_period(mu2, len(markets), "mu2")
    name = f"linear aversion ({span(first)}, {span(second)})"
    return AffinePolicy(name, markets, *_equilibrium(markets, first, second))


def wealth_aversion(
    market: Market | Sequence[Market],
    horizon: int,
    omega: ArrayLike,
    nonpositive: Literal["extend", "cash"] = "extend",
) -> Policy:
    """The time-consistent policy for risk aversion ω/X (Björk, Murgoci and Zhou; Wu).

    It maximises E[X_T] − (ω/X_t) Var(X_T). In discrete time wealth can fall to zero or below,
    where that problem has no solution: it rewards variance, and asks for infinite positions.
    ``nonpositive`` says what is done there instead.

    - "extend": keep the trade-off γ(X) = X/ω, and so the same amounts per unit of wealth. An
      investor in debt then bets against the market, and ``allocate`` warns of it.
    - "cash": take γ(X) = max(X, 0)/ω, and so hold only cash. Earlier periods foresee this.
    """
    markets = plain_markets(market, horizon)
    omegas = numbers_per_period(omega, len(markets), "omega")
    checks.positive(float(omegas.min()), "omega")
    name = f"wealth aversion ({span(omegas)})"
    if nonpositive == "extend":
        return _Extended(name, markets, *_equilibrium(markets, 1 / omegas, np.zeros_like(omegas)))
    if nonpositive != "cash":
        raise DataError(f'nonpositive must be "extend" or "cash", not {nonpositive!r}.')
    equilibrium = solve(markets, horizon, gamma_plus=1 / omegas, gamma_minus=0.0)
    if not equilibrium.certified:
        mistakes.warn(
            f"the policy is not certified (gap {equilibrium.gap:.1e}). For more time, call "
            "tcbp.solve with gamma_plus=1/omega and gamma_minus=0, and use the target 0."
        )
    return _CashInDebt(name, equilibrium)


def fixed_weights(
    market: Market | Sequence[Market], horizon: int, weights: Any = None
) -> AffinePolicy:
    """Rebalance each period to these fractions of wealth, with the rest in cash.

    The default is equal weights and no cash. A dict or a Series is matched by name, and assets
    that it does not name are not held.
    """
    markets = plain_markets(market, horizon)
    assets = markets[0].assets
    if weights is None:
        name, shares = "equal weights", np.full(len(assets), 1 / len(assets))
    else:
        if isinstance(weights, Mapping) or names.labels(weights):
            given = {assets[names.position(key, assets)]: share for key, share in weights.items()}
            names.distinct(weights.keys(), len(weights))
            weights = dict.fromkeys(assets, 0.0) | given
        name, shares = "fixed weights", checks.vector(weights, assets, "weights")
    if np.abs(shares).sum() > 10:
        mistakes.warn(
            f"extreme leverage: the weights add up to {np.abs(shares).sum():g} times the wealth. "
            "They are fractions, 0.6 for 60 %."
        )
    slopes = np.tile(shares, (len(markets), 1))
    return AffinePolicy(name, markets, slopes, np.zeros_like(slopes))


class _Extended(AffinePolicy):
    _remark = (
        "Risk aversion omega / wealth has no meaning unless wealth is positive. At zero nothing "
        "is held; below it the same amounts per unit of wealth are kept, so positions reverse."
    )

    def allocate(
        self, t: int, wealth: float, target: float | None = None, regime: int | str | None = None
    ) -> pd.Series:
        amounts = super().allocate(t, wealth, target, regime)
        if wealth <= 0:
            mistakes.warn(
                f'the wealth {wealth:g} is not positive. {self._remark} Pass nonpositive="cash" '
                "to wealth_aversion to hold only cash there."
            )
        return amounts


class _CashInDebt(Policy):
    """The behavioural policy with the target 0 and γ⁻ = 0."""

    def __init__(self, name: str, equilibrium: FundPolicy) -> None:
        super().__init__(name, equilibrium.markets)
        self.equilibrium = equilibrium

    def holdings(
        self, t: int, wealth: Array, target: float | None = None, regime: Any = 0
    ) -> Array:
        return self.equilibrium.holdings(t, wealth, 0.0)

    def to_frame(self) -> pd.DataFrame:
        return self.equilibrium.to_frame()

    def _moments(self, t: int, wealth: float, target: float | None, regime: int) -> Moments:
        return self.equilibrium._moments(t, wealth, 0.0, regime)

    def _page(self) -> Page:
        title = f"Policy {self.name}: the target is 0, and only cash is held at or below it"
        return replace(self.equilibrium._page(), title=title)


def _equilibrium(markets: tuple[Market, ...], mu1: Array, mu2: Array) -> tuple[Array, Array]:
    """The slopes and intercepts of the equilibrium for γ_t(X) = mu1[t] X + mu2[t].

    Under the later periods' rules X_T = A X_{t+1} + B, with A and B independent of the past.
    So each period's objective is a convex quadratic, least along Cov⁻¹E[P].
    """
    slopes, intercepts = np.zeros((2, len(markets), len(markets[0].assets)))
    mean, variance, covariance = np.array([1.0, 0.0, 0.0])  # E[A], Var(A), Cov(A, B)
    with np.errstate(over="ignore", invalid="ignore"):  # AffinePolicy names an overflow
        for t, market in reversed(list(enumerate(markets))):
            # The position θ Cov⁻¹E[P] has the mean θ S² and the variance θ² S².
            square = market.sharpe**2
            curvature = variance * (1 + square) + mean**2
            slope = (mu1[t] * mean / 2 - variance * market.gross_rate) / curvature
            intercept = (mu2[t] * mean / 2 - covariance) / curvature
            slopes[t], intercepts[t] = slope * market.tangency, intercept * market.tangency

            factor = market.gross_rate + slope * square  # the mean of s + P' slopes[t]
            second = variance + mean**2
            mean, variance, covariance = (
                mean * factor,
                variance * factor**2 + second * slope**2 * square,
                covariance * factor + intercept * square * (variance * factor + second * slope),
            )
    warn_of_leverage(slopes, markets[0].assets, "the wealth")
    return slopes, intercepts
