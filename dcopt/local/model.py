"""A cvxpy problem as the :class:`Model` that DCA steps on, compiled once."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dcopt.local.backend import Answer, Backend, Data, Outcome
from dcopt.local.chosen import Chosen
from dcopt.local.conic import Conic
from dcopt.local.dca import Halt
from dcopt.local.landscape import Landscape
from dcopt.local.magnitudes import Levels, Magnitudes
from dcopt.local.majoriser import Majoriser, Row
from dcopt.local.parameters import parametrised
from dcopt.local.tangents import Tangents, variables_of
from dcopt.model.arrays import Array, value_of
from dcopt.model.program import Program, Side
from dcopt.status import Status

# How near the edge of a domain a tangent may be taken: at first, and after the solver has failed.
_MARGIN, _SAFE_MARGIN = 1e-10, 1e-4


class Subproblem:
    """A majoriser with its backend. Nothing is compiled until it is first needed."""

    def __init__(
        self,
        program: Program,
        objective: cp.Expression,
        convex: Sequence[cp.Constraint],
        sides: Sequence[Side],
        solver: Any,
        options: Mapping[str, Any],
        pinned: bool = False,
    ) -> None:
        self._program = program
        self._majoriser = majoriser = Majoriser(program.ranges, objective, convex, sides)
        if pinned:
            # The first rows hold the user's variables at whatever the limits say.
            majoriser.rows[:0] = [Row(v, 1, (), "equal") for v in program.space.variables]
        self._choice, self.seconds = (solver, options), 0.0
        roots = [arg for constraint in majoriser.constraints for arg in constraint.args]
        roots += [] if majoriser.kept is None else [majoriser.kept]
        self.magnitudes = Magnitudes(roots, program.space.variables)
        self._backends: dict[Levels, Backend] = {(): self._backend(())}
        self._loaded: set[Levels] = set()

    def _backend(self, levels: Levels) -> Backend:
        majoriser, (solver, options) = self._majoriser, self._choice
        objective, *constraints = (
            self.magnitudes.rescaled(part, levels)
            for part in (majoriser.kept, *majoriser.constraints)
        )
        if self._program.parameters:
            objective, constraints = parametrised(objective, constraints)
        fixed = objective, constraints, variables_of(majoriser, self._program.space)
        return Conic(*fixed, options) if solver is None else Chosen(*fixed, solver, options)

    @cached_property
    def tangents(self) -> Tangents:
        return Tangents(self._majoriser, self._program.space, self._program.ranges.graph)

    def solve(self, data: Data, levels: Levels = ()) -> Answer:
        if levels not in self._backends:
            self._backends[levels] = self._backend(levels)
        backend = self._backends[levels]
        if levels not in self._loaded:
            backend.load(self.tangents.layout)
            self._loaded.add(levels)
        before = backend.seconds
        answer = backend.solve(data)
        self.seconds += backend.seconds - before
        return answer

    def refresh(self) -> None:
        self.__dict__.pop("tangents", None)
        self._loaded.clear()
        self.magnitudes.refresh()


def _snapshot(parameters: Sequence[cp.Parameter]) -> list[Any]:
    values = map(value_of, parameters)
    return [value.toarray() if sp.issparse(value) else np.array(value) for value in values]


class ProblemModel:
    """Evaluates the problem and minimises its majorisers, retrying where the solver fails."""

    def __init__(self, problem: cp.Problem, solver: Any, options: Mapping[str, Any]) -> None:
        self._read = _snapshot(problem.parameters())
        self.program = program = Program(problem)
        self._choice = solver, options
        self._main = Subproblem(
            program, program.objective, program.convex, program.sides, *self._choice
        )
        self._entry: Subproblem | None = None
        self._pinned: Subproblem | None = None
        self.landscape = Landscape(program)
        self.is_convex = program.is_convex
        self.deadline = math.inf
        self._prices: Array | None = None

    @property
    def solver_seconds(self) -> float:
        return sum(part.seconds for part in (self._main, self._entry) if part)

    def refresh(self) -> bool:
        """Take up new values of the Parameters. Return False if they call for another split."""
        values = _snapshot(self.program.parameters)
        if all(map(np.array_equal, values, self._read)):
            return True
        if not self.program.ranges.refresh():
            return False
        for part in filter(None, (self._main, self._entry, self._pinned)):
            part.refresh()
        self.landscape, self._prices = Landscape(self.program), None
        self._read = values
        return True

    def evaluate(self, point: Array) -> tuple[float, float]:
        return self.landscape.evaluate(point)

    def solve_convex(self, point: Array) -> Answer:
        """Solve a convex problem, which is its own majoriser. Only trouble takes more solves."""
        answer = self._solve_exactly(point, ())
        if answer.outcome in (Outcome.INFEASIBLE, Outcome.FAILED):
            # The objective's own cones may be to blame, so the constraints are asked alone.
            point, answer = self._enter(point), Answer(Outcome.FAILED)
        used: Levels = ()
        for _ in range(3):
            point = point if answer.point is None else answer.point
            levels = self._main.magnitudes.levels(point)
            if levels == used or answer.outcome is Outcome.UNBOUNDED:
                return answer
            again, used = self._solve_exactly(point, levels), levels
            if again.point is None:
                break
            answer = again
        return answer if answer.point is None else replace(answer, outcome=Outcome.INEXACT)

    def _solve_exactly(self, point: Array, levels: Levels) -> Answer:
        data = self._data(point, 0.0, _MARGIN)
        if data is None:
            return Answer(Outcome.FAILED)
        data.exact = True
        return self._solve(data, levels)

    def _solve(self, data: Data, levels: Levels) -> Answer:
        if levels:
            value = abs(self.evaluate(data.centre)[0])
            data.scale = max(data.scale, min(value, 1e3 ** max(levels)) / 1e3)
        return self._main.solve(data, levels)

    def minimise_majoriser(self, point: Array, penalty: float, proximal: float) -> Array | None:
        margin, damping, entered = _MARGIN, 0.0, False
        for _ in range(6):
            if time.perf_counter() > self.deadline:
                raise Halt(Status.TIME_LIMIT)
            data = self._data(point, penalty, margin)
            if data is None:
                # The tangent overflows here. Any other tangent is a bound too.
                point, margin = self.landscape.clip(point / 10), _SAFE_MARGIN
                continue
            steepness = max(float(np.abs(data.cost[: len(point)]).max()), data.scale)
            data.proximal = proximal + damping * steepness / (1 + float(np.abs(point).max()))
            answer = self._solve(data, self._main.magnitudes.levels(point))
            if answer.point is not None and np.isfinite(answer.point).all():
                found = self.landscape.clip(answer.point)
                if answer.outcome is not Outcome.INEXACT or not self._ascends(point, found):
                    return found
            if answer.outcome is Outcome.INFEASIBLE and not entered:
                point, entered = self._enter(point), True
                continue
            # Damping bounds the step: at first to about ten times the point's size.
            damping = 10 * damping or 0.1
            if answer.outcome is not Outcome.UNBOUNDED:
                margin = _SAFE_MARGIN
        if time.perf_counter() > self.deadline:
            raise Halt(Status.TIME_LIMIT)
        return None

    def _ascends(self, point: Array, found: Array) -> bool:
        """Whether ``found`` is so much worse than a feasible point that the solver is wrong."""
        value, violation = self.evaluate(point)
        slack = 1e-4 * max(self.landscape.scale, abs(value))
        return violation <= 1e-6 and not self.evaluate(found)[0] <= value + slack

    def majorise(self, centre: Array, point: Array) -> float:
        """The value at ``point`` of the objective's majoriser at ``centre``."""
        if self._pinned is None:
            self._pinned = Subproblem(self.program, self.program.objective, (), (), None, {}, True)
        data = self._pinned.tangents.at(centre, np.zeros(0), _MARGIN)
        if data is None:
            return math.nan
        data.limits[: len(point)] = point
        answer = self._pinned.solve(data)
        return math.inf if answer.outcome is Outcome.INFEASIBLE else answer.value

    def _data(self, point: Array, penalty: float, margin: float) -> Data | None:
        tangents = self._main.tangents
        if self._prices is None:
            self._prices = self.landscape.prices(tangents.soft)
        data = tangents.at(point, penalty * self._prices, margin, lambda: self.evaluate(point)[1])
        if data is not None:
            data.scale, data.seconds = self.landscape.scale, self.deadline - time.perf_counter()
        return data

    def _enter(self, point: Array) -> Array:
        """Find a point that meets the convex constraints and lies in every atom's domain.

        A subproblem is always feasible there, unless no point meets the convex constraints.
        """
        program = self.program
        domains = [side for side in program.sides if program.requirements[side.requirement].domain]
        if self._entry is None:
            self._entry = Subproblem(
                program, cp.Constant(0.0), program.convex, domains, *self._choice
            )
        tangents = self._entry.tangents
        for attempt in range(10 if domains else 1):
            data = tangents.at(point, np.ones(len(tangents.soft)), _SAFE_MARGIN)
            if data is None:
                break
            # Aim a little inside, since the edge of a domain may be a pole.
            first = len(data.limits) - 2 * len(tangents.soft)
            data.limits[first : first + len(tangents.soft)] -= 1e-2
            data.seconds, data.exact = self.deadline - time.perf_counter(), self.is_convex
            answer = self._entry.solve(data)
            if answer.outcome is Outcome.INFEASIBLE and not domains:
                # Very large numbers can fool the solver, so look for a witness to the contrary.
                witness = self.landscape.restore(point)
                if self.evaluate(witness)[1] > 1e-6:
                    raise Halt(Status.INFEASIBLE)
                return witness
            if answer.point is not None and answer.value < 1e-2:
                return answer.point
            point = self.landscape.nudge(
                point if answer.point is None else answer.point, 0.3, attempt
            )
        if domains:
            raise Halt(Status.NO_FEASIBLE_POINT)
        return point
