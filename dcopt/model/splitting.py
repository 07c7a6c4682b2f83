"""Carries a split through sums, multiples and every other linear atom."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import reduce
from operator import add
from typing import TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.wraps import Wrap

from dcopt.model.arrays import Array
from dcopt.model.calls import atom_name, call_of, is_sealed
from dcopt.model.forms import is_linear
from dcopt.model.ranges import Ranges
from dcopt.model.rewriting import with_args
from dcopt.model.rules import derived
from dcopt.model.text import NotDCError, cannot_split, public_name

Part: TypeAlias = cp.Expression | None
Parts = tuple[Part, Part]

_WEIGHTED = ("multiply", "MulExpression", "DivExpression", "kron", "conv", "convolve")
_JUMPS = ("ceil", "floor", "sign", "length")


def total(*terms: Part) -> Part:
    present = [term for term in terms if term is not None]
    return reduce(add, present) if present else None


def signed(expr: cp.Expression, sign: int) -> cp.Expression:
    if sign > 0:
        return expr
    simpler = _without_minus(expr)
    return -expr if simpler is None else simpler


def _without_minus(expr: cp.Expression) -> Part:
    """The negation of an expression, where it can be written by dropping minus signs."""
    name = atom_name(expr)
    if name == "NegExpression":
        return expr.args[0]
    if name == "AddExpression":
        terms = [_without_minus(arg) for arg in expr.args]
        return None if any(term is None for term in terms) else AddExpression(terms)
    if name == "multiply" and isinstance(expr.args[0], cp.Constant) and expr.args[0].is_nonpos():
        return cp.multiply(-expr.args[0].value, expr.args[1])
    return None


def is_curved(expr: cp.Expression, sign: int) -> bool:
    """Whether ``sign * expr`` is convex by cvxpy's rules."""
    return expr.is_convex() if sign > 0 else expr.is_concave()


def curvature(atom: cp.Expression) -> int:
    """1 for a convex atom, -1 for a concave one and 0 for any other, whatever its arguments."""
    return 0 if is_sealed(atom) else 1 if atom.is_atom_convex() else -int(atom.is_atom_concave())


def _half(value: Array, sign: int) -> Array:
    if sp.issparse(value):
        return value.maximum(0) if sign > 0 else value.minimum(0)  # type: ignore[attr-defined]
    return np.maximum(value, 0) if sign > 0 else np.minimum(value, 0)


class Splitter(ABC):
    """Writes a rewritten expression as a sum of two parts; None stands for a part that is zero.

    With ``sign`` 1 the first part is convex and the second concave. With -1 it is the reverse.
    """

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self._known: dict[tuple[int, int], tuple[cp.Expression, Parts]] = {}

    @abstractmethod
    def whole(self, expr: cp.Expression, sign: int) -> Parts | None:
        """The parts of an expression that need not be taken apart; otherwise None."""

    @abstractmethod
    def product(self, expr: cp.Expression, sign: int) -> Parts:
        """The parts of an elementwise product of two expressions that both vary."""

    @abstractmethod
    def smooth(self, expr: cp.Expression, sign: int, bend: float) -> Parts:
        """The parts of an elementwise atom whose second derivative is at most ``bend`` in size."""

    @abstractmethod
    def composition(self, expr: cp.Expression, sign: int) -> Parts:
        """The parts of a convex or concave atom of arguments that cvxpy's rules do not allow."""

    def parts(self, expr: cp.Expression, sign: int = 1) -> Parts:
        key = id(expr), sign
        if key not in self._known:
            self._known[key] = expr, self.whole(expr, sign) or self._take_apart(expr, sign)
        return self._known[key][1]

    def _take_apart(self, expr: cp.Expression, sign: int) -> Parts:
        if is_linear(expr):
            return self._linear(expr, sign)
        if isinstance(expr, cp.multiply):
            return self.product(expr, sign)
        if curvature(expr):
            return self.composition(expr, sign)
        if atom_name(expr) == "tan":
            return self.smooth(expr, sign, self._bend_of_tan(expr))
        bend = call_of(expr).kernel.bend
        if bend is None:
            raise _no_rule(expr)
        return self.smooth(expr, sign, bend)

    def _bend_of_tan(self, expr: cp.Expression) -> float:
        (u,) = expr.args
        reach = self.ranges.rely_on(lambda: float(np.abs(self.ranges.of(u, thorough=True)).max()))
        if reach >= math.pi / 2:
            raise cannot_split(expr, "it has poles at ±π/2. Bound its argument between them.")
        return 2 * math.tan(reach) / math.cos(reach) ** 2

    def _linear(self, expr: cp.Expression, sign: int) -> Parts:
        if isinstance(expr, Wrap):
            return self.parts(expr.args[0], sign)
        if atom_name(expr) in _WEIGHTED:
            return self._weighted(expr, sign)
        signs = [-sign if expr.is_decr(i) else sign for i in range(len(expr.args))]
        first, second = zip(*map(self.parts, expr.args, signs), strict=True)
        return _apply(expr, first), _apply(expr, second)

    def _weighted(self, expr: cp.Expression, sign: int) -> Parts:
        """Positive weights keep each part's curvature, and negative ones swap the parts."""
        fixed = 0 if expr.args[0].is_constant() else 1
        weights, operand = expr.args[fixed], expr.args[1 - fixed]
        if weights.is_nonneg() or weights.is_nonpos():
            halves = {1 if weights.is_nonneg() else -1: weights}
        else:
            halves = {
                1: derived(weights, lambda value: _half(value, 1), nonneg=True),
                -1: derived(weights, lambda value: _half(value, -1), nonpos=True),
            }
        terms = [
            [
                None if part is None else with_args(expr, [half, part][:: -1 if fixed else 1])
                for part in self.parts(operand, sign * direction)
            ]
            for direction, half in halves.items()
        ]
        first, second = zip(*terms, strict=True)
        return total(*first), total(*second)


def _apply(atom: cp.Expression, parts: tuple[Part, ...]) -> Part:
    """The linear atom of one part of each of its arguments."""
    present = [part for part in parts if part is not None]
    if not present:
        return None
    if isinstance(atom, AddExpression) and all(part.shape == atom.shape for part in present):
        return present[0] if len(present) == 1 else AddExpression(present)
    if atom_name(atom) == "Difference":
        return total(parts[0], None if parts[1] is None else -parts[1])
    filled = [
        cp.Constant(np.zeros(arg.shape)) if part is None else part
        for arg, part in zip(atom.args, parts, strict=True)
    ]
    return with_args(atom, filled)


def _no_rule(expr: cp.Expression) -> NotDCError:
    name = atom_name(expr)
    if name in _JUMPS:
        return cannot_split(
            expr,
            f"{name} jumps, and a d.c. function is continuous. "
            "Model it with an integer or Boolean variable.",
        )
    return cannot_split(
        expr,
        f"{public_name(name) or type(expr).__name__} is neither convex nor concave, and no rule "
        "covers it. Write it as dcopt.difference(g, h), or add a rule with dcopt.register_rule.",
    )
