"""Puts a convex problem in the form that cvxpy compiles once for all values of its Parameters."""

from __future__ import annotations

from collections.abc import Sequence

import cvxpy as cp

from dcopt.model.calls import is_sealed
from dcopt.model.forms import is_linear
from dcopt.model.rewriting import with_args


def parametrised(
    objective: cp.Expression | None, constraints: Sequence[cp.Constraint]
) -> tuple[cp.Expression | None, list[cp.Constraint]]:
    """An equal problem in which no Parameter multiplies an expression that has one itself.

    Such an expression gets a variable of its own. By cvxpy's rules of composition, a bound on the
    right side serves as well as an equation.
    """
    added: list[cp.Constraint] = []
    done: dict[int, cp.Expression] = {}

    def separate(expr: cp.Expression) -> cp.Expression:
        if is_sealed(expr) or expr.is_constant() or not expr.parameters():
            return expr
        if id(expr) not in done:
            args = [separate(arg) for arg in expr.args]
            weighted = isinstance(expr, _PRODUCTS) and is_linear(expr)
            if weighted and all(arg.parameters() for arg in args):
                i = 1 if args[0].is_constant() else 0
                args[i] = stand_in(args[i])
            done[id(expr)] = with_args(expr, args)
        return done[id(expr)]

    def stand_in(expr: cp.Expression) -> cp.Variable:
        variable = cp.Variable(expr.shape, nonneg=expr.is_nonneg(), nonpos=expr.is_nonpos())
        if expr.is_affine():
            added.append(expr == variable)
        else:
            added.append(expr <= variable if expr.is_convex() else expr >= variable)
        return variable

    objective = None if objective is None else separate(objective)
    separated = [with_args(c, [separate(arg) for arg in c.args]) for c in constraints]
    return objective, [*separated, *added]


_PRODUCTS = (cp.atoms.affine.binary_operators.MulExpression, cp.kron, cp.convolve)
