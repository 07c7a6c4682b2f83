"""From a user's arguments to the validated periods that the recursion works on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import AnyMarket, Cone, checks, per_period
from tcbp.market.schedule import check_length, numbers_per_period
from tcbp.periods import Array, Period

MAX_GAMMA = 1e9


def define(
    market: AnyMarket | Sequence[AnyMarket],
    horizon: int,
    gamma_plus: Any,
    gamma_minus: Any,
    cone: Cone | Sequence[Cone | None] | None,
) -> tuple[tuple[AnyMarket, ...], tuple[Period, ...]]:
    """The market and the data of each period. What periods share is the same object in each."""
    markets = per_period(market, horizon)
    above = _gammas(gamma_plus, len(markets), "gamma_plus")
    below = _gammas(gamma_minus, len(markets), "gamma_minus")
    cones = _cones(cone, len(markets), markets[0].assets)
    periods = tuple(
        Period(own.gross_rate, float(above[t]), float(below[t]), cones[t], own.scenarios)
        for t, own in enumerate(markets)
    )
    return markets, periods


def search_settings(gap: float, time_limit: float | None, seed: int) -> dict[str, Any]:
    """The validated settings of a search. No time limit is an infinite one."""
    seconds = math.inf
    if time_limit is not None and not (isinstance(time_limit, float) and time_limit == math.inf):
        seconds = checks.number(time_limit, "time_limit")
    if seconds < 0:
        raise DataError(f"time_limit must not be negative, but is {seconds:g}. Give seconds.")
    return {
        "gap": checks.positive(gap, "gap"),
        "time_limit": seconds,
        "seed": checks.integer(seed, "seed", 0),
    }


def _gammas(value: Any, horizon: int, name: str) -> Array:
    gammas = numbers_per_period(value, horizon, name)
    if np.abs(gammas).max() > MAX_GAMMA:
        raise DataError(
            f"{name} is past the limit of ±{MAX_GAMMA:g}. It has no unit, and is usually 0 to 10."
        )
    return gammas


def _cones(cone: Any, horizon: int, assets: tuple[str, ...]) -> list[Array]:
    cones = [cone] * horizon if isinstance(cone, Cone | None) else cone
    if not isinstance(cones, Sequence) or not all(isinstance(c, Cone | None) for c in cones):
        raise DataError(
            f"cone must be a Cone, or a list of one a period, not {type(cone).__name__}. "
            "Pass tcbp.Cone(A) for A u >= 0, or tcbp.Cone.long_only()."
        )
    check_length(cones, horizon, "cone")
    matrices = {own: (own or Cone.unconstrained()).matrix(assets) for own in set(cones)}
    return [matrices[own] for own in cones]
