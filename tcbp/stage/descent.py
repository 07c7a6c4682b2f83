"""The best fund of one stage so far, and the ways to a better one."""

from __future__ import annotations

import math
import time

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

    def consider(self, point: Array) -> Incumbent | None:
        """Return the new best where ``point`` leads to one."""
        point = self.model.project(point)
        if not self.problem.value(point) < self.best.value - 1e-12 * max(1.0, abs(self.best.value)):
            return None
        state = self.model.descend(point)
        self.best = Incumbent(state.point, state.value)
        return self.best

    def explore(self, basis: Array, rng: np.random.Generator, starts: int, deadline: float) -> None:
        """Descend from scattered points, measured in the whitened coordinates of ``basis``."""
        size = len(basis)
        for _ in range(starts):
            if time.perf_counter() > deadline:
                return
            centre = self.best.point
            reach = max(float(np.linalg.norm(np.linalg.solve(basis, centre))), 0.1)
            noise = basis @ rng.standard_normal(size) * (reach / math.sqrt(size))
            start = centre * rng.lognormal(0.1, 0.4) + noise * rng.uniform(0.1, 1.2)
            self.consider(self.model.polish(self.model.project(start)))
