"""The strategy that searches a lifted problem: tighten, relax, cut, and split."""

from __future__ import annotations

import os
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from dcopt.proof.arithmetic import INF, Rejected, below
from dcopt.proof.checker import split
from dcopt.proof.combination import Combination, Weighted, combine, enclose
from dcopt.proof.cuts import derive
from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import OBJECTIVE, Box, Empty, Maximum, Row, Term
from dcopt.search import conic
from dcopt.search.branching import Brancher, Split
from dcopt.search.envelopes import Envelope, ShapeEnvelope, envelope_of
from dcopt.search.linear import Claim, Cut, Relaxation, Weighed, cut_of
from dcopt.search.needs import BOTH, find_needs
from dcopt.search.points import Points
from dcopt.search.quadratic import Reformulation, ScaledRow, joint_envelopes
from dcopt.search.ranges import Propagator, Steps
from dcopt.search.swaps import Swap, break_symmetry
from dcopt.search.tree import Bounding, Incumbent, Vector, closing_bound

P = lambda name, default: float(os.environ.get(name, default))
LAZY, GAIN, ROUNDS, OBBT, KEEP = (
    P("LAZY", 100),
    P("GAIN", 0.15),
    P("ROUNDS", 6),
    P("OBBT", 2),
    P("KEEP", 100),
)


@dataclass(slots=True, eq=False)
class Region:
    """A node's ranges, and what its parent leaves it to start from."""

    box: Box | None  # None where the split left it empty
    depth: int = 0
    cuts: list[Cut] = field(default_factory=list)
    drawn: Box | None = None  # the box for which those cuts were drawn
    basis: Any = None
    origin: Split | None = None
    parent_value: float = -INF
    split: Split | None = None
    value: float = -INF  # the relaxation's, which guides the search and proves nothing


@dataclass(slots=True)
class Trace:
    """What a plot needs of one node."""

    branched: Box | None
    tightened: Box | None
    relaxed: Box | None  # the box of the linear relaxation
    rows: list[Cut]
    value: float


class Spatial:
    """Bounds regions of one lifted problem. The steps that prove each bound are its proof."""

    def __init__(
        self, problem: cp.Problem, lifted: Lifted, gap: float, seed: int, deadline: float
    ) -> None:
        self.problem, self.lifted, self.gap, self.deadline = problem, lifted, gap, deadline
        self.recording = True
        self.traces: list[Trace] | None = None
        self.products: list[tuple[int, int]] = []
        self.swaps: list[Swap] = []
        self.root: Box | None = None
        self._random = np.random.default_rng(seed)
        self._nodes = 0
        self._next_polish, self._next_dca = 1, 300
        self._next_starved = 0
        self._touched: Incumbent | None = None
        self._cutoff = INF
        try:
            self.first = lifted.root()
        except Empty:
            self.first = Box(lifted.lower[:], lifted.upper[:], frozenset(), [])
        self._opening: Steps = []
        self._empty = any(a > b for a, b in zip(self.first.lower, self.first.upper, strict=True))
        box = self.first.copy()
        self._propagator = Propagator(lifted, self.deadline)
        try:
            if self._empty:
                raise Empty
            self._propagator.run(box, self._opening, everything=True)
        except Empty:
            self._empty, box = True, self.first.copy()
        self._needs = find_needs(lifted, box)
        self.points = Points(problem, lifted, box, self._needs)
        self.points.deadline = deadline
        self.opened = box

    def late(self) -> bool:
        return time.perf_counter() > self.deadline

    def bound(self, regions: Sequence[Region], cutoff: float) -> list[Bounding]:
        return [self._bound(region) for region in regions]

    def _bound(self, region: Region) -> Bounding:
        steps: Steps = []
        branched = region.box.copy() if region.box and self.traces is not None else None
        self._nodes += 1
        self._first_relaxation: tuple[Box, list[Cut]] | None = None
        self._cutoff = INF
        try:
            if region.depth == 0:
                self._root(region, steps)
            elif region.box is None:
                raise Empty
            else:
                self._node(region, region.box, steps)
            assert region.box is not None
            bound = min(region.box.lower[OBJECTIVE], self._cutoff)
        except Empty:
            bound, region.box, region.split = self._cutoff, None, None
        cutoff = closing_bound(self.points.value, self.gap)
        if region.origin is not None and cutoff - region.parent_value < INF:
            value = cutoff if region.box is None else min(region.value, cutoff)
            share = (value - region.parent_value) / max(cutoff - region.parent_value, 1e-300)
            self._brancher.learn(region.origin, min(max(share, 0.0), 1.0))
        if self.traces is not None:
            relaxed, rows = self._first_relaxation or (None, [])
            box = region.box and region.box.copy()
            self.traces.append(Trace(branched, box, relaxed, rows, self.points.value))
        best = self.points.best
        return Bounding(bound, steps if self.recording else None, best and best.point)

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

    def _assume_cutoff(self, box: Box, steps: Steps, gap: float | None = None) -> None:
        """Look only for points that would beat the best one by more than the gap."""
        cutoff = closing_bound(self.points.value, self.gap if gap is None else gap)
        if cutoff < self._cutoff:
            self._cutoff = cutoff
            steps.append(("cutoff", cutoff))
            box.restrict(OBJECTIVE, -INF, cutoff)
        self._propagator.run(box, steps)

    def _root(self, region: Region, steps: Steps) -> None:
        steps += self._opening
        box = region.box = self.opened
        if self._empty:
            # Rounded data may leave no exact point, and yet a point within the tolerance.
            self.points.polish(self._sample(self.first, 0.0))
            raise Empty
        if self._open_columns(box):
            self._find_ranges(box, steps)
        self._build(box, steps)
        region.cuts = self._starting_cuts(box)
        for attempt in range(8):
            before = box.copy()
            if not self._node(region, box, steps) or self.late():
                break
            if not attempt and region.split is not None:
                self._break_symmetry(region, box)
            self._optimise_ranges(region, box, steps)
            widths = [
                (box.upper[j] - box.lower[j]) / (before.upper[j] - before.lower[j])
                for j in self._branchable
                if 0 < before.upper[j] - before.lower[j] < INF
            ]
            if not widths or sum(widths) > 0.85 * len(widths):
                self._node(region, box, steps)
                break
        self.root = box.copy()
        self._brancher.measure(box)

    def _break_symmetry(self, region: Region, box: Box) -> None:
        relations, known = self.lifted.relations, len(self.lifted.relations)
        self.swaps = break_symmetry(self.points, self._sample(self.first, 1.0))
        for number, row in enumerate(relations[known:], start=known):
            assert isinstance(row, Row)
            cut = cut_of(row.entries, False, ("row", number))
            cut.lasting, region.basis = True, None
            region.cuts.append(cut)
            box.moved += row.columns
        if self.swaps:
            self._propagator = Propagator(self.lifted, self.deadline)

    def _open_columns(self, box: Box) -> list[int]:
        variables = (j for j in range(2, self.points.size) if j not in self.lifted.definition)
        return [j for j in variables if box.upper[j] - box.lower[j] == INF]

    def _sample(self, box: Box, spread: float) -> Vector:
        low, high = np.array(box.lower), np.array(box.upper)
        wide = ~(high - low < 1e6)
        near = np.clip(0.0, low, high)
        low[wide], high[wide] = np.maximum(low, near - 2)[wide], np.minimum(high, near + 2)[wide]
        return low + (high - low) * (0.5 + spread * (self._random.random(len(low)) - 0.5))

    def _find_ranges(self, box: Box, steps: Steps) -> None:
        """Derive missing ranges: from the constraints first, then from a point's value."""
        self._propagator.grow(box, steps)
        if not self._open_columns(box):
            return
        for attempt in range(4):
            start = self._sample(box, 1.0)
            self.points.offer(start)
            self.points.polish(start)
            if self.points.best is None and attempt == 2:
                self.points.run_dca(start)
            if self.points.best is not None:
                break
        for _ in range(3):
            before = len(self._open_columns(box))
            # Above the best value, so that the relaxation has points to push around.
            self._assume_cutoff(box, steps, -0.01)
            self._propagator.grow(box, steps)
            if self._open_columns(box):
                self._build(box, steps, reformulate=False)
                self._enclose(box, steps)
            if len(self._open_columns(box)) in (0, before):
                break

    def _enclose(self, box: Box, steps: Steps) -> None:
        """Push each unbounded variable as far as the relaxation lets it go."""
        lp = self._lp
        lp.load(box, self._starting_cuts(box), None)
        ends = {1: box.upper, -1: box.lower}
        waiting = [(j, s) for j in self._open_columns(box) for s in ends if ends[s][j] == s * INF]
        seen, found, records = set(waiting), {}, {}
        while waiting and not self.late():
            column, side = key = waiting.pop()
            lp.aim(column, side, box)
            for left in range(30, -1, -1):
                solved = lp.solve()
                if not (solved and left) or abs(lp.point[column]) < 1e5 * lp.scale[column]:
                    break
                cuts = self._separate(lp.point.tolist(), box)
                if not cuts:
                    break
                lp.add(cuts)
            if solved is False:
                self._refute(box, steps)
            if not solved:
                continue
            weighed = lp.duals()
            try:
                combination = Combination(box, self._exactly(box, weighed), self.lifted)
                _, share, others = combination.reach(column, side)
            except Rejected:
                continue
            if share <= 1e-3:
                found[key], records[key] = (combination, set(others)), lp.used(weighed)
                waiting += [other for other in others if other not in seen]
                seen.update(others)
        while lost := [key for key, (_, others) in found.items() if not others <= found.keys()]:
            for key in lost:
                del found[key]
        if found:
            steps.append(("enclose", [(*key, *records[key]) for key in found]))
            enclose(box, {key: combination for key, (combination, _) in found.items()})
            self._propagator.run(box, steps)

    def _build(self, box: Box, steps: Steps, reformulate: bool = True) -> None:
        """Choose the rows and the envelopes, and set up the linear model."""
        lifted, needs = self.lifted, find_needs(self.lifted, box)
        extra: list[Cut] = []
        joint: list[Envelope] = []
        if reformulate:
            reformulation = Reformulation(lifted, box, needs)
            self.products = reformulation.products
            box.lower += [-INF] * len(self.products)
            box.upper += [INF] * len(self.products)
            added = [lifted.definition[lifted.monomials[pair]] for pair in self.products]
            if added:
                steps.append(("narrow", added))
                for number in added:
                    lifted.relations[number].narrow(box)
                box.moved.clear()
                self._propagator = Propagator(lifted, self.deadline)
            extra = reformulation.rows(box)
            joint = [ScaledRow(lifted, *pair) for pair in reformulation.scalable]
        needed = needs.columns + [0] * len(self.products)
        useful = [0] * len(needed)
        for columns in [cut.columns for cut in extra] + [row.products for row in joint]:  # type: ignore[attr-defined]
            for j in columns:
                useful[j] = BOTH
        self._envelopes = [ShapeEnvelope(k, lifted.shapes[k]) for k in needs.shapes]
        rows, wanted = [], set()
        for number, relation in enumerate(lifted.relations):
            out = relation.out
            if isinstance(relation, Term):
                envelope = envelope_of(number, relation, needed[out], useful[out], box)
                if envelope is not None:
                    self._envelopes.append(envelope)
                    wanted.update(relation.slacks if isinstance(relation, Maximum) else ())
            elif out is None or needed[out] or useful[out] or out in wanted:
                cut = cut_of(relation.entries, relation.equation, ("row", number))
                if out == OBJECTIVE:
                    objective = len(rows)
                rows += [cut] if cut.columns else []
        sides = [a | b for a, b in zip(needed, useful, strict=True)]
        self._joint = joint + joint_envelopes(lifted, box, sides) if reformulate else []
        self._lp = Relaxation(rows + extra, objective, box)
        self._lp.deadline = self.deadline
        integers = [j for j in sorted(box.integers) if needed[j] or j not in lifted.definition]
        self._brancher = Brancher(self._envelopes, box, integers)
        hard = [envelope for envelope in self._envelopes if envelope.hard]
        self.essential = [envelope for envelope in hard if envelope.essential]
        self._branchable = sorted({j for envelope in hard for j in envelope.args})
        self._most_cuts = int(min(2 * len(self._envelopes) + 10, KEEP))

    def _starting_cuts(self, box: Box) -> list[Cut]:
        cuts = [cut for envelope in self._envelopes for cut in envelope.start(box)]
        if sum(cut.kind is not None for cut in cuts) <= LAZY:
            for cut in cuts:
                cut.lasting = cut.lasting or cut.kind is not None
        return cuts

    def _load(self, region: Region, box: Box) -> None:
        cuts, drawn = region.cuts, region.drawn
        if drawn is not None:
            ranges = zip(box.lower, drawn.lower, box.upper, drawn.upper, strict=True)
            changed = {j for j, (a, b, c, d) in enumerate(ranges) if a != b or c != d}
            cuts = cuts[:]
            for k, cut in enumerate(cuts):
                if not changed.isdisjoint(cut.watch) and (new := cut.owner.renew(cut.kind, box)):
                    new.lasting, cuts[k] = cut.lasting, new
        region.drawn = box.copy()
        self._lp.load(box, cuts, region.basis)

    def _separate(self, z: list[float], box: Box) -> list[Cut]:
        found: list[Cut] = []
        tolerances = self._lp.tolerances
        for envelope in self._envelopes:
            envelope.separate(z, box, tolerances, found)
        for envelope in self._joint:
            envelope.separate(z, box, tolerances, found)
        return found

    def _exactly(self, box: Box, weighed: Weighed) -> Weighted:
        """The multipliers with the checker's own rows, for what floating point cannot decide."""
        cuts, multipliers = self._lp.used(weighed)
        rows = (derive(self.lifted, box, cut.origin) for cut in cuts)
        return [(y, *row) for y, row in zip(multipliers.tolist(), rows, strict=True)]

    def _refute(self, box: Box, steps: Steps) -> None:
        """Raise Empty if the solver's claim of infeasibility can be proven."""
        for weighed in self._lp.rays():
            room = weighed.room()
            with suppress(Rejected):
                if room < 0 or (
                    room == INF and combine(box, self._exactly(box, weighed)).is_impossible()
                ):
                    self._record(steps, "refute", weighed)
                    raise Empty

    def _objective_bound(self, box: Box) -> tuple[Weighed, float]:
        for weighed in self._lp.objective_duals():
            if (bound := weighed.end(OBJECTIVE, -1)) > -INF:
                return weighed, bound
        with suppress(Rejected):
            if not self._lp.is_far_out():
                return weighed, below(
                    -combine(box, self._exactly(box, weighed)).reach(OBJECTIVE, -1)[0]
                )
        return weighed, -INF

    def _record(self, steps: Steps, name: str, weighed: Weighed, *details: Any) -> None:
        if self.recording:
            steps.append((name, *self._lp.used(weighed), *details))

    def _claim(self, box: Box, steps: Steps, weighed: Weighed, claims: list[Claim]) -> None:
        claims = [claim for claim in claims if abs(claim[2]) < INF]
        if claims:
            self._record(steps, "combine", weighed, claims)
        for column, side, end in claims:
            box.restrict(column, *((-INF, end) if side > 0 else (end, INF)))

    def _node(self, region: Region, box: Box, steps: Steps) -> bool:
        """Bound the node and choose its split. Return whether it is still open."""
        lp, brancher = self._lp, self._brancher
        if region.depth or region.drawn is not None:
            self._assume_cutoff(box, steps)
        if region.depth and box.lower[OBJECTIVE] == -INF and self._open_columns(box):
            self._propagator.grow(box, steps)
        self._load(region, box)
        lp.aim(OBJECTIVE, -1, box)
        if not self._cut_rounds(region, box):
            if lp.solve() is False:
                if region.depth == 0 and self.points.best is None:
                    self.points.polish(self._sample(box, 0.0))
                self._refute(box, steps)
            # A numerical failure proves nothing: split, and let the parts start afresh.
            region.cuts, region.basis = self._starting_cuts(box), None
            region.split = brancher.last_resort(box, None, lp.tolerances)
            return False
        if self.traces is not None and self._first_relaxation is None:
            self._first_relaxation = box.copy(), lp.rows[:]
        region.value, z = lp.value, lp.point.tolist()
        weighed, bound = self._objective_bound(box)
        is_open = bound < closing_bound(self.points.value, self.gap)
        claims = [(OBJECTIVE, -1, bound), *(lp.by_reduced_costs(weighed) if is_open else ())]
        self._claim(box, steps, weighed, claims)
        if not is_open:
            return False
        violations = brancher.violations(z, lp.tolerances)
        prices = self._prices(weighed) if violations else {}
        region.cuts, region.basis = lp.leave(self._most_cuts)
        self._seek_point(lp.point, box, not violations and not brancher.fractional(z))
        if 0 < region.depth <= OBBT:
            self._optimise_ranges(region, box, steps)
        region.split = brancher.choose(box, z, violations, prices)
        if region.split is None and bound > -INF:
            region.split = brancher.last_resort(box, z, lp.tolerances)
        return bound < closing_bound(self.points.value, self.gap)

    def _cut_rounds(self, region: Region, box: Box) -> bool:
        """Solve and cut while that pays. Return whether the last model has a solution."""
        lp, brancher = self._lp, self._brancher
        last, stalled, polished = -INF, 0, False
        for rounds in range(1, 1001):
            if not lp.solve():
                return False
            if self._nodes == 1 and rounds in (1, 3) and region.basis is None:
                self.points.offer(lp.point)
                if rounds == 3:
                    self._seek_point(lp.point, box, False)
            cutoff = closing_bound(self.points.value, self.gap)
            if lp.value >= cutoff + 1e-9 * abs(cutoff) or self.late():
                break
            z = lp.point.tolist()
            left = min(cutoff - lp.value, abs(lp.value) + 1.0)
            slow = lp.value - last < (GAIN if region.depth else GAIN / 4) * left
            stalled = stalled + 1 if slow else 0
            if stalled > (not region.depth) or rounds >= (ROUNDS if region.depth else 40):
                if brancher.fractional(z) or self._nonconvexity_leads(z, left):
                    break
                if not polished:
                    polished = True
                    self._seek_point(lp.point, box, True)
                if stalled > 60:
                    break
            cuts = self._separate(z, box)
            if cuts and self.points.best is not self._touched and (polished or not region.depth):
                cuts += self._tangents_at_best(box)
            if cuts and rounds % 4 == 0:
                cuts += self._conic_cuts(cuts, box)
            if not cuts or rounds == 1000:
                break
            last = lp.value
            if len(lp.rows) > 4 * (lp.size + lp.fixed):
                lp.leave(0)
            lp.add(cuts)
        return True

    def _tangents_at_best(self, box: Box) -> list[Cut]:
        """Where the best point is optimal, these alone make the convex terms exact."""
        best = self._touched = self.points.best
        assert best is not None
        z = best.point.tolist()
        own = (envelope for envelope in self._envelopes if envelope.out < len(z))
        return [cut for envelope in own if (cut := envelope.tangent(z, box))]

    def _conic_cuts(self, violated: list[Cut], box: Box) -> list[Cut]:
        """Tangents close in slowly on a large matrix atom: a conic solver picks the right ones."""
        if not any(cut.origin[0] == "touch" and len(cut.columns) > 5 for cut in violated):
            return []
        point, cuts = conic.relax(self._lp, self._envelopes, box)
        if point is not None:
            self.points.offer_nearby(point)
        return cuts

    def _nonconvexity_leads(self, z: list[float], left: float) -> bool:
        """Whether branching has something to repair, so that more tangents can wait."""
        tolerances = self._lp.tolerances
        for envelope in self.essential:
            miss = envelope.miss(z)
            if (
                envelope.essential & (1 if miss > 0 else 2)
                and abs(miss) > 100 * tolerances[envelope.out]
            ):
                return True
        return False

    def _prices(self, weighed: Weighed) -> dict[Any, float]:
        prices: dict[Any, float] = defaultdict(float)
        cuts, multipliers = self._lp.used(weighed)
        for cut, y in zip(cuts, multipliers.tolist(), strict=True):
            if cut.kind is not None:
                if cut.origin[0] in ("triangle", "scale"):
                    for j, a in zip(cut.columns, cut.coefficients, strict=True):
                        prices[j] += abs(y * a)
                else:
                    prices[cut.owner] += abs(y * cut.coefficients[0])
        reduced = np.abs(weighed.low).tolist()
        for envelope in self._envelopes:
            prices[envelope] += reduced[envelope.out] + prices.get(envelope.out, 0.0)
        return prices

    def _seek_point(self, point: Vector, box: Box, nearly_feasible: bool) -> None:
        """Try the relaxation's point; descend from it on a schedule that thins out."""
        points = self.points
        improved = points.offer(point)
        if closing_bound(points.value, self.gap) <= self._lp.value:
            return
        due = self._nodes >= self._next_polish
        if due or improved or (nearly_feasible and self._nodes >= self._next_starved):
            improved = points.polish(point)
            if due:
                self._next_polish = self._nodes + 1 + int(self._nodes * P("THIN", 0.7))
            if nearly_feasible and not improved:
                self._next_starved = self._nodes + 1 + self._nodes // 20
        hard = bool(self.lifted.trusted) or not points.can_polish
        if self._nodes >= self._next_dca or (hard and due):
            self._next_dca = 4 * self._nodes + 300
            if points.run_dca(point) and points.best is not None:
                points.polish(points.best.point)

    def _optimise_ranges(self, region: Region, box: Box, steps: Steps) -> None:
        """Push each column that can be branched on to both ends of the relaxation."""
        lp = self._lp
        self._assume_cutoff(box, steps)
        self._load(region, box)
        columns = np.array(self._branchable[:100], dtype=int)
        waiting = {1: np.ones(len(columns), dtype=bool), -1: np.ones(len(columns), dtype=bool)}
        point = lp.point
        while not self.late():
            low, high = lp.lower[columns], lp.upper[columns]
            # A column that some solution has already taken to an end cannot gain there.
            gaps = {1: high - point[columns], -1: point[columns] - low}
            for side in waiting:
                waiting[side] &= ~(gaps[side] <= 0.03 * (high - low)) & (high - low > 1e-9)
            choices = [
                (gaps[s][k] / (high[k] - low[k]), k, s)
                for s in waiting
                for k in np.flatnonzero(waiting[s]).tolist()
            ]
            if not choices:
                break
            _, k, side = min(choices)
            waiting[side][k] = False
            column = int(columns[k])
            lp.aim(column, side, box)
            solved = lp.solve()
            if solved is False:
                self._refute(box, steps)
            if not solved:
                break
            point = lp.point
            old = high[k] if side > 0 else low[k]
            if side * (old - point[column]) > 0.03 * (high[k] - low[k]):
                weighed = lp.duals()
                self._claim(box, steps, weighed, [(column, side, weighed.end(column, side))])
                lp.set_ranges(box)
        self._propagator.run(box, steps)
