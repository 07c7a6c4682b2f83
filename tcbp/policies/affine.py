"""Policies whose amounts are an affine function of wealth, as all the classical ones are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tcbp.errors import DataError
from tcbp.market import Market, per_period
from tcbp.market.checks import frozen
from tcbp.periods import Array
from tcbp.policies.base import Moments, Policy
from tcbp.policies.display import Page, Table, counted, decimal

if TYPE_CHECKING:
    import pandas as pd


class AffinePolicy(Policy):
    """u_t = slopes[t] X_t + intercepts[t], both horizon x assets."""

    markets: tuple[Market, ...]
    _remark = ""

    def __init__(
        self, name: str, markets: tuple[Market, ...], slopes: Array, intercepts: Array
    ) -> None:
        super().__init__(name, markets)
        if not (np.abs([slopes, intercepts]) < 1e150).all():
            raise DataError(
                f"the amounts of the policy '{name}' overflow over {self.horizon} periods. "
                "Shorten the horizon, or take less risk."
            )
        self.slopes = frozen(slopes)
        self.intercepts = frozen(intercepts)

    def holdings(
        self, t: int, wealth: Array, target: float | None = None, regime: Any = 0
    ) -> Array:
        amounts = np.multiply.outer(wealth, self.slopes[t])
        amounts += self.intercepts[t]
        return amounts

    def to_frame(self) -> pd.DataFrame:
        """One row a period, with each asset under "slope" and under "intercept"."""
        import pandas as pd

        return pd.DataFrame(
            np.hstack([self.slopes, self.intercepts]),
            index=pd.RangeIndex(self.horizon, name="t"),
            columns=pd.MultiIndex.from_product([["slope", "intercept"], self.assets]),
        )

    def _moments(self, t: int, wealth: float, target: float | None, regime: int) -> Moments:
        mean, gain, variance = wealth, 0.0, 0.0
        for now in range(t, self.horizon):
            market, slope = self.markets[now], self.slopes[now]
            premium, covariance = market.mean - market.risk_free, market.covariance
            usual = slope * mean + self.intercepts[now]  # the mean amounts
            spread = (market.gross_rate + premium @ slope) ** 2 + slope @ covariance @ slope
            variance = float(spread * variance + usual @ covariance @ usual)
            gain = float(market.gross_rate * gain + premium @ usual)
            mean = float(market.gross_rate * mean + premium @ usual)
        return Moments.from_gain(mean, gain, variance)

    def _page(self) -> Page:
        parts = {"Amounts per unit of wealth": self.slopes, "Fixed amounts": self.intercepts}
        shown = {caption: part for caption, part in parts.items() if part.any()} or parts
        tables = [
            Table(
                caption,
                ["t", *self.assets],
                [[str(t), *map(decimal, row)] for t, row in enumerate(part)],
                keys=1,
            )
            for caption, part in shown.items()
        ]
        size = f"{counted(self.horizon, 'period')}, {counted(len(self.assets), 'asset')}"
        return Page(f"Policy {self.name}: {size}", tables, self._remark)


def plain_markets(market: Market | Sequence[Market], horizon: int) -> tuple[Market, ...]:
    """One market a period, without regimes."""
    markets = per_period(market, horizon)
    if not isinstance(markets[0], Market):
        raise DataError(
            "the classical policies assume independent periods, so they take a Market and not a "
            "RegimeMarket. Make the policy for a Market, and simulate it on the regimes."
        )
    return cast("tuple[Market, ...]", markets)
