"""The default backend: cvxpy compiles once, and each step hands its matrices to Clarabel."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones

from dcopt.local.backend import Answer, Data, Layout, Outcome
from dcopt.model.arrays import Array, Index, add_up

_OUTCOMES = {
    "Solved": Outcome.SOLVED,
    "AlmostSolved": Outcome.INEXACT,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
    "AlmostDualInfeasible": Outcome.UNBOUNDED,
}
_CAREFUL = {
    "tol_infeas_abs": 1e-13,
    "tol_infeas_rel": 1e-13,
    "equilibrate_min_scaling": 1e-9,
    "equilibrate_max_scaling": 1e9,
    "max_step_fraction": 0.9,
}


class _Relaxing(CLARABEL):
    """Lets cvxpy write Clarabel's matrices for integer variables too, which we branch on."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "DCOPT_CLARABEL"


@dataclass
class ConeProgram:
    """Minimise ½ z'Pz + q'z subject to b − Az in the cones."""

    P: sp.csc_array
    q: Array
    A: sp.csc_array
    b: Array
    cones: list[Any]

    def solve(self, settings: Any) -> Answer:
        try:
            solver = clarabel.DefaultSolver(self.P, self.q, self.A, self.b, self.cones, settings)
            solution = solver.solve()
        except BaseException as error:
            # A panic in Clarabel's Rust code is not an Exception.
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            return Answer(Outcome.FAILED)
        outcome = _OUTCOMES.get(str(solution.status), Outcome.FAILED)
        if outcome is Outcome.INFEASIBLE and not self._refutes(np.array(solution.z)):
            return Answer(Outcome.FAILED)
        if outcome not in (Outcome.SOLVED, Outcome.INEXACT):
            return Answer(outcome)
        return Answer(outcome, np.array(solution.x), solution.obj_val)

    def _size(self) -> float:
        return float(np.abs(self.b[np.abs(self.b) < 1e20]).max(initial=1.0))

    def _refutes(self, dual: Array) -> bool:
        """Whether a certificate of infeasibility rules out points far larger than the data."""
        margin = -float(self.b[dual != 0] @ dual[dual != 0])
        return margin > 1e4 * self._size() * float(np.abs(self.A.T @ dual).max())

    def solve_firmly(self, settings: Any, careful: Any) -> Answer:
        """Solve, and take no bad news on trust: large numbers make Clarabel give up too soon."""
        first = self.solve(settings)
        if first.point is not None:
            return first
        second = self.solve(careful)
        if second.outcome is not Outcome.FAILED:
            return second
        # Cones are unchanged by scaling, so the whole solution can be shrunk.
        size = self._size()
        if size < 1e4:
            return first
        third = ConeProgram(self.P * size, self.q, self.A, self.b / size, self.cones).solve(
            settings
        )
        if third.point is None:
            return third if third.outcome is Outcome.INFEASIBLE else first
        return Answer(Outcome.INEXACT, third.point * size, third.value * size)


def clarabel_settings(options: Mapping[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for name, value in options.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise ValueError(
                f"Clarabel does not take the option {name}={value!r}. "
                "Correct it, or name the solver that it is for with solver=."
            ) from error
    return settings


class Pattern:
    """A sparse matrix whose entries are given afresh, always in the same order."""

    def __init__(self, rows: Index, cols: Index, shape: tuple[int, int]) -> None:
        height = max(shape[0], 1)
        keys, self._places = np.unique(cols * height + rows, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(shape[1] + 1) * height)
        self._matrix = sp.csc_array((np.zeros(len(keys)), keys % height, starts), shape=shape)

    def filled(self, entries: Array) -> sp.csc_array:
        data = self._matrix.data
        data[:] = add_up(self._places, entries, len(data))
        return self._matrix


def _triplets(matrix: Any) -> tuple[Index, Index, Array]:
    if matrix is None:
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0)
    matrix = matrix if matrix.format == "csc" else matrix.tocsc()
    cols = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices.astype(np.intp), cols, matrix.data


class Conic:
    """A :class:`Backend` that never goes back to cvxpy between changes of the Parameters."""

    def __init__(
        self,
        objective: cp.Expression | None,
        constraints: Sequence[cp.Constraint],
        variables: Sequence[cp.Variable],
        options: Mapping[str, Any],
    ) -> None:
        self.seconds = 0.0
        self._settings = clarabel_settings(options)
        self._careful = clarabel_settings({**_CAREFUL, **options})
        self._time_limit = self._settings.time_limit
        # cvxpy replaces a variable that has attributes. A plain twin keeps its place known.
        self._twins = [cp.Variable(v.shape) if v.num_attributes else v for v in variables]
        links = [t == v for t, v in zip(self._twins, variables, strict=True) if t is not v]
        self._problem = cp.Problem(
            cp.Minimize(0 if objective is None else objective), [*constraints, *links]
        )
        finite = any(isinstance(constraint, cp.FiniteSet) for constraint in constraints)
        self._solver = _Relaxing() if finite or self._problem.is_mixed_integer() else cp.CLARABEL

    def _compiled(self) -> dict[str, Any]:
        if not self._problem.variables():
            # cvxpy would not call a solver for constants alone.
            extra = [cp.Variable() == 0]
            self._problem = cp.Problem(self._problem.objective, self._problem.constraints + extra)
        try:
            with warnings.catch_warnings(action="ignore"):
                data, _, inverse = self._problem.get_problem_data(self._solver)
        except cp.SolverError as error:
            raise ValueError(
                f"cvxpy cannot write the convex subproblem for Clarabel. {error} "
                "Name another solver with solver=."
            ) from error
        return {**data, "offset": float(inverse[-1][cp.settings.OFFSET])}

    def load(self, layout: Layout) -> None:
        data = self._compiled()
        program, (height, width) = data[cp.settings.PARAM_PROB], data["A"].shape
        columns = []
        for twin in self._twins:
            start = program.var_id_to_col.get(twin.id)
            if start is None:
                start, width = width, width + twin.size
            columns.append(np.arange(start, start + twin.size))
        slacks = layout.width - sum(map(len, columns))
        self._columns = np.concatenate([*columns, np.arange(width, width + slacks)])
        width += slacks

        rows, cols, self._fixed_entries = _triplets(data["A"])
        self._matrix = Pattern(
            np.r_[rows, height + layout.rows],
            np.r_[cols, self._columns[layout.cols]],
            (height + layout.height, width),
        )
        rows, cols, entries = _triplets(data.get("P"))
        upper, diagonal = rows <= cols, np.arange(width)
        self._curvature = entries[upper]
        self._hessian = Pattern(
            np.r_[rows[upper], diagonal], np.r_[cols[upper], diagonal], (width, width)
        )
        self._cost = np.r_[data["c"], np.zeros(width - len(data["c"]))]
        self._limits, self._offset = data["b"], data["offset"]
        self._cones = dims_to_solver_cones(data["dims"])
        if layout.equations:
            self._cones.append(clarabel.ZeroConeT(layout.equations))
        if layout.height > layout.equations:
            self._cones.append(clarabel.NonnegativeConeT(layout.height - layout.equations))
        self._boolean = np.array([i[0] for i in program.x.boolean_idx], dtype=np.intp)
        self._integer = np.array([i[0] for i in program.x.integer_idx], dtype=np.intp)

    def solve(self, data: Data) -> Answer:
        wanted = self._columns[: len(data.centre)]
        cost, diagonal = self._cost.copy(), np.zeros(len(self._cost))
        cost[self._columns] += data.cost
        constant = data.constant + self._offset
        if data.proximal:
            diagonal[wanted] = data.proximal
            cost[wanted] -= data.proximal * data.centre
            constant += data.proximal / 2 * float(data.centre @ data.centre)
        program = ConeProgram(
            self._hessian.filled(np.concatenate([self._curvature, diagonal]) / data.scale),
            cost / data.scale,
            self._matrix.filled(np.concatenate([self._fixed_entries, data.entries])),
            np.concatenate([self._limits, data.limits]),
            self._cones,
        )
        seconds = min(self._time_limit, max(data.seconds, 1e-3))
        self._settings.time_limit = self._careful.time_limit = seconds
        start = time.perf_counter()
        if len(self._boolean) or len(self._integer):
            from dcopt.local.integers import solve_mixed

            answer = solve_mixed(
                program, self._boolean, self._integer, self._settings, data, constant / data.scale
            )
        else:
            answer = program.solve_firmly(self._settings, self._careful)
        self.seconds += time.perf_counter() - start
        if answer.point is None:
            return answer
        return Answer(answer.outcome, answer.point[wanted], answer.value * data.scale + constant)
