"""Turn the linear model's multipliers into proven ranges, and record them as steps."""

from __future__ import annotations

import time
from contextlib import suppress

import numpy as np

from dcopt.proof.arithmetic import INF, Rejected, below
from dcopt.proof.combination import Combination, Weighted, combine, enclose
from dcopt.proof.cuts import derive
from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import OBJECTIVE, Box, Empty
from dcopt.search.linear import Claim, Weighed
from dcopt.search.ranges import Steps
from dcopt.search.relaxer import Relaxer

_MOST_PUSHED = 100  # columns, in one round of tightening by optimisation


class Prover:
    """Works on one node. Each method raises Empty once the node is proven to hold no point."""

    def __init__(
        self, lifted: Lifted, relaxer: Relaxer, box: Box, steps: Steps, recording: bool
    ) -> None:
        self.lifted, self.relaxer, self.lp = lifted, relaxer, relaxer.lp
        self.box, self.steps, self.recording = box, steps, recording

    def _late(self) -> bool:
        return time.perf_counter() > self.lp.deadline

    def _cited(self, weighed: Weighed) -> tuple[list[tuple], np.ndarray]:
        cuts, multipliers = self.lp.used(weighed)
        return [cut.origin for cut in cuts], multipliers

    def _exactly(self, weighed: Weighed) -> Weighted:
        """The multipliers with the checker's own rows, for what floating point cannot decide."""
        origins, multipliers = self._cited(weighed)
        rows = (derive(self.lifted, self.box, origin) for origin in origins)
        return [(y, *row) for y, row in zip(multipliers.tolist(), rows, strict=True)]

    def refute(self) -> None:
        """Try to prove what the solver has just claimed: that the model is infeasible."""
        for weighed in self.lp.rays():
            room = weighed.room()
            with suppress(Rejected):
                if room < 0 or (
                    room == INF and combine(self.box, self._exactly(weighed)).is_impossible()
                ):
                    if self.recording:
                        self.steps.append(("refute", *self._cited(weighed)))
                    raise Empty

    def objective_bound(self) -> tuple[Weighed, float]:
        for weighed in self.lp.objective_duals():
            if (bound := weighed.end(OBJECTIVE, -1)) > -INF:
                return weighed, bound
        with suppress(Rejected):
            if not self.lp.is_far_out():
                reach, _, _ = combine(self.box, self._exactly(weighed)).reach(OBJECTIVE, -1)
                return weighed, below(-reach)
        return weighed, -INF

    def claim(self, weighed: Weighed, claims: list[Claim]) -> None:
        claims = [claim for claim in claims if abs(claim[2]) < INF]
        if claims and self.recording:
            self.steps.append(("combine", *self._cited(weighed), claims))
        for column, side, end in claims:
            self.box.restrict(column, *((-INF, end) if side > 0 else (end, INF)))

    def optimise_ranges(self) -> None:
        """Push each column that can be branched on to both ends of the loaded relaxation."""
        lp, columns = self.lp, np.array(self.relaxer.branchable[:_MOST_PUSHED], dtype=int)
        waiting = np.ones((2, len(columns)), dtype=bool)  # the lower ends, then the upper
        point = lp.point
        # Among many columns, each push is dear and narrows little of the whole.
        pivots = 3000 if len(columns) > 12 else INF
        while waiting.size and pivots > 0 and not self._late():
            low, high = lp.lower[columns], lp.upper[columns]
            gains = np.nan_to_num(
                [point[columns] - low, high - point[columns]] / (high - low), nan=1
            )
            # A column that some solution has already taken to an end cannot gain there.
            waiting &= (gains > 0.03) & (high - low > 1e-9 * np.abs(high))
            if not waiting.any():
                break
            end, k = divmod(int(np.where(waiting, gains, INF).argmin()), len(columns))
            waiting[end, k] = False
            column, side = int(columns[k]), 2 * end - 1
            lp.aim(column, side, self.box)
            solved = lp.solve()
            if solved is False:
                self.refute()
            if not solved:
                break
            point, pivots = lp.point, pivots - lp.pivots()
            if side * ((low, high)[end][k] - point[column]) > 0.03 * (high[k] - low[k]):
                weighed = lp.duals()
                self.claim(weighed, [(column, side, weighed.end(column, side))])
                lp.set_ranges(self.box)

    def enclose(self, columns: list[int]) -> None:
        """Bound unbounded columns by pushing each as far as the relaxation lets it go."""
        box = self.box
        self.lp.load(box, self.relaxer.starting_cuts(box), None)
        ends = {1: box.upper, -1: box.lower}
        waiting = [(j, side) for j in columns for side in ends if ends[side][j] == side * INF]
        seen, found, records = set(waiting), {}, {}
        while waiting and not self._late():
            key = waiting.pop()
            if not self._push(*key):
                continue
            weighed = self.lp.duals()
            with suppress(Rejected):
                combination = Combination(box, self._exactly(weighed), self.lifted)
                _, share, others = combination.reach(*key)
                if share <= 1e-3:
                    found[key], records[key] = (combination, set(others)), self._cited(weighed)
                    waiting += [other for other in others if other not in seen]
                    seen.update(others)
        while lost := [key for key, (_, others) in found.items() if not others <= found.keys()]:
            for key in lost:
                del found[key]
        if found:
            self.steps.append(("enclose", [(*key, *records[key]) for key in found]))
            enclose(box, {key: combination for key, (combination, _) in found.items()})

    def _push(self, column: int, side: int) -> bool:
        """Whether, with enough tangents, the column stops short of the solver's infinity."""
        lp = self.lp
        lp.aim(column, side, self.box)
        for _ in range(30):
            solved = lp.solve()
            if solved is False:
                self.refute()
            if not solved or not lp.is_far_out():
                return bool(solved)
            if not (cuts := self.relaxer.separate(lp.point.tolist(), self.box)):
                break
            lp.add(cuts)
        return False
