"""Turning arguments into numbers and arrays, or into an error that names the mistake."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market.names import is_pandas, labels, order
from tcbp.periods import Array


def number(value: object, name: str) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            pass
    raise DataError(f"{name} must be a finite number, not {reprlib.repr(value)}.")


def positive(value: object, name: str) -> float:
    """A finite number above zero."""
    result = number(value, name)
    if result <= 0:
        raise DataError(f"{name} must be positive, not {result:g}.")
    return result


def integer(value: object, name: str, low: int, high: int | None = None) -> int:
    """A whole number from ``low`` to ``high``."""
    span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < low:
        raise DataError(f"{name} must be a whole number {span}, not {reprlib.repr(value)}.")
    if high is not None and int(value) > high:
        raise DataError(f"{name} is {reprlib.repr(value)}, past its limit. Give a number {span}.")
    return int(value)


def floats(value: Any, name: str) -> Array:
    """A fresh C-ordered array of floats, which may hold NaN."""
    if isinstance(value, Mapping):
        value = list(value.values())
    try:
        if is_pandas(value):
            value = value.to_numpy(na_value=np.nan)
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        raw = np.asarray(value)
        if raw.dtype.kind not in "fiuO":
            raise TypeError(f"it holds values of type {raw.dtype.name}")
        return np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be a rectangular array of real numbers: {error}.") from None


def finite(value: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """A fresh array of finite floats, of the given shape if there is one."""
    array = floats(value, name)
    if shape is not None and array.shape != shape:
        raise DataError(f"{name} has shape {array.shape}, but must have shape {shape}.")
    if not np.isfinite(array).all():
        raise DataError(f"{name} holds NaN or infinity. Give finite numbers only.")
    return array


def by_name(value: Any, names: Sequence[str], what: str, axis: int = 0) -> Array:
    """Finite floats with one entry a name along ``axis``: by label if labelled, else in order."""
    array = finite(value, what)
    found = labels(value, axis, names)
    if found is not None and axis < array.ndim:
        return array.take(order(found, names, what), axis)
    if axis >= array.ndim or array.shape[axis] != len(names):
        along = "columns" if axis else "entries"
        raise DataError(f"{what} has shape {array.shape}, but must have {len(names)} {along}.")
    return array


def vector(value: Any, names: Sequence[str], what: str) -> Array:
    """One finite number a name."""
    return finite(by_name(value, names, what), what, (len(names),))


def square(value: Any, names: Sequence[str], what: str) -> Array:
    """A matrix with one row and one column a name."""
    matrix = finite(by_name(value, names, what, axis=1), what, (len(names), len(names)))
    rows = labels(value, 0, names)
    if rows is None and is_pandas(value):
        rows = labels(value, 1, names)  # unlabelled rows follow the columns
    return matrix if rows is None else matrix[order(rows, names, what)]


def check_distribution(weights: Array, name: str) -> None:
    """Each row along the last axis must be nonnegative and sum to 1."""
    if (weights < 0).any():
        raise DataError(f"{name} must not be negative, but one is {weights.min():g}.")
    totals = np.atleast_1d(weights.sum(axis=-1))
    worst = totals[np.abs(totals - 1).argmax()]
    if not abs(worst - 1) <= 1e-6:
        raise DataError(f"{name} must sum to 1, not {worst:.10g}. Divide them by their sum.")


def frozen(array: Array) -> Array:
    """The same array, read-only: a certificate must not outlive a change to its data."""
    array.flags.writeable = False
    return array
