"""What a point is worth and how far it is from feasible, with every rounding accounted for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from dcopt.proof.arithmetic import INF, Rejected, above, below
from dcopt.proof.cuts import finite
from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import OBJECTIVE, ONE, Form, Row

FEASIBILITY = 1e-6


@dataclass(frozen=True)
class Evaluation:
    """The minimised objective lies in [least, most]. No constraint is off by over ``violation``."""

    least: float
    most: float
    violation: float
    violated: str

    def agrees_with(self, value: float) -> bool:
        allowed = FEASIBILITY * max(1.0, abs(value))
        return value - allowed <= self.least <= self.most <= value + allowed


def evaluate(lifted: Lifted, point: Sequence[Any]) -> Evaluation:
    """Evaluate at ``point``: for each variable, its entries row by row."""
    lower, upper = [-INF] * len(lifted.lower), [INF] * len(lifted.lower)
    lower[ONE] = upper[ONE] = 1.0
    misses = [(0.0, "")]
    if len(point) != len(lifted.variables):
        raise Rejected("the point does not have a value for each variable")
    for (variable, columns), entries in zip(lifted.variables, point, strict=True):
        if len(entries) != columns.size:
            raise Rejected(f"the point has the wrong number of entries for {variable.name()}")
        for j, x in zip(np.ravel(columns).tolist(), map(finite, entries), strict=True):
            if j >= 0 and lower[j] == -INF:
                lower[j] = upper[j] = x
            else:
                twin = lower[j] if j >= 0 else 0.0
                misses.append((abs(x - twin), f"the pattern of {variable.name()}"))
            if j in lifted.integers:
                misses.append((abs(x - round(x)), f"{variable.name()} being integer"))

    def value(form: Form, without: int | None = None) -> arb:
        return sum(
            (arb(lower[j]).union(upper[j]) * a for j, a in form.items() if j != without), arb(0)
        )

    for column, number in lifted.definition.items():
        relation = lifted.relations[number]
        if isinstance(relation, Row):
            ball = value(relation.form, column)
            lower[column], upper[column] = below(ball), above(ball)
        else:
            lower[column], upper[column] = relation.image(lower, upper)
    for form, equation, name in lifted.constraints:
        ball = value(form)
        misses.append((above(abs(ball) if equation else -ball), name))
    # A finite violation says more than one that only follows from an undefined function.
    worst = max(misses, key=lambda miss: (miss[0] > FEASIBILITY, miss[0] < INF, miss[0]))
    return Evaluation(lower[OBJECTIVE], upper[OBJECTIVE], *worst)
