"""Expressions as layers of affine maps and kernels, for fast values, ranges and subgradients.

Every variable entry and every output of a nonlinear atom is one column of a vector w. All that
lies between two nonlinear atoms collapses into one sparse affine form in w.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from dcopt.model.arrays import Array, Index, Interval, add_up, flat, matches, value_of
from dcopt.model.atoms import Convexified
from dcopt.model.calls import call_of
from dcopt.model.forms import SMALL, Form, is_linear, linear_form, stack
from dcopt.model.kernels import IDENTITY, Kernel


@dataclass(frozen=True)
class Node:
    """A kernel whose outputs are the columns ``outputs``, with its rows of inputs end to end."""

    kernel: Kernel
    inputs: Form
    outputs: Index
    depth: int
    terminal: bool = False  # differentiation stops here, as it does at a variable

    @property
    def arity(self) -> int:
        return self.inputs.size // len(self.outputs)


class Graph:
    """Expressions in the given variables, at the present values of their Parameters."""

    def __init__(self, variables: Sequence[cp.Variable]) -> None:
        self.nodes: list[Node] = []
        self.width = 0
        # Each form is kept with its expression, so that no id is reused while it is a key here.
        self._forms: dict[int, tuple[cp.Expression, Form, int]] = {}
        for variable in variables:
            self.form(variable)

    def form(self, expr: cp.Expression) -> Form:
        """The expression's entries as an affine form. An unknown variable gets new columns."""
        return self._read(expr)[1]

    def define(self, variable: cp.Variable, expr: cp.Expression) -> None:
        """Let ``variable`` take the value of ``expr``, and be differentiated as a variable."""
        _, inputs, depth = self._read(expr)
        outputs = self._allocate(expr.size)
        self.nodes.append(Node(IDENTITY, inputs, outputs.cols, depth + 1, terminal=True))
        self._forms[id(variable)] = variable, outputs, depth + 1

    def _allocate(self, size: int) -> Form:
        self.width += size
        return Form.columns(self.width - size, size)

    def _read(self, expr: cp.Expression) -> tuple[cp.Expression, Form, int]:
        known = self._forms.get(id(expr))
        if known is None:
            known = self._forms[id(expr)] = (expr, *self._build(expr))
        return known

    def _build(self, expr: cp.Expression) -> tuple[Form, int]:
        if isinstance(expr, cp.Variable):
            return self._allocate(expr.size), 0
        if expr.size == 0:
            return Form.constant(np.zeros(0)), 0
        if expr.is_constant():
            # cvxpy counts x ** 0 as a constant, but gives it no value until x has one.
            values = np.ones(expr.shape) if expr.variables() else value_of(expr)
            return Form.constant(flat(values)), 0
        if isinstance(expr, Convexified):
            return self._read(expr.expanded)[1:]
        if is_linear(expr):
            args = [None if _is_fixed(arg) else self._read(arg) for arg in expr.args]
            form = linear_form(expr, [arg and arg[1] for arg in args])  # type: ignore[misc]
            return form, max(arg[2] for arg in args if arg)
        call = call_of(expr)
        read = [self._read(arg) for arg in call.args]
        inputs = stack([arg[1] for arg in read]).take(call.picks.ravel())
        outputs, depth = self._allocate(expr.size), 1 + max(arg[2] for arg in read)
        self.nodes.append(Node(call.kernel, inputs, outputs.cols, depth))
        return outputs, depth

    def needed_by(self, form: Form) -> list[Node]:
        """The nodes that ``form`` depends on, in an order in which they can be computed."""
        used = np.zeros(self.width, dtype=bool)
        used[form.cols] = True
        nodes = []
        for node in reversed(self.nodes):
            if used[node.outputs].any():
                used[node.inputs.cols] = True
                nodes.append(node)
        return nodes[::-1]

    def interval(self, form: Form, lower: Array, upper: Array) -> Interval:
        """The range of ``form`` while the first columns stay between ``lower`` and ``upper``."""
        low, high = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        low[: len(lower)], high[: len(upper)] = lower, upper
        with np.errstate(all="ignore"):
            for node in self.needed_by(form):
                ends = [end.reshape(-1, node.arity) for end in node.inputs.interval(low, high)]
                low[node.outputs], high[node.outputs] = node.kernel.interval(*ends)
            least, most = form.interval(low, high)
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)


def _is_fixed(expr: cp.Expression) -> bool:
    return expr.is_constant() and expr.size > 0 and not expr.variables()


def _applier(form: Form, width: int) -> Callable[[Array], Array]:
    if len(form.rows) > SMALL // 4:
        matrix = form.matrix(width)
        return lambda w: matrix @ w + form.offset
    rows, cols, vals, offset, size = form.rows, form.cols, form.vals, form.offset, form.size
    return lambda w: add_up(rows, vals * w[cols], size) + offset


@dataclass(frozen=True)
class _Elimination:
    """One step of the chain rule on a fixed pattern: a node's outputs give way to its inputs."""

    node: int
    kept: Index
    sources: Index
    slopes: Index
    weights: Array
    places: Index
    count: int


class Tape:
    """Evaluates one form of a graph, and its Jacobian, many times."""

    def __init__(self, graph: Graph, form: Form) -> None:
        self.form, self.width = form.merged(), graph.width
        batches = defaultdict(list)
        for node in graph.needed_by(self.form):
            batches[node.depth, node.kernel, node.arity, node.terminal].append(node)
        self._nodes = [
            Node(
                kernel,
                stack([node.inputs for node in nodes]).merged(),
                np.concatenate([node.outputs for node in nodes]),
                depth,
                terminal,
            )
            for (depth, kernel, _, terminal), nodes in sorted(
                batches.items(), key=lambda batch: batch[0][0]
            )
        ]
        self._inputs = [_applier(node.inputs, self.width) for node in self._nodes]
        self._outputs = _applier(self.form, self.width)
        self._plan: tuple[list[_Elimination], Index, Index] | None = None

    def values(self, point: Array) -> Array:
        """The form's value. An argument outside its atom's domain is moved onto the edge."""
        w = np.zeros(self.width)
        w[: len(point)] = point
        with np.errstate(all="ignore"):
            for node, inputs in zip(self._nodes, self._inputs, strict=True):
                a, kernel = inputs(w).reshape(len(node.outputs), -1), node.kernel
                try:
                    w[node.outputs] = kernel.value(kernel.inside(a, 0.0) if kernel.inside else a)
                except np.linalg.LinAlgError:
                    w[node.outputs] = np.nan
            return self._outputs(w)

    @property
    def pattern(self) -> tuple[Index, Index]:
        """The rows and columns of the Jacobian's entries, the same at every point."""
        return self._planned()[1:]

    def tangent(self, point: Array, margin: float = 1e-10) -> tuple[Array, Array, Array]:
        """Return the values, the Jacobian's entries, and w.

        An atom whose argument is within ``margin`` of its domain's edge, or beyond it, is replaced
        by its tangent at a point inside. That tangent is finite, and is still a valid bound.
        """
        w = np.zeros(self.width)
        w[: len(point)] = point
        slopes = []
        with np.errstate(all="ignore"):
            for node, inputs in zip(self._nodes, self._inputs, strict=True):
                a, kernel = inputs(w).reshape(len(node.outputs), -1), node.kernel
                at = kernel.inside(a, margin) if kernel.inside else a
                try:
                    value, slope = kernel.value(at), kernel.slope(at)
                except np.linalg.LinAlgError:
                    value, slope = np.full(len(a), np.nan), np.full(a.shape, np.nan)
                w[node.outputs] = value if at is a else value + (slope * (a - at)).sum(axis=1)
                slopes.append(slope.ravel())
            entries = self.form.vals
            for step in self._planned()[0]:
                chained = entries[step.sources] * slopes[step.node][step.slopes] * step.weights
                terms = np.concatenate([entries[step.kept], chained])
                entries = add_up(step.places, terms, step.count)
            return self._outputs(w), entries, w

    def _planned(self) -> tuple[list[_Elimination], Index, Index]:
        if self._plan is None:
            steps, rows, cols = [], self.form.rows, self.form.cols
            for number, node in reversed(list(enumerate(self._nodes))):
                if node.terminal:
                    continue
                output = np.full(self.width, -1)
                output[node.outputs] = np.arange(len(node.outputs))
                hit, kept = np.flatnonzero(output[cols] >= 0), np.flatnonzero(output[cols] < 0)
                inputs = node.inputs
                left, right = matches(
                    output[cols[hit]], inputs.rows // node.arity, len(node.outputs)
                )
                rows = np.concatenate([rows[kept], rows[hit[left]]])
                cols = np.concatenate([cols[kept], inputs.cols[right]])
                keys, places = np.unique(rows * self.width + cols, return_inverse=True)
                rows, cols = keys // self.width, keys % self.width
                chain = hit[left], inputs.rows[right], inputs.vals[right]
                steps.append(_Elimination(number, kept, *chain, places, len(keys)))
            self._plan = steps, rows, cols
        return self._plan


def evaluator(expr: cp.Expression, variables: Sequence[cp.Variable]) -> Callable[[Array], Array]:
    """The flat value of ``expr``, as a fast function of the variables packed in one vector."""
    graph = Graph(variables)
    return Tape(graph, graph.form(expr)).values
