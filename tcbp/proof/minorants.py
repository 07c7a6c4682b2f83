"""The rules that put one quadratic in (y, λ) under F on a region.

They rest on F(x) = λ² + E[q(z) z² − μ c(z) z] at λ = m(x), where μ = 2λ + γ.
"""

from __future__ import annotations

import numpy as np

from tcbp.periods import Array
from tcbp.proof.objective import Frame
from tcbp.proof.parabolas import Parabolas
from tcbp.proof.regions import Form, Region, Rows, arrange, expectation
from tcbp.proof.rounding import EPS, Rejected


def moment_form(frame: Frame, second: float, mean: float) -> Array:
    """A quadratic under F everywhere, from the first two moments of the returns alone.

    For q₀ ≤ q, q z² − μ c z ≥ q₀ z² − μ c₀ z − μ² (c − c₀)² / 4 (q − q₀).
    """
    c, q = frame.objective.by_scenario[:2]
    if not ((q > second) | ((q == second) & (c == mean))).all():
        raise Rejected("its curvature is not below that of every scenario")
    p, gamma = frame.probabilities, frame.tradeoff
    charges = ((c - mean) ** 2 / (4 * np.where(q > second, q - second, 1.0))).max(axis=0)
    charge = float((p * charges).sum()) * (1 + (len(p) + 16) * EPS)
    moments = frame.coordinates.moments
    matrix = arrange(frame, second * moments, np.zeros(len(moments)), mean * moments[-1])
    matrix[-2:, -2:] -= charge * np.outer([2.0, gamma], [2.0, gamma])
    matrix[-2, -2] += 1.0
    size = abs(second) * float(p @ frame.lengths**2) + 2 * charge * gamma**2
    return Form(matrix, size, abs(mean) * float(p @ frame.lengths)).rounded_down(frame)


def parabola_form(region: Region, rows: Rows, parabolas: Parabolas) -> Array:
    """A quadratic under F on the region, from any parabolas: each is lowered until it is valid."""
    curvature, slope, mean = parabolas
    drop = np.zeros(len(rows.p))
    margin, slope_margin = 4 * EPS * np.abs(curvature), 4 * EPS * np.abs(slope)
    sides = (
        (slope, rows.c_plus - mean, rows.q_plus, region.high),
        (-slope, mean - rows.c_minus, rows.q_minus, -region.low),
    )
    least, most = region.prices
    for pull, missed, second, reach in sides:
        # The excess over this side is at most A s² + B s at distance s from the kink. Raising A and
        # B a little covers their rounding, and that of the maximum.
        kink = np.maximum(least * missed, most * missed)
        a = curvature - second * (1 - 4 * EPS) + margin
        b = pull + kink + (slope_margin + 8 * EPS * np.abs(kink))
        peak = np.minimum(np.maximum(b, 0.0) / np.maximum(-2 * a, 1e-150), reach)
        np.maximum(drop, peak * (b + a * peak), out=drop)
        np.maximum(drop, reach * (b + a * reach), out=drop)
    form = region.folded + expectation(rows, curvature, slope, mean, drop)
    return form.rounded_down(region.frame)


def convexified(region: Region, form: Array, weights: Array) -> Array:
    """Add α (ξ − lower)(ξ − upper) for each coordinate, which is not positive in the box."""
    if not (weights >= 0).all():
        raise Rejected("a convexifying weight has the wrong sign")
    lower, upper = region.lower, region.upper
    added = np.diag(np.append(weights, weights @ (lower * upper)))
    added[-1, :-1] = added[:-1, -1] = -weights * (lower + upper) / 2
    far = np.maximum(np.abs(lower), np.abs(upper))
    error = 2 * region.frame.rounding * np.append(weights, weights @ (far * far))
    return form + added - np.diag(error)


def with_multipliers(frame: Frame, form: Array, constraints: Array, multipliers: Array) -> Array:
    """Subtract ν a'ξ for each constraint a'ξ ≥ 0. The cone's rows come first."""
    if not (multipliers >= 0).all():
        raise Rejected("a multiplier has the wrong sign")
    pull = multipliers @ constraints / 2
    # |ξ_j| ≤ (1 + ξ_j²) / 2 turns the error of a linear form into that of a diagonal.
    error = (len(constraints) + 8) * EPS * (multipliers @ np.abs(constraints))
    slip = float(multipliers[: len(frame.cone)] @ frame.cone_slips)
    error[-1] = error.sum() + slip
    error[: frame.size] += slip
    lowered = form - np.diag(error)
    lowered[-1] -= pull
    lowered[:, -1] -= pull
    return lowered
