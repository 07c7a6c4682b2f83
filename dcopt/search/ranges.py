"""Narrowing the ranges of a node, and recording each step for the certificate."""

from __future__ import annotations

import time
from collections import deque
from contextlib import suppress
from typing import Any

from dcopt.proof.arithmetic import INF, Rejected
from dcopt.proof.growth import radii
from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import Box, Row

Steps = list[tuple[Any, ...]]


class Propagator:
    """Passes narrowed ranges on, through the relations that the columns appear in."""

    def __init__(self, lifted: Lifted, deadline: float) -> None:
        self.deadline = deadline
        self.lifted, self._relations = lifted, lifted.relations[:]
        self._watchers: list[list[int]] = [[] for _ in lifted.lower]
        self._costs = [len(relation.columns) + 4 for relation in self._relations]
        for number, relation in enumerate(self._relations):
            for column in relation.columns:
                self._watchers[column].append(number)
        self._sweep = sum(self._costs)
        self._idle = [0] * len(self._relations)

    def run(self, box: Box, steps: Steps, everything: bool = False) -> None:
        """Start from ``box.moved``, or from every relation. Raise Empty if no point is left."""
        relations, watchers, costs, moved = self._relations, self._watchers, self._costs, box.moved
        # Short relations first: a long row is then visited once for many changes.
        short: deque[int] = deque(range(len(relations)) if everything else ())
        long: deque[int] = deque()
        waiting = set(short)
        budget = 12 * self._sweep + 2000 if everything else min(4 * self._sweep + 200, 20_000)
        used: list[int] = []
        steps.append(("narrow", used))
        number, idle = -1, self._idle
        while True:
            for column in moved:
                for other in watchers[column]:
                    if other not in waiting and other != number:
                        waiting.add(other)
                        (long if costs[other] > 12 else short).append(other)
            moved.clear()
            if not waiting or budget <= 0:
                break
            number = short.popleft() if short else long.popleft()
            waiting.remove(number)
            if costs[number] > 60:
                # A long row that keeps giving nothing is visited only now and then.
                idle[number] += 1
                if idle[number] > 8 and idle[number] % 8:
                    continue
            budget -= costs[number]
            used.append(number)
            relations[number].narrow(box)
            if moved:
                idle[number] = 0
            else:
                used.pop()
        if not used:
            steps.pop()

    def grow(self, box: Box, steps: Steps) -> None:
        """Bound the unbounded variables of each row that grows with them."""
        lifted = self.lifted

        def is_open(j: int) -> bool:
            return box.upper[j] - box.lower[j] == INF

        variables = [j for j in range(2, len(box.lower)) if j not in lifted.definition]
        slacks = {j for term in self._relations for j in getattr(term, "slacks", ())}
        for number, row in enumerate(self._relations):
            if time.perf_counter() > self.deadline or not any(map(is_open, variables)):
                break
            if not isinstance(row, Row) or row.out in slacks:
                continue
            if not any(is_open(j) and j in lifted.definition for j in row.columns if j != row.out):
                continue
            for side in (1, -1)[: 1 + row.equation]:
                ends = box.lower if side > 0 else box.upper
                if row.out is not None and abs(ends[row.out]) == INF:
                    continue
                for use_squares in (True, False):
                    with suppress(Rejected, RecursionError):
                        found = radii(lifted, box, row, side, use_squares)
                        # Eased, since another machine may factorise a matrix differently.
                        claims = [(j, 1.01 * r) for j, r in found.items() if r < 1e30]
                        if claims:
                            steps.append(("grow", number, side, use_squares, claims))
                            for column, radius in claims:
                                box.restrict(column, -radius, radius)
                            self.run(box, steps)
                            break
