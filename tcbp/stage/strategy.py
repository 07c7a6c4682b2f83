"""Bounding and branching for one stage, as dcopt's tree asks for them."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcopt.search.tree import Bounding, Incumbent
from tcbp.periods import Array
from tcbp.proof.minorants import moment_form
from tcbp.proof.objective import MAX_DEPTH, Frame
from tcbp.proof.regions import Region, Rows
from tcbp.proof.rounding import Bowl
from tcbp.stage import product_bound
from tcbp.stage.branching import FEW_ASSETS, choose_split, halving, shrunk
from tcbp.stage.descent import Descent
from tcbp.stage.lifting import Lifting, Vectors
from tcbp.stage.radius import moment_coefficients
from tcbp.stage.relaxation import Attempt, Relaxation, minimise, pairs, proven

STARTS = 12
FEW_SCENARIOS = 3000  # with more, each kink is too small to trap a descent for long
EASY_NODES = 12  # a stage that closes within these needs no further starts


@dataclass(eq=False)
class Cell:
    """A node's region, made from its parent's only when the node's turn comes."""

    region: Region | None
    anchor: Array
    bend: float = 0.0
    depth: int = 0
    bound: float = -math.inf  # the best of its ancestors
    cut: tuple[dict[str, Any], bool] | None = None
    lift: bool = False  # bound it by products, since parabolas have stalled
    vectors: Vectors | None = None
    plan: dict[str, Any] | None = None  # the level and split for its children


class StageStrategy:
    """Shrink a region to where its bound is below the best value, and split it when that stalls."""

    def __init__(self, frame: Frame, descent: Descent, random: np.random.Generator) -> None:
        self.frame, self.descent, self.random = frame, descent, random
        self.basis, self.deadline = frame.coordinates.basis, math.inf
        self.nodes, self.starts_left = 0, STARTS
        # Minima multiply with the assets, and a descent costs about scenarios x assets².
        affordable = 2e7 / (len(frame.probabilities) * frame.size**2)
        self.hops = int(min(frame.size**2 / 8, 6, affordable))
        coarse = len(frame.probabilities) <= FEW_SCENARIOS
        self.anneals = coarse and frame.size > FEW_ASSETS
        if coarse:
            descent.cross_kinks(self.basis)
        self.vectors: Vectors | None = None

    def root(self) -> Cell:
        return Cell(Region.everywhere(self.frame), self._best())

    def _best(self) -> Array:
        """The best point, as (y, λ)."""
        point = self.descent.best.point
        return np.append(np.linalg.solve(self.basis, point), self.descent.problem.moments(point)[0])

    def bound(self, regions: Sequence[Cell], cutoff: float) -> list[Bounding]:
        # Overflow ends in a rejected bound, which leaves the region open.
        with np.errstate(all="ignore"):
            boundings = [self._bound(cell, cutoff) for cell in regions]
        # Each rule has handed its own points to the descent, so the tree needs only the best.
        return [replace(each, candidate=self.descent.best.point) for each in boundings]

    def branch(self, region: Cell, bounding: Bounding) -> tuple[Any, list[Cell]]:
        cell, plan = region, region.plan
        if plan is None or cell.depth >= MAX_DEPTH:
            return None, []
        cell.bound = max(cell.bound, bounding.bound)
        cuts = [(plan["split"], False), (plan["split"], True)] if "split" in plan else [None]
        return plan, [
            replace(cell, depth=cell.depth + bool(plan), cut=cut, plan=None) for cut in cuts
        ]

    def improve(self, candidate: Array, best: float) -> Incumbent | None:
        return self.descent.best

    def _bound(self, cell: Cell, cutoff: float) -> Bounding:
        self.nodes += 1
        if cell.region is not None and cell.cut is not None:
            cell.region, cell.cut = cell.region.child(*cell.cut), None
        if cell.region is None:
            return Bounding(math.inf)
        if not cell.region.bounded:
            return self._by_moments(cell, cell.region, cutoff)
        if cell.lift or self.nodes > EASY_NODES:
            self._explore()
        if cell.lift:
            return self._by_products(cell, cell.region, cutoff)
        return self._by_parabolas(cell, cell.region, cutoff)

    def _explore(self) -> None:
        while self.starts_left and time.perf_counter() < self.deadline:
            self.descent.wander(self.basis, self.random, self.hops, self.deadline)
            self.starts_left -= 1
            if not self.starts_left and self.anneals:
                self.descent.anneal(self.basis, self.random, self.deadline)

    def _by_moments(self, cell: Cell, region: Region, cutoff: float) -> Bounding:
        level = self.descent.best.value
        coefficients = moment_coefficients(self.frame, level)
        form = moment_form(self.frame, *coefficients)
        solution = minimise(form, region.constraints(), level)
        proof = None if solution is None else proven(region, form, solution[1])
        if solution is None or proof is None:
            return Bounding(-math.inf)
        if proof.floor < cutoff and cell.depth == 0:
            cell.region = region.inside(proof, level, Rows(self.frame, region.index))
            cell.plan = {"level": level}
        record = {"coefficients": list(coefficients), "multipliers": pairs(solution[1])}
        return Bounding(proof.floor, {"rule": "moments", **record})

    def _by_parabolas(self, cell: Cell, region: Region, cutoff: float) -> Bounding:
        relaxation = Relaxation(region, self.descent.best.value, cutoff)
        attempt = relaxation.best(cell.anchor, cell.bend)
        proof = None if attempt is None else proven(region, attempt.form, attempt.multipliers)
        if attempt is None or proof is None:
            cell.plan = {"split": halving(region, int(np.argmax(relaxation.widths)))}
            return Bounding(-math.inf)
        record = {
            "rule": "parabolas",
            "anchor": attempt.anchor[:-1].tolist(),
            "bend": attempt.bend,
            "mix": attempt.mix,
            "convexify": pairs(attempt.weights),
            "multipliers": pairs(attempt.multipliers),
        }
        if proof.floor < cutoff:
            for point in (attempt.anchor, attempt.minimiser):
                self.descent.consider(self.basis @ point[:-1])
            self._plan(cell, relaxation, attempt, proof)
        return Bounding(proof.floor, record)

    def _plan(self, cell: Cell, relaxation: Relaxation, attempt: Attempt, proof: Bowl) -> None:
        """Shrink the region. Where that gains little, split it or turn to products."""
        region, improved = relaxation.region, self.descent.best.value < relaxation.level
        if not (region.index.size or attempt.weights.any() or improved):
            return  # the bound is exact, so what is left of the gap is rounding
        cell.anchor, cell.bend = attempt.anchor, attempt.bend
        cell.plan = {"level": relaxation.level}
        cell.region = smaller = region.inside(proof, relaxation.level, relaxation.rows)
        if smaller is None or improved or shrunk(region, smaller, attempt):
            return
        split = choose_split(relaxation, attempt, smaller, cell.bound, self._best())
        if split is None:
            cell.lift = True
        else:
            cell.plan["split"] = split

    def _by_products(self, cell: Cell, region: Region, cutoff: float) -> Bounding:
        start = cell.vectors or self.vectors
        start = start or Vectors.near(cell.anchor[:-1], region.index)
        lifting = Lifting(region, start, cutoff - cell.bound)
        try:
            proof = product_bound.solve(lifting, cell.vectors is None, cutoff, self.deadline)
        except TimeoutError:
            cell.plan = {}  # come back to it
            return Bounding(-math.inf)
        if not math.isfinite(lifting.value):
            cell.lift, cell.plan = False, {"split": halving(region, self.frame.size)}
            return Bounding(-math.inf)
        cell.vectors = self.vectors = lifting.vectors()
        cell.lift, cell.plan = False, {"split": product_bound.split(lifting)}
        for _ in range(6):
            sample = np.append(1.0, self.random.standard_normal(lifting.fund.shape[1] - 1))
            self.descent.try_from(self.basis @ (lifting.fund @ sample))
        return Bounding(-math.inf if proof is None else proof.bound, proof)
