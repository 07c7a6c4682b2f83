"""Where to split a region: on the mean, on a side of its box, or on the sign of a scenario."""

from __future__ import annotations

from typing import Any

import numpy as np

from tcbp.periods import Array
from tcbp.proof.products import MOST_FORMS
from tcbp.proof.regions import Region
from tcbp.stage.relaxation import Attempt, Relaxation

Split = dict[str, Any]

FEW_ASSETS = 5  # up to here, boxes are worth their number
FEW_SIGNS = 8  # up to here, fixing them all is quick, and it ends with an exact bound
MOST_LIFTED = 1200  # undecided scenarios; past this, one product bound takes many seconds
HOPELESS_DEPTH = 4  # signs to fix before a gap would close; from here on, products are cheaper


def shrunk(before: Region, after: Region) -> bool:
    """Whether bounding the smaller region again promises more than splitting it."""
    ranges = [float(np.sum(each.high - each.low)) for each in (before, after)]
    means = [each.upper[-1] - each.lower[-1] for each in (before, after)]
    # With many assets and many scenarios no split gains much.
    enough = 0.95 if after.frame.size > FEW_ASSETS and len(after.index) > MOST_LIFTED else 0.75
    return bool(ranges[1] < enough * ranges[0] or (ranges[1] > 0 and means[1] < 0.6 * means[0]))


def choose_split(
    relaxation: Relaxation, attempt: Attempt, region: Region, inherited: float
) -> Split | None:
    """Split ``region``, a part of the relaxation's, where the bound loses most.

    Return None where the loss is spread too thinly for that, and the product bound can be had.
    """
    n, count = region.frame.size, len(region.index)
    widths, rows = region.upper - region.lower, relaxation.rows
    if not count:
        return halving(region, int(np.argmax(widths)))
    kept = np.searchsorted(rows.index, region.index)
    by_scenario, through_mean = _losses(relaxation, attempt)
    by_scenario = by_scenario[kept]
    through_signs, worst = float(by_scenario.sum()), float(by_scenario.max())
    through_box = float(attempt.weights[:-1] @ relaxation.widths[:-1] ** 2) / 4
    loss, height = through_signs + through_box, relaxation.cutoff - attempt.value
    unexplained = loss + through_mean < 0.02 * height
    if unexplained or not worst:
        # The anchor shows nothing, so go by what each kink could cost anywhere in its range.
        reach = np.minimum(region.high, -region.low)
        kinks = np.abs(attempt.bridges.kink) + np.abs(rows.q_plus - rows.q_minus)
        by_scenario = (rows.p * kinks)[kept] * reach
    sign = {"scenario": int(region.index[np.argmax(by_scenario)])}
    if count <= FEW_SIGNS:
        return sign
    wide_mean = widths[-1] > 0.02 * max(np.abs(region.prices).max(), 1e-3)
    liftable = count <= MOST_LIFTED and 2 * count + len(region.constraints()) < MOST_FORMS
    liftable &= n > FEW_ASSETS
    left = relaxation.cutoff - inherited
    if liftable and height > 30 * left > 0.3 * max(1.0, abs(inherited)):
        return None  # near an arbitrage the mean outweighs the parabolas, however it is split
    rival = 1.5 * loss if n <= FEW_ASSETS else 0.4 * through_signs if liftable else 4 * worst
    if wide_mean if unexplained else through_mean > rival:
        return halving(region, n)
    if n > FEW_ASSETS:
        # Products are solved to about three digits, so the last of a gap is left to signs.
        depth = HOPELESS_DEPTH if left > 2e-3 * max(1.0, abs(inherited)) else 4 * HOPELESS_DEPTH
        return None if liftable and height > depth * worst > 0 else sign
    if through_signs > through_box and worst > 0.15 * loss:
        return sign
    pull = np.abs(rows.columns[:-1, kept]) @ by_scenario + 1e-300
    return _beside(region, int(np.argmax(widths[:-1] * pull)), attempt.anchor)


def _losses(relaxation: Relaxation, attempt: Attempt) -> tuple[Array, float]:
    """What the bound gives away at its anchor: by scenario, and through the width of λ."""
    rows, bridges, width = relaxation.rows, attempt.bridges, relaxation.widths[-1]
    z = rows.outcomes(attempt.anchor)
    exact = np.where(z >= 0, rows.q_plus, rows.q_minus) * z * z - bridges.kink * np.maximum(z, 0.0)
    bridged = (bridges.curvature * z + bridges.slope) * z - bridges.drop
    by_scenario = rows.p * np.where(bridges.spanning(z), np.maximum(exact - bridged, 0.0), 0.0)
    jump = np.abs(rows.c_plus - rows.c_minus)
    share = np.minimum(width * jump / np.maximum(np.abs(bridges.kink), 1e-300), 1.0)
    return by_scenario, float(2 * np.sum(by_scenario * share) + attempt.weights[-1] * width**2 / 4)


def halving(region: Region, axis: int) -> Split:
    return {"axis": axis, "at": float(region.lower[axis] + region.upper[axis]) / 2}


def _beside(region: Region, axis: int, anchor: Array) -> Split:
    """Cut on the roomier side of the anchor, so that the far part is likely to close at once."""
    lower, upper = region.lower[axis], region.upper[axis]
    start = min(max(anchor[axis], lower), upper)
    end = upper if upper - start > start - lower else lower
    return {"axis": axis, "at": float(start + 0.3 * (end - start))}
