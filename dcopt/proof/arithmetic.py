"""Exact rationals, balls, and the outward rounding that turns them back into floats."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flint import arb, fmpq

INF = math.inf
PRECISION = 192  # bits; a product of three floats is still exact
EPSILON = 2.0**-52

Number = Any  # a float or a ball
Range = tuple[float, float]


class Rejected(Exception):
    """A step of a proof does not follow."""


def exact(x: float) -> fmpq:
    return fmpq(*float(x).as_integer_ratio())


def down(x: float) -> float:
    return math.nextafter(x, -INF)


def up(x: float) -> float:
    return math.nextafter(x, INF)


def below(ball: arb) -> float:
    """The greatest float that is sure to be at most ``ball``."""
    if not ball.is_finite():
        return -INF
    x = float(ball.lower())
    return x if x <= ball else down(x)


def above(ball: arb) -> float:
    return -below(-ball)


def times(a: float, b: float, c: float, d: float) -> Range:
    """Enclose [a, b] × [c, d]. Zero times infinity is zero: the ends are limits, not members."""
    ac = a * c if a and c else 0.0
    ad = a * d if a and d else 0.0
    bc = b * c if b and c else 0.0
    bd = b * d if b and d else 0.0
    low, high = down(min(ac, ad, bc, bd)), up(max(ac, ad, bc, bd))
    if (a >= 0 and c >= 0) or (b <= 0 and d <= 0):
        return max(low, 0.0), high
    if (a >= 0 and d <= 0) or (b <= 0 and c >= 0):
        return low, min(high, 0.0)
    return low, high


def over(a: float, b: float, c: float, d: float) -> Range:
    """Enclose every x with x·y in [a, b] for some y in [c, d]."""
    if c < 0 < d or c == d == 0 or (c <= 0 <= d and a <= 0 <= b):
        return -INF, INF
    if d <= 0:
        a, b, c, d = -b, -a, -d, -c
    return times(a, b, max(down(1 / d), 0.0), up(1 / c) if c else INF)


@dataclass(frozen=True)
class Numbers:
    """The functions of one kind of number, so that a formula is written once for both kinds."""

    of: Callable[[Any], Number]
    call: Callable[[str, Number], Number]


FLOATS = Numbers(float, lambda name, x: getattr(math, name)(x))
BALLS = Numbers(arb, lambda name, x: getattr(x, name)())
