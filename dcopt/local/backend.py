"""What a convex solver is given at each step, and what it answers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from dcopt.model.arrays import Array, Index


@dataclass(frozen=True)
class Layout:
    """Where the changing rows have entries. The first rows are equations, the rest upper limits."""

    rows: Index
    cols: Index
    equations: int
    height: int
    width: int


@dataclass(slots=True)
class Data:
    """Add ``cost · z + constant + proximal/2 ‖x − centre‖²`` and the rows to the fixed part."""

    cost: Array
    constant: float
    entries: Array
    limits: Array
    centre: Array
    proximal: float = 0.0
    scale: float = 1.0  # the objective is divided by this, for the solver's absolute tolerances
    seconds: float = math.inf
    exact: bool = False  # whether integer variables must be searched to the end


class Outcome(Enum):
    SOLVED = auto()
    INEXACT = auto()
    PARTIAL = auto()  # the search of integer values was cut short
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


@dataclass(frozen=True, slots=True)
class Answer:
    outcome: Outcome
    point: Array | None = None
    value: float = math.nan


class Backend(Protocol):
    """A compiled convex problem, to which rows are added."""

    seconds: float

    def load(self, layout: Layout) -> None:
        """Read the Parameters' present values, and make room for rows of this pattern."""

    def solve(self, data: Data) -> Answer:
        """Return the minimiser's first ``len(data.centre)`` entries."""
