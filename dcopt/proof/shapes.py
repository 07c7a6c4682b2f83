"""Functions of several variables whose curvature is lost once they are taken apart.

A norm is lifted as the root of a sum of squares, which no longer shows that it is convex.
A ``Shape`` remembers it, and gives the planes that touch the function.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dcopt.proof.arithmetic import Number, Numbers, Rejected


@dataclass(frozen=True)
class Shape:
    """The column ``out`` is the function ``kind`` of ``args``, convex where ``bend`` is +1."""

    kind: str
    out: int
    args: tuple[int, ...]
    bend: int
    data: Any = None

    def plane(self, point: Sequence[float], m: Numbers) -> tuple[Number, list[Number]]:
        """The constant and the slopes of the tangent at ``point``, which holds everywhere."""
        if len(point) != len(self.args):
            raise Rejected("a tangent's point has the wrong length")
        if not all(point[k] > 0 for k in self.positive):
            raise Rejected("a tangent's point is outside the function's domain")
        x = [m.of(entry) for entry in point]
        zero = m.of(0)
        if self.kind == "norm":
            p = m.of(self.data)
            length = sum(abs(t) ** p for t in x if t != 0) ** (1 / p)
            return zero, [(abs(t) / length) ** (p - 1) * (t / abs(t)) if t != 0 else t for t in x]
        if self.kind == "geometric_mean":
            weights = [m.of(w) for w in self.data]
            logs = (w * m.call("log", t) for w, t in zip(weights, x, strict=True))
            mean = m.call("exp", sum(logs))
            return zero, [w * mean / t for w, t in zip(weights, x, strict=True)]
        if self.kind == "log_sum_exp":
            top = m.of(max(point))
            total = top + m.call("log", sum(m.call("exp", t - top) for t in x))
            shares = [m.call("exp", t - total) for t in x]
            return sum(s * (total - t) for s, t in zip(shares, x, strict=True)), shares
        ratio = x[0] / x[1]
        if self.kind == "square_over":
            return zero, [2 * ratio, -ratio * ratio]
        return zero, [1 + m.call("log", ratio), -ratio]  # relative entropy

    @property
    def positive(self) -> Sequence[int]:
        """The positions of the arguments that must be positive at a tangent's point."""
        if self.kind == "square_over":
            return (1,)
        return range(len(self.args)) if self.bend < 0 or self.kind == "relative_entropy" else ()

    def direction(self, k: int, low: float, high: float) -> int:
        """+1 or -1 where the function is monotone in argument ``k`` on that range, otherwise 0."""
        if self.kind in ("square_over", "relative_entropy") and k == 1:
            return -1
        if self.kind == "relative_entropy":
            return 0
        if self.kind in ("norm", "square_over"):
            return 1 if low >= 0 else -1 if high <= 0 else 0
        return 1
