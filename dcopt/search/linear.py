"""The one HiGHS model, and the bounds that its duals prove whatever its accuracy."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dcopt.proof.arithmetic import EPSILON, INF
from dcopt.proof.relations import OBJECTIVE, ONE, Box
from dcopt.search.tree import Vector

FAR = 1e7  # stands in for an infinite bound in the solver, and never in a proof
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": 100_000,
}
_ERROR = highspy.HighsStatus.kError
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_INFEASIBLE = highspy.HighsModelStatus.kInfeasible

Claim = tuple[int, int, float]  # side · column ≤ side · end


@dataclass(slots=True, eq=False)
class Cut:
    """Σ coefficient · column ≥ least, with the rule from which a checker derives it.

    ``owner.renew(kind, box)`` redraws a cut that depends on the ranges of the columns ``watch``.
    """

    columns: Sequence[int]
    coefficients: Sequence[float]
    least: float
    origin: tuple[Any, ...]
    owner: Any = None
    kind: Any = None
    watch: Sequence[int] = ()
    lasting: bool = False
    equation: bool = False


def cut_of(entries: Iterable[tuple[int, Any]], equation: bool, origin: tuple[Any, ...]) -> Cut:
    """Round an exact row. The allowance in ``Relaxation.weigh`` covers the rounding."""
    floats = {j: float(a) for j, a in entries}
    least = -floats.pop(ONE, 0.0)
    return Cut(list(floats), list(floats.values()), least, origin, equation=equation)


def basis_to_codes(basis: Any) -> tuple[bytes, bytes] | None:
    return basis and (bytes(map(int, basis.col_status)), bytes(map(int, basis.row_status)))


def basis_from_codes(codes: tuple[bytes, bytes] | None) -> Any:
    if codes is None:
        return None
    statuses = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = ([statuses[code] for code in part] for part in codes)
    basis.valid, basis.alien = True, False
    return basis


@dataclass
class Weighed:
    """Σ r · column ≥ floor, with each r between ``low`` and ``high`` (Neumaier and Shcherbina)."""

    multipliers: Vector
    low: Vector
    high: Vector
    parts: Vector  # the most that each r · column can be
    floor: float

    def room(self, without: int | None = None) -> float:
        """The most by which the inequality can hold, leaving one column out."""
        parts = self.parts
        if without is not None:
            parts = parts.copy()
            parts[without] = 0.0
        rounding = (len(parts) + 8) * EPSILON * (np.abs(parts).sum() + abs(self.floor))
        return float(parts.sum() - self.floor + rounding)

    def end(self, column: int, side: int) -> float:
        """The proven end of a column's range: the upper for side +1."""
        ends = sorted((-side * float(self.low[column]), -side * float(self.high[column])))
        room = self.room(column)
        if not (ends[0] > 0 and room < INF):
            return side * INF
        reach = room / ends[room < 0]
        return side * (reach + 4 * EPSILON * abs(reach) + 1e-300)


class Relaxation:
    """Fixed rows, then the cuts of the current node. Rows and columns are scaled to its ranges."""

    def __init__(self, rows: list[Cut], objective: int, box: Box) -> None:
        """``rows[objective]`` is the row that defines the objective's column."""
        self.size = len(box.lower)
        self.fixed, self._objective = len(rows), objective
        self.rows = rows[:]
        self.deadline = INF

        self._cost = np.zeros(self.size)
        self._cost[list(rows[objective].columns)] = rows[objective].coefficients
        self._cost[OBJECTIVE] = 0.0
        self._offset = -rows[objective].least
        self._all = np.arange(self.size, dtype=np.int32)
        self._read(box)
        self._open()

    def _open(self) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._rebuild(self._fitting_scale())

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in self.__dict__.items() if k not in ("_highs", "_solution")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._open()

    def _read(self, box: Box) -> None:
        self.lower, self.upper = np.array(box.lower), np.array(box.upper)

    def _fitting_scale(self) -> Vector:
        reach = np.maximum(-self.lower, self.upper)
        reach[(reach == INF) | (reach < 1e-30)] = 1.0
        # A wide range says little of where the solution is, so it counts for less.
        return np.minimum(reach, np.sqrt(np.minimum(reach, 1e16)))

    def _rebuild(self, scale: Vector) -> None:
        self.scale = scale
        self.tolerances: list[float] = (4e-9 * scale).tolist()
        self._highs.clearModel()
        self._highs.addVars(self.size, np.zeros(self.size), np.zeros(self.size))
        fixed, self.rows = self.rows[: self.fixed], []
        self._row = self._column = np.zeros(0, dtype=np.int32)
        self._value = self._least = self._row_scale = self._lowest = np.zeros(0)
        self.add(fixed)
        self._fixed_entries = len(self._value)
        self._target: tuple[int, int] | None = None

    def load(self, box: Box, cuts: list[Cut], basis: Any) -> None:
        """Move to another node, starting from the basis that belongs to these cuts."""
        self._read(box)
        scale = self._fitting_scale()
        drift = scale / self.scale
        drift[self.upper - self.lower < 1e-11 * self.scale] = 1.0
        if drift.min() < 1e-2 or drift.max() > 1e2:
            self._rebuild(scale)
        elif len(self.rows) > self.fixed:
            stale = np.arange(self.fixed, len(self.rows), dtype=np.int32)
            self._highs.deleteRows(len(stale), stale)
            del self.rows[self.fixed :]
            n, m = self._fixed_entries, self.fixed
            self._row, self._column, self._value = self._row[:n], self._column[:n], self._value[:n]
            self._least, self._lowest = self._least[:m], self._lowest[:m]
            self._row_scale = self._row_scale[:m]
        self.add(cuts)
        self.set_ranges(box)
        if basis is not None:
            self._highs.setBasis(basis)

    def set_ranges(self, box: Box) -> None:
        self._read(box)
        low, high = self.lower / self.scale, self.upper / self.scale
        if not (high - low).max() < 1e12:
            low = np.where(low < -1e12, np.minimum(high, 0) - FAR, low)
            high = np.where(high > 1e12, np.maximum(low, 0) + FAR, high)
        # A bound on the objective's own column would hide which rows prove it.
        low[OBJECTIVE] = -INF
        if self._target in (None, (OBJECTIVE, -1)) or self.upper[OBJECTIVE] == INF:
            high[OBJECTIVE] = INF
        self._highs.changeColsBounds(self.size, self._all, low, high)

    def add(self, cuts: list[Cut]) -> None:
        if not cuts:
            return
        counts = np.array([len(cut.columns) for cut in cuts], dtype=np.int32)
        ends = counts.cumsum(dtype=np.int32)
        total, starts = int(ends[-1]), ends - counts
        column = np.fromiter(chain.from_iterable([c.columns for c in cuts]), np.int32, total)
        value = np.fromiter(chain.from_iterable([c.coefficients for c in cuts]), float, total)
        least = np.array([cut.least for cut in cuts])
        equation = np.array([cut.equation for cut in cuts])
        row = np.arange(len(cuts), dtype=np.int32).repeat(counts)
        scaled = value * self.scale[column]
        row_scale = 1 / np.maximum(np.maximum.reduceat(np.abs(scaled), starts), 1e-100)
        low = np.minimum(least * row_scale, 1e18)
        high = np.where(equation, low, INF)
        scaled *= row_scale[row]
        if self._highs.addRows(len(cuts), low, high, total, starts, column, scaled) == _ERROR:
            # HiGHS refuses a column that appears twice in a row, as in x / x, and any NaN.
            usable = np.isfinite(np.add.reduceat(scaled, starts) + np.maximum(low, -1e18))
            kept = (np.where(usable[row], scaled, 0.0), (row, column))
            rows = sparse.csr_array(kept, shape=(len(cuts), self.size))
            low, high = np.where(usable, low, -INF), np.where(usable, high, INF)
            self._highs.addRows(
                len(cuts), low, high, rows.nnz, rows.indptr, rows.indices, rows.data
            )
        self._row = np.concatenate((self._row, row + len(self.rows)))
        self._column = np.concatenate((self._column, column))
        self._value = np.concatenate((self._value, value))
        self._least = np.concatenate((self._least, least))
        self._row_scale = np.concatenate((self._row_scale, row_scale))
        self._lowest = np.concatenate((self._lowest, np.where(equation, -INF, 0.0)))
        self.rows += cuts

    def aim(self, column: int, side: int, box: Box) -> None:
        """Push one column as far as it goes: up for side +1. The objective is pushed down."""
        if self._target == (column, side):
            return
        switch = column == OBJECTIVE or self._target in (None, (OBJECTIVE, -1))
        self._target = column, side
        if column == OBJECTIVE:
            cost = self._cost * self.scale
        else:
            cost = np.zeros(self.size)
            cost[column] = -side * self.scale[column]
        # Scaling large costs all the way down would let the dual tolerance swamp the gap.
        largest = float(np.abs(cost).max()) or 1.0
        self._cost_scale = min(largest, max(1.0, largest / 1e3))
        self._highs.changeColsCost(self.size, self._all, cost / self._cost_scale)
        if switch:
            self._highs.setOptionValue("simplex_strategy", 1 if column == OBJECTIVE else 0)
            self.set_ranges(box)

    def solve(self) -> bool | None:
        """True where there is a solution, False where there seems to be none, None on failure."""
        highs = self._highs
        if len(self._value) > 2000 and self.deadline < INF:
            left = max(self.deadline - time.perf_counter(), 0.05)
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
        for _ in range(2):
            highs.run()
            status = highs.getModelStatus()
            if status == _OPTIMAL:
                self._solution = highs.getSolution()
                self.point = np.array(self._solution.col_value) * self.scale
                self.point[ONE] = 1.0
                self.value = float(self._cost @ self.point) + self._offset
                return True
            if status == _INFEASIBLE:
                return False
            highs.clearSolver()
        return None

    def pivots(self) -> int:
        """How many steps the last solve took."""
        return self._highs.getInfoValue("simplex_iteration_count")[1]

    def _multipliers(self) -> Vector:
        return np.array(self._solution.row_dual) * self._row_scale * self._cost_scale

    def duals(self) -> Weighed:
        """What the last solution's multipliers prove."""
        return self.weigh(self._multipliers())

    def objective_duals(self) -> Iterator[Weighed]:
        """The same for the objective, with second tries for where a column is unbounded."""
        # Slightly smaller multipliers leave an epigraph's variable a cost of a sure sign.
        for shrink in (1.0, 1 - 1e-10, 1.0):
            y = self._multipliers() * shrink
            y[self._objective] = -1.0
            yield self.weigh(y)

    def rays(self) -> Iterator[Weighed]:
        """Multipliers that may prove the last, infeasible, model empty."""
        _, found, ray = self._highs.getDualRay()
        for side in (1, -1) if found else ():
            yield self.weigh(side * ray * self._row_scale)

    def is_far_out(self) -> bool:
        """Whether the last solution leans on a bound that stands in for infinity."""
        far = (np.abs(self.point) > FAR / 2 * self.scale) & (self.upper - self.lower == INF)
        return bool(np.abs(np.array(self._solution.col_dual)[far]).max(initial=0) > 1e-9)

    def weigh(self, y: Vector) -> Weighed:
        y = np.maximum(y, self._lowest)
        y[~(np.abs(y / self._row_scale) > 1e-14 * np.abs(y / self._row_scale).max())] = 0.0
        terms = y[self._row] * self._value
        r = np.bincount(self._column, terms, self.size)
        allowance = (np.count_nonzero(y) + 64) * EPSILON
        error = allowance * np.bincount(self._column, np.abs(terms), self.size)
        low, high = r - error, r + error
        parts = np.fmax(
            np.maximum(low * self.lower, high * self.lower),
            np.maximum(low * self.upper, high * self.upper),
        )
        parts[np.isnan(parts)] = INF
        parts[(error == 0) & (r == 0)] = 0.0
        parts[(low == 0) ^ (high == 0)] = INF
        floor = float(y @ self._least - allowance * (np.abs(y) @ np.abs(self._least)))
        return Weighed(y, low, high, parts, floor)

    def by_reduced_costs(self, weighed: Weighed) -> list[Claim]:
        """The ranges that the inequality narrows markedly."""
        room = weighed.room()
        if not 0 <= room < INF:
            return []
        rising = weighed.low > 0
        reach = room / np.maximum(np.maximum(weighed.low, -weighed.high), 0.0)
        chosen = np.flatnonzero(reach < 0.9 * (self.upper - self.lower))
        chosen = chosen[chosen != OBJECTIVE]
        start = np.where(rising, self.upper, self.lower)[chosen]
        side = np.where(rising[chosen], -1, 1)
        ends = start + side * (reach[chosen] * (1 + 1e-12) + 4 * EPSILON * np.abs(start) + 1e-300)
        return list(zip(chosen.tolist(), side.tolist(), ends.tolist(), strict=True))

    def model(self) -> tuple[Vector, Any, Vector, NDArray[np.bool_]]:
        """The costs, the scaled rows, their right-hand sides, and which of them are equations."""
        scale, shape = self._row_scale, (len(self.rows), self.size)
        rows = sparse.csr_array((self._value * scale[self._row], (self._row, self._column)), shape)
        return self._cost, rows, self._least * scale, self._lowest < 0

    def used(self, weighed: Weighed) -> tuple[list[Cut], Vector]:
        """The rows with a multiplier, and those multipliers."""
        chosen: NDArray[np.intp] = weighed.multipliers.nonzero()[0]
        return [self.rows[i] for i in chosen.tolist()], weighed.multipliers[chosen]

    def leave(self, most: int) -> tuple[list[Cut], Any]:
        """The cuts and the basis to hand on. With over ``most`` passing cuts, idle ones go."""
        cuts = self.rows[self.fixed :]
        if len(cuts) > most and sum(not cut.lasting for cut in cuts) > most:
            activity = np.bincount(self._row, self._value * self.point[self._column])
            slack = ((activity - self._least) * self._row_scale > 1e-7)[self.fixed :]
            idle = [self.fixed + k for k in np.flatnonzero(slack).tolist() if not cuts[k].lasting]
            self._remove(idle)
        basis = self._highs.getBasis()
        return self.rows[self.fixed :], basis if basis.valid else None

    def _remove(self, rows: list[int]) -> None:
        self._highs.deleteRows(len(rows), np.array(rows, dtype=np.int32))
        keep = np.ones(len(self.rows), dtype=bool)
        keep[rows] = False
        entries = keep[self._row]
        self._row = (keep.cumsum(dtype=np.int32) - 1)[self._row[entries]]
        self._column, self._value = self._column[entries], self._value[entries]
        self._least, self._lowest = self._least[keep], self._lowest[keep]
        self._row_scale = self._row_scale[keep]
        self.rows = [cut for cut, kept in zip(self.rows, keep.tolist(), strict=True) if kept]
