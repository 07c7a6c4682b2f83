"""Sparse affine maps, and how each of cvxpy's linear atoms acts on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap

from dcopt.model.arrays import (
    Array,
    Index,
    Interval,
    add_up,
    dense,
    flat,
    matches,
    positions,
    value_of,
)
from dcopt.model.atoms import Difference

_NONE = np.zeros(0, dtype=np.intp)
# Below this many entries, NumPy on triplets beats the fixed cost of a SciPy matrix.
SMALL = 20_000

_REARRANGEMENTS = (
    *("index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "Hstack"),
    *("Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri", "real", "conj"),
)


@dataclass(slots=True)
class Form:
    """The map w -> offset + M w, with M as triplets. Repeated entries add up."""

    rows: Index
    cols: Index
    vals: Array
    offset: Array

    @staticmethod
    def constant(values: Array) -> Form:
        return Form(_NONE, _NONE, np.zeros(0), values)

    @staticmethod
    def columns(start: int, size: int) -> Form:
        rows = np.arange(size)
        return Form(rows, rows + start, np.ones(size), np.zeros(size))

    @property
    def size(self) -> int:
        return len(self.offset)

    def scaled(self, factor: Array | float) -> Form:
        by_entry = factor[self.rows] if isinstance(factor, np.ndarray) else factor
        return Form(self.rows, self.cols, self.vals * by_entry, self.offset * factor)

    def take(self, picks: Index) -> Form:
        left, right = matches(picks, self.rows, self.size)
        return Form(left, self.cols[right], self.vals[right], self.offset[picks])

    def summed(self, targets: Index, size: int) -> Form:
        """Add each row into the row ``targets[row]`` of a form of ``size`` rows."""
        offset = add_up(targets, self.offset, size)
        return Form(targets[self.rows], self.cols, self.vals, offset)

    def mapped(self, targets: Index, sources: Index, weights: Array, size: int) -> Form:
        """Apply the matrix whose triplets are (targets, sources, weights)."""
        used = weights != 0
        targets, sources, weights = targets[used], sources[used], weights[used]
        if len(sources) * len(self.rows) <= SMALL * self.size:
            return self.take(sources).scaled(weights).summed(targets, size).merged()
        outer = sp.csr_array((weights, (targets, sources)), shape=(size, self.size))
        product = (outer @ self.matrix(int(self.cols.max()) + 1)).tocoo()
        rows, cols = product.row.astype(np.intp), product.col.astype(np.intp)
        return Form(rows, cols, product.data, outer @ self.offset)

    def merged(self) -> Form:
        """The same map, with no entry repeated and none zero."""
        width = int(self.cols.max(initial=0)) + 1
        keys = self.rows * width + self.cols
        if (keys[1:] > keys[:-1]).all() and self.vals.all():
            return self
        keys, places = np.unique(keys, return_inverse=True)
        vals = add_up(places, self.vals, len(keys))
        keys = keys[vals != 0]
        return Form(keys // width, keys % width, vals[vals != 0], self.offset)

    def matrix(self, width: int) -> sp.csr_array:
        return sp.csr_array((self.vals, (self.rows, self.cols)), shape=(self.size, width))

    def interval(self, lower: Array, upper: Array) -> Interval:
        """The range of each row while w stays between ``lower`` and ``upper``."""
        form = self.merged()
        ends = form.vals * lower[form.cols], form.vals * upper[form.cols]
        least = add_up(form.rows, np.minimum(*ends), form.size)
        most = add_up(form.rows, np.maximum(*ends), form.size)
        return least + form.offset, most + form.offset


def stack(forms: Sequence[Form]) -> Form:
    if len(forms) <= 1:
        return forms[0] if forms else Form.constant(np.zeros(0))
    starts = np.cumsum([0, *(form.size for form in forms)])
    return Form(
        np.concatenate([form.rows + start for form, start in zip(forms, starts, strict=False)]),
        np.concatenate([form.cols for form in forms]),
        np.concatenate([form.vals for form in forms]),
        np.concatenate([form.offset for form in forms]),
    )


def total(forms: Sequence[Form]) -> Form:
    return Form(
        np.concatenate([form.rows for form in forms]),
        np.concatenate([form.cols for form in forms]),
        np.concatenate([form.vals for form in forms]),
        sum((form.offset for form in forms[1:]), forms[0].offset),
    )


def _broadcast(form: Form, shape: tuple[int, ...], target: tuple[int, ...]) -> Form:
    if shape == target:
        return form
    return form.take(np.broadcast_to(positions(shape), target).ravel(order="F"))


def matmul_terms(left: tuple[int, ...], right: tuple[int, ...]) -> tuple[Index, Index]:
    """The flat places of the factors of a matrix product: one row an entry, one column a term."""
    a, b = positions(left), positions(right)
    a = a[None, :] if a.ndim == 1 else a
    b = b[:, None] if b.ndim == 1 else b
    a, b = np.broadcast_arrays(a[..., :, None, :], np.swapaxes(b, -1, -2)[..., None, :, :])
    terms = a.shape[-1]
    return a.reshape((-1, terms), order="F"), b.reshape((-1, terms), order="F")


def is_elementwise_product(atom: cp.Expression) -> bool:
    return isinstance(atom, multiply) or (
        isinstance(atom, MulExpression) and any(arg.shape == () for arg in atom.args)
    )


def is_linear(atom: cp.Expression) -> bool:
    """Whether the atom is a linear function of those of its arguments that vary."""
    return isinstance(atom, cp.atoms.affine.affine_atom.AffAtom) and atom.is_atom_affine()


def linear_form(atom: cp.Expression, args: Sequence[Form | None]) -> Form:
    """The form of a linear atom, from its arguments' forms; None stands for a constant."""

    def whole(i: int) -> Form:
        return args[i] or Form.constant(flat(value_of(atom.args[i])))

    def spread(i: int) -> Form:
        return _broadcast(whole(i), atom.args[i].shape, atom.shape)

    if isinstance(atom, AddExpression):
        return total([spread(i) for i in range(len(args))])
    if isinstance(atom, NegExpression):
        return whole(0).scaled(-1.0)
    if isinstance(atom, Difference):
        return total([spread(0), spread(1).scaled(-1.0)])
    if isinstance(atom, Wrap):
        return whole(0)
    if isinstance(atom, DivExpression):
        return spread(0).scaled(1 / spread(1).offset)
    if isinstance(atom, MulExpression):
        fixed = 0 if args[0] is None else 1
        if is_elementwise_product(atom):
            return spread(1 - fixed).scaled(spread(fixed).offset)
        return _matrix_product(atom, fixed, whole(1 - fixed))
    if isinstance(atom, cp.atoms.affine.sum.Sum):
        shape = atom.args[0].shape
        kept = np.sum(np.empty(shape, dtype=bool), axis=atom.axis, keepdims=True).shape
        return whole(0).summed(np.broadcast_to(positions(kept), shape).ravel(order="F"), atom.size)
    if type(atom).__name__ in _REARRANGEMENTS:
        # Run the atom on the entries' own numbers. Number 0 is a zero that the atom filled in.
        starts = np.cumsum([1, *(arg.size for arg in atom.args)])
        numbers = [positions(arg.shape, at) for arg, at in zip(atom.args, starts, strict=False)]
        sources = stack([Form.constant(np.zeros(1)), *map(whole, range(len(args)))])
        return sources.take(flat(atom.numeric(numbers)).astype(np.intp))
    return _probed(atom, args)


def _matrix_product(atom: cp.Expression, fixed: int, other: Form) -> Form:
    value = value_of(atom.args[fixed])
    shapes = [arg.shape for arg in atom.args]
    if sp.issparse(value) and value.ndim == 2 and len(shapes[1 - fixed]) <= 2:
        copies = sp.eye_array(other.size // value.shape[1 - fixed])
        matrix = sp.coo_array(sp.kron(value.T, copies) if fixed else sp.kron(copies, value))
        rows, cols = matrix.row.astype(np.intp), matrix.col.astype(np.intp)
        return other.mapped(rows, cols, matrix.data.astype(float), atom.size)
    places = matmul_terms(*shapes)
    targets = np.repeat(np.arange(atom.size), places[0].shape[1])
    weights = flat(value)[places[fixed].ravel()]
    return other.mapped(targets, places[1 - fixed].ravel(), weights, atom.size)


def _probed(atom: cp.Expression, args: Sequence[Form | None]) -> Form:
    """Read the matrix of any other linear atom from its values at unit vectors."""
    values = [
        dense(value_of(arg)) if form is None else np.zeros(arg.shape)
        for arg, form in zip(atom.args, args, strict=True)
    ]
    base = flat(atom.numeric(values))
    parts = [Form.constant(base)]
    for form, value in zip(args, values, strict=True):
        if form is None:
            continue
        columns = []
        for source in range(form.size):
            place = np.unravel_index(source, value.shape, order="F")
            value[place] = 1.0
            change = flat(atom.numeric(values)) - base
            value[place] = 0.0
            targets = np.flatnonzero(change)
            columns.append((targets, np.full(len(targets), source), change[targets]))
        targets, sources, weights = (np.concatenate(part) for part in zip(*columns, strict=True))
        parts.append(form.mapped(targets, sources, weights, atom.size))
    return total(parts)
