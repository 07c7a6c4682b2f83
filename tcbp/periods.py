"""The plain records that pass between markets, the recursion, saved files and the checker."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Key = tuple[int, int, int]  # t, side, regime


@dataclass(frozen=True, eq=False)
class Scenarios:
    """What can happen in one period, from one regime."""

    excess: Array  # P, scenarios x assets
    probabilities: Array  # positive, with sum 1 up to rounding
    leads_to: NDArray[np.intp]  # the regime of the next period; zeros where there is only one


@dataclass(frozen=True, eq=False)
class Period:
    """The data of one period t."""

    gross_rate: float  # s_t
    gamma_plus: float
    gamma_minus: float
    cone: Array  # A, constraints x assets; no rows where anything may be held
    regimes: tuple[Scenarios, ...]

    def gamma(self, side: int) -> float:
        return self.gamma_plus if side > 0 else self.gamma_minus


@dataclass(frozen=True, eq=False)
class Stage:
    """The solution of one problem F_t^±, and what is proven of it."""

    t: int
    side: int  # +1 above the discounted target, -1 below
    regime: int
    fund: Array  # K, in the paper's signs
    value: float  # F at the fund
    bound: float  # no fund in the cone has a lower F; -inf where nothing was proven
    mean: float  # c_t = rho_t + a_t
    second_moment: float  # q_t = rho_t ** 2 + 2 rho_t a_t + b_t
    proof: dict[str, Any] | None = field(default=None, repr=False)  # plain JSON data

    @property
    def gap(self) -> float:
        """|value − bound| / max(1, |value|)."""
        return abs(self.value - self.bound) / max(1.0, abs(self.value))
