"""DCA as an iterator of steps, over any model that can minimise its own convex majoriser.

From an infeasible point this is the penalty convex-concave procedure. Once a point is feasible,
every later one is feasible too, and no worse.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dcopt.status import Status

Vector = NDArray[np.float64]

# How many times a run that is stuck outside the feasible set is shaken loose.
_MOST_KICKS = 6
# How many steps descent from a nearby point gets, to show that it leads somewhere better.
_PROBE_STEPS = 25


class Halt(Exception):
    """Raised by a model that has learnt how the run must end."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Model(Protocol):
    """What DCA needs of a minimisation problem."""

    def evaluate(self, point: Vector) -> tuple[float, float]:
        """Return the objective at ``point`` and the violation of the constraints."""

    def minimise_majoriser(self, point: Vector, penalty: float, proximal: float) -> Vector | None:
        """Minimise a convex function that touches the objective from above at ``point``.

        Return None where the convex solver fails.
        """


class Geometry(Protocol):
    """What DCA can use besides, to move around nonconvex constraints, kinks and saddles."""

    def clip(self, point: Vector) -> Vector:
        """Return the nearest point that meets the simplest constraints, such as bounds."""

    def restore(self, point: Vector) -> Vector:
        """Return a feasible point close by, or the best attempt at one."""

    def nudge(self, point: Vector, radius: float, seed: int) -> Vector:
        """Return a random point nearby. A negative radius gives the opposite one."""

    def distance(self, point: Vector, other: Vector) -> float:
        """How far apart two points are, in the units of ``radius``."""


@dataclass(frozen=True)
class Settings:
    """How to step, and when to stop.

    Attributes:
        tolerance: stop when a step gains less than this times max(``scale``, |value|).
        max_iterations: the most steps from one start.
        feasibility: the largest violation that counts as feasible.
        boost: search further along each step, as boosted DCA does.
        proximal: the weight ρ of a term ρ/2 ‖x − point‖² in each subproblem.
        penalty: the first weight of the nonconvex constraints' violations.
        penalty_growth: what the weight is multiplied by, at each infeasible step.
        max_penalty: the most that the weight may be.
        escapes: the radii of the nearby points from which descent is tried before stopping.
        seed: chooses those points.
        scale: the size below which the objective counts as zero.
        horizon: a point beyond this size has diverged.
    """

    tolerance: float = 1e-9
    max_iterations: int = 200
    feasibility: float = 1e-6
    boost: bool = False
    proximal: float = 0.0
    penalty: float = 0.1
    penalty_growth: float = 1.5
    max_penalty: float = 1e6
    escapes: tuple[float, ...] = ()
    seed: int = 0
    scale: float = 1.0
    horizon: float = math.inf

    def __post_init__(self) -> None:
        demands = {
            "tolerance": (self.tolerance >= 0, "at least 0"),
            "max_iterations": (self.max_iterations >= 0, "at least 0"),
            "feasibility": (0 < self.feasibility < math.inf, "positive"),
            "proximal": (0 <= self.proximal < math.inf, "finite and at least 0"),
            "penalty": (0 < self.penalty <= self.max_penalty, "positive, and at most max_penalty"),
            "penalty_growth": (1 <= self.penalty_growth < math.inf, "at least 1"),
            "max_penalty": (self.max_penalty < math.inf, "finite"),
        }
        for name, (met, demand) in demands.items():
            if not met:
                raise ValueError(f"{name} is {getattr(self, name)}. It must be {demand}.")


@dataclass(frozen=True, slots=True)
class State:
    """Everything that one step hands to the next."""

    point: Vector
    value: float
    violation: float = 0.0
    penalty: float = 0.0
    iteration: int = 0
    decrease: float = math.inf
    move: str = "start"  # or "penalty", "kick", "dca", "boosted", "escape"
    kicks: int = 0
    halt: Status | None = None


class DCA:
    """The d.c. algorithm: replace the concave part by its tangent, minimise, repeat."""

    def __init__(
        self, model: Model, settings: Settings | None = None, geometry: Geometry | None = None
    ) -> None:
        self.model = model
        self.settings = settings or Settings()
        self.geometry = geometry

    def init(self, start: Vector) -> State:
        return State(start, *self.model.evaluate(start), self.settings.penalty)

    def step(self, state: State) -> State:
        try:
            following = self._advance(state)
        except Halt as halt:
            return replace(state, iteration=state.iteration + 1, decrease=0.0, halt=halt.status)
        if self.settings.escapes and self._settled(following):
            return self._escape(following)
        return following

    def terminate(self, state: State) -> Status | None:
        if state.halt is not None:
            return state.halt
        feasible = self._feasible(state)
        if feasible and (state.value == -math.inf or self._beyond(state.point)):
            return Status.DIVERGED
        if self._settled(state):
            return Status.STATIONARY
        if state.iteration >= self.settings.max_iterations:
            return Status.ITERATION_LIMIT if feasible else Status.NO_FEASIBLE_POINT
        return None

    def run(self, start: Vector) -> State:
        state = self.init(start)
        while self.terminate(state) is None:
            state = self.step(state)
        return state

    def _feasible(self, state: State) -> bool:
        return state.violation <= self.settings.feasibility

    def _noise(self, value: float) -> float:
        return self.settings.tolerance * max(self.settings.scale, abs(value))

    def _settled(self, state: State) -> bool:
        return math.isfinite(state.value) and state.decrease <= self._noise(state.value)

    def _beyond(self, point: Vector) -> bool:
        horizon = self.settings.horizon
        return horizon < math.inf and bool(np.abs(point).max(initial=0.0) > horizon)

    def _advance(self, state: State) -> State:
        return self._descend(state) if self._feasible(state) else self._approach(state)

    def _minimise(self, point: Vector, penalty: float) -> tuple[Vector, float, float]:
        found = self.model.minimise_majoriser(point, penalty, self.settings.proximal)
        if found is None:
            raise Halt(Status.SOLVER_FAILED)
        return found, *self.model.evaluate(found)

    def _restored(
        self, point: Vector, value: float, violation: float
    ) -> tuple[Vector, float, float]:
        """Remove a violation, even a tolerated one: descent would otherwise feed on it."""
        if self.geometry is None or violation <= self.settings.feasibility / 10:
            return point, value, violation
        restored = self.geometry.restore(point)
        new_value, new_violation = self.model.evaluate(restored)
        if new_violation < min(violation, self.settings.feasibility):
            return restored, new_value, new_violation
        return point, value, violation

    def _descend(self, state: State) -> State:
        """One step from a feasible point. The penalty rises until the step is safe."""
        settings, penalty = self.settings, state.penalty
        while True:
            point, value, violation = self._minimise(state.point, penalty)
            strayed = violation > settings.feasibility
            point, value, violation = self._restored(point, value, violation)
            feasible = violation <= settings.feasibility
            if not strayed or (feasible and value < state.value - self._noise(state.value)):
                break
            if self.geometry is None or penalty >= settings.max_penalty:
                break
            penalty = min(10 * penalty, settings.max_penalty)
        if strayed and penalty == state.penalty:
            # Along an equation, the lower the penalty, the longer the steps.
            penalty = max(penalty / 2, settings.penalty)
        if not (feasible and value <= state.value):
            point, value, violation = state.point, state.value, state.violation
        move, decrease = "dca", state.value - value
        if settings.boost and decrease > self._noise(value):
            further = self._boost(state.point, point, value, restore=strayed)
            if further is not None:
                (point, value, violation), move = further, "boosted"
        decrease = state.value - value
        return State(
            point, value, violation, penalty, state.iteration + 1, decrease, move, state.kicks
        )

    def _boost(
        self, origin: Vector, point: Vector, value: float, restore: bool
    ) -> tuple[Vector, float, float] | None:
        """Search beyond DCA's point, doubling the stride for as long as the objective falls."""
        best, stride = None, 0.5
        while stride < 1e6:
            trial = point + stride * (point - origin)
            if self.geometry is not None:
                trial = self.geometry.clip(trial)
            found = trial, *self.model.evaluate(trial)
            if restore:
                found = self._restored(*found)
            if not (found[2] <= self.settings.feasibility / 10 and found[1] < value):
                break
            best, value, stride = found, found[1], 2 * stride
        return best

    def _approach(self, state: State) -> State:
        """One step from an infeasible point, after which the penalty grows."""
        settings, geometry, penalty = self.settings, self.geometry, state.penalty
        point, value, violation = self._minimise(state.point, penalty)
        growth, kicks, move = settings.penalty_growth, state.kicks, "penalty"
        if geometry is not None:
            moved = geometry.distance(state.point, point)
            if moved <= 1e-3 or violation <= 1e3 * settings.feasibility:
                point, value, violation = self._restored(point, value, violation)
            if moved <= 1e-3:
                growth = growth**3
            runaway = np.abs(point).max() > 3 * np.abs(state.point).max() + 3
            if runaway and state.iteration and violation > 2 * state.violation:
                # The objective falls faster than the penalty rises, far from the feasible set.
                growth = 10.0
                if penalty < settings.max_penalty:
                    point, value, violation = state.point, state.value, state.violation
            idle = moved <= 1e-3 and violation > 0.99 * state.violation
            stuck = penalty >= settings.max_penalty or (idle and penalty >= 1e3 * settings.penalty)
            if stuck and violation > max(settings.feasibility, 0.9 * state.violation):
                if kicks == _MOST_KICKS:
                    raise Halt(Status.NO_FEASIBLE_POINT)
                kicks, move = kicks + 1, "kick"
                point = geometry.nudge(point, 0.05 * 2**kicks, settings.seed + state.iteration)
                value, violation = self.model.evaluate(point)
                penalty = settings.penalty * 10.0**kicks
        penalty = min(growth * penalty, settings.max_penalty)
        return State(point, value, violation, penalty, state.iteration + 1, math.inf, move, kicks)

    def _escape(self, state: State) -> State:
        """Leave a kink or a saddle, if descent from a point close by ends lower."""
        if self.geometry is None:
            return state
        target = state.value - 10 * self._noise(state.value)
        for radius in self.settings.escapes:
            start = self.geometry.nudge(state.point, radius, self.settings.seed + state.iteration)
            probe = replace(self.init(start), penalty=state.penalty, kicks=_MOST_KICKS)
            for _ in range(_PROBE_STEPS):
                try:
                    probe = self._advance(probe)
                except Halt:
                    break
                if self._feasible(probe) and probe.value < target:
                    decrease = state.value - probe.value
                    return replace(
                        probe,
                        iteration=state.iteration,
                        decrease=decrease,
                        move="escape",
                        kicks=state.kicks,
                    )
                back = self.geometry.distance(state.point, probe.point) < 1e-3 * abs(radius)
                if back or self._settled(probe):
                    break
        return state
