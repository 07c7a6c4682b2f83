"""Every column of a lifted problem as a function of its variables, in floating point."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from dcopt.proof.arithmetic import FLOATS
from dcopt.proof.curves import Square
from dcopt.proof.lifted import Array, Lifted
from dcopt.proof.matrices import Numerical
from dcopt.proof.relations import (
    Applied,
    Maximum,
    Product,
    Quotient,
    Rank,
    Row,
)
from dcopt.search.envelopes import UNDEFINED
from dcopt.search.tree import Vector

Entries = list[tuple[int, float]]


def matrix_of(rows: list[Entries], size: int) -> Any:
    at = [i for i, row in enumerate(rows) for _ in row]
    columns = [j for row in rows for j, _ in row]
    values = [a for row in rows for _, a in row]
    if len(rows) * size > 200_000:
        return sparse.csr_array((values, (at, columns)), shape=(len(rows), size))
    matrix = np.zeros((len(rows), size))
    matrix[at, columns] = values
    return matrix


@dataclass
class _Level:
    """The columns whose arguments are all known once the earlier levels are."""

    sums: Any = field(default_factory=list)
    matrix: Any = field(default_factory=list)
    products: Any = field(default_factory=list)
    others: list[Any] = field(default_factory=list)


class Tape:
    """Evaluates every column from the variables, with derivatives on request."""

    def __init__(self, lifted: Lifted, size: int) -> None:
        depth = [0] * size
        levels: dict[int, _Level] = defaultdict(_Level)
        for out, number in lifted.definition.items():
            relation = lifted.relations[number]
            if out >= size:
                continue
            args = relation.columns if isinstance(relation, Row) else relation.args
            depth[out] = 1 + max((depth[j] for j in args), default=0)
            level = levels[depth[out]]
            if isinstance(relation, Row):
                level.sums.append(out)
                level.matrix.append([entry for entry in relation.entries if entry[0] != out])
            elif isinstance(relation, Product) or getattr(relation, "curve", None) == Square():
                level.products.append((out, args[0], args[-1]))
            else:
                level.others.append(relation)
        self._levels = [levels[k] for k in sorted(levels)]
        for level in self._levels:
            level.matrix, level.sums = (
                matrix_of(level.matrix, size),
                np.array(level.sums, dtype=int),
            )
            level.products = np.array(level.products, dtype=int).T

    def run(self, z: Vector, slopes: Array | None = None, given: Any = ()) -> None:
        """Fill in ``z``, and its derivatives ``slopes``, but leave the columns ``given`` alone."""
        for level in self._levels:
            if level.sums.size:
                z[level.sums] = level.matrix @ z
                if slopes is not None:
                    slopes[level.sums] = level.matrix @ slopes
            if level.products.size:
                out, x, y = level.products
                left, right = z[x], z[y]
                z[out] = left * right
                if slopes is not None:
                    slopes[out] = left[:, None] * slopes[y] + right[:, None] * slopes[x]
            for term in level.others:
                if term.out not in given:
                    _evaluate(term, z, slopes)


def _evaluate(term: Any, z: Vector, slopes: Array | None) -> None:
    """Outside its domain a function is continued, finitely: the domain is a constraint."""
    if isinstance(term, Applied):
        (first, last), x = term.curve.domain, float(z[term.x])
        inside = min(max(x, first + 1e-14), last - 1e-14)
        try:
            z[term.out] = term.curve.value(x if first <= x <= last else inside, FLOATS)
        except UNDEFINED:
            z[term.out] = term.curve.bend * 1e100
        if slopes is not None:
            try:
                slope = term.curve.slope(inside, FLOATS)
            except UNDEFINED:
                slope = 1e100
            np.multiply(slopes[term.x], slope, out=slopes[term.out])
    elif isinstance(term, Maximum | Rank):
        best = sorted(term.args, key=z.__getitem__)[-getattr(term, "k", 1)]
        z[term.out] = z[best]
        if slopes is not None:
            slopes[term.out] = slopes[best]
    elif isinstance(term, Quotient):
        x, y = term.args
        z[term.out] = z[x] / z[y] if z[y] else 1e100
        if slopes is not None:
            slopes[term.out] = (slopes[x] - z[term.out] * slopes[y]) / (z[y] or 1e-14)
    elif isinstance(term, Numerical):
        args = list(term.args)
        finite = np.isfinite(z[args]).all()
        z[term.out] = np.clip(term.value(z[args]), -1e100, 1e100) if finite else np.nan
        if slopes is not None and finite:
            slopes[term.out] = term.plane(term.entries(z[args]))[1] @ slopes[args]
    else:
        z[term.out] = 0.0
