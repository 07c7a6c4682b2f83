"""Feasible points: the relaxation's own, polished by Newton-like steps, and DCA's."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from dcopt.proof.arithmetic import EPSILON, INF
from dcopt.proof.curves import Kink
from dcopt.proof.lifted import DOMAIN, Array, Lifted
from dcopt.proof.point import FEASIBILITY, Evaluation, evaluate
from dcopt.proof.relations import (
    OBJECTIVE,
    ONE,
    Applied,
    Box,
    Maximum,
    Rank,
)
from dcopt.search.needs import DOWN, Needs
from dcopt.search.tape import Entries, Tape, matrix_of
from dcopt.search.tree import Incumbent, Vector
from dcopt.status import Status

# SLSQP's steps are dense: DCA takes over at the first size, and is all there is at the second.
_MANY_UNKNOWNS, _MOST_UNKNOWNS = 70, 400


class Points:
    """Keeps the best feasible point. A point is a value for each of the problem's own columns."""

    def __init__(
        self,
        problem: cp.Problem,
        lifted: Lifted,
        box: Box,
        needs: Needs,
        deadline: float,
        seed: int | None,
    ) -> None:
        # A copy, without the solver caches that another process could not be sent.
        self.problem, self.lifted = cp.Problem(problem.objective, problem.constraints), lifted
        self.best: Incumbent | None = None
        self.deadline, self._random = deadline, np.random.default_rng(seed)
        self._next_polish, self._next_try, self._next_dca = 1, 0, 300
        self.size = size = len(needs.columns)
        self._tape = Tape(lifted, size)
        self.variables = np.array([j for j in range(2, size) if j not in lifted.definition], int)
        self._integer = np.array([j in lifted.integers for j in self.variables.tolist()], bool)
        self._stated = np.array([lifted.lower[:size], lifted.upper[:size]])[:, self.variables]
        self._ranges = np.array([box.lower[:size], box.upper[:size]])
        rows, equations, strict = [], [], []
        for form, equation, name in lifted.constraints:
            others = [j for j in form if j != ONE]
            if len(others) != 1 or others[0] in lifted.definition:
                rows.append([(j, float(a)) for j, a in form.items()])
                equations.append(equation)
                strict.append(name == DOMAIN)
        self._rows, self._equation = matrix_of(rows, size), np.array(equations, dtype=bool)
        self._sizes, self._strict = abs(self._rows), np.array(strict, dtype=bool)
        reach = np.minimum(np.abs(self._ranges).max(axis=0), 1.0)
        self._floor = (2e-7 if lifted.trusted else 1e-9) * (self._sizes @ reach)
        self._floor += 1e-12 * np.minimum(self._sizes @ np.ones(size), 1.0)
        self._cusps = [
            term.x
            for term in lifted.relations
            if isinstance(term, Applied) and term.curve.domain[0] == 0
        ]
        self._edges: list[Entries] = []
        self._epigraphs: list[int] = []
        for out, number in lifted.definition.items():
            if needs.columns[out] == DOWN:
                self._smooth(lifted.relations[number])
            elif needs.columns[out] and isinstance(lifted.relations[number], Rank):
                self._epigraphs.append(out)
        self._unknowns = len(self.variables) + len(self._epigraphs)
        self._boxed = not (rows or self._edges)
        self._polished: Vector | None = None  # where the last descent ended
        self._local: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_local": self._local and None}

    def postpone(self, nodes: int) -> None:
        """Move the schedule on, past the descents that other processes have made."""
        if nodes >= self._next_polish:
            self._next_polish = nodes + 60 if self._unknowns <= _MANY_UNKNOWNS else 4 * nodes
        self._random.random(nodes % 1000)  # or each round would draw the same starts
        if nodes >= self._next_dca:
            self._next_dca = 4 * nodes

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

    def sample(self, box: Box, spread: float) -> Vector:
        """A random point of the box, ``spread`` of the way from its centre to its sides."""
        low, high = np.array(box.lower), np.array(box.upper)
        wide = ~(high - low < 1e6)
        near = np.clip(0.0, low, high)
        low[wide], high[wide] = np.maximum(low, near - 2)[wide], np.minimum(high, near + 2)[wide]
        return low + (high - low) * (0.5 + spread * (self._random.random(len(low)) - 0.5))

    def _complete(self, point: Vector) -> Vector:
        x = point[self.variables]
        z = np.zeros(self.size)
        z[ONE] = 1.0
        x = np.minimum(np.maximum(x, self._stated[0]), self._stated[1])
        z[self.variables] = np.where(self._integer, np.round(x), x) + 0.0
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
        allowed = np.minimum(1e-8 * size + self._floor, 5e-7 - 4 * EPSILON * size * self._equation)
        allowed[self._strict] = 0.0
        slack -= 4 * EPSILON * size * (size > 1e8)
        x = z[self.variables]
        return bool(
            (np.where(self._equation, np.abs(slack), -slack) <= allowed).all()
            and np.abs(z).max() < 1e99
            and (np.maximum(self._stated[0] - x, x - self._stated[1]) <= 1e-12).all()
        )

    def offer(self, point: Vector) -> bool:
        """Keep ``point``, with its integers rounded, if it is feasible and the best so far."""
        z = self._complete(point)
        if not z[OBJECTIVE] < self.value or not self._is_feasible(z):
            return False
        found = Incumbent(z, float(z[OBJECTIVE]))
        # Among large numbers, or at a cusp, rounding can hide a violation or flatter the value.
        if np.abs(z).max() > 1e7 or np.abs(z[self._cusps]).min(initial=1) < 1e-9:
            sure = evaluate(self.lifted, self.entries(z))
            if not sure.agrees_with(found.value):
                found = Incumbent(z, sure.most)
            feasible = sure.violation <= FEASIBILITY
            if not (feasible and sure.agrees_with(found.value) and found.value < self.value):
                return False
        self.best = found
        return True

    def entries(self, point: Vector) -> list[list[float]]:
        """A point as a certificate holds it."""
        return [array.ravel().tolist() for array in self.by_variable(point).values()]

    def confirm(self, found: Incumbent) -> Evaluation | None:
        """The checker's evaluation of a point, if it agrees that it is feasible at that value."""
        sure = evaluate(self.lifted, self.entries(found.point))
        return sure if sure.violation <= FEASIBILITY and sure.agrees_with(found.value) else None

    def adopt(self, point: Vector) -> None:
        """Take a point, exactly as it is, that is known to be feasible within the tolerance."""
        z = point.copy()
        z[ONE] = 1.0
        self._tape.run(z)
        if np.abs(z).max() < 1e99:
            self.best = Incumbent(z, float(z[OBJECTIVE]))

    def seek(
        self, point: Vector, box: Box, nodes: int, nearly_feasible: bool, enough: Callable[[], bool]
    ) -> None:
        """Try a relaxation's point, and descend from it on a schedule that thins out."""
        improved = self.offer(point)
        if enough():
            return
        due, quick = nodes >= self._next_polish, self._unknowns <= _MANY_UNKNOWNS
        if due:
            often = quick and not self.lifted.trusted
            self._next_polish = nodes + 1 + (min(nodes * 7 // 10, 60) if often else 4 * nodes)
        if due and nodes > 1:
            # A relaxation's points tend to sit on kinks and saddles, where descent cannot start.
            point = 0.9 * point + 0.1 * self.sample(box, 1.0)
        promising = improved or (nearly_feasible and nodes >= self._next_try)
        if (due or (quick and promising)) and not self.polish(point, box) and nearly_feasible:
            self._next_try = nodes + 1 + nodes // 20
        if due and quick and nodes >= 20:
            self._flip(self._polished)
        needed = bool(self.lifted.trusted) or not self._can_polish()
        if (nodes >= self._next_dca or (needed and due)) and not enough():
            self._next_dca = 4 * nodes + 300
            if self.run_dca(point) and self.best is not None:
                self.polish(self.best.point, box)

    def _flip(self, z: Vector | None) -> None:
        """Move variables from one end of their range to the other, which no descent would do."""
        if z is None or not self._is_feasible(z):
            return
        low, high = self._ranges[:, self.variables]
        with_ends = zip(self.variables.tolist(), low.tolist(), high.tolist(), strict=True)
        for j, a, b in 3 * [entry for entry in with_ends if 0 < entry[2] - entry[1] < INF]:
            if min(z[j] - a, b - z[j]) < 1e-6 * (b - a):
                flipped = z.copy()
                flipped[j] = a + b - z[j]
                flipped = self._complete(flipped)
                if flipped[OBJECTIVE] < z[OBJECTIVE] and self._is_feasible(flipped):
                    z = flipped
        self.offer(z)

    def _can_polish(self) -> bool:
        alone = self._boxed or self._local is False
        small = self._unknowns <= (_MOST_UNKNOWNS if alone else _MANY_UNKNOWNS)
        return small and self._rows.shape[0] * self.size <= 5e6

    def polish(self, point: Vector, box: Box | None = None) -> bool:
        """Descend from ``point`` with its integers fixed. Return whether the best point changed.

        The first steps are as long as ``box`` is wide, so that a narrow well is not jumped over.
        """
        if not self._can_polish():
            return False
        before, z = self.value, self._complete(point)
        low, high = self._ranges[:, self.variables]
        free = self.variables[~self._integer & (high > low)]
        if free.size and np.isfinite(z).all():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                z = self._complete(self._descend(z, free, box))
            if not self.offer(z) and z[OBJECTIVE] < self.value:
                self._repair(z, free)
        self._polished = z
        return self.value < before

    def _descend(self, z: Vector, free: NDArray[np.intp], box: Box | None) -> Vector:
        unknowns = np.concatenate((free, self._epigraphs)).astype(int)
        low, high = self._ranges[:, unknowns]
        low[len(free) :], high[len(free) :] = -INF, INF
        widths = np.diff(self._ranges[:, unknowns], axis=0)[0]
        if box is not None:
            near = np.subtract(box.upper, box.lower)[unknowns]
            widths = widths if (near > 1e-2 * widths).any() else near
        scale = np.clip(np.minimum(widths, np.maximum(10 * np.abs(z[unknowns]), 1.0)), 1e-9, None)
        slopes = np.zeros((self.size, len(unknowns)))
        slopes[unknowns, np.arange(len(unknowns))] = scale
        given, seen = set(self._epigraphs), [b""]

        def at(u: Vector) -> tuple[Vector, Array]:
            if u.tobytes() != seen[0]:
                seen[0], z[unknowns] = u.tobytes(), u * scale
                self._tape.run(z, slopes, given)
            return z, slopes

        start = np.clip(z[unknowns], low, high) / scale
        at(start)
        rows, equation, margin = self._rows, self._equation, 1e-13 * self._strict
        if self._edges:
            rows = np.vstack((_dense(rows), _dense(matrix_of(self._edges, self.size))))
            equation, margin = (np.pad(a, (0, len(self._edges))) for a in (equation, margin))
        rows = _dense(rows)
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
                        "fun": lambda u, part=part, shift=shift: part @ at(u)[0] - shift,
                        "jac": lambda u, part=part: part @ at(u)[1],
                    }
                )
        steepness = float(np.clip(np.abs(slopes[OBJECTIVE]).max(), 1e-9, 1e12))
        if not np.isfinite(steepness):
            return z

        def stop_in_time(u: Vector) -> None:
            if time.perf_counter() > self.deadline:
                raise StopIteration

        found = optimize.minimize(
            lambda u: at(u)[0][OBJECTIVE] / steepness,
            start,
            jac=lambda u: at(u)[1][OBJECTIVE] / steepness,
            method="L-BFGS-B" if self._boxed and len(unknowns) > 30 else "SLSQP",
            bounds=optimize.Bounds(low / scale, high / scale),
            constraints=constraints,
            callback=stop_in_time if len(unknowns) > 30 else None,
            options={"maxiter": 60, "ftol": 1e-10 / max(steepness, 1.0) ** 0.5},
        )
        z[unknowns] = found.x * scale
        return z

    def _repair(self, z: Vector, free: NDArray[np.intp]) -> None:
        """Newton steps of least length onto the constraints that a nearly feasible point misses."""
        low, high = self._stated[:, np.searchsorted(self.variables, free)]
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
        if run.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return self.value < before

    def offer_nearby(self, point: Vector) -> None:
        """Offer a solver's point, moved onto the constraints if it just misses them."""
        if np.isfinite(point).all() and not self.offer(point):
            z = self._complete(point)
            if z[OBJECTIVE] < self.value and self.size * len(self.variables) <= 5e6:
                self._repair(z, self.variables[~self._integer])


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _independent(normals: Array) -> Any:
    """The positions of a largest set of independent rows: SLSQP stops at dependent ones."""
    if len(normals) <= 1:
        return np.flatnonzero(normals.any(axis=1))
    triangle, order = linalg.qr(normals.T, mode="r", pivoting=True, check_finite=False)
    return order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)]
