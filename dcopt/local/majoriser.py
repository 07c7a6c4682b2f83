"""The convex subproblem of a DCA step: a part that never changes, and rows that are tangents.

For a sum of convex and concave terms this is DCA's g(x) − h(x₀) − h′(x₀)(x − x₀). Inside a
composition, each argument gets a variable that bounds it, and DCA works on that larger problem. The
majoriser is then tighter than that of any one split of the whole, and needs no Lipschitz constant.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise

from dcopt.model.arrays import Array
from dcopt.model.atoms import ConvexAtom
from dcopt.model.calls import atom_name, call_of
from dcopt.model.kernels import Kernel
from dcopt.model.program import Side, nodes
from dcopt.model.ranges import Ranges
from dcopt.model.splitting import Parts, Splitter, curvature, is_curved, signed
from dcopt.model.text import cannot_split

_LOGIC = ("And", "Or", "Xor", "Not")


@dataclass(frozen=True)
class Row:
    """The tangent of ``sign * expr``, plus the ``terms``, is zero or at most zero."""

    expr: cp.Expression | None
    sign: int
    terms: Sequence[tuple[float, cp.Variable]]
    kind: Literal["equal", "hard", "soft"]
    requirement: int = -1  # what a soft row stands for


@dataclass(frozen=True)
class Lift:
    """A stand-in for ``source`` in tangents, with variables above (1) and below (-1) it."""

    handle: cp.Variable
    source: cp.Expression
    bounds: dict[int, cp.Variable] = field(default_factory=dict)


class Deviation(ConvexAtom):
    """Zero at the point of tangency. Its tangent measures how far the arguments have moved."""

    def __init__(self, kernel: Kernel, *args: cp.Expression) -> None:
        self.kernel = kernel
        super().__init__(*args)

    def shape_from_args(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(arg.shape for arg in self.args))


def _balanced(sign: int) -> Kernel:
    """a Δu ± Δv / a, where a weighs the factors' present sizes against each other."""

    def slope(a: Array) -> Array:
        widths = np.maximum(a[:, 2:], 1e-6)
        sizes = np.clip(np.abs(a[:, :2]), np.minimum(widths, 1.0), widths)
        slopes = np.zeros(a.shape)
        slopes[:, 0] = np.sqrt(sizes[:, 1] / sizes[:, 0])
        slopes[:, 1] = sign / slopes[:, 0]
        return slopes

    return Kernel(lambda a: np.zeros(len(a)), slope)


_BALANCED = {1: _balanced(1), -1: _balanced(-1)}
_CHANGE = Kernel(lambda a: np.zeros(len(a)), np.ones_like)


class Majoriser(Splitter):
    """The first part of each expression goes to cvxpy, and the second is linearised."""

    def __init__(
        self,
        ranges: Ranges,
        objective: cp.Expression,
        convex: Sequence[cp.Constraint],
        sides: Sequence[Side],
    ) -> None:
        super().__init__(ranges)
        self.constraints = list(convex)
        self.rows: list[Row] = []
        self.lifts: dict[int, Lift] = {}
        self.kept, self.linearised = self.parts(objective)
        for side in sides:
            self._require(side.expr, side.sign, None, side.requirement)

    def whole(self, expr: cp.Expression, sign: int) -> Parts | None:
        if is_curved(expr, -sign) and not _contains(expr, _LOGIC):
            return None, expr
        if is_curved(expr, sign) and not _contains(expr, ("Opaque",)):
            return expr, None
        return None

    def product(self, expr: cp.Expression, sign: int) -> Parts:
        # ±uv is its tangent plus ±Δu Δv, which is at most (a Δu ± Δv / a)² / 4.
        factors = [self._lifted(arg, 1, -1) for arg in expr.args]
        widths = [np.subtract(*self.ranges.of(arg)[::-1]) for arg in expr.args]
        change = self._measure(Deviation(_BALANCED[sign], *factors, *widths), expr.args)
        return sign / 4 * cp.square(change), expr.copy(factors)

    def smooth(self, expr: cp.Expression, sign: int, bend: float) -> Parts:
        argument = self._lifted(expr.args[0], 1, -1)
        change = self._measure(Deviation(_CHANGE, argument), expr.args)
        return sign * bend / 2 * cp.square(change), expr.copy([argument])

    def composition(self, expr: cp.Expression, sign: int) -> Parts:
        if curvature(expr) != sign:
            args = [
                self._lifted(arg, *(sign * way for way in _ways(expr, i)))
                for i, arg in enumerate(expr.args)
            ]
            return None, expr.copy(args)
        if atom_name(expr) == "Opaque":
            raise cannot_split(
                expr,
                "a Python function can only be linearised, and here it would have to be minimised. "
                "Subtract it, or write it with cvxpy's atoms.",
            )
        args, loose = list(expr.args), []
        for i, arg in enumerate(expr.args):
            if arg.is_affine():
                continue
            if _by_magnitude(expr, i):
                args[i] = self._magnitude(arg)
            elif len(ways := _ways(expr, i)) == 1:
                bound = self._bound(arg, sign * ways[0])
                args[i] = nonneg_wrap(bound) if arg.is_nonneg() and sign == ways[0] else bound
            else:
                loose.append(i)
        return (self._without_monotony(expr, sign, args, loose) if loose else expr.copy(args)), None

    def _without_monotony(
        self, expr: cp.Expression, sign: int, args: list[cp.Expression], loose: list[int]
    ) -> cp.Expression:
        i = loose[0]
        arg = args[i]

        def at(value: cp.Expression) -> cp.Expression:
            return expr.copy([*args[:i], value, *args[i + 1 :]])

        if len(loose) == 1 and arg.shape == expr.shape and isinstance(expr, Elementwise):
            # A convex function of one number is the greater of its rising and its falling branch.
            branches = at(self._bound(arg, 1)), at(self._bound(arg, -1))
            return cp.maximum(*branches) if sign > 0 else cp.minimum(*branches)
        lipschitz = call_of(expr).kernel.lipschitz
        if len(loose) > 1 or lipschitz is None:
            raise cannot_split(
                expr,
                "the atom is not monotone in an argument that is not affine. "
                "Give that argument a variable of its own, and an equation.",
            )
        # F(u) is the least of F(t) + L ‖u − t‖₁ over t.
        near = cp.Variable(arg.shape)
        gap = cp.maximum(self._bound(arg, 1) - near, near - self._bound(arg, -1))
        return at(near) + sign * lipschitz * cp.sum(gap)

    def _require(
        self,
        expr: cp.Expression,
        sign: int,
        limit: tuple[float, cp.Variable] | None,
        soft: int = -1,
    ) -> None:
        """Require that the majoriser of ``sign * expr``, plus the term ``limit``, be at most 0."""
        kept, linearised = self.parts(expr, sign)
        terms = [] if limit is None else [limit]
        if kept is not None:
            height = cp.Variable(expr.shape)
            self.constraints.append(signed(kept, sign) <= height)
            terms.append((1.0, height))
        self.rows.append(Row(linearised, sign, terms, "hard" if soft < 0 else "soft", soft))

    def _lift(self, expr: cp.Expression) -> Lift:
        if id(expr) not in self.lifts:
            self.lifts[id(expr)] = Lift(cp.Variable(expr.shape), expr)
        return self.lifts[id(expr)]

    def _bound(self, expr: cp.Expression, way: int) -> cp.Variable:
        """A variable that stays above (1) or below (-1) the expression."""
        bounds = self._lift(expr).bounds
        if way not in bounds:
            bounds[way] = cp.Variable(expr.shape)
            self._require(expr, way, (-way, bounds[way]))
        return bounds[way]

    def _lifted(self, expr: cp.Expression, *ways: int) -> cp.Expression:
        if _is_affine(expr):
            return expr
        for way in ways:
            self._bound(expr, way)
        return self._lift(expr).handle

    def _magnitude(self, expr: cp.Expression) -> cp.Variable:
        size = cp.Variable(expr.shape)
        for way in (1,) if expr.is_nonneg() else (-1,) if expr.is_nonpos() else (1, -1):
            self._require(expr, way, (-1.0, size))
        return size

    def _measure(self, deviation: Deviation, args: Sequence[cp.Expression]) -> cp.Variable:
        """A variable at least as large in size as the tangent of ``deviation``."""
        size = cp.Variable(deviation.shape)
        if all(map(_is_affine, args)):
            self.rows.append(Row(deviation, 1, [(-1.0, size)], "equal"))
        else:
            self.rows += [Row(deviation, way, [(-1.0, size)], "hard") for way in (1, -1)]
        return size


def _contains(expr: cp.Expression, names: Sequence[str]) -> bool:
    return any(atom_name(node) in names for node in nodes([expr]))


def _is_affine(expr: cp.Expression) -> bool:
    # cvxpy calls logic affine, since it writes it with linear constraints. It has no tangent.
    return expr.is_affine() and not _contains(expr, _LOGIC)


def _ways(atom: cp.Expression, i: int) -> tuple[int, ...]:
    """The signs that the atom's slope in its argument ``i`` may have."""
    return (1,) if atom.is_incr(i) else (-1,) if atom.is_decr(i) else (1, -1)


def _by_magnitude(atom: cp.Expression, i: int) -> bool:
    if atom_name(atom) == "quad_over_lin":
        return i == 0
    return call_of(atom).kernel.trend == "magnitude"
