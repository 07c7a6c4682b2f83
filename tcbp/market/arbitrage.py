"""Whether some portfolio gains in a scenario and loses in none."""

from __future__ import annotations

import numpy as np

from tcbp.periods import Array

_LENGTHS = (1.0, 0.5, 0.2, 0.05, 0.01)


def find_arbitrage(excess: Array) -> Array | None:
    """Amounts u with P u ≥ 0 and P u ≠ 0, or None. P must have full column rank.

    Newton's method on Σ (1 − P'u)₊² settles most markets far faster than a linear program. It
    either comes upon an arbitrage, or ends with weights w = 1 − P'u > 0 on some scenarios and
    Σ w P = 0. An arbitrage then pays nothing in those, and is zero if they span all the assets.
    """
    scale = np.abs(excess).max(axis=0)
    scaled = excess / scale
    amounts, weights = np.zeros(len(scale)), np.ones(len(scaled))
    for _ in range(40):
        active = weights > 1e-6
        rows = scaled[active]
        curvatures, axes = np.linalg.eigh(rows.T @ rows)
        floor = 1e-12 * max(1.0, curvatures[-1])
        step = axes @ (weights[active] @ rows @ axes / np.maximum(curvatures, floor))
        change = scaled @ step
        if curvatures[0] > floor and (weights - change)[active].min() > 1e-6:
            return None
        losses = [np.square((weights - size * change).clip(0)).sum() for size in _LENGTHS]
        length = _LENGTHS[int(np.argmin(losses))]
        amounts += length * step
        weights -= length * change
        if weights.max() <= 1 and weights.min() < 1 - 1e-6:
            return amounts / scale
    found = _by_linear_program(scaled)
    return None if found is None else found / scale


def _by_linear_program(excess: Array) -> Array | None:
    from scipy.optimize import linprog

    # The answer only decides a warning, which is not worth a long wait.
    found = linprog(
        -excess.mean(axis=0),
        A_ub=-excess,
        b_ub=np.zeros(len(excess)),
        bounds=(-1, 1),
        options={"time_limit": 10.0},
    )
    return np.asarray(found.x) if found.status == 0 and -found.fun > 1e-7 else None
