"""The best fund of one stage so far, and the ways to a better one."""

from __future__ import annotations

import math
import time

import numpy as np

from dcopt.local.piecewise import PiecewiseModel, Split, Subproblem
from dcopt.model.piecewise import PiecewiseMeanVariance
from dcopt.search.tree import Incumbent
from tcbp.periods import Array
from tcbp.stage.annealing import annealed


class Descent:
    """Runs DCA from the first start, and again from every point that turns out to be better."""

    def __init__(
        self, problem: PiecewiseMeanVariance, start: Array, split: Split, subproblem: Subproblem
    ) -> None:
        self.problem, self.model = problem, PiecewiseModel(problem, split, subproblem)
        state = self.model.descend(start)
        self.best = Incumbent(state.point, state.value)

    def consider(self, point: Array) -> None:
        """Descend from ``point`` if it beats the best."""
        if not np.isfinite(point).all():
            return
        point = self.model.project(point)
        if self.problem.value(point) < self.best.value - 1e-12 * max(1.0, abs(self.best.value)):
            state = self.model.descend(point)
            self.best = Incumbent(state.point, state.value)

    def try_from(self, start: Array) -> None:
        self.consider(self.model.polish(self.model.project(start)))

    def wander(self, basis: Array, random: np.random.Generator, hops: int, deadline: float) -> None:
        """Descend from a distant start, then hop to lower minima nearby.

        Distances are measured in the whitened coordinates of ``basis``.
        """
        size, model = len(basis), self.model
        reach = max(float(np.linalg.norm(np.linalg.solve(basis, self.best.point))), 0.1)
        point, value = self.best.point * random.lognormal(0.1, 0.4), math.inf
        for hop in range(hops + 1):
            if time.perf_counter() > deadline:
                break
            distance = reach * (random.uniform(0.15, 0.7) if hop else random.uniform(0.1, 1.2))
            noise = basis @ random.standard_normal(size) * (distance / math.sqrt(size))
            trial = model.polish(model.project(point + noise))
            if (trial_value := self.problem.value(trial)) < value:
                point, value = trial, trial_value
        self.consider(point)

    def anneal(self, basis: Array, random: np.random.Generator, deadline: float) -> None:
        for start in annealed(self.problem, self.best.point, basis, random):
            if time.perf_counter() < deadline:
                self.try_from(start)

    def cross_kinks(self, basis: Array) -> None:
        """Try beyond the nearest concave kinks, where a gain within the gap may lie."""
        problem, slopes = self.problem, self.problem.slopes @ basis
        squares = np.einsum("ij,ij->i", slopes, slopes)
        jumps = problem.probabilities * (problem.mean_plus - problem.mean_minus)
        curvature = np.minimum(problem.second_plus, problem.second_minus)
        for _ in range(5):
            best, z = self.best, problem.outcomes(self.best.point)
            price = 2 * problem.moments(best.point, z)[0] + problem.tradeoff
            # About how far crossing would move each z, less its distance from the kink.
            beyond = price * jumps * squares / curvature - np.abs(z)
            for i in np.argsort(-beyond)[: min(np.count_nonzero(beyond > 0), 4)]:
                self.try_from(best.point - 2 * z[i] / squares[i] * (basis @ slopes[i]))
            if self.best is best:
                return
