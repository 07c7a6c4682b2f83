"""A lifted problem's polyhedral relaxation: its rows, its envelopes, and the cuts they give."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from dcopt.proof.lifted import Lifted
from dcopt.proof.relations import OBJECTIVE, Box, Maximum, Term
from dcopt.search.envelopes import Envelope, ShapeEnvelope, envelope_of
from dcopt.search.linear import Cut, Relaxation, Weighed, cut_of
from dcopt.search.needs import BOTH, DOWN, UP, Needs
from dcopt.search.quadratic import Reformulation, ScaledRow, Squares, joint_envelopes

_LASTING_CUTS = 100  # with more envelope cuts than this, idle ones are dropped like tangents


class Relaxer:
    """Holds only what the problem presses on. ``lp`` is the model of the current node."""

    def __init__(
        self, lifted: Lifted, box: Box, needs: Needs, reformulation: Reformulation | None = None
    ) -> None:
        extra = reformulation.rows(box) if reformulation else []
        scaled = (
            [ScaledRow(lifted, *pair) for pair in reformulation.scalable] if reformulation else []
        )
        needed = needs.columns + [0] * (len(box.lower) - len(needs.columns))
        useful = [0] * len(needed)
        for columns in [cut.columns for cut in extra] + [row.products for row in scaled]:
            for column in columns:
                useful[column] = BOTH
        self.envelopes: list[Envelope] = [ShapeEnvelope(k, lifted.shapes[k]) for k in needs.shapes]
        sides = [a | b for a, b in zip(needed, useful, strict=True)]
        products = set(lifted.monomials.values())
        rows: list[Cut] = []
        slacks: set[int] = set()
        for number, relation in enumerate(lifted.relations):
            if isinstance(relation, Term):
                out = relation.out
                if envelope := envelope_of(number, relation, needed[out], useful[out], box):
                    self.envelopes.append(envelope)
                    slacks.update(relation.slacks if isinstance(relation, Maximum) else ())
            elif (
                (j := relation.out) is None
                or sides[j]
                or j in slacks
                # Its range, from a norm's constraint say, then limits the products together.
                or all(k in products and sides[k] for k in relation.columns if k != j)
            ):
                cut = cut_of(relation.entries, relation.equation, ("row", number))
                if j == OBJECTIVE:
                    objective = len(rows)
                rows += [cut] if cut.columns else []
        self.joint: list[Envelope] = [*scaled]
        if reformulation:
            self.joint += joint_envelopes(lifted, box, sides)
        self.has_cliques = any(isinstance(envelope, Squares) for envelope in self.joint)
        self.lp = Relaxation(rows + extra, objective, box)
        hard = [envelope for envelope in self.envelopes if envelope.hard]
        self.essential = [envelope for envelope in hard if envelope.essential]
        self.branchable = sorted({j for envelope in hard for j in envelope.args})
        self.integers = [j for j in sorted(box.integers) if needed[j] or j not in lifted.definition]
        self.standing: list[Cut] = []  # rows that were found after the model was built
        self.most_cuts = min(2 * len(self.envelopes) + 10, 100)

    def starting_cuts(self, box: Box) -> list[Cut]:
        cuts = [cut for envelope in self.envelopes for cut in envelope.start(box)]
        if sum(cut.kind is not None for cut in cuts) <= _LASTING_CUTS:
            for cut in cuts:
                cut.lasting = cut.lasting or cut.kind is not None
        return cuts + self.standing

    def load(self, box: Box, cuts: list[Cut], drawn: Box | None, basis: Any) -> None:
        """Load cuts that were drawn for a larger box, redrawing those whose ranges changed."""
        if drawn is not None:
            ranges = zip(box.lower, drawn.lower, box.upper, drawn.upper, strict=True)
            changed = {j for j, (a, b, c, d) in enumerate(ranges) if a != b or c != d}
            cuts = cuts[:]
            for k, cut in enumerate(cuts):
                if not changed.isdisjoint(cut.watch) and (new := cut.owner.renew(cut.kind, box)):
                    new.lasting, cuts[k] = cut.lasting, new
        self.lp.load(box, cuts, basis)

    def separate(self, z: list[float], box: Box) -> list[Cut]:
        found: list[Cut] = []
        tolerances = self.lp.tolerances
        for envelope in self.envelopes:
            envelope.separate(z, box, tolerances, found)
        for envelope in self.joint:
            envelope.separate(z, box, tolerances, found)
        return found

    def tangents(self, z: list[float], box: Box) -> list[Cut]:
        """At an optimal point, these alone make the convex terms exact."""
        own = (envelope for envelope in self.envelopes if envelope.out < len(z))
        return [cut for envelope in own if (cut := envelope.tangent(z, box))]

    def needs_branching(self, z: list[float]) -> bool:
        """Whether ``z`` clearly violates a nonconvex side, which no tangent can repair."""
        tolerances = self.lp.tolerances
        for envelope in self.essential:
            miss = envelope.miss(z)
            side = DOWN if miss > 0 else UP
            if envelope.essential & side and abs(miss) > 100 * tolerances[envelope.out]:
                return True
        return False

    def prices(self, weighed: Weighed) -> dict[Any, float]:
        """For each envelope, what the bound would gain from a unit of its violation."""
        prices: dict[Any, float] = defaultdict(float)
        cuts, multipliers = self.lp.used(weighed)
        for cut, y in zip(cuts, multipliers.tolist(), strict=True):
            if cut.kind is None:
                continue
            if cut.origin[0] in ("triangle", "scale"):
                for j, a in zip(cut.columns, cut.coefficients, strict=True):
                    prices[j] += abs(y * a)
            else:
                prices[cut.owner] += abs(y * cut.coefficients[0])
        reduced = np.abs(weighed.low).tolist()
        for envelope in self.envelopes:
            prices[envelope] += reduced[envelope.out] + prices.get(envelope.out, 0.0)
        return prices
