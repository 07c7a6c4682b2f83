"""The value, a subgradient and the range of each nonlinear atom, on batches of arguments.

A kernel maps an array with one row of inputs for each output to the outputs. So atoms of one kind
are evaluated together, however many times and in whatever shapes the user wrote them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from scipy import special

from dcopt.model.arrays import Array, Index, Interval, dense

Trend = Literal["increasing", "decreasing", "magnitude"]
# A point this far outside a domain is a bad start. A nearer one is a solver's rounding error.
FAR_OUTSIDE = 1e-6


@dataclass(frozen=True, eq=False)
class Kernel:
    """One function from a row of inputs to a number.

    Attributes:
        value: the function, of each row.
        slope: a subgradient at each row, or a supergradient for a concave function.
        trend: how it moves with every input; "magnitude" if it grows with each absolute value.
        span: its range on a box, where the trend does not tell.
        inside: moves rows into the domain, at least the given margin from its edge.
        lipschitz: a Lipschitz constant for each single input, where one holds everywhere.
        bend: a bound on the size of the second derivative, where one holds everywhere.
    """

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    trend: Trend | None = None
    span: Callable[[Array, Array], Interval] | None = None
    inside: Callable[[Array, float], Array] | None = None
    lipschitz: float | None = None
    bend: float | None = None

    def interval(self, lower: Array, upper: Array) -> Interval:
        """The range of each output while the inputs stay in their intervals and the domain."""
        least, most = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
        with np.errstate(all="ignore"):
            if self.inside is not None and (self.span or self.trend):
                lower, upper = self.inside(lower, 0.0), self.inside(upper, 0.0)
            if self.span is not None:
                least, most = self.span(lower, upper)
            elif self.trend is not None:
                ends = magnitudes(lower, upper) if self.trend == "magnitude" else (lower, upper)
                least, most = map(self.value, ends[:: -1 if self.trend == "decreasing" else 1])
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)


def magnitudes(lower: Array, upper: Array) -> Interval:
    return np.maximum(np.maximum(lower, -upper), 0.0), np.maximum(-lower, upper)


def lift_off(values: Array, margin: float) -> Array:
    """Make values at least ``margin``. Those far below zero are mirrored, for a mild tangent."""
    if margin:
        values = np.where(values < -FAR_OUTSIDE, -values, values)
    return np.maximum(values, margin)


def _unary(
    value: Callable[[Array], Array], slope: Callable[[Array], Array], **facts: Any
) -> Kernel:
    return Kernel(lambda a: value(a[:, 0]), slope, **facts)


def _one_hot(picks: Index, like: Array) -> Array:
    return (np.arange(like.shape[1]) == picks[:, None]).astype(float)


def product_span(lower: Array, upper: Array) -> Interval:
    least, most = lower[:, 0], upper[:, 0]
    for j in range(1, lower.shape[1]):
        corners = np.array([a * b for a in (least, most) for b in (lower[:, j], upper[:, j])])
        corners[np.isnan(corners)] = 0.0  # zero times an infinite end
        least, most = corners.min(axis=0), corners.max(axis=0)
    return least, most


def _quotient_span(lower: Array, upper: Array) -> Interval:
    low, high = lower[:, 1], upper[:, 1]
    least = np.where((low < 0) & (high >= 0), -np.inf, 1 / high)
    most = np.where((low <= 0) & (high > 0), np.inf, 1 / low)
    return product_span(np.c_[lower[:, 0], least], np.c_[upper[:, 0], most])


def _product_slope(a: Array) -> Array:
    if a.shape[1] == 2:
        return a[:, ::-1]
    ones = np.ones((len(a), 1))
    before = np.cumprod(np.c_[ones, a[:, :-1]], axis=1)
    after = np.cumprod(np.c_[ones, a[:, :0:-1]], axis=1)[:, ::-1]
    return np.multiply(before, after, dtype=float)


def _entropy_span(lower: Array, upper: Array) -> Interval:
    ends = np.minimum(special.entr(lower), special.entr(upper))
    return ends[:, 0], special.entr(np.clip(1 / math.e, lower, upper))[:, 0]


def _xexp(u: Array) -> Array:
    return np.where(u == -np.inf, 0.0, u * np.exp(u))


def _xexp_span(lower: Array, upper: Array) -> Interval:
    return _xexp(np.clip(-1.0, lower, upper))[:, 0], np.maximum(_xexp(lower), _xexp(upper))[:, 0]


def _wave_span(phase: float) -> Callable[[Array, Array], Interval]:
    def span(lower: Array, upper: Array) -> Interval:
        low, high = lower[:, 0] - phase, upper[:, 0] - phase
        ends = np.cos(low), np.cos(high)
        peak = np.ceil(low / math.tau) <= high / math.tau
        trough = np.ceil(low / math.tau - 0.5) <= high / math.tau - 0.5
        return np.where(trough, -1.0, np.minimum(*ends)), np.where(peak, 1.0, np.maximum(*ends))

    return span


def _tangent_span(lower: Array, upper: Array) -> Interval:
    within = (lower[:, 0] > -math.pi / 2) & (upper[:, 0] < math.pi / 2)
    return (
        np.where(within, np.tan(lower[:, 0]), -np.inf),
        np.where(within, np.tan(upper[:, 0]), np.inf),
    )


def _ratio_inside(a: Array, margin: float) -> Array:
    # At (0, 0) the function is 0. A zero under a rounding error must not make it infinite.
    return lift_off(a, margin) if margin else np.maximum(a, [0.0, 1e-300])


IDENTITY = _unary(lambda u: u, np.ones_like, trend="increasing")
ABS = _unary(np.abs, np.sign, trend="magnitude")
EXP = _unary(np.exp, np.exp, trend="increasing")
LOG = _unary(np.log, np.reciprocal, trend="increasing", inside=lift_off)
LOG1P = _unary(
    np.log1p,
    lambda a: 1 / (1 + a),
    trend="increasing",
    inside=lambda a, margin: np.where(a > margin - 1, a, lift_off(a + 1, margin) - 1),
)
LOGISTIC = _unary(lambda u: np.logaddexp(0, u), special.expit, trend="increasing")
ENTROPY = _unary(special.entr, lambda a: -1 - np.log(a), span=_entropy_span, inside=lift_off)
XEXP = _unary(_xexp, lambda a: (1 + a) * np.exp(a), span=_xexp_span)
SIN = _unary(np.sin, np.cos, span=_wave_span(math.pi / 2), bend=1.0)
COS = _unary(np.cos, lambda a: -np.sin(a), span=_wave_span(0.0), bend=1.0)
TAN = _unary(np.tan, lambda a: np.cos(a) ** -2.0, span=_tangent_span)
SINH = _unary(np.sinh, np.cosh, trend="increasing")
TANH = _unary(np.tanh, lambda a: 1 - np.tanh(a) ** 2, trend="increasing", bend=4 / 27**0.5)
ASINH = _unary(np.arcsinh, lambda a: (1 + a * a) ** -0.5, trend="increasing", bend=2 / 27**0.5)
ATANH = _unary(
    np.arctanh,
    lambda a: 1 / (1 - a * a),
    trend="increasing",
    inside=lambda a, margin: np.clip(a, margin - 1, 1 - margin),
)
NORMAL_CDF = _unary(
    special.ndtr,
    lambda a: np.exp(-a * a / 2) / math.sqrt(math.tau),
    trend="increasing",
    bend=1 / math.sqrt(math.tau * math.e),
)
PRODUCT = Kernel(lambda a: a.prod(axis=1), _product_slope, span=product_span)
DOT = Kernel(
    lambda a: (a[:, ::2] * a[:, 1::2]).sum(axis=1),
    lambda a: a.reshape(len(a), -1, 2)[:, :, ::-1].reshape(a.shape),
    span=lambda lower, upper: tuple(  # type: ignore[arg-type, return-value]
        end.reshape(len(lower), -1).sum(axis=1)
        for end in product_span(lower.reshape(-1, 2), upper.reshape(-1, 2))
    ),
)
QUOTIENT = Kernel(
    lambda a: a[:, 0] / a[:, 1],
    lambda a: np.c_[1 / a[:, 1], -a[:, 0] / a[:, 1] ** 2],
    span=_quotient_span,
)
RELATIVE_ENTROPY = Kernel(
    lambda a: special.rel_entr(a[:, 0], a[:, 1]),
    lambda a: np.c_[1 + np.log(a[:, 0] / a[:, 1]), -a[:, 0] / a[:, 1]],
    inside=_ratio_inside,
)
KL_DIVERGENCE = Kernel(
    lambda a: special.kl_div(a[:, 0], a[:, 1]),
    lambda a: np.c_[np.log(a[:, 0] / a[:, 1]), 1 - a[:, 0] / a[:, 1]],
    span=lambda lower, upper: (np.zeros(len(lower)), np.full(len(lower), np.inf)),
    inside=_ratio_inside,
)
MAX = Kernel(
    lambda a: a.max(axis=1), lambda a: _one_hot(a.argmax(axis=1), a), "increasing", lipschitz=1.0
)
MIN = Kernel(
    lambda a: a.min(axis=1), lambda a: _one_hot(a.argmin(axis=1), a), "increasing", lipschitz=1.0
)
LOG_SUM_EXP = Kernel(
    lambda a: np.logaddexp.reduce(a, axis=1),
    lambda a: special.softmax(a, axis=1),
    "increasing",
    lipschitz=1.0,
)
NORM_1 = Kernel(lambda a: np.abs(a).sum(axis=1), np.sign, "magnitude", lipschitz=1.0)
NORM_INF = Kernel(
    lambda a: np.abs(a).max(axis=1),
    lambda a: _one_hot(np.abs(a).argmax(axis=1), a) * np.sign(a),
    "magnitude",
    lipschitz=1.0,
)
SUM_SQUARES = Kernel(lambda a: (a * a).sum(axis=1), lambda a: 2 * a, "magnitude")


def _over_last(a: Array) -> Array:
    squares = (a[:, :-1] ** 2).sum(axis=1)
    return np.where(squares == 0, 0.0, squares / a[:, -1])


def _over_last_span(lower: Array, upper: Array) -> Interval:
    least, most = magnitudes(lower[:, :-1], upper[:, :-1])
    return _over_last(np.c_[least, upper[:, -1]]), _over_last(np.c_[most, lower[:, -1]])


SQUARES_OVER_LAST = Kernel(
    _over_last,
    lambda a: np.c_[2 * a[:, :-1], -_over_last(a)] / a[:, -1:],
    span=_over_last_span,
    inside=lambda a, margin: np.c_[a[:, :-1], lift_off(a[:, -1], margin)],
)


@lru_cache(maxsize=256)
def power(p: float) -> Kernel:
    """u ** p. A positive integer power is the polynomial, on the whole line."""
    value, slope = (lambda u: u**p), (lambda a: p * a ** (p - 1))
    if p > 0 and p.is_integer():
        return _unary(value, slope, trend="increasing" if p % 2 else "magnitude")
    return _unary(value, slope, trend="increasing" if p > 0 else "decreasing", inside=lift_off)


@lru_cache(maxsize=256)
def huber(threshold: float) -> Kernel:
    return _unary(
        lambda u: 2 * special.huber(threshold, u),
        lambda a: 2 * np.clip(a, -threshold, threshold),
        trend="magnitude",
    )


@lru_cache(maxsize=256)
def norm(p: float) -> Kernel:
    """The p-norm: convex for p > 1, and concave on the nonnegative orthant for p < 1."""

    def value(a: Array) -> Array:
        return np.sqrt((a * a).sum(axis=1)) if p == 2 else np.linalg.norm(a, p, axis=1)

    def slope(a: Array) -> Array:
        size = value(a)[:, None]
        unit = a / np.where(size > 0, size, 1.0)
        return unit if p == 2 else np.sign(unit) * np.abs(unit) ** (p - 1)

    if p < 1:
        return Kernel(value, slope, "increasing", inside=lift_off)
    return Kernel(value, slope, "magnitude", lipschitz=1.0)


@lru_cache(maxsize=256)
def geometric_mean(weights: tuple[float, ...]) -> Kernel:
    exponents = np.array(weights)

    def value(a: Array) -> Array:
        return (a**exponents).prod(axis=1)

    return Kernel(value, lambda a: value(a)[:, None] * exponents / a, "increasing", inside=lift_off)


def leading_weights(count: float, size: int) -> tuple[float, ...]:
    """Ascending weights that add up the ``count`` largest of ``size`` numbers."""
    return tuple(np.clip(count - np.arange(size), 0.0, 1.0)[::-1])


@lru_cache(maxsize=256)
def sorted_dot(ascending: tuple[float, ...]) -> Kernel:
    """The inner product of sorted inputs with sorted weights."""
    weights = np.array(ascending)
    return Kernel(
        lambda a: np.sort(a, axis=1) @ weights,
        lambda a: weights[a.argsort(axis=1).argsort(axis=1)],
        "increasing" if weights[0] >= 0 else None,
        lipschitz=float(np.abs(weights).max()),
    )


def quadratic(matrix: Array) -> Kernel:
    def span(lower: Array, upper: Array) -> Interval:
        square = dense(matrix)
        i, j = np.nonzero(square)
        least, most = product_span(np.c_[lower[0, i], lower[0, j]], np.c_[upper[0, i], upper[0, j]])
        least = np.where(i == j, magnitudes(lower[0, i], upper[0, i])[0] ** 2, least)
        ends = square[i, j] * least, square[i, j] * most
        return np.minimum(*ends).sum(keepdims=True), np.maximum(*ends).sum(keepdims=True)

    return Kernel(
        lambda a: ((matrix @ a.T).T * a).sum(axis=1), lambda a: 2 * (matrix @ a.T).T, span=span
    )
