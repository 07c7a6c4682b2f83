"""The backend for a solver that the user names: the tangents are Parameters of a cvxpy problem."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dcopt.local.backend import Answer, Data, Layout, Outcome
from dcopt.model.arrays import flat

_OUTCOMES = {
    cp.OPTIMAL: Outcome.SOLVED,
    cp.OPTIMAL_INACCURATE: Outcome.INEXACT,
    cp.INFEASIBLE: Outcome.INFEASIBLE,
    cp.UNBOUNDED: Outcome.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Outcome.UNBOUNDED,
}


class Chosen:
    """A :class:`Backend` for any solver that cvxpy can call. It too compiles only once."""

    def __init__(
        self,
        objective: cp.Expression | None,
        constraints: Sequence[cp.Constraint],
        variables: Sequence[cp.Variable],
        solver: Any,
        options: Mapping[str, Any],
    ) -> None:
        self.seconds = 0.0
        self._objective = 0 if objective is None else objective
        self._constraints, self._variables = constraints, variables
        self._solver, self._options = solver, options
        self._layout: Layout | None = None

    def load(self, layout: Layout) -> None:
        old = self._layout
        if old and np.array_equal([old.rows, old.cols], [layout.rows, layout.cols]):
            return
        self._layout = layout
        self._z = cp.Variable(layout.width)
        stacked = cp.hstack([cp.vec(variable, order="F") for variable in self._variables])
        constraints = [*self._constraints, self._z[: stacked.size] == stacked]
        self._cost, self._weights = cp.Parameter(layout.width), cp.Parameter(nonneg=True)
        count = len(layout.rows)
        self._entries, self._limits = cp.Parameter(count), cp.Parameter(layout.height)
        if count:
            adding = sp.csr_array(
                (np.ones(count), (layout.rows, np.arange(count))), shape=(layout.height, count)
            )
            rows = adding @ cp.multiply(self._entries, self._z[layout.cols]) - self._limits
            constraints += [rows[: layout.equations] == 0] if layout.equations else []
            constraints += [rows[layout.equations :] <= 0] if layout.equations < rows.size else []
        self._plain = cp.Problem(cp.Minimize(self._objective + self._cost @ self._z), constraints)
        self._proximal: cp.Problem | None = None

    def _problem(self, data: Data) -> cp.Problem:
        """The proximal term has its own problem, so that linear subproblems stay linear."""
        if not data.proximal:
            return self._plain
        if self._proximal is None:
            term = self._weights * cp.sum_squares(self._z[: len(data.centre)])
            objective = cp.Minimize(self._plain.objective.expr + term)
            self._proximal = cp.Problem(objective, self._plain.constraints)
        return self._proximal

    def solve(self, data: Data) -> Answer:
        cost, size = data.cost.copy(), len(data.centre)
        cost[:size] -= data.proximal * data.centre
        self._cost.value, self._weights.value = cost, data.proximal / 2
        self._entries.save_value(data.entries)
        self._limits.save_value(data.limits)
        problem = self._problem(data)
        # Problem.solve would overwrite the values of the user's variables and constraints.
        with warnings.catch_warnings(action="ignore"):
            try:
                matrices, chain, inverse = problem.get_problem_data(
                    self._solver, solver_opts=dict(self._options)
                )
            except cp.SolverError as error:
                if data.proximal:
                    return Answer(Outcome.FAILED)
                raise ValueError(
                    f"the solver {self._solver} cannot take the convex subproblems. {error} "
                    "Choose another, or leave solver= out."
                ) from error
            start = time.perf_counter()
            try:
                raw = chain.solve_via_data(problem, matrices, False, False, dict(self._options))
                solution = chain.invert(raw, inverse)
            except cp.SolverError:
                return Answer(Outcome.FAILED)
            except TypeError as error:
                raise ValueError(
                    f"{self._solver} does not take solver_options={dict(self._options)}: {error}"
                ) from error
            finally:
                self.seconds += time.perf_counter() - start
        outcome = _OUTCOMES.get(solution.status, Outcome.FAILED)
        if outcome not in (Outcome.SOLVED, Outcome.INEXACT):
            return Answer(outcome)
        constant = data.constant + data.proximal / 2 * float(data.centre @ data.centre)
        point = flat(solution.primal_vars[self._z.id])[:size]
        return Answer(outcome, point, solution.opt_val + constant)
