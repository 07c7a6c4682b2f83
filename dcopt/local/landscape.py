"""The user's objective and constraints as fast functions of one flat vector."""

from __future__ import annotations

import math
from functools import cached_property

import clarabel
import numpy as np
import scipy.sparse as sp

from dcopt.local.conic import ConeProgram, Pattern, clarabel_settings
from dcopt.model.arrays import Array, Index, add_up
from dcopt.model.calls import holding
from dcopt.model.forms import stack
from dcopt.model.graph import Tape
from dcopt.model.program import Program

_NEWTON_STEPS = 8


class Landscape:
    """Values, violations and DCA's :class:`Geometry`, at the Parameters' present values."""

    def __init__(self, program: Program) -> None:
        self._program, self.space = program, program.space
        graph, needs = program.ranges.graph, program.requirements
        forms = [graph.form(need.expr) for need in needs]
        sizes = [form.size for form in forms]
        self._starts = np.cumsum([0, *sizes])
        self._equal = np.repeat([need.equal for need in needs], sizes).astype(bool)
        self._domain = np.repeat([need.domain for need in needs], sizes).astype(bool) & ~self._equal
        self._tape = Tape(graph, stack([*forms, graph.form(program.original)]))
        self.lower, self.upper = program.ranges.stated_box
        self._settings = clarabel_settings({})

    def evaluate(self, point: Array) -> tuple[float, float]:
        values = self._tape.values(point)
        value, rows = float(values[-1]), values[:-1]
        worst = np.concatenate(
            [
                rows,
                -rows[self._equal],
                self.lower - point,
                point - self.upper,
                np.abs(point - self.space.conform(point)),
            ]
        ).max(initial=0.0)
        if self._program.unmeasured:
            with holding(self.space.variables, [point[places] for places in self.space.places]):
                worst = max(worst, *(np.max(c.violation()) for c in self._program.unmeasured))
        # A point at which the objective has no value is outside the problem's domain.
        return value, float(worst) if worst == worst and value < math.inf else math.inf

    def clip(self, point: Array) -> Array:
        return self.space.conform(np.minimum(np.maximum(point, self.lower), self.upper))

    @cached_property
    def _widths(self) -> Array:
        lower, upper = self._program.ranges.box
        return np.maximum(upper - lower, 1e-9)

    def _units(self, point: Array) -> Array:
        """The size of a long move in each variable."""
        widths = self._widths
        typical = np.where(widths < np.inf, np.minimum(widths / 10, 100.0), 0.0)
        return np.minimum(widths, np.maximum(np.abs(point), np.maximum(typical, 1.0)))

    def distance(self, point: Array, other: Array) -> float:
        return float((np.abs(point - other) / self._units(point)).max())

    def nudge(self, point: Array, radius: float, seed: int) -> Array:
        # The tangent may be taken outside the bounds. Clipping would hide a kink on the edge.
        direction = np.random.default_rng(seed).standard_normal(len(point))
        stride = radius * self._units(point)
        stride[self.space.integer] = math.copysign(1.0, radius)
        return point + stride * direction

    def hop(self, point: Array, seed: list[int]) -> Array:
        generator = np.random.default_rng(seed)
        fresh = generator.permutation(len(point)) < generator.uniform(0.3, 1.0) * len(point)
        return np.where(fresh, self.random_start(generator), point)

    def random_start(self, generator: np.random.Generator, central: bool = False) -> Array:
        """Uniform between finite bounds; otherwise normal, on the free side of any bound.

        A central start keeps clear of the bounds, so that its tangents favour no corner by chance.
        """
        lower, upper = self._program.ranges.box
        normal, uniform = generator.standard_normal(len(lower)), generator.random(len(lower))
        for variable, places in zip(self.space.variables, self.space.places, strict=True):
            if variable.is_psd() or variable.is_nsd():
                root = normal[places] / math.sqrt(variable.shape[-1])
                normal[places] = (1 if variable.is_psd() else -1) * root @ np.swapaxes(root, -1, -2)
        middle = np.clip(0.0, lower, upper)
        if central:
            one_sided = np.isfinite(lower) != np.isfinite(upper)
            normal = np.where(one_sided, np.sign(normal) + normal / 10, normal)
            uniform = 0.5 + (uniform - 0.5) / 5
        point = middle + normal * np.maximum(1.0, np.abs(middle) / 10)
        point = np.where(point < lower, 2 * lower - point, point)
        point = np.where(point > upper, 2 * upper - point, point)
        # A very wide box is there to be safe, and says nothing of where the answer is.
        boxed = upper - lower <= 1e5 * np.maximum(1.0, np.abs(middle))
        point[boxed] = lower[boxed] + uniform[boxed] * (upper - lower)[boxed]
        return self.clip(point)

    @cached_property
    def _variations(self) -> Array:
        """How much each row, and last the objective, changes over a long move."""
        generator, (rows, cols) = np.random.default_rng(0), self._tape.pattern
        sizes = []
        for _ in range(3):
            point = self.random_start(generator)
            values, slopes, _ = self._tape.tangent(point, 1e-3)
            with np.errstate(all="ignore"):
                change = slopes * self._units(point)[cols]
                sizes.append(np.sqrt(add_up(rows, change * change, len(values))))
        middle = np.sort(sizes, axis=0)[1]
        return np.where((middle > 0) & (middle < np.inf), middle, 1.0)

    @property
    def scale(self) -> float:
        """The size of the objective's changes, or 1 if that is less."""
        return min(1.0, float(self._variations[-1]))

    @cached_property
    def horizon(self) -> float:
        """A size that no sensible point has."""
        ends = np.abs(self._program.ranges.box)
        return 1e10 * float(ends[ends < np.inf].max(initial=1.0))

    def prices(self, soft: list[tuple[int, int]]) -> Array:
        """What a unit of violation of each given entry is worth, in units of the objective."""
        rows = [self._starts[requirement] + entry for requirement, entry in soft]
        return self._variations[-1] / self._variations[rows] if rows else np.zeros(0)

    def into_domain(self, point: Array) -> Array:
        """Remove a rounding error that would make ``.value`` NaN, as in sqrt(-1e-12)."""
        for margin in (1e-13, 1e-11, 1e-9) if self._domain.any() else ():
            if self._tape.values(point)[:-1][self._domain].max() <= 0:
                break
            point = self.restore(point, np.where(self._domain, margin, 0.0), 0.0)
        return point

    def restore(self, point: Array, margins: Array | float = 0.0, enough: float = 1e-9) -> Array:
        """Newton's method on the constraints: the shortest move that meets their tangents."""
        best = point = self.clip(point)
        least = math.inf
        for _ in range(_NEWTON_STEPS):
            values, slopes, _ = self._tape.tangent(point)
            excess = values[:-1] + margins
            violation = np.where(self._equal, np.abs(excess), excess).max(initial=0.0)
            if not violation < least:
                break
            best, least = point, violation
            move = None if violation <= enough else self._newton(point, excess, slopes)
            if move is None:
                break
            point = self.clip(point + move)
        return best

    def _newton(self, point: Array, excess: Array, slopes: Array) -> Array | None:
        (rows, cols), size = self._tape.pattern, len(point)
        units = np.where(self.space.integer | (self.lower == self.upper), 0.0, self._units(point))
        slopes = slopes * units[cols]
        norms = np.sqrt(add_up(rows, slopes * slopes, len(excess) + 1))[:-1]
        movable = (norms > 0) & np.isfinite(norms)
        distances = np.divide(excess, norms, out=np.zeros(len(norms)), where=movable)
        reach = np.where(self._equal, np.abs(distances), distances).max(initial=0.0)
        if not 0 < reach < math.inf:
            return None
        # In units of the distance to go, the solver's tolerance is relative to that distance.
        near = movable & ~self._equal & (distances > -1e4 * reach)
        chosen: Index = np.r_[np.flatnonzero(movable & self._equal), np.flatnonzero(near)]
        number = np.full(len(excess) + 1, -1)
        number[chosen] = np.arange(len(chosen))
        used = number[rows] >= 0
        with np.errstate(all="ignore"):
            room = np.r_[self.upper - point, point - self.lower] / np.tile(units, 2) / reach
        walls = np.flatnonzero(room < 1e4)
        matrix = Pattern(
            np.r_[number[rows[used]], len(chosen) + np.arange(len(walls))],
            np.r_[cols[used], walls % size],
            (len(chosen) + len(walls), size),
        ).filled(np.r_[slopes[used] / norms[rows[used]], np.where(walls < size, 1.0, -1.0)])
        equations = len(chosen) - int(near.sum())
        cones = [
            clarabel.ZeroConeT(equations),
            clarabel.NonnegativeConeT(matrix.shape[0] - equations),
        ]
        limits = np.r_[-distances[chosen] / reach, room[walls]]
        program = ConeProgram(self._identity, np.zeros(size), matrix, limits, cones)
        move = program.solve(self._settings).point
        return None if move is None else move * units * reach

    @cached_property
    def _identity(self) -> sp.csc_array:
        return sp.eye_array(self.space.size, format="csc")
