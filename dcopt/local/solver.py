"""DCA on a cvxpy problem, compiled once, to be stepped or run from any number of starts."""

from __future__ import annotations

import math
import time
import warnings
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from dcopt.local.backend import Outcome
from dcopt.local.dca import DCA, Halt, Settings, State
from dcopt.local.model import ProblemModel
from dcopt.model.arrays import Array, dense
from dcopt.model.rewriting import warn_caller
from dcopt.model.rules import RULES
from dcopt.model.space import Space
from dcopt.status import Status, relative_gap

Start = Mapping[cp.Variable, Any] | Array | np.random.Generator | None

_ESCAPES = (0.02, -0.02)
# Up to this many variables, a few more descents cost about as much as compiling does.
_HOPS, _SMALL = 4, 200
_COMPILED: weakref.WeakKeyDictionary[cp.Problem, tuple[Any, ProblemModel]] = (
    weakref.WeakKeyDictionary()
)


@dataclass(frozen=True, eq=False)
class Iterate:
    """One point of a descent. ``iterate[x]`` is the value of the variable x there.

    Attributes:
        iteration: how many steps led here.
        point: all of the variables in one vector, as :meth:`LocalSolver.pack` lays them out.
        value: the user's objective, without penalties.
        violation: the largest violation of any constraint.
        penalty: the weight that the next step puts on violations of nonconvex constraints.
        move: what led here: "start", "penalty", "kick", "dca", "boosted", "escape", "hop" or
            "convex".
    """

    iteration: int
    point: Array
    value: float
    violation: float
    penalty: float
    move: str
    _state: State = field(repr=False)
    _space: Space = field(repr=False)

    def __getitem__(self, variable: cp.Variable) -> Array:
        return self._space.unpack(self.point)[variable]


@dataclass(frozen=True, eq=False)
class Run:
    """The descent from one start. Its point is the last feasible one, or the least infeasible."""

    status: Status
    point: Array
    value: float
    violation: float
    feasible: bool
    history: tuple[Iterate, ...] = field(repr=False)


class LocalSolver:
    """DCA on one problem. It reads the Parameters at each start, and never sets the variables.

    Args:
        problem: any cvxpy problem that dcopt's rules can split.
        boost: search further along each step, as boosted DCA does.
        escape: before stopping, try descent from points close by, to leave kinks and saddles.
        hops: how many distant points to descend from as well, keeping any gain. By default, 4 from
            a random start of at most 200 variables, and none from a start that you chose.
        proximal: the weight ρ of a term ρ/2 ‖x − point‖² in each subproblem.
        penalty: the first weight of violations of nonconvex constraints, relative to the objective.
        penalty_growth: what that weight is multiplied by, at each infeasible step.
        max_penalty: the most that the weight may be.
        tolerance: stop when a step gains less than this, relative to the objective.
        feasibility: the largest violation that counts as feasible.
        max_iterations: the most steps from one start.
        time_limit: the most seconds for one call of :meth:`descend`.
        seed: chooses the random start and the nearby points.
        solver: the name of the cvxpy solver for the subproblems. The default is Clarabel.
        solver_options: passed to that solver.
        warn: whether to warn of an integer power that cvxpy's solvers would read otherwise.

    Raises:
        NotDCError: if some subexpression cannot be split.
    """

    def __init__(
        self,
        problem: cp.Problem,
        *,
        boost: bool = True,
        escape: bool = True,
        hops: int | None = None,
        proximal: float = 0.0,
        penalty: float = 0.01,
        penalty_growth: float = 1.2,
        max_penalty: float = 1e6,
        tolerance: float = 1e-8,
        feasibility: float = 1e-6,
        max_iterations: int = 500,
        time_limit: float | None = None,
        seed: int = 0,
        solver: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        warn: bool = True,
    ) -> None:
        if not isinstance(problem, cp.Problem):
            raise ValueError(
                f"expected a cvxpy Problem, not {type(problem).__name__}. "
                "Write cp.Problem(cp.Minimize(...), constraints)."
            )
        self._seed = whole_number("seed", seed, 0)
        self._hops = None if hops is None else whole_number("hops", hops, 0)
        self.problem, self._time_limit = problem, seconds_allowed(time_limit)
        self._settings = Settings(
            tolerance=tolerance,
            max_iterations=max_iterations,
            feasibility=feasibility,
            boost=boost,
            proximal=proximal,
            penalty=penalty,
            penalty_growth=penalty_growth,
            max_penalty=max_penalty,
            escapes=_ESCAPES if escape else (),
        )
        self._choice = _solver_name(solver), dict(solver_options or {})
        self._model = self._compile()
        if warn and (warning := self._model.program.rewrite.warning()):
            warn_caller(warning)

    def _compile(self) -> ProblemModel:
        key = self._choice, tuple(RULES)
        known = _COMPILED.get(self.problem)
        if known is None or known[0] != key or not known[1].refresh():
            _COMPILED.pop(self.problem, None)
            known = _COMPILED[self.problem] = key, ProblemModel(self.problem, *self._choice)
        return known[1]

    @property
    def is_convex(self) -> bool:
        """Whether the problem is convex, so that one step solves it."""
        return self._model.is_convex

    @property
    def solver_seconds(self) -> float:
        """The time spent so far in the convex solver, on this problem."""
        return self._model.solver_seconds

    def pack(self, values: Mapping[cp.Variable, Any]) -> Array:
        """One vector of ``problem.variables()``, each column by column; NaN where not given."""
        return self._model.program.space.pack(values)

    def unpack(self, point: Array) -> dict[cp.Variable, Array]:
        """The value of each variable in a vector from :meth:`pack`."""
        return self._model.program.space.unpack(point)

    def evaluate(self, point: Array) -> tuple[float, float]:
        """The user's objective at a packed point, and the largest violation there."""
        value, violation = self._model.evaluate(dense(point).ravel())
        return self._model.program.sense * value, violation

    def random_start(self, generator: np.random.Generator) -> Array:
        """A random packed point within the variables' ranges."""
        return self._model.landscape.random_start(generator)

    def init(self, start: Start = None) -> Iterate:
        """Begin at a packed point, at ``{variable: value}``, or at the variables' own values.

        Entries that are not given are drawn at random. A generator draws them all, and a heavier
        first penalty too.
        """
        self._model = self._compile()
        space = self._model.program.space
        generator, spread = np.random.default_rng(self._seed), 1.0
        if isinstance(start, np.random.Generator):
            # A light penalty leads every start to one place, which is often good, but not always.
            generator, spread = start, 10 ** start.uniform(0.0, 3.5)
            start = {}
        elif start is None:
            with warnings.catch_warnings(action="ignore"):
                start = {variable: variable.value for variable in space.visible}
        else:
            known = set(space.visible)
            for key in start if isinstance(start, Mapping) else ():
                if key not in known:
                    raise ValueError(
                        f"{key} is not a variable of the problem. Leave it out of start."
                    )
        point = space.pack(start) if isinstance(start, Mapping) else dense(start).flatten()
        if len(point) != space.size:
            raise ValueError(
                f"the start has {len(point)} entries and the variables have {space.size}. "
                "Give a dict from variables to values."
            )
        missing = ~np.isfinite(point)
        if missing.any():
            drawn = self._model.landscape.random_start(generator, central=spread == 1.0)
            point[missing] = drawn[missing]
        hops = self._hops
        if hops is None:
            # A start that the user chose names a basin, and descent stays in it.
            hops = _HOPS if missing.all() and self._settings.escapes and len(point) <= _SMALL else 0
        state = self._dca().init(point, int(generator.integers(2**32)), hops)
        penalty = min(spread * state.penalty, self._settings.max_penalty)
        return self._iterate(replace(state, penalty=penalty))

    def step(self, iterate: Iterate) -> Iterate:
        """Take one step."""
        if self.is_convex:
            return self._iterate(self._solve_once(iterate._state))
        return self._iterate(self._dca().step(iterate._state))

    def terminate(self, iterate: Iterate) -> Status | None:
        """Why the descent should stop here, or None if it should go on."""
        if self.is_convex:
            return iterate._state.halt
        return self._dca().terminate(iterate._state)

    def descend(
        self,
        start: Start = None,
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Iterate], Any] | None = None,
    ) -> Run:
        """Step from ``start`` to the end. A callback that returns True stops it, as Ctrl-C does."""
        seconds = self._time_limit if time_limit is None else seconds_allowed(time_limit)
        deadline, settings = time.perf_counter() + seconds, self._settings
        history = [self.init(start)]
        self._model.deadline = deadline
        if max_iterations is not None:
            self._settings = replace(settings, max_iterations=max_iterations)
        try:
            while True:
                stop = callback is not None and callback(history[-1]) in (True,)
                status = self.terminate(history[-1]) or (Status.INTERRUPTED if stop else None)
                if status is not None:
                    break
                history.append(self.step(history[-1]))
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        finally:
            self._model.deadline, self._settings = math.inf, settings
        return self._conclude(status, history)

    def majoriser(self, at: Iterate | Array) -> Callable[[Array], float]:
        """The convex function that a step from ``at`` minimises, without its penalties.

        It takes a packed point, touches the objective at ``at`` and lies above it elsewhere. For a
        maximisation it is concave, and lies below.
        """
        centre = at.point if isinstance(at, Iterate) else dense(at).ravel()
        sense = self._model.program.sense
        return lambda point: sense * self._model.majorise(centre, dense(point).ravel())

    def _dca(self) -> DCA:
        landscape = self._model.landscape
        settings = replace(self._settings, scale=landscape.scale, horizon=landscape.horizon)
        return DCA(self._model, settings, landscape)

    def _iterate(self, state: State) -> Iterate:
        program = self._model.program
        value = program.sense * state.value
        facts = state.point, value, state.violation, state.penalty, state.move
        return Iterate(state.iteration, *facts, state, program.space)

    def _solve_once(self, state: State) -> State:
        model, tolerance = self._model, self._settings.feasibility
        state = replace(state, iteration=state.iteration + 1, move="convex")
        try:
            answer = model.solve_convex(state.point)
        except Halt as halt:
            return replace(state, halt=halt.status)
        late = time.perf_counter() > model.deadline
        if answer.point is None:
            if answer.outcome is Outcome.UNBOUNDED:
                return replace(state, halt=Status.DIVERGED)
            return replace(state, halt=Status.TIME_LIMIT if late else Status.SOLVER_FAILED)
        point = model.landscape.clip(answer.point)
        if model.evaluate(point)[1] > tolerance:
            point = model.landscape.restore(point)
        value, violation = model.evaluate(point)
        further, its_violation = model.evaluate(1e3 * point)
        if violation > tolerance:
            status = Status.SOLVER_FAILED
        elif answer.outcome is Outcome.SOLVED and relative_gap(value, answer.value) <= 1e-4:
            status = Status.OPTIMAL
        elif np.abs(point).max() > 1e6 and further < value - 1 and its_violation <= tolerance:
            status = Status.DIVERGED  # as −log(x) does, too slowly for the solver to say so
        else:
            status = Status.TIME_LIMIT if late else Status.STATIONARY
        return replace(state, point=point, value=value, violation=violation, halt=status)

    def _conclude(self, status: Status, history: list[Iterate]) -> Run:
        tolerance, last = self._settings.feasibility, history[-1]
        if last.violation > tolerance:
            last = min(reversed(history), key=lambda iterate: iterate.violation)
        point, value, violation = last.point, last.value, last.violation
        if violation <= tolerance:
            inside = self._model.landscape.into_domain(point)
            if inside is not point and (found := self.evaluate(inside))[1] <= tolerance:
                point, (value, violation) = inside, found
        return Run(status, point, value, violation, violation <= tolerance, tuple(history))


def whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} is {value!r}. It must be an integer, at least {least}.")
    return int(value)


def seconds_allowed(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit is {time_limit}. It must be a number of seconds, or None.")
    return math.inf if time_limit is None else time_limit


def _solver_name(solver: Any) -> Any:
    """None for Clarabel, which is called directly."""
    if not isinstance(solver, str):
        return solver
    if solver.upper() == cp.CLARABEL:
        return None
    installed = cp.reductions.solvers.defines.INSTALLED_SOLVERS
    if solver.upper() not in installed:
        raise ValueError(f"the solver {solver} is not installed. Choose one of {installed}.")
    return solver.upper()
