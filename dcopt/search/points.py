"""Feasible points: the relaxation's own, polished by Newton-like steps, and DCA's."""

from __future__ import annotations

import time
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize, sparse

from dcopt.proof.arithmetic import EPSILON, FLOATS, INF
from dcopt.proof.curves import Kink, Square
from dcopt.proof.lifted import DOMAIN, Array, Lifted
from dcopt.proof.matrices import Numerical
from dcopt.proof.relations import (
    OBJECTIVE,
    ONE,
    Applied,
    Box,
    Maximum,
    Product,
    Quotient,
    Rank,
    Row,
)
from dcopt.search.envelopes import UNDEFINED
from dcopt.search.needs import DOWN, Needs
from dcopt.search.tree import Incumbent, Vector

_MOST_UNKNOWNS = 300  # for the dense steps of SLSQP
Entries = list[tuple[int, float]]


def _matrix(rows: list[Entries], size: int) -> Any:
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
            level.matrix, level.sums = _matrix(level.matrix, size), np.array(level.sums, dtype=int)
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


class Points:
    """Keeps the best feasible point. A point is a value for each of the problem's own columns."""

    def __init__(self, problem: cp.Problem, lifted: Lifted, box: Box, needs: Needs) -> None:
        self.problem, self.lifted = problem, lifted
        self.best: Incumbent | None = None
        self.deadline = INF
        self.size = size = len(needs.columns)
        self._tape = Tape(lifted, size)
        self._variables = np.array([j for j in range(2, size) if j not in lifted.definition], int)
        self._integer = np.array([j in lifted.integers for j in self._variables.tolist()], bool)
        self._stated = np.array([lifted.lower[:size], lifted.upper[:size]])[:, self._variables]
        self._ranges = np.array([box.lower[:size], box.upper[:size]])
        rows, equations, strict = [], [], []
        for form, equation, name in lifted.constraints:
            others = [j for j in form if j != ONE]
            if len(others) != 1 or others[0] in lifted.definition:
                rows.append([(j, float(a)) for j, a in form.items()])
                equations.append(equation)
                strict.append(name == DOMAIN)
        self._rows, self._equation = _matrix(rows, size), np.array(equations, dtype=bool)
        self._sizes, self._strict = abs(self._rows), np.array(strict, dtype=bool)
        self._edges: list[Entries] = []
        self._epigraphs: list[int] = []
        for out, number in lifted.definition.items():
            if needs.columns[out] == DOWN:
                self._smooth(lifted.relations[number])
            elif needs.columns[out] and isinstance(lifted.relations[number], Rank):
                self._epigraphs.append(out)
        self.can_polish = len(self._variables) + len(self._epigraphs) <= _MOST_UNKNOWNS
        self._local: Any = None

    def _smooth(self, term: Any) -> None:
        """A convex kink becomes an unknown with a row for each piece."""
        if isinstance(term, Maximum):
            self._edges += [[(term.out, 1.0), (j, -1.0)] for j in term.args]
        elif isinstance(term, Applied) and isinstance(term.curve, Kink):
            self._edges += [[(term.out, 1.0), (term.x, -s)] for s in (1.0, term.curve.left)]
        else:
            return
        self._epigraphs.append(term.out)

    @property
    def value(self) -> float:
        return INF if self.best is None else self.best.value

    def _complete(self, point: Vector) -> Vector:
        x = point[self._variables]
        z = np.zeros(self.size)
        z[ONE] = 1.0
        x = np.minimum(np.maximum(x, self._stated[0]), self._stated[1])
        z[self._variables] = np.where(self._integer, np.round(x), x) + 0.0
        self._tape.run(z)
        return z

    def summary(self, point: Vector) -> Vector:
        """The objective and the sorted sizes of the slacks, which a symmetry leaves alone."""
        z = point[: self.size].copy()
        self._tape.run(z)
        return np.nan_to_num(np.append(np.sort(np.abs(self._rows @ z)), z[OBJECTIVE]))

    def _is_feasible(self, z: Vector) -> bool:
        slack = self._rows @ z
        size = self._sizes @ np.abs(z)
        # Well inside 1e-6, and in proportion for a constraint whose terms are all small.
        allowed = np.minimum(1e-8 * size + 1e-12, 5e-7 - 4 * EPSILON * size * self._equation)
        allowed[self._strict] = 0.0
        slack -= 4 * EPSILON * size * (size > 1e8)
        x = z[self._variables]
        return bool(
            (np.where(self._equation, np.abs(slack), -slack) <= allowed).all()
            and np.abs(z).max() < 1e99
            and ((self._stated[0] <= x) & (x <= self._stated[1])).all()
        )

    def offer(self, point: Vector) -> bool:
        """Keep ``point``, with its integers rounded, if it is feasible and the best so far."""
        z = self._complete(point)
        if not z[OBJECTIVE] < self.value or not self._is_feasible(z):
            return False
        self.best = Incumbent(z, float(z[OBJECTIVE]))
        return True

    def adopt(self, point: Vector) -> None:
        """Take a point, exactly as it is, that is known to be feasible within the tolerance."""
        z = point.copy()
        z[ONE] = 1.0
        self._tape.run(z)
        if np.abs(z).max() < 1e99:
            self.best = Incumbent(z, float(z[OBJECTIVE]))

    def polish(self, point: Vector) -> bool:
        """Descend from ``point`` with its integers fixed. Return whether the best point changed."""
        if not self.can_polish:
            return False
        before, z = self.value, self._complete(point)
        low, high = self._ranges[:, self._variables]
        free = self._variables[~self._integer & (high > low)]
        if free.size and np.isfinite(z).all():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                z = self._complete(self._descend(z, free))
            if not self.offer(z) and z[OBJECTIVE] < self.value:
                self._repair(z, free)
        return self.value < before

    def _descend(self, z: Vector, free: Array) -> Vector:
        unknowns = np.concatenate((free, self._epigraphs)).astype(int)
        low, high = self._ranges[:, unknowns]
        low[len(free) :], high[len(free) :] = -INF, INF
        widths = np.diff(self._ranges[:, unknowns], axis=0)[0]
        scale = np.clip(np.minimum(widths, np.maximum(10 * np.abs(z[unknowns]), 1.0)), 1e-9, None)
        slopes = np.zeros((self.size, len(unknowns)))
        slopes[unknowns, np.arange(len(unknowns))] = scale
        given, seen = set(self._epigraphs), [b""]

        def at(u: Vector) -> None:
            if u.tobytes() != seen[0]:
                seen[0], z[unknowns] = u.tobytes(), u * scale
                self._tape.run(z, slopes, given)

        start = np.clip(z[unknowns], low, high) / scale
        at(start)
        rows, equation, margin = self._rows, self._equation, 1e-13 * self._strict
        if self._edges:
            stack = sparse.vstack if sparse.issparse(rows) else np.vstack
            edges = _matrix(self._edges, self.size)
            rows = stack((rows, edges if stack is sparse.vstack else _dense(edges)))
            equation, margin = (np.pad(a, (0, len(self._edges))) for a in (equation, margin))
        rows = sparse.csr_array(rows) if sparse.issparse(rows) else rows
        normals = np.nan_to_num(rows @ slopes)
        lengths = np.abs(normals).max(axis=1, initial=0)
        weights = 1 / np.clip(np.where(lengths > 0, lengths, 1.0), 1e-9, 1e6)
        constraints = []
        kinds = {"ineq": np.flatnonzero(~equation), "eq": np.flatnonzero(equation)}
        kinds["eq"] = kinds["eq"][_independent((normals * weights[:, None])[kinds["eq"]])]
        for kind, chosen in kinds.items():
            if chosen.size:
                part, shift = rows[chosen] * weights[chosen, None], (margin * weights)[chosen]
                constraints.append(
                    {
                        "type": kind,
                        "fun": lambda u, part=part, shift=shift: at(u) or part @ z - shift,
                        "jac": lambda u, part=part: at(u) or part @ slopes,
                    }
                )
        steepness = float(np.clip(np.abs(slopes[OBJECTIVE]).max(), 1e-9, 1e12))
        if not np.isfinite(steepness):
            return z

        def stop_in_time(u: Vector) -> None:
            if time.perf_counter() > self.deadline:
                raise StopIteration

        found = optimize.minimize(
            lambda u: at(u) or z[OBJECTIVE] / steepness,
            start,
            jac=lambda u: at(u) or slopes[OBJECTIVE] / steepness,
            method="SLSQP",
            bounds=optimize.Bounds(low / scale, high / scale),
            constraints=constraints,
            callback=stop_in_time if len(unknowns) > 30 else None,
            options={"maxiter": 60, "ftol": 1e-10 / max(steepness, 1.0) ** 0.5},
        )
        z[unknowns] = found.x * scale
        return z

    def _repair(self, z: Vector, free: Array) -> None:
        """Newton steps of least length onto the constraints that a nearly feasible point misses."""
        low, high = self._stated[:, np.searchsorted(self._variables, free)]
        active = self._equation.copy()
        for _ in range(5):
            slopes = np.zeros((self.size, len(free)))
            slopes[free, np.arange(len(free))] = (low < z[free]) & (z[free] < high)
            self._tape.run(z, slopes)
            slack = self._rows @ z - 1e-13 * self._strict
            active |= slack < 0
            normals = (self._rows @ slopes)[active]
            if not (normals.size and np.isfinite(normals).all() and np.isfinite(slack).all()):
                return
            z[free] -= np.linalg.lstsq(normals, slack[active], rcond=1e-11)[0]
            z = self._complete(z)
            if self.offer(z) or not z[OBJECTIVE] < self.value:
                return

    def by_variable(self, point: Vector) -> dict[cp.Variable, Array]:
        padded = np.append(point, 0.0)  # the column -1 is an entry that is fixed at zero
        return {variable: np.array(padded[columns]) for variable, columns in self.lifted.variables}

    def from_variables(self, values: Any) -> Vector:
        z = np.zeros(self.size + 1)
        for variable, columns in self.lifted.variables:
            z[columns] = values[variable]
        return z[:-1]

    def run_dca(self, point: Vector) -> bool:
        """Descend by DCA, which is slower to start but copes with kinks, cones and size."""
        from dcopt.local import LocalSolver

        before, left = self.value, self.deadline - time.perf_counter()
        if self._local is False or left <= 0:
            return False
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._local = self._local or LocalSolver(self.problem, warn=False, escape=False)
                start = self._local.pack(self.by_variable(self._complete(point)))
                run = self._local.descend(start, max_iterations=20, time_limit=min(left, 1e9))
        except (ValueError, NotImplementedError, cp.SolverError, cp.DCPError):
            # The search reads some problems that have no d.c. split.
            self._local = False
            return False
        self.offer_nearby(self.from_variables(self._local.unpack(run.point)))
        return self.value < before

    def offer_nearby(self, point: Vector) -> None:
        """Offer a solver's point, moved onto the constraints if it just misses them."""
        if np.isfinite(point).all() and not self.offer(point):
            self._repair(self._complete(point), self._variables[~self._integer])


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _independent(normals: Array) -> Any:
    """The positions of a largest set of independent rows: SLSQP stops at dependent ones."""
    if len(normals) <= 1:
        return np.flatnonzero(normals.any(axis=1))
    triangle, order = linalg.qr(normals.T, mode="r", pivoting=True, check_finite=False)
    return order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)]
