"""Check a certificate against the problem itself. Nothing here searches or optimises."""

from __future__ import annotations

import html
import json
import math
import os
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from flint import ctx

from dcopt.proof import cuts, growth
from dcopt.proof.arithmetic import INF, PRECISION, Rejected
from dcopt.proof.certificate import FORMAT, VERSION, Certificate, caveat
from dcopt.proof.combination import Combination, Weighted, combine, enclose
from dcopt.proof.cuts import finite, index, sign
from dcopt.proof.lifted import Array, Factors, Lifted
from dcopt.proof.point import FEASIBILITY, evaluate
from dcopt.proof.reading import lift
from dcopt.proof.relations import OBJECTIVE, Box, Empty, Maximum, Row
from dcopt.proof.symmetry import assume_order
from dcopt.status import relative_gap

# What content of the wrong type or length raises, wherever in a certificate it stands.
_MALFORMED = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError)


@dataclass(frozen=True)
class Verification:
    """The outcome of a check.

    Attributes:
        valid: whether everything that the certificate claims was proven.
        bound: what was proven of the optimum, on the side of the problem's sense. Infinite
            on the uninformative side where the certificate is not valid.
        reason: what was proven, or the first step that fails.
        value: the objective at the certificate's point, if it has one and is valid.
        trusted: the atoms whose rules rest on floating-point linear algebra, if any.
    """

    valid: bool
    bound: float
    reason: str
    value: float = math.nan
    trusted: tuple[str, ...] = ()

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    def __bool__(self) -> bool:
        return self.valid

    def _repr_html_(self) -> str:
        return f"<p><b>{'Valid' if self.valid else 'Rejected'}.</b> {html.escape(self.reason)}</p>"


def verify(problem: cp.Problem, certificate: Certificate | str | os.PathLike[str]) -> Verification:
    """Check a certificate, or the file that holds one, against ``problem``.

    A proof that does not hold gives ``valid=False`` and the reason. A file that cannot be read
    as a certificate, or a problem that cannot be read, raises ValueError.
    """
    if isinstance(certificate, str | os.PathLike):
        certificate = Certificate.load(certificate)
    if not isinstance(certificate, Certificate):
        raise ValueError(
            f"expected a certificate or its file's path, not {type(certificate).__name__}. "
            "Pass result.certificate, from solve_global."
        )
    document = certificate.document
    with ctx.workprec(PRECISION), np.errstate(all="ignore"):
        checker = _Checker(document)
        try:
            lifted = None
            try:
                lifted = lift(problem, checker.next_factors)
                return checker.check(problem, lifted)
            except _MALFORMED as error:
                if lifted is None:
                    lift(problem, lambda matrix: None)  # raises again if the problem is at fault
                raise Rejected(f"it is malformed ({type(error).__name__}: {error})") from error
        except Rejected as error:
            unknown = INF if isinstance(problem.objective, cp.Maximize) else -INF
            return Verification(False, unknown, f"{checker.place}: {error}.")


class _Checker:
    def __init__(self, document: dict[str, Any]) -> None:
        self.document = document
        self.place = "The problem"
        self._factors_used = 0
        self._derived: dict[int, tuple[list[Any], bool]] = {}

    def next_factors(self, matrix: Array) -> Factors | None:
        self._factors_used += 1
        try:
            factors = self.document["factors"][self._factors_used - 1]
            if factors is None:
                return None
            weights, vectors = (np.array(part, dtype=float) for part in factors)
            return weights, vectors.reshape(len(weights), len(matrix))
        except _MALFORMED as error:
            raise Rejected("its quadratic forms are not those of the certificate") from error

    def check(self, problem: cp.Problem, lifted: Lifted) -> Verification:
        document, sense = self.document, lifted.sense
        self.lifted = lifted
        if (document["format"], document["version"]) != (FORMAT, VERSION):
            raise Rejected(f"the certificate is not a {FORMAT} of version {VERSION}")
        shapes = [list(variable.shape) for variable, _ in lifted.variables]
        if document["shapes"] != shapes or document["sense"] != ("min" if sense > 0 else "max"):
            raise Rejected("its variables or its sense are not those of the certificate")
        for x, y in document["products"]:
            lifted.monomial(*(index(j, len(lifted.lower), "column") for j in (x, y)))
        for pairs in document["swaps"]:
            size = len(lifted.lower)
            columns = [[index(j, size, "column") for j in pair] for pair in pairs]
            assume_order(problem, lifted, columns)
        value = self._value()
        bound = self._tree()
        self.place = "The claim"
        claimed = document["bound"]
        claimed = float(claimed) if claimed in ("inf", "-inf") else finite(claimed)
        bound = min(bound, value)
        if not sense * claimed <= bound + 1e-12 * max(1.0, min(abs(bound), 1e300)):
            raise Rejected(f"the bound {claimed!r} is not proven, only {sense * bound!r}")
        status, gap = document["status"], relative_gap(value, bound)
        if status == "optimal" and not gap <= finite(document["gap"]):
            raise Rejected(f"the point is called optimal, but the proven gap is {gap:.3g}")
        if status == "infeasible" and bound < INF:
            raise Rejected("the problem is called infeasible, but that is not proven")
        if status not in ("optimal", "infeasible", "open"):
            raise Rejected(f"there is no status {status!r:.40}")
        try:
            json.dumps(document, allow_nan=False)
        except ValueError as error:
            raise Rejected("the certificate holds a number that is not finite") from error
        reason = f"No feasible point is {'below' if sense > 0 else 'above'} {sense * bound:.10g}."
        if bound == INF:
            reason = "No point is feasible."
        elif value < INF:
            reason += f" The point is feasible, with value {sense * value:.10g}: gap {gap:.2g}."
        trusted = tuple(sorted(lifted.trusted))
        return Verification(True, sense * bound, reason + caveat(trusted), sense * value, trusted)

    def _value(self) -> float:
        """The most that the minimised objective can be at the point; infinite without one."""
        self.place = "The point"
        if self.document["point"] is None:
            if self.document["value"] is not None:
                raise Rejected("a value is claimed without one")
            return INF
        found = evaluate(self.lifted, self.document["point"])
        if not found.violation <= FEASIBILITY:
            raise Rejected(f"it violates {found.violated} by {found.violation:.3g}")
        if not found.agrees_with(self.lifted.sense * finite(self.document["value"])):
            value = self.lifted.sense * found.most
            raise Rejected(f"its value is {value!r}, not {self.document['value']!r}")
        return found.most

    def _tree(self) -> float:
        """Walk the nodes, which are listed depth first, and return the least bound of a leaf."""
        try:
            root: Box | None = self.lifted.root()
        except Empty:
            root = None
        # The box (None once it is empty), the least cutoff assumed, and the parent's bound.
        waiting = [(root, INF, -INF)]
        least = INF
        for number, node in enumerate(self.document["nodes"]):
            self.place = f"Node {number}"
            if not waiting:
                raise Rejected("it is no part of the tree")
            box, cutoff, bound = waiting.pop()
            for position, (name, *details) in enumerate(node["steps"]):
                self.place = f"Node {number}, step {position} ({name!s:.20})"
                if name == "cutoff":
                    cutoff = min(cutoff, finite(*details))
                try:
                    if box is not None:
                        self._step(box, name, details)
                except Empty:
                    box = None
            # A point that the cutoff has removed is worth more than the cutoff.
            bound = max(bound, min(cutoff, INF if box is None else box.lower[OBJECTIVE]))
            self.place = f"Node {number}, split"
            if node["split"] is None:
                least = min(least, bound)
            elif box is None:
                raise Rejected("an empty node is split")
            else:
                parts = split(self.lifted, box, node["split"])
                waiting += [(part, cutoff, bound) for part in reversed(parts)]
        self.place = "The tree"
        if waiting:
            raise Rejected(f"the leaves do not cover the root: {len(waiting)} are missing")
        return least

    def _step(self, box: Box, name: str, details: list[Any]) -> None:
        relations, size = self.lifted.relations, len(box.lower)
        if name == "cutoff":
            box.restrict(OBJECTIVE, -INF, finite(*details))
        elif name == "narrow":
            (numbers,) = details
            for number in numbers:
                relations[index(number, len(relations), "relation")].narrow(box)
        elif name == "refute":
            numbers, multipliers = details
            if not combine(box, self._weighted(box, numbers, multipliers)).is_impossible():
                raise Rejected("the multipliers do not show that the node is empty")
            raise Empty
        elif name == "combine":
            numbers, multipliers, claims = details
            combination = combine(box, self._weighted(box, numbers, multipliers), claims[0][0])
            for column, side, end in claims:
                reach, _, others = combination.reach(index(column, size, "column"), sign(side))
                if others or not reach <= side * finite(end):
                    what = "the objective" if column == OBJECTIVE else f"column {column}"
                    raise Rejected(f"the bound {end!r} of {what} does not follow")
                box.restrict(column, *((-INF, finite(end)) if side > 0 else (finite(end), INF)))
        elif name == "enclose":
            (sides,) = details
            found = {
                (index(column, size, "column"), sign(side)): Combination(
                    box, self._weighted(box, *cited), self.lifted
                )
                for column, side, *cited in sides
            }
            enclose(box, found)
        elif name == "grow":
            number, side, use_squares, claims = details
            row = cuts.relation(self.lifted, number, Row)
            proven = growth.radii(self.lifted, box, row, sign(side), bool(use_squares))
            for column, radius in claims:
                if not proven.get(index(column, size, "column"), INF) <= finite(radius):
                    raise Rejected(f"the radius {radius!r} of column {column} does not follow")
                box.restrict(column, -finite(radius), finite(radius))
        else:
            raise Rejected("there is no such step")

    def _weighted(self, box: Box, numbers: Any, multipliers: Any) -> Weighted:
        table, weighted = self.document["cuts"], []
        for number, multiplier in zip(numbers, multipliers, strict=True):
            derived = self._derived.get(index(number, len(table), "cut"))
            if derived is None:
                try:
                    derived = cuts.derive(self.lifted, box, table[number])
                except Rejected as error:
                    raise Rejected(f"cut {number} is invalid: {error}") from error
                if table[number][0] in cuts.EVERYWHERE:
                    self._derived[number] = derived
            if finite(multiplier) < 0 and not derived[1]:
                raise Rejected(f"the multiplier of cut {number} has the wrong sign")
            weighted.append((finite(multiplier), derived[0], derived[1]))
        return weighted


def split(lifted: Lifted, box: Box, how: Any) -> list[Box | None]:
    """The parts of ``box``, which cover every lifted point in it. An empty part is None."""
    if how[0] == "at":
        column, at = index(how[1], len(box.lower), "column"), finite(how[2])
        above = math.floor(at) + 1.0 if column in box.integers and abs(at) < 2.0**52 else at
        ranges = [(column, -INF, at), (column, above, INF)]
    elif how[0] == "greatest":
        term = cuts.relation(lifted, how[1], Maximum)
        ranges = [(term.slacks[k], 0.0, 0.0) for k in term.candidates(box)]
    else:
        raise Rejected("there is no such way to split")
    parts: list[Box | None] = []
    for limits in ranges:
        part = box.copy()
        try:
            part.restrict(*limits)
        except Empty:
            parts.append(None)
        else:
            parts.append(part)
    return parts or [None]
