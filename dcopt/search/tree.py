"""The one branch-and-bound tree. It minimises; bounding, branching and descent are plugged in."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from dcopt.status import Status, relative_gap

Vector = NDArray[np.float64]
Region = TypeVar("Region")


def closing_bound(value: float, gap: float) -> float:
    """A bound that closes a node, with room for the checker's rounding and a better value."""
    return value if value == math.inf else value - 0.9 * gap * max(1.0, abs(value))


@dataclass(frozen=True)
class Incumbent:
    """A feasible point and its objective value."""

    point: Vector
    value: float


@dataclass(frozen=True)
class Bounding:
    """What bounding learnt of one region."""

    bound: float  # proven; +inf where the region is proven empty, -inf where nothing is known
    proof: Any = None  # kept on the node, for the certificate
    candidate: Vector | None = None  # a point that may be worth descending from


class Strategy(Protocol[Region]):
    """The parts of a search that depend on the problem."""

    def bound(self, regions: Sequence[Region], cutoff: float) -> Sequence[Bounding]:
        """Bound each region. A bound that reaches ``cutoff`` closes it: more work is wasted."""

    def branch(self, region: Region, bounding: Bounding) -> tuple[Any, Sequence[Region]]:
        """Return a record of the split and parts that cover ``region``; no parts to give up."""

    def improve(self, candidate: Vector, best: float) -> Incumbent | None:
        """Turn a candidate into a feasible point, by descent where that may beat ``best``."""


@dataclass(eq=False, slots=True)
class Node(Generic[Region]):
    """One region of the search. Until it is bounded, it has its parent's bound."""

    index: int
    depth: int
    region: Region | None  # dropped once the node is done with
    bound: float
    proof: Any = None
    split: Any = None
    children: tuple[Node[Region], ...] = ()
    visit: int | None = None  # its place in the order of bounding


@dataclass(frozen=True)
class Limits:
    """When a search stops, and how it spends its memory."""

    gap: float = 1e-4
    time: float = math.inf
    nodes: float = math.inf
    open_nodes: int = 100_000  # at this many, the search goes depth first
    batch: int = 1  # regions handed to one call of ``bound``


@dataclass(frozen=True)
class Progress:
    """Both bounds at one moment of a search."""

    nodes: int
    seconds: float
    value: float
    bound: float

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)


@dataclass
class Tree(Generic[Region]):
    """A search that can be run, stopped and run again, with a valid bound at every stop."""

    strategy: Strategy[Region]
    region: Region
    incumbent: Incumbent | None = None
    on_progress: Callable[[Progress], None] | None = None
    history: list[Progress] = field(default_factory=list, init=False)
    nodes: int = field(default=0, init=False)
    seconds: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self.root: Node[Region] = Node(0, 0, self.region, -math.inf)
        self._created = 1
        self._best_first = [(self.root.bound, 0, self.root)]
        self._depth_first: list[Node[Region]] = []
        self._closed_bound = math.inf

    @property
    def value(self) -> float:
        return math.inf if self.incumbent is None else self.incumbent.value

    @property
    def bound(self) -> float:
        """The least bound of any leaf, and no more than the best value."""
        least, waiting = self.value, [self.root]
        while waiting:
            node = waiting.pop()
            waiting.extend(node.children)
            if not node.children:
                least = min(least, node.bound)
        return least

    def run(self, limits: Limits) -> Status:
        """Search until the gap closes or a limit is met. The limits count from this call."""
        start, nodes_before, seconds_before = time.perf_counter(), self.nodes, self.seconds
        stopped = Status.GAP_OPEN
        try:
            while batch := self._take(limits, limits.nodes - (self.nodes - nodes_before)):
                self._explore(batch, limits)
                self.seconds = seconds_before + time.perf_counter() - start
                self._report()
                if self.seconds - seconds_before >= limits.time:
                    stopped = Status.TIME_LIMIT
                    break
            else:
                if self._best_first or self._depth_first:
                    stopped = Status.NODE_LIMIT
        except KeyboardInterrupt:
            stopped = Status.INTERRUPTED
        bound = self.bound
        self.history.append(Progress(self.nodes, self.seconds, self.value, bound))
        if bound == math.inf:
            return Status.INFEASIBLE
        return Status.OPTIMAL if relative_gap(self.value, bound) <= limits.gap else stopped

    @property
    def waiting(self) -> int:
        """How many nodes are open."""
        return len(self._best_first) + len(self._depth_first)

    def release(self, count: int, open_nodes: float = math.inf) -> list[Node[Region]]:
        """Hand out open nodes, to be searched elsewhere: the best, or if crowded the deepest."""
        waiting = [entry[2] for entry in sorted(self._best_first)] + self._depth_first
        if len(waiting) >= open_nodes:
            waiting.sort(key=lambda node: -node.depth)
        self._best_first = sorted((node.bound, node.index, node) for node in waiting[count:])
        self._depth_first = []
        return waiting[:count]

    def graft(self, node: Node[Region], explored: Node[Region]) -> None:
        """Take back a released node, with the subtree that was grown from a copy of it."""
        grown = [explored]
        for member in grown:
            grown += member.children
        for member in grown[1:]:
            member.index, self._created = self._created, self._created + 1
        for member in sorted(grown, key=lambda member: member.visit or 0):
            if member.visit is not None:
                member.visit, self.nodes = self.nodes, self.nodes + 1
        # In this order, an interruption leaves no bound without its proof.
        node.proof, node.split, node.children = explored.proof, explored.split, explored.children
        node.bound, node.visit, node.region = explored.bound, explored.visit, explored.region
        for member in (node, *grown[1:]):
            if member.region is not None:
                heapq.heappush(self._best_first, (member.bound, member.index, member))
            elif not member.children:
                self._close(member)

    def _cutoff(self, gap: float) -> float:
        return closing_bound(self.value, gap)

    def _take(self, limits: Limits, allowed: float) -> list[Node[Region]]:
        cutoff, batch = self._cutoff(limits.gap), list[Node[Region]]()
        while len(batch) < min(limits.batch, allowed) and (self._depth_first or self._best_first):
            dive = self._depth_first
            node = dive.pop() if dive else heapq.heappop(self._best_first)[2]
            if node.bound >= cutoff:
                self._close(node)
            else:
                batch.append(node)
        return batch

    def _explore(self, batch: list[Node[Region]], limits: Limits) -> None:
        regions = [node.region for node in batch if node.region is not None]
        boundings = self.strategy.bound(regions, self._cutoff(limits.gap))
        for node, region, bounding in zip(batch, regions, boundings, strict=True):
            node.visit, node.proof = self.nodes, bounding.proof
            self.nodes += 1
            # A NaN fails this test, so a numerical failure never prunes.
            if bounding.bound > node.bound:
                node.bound = bounding.bound
            if bounding.candidate is not None:
                found = self.strategy.improve(bounding.candidate, self.value)
                if found is not None and found.value < self.value:
                    self.incumbent = found
            if node.bound < self._cutoff(limits.gap):
                self._branch(node, *self.strategy.branch(region, bounding), limits)
            if node.children:
                node.region = None
            else:
                self._close(node)

    def _branch(
        self, node: Node[Region], split: Any, parts: Sequence[Region], limits: Limits
    ) -> None:
        children = tuple(
            Node(self._created + i, node.depth + 1, part, node.bound)
            for i, part in enumerate(parts)
        )
        self._created += len(children)
        node.split, node.children = split, children
        if len(self._best_first) + len(children) > limits.open_nodes:
            self._depth_first.extend(reversed(children))
        else:
            for child in children:
                heapq.heappush(self._best_first, (child.bound, child.index, child))

    def _close(self, node: Node[Region]) -> None:
        node.region = None
        self._closed_bound = min(self._closed_bound, node.bound)

    def _report(self) -> None:
        waiting = [node.bound for node in self._depth_first]
        waiting += [entry[0] for entry in self._best_first[:1]]
        bound = min(self.value, self._closed_bound, *waiting)
        progress = Progress(self.nodes, self.seconds, self.value, bound)
        last = self.history[-1] if self.history else None
        if last is None or (last.value, last.bound) != (progress.value, progress.bound):
            self.history.append(progress)
        if self.on_progress is not None:
            self.on_progress(progress)
