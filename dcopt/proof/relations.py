"""The relations between a lifted problem's columns, and how each narrows their ranges.

Ranges are floats, rounded outwards, so the same steps give the same ranges on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flint import fmpq

from dcopt.proof.arithmetic import EPSILON, INF, Range, over, times, up
from dcopt.proof.curves import Curve

ONE = 0  # the column that is always 1
OBJECTIVE = 1  # the column that is minimised

Form = dict[int, fmpq]  # an exact linear function of the columns


class Empty(Exception):
    """No point lies in the ranges."""


@dataclass(slots=True)
class Box:
    """A range for each column. ``moved`` collects the columns whose range was narrowed."""

    lower: list[float]
    upper: list[float]
    integers: frozenset[int]
    moved: list[int]

    def copy(self) -> Box:
        return Box(self.lower[:], self.upper[:], self.integers, [])

    def restrict(self, column: int, low: float, high: float) -> None:
        """Intersect one range with [low, high]. A NaN restricts nothing."""
        old_low, old_high = self.lower[column], self.upper[column]
        if column in self.integers:
            # With some slack: 0.1·k ≤ 0.3 is meant to allow 3, though in floats it does not.
            low = float(math.ceil(low - 1e-9)) if math.isfinite(low) else low
            high = float(math.floor(high + 1e-9)) if math.isfinite(high) else high
        low, high = low if low > old_low else old_low, high if high < old_high else old_high
        if low > high or low == INF or high == -INF:
            raise Empty
        if low != old_low or high != old_high:
            self.lower[column], self.upper[column] = low, high
            self.moved.append(column)

    def narrow(self, column: int, low: float, high: float) -> None:
        """Restrict a range, unless the gain is too small to be worth passing on."""
        old_low, old_high = self.lower[column], self.upper[column]
        if low > old_low or high < old_high:
            worth = 0.02 * (old_high - old_low)
            if worth == INF:
                worth = 0.02 * min(abs(old_low), abs(old_high), 1e300)
            if (
                low - old_low > worth
                or old_high - high > worth
                or old_low < 0 <= low
                or high <= 0 < old_high
                or column in self.integers
            ):
                self.restrict(column, low, high)


class Row:
    """form ≥ 0, or form = 0. A row that defines the column ``out`` gives it the coefficient -1."""

    def __init__(self, form: Form, equation: bool, out: int | None = None) -> None:
        self.form, self.equation, self.out = form, equation, out
        self.entries = [(column, float(a)) for column, a in form.items()]
        if not all(1e-200 < abs(a) < 1e200 for _, a in self.entries):
            raise ValueError("a coefficient is outside 1e-200 to 1e200. Rescale the problem.")
        self.columns = tuple(form)
        self._sides = [self.entries, [(j, -a) for j, a in self.entries]][: 1 + equation]
        # Covers the rounding of the coefficients, the sum, and the steps that follow it.
        self._rounding = (len(form) + 8) * EPSILON

    def narrow(self, box: Box) -> None:
        lower, upper = box.lower, box.upper
        for entries in self._sides:
            most = size = 0.0
            unbounded = None
            for j, a in entries:
                term = a * (upper[j] if a > 0 else lower[j])
                if term != INF:
                    most += term
                    size += abs(term)
                elif unbounded is None:
                    unbounded = j, a
                else:
                    break
            else:
                most += size * self._rounding
                if size < 1e-280 and any(
                    0 < abs(upper[j] if a > 0 else lower[j]) < INF for j, a in entries
                ):
                    most += 1e-290  # a product may have underflowed
                if unbounded is not None:
                    j, a = unbounded
                    end = -most / a
                    if most and abs(end) < 1e-300:
                        end = math.copysign(1e-300, -a)
                    box.narrow(j, *((end, INF) if a > 0 else (-INF, end)))
                    continue
                if most < 0:
                    raise Empty
                for j, a in entries:
                    reach = most / abs(a) + 1e-300
                    if reach < upper[j] - lower[j]:
                        if a > 0:
                            box.narrow(j, upper[j] - reach, INF)
                        else:
                            box.narrow(j, -INF, lower[j] + reach)


class Term:
    """The column ``out`` is a function of the columns ``args``."""

    def __init__(self, out: int, args: Sequence[int]) -> None:
        self.out, self.args = out, tuple(args)
        self.columns = (out, *args)

    def image(self, lower: list[float], upper: list[float]) -> Range:
        raise NotImplementedError

    def narrow(self, box: Box) -> None:
        box.narrow(self.out, *self.image(box.lower, box.upper))


def _narrow_product(box: Box, w: int, x: int, y: int) -> None:
    lower, upper = box.lower, box.upper
    low, high = times(lower[x], upper[x], lower[y], upper[y])
    box.narrow(w, low, high)
    if lower[w] > low or upper[w] < high:
        box.narrow(x, *over(lower[w], upper[w], lower[y], upper[y]))
        box.narrow(y, *over(lower[w], upper[w], lower[x], upper[x]))


class Product(Term):
    def image(self, lower: list[float], upper: list[float]) -> Range:
        x, y = self.args
        return times(lower[x], upper[x], lower[y], upper[y])

    def narrow(self, box: Box) -> None:
        _narrow_product(box, self.out, *self.args)


class Quotient(Term):
    """out = x / y, used through x = out · y, which also holds at the excluded y = 0 = x."""

    def image(self, lower: list[float], upper: list[float]) -> Range:
        x, y = self.args
        return over(lower[x], upper[x], lower[y], upper[y])

    def narrow(self, box: Box) -> None:
        x, y = self.args
        if (box.lower[x] >= 0 and box.lower[y] >= 0) or (box.upper[x] <= 0 and box.upper[y] <= 0):
            box.narrow(self.out, 0.0, INF)
        _narrow_product(box, x, self.out, y)


class Applied(Term):
    """out = curve(x)."""

    def __init__(self, out: int, x: int, curve: Curve) -> None:
        super().__init__(out, [x])
        self.x, self.curve = x, curve

    def image(self, lower: list[float], upper: list[float]) -> Range:
        first, last = self.curve.domain
        low, high = lower[self.x], upper[self.x]
        return self.curve.image(min(max(low, first), last), max(min(high, last), first))

    def narrow(self, box: Box) -> None:
        lower, upper, x, w = box.lower, box.upper, self.x, self.out
        low, high = self.curve.image(lower[x], upper[x])
        box.narrow(w, low, high)
        if lower[w] > low or upper[w] < high:
            box.narrow(x, *self.curve.preimage(lower[w], upper[w], lower[x], upper[x]))


class Maximum(Term):
    """out = max(args). ``slacks`` are the columns out − arg, of which at least one is zero."""

    slacks: tuple[int, ...] = ()

    def image(self, lower: list[float], upper: list[float]) -> Range:
        return max(lower[j] for j in self.args), max(upper[j] for j in self.args)

    def candidates(self, box: Box) -> list[int]:
        """The positions of the arguments that may be the greatest."""
        least = box.lower[self.out]
        return [
            k
            for k, (j, slack) in enumerate(zip(self.args, self.slacks, strict=True))
            if box.lower[slack] <= 0 and box.upper[j] >= least
        ]

    def narrow(self, box: Box) -> None:
        alive = self.candidates(box)
        if not alive:
            raise Empty
        most = max(box.upper[self.args[k]] for k in alive)
        box.narrow(self.out, max(box.lower[j] for j in self.args), most)
        if len(alive) == 1:
            box.restrict(self.slacks[alive[0]], 0.0, 0.0)


class Rank(Term):
    """out = the k-th largest of the arguments."""

    def __init__(self, out: int, args: Sequence[int], k: int) -> None:
        super().__init__(out, args)
        self.k = k

    def image(self, lower: list[float], upper: list[float]) -> Range:
        least, most = (sorted(ends[j] for j in self.args)[-self.k] for ends in (lower, upper))
        return least, most


class Mark(Term):
    """out = 1 if an entry is among the k largest, ties broken in any one way, and otherwise 0."""

    def image(self, lower: list[float], upper: list[float]) -> Range:
        return 0.0, 1.0


class Remainder(Term):
    """What a factorisation leaves of a quadratic form: |out| ≤ size · Σ arg²."""

    def __init__(self, out: int, args: Iterable[int], size: float) -> None:
        super().__init__(out, list(args))
        self.size = size

    def image(self, lower: list[float], upper: list[float]) -> Range:
        reaches = [max(-lower[j], upper[j]) for j in self.args]
        most = up(1.001 * self.size * (sum(r * r for r in reaches) + 1e-280))
        return -most, most


Relation = Row | Term
