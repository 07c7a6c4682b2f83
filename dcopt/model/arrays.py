"""Array types, and the one way that cvxpy's values become flat NumPy arrays."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Interval = tuple[Array, Array]


def dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)


def flat(value: Any) -> Array:
    """Flatten in cvxpy's order, column by column."""
    return dense(value).ravel(order="F")


def positions(shape: tuple[int, ...], start: int = 0) -> Index:
    """An array of ``shape`` that holds each entry's place in the flat order."""
    size = int(np.prod(shape)) if shape else 1
    return np.arange(start, start + size).reshape(shape, order="F")


def value_of(constant: cp.Expression) -> Any:
    """The present value of an expression that has no variables."""
    value = constant.value
    if value is None:
        names = ", ".join(p.name() for p in constant.parameters() if p.value is None)
        raise ValueError(f"the Parameter {names} has no value. Set its .value before solving.")
    if np.isnan(value.tocoo().data if sp.issparse(value) else value).any():
        raise ValueError(f"the constant {constant} has a NaN. Remove it from the problem's data.")
    return value


def add_up(targets: Index, weights: Any, size: int) -> Array:
    """An array of ``size`` in which each weight has been added at its target."""
    return np.bincount(targets, weights, size).astype(float, copy=False)


def matches(keys: Index, rows: Index, size: int) -> tuple[Index, Index]:
    """Return every pair (i, j) with ``keys[i] == rows[j]``, where all lie in range(size)."""
    counts = np.bincount(rows, minlength=size)
    repeats = counts[keys]
    left = np.repeat(np.arange(len(keys)), repeats)
    shift = (counts.cumsum() - counts)[keys] - (repeats.cumsum() - repeats)
    return left, np.argsort(rows, kind="stable")[np.arange(len(left)) + shift[left]]
