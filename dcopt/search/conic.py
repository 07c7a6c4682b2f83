"""A node's relaxation with its matrix atoms and semidefinite blocks kept whole, through cvxpy.

Its solution only chooses tangents. The bound still comes from the linear model's duals.
"""

from __future__ import annotations

import math
import time
import warnings

import cvxpy as cp
import numpy as np

from dcopt.proof.lifted import Array
from dcopt.proof.matrices import Function
from dcopt.proof.relations import OBJECTIVE, Box
from dcopt.search.envelopes import NumericalEnvelope
from dcopt.search.linear import Cut
from dcopt.search.needs import pressure
from dcopt.search.quadratic import Squares
from dcopt.search.relaxer import Relaxer


def _atom(function: Function, entries: cp.Expression) -> cp.Expression | None:
    if function.shape:
        matrix = cp.reshape(entries, function.shape, order="C")
        return cp.sigma_max(matrix) if function.count == 1 else cp.normNuc(matrix)
    if not function.count and function.name not in ("log_det", "tr_inv"):
        return None
    n = math.isqrt(entries.size)
    matrix = cp.reshape(entries, (n, n), order="C")
    matrix = (matrix + matrix.T) / 2
    if function.count == 1:
        return cp.lambda_max(matrix)
    if function.count:
        return cp.lambda_sum_largest(matrix, function.count)
    return getattr(cp, function.name)(matrix)


def _touching_points(function: Function, entries: Array, dual: Array) -> list[Array]:
    """Points whose tangents combine to the subgradient that the solver found."""
    if not function.count:
        return [entries]
    if function.shape:
        left, weights, right = np.linalg.svd(dual.reshape(function.shape), full_matrices=False)
    else:
        matrix = dual.reshape(math.isqrt(dual.size), -1)
        weights, left = np.linalg.eigh(matrix + matrix.T)
        weights, left = weights[::-1], left[:, ::-1]
        right = left.T
    if not weights[0] > 0:
        return [entries]
    if function.count == 1:
        used = np.flatnonzero(weights > 1e-7 * weights[0])
        return [np.outer(left[:, k], right[k]).ravel() for k in used]
    if function.shape:
        # Each weight, from 0 to 1, is a mean of the signs -1 and +1.
        levels = np.append(np.unique(weights), np.inf)
        patterns = [np.where(weights >= level, 1.0, -1.0) for level in levels]
    else:
        # Laid end to end, the shares are sampled at unit steps: each pattern takes ``count``.
        ends = np.concatenate(([0.0], weights.cumsum() * function.count / weights.sum()))
        patterns = [np.diff(np.floor(ends - shift)) for shift in np.unique(ends % 1) + 1e-9]
    return [((left * pattern) @ right).ravel() for pattern in patterns]


def has_squares(violated: list[Cut], tired: bool, gap: float) -> bool:
    """Whether a block is violated, and the far cheaper triangles have little left to give."""
    size = max((len(cut.columns) for cut in violated if cut.origin[0] == "square"), default=0)
    triangles = sum(cut.origin[0] == "triangle" for cut in violated)
    if size >= 120:  # a solve then costs as much as dozens of nodes
        return triangles < 10 and gap > 0.01
    return size > 9 and (triangles < 10 or tired)


def has_large_matrix(violated: list[Cut]) -> bool:
    return any(cut.origin[0] == "touch" and len(cut.columns) > 5 for cut in violated)


def relax(relaxer: Relaxer, box: Box) -> tuple[Array | None, list[Cut]]:
    """Return the conic relaxation's point, if it has one, and the tangents that support it."""
    lp = relaxer.lp
    cost, rows, least, equation = lp.model()
    # The cones imply these dense rows, which would only slow the solver down.
    inequality = ~equation & [cut.origin[0] != "square" for cut in lp.rows]
    z = cp.Variable(lp.size)
    constraints = [rows[equation] @ z == least[equation]]
    if inequality.any():
        constraints.append(rows[inequality] @ z >= least[inequality])
    for side, ends in ((1, lp.upper), (-1, lp.lower)):
        known = np.setdiff1d(np.flatnonzero(np.abs(ends) < 1e8), [OBJECTIVE])
        constraints.append(side * z[known] <= side * ends[known])
    cliques = [
        (envelope, z[envelope.matrix] >> 0)
        for envelope in relaxer.joint
        if isinstance(envelope, Squares)
    ]
    constraints += [cone for _, cone in cliques]
    copies = []
    for envelope in relaxer.envelopes:
        if isinstance(envelope, NumericalEnvelope) and envelope.sides & pressure(
            envelope.term.bend
        ):
            term = envelope.term
            entries = cp.Variable(len(term.offset))
            if (atom := _atom(term.function, entries)) is not None:
                copy = term.matrix @ z[list(term.args)] + term.offset == entries
                constraints += [copy, term.bend * (z[term.out] - atom) >= 0]
                copies.append((envelope, entries, copy))
    if not copies and not cliques:
        return None, []
    problem = cp.Problem(cp.Minimize(cost @ z), constraints)
    seconds = min(max(lp.deadline - time.perf_counter(), 0.05), 1e9)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL, time_limit=seconds)
    except (cp.SolverError, TypeError, ValueError):
        return None, []
    cuts = []
    for envelope, entries, copy in copies:
        if copy.dual_value is not None and np.isfinite(copy.dual_value).all():
            at = copy.dual_value if entries.value is None else entries.value
            points = _touching_points(envelope.term.function, at, copy.dual_value)
            cuts += [cut for point in points if (cut := envelope.touching(point, box))]
    for clique, cone in cliques:
        if cone.dual_value is not None and np.isfinite(cone.dual_value).all():
            weights, vectors = np.linalg.eigh(cone.dual_value)
            cuts += map(clique.square, vectors.T[weights > max(1e-8 * weights[-1], 0)])
    if z.value is not None:
        cuts += relaxer.separate(z.value.tolist(), box) + relaxer.tangents(z.value.tolist(), box)
    return z.value, cuts
