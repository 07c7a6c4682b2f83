"""Which side of each function the problem presses on. Only a nonconvex side needs branching."""

from __future__ import annotations

from dataclasses import dataclass

from dcopt.proof.curves import Kink
from dcopt.proof.lifted import Lifted
from dcopt.proof.matrices import Numerical
from dcopt.proof.relations import (
    OBJECTIVE,
    Applied,
    Box,
    Maximum,
    Product,
    Quotient,
    Rank,
    Remainder,
    Row,
    Term,
)

# A column that is pressed DOWN must be kept at or above its function; one pressed UP, below it.
DOWN, UP, BOTH = 1, 2, 3
_FLIPPED = (0, UP, DOWN, BOTH)


def pressure(side: int) -> int:
    """The pressure that a cut on side · column ≥ … resists."""
    return DOWN if side > 0 else UP


def _through(need: int, direction: int) -> int:
    return need if direction > 0 else _FLIPPED[need] if direction < 0 else BOTH if need else 0


@dataclass
class Needs:
    """The pressure on each column's definition, and on the shapes that stand in for some."""

    columns: list[int]
    shapes: list[int]  # the positions of those whose tangents are needed


def find_needs(lifted: Lifted, box: Box) -> Needs:
    needs, shapes = [0] * len(lifted.lower), []
    needs[OBJECTIVE] = DOWN
    for form, equation, _ in lifted.constraints:
        for j, a in form.items():
            needs[j] |= BOTH if equation else UP if a > 0 else DOWN
    shaped = {shape.out: k for k, shape in enumerate(lifted.shapes)}
    for column, number in reversed(lifted.definition.items()):
        if column in shaped:
            shape = lifted.shapes[shaped[column]]
            if easy := needs[column] & pressure(shape.bend):
                needs[column] ^= easy
                shapes.append(shaped[column])
                for k, j in enumerate(shape.args):
                    needs[j] |= _through(easy, shape.direction(k, box.lower[j], box.upper[j]))
        if column in lifted.ceilings and needs[column] & UP:
            needs[column] ^= UP
            for j in lifted.ceilings[column]:
                needs[j] |= UP
        relation, need = lifted.relations[number], needs[column]
        if need and isinstance(relation, Row):
            for j, a in relation.entries:
                if j != column:
                    needs[j] |= need if a > 0 else _FLIPPED[need]
        elif need and isinstance(relation, Term) and not isinstance(relation, Rank | Remainder):
            for j, direction in zip(relation.args, _directions(relation, box), strict=True):
                needs[j] |= _through(need, direction)
    return Needs(needs, shapes)


def _directions(term: Term, box: Box) -> list[int]:
    signs = [1 if box.lower[j] >= 0 else -1 if box.upper[j] <= 0 else 0 for j in term.args]
    if isinstance(term, Applied):
        return [term.curve.direction(box.lower[term.x], box.upper[term.x])]
    if isinstance(term, Product):
        return signs[::-1]
    if isinstance(term, Quotient):
        return [signs[1], -signs[0]]
    return [int(isinstance(term, Maximum))] * len(signs)


def hard_sides(term: Term, box: Box) -> int:
    """The pressures on a term that tangents alone cannot resist."""
    if isinstance(term, Applied):
        low, high = box.lower[term.x], box.upper[term.x]
        curve = term.curve
        if isinstance(curve, Kink):
            return UP if low < 0 < high else 0
        if curve.blur or (curve.odd and low < 0 < high):
            return BOTH
        return pressure(-curve.pieces(low, high)[0][2])
    if isinstance(term, Numerical):
        return pressure(-term.bend)
    return UP if isinstance(term, Maximum) else BOTH
