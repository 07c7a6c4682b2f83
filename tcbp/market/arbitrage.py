"""Whether some portfolio gains in a scenario and loses in none."""

from __future__ import annotations

import numpy as np

from tcbp.periods import Array


def find_arbitrage(excess: Array) -> Array | None:
    """Amounts u with P u ≥ 0 and P u ≠ 0, or None. P must have full column rank."""
    scale = np.abs(excess).max(axis=0)
    scaled = excess / scale
    if _has_state_prices(scaled):
        return None

    from scipy.optimize import linprog

    found = linprog(
        -scaled.mean(axis=0),
        A_ub=-scaled,
        b_ub=np.zeros(len(scaled)),
        bounds=(-1, 1),
        options={"time_limit": 10.0},
    )
    if found.status != 0 or -found.fun < 1e-7:
        return None
    return np.asarray(found.x / scale)


def _has_state_prices(excess: Array) -> bool:
    """A quick proof that there is no arbitrage, which spares most markets a linear program.

    Where E[(1 − P'u)₊²] is least, the weights w = (1 − P'u)₊ satisfy E[w P] = 0. An arbitrage
    then pays nothing wherever w > 0, and is zero if those scenarios span all the assets.
    """
    active = np.ones(len(excess), dtype=bool)
    for _ in range(30):
        rows = excess[active]
        gram = rows.T @ rows
        spectrum = np.linalg.eigvalsh(gram)
        if spectrum[0] <= 1e-13 * spectrum[-1]:
            return False
        weights = 1 - excess @ np.linalg.solve(gram, rows.sum(axis=0))
        if weights[active].min() > 1e-7:
            return True
        active &= weights > 1e-7
    return False
