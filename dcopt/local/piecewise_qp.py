"""The small convex subproblem of the piecewise family, solved directly or through cvxpy."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import lru_cache

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class KinkedQuadratic:
    """Minimise x'Hx + g'x + Σ price_j max(−(a_j'x + b_j), 0), with H positive definite.

    An infinite price makes its row the constraint a_j'x + b_j ≥ 0.
    """

    curvature: Array  # H
    gradient: Array  # g
    rows: Array  # a
    offsets: Array  # b
    prices: Array


def cholesky(matrix: Array) -> Array | None:
    """The lower factor of ``matrix``, with a ridge where rounding has made it singular."""
    for ridge in (0.0, 1e-13, 1e-10, 1e-7):
        shifted = matrix + np.diag(ridge * np.abs(matrix.diagonal())) if ridge else matrix
        factor, failed = dpotrf(shifted, lower=1)
        if not failed and np.isfinite(factor[-1, -1]):
            return factor
    return None


def solve_directly(problem: KinkedQuadratic) -> tuple[Array, Array] | None:
    """Return the minimiser and the rows' multipliers, or None where none was found.

    The search starts with every row on its free side, so those sides must have a common point.
    A row whose multiplier exceeds its price is worth crossing, and is then held on its other side.
    """
    factor = cholesky(problem.curvature)
    if factor is None:
        return None
    free = -0.5 * dtrtrs(factor, problem.gradient, lower=1)[0]
    multipliers = np.zeros(len(problem.prices))
    point = free
    if multipliers.size:
        rows = dtrtrs(factor, problem.rows.T, lower=1)[0]
        crossed = np.zeros(multipliers.size, dtype=bool)
        for _ in range(10 + 2 * multipliers.size):
            paid, side = np.where(crossed, problem.prices, 0.0), np.where(crossed, -1.0, 1.0)
            centre = free + 0.5 * rows @ paid
            pull = _least_distance(rows * side, side * (centre @ rows + problem.offsets))
            if pull is None:
                return None
            point, multipliers = centre + rows @ (side * pull), paid + 2 * side * pull
            worth_crossing = 2 * pull > problem.prices * (1 + 1e-9)
            if not worth_crossing.any():
                break
            crossed ^= worth_crossing
    return dtrtrs(factor, point, lower=1, trans=1)[0], np.clip(multipliers, 0.0, problem.prices)


def _least_distance(normals: Array, slack: Array) -> Array | None:
    """The weights w ≥ 0 for which d = normals w is the shortest step with normals'd + slack ≥ 0.

    This is Lawson and Hanson's reduction to nonnegative least squares. Where there is no such step,
    the weights are a long ray that shows it.
    """
    if slack.min() >= 0:
        return np.zeros_like(slack)
    lengths = np.sqrt((normals * normals).sum(axis=0)) + 1e-300
    scale = float((-slack / lengths).max())
    system = np.vstack([normals, -slack / scale]) / lengths
    system[-1] -= 1e-12  # or rounding could empty a set that has no interior
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        weights, residual = nnls(system, target, maxiter=30 * len(slack))
    except (RuntimeError, ValueError):
        return None
    return weights * (scale / max(residual**2, 1e-14)) / lengths


def solve_with_cvxpy(problem: KinkedQuadratic) -> Array | None:
    """Return the minimiser. The rows of infinite price must pass through the origin."""
    hard = np.isinf(problem.prices)
    factor = cholesky(problem.curvature)
    if factor is None:
        return None
    capacity = 8
    while capacity < np.count_nonzero(~hard):
        capacity *= 2
    shape = len(problem.gradient), capacity, int(hard.sum())
    compiled = _compiled(*shape, threading.get_ident())
    kinks = np.zeros((capacity, shape[0] + 1))
    priced = np.column_stack([problem.rows, problem.offsets])[~hard] * problem.prices[~hard, None]
    kinks[: len(priced)] = priced
    values = {
        "factor": factor.T,
        "gradient": problem.gradient,
        "kinks": kinks,
        "cone": problem.rows[hard],
    }
    for name, parameter in compiled.param_dict.items():
        parameter.value = values[name]
    return solved_point(compiled, compiled.var_dict["x"])


def solved_point(problem: cp.Problem, variable: cp.Variable) -> Array | None:
    """Solve a compiled subproblem tightly enough for descent to settle; None on failure."""
    accuracy = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
    try:
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=accuracy)
        # Unlike Problem.solve, this does not warn of an inaccurate point: descent tests each one.
        solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=accuracy), inverse)
    except cp.SolverError:
        return None
    point = solution.primal_vars.get(variable.id)
    return None if point is None else np.array(point, dtype=float).ravel()


@lru_cache(maxsize=32)
def _compiled(size: int, kinks: int, constraints: int, thread: int) -> cp.Problem:
    """One parametrised problem for each shape, kept across steps and across problems."""
    x = cp.Variable(size, name="x")
    rows = cp.Parameter((kinks, size + 1), name="kinks")
    objective = (
        cp.sum_squares(cp.Parameter((size, size), name="factor") @ x)
        + cp.Parameter(size, name="gradient") @ x
        + cp.sum(cp.neg(rows[:, :size] @ x + rows[:, size]))
    )
    cone = [cp.Parameter((constraints, size), name="cone") @ x >= 0] if constraints else []
    return cp.Problem(cp.Minimize(objective), cone)
