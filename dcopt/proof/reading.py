"""Read a cvxpy problem into lifted form: its variables, constraints and objective."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from dcopt.proof import atoms
from dcopt.proof.arithmetic import exact
from dcopt.proof.atoms import Forms, dense, each, forms_of
from dcopt.proof.lifted import UNIT, Factoriser, Lifted, constant, minus, scaled
from dcopt.proof.relations import Form


def lift(problem: cp.Problem, factorise: Factoriser) -> Lifted:
    """Lift ``problem`` at its parameters' current values. Raise ValueError where no rule fits."""
    if not isinstance(problem, cp.Problem):
        raise ValueError(f"expected a cvxpy Problem, not {type(problem).__name__}.")
    lifted = Lifted(factorise)
    lifted.sense = -1 if isinstance(problem.objective, cp.Maximize) else 1
    lifted.variables = [(variable, _declare(lifted, variable)) for variable in problem.variables()]
    Reader(lifted, lifted.variables).read_problem(problem)
    return lifted


def _declare(lifted: Lifted, variable: cp.Variable) -> NDArray[np.int64]:
    if variable.is_complex():
        raise ValueError(
            f"{variable.name()} is complex. Use its real and imaginary parts as variables."
        )
    attributes, shape = variable.attributes, variable.shape
    free = np.ones(shape, dtype=bool)
    symmetric = any(attributes[name] for name in ("symmetric", "PSD", "NSD"))
    if attributes["diag"]:
        free = free & np.eye(shape[-1], dtype=bool)
    elif variable.sparse_idx is not None:
        free = np.zeros(shape, dtype=bool)
        free[variable.sparse_idx] = True
    elif symmetric:
        free = np.triu(free)
    columns = np.full(shape, -1, dtype=np.int64)
    columns[free] = [lifted.new_column() for _ in range(int(free.sum()))]
    if symmetric:
        columns = np.maximum(columns, np.swapaxes(columns, -1, -2))
    for kind in ("boolean", "integer"):
        lifted.integers.update(j for j in columns[_marked(variable, kind)].tolist() if j >= 0)
    return columns


def _marked(variable: cp.Variable, kind: str) -> NDArray[np.bool_]:
    """Which entries are "boolean", or "integer"."""
    marked = np.full(variable.shape, variable.attributes[kind] is True)
    if not isinstance(variable.attributes[kind], bool | None):
        np.atleast_1d(marked)[tuple(getattr(variable, f"{kind}_idx"))] = True
    return marked


class Reader:
    """Reads expressions, with each variable standing for the given columns."""

    def __init__(self, lifted: Lifted, variables: list[tuple[Any, NDArray[np.int64]]]) -> None:
        self.lifted = lifted
        self._variables = {
            variable.id: each(lambda j: {int(j): UNIT} if j >= 0 else {}, columns)
            for variable, columns in variables
        }
        self._read: dict[int, tuple[Any, Forms]] = {}  # holding the expression keeps its id taken

    def read_problem(self, problem: cp.Problem) -> None:
        for variable in problem.variables():
            self.restrict(variable)
        for position, constraint in enumerate(problem.constraints):
            self.require(constraint, f"constraint {position}")
        objective = self.forms(problem.objective.expr).flat[0]
        self.lifted.minimise(scaled(self.lifted.sense, objective))

    def restrict(self, variable: cp.Variable) -> None:
        attributes, entries = variable.attributes, self.forms(variable)
        name = f"the attributes of {variable.name()}"
        ranges: list[tuple[Any, Any]] = []
        if attributes["boolean"]:
            boolean = _marked(variable, "boolean")
            ranges.append((np.where(boolean, 0.0, -np.inf), np.where(boolean, 1.0, np.inf)))
        if attributes["nonneg"] or attributes["pos"]:
            ranges.append((0.0, np.inf))
        if attributes["nonpos"] or attributes["neg"]:
            ranges.append((-np.inf, 0.0))
        if variable.bounds is not None:
            low, high = (self._end(end) for end in variable.bounds)
            ranges.append((low, high))
        for low, high in ranges:
            self._at_most(np.asarray(low), entries, name)
            self._at_most(entries, np.asarray(high), name)
        if attributes["PSD"] or attributes["NSD"]:
            sign = 1 if attributes["PSD"] else -1
            atoms.semidefinite(self.lifted, each(lambda f: scaled(sign, f), entries), name)

    def _end(self, end: Any) -> Any:
        return self.read(end) if isinstance(end, cp.Expression) else dense(end)

    def _at_most(self, left: Forms, right: Forms, name: str) -> None:
        def add(a: Any, b: Any) -> None:
            if a == -np.inf or b == np.inf:
                return
            if a == np.inf or b == -np.inf:
                a, b = 1.0, 0.0
            a, b = (x if isinstance(x, dict) else constant(x) for x in (a, b))
            self.lifted.require(minus(b, a), False, name)

        each(add, left, right)

    def require(self, constraint: cp.Constraint, name: str) -> None:
        lifted, kind = self.lifted, type(constraint).__name__
        if kind in ("Inequality", "NonNeg", "NonPos"):
            sides = [*(self.read(arg) for arg in constraint.args), np.zeros(())][:2]
            left, right = sides[::-1] if kind == "NonNeg" else sides
            self._at_most(left, right, name)
            return
        args = [self.forms(arg) for arg in constraint.args]
        if kind in ("Equality", "Zero"):
            for form in (each(minus, *args) if len(args) == 2 else args[0]).flat:
                lifted.require(form, True, name)
        elif kind == "PSD":
            atoms.semidefinite(lifted, args[0], name)
        elif kind == "FiniteSet":
            options = list(args[1].flat)
            for form in args[0].flat:
                nearest = [scaled(-1, lifted.absolute(minus(form, option))) for option in options]
                lifted.require(lifted.maximum(nearest), False, name)
        elif kind in _CONES:
            self._at_most(*_CONES[kind](lifted, constraint, args), name)
        else:
            raise ValueError(
                f"no global rule for {name}, a {kind}. Write it with atoms and inequalities."
            )

    def forms(self, expression: cp.Expression) -> Forms:
        return forms_of(self.read(expression))

    def read(self, expression: cp.Expression) -> Forms:
        """An array of floats where the expression is constant, and of forms otherwise."""
        if id(expression) not in self._read:
            self._read[id(expression)] = expression, self._translate(expression)
        return self._read[id(expression)][1]

    def _translate(self, expression: cp.Expression) -> Forms:
        if isinstance(expression, cp.Variable):
            return self._variables[expression.id]
        if isinstance(expression, cp.Constant | cp.Parameter):
            return _data(expression)
        rule = atoms.rule_for(expression)
        if not isinstance(expression, cp.atoms.atom.Atom) or rule is None:
            if not expression.variables():
                return _data(expression)
            raise ValueError(
                f"no global rule for {type(expression).__name__} in `{expression}`. "
                "Write it with other atoms, or use solve_local."
            )
        args = [self.read(arg) for arg in expression.args]
        if all(arg.dtype != object for arg in args):
            return _data(expression)
        return rule(self.lifted, expression, args).reshape(expression.shape)


def _data(expression: cp.Expression) -> Forms:
    for parameter in expression.parameters():
        if parameter.value is None:
            raise ValueError(f"the parameter {parameter.name()} has no value. Set its .value.")
    if expression.is_complex():
        raise ValueError(f"`{expression}` is complex. Write its real and imaginary parts.")
    value = dense(expression.value).reshape(expression.shape)
    if np.isnan(value).any():
        raise ValueError(f"`{expression}` holds a NaN. Correct the problem's data.")
    return value


def _second_order(lifted: Lifted, cone: Any, args: list[Forms]) -> tuple[Forms, Forms]:
    top, body = args
    axis = cone.axis if body.ndim > 1 else None
    lengths = atoms.along(lambda forms: atoms.norm(lifted, forms, fmpq(2)), body, axis)
    return lengths.ravel(), top.ravel()


def _exponential(lifted: Lifted, cone: Any, args: list[Forms]) -> tuple[Forms, Forms]:
    x, y, z = args
    entropy = each(lambda a, b: atoms.relative_entropy(lifted, a, b), y, z)
    return entropy, each(lambda form: scaled(-1, form), x)


def _power_cone(lifted: Lifted, cone: Any, args: list[Forms]) -> tuple[Forms, Forms]:
    def mean(x: Form, y: Form, alpha: float) -> Form:
        return atoms.geometric_mean(lifted, [x, y], [exact(alpha), 1 - exact(alpha)])

    alpha = dense(cone.alpha.value).reshape(args[0].shape)
    return each(lifted.absolute, args[2]), each(mean, args[0], args[1], alpha)


# Each gives the two sides of an inequality, the lesser first.
_CONES: dict[str, Callable[[Lifted, Any, list[Forms]], tuple[Forms, Forms]]] = {
    "SOC": _second_order,
    "ExpCone": _exponential,
    "PowCone3D": _power_cone,
}
