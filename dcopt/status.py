"""How a solve ended, the verdict on a given answer, and the one definition of the gap."""

from __future__ import annotations

import math
from enum import StrEnum


class Status(StrEnum):
    """Why a solver stopped. Only ``OPTIMAL`` and ``INFEASIBLE`` are proven claims."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    STATIONARY = "stationary"
    NO_FEASIBLE_POINT = "no_feasible_point"
    DIVERGED = "diverged"
    ITERATION_LIMIT = "iteration_limit"
    NODE_LIMIT = "node_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    GAP_OPEN = "gap_open"
    SOLVER_FAILED = "solver_failed"

    @property
    def advice(self) -> str:
        """What the status means, and what to try next."""
        return _ADVICE[self]


_ADVICE = {
    Status.OPTIMAL: "The point is globally optimal within the gap.",
    Status.INFEASIBLE: "No point satisfies the constraints. Relax or correct them.",
    Status.STATIONARY: (
        "Descent stopped at a feasible point that may not be the best. "
        "Try more starts, or solve_global for a proof."
    ),
    Status.NO_FEASIBLE_POINT: (
        "No feasible point was found, though one may exist. "
        "Try more starts, a feasible start, or solve_global."
    ),
    Status.DIVERGED: "The objective seems to improve without end. Add bounds to the variables.",
    Status.ITERATION_LIMIT: "Descent had not settled. Allow more iterations.",
    Status.NODE_LIMIT: "The gap is still open. Raise node_limit, or tighten the variables' bounds.",
    Status.TIME_LIMIT: "Time ran out. Raise time_limit, or accept a wider gap.",
    Status.INTERRUPTED: "The solve was stopped early. Its point and its bound are still valid.",
    Status.GAP_OPEN: (
        "The search cannot narrow the gap further in floating point. "
        "Rescale the problem, or accept a wider gap."
    ),
    Status.SOLVER_FAILED: "The convex solver failed. Rescale the problem, or try another solver.",
}


class Verdict(StrEnum):
    """What was shown of a given point."""

    OPTIMAL = "optimal"
    NOT_OPTIMAL = "not_optimal"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"


def relative_gap(value: float, bound: float) -> float:
    """Return |value − bound| / max(1, |value|), or infinity where either is not finite."""
    if not (math.isfinite(value) and math.isfinite(bound)):
        return math.inf
    return abs(value - bound) / max(1.0, abs(value))
