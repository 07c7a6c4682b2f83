"""Where to split a node: by the violation of each nonconvex term, and by pseudo-costs."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from dcopt.proof.arithmetic import INF
from dcopt.proof.relations import Box
from dcopt.search.envelopes import CurveEnvelope, Envelope, MaximumEnvelope
from dcopt.search.needs import DOWN, UP

Split = tuple[Any, ...]
Violations = list[tuple[Envelope, float]]
_WHOLE = 1e-7


class Brancher:
    def __init__(self, envelopes: Sequence[Envelope], root: Box, integers: list[int]) -> None:
        self._envelopes = envelopes
        self._hard = [envelope for envelope in envelopes if envelope.hard]
        self._integers = integers
        self._gains: dict[Any, list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._all_gains = [0.0, 0.0]
        self.measure(root)

    def measure(self, root: Box) -> None:
        """Take the widths of ``root`` as the unit of each column."""
        widths = (high - low for low, high in zip(root.lower, root.upper, strict=True))
        self._units = [width if 0 < width < INF else 1.0 for width in widths]

    def learn(self, split: Split, share: float) -> None:
        """Note the share of its parent's gap that a child of ``split`` closed."""
        for record in (self._gains[split[:2]], self._all_gains):
            record[0] += share
            record[1] += 1

    def _promise(self, key: Any) -> float:
        """The mean gain of this split, relative to that of all splits."""
        mean = (self._all_gains[0] + 0.1) / (self._all_gains[1] + 1)
        gain, count = self._gains.get(key, (0.0, 0.0))
        return (gain + 2 * mean) / (count + 2) / mean

    def fractional(self, z: list[float]) -> list[int]:
        return [j for j in self._integers if abs(z[j] - round(z[j])) > _WHOLE]

    def violations(self, z: list[float], tolerance: list[float]) -> Violations:
        """The nonconvex sides that ``z`` violates, unless none of them is essential."""
        found, essential = [], False
        for envelope in self._hard:
            miss = envelope.miss(z)
            side = DOWN if miss > 0 else UP
            if envelope.hard & side and abs(miss) > tolerance[envelope.out]:
                found.append((envelope, abs(miss)))
                essential = essential or bool(envelope.essential & side)
        return found if essential else []

    def choose(
        self, box: Box, z: list[float], violations: Violations, prices: dict[Any, float]
    ) -> Split | None:
        """``prices`` say how much the bound would gain from a unit of each term's violation."""
        if fractional := self.fractional(z):
            j = max(
                fractional,
                key=lambda j: self._promise(("at", j)) * abs(z[j] - round(z[j])) ** 0.5,
            )
            return "at", j, float(math.floor(z[j]))
        priced = [miss * prices.get(envelope, 0.0) for envelope, miss in violations]
        plain = [
            miss / self._units[envelope.out] * (1.0 if envelope.essential else 0.1)
            for envelope, miss in violations
        ]
        per_price, per_plain = 1 / (sum(priced) or 1.0), 1.5 / (sum(plain) or 1.0)
        scores: dict[Any, float] = defaultdict(float)
        kinks = set()
        for (envelope, _), a, b in zip(violations, priced, plain, strict=True):
            score = a * per_price + b * per_plain
            if isinstance(envelope, MaximumEnvelope):
                if len(envelope.term.candidates(box)) > 1:
                    scores["greatest", envelope.number] += score
                continue
            if isinstance(envelope, CurveEnvelope) and (envelope.kinked or envelope.curve.odd):
                kinks.add(envelope.x)
            shares = [self._share(box, j) for j in envelope.args]
            for j, share in zip(envelope.args, shares, strict=True):
                if share:
                    scores["at", j] += score * share / max(shares)
        if not scores:
            return None
        kind, j = max(scores, key=lambda key: scores[key] * self._promise(key) ** 1.5)
        if kind == "greatest":
            return kind, j
        if j in kinks and box.lower[j] < 0 < box.upper[j]:
            return "at", j, 0.0
        return self._near(box, j, z[j])

    def last_resort(self, box: Box, z: list[float] | None, tolerance: list[float]) -> Split | None:
        """Halve the widest argument of a violated term; after a failure, of any term."""
        columns = [
            j
            for envelope in self._envelopes
            if z is None or abs(envelope.miss(z)) > tolerance[envelope.out]
            for j in envelope.args
        ]
        if z is None:
            columns += self._integers
        j = max(columns, key=lambda j: self._share(box, j) % 1e3, default=None)
        if j is None or not 0 < self._share(box, j) < 1e3:
            return None
        return self._near(box, j, (box.lower[j] + box.upper[j]) / 2)

    def _share(self, box: Box, j: int) -> float:
        """The width of a column in its unit, or zero where it is too narrow to split."""
        low, high = box.lower[j], box.upper[j]
        if high - low == INF:
            return 1e3 if min(abs(low), abs(high), 0.0 if low < 0 < high else INF) < 1e9 else 0.0
        if high - low <= 1e-10 * max(abs(low), abs(high), 1e-9 * min(self._units[j], 1.0)):
            return 0.0
        return (high - low) / self._units[j]

    def _near(self, box: Box, j: int, x: float) -> Split:
        low, high = box.lower[j], box.upper[j]
        if high - low == INF:
            end = low if low > -INF else high
            at = 0.0 if low < 0 < high else end + math.copysign(1 + 9 * abs(end), low + high)
        elif high - low > 1e6 * max(1.0, abs(x)) and low >= 0:
            at = math.sqrt(max(low, 1.0) * high)
        else:
            middle = (low + high) / 2
            at = middle + 0.5 * (min(max(x, low), high) - middle)
        return "at", j, float(math.floor(at)) if j in box.integers else at
