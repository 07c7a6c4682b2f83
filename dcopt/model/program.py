"""A cvxpy problem sorted into an objective to minimise, convex constraints and the others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, FiniteSet, PowCone3D, PowConeND

from dcopt.model.calls import atom_name, is_sealed
from dcopt.model.complexes import realise
from dcopt.model.ranges import Ranges, residual
from dcopt.model.rewriting import Rewriter, with_args
from dcopt.model.splitting import is_curved, signed
from dcopt.model.text import NotDCError, shorten


@dataclass(frozen=True)
class Requirement:
    """``expr <= 0``, or ``expr == 0``, entry by entry and as the user wrote it."""

    expr: cp.Expression
    equal: bool = False
    domain: bool = False  # implied by an atom, which has no value where it fails


@dataclass(frozen=True)
class Side:
    """``sign * expr <= 0`` for a rewritten ``expr`` that is not convex in that direction."""

    expr: cp.Expression
    sign: int
    requirement: int


def nodes(roots: Sequence[cp.Expression]) -> Iterator[cp.Expression]:
    """Every atom under the roots that has a variable in it, once each."""
    seen, waiting = set(), list(roots)
    while waiting:
        node = waiting.pop()
        if id(node) not in seen and not is_sealed(node) and not node.is_constant():
            seen.add(id(node))
            waiting.extend(node.args)
            yield node


def has_opaque(expr: cp.Expression) -> bool:
    return any(atom_name(node) == "Opaque" for node in nodes([expr]))


def scalar_form(constraint: cp.Constraint) -> list[tuple[cp.Expression, bool]] | None:
    """A constraint as expressions that are at most zero, or zero where the flag is set."""
    if (plain := residual(constraint)) is not None:
        return [plain]
    args = constraint.args
    if isinstance(constraint, SOC):
        axis = constraint.axis if args[1].ndim > 1 else None
        rows = [cp.norm(args[1], 2, axis=axis) - args[0]]
    elif isinstance(constraint, PSD):
        rows = [cp.lambda_max(-(args[0] + cp.swapaxes(args[0], -1, -2)) / 2)]
    elif isinstance(constraint, ExpCone):
        rows = [args[0] + cp.rel_entr(args[1], args[2]), -args[1], -args[2]]
    elif isinstance(constraint, PowCone3D):
        x, y, z, alpha = (cp.vec(e, order="F") for e in (*args, constraint.alpha))
        mean = cp.exp(cp.multiply(alpha, cp.log(x)) + cp.multiply(1 - alpha, cp.log(y)))
        rows = [cp.abs(z) - mean, -x, -y]
    elif isinstance(constraint, PowConeND):
        logs = cp.multiply(constraint.alpha, cp.log(args[0]))
        mean = cp.exp(cp.sum(logs, axis=constraint.axis if logs.ndim > 1 else None))
        rows = [cp.abs(args[1]) - mean, -args[0]]
    elif isinstance(constraint, FiniteSet):
        column = cp.reshape(args[0], (args[0].size, 1), order="F")
        choices = cp.reshape(args[1], (1, args[1].size), order="F")
        rows = [cp.min(cp.abs(column - choices), axis=1)]
    else:
        return None
    return [(row, False) for row in rows]


class Program:
    """The problem after rewriting. It keeps no reference to the ``cp.Problem`` itself.

    Attributes:
        sense: 1 to minimise, -1 to maximise.
        original: what is minimised, as the user wrote it.
        objective: the same, rewritten.
        convex: the constraints that cvxpy takes as they are, and the atoms' convex domains.
        sides: the other constraints and domains.
        requirements: all of the constraints, attributes and domains, to measure violations by.
        unmeasured: cones that only cvxpy can measure.
    """

    def __init__(self, problem: cp.Problem) -> None:
        self.parameters = problem.parameters()
        problem, self.space = realise(problem)
        self.ranges = Ranges(self.space, problem.constraints)
        self.rewrite = Rewriter(self.ranges)
        self.sense = -1 if isinstance(problem.objective, cp.Maximize) else 1
        self.original = signed(problem.objective.expr, self.sense)
        self.objective = self.rewrite(self.original)
        self.convex: list[cp.Constraint] = []
        self.sides: list[Side] = []
        self.requirements: list[Requirement] = []
        self.unmeasured: list[cp.Constraint] = []
        self._roots = [self.objective]
        for constraint in problem.constraints:
            self._add(constraint)
        for node in nodes(self._roots):
            for constraint in node._domain():
                if not self._is_implied(constraint):
                    self._add(constraint, domain=True)
        for variable in self.space.variables:
            if variable.is_psd() or variable.is_nsd():
                matrix = -variable if variable.is_psd() else variable
                self.requirements.append(Requirement(cp.lambda_max(matrix)))

    @property
    def is_convex(self) -> bool:
        return not self.sides and self.objective.is_convex() and not has_opaque(self.objective)

    def _is_implied(self, domain: cp.Constraint) -> bool:
        if not domain.variables():
            return True
        if isinstance(domain, Equality):  # the symmetry that eigenvalues ask for
            return domain.args[1].is_symmetric() or not domain.is_dcp()
        if isinstance(domain, PSD):
            return domain.args[0].is_psd()
        if domain.expr.is_nonpos():
            return True
        if self.parameters and domain.is_dcp():
            return False  # a range could change with the Parameters, and force a new compilation
        return self.ranges.rely_on(lambda: bool(np.all(self.ranges.of(domain.expr)[1] <= 0)))

    def _add(self, constraint: cp.Constraint, domain: bool = False) -> None:
        args = [self.rewrite(arg) for arg in constraint.args]
        if not domain:
            self._roots += args
        rewritten = with_args(constraint, args)
        rows, first = scalar_form(constraint), len(self.requirements)
        self.requirements += [Requirement(expr, equal, domain) for expr, equal in rows or ()]
        if rewritten.is_dcp() and not any(map(has_opaque, args)):
            self.convex.append(rewritten)
            self.unmeasured += [constraint] if rows is None else []
            return
        if rows is None or isinstance(constraint, FiniteSet):
            raise NotDCError(
                f"cannot split the constraint `{shorten(str(constraint))}`: its arguments are not "
                "affine. Give each a variable of its own, and an equation."
            )
        for number, (expr, equal) in enumerate(rows, first):
            expr = self.rewrite(expr)
            for sign in (1, -1) if equal else (1,):
                if is_curved(expr, sign) and not has_opaque(expr):
                    self.convex.append(signed(expr, sign) <= 0)
                else:
                    self.sides.append(Side(expr, sign, number))
