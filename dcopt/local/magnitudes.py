"""Rescales high powers and exponentials where they are large.

cvxpy writes x**6 as cones that compare it with 1, and a solver cannot do that for x near 100.
Written as 1e12 * (x / 100)**6, the same function is easy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from dcopt.model.arrays import Array
from dcopt.model.calls import atom_name, is_sealed
from dcopt.model.forms import stack
from dcopt.model.graph import Graph, Tape
from dcopt.model.program import nodes
from dcopt.model.rewriting import with_args

Levels = tuple[int, ...]
_LARGE = 1e6


class Magnitudes:
    """Such atoms in the given expressions. An atom of level k is about 1000**k in size."""

    def __init__(self, roots: Sequence[cp.Expression], variables: Sequence[cp.Variable]) -> None:
        own = set(variables)
        self._variables = variables
        self._atoms = [
            node
            for node in nodes(roots)
            if (atom_name(node) == "exp" or (atom_name(node) == "Power" and node.p.value > 2))
            and own.issuperset(node.variables())
        ]
        self._starts = np.cumsum([0, *(atom.size for atom in self._atoms)])[:-1]
        self.refresh()

    def refresh(self) -> None:
        if self._atoms:
            graph = Graph(self._variables)
            self._tape = Tape(graph, stack([graph.form(atom) for atom in self._atoms]))

    def levels(self, point: Array) -> Levels:
        """Each atom's level at ``point``; empty where none is large."""
        if not self._atoms:
            return ()
        sizes = np.fmin(np.maximum.reduceat(self._tape.values(point), self._starts), 1e60)
        if sizes.max() < _LARGE:
            return ()
        return tuple(round(math.log10(size) / 3) if size >= _LARGE else 0 for size in sizes)

    def rescaled(self, root: Any, levels: Levels) -> Any:
        """An equal expression or constraint, in which each atom is divided by its size."""
        sizes = {id(atom): 1e3**level for atom, level in zip(self._atoms, levels, strict=False)}

        def rescale(node: Any) -> Any:
            if node is None or (isinstance(node, cp.Expression) and is_sealed(node)):
                return node
            size, args = sizes.get(id(node), 1.0), [rescale(arg) for arg in node.args]
            if size == 1:
                return with_args(node, args)
            if atom_name(node) == "exp":
                return size * cp.exp(args[0] - math.log(size))
            return size * node.copy([args[0] / size ** (1 / float(node.p.value))])

        return rescale(root) if levels else root
