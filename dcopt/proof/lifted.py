"""A problem in lifted form: exact linear rows, and one column for each nonlinear subexpression.

Every feasible point of the user's problem extends to a point that satisfies all the relations,
with the objective, negated for a maximisation, in the column ``OBJECTIVE``.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from dcopt.proof.arithmetic import EPSILON, INF, Rejected, above, below, exact
from dcopt.proof.curves import Curve, Kink, Power, Root, Square
from dcopt.proof.relations import (
    OBJECTIVE,
    ONE,
    Applied,
    Box,
    Form,
    Mark,
    Maximum,
    Product,
    Quotient,
    Rank,
    Relation,
    Remainder,
    Row,
    Term,
)
from dcopt.proof.shapes import Shape

Array = NDArray[np.float64]
Factors = tuple[Array, Array]  # weights, and one vector a row: Q ≈ Σ weight · vector vector'
Weights = Sequence[Sequence[Any]]  # a matrix of floats or rationals
Factoriser = Callable[[Array], Factors | None]

DOMAIN = "the domain of a function"
UNIT = fmpq(1)
SQUARE, ROOT, ABS, POSITIVE_PART = Square(), Root(), Kink(-1), Kink(0)


def combine(parts: Iterable[tuple[Any, Form]]) -> Form:
    """Σ weight · form, for whole or rational weights."""
    result: Form = {}
    for weight, form in parts:
        for column, a in form.items():
            result[column] = result[column] + weight * a if column in result else weight * a
    return {column: a for column, a in result.items() if a}


def total(forms: Iterable[Form]) -> Form:
    return combine((1, form) for form in forms)


def minus(a: Form, b: Form) -> Form:
    return combine([(1, a), (-1, b)])


def scaled(weight: Any, form: Form) -> Form:
    return {column: weight * a for column, a in form.items()} if weight else {}


def constant(value: float) -> Form:
    return {ONE: exact(value)} if value else {}


def is_constant(form: Form) -> bool:
    return len(form) == (ONE in form)


def quadratic_key(columns: Sequence[int], weights: Weights) -> Hashable:
    entries = (w if isinstance(w, float) else (w.p, w.q) for row in weights for w in row)
    return "quadratic", tuple(columns), tuple(entries)


class Lifted:
    """Columns and relations. Each method that builds a function returns it as a linear form."""

    def __init__(self, factorise: Factoriser) -> None:
        self.lower, self.upper = [1.0, -INF], [1.0, INF]
        self.integers: set[int] = set()
        self.relations: list[Relation] = []  # each column is defined before it is used
        self.definition: dict[int, int] = {}  # column -> its relation
        self.constraints: list[tuple[Form, bool, str]] = []  # form, is an equation, name
        self.shapes: list[Shape] = []
        self.ceilings: dict[
            int, Form
        ] = {}  # column -> an equal form that is easier to keep it under
        self.monomials: dict[tuple[int, int], int] = {}  # (x, y) with x <= y -> column of x·y
        self.variables: list[tuple[Any, NDArray[np.int64]]] = []  # columns; -1 for a fixed zero
        self.sense = 1  # -1 for a maximisation
        self.trusted: set[str] = set()  # the atoms whose rules are not checked exactly
        self.factors: list[Factors | None] = []
        self._factorise = factorise
        self._known: dict[Hashable, Any] = {}

    def root(self) -> Box:
        """The ranges that are stated outright. Raise Empty where they contradict each other."""
        size = len(self.lower)
        box = Box([-INF] * size, [INF] * size, frozenset(self.integers), [])
        for column in range(size):
            box.restrict(column, self.lower[column], self.upper[column])
        return box

    def new_column(self) -> int:
        self.lower.append(-INF)
        self.upper.append(INF)
        return len(self.lower) - 1

    def limit(self, column: int, low: float, high: float) -> None:
        self.lower[column] = max(self.lower[column], low)
        self.upper[column] = min(self.upper[column], high)

    def require(self, form: Form, equation: bool, name: str) -> None:
        """Add the constraint form ≥ 0, or form = 0."""
        if equation or not self._nonnegative(form):
            self.constraints.append((form, equation, name))
        self.imply(form, equation)

    def _nonnegative(self, form: Form) -> bool:
        """Whether ``form`` adds up values that no function can make negative."""
        for column, a in form.items():
            if column == ONE or column not in self.definition:
                known = column == ONE
            elif isinstance(relation := self.relations[self.definition[column]], Applied):
                known = relation.curve.values[0] >= 0
            else:
                known = isinstance(relation, Row) and self._nonnegative(self.expanded(column))
            if a < 0 or not known:
                return False
        return True

    def imply(self, form: Form, equation: bool = False) -> None:
        """Add a row that every feasible point satisfies."""
        if len(form) - (ONE in form) == 1:
            column = max(form)
            end = -form.get(ONE, 0) / form[column]
            rising = form[column] > 0
            low, high = below(arb(end)), above(arb(end))
            self.limit(
                column, low if rising or equation else -INF, INF if rising > equation else high
            )
        elif form:
            self.relations.append(Row(form, equation))

    def define(self, column: int, form: Form) -> int:
        self.definition[column] = len(self.relations)
        self.relations.append(Row({column: -UNIT, **form}, True, column))
        if self._nonnegative(form):
            # Outward rounding would lose this sign, on which monotonicity often depends.
            self.limit(column, 0.0, INF)
        return column

    def minimise(self, form: Form) -> None:
        self.define(OBJECTIVE, form)

    def column(self, form: Form) -> int:
        """A column that equals ``form``."""
        if len(form) == 1 and ONE not in form and form[max(form)] == 1:
            return max(form)
        # Rationals are slow to hash, so the key is only a filter.
        same = self._known.setdefault(frozenset((j, float(a)) for j, a in form.items()), [])
        for other, column in same:
            if other == form:
                return column
        same.append((form, self.define(self.new_column(), form)))
        return same[-1][1]

    def _direction(self, form: Form) -> tuple[fmpq, int]:
        """Write ``form`` as a multiple of a column, the same one for its negative."""
        weight = form[max(form)]
        if len(form) - (ONE in form) > 1 or ONE in form:
            weight = UNIT if weight > 0 else -UNIT
        return weight, self.column(scaled(1 / weight, form))

    def term(self, key: Hashable, build: Callable[[int], Term]) -> int:
        """The column of a term, which is built unless an equal one exists."""
        if key not in self._known:
            out = self._known[key] = self.new_column()
            self.definition[out] = len(self.relations)
            self.relations.append(build(out))
        return self._known[key]

    def apply(self, curve: Curve, form: Form) -> Form:
        x = self.column(form)
        if curve.domain != (-INF, INF) and (curve, x) not in self._known:
            for sign, end in zip((1, -1), curve.domain, strict=True):
                if abs(end) < INF:
                    edge = scaled(sign, minus({x: UNIT}, constant(end)))
                    self.require(edge, False, DOMAIN)
        return {self.term((curve, x), lambda out: Applied(out, x, curve)): UNIT}

    def monomial(self, x: int, y: int) -> int:
        x, y = min(x, y), max(x, y)
        if x == ONE:
            return y
        if (x, y) not in self.monomials:
            self.monomials[x, y] = self.term(
                ("product", x, y),
                lambda out: Applied(out, x, SQUARE) if x == y else Product(out, (x, y)),
            )
        return self.monomials[x, y]

    def multiply(self, a: Form, b: Form) -> Form:
        if is_constant(a):
            return scaled(a.get(ONE, 0), b)
        if is_constant(b):
            return scaled(b.get(ONE, 0), a)
        (s, x), (t, y) = self._direction(a), self._direction(b)
        return {self.monomial(x, y): s * t}

    def divide(self, a: Form, b: Form) -> Form:
        if not b:
            raise ValueError("the problem divides by zero. Correct its data.")
        if is_constant(b):
            return scaled(1 / b[ONE], a)
        x, y = self.column(a), self.column(b)
        return {self.term(("quotient", x, y), lambda out: Quotient(out, (x, y))): UNIT}

    def power(self, form: Form, p: fmpq) -> Form:
        if p == 0 or p == 1:
            return form if p else {ONE: UNIT}
        if p == 2:
            return self.multiply(form, form)
        if p == fmpq(1, 2):
            return self.apply(ROOT, form)
        if p > 0 and p.q == 1 and p <= 64 and not is_constant(form):
            weight, x = self._direction(form)
            return scaled(weight ** int(p), self.apply(Power(p), {x: UNIT}))
        return self.apply(Power(p), form)

    def absolute(self, form: Form) -> Form:
        if is_constant(form):
            return {j: abs(a) for j, a in form.items()}
        weight, x = self._direction(form)
        return scaled(abs(weight), self.apply(ABS, {x: UNIT}))

    def maximum(self, forms: Sequence[Form]) -> Form:
        floors = [form.get(ONE, fmpq(0)) for form in forms if is_constant(form)]
        floor = [scaled(max(floors), {ONE: UNIT})] if floors else []
        varying = [form for form in forms if not is_constant(form)]
        if len(varying) + len(floor) == 1:
            return (varying + floor)[0]
        if len(varying) == 1:
            return total([floor[0], self.apply(POSITIVE_PART, minus(varying[0], floor[0]))])
        args = tuple(sorted({self.column(form) for form in varying + floor}))
        out = self.term(("maximum", args), lambda out: Maximum(out, args))
        term = self.relations[self.definition[out]]
        if isinstance(term, Maximum) and not term.slacks:
            term.slacks = tuple(self.column({out: UNIT, j: -UNIT}) for j in args)
            term.columns += term.slacks
            for slack in term.slacks:
                self.limit(slack, 0.0, INF)
        return {out: UNIT}

    def largest(self, forms: Sequence[Form], k: int) -> Form:
        """The sum of the k largest: k·t + Σ max(x − t, 0), with t the k-th largest."""
        args = tuple(self.column(form) for form in forms)
        key = ("largest", args, k)
        if key not in self._known:
            t = {self.term(object(), lambda out: Rank(out, args, k)): UNIT}
            excess = [self.apply(POSITIVE_PART, minus({j: UNIT}, t)) for j in args]
            marks = [self.term(object(), lambda out: Mark(out, ())) for _ in args]
            self.integers.update(marks)
            self.imply(total([constant(-k), *({mark: UNIT} for mark in marks)]), True)
            marked = total({self.monomial(*pair): UNIT} for pair in zip(marks, args, strict=True))
            out = self._known[key] = self.define(self.new_column(), total([scaled(k, t), *excess]))
            self.imply(minus(marked, {out: UNIT}))
            self.ceilings[out] = marked
        return {self._known[key]: UNIT}

    def shaped(self, kind: str, form: Form, args: Sequence[Form], bend: int, data: Any) -> Form:
        """Record that ``form`` is the convex or concave function ``kind`` of ``args``."""
        columns = tuple(self.column(arg) for arg in args)
        key = (kind, columns, str(data))
        if key not in self._known:
            out = self._known[key] = self.define(self.new_column(), form)
            self.shapes.append(Shape(kind, out, columns, bend, data))
        return {self._known[key]: UNIT}

    def quadratic(self, columns: Sequence[int], weights: Weights) -> Form | None:
        """x'Qx as a sum of squares and a remainder, or None if it is to stay in monomials.

        Any factors give a true statement, because the remainder is bounded here.
        """
        key = quadratic_key(columns, weights)
        if key not in self._known:
            matrix = np.array([[float(weight) for weight in row] for row in weights])
            symmetric = (matrix + matrix.T) / 2
            factors = self._factorise(symmetric)
            self.factors.append(factors)
            self._known[key] = factors and self._factored(columns, matrix, *factors)
        return self._known[key]

    def _factored(self, columns: Sequence[int], q: Array, weights: Array, vectors: Array) -> Form:
        if weights.ndim != 1 or vectors.shape != (len(weights), len(columns)):
            raise Rejected("the factors of a quadratic form have the wrong shape")
        # Sums in a fixed order, not by BLAS, so that the bound is the same on every machine.
        left, size = (q + q.T) / 2, np.abs(q) + np.abs(q.T)
        for weight, vector in zip(weights, vectors, strict=True):
            part = weight * np.outer(vector, vector)
            left, size = left - part, size + np.abs(part)
        error = np.abs(left) + (len(weights) + 8) * EPSILON * size
        bound = 1.001 * float(error.cumsum(axis=1).max()) + 1e-100
        if not (bound < INF and np.abs(weights).max(initial=0) < 1e100):
            raise Rejected("the factors of a quadratic form are not finite")
        squares = []
        for weight, vector in zip(weights.tolist(), vectors.tolist(), strict=True):
            entries = zip(columns, vector, strict=True)
            form = combine((exact(v), {j: UNIT}) for j, v in entries if v)
            squares.append((exact(weight), self.multiply(form, form)))
        out = self.term(object(), lambda out: Remainder(out, columns, bound))
        return combine([*squares, (1, {out: UNIT})])

    def expanded(self, column: int) -> Form:
        """The linear form that defines a column, or else the column itself."""
        row = self.relations[self.definition[column]] if column in self.definition else None
        if not isinstance(row, Row):
            return {column: UNIT}
        return {j: a for j, a in row.form.items() if j != column}

    def power_of(self, column: int) -> tuple[int, int]:
        """A column x and a whole p such that ``column`` is x^p."""
        term = self.relations[self.definition[column]] if column in self.definition else None
        if isinstance(term, Applied) and term.curve.whole:
            return term.x, term.curve.whole
        return column, 1

    def linearise(self, a: Form, b: Form) -> Form:
        """The product of two forms, in the columns of its monomials, which must exist."""
        products: dict[tuple[int, int], fmpq] = {}
        for x, s in a.items():
            for y, t in b.items():
                pair = (x, y) if x <= y else (y, x)
                products[pair] = products[pair] + s * t if pair in products else s * t
        result: Form = {}
        for pair, weight in products.items():
            if weight:
                column = pair[1] if pair[0] == ONE else self.monomials.get(pair)
                if column is None:
                    raise Rejected(f"no column is the product of columns {pair[0]} and {pair[1]}")
                result[column] = result.get(column, 0) + weight
        return result
