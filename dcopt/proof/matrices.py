"""Convex and concave functions that are known only numerically: matrix atoms and opaque ones.

Their values and tangents come from floating-point linear algebra, with a margin. That is not
a proof in the sense of the other rules, and whatever rests on them says so.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcopt.proof.arithmetic import INF, Range, Rejected
from dcopt.proof.lifted import Array
from dcopt.proof.relations import Term

MARGIN = 1e-11
MOST_CORNERS = 10  # arguments, beyond which the corners of a box are too many to visit


@dataclass(frozen=True)
class Function:
    """``touch(x)`` is a point near x inside the domain, with the value and a gradient there."""

    name: str
    bend: int
    touch: Callable[[Array], tuple[Array, float, Array]]
    lipschitz: float = INF  # in the Euclidean norm of all the entries
    shape: tuple[int, ...] = ()  # of the matrix, for a function of its largest singular values
    count: float = 0  # how many of the largest eigenvalues or singular values are added up


def of_eigenvalues(
    name: str,
    bend: int,
    f: Callable[[Array], tuple[float, Array]],
    lipschitz: float = INF,
) -> Function:
    """A symmetric function of the ascending eigenvalues. Unless Lipschitz, they are positive."""

    def touch(x: Array) -> tuple[Array, float, Array]:
        n = round(len(x) ** 0.5)
        matrix = x.reshape(n, n)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        if lipschitz == INF and values[0] <= 1e-9 * values[-1]:
            values = np.maximum(values, 1e-3 * np.abs(values).max() or 1e-3)
            x = ((vectors * values) @ vectors.T).ravel()
        value, slopes = f(values)
        return x, value, ((vectors * slopes) @ vectors.T).ravel()

    return Function(name, bend, touch, lipschitz)


def largest_eigenvalues(name: str, count: float, n: int) -> Function:
    weights = np.clip(count - np.arange(n), 0, 1)[::-1]
    function = of_eigenvalues(
        name, 1, lambda v: (float(weights @ v), weights), max(count, 1) ** 0.5
    )
    return replace(function, count=count)


def largest_singular_values(name: str, count: int, shape: tuple[int, ...]) -> Function:
    def touch(x: Array) -> tuple[Array, float, Array]:
        left, values, right = np.linalg.svd(x.reshape(shape), full_matrices=False)
        return x, float(values[:count].sum()), (left[:, :count] @ right[:count]).ravel()

    return Function(name, 1, touch, count**0.5, shape, count)


def matrix_fraction(n: int) -> Function:
    """tr(X'P⁻¹X), of the entries of P and then those of X."""
    inside = of_eigenvalues("", 1, lambda v: (0.0, v)).touch

    def touch(x: Array) -> tuple[Array, float, Array]:
        p, columns = inside(x[: n * n])[0].reshape(n, n), x[n * n :].reshape(n, -1)
        solved = np.linalg.solve((p + p.T) / 2, columns)
        slopes = np.concatenate([-(solved @ solved.T).ravel(), 2 * solved.ravel()])
        return np.concatenate([p.ravel(), x[n * n :]]), float(np.vdot(columns, solved)), slopes

    return Function("matrix_frac", 1, touch)


class Numerical(Term):
    """out = function(matrix @ args + offset)."""

    def __init__(
        self, out: int, args: Sequence[int], function: Function, matrix: Array, offset: Array
    ) -> None:
        super().__init__(out, args)
        self.function, self.matrix, self.offset = function, matrix, offset
        self.bend = function.bend

    def value(self, point: Array) -> float:
        """The value, which is infinite outside the domain."""
        x = self.entries(point)
        inside, value, _ = self.function.touch(x)
        return value if np.array_equal(inside, x) else self.bend * INF

    def entries(self, point: Array) -> Array:
        return self.matrix @ point + self.offset

    def plane(self, entries: Array) -> tuple[float, Array]:
        """The constant and the slopes of the tangent near ``entries``, which holds everywhere."""
        x, value, slopes = self.function.touch(entries)
        margin = MARGIN * (abs(value) + np.abs(slopes) @ np.abs(x))
        return float(value + slopes @ (self.offset - x) - self.bend * margin), slopes @ self.matrix

    def lid(self, slopes: Array, lower: Array, upper: Array) -> float:
        """The constant that puts a plane on the function's other side, all over a box."""
        if len(self.args) > MOST_CORNERS or not np.isfinite(upper - lower).all():
            raise Rejected("a box has too many corners to visit, or is unbounded")
        corners = np.array(list(itertools.product(*zip(lower, upper, strict=True))))
        values = np.array([self.value(corner) for corner in corners])
        margin = MARGIN * (np.abs(values) + np.abs(corners) @ np.abs(slopes))
        return self.bend * float(np.max(self.bend * (values - corners @ slopes) + margin))

    def image(self, lower: list[float], upper: list[float]) -> Range:
        low, high = (np.array([ends[j] for j in self.args]) for ends in (lower, upper))
        if not (np.abs([low, high]) < 1e100).all():
            return -INF, INF
        centre, radius = (low + high) / 2, (high - low) / 2
        height, slopes = self.plane(self.entries(centre))
        near = height + slopes @ centre - self.bend * (np.abs(slopes) @ radius)
        reach = float(np.linalg.norm(np.abs(self.matrix) @ radius))
        far = self.value(centre)
        if reach > MARGIN * np.abs(centre).max(initial=0):
            far += self.bend * self.function.lipschitz * reach
            if not np.isfinite(far) and len(self.args) <= MOST_CORNERS // 2:
                far = self.lid(np.zeros(len(low)), low, high)
        least, most = (float(near), far) if self.bend > 0 else (far, float(near))
        return _coarse(least, -1), _coarse(most, 1)


def _coarse(x: float, side: int) -> float:
    """Round outwards to a grid, so that another machine's last bits do not change a range."""
    if not np.isfinite(x):
        return side * INF
    step = 2.0 ** (max(int(np.frexp(x)[1]), -10) - 32)
    return (round(x / step) + side) * step
