"""Pictures of branch and bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm, to_rgba

from dcopt.model.arrays import Array
from dcopt.model.space import Space
from dcopt.plots.backdrop import backdrop, feasible_set
from dcopt.plots.replay import Regions, Replay
from dcopt.plots.style import (
    BLACK,
    BLUE,
    FAINT,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    axes,
    caption,
    counted,
    dashed,
    literal,
)
from dcopt.plots.view import Limits, Subject, Through, View, as_problem
from dcopt.result import Result
from dcopt.search.view import NodeView

_NODES: dict[str, dict[str, Any]] = {
    "branched": {"marker": "o", "color": GREY},
    "open": {"marker": "D", "color": ORANGE, "markeredgecolor": BLACK},
    "pruned": {"marker": "s", "color": BLUE},
    "infeasible": {"marker": "X", "color": PINK},
}
_BOXES: dict[str, dict[str, Any]] = {
    "cut off by tightening": {
        "facecolor": to_rgba(GREEN, 0.1),
        "edgecolor": "#8CD3BF",
        "hatch": ".",
    },
    "pruned": {"facecolor": to_rgba(SKY, 0.3), "edgecolor": "#5BA3CD", "hatch": "\\\\"},
    "infeasible": {"facecolor": to_rgba(PINK, 0.25), "edgecolor": PINK, "hatch": "xx"},
    "open": {"facecolor": to_rgba(ORANGE, 0.35), "edgecolor": BLACK},
}
_SHORTFALL = LinearSegmentedColormap.from_list("dcopt", ["#E3F1FA", SKY, BLUE, "#00263B"])
_EARLY = 7
_MOST_LABELLED = 21


def regions_of(problem: Subject, result: Result, through: Through, limits: Limits) -> Regions:
    replay, problem = Replay(result), as_problem(problem)
    for variable in problem.variables():
        replay.tree.box(replay.nodes[0], variable)  # raises without a trace of this problem
    space = Space(problem.variables())
    follow = [space.pack(result.point)] if result.point else []
    free = _most_split(replay, space) if space.size > 2 else (0, 1)
    return Regions(replay, View(problem, through, limits, follow, free=free))


def _most_split(replay: Replay, space: Space) -> list[int]:
    """The two entries that the first nodes were split on most often."""
    counts = np.zeros(space.size)
    for node in replay.nodes[:200]:
        parts = [replay.box(replay.nodes[child], space) for child in node.children]
        if len(uppers := [part[1] for part in parts if part is not None]) > 1:
            counts += uppers[0] != uppers[1]
    return sorted(np.argsort(-counts, kind="stable")[:2].tolist())


def _draw_best(ax: Axes, regions: Regions, moment: int) -> None:
    """The best value so far as a level, and the final point once it has been found."""
    view, result = regions.view, regions.replay.result
    value = regions.replay.progress(moment).value
    if view.dimension == 1 and math.isfinite(value):
        ax.axhline(value, color=BLACK, linewidth=0.9, linestyle=":", label="best value so far")
    if result.point and abs(value - result.value) <= 1e-6 * max(1.0, abs(result.value)):
        point = view.space.pack(result.point)
        label = "best point" if view.holds([point]) else "best point (projected)"
        star: dict[str, Any] = {
            "color": RED,
            "markeredgecolor": BLACK,
            "markersize": 13,
            "zorder": 8,
        }
        ax.plot(*[*view.coordinates(point), result.value][:2], "*", label=label, **star)


def draw_floor(ax: Axes, regions: Regions, node: NodeView, owner: NodeView, **look: Any) -> None:
    """Over a line, the graph of ``owner``'s relaxation on the interval of ``node``."""
    if len(ends := regions.corners(node)):
        count = 12 + int(100 * np.ptp(ends) / np.ptp(regions.view.limits))
        grid = np.linspace(ends[0], ends[1], count)
        values = [regions.relaxation(owner, point) for point in regions.view.point(grid)]
        if np.isfinite(values).any():
            ax.plot(grid[:, 0], values, linewidth=1.7, zorder=4, **look)


def floor_heights(regions: Regions) -> list[float]:
    """The depth of the first relaxation, which a picture over a line must have room for."""
    view = regions.view
    if view.dimension == 2:
        return []
    floor = view.sense * regions.floor(1, view.grid(41))
    return [view.sense * np.nanmin(floor)] if np.isfinite(floor).any() else []


def relaxations(
    problem: Subject,
    result: Result,
    nodes: int | None = None,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the convex relaxations closing in on the objective, after this number of nodes.

    Over a line, each node's relaxation is a curve. In a plane, colour shows how far the latest
    relaxation is from the objective, by default after 7 nodes, while the boxes are large. Nothing
    is drawn where the search has ruled every point out.
    """
    regions, ax = regions_of(problem, result, through, limits), axes(ax)
    replay, moment = regions.replay, regions.replay.moment(nodes)
    if regions.view.dimension == 2:
        return _draw_shortfall(ax, regions, replay.moment(nodes or _EARLY))
    backdrop(ax, regions.view, floor_heights(regions))
    for node in sorted(replay.existing(moment), key=lambda node: node.depth):
        if replay.is_bounded(node, moment):
            depth = min(node.depth, 3)
            label = ("root", "depth 1", "depth 2", "deeper")[depth]
            draw_floor(ax, regions, node, node, label=label, **dashed(3 - depth))
    _draw_best(ax, regions, moment)
    return caption(ax, "The relaxations close in")


def _draw_shortfall(ax: Axes, regions: Regions, moment: int) -> Axes:
    view = regions.view
    grid = view.grid()[::2, ::2]
    objective = view.objective[::2, ::2]
    shortfall = np.abs(objective - regions.floor(moment, grid))
    # The scale is the first relaxation's, so that pictures of different moments compare.
    first = np.abs(objective[::4, ::4] - regions.floor(1, grid[::4, ::4]))
    most = np.nanmax([*first.flat, *shortfall.flat, 1e-9])
    x, y = np.moveaxis(grid, -1, 0)
    mesh = ax.pcolormesh(x, y, shortfall, cmap=_SHORTFALL, norm=PowerNorm(0.5, 0, most), zorder=0)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_label("distance from f to its relaxation")
    outlines = [regions.corners(leaf) for leaf, _ in regions.frontier(moment)]
    look: dict[str, Any] = {"facecolor": "none", "edgecolor": BLACK, "linewidth": 0.6}
    ax.add_collection(PolyCollection([c for c in outlines if len(c)], zorder=3, **look))
    ax.fill([], [], label="box; blank where ruled out", **look)
    feasible_set(ax, view)
    _draw_best(ax, regions, moment)
    return caption(ax, f"The relaxation after {counted(moment, 'node')}")


def draw_boxes(ax: Axes, regions: Regions, moment: int, heights: Sequence[float] = ()) -> None:
    replay, view = regions.replay, regions.view
    backdrop(ax, view, heights, shaded=False)
    shapes: dict[str, list[Array]] = {state: [] for state in _BOXES}
    for node in replay.existing(moment):
        state, corners = replay.state(node, moment), regions.corners(node)
        if len(corners) and state != "branched":
            shapes[state].append(corners)
        elif len(corners):
            shapes["cut off by tightening"] += _outside(corners, regions.corners(node, True))
    low, high = ax.get_ylim()
    for state, found in shapes.items():
        if view.dimension == 1:
            found = [np.column_stack([c[[0, 1, 1, 0], 0], [low, low, high, high]]) for c in found]
        look = {**_BOXES[state], "linewidth": 0 if state.startswith("cut") else 0.7}
        if found:
            ax.add_collection(PolyCollection(found, zorder=2, **look), autolim=False)
            ax.fill([], [], label=state.replace("infeasible", "proven empty"), **look)
    _draw_best(ax, regions, moment)


def _outside(outer: Array, inner: Array) -> list[Array]:
    """Shapes that cover what is in ``outer`` and not in ``inner``."""
    if not len(inner):
        return [outer]
    if outer.shape == inner.shape and np.allclose(outer, inner):
        return []
    if outer.shape[1] == 1:
        return [np.array([outer[0], inner[0]]), np.array([inner[1], outer[1]])]
    # One outline, which goes round the outer polygon and back round the inner one.
    return [np.vstack([outer, outer[:1], inner[:1], inner[::-1]])]


def boxes(
    problem: Subject,
    result: Result,
    nodes: int | None = None,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the boxes that are open and those that were discarded, after this number of nodes.

    Boxes overlap where the search split on a subexpression rather than on a variable.
    """
    regions, ax = regions_of(problem, result, through, limits), axes(ax)
    moment = regions.replay.moment(nodes)
    draw_boxes(ax, regions, moment)
    return caption(ax, f"The boxes after {counted(moment, 'node')}")


def _label(ax: Axes, text: str, place: tuple[float, float], side: int, colour: str) -> None:
    """Small text above a node, or below it."""
    box = {"boxstyle": "square,pad=0.05", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
    where: dict[str, Any] = {"ha": "center", "va": "bottom" if side > 0 else "top", "bbox": box}
    ax.annotate(text, place, (0, 6 * side), textcoords="offset points", size=7.5, c=colour, **where)


def draw_tree(ax: Axes, replay: Replay, moment: int) -> None:
    nodes, columns = replay.existing(moment), replay.columns
    place = {node.index: (columns[node.index], node.depth) for node in nodes}
    edges = [(place[n.parent], place[n.index]) for n in nodes if n.parent is not None]
    ax.add_collection(LineCollection(edges, colors=FAINT, linewidths=1, zorder=1))
    size = float(np.clip(45 / math.sqrt(len(replay.nodes)), 1.5, 9))
    for state, look in _NODES.items():
        if found := [place[n.index] for n in nodes if replay.state(n, moment) == state]:
            ax.plot(*np.transpose(found), linestyle="", markersize=size, label=state, **look)
    for node in nodes if len(replay.nodes) <= _MOST_LABELLED else ():
        if replay.is_bounded(node, moment) and math.isfinite(node.bound):
            _label(ax, f"{node.bound:.4g}", place[node.index], 1 if node.split else -1, BLACK)
        if replay.is_bounded(node, moment) and node.split:
            _label(ax, literal(node.split), place[node.index], -1, GREY)
    width, depth = max(columns.values()), max(node.depth for node in replay.nodes)
    margin = 0.5 + 0.03 * width
    ax.set(xlim=(-margin, width + margin), ylim=(depth + 0.7, -0.7), xticks=[], ylabel="depth")
    ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    ax.spines["bottom"].set_visible(False)


def tree(result: Result, nodes: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the search tree after this number of nodes. A small one shows its bounds and splits."""
    replay, ax = Replay(result), axes(ax)
    moment = replay.moment(nodes)
    draw_tree(ax, replay, moment)
    return caption(ax, f"The tree after {counted(moment, 'node')}")


def draw_bounds(ax: Axes, replay: Replay, moment: int) -> None:
    history = np.array([(p.nodes, p.value, p.bound) for p in replay.result.history], dtype=float)
    history[~np.isfinite(history)] = np.nan
    # The whole course sets the limits, which then hold still in an animation.
    ax.update_datalim([*history[:, [0, 1]], *history[:, [0, 2]]])
    known = history[:, 1:][np.isfinite(history[:, 1:])]
    if len(known):
        # Bounds that meet at once would otherwise be drawn on the scale of their rounding errors.
        room = 1e-3 * max(1.0, abs(known[-1]))
        ax.update_datalim([(1, known[-1] - room), (1, known[-1] + room)])
    ax.ticklabel_format(axis="y", useOffset=False)
    past = history[history[:, 0] <= moment]
    x, value, bound = np.vstack([past, [[moment, *row[1:]] for row in past[-1:]] or past]).T
    line: dict[str, Any] = {"drawstyle": "steps-post", "linewidth": 2, "markevery": [-1]}
    ax.plot(x, value, "o-", color=RED, label="best value found", **line)
    ax.plot(x, bound, "s--", color=BLUE, label="proven bound", markersize=4, **line)
    ax.fill_between(x, value, bound, step="post", color=FAINT, alpha=0.3, linewidth=0, label="gap")
    ax.set(xlim=(0, 1.04 * replay.result.nodes + 0.5), xlabel="nodes bounded", ylabel="objective")
    ax.locator_params(axis="x", integer=True)


def bounds(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the best value and the proven bound, as they meet."""
    replay, ax = Replay(result), axes(ax)
    draw_bounds(ax, replay, result.nodes)
    title = f"{result.status.replace('_', ' ').capitalize()} after {counted(result.nodes, 'node')}"
    return caption(ax, title + (f", gap {result.gap:.1g}" if math.isfinite(result.gap) else ""))
