"""The rules that give a linear inequality, true at every lifted point of a box.

A certificate names a rule and its free choices. The coefficients are worked out here.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from flint import arb

from dcopt.proof.arithmetic import BALLS, Number, Rejected, above, below, exact
from dcopt.proof.lifted import ABS, UNIT, Lifted, combine, constant, minus, scaled
from dcopt.proof.matrices import Numerical
from dcopt.proof.relations import ONE, Applied, Box, Form, Maximum, Product, Quotient, Row

Entries = Iterable[tuple[int, Number]]
Inequality = tuple[Entries, bool]  # Σ coefficient · column ≥ 0, or = 0 where the flag is set
Kind = TypeVar("Kind")


def index(value: Any, size: int, what: str) -> int:
    if type(value) is not int or not 0 <= value < size:
        raise Rejected(f"there is no {what} {value!r:.40}")
    return value


def finite(value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) <= 1.7e308:
        raise Rejected(f"{value!r:.40} is not a finite number")
    return float(value)


def sign(value: Any) -> int:
    if type(value) is not int or abs(value) != 1:
        raise Rejected(f"{value!r:.40} is not a side, +1 or -1")
    return value


def relation(lifted: Lifted, number: Any, kind: type[Kind]) -> Kind:
    found = lifted.relations[index(number, len(lifted.relations), "relation")]
    if not isinstance(found, kind):
        raise Rejected(f"relation {number} is not of the kind that the rule needs")
    return found


def _distance(box: Box, column: int, side: Any, end: Any) -> float:
    """Check that side · (column − end) is nonnegative all over the box."""
    end = finite(end)
    if not (end <= box.lower[column] if sign(side) > 0 else end >= box.upper[column]):
        raise Rejected(f"it assumes a bound {end!r} of column {column} that is not proven")
    return end


def _row(lifted: Lifted, box: Box, number: Any) -> Inequality:
    row = relation(lifted, number, Row)
    return row.form.items(), row.equation


def _corner(lifted: Lifted, box: Box, number: Any, s: Any, a: Any, t: Any, b: Any) -> Inequality:
    """McCormick: s(x − a) · t(y − b) ≥ 0."""
    term = lifted.relations[index(number, len(lifted.relations), "relation")]
    if isinstance(term, Product):
        w, (x, y) = term.out, term.args
    else:
        x, (w, y) = relation(lifted, number, Quotient).out, term.columns[1:]
    a, b, side = _distance(box, x, s, a), _distance(box, y, t, b), s * t
    return [(w, side), (x, -side * b), (y, -side * a), (ONE, arb(side * a) * b)], False


def _line(lifted: Lifted, box: Box, number: Any, side: Any, touch: Any, slope: Any) -> Inequality:
    """A tangent, a secant, or any other line, moved until it supports a curve."""
    term, side, touch = relation(lifted, number, Applied), sign(side), finite(touch)
    slope = None if slope is None else arb(finite(slope))
    low, high = box.lower[term.x], box.upper[term.x]
    heights = term.curve.intercepts(side, slope, touch, low, high, BALLS)
    if slope is None:
        slope = term.curve.slope(arb(touch), BALLS)
    return [(term.out, side), (term.x, -side * slope), (ONE, -min(map(below, heights)))], False


def _scale(lifted: Lifted, box: Box, number: Any, column: Any, side: Any, end: Any) -> Inequality:
    """A row times the distance of a column from one end of its range."""
    row, column = relation(lifted, number, Row), index(column, len(box.lower), "column")
    factor = scaled(side, minus({column: UNIT}, constant(_distance(box, column, side, end))))
    return lifted.linearise(row.form, factor).items(), row.equation


def _times(lifted: Lifted, box: Box, number: Any, columns: Any, weights: Any) -> Inequality:
    """An equation times any linear form."""
    row = relation(lifted, number, Row)
    if not row.equation:
        raise Rejected(f"row {number} is not an equation")
    return lifted.linearise(row.form, _form(box, columns, weights)).items(), True


def _link(lifted: Lifted, box: Box, first: Any, second: Any) -> Inequality:
    """The product of two columns is the product of what defines them."""
    columns = [index(column, len(box.lower), "column") for column in (first, second)]
    plain = lifted.linearise(*({j: UNIT} for j in columns))
    return minus(plain, lifted.linearise(*map(lifted.expanded, columns))).items(), True


def _unsigned(lifted: Lifted, box: Box, number: Any) -> Inequality:
    """The square of an absolute value is the square of its argument."""
    term = relation(lifted, number, Applied)
    if term.curve != ABS:
        raise Rejected(f"relation {number} is not an absolute value")
    return lifted.linearise(
        {term.out: UNIT, term.x: UNIT}, {term.out: UNIT, term.x: -UNIT}
    ).items(), True


def _powers(lifted: Lifted, box: Box, whole: Any, first: Any, second: Any) -> Inequality:
    """x^(p+q) = x^p · x^q."""
    x, total = lifted.power_of(index(whole, len(box.lower), "column"))
    parts = [(j, 1) if j == x else lifted.power_of(j) for j in (first, second)]
    if any(base != x for base, _ in parts) or sum(p for _, p in parts) != total:
        raise Rejected(f"column {whole} is not the product of those two powers")
    return minus({whole: UNIT}, lifted.linearise({first: UNIT}, {second: UNIT})).items(), True


def _square(lifted: Lifted, box: Box, columns: Any, weights: Any) -> Inequality:
    """The square of a linear form is nonnegative."""
    form = _form(box, columns, weights)
    return lifted.linearise(form, form).items(), False


def _form(box: Box, columns: Any, weights: Any) -> Form:
    return combine(
        (exact(finite(weight)), {index(j, len(box.lower), "column"): UNIT})
        for j, weight in zip(columns, weights, strict=True)
    )


def _triangle(lifted: Lifted, box: Box, columns: Any, weights: Any) -> Inequality:
    """A function of x, y, z, xy, xz and yz is linear in each, so least at a corner."""
    x, y, z = (index(j, len(box.lower), "column") for j in columns)
    a, b, c, d, e, f = (arb(finite(weight)) for weight in weights)
    if not 0 < x < y < z:
        raise Rejected("a triangle needs three columns in rising order")
    pairs = (x, y), (x, z), (y, z)
    if not all(pair in lifted.monomials for pair in pairs):
        raise Rejected("a triangle needs the three products of its columns")
    products = [lifted.monomials[pair] for pair in pairs]
    corners = itertools.product(*((box.lower[j], box.upper[j]) for j in (x, y, z)))
    least = min(below((a + d * q + e * r) * p + (b + f * r) * q + c * r) for p, q, r in corners)
    return zip([x, y, z, *products, ONE], [a, b, c, d, e, f, -least], strict=True), False


def _weights(term: Maximum, weights: Any) -> list[arb]:
    checked = [arb(finite(weight)) for weight, _ in zip(weights, term.args, strict=True)]
    if not all(weight >= 0 for weight in checked):
        raise Rejected("a weight of a maximum's argument is negative")
    return checked


def _slacks(lifted: Lifted, box: Box, number: Any, weights: Any) -> Inequality:
    """The slack of a maximum's greatest argument is zero, and the others are within range."""
    term = relation(lifted, number, Maximum)
    weights = _weights(term, weights)
    parts = [w * box.upper[j] if w > 0 else w for w, j in zip(weights, term.slacks, strict=True)]
    whole = sum(parts)
    most = max((above(whole - parts[k]) for k in term.candidates(box)), default=0.0)
    return [(ONE, most), *((j, -w) for j, w in zip(term.slacks, weights, strict=True))], False


def _cover(lifted: Lifted, box: Box, number: Any, weights: Any) -> Inequality:
    """A plane above a maximum: one argument is the maximum, and the others are within range."""
    term = relation(lifted, number, Maximum)
    weights = _weights(term, weights)
    if not all(weight <= 1 for weight in weights):
        raise Rejected("a weight of a maximum's argument is above 1")
    parts = [w * box.lower[j] if w > 0 else w for w, j in zip(weights, term.args, strict=True)]
    whole = sum(parts)
    heights = (
        above((1 - weights[k]) * box.upper[term.args[k]] + parts[k] - whole)
        for k in term.candidates(box)
    )
    most = max(heights, default=0.0)
    return [(ONE, most), (term.out, -1), *zip(term.args, weights, strict=True)], False


def _plane(lifted: Lifted, box: Box, number: Any, point: Any) -> Inequality:
    """The tangent of a convex or concave function of several variables."""
    shape = lifted.shapes[index(number, len(lifted.shapes), "shape")]
    height, slopes = shape.plane([finite(x) for x in point], BALLS)
    return _against(shape.out, shape.bend, height, shape.args, slopes)


def _touch(lifted: Lifted, box: Box, number: Any, point: Any) -> Inequality:
    """The tangent of a function that is known only numerically."""
    term = relation(lifted, number, Numerical)
    height, slopes = term.plane(np.array([finite(x) for x in point]))
    return _against(term.out, term.bend, height, term.args, slopes.tolist())


def _lid(lifted: Lifted, box: Box, number: Any, slopes: Any) -> Inequality:
    """A plane on the other side of such a function, where it is farthest at a corner."""
    term, slopes = relation(lifted, number, Numerical), [finite(x) for x in slopes]
    ends = (np.array([ends[j] for j in term.args]) for ends in (box.lower, box.upper))
    return _against(term.out, -term.bend, term.lid(np.array(slopes), *ends), term.args, slopes)


def _against(
    out: int, side: int, height: Number, args: Iterable[int], slopes: Iterable[Number]
) -> Inequality:
    tilted = ((j, -side * slope) for j, slope in zip(args, slopes, strict=True))
    return [(out, side), (ONE, -side * height), *tilted], False


_RULES: dict[str, Callable[..., Inequality]] = {
    rule.__name__[1:]: rule
    for rules in (
        (_row, _corner, _line, _scale, _times, _link, _square, _triangle),
        (_unsigned, _powers, _slacks, _cover, _plane, _touch, _lid),
    )
    for rule in rules
}
# These hold whatever the box, so a checker works each out once.
EVERYWHERE = frozenset({"row", "times", "link", "powers", "unsigned", "square", "plane", "touch"})


def derive(lifted: Lifted, box: Box, cut: Any) -> tuple[list[tuple[int, Number]], bool]:
    """The inequality that ``cut`` stands for in ``box``. Raise Rejected if its rule fails."""
    name, *choices = cut
    if name not in _RULES:
        raise Rejected(f"there is no rule {name!r:.40}")
    entries, equation = _RULES[name](lifted, box, *choices)
    return list(entries), equation
