"""Constraints A u ≥ 0 on the amounts held."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import checks, limits, names
from tcbp.periods import Array


@dataclass(frozen=True, eq=False)
class _Rows:
    """Rows of A as they were given."""

    matrix: Array
    columns: tuple[object, ...] | None  # None: the assets in the market's order
    partial: bool  # whether assets may be left out, as they may where columns are named

    def resolve(self, assets: Sequence[str]) -> Array:
        if len(self.matrix) and not self.partial and self.matrix.shape[1] != len(assets):
            raise DataError(
                f"the cone has shape {self.matrix.shape}, but the market has {len(assets)} "
                "assets. Give A one row a constraint and one column an asset."
            )
        if self.columns is None:
            return self.matrix.reshape(-1, len(assets))
        rows = np.zeros((len(self.matrix), len(assets)))
        for key, column in zip(self.columns, self.matrix.T, strict=True):
            rows[:, names.position(key, assets)] += column
        return rows


class Cone:
    """The amounts u with A u ≥ 0. Combine cones with ``&``.

    Args:
        A: One row a constraint and one column an asset. A DataFrame, a dict or a list of dicts
            is matched to the market by name, and assets that it does not name count 0:
            ``Cone({"SP": 1, "EM": -2})`` holds at least twice as much SP as EM.
    """

    def __init__(self, A: Any) -> None:
        columns: tuple[object, ...] | None = None
        if isinstance(A, Mapping):
            A = [A]
        elif names.is_pandas(A):
            columns = tuple(A.axes[-1])
        if isinstance(A, Sequence) and A and all(isinstance(row, Mapping) for row in A):
            columns = tuple(dict.fromkeys(key for row in A for key in row))
            A = [[row.get(key, 0.0) for key in columns] for row in A]
        matrix = checks.finite(A, "the cone's matrix")
        if matrix.ndim == 1:
            matrix = matrix[None, :] if matrix.size else matrix.reshape(0, 0)
        if matrix.ndim != 2:
            raise DataError(
                f"the cone has shape {matrix.shape}. Give A one row a constraint and one column "
                "an asset; for one cone a period, pass a list of Cone objects."
            )
        checks.integer(len(matrix), "the number of constraints", 0, limits.MAX_CONSTRAINTS)
        sizes = np.abs(matrix).max(axis=1, initial=0)
        if ((sizes > 1e30) | ((sizes > 0) & (sizes < 1e-30))).any():
            raise DataError(
                "a row of the cone is scaled past the limits of 1e-30 and 1e30. Divide each row "
                "by its largest entry, which leaves the cone as it is."
            )
        if columns is not None:
            names.distinct(columns, matrix.shape[1])
        partial = columns is not None and (not names.is_pandas(A) or names.labels(A, A.ndim - 1))
        self._parts: tuple[_Rows, ...] = (_Rows(checks.frozen(matrix), columns, bool(partial)),)
        self._all_long = False

    @classmethod
    def unconstrained(cls) -> Cone:
        """Any amounts may be held."""
        return cls([])

    @classmethod
    def long_only(cls, assets: Iterable[str | int] | str | int | None = None) -> Cone:
        """No short sales of these assets (names or positions); of any, by default."""
        if assets is not None:
            return cls([{key: 1.0} for key in _keys(assets)])
        cone = cls.unconstrained()
        cone._all_long = True
        return cone

    @classmethod
    def untradable(cls, assets: Iterable[str | int] | str | int) -> Cone:
        """These assets (names or positions) are never held, long or short."""
        return cls([{key: sign} for key in _keys(assets) for sign in (1.0, -1.0)])

    def matrix(self, assets: Sequence[str]) -> Array:
        """A, with one column for each of these assets."""
        rows = [part.resolve(assets) for part in self._parts]
        if self._all_long:
            rows.insert(0, np.eye(len(assets)))
        return checks.frozen(np.vstack(rows))

    def __and__(self, other: Cone) -> Cone:
        if not isinstance(other, Cone):
            return NotImplemented
        both = Cone.unconstrained()
        both._parts = self._parts + other._parts
        both._all_long = self._all_long or other._all_long
        return both

    def __repr__(self) -> str:
        words = ["long only"] * self._all_long
        for part in self._parts:
            columns = part.columns or [f"u[{i}]" for i in range(part.matrix.shape[1])]
            words += [describe_constraint(row, columns) for row in part.matrix]
        return f"<Cone: {names.listed(words) or 'unconstrained'}>"


def describe_constraint(row: Array, assets: Sequence[object]) -> str:
    """One row of A as text, such as ``SP - 2 EM >= 0``."""
    terms = []
    for column in np.flatnonzero(row).tolist():
        size = "" if abs(row[column]) == 1 else f"{abs(row[column]):g} "
        terms.append(f"{'-' if row[column] < 0 else '+'} {size}{names.printable(assets[column])}")
    return f"{' '.join(terms).removeprefix('+ ') or 0} >= 0"


def _keys(assets: Iterable[str | int] | str | int) -> list[str | int]:
    return [assets] if isinstance(assets, str) or not isinstance(assets, Iterable) else list(assets)
