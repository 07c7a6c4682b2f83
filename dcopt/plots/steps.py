"""Drawing a descent: its points, and the convex problem that each step solves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Zero
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from dcopt.local.solver import Iterate, LocalSolver, Run
from dcopt.model.arrays import Array
from dcopt.plots.backdrop import backdrop
from dcopt.plots.style import BLACK, BLUE, GREEN, RED, counted, dashed, literal, marked, rounded
from dcopt.plots.view import TOLERANCE, Limits, Point, Through, View
from dcopt.status import Status

# Each sample of a majoriser is a small conic solve.
_ALONG, _COARSE, _FINE = 121, 17, 27


def descend(
    problem: cp.Problem, start: Point | None, options: Mapping[str, Any]
) -> tuple[LocalSolver, Run]:
    """Run DCA as a textbook has it, but for the given options."""
    point = start if start is None or isinstance(start, Mapping) else np.ravel(start).astype(float)
    options = {"boost": False, "escape": False, **options}
    solver = LocalSolver(problem, **options)
    first = solver.init(point)
    bent = any(isinstance(c, Equality | Zero) and not c.is_dcp() for c in problem.constraints)
    if is_feasible(first) and not bent and not {"penalty", "max_penalty"} & options.keys():
        # With a light penalty, a step may cut across the infeasible set that the picture shows.
        solver = LocalSolver(problem, **{**options, "penalty": 1e3, "warn": False})
    return solver, solver.descend(first.point)


def view_of(problem: cp.Problem, runs: Sequence[Run], through: Through, limits: Limits) -> View:
    """A view that takes in the runs, or the beginnings of those that go off to infinity."""
    shown = [run.history[:4] if run.status == Status.DIVERGED else run.history for run in runs]
    iterates = [it for history in shown for it in history if np.isfinite(it.point).all()]
    # A plane through feasible points keeps to the linear equations, so it shows feasible ones.
    spanning = [it.point for it in iterates if is_feasible(it)]
    points = [it.point for it in iterates]
    moved = (
        len(spanning) > 2 and np.ptp(spanning, axis=0).max() > 0.05 * np.ptp(points, axis=0).max()
    )
    return View(problem, through, limits, points, spanning if moved else points)


def is_feasible(iterate: Iterate) -> bool:
    return iterate.violation <= TOLERANCE


def outcome(run: Run) -> str:
    steps = counted(len(run.history) - 1, "step")
    if run.status in (Status.STATIONARY, Status.OPTIMAL):
        return f"{steps} to f = {rounded(run.value)}"
    return f"{run.status.replace('_', ' ')} after {steps}"


def _places(view: View, history: Sequence[Iterate]) -> Array:
    """Each iterate in the picture: in a plane, or at its height over a line."""
    places = view.coordinates([it.point for it in history])
    return np.column_stack([places, [it.value for it in history]])[:, :2]


def draw_iterates(
    ax: Axes,
    view: View,
    history: Sequence[Iterate],
    series: int,
    label: str,
    lane: float | None = None,
) -> None:
    """Points joined by arrows, at the height ``lane`` if given. Infeasible ones are hollow."""
    places, look = _places(view, history), marked(series)
    if lane is not None:
        places[:, 1] = lane
    if not view.holds([it.point for it in history]):
        label += " (projected)"
    size = 4.5 if len(history) < 30 else 2.5
    line = {**dashed(series), **look, "linewidth": 1.3, "markersize": size, "zorder": 5}
    ax.plot(*places.T, label=label, **{**line, **({} if lane is None else {"linestyle": ""})})
    outside = np.array([not is_feasible(it) for it in history])
    if outside.any():
        hollow = {**line, "linestyle": "", "markerfacecolor": "white", "markersize": 5.5}
        ax.plot(*places[outside].T, label="not yet feasible", **hollow)
    sizes = np.abs(np.diff(places, axis=0)) / [np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]
    for k in np.flatnonzero(sizes.max(axis=1) > (0.07 if lane is None else 0.03)):
        arrow = {"arrowstyle": "-|>", "color": look["color"], "shrinkA": 0, "shrinkB": 0}
        if lane is None:
            tail, head = (places[k] + share * (places[k + 1] - places[k]) for share in (0.56, 0.58))
        else:
            tail, head = places[k : k + 2]
            arrow |= {"connectionstyle": f"arc3,rad={-min(0.4, 0.05 / sizes[k, 0])}", "shrinkB": 2}
        ax.annotate("", head, tail, arrowprops=arrow, zorder=5)


def draw_runs(ax: Axes, view: View, runs: Mapping[str, Run]) -> None:
    """Whole descents over the objective, each with its start and its end."""
    backdrop(ax, view, [it.value for run in runs.values() for it in run.history[:4]])
    low, high = ax.get_ylim()
    # On a curve the runs would hide each other, so each hops along a lane of its own below it.
    lanes = low - 0.11 * (high - low) * np.arange(0.6, len(runs) + 0.5, 0.5)
    if view.dimension == 1:
        ax.set_ylim(bottom=lanes[-1])
    for series, (name, run) in enumerate(runs.items()):
        lane = lanes[2 * series] if view.dimension == 1 else None
        draw_iterates(ax, view, run.history, series, f"{literal(name)}: {outcome(run)}", lane)
        end = _places(view, run.history[-1:])[0]
        star = {"color": marked(series)["color"], "markeredgecolor": BLACK, "markersize": 14}
        ax.plot(*end, "*", zorder=6, **star)
        if not series:
            begin = _places(view, run.history[:1])[0]
            ax.plot(*begin, "o", color=BLACK, markersize=5, zorder=6)
            _name(ax, "start", begin)


def _name(ax: Axes, text: str, place: Array) -> None:
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    where = {"textcoords": "offset points", "ha": "right", "va": "top", "zorder": 4.5}
    ax.annotate(text, (place[0], place[1]), (-5, -4), bbox=box, **where)  # type: ignore[arg-type]


def draw_majoriser(
    ax: Axes, view: View, solver: LocalSolver, at: Iterate, look: Mapping[str, Any], label: str
) -> None:
    """Over a line, its graph. In a plane, the set on which it is at least as good as at ``at``."""
    if view.dimension == 1:
        grid = view.grid(_ALONG)
        values = view.sample(solver.majoriser(at), grid)
        ax.plot(grid[:, 0], values, linewidth=1.6, zorder=4, label=label, **look)
    else:
        _outline(ax, view, solver.majoriser(at), at.value, view.sense, look, label)


def _outline(
    ax: Axes,
    view: View,
    function: Callable[[Array], float],
    level: float,
    sense: int,
    look: Mapping[str, Any],
    label: str,
) -> None:
    """Shade the convex set where ``function`` is on the good side of ``level``."""
    fill = to_rgba(look["color"], 0.13)
    ax.fill([], [], facecolor=fill, edgecolor=look["color"], ls=look["linestyle"], label=label)
    grid = view.grid(_COARSE)
    excess = sense * (view.sample(function, grid) - level)
    if not np.isfinite(excess).any():
        return
    # Sample again, more finely, around where the set must be.
    near = grid[excess <= max(np.nanmin(excess), 0.0)]
    margin = 2 * (grid[1, 1] - grid[0, 0])
    low = np.maximum(near.min(axis=0) - margin, view.limits[:, 0])
    high = np.minimum(near.max(axis=0) + margin, view.limits[:, 1])
    grid = low + (view.grid(_FINE) - grid[0, 0]) * (high - low) / np.ptp(view.limits, axis=1)
    excess = sense * (view.sample(function, grid) - level)
    if (excess < 0).any():
        x, y = np.moveaxis(grid, -1, 0)
        ax.contourf(x, y, excess, [np.nanmin(excess), 0], colors=[fill], zorder=2)
        edge = {"colors": look["color"], "linestyles": [look["linestyle"]], "linewidths": 1.4}
        ax.contour(x, y, excess, [0], zorder=4, **edge)


def _draw_convexified(ax: Axes, view: View, problem: cp.Problem, at: Iterate, fade: float) -> None:
    """The convex set that stands in for the nonconvex inequalities, in the step from ``at``."""
    needs = view.program.requirements
    numbers = {side.requirement for side in view.program.sides}
    rows = [cp.max(needs[number].expr) for number in sorted(numbers) if not needs[number].equal]
    if view.dimension == 1 or not rows or any(v.is_complex() for v in problem.variables()):
        return
    worst = cp.Problem(cp.Minimize(cp.max(cp.hstack(rows))), problem.constraints)
    solver = LocalSolver(worst, warn=False)

    def repack(point: Array) -> Array:
        return solver.pack(view.space.unpack(point))

    majoriser = solver.majoriser(repack(at.point))
    look = {"color": to_rgba(GREEN, fade), "linestyle": "-."}
    _outline(ax, view, lambda p: majoriser(repack(p)), 0.0, 1, look, "convexified constraints")


def draw_steps(ax: Axes, view: View, solver: LocalSolver, run: Run, first: int, last: int) -> None:
    """The iterates up to number ``last``, with the majorisers at those from ``first`` on."""
    history = run.history[: last + 1]
    backdrop(ax, view, [it.value for it in run.history[:4]])
    kind = "convex majoriser" if view.sense > 0 else "concave minorant"
    if view.dimension == 2:
        kind = f"where the {kind.split()[1]} improves on $x_k$"
    for it in history[first:last]:
        fade = 0.45 + 0.55 * (it.iteration + 1 - first) / (last - first)
        look = {"color": to_rgba(RED, fade), "linestyle": "--"}
        # In a plane, a convex objective would only repeat its own contours.
        if view.dimension == 1 or not view.program.objective.is_convex() or solver.is_convex:
            draw_majoriser(ax, view, solver, it, look, kind)
        _draw_convexified(ax, view, solver.problem, it, fade)
        following = history[it.iteration + 1]
        if view.dimension == 1 and view.holds([following.point]):
            x, reached = _places(view, [following])[0]
            promised = solver.majoriser(it)(following.point)
            ax.plot([x, x], [promised, reached], color=RED, linestyle=":", zorder=4)
            ax.plot(x, promised, "v", color=RED, zorder=5, label="where the step ends")
    places = _places(view, history)
    if view.dimension == 1:
        ax.plot(*places.T, "o", color=BLUE, markersize=6, zorder=6, label="iterates")
    else:
        draw_iterates(ax, view, history, 0, "iterates")
    scale, named = [np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())], np.empty((0, 2))
    for k in range(first, last + 1):
        if (np.abs((named - places[k]) / scale).max(axis=1) > 0.05).all():
            _name(ax, f"$x_{{{k}}}$", places[k])
            named = np.vstack([named, places[k]])


def draw_convergence(ax: Axes, histories: Mapping[str, Sequence[Iterate]], best: float) -> None:
    """How far each iterate's value is from ``best``. Infeasible ones are hollow."""
    for series, (name, history) in enumerate(histories.items()):
        distance = np.abs([it.value - best for it in history])
        distance = np.maximum(distance, 1e-10 * max(1.0, abs(best)))
        look = {**dashed(series), **marked(series), "markersize": 4}
        ax.plot(distance, label=literal(name), **look)
        outside = np.flatnonzero([not is_feasible(it) for it in history])
        if len(outside):
            hollow = {**look, "linestyle": "", "markerfacecolor": "white", "markersize": 5}
            ax.plot(outside, distance[outside], label="not yet feasible", **hollow)
    ax.set(yscale="log", xlabel="step", ylabel="distance of f from the best final value")
    ax.locator_params(axis="x", integer=True)
