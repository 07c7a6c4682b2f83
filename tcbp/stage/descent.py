"""The best fund of one stage so far, and the ways to a better one."""

from __future__ import annotations

import math

import numpy as np

from dcopt.local.piecewise import PiecewiseModel, Split, Subproblem
from dcopt.model.piecewise import PiecewiseMeanVariance
from dcopt.search.tree import Incumbent
from tcbp.periods import Array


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

    def scatter(self, basis: Array, random: np.random.Generator) -> None:
        """Try a random start about the best point, in the whitened coordinates of ``basis``."""
        centre, size = self.best.point, len(basis)
        reach = max(float(np.linalg.norm(np.linalg.solve(basis, centre))), 0.1)
        noise = basis @ random.standard_normal(size) * (reach / math.sqrt(size))
        self.try_from(centre * random.lognormal(0.1, 0.4) + noise * random.uniform(0.1, 1.2))
