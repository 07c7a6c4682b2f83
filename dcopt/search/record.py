"""Write the records of a search as a certificate's JSON data."""

from __future__ import annotations

import math
from typing import Any

from dcopt.proof.certificate import FORMAT, VERSION, caveat
from dcopt.proof.lifted import Lifted
from dcopt.search.tree import Node


def _plain(item: Any) -> Any:
    return [_plain(part) for part in item] if isinstance(item, tuple | list) else item


def document(
    lifted: Lifted, extras: dict[str, Any], root: Node[Any], claims: dict[str, Any]
) -> dict[str, Any]:
    """``claims`` holds the status, the gap, the point, its value and the bound."""
    numbers: dict[int, int] = {}
    table: list[Any] = []

    def number(origin: tuple[Any, ...]) -> int:
        if id(origin) not in numbers:
            numbers[id(origin)] = len(table)
            table.append(_plain(origin))
        return numbers[id(origin)]

    def weighted(origins: list[Any], multipliers: Any) -> list[Any]:
        return [list(map(number, origins)), multipliers.tolist()]

    def written(step: tuple[Any, ...]) -> list[Any]:
        name = step[0]
        if name in ("combine", "refute"):
            return [name, *weighted(*step[1:3]), *_plain(step[3:])]
        if name == "enclose":
            return [name, [[column, side, *weighted(*rest)] for column, side, *rest in step[1]]]
        return [name, step[1][:]] if name == "narrow" else _plain(step)

    nodes, waiting = [], [root]
    while waiting:
        node = waiting.pop()
        waiting += node.children[::-1]
        steps = [written(step) for step in node.proof or ()]
        nodes.append({"steps": steps, "split": list(node.split) if node.children else None})
    bound = claims["bound"]
    return {
        "format": FORMAT,
        "version": VERSION,
        "sense": "min" if lifted.sense > 0 else "max",
        **claims,
        "bound": bound if math.isfinite(bound) else str(bound),
        "note": caveat(sorted(lifted.trusted)).strip(),
        "shapes": [list(variable.shape) for variable, _ in lifted.variables],
        "factors": [pair and [part.tolist() for part in pair] for pair in lifted.factors],
        **{name: _plain(extra) for name, extra in extras.items()},
        "cuts": table,
        "nodes": nodes,
    }
