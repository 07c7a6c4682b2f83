"""Bounding and branching for one stage, as dcopt's tree asks for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dcopt.search.tree import Bounding, Incumbent
from tcbp.periods import Array
from tcbp.proof.minorants import moment_form
from tcbp.proof.objective import MAX_DEPTH, Frame
from tcbp.proof.regions import Region, Rows
from tcbp.proof.rounding import Bowl
from tcbp.stage.descent import Descent
from tcbp.stage.radius import moment_coefficients
from tcbp.stage.relaxation import Attempt, Relaxation, minimise, pairs, proven

FEW_ASSETS = 6  # up to here, boxes are worth their number


@dataclass(eq=False)
class Cell:
    """A node's region, made from its parent's only when the node's turn comes."""

    region: Region | None
    anchor: Array
    bend: float = 0.0
    depth: int = 0
    cut: tuple[dict[str, Any], bool] | None = None
    # What bounding plans for branching.
    plan: dict[str, Any] = field(default_factory=dict)


class StageStrategy:
    """Shrink a region to where its quadratic bound is below the best value; split it when that stalls."""

    def __init__(self, frame: Frame, descent: Descent) -> None:
        self.frame, self.descent = frame, descent
        self.basis = frame.coordinates.basis

    def root(self) -> Cell:
        point = self.descent.best.point
        mean = self.descent.problem.moments(point)[0]
        return Cell(
            Region.everywhere(self.frame), np.append(np.linalg.solve(self.basis, point), mean)
        )

    def bound(self, regions: Sequence[Cell], cutoff: float) -> list[Bounding]:
        with np.errstate(all="ignore"):
            return [self._bound(cell, cutoff) for cell in regions]

    def _bound(self, cell: Cell, cutoff: float) -> Bounding:
        if cell.region is not None and cell.cut is not None:
            cell.region, cell.cut = cell.region.child(*cell.cut), None
        region, level = cell.region, self.descent.best.value
        if region is None:
            return Bounding(math.inf)
        if not region.bounded:
            return self._radius(cell, region, level, cutoff)
        relaxation = Relaxation(region, level, cutoff)
        attempt = relaxation.best(cell.anchor, cell.bend)
        proof = None if attempt is None else proven(region, attempt.form, attempt.multipliers)
        if attempt is None or proof is None:
            cell.plan = {"split": self._halving(region, int(np.argmax(relaxation.widths)))}
            return Bounding(-math.inf)
        record = {
            "rule": "parabolas",
            "anchor": attempt.anchor[:-1].tolist(),
            "bend": attempt.bend,
            "mix": attempt.mix,
            "convexify": pairs(attempt.weights),
            "multipliers": pairs(attempt.multipliers),
        }
        if proof.floor >= cutoff:
            return Bounding(proof.floor, record)
        self._plan(cell, relaxation, attempt, proof)
        return Bounding(proof.floor, record, self.basis @ attempt.anchor[:-1])

    def _radius(self, cell: Cell, region: Region, level: float, cutoff: float) -> Bounding:
        coefficients = moment_coefficients(self.frame, level)
        form = moment_form(self.frame, *coefficients)
        solution = minimise(form, region.constraints(), level)
        proof = None if solution is None else proven(region, form, solution[1])
        if solution is None or proof is None:
            return Bounding(-math.inf)
        if proof.floor < cutoff and cell.depth == 0:
            cell.region = region.inside(proof, level, Rows(self.frame, region.index))
            cell.plan = {"level": level}
        record = {
            "rule": "moments",
            "coefficients": list(coefficients),
            "multipliers": pairs(solution[1]),
        }
        return Bounding(proof.floor, record)

    def _plan(self, cell: Cell, relaxation: Relaxation, attempt: Attempt, proof: Bowl) -> None:
        region, level = relaxation.region, relaxation.level
        cell.anchor, cell.bend, cell.plan = attempt.anchor, attempt.bend, {"level": level}
        cell.region = smaller = region.inside(proof, level, relaxation.rows)
        if smaller is None:
            return
        widths = smaller.upper - smaller.lower
        before, after = (float(np.sum(r.high - r.low)) for r in (region, smaller))
        if after < 0.6 * before or widths[-1] < 0.6 * relaxation.widths[-1]:
            return
        by_scenario, through_mean = relaxation.losses(attempt)
        by_scenario = by_scenario[np.searchsorted(region.index, smaller.index)]
        n, total = self.frame.size, float(by_scenario.sum())
        through_box = float(attempt.weights[:-1] @ relaxation.widths[:-1] ** 2) / 4
        height = relaxation.cutoff - proof.floor
        if through_mean > 0.5 * (total + through_box) or total + through_box < 0.02 * height:
            split = self._halving(smaller, n)
        elif (
            by_scenario.size
            and (n > FEW_ASSETS or by_scenario.max() > 0.15 * (total + through_box))
            and total > through_box
        ):
            split = {"scenario": int(smaller.index[np.argmax(by_scenario)])}
        else:
            pull = np.abs(relaxation.rows.columns[:-1]) @ (
                relaxation.rows.p
                * attempt.bridges.spanning(relaxation.rows.outcomes(attempt.anchor))
            )
            split = self._halving(smaller, int(np.argmax(widths[:-1] * (pull + 1e-300))))
        cell.plan["split"] = split

    @staticmethod
    def _halving(region: Region, axis: int) -> dict[str, Any]:
        return {"axis": axis, "at": float(region.lower[axis] + region.upper[axis]) / 2}

    def branch(self, region: Cell, bounding: Bounding) -> tuple[Any, list[Cell]]:
        cell, depth = region, region.depth + 1
        if not cell.plan or depth > MAX_DEPTH:
            return None, []
        split = cell.plan.get("split")
        cuts = [None] if split is None else [(split, False), (split, True)]
        return cell.plan, [Cell(cell.region, cell.anchor, cell.bend, depth, cut) for cut in cuts]

    def improve(self, candidate: Array, best: float) -> Incumbent | None:
        return self.descent.consider(candidate)
