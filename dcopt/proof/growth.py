"""Ranges for unbounded variables, from a row that grows without end in every direction.

The row is bounded below by a constant plus, for each unbounded variable x, a sum of multiples
of powers of |x|. Where the highest power has a positive multiple, |x| cannot be large.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat

from dcopt.proof import curves
from dcopt.proof.arithmetic import INF, Rejected, above, below
from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import (
    OBJECTIVE,
    ONE,
    Applied,
    Box,
    Maximum,
    Product,
    Quotient,
    Remainder,
    Row,
    Term,
)

Powers = dict[tuple[int, Fraction], arb]  # (x, p) -> the multiple of |x|^p
Affine = dict[int, arb]  # of the unbounded variables; bounded columns are in the constant's ball
_CONSTANT = (ONE, Fraction(0))


@dataclass
class _Floor:
    """Σ multiple · |x|^p + Σ weight · affine · affine."""

    powers: Powers = field(default_factory=dict)
    products: list[tuple[arb, Affine, Affine]] = field(default_factory=list)


def _ball(p: Fraction) -> arb:
    return arb(p.numerator) / p.denominator


def _sum(parts: Iterable[tuple[object, dict]]) -> dict:
    result: dict = {}
    for weight, part in parts:
        for key, a in part.items():
            result[key] = result.get(key, 0) + a * weight
    return result


def _mix(parts: list[tuple[arb, _Floor]]) -> _Floor:
    products = [(weight * w, a, b) for weight, floor in parts for w, a, b in floor.products]
    return _Floor(_sum((weight, floor.powers) for weight, floor in parts), products)


def _raised(size: Powers, p: Fraction) -> Powers:
    """(Σ of k terms)^p is at most k^max(p − 1, 0) times the sum of their p-th powers."""
    spread = arb(len(size)) ** _ball(max(p - 1, Fraction(0)))
    return {(x, q * p): spread * arb(above(a)) ** _ball(p) for (x, q), a in size.items()}


class _Growth:
    def __init__(self, lifted: Lifted, box: Box, use_squares: bool) -> None:
        self.lifted, self.box, self.use_squares = lifted, box, use_squares
        self.norms = {s.out: s for s in lifted.shapes if s.kind == "norm" and s.bend > 0}
        self._sizes: dict[int, Powers] = {}
        self.used: list[Row] = []

    def _relation(self, j: int) -> Row | Term | None:
        number = self.lifted.definition.get(j)
        return None if number is None else self.lifted.relations[number]

    def _reach(self, j: int) -> float:
        return max(-self.box.lower[j], self.box.upper[j])

    def affine(self, j: int) -> Affine | None:
        if self._reach(j) < INF:
            return {ONE: arb(self.box.lower[j]).union(self.box.upper[j])}
        relation = self._relation(j)
        if not isinstance(relation, Row):
            return {j: arb(1)} if relation is None else None
        parts = [(a, self.affine(k)) for k, a in relation.form.items() if k != j]
        return None if any(part is None for _, part in parts) else _sum(parts)  # type: ignore[arg-type]

    def size(self, j: int) -> Powers:
        """An upper bound on |column j|."""
        if j not in self._sizes:
            self._sizes[j] = self._size(j)
        return self._sizes[j]

    def _size(self, j: int) -> Powers:
        relation = self._relation(j)
        if self._reach(j) < INF:
            return {_CONSTANT: arb(self._reach(j))}
        if relation is None:
            return {(j, Fraction(1)): arb(1)}
        if isinstance(relation, Row):
            return _sum((abs(a), self.size(k)) for k, a in relation.form.items() if k != j)
        if isinstance(relation, Quotient):
            x, y = relation.args
            if (least := max(self.box.lower[y], -self.box.upper[y])) > 0:
                return _sum([(1 / arb(least), self.size(x))])
        sizes = [self.size(k) for k in relation.args]
        if isinstance(relation, Maximum):
            return _sum((1, size) for size in sizes)
        if isinstance(relation, Remainder):
            return _sum((relation.size, _raised(size, Fraction(2))) for size in sizes)
        if isinstance(relation, Product):
            # Young: |x|^p |y|^q ≤ (p |x|^(p+q) + q |y|^(p+q)) / (p + q).
            return _sum(
                (a * b * _ball(r / (p + q)) if r else a * b / 2, {(z, p + q): 1})
                for (x, p), a in sizes[0].items()
                for (y, q), b in sizes[1].items()
                for z, r in ((x, p), (y, q))
                if r or not p + q
            )
        if isinstance(relation, Applied):
            curve, (size,) = relation.curve, sizes
            p = _exponent(curve)
            if p is not None and p > 0:
                return _raised(size, p)
            if isinstance(curve, curves.Kink | curves.Softplus | curves.Huber):
                slope = 2 * curve.width if isinstance(curve, curves.Huber) else 1
                return _sum([(slope, size), (1, {_CONSTANT: arb(1)})])
            if isinstance(curve, curves.XLogX):
                return _sum([(1, _raised(size, Fraction(3, 2))), (1, {_CONSTANT: arb(1)})])
            if isinstance(curve, curves.Log) and self.box.lower[j] > -INF:
                floor = {_CONSTANT: abs(arb(self.box.lower[j]))}
                return _sum([(3, _raised(size, Fraction(1, 8))), (1, floor)])
        raise Rejected(f"the growth of column {j} is not known")

    def floor(self, j: int, side: int) -> _Floor:
        """A lower bound on side · column j."""
        least = self.box.lower[j] if side > 0 else -self.box.upper[j]
        if self._reach(j) < INF:
            return _Floor({_CONSTANT: arb(least)})
        try:
            found = self._structured(j, side)
        except Rejected:
            found = None
        if found is None and least > -INF:
            return _Floor({_CONSTANT: arb(least)})
        return found or _Floor(_sum([(-1, self.size(j))]))

    def of_form(self, entries: Iterable[tuple[int, arb]]) -> _Floor:
        return _mix([(abs(a), self.floor(j, 1 if a > 0 else -1)) for j, a in entries if a != 0])

    def _pinning(self, j: int, side: int) -> Row | None:
        """The one constraint that bounds side · x below, where x is otherwise only a cost."""
        uses = [r for r in self.lifted.relations if j in r.columns and r.out != OBJECTIVE]
        if len(uses) != 1 or not isinstance(row := uses[0], Row) or row.out is not None:
            return None
        if row in self.used or not (row.equation or side * row.form[j] > 0):
            return None
        self.used.append(row)
        return row

    def _structured(self, j: int, side: int) -> _Floor | None:
        relation = self._relation(j)
        if relation is None:
            if (row := self._pinning(j, side)) is not None:
                weight = -side / row.form[j]
                return self.of_form((k, arb(weight * a)) for k, a in row.form.items() if k != j)
            return _Floor({}, [(arb(side), {j: arb(1)}, {ONE: arb(1)})])
        if side > 0 and j in self.norms:
            args = self.norms[j].args
            return _mix([(arb(1) / len(args), self._power(k, Fraction(1))) for k in args])
        if isinstance(relation, Row):
            return self.of_form((k, arb(side * a)) for k, a in relation.form.items() if k != j)
        if isinstance(relation, Maximum):
            for k, slack in zip(relation.args, relation.slacks, strict=True):
                if self.box.upper[slack] <= 0:
                    return self.floor(k, side)
        if isinstance(relation, Maximum) and side > 0:
            return self.of_form((k, arb(1) / len(relation.args)) for k in relation.args)
        curve = relation.curve if isinstance(relation, Applied) else None
        if isinstance(relation, Product) or isinstance(curve, curves.Square):
            a, b = self.affine(relation.args[0]), self.affine(relation.args[-1])
            if a and b and (self.use_squares or side < 0 or not curve or len(a) <= 2):
                return _Floor({}, [(arb(side), a, b)])
        if curve is None:
            return None
        x = relation.args[0]
        if isinstance(curve, curves.Kink) and not self.box.lower[x] < 0 < self.box.upper[x]:
            return self.of_form([(x, arb(side * (1 if self.box.lower[x] >= 0 else curve.left)))])
        if side < 0 and isinstance(curve, curves.Log):  # log x ≤ 3 x^(1/8)
            return _Floor(_sum([(-3, _raised(self.size(x), Fraction(1, 8)))]))
        p = Fraction(1) if isinstance(curve, curves.Kink) else _exponent(curve)
        even = curve.trend == 0 or curve == curves.Kink(-1)
        if p is not None and p >= 1 and even:
            return self._power(x, p) if side > 0 else None
        # Left of zero the function is at least −|x|^p, so twice that much is given up there.
        behind = arb(max(-self.box.lower[x] if side > 0 else self.box.upper[x], 0.0))
        share = arb(1)
        if isinstance(curve, curves.Exp | curves.XExp):
            p, share = Fraction(8), arb(1) / 40320
        elif isinstance(curve, curves.XLogX) and side > 0:  # x log x ≥ 9x − e^8
            return _mix([(arb(9), self.floor(x, 1)), (arb(1), _Floor({_CONSTANT: arb(-2981)}))])
        if p is None or p < 1 or not behind.is_finite() or not (side > 0 or curve.odd):
            return None
        given_up = _Floor({_CONSTANT: -2 * behind ** _ball(p)})
        return _mix([(share, self._power(x, p)), (share, given_up)])

    def _power(self, j: int, p: Fraction) -> _Floor:
        """A lower bound on |column j|^p, for p ≥ 1: |ax + b|^p ≥ 2^(1−p) |ax|^p − |b|^p."""
        form = self.affine(j) or {}
        if not form and (self.box.lower[j] > -INF or self.box.upper[j] < INF):
            # A steep tangent, on the side where the column is unbounded.
            steep, side = arb(64) ** _ball(p - 1), 1 if self.box.lower[j] > -INF else -1
            drop = _Floor({_CONSTANT: -64 * _ball(p - 1)})
            return _mix([(steep * _ball(p), self.floor(j, side)), (steep, drop)])
        variables = [x for x in form if x != ONE]
        if len(variables) != 1:
            return _Floor()
        slope = arb(max(below(abs(form[variables[0]])), 0.0)) ** _ball(p)
        if ONE not in form:
            return _Floor({(variables[0], p): slope})
        shift = arb(above(abs(form[ONE]))) ** _ball(p)
        return _Floor({(variables[0], p): slope * arb(2) ** _ball(1 - p), _CONSTANT: -shift})

    def separated(self, floor: _Floor) -> Powers:
        """Bound the products below by powers of single variables."""
        if not floor.products:
            return floor.powers
        names = sorted({ONE}.union(*(a.keys() | b.keys() for _, a, b in floor.products)))
        left = arb_mat([[w * a.get(x, 0) for w, a, _ in floor.products] for x in names])
        q = left * arb_mat([[b.get(x, 0) for x in names] for _, _, b in floor.products])
        q = _less_a_square((q + q.transpose()) / 2).tolist()
        parts: list[Powers] = [floor.powers, {_CONSTANT: q[0][0]}]
        for i, x in enumerate(names[1:], start=1):
            across = sum(abs(a) for k, a in enumerate(q[i]) if k not in (0, i))
            parts.append({(x, Fraction(2)): q[i][i] - across})
            slope = 2 * q[0][i]
            behind = -self.box.lower[x] if slope > 0 else self.box.upper[x] if slope < 0 else INF
            if behind < INF:
                given_up = -2 * abs(slope) * max(behind, 0.0)
                parts.append({(x, Fraction(1)): abs(slope), _CONSTANT: given_up})
            else:
                parts.append({(x, Fraction(1)): -abs(slope)})
        return _sum((1, part) for part in parts)


def _exponent(curve: curves.Curve) -> Fraction | None:
    if isinstance(curve, curves.Power):
        return Fraction(int(curve.p.p), int(curve.p.q))
    return {curves.Square: Fraction(2), curves.Root: Fraction(1, 2)}.get(type(curve))


def _less_a_square(q: arb_mat) -> arb_mat:
    """Q − LL', where L leaves a definite block nearly diagonal. Any L would be sound."""
    middle = np.array([[float(a) for a in row] for row in q.tolist()])
    used = np.flatnonzero(middle.diagonal()[1:] > 0) + 1
    block = middle[np.ix_(used, used)]
    if not (used.size and np.isfinite(block).all()):
        return q
    scale = np.sqrt(block.diagonal())
    values, vectors = np.linalg.eigh(block / np.outer(scale, scale))
    if values[0] <= 1e-12:
        return q
    root = np.zeros((len(middle), len(used)))
    root[used] = scale[:, None] * vectors * np.sqrt(values - values[0])
    factor = arb_mat(root.tolist())
    return q - factor * factor.transpose()


def radii(lifted: Lifted, box: Box, row: Row, side: int, use_squares: bool) -> dict[int, float]:
    """Bounds on |x| that follow from side · row ≥ 0. Raise Rejected where there are none."""
    if side < 0 and not row.equation:
        raise Rejected("an inequality has only one side")
    growth = _Growth(lifted, box, use_squares)
    growth.used.append(row)
    floor = growth.of_form((j, arb(-side * a)) for j, a in row.form.items() if j != row.out)
    slack = arb(0)
    if row.out is not None:
        slack = -arb(box.lower[row.out]) if side > 0 else arb(box.upper[row.out])
    by_variable: dict[int, dict[Fraction, float]] = defaultdict(dict)
    for (x, p), a in growth.separated(floor).items():
        if not p:
            slack -= a
        elif below(a):
            by_variable[x][p] = below(a)
    leading = {}
    for x, multiples in by_variable.items():
        degree = max(multiples)
        falling = {p: -arb(a) for p, a in multiples.items() if a < 0}
        if degree in falling:
            raise Rejected(f"the row does not grow with column {x}")
        # Beyond ``turn``, the falling terms together are under half of the leading one.
        shares = {p: 2 * len(falling) * a / multiples[degree] for p, a in falling.items()}
        turn = max((above(a ** _ball(1 / (degree - p))) for p, a in shares.items()), default=0.0)
        slack += sum(a * arb(turn) ** _ball(p) for p, a in falling.items())
        leading[x] = degree, multiples[degree], turn
    room = arb(max(above(slack), 0.0))
    return {
        x: max(turn, above((2 * room / a) ** _ball(1 / degree)))
        for x, (degree, a, turn) in leading.items()
    }
