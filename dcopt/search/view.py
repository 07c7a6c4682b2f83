"""A finished search's tree, in the user's terms, for reading and for plots."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcopt.proof.checker import split
from dcopt.proof.lifted import Array, Lifted
from dcopt.proof.relations import OBJECTIVE, ONE, Applied, Box, Product, Quotient, Row
from dcopt.search.linear import Relaxation
from dcopt.search.spatial import Trace
from dcopt.search.tree import Node


@dataclass(frozen=True)
class NodeView:
    """One node. ``state`` is "branched", "pruned", "infeasible" or "open".

    ``visit`` is its place in the order of bounding, and ``value``, in a traced search, the best
    value known after that. Both are None for a node that was never bounded.
    """

    index: int
    parent: int | None
    children: tuple[int, ...]
    depth: int
    visit: int | None
    bound: float
    split: str | None
    state: str
    value: float | None


def column_names(lifted: Lifted) -> dict[int, str]:
    names = {}
    for variable, columns in lifted.variables:
        for at, column in reversed(list(np.ndenumerate(columns))):
            names[int(column)] = variable.name() + (str(list(at)) if at else "")
    return names


def describe(lifted: Lifted, names: Mapping[int, str], column: int, depth: int = 3) -> str:
    """A short formula for a column."""
    if column in names or not depth:
        return names.get(column, "…")
    relation = lifted.relations[lifted.definition[column]]
    if isinstance(relation, Row):
        parts = [
            f"{a:+.3g}"
            if j == ONE
            else {1: "+", -1: "-"}.get(a, f"{a:+.3g}·") + describe(lifted, names, j, depth - 1)  # type: ignore[call-overload]
            for j, a in relation.entries
            if j != column
        ]
        return f"({''.join(parts[:3]).lstrip('+')}{'+…' * (len(parts) > 3)})"
    args = [describe(lifted, names, j, depth - 1) for j in relation.args[:3]]
    if isinstance(relation, Product | Quotient):
        return ("·" if isinstance(relation, Product) else "/").join(args)
    kind = type(relation.curve if isinstance(relation, Applied) else relation).__name__.lower()
    return f"{kind}({', '.join(args)}{', …' * (len(relation.args) > 3)})"


class SearchTree:
    """``nodes`` lists the tree, root first. Boxes and relaxations need ``trace=True``."""

    def __init__(
        self, lifted: Lifted, root: Node[Any], closing: float, traces: list[Trace] | None
    ) -> None:
        self._lifted, self._root, self._closing, self._traces = lifted, root, closing, traces

    @cached_property
    def _found(self) -> list[tuple[Node[Any], int | None]]:
        found: list[tuple[Node[Any], int | None]] = [(self._root, None)]
        for node, _ in found:
            found += [(child, node.index) for child in node.children]
        return sorted(found, key=lambda entry: entry[0].index)

    @cached_property
    def nodes(self) -> list[NodeView]:
        lifted, names, views = self._lifted, column_names(self._lifted), []
        for node, parent in self._found:
            state = "pruned" if node.bound >= self._closing else "open"
            text = None
            if node.children:
                state, (kind, j, *at) = "branched", node.split
                column = j if kind == "at" else lifted.relations[j].out
                text = describe(lifted, names, column) + (f" at {at[0]:.4g}" if at else " by piece")
            elif node.bound == math.inf:
                state = "infeasible"
            value = None
            if self._traces is not None and node.visit is not None:
                value = lifted.sense * self._traces[node.visit].value
            children = tuple(child.index for child in node.children)
            place = (node.index, parent, children, node.depth, node.visit)
            views.append(NodeView(*place, lifted.sense * node.bound, text, state, value))
        return views

    def __repr__(self) -> str:
        return f"SearchTree({len(self._found)} nodes)"

    def _trace(self, node: NodeView) -> Trace:
        if self._traces is None:
            raise ValueError("the boxes of this search were not kept. Solve with trace=True.")
        if node.visit is not None:
            return self._traces[node.visit]
        if node.parent is None:
            return Trace(None)
        parent = self.nodes[node.parent]
        above = self._trace(parent)
        assert above.tightened is not None
        parts = split(self._lifted, above.tightened, self._found[parent.index][0].split)
        box = parts[parent.children.index(node.index)]
        return Trace(box, box, box, above.rows, above.value)

    def _columns(self, variable: Any) -> Any:
        for known, columns in self._lifted.variables:
            if known.id == variable.id:
                return columns
        raise ValueError(f"{variable} is not a variable of the problem that was solved.")

    def box(
        self, node: NodeView, variable: Any, tightened: bool = False
    ) -> tuple[Array, Array] | None:
        """A variable's ranges as the node began, or as it ended. None where they are empty."""
        trace = self._trace(node)
        box = trace.tightened if tightened else trace.branched
        if box is None:
            return None
        columns = self._columns(variable)
        return np.array([*box.lower, 0.0])[columns], np.array([*box.upper, 0.0])[columns]

    def relaxation(self, node: NodeView, values: Mapping[Any, Any]) -> float:
        """The best that the node's linear relaxation allows with these variables fixed.

        NaN where that is outside the node, or the node was closed before it had a relaxation.
        """
        trace = self._trace(node)
        if not trace.rows or trace.relaxed is None:
            return math.nan
        box: Box = trace.relaxed.copy()
        for variable, value in values.items():
            columns = self._columns(variable)
            for j, x in zip(columns.flat, np.broadcast_to(value, columns.shape).flat, strict=True):
                if j >= 0:
                    if not box.lower[j] - 1e-9 <= x <= box.upper[j] + 1e-9:
                        return math.nan
                    box.lower[j] = box.upper[j] = float(x)
        definition = ("row", self._lifted.definition[OBJECTIVE])
        with np.errstate(all="ignore"):
            lp = Relaxation(trace.rows, [c.origin for c in trace.rows].index(definition), box)
            lp.aim(OBJECTIVE, -1, box)
            return self._lifted.sense * lp.value if lp.solve() else math.nan
