"""Drawing one period's returns on many paths. The draws never depend on a policy."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcbp.errors import DataError
from tcbp.market import AnyMarket, Market
from tcbp.periods import Array, Scenarios

Index = NDArray[np.intp]


class Sampler:
    """Draws from a market's scenarios or, if ``fresh``, from the law behind them."""

    def __init__(self, market: AnyMarket, fresh: bool) -> None:
        self.market = market
        self._regimes: list[_FromScenarios | _FromLaw]
        if not fresh:
            self._regimes = [_FromScenarios(scenarios) for scenarios in market.scenarios]
        elif isinstance(market, Market):
            self._regimes = [_FromLaw(market, np.ones(1))]
        else:
            self._regimes = [*map(_FromLaw, market.markets, market.moves)]

    def draw(self, count: int, regime: Any, rng: np.random.Generator) -> tuple[Array, Any]:
        """The excess returns, paths x assets, and the regimes that follow.

        ``regime`` is one position for all paths, or an array of one a path.
        """
        if len(self._regimes) == 1:
            return self._regimes[0].draw(count, rng)[0], 0
        excess = np.empty((count, len(self.market.assets)))
        following = np.empty(count, np.intp)
        for position, source in enumerate(self._regimes):
            paths = np.flatnonzero(np.broadcast_to(regime, count) == position)
            excess[paths], rows = source.draw(len(paths), rng)
            following[paths] = source.following(rows, len(paths), rng)
        return excess, following


class _FromScenarios:
    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios = scenarios
        self.choice = _Choice(scenarios.probabilities)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Any]:
        rows = self.choice.draw(count, rng)
        return self.scenarios.excess.take(rows, axis=0), rows

    def following(self, rows: Any, count: int, rng: np.random.Generator) -> Index:
        return self.scenarios.leads_to[rows]


class _FromLaw:
    def __init__(self, market: Market, move: Array) -> None:
        if market.distribution is None or move.ndim > 1:
            raise DataError(
                "fresh draws need a lognormal market, whose next regime does not depend on the "
                "return. This one is known only by its scenarios: draw from those, the default."
            )
        self.law, self.risk_free, self.choice = market.distribution, market.risk_free, _Choice(move)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Any]:
        excess = self.law.draw(count, rng)
        excess -= self.risk_free
        return excess, None

    def following(self, rows: Any, count: int, rng: np.random.Generator) -> Index:
        return self.choice.draw(count, rng)


class _Choice:
    """Positions drawn with given probabilities."""

    def __init__(self, probabilities: Array) -> None:
        self.size = len(probabilities)
        self.edges = None
        if np.ptp(probabilities) > 0:
            totals = np.cumsum(probabilities)
            self.edges = totals[:-1] / totals[-1]

    def draw(self, count: int, rng: np.random.Generator) -> Index:
        if self.edges is None:
            return rng.integers(self.size, size=count, dtype=np.intp)
        return self.edges.searchsorted(rng.random(count), side="right")
