"""Turn the low-rank relaxation into a proven bound, and read a split from its point."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtrs

from tcbp.periods import Array
from tcbp.proof.products import Lifted
from tcbp.proof.rounding import Rejected, bowl
from tcbp.stage.lifting import Lifting

_SHRINKINGS = 2.0 ** np.arange(-18, 1)


@dataclass(frozen=True, eq=False)
class ProductProof:
    """Kept as arrays while the search runs, since most never reach the certificate."""

    bound: float
    complementary: Array
    places: NDArray[np.int64]
    counts: NDArray[np.int64]
    unit: float

    def record(self) -> dict[str, Any]:
        return {
            "rule": "products",
            "complementary": self.complementary.tolist(),
            "steps": np.diff(self.places, prepend=0).tolist(),
            "counts": self.counts.tolist(),
            "unit": self.unit,
        }


def solve(lifting: Lifting, cold: bool, cutoff: float, deadline: float) -> ProductProof | None:
    """A few rounds of multiplier updates, then a longer descent to make them consistent.

    Raise TimeoutError where no bound can be had before the deadline.
    """
    lifted, best, round_seconds = Lifted(lifting.region), None, 0.0
    for rounds in (10 if cold else 6, 3, 3):
        for _ in range(rounds):
            # The long descent and the proof take about as long as eight rounds.
            if (started := time.perf_counter()) + 8 * round_seconds > deadline:
                if best is None:
                    raise TimeoutError
                return best
            lifting.descend(14)
            round_seconds = time.perf_counter() - started
            lifting.update_multipliers()
            if lifting.value > cutoff + 0.01 * max(1.0, abs(cutoff)):
                break
        lifting.descend(55)
        proof = _prove(lifting, lifted)
        if proof is not None and (best is None or proof.bound > best.bound):
            best = proof
        wanted = min(cutoff, lifting.value - 0.1 * (cutoff - lifting.value))
        if best is not None and best.bound >= wanted:
            break
        lifting.stiffness = max(lifting.stiffness / 3, 100.0)
    return best


def _prove(lifting: Lifting, lifted: Lifted) -> ProductProof | None:
    a, b, weights = lifting.products()
    if not (np.isfinite(weights).all() and np.isfinite(lifting.complementary).all()):
        return None
    unit = max(1e-3 * float(np.mean(weights, dtype=float)), 1e-30) if weights.size else 1.0
    counts = np.rint(weights / unit).astype(np.int64)
    places = (lifting.chosen[a] * len(lifted.forms) + lifting.chosen[b])[counts > 0]
    order = np.argsort(places)
    places, counts = places[order], counts[counts > 0][order]
    complementary = lifting.complementary.astype(float)
    kept = 1 - _shrinking(lifted.form(complementary, places, unit * counts), lifted.objective)
    complementary, unit = kept * complementary, kept * unit
    try:
        bound = bowl(lifted.form(complementary, places, unit * counts)).floor
    except Rejected:
        return None
    return ProductProof(bound, complementary, places, counts, unit)


def _shrinking(form: Array, objective: Array) -> float:
    """Inexact multipliers leave the form slightly indefinite, and F itself is convex: mix them."""
    towards = (objective + objective.T) / 2 - form

    def bound(step: int) -> float:
        mixed = form + _SHRINKINGS[step] * towards
        factor, failed = dpotrf(mixed[:-1, :-1], lower=1)
        if failed:
            return -math.inf
        return float(mixed[-1, -1] - np.sum(dtrtrs(factor, mixed[-1, :-1], lower=1)[0] ** 2))

    low, high, best = -1, len(_SHRINKINGS) - 1, -math.inf
    while high - low > 1:
        middle = (low + high) // 2
        if (value := bound(middle)) > -math.inf:
            high, best = middle, value
        else:
            low = middle
    if high + 1 < len(_SHRINKINGS) and bound(high + 1) > best:
        high += 1
    return float(_SHRINKINGS[high])


def split(lifting: Lifting) -> dict[str, Any]:
    """Split the mean where the relaxation gains most from its spread, and otherwise a sign."""
    region, rows = lifting.region, lifting.rows
    mean, spread = float(lifting.mean[0]), float(np.linalg.norm(lifting.mean[1:]))
    kinks = np.abs((2 * mean + region.frame.tradeoff) * (rows.c_plus - rows.c_minus))
    gains = rows.p * kinks * lifting.parts[:, 0].reshape(2, -1).min(axis=0)
    face = lifting.first - len(rows.p) - 2
    price = float(lifting.active[face, face + 1] * lifting.scales[face, 0] ** 2) * lifting.unit
    if 2 * (1 + price) * spread**2 < gains.max():
        return {"scenario": int(region.index[np.argmax(gains)])}
    lower, upper = region.lower[-1], region.upper[-1]
    room = min(max(spread, 0.05 * (upper - lower)), (upper - lower) / 2)
    return {"axis": region.frame.size, "at": float(np.clip(mean, lower + room, upper - room))}
