"""Starts for descent where minima are many: noisy gradient steps, cooled slowly, in one batch."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from dcopt.model.piecewise import PiecewiseMeanVariance
from tcbp.periods import Array

single = np.float32
CHAINS = 96
NOISE = np.geomspace(0.25, 0.02, 200)  # each step's, relative to the size of the fund


def annealed(
    problem: PiecewiseMeanVariance, best: Array, basis: Array, random: np.random.Generator
) -> Array:
    """One start a row, on the face of the cone that holds ``best``. ``basis`` whitens them."""
    cone, centre = problem.cone, np.linalg.solve(basis, best)
    tight = cone @ best <= 1e-9 * np.linalg.norm(cone, axis=1) * np.linalg.norm(best)
    if tight.any():
        face = null_space(cone[tight] @ basis)
        basis, centre = basis @ face, centre @ face
    size = len(centre)
    if not size:
        return np.zeros((0, len(best)))
    slopes, p = problem.slopes @ basis, problem.probabilities
    typical = np.where(problem.outcomes(best) >= 0, problem.second_plus, problem.second_minus)
    curvature = (slopes.T * (2.4 * p * typical)) @ slopes
    step = np.linalg.solve(curvature, slopes.T * p).T.astype(single)
    slopes, p = slopes.astype(single), p.astype(single)
    c_plus, c_minus, q_plus, q_minus = np.array(
        [problem.mean_plus, problem.mean_minus, problem.second_plus, problem.second_minus], single
    )
    reach = max(float(np.linalg.norm(centre)), 0.1) / size**0.5
    points = centre * random.lognormal(0.1, 0.4, (CHAINS, 1))
    points = (points + 0.7 * reach * random.standard_normal((CHAINS, size))).astype(single)
    for noise in NOISE:
        z = points @ slopes.T + single(problem.offset)
        plus = (z > 0).astype(single)
        c, q = c_minus + plus * (c_plus - c_minus), q_minus + plus * (q_plus - q_minus)
        price = 2 * ((c * z) @ p)[:, None] + single(problem.tradeoff)
        points -= (2 * q * z - price * c) @ step
        points += single(noise * reach) * random.standard_normal(points.shape, single)
    return points[np.abs(points).max(axis=1) < 1e3 * reach] @ basis.T
