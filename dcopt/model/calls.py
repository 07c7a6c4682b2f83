"""Which kernel computes each nonlinear atom, and from which entries of its arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from dcopt.model import kernels, spectral
from dcopt.model.arrays import Array, Index, dense, flat, positions, value_of
from dcopt.model.forms import is_elementwise_product, matmul_terms
from dcopt.model.kernels import Kernel


@dataclass(frozen=True)
class Call:
    """A kernel, with one row of ``picks`` for each output: places in the stacked ``args``."""

    kernel: Kernel
    args: Sequence[cp.Expression]
    picks: Index


def _places(args: Sequence[cp.Expression]) -> list[Index]:
    starts = np.cumsum([0, *(arg.size for arg in args)])
    return [positions(arg.shape, start) for arg, start in zip(args, starts, strict=False)]


def elementwise(kernel: Kernel, atom: cp.Expression) -> Call:
    columns = [np.broadcast_to(p, atom.shape).ravel(order="F") for p in _places(atom.args)]
    return Call(kernel, atom.args, np.stack(columns, axis=1))


def reduced_places(atom: cp.Expression, axis: Any = ...) -> Index:
    """For each output of a reduction along an axis, a row of its places in the first argument."""
    axis = atom.axis if axis is ... else axis
    places = positions(atom.args[0].shape)
    if axis is not None and places.ndim:
        axes = np.atleast_1d(axis).tolist()
        places = np.moveaxis(places, axes, range(-len(axes), 0))
    return places.reshape((atom.size, -1), order="F")


def _along(kernel: Kernel, atom: cp.Expression, axis: Any = ...) -> Call:
    return Call(kernel, atom.args[:1], reduced_places(atom, axis))


def _whole(kernel: Kernel, args: Sequence[cp.Expression], outputs: int = 1) -> Call:
    size = sum(arg.size for arg in args)
    return Call(kernel, args, np.broadcast_to(np.arange(size), (outputs, size)))


def _product(atom: cp.Expression) -> Call:
    if is_elementwise_product(atom):
        return elementwise(kernels.PRODUCT, atom)
    left, right = matmul_terms(*(arg.shape for arg in atom.args))
    picks = np.stack([left, right + atom.args[0].size], axis=2).reshape(atom.size, -1)
    return Call(kernels.DOT, atom.args, picks)


def _quad_over_lin(atom: cp.Expression) -> Call:
    call = _along(kernels.SUM_SQUARES, atom)
    denominator = atom.args[1]
    if isinstance(denominator, cp.Constant) and denominator.value == 1:
        return call
    picks = np.c_[call.picks, np.full(atom.size, atom.args[0].size)]
    return Call(kernels.SQUARES_OVER_LAST, atom.args, picks)


def _quad_form(atom: cp.Expression) -> Call:
    matrix = value_of(atom.args[1])
    matrix = matrix if sp.issparse(matrix) else dense(matrix)
    return _whole(kernels.quadratic((matrix + matrix.T) / 2), atom.args[:1])


def _geo_mean(atom: cp.Expression) -> Call:
    call = _along(kernels.geometric_mean(tuple(map(float, atom.w))), atom)
    # cvxpy drops the entries of weight zero, and keeps only the others' weights.
    return Call(call.kernel, call.args, call.picks[:, atom._keep])


def _cummax(atom: cp.Expression) -> Call:
    places = positions(atom.args[0].shape)
    axis = atom.axis
    if axis is None or places.ndim == 0:
        places, axis = places.ravel(), 0
    count = places.shape[axis]
    shifted = [places.take(np.minimum(np.arange(count), j), axis).ravel("F") for j in range(count)]
    return Call(kernels.MAX, atom.args, np.stack(shifted, axis=1))


def _sum_largest(atom: cp.Expression) -> Call:
    weights = kernels.leading_weights(atom.k, atom.args[0].size // atom.size)
    return _along(kernels.sorted_dot(weights), atom)


def _dotsort(atom: cp.Expression) -> Call:
    weights = flat(value_of(atom.args[1]))
    padded = np.sort(np.r_[weights, np.zeros(atom.args[0].size - len(weights))])
    return _whole(kernels.sorted_dot(tuple(padded)), atom.args[:1])


def _eigenvalues(atom: cp.Expression) -> Call:
    kernel = spectral.largest_eigenvalues(getattr(atom, "k", 1), atom.args[0].shape[-1])
    return _along(kernel, atom, (-2, -1))


def _singular_values(atom: cp.Expression, count: int) -> Call:
    return _whole(spectral.largest_singular_values(count, atom.args[0].shape), atom.args)


def _opaque(atom: cp.Expression) -> Call:
    def shaped(a: Array) -> Array:
        return a[0].reshape(atom.args[0].shape, order="F")

    kernel = Kernel(
        lambda a: np.array([atom.numeric([shaped(a)])]),
        lambda a: flat(atom.subgradient(shaped(a)))[None],
    )
    return _whole(kernel, atom.args)


_ELEMENTWISE = {
    "abs": kernels.ABS,
    "asinh": kernels.ASINH,
    "atanh": kernels.ATANH,
    "cos": kernels.COS,
    "DivExpression": kernels.QUOTIENT,
    "entr": kernels.ENTROPY,
    "exp": kernels.EXP,
    "kl_div": kernels.KL_DIVERGENCE,
    "log": kernels.LOG,
    "log1p": kernels.LOG1P,
    "logistic": kernels.LOGISTIC,
    "maximum": kernels.MAX,
    "minimum": kernels.MIN,
    "normcdf": kernels.NORMAL_CDF,
    "rel_entr": kernels.RELATIVE_ENTROPY,
    "sin": kernels.SIN,
    "sinh": kernels.SINH,
    "tan": kernels.TAN,
    "tanh": kernels.TANH,
    "xexp": kernels.XEXP,
}
_REDUCTIONS = {
    "log_sum_exp": kernels.LOG_SUM_EXP,
    "max": kernels.MAX,
    "min": kernels.MIN,
    "norm1": kernels.NORM_1,
    "norm_inf": kernels.NORM_INF,
    "Prod": kernels.PRODUCT,
}
_OTHERS: dict[str, Callable[[cp.Expression], Call]] = {
    "cummax": _cummax,
    "dotsort": _dotsort,
    "GeoMean": _geo_mean,
    "huber": lambda atom: elementwise(kernels.huber(float(value_of(atom.M))), atom),
    "lambda_max": _eigenvalues,
    "lambda_sum_largest": _eigenvalues,
    "log_det": lambda atom: _whole(spectral.LOG_DET, atom.args),
    "MatrixFrac": lambda atom: _whole(spectral.matrix_fraction(atom.args[1].shape[0]), atom.args),
    "MulExpression": _product,
    "multiply": _product,
    "normNuc": lambda atom: _singular_values(atom, min(atom.args[0].shape)),
    "Opaque": _opaque,
    "Pnorm": lambda atom: _along(kernels.norm(float(atom.p)), atom),
    "Power": lambda atom: elementwise(kernels.power(float(value_of(atom.p))), atom),
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    "sigma_max": lambda atom: _singular_values(atom, 1),
    "sum_largest": _sum_largest,
    "tr_inv": lambda atom: _whole(spectral.TRACE_INVERSE, atom.args),
    "von_neumann_entr": lambda atom: _whole(spectral.MATRIX_ENTROPY, atom.args),
}
KNOWN = frozenset([*_ELEMENTWISE, *_REDUCTIONS, *_OTHERS])


def atom_name(atom: cp.Expression) -> str:
    """The name of the atom's class; empty for a class that is neither cvxpy's nor ours."""
    kind = type(atom)
    ours = kind.__module__.startswith(("cvxpy.", "dcopt."))
    return kind.__name__.removesuffix("Approx") if ours else ""


def call_of(atom: cp.Expression) -> Call:
    """How to compute a nonlinear atom."""
    name = atom_name(atom)
    if name in _ELEMENTWISE:
        return elementwise(_ELEMENTWISE[name], atom)
    if name in _REDUCTIONS:
        return _along(_REDUCTIONS[name], atom)
    if name in _OTHERS:
        return _OTHERS[name](atom)
    if hasattr(atom, "kernel"):
        return elementwise(atom.kernel, atom)
    return _foreign(atom)


def is_sealed(expr: cp.Expression) -> bool:
    """Whether the expression hides a problem of its own, so that it cannot be taken apart."""
    return not isinstance(expr, Atom) or atom_name(expr) in ("perspective", "SuppFuncAtom")


@contextmanager
def holding(variables: Sequence[cp.Variable], values: Sequence[Array]) -> Iterator[None]:
    before = [variable.value for variable in variables]
    try:
        for variable, value in zip(variables, values, strict=True):
            variable.save_value(value)
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.save_value(value)


def _foreign(atom: cp.Expression) -> Call:
    """Any other expression, by its own ``numeric`` and ``_grad``, or by central differences."""
    sealed = is_sealed(atom)
    args = atom.variables() if sealed else atom.args
    places = _places(args)

    def value(a: Array) -> Array:
        values = [np.asarray(a[0][place]) for place in places]
        if not sealed:
            return flat(atom.numeric(values))
        with holding(args, values):
            return flat(atom.value)

    def slope(a: Array) -> Array:
        try:
            blocks = None if sealed else atom._grad([np.asarray(a[0][p]) for p in places])
        except NotImplementedError:
            blocks = None
        if blocks and len(blocks) == len(args) and all(block is not None for block in blocks):
            return np.vstack([dense(block).reshape(-1, atom.size) for block in blocks]).T
        steps = np.diag(1e-5 * np.maximum(1.0, np.abs(a[0])))
        return np.stack([(value(a + d) - value(a - d)) / (2 * d.max()) for d in steps], axis=1)

    return _whole(Kernel(value, slope), args, atom.size)
