"""Descent on the piecewise mean-variance family: two d.c. splits for DCA, and a Newton polish."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from dcopt.local.dca import DCA, Settings, State
from dcopt.local.piecewise_qp import (
    KinkedQuadratic,
    solve_directly,
    solve_with_cvxpy,
    solved_point,
)
from dcopt.model.piecewise import Piece, PiecewiseMeanVariance

Array = NDArray[np.float64]
Split = Literal["tight", "remark"]
Subproblem = Literal["direct", "cvxpy"]

SETTLED = 1e-14  # a relative decrease that rounding could explain


class PiecewiseModel:
    """The family as a model for DCA.

    The ``"tight"`` split writes −m² = min λ² − 2λm, fixes λ at the current mean and linearises only
    the concave kinks. Its subproblem is solved ``"direct"``-ly or by ``"cvxpy"``, with the same
    answer. The ``"remark"`` split is that of ``problem.split()``, and always goes to cvxpy.
    """

    def __init__(
        self,
        problem: PiecewiseMeanVariance,
        split: Split = "tight",
        subproblem: Subproblem = "direct",
    ) -> None:
        if split not in ("tight", "remark"):
            raise ValueError(f'split is {split!r}. Choose "tight" or "remark".')
        if subproblem not in ("direct", "cvxpy"):
            raise ValueError(f'subproblem is {subproblem!r}. Choose "direct" or "cvxpy".')
        self.problem, self.split, self.subproblem = problem, split, subproblem
        size = problem.slopes.shape[1]
        self._piece = Piece(problem, problem.outcomes(np.zeros(size)) >= 0)
        self._linear = np.zeros(size) if problem.linear is None else problem.linear
        lengths = np.linalg.norm(problem.cone, axis=1)
        self._cone = problem.cone[lengths > 0] / lengths[lengths > 0, None]

    def evaluate(self, point: Array) -> tuple[float, float]:
        return self.problem.value(point), 0.0

    def minimise_majoriser(
        self, point: Array, penalty: float = 0.0, proximal: float = 0.0
    ) -> Array | None:
        """One step of DCA from a point of the cone."""
        if self.split == "remark":
            return self._remark_step(point)
        problem, z = self.problem, self.problem.outcomes(point)
        price = 2 * problem.moments(point, z)[0] + problem.tradeoff
        kinks = price * self._piece.mean_jump
        # A concave kink is replaced by its tangent, and a convex one stays.
        tangents = price * problem.probabilities * problem.mean_minus + np.maximum(kinks, 0) * (
            z >= 0
        )
        gradient = self._linear - problem.columns[:-1] @ tangents
        convex = np.maximum(-kinks, 0.0)

        def majoriser(x: Array, z: Array) -> float:
            return float(problem.moments(x, z)[1] + gradient @ x + convex @ np.maximum(z, 0.0))

        def model(x: Array, z: Array) -> KinkedQuadratic:
            self._piece.move(z >= 0)
            second = self._piece.second
            slope = 2 * second[-1, :-1] + gradient + problem.columns[:-1] @ (convex * (z >= 0))
            return self._with_kinks(second[:-1, :-1], slope, z, convex)

        return self._newton(point, majoriser, model, self.subproblem)

    def polish(self, point: Array) -> Array:
        """Newton's method on F itself, from a point of the cone. F is convex on each piece."""
        tradeoff, piece = self.problem.tradeoff, self._piece

        def model(x: Array, z: Array) -> KinkedQuadratic:
            piece.move(z >= 0)
            slope, level = piece.mean[:-1], piece.mean[-1]
            curvature = piece.second[:-1, :-1] - np.outer(slope, slope)
            gradient = 2 * piece.second[-1, :-1] - (2 * level + tradeoff) * slope + self._linear
            price = 2 * (slope @ x + level) + tradeoff
            return self._with_kinks(curvature, gradient, z, -price * piece.mean_jump)

        polished = self._newton(point, self.problem.value, model, "direct")
        return point if polished is None else polished

    def project(self, point: Array) -> Array:
        """The nearest point of the cone, with exact zeros where the cone bounds one entry."""
        cone = self._cone
        if not cone.size:
            return point
        # The sum cancels for a distant point or a thin cone, so it may need doing again.
        for allowed in (0.0, 1e-13, 1e-13, 1e-11):
            if (cone @ point).min() >= -allowed * max(1.0, np.abs(point).max()):
                break
            point = point + nnls(cone.T, -point, maxiter=30 * len(cone))[0] @ cone
        else:
            return np.zeros_like(point)
        bounds = cone[np.count_nonzero(cone, axis=1) == 1]
        touching = bounds[bounds @ point <= 1e-13 * max(1.0, np.abs(point).max())]
        return np.where(touching.any(axis=0), 0.0, point)

    def _with_kinks(
        self, curvature: Array, gradient: Array, z: Array, prices: Array
    ) -> KinkedQuadratic:
        """Add the cone, and a row for each of the convex kinks that lie nearest."""
        near = np.flatnonzero(prices > 0)
        most = 2 * len(gradient) + 8
        if near.size > most:
            near = near[np.argpartition(np.abs(z[near]), most)[:most]]
        rows = self.problem.columns[:, near] * np.where(z[near] >= 0, 1.0, -1.0)
        return KinkedQuadratic(
            curvature,
            gradient,
            np.vstack([self._cone, rows[:-1].T]),
            np.concatenate([np.zeros(len(self._cone)), rows[-1]]),
            np.concatenate([np.full(len(self._cone), np.inf), prices[near]]),
        )

    def _newton(
        self,
        point: Array,
        function: Callable[[Array, Array], float],
        model: Callable[[Array, Array], KinkedQuadratic],
        subproblem: Subproblem,
    ) -> Array | None:
        """Minimise ``function`` by line searches towards the minimisers of its local ``model``."""
        z = self.problem.outcomes(point)
        value = function(point, z)
        for iteration in range(200):
            local = model(point, z)
            if subproblem == "cvxpy":
                goal = solve_with_cvxpy(local)
            else:
                solution = solve_directly(local)
                goal = None if solution is None else solution[0]
            if goal is None:
                return point if iteration else None
            step, noise = self.project(goal) - point, SETTLED * max(1.0, abs(value))
            promised = float(step @ local.curvature @ step)
            length = 1.0
            while True:
                trial = point + length * step
                trial_z = self.problem.outcomes(trial)
                trial_value = function(trial, trial_z)
                if trial_value <= value - 0.1 * length * promised + noise:
                    break
                length *= 0.4
                if length * promised <= noise or length < 1e-12:
                    return point
            point, z, value = trial, trial_z, trial_value
            if promised <= noise:
                break
        return point

    @cached_property
    def _remark_subproblem(self) -> tuple[cp.Problem, cp.Variable, cp.Parameter]:
        x, g, _ = self.problem.split()
        tangent = cp.Parameter(x.size)
        cone = [self._cone @ x >= 0] if self._cone.size else []
        return cp.Problem(cp.Minimize(g - tangent @ x), cone), x, tangent

    def _remark_step(self, point: Array) -> Array | None:
        problem, z = self.problem, self.problem.outcomes(point)
        subproblem, x, tangent = self._remark_subproblem
        weights = np.zeros_like(z)
        rewards = max(problem.tradeoff, 0.0), max(-problem.tradeoff, 0.0)
        for (up, down), reward in zip(problem.mean_parts, rewards, strict=True):
            slopes = np.where(z >= 0, up, -down)
            weights += (4 * (slopes @ z) + reward) * slopes
        tangent.value = problem.columns[:-1] @ weights
        goal = solved_point(subproblem, x)
        return None if goal is None else self.project(goal)

    def descend(self, start: Array) -> State:
        """Run DCA from the point of the cone nearest to ``start``, polished first if direct."""
        point = self.project(np.asarray(start, dtype=float))
        if self.split == "tight" and self.subproblem == "direct":
            point = self.polish(point)
        return DCA(self, Settings(tolerance=1e-13, max_iterations=1000)).run(point)


def descend(
    problem: PiecewiseMeanVariance,
    start: Array,
    split: Split = "tight",
    subproblem: Subproblem = "direct",
) -> State:
    """Descend from ``start`` to a critical point, which need not be the global minimum."""
    return PiecewiseModel(problem, split, subproblem).descend(start)
