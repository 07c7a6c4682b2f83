"""The strategy that searches a lifted problem: tighten, relax, cut, and split."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp

from dcopt.proof.arithmetic import INF
from dcopt.proof.checker import split
from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import OBJECTIVE, Box, Empty, Row
from dcopt.search import conic
from dcopt.search.branching import Brancher, Split
from dcopt.search.linear import Cut, cut_of
from dcopt.search.needs import find_needs
from dcopt.search.points import Points
from dcopt.search.proving import Prover
from dcopt.search.quadratic import Reformulation
from dcopt.search.ranges import Propagator, Steps
from dcopt.search.relaxer import Relaxer
from dcopt.search.swaps import Swap, break_symmetry
from dcopt.search.tree import Bounding, Incumbent, Vector, closing_bound

_SLOW = 0.15  # a round of cuts that closes less than this share of a node's gap is slow
_TIGHTENED_DEPTH = 2  # down to here, ranges are tightened by optimisation
_MOST_ROUNDS = 1000


@dataclass(slots=True, eq=False)
class Region:
    """A node's ranges, and what its parent leaves it to start from."""

    box: Box | None  # None once it is known to be empty
    depth: int = 0
    cuts: list[Cut] = field(default_factory=list)
    drawn: Box | None = None  # the box for which those cuts were drawn
    basis: Any = None
    origin: Split | None = None
    parent_value: float = -INF
    packed: Any = None  # the cuts and the basis, of a region that is between processes
    split: Split | None = None
    value: float = -INF  # the relaxation's, which guides the search and proves nothing


@dataclass(slots=True)
class Trace:
    """What a plot needs of one node."""

    branched: Box | None
    tightened: Box | None = None
    relaxed: Box | None = None  # the box of its first linear relaxation
    rows: list[Cut] = field(default_factory=list)
    value: float = INF


class Spatial:
    """Bounds the regions of one lifted problem. The steps that prove each bound are its proof."""

    def __init__(
        self, problem: cp.Problem, lifted: Lifted, gap: float, seed: int | None, deadline: float
    ) -> None:
        self.lifted, self.gap, self.deadline = lifted, gap, deadline
        self.recording = self.tightening = True
        self.traces: list[Trace] | None = None
        self.products: list[tuple[int, int]] = []
        self.swaps: list[Swap] = []
        self.root: Box | None = None  # as the root node left it
        self.nodes = 0
        self.interrupted = False  # in the root, which is then closed with what it has proven
        self._touched: Incumbent | None = None
        self._conic_gain = 1.0  # the recent share of a gap that a semidefinite solve has closed
        self._steps: Steps = []
        self._propagator = Propagator(lifted, deadline)
        self.stated = Box(lifted.lower[:], lifted.upper[:], frozenset(lifted.integers), [])
        try:
            box = lifted.root()
            self._propagator.run(box, self._steps, everything=True)
            self._opened: Box | None = box
        except Empty:
            self._opened, box = None, self.stated
        self.points = Points(problem, lifted, box, find_needs(lifted, box), deadline, seed)

    def set_deadline(self, deadline: float) -> None:
        """For a copy in another process, whose clock differs."""
        self.deadline = self.points.deadline = deadline
        self._propagator.deadline = self.relaxer.lp.deadline = deadline

    def late(self) -> bool:
        return time.perf_counter() > self.deadline

    def _closing(self) -> float:
        return closing_bound(self.points.value, self.gap)

    def bound(self, regions: Sequence[Region], cutoff: float) -> list[Bounding]:
        return [self._bound(region) for region in regions]

    def improve(self, candidate: Vector, best: float) -> Incumbent | None:
        # Points are sought while bounding, where a better one closes the node at once.
        return self.points.best

    def branch(self, region: Region, bounding: Bounding) -> tuple[Any, list[Region]]:
        if region.split is None or region.box is None:
            return None, []
        parts = split(self.lifted, region.box, region.split)
        for part in filter(None, parts):
            part.moved += region.box.moved
        inherited = (region.cuts, region.drawn, region.basis, region.split, region.value)
        return region.split, [Region(part, region.depth + 1, *inherited) for part in parts]

    def _bound(self, region: Region) -> Bounding:
        self.nodes += 1
        self._cutoff, self._steps = INF, [] if region.depth else self._steps
        if self.traces is not None:
            self.traces.append(Trace(region.box and region.box.copy()))
        try:
            if not region.depth:
                region.box = self._root(region)
            elif region.box is None:
                raise Empty
            else:
                self._node(region, region.box)
            bound = min(region.box.lower[OBJECTIVE], self._cutoff)
        except Empty:
            bound, region.box, region.split = self._cutoff, None, None
        except KeyboardInterrupt:
            if region.depth or self._opened is None:
                raise
            # The root can take long, and each step is recorded before it narrows a range.
            self.interrupted, region.split = True, None
            bound = min(self._opened.lower[OBJECTIVE], self._cutoff)
        if region.origin is not None and 0 < (gap := self._closing() - region.parent_value) < INF:
            gain = gap if region.box is None else region.value - region.parent_value
            self._brancher.learn(region.origin, min(max(gain / gap, 0.0), 1.0))
        if self.traces is not None:
            trace = self.traces[-1]
            trace.tightened, trace.value = region.box and region.box.copy(), self.points.value
        candidate = None if self.points.best is None else self.points.best.point
        return Bounding(bound, self._steps if self.recording else None, candidate)

    def _prover(self, box: Box) -> Prover:
        return Prover(self.lifted, self.relaxer, box, self._steps, self.recording)

    def _assume_cutoff(self, box: Box, cutoff: float) -> None:
        """Look only for points whose value is at most ``cutoff``, and pass the ranges on."""
        if cutoff < self._cutoff:
            self._cutoff = cutoff
            self._steps.append(("cutoff", cutoff))
            box.restrict(OBJECTIVE, -INF, cutoff)
        self._propagator.run(box, self._steps)

    def _root(self, region: Region) -> Box:
        box = self._opened
        if box is None:
            # Rounded data may leave no exact point, and yet a point within the tolerance.
            self.points.offer(self.points.sample(self.stated, 0.0))
            self.points.polish(self.points.sample(self.stated, 0.0))
            raise Empty
        self._find_ranges(box)
        self._reformulate(box)
        for attempt in range(8):
            before = box.copy()
            if not self._node(region, box) or self.late() or not self.tightening:
                break
            if not attempt and region.split is not None:
                self._break_symmetry(region, box)
            self._tighten(region, box)
            widths = [
                (box.upper[j] - box.lower[j]) / (before.upper[j] - before.lower[j])
                for j in self.relaxer.branchable
                if 0 < before.upper[j] - before.lower[j] < INF
            ]
            if not widths or sum(widths) > 0.85 * len(widths):
                self._node(region, box)
                break
        self.root = box.copy()
        self._unranged = [j for j in self.relaxer.branchable if box.upper[j] - box.lower[j] == INF]
        self._brancher.measure(box)
        return box

    def open_variables(self, box: Box) -> list[int]:
        return [j for j in self.points.variables.tolist() if box.upper[j] - box.lower[j] == INF]

    def _find_ranges(self, box: Box) -> None:
        """Derive missing ranges: from the constraints first, then from a point's value."""
        if self.open_variables(box):
            self._propagator.grow(box, self._steps)
        if not self.open_variables(box):
            return
        for attempt in range(4):
            start = self.points.sample(box, 1.0)
            self.points.offer(start)
            self.points.polish(start)
            if self.points.best is None and attempt == 2:
                self.points.run_dca(start)
            if self.points.best is not None:
                break
        for _ in range(3):
            before = len(self.open_variables(box))
            # Above the best value, so that the relaxation has points to push around.
            self._assume_cutoff(box, closing_bound(self.points.value, -0.01))
            self._propagator.grow(box, self._steps)
            if columns := self.open_variables(box):
                self.relaxer = Relaxer(self.lifted, box, find_needs(self.lifted, box))
                self.relaxer.lp.deadline = self.deadline
                self._prover(box).enclose(columns)
                self._propagator.run(box, self._steps)
            if len(self.open_variables(box)) in (0, before):
                break

    def _reformulate(self, box: Box) -> None:
        """Add the products that strengthen the relaxation, and set that up."""
        lifted, needs = self.lifted, find_needs(self.lifted, box)
        reformulation = Reformulation(lifted, box, needs) if self.tightening else None
        self.products = reformulation.products if reformulation else []
        if self.products:
            box.lower += [-INF] * len(self.products)
            box.upper += [INF] * len(self.products)
            added = [lifted.definition[lifted.monomials[pair]] for pair in self.products]
            self._steps.append(("narrow", added))
            for number in added:
                lifted.relations[number].narrow(box)
            box.moved.clear()
            self._propagator = Propagator(lifted, self.deadline)
        self.relaxer = Relaxer(lifted, box, needs, reformulation)
        self.relaxer.lp.deadline = self.deadline
        self._brancher = Brancher(self.relaxer.envelopes, box, self.relaxer.integers)

    def _break_symmetry(self, region: Region, box: Box) -> None:
        relations, known = self.lifted.relations, len(self.lifted.relations)
        self.swaps = break_symmetry(self.points, self.points.sample(self.stated, 1.0))
        for number, row in enumerate(relations[known:], start=known):
            assert isinstance(row, Row)
            cut = cut_of(row.entries, False, ("row", number))
            cut.lasting, region.basis = True, None
            region.cuts.append(cut)
            self.relaxer.standing.append(cut)
            box.moved += row.columns
        if self.swaps:
            self._propagator = Propagator(self.lifted, self.deadline)

    def _load(self, region: Region, box: Box) -> None:
        if region.drawn is None:
            region.cuts = self.relaxer.starting_cuts(box)
        self.relaxer.load(box, region.cuts, region.drawn, region.basis)

    def _tighten(self, region: Region, box: Box) -> None:
        self._assume_cutoff(box, self._closing())
        self._load(region, box)
        self._prover(box).optimise_ranges()
        self._propagator.run(box, self._steps)

    def _node(self, region: Region, box: Box) -> bool:
        """Bound the node and choose its split. Return whether it is still open."""
        relaxer, lp, brancher = self.relaxer, self.relaxer.lp, self._brancher
        prover = self._prover(box)
        if region.depth or region.drawn is not None:
            self._assume_cutoff(box, self._closing() if self.tightening else INF)
        if region.depth and any(box.upper[j] - box.lower[j] == INF for j in self._unranged):
            self._propagator.grow(box, self._steps)
        self._load(region, box)
        region.drawn = box.copy()
        lp.aim(OBJECTIVE, -1, box)
        solved = self._cut_rounds(region, box)
        if not solved:
            if not region.depth and self.points.best is None:
                self.points.offer(self.points.sample(box, 0.0))
                self.points.polish(self.points.sample(box, 0.0))
            if solved is False:
                prover.refute()
            # A numerical failure proves nothing: split, and let the parts start afresh.
            region.cuts, region.basis = relaxer.starting_cuts(box), None
            region.split = brancher.last_resort(box, None, lp.tolerances)
            return False
        if self.traces is not None and self.traces[-1].relaxed is None:
            self.traces[-1].relaxed, self.traces[-1].rows = region.drawn, lp.rows[:]
        region.value, z = lp.value, lp.point.tolist()
        weighed, bound = prover.objective_bound()
        is_open = bound < self._closing()
        narrowed = lp.by_reduced_costs(weighed) if is_open and self.tightening else []
        prover.claim(weighed, [(OBJECTIVE, -1, bound), *narrowed])
        if not is_open:
            return False
        violations = brancher.violations(z, lp.tolerances)
        prices = relaxer.prices(weighed) if violations else {}
        region.cuts, region.basis = lp.leave(relaxer.most_cuts)
        self._seek_point(box, not violations and not brancher.fractional(z))
        if 0 < region.depth <= _TIGHTENED_DEPTH and self.tightening:
            self._tighten(region, box)
        region.split = brancher.choose(box, z, violations, prices)
        if region.split is None and -INF < bound < self._closing():
            self.points.offer(self.points.sample(box, 0.0))
            region.split = brancher.last_resort(box, z, lp.tolerances)
        return bound < self._closing()

    def _seek_point(self, box: Box, nearly_feasible: bool) -> None:
        lp = self.relaxer.lp
        self.points.seek(
            lp.point, box, self.nodes, nearly_feasible, lambda: self._closing() <= lp.value
        )

    def _cut_rounds(self, region: Region, box: Box) -> bool | None:
        """Solve and cut while that pays. Return the outcome of the last solve."""
        relaxer, lp, at_root = self.relaxer, self.relaxer.lp, not region.depth
        last, stalled, polished, conic_from = -INF, 0, False, None
        for rounds in range(1, _MOST_ROUNDS + 1):
            if not (solved := lp.solve()):
                return solved
            if at_root and region.basis is None and rounds == 1:
                self.points.offer(lp.point)
            if at_root and region.basis is None and rounds == (1 if len(lp.rows) > 1000 else 3):
                self._seek_point(box, False)
            if at_root and len(lp.rows) > 1000:
                # The next solve may not end in time.
                prover = self._prover(box)
                weighed, bound = prover.objective_bound()
                prover.claim(weighed, [(OBJECTIVE, -1, bound)])
            cutoff, z = self._closing(), lp.point.tolist()
            left = min(cutoff - lp.value, abs(lp.value) + 1.0)
            if conic_from is not None:
                gain = (lp.value - conic_from) / max(lp.value - conic_from + max(left, 0), 1e-300)
                self._conic_gain, conic_from = 0.7 * self._conic_gain + 0.3 * gain, None
            if left <= -1e-9 * abs(cutoff) or self.late() or rounds == _MOST_ROUNDS:
                break
            slow = lp.value - last < (_SLOW / 4 if at_root else _SLOW) * left
            stalled = stalled + 1 if slow else 0
            tired = stalled > at_root or rounds >= (40 if at_root else 6)
            splittable = tired and (self._brancher.fractional(z) or relaxer.needs_branching(z))
            # Semidefinite solves are dear: they go on while they pay, with a retry now and then.
            semidefinite = relaxer.has_cliques and rounds < 12 + 30 * at_root
            semidefinite = semidefinite and (self._conic_gain > 0.3 or self.nodes % 64 == 0)
            if (splittable and not (semidefinite and stalled <= 1 + at_root)) or stalled > 60:
                break
            if tired and not splittable and not polished:
                polished = True
                self._seek_point(box, True)
            if not (cuts := relaxer.separate(z, box)):
                break
            best = self.points.best
            if best is not None and best is not self._touched and (polished or at_root):
                self._touched = best
                cuts += relaxer.tangents(best.point.tolist(), box)
            squares = semidefinite and (tired or rounds % 8 == 0)
            squares = squares and conic.has_squares(cuts, tired, left / (abs(lp.value) + 1.0))
            if squares or (rounds % 4 == 0 and conic.has_large_matrix(cuts)):
                lp.add(cuts)
                point, cuts = conic.relax(relaxer, box)
                conic_from = lp.value if squares else None
                if point is not None:
                    self.points.offer_nearby(point)
            elif len(lp.rows) > 4 * (lp.size + lp.fixed):
                lp.leave(0)
            last = lp.value
            lp.add(cuts)
        return True
