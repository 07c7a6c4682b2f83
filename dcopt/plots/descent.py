"""Pictures of a split, and of what DCA does with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba

from dcopt.local.solver import Iterate, Run
from dcopt.model import decompose, difference
from dcopt.plots import steps
from dcopt.plots.backdrop import backdrop, contours, feasible_set
from dcopt.plots.style import (
    BLACK,
    BLUE,
    GREY,
    RED,
    axes,
    caption,
    dashed,
    literal,
    marked,
    rounded,
)
from dcopt.plots.view import Limits, Point, Subject, Through, View, as_problem, whole
from dcopt.result import Result
from dcopt.status import Status

_MOST_BASINS = 6


def parts(
    problem: Subject,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Any:
    """Draw the objective f beside the convex g and h that ``decompose`` splits it into.

    Over a line the three curves share one axes. In a plane each has its own: then ``ax`` and the
    result are sequences of three.
    """
    problem = as_problem(problem)
    view = View(problem, through, limits)
    pair = decompose(problem.objective.expr, problem.constraints)
    g, h = (view.values(part)[..., 0] for part in pair)
    panels = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    needed = 1 if view.dimension == 1 else 3
    if panels and len(panels) != needed:
        raise ValueError(f"this picture needs {needed} axes, and ax has {len(panels)}.")
    if view.dimension == 1:
        panel = axes(panels[0] if panels else None)
        both = np.concatenate([g, h])
        both = both[np.isfinite(both)]
        backdrop(panel, view, np.quantile(both, [0, 0.9]).tolist() if len(both) else ())
        x = view.grid()[:, 0]
        panel.plot(x, g, color=BLUE, linestyle="--", linewidth=1.8, label="g, convex")
        panel.plot(x, h, color=RED, linestyle="-.", linewidth=1.8, label="h, convex")
        return caption(panel, "f = g − h")
    if not panels:
        import matplotlib.pyplot as plt

        panels = list(plt.subplots(1, 3, figsize=(11, 4.2), layout="constrained")[1])
    shown = {"f = g − h": (view.objective, view.sense), "g, convex": (g, 1), "h, convex": (h, 1)}
    for panel, (title, (values, sense)) in zip(panels, shown.items(), strict=True):
        contours(panel, view, values, sense)
        feasible_set(panel, view)
        caption(panel, title)
    return panels


def majorisers(
    problem: Subject,
    start: Point | None = None,
    count: int = 3,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the first ``count`` steps of DCA, each with the convex function that it minimises.

    In a plane, a majoriser is shown by the set on which it improves on the current point.
    The convex set that stands in for nonconvex inequalities is shown too.
    """
    problem, count = as_problem(problem), whole(count, "count", 1)
    solver, run = steps.descend(problem, start, {"max_iterations": count, **options})
    view, ax = steps.view_of(problem, [run], through, limits), axes(ax)
    steps.draw_steps(ax, view, solver, run, 0, min(count, len(run.history) - 1))
    return caption(ax, "Each step solves a convex problem")


def path(
    problem: Subject,
    start: Point | None = None,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw DCA's path from ``start``, over the objective and the feasible set."""
    problem = as_problem(problem)
    _, run = steps.descend(problem, start, options)
    view, ax = steps.view_of(problem, [run], through, limits), axes(ax)
    steps.draw_runs(ax, view, {"boosted DCA" if options.get("boost") else "DCA": run})
    return caption(ax, "The path of the descent")


def boosting(
    problem: Subject,
    start: Point | None = None,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the paths of DCA and of boosted DCA from the same start."""
    problem = as_problem(problem)
    runs = {
        name: steps.descend(problem, start, {**options, "boost": boost})[1]
        for name, boost in (("DCA", False), ("boosted DCA", True))
    }
    view, ax = steps.view_of(problem, list(runs.values()), through, limits), axes(ax)
    steps.draw_runs(ax, view, runs)
    return caption(ax, "Boosting searches on along each step")


def splits(
    problem: Subject,
    start: Point | None = None,
    pairs: Mapping[str, tuple[cp.Expression, cp.Expression]] | None = None,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw DCA's path, and its first majoriser, under several splits of the same objective.

    ``pairs`` maps names to splits ``(g, h)``. By default dcopt's own is set against a loose one,
    which adds the same convex quadratic to g and to h.
    """
    problem = as_problem(problem)
    _, first = steps.descend(problem, start, options)
    view, ax = steps.view_of(problem, [first], through, limits), axes(ax)
    origin = view.space.unpack(first.history[0].point)
    # A term that is always zero keeps the variables, and their order, as they are in the problem.
    anchor = sum(0 * cp.sum(variable) for variable in problem.variables())
    solvers, runs = {}, {}
    for name, (g, h) in (pairs or _tight_and_loose(problem, view)).items():
        objective = type(problem.objective)(anchor + difference(g, h))
        _check_split(view, name, objective.expr)
        split = cp.Problem(objective, problem.constraints)
        solvers[name], runs[name] = steps.descend(split, origin, options)
    steps.draw_runs(ax, view, runs)
    for series, (name, run) in enumerate(runs.items()):
        look = {"color": dashed(series)["color"], "linestyle": ":" if series % 2 else "-."}
        label = f"{literal(name)}: first majoriser"
        steps.draw_majoriser(ax, view, solvers[name], run.history[0], look, label)
    return caption(ax, "The same function, split in different ways")


def _tight_and_loose(problem: cp.Problem, view: View) -> dict[str, tuple[Any, Any]]:
    g, h = decompose(problem.objective.expr, problem.constraints)
    # Several times the objective's own curvature, on the scale of the picture.
    least, typical = np.nanquantile(view.sense * view.objective, [0, 0.9])
    weight = 45 * (typical - least) / view.diameter**2 or 1.0
    extra = weight * sum(cp.sum_squares(variable) for variable in problem.variables())
    return {"tight": (g, h), "loose": (g + extra, h + extra)}


def _check_split(view: View, name: str, expr: cp.Expression) -> None:
    if {v.id for v in expr.variables()} <= {v.id for v in view.space.variables}:
        error = np.abs(view.values(expr)[..., 0] - view.objective)
        if not (error > 1e-6 * (1 + np.abs(view.objective)))[view.excess <= 0].any():
            return
    raise ValueError(f"in the split {name!r}, g − h is not the objective. Correct g or h.")


def basins(
    problem: Subject,
    resolution: int | None = None,
    *,
    through: Through = None,
    limits: Limits = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Run DCA from a grid of starts, and mark each start by where it ends.

    ``resolution`` is the number of starts along each axis: by default 120 on a line, 20 in a plane.
    """
    problem = as_problem(problem)
    view, ax = View(problem, through, limits), axes(ax)
    default = 120 if view.dimension == 1 else 20
    count = default if resolution is None else whole(resolution, "resolution", 2)
    cells = view.grid(2 * count + 1)[(slice(1, None, 2),) * view.dimension]
    starts = cells.reshape(-1, view.dimension)
    runs = [
        steps.descend(problem, view.point(start), {**options, "warn": not k})[1]
        for k, start in enumerate(starts)
    ]
    ends, basin = _group(view, runs)
    backdrop(ax, view, shaded=False)
    edges = [np.linspace(low, high, count + 1) for low, high in view.limits]
    shades = basin.reshape(count, -1).T
    if view.dimension == 1:
        edges.append(np.array(ax.get_ylim()))
        starts = np.column_stack([starts, np.full(count, edges[1] @ [0.975, 0.025])])
    tints = [to_rgba("white"), *(to_rgba(marked(k)["color"], 0.22) for k in range(len(ends)))]
    ax.pcolormesh(*edges, shades, cmap=ListedColormap(tints), vmin=-1.5, vmax=len(ends) - 0.5)
    for k, end in enumerate(ends):
        ax.plot(*starts[basin == k].T, linestyle="", markersize=2, **marked(k))
        place = [*view.coordinates(end.point), end.value][:2]
        label = f"ends at f = {rounded(end.value)} ({np.mean(basin == k):.0%})"
        ax.plot(*place, label=label, ms=10, mec=BLACK, linestyle="", zorder=6, **marked(k))
    if (basin < 0).any():
        label = f"ends elsewhere, or fails ({np.mean(basin < 0):.0%})"
        ax.plot(*starts[basin < 0].T, "x", color=GREY, markersize=3, label=label)
    return caption(ax, "Where DCA ends, by where it starts")


def _group(view: View, runs: Sequence[Run]) -> tuple[list[Run], Any]:
    """The commonest ends, best first, and for each run the number of its end, or -1."""
    reach = 0.02 * view.diameter
    settled = [k for k, run in enumerate(runs) if run.feasible and run.status != Status.DIVERGED]
    groups: dict[int, list[int]] = {}
    for k in sorted(settled, key=lambda k: view.sense * runs[k].value):
        near = (j for j in groups if np.linalg.norm(runs[j].point - runs[k].point) <= reach)
        groups.setdefault(next(near, k), []).append(k)
    # The best end is always shown, however few starts reach it.
    leaders = list(groups)
    common = leaders[:1] + sorted(leaders[1:], key=lambda j: -len(groups[j]))
    leaders = [j for j in leaders if j in common[:_MOST_BASINS]]
    basin = np.full(len(runs), -1)
    for number, leader in enumerate(leaders):
        basin[groups[leader]] = number
    return [runs[j] for j in leaders], basin


def convergence(runs: Mapping[str, Result | Run], *, ax: Axes | None = None) -> Axes:
    """Draw how fast descents settle, on a logarithmic scale.

    ``runs`` maps names to results of ``solve_local`` or of ``LocalSolver.descend``.
    """
    histories = {}
    if isinstance(runs, Mapping):
        histories = {name: getattr(run, "history", ()) for name, run in runs.items()}
    if not histories or not all(h and isinstance(h[0], Iterate) for h in histories.values()):
        raise ValueError('runs must name local solves, as in {"DCA": dcopt.solve_local(problem)}.')
    ax = axes(ax)
    steps.draw_convergence(ax, histories, _best(list(histories.values())))
    return caption(ax, "How fast the descent settles")


def _best(histories: Sequence[Sequence[Iterate]]) -> float:
    """The best final value. Feasible steps never get worse, which tells the problem's sense."""
    feasible = [[it.value for it in h if steps.is_feasible(it)] for h in histories]
    finals = [values[-1] for values in feasible if values] or [histories[0][-1].value]
    rising = any(values[-1] > values[0] for values in feasible if values)
    return max(finals) if rising else min(finals)
