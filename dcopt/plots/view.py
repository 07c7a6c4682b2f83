"""The line or plane that a picture shows, and the problem's values on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from dcopt.model.arrays import Array
from dcopt.model.graph import evaluator
from dcopt.model.program import Program
from dcopt.model.ranges import Ranges
from dcopt.plots.style import literal

Subject: TypeAlias = cp.Problem | cp.Expression
Point: TypeAlias = Mapping[cp.Variable, Any] | Sequence[float] | Array | float
Through = Sequence[Point] | None
Limits = Sequence[float] | Sequence[Sequence[float]] | None

TOLERANCE = 1e-6
_SAMPLES = {1: 401, 2: 81}
# Wider bounds than this are there to be safe, and say nothing of where to look.
_WIDEST = 1e3


def as_problem(subject: Subject) -> cp.Problem:
    """The problem itself, or that of minimising an expression."""
    if isinstance(subject, cp.Expression) and subject.is_scalar():
        subject = cp.Problem(cp.Minimize(subject))
    if not isinstance(subject, cp.Problem) or not subject.variables():
        raise ValueError(
            f"cannot draw this {type(subject).__name__}. "
            "Pass a cvxpy problem, or a scalar expression, that has a variable."
        )
    return subject


def whole(number: Any, name: str, least: int) -> int:
    if not isinstance(number, int | np.integer) or number < least:
        raise ValueError(f"{name} is {number!r}. It must be a whole number, at least {least}.")
    return int(number)


class View:
    """The points ``origin + coordinates @ directions`` of a problem, packed as its solver does.

    ``follow`` lists points that the picture is about, which widen the default limits. Where
    ``through`` does not choose the plane through a larger problem, it is that of the two entries
    ``free`` through the last of those points, or else the one that ``spanning`` lie closest to.
    """

    def __init__(
        self,
        problem: cp.Problem,
        through: Through = None,
        limits: Limits = None,
        follow: Sequence[Array] = (),
        spanning: Sequence[Array] = (),
        free: Sequence[int] = (0, 1),
    ) -> None:
        self.program = Program(problem)
        self.space, self.sense = self.program.space, self.program.sense
        size = self.space.size
        points = np.reshape(follow, (-1, size))
        points = points[np.isfinite(points).all(axis=1)]
        # The entries of the point that serve as coordinates; none in a slanted line or plane.
        self.free: list[int] = []
        if through is not None:
            anchors = self._anchors(through)
            self.labels = ["s: 0 at the first point, 1 at the second", "t: 1 at the third point"]
        elif size > 2 and len(spanning) and np.ptp(spanning, axis=0).any():
            anchors = _spanning(np.array(spanning))
            self.labels = ["along the path", "across the path"]
        elif size > 2 and not len(points):
            raise ValueError(
                f"the problem has {size} variables, and a picture has room for two. "
                "Pass through=[p, q] for the line through two points, or [p, q, r] for a plane."
            )
        else:
            self.free = list(free if size > 2 else range(size))
            origin = points[-1].copy() if size > 2 else np.zeros(size)
            origin[self.free] = 0.0
            anchors = np.tile(origin, (len(self.free) + 1, 1))
            anchors[1:][range(len(self.free)), self.free] = 1.0
            self.labels = [self._names()[k] for k in self.free]
        self.origin, self.directions = anchors[0], anchors[1:] - anchors[0]
        self.dimension = len(self.directions)
        self.limits = self._default_limits(points) if limits is None else self._checked(limits)

    def _names(self) -> list[str]:
        names = [""] * self.space.size
        for variable, places in zip(self.space.variables, self.space.places, strict=True):
            for at, place in np.ndenumerate(places):
                names[place] = literal(variable.name()) + (str(list(at)) if places.size > 1 else "")
        return names

    def _anchors(self, through: Sequence[Point]) -> Array:
        if not isinstance(through, list | tuple | np.ndarray) or len(through) not in (2, 3):
            raise ValueError("through must list two points, for a line, or three, for a plane.")
        anchors = []
        for given in through:
            point = self.space.pack(given) if isinstance(given, Mapping) else np.ravel(given)
            if len(point) != self.space.size or not np.isfinite(point).all():
                raise ValueError(
                    f"each point in through needs {self.space.size} finite numbers. "
                    "Give a dict with a value for every variable."
                )
            anchors.append(point.astype(float))
        if np.linalg.matrix_rank(np.array(anchors[1:]) - anchors[0]) < len(anchors) - 1:
            raise ValueError(
                "the points in through coincide or lie on one line. Move one, or leave it out."
            )
        return np.array(anchors)

    def _checked(self, limits: Any) -> Array:
        try:
            ends = np.broadcast_to(np.array(limits, dtype=float), (self.dimension, 2))
        except (TypeError, ValueError):
            ends = np.zeros((1, 2))
        if not (np.isfinite(ends).all() and (ends[:, 0] < ends[:, 1]).all()):
            raise ValueError(
                f"limits is {limits!r}. Give (low, high), or one such pair for each of the "
                f"picture's {self.dimension} coordinates."
            )
        return ends

    def _ranges(self) -> Array:
        """The least and the greatest value that the convex constraints leave each coordinate."""
        entries = cp.hstack([cp.vec(variable, order="F") for variable in self.space.variables])
        low, high = Ranges(self.space, self.program.convex).of(entries[self.free], thorough=True)
        fixed = ~(high - low > 1e-7 * np.minimum(np.abs(low), 1e300))
        middle = np.nan_to_num(low, posinf=0.0, neginf=0.0)
        return np.where(fixed, [middle - 1, middle + 1], [low, high])

    def _default_limits(self, points: Array) -> Array:
        seen = self.coordinates(points)
        if not self.free:
            low, high = np.full(self.dimension, -0.25), np.full(self.dimension, 1.25)
        else:
            low, high = self._ranges()
            middle = np.median(seen, axis=0) if len(seen) else np.clip(0.0, low, high)
            reach = 1.5 * np.abs(seen - middle).max(axis=0, initial=4 / 3)
            wide = ~(high - low <= _WIDEST * np.maximum(1.0, np.abs(middle)))
            middle = np.clip(middle, low, high)
            low = np.where(wide, np.maximum(low, middle - reach), low)
            high = np.where(wide, np.minimum(high, middle + reach), high)
        low, high = np.vstack([seen, low]).min(axis=0), np.vstack([seen, high]).max(axis=0)
        margin = 0.04 * (high - low)
        return np.column_stack([low - margin, high + margin])

    @property
    def diameter(self) -> float:
        """The distance from corner to corner, in the problem's own units."""
        return float(np.linalg.norm(np.ptp(self.limits, axis=1)[:, None] * self.directions))

    def point(self, coordinates: Any) -> Array:
        return self.origin + np.asarray(coordinates) @ self.directions

    def coordinates(self, points: Any) -> Array:
        """Where points are drawn: those off the line or plane, at their projections."""
        return (np.asarray(points) - self.origin) @ np.linalg.pinv(self.directions)

    def holds(self, points: Any) -> bool:
        """Whether all of the points lie on the line or plane."""
        off = np.abs(self.point(self.coordinates(points)) - points).max()
        return bool(off <= 1e-4 * np.abs(self.directions).max())

    def grid(self, count: int | None = None) -> Array:
        """Evenly spaced coordinates, in the last axis, from limit to limit."""
        ticks = [np.linspace(a, b, count or _SAMPLES[self.dimension]) for a, b in self.limits]
        return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)

    def sample(self, function: Callable[[Array], Any], grid: Array) -> Array:
        """A function of the packed point over a grid, with NaN where it is not finite."""
        with np.errstate(all="ignore"):
            values = np.array([function(p) for p in self.point(grid.reshape(-1, self.dimension))])
        values = values.reshape(*grid.shape[:-1], *values.shape[1:])
        return np.where(np.isfinite(values), values, np.nan)

    def values(self, expr: cp.Expression) -> Array:
        """Each entry of an expression, in the last axis, over the whole grid."""
        return self.sample(evaluator(expr, self.space.variables), self.grid())

    @cached_property
    def objective(self) -> Array:
        return self.sense * self.values(self.program.original)[..., 0]

    def _rows(self, equal: bool) -> Array:
        rows = [cp.vec(r.expr, order="F") for r in self.program.requirements if r.equal == equal]
        return self.values(cp.hstack(rows)) if rows else self.grid()[..., :0]

    @cached_property
    def excess(self) -> Array:
        """The worst violation of an inequality or a bound: at most zero where all are met."""
        lower, upper = self.program.ranges.stated_box
        points = self.point(self.grid())
        rows = np.concatenate([self._rows(False), lower - points, points - upper], axis=-1)
        # A constraint that is active all over a slice would hide the edges of the others.
        idle = (np.abs(rows) <= TOLERANCE).all(axis=tuple(range(self.dimension)))
        worst = rows[..., ~idle].max(axis=-1, initial=-1e9)
        return np.where(np.isnan(worst), 1e9, worst)

    @cached_property
    def equations(self) -> list[Array]:
        """The residuals of those equations that do not hold all over the picture."""
        rows = np.moveaxis(self._rows(True), -1, 0)
        return [row for row in rows if (np.abs(row) > TOLERANCE).any()]


def _spanning(points: Array) -> Array:
    """The first point, the last, and the one farthest from their line, if any is off it."""
    offsets = points - points[0]
    last = -1 if offsets[-1].any() else int(np.abs(offsets).sum(axis=1).argmax())
    along = offsets[last]
    across = np.linalg.norm(offsets - np.outer(offsets @ along, along) / (along @ along), axis=1)
    flat = across.max() <= 1e-4 * np.linalg.norm(along)
    return points[[0, last] if flat else [0, last, int(across.argmax())]]
