"""The cuts that hold each nonlinear term to its graph: tangents, secants and envelopes.

Each is drawn in floating point and eased a little, so that the checker's exact one is stronger.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dcopt.proof.arithmetic import FLOATS, INF, Rejected
from dcopt.proof.curves import Kink, Square
from dcopt.proof.lifted import Array
from dcopt.proof.matrices import MARGIN, MOST_CORNERS, Numerical
from dcopt.proof.relations import Applied, Box, Maximum, Product, Quotient, Term
from dcopt.proof.shapes import Shape
from dcopt.search.linear import Cut
from dcopt.search.needs import DOWN, UP, hard_sides, pressure

EASE = 2e-14
UNDEFINED = (ArithmeticError, ValueError, TypeError, Rejected)
_HUGE = 1e60


class Envelope:
    """The cuts of one term.

    ``sides`` are the pressures that it resists, ``hard`` those of them that may need branching,
    and ``essential`` the hard ones without which a point may be infeasible or undervalued.
    """

    out: int
    args: Sequence[int]  # the columns to branch on
    hard = essential = 0

    def __init__(self, number: int, term: Term | Shape, sides: int) -> None:
        self.number, self.out, self.args, self.sides = number, term.out, term.args, sides

    def start(self, box: Box) -> list[Cut]:
        """The cuts to begin with, of which those that depend on the box are kept for good."""
        return []

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        """Add to ``found`` the cuts that the point ``z`` violates."""

    def tangent(self, z: list[float], box: Box) -> Cut | None:
        """The tangent at ``z`` on the side that needs no branching, if there is such a side."""
        return None

    def renew(self, kind: object, box: Box) -> Cut | None:
        """Redraw a cut for a smaller box."""
        return None

    def miss(self, z: list[float]) -> float:
        """The function's value less the column's."""
        return 0.0


def _violated(cut: Cut | None, z: list[float], tolerance: float, found: list[Cut]) -> None:
    if cut is not None:
        activity = sum([a * z[j] for j, a in zip(cut.columns, cut.coefficients, strict=True)])
        if activity < cut.least - tolerance:
            found.append(cut)


class ProductEnvelope(Envelope):
    """McCormick's four planes. A kind is the pair of ends, +1 for the lower."""

    def __init__(self, number: int, term: Product | Quotient, sides: int) -> None:
        super().__init__(number, term, sides)
        self._quotient = isinstance(term, Quotient)
        if self._quotient:
            self.w, self.args, sides = term.args[0], (term.out, term.args[1]), DOWN | UP
        else:
            self.w = term.out
        self._columns = (self.w, *self.args)
        self._kinds = [(s, t) for s in (1, -1) for t in (1, -1) if sides & pressure(s * t)]

    def start(self, box: Box) -> list[Cut]:
        return [cut for kind in self._kinds if (cut := self.renew(kind, box))]

    def renew(self, kind: tuple[int, int], box: Box) -> Cut | None:  # type: ignore[override]
        (s, t), (x, y) = kind, self.args
        a = box.lower[x] if s > 0 else box.upper[x]
        b = box.lower[y] if t > 0 else box.upper[y]
        if not (-_HUGE < a < _HUGE and -_HUGE < b < _HUGE):
            return None
        side = s * t
        origin = ("corner", self.number, s, a, t, b)
        slopes = (side, -side * b, -side * a)
        return Cut(self._columns, slopes, -side * a * b, origin, self, kind, self.args)

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        x, y = self.args
        p, q = z[x], z[y]
        miss = p * q - z[self.w]
        room = abs(miss) - tolerance[self.w]
        if room > 0:
            for kind in self._kinds:
                s, t = kind
                if s * t * miss > 0:
                    across = p - box.lower[x] if s > 0 else box.upper[x] - p
                    along = q - box.lower[y] if t > 0 else box.upper[y] - q
                    if across * along < room and (cut := self.renew(kind, box)):
                        found.append(cut)

    def miss(self, z: list[float]) -> float:
        x, y = self.args
        miss = z[x] * z[y] - z[self.w]
        if self._quotient:
            return -miss / (z[y] or 1e-9)
        return miss


class CurveEnvelope(Envelope):
    """Tangents where a curve is convex, and its secant where it is not. A kind is the side."""

    def __init__(self, number: int, term: Applied, sides: int) -> None:
        super().__init__(number, term, sides)
        self.x, self.curve = term.x, term.curve
        self._columns = (term.out, term.x)
        self._sides = [side for side in (1, -1) if sides & pressure(side)]
        self._square, self.kinked = isinstance(self.curve, Square), isinstance(self.curve, Kink)
        self._mixed = self.curve.odd or bool(self.curve.blur)

    def _line(self, side: int, touch: float, slope: float | None, box: Box) -> Cut | None:
        curve, low, high = self.curve, box.lower[self.x], box.upper[self.x]
        try:
            s = curve.slope(touch, FLOATS) if slope is None else slope
            if slope is None and not self._mixed and not self.kinked:
                height = curve.value(touch, FLOATS)
                least, size = side * (height - s * touch), abs(height) + abs(s * touch)
            else:
                heights = curve.intercepts(side, slope, touch, low, high, FLOATS)
                least = min(heights)
                reach = max([abs(x) for x in (low, high, touch) if abs(x) < INF])
                size = sum(map(abs, heights)) + 2 * (abs(s) + self._mixed) * reach
            least -= EASE * size
        except UNDEFINED:
            return None
        if not (abs(least) < _HUGE and abs(s) < _HUGE):
            return None
        origin = ("line", self.number, side, touch, slope)
        return Cut(self._columns, (side, -side * s), least, origin, self)

    def renew(self, kind: int, box: Box) -> Cut | None:  # type: ignore[override]
        low, high = box.lower[self.x], box.upper[self.x]
        if self._square:
            if not high - low < 1e30:
                return None
            slope = low + high
            least = low * high - EASE * (low * low + high * high)
            origin = ("line", self.number, -1, low, slope)
            return Cut(self._columns, (-1.0, slope), least, origin, self, kind, self.args)
        try:
            if self.kinked and (high - low == INF or not low < 0 < high):
                slope = self.curve.slope(low if high < INF and low < 0 else 1.0, FLOATS)
            elif high - low > 1e-13 * abs(low):
                rise = self.curve.value(high, FLOATS) - self.curve.value(low, FLOATS)
                slope = rise / (high - low)
            else:
                slope = 0.0
        except UNDEFINED:
            return None
        cut = self._line(kind, (low + high) / 2 if high - low < INF else 0.0, slope, box)
        if cut is not None:
            cut.kind, cut.watch = kind, self.args
        return cut

    def _tangent(self, side: int, x: float, box: Box) -> Cut | None:
        """The tangent at ``x``, or at a point nearby where the curve is not too steep."""
        low, high = box.lower[self.x], box.upper[self.x]
        x = min(max(x, low), high)
        if self._square and abs(x) < 1e30:
            origin = ("line", self.number, 1, x, None)
            return Cut(self._columns, (1.0, -2 * x), -x * x * (1 + EASE), origin, self)
        if self._mixed and high - low < INF:
            x = self._on_hull(side, x, low, high)
        first, last = self.curve.domain
        if x - first < 1e-12 or last - x < 1e-12:
            width = min(high - low, 1.0)
            x += 1e-6 * width if x - first < 1e-12 else -1e-6 * width
        for _ in range(40):
            cut = self._line(side, x, None, box)
            if cut is not None:
                return cut
            x = (x + min(max(1.0, low), high)) / 2
        return None

    def tangent(self, z: list[float], box: Box) -> Cut | None:
        if self.kinked or self._mixed or self.curve.bend not in self._sides:
            return None
        return self._tangent(self.curve.bend, z[self.x], box)

    def _on_hull(self, side: int, x: float, low: float, high: float) -> float:
        """From ``x``, move to where a tangent of an S-shaped curve clears its concave end."""
        curve = self.curve
        with suppress(*UNDEFINED):
            pieces = curve.pieces(low, high)
            if len(pieces) == 2:
                end, good = (low, high) if pieces[0][2] != side else (high, low)
                bad, height = pieces[0][1], curve.value(end, FLOATS)

                def clears(t: float) -> bool:
                    tangent = curve.value(t, FLOATS) + curve.slope(t, FLOATS) * (end - t)
                    return side * (height - tangent) >= 0

                if (x - bad) * (good - bad) > 0 and clears(x):
                    return x
                for _ in range(16):
                    middle = (good + bad) / 2
                    good, bad = (middle, bad) if clears(middle) else (good, middle)
                return good
        return x

    def start(self, box: Box) -> list[Cut]:
        low, high = box.lower[self.x], box.upper[self.x]
        cuts = []
        for side in self._sides:
            if self._mixed or side != self.curve.bend:
                cuts.append(self.renew(side, box))
            if self.kinked and side > 0:
                pieces = [self._line(1, x, None, box) for x in (-1.0, 1.0)]
                for cut in filter(None, pieces):
                    cut.lasting = True
                cuts += pieces
            elif self._mixed or side == self.curve.bend:
                left = low if low > -INF else min(high, 0.0) - 1
                right = high if high < INF else max(low, 0.0) + 1
                cuts += [
                    self._tangent(side, left + t * (right - left), box) for t in (0.1, 0.5, 0.9)
                ]
        return [cut for cut in cuts if cut is not None]

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        miss, enough = self.miss(z), tolerance[self.out]
        side = 1 if miss > 0 else -1
        if self._square and miss > enough:
            if side in self._sides and (cut := self._tangent(1, z[self.x], box)):
                found.append(cut)
        elif abs(miss) > enough and side in self._sides:
            if self._mixed or side != self.curve.bend:
                _violated(self.renew(side, box), z, enough, found)
            if self._mixed or side == self.curve.bend:
                x = z[self.x]
                if x == self.curve.domain[0]:
                    x = self._towards_edge(z[self.out], side, box)
                _violated(self._tangent(side, x, box), z, enough, found)

    def _towards_edge(self, w: float, side: int, box: Box) -> float:
        """A point near the edge of the domain whose tangent cuts off the value ``w`` there."""
        first = self.curve.domain[0]
        step = min(box.upper[self.x] - first, 1.0)
        with suppress(*UNDEFINED):
            while step > 1e-11:
                step /= 8
                x = first + step
                if (
                    side * (self.curve.value(x, FLOATS) - step * self.curve.slope(x, FLOATS) - w)
                    > 0
                ):
                    break
        return first + step / 4

    def miss(self, z: list[float]) -> float:
        x = z[self.x]
        if self._square:
            return x * x - z[self.out]
        first, last = self.curve.domain
        try:
            return self.curve.value(min(max(x, first), last), FLOATS) - z[self.out]
        except UNDEFINED:
            return self.curve.bend * _HUGE * (-1 if self._mixed and x < 0 else 1)


class MaximumEnvelope(Envelope):
    """Two planes above a maximum. Below it, the rows that define its slacks are exact."""

    def __init__(self, number: int, term: Maximum, sides: int) -> None:
        super().__init__(number, term, sides)
        self.term = term

    def start(self, box: Box) -> list[Cut]:
        kinds = ("slacks", "cover") if self.sides & UP else ()
        return [cut for kind in kinds if (cut := self.renew(kind, box))]

    def renew(self, kind: object, box: Box) -> Cut | None:
        term, lower, upper = self.term, box.lower, box.upper
        alive, weights = term.candidates(box), [0.0] * len(term.args)
        if not alive:
            return None
        if kind == "slacks":
            for k in alive:
                weights[k] = 1 / max(upper[term.slacks[k]], 1e-9 * max(abs(upper[term.out]), 1e-9))
            parts = [weights[k] * upper[term.slacks[k]] for k in alive]
            least = min(parts) - sum(parts) - EASE * len(parts) ** 2
            columns, slopes, watch = term.slacks, [-w for w in weights], term.slacks
        else:
            floor = max(lower[j] for j in term.args)
            for k in alive:
                j = term.args[k]
                if upper[j] > floor:
                    weights[k] = min((upper[j] - floor) / (upper[j] - lower[j]), 1.0)
            parts = [weights[k] * lower[term.args[k]] for k in alive]
            tops = [(1 - weights[k]) * upper[term.args[k]] for k in alive]
            least = sum(parts) - max(a + b for a, b in zip(parts, tops, strict=True))
            least -= EASE * len(parts) * sum(abs(x) for x in (*parts, *tops, floor))
            columns, slopes, watch = (term.out, *term.args), [-1.0, *weights], term.args
        if not abs(least) < _HUGE:
            return None
        return Cut(columns, slopes, least, (kind, self.number, weights), self, kind, watch)

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        if self.sides & UP and self.miss(z) < -tolerance[self.out]:
            _violated(self.renew("slacks", box), z, 1e-6, found)
            _violated(self.renew("cover", box), z, tolerance[self.out], found)

    def miss(self, z: list[float]) -> float:
        return max([z[j] for j in self.args]) - z[self.out]


class ShapeEnvelope(Envelope):
    """The tangents of a convex or concave function of several columns."""

    def __init__(self, number: int, shape: Shape) -> None:
        super().__init__(number, shape, pressure(shape.bend))
        self.shape = shape

    def _tangent(self, point: list[float], nudge: float) -> Cut | None:
        floor = nudge * (max(map(abs, point)) or 1.0)
        for k in self.shape.positive:
            point[k] = max(point[k], floor)
        try:
            height, slopes = self.shape.plane(point, FLOATS)
        except UNDEFINED:
            return None
        side, size = self.shape.bend, sum(map(abs, slopes))
        if not 0 < size < 1e12:
            return None
        # Exponentials magnify the rounding of their arguments.
        ease = EASE * (1 + max(map(abs, point))) ** 2 if height else 0.0
        tilted = [side, *(-side * slope for slope in slopes)]
        origin = ("plane", self.number, point)
        return Cut((self.out, *self.args), tilted, side * height - ease, origin, self)

    def tangent(self, z: list[float], box: Box) -> Cut | None:
        return self._tangent([z[j] for j in self.args], 1e-9)

    def start(self, box: Box) -> list[Cut]:
        n = len(self.args)
        points = [[1.0] * n]
        if self.shape.kind == "norm" and self.shape.bend > 0:
            points = [[s * float(i == k) for i in range(n)] for k in range(n) for s in (1, -1)]
        return [cut for point in points if (cut := self._tangent(point, 1.0))]

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        before = len(found)
        for nudge in (1e-3, 1e-6, 1e-9) if self.shape.positive else (0.0,):
            cut = self._tangent([z[j] for j in self.args], nudge)
            _violated(cut, z, tolerance[self.out], found)
            if len(found) > before:
                break


class NumericalEnvelope(Envelope):
    """Tangents of a matrix function, and on its other side planes through corners of the box."""

    def __init__(self, number: int, term: Numerical, sides: int) -> None:
        super().__init__(number, term, sides)
        self.term = term

    def _cut(self, side: int, height: float, slopes: Array, origin: tuple, box: Box) -> Cut | None:
        if not (math.isfinite(height) and np.abs(slopes).max(initial=0) < _HUGE):
            return None
        # Another machine's linear algebra may tilt the plane a little.
        reach = [min(max(-box.lower[j], box.upper[j]), 1e3) for j in self.args]
        least = side * height - MARGIN * (abs(height) + float(np.abs(slopes) @ reach))
        return Cut((self.out, *self.args), [side, *(-side * slopes).tolist()], least, origin, self)

    def touching(self, entries: Array, box: Box) -> Cut | None:
        origin = ("touch", self.number, entries.tolist())
        return self._cut(self.term.bend, *self.term.plane(entries), origin, box)

    def tangent(self, z: list[float], box: Box) -> Cut | None:
        if not self.sides & pressure(self.term.bend):
            return None
        return self.touching(self.term.entries(np.array([z[j] for j in self.args])), box)

    def separate(self, z: list[float], box: Box, tolerance: list[float], found: list[Cut]) -> None:
        side = 1 if self.miss(z) > 0 else -1
        if side == self.term.bend:
            _violated(self.tangent(z, box), z, tolerance[self.out], found)
        elif self.sides & pressure(side) and len(self.args) <= MOST_CORNERS:
            cut = self._lid(np.array([z[j] for j in self.args]), box)
            _violated(cut, z, tolerance[self.out], found)

    def _lid(self, point: Array, box: Box) -> Cut | None:
        """Interpolate between the corners of the simplex of the box that holds ``point``."""
        low, high = (np.array([ends[j] for j in self.args]) for ends in (box.lower, box.upper))
        if not (high - low).max(initial=0) < _HUGE:
            return None
        width = np.maximum(high - low, 1e-300)
        corner, slopes = low.copy(), np.zeros(len(point))
        last = self.term.value(corner)
        for k in np.argsort((low - point) / width):
            corner[k] = high[k]
            value = self.term.value(corner)
            slopes[k], last = (value - last) / width[k], value
        if not np.isfinite(slopes).all():
            return None
        origin = ("lid", self.number, slopes.tolist())
        return self._cut(-self.term.bend, self.term.lid(slopes, low, high), slopes, origin, box)

    def miss(self, z: list[float]) -> float:
        value = self.term.value(np.array([z[j] for j in self.args]))
        return max(min(value, _HUGE), -_HUGE) - z[self.out]


def envelope_of(number: int, term: Term, needed: int, useful: int, box: Box) -> Envelope | None:
    """The envelope of a term that is ``needed`` on some sides and merely ``useful`` on others."""
    kinds = {
        Product: ProductEnvelope,
        Quotient: ProductEnvelope,
        Applied: CurveEnvelope,
        Maximum: MaximumEnvelope,
        Numerical: NumericalEnvelope,
    }
    if type(term) not in kinds or not needed | useful:
        return None
    envelope: Envelope = kinds[type(term)](number, term, needed | useful)
    envelope.hard = hard_sides(term, box) & (needed | useful)
    envelope.essential = envelope.hard & needed
    return envelope
