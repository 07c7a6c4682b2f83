"""One stage's objective F, read from the period's data, with a bound on every rounding error."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tcbp.periods import Array, Period, Scenarios
from tcbp.proof.rounding import EPS, TINY, additions, blocked_product, lengths

MAX_DEPTH = 400  # of a proof's tree; it limits how often a folded sum is added to


@dataclass(frozen=True)
class Continuation:
    """What one unit of surplus is worth at the horizon, and how far rounding may have moved it."""

    mean: float = 1.0  # c = rho + a
    second_moment: float = 1.0  # q, at least mean ** 2
    mean_error: float = 0.0
    second_error: float = 0.0


Later = Mapping[tuple[int, int], Continuation]  # by side and regime; empty in the last period


class Objective:
    """F(x) = E[q(z) z²] − m² − γ m with m = E[c(z) z], z = side·s + P'x and x = side·K."""

    def __init__(self, period: Period, side: int, regime: int, later: Later) -> None:
        self.side, self.scenarios, self.cone = side, period.regimes[regime], period.cone
        self.offset, self.tradeoff = side * period.gross_rate, period.gamma(side)
        leads_to = self.scenarios.leads_to
        regimes = range(int(leads_to.max()) + 1)
        following = [[later[s, r] if later else Continuation() for r in regimes] for s in (1, -1)]
        # Indexed by field of Continuation, then side, then regime.
        self.table = np.array([[list(vars(c).values()) for c in row] for row in following])
        self.table = self.table.transpose(2, 0, 1)
        # With one regime a single column stands for all scenarios.
        self.by_scenario = self.table if len(regimes) == 1 else self.table[:, :, leads_to]
        # The true probabilities are the given ones divided by their sum.
        total = math.fsum(self.scenarios.probabilities.tolist())
        self.weight_error = (abs(total - 1) + EPS) / min(total, 1.0) * (1 + 4 * EPS)

    def evaluate(self, point: Array) -> tuple[float, float, Continuation]:
        """Return F, a bound on its error, and the continuation that this fund hands back."""
        excess, p = self.scenarios.excess, self.scenarios.probabilities
        z = excess @ point + self.offset
        slip = (len(point) + 2) * EPS * (np.abs(excess) @ np.abs(point) + abs(self.offset))
        # Each term is bounded on both sides of the kink, since the sign of z may be uncertain.
        parts = np.maximum([z, -z], 0.0)
        most = np.maximum([z + slip, slip - z], 0.0)
        moved = np.minimum(most, slip)
        c, q, c_error, q_error = self.by_scenario
        relative = self.weight_error + 4 * EPS
        mean = math.fsum((p * (c[0] * parts[0] - c[1] * parts[1])).tolist())
        second = math.fsum((p * (q * parts * parts).sum(axis=0)).tolist())
        mean_errors = np.abs(c) * moved + (c_error + relative * np.abs(c)) * most
        second_errors = (2 * q * moved + (q_error + relative * q) * most) * most
        spare = 1 + relative + (len(p) + 8) * EPS
        mean_error, second_error = (
            spare * float((errors @ p).sum()) + TINY for errors in (mean_errors, second_errors)
        )
        reach = abs(mean) + abs(self.tradeoff)
        error = second_error + mean_error * (reach + abs(mean) + mean_error)
        error += 2 * EPS * (second + abs(mean) * reach)
        value = second - mean * (mean + self.tradeoff)
        return value, error, Continuation(self.side * mean, second, mean_error, second_error)


class Coordinates:
    """The scenarios in the coordinates y of x = basis @ y. Any basis is sound."""

    def __init__(self, scenarios: Scenarios, basis: Array) -> None:
        self.scenarios, self.basis = scenarios, basis
        excess, p = scenarios.excess, scenarios.probabilities
        self.columns = np.ones((len(basis) + 1, len(p)))
        np.matmul(basis.T, excess.T, out=self.columns[:-1])
        self.squares = np.einsum("ij,ij->j", self.columns[:-1], self.columns[:-1])
        self.moments = blocked_product(self.columns * p, self.columns)
        self.slip = math.sqrt(float(p @ self.slips(excess) ** 2))

    def slips(self, rows: Array) -> Array:
        """For each row r, a bound on the length of the rounding error in ``r @ basis``."""
        return (len(self.basis) + 2) * EPS * (np.abs(rows) @ lengths(self.basis))


class Frame:
    """The objective in those coordinates, as a function of ξ = (y, λ, 1) where λ is the mean m.

    From here on the rounded numbers are taken as exact. That moves F by at most
    ``drift * (1 + ‖y‖²)``, which every bound is charged.
    """

    def __init__(self, objective: Objective, coordinates: Coordinates) -> None:
        self.objective, self.coordinates = objective, coordinates
        self.offset, self.tradeoff = objective.offset, objective.tradeoff
        self.probabilities = objective.scenarios.probabilities
        self.size = len(coordinates.basis)
        self.lengths = np.sqrt(coordinates.squares + self.offset**2)  # |z| ≤ length · ‖(y, 1)‖
        self.cone = np.zeros((len(objective.cone), self.size + 2))
        self.cone[:, : self.size] = objective.cone @ coordinates.basis
        self.cone_slips = coordinates.slips(objective.cone)
        count = len(self.probabilities)
        self.rounding = (additions(count) + min(MAX_DEPTH, count) + self.size + 32) * EPS

        c, q, c_error, q_error = np.abs(objective.table).max(axis=(1, 2))
        weight = objective.weight_error
        c_error, q_error = c_error + weight * c, q_error + weight * q
        slip = coordinates.slip
        spread = math.sqrt(float(self.probabilities @ self.lengths**2)) + slip
        shift = c * slip + c_error * spread
        second = (2 * q * slip + q_error * spread) * spread
        drift = second + shift * (2 * c * spread + shift + abs(self.tradeoff))
        self.drift = float(drift) * (1 + 4 * weight + (count + 32) * EPS) + TINY
