"""The rule that multiplies sign constraints, for many assets and few scenarios.

Write each undecided z as u − v with u, v ≥ 0 and u v = 0. Then F is one quadratic in ξ = (y, u, 1).
It only falls when multiples of each u v, and of products of nonnegative forms, are taken from it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tcbp.periods import Array
from tcbp.proof.regions import Region, Rows
from tcbp.proof.rounding import EPS, Rejected, lengths

MOST_FORMS = 4000  # the work grows with the cube of their number


class Lifted:
    """F and the nonnegative forms of a bounded region, in ξ = (y, u, 1)."""

    def __init__(self, region: Region) -> None:
        frame, constraints = region.frame, region.constraints()
        n, k = frame.size, len(region.index)
        if 2 * k + len(constraints) >= MOST_FORMS:
            raise Rejected(f"it multiplies more than the limit of {MOST_FORMS} forms")
        rows, gamma = Rows(frame, region.index), frame.tradeoff
        kept = np.array([*range(n), -1])  # where y and 1 stand, both here and in (y, λ, 1)
        above = np.eye(k, n + k + 1, n)
        below = above.copy()
        below[:, :n], below[:, -1] = -rows.columns[:n].T, -frame.offset

        mean = (rows.p * rows.c_plus) @ above - (rows.p * rows.c_minus) @ below
        self.objective = (below.T * (rows.p * rows.q_minus)) @ below
        self.objective[n:-1, n:-1] += np.diag(rows.p * rows.q_plus)
        self.objective[-1] -= gamma * mean
        # The folded matrix is λ² − 2 λ m plus the terms that are wanted here.
        self.objective[np.ix_(kept, kept)] += region.folded.matrix[np.ix_(kept, kept)]
        mean[kept] -= region.folded.matrix[n, kept]
        self.objective -= np.outer(mean, mean)

        linear = np.outer(np.append(0.0, constraints[:, n]), mean)
        linear[1:, kept] += constraints[:, kept]
        linear[0, -1] = 1.0
        self.forms = np.vstack([linear, above, below])  # 1, the constraints, each u, each v
        self.below, self.lengths = below, lengths(self.forms)

        self.rounding = frame.rounding + (2 * len(self.forms) + 16) * EPS
        reach = 1 + rows.lengths
        size = region.folded.size + rows.p @ (rows.q_plus + rows.q_minus * reach**2)
        mean_size = region.folded.mean_size
        mean_size += rows.p @ (np.abs(rows.c_plus) + np.abs(rows.c_minus) * reach)
        self.error = frame.drift + self.rounding * (size + mean_size * (4 * mean_size + abs(gamma)))
        # How far below zero each rounded form may be, for each unit of ‖ξ‖.
        self.slips = self.rounding * self.lengths
        self.slips[1 : len(linear)] += self.rounding * mean_size * np.abs(constraints[:, n])
        self.slips[1 : 1 + len(frame.cone)] += frame.cone_slips

    def form(self, complementary: Array, places: NDArray[np.int64], weights: Array) -> Array:
        """A quadratic under F. Place a·len(forms) + b weighs the product of forms a and b."""
        if not (weights >= 0).all():
            raise Rejected("a multiplier has the wrong sign")
        count, k = len(self.forms), len(self.below)
        if not ((np.diff(places, prepend=-1) > 0).all() and (places < count * count).all()):
            raise Rejected("its products are out of order, or name a form that does not exist")
        products = csr_array((weights, np.divmod(places, count)), shape=(count, count))
        taken = self.forms.T @ (products @ self.forms)
        taken[-k - 1 : -1] += complementary[:, None] * self.below
        reach = self.lengths + self.slips
        error = self.error + 2 * (self.slips @ (products @ reach) + reach @ (products @ self.slips))
        error += self.rounding * (np.abs(complementary) @ self.lengths[count - k :])
        form = self.objective - taken
        return (form + form.T) / 2 - error * np.eye(len(form))
