"""One stage, from its first descent to its proof, in as many slices of time as it is given."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcopt.local.piecewise import Split, Subproblem
from dcopt.search.tree import Limits, Node, Tree
from dcopt.status import Status, relative_gap
from tcbp.periods import Array, Key, Period, Stage
from tcbp.proof.objective import Coordinates, Frame, Later, Objective
from tcbp.stage.branching import FEW_ASSETS
from tcbp.stage.descent import Descent
from tcbp.stage.problem import stage_problem
from tcbp.stage.product_bound import ProductProof
from tcbp.stage.strategy import Cell, StageStrategy

NODES_A_SLICE = 16  # with many assets one node can cost as much, so a slice has fewer
NEAR_PROOF = 2000  # nodes
OPEN_BYTES = 100e6  # the open nodes of one stage; past this, its search goes depth first


@dataclass(frozen=True)
class Options:
    gap: float = 1e-6
    split: Split = "tight"
    subproblem: Subproblem = "direct"
    seed: int = 0


class StageSolver:
    """Holds a fund, on which earlier periods may rely, and a search that may find a better one."""

    def __init__(
        self, key: Key, period: Period, later: Later, start: Array, options: Options
    ) -> None:
        self.key, self.options = key, options
        _, side, regime = key
        coefficients = {each: (c.mean, c.second_moment) for each, c in later.items()}
        problem = stage_problem(period, side, regime, coefficients)
        self.objective = Objective(period, side, regime, later)
        self.descent = Descent(problem, start, options.split, options.subproblem)
        self.tree: Tree[Cell] | None = None
        self.finished, self.bound = False, -math.inf

    def hold(self, point: Array) -> None:
        """Settle on the fund side·point."""
        self.point = point
        self.value, _, self.continuation = self.objective.evaluate(point)

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    @property
    def gain(self) -> float:
        """By how much the best point found beats the fund held, as a gap."""
        return (self.value - self.descent.best.value) / max(1.0, abs(self.value))

    def begin(self, coordinates: Coordinates) -> None:
        """Prepare the search for a proof."""
        self.frame = Frame(self.objective, coordinates)
        t, side, regime = self.key
        random = np.random.default_rng([self.options.seed, t, side + 1, regime])
        self.strategy = StageStrategy(self.frame, self.descent, random)
        self.tree = Tree(self.strategy, self.strategy.root(), self.descent.best)

    @property
    def explored(self) -> bool:
        """Whether earlier periods can build on the best point, with little risk of a better one.

        With few assets a proof is usually near, and its search still finds small gains.
        """
        if self.frame.size <= FEW_ASSETS:
            return self.finished or self.strategy.nodes >= NEAR_PROOF
        return self.finished or not self.strategy.starts_left

    def search(self, deadline: float) -> None:
        """Go on for one slice. It is counted in nodes, so that a busy machine changes no answer."""
        assert self.tree is not None
        frame, gap = self.frame, self.options.gap
        node_bytes = 24 * len(frame.probabilities) + 8 * frame.size**2 + 1000
        open_nodes = max(int(OPEN_BYTES / node_bytes), 16)
        self.strategy.deadline = deadline
        nodes = max(3 if frame.size > FEW_ASSETS else NODES_A_SLICE, self.tree.nodes // 10)
        # The rest of the gap is for the margin below, and for a gain too small to adopt.
        limits = Limits(0.9 * gap, max(deadline - time.perf_counter(), 0.0), nodes, open_nodes)
        status = self.tree.run(limits)
        if status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.finished = status not in (Status.TIME_LIMIT, Status.NODE_LIMIT)
        # The checker may round otherwise on another machine, so claim a little less.
        value, bound = self.tree.value, self.tree.bound
        y = np.linalg.solve(frame.coordinates.basis, self.descent.best.point)
        margin = min(1e-10, gap / 50) * max(1.0, abs(value)) + 4 * frame.drift * (1 + y @ y)
        self.bound = float(bound - margin - 1e-3 * (value - bound))

    def stage(self) -> Stage:
        t, side, regime = self.key
        proof = None
        if self.tree is not None:
            basis = self.frame.coordinates.basis.tolist()
            proof = {"basis": basis, "nodes": _preorder(self.tree.root, self.tree.bound)}
        mean, second = self.continuation.mean, self.continuation.second_moment
        fund = side * self.point + 0.0  # no negative zeros
        return Stage(t, side, regime, fund, self.value, self.bound, mean, second, proof)


def _preorder(root: Node[Cell], bound: float) -> list[dict[str, Any]]:
    """The least part of the tree that proves ``bound``, parents before their children."""
    nodes, waiting = [], [root]
    while waiting:
        node = waiting.pop()
        proof = node.proof
        if node.bound >= bound:
            nodes.append(proof.record() if isinstance(proof, ProductProof) else proof or {})
            continue
        if node.split:  # without one, the only child goes on with the same region
            nodes.append({**proof, **node.split} if "level" in node.split else node.split)
        waiting.extend(reversed(node.children))
    return nodes
