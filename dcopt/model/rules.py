"""The rules that rewrite an expression into parts that are convex, concave or plain products.

A rule takes a subexpression, whose arguments are already rewritten, and the ranges. It returns an
equal expression, which is rewritten in its turn, or None where it does not apply.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.elementwise.hyperbolic import atanh, sinh
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.prod import Prod
from cvxpy.atoms.quad_form import QuadForm

from dcopt.model.arrays import Array, dense, positions, value_of
from dcopt.model.atoms import Difference
from dcopt.model.calls import atom_name, reduced_places
from dcopt.model.forms import is_elementwise_product, matmul_terms
from dcopt.model.ranges import Ranges, is_misread
from dcopt.model.text import cannot_split, shorten, write

Rewrite = Callable[[cp.Expression, Ranges], cp.Expression | None]


@dataclass(frozen=True)
class Rule:
    """One way to rewrite the atoms of the given classes."""

    name: str
    atoms: tuple[type, ...]
    rewrite: Rewrite

    @property
    def summary(self) -> str:
        return " ".join((self.rewrite.__doc__ or "").split("\n\n")[0].split())


RULES: list[Rule] = []


def register_rule(*atoms: type, name: str | None = None) -> Callable[[Rewrite], Rewrite]:
    """Register the decorated function as a rule for the given classes of atom.

    The function takes the subexpression and a ``ranges`` object, whose ``of(expr)`` gives the least
    and greatest value of any expression. It returns an equal expression that dcopt can split, such
    as ``dcopt.difference(g, h)``, or None to leave the subexpression to other rules. Later rules
    are tried first, so a user's rule overrides ours.
    """
    if not atoms or not all(isinstance(a, type) and issubclass(a, cp.Expression) for a in atoms):
        raise ValueError("register_rule takes classes of atom, such as cp.exp or type(x * y).")

    def register(rewrite: Rewrite) -> Rewrite:
        RULES.insert(0, Rule(name or rewrite.__name__.strip("_").replace("_", " "), atoms, rewrite))
        return rewrite

    return register


def derived(constant: cp.Expression, function: Callable[[Any], Any], **sign: bool) -> cp.Expression:
    """``function`` of a constant's value, kept up to date where the constant has Parameters."""
    if not constant.parameters():
        return cp.Constant(function(constant.value))
    return cp.CallbackParam(
        lambda: dense(function(value_of(constant))), constant.shape, name=write(constant), **sign
    )


def entries(expr: cp.Expression, places: Any) -> cp.Expression:
    """The entries at the given flat places, as an array of the same shape as ``places``."""
    order = places.ravel(order="F")
    picked = expr if np.array_equal(order, np.arange(expr.size)) else cp.vec(expr, order="F")[order]
    return cp.reshape(picked, places.shape, order="F")


@register_rule(Power)
def _integer_power(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """An integer power is the polynomial on the whole line. Where u may be negative, an even
    power becomes `abs(u)**p` and an odd one `pos(u)**p - neg(u)**p`."""
    (u,) = expr.args
    if not is_misread(expr) or u.is_nonneg():
        return None
    p = float(expr.p.value)
    if ranges.is_nonneg(u):
        return None if u.is_affine() else cp.pos(u) ** p
    return cp.pos(u) ** p - cp.neg(u) ** p if p % 2 else cp.abs(u) ** p


@register_rule(Power)
def _plain_exponent(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`u**1` is u, and an exponent that is a Parameter is read at its present value."""
    if isinstance(expr.p, cp.Parameter):
        return cp.power(expr.args[0], ranges.rely_on(lambda: float(value_of(expr.p))))
    return expr.args[0] if expr.p.value == 1 else None


@register_rule(DivExpression)
def _quotient(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`u / v` is `u * inv_pos(v)` where v > 0, and `-u * inv_pos(-v)` where v < 0. The sign
    comes from the attributes and constraints. A square over v is `quad_over_lin`."""
    u, v = expr.args
    if v.is_constant():
        if not v.parameters() and (v.is_nonneg() or v.is_nonpos() or u.is_affine()):
            return None
        known = {"nonneg": v.is_nonneg(), "nonpos": v.is_nonpos() and not v.is_nonneg()}
        return cp.multiply(derived(v, lambda value: 1 / dense(value), **known), u)
    if not (v.is_nonneg() or ranges.holds(v, lambda low, high: (low >= 0) | (high <= 0))):
        raise cannot_split(
            expr,
            f"the denominator may change sign. Add a constraint or a bound that fixes it, "
            f"such as `{shorten(write(v))} >= 0.001`.",
        )

    def negative() -> Any:
        low, high = ranges.of(v)
        return ranges.of(v, thorough=True)[1] <= 0 if ((low < 0) & (high > 0)).any() else low < 0

    if not v.is_nonneg() and (flipped := ranges.rely_on(negative)).any():
        signs = np.where(flipped, -1.0, 1.0)
        return cp.multiply(cp.multiply(signs, u), cp.inv_pos(cp.multiply(signs, v)))
    if v.size == 1 and atom_name(u) == "Power" and u.p.value == 2:
        return cp.reshape(cp.quad_over_lin(u.args[0], v), expr.shape, order="F")
    if v.size == 1 and atom_name(u) == "quad_over_lin" and u.args[1].is_constant():
        return cp.reshape(cp.quad_over_lin(u.args[0], v * u.args[1]), expr.shape, order="F")
    return cp.multiply(u, cp.inv_pos(v))


@register_rule(MulExpression)
def _matrix_product(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`u @ v` is a sum of products of entries, and `u * u` is a square."""
    u, v = expr.args
    if u.is_constant() or v.is_constant():
        return None
    if is_elementwise_product(expr):
        if u is v:
            return cp.square(u)
        return None if isinstance(expr, cp.multiply) else cp.multiply(u, v)
    if u.ndim == v.ndim == 1:
        return cp.sum(cp.multiply(u, v))
    left, right = matmul_terms(u.shape, v.shape)
    terms = cp.multiply(entries(u, left), entries(v, right))
    return cp.reshape(cp.sum(terms, axis=1), expr.shape, order="F")


@register_rule(Prod, cp.cumprod)
def _long_product(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`prod` and `cumprod` are products of two factors, nested."""
    (u,) = expr.args
    if isinstance(expr, Prod):
        picks = reduced_places(expr)
    else:
        places, axis = positions(u.shape), expr.axis
        if axis is None or not places.ndim:
            places, axis = places.ravel(), 0
        count = places.shape[axis]
        order = np.indices(places.shape)[axis]
        columns = [np.where(order >= j, places.take([j], axis), u.size) for j in range(count)]
        picks = np.stack([column.ravel(order="F") for column in columns], axis=1)
        u = cp.hstack([cp.vec(u, order="F"), np.ones(1)])
    factors = [entries(u, column) for column in picks.T]
    while len(factors) > 1:
        factors = [reduce(cp.multiply, factors[i : i + 2]) for i in range(0, len(factors), 2)]
    return cp.reshape(factors[0], expr.shape, order="F")


def factor(matrix: Any, sign: float) -> Array:
    """F such that F'F is the part of ``sign * matrix`` that has positive eigenvalues."""
    matrix = dense(matrix)
    values, vectors = np.linalg.eigh(sign * (matrix + matrix.T) / 2)
    values[values <= 1e-13 * np.abs(values).max()] = 0.0
    return np.sqrt(values)[:, None] * vectors.T


def split_quadratic(u: cp.Expression, matrix: cp.Expression) -> cp.Expression:
    """u' matrix u as a difference of two sums of squares, the tightest there is."""
    u, halves = cp.vec(u, order="F") if u.ndim != 1 else u, []
    for sign in (1.0, -1.0):
        root = derived(matrix, lambda value, sign=sign: factor(value, sign))  # type: ignore[misc]
        if isinstance(root, cp.Constant):
            rows = root.value[root.value.any(axis=1)]
            halves.append(cp.sum_squares(rows @ u) if len(rows) else cp.Constant(0.0))
        else:
            halves.append(cp.sum_squares(root @ u))
    if halves[1].is_zero() or halves[0].is_zero():
        return halves[0] if halves[1].is_zero() else -halves[1]
    return Difference(*halves)


@register_rule(QuadForm)
def _quadratic_form(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """An indefinite form is split by the signs of its eigenvalues, into two sums of squares."""
    u, matrix = expr.args
    if u.is_affine() and not matrix.parameters() and (expr.is_convex() or expr.is_concave()):
        return None
    if matrix.parameters() and (matrix.is_psd() or matrix.is_nsd()):
        sign = 1.0 if matrix.is_psd() else -1.0
        return sign * cp.sum_squares(derived(matrix, lambda value: factor(value, sign)) @ u)
    if not matrix.parameters() and sp.issparse(matrix.value) and u.size > 500:
        # Eigenvectors would be dense. Gershgorin's discs give a sparse split.
        value = sp.csr_array(matrix.value)
        shift = np.maximum(abs(value).sum(axis=1) - abs(value.diagonal()) - value.diagonal(), 0)
        if u.is_affine():
            convex = cp.quad_form(u, value + sp.diags_array(shift), assume_PSD=True)
            return Difference(convex, shift @ cp.square(cp.vec(u, order="F")))
    return split_quadratic(u, matrix)


def _roots(u: cp.Expression) -> cp.Expression | None:
    """A matrix whose rows' squared lengths are the entries of ``u``, if its form shows one."""
    name = atom_name(u)
    if u.is_constant():
        return entries(derived(u, np.sqrt), _column(u)) if u.is_nonneg() else None
    if name == "Power" and u.p.value == 2:
        return entries(u.args[0], _column(u))
    if name == "quad_over_lin" and isinstance(u.args[1], cp.Constant) and u.args[1].value > 0:
        return entries(u.args[0], reduced_places(u)) / np.sqrt(u.args[1].value)
    if name == "AddExpression" and all(term.shape == u.shape for term in u.args):
        blocks = [_roots(term) for term in u.args]
        return None if any(block is None for block in blocks) else cp.hstack(blocks)
    if name == "QuadForm" and isinstance(u.args[1].value, np.ndarray) and u.args[1].is_psd():
        root = derived(u.args[1], lambda value: factor(value, 1.0))
        return cp.reshape(root @ u.args[0], (1, -1), order="F")
    if name == "Sum" and (inner := _roots(u.args[0])) is not None:
        return entries(inner, positions(inner.shape)[reduced_places(u)].reshape(u.size, -1))
    if name == "multiply":
        weight, term = u.args if u.args[0].is_constant() else u.args[::-1]
        usable = weight.is_constant() and weight.is_nonneg() and weight.shape == term.shape
        if usable and (inner := _roots(term)) is not None:
            return cp.multiply(_roots(weight), inner)
    return None


def _column(expr: cp.Expression) -> Any:
    return np.arange(expr.size)[:, None]


@register_rule(Power)
def _root_of_squares(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """The square root of a sum of squares, or of a convex quadratic form, is a norm."""
    if expr.p.value != 0.5 or expr.is_concave() or (roots := _roots(expr.args[0])) is None:
        return None
    if not expr.shape:
        return cp.norm(cp.vec(roots, order="F"))
    return cp.reshape(cp.norm(roots, 2, axis=1), expr.shape, order="F")


@register_rule(sinh, atanh)
def _hyperbolic(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`sinh` is a difference of exponentials, and `atanh` a difference of logarithms."""
    (u,) = expr.args
    if isinstance(expr, sinh):
        return (cp.exp(u) - cp.exp(-u)) / 2
    return (cp.log1p(u) - cp.log1p(-u)) / 2


@register_rule(cp.xexp)
def _xexp(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`xexp(u)` is convex where u is nonnegative, and is otherwise the product `u * exp(u)`."""
    (u,) = expr.args
    if u.is_nonneg():
        return None
    return cp.xexp(cp.pos(u)) if ranges.is_nonneg(u) else cp.multiply(u, cp.exp(u))


@register_rule(cp.kl_div)
def _divergence(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`kl_div(u, v)` of arguments that are not affine is `rel_entr(u, v) - u + v`."""
    u, v = expr.args
    return None if expr.is_convex() else cp.rel_entr(u, v) - u + v


@register_rule(cp.dist_ratio, cp.one_minus_pos)
def _definition(expr: cp.Expression, ranges: Ranges) -> cp.Expression | None:
    """`dist_ratio` and `one_minus_pos` are replaced by their definitions."""
    if isinstance(expr, cp.one_minus_pos):
        return 1 - expr.args[0]
    x, a, b = expr.args
    return cp.norm(x - a) / nonneg_wrap(cp.norm(x - b))
