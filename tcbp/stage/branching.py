"""Where to split a region: on the mean, on a side of its box, or on the sign of a scenario."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tcbp.periods import Array
from tcbp.proof.parabolas import Bridges
from tcbp.proof.products import MOST_FORMS
from tcbp.proof.regions import Region, Rows
from tcbp.stage.relaxation import Attempt, Relaxation

Split = dict[str, Any]

FEW_ASSETS = 5  # up to here, boxes are worth their number
FEW_SIGNS = 8  # up to here, fixing them all is quick, and it ends with an exact bound
MOST_LIFTED = 1200  # undecided scenarios; past this, one product bound takes many seconds
HOPELESS_DEPTH = 4  # signs to fix before a gap would close; from here on, products are cheaper


def shrunk(before: Region, after: Region, attempt: Attempt) -> bool:
    """Whether bounding the smaller region again promises more than splitting it."""
    ranges = [float(np.sum(each.high - each.low)) for each in (before, after)]
    means = [each.upper[-1] - each.lower[-1] for each in (before, after)]
    # With many assets and many scenarios no split gains much, once the form is convex in λ.
    large = after.frame.size > FEW_ASSETS and len(after.index) > MOST_LIFTED
    enough = 0.95 if large and not attempt.weights.any() else 0.75
    return bool(ranges[1] < enough * ranges[0] or (ranges[1] > 0 and means[1] < 0.6 * means[0]))


def choose_split(
    relaxation: Relaxation, attempt: Attempt, region: Region, inherited: float, best: Array
) -> Split | None:
    """Split ``region``, a part of the relaxation's, where the bound loses most.

    ``inherited`` is its ancestors' bound, and ``best`` the best point, as (y, λ).
    Return None where the loss is spread too thinly for that, and the product bound can be had.
    """
    n, widths = region.frame.size, region.upper - region.lower
    if not region.index.size:
        return halving(region, int(np.argmax(widths)))
    losses = _Losses(relaxation, attempt, region)
    if region.index.size <= FEW_SIGNS:
        return losses.sign
    if n > FEW_ASSETS:
        return _with_many_assets(losses, region, relaxation.cutoff - inherited, best)
    total = losses.signs + losses.box
    if losses.blame_mean(1.5 * total):
        return halving(region, n)
    if losses.signs > losses.box and losses.worst > 0.15 * total:
        return losses.sign
    return _beside(region, int(np.argmax(widths[:-1] * losses.pull())), attempt.anchor)


def _with_many_assets(losses: _Losses, region: Region, left: float, best: Array) -> Split | None:
    """``left`` is the gap that the region's ancestors have left open."""
    count, height, scale = region.index.size, losses.height, losses.scale
    liftable = count <= MOST_LIFTED and 2 * count + len(region.constraints()) < MOST_FORMS
    # Products are solved to three or four digits, so the last of a gap is left to signs.
    liftable &= height > 1e-4 * scale
    # Splitting λ for parabolas that cannot close anyway only multiplies the product bounds.
    behind = liftable and height > 3 * left > 6e-3 * scale
    if behind and (height > 30 * left > 0.3 * scale or _envelope_loss(region, best) > 0.01 * scale):
        return None
    if losses.blame_mean(0.4 * losses.signs if liftable else 4 * losses.worst):
        return halving(region, region.frame.size)
    depth = HOPELESS_DEPTH if left > 2e-3 * scale else 4 * HOPELESS_DEPTH
    return None if liftable and height > depth * losses.worst > 0 else losses.sign


def _bridged_away(bridges: Bridges, point: Array) -> Array:
    """What each scenario's bridge gives away at ``point``."""
    rows, z = bridges.rows, bridges.rows.outcomes(point)
    exact = np.where(z >= 0, rows.q_plus, rows.q_minus) * z * z - bridges.kink * z.clip(0.0)
    bridged = (bridges.curvature * z + bridges.slope) * z - bridges.drop
    return rows.p * np.where(bridges.spanning(z), np.maximum(exact - bridged, 0.0), 0.0)


def _envelope_loss(region: Region, point: Array) -> float:
    """What the convex envelope would give away at ``point`` even if λ were known."""
    lower, upper = (np.append(ends[:-1], point[-1]) for ends in (region.lower, region.upper))
    known = replace(region, lower=lower, upper=upper)
    return float(_bridged_away(Bridges(known, Rows(region.frame, region.index), 0.0), point).sum())


class _Losses:
    """What a bound gives away at its anchor: through the signs, the box and the width of λ."""

    def __init__(self, relaxation: Relaxation, attempt: Attempt, region: Region) -> None:
        rows, bridges, widths = relaxation.rows, attempt.bridges, relaxation.widths
        self.rows, self.kept = rows, np.searchsorted(rows.index, region.index)
        self.height = relaxation.cutoff - attempt.value
        self.scale = max(1.0, abs(relaxation.level))
        each = _bridged_away(bridges, attempt.anchor)
        jump = np.abs(rows.c_plus - rows.c_minus)
        share = np.minimum(widths[-1] * jump / np.maximum(np.abs(bridges.kink), 1e-300), 1.0)
        by_weights = attempt.weights * widths**2 / 4
        self.mean = float(2 * np.sum(each * share) + by_weights[-1])
        self.box, self.by_scenario = float(by_weights[:-1].sum()), each[self.kept]
        self.signs, self.worst = float(self.by_scenario.sum()), float(self.by_scenario.max())

        self.explained = self.signs + self.box + self.mean >= 0.02 * self.height
        least, most = region.prices
        self.wide_mean = most - least > 0.04 * max(abs(least), abs(most), 1e-3)
        if not (self.explained and self.worst):
            # The anchor shows nothing, so go by what each kink could cost anywhere in its range.
            kinks = rows.p * (np.abs(bridges.kink) + np.abs(rows.q_plus - rows.q_minus))
            self.by_scenario = kinks[self.kept] * np.minimum(region.high, -region.low)
        self.sign: Split = {"scenario": int(region.index[np.argmax(self.by_scenario)])}

    def blame_mean(self, rival: float) -> bool:
        return self.mean > rival if self.explained else self.wide_mean

    def pull(self) -> Array:
        """How strongly each axis of y moves the scenarios that lose."""
        return np.abs(self.rows.columns[:-1, self.kept]) @ self.by_scenario + 1e-300


def halving(region: Region, axis: int) -> Split:
    return {"axis": axis, "at": float(region.lower[axis] + region.upper[axis]) / 2}


def _beside(region: Region, axis: int, anchor: Array) -> Split:
    """Cut on the roomier side of the anchor, so that the far part is likely to close at once."""
    lower, upper = region.lower[axis], region.upper[axis]
    start = min(max(anchor[axis], lower), upper)
    end = upper if upper - start > start - lower else lower
    return {"axis": axis, "at": float(start + 0.3 * (end - start))}
