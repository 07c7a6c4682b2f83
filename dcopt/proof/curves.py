"""Functions of one variable: their values, ranges, curvature and supporting lines."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from flint import arb, fmpq

from dcopt.proof.arithmetic import (
    BALLS,
    INF,
    Number,
    Numbers,
    Range,
    Rejected,
    above,
    below,
    down,
    up,
)

Piece = tuple[float, float, int]  # from, to, and +1 where convex, -1 where concave


class Curve:
    """By default an increasing convex function on the whole line."""

    domain: Range = (-INF, INF)
    values: Range = (-INF, INF)
    trend = 1  # +1 increasing, -1 decreasing, 0 falling to values[0] and then rising
    bend = 1  # the curvature right of zero
    whole = 0  # the exponent, of a whole power
    odd = False  # whether the curvature is the opposite left of zero
    blur = 0.0  # the most that a line can be wrong by, where an inflection is not a float

    def value(self, x: Number, m: Numbers) -> Number:
        raise NotImplementedError

    def slope(self, x: Number, m: Numbers) -> Number:
        raise NotImplementedError

    def inverse(self, w: arb) -> arb:
        """The greatest x with that value, or an unbounded ball where there is no formula."""
        return arb("nan")

    def pieces(self, low: float, high: float) -> list[Piece]:
        if not self.odd or low >= 0:
            return [(low, high, self.bend)]
        if high <= 0:
            return [(low, high, -self.bend)]
        return [(low, 0.0, -self.bend), (0.0, high, self.bend)]

    def direction(self, low: float, high: float) -> int:
        """+1 or -1 where the function is sure to be monotone on the range, otherwise 0."""
        if self.trend:
            return self.trend
        if low > -INF and self.slope(arb(low), BALLS) >= 0:
            return 1
        return -1 if high < INF and self.slope(arb(high), BALLS) <= 0 else 0

    def image(self, low: float, high: float) -> Range:
        left, right = self.value(arb(low), BALLS), self.value(arb(high), BALLS)
        direction = 1 if low == high else self.direction(low, high)
        if direction < 0:
            left, right = right, left
        if direction:
            return max(below(left), self.values[0]), min(above(right), self.values[1])
        return self.values[0], max(above(left), above(right))

    def preimage(self, least: float, most: float, low: float, high: float) -> Range:
        """Enclose the x in [low, high] whose value lies in [least, most]."""
        left, right = self.inverse(arb(least)), self.inverse(arb(most))
        if self.trend:
            return (below(left), above(right)) if self.trend > 0 else (below(right), above(left))
        return _either_sign(below(left), above(right), low, high)

    def intercepts(
        self, side: int, slope: Number | None, touch: float, low: float, high: float, m: Numbers
    ) -> list[Number]:
        """Numbers whose least is at most side·(f(x) − slope·x) all over [low, high].

        A slope of None is the function's own at ``touch``. A concave piece is least at an end,
        and a convex one lies above its tangent at the point nearest to ``touch``.
        """
        tangent = slope is None
        s = self.slope(m.of(touch), m) if slope is None else slope
        found = []
        for start, end, bend in self.pieces(low, high):
            if bend != side:
                ends = m.of(start), m.of(end)
                found += [side * (self.value(x, m) - s * x) for x in ends]
                continue
            nearest = min(max(touch, start), end)
            x = m.of(nearest)
            height = side * (self.value(x, m) - s * x)
            if tangent and nearest == touch:
                found.append(height)
            else:
                tilt = side * (self.slope(x, m) - s)
                if not tilt <= 0:
                    found.append(height + tilt * (m.of(start) - x))
                if not tilt >= 0:
                    found.append(height + tilt * (m.of(end) - x))
                found.append(height)
        return [height - self.blur for height in found] if self.blur else found


def _either_sign(inner: float, outer: float, low: float, high: float) -> Range:
    """Enclose the x in [low, high] with inner ≤ |x| ≤ outer."""
    return (inner if low > -inner else -outer), (-inner if high < inner else outer)


@dataclass(frozen=True)
class Square(Curve):
    whole = 2
    values = (0.0, INF)
    trend = 0

    def value(self, x: Number, m: Numbers) -> Number:
        return x * x

    def slope(self, x: Number, m: Numbers) -> Number:
        return 2 * x

    def image(self, low: float, high: float) -> Range:
        near, far = max(low, -high, 0.0), max(-low, high)
        return max(down(near * near), 0.0), up(far * far)

    def preimage(self, least: float, most: float, low: float, high: float) -> Range:
        inner = down(math.sqrt(least)) if least > 0 else 0.0
        return _either_sign(inner, up(math.sqrt(max(most, 0.0))), low, high)


@dataclass(frozen=True)
class Root(Curve):
    domain = values = (0.0, INF)
    bend = -1

    def value(self, x: Number, m: Numbers) -> Number:
        return m.call("sqrt", x)

    def slope(self, x: Number, m: Numbers) -> Number:
        return 0.5 / m.call("sqrt", x)

    def image(self, low: float, high: float) -> Range:
        return max(down(math.sqrt(low)), 0.0), up(math.sqrt(high))

    def preimage(self, least: float, most: float, low: float, high: float) -> Range:
        return down(least * least) if least > 0 else 0.0, up(most * most)


@dataclass(frozen=True)
class Kink(Curve):
    """max(x, left·x): the absolute value for ``left`` = -1, the positive part for 0."""

    left: int
    values = (0.0, INF)

    def value(self, x: Number, m: Numbers) -> Number:
        return x if x > 0 else self.left * x

    def slope(self, x: Number, m: Numbers) -> Number:
        return m.of(1 if x > 0 else self.left)

    def direction(self, low: float, high: float) -> int:
        return 1 if low >= 0 or not self.left else -1 if high <= 0 else 0

    def image(self, low: float, high: float) -> Range:
        if self.left:
            return max(low, -high, 0.0), max(-low, high)
        return max(low, 0.0), max(high, 0.0)

    def preimage(self, least: float, most: float, low: float, high: float) -> Range:
        if self.left:
            return _either_sign(max(least, 0.0), most, low, high)
        return least if least > 0 else -INF, most

    def intercepts(
        self, side: int, slope: Number | None, touch: float, low: float, high: float, m: Numbers
    ) -> list[Number]:
        s = self.slope(m.of(touch), m) if slope is None else slope
        if (high == INF and not side * (1 - s) >= 0) or (
            low == -INF and not side * (s - self.left) >= 0
        ):
            raise Rejected("a line crosses a kink's graph on an unbounded range")
        corners = [m.of(x) for x in (low, min(max(0.0, low), high), high) if math.isfinite(x)]
        return [side * (self.value(x, m) - s * x) for x in corners]


class Power(Curve):
    """x^p: on the whole line for a positive integer p, and for x ≥ 0 otherwise."""

    def __init__(self, p: fmpq) -> None:
        self.p = p
        self.whole = int(p.p) if p.q == 1 and p > 0 else 0
        self.odd = self.whole % 2 == 1
        self.domain = (-INF if self.whole else 0.0, INF)
        self.values = (-INF if self.odd else 0.0, INF)
        self.trend = -1 if p < 0 else 0 if self.whole and not self.odd else 1
        self.bend = -1 if 0 < p < 1 else 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Power) and self.p == other.p

    def __hash__(self) -> int:
        return hash(float(self.p))

    def value(self, x: Number, m: Numbers) -> Number:
        return x ** (self.whole or m.of(self.p))

    def slope(self, x: Number, m: Numbers) -> Number:
        return m.of(self.p) * x ** (self.whole - 1 if self.whole else m.of(self.p - 1))

    def inverse(self, w: arb) -> arb:
        if w < 0 and self.odd:
            return -((-w) ** arb(1 / self.p))
        return w ** arb(1 / self.p)


@dataclass(frozen=True)
class Exp(Curve):
    values = (0.0, INF)

    def value(self, x: Number, m: Numbers) -> Number:
        return m.call("exp", x)

    slope = value

    def inverse(self, w: arb) -> arb:
        return w.log()


@dataclass(frozen=True)
class Log(Curve):
    domain = (0.0, INF)
    bend = -1

    def value(self, x: Number, m: Numbers) -> Number:
        return m.call("log", x)

    def slope(self, x: Number, m: Numbers) -> Number:
        return 1 / x

    def inverse(self, w: arb) -> arb:
        return w.exp()


@dataclass(frozen=True)
class XLogX(Curve):
    domain = (0.0, INF)
    values = (down(-1 / math.e) - 1e-16, INF)
    trend = 0

    def value(self, x: Number, m: Numbers) -> Number:
        return x if x == 0 else x * m.call("log", x)

    def slope(self, x: Number, m: Numbers) -> Number:
        return 1 + m.call("log", x)

    def preimage(self, least: float, most: float, low: float, high: float) -> Range:
        return 0.0, max(3.0, most)  # x·log x ≥ x from e on


@dataclass(frozen=True)
class XExp(Curve):
    domain = values = (0.0, INF)

    def value(self, x: Number, m: Numbers) -> Number:
        return x * m.call("exp", x)

    def slope(self, x: Number, m: Numbers) -> Number:
        return (1 + x) * m.call("exp", x)

    def inverse(self, w: arb) -> arb:
        return w.lambertw()


@dataclass(frozen=True)
class Softplus(Curve):
    values = (0.0, INF)

    def value(self, x: Number, m: Numbers) -> Number:
        return (x if x > 0 else 0) + m.call("log1p", m.call("exp", -abs(x)))

    def slope(self, x: Number, m: Numbers) -> Number:
        return (1 + m.call("tanh", x / 2)) / 2

    def inverse(self, w: arb) -> arb:
        return w.expm1().log()


@dataclass(frozen=True)
class Huber(Curve):
    width: float
    values = (0.0, INF)
    trend = 0

    def value(self, x: Number, m: Numbers) -> Number:
        return x * x if abs(x) <= self.width else self.width * (2 * abs(x) - self.width)

    def slope(self, x: Number, m: Numbers) -> Number:
        return 2 * (x if abs(x) <= self.width else m.of(self.width if x > 0 else -self.width))

    def inverse(self, w: arb) -> arb:
        root = w.sqrt()
        outside = (w / self.width + self.width) / 2
        return root if root < self.width else outside if root > self.width else root.union(outside)


@dataclass(frozen=True)
class Sigmoid(Curve):
    """An increasing function with one inflection, at zero."""

    name: str
    odd = True
    _KINDS: ClassVar = {  # curvature right of zero, inverse, domain, values
        "tanh": (-1, "atanh", INF, 1.0),
        "erf": (-1, "erfinv", INF, 1.0),
        "asinh": (-1, "sinh", INF, INF),
        "sinh": (1, "asinh", INF, INF),
        "atanh": (1, "tanh", 1.0, INF),
        "tan": (1, "atan", math.pi / 2, INF),
    }

    def __post_init__(self) -> None:
        bend, _, reach, top = self._KINDS[self.name]
        self.__dict__.update(bend=bend, domain=(-reach, reach), values=(-top, top))

    def value(self, x: Number, m: Numbers) -> Number:
        return m.call(self.name, x)

    def slope(self, x: Number, m: Numbers) -> Number:
        if self.name == "erf":
            return 2 * m.call("exp", -x * x) / m.call("sqrt", 4 * m.call("atan", m.of(1)))
        if self.name in ("tanh", "tan"):
            y = self.value(x, m)
            return 1 + self.bend * y * y
        if self.name == "sinh":
            return m.call("cosh", x)
        return 1 / (1 - x * x) if self.name == "atanh" else 1 / m.call("sqrt", 1 + x * x)

    def inverse(self, w: arb) -> arb:
        return BALLS.call(self._KINDS[self.name][1], w)


@dataclass(frozen=True)
class Wave(Curve):
    """The sine for ``quarter`` = 0, and the cosine for 1."""

    quarter: int
    values = (-1.0, 1.0)
    # Within ±1e6 a computed inflection is off by δ < 1e-9, and a line by less than 4δ².
    blur = 1e-17

    def value(self, x: Number, m: Numbers) -> Number:
        return m.call("cos" if self.quarter else "sin", x)

    def slope(self, x: Number, m: Numbers) -> Number:
        return -m.call("sin", x) if self.quarter else m.call("cos", x)

    def direction(self, low: float, high: float) -> int:
        if not high - low < 3:
            return 0
        ends = [self.slope(arb(x), BALLS) for x in (low, high)]
        return 1 if all(s > 0 for s in ends) else -1 if all(s < 0 for s in ends) else 0

    def image(self, low: float, high: float) -> Range:
        if not high - low < 3:
            return self.values
        ends = [self.value(arb(x), BALLS) for x in (low, high)]
        first, last = (self.slope(arb(x), BALLS) for x in (low, high))
        least = min(map(below, ends)) if first > 0 or last < 0 else -1.0
        return least, max(map(above, ends)) if first < 0 or last > 0 else 1.0

    def preimage(self, least: float, most: float, low: float, high: float) -> Range:
        return low, high

    def pieces(self, low: float, high: float) -> list[Piece]:
        if not (high - low <= 100 and -1e6 <= low <= 1e6):
            raise Rejected("the range of a sine or cosine is too wide for a line")
        first, last = (math.floor(x / math.pi + self.quarter / 2) for x in (low, high))
        inner = [(k - self.quarter / 2) * math.pi for k in range(first + 1, last + 1)]
        ends = [low, *(min(max(x, low), high) for x in inner), high]
        return [(ends[i], ends[i + 1], 1 if (first + i) % 2 else -1) for i in range(len(ends) - 1)]
