"""What can be said of somebody else's answer."""

from enum import StrEnum


class Verdict(StrEnum):
    """What was shown of a given point."""

    OPTIMAL = "optimal"
    NOT_OPTIMAL = "not_optimal"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"
