"""The piecewise mean-variance family: a variance less a mean, with a kink in every scenario."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class PiecewiseMeanVariance:
    """Minimise F(x) = E[q(z) z²] − m² − γ m over the cone A x ≥ 0, where m = E[c(z) z].

    Scenario i has z_i = offset + slopes_i'x. Its c and q take their plus values where z_i ≥ 0 and
    their minus values elsewhere, and q ≥ c² on both sides.
    """

    probabilities: Array  # p, one a scenario
    slopes: Array  # scenarios x variables
    offset: float
    mean_plus: Array  # c, one a scenario
    mean_minus: Array
    second_plus: Array  # q, one a scenario
    second_minus: Array
    tradeoff: float  # γ
    cone: Array  # A, constraints x variables
    linear: Array | None = None  # adds linear'x to F

    @cached_property
    def columns(self) -> Array:
        """The matrix whose column i gives z_i as a linear form in (x, 1)."""
        columns = np.empty((self.slopes.shape[1] + 1, len(self.slopes)))
        columns[:-1], columns[-1] = self.slopes.T, self.offset
        return columns

    @cached_property
    def _weights(self) -> Array:
        coefficients = [self.mean_plus, self.mean_minus, self.second_plus, self.second_minus]
        return np.array([self.probabilities * each for each in coefficients])

    def outcomes(self, point: Array) -> Array:
        """Every scenario's z."""
        return point @ self.columns[:-1] + self.offset

    def moments(self, point: Array, outcomes: Array | None = None) -> tuple[float, float]:
        """Return m and E[q(z) z²]. ``outcomes`` saves computing z again."""
        z = self.outcomes(point) if outcomes is None else outcomes
        above = np.maximum(z, 0.0)
        below = z - above
        c_plus, c_minus, q_plus, q_minus = self._weights
        mean = c_plus @ above + c_minus @ below
        return float(mean), float(q_plus @ (above * above) + q_minus @ (below * below))

    def value(self, point: Array, outcomes: Array | None = None) -> float:
        """F at ``point``, whether or not it lies in the cone."""
        point = np.asarray(point, dtype=float)
        mean, second = self.moments(point, outcomes)
        extra = 0.0 if self.linear is None else float(self.linear @ point)
        return second - mean * (mean + self.tradeoff) + extra

    def split(self) -> tuple[cp.Variable, cp.Expression, cp.Expression]:
        """Return x and convex expressions g and h of it with F = g − h, for any signs of c.

        The mean is m₁ − m₂ with both parts convex and nonnegative, and then
        −m² = (m₁ + m₂)² − 2 (m₁² + m₂²). Every scenario enters both expressions.
        """
        x = cp.Variable(self.slopes.shape[1], name="x")
        z = self.offset + self.slopes @ x
        above, below = cp.pos(z), cp.neg(z)
        gains, losses = (up @ above + down @ below for up, down in self.mean_parts)
        _, _, q_plus, q_minus = self._weights
        g = q_plus @ cp.square(above) + q_minus @ cp.square(below) + cp.square(gains + losses)
        h = 2 * (cp.square(gains) + cp.square(losses))
        rewarded, charged = (gains, losses) if self.tradeoff >= 0 else (losses, gains)
        g, h = g + abs(self.tradeoff) * charged, h + abs(self.tradeoff) * rewarded
        return x, g if self.linear is None else g + self.linear @ x, h

    @property
    def mean_parts(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The weights of max(z, 0) and of max(−z, 0) in m₁, and those in m₂."""
        c_plus, c_minus = self._weights[:2]
        return (
            (np.maximum(c_plus, 0.0), np.maximum(-c_minus, 0.0)),
            (np.maximum(-c_plus, 0.0), np.maximum(c_minus, 0.0)),
        )


class Piece:
    """Both moments as forms in (x, 1), while every scenario keeps a given sign.

    Moving to a neighbouring piece costs only the scenarios that change sign.
    """

    def __init__(self, problem: PiecewiseMeanVariance, plus: Mask) -> None:
        p, columns = problem.probabilities, problem.columns
        self.columns, self.plus = columns, plus
        self.mean_jump = p * (problem.mean_plus - problem.mean_minus)
        self.second_jump = p * (problem.second_plus - problem.second_minus)
        self.mean = columns @ (p * np.where(plus, problem.mean_plus, problem.mean_minus))
        scaled = columns * np.sqrt(p * np.where(plus, problem.second_plus, problem.second_minus))
        self.second = scaled @ scaled.T

    def move(self, plus: Mask) -> None:
        changed = np.flatnonzero(plus != self.plus)
        if changed.size:
            columns, direction = self.columns[:, changed], np.where(plus[changed], 1.0, -1.0)
            self.mean = self.mean + columns @ (direction * self.mean_jump[changed])
            self.second = (
                self.second + (columns * (direction * self.second_jump[changed])) @ columns.T
            )
        self.plus = plus
