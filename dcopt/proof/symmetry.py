"""Swaps of variables that leave a problem as it is, and the order that may then be assumed.

Among the images of a feasible point under any number of such swaps, one is lexicographically
greatest. It has the same value, and no swap raises the first variable that the swap moves.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from dcopt.proof.arithmetic import Rejected
from dcopt.proof.lifted import UNIT, Lifted, Weights, quadratic_key, scaled
from dcopt.proof.reading import Reader
from dcopt.proof.relations import OBJECTIVE, Form


def _key(form: Form) -> tuple[Any, ...]:
    return tuple(sorted((j, a.p, a.q) for j, a in form.items()))


class _Rereading(Lifted):
    """Reads a problem again, and rejects whatever the first reading did not already hold."""

    def __init__(self, first: Lifted) -> None:
        self.__dict__.update(first.__dict__)
        self._stated = {(_key(form), False) for form, _, _ in first.constraints}
        for form, equation, _ in first.constraints:
            if equation:
                self._stated |= {(_key(scaled(s, form)), e) for s in (1, -1) for e in (True, False)}

    def new_column(self) -> int:
        raise Rejected("a swap changes a subexpression")

    def require(self, form: Form, equation: bool, name: str) -> None:
        if (_key(form), equation) not in self._stated and (equation or not self._nonnegative(form)):
            raise Rejected(f"a swap changes {name}")

    def imply(self, form: Form, equation: bool = False) -> None:
        pass

    def quadratic(self, columns: Sequence[int], weights: Weights) -> Form | None:
        return self._known.get(quadratic_key(columns, weights))

    def minimise(self, form: Form) -> None:
        if form != self.expanded(OBJECTIVE):
            raise Rejected("a swap changes the objective")


def assume_order(problem: cp.Problem, lifted: Lifted, pairs: Sequence[Sequence[int]]) -> None:
    """Add the row that a swap of these pairs of columns justifies, or raise Rejected."""
    moved = [j for pair in pairs for j in pair]
    if len(set(moved)) != 2 * len(pairs) or any(j < 2 or j in lifted.definition for j in moved):
        raise Rejected("a swap must pair up distinct variables")
    image = np.append(np.arange(len(lifted.lower)), -1)
    for a, b in pairs:
        if (a in lifted.integers) != (b in lifted.integers):
            raise Rejected("a swap pairs an integer with a continuous variable")
        image[a], image[b] = b, a
    swapped = [(variable, image[columns]) for variable, columns in lifted.variables]
    Reader(_Rereading(lifted), swapped).read_problem(problem)
    first = min(moved)
    lifted.imply({first: UNIT, int(image[first]): -UNIT})
