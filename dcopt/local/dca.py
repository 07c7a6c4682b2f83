"""DCA as an iterator of steps, over any model that can minimise its own convex majoriser."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dcopt.status import Status

Vector = NDArray[np.float64]


class Model(Protocol):
    """What DCA needs of a minimisation problem."""

    def evaluate(self, point: Vector) -> tuple[float, float]:
        """Return the objective at ``point`` and the violation of the constraints."""

    def minimise_majoriser(self, point: Vector, penalty: float, proximal: float) -> Vector | None:
        """Minimise a convex function that touches the objective from above at ``point``.

        Return None where the convex solver fails.
        """


@dataclass(frozen=True)
class Settings:
    """When to stop."""

    tolerance: float = 1e-9
    max_iterations: int = 200


@dataclass(frozen=True)
class State:
    """Everything that one step hands to the next."""

    point: Vector
    value: float
    iteration: int = 0
    decrease: float = float("inf")
    failed: bool = False


class DCA:
    """The d.c. algorithm: replace the concave part by its tangent, minimise, repeat."""

    def __init__(self, model: Model, settings: Settings | None = None) -> None:
        self.model = model
        self.settings = settings or Settings()

    def init(self, start: Vector) -> State:
        return State(start, self.model.evaluate(start)[0])

    def step(self, state: State) -> State:
        point = self.model.minimise_majoriser(state.point, 0.0, 0.0)
        if point is None:
            return State(state.point, state.value, state.iteration + 1, 0.0, failed=True)
        value = self.model.evaluate(point)[0]
        if not value <= state.value:
            point, value = state.point, state.value
        return State(point, value, state.iteration + 1, state.value - value)

    def terminate(self, state: State) -> Status | None:
        if state.failed:
            return Status.SOLVER_FAILED
        if state.decrease <= self.settings.tolerance * max(1.0, abs(state.value)):
            return Status.STATIONARY
        if state.iteration >= self.settings.max_iterations:
            return Status.ITERATION_LIMIT
        return None

    def run(self, start: Vector) -> State:
        state = self.init(start)
        while self.terminate(state) is None:
            state = self.step(state)
        return state
