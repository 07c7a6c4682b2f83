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
from tcbp.periods import Array, Period, Stage
from tcbp.proof.objective import Coordinates, Frame, Later, Objective
from tcbp.stage.descent import Descent
from tcbp.stage.problem import stage_problem
from tcbp.stage.strategy import Cell, StageStrategy

Key = tuple[int, int, int]  # t, side, regime

EASY_NODES = 12  # a stage that closes within these needs no further starts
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

    def begin(self, coordinates: Coordinates, deadline: float) -> None:
        """Bound the root, and where that does not soon close the gap, try further starts."""
        self.frame = Frame(self.objective, coordinates)
        strategy = StageStrategy(self.frame, self.descent)
        self.tree = Tree(strategy, strategy.root(), self.descent.best)
        self.search(deadline, EASY_NODES)
        if not self.finished:
            t, side, regime = self.key
            rng = np.random.default_rng([self.options.seed, t, side + 1, regime])
            starts = min(self.frame.size**2, 400) + 4
            self.descent.explore(coordinates.basis, rng, starts, deadline)

    def search(self, deadline: float, nodes: float = math.inf) -> None:
        """Go on with the search, for at least one node."""
        assert self.tree is not None
        frame, gap = self.frame, self.options.gap
        node_bytes = 24 * len(frame.probabilities) + 8 * frame.size**2 + 1000
        open_nodes = max(int(OPEN_BYTES / node_bytes), 16)
        self.tree.incumbent = self.descent.best
        limits = Limits(gap, max(deadline - time.perf_counter(), 0.0), nodes, open_nodes)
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
        if self.tree is not None and math.isfinite(self.bound):
            basis = self.frame.coordinates.basis.tolist()
            proof = {"basis": basis, "nodes": _preorder(self.tree.root)}
        mean, second = self.continuation.mean, self.continuation.second_moment
        fund = side * self.point + 0.0  # no negative zeros
        return Stage(t, side, regime, fund, self.value, self.bound, mean, second, proof)


def _preorder(root: Node[Cell]) -> list[dict[str, Any]]:
    nodes, waiting = [], [root]
    while waiting:
        node = waiting.pop()
        nodes.append({**(node.proof or {}), **(node.split or {})})
        waiting.extend(reversed(node.children))
    return nodes
