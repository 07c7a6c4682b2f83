"""Ranges of subexpressions, from the variables' attributes and the constraints."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from dcopt.model.arrays import Array, Interval, add_up, flat
from dcopt.model.calls import atom_name
from dcopt.model.forms import Form, stack
from dcopt.model.graph import Graph
from dcopt.model.space import Space
from dcopt.model.text import shorten, write

Answer = TypeVar("Answer")
# Each entry costs two convex solves, so longer expressions get interval arithmetic only.
_MOST_OPTIMISED = 200


def residual(constraint: cp.Constraint) -> tuple[cp.Expression, bool] | None:
    """Read a constraint as ``expr <= 0``, or ``expr == 0`` if the flag is set; None for a cone."""
    if isinstance(constraint, Inequality | NonPos | Equality | Zero):
        return constraint.expr, isinstance(constraint, Equality | Zero)
    return (-constraint.expr, False) if isinstance(constraint, NonNeg) else None


def is_misread(expr: cp.Expression) -> bool:
    """Whether this is an integer power to which cvxpy's solvers would add ``argument >= 0``."""
    if atom_name(expr) != "Power" or not isinstance(expr.p, cp.Constant):
        return False
    p = float(expr.p.value)
    return p > 2 and p.is_integer() and int(p).bit_count() > 1


def _is_plain(expr: Any) -> bool:
    """Whether cvxpy's solvers can take the expression, and read it as ``.value`` does."""
    return not (is_misread(expr) or atom_name(expr) == "Opaque") and all(map(_is_plain, expr.args))


def _has_values(part: Any) -> bool:
    try:
        return all(parameter.value is not None for parameter in part.parameters())
    except ValueError:  # from a constant that a rule derived from a Parameter without a value
        return False


def _same(a: cp.Expression, b: cp.Expression) -> bool:
    """Whether the two are written alike."""
    if a is b or type(a) is not type(b) or a.shape != b.shape or len(a.args) != len(b.args):
        return a is b
    if isinstance(a, cp.Constant):
        return np.array_equal(flat(a.value), flat(b.value))
    data = repr(a.get_data())
    complete = bool(a.args) and "..." not in data
    return complete and data == repr(b.get_data()) and all(map(_same, a.args, b.args))


class Ranges:
    """What is known of the values that expressions take at feasible points.

    Ranges are computed in floating point. They steer the choice of a split; no proof rests on them.
    """

    def __init__(self, space: Space, constraints: Sequence[cp.Constraint] = ()) -> None:
        self.space, self.constraints = space, constraints
        self._answers: list[tuple[Callable[[], Any], Any]] = []
        self._reset()

    def _reset(self) -> None:
        self.graph = Graph(self.space.variables)
        self._optimised: dict[int, tuple[cp.Expression, Interval]] = {}
        for name in ("box", "stated_box", "_rows"):
            self.__dict__.pop(name, None)

    def rely_on(self, question: Callable[[], Answer]) -> Answer:
        """Answer a question on which a split depends, and note it for :meth:`refresh`."""
        answer = question()
        self._answers.append((question, answer))
        return answer

    def refresh(self) -> bool:
        """Read the Parameters again. Return whether all that was relied on still holds."""
        self._reset()
        return all(np.array_equal(question(), answer) for question, answer in self._answers)

    @cached_property
    def _rows(self) -> Form:
        """The scalar constraints, each as a row that is at most zero."""
        forms = []
        for expr, equal in filter(None, map(residual, self.constraints)):
            form = self.graph.form(expr)
            forms += [form, form.scaled(-1.0)] if equal else [form]
        return stack(forms).merged()

    @cached_property
    def stated_box(self) -> Interval:
        """The bounds that the user wrote: attributes, and constraints on single entries."""
        lower, upper = self.space.box()
        rows = self._rows
        alone = (np.bincount(rows.rows, minlength=rows.size)[rows.rows] == 1) & (
            rows.cols < self.space.size
        )
        cols, vals = rows.cols[alone], rows.vals[alone]
        limits = -rows.offset[rows.rows[alone]] / vals + 0.0
        np.minimum.at(upper, cols[vals > 0], limits[vals > 0])
        np.maximum.at(lower, cols[vals < 0], limits[vals < 0])
        return self._rounded(lower, upper)

    def _rounded(self, lower: Array, upper: Array) -> Interval:
        integer = self.space.integer
        return (
            np.where(integer, np.ceil(lower - 1e-9), lower),
            np.where(integer, np.floor(upper + 1e-9), upper),
        )

    @cached_property
    def box(self) -> Interval:
        """The stated bounds, tightened by propagation through the other constraints."""
        lower, upper = self.stated_box
        rows, size = self._rows, self.space.size
        varying = rows.cols < size
        cols, vals, owner = rows.cols[varying], rows.vals[varying], rows.rows[varying]
        nonlinear = Form(rows.rows[~varying], rows.cols[~varying], rows.vals[~varying], rows.offset)
        for _ in range(5):
            if np.isfinite(lower).all() and np.isfinite(upper).all() and _:
                break
            with np.errstate(invalid="ignore"):
                least = vals * np.where(vals > 0, lower[cols], upper[cols])
                endless = np.isinf(least)
                least[endless] = 0.0
                total = add_up(owner, least, rows.size)
                total = total + self.graph.interval(nonlinear, lower, upper)[0]
                limits = (least - total[owner]) / vals
                usable = add_up(owner, endless, rows.size)[owner] == endless
            usable &= np.isfinite(limits)
            low, high = lower.copy(), upper.copy()
            np.minimum.at(high, cols[usable & (vals > 0)], limits[usable & (vals > 0)])
            np.maximum.at(low, cols[usable & (vals < 0)], limits[usable & (vals < 0)])
            if (low > high).any() or ((low == lower) & (high == upper)).all():
                break
            lower, upper = self._rounded(low, high)
        return lower, upper

    def of(self, expr: cp.Expression, thorough: bool = False) -> Interval:
        """The least and greatest value of each entry, as arrays of the expression's shape.

        Interval arithmetic gives them. ``thorough`` also optimises over the convex constraints,
        and looks for a constraint on this very expression.
        """
        box = self.box
        if thorough and not all(np.isfinite(end).all() for end in box):
            box = self._optimised_box(expr.variables())
        lower, upper = self.graph.interval(self.graph.form(expr), *box)
        if thorough:
            low, high = self._optimise(expr)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        lower, upper = lower.reshape(expr.shape, order="F"), upper.reshape(expr.shape, order="F")
        for constraint in self.constraints if thorough else ():
            if isinstance(constraint, Inequality | Equality):
                left, right = constraint.args
                for small, large in ((left, right), (right, left))[
                    : 1 + isinstance(constraint, Equality)
                ]:
                    if _same(small, expr) and large.shape in ((), expr.shape):
                        upper = np.minimum(upper, self.of(large)[1])
                    if _same(large, expr) and small.shape in ((), expr.shape):
                        lower = np.maximum(lower, self.of(small)[0])
        return lower, upper

    def holds(self, expr: cp.Expression, test: Callable[[Array, Array], Any]) -> bool:
        """Whether ``test(lower, upper)`` holds for every entry, by the cheapest means that can."""
        return self.rely_on(
            lambda: any(np.all(test(*self.of(expr, thorough))) for thorough in (False, True))
        )

    def is_nonneg(self, expr: cp.Expression) -> bool:
        """Whether signs or interval arithmetic show that no entry is negative."""
        if expr.is_nonneg() or not self.are_known(expr):
            return expr.is_nonneg()
        return self.rely_on(lambda: bool((self.of(expr)[0] >= 0).all()))

    def are_known(self, expr: cp.Expression) -> bool:
        """Whether every Parameter that a range of ``expr`` would read has a value."""
        return self._complete and _has_values(expr)

    @cached_property
    def _complete(self) -> bool:
        return all(map(_has_values, (*self.constraints, *self.space.variables)))

    def unbounded(self, expr: cp.Expression) -> str:
        """A sentence that names a variable of ``expr`` without a finite range, if it has one."""
        for variable in expr.variables():
            lower, upper = self.of(variable, thorough=True)
            if np.isinf(lower).any() or np.isinf(upper).any():
                name = shorten(write(variable))
                example = f"{name} <= 10" if np.isinf(upper).any() else f"{name} >= -10"
                return f"{name} has no finite range. Add bounds such as `{example}`."
        return ""

    def _optimised_box(self, variables: Sequence[cp.Variable]) -> Interval:
        lower, upper = (end.copy() for end in self.box)
        for variable in variables:
            cols = self.graph.form(variable).cols
            if cols.max() < len(lower) and np.isinf(upper[cols] - lower[cols]).any():
                low, high = self._optimise(variable)
                lower[cols], upper[cols] = (
                    np.maximum(lower[cols], low),
                    np.minimum(upper[cols], high),
                )
        return lower, upper

    def _optimise(self, expr: cp.Expression) -> Interval:
        """Minimise a convex expression, and maximise a concave one, over the convex constraints."""
        if id(expr) in self._optimised:
            return self._optimised[id(expr)][1]
        ends = np.full(expr.size, -np.inf), np.full(expr.size, np.inf)
        self._optimised[id(expr)] = expr, ends
        convex = [c for c in self.constraints if c.is_dcp() and _is_plain(c)]
        if expr.size > _MOST_OPTIMISED or not _is_plain(expr) or (expr.is_affine() and not convex):
            return ends
        # Plain copies of the variables relax integrality, and spare the user's values.
        copies = {id(v): _relaxed(v) for v in self.space.variables}
        convex = [c.tree_copy(id_objects=copies) for c in convex]
        entries = cp.vec(expr.tree_copy(id_objects=copies), order="F")
        pick = cp.Parameter(expr.size, nonneg=True)
        for sign, end in zip((1.0, -1.0), ends, strict=True):
            if not (sign * entries).is_convex():
                continue
            problem = cp.Problem(cp.Minimize(pick @ (sign * entries)), convex)
            for i, unit in enumerate(np.eye(expr.size)):
                pick.value = unit
                try:
                    with warnings.catch_warnings(action="ignore"):
                        problem.solve(solver=cp.CLARABEL)
                except cp.SolverError:
                    continue
                if problem.status == cp.OPTIMAL:
                    least = flat(problem.value)[0]
                    end[i] = sign * (least - 1e-7 * (1 + abs(least)))
        return ends


def _relaxed(variable: cp.Variable) -> cp.Variable:
    attributes = variable.attributes | {"boolean": False, "integer": False}
    if variable.attributes["boolean"] is True:
        attributes |= {"nonneg": True, "bounds": [0, 1]}
    return cp.Variable(variable.shape, **attributes)
