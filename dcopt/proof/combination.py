"""What a weighted sum of valid inequalities proves about the ranges of a box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from flint import arb, fmpq, fmpq_mat

from dcopt.proof.arithmetic import INF, Number, Rejected, above, exact
from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import OBJECTIVE, Box

# A multiplier, the entries of its inequality, and whether that is an equation.
Weighted = Sequence[tuple[Any, list[tuple[int, Number]], bool]]
MOST_CANCELLED = 250  # columns, in one exact elimination


class Combination:
    """A weighted sum of inequalities, Σ r · column ≥ 0, and what it implies for the ranges."""

    def __init__(
        self,
        box: Box,
        weighted: Weighted,
        lifted: Lifted | None = None,
        cancelled: Sequence[int] = (),
    ) -> None:
        """With ``lifted``, a column that makes the sum unbounded is replaced by its definition."""
        sums: dict[int, arb] = {}
        for multiplier, entries, _ in weighted:
            y = arb(multiplier)
            for j, a in entries:
                sums[j] = sums[j] + y * a if j in sums else y * a
        for j in reversed(lifted.definition) if lifted else ():
            r = sums.get(j, arb(0))
            rises, falls = not r <= 0 and box.upper[j] == INF, not r >= 0 and box.lower[j] == -INF
            if lifted and (rises or falls):
                del sums[j]
                for k, a in lifted.expanded(j).items():
                    sums[k] = sums.get(k, 0) + r * a
        for j in cancelled:
            del sums[j]
        self.sums = sums
        self.parts: dict[int, arb] = {}  # the most that r · column can be
        self.unbounded: list[tuple[int, int]] = []  # column and side, where that is infinite
        for j, r in sums.items():
            low, high = box.lower[j], box.upper[j]
            if not r.is_finite():
                raise Rejected("a coefficient is not finite")
            if r > 0 or r < 0:
                ends = [high if r > 0 else low]
                if math.isfinite(ends[0]):
                    self.parts[j] = r * ends[0]
            elif r.is_zero():
                continue
            else:
                ends = [low, high]
                self.parts[j] = abs(r) * max((abs(x) for x in ends if abs(x) < INF), default=0)
            self.unbounded += [(j, 1 if x > 0 else -1) for x in ends if abs(x) == INF]
        self.most = sum(self.parts.values(), arb(0))

    def is_impossible(self) -> bool:
        return not self.unbounded and self.most < 0

    def reach(self, column: int, side: int) -> tuple[arb, arb, list[tuple[int, int]]]:
        """Return B, ε and the other unbounded sides: side · column ≤ B + ε·(their greatest)."""
        weight = -side * self.sums.get(column, arb(0))
        if not weight > 0:
            raise Rejected(f"the multipliers say nothing of that side of column {column}")
        others = [entry for entry in self.unbounded if entry[0] != column]
        share = sum((abs(self.sums[j]) for j, _ in others), arb(0)) / weight
        rest = self.most - self.parts.get(column, 0)
        if rest.rel_accuracy_bits() < 100:
            rest = sum((part for j, part in self.parts.items() if j != column), arb(0))
        return rest / weight, share, others


def combine(box: Box, weighted: Weighted, wanted: int = OBJECTIVE) -> Combination:
    """Combine, correcting multipliers that leave a trace of any unbounded column but one."""
    combination = Combination(box, weighted)
    cancelled: list[int] = []
    while traces := sorted({j for j, _ in combination.unbounded} - {wanted}):
        cancelled += traces
        combination = Combination(box, _corrected(weighted, cancelled), cancelled=cancelled)
    return combination


def _rational(a: Number) -> fmpq:
    if not isinstance(a, arb):
        return a if isinstance(a, fmpq) else exact(a)
    if not (a.is_finite() and a.is_exact()):
        raise Rejected("an unbounded column has an irrational coefficient")
    mantissa, exponent = a.man_exp()
    if abs(exponent) > 5000:
        raise Rejected("a coefficient is out of range")
    return mantissa * fmpq(2) ** int(exponent)


def _corrected(weighted: Weighted, columns: list[int]) -> Weighted:
    """Rational multipliers near the given ones, with which ``columns`` cancel exactly."""
    if len(columns) > MOST_CANCELLED:
        raise Rejected("too many unbounded columns are left in the sum")
    # Elimination changes the first rows that it can: equations, then those far from a sign change.
    rows = sorted(weighted, key=lambda row: (not row[2], -row[0]))
    place = {j: i for i, j in enumerate(columns)}
    matrix = fmpq_mat(len(columns), len(rows))
    for k, (_, entries, _) in enumerate(rows):
        for j, a in entries:
            if j in place:
                matrix[place[j], k] += _rational(a)
    multipliers = [exact(row[0]) for row in rows]
    reduced, rank = matrix.rref()
    for equation in reduced.tolist()[:rank]:
        pivot = next(k for k, a in enumerate(equation) if a)
        multipliers[pivot] -= sum(a * y for a, y in zip(equation, multipliers, strict=True) if a)
        if multipliers[pivot] < 0 and not rows[pivot][2]:
            raise Rejected("the unbounded columns cancel only with a multiplier of the wrong sign")
    return [(y, *row[1:]) for y, row in zip(multipliers, rows, strict=True)]


def enclose(box: Box, sides: dict[tuple[int, int], Combination]) -> None:
    """Bound several unbounded columns at once, though each bound leans slightly on the others.

    With M the greatest of them all and zero, each is at most B + εM. So M ≤ 2 max B if ε ≤ 1/2.
    """
    found = {key: combination.reach(*key) for key, combination in sides.items()}
    for (column, _), (_, share, others) in found.items():
        if not (share <= 0.5 and all(other in sides for other in others)):
            raise Rejected(f"the bound of column {column} leans on an unbounded column")
    greatest = 2 * max([0.0, *(above(reach) for reach, _, _ in found.values())])
    for (column, side), (reach, share, _) in found.items():
        end = above(reach + share * greatest)
        box.restrict(column, *((-INF, end) if side > 0 else (-end, INF)))
