"""Kernels of the matrix atoms. A row of inputs is a matrix, flattened column by column."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from dcopt.model.arrays import Array, Interval
from dcopt.model.kernels import Kernel, leading_weights, lift_off, magnitudes


def _symmetric(a: Array) -> Array:
    side = math.isqrt(a.shape[1])
    matrices = a.reshape(len(a), side, side)
    return (matrices + matrices.transpose(0, 2, 1)) / 2


def _respectrum(a: Array, function: Callable[[Array], Array]) -> Array:
    """Apply ``function`` to the eigenvalues of each row's matrix."""
    values, vectors = np.linalg.eigh(_symmetric(a))
    scaled = vectors * function(values)[..., None, :]
    return (scaled @ vectors.transpose(0, 2, 1)).reshape(a.shape)


def _definite(a: Array, margin: float) -> Array:
    if margin == 0 or not np.isfinite(a).all():
        return a
    least = margin * max(1.0, float(np.abs(a).max()))
    if np.linalg.eigvalsh(_symmetric(a)).min() >= least:
        return a
    return _respectrum(a, lambda values: lift_off(values, least))


def _trace_of(value: Callable[[Array], Array], slope: Callable[[Array], Array]) -> Kernel:
    """The sum of a function over the eigenvalues of a positive semidefinite matrix."""
    return Kernel(
        lambda a: value(np.maximum(np.linalg.eigvalsh(_symmetric(a)), 0.0)).sum(axis=1),
        lambda a: _respectrum(a, slope),
        inside=_definite,
    )


LOG_DET = _trace_of(np.log, np.reciprocal)
TRACE_INVERSE = _trace_of(np.reciprocal, lambda values: -(values**-2.0))
MATRIX_ENTROPY = _trace_of(special.entr, lambda values: -1 - np.log(values))


def _frobenius_span(factor: float, signed: bool) -> Callable[[Array, Array], Interval]:
    def span(lower: Array, upper: Array) -> Interval:
        most = factor * np.linalg.norm(magnitudes(lower, upper)[1], axis=1)
        return -most if signed else np.zeros(len(most)), most

    return span


@lru_cache(maxsize=256)
def largest_eigenvalues(count: float, side: int) -> Kernel:
    weights = np.array(leading_weights(count, side))
    size = float(np.linalg.norm(weights))
    return Kernel(
        lambda a: np.linalg.eigvalsh(_symmetric(a)) @ weights,
        lambda a: _respectrum(a, lambda values: weights),
        span=_frobenius_span(size, signed=True),
        lipschitz=1.0,
    )


@lru_cache(maxsize=256)
def largest_singular_values(count: int, shape: tuple[int, int]) -> Kernel:
    def matrices(a: Array) -> Array:
        # Read row by row, each is the transpose, which has the same singular values.
        return a.reshape(len(a), shape[1], shape[0])

    def slope(a: Array) -> Array:
        left, _, right = np.linalg.svd(matrices(a), full_matrices=False)
        return (left[:, :, :count] @ right[:, :count]).reshape(a.shape)

    return Kernel(
        lambda a: np.linalg.svd(matrices(a), compute_uv=False)[:, :count].sum(axis=1),
        slope,
        span=_frobenius_span(math.sqrt(count), signed=False),
        lipschitz=1.0,
    )


@lru_cache(maxsize=256)
def matrix_fraction(side: int) -> Kernel:
    """trace(X' inv(P) X), where the inputs are X and then P."""
    cut = -side * side

    def solved(a: Array) -> tuple[Array, Array]:
        x = a[:, :cut].reshape(len(a), -1, side)
        inverse = _respectrum(a[:, cut:], lambda values: 1 / np.maximum(values, 1e-150))
        return x, x @ inverse.reshape(len(a), side, side)

    def slope(a: Array) -> Array:
        y = solved(a)[1]
        return np.c_[2 * y.reshape(len(a), -1), -(y.transpose(0, 2, 1) @ y).reshape(len(a), -1)]

    return Kernel(
        lambda a: np.multiply(*solved(a)).sum(axis=(1, 2)),
        slope,
        inside=lambda a, margin: np.c_[a[:, :cut], _definite(a[:, cut:], margin)],
    )
