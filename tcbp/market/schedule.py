"""Arguments that are given once for all periods, or once a period."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import checks, limits, names
from tcbp.market.market import Market
from tcbp.market.regimes import RegimeMarket
from tcbp.periods import Array

AnyMarket = Market | RegimeMarket

# The model squares the growth to the horizon, and its proofs multiply such squares.
_MAX_GROWTH = 1e30


def per_period(market: AnyMarket | Sequence[AnyMarket], horizon: int) -> tuple[AnyMarket, ...]:
    """One market a period, all with their assets in the order of the first."""
    horizon = checks.integer(horizon, "horizon", 1, limits.MAX_HORIZON)
    markets = [market] * horizon if isinstance(market, AnyMarket) else market
    if not isinstance(markets, Sequence) or not all(isinstance(m, AnyMarket) for m in markets):
        raise DataError(
            f"market must be a Market, or a list of one a period, not {type(market).__name__}. "
            "Build one with tcbp.Market.from_returns(returns, risk_free=...)."
        )
    check_length(markets, horizon, "market")
    first = markets[0]
    aligned: dict[AnyMarket, AnyMarket] = {}
    for t, own in enumerate(markets):
        if type(own) is not type(first) or own.regime_names != first.regime_names:
            raise DataError(
                f"the market of period {t} has other regimes than that of period 0. Give every "
                f"period the same regimes, in the order {names.listed(first.regime_names)}."
            )
        if own not in aligned:
            try:
                aligned[own] = own.reordered(first.assets)
            except DataError as error:
                raise DataError(f"in period {t}, {error}") from None
    logs = np.cumsum([np.log(own.gross_rate) for own in reversed(markets)])
    if np.abs(logs).max() > np.log(_MAX_GROWTH):
        raise DataError(
            f"over a horizon of {horizon} periods the risk-free rate changes wealth by a factor "
            f"past the limit of {_MAX_GROWTH:g}. Check that risk_free is the rate for one period."
        )
    return tuple(aligned[own] for own in markets)


def numbers_per_period(value: Any, horizon: int, name: str) -> Array:
    """One finite number a period."""
    if not isinstance(value, Sequence | np.ndarray) and not names.is_pandas(value):
        return np.full(horizon, checks.number(value, name))
    values = checks.finite(value, name)
    if values.ndim == 0:
        return np.full(horizon, values)
    check_length(values, horizon, name)
    found = names.labels(value)
    if found is not None and set(found) == set(names.numbered(horizon)):
        return checks.vector(value, names.numbered(horizon), name)
    return checks.finite(values, name, (horizon,))


def check_length(values: Sequence[Any] | Array, horizon: int, name: str) -> None:
    if len(values) != horizon:
        raise DataError(
            f"{name} has {len(values)} entries, but the horizon is {horizon}. Give one for all "
            "periods, or a list of one a period."
        )


def growth(markets: Sequence[AnyMarket]) -> Array:
    """ρ_t for t = 0, ..., T: what a unit of cash at time t is worth at the horizon."""
    rates = [1.0, *(market.gross_rate for market in reversed(markets))]
    return checks.frozen(np.cumprod(rates)[::-1].astype(float))
