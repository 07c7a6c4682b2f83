"""Walk one stage's proof, and return the bound that it shows."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tcbp.periods import Array, Scenarios
from tcbp.proof.minorants import convexified, moment_form, parabola_form, with_multipliers
from tcbp.proof.objective import MAX_DEPTH, Coordinates, Frame, Objective
from tcbp.proof.parabolas import Bridges
from tcbp.proof.products import MOST_FORMS, Lifted
from tcbp.proof.regions import Region, Rows
from tcbp.proof.rounding import Bowl, Rejected, bowl

Node = dict[str, Any]


def proven_bound(
    objective: Objective,
    proof: dict[str, Any],
    coordinates: Callable[[Scenarios, Array], Coordinates] = Coordinates,
) -> float:
    """No point of the cone has a lower F than this. Raise Rejected where a step fails."""
    size = objective.scenarios.excess.shape[1]
    basis = numbers(proof.get("basis"), "the basis", size, size)
    frame = Frame(objective, coordinates(objective.scenarios, basis))
    nodes = proof.get("nodes")
    if not isinstance(nodes, list):
        raise Rejected("it has no list of nodes")
    # Each entry is a part of the space that still needs a node: its region, bound and depth.
    uncovered: list[tuple[Region | None, float, int]] = [(Region.everywhere(frame), -math.inf, 0)]
    least = math.inf
    for number, node in enumerate(nodes):
        if not uncovered:
            raise Rejected(f"node {number} lies outside the tree")
        region, bound, depth = uncovered.pop()
        try:
            if not isinstance(node, dict) or depth > MAX_DEPTH:
                raise Rejected(f"it is not an object, or is deeper than the limit of {MAX_DEPTH}")
            bound, level, parts = _follow(frame, node, region, bound)
        except Rejected as failure:
            raise Rejected(f"node {number} fails: {failure}") from None
        least = min(least, max(bound, level) if parts else bound)
        uncovered += [(part, bound, depth + 1) for part in reversed(parts)]
    if uncovered:
        raise Rejected("a leaf is missing, so the tree does not cover the space")
    return least


def _follow(
    frame: Frame, node: Node, region: Region | None, bound: float
) -> tuple[float, float, list[Region | None]]:
    """Return the node's bound, the bound on what it cuts away, and the parts that it hands on."""
    count = 2 if "split" in node else 1 if "level" in node else 0
    if region is None:
        return math.inf, math.inf, [None] * count
    level = math.inf
    if node.get("rule") == "products":
        if "level" in node:
            raise Rejected("a product bound cannot shrink its region")
        bound = max(bound, _product_bound(region, node))
    elif "rule" in node or "level" in node:
        rows = Rows(frame, region.index)
        proof = _quadratic_bound(region, rows, node)
        bound = max(bound, proof.floor)
        if "level" in node:
            level = float(numbers(node["level"], "the level"))
            region = region.inside(proof, level, rows)
    if count < 2 or region is None:
        return bound, level, [region] * count
    split = _split(region, node["split"])
    return bound, level, [region.child(split, upper_half) for upper_half in (False, True)]


def _quadratic_bound(region: Region, rows: Rows, node: Node) -> Bowl:
    frame, rule = region.frame, node.get("rule")
    if rule == "moments":
        form = moment_form(frame, *numbers(node.get("coefficients"), "the coefficients", 2))
    elif rule == "parabolas" and region.bounded:
        anchor = numbers(node.get("anchor"), "the anchor", frame.size)
        bridges = Bridges(region, rows, float(numbers(node.get("bend"), "the bend")))
        mix = numbers(node.get("mix", []), "the mix", -1, 2).tolist()
        form = parabola_form(region, rows, bridges.at(rows.outcomes(anchor), mix))
        weights = sparse(node.get("convexify", []), "the convexifying weights", frame.size + 1)
        form = convexified(region, form, weights)
    else:
        raise Rejected("its rule is unknown, or needs a bounded region")
    constraints = region.constraints()
    multipliers = sparse(node.get("multipliers", []), "the multipliers", len(constraints))
    return bowl(with_multipliers(frame, form, constraints, multipliers))


def _product_bound(region: Region, node: Node) -> float:
    if not region.bounded or not region.index.size:
        raise Rejected("its rule needs a bounded region with undecided scenarios")
    complementary = numbers(node.get("complementary"), "the multipliers", len(region.index))
    steps = numbers(node.get("steps"), "the places of the products", -1)
    counts = numbers(node.get("counts"), "the multipliers", len(steps))
    places = np.cumsum(np.clip(steps, -1, MOST_FORMS**2).astype(np.int64))
    weights = numbers(node.get("unit"), "the unit") * counts
    return bowl(Lifted(region).form(complementary, places, weights)).floor


def _split(region: Region, split: Any) -> dict[str, Any]:
    if not isinstance(split, dict) or not region.bounded:
        raise Rejected("its split is malformed, or its region is not bounded")
    name, count = "axis", region.frame.size + 1
    if "scenario" in split:
        name, count = "scenario", len(region.frame.probabilities)
    if type(split.get(name)) is not int or not 0 <= split[name] < count:
        raise Rejected(f"it splits on no {name} of the problem")
    if name == "scenario":
        return split
    return {"axis": split["axis"], "at": float(numbers(split.get("at"), "the place of the split"))}


def numbers(data: Any, name: str, *shape: int) -> Array:
    """Finite numbers of the given shape, where −1 stands for any number of rows."""
    try:
        array = np.array(data)
        if array.size == 0 and shape[:1] in ((-1,), (0,)):
            return np.zeros((0, *shape[1:]))
        fits = array.ndim == len(shape) and array.dtype.kind in "if"
    except (ValueError, OverflowError):
        fits = False
    if not fits or any(want not in (-1, got) for want, got in zip(shape, array.shape, strict=True)):
        raise Rejected(f"{name} must be numbers of the right shape")
    if not np.isfinite(array).all():
        raise Rejected(f"{name} must be finite, not NaN or infinity")
    return array.astype(float)


def sparse(data: Any, name: str, size: int) -> Array:
    """A vector from its [index, value] pairs."""
    index, values = numbers(data, name, -1, 2).T
    if not ((index >= 0) & (index < size) & (index == np.floor(index))).all():
        raise Rejected(f"{name} name a row that does not exist")
    vector = np.zeros(size)
    vector[index.astype(int)] = values
    return vector
