"""A part of the search space: a box, some fixed signs, and a range for each undecided scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcbp.periods import Array
from tcbp.proof.objective import Frame
from tcbp.proof.rounding import EPS, Bowl, blocked_product

Indices = NDArray[np.intp]


class Rows:
    """The data of some scenarios, gathered once for several passes."""

    def __init__(self, frame: Frame, index: Indices) -> None:
        everyone = len(index) == len(frame.probabilities)

        def pick(data: Array) -> Array:
            return data if everyone else data.take(index, axis=-1)

        self.frame, self.index = frame, index
        self.columns = pick(frame.coordinates.columns)
        self.p, self.lengths = pick(frame.probabilities), pick(frame.lengths)
        coefficients = frame.objective.by_scenario[:2]
        if coefficients.shape[-1] > 1:
            coefficients = pick(coefficients)
        (self.c_plus, self.c_minus), (self.q_plus, self.q_minus) = coefficients

    def outcomes(self, point: Array) -> Array:
        """Each z at the point (y, λ)."""
        return point[: self.frame.size] @ self.columns[:-1] + self.frame.offset


@dataclass(frozen=True)
class Form:
    """A quadratic ξ'(matrix)ξ, with the magnitudes that bound the rounding in its sums."""

    matrix: Array
    size: float = 0.0  # of the terms free of λ
    mean_size: float = 0.0  # of the terms of the mean

    def __add__(self, other: Form) -> Form:
        return Form(
            self.matrix + other.matrix, self.size + other.size, self.mean_size + other.mean_size
        )

    def rounded_down(self, frame: Frame) -> Array:
        """A matrix whose quadratic lies below the exact one, the frame's drift included."""
        size = self.size + self.mean_size * (self.mean_size + abs(frame.tradeoff))
        error = np.full(len(self.matrix), frame.drift + frame.rounding * size)
        error[-2] = 2 * frame.rounding
        return self.matrix - np.diag(error)


def expectation(rows: Rows, curvature: Array, slope: Array, mean: Array, drop: Array) -> Form:
    """The sum of p (κ z² + β z − o − (2λ + γ) c z) over the rows, given κ, β, c and o."""
    weights = np.empty((4, len(rows.p)))
    for row, values in zip(weights, (curvature, slope, mean, drop), strict=True):
        np.multiply(rows.p, values, out=row)
    second = blocked_product(rows.columns * weights[0], rows.columns)
    slopes, means, drops = blocked_product(weights[1:], rows.columns)
    np.abs(weights, out=weights)
    weights[0] *= rows.lengths
    sizes = weights[:3] @ rows.lengths
    matrix = arrange(rows.frame, second, slopes, means)
    matrix[-1, -1] -= drops[-1]
    return Form(matrix, float(sizes[0] + sizes[1] + weights[3].sum()), float(sizes[2]))


def arrange(frame: Frame, second: Array, slopes: Array, means: Array) -> Array:
    """Turn sums over the columns (w, 1) into a matrix in ξ, where z = w'y + offset."""
    n = frame.size
    lift = np.zeros((n + 1, n + 2))
    lift[:n, :n], lift[n, -1] = np.eye(n), frame.offset
    matrix = lift.T @ second @ lift
    matrix[-1] += (slopes - frame.tradeoff * means) @ lift
    matrix[-2] -= 2 * means @ lift
    return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class Region:
    """The points of the cone with (y, λ) in a box, given signs, and each z in its range.

    Scenarios whose sign is settled there are folded into one exact quadratic.
    """

    frame: Frame
    lower: Array
    upper: Array
    index: Indices  # the undecided scenarios
    low: Array  # their ranges: low < 0 < high
    high: Array
    folded: Form  # λ², and the settled scenarios
    signs: tuple[tuple[int, int], ...] = ()  # those fixed by branching, as (scenario, ±1)

    @classmethod
    def everywhere(cls, frame: Frame) -> Region:
        count, n = len(frame.probabilities), frame.size
        matrix = np.zeros((n + 2, n + 2))
        matrix[n, n] = 1.0
        box, far = np.full(n + 1, np.inf), np.full(count, np.inf)
        return cls(frame, -box, box, np.arange(count), -far, far, Form(matrix))

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def prices(self) -> tuple[float, float]:
        """The ends of the range of μ = 2λ + γ, the price of the mean, rounded outwards."""
        least, most = (
            2 * self.lower[-1] + self.frame.tradeoff,
            2 * self.upper[-1] + self.frame.tradeoff,
        )
        return math.nextafter(least, -math.inf), math.nextafter(most, math.inf)

    def constraints(self) -> Array:
        """Rows a with a'ξ ≥ 0 here: the cone, the fixed signs, then the lower and upper faces."""
        frame, n = self.frame, self.frame.size
        signs = np.zeros((len(self.signs), n + 2))
        if self.signs:
            index, sign = np.array(self.signs).T
            signs[:, :n], signs[:, -1] = frame.coordinates.columns[:n, index].T, frame.offset
            signs *= sign[:, None]
        if not self.bounded:
            return np.vstack([frame.cone, signs])
        faces = np.zeros((2, n + 1, n + 2))
        faces[0, :, :-1], faces[0, :, -1] = np.eye(n + 1), -self.lower
        faces[1, :, :-1], faces[1, :, -1] = -np.eye(n + 1), self.upper
        return np.vstack([frame.cone, signs, *faces])

    def inside(self, proof: Bowl, level: float, rows: Rows) -> Region | None:
        """Keep the part where the quadratic of ``proof`` is at most ``level``. None if empty."""
        frame = self.frame
        axes = proof.radius(level) * proof.axes
        reach = np.sqrt((axes * axes).sum(axis=1))
        # Covers the rounding of a centre or a reach, for each unit of a row's length.
        pad = frame.rounding * (1 + float(np.abs(proof.centre).sum() + reach.sum()))
        lower = np.maximum(self.lower, proof.centre - reach - pad)
        upper = np.minimum(self.upper, proof.centre + reach + pad)
        turned = axes[: frame.size].T @ rows.columns[:-1]
        spread = np.sqrt(np.einsum("ij,ij->j", turned, turned)) + pad * rows.lengths
        middle = rows.outcomes(proof.centre)
        low, high = np.maximum(self.low, middle - spread), np.minimum(self.high, middle + spread)
        return replace(self, lower=lower, upper=upper, low=low, high=high)._settled(rows)

    def child(self, split: dict[str, Any], upper_half: bool) -> Region | None:
        """One half of a split on a coordinate or on a scenario's sign. None if empty."""
        rows = Rows(self.frame, self.index)
        if "scenario" in split:
            chosen, sign = self.index == split["scenario"], 1 if upper_half else -1
            low = np.where(chosen & upper_half, 0.0, self.low)
            high = np.where(chosen & (not upper_half), 0.0, self.high)
            signs = (*self.signs, (split["scenario"], sign))
            return replace(self, low=low, high=high, signs=signs)._settled(rows)
        lower, upper, axis = self.lower.copy(), self.upper.copy(), split["axis"]
        if upper_half:
            lower[axis] = max(lower[axis], split["at"])
        else:
            upper[axis] = min(upper[axis], split["at"])
        centre, half = (lower + upper) / 2, (upper - lower)[:-1] / 2
        pad = self.frame.rounding * (1 + float(np.abs(centre[:-1]).sum() + np.abs(half).sum()))
        spread, middle = (
            half @ np.abs(rows.columns[:-1]) + pad * rows.lengths,
            rows.outcomes(centre),
        )
        low, high = np.maximum(self.low, middle - spread), np.minimum(self.high, middle + spread)
        return replace(self, lower=lower, upper=upper, low=low, high=high)._settled(rows)

    def _settled(self, rows: Rows) -> Region | None:
        """Fold the scenarios whose range has left the kink."""
        if (self.lower > self.upper).any() or (self.low > self.high).any():
            return None
        plus = self.low >= 0
        done = plus | (self.high <= 0)
        if not done.any():
            return self._with_mean_range(rows)
        settled, kept = np.flatnonzero(done), np.flatnonzero(~done)
        gone, plus, zero = Rows(self.frame, rows.index[settled]), plus[settled], np.zeros(1)
        second = np.where(plus, gone.q_plus, gone.q_minus)
        mean = np.where(plus, gone.c_plus, gone.c_minus)
        folded = self.folded + expectation(gone, second, zero, mean, zero)
        low, high, index = self.low[kept], self.high[kept], self.index[kept]
        region = replace(self, index=index, low=low, high=high, folded=folded)
        return region._with_mean_range(Rows(self.frame, index))

    def _with_mean_range(self, rows: Rows) -> Region | None:
        """Narrow λ: each c(z) z lies near its chord, and is farthest from it at 0 or at an end."""
        frame, n, low, high = self.frame, self.frame.size, self.low, self.high
        chord = (rows.c_plus * high - rows.c_minus * low) / (high - low)
        ends = (rows.c_plus - chord) * high, (rows.c_minus - chord) * low
        below = rows.p @ np.minimum(np.minimum(*ends), 0.0)
        above = rows.p @ np.maximum(np.maximum(*ends), 0.0)
        sums, settled = rows.columns @ (rows.p * chord), -self.folded.matrix[n]
        slope, constant = sums[:n] + settled[:n], sums[n] * frame.offset + settled[-1]
        corners = slope * self.lower[:n], slope * self.upper[:n]
        far = 1 + float(np.maximum(-self.lower[:n], self.upper[:n]).sum())
        steepest = rows.p * (np.abs(rows.c_plus) + np.abs(rows.c_minus))
        size = far * (self.folded.mean_size + steepest @ rows.lengths) + steepest @ (high - low)
        pad = (frame.rounding + len(rows.p) * EPS) * 2 * size
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[n] = np.fmax(lower[n], constant + np.minimum(*corners).sum() + below - pad)
        upper[n] = np.fmin(upper[n], constant + np.maximum(*corners).sum() + above + pad)
        return None if lower[n] > upper[n] else replace(self, lower=lower, upper=upper)
