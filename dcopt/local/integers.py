"""Convex subproblems with integer variables: HiGHS where they are linear, else our own tree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy import optimize

from dcopt.local.backend import Answer, Data, Outcome
from dcopt.local.conic import ConeProgram
from dcopt.model.arrays import Array, Index, Interval
from dcopt.search.tree import Bounding, Incumbent, Limits, Tree
from dcopt.status import Status

_GAP = 1e-7
# A DCA step needs a good point, not a proof.
_NODES_A_STEP = 2000
# Integer variables without bounds can make a search endless.
_MOST_NODES = 200_000


def solve_mixed(
    program: ConeProgram, boolean: Index, integer: Index, settings: Any, data: Data, constant: float
) -> Answer:
    columns = np.r_[boolean, integer]
    lower = np.r_[np.zeros(len(boolean)), np.full(len(integer), -np.inf)]
    upper = np.r_[np.ones(len(boolean)), np.full(len(integer), np.inf)]
    flat = (clarabel.ZeroConeT, clarabel.NonnegativeConeT)
    if not program.P.data.any() and all(isinstance(cone, flat) for cone in program.cones):
        return _linear(program, columns, (lower, upper), data)

    search = _Search(program, columns, settings, constant)
    root = search.relax((lower, upper))
    if root.point is None:
        return root
    rounded = root.point.copy()
    rounded[columns] = np.clip(rounded[columns], lower, upper)
    tree = Tree(search, (lower, upper), search.improve(rounded, math.inf))
    nodes = _MOST_NODES if data.exact else _NODES_A_STEP
    # Depth first, since a point is needed before a bound is of any use.
    status = tree.run(Limits(gap=_GAP, time=data.seconds, nodes=nodes, open_nodes=0))
    if status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if tree.incumbent is None:
        return Answer(Outcome.INFEASIBLE if status is Status.INFEASIBLE else Outcome.FAILED)
    outcome = Outcome.SOLVED if status is Status.OPTIMAL else Outcome.PARTIAL
    return Answer(outcome, tree.incumbent.point, tree.incumbent.value - constant)


def _linear(program: ConeProgram, columns: Index, box: Interval, data: Data) -> Answer:
    equal = np.concatenate(
        [np.full(cone.dim, isinstance(cone, clarabel.ZeroConeT)) for cone in program.cones]
    )
    size = len(program.q)
    lower, upper, integrality = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
    lower[columns], upper[columns], integrality[columns] = *box, 1
    limit = {} if data.exact else {"node_limit": _NODES_A_STEP}
    found = optimize.milp(
        program.q,
        integrality=integrality,
        bounds=optimize.Bounds(lower, upper),
        constraints=(program.A, np.where(equal, program.b, -np.inf), program.b),
        options={"mip_rel_gap": _GAP, "time_limit": max(data.seconds, 1e-3), **limit},
    )
    if found.x is not None:
        return Answer(Outcome.SOLVED if found.status == 0 else Outcome.PARTIAL, found.x, found.fun)
    if found.status == 2:
        return Answer(Outcome.INFEASIBLE)
    if "unbounded" not in found.message or not program.q.any():
        return Answer(Outcome.FAILED)
    # HiGHS may say "unbounded or infeasible". Without an objective it must say which.
    blank = ConeProgram(program.P, np.zeros(size), program.A, program.b, program.cones)
    check = _linear(blank, columns, box, data)
    return check if check.point is None else Answer(Outcome.UNBOUNDED)


class _Search:
    """Bounds a box of the integer variables by the continuous relaxation."""

    def __init__(
        self, program: ConeProgram, columns: Index, settings: Any, constant: float
    ) -> None:
        self._columns, self._settings, self._constant = columns, settings, constant
        count = len(columns)
        picks = sp.csc_array(
            (np.ones(count), (np.arange(count), columns)), shape=(count, len(program.q))
        )
        self._limits = program.b
        self._boxed = ConeProgram(
            program.P,
            program.q,
            sp.vstack([program.A, picks, -picks], format="csc"),
            program.b,
            [*program.cones, clarabel.NonnegativeConeT(2 * count)],
        )

    def relax(self, box: Interval) -> Answer:
        # Clarabel's presolve drops the rows whose limit is infinite.
        self._boxed.b = np.r_[self._limits, box[1], -box[0]]
        return self._boxed.solve(self._settings)

    def bound(self, regions: Sequence[Interval], cutoff: float) -> list[Bounding]:
        return [self._bound(self.relax(region)) for region in regions]

    def _bound(self, answer: Answer) -> Bounding:
        if answer.point is None:
            return Bounding(math.inf if answer.outcome is Outcome.INFEASIBLE else -math.inf)
        values = answer.point[self._columns]
        whole = np.abs(values - np.round(values)).max() <= 1e-4
        bound = answer.value + self._constant if answer.outcome is Outcome.SOLVED else -math.inf
        return Bounding(bound, values, answer.point if whole else None)

    def branch(self, region: Interval, bounding: Bounding) -> tuple[None, list[Interval]]:
        lower, upper = region
        if (lower == upper).all():
            return None, []
        values = np.clip(0.0 if bounding.proof is None else bounding.proof, lower, upper)
        i = int(np.argmax(np.where(lower < upper, np.abs(values - np.round(values)), -1.0)))
        cut = min(math.floor(values[i]), upper[i] - 1)
        below, above = upper.copy(), lower.copy()
        below[i], above[i] = cut, cut + 1
        parts = [(lower, below), (above, upper)]
        return None, parts if values[i] <= cut + 0.5 else parts[::-1]

    def improve(self, candidate: Array, best: float) -> Incumbent | None:
        rounded = np.round(candidate[self._columns])
        answer = self.relax((rounded, rounded))
        if answer.point is None:
            return None
        return Incumbent(answer.point, answer.value + self._constant)
