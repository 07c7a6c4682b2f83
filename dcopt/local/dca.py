"""DCA as an iterator of steps, over any model that can minimise its own convex majoriser.

From an infeasible point this is the penalty convex-concave procedure. Once a point is feasible,
every later one is feasible too, and no worse.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dcopt.status import Status

Vector = NDArray[np.float64]

# How many times a run that is stuck outside the feasible set is shaken loose.
_MOST_KICKS = 6
# How many steps descent from a nearby point gets, to show that it leads somewhere better.
_PROBE_STEPS = 40
# The penalties with which hops begin, in turn. At about 1, a violation outweighs its gain.
_HOP_PENALTIES = (0.5, 20.0, 2.0, 0.1)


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

    def hop(self, point: Vector, seed: list[int]) -> Vector:
        """Return a random point that shares only some of its entries with ``point``."""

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
        scale: the size below which the objective counts as zero.
        horizon: a point beyond this size has diverged.
    """

    tolerance: float = 1e-9
    max_iterations: int = 200
    feasibility: float = 1e-6
    boost: bool = False
    proximal: float = 0.0
    penalty: float = 0.01
    penalty_growth: float = 1.2
    max_penalty: float = 1e6
    escapes: tuple[float, ...] = ()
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


class Trial(NamedTuple):
    """A point that has been evaluated."""

    point: Vector
    value: float
    violation: float


class Tries(NamedTuple):
    """A run's random moves: their seed, the kicks that it has had, and the hops that it has left.

    A hop is a descent from a distant point, tried once those from nearby points have failed.
    """

    seed: int = 0
    kicks: int = 0
    hops: int = 0


_UNTRIED = Tries()


@dataclass(frozen=True, slots=True)
class State:
    """Everything that one step hands to the next."""

    point: Vector
    value: float
    violation: float = 0.0
    penalty: float = 0.0
    iteration: int = 0
    decrease: float = math.inf
    move: str = "start"  # or "penalty", "kick", "dca", "boosted", "escape", "hop"
    before: Vector | None = None  # the previous point, if that was feasible
    tries: Tries = _UNTRIED
    halt: Status | None = None


class DCA:
    """The d.c. algorithm: replace the concave part by its tangent, minimise, repeat."""

    def __init__(
        self, model: Model, settings: Settings | None = None, geometry: Geometry | None = None
    ) -> None:
        self.model = model
        self.settings = settings or Settings()
        self.geometry = geometry

    def init(self, start: Vector, seed: int = 0, hops: int = 0) -> State:
        return State(*self._try(start), self.settings.penalty, tries=Tries(seed, hops=hops))

    def step(self, state: State) -> State:
        try:
            following = self._advance(state)
        except Halt as halt:
            status = halt.status
            if status is Status.SOLVER_FAILED and self._beyond(state, 1e-8):
                status = Status.DIVERGED  # solvers fail well short of the horizon
            return replace(state, iteration=state.iteration + 1, decrease=0.0, halt=status)
        if self.geometry is not None and self._settled(following):
            return self._escape(following, self.geometry)
        return following

    def terminate(self, state: State) -> Status | None:
        if state.halt is not None:
            return state.halt
        feasible = self._feasible(state)
        if feasible and (state.value == -math.inf or self._beyond(state, 1.0)):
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

    def _beyond(self, state: State, share: float) -> bool:
        """Whether descent has gone past this share of the horizon, and is still moving out."""
        if self.settings.horizon == math.inf or state.before is None:
            return False
        size, before = np.abs(state.point).max(), np.abs(state.before).max()
        return bool(size > share * self.settings.horizon and size > 1.1 * before)

    def _advance(self, state: State) -> State:
        return self._descend(state) if self._feasible(state) else self._approach(state)

    def _try(self, point: Vector) -> Trial:
        return Trial(point, *self.model.evaluate(point))

    def _minimise(self, point: Vector, penalty: float) -> Trial:
        found = self.model.minimise_majoriser(point, penalty, self.settings.proximal)
        if found is None:
            raise Halt(Status.SOLVER_FAILED)
        return self._try(found)

    def _restored(self, trial: Trial, share: float = 0.1) -> Trial:
        """Remove a violation, even a tolerated one: descent would otherwise feed on it."""
        tolerance = self.settings.feasibility
        if self.geometry is None or trial.violation <= share * tolerance:
            return trial
        restored = self._try(self.geometry.restore(trial.point))
        return restored if restored.violation < min(trial.violation, tolerance) else trial

    def _descend(self, state: State) -> State:
        """One step from a feasible point."""
        found, penalty = self._safe_step(state, state.penalty)
        small = state.value - found.value <= self._noise(state.value)
        if small and self.geometry is not None and 10.0 < penalty <= state.penalty:
            # A heavy penalty holds the point still along an equation, wherever it is.
            found, penalty = self._safe_step(state, 1.0)
        move, gain = "dca", state.value - found.value
        if self.settings.boost and gain > self._noise(found.value):
            # Where descent crawls, it pays to follow the constraints and to smooth out a zigzag.
            slow = gain > state.decrease / 10
            origins = [state.point, state.before] if slow else [state.point]
            for origin in origins:
                if origin is not None and (further := self._boost(origin, found, slow)):
                    found, move = further, "boosted"
        decrease = state.value - found.value
        return State(*found, penalty, state.iteration + 1, decrease, move, state.point, state.tries)

    def _safe_step(self, state: State, first: float) -> tuple[Trial, float]:
        """A feasible point that is no worse, and the penalty for the next step.

        The penalty rises until the step is safe. If it was safe at once, the next may be longer.
        """
        settings, penalty = self.settings, first
        while True:
            found = self._minimise(state.point, penalty)
            strayed = found.violation > settings.feasibility
            found = self._restored(found)
            feasible = found.violation <= settings.feasibility
            if not strayed or (feasible and found.value < state.value - self._noise(state.value)):
                break
            if self.geometry is None or penalty >= settings.max_penalty:
                break
            penalty = min(5 * penalty, settings.max_penalty)
        if not (feasible and found.value <= state.value):
            found = Trial(state.point, state.value, state.violation)
        return found, max(penalty / 2, settings.penalty) if penalty == first else penalty

    def _boost(self, origin: Vector, found: Trial, restore: bool) -> Trial | None:
        """Search beyond DCA's point, doubling the stride for as long as the objective falls."""
        best, stride = found, 0.5
        allowed = max(found.violation, 1e-3 * self.settings.feasibility)
        while stride < 1e6:
            point = found.point + stride * (found.point - origin)
            trial = self._try(point if self.geometry is None else self.geometry.clip(point))
            trial = self._restored(trial, 1e-3) if restore else trial
            if not (trial.violation <= allowed and trial.value < best.value):
                break
            best, stride = trial, 2 * stride
        return None if best is found else best

    def _approach(self, state: State) -> State:
        """One step from an infeasible point, after which the penalty grows."""
        settings, geometry, penalty = self.settings, self.geometry, state.penalty
        found = self._minimise(state.point, penalty)
        growth = settings.penalty_growth
        if geometry is not None:
            # A flat tangent can ask for an enormous step. Part of it lowers the violation too.
            step = found.point - state.point
            share = 100 * (1 + np.abs(state.point).max()) / max(np.abs(step).max(), 1e-300)
            if share < 1 and state.iteration:
                found = self._try(geometry.clip(state.point + share * step))
            still = geometry.distance(state.point, found.point) <= 1e-3
            # A point that a light penalty has not moved yet is not near its end.
            if (still and penalty >= 1) or found.violation <= 1e3 * settings.feasibility:
                found = self._restored(found)
            growth = growth**3 if still else growth
            runaway = np.abs(found.point).max() > 3 * np.abs(state.point).max() + 3
            if runaway and state.iteration and found.violation > 2 * state.violation:
                # The objective falls faster than the penalty rises, far from the feasible set.
                growth = 10.0
                if penalty < settings.max_penalty:
                    found = Trial(state.point, state.value, state.violation)
            stuck = penalty >= settings.max_penalty or (still and penalty >= 100.0)
            if stuck and found.violation > max(settings.feasibility, 0.95 * state.violation):
                return self._kick(state, found.point, geometry)
        penalty = min(growth * penalty, settings.max_penalty)
        return State(*found, penalty, state.iteration + 1, math.inf, "penalty", None, state.tries)

    def _kick(self, state: State, point: Vector, geometry: Geometry) -> State:
        """Shake a run that is stuck outside the feasible set, harder each time, and then hop."""
        seed, kicks, hops = state.tries
        if kicks < _MOST_KICKS:
            point = geometry.nudge(point, 0.1 * 2**kicks, seed + state.iteration)
            move, penalty, tries = "kick", 10.0**kicks, Tries(seed, kicks + 1, hops)
        elif hops:
            point = geometry.hop(point, [seed, hops - 1])
            move, penalty, tries = "hop", 10.0, Tries(seed, kicks, hops - 1)
        else:
            raise Halt(Status.NO_FEASIBLE_POINT)
        penalty = min(max(penalty, self.settings.penalty), self.settings.max_penalty)
        return State(*self._try(point), penalty, state.iteration + 1, math.inf, move, None, tries)

    def _escape(self, state: State, geometry: Geometry) -> State:
        """Leave a kink or a saddle, if descent from a point close by ends lower. Then hop."""
        for radius in self.settings.escapes:
            start = geometry.nudge(state.point, radius, state.tries.seed + state.iteration)
            penalty = max(state.penalty, 1.0)
            if found := self._probe(state, start, penalty, abs(radius), geometry):
                return replace(found, move="escape")
        for left in reversed(range(state.tries.hops)):
            state = replace(state, tries=state.tries._replace(hops=left))
            start = geometry.hop(state.point, [state.tries.seed, left])
            if found := self._probe(state, start, _HOP_PENALTIES[left % 4], 1.0, geometry):
                return replace(found, move="hop")
        return state

    def _probe(
        self, state: State, start: Vector, penalty: float, radius: float, geometry: Geometry
    ) -> State | None:
        """Descend from ``start`` until a point beats ``state``, or it is clear that none will."""
        target = state.value - 10 * self._noise(state.value)
        penalty = min(max(penalty, self.settings.penalty), self.settings.max_penalty)
        probe = State(*self._try(start), penalty, tries=Tries(kicks=_MOST_KICKS))
        for _ in range(_PROBE_STEPS):
            try:
                probe = self._advance(probe)
            except Halt:
                break
            if probe.move == "penalty":
                # A probe is a guess, and is not worth the patience of the main run.
                probe = replace(probe, penalty=min(1.5 * probe.penalty, self.settings.max_penalty))
            if self._feasible(probe) and probe.value < target:
                facts = state.iteration, state.value - probe.value, probe.move, None, state.tries
                return State(probe.point, probe.value, probe.violation, probe.penalty, *facts)
            back = geometry.distance(state.point, probe.point) < radius / 50
            if back or self._settled(probe) or probe.decrease < (probe.value - target) / 20:
                break
        return None
