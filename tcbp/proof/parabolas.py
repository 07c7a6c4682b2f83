"""Expand a few numbers of a proof into one parabola for each undecided scenario.

Nothing here needs to be trusted: ``minorants`` lowers any parabola until it is valid. But saved
proofs rely on these very parabolas for their bounds, so a change needs a new rule.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcbp.periods import Array
from tcbp.proof.regions import Region, Rows


class Parabolas(NamedTuple):
    """q(z) z² − μ c(z) z is to be bounded by κ z² + β z − μ ĉ z, less a constant."""

    curvature: Array  # κ
    slope: Array  # β
    mean: Array  # ĉ


class Bridges:
    """Parabolas that span the concave kink of ρ(z) = q(z) z² − J max(z, 0) within each range.

    J is the largest kink that the region's λ allows. A bridge has curvature −bend·J / width, so
    that a bend of 0 gives the convex envelope and a large one hugs the kink.
    """

    def __init__(self, region: Region, rows: Rows, bend: float) -> None:
        self.rows, self.below, self.above = rows, -region.low, region.high
        jump = rows.c_plus - rows.c_minus
        self.kink = np.maximum(*(price * jump for price in region.prices))
        kink, step = np.maximum(self.kink, 1e-100), rows.q_plus - rows.q_minus
        self.curvature = -bend * kink / (self.above + self.below) if bend else np.zeros(1)
        plus, minus = rows.q_plus - self.curvature, rows.q_minus - self.curvature
        # The common tangent of the two sides, then the tangent from whichever end cuts it short.
        left = np.minimum(kink / (2 * (np.sqrt(plus * minus) + minus)), self.below)
        right = np.sqrt(np.abs(left * (kink + step * left) / plus)) - left
        right = np.clip(right, 1e-150, self.above)
        left = np.sqrt(np.abs(right * (kink - step * right) / minus)) - right
        left = np.clip(left, 1e-150, self.below)
        self.slope = (right * (plus * right - kink) - minus * left * left) / (left + right)
        self.drop = -left * (self.slope + minus * left)
        self.left, self.right = left, right

    def spanning(self, z: Array) -> NDArray[np.bool_]:
        """Which z lie under a bridge. One that meets the end of its range goes on past it."""
        from_left = (z > -self.left) | (self.left >= self.below)
        return from_left & ((z < self.right) | (self.right >= self.above)) & (self.kink > 0)

    def at(self, z: Array, mix: Sequence[Sequence[float]] = (), tangent: bool = True) -> Parabolas:
        """The bridge where it spans z, and elsewhere the most curved tangent that clears the kink.

        ``mix`` lists (scenario, w) for scenarios that sit on a convex kink: ĉ = w c⁺ + (1 − w) c⁻.
        Without ``tangent``, each side keeps its own parabola, which is no minorant.
        """
        rows, kink, plus = self.rows, self.kink, z >= 0
        share = plus.astype(float)
        sign = 2 * share - 1
        step = rows.q_plus - rows.q_minus
        curvature, slope = rows.q_minus + step * share, np.zeros_like(z)
        if tangent:
            # The parabola gives up D (z − ẑ)², for the least D that keeps it under the other side.
            distance, excess = np.abs(z) + 1e-100, -sign * step
            room = self.above + share * (self.below - self.above)
            depth = (
                np.maximum(kink, 0.0) * distance / np.maximum(kink + 2 * excess * distance, 1e-200)
            )
            depth = np.where((kink <= 0) | (depth > room), room, depth)
            given_up = np.maximum((kink - excess * depth) * depth / (depth + distance) ** 2, 0.0)
            curvature -= given_up
            slope = 2 * given_up * z
        if len(mix):
            scenarios, shares = np.array(mix).T
            where = np.minimum(np.searchsorted(rows.index, scenarios), len(z) - 1)
            found = rows.index[where] == scenarios
            where = where[found]
            share[where], slope[where] = shares[found], 0.0
            if tangent:
                least = np.minimum(rows.q_plus, rows.q_minus)
                curvature[where] = np.broadcast_to(least, z.shape)[where]
        spanned = self.spanning(z)
        return Parabolas(
            np.where(spanned, self.curvature, curvature),
            np.where(spanned, self.slope + kink * share, slope),
            rows.c_minus + (rows.c_plus - rows.c_minus) * share,
        )
