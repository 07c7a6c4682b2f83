"""What every policy can do: allocate, give its moments, and show itself."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import AnyMarket, checks, mistakes, names
from tcbp.market.schedule import growth
from tcbp.periods import Array
from tcbp.policies.display import Page

if TYPE_CHECKING:
    import pandas as pd

EXTREME_LEVERAGE = 50.0


@dataclass(frozen=True)
class Moments:
    """The mean and variance of terminal wealth, on the policy's own scenarios."""

    mean: float
    variance: float
    sharpe: float  # the mean gain over holding cash, per standard deviation; 0 without risk

    @classmethod
    def from_gain(cls, mean: float, gain: float, variance: float) -> Moments:
        """``gain``, the mean less that of cash, comes apart: subtraction would cancel."""
        sharpe = gain / math.sqrt(variance) + 0.0 if variance > 0 else 0.0
        return cls(float(mean), float(variance), float(sharpe))

    @property
    def std(self) -> float:
        return math.sqrt(self.variance)


class Policy(ABC):
    """A rule that turns the wealth at each period into amounts of the risky assets.

    Attributes:
        name: A short label for tables and legends.
        markets: The market of each period, for which the policy was made.
        rho: ρ_t for t = 0, ..., T: what a unit of cash at time t is worth at the horizon.
        needs_target: Whether the amounts depend on a target for terminal wealth.
    """

    needs_target = False

    def __init__(self, name: str, markets: tuple[AnyMarket, ...]) -> None:
        self.name = name
        self.markets = markets
        self.rho = growth(markets)

    @property
    def horizon(self) -> int:
        """T, the number of periods."""
        return len(self.markets)

    @property
    def market(self) -> AnyMarket:
        """The market of the first period."""
        return self.markets[0]

    @property
    def assets(self) -> tuple[str, ...]:
        return self.market.assets

    @property
    def regime_names(self) -> tuple[str, ...]:
        return self.market.regime_names

    @abstractmethod
    def holdings(
        self, t: int, wealth: Array, target: float | None = None, regime: Any = 0
    ) -> Array:
        """The amounts held on many paths at once, paths x assets. Nothing is validated.

        ``regime`` is a position, or an array of one a path.
        """

    def allocate(
        self, t: int, wealth: float, target: float | None = None, regime: int | str | None = None
    ) -> pd.Series:
        """The amount to hold of each asset in period ``t``. The rest of the wealth is cash.

        Args:
            t: The period, from 0 to the horizon less 1.
            wealth: X_t, the wealth at the start of that period.
            target: W, the target for terminal wealth, where the policy has one.
            regime: The regime now observed, where the market has several.
        """
        import pandas as pd

        t, wealth, target, place = self._state(t, wealth, target, regime)
        amounts = self.holdings(t, np.array([wealth]), target, place)[0] + 0.0  # no -0.0
        if wealth > 0:
            warn_of_leverage(amounts[None] / wealth, self.assets, "the wealth", first=t)
        unnamed = self.assets == names.numbered(len(self.assets))
        return pd.Series(amounts, index=None if unnamed else list(self.assets), name="amount")

    def moments(
        self,
        wealth: float = 1.0,
        target: float | None = None,
        *,
        t: int = 0,
        regime: int | str | None = None,
    ) -> Moments:
        """The exact moments of terminal wealth, starting from ``wealth`` at period ``t``."""
        return self._moments(*self._state(t, wealth, target, regime))

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The policy's coefficients as a table."""

    @abstractmethod
    def _moments(self, t: int, wealth: float, target: float | None, regime: int) -> Moments:
        """As :meth:`moments`, for arguments that are already validated."""

    @abstractmethod
    def _page(self) -> Page:
        """What is shown in a terminal or a notebook."""

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()

    def _period(self, t: int) -> int:
        return checks.integer(t, "the period t", 0, self.horizon - 1)

    def _regime(self, t: int, regime: int | str | None) -> int:
        """The position of a regime. It may be left out only where it is known."""
        if len(self.regime_names) == 1:
            return 0
        if regime is not None:
            return names.position(regime, self.regime_names, "regime")
        if t > 0:
            raise DataError(
                f"the answer at period {t} depends on the regime. Pass regime=, one of "
                f"{names.listed(self.regime_names)}."
            )
        return self.market.initial

    def _state(
        self, t: int, wealth: float, target: float | None, regime: int | str | None
    ) -> tuple[int, float, float | None, int]:
        t = self._period(t)
        if target is not None:
            target = checks.number(target, "target")
        elif self.needs_target:
            raise DataError("this policy needs a target for terminal wealth. Pass target=.")
        return t, checks.number(wealth, "wealth"), target, self._regime(t, regime)


def warn_of_leverage(funds: Array, assets: tuple[str, ...], unit: str, first: int = 0) -> None:
    """Warn if the positions ``funds[t - first, ..., asset]``, per ``unit``, are extreme."""
    gross = np.abs(funds).sum(axis=-1)
    worst = np.unravel_index(gross.argmax(), gross.shape)
    if gross[worst] > EXTREME_LEVERAGE:
        largest = assets[int(np.abs(funds[worst]).argmax())]
        mistakes.warn(
            f"extreme leverage: at period {first + worst[0]} the long and short positions add up "
            f"to {gross[worst]:,.0f} times {unit}, most of all in {names.printable(largest)}. "
            "Such positions magnify any error in the sample. Take less risk (a lower gamma or "
            "target), or use more rows, fewer assets or a long-only cone."
        )
