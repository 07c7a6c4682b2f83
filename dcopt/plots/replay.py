"""A finished search, as it stood after any number of nodes."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from dcopt.model.arrays import Array, Interval
from dcopt.model.space import Space
from dcopt.plots.view import View, whole
from dcopt.result import Result
from dcopt.search.tree import Progress
from dcopt.search.view import NodeView, SearchTree


def spread(end: int, count: int) -> list[int]:
    """Up to ``count`` different numbers from 1 to ``end``, closer together early on."""
    spaced = np.geomspace(1, max(end, 1), min(count, max(end, 1))).round().astype(int)
    return [max(int(number), k) for k, number in enumerate(spaced, 1)]


class Replay:
    """The tree of a result. ``moment`` is always a number of nodes that have been bounded."""

    def __init__(self, result: Result) -> None:
        if not isinstance(getattr(result, "tree", None), SearchTree):
            raise ValueError(
                "this picture needs a search. Pass the result of solve_global(problem, trace=True)."
            )
        self.result, self.tree, self.nodes = result, result.tree, result.tree.nodes

    def moment(self, nodes: int | None) -> int:
        """A user's number of nodes, checked; None stands for the end."""
        end = self.result.nodes
        return end if nodes is None else min(whole(nodes, "nodes", 1), end)

    def is_bounded(self, node: NodeView, moment: int) -> bool:
        return node.visit is not None and node.visit < moment

    def existing(self, moment: int) -> list[NodeView]:
        """The nodes that had been made, each after its parent."""
        return [
            node
            for node in self.nodes
            if node.parent is None or self.is_bounded(self.nodes[node.parent], moment)
        ]

    def state(self, node: NodeView, moment: int) -> str:
        known = self.is_bounded(node, moment) or moment >= self.result.nodes
        return node.state if known else "open"

    def box(self, node: NodeView, space: Space, tightened: bool = False) -> Interval | None:
        """A node's ranges as packed points, or None where they are empty."""
        boxes = {v: self.tree.box(node, v, tightened) for v in space.variables}
        if any(box is None for box in boxes.values()):
            return None
        lower, upper = ({v: box[end] for v, box in boxes.items()} for end in (0, 1))
        return space.pack(lower), space.pack(upper)

    def progress(self, moment: int) -> Progress:
        past = [entry for entry in self.result.history if entry.nodes <= moment]
        return past[-1] if past else self.result.history[0]

    @cached_property
    def columns(self) -> dict[int, float]:
        """Each node's place from the left: leaves evenly, parents above their children."""
        order, waiting = [], [self.nodes[0]]
        while waiting:
            order.append(node := waiting.pop())
            waiting += [self.nodes[child] for child in reversed(node.children)]
        leaves = [node for node in order if not node.children]
        columns = {node.index: float(column) for column, node in enumerate(leaves)}
        for node in reversed(order):
            if node.children:
                columns[node.index] = sum(columns[k] for k in node.children) / len(node.children)
        return columns


class Regions:
    """The nodes of a traced search, where they meet a view."""

    def __init__(self, replay: Replay, view: View) -> None:
        self.replay, self.view = replay, view
        self._relaxations: dict[tuple[int, bytes], float] = {}

    def corners(self, node: NodeView, tightened: bool = False) -> Array:
        """The ends of an interval, or the corners of a polygon; none if the node is out of view."""
        view, box = self.view, self.replay.box(node, self.view.space, tightened)
        corners = view.grid(2).reshape(-1, view.dimension)
        if box is None:
            return corners[:0]
        corners = corners if view.dimension == 1 else corners[[0, 1, 3, 2]]
        for sign, ends in zip((-1, 1), box, strict=True):
            for k in np.flatnonzero(np.isfinite(ends)):
                beyond = sign * (view.origin[k] + corners @ view.directions[:, k] - ends[k])
                corners = _clip(corners, beyond - 1e-9)
        return (
            np.sort(corners, axis=0)[[0, -1]] if view.dimension == 1 and len(corners) else corners
        )

    def relaxation(self, node: NodeView, point: Array) -> float:
        """The node's relaxation at a point, or NaN where it has ruled the point out."""
        key = node.index, point.tobytes()
        if key not in self._relaxations:
            values = self.view.space.unpack(point)
            self._relaxations[key] = self.replay.tree.relaxation(node, values)
        return self._relaxations[key]

    def frontier(self, moment: int) -> list[tuple[NodeView, NodeView]]:
        """Each leaf at that moment, with the node whose relaxation holds on it."""
        replay, pairs = self.replay, []
        for node in replay.existing(moment):
            if not replay.is_bounded(node, moment):
                pairs += [] if node.parent is None else [(node, replay.nodes[node.parent])]
            elif not node.children:
                pairs.append((node, node))
        return pairs

    def floor(self, moment: int, grid: Array) -> Array:
        """At each point of a grid, the weakest relaxation of the leaves that hold it."""
        view, points = self.view, self.view.point(grid)
        floor = np.full(grid.shape[:-1], math.nan)
        for leaf, owner in self.frontier(moment):
            if (box := self.replay.box(leaf, view.space)) is not None:
                inside = ((box[0] - 1e-9 <= points) & (points <= box[1] + 1e-9)).all(axis=-1)
                values = [view.sense * self.relaxation(owner, point) for point in points[inside]]
                floor[inside] = np.fmin(floor[inside], values)
        return view.sense * floor


def _clip(corners: Array, beyond: Array) -> Array:
    """The part of a convex polygon where a linear function, given at its corners, is at most 0."""
    if not (beyond > 0).any():
        return corners
    kept = []
    for k, (corner, here) in enumerate(zip(corners, beyond, strict=True)):
        previous, there = corners[k - 1], beyond[k - 1]
        if (here > 0) != (there > 0):
            kept.append(previous + there / (there - here) * (corner - previous))
        if here <= 0:
            kept.append(corner)
    return np.reshape(kept, (-1, corners.shape[1]))
