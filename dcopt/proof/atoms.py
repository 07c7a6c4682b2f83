"""How each of cvxpy's atoms is written with sums, products, maxima and functions of one variable.

An expression is read as an array of linear forms, or of floats where it is constant.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from dcopt.proof import curves, matrices
from dcopt.proof.arithmetic import exact
from dcopt.proof.lifted import (
    ROOT,
    UNIT,
    Array,
    Lifted,
    combine,
    constant,
    is_constant,
    minus,
    scaled,
    total,
)
from dcopt.proof.relations import ONE, Form

Forms = NDArray[Any]
Rule = Callable[[Lifted, Any, list[Forms]], Forms]

_GROUP = 4  # Tangents close in on a function of few arguments far faster: long ones are nested.


def dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)


def _array(items: Sequence[Any], shape: tuple[int, ...]) -> Forms:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def each(f: Callable[..., Any], *arrays: Any) -> Forms:
    """Apply ``f`` entry by entry, with broadcasting."""
    wide = np.broadcast_arrays(*arrays)
    entries = zip(*(array.ravel().tolist() for array in wide), strict=True)
    return _array([f(*entry) for entry in entries], wide[0].shape)


def forms_of(array: Forms) -> Forms:
    if array.dtype == object:
        return array
    if not np.isfinite(array).all():
        raise ValueError("the problem's data hold an infinity outside a bound. Make it finite.")
    return each(constant, array)


def along(f: Callable[[list[Form]], Form], array: Forms, axis: Any) -> Forms:
    """Reduce over the given axes, or all of them, reading their entries column by column."""
    axes = list(range(array.ndim)) if axis is None else np.atleast_1d(axis).tolist()
    moved = np.moveaxis(array, axes[::-1], range(-len(axes), 0))
    shape = moved.shape[: array.ndim - len(axes)]
    return _array([f(list(row)) for row in moved.reshape(math.prod(shape), -1)], shape)


def _rational(p: Any) -> fmpq:
    return fmpq(p.numerator, p.denominator) if isinstance(p, Fraction) else exact(p)


def _negative(form: Form) -> Form:
    return scaled(-1, form)


def _minimum(lifted: Lifted, forms: Sequence[Form]) -> Form:
    return _negative(lifted.maximum([_negative(form) for form in forms]))


def _nested(f: Callable[[Sequence[Form]], Form], forms: Sequence[Form], group: int) -> Form:
    while len(forms) > group:
        parts = [forms[k : k + group] for k in range(0, len(forms), group)]
        forms = [f(part) if len(part) > 1 else part[0] for part in parts]
    return f(forms)


def norm(lifted: Lifted, forms: Sequence[Form], p: fmpq) -> Form:
    if p >= 1:
        forms = [form for form in forms if form] or [{}]
        if p == 1 or len(forms) == 1:
            return total(lifted.absolute(form) for form in forms)
    powers: dict[int, Form] = {}  # of the inner norms, so that no root is raised again

    def whole(parts: Sequence[Form]) -> Form:
        even = p < 1 or (p.q == 1 and p.p % 2 == 0)
        inside = total(
            powers.get(id(part)) or lifted.power(part if even else lifted.absolute(part), p)
            for part in parts
        )
        root = lifted.apply(ROOT, inside) if p == 2 else lifted.power(inside, 1 / p)
        signless = [scaled(-1 if p > 1 and x[max(x)] < 0 else 1, x) for x in parts]
        result = lifted.shaped(
            "norm", root, sorted(signless, key=lifted.column), 1 if p > 1 else -1, p
        )
        powers[id(result)] = inside
        kept.append(result)
        return result

    kept: list[Form] = []  # keeps the ids in ``powers`` taken
    return _nested(whole, forms, _GROUP)


def geometric_mean(lifted: Lifted, forms: Sequence[Form], weights: Sequence[fmpq]) -> Form:
    product = reduce(lifted.multiply, map(lifted.power, forms, weights))
    if len(forms) == 1:
        lifted.require(forms[0], False, "the domain of geo_mean")
    if sum(weights) != 1 or len(forms) == 1:
        return product
    return lifted.shaped("geometric_mean", product, forms, -1, tuple(weights))


def relative_entropy(lifted: Lifted, x: Form, y: Form) -> Form:
    lifted.require(y, False, "the domain of rel_entr")
    if not x:
        return {}
    form = minus(lifted.apply(curves.XLogX(), x), lifted.multiply(x, lifted.apply(curves.Log(), y)))
    if is_constant(x):
        return form
    return lifted.shaped("relative_entropy", form, [x, y], 1, None)


def _log_sum_exp(lifted: Lifted, forms: Sequence[Form]) -> Form:
    def pair(parts: Sequence[Form]) -> Form:
        if len(parts) == 1:
            return parts[0]
        a, b = parts
        form = total([a, lifted.apply(curves.Softplus(), minus(b, a))])
        result = lifted.shaped("log_sum_exp", form, parts, 1, None)
        # Implied, but without them ranges do not pass through the function.
        lifted.imply(minus(result, a))
        lifted.imply(minus(result, b))
        return result

    return _nested(pair, forms, 2)


def _largest(lifted: Lifted, forms: Sequence[Form], k: int) -> Form:
    if math.comb(len(forms), k) <= max(len(forms), 20):
        return lifted.maximum([total(chosen) for chosen in itertools.combinations(forms, k)])
    return lifted.largest(forms, k)


def _ordered_sum(lifted: Lifted, forms: Sequence[Form], weights: Sequence[fmpq]) -> Form:
    """Σ weight · entry, with both in descending order. Missing weights are zero."""
    drops = [a - b for a, b in itertools.pairwise([*weights, 0])]
    return combine((d, _largest(lifted, forms, k)) for k, d in enumerate(drops, start=1) if d)


def _sum_largest(lifted: Lifted, atom: Any, forms: Sequence[Form]) -> Form:
    k = exact(getattr(atom.k, "value", atom.k))
    weights = [min(k - i, UNIT) for i in range(len(forms)) if k > i]
    return _ordered_sum(lifted, forms, weights)


def _dotsort(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    forms = list(args[0].flat)
    weights = sorted([*args[1].flat] + [0.0] * (len(forms) - args[1].size), reverse=True)
    return np.array(_ordered_sum(lifted, forms, [exact(weight) for weight in weights]))


def _quadratic(lifted: Lifted, columns: Sequence[int], weights: Sequence[Sequence[Any]]) -> Form:
    """Σ weights[i][j] · column i · column j, for weights that are floats or rationals."""
    factored = lifted.quadratic(columns, weights)
    if factored is not None:
        return factored
    return combine(
        (weight if isinstance(weight, fmpq) else exact(weight), {lifted.monomial(x, y): UNIT})
        for x, row in zip(columns, weights, strict=True)
        for y, weight in zip(columns, row, strict=True)
        if weight
    )


def _inner(lifted: Lifted, left: Sequence[Form], right: Sequence[Form]) -> Form:
    for plain, mixed in ((left, right), (right, left)):
        columns = [max(form) for form in plain if len(form) == 1 and form[max(form)] == 1]
        support = {ONE, *columns}
        if len(support) == len(plain) + 1 > 2 and all(support >= form.keys() for form in mixed):
            # This is x @ Q @ x, a quadratic form under another name.
            weights = [[form.get(j, 0.0) for j in columns] for form in mixed]
            linear = combine((b.get(ONE, 0), a) for a, b in zip(plain, mixed, strict=True))
            return total([_quadratic(lifted, columns, weights), linear])
    return total(map(lifted.multiply, left, right))


def _matmul(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    left, right = args
    if left.ndim == 0 or right.ndim == 0:
        return each(lifted.multiply, forms_of(left), forms_of(right))

    def dot(a: Forms, b: Forms) -> Form:
        if a.dtype == b.dtype:
            return _inner(lifted, list(a), list(b))
        numbers, forms = (b, a) if a.dtype == object else (a, b)
        used = np.flatnonzero(numbers)
        return combine(zip(map(exact, numbers[used].tolist()), forms[used], strict=True))

    if any(side.dtype != object and not np.isfinite(side).all() for side in args):
        raise ValueError(f"`{atom}` multiplies by an infinity. Make the data finite.")
    rows = np.atleast_2d(left)[..., :, None, :]
    columns = (right[None] if right.ndim == 1 else np.swapaxes(right, -1, -2))[..., None, :, :]
    rows, columns = np.broadcast_arrays(rows, columns)
    shape = rows.shape[:-1]
    return _array([dot(rows[at], columns[at]) for at in np.ndindex(shape)], shape)


def _quad_form(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    x, matrix = forms_of(args[0]).ravel(), args[1].reshape(args[0].size, -1)
    if matrix.dtype == object or not np.isfinite(matrix).all():
        return np.array(_inner(lifted, list(x), list(_matmul(lifted, atom, [matrix, x]).flat)))
    return np.array(_quadratic(lifted, [lifted.column(form) for form in x], matrix.tolist()))


def _quad_over_lin(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    y = forms_of(args[1]).flat[0]

    def part(x: Form) -> Form:
        form = lifted.divide(lifted.multiply(x, x), y)
        return form if is_constant(y) else lifted.shaped("square_over", form, [x, y], 1, None)

    if not is_constant(y):
        lifted.require(y, False, "the domain of quad_over_lin")
    return along(lambda forms: total(map(part, forms)), forms_of(args[0]), atom.axis)


def _geo_mean(lifted: Lifted, atom: Any, forms: Sequence[Form]) -> Form:
    kept = _array(forms, (len(forms),))[atom._keep]
    return geometric_mean(lifted, list(kept), [_rational(weight) for weight in atom.w])


def _rearranged(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    """An atom that only moves entries: cvxpy's own code moves their positions."""
    entries: list[Form] = [{}]
    positions = []
    for arg in args:
        positions.append(np.arange(len(entries), len(entries) + arg.size).reshape(arg.shape))
        entries += forms_of(arg).flat
    moved = dense(atom.numeric([p.astype(float) for p in positions])).astype(int)
    return _array([entries[k] for k in moved.flat], moved.shape)


def _running(f: Callable[[Lifted, Form, Form], Form]) -> Rule:
    def rule(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
        step = np.frompyfunc(lambda a, b: f(lifted, a, b), 2, 1)
        if atom.axis is None or args[0].ndim == 0:
            return step.accumulate(args[0].ravel())
        return step.accumulate(args[0], axis=atom.axis)

    return rule


def _kron(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    a, b = (forms_of(arg) for arg in args)
    return each(lifted.multiply, a[:, None, :, None], b[None, :, None, :])


def _convolve(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    a, b = (forms_of(arg).ravel() for arg in args)
    products = each(lifted.multiply, a[::-1, None], b[None, :])
    sums = [total(products.diagonal(k)) for k in range(1 - len(a), len(b))]
    return _array(sums, (len(sums),))


def _numerical(lifted: Lifted, function: matrices.Function, forms: Sequence[Form]) -> Form:
    lifted.trusted.add(function.name)
    support = sorted({j for form in forms for j in form} - {ONE})
    distinct = {str(form) for form in forms if not is_constant(form)}
    if len(distinct) < len(support):
        forms = [form if is_constant(form) else {lifted.column(form): UNIT} for form in forms]
        support = sorted({j for form in forms for j in form} - {ONE})
    matrix = np.array([[float(form.get(j, 0)) for j in support] for form in forms])
    offset = np.array([float(form.get(ONE, 0)) for form in forms])
    column = lifted.term(
        object(), lambda out: matrices.Numerical(out, support, function, matrix, offset)
    )
    return {column: UNIT}


def semidefinite(lifted: Lifted, stack: Forms, name: str) -> None:
    """Require the symmetric part of each matrix to be positive semidefinite."""
    n = stack.shape[-1]
    for matrix in stack.reshape(-1, n, n):
        for form in matrix.diagonal():
            lifted.imply(form)
        for i, j in itertools.combinations(range(n), 2):
            both, across = total([matrix[i, i], matrix[j, j]]), total([matrix[i, j], matrix[j, i]])
            lifted.imply(minus(both, across))
            lifted.imply(total([both, across]))
        function = matrices.largest_eigenvalues("a semidefinite constraint", 1, n)
        worst = _numerical(lifted, function, [_negative(form) for form in matrix.flat])
        lifted.require(_negative(worst), False, name)


def _spectral(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    name, stack = type(atom).__name__, forms_of(args[-1])
    n = stack.shape[-1]
    if name.startswith("lambda"):
        function = matrices.largest_eigenvalues(name, getattr(atom, "k", 1), n)
        for matrix in stack.reshape(-1, n, n):
            for i, j in itertools.combinations(range(n), 2):
                lifted.require(minus(matrix[i, j], matrix[j, i]), True, f"the domain of {name}")
    else:
        semidefinite(lifted, stack, f"the domain of {name}")
        if name == "MatrixFrac":
            entries = [*stack.flat, *forms_of(args[0]).flat]
            return np.array(_numerical(lifted, matrices.matrix_fraction(n), entries))
        function = matrices.of_eigenvalues(name, *_OF_EIGENVALUES[name])
    results = [_numerical(lifted, function, list(entries)) for entries in stack.reshape(-1, n * n)]
    return _array(results, (len(results),))


_OF_EIGENVALUES: dict[str, tuple[int, Callable[[Array], tuple[float, Array]]]] = {
    "log_det": (-1, lambda v: (float(np.log(v).sum()), 1 / v)),
    "tr_inv": (1, lambda v: (float((1 / v).sum()), -1 / v**2)),
    "von_neumann_entr": (-1, lambda v: (float(-v @ np.log(v)), -1 - np.log(v))),
}


def _singular(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    name, shape = type(atom).__name__, args[0].shape
    count = 1 if name == "sigma_max" else min(shape)
    function = matrices.largest_singular_values(name, count, shape)
    result = _numerical(lifted, function, list(args[0].flat))
    for form in args[0].flat:
        for sign in (1, -1):
            lifted.imply(combine([(1, result), (sign, form)]))
    return np.array(result)


def _opaque(lifted: Lifted, atom: Any, args: list[Forms]) -> Forms:
    def touch(x: Array) -> tuple[Array, float, Array]:
        shaped = x.reshape(args[0].shape)
        return x, float(atom.numeric([shaped])), dense(atom.subgradient(shaped)).ravel()

    function = matrices.Function("an opaque function", 1, touch)
    return np.array(_numerical(lifted, function, list(args[0].flat)))


def _entrywise(f: Callable[..., Form]) -> Rule:
    return lambda lifted, atom, args: each(
        lambda *forms: f(lifted, atom, *forms), *map(forms_of, args)
    )


def _reducing(f: Callable[[Lifted, Any, list[Form]], Form]) -> Rule:
    return lambda lifted, atom, args: along(
        lambda forms: f(lifted, atom, forms), args[0], atom.axis
    )


def _curve(curve: curves.Curve, sign: int = 1) -> Rule:
    return _entrywise(lambda lifted, _, x: scaled(sign, lifted.apply(curve, x)))


def _setting(expression: Any) -> float:
    if expression.value is None:
        raise ValueError(f"the parameter {expression.name()} has no value. Set its .value.")
    return float(expression.value)


def _normal_distribution(lifted: Lifted, atom: Any, x: Form) -> Form:
    inside = lifted.multiply(x, lifted.apply(ROOT, constant(0.5)))
    return scaled(fmpq(1, 2), total([constant(1), lifted.apply(curves.Sigmoid("erf"), inside)]))


def _exclusive_or(lifted: Lifted, atom: Any, *forms: Form) -> Form:
    return reduce(lambda a, b: lifted.absolute(minus(a, b)), forms)


_MOVERS = (
    "index special_index reshape transpose Promote broadcast_to Hstack Vstack Concatenate "
    "diag_vec diag_mat upper_tri conj real nonneg_wrap nonpos_wrap psd_wrap nsd_wrap "
    "symmetric_wrap hermitian_wrap skew_symmetric_wrap"
)
_RULES: dict[str, Rule] = {
    _MOVERS: _rearranged,
    "AddExpression": _entrywise(lambda lifted, _, *forms: total(forms)),
    "NegExpression": _entrywise(lambda lifted, _, x: _negative(x)),
    "Difference": _entrywise(lambda lifted, _, g, h: minus(g, h)),
    "multiply": _entrywise(lambda lifted, _, a, b: lifted.multiply(a, b)),
    "DivExpression": _entrywise(lambda lifted, _, a, b: lifted.divide(a, b)),
    "MulExpression": _matmul,
    "Sum": _reducing(lambda lifted, _, forms: total(forms)),
    "Trace": lambda lifted, _, args: along(total, args[0].diagonal(0, -2, -1), -1),
    "kron": _kron,
    "conv convolve": _convolve,
    "cumsum": _running(lambda lifted, a, b: total([a, b])),
    "cumprod": _running(Lifted.multiply),
    "cummax": _running(lambda lifted, a, b: lifted.maximum([a, b])),
    "Prod": _reducing(lambda lifted, _, forms: reduce(lifted.multiply, forms)),
    "Power PowerApprox": _entrywise(lambda lifted, e, x: lifted.power(x, exact(_setting(e.p)))),
    "abs": _entrywise(lambda lifted, _, x: lifted.absolute(x)),
    "maximum Or": _entrywise(lambda lifted, _, *forms: lifted.maximum(forms)),
    "minimum And": _entrywise(lambda lifted, _, *forms: _minimum(lifted, forms)),
    "Not one_minus_pos": _entrywise(lambda lifted, _, x: minus(constant(1), x)),
    "Xor": _entrywise(_exclusive_or),
    "exp": _curve(curves.Exp()),
    "log": _curve(curves.Log()),
    "log1p": _entrywise(lambda lifted, _, x: lifted.apply(curves.Log(), total([x, constant(1)]))),
    "entr": _curve(curves.XLogX(), -1),
    "xexp": _curve(curves.XExp()),
    "logistic": _curve(curves.Softplus()),
    "huber": _entrywise(lambda lifted, e, x: lifted.apply(curves.Huber(_setting(e.M)), x)),
    "sin": _curve(curves.Wave(0)),
    "cos": _curve(curves.Wave(1)),
    **{name: _curve(curves.Sigmoid(name)) for name in ("tan", "sinh", "tanh", "asinh", "atanh")},
    "normcdf": _entrywise(_normal_distribution),
    "rel_entr": _entrywise(lambda lifted, _, x, y: relative_entropy(lifted, x, y)),
    "kl_div": _entrywise(
        lambda lifted, _, x, y: total([relative_entropy(lifted, x, y), minus(y, x)])
    ),
    "max": _reducing(lambda lifted, _, forms: lifted.maximum(forms)),
    "min": _reducing(lambda lifted, _, forms: _minimum(lifted, forms)),
    "norm1": _reducing(lambda lifted, _, forms: norm(lifted, forms, UNIT)),
    "norm_inf": _reducing(lambda lifted, _, xs: lifted.maximum([*xs, *map(_negative, xs)])),
    "Pnorm PnormApprox": _reducing(lambda lifted, e, forms: norm(lifted, forms, _rational(e.p))),
    "GeoMean GeoMeanApprox": _reducing(_geo_mean),
    "log_sum_exp": _reducing(lambda lifted, _, forms: _log_sum_exp(lifted, forms)),
    "sum_largest": _reducing(_sum_largest),
    "dotsort": _dotsort,
    "QuadForm": _quad_form,
    "quad_over_lin": _quad_over_lin,
    "lambda_max lambda_sum_largest log_det tr_inv von_neumann_entr MatrixFrac": _spectral,
    "sigma_max normNuc": _singular,
    "Opaque": _opaque,
}
_BY_NAME = {name: rule for names, rule in _RULES.items() for name in names.split()}


def rule_for(expression: Any) -> Rule | None:
    """The rule of exactly this atom: a user's subclass may mean something else."""
    kind = type(expression)
    return _BY_NAME.get(kind.__name__) if kind.__module__.startswith(("cvxpy.", "dcopt.")) else None
