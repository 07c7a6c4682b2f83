"""The backward recursion, and how it shares its time among the stages."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from operator import methodcaller

import numpy as np

from dcopt.local.piecewise import Split, Subproblem
from dcopt.threads import one_thread
from tcbp.periods import Array, Key, Period, Stage
from tcbp.proof.objective import Continuation
from tcbp.stage.radius import whitened
from tcbp.stage.solver import Options, StageSolver

MOST_OPEN = 24  # searches kept for later; each holds its scenarios and its open nodes


@one_thread()
def solve_backwards(
    periods: Sequence[Period],
    *,
    gap: float = 1e-6,
    time_limit: float = 60.0,
    certify: bool = True,
    split: Split = "tight",
    subproblem: Subproblem = "direct",
    seed: int = 0,
    workers: int = 1,
    on_progress: Callable[[int, int], None] | None = None,
) -> dict[Key, Stage]:
    """Solve every stage, last period first. ``on_progress`` is told how many of all are done."""
    recursion = Recursion(periods, Options(gap, split, subproblem, seed), time_limit, on_progress)
    recursion.sweep(len(periods) - 1, certify)
    return recursion.close_gaps(workers)


@one_thread()
def judge_funds(
    periods: Sequence[Period],
    funds: Mapping[Key, Array],
    *,
    gap: float = 1e-6,
    time_limit: float = 60.0,
    seed: int = 0,
) -> tuple[dict[Key, Stage], dict[Key, tuple[Array, float]]]:
    """Bound every stage for given funds. Also return each better fund found, with its value."""
    # A finer search leaves most of the gap to the given funds' own shortfall.
    recursion = Recursion(periods, Options(gap / 20, seed=seed), time_limit, funds=funds)
    recursion.sweep(len(periods) - 1, certify=True)
    stages = recursion.close_gaps(workers=1)
    better = {
        key: (fund, value)
        for key, (fund, value) in recursion.best.items()
        if stages[key].value - value > gap * max(1.0, abs(stages[key].value))
    }
    return stages, better


class Recursion:
    """A quick backward sweep gives every stage a fund. The time left goes to the worst gaps."""

    def __init__(
        self,
        periods: Sequence[Period],
        options: Options,
        time_limit: float,
        on_progress: Callable[[int, int], None] | None = None,
        funds: Mapping[Key, Array] | None = None,
    ) -> None:
        self.periods, self.options, self.funds = periods, options, funds
        # The rest of the time is for the last node, and for writing out the proofs.
        self.deadline, self.on_progress = time.perf_counter() + 0.98 * time_limit, on_progress
        self.total = sum(2 * len(period.regimes) for period in periods)
        self.done: dict[Key, Stage] = {}
        self.open: dict[Key, StageSolver] = {}
        self.best: dict[Key, tuple[Array, float]] = {}
        self.continuations: dict[int, dict[tuple[int, int], Continuation]] = {len(periods): {}}
        self.coordinates = lru_cache(maxsize=len(periods[0].regimes))(whitened)
        self.descent_seconds = 0.0  # a period's, which no time limit can spare

    def sweep(self, last: int, certify: bool) -> None:
        """Solve the periods from ``last`` down to 0 afresh."""
        self.done = {key: stage for key, stage in self.done.items() if key[0] > last}
        self.open = {key: solver for key, solver in self.open.items() if key[0] > last}
        for t in range(last, -1, -1):
            regimes = range(len(self.periods[t].regimes))
            self.continuations[t], spent = {}, 0.0
            for key in [(t, side, regime) for regime in regimes for side in (1, -1)]:
                started = time.perf_counter()
                period, later = self.periods[t], self.continuations[t + 1]
                solver = StageSolver(key, period, later, self._start(key), self.options)
                spent += time.perf_counter() - started
                if certify:
                    self._first_search(solver)
                solver.hold(solver.descent.best.point if self.funds is None else self._start(key))
                self.continuations[t][key[1:]] = solver.continuation
                self._file(solver, final=not certify or len(self.open) >= MOST_OPEN)
            self.descent_seconds = spent

    def _start(self, key: Key) -> Array:
        t, side, regime = key
        if self.funds is not None:
            return side * self.funds[key]
        if (t + 1, side, regime) in self.best:
            return side * self.best[t + 1, side, regime][0]
        return np.zeros(self.periods[t].regimes[regime].excess.shape[1])

    def _first_search(self, solver: StageSolver) -> None:
        t, _, regime = solver.key
        now, regimes = time.perf_counter(), self.periods[t].regimes
        # Mostly one side of a period is hard, so a share is a period's.
        share = (self.deadline - now - 1.5 * t * self.descent_seconds) / ((t + 1) * len(regimes))
        solver.begin(self.coordinates(regimes[regime]))
        deadline = now + 0.8 * share
        crowded = len(self.open) >= MOST_OPEN
        solver.search(deadline)
        while (
            not (solver.finished if crowded else solver.explored) and time.perf_counter() < deadline
        ):
            solver.search(deadline)

    def _file(self, solver: StageSolver, final: bool = False) -> None:
        key, best = solver.key, solver.descent.best
        self.best[key] = (key[1] * best.point + 0.0, best.value)
        if final or solver.finished:
            self.open.pop(key, None)
            self.done[key] = solver.stage()
        else:
            self.open[key] = solver
        if self.on_progress is not None:
            self.on_progress(len(self.done), self.total)

    def _stages(self) -> dict[Key, Stage]:
        return dict(sorted((self.done | {k: s.stage() for k, s in self.open.items()}).items()))

    def close_gaps(self, workers: int) -> dict[Key, Stage]:
        """Search the open stages, worst first, and return the policy with the least worst gap."""
        earlier: list[dict[Key, Stage]] = []
        with ThreadPoolExecutor(workers) as pool:
            while self.open and time.perf_counter() < self.deadline:
                worst = sorted(self.open.values(), key=lambda s: s.gain - s.gap)[:workers]
                search = methodcaller("search", self.deadline)
                list(pool.map(search, worst) if workers > 1 else map(search, worst))
                beaten = [solver for solver in worst if self._worth_adopting(solver)]
                if beaten:
                    earlier = [min([*earlier, self._stages()], key=_worst_gap)]
                    self._adopt(max(beaten, key=lambda solver: solver.key))
                for solver in worst:
                    if self.open.get(solver.key) is solver and not self._worth_adopting(solver):
                        self._file(solver)
        return min([self._stages(), *earlier], key=_worst_gap)

    def _worth_adopting(self, solver: StageSolver) -> bool:
        """A better fund changes all earlier periods, so a gain within the gap is let go."""
        t = solver.key[0]
        if self.funds is not None or solver.gain <= 1e-12:
            return False
        if t and (solver.gap <= self.options.gap or solver.gain < 0.05 * self.options.gap):
            return False
        return time.perf_counter() + 2 * t * self.descent_seconds <= self.deadline or not t

    def _adopt(self, solver: StageSolver) -> None:
        t = solver.key[0]
        solver.hold(solver.descent.best.point)
        self.continuations[t][solver.key[1:]] = solver.continuation
        self._file(solver)
        self.sweep(t - 1, certify=True)


def _worst_gap(stages: Mapping[Key, Stage]) -> float:
    return max((stage.gap for stage in stages.values()), default=math.inf)
