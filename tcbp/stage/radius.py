"""Where the minimiser lies: coordinates for the search, and the quadratic that proves a radius."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from dcopt.local.piecewise_qp import cholesky
from tcbp.periods import Array, Scenarios
from tcbp.proof.objective import Coordinates, Frame

_FRACTIONS = np.concatenate(
    [np.logspace(-9, -1.25, 18), np.linspace(0.1, 0.9, 9), 1 - np.logspace(-1.25, -12, 18)]
)


def whitened(scenarios: Scenarios) -> Coordinates:
    """Coordinates of unit second moment, whose first axis carries the whole mean return."""
    excess, p = scenarios.excess, scenarios.probabilities
    mean = p @ excess
    centred = (excess - mean) * np.sqrt(p)[:, None]
    factor = cholesky(centred.T @ centred)
    basis = np.eye(len(mean))
    if factor is not None:
        basis = solve_triangular(factor, basis, lower=True).T
    rotation = np.linalg.qr((mean @ basis)[:, None], mode="complete")[0]
    basis = basis @ rotation
    # Rounding is charged by a scenario's length, which a high Sharpe ratio would inflate.
    basis[:, 0] /= np.hypot(1.0, mean @ basis[:, 0])
    return Coordinates(scenarios, basis)


def moment_coefficients(frame: Frame, level: float) -> tuple[float, float]:
    """The q₀ and c₀ of the moment rule that confine {F ≤ level} most tightly, from a grid."""
    c, q = frame.objective.table[:2]
    leads_to, p = frame.objective.scenarios.leads_to, frame.probabilities
    chances = np.bincount(leads_to, p)
    c, q, chances = c[:, chances > 0], q[:, chances > 0], chances[chances > 0]
    if np.ptp(c) == 0 and np.ptp(q) == 0:
        return float(q.flat[0]), float(c.flat[0])
    second = q.min() * _FRACTIONS[:, None]
    # A continuation without variance needs c₀ / q₀ near its own c / q.
    spread = np.linspace(min(c.min(), 0.0), max(c.max(), 0.0), 24)
    mean = np.hstack([second * (c / q).ravel(), np.tile(np.append(spread, c), (len(second), 1))])
    misses = (c - mean[..., None, None]) ** 2 / (4 * (q - second[..., None, None]))
    charge = misses.max(axis=2) @ chances
    # With y minimised out, the quadratic is λ² − k μ² − μ c₀ b + q₀ b², for these k and b.
    hedged = float(np.sum(frame.coordinates.moments[-1, :-1] ** 2))
    sharpe = hedged / max(1 - hedged, 1e-15)  # squared
    charge = charge + mean**2 / (4 * second) * sharpe / (1 + sharpe)
    gamma, offset = frame.tradeoff, frame.offset
    curvature = np.maximum(1 - 4 * charge, 1e-300)
    slope = 2 * charge * gamma + mean * offset / (1 + sharpe)
    constant = offset * (second * offset - gamma * mean) / (1 + sharpe) - charge * gamma**2
    with np.errstate(over="ignore"):
        depth = np.maximum(level - constant + slope**2 / curvature, 0.0) + 1e-12 * q.min()
        reach: Array = depth * (1 + mean**2 * sharpe / (second * curvature)) / second
        score = np.log(reach) + np.log(depth / curvature) / 2
    row, column = np.unravel_index(np.argmin(score), score.shape)
    return float(second[row, 0]), float(mean[row, column])
