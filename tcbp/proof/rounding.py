"""Floating point with proven error bounds.

One fact is assumed: a sum of k rounded products, added in any order, is off by at most k·EPS times
the sum of their magnitudes. EPS is twice the unit roundoff, and the spare half covers the rounding
of the error bounds themselves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from tcbp.periods import Array

EPS = 2.0**-52
TINY = 1e-150  # more than all that underflow can lose
BLOCK = 1024  # long sums are added in blocks, so that k is near BLOCK and not the scenario count


class Rejected(Exception):
    """A step of a proof does not hold."""


def blocked_product(left: Array, right: Array) -> Array:
    """``left @ right.T``, where no term passes through more than ``additions(n)`` sums."""
    whole = left.shape[1] // BLOCK * BLOCK
    total = left[:, whole:] @ right[:, whole:].T
    for start in range(0, whole, BLOCK):
        total += left[:, start : start + BLOCK] @ right[:, start : start + BLOCK].T
    return total


def additions(terms: int) -> int:
    return min(terms, BLOCK) + terms // BLOCK


def lengths(rows: Array) -> Array:
    """The Euclidean length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


@dataclass(frozen=True)
class Bowl:
    """A proof that a quadratic is at least ``floor + ‖u‖² / stretch`` at ``centre + axes @ u``."""

    floor: float
    centre: Array
    axes: Array
    stretch: float

    def radius(self, level: float) -> float:
        """Where ‖u‖ is greater, the quadratic exceeds ``level``."""
        return math.sqrt(max(level - self.floor, 0.0) * self.stretch) * (1 + 4 * EPS)


def bowl(form: Array) -> Bowl:
    """Bound the quadratic ξ'(form)ξ, whose last coordinate is 1.

    The factorisation only suggests coordinates. The proof is that in them the form is the identity
    up to a small, bounded remainder.
    """
    size = len(form) - 1
    factor, failed = dpotrf(form[:size, :size], lower=0)
    if failed:
        raise Rejected("its quadratic is not convex")
    change = np.zeros_like(form)
    change[:size, :size] = axes = dtrtri(factor, lower=0)[0]
    change[:size, size] = centre = -axes @ (form[size, :size] @ axes)
    change[size, size] = 1.0
    rotated = change.T @ form @ change
    rotated = (rotated + rotated.T) / 2
    magnitude = np.abs(change)
    error = (2 * size + 8) * EPS * (magnitude.T @ np.abs(form) @ magnitude) + TINY
    error = np.maximum(error, error.T)
    level = float(rotated[size, size])
    rotated[size, size] = 1.0
    error += np.abs(rotated - np.eye(size + 1)) * (1 + (size + 4) * EPS)
    # Gershgorin: each off-diagonal entry is charged to both of its diagonal entries.
    slack = error.sum(axis=1)
    worst = float(slack[:size].max())
    if not (worst < 0.5 and math.isfinite(level + slack[size])):
        raise Rejected("its quadratic is too close to singular to be bounded")
    return Bowl(level - float(slack[size]), centre, axes, (1 + 4 * EPS) / (1 - worst))
