"""What lies under every picture of a problem: its objective and its feasible set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from dcopt.model.arrays import Array
from dcopt.plots.style import BLACK, FAINT, GREY
from dcopt.plots.view import TOLERANCE, View

# Pale, and ordered by lightness alone, so that every colour drawn on top stands out.
_SHADES = LinearSegmentedColormap.from_list("dcopt", ["#BFCAD4", "#FFFFFF"])
_OUTSIDE: dict[str, Any] = {
    "facecolor": "#FFFFFFB0",
    "edgecolor": FAINT,
    "hatch": "////",
    "linewidth": 0,
}


def backdrop(ax: Axes, view: View, heights: Sequence[float] = (), shaded: bool = True) -> None:
    """Draw the objective and the feasible set. A curve's frame also takes in ``heights``."""
    if view.dimension == 1:
        ax.plot(view.grid()[:, 0], view.objective, color=BLACK, linewidth=2, label="f", zorder=3)
        ax.set_ylim(*_heights(view, heights))
    else:
        contours(ax, view, view.objective, view.sense, shaded)
    feasible_set(ax, view)


def _heights(view: View, heights: Sequence[float]) -> tuple[float, float]:
    """A range that shows the valleys, and lets steep walls and poles run off the picture."""
    values = view.sense * view.objective
    inside = values[np.isfinite(values) & (view.excess <= TOLERANCE)]
    values = inside if len(inside) > 1 else values[np.isfinite(values)]
    wanted = [view.sense * height for height in heights if np.isfinite(height)]
    if len(values):
        least, typical = values.min(), np.quantile(values, 0.75)
        wanted += [least, min(values.max(), typical + 1.5 * (typical - least))]
    low, high = min(wanted, default=0.0), max(wanted, default=0.0)
    margin = 0.08 * (high - low) or 1.0
    low, high = sorted((view.sense * (low - margin), view.sense * (high + margin)))
    return low, high


def contours(ax: Axes, view: View, values: Array, sense: int = 1, shaded: bool = True) -> None:
    """Level curves at quantiles, which show the valleys of a steep function. Darker is better."""
    known = values[np.isfinite(values)]
    if not len(known) or np.ptp(known) <= 1e-12 * np.abs(known).max():
        return
    shares = np.linspace(0.1, 0.95, 9) ** 2
    levels = np.quantile(known, shares if sense > 0 else 1 - shares)
    step = max(np.ptp(levels), 1e-6 * np.ptp(known)) / 100
    levels = np.unique(np.round(levels, -int(np.floor(np.log10(step)))) + 0.0)
    x, y = np.moveaxis(view.grid(), -1, 0)
    if shaded and len(levels) > 1:
        colours = _SHADES(np.linspace(0, 1, len(levels) + 1))[::sense]
        ax.contourf(x, y, values, levels, colors=colours, extend="both", zorder=0)
    lines = ax.contour(
        x, y, values, levels, colors="#8A949E", linewidths=0.6, linestyles="-", zorder=1
    )
    ax.clabel(lines, levels[1::2], fontsize=7, fmt="%g", colors=GREY, zorder=1)


def feasible_set(ax: Axes, view: View) -> None:
    """Hatch what the inequalities exclude, mark where the equations hold, and label the axes."""
    excess = view.excess - TOLERANCE
    if (excess > 0).any():
        ax.fill([], [], label="infeasible", **_OUTSIDE)
    (_intervals if view.dimension == 1 else _regions)(ax, view, excess)
    _lattice(ax, view)
    ax.set_xlim(*view.limits[0])
    ax.set_xlabel(view.labels[0])
    if view.dimension == 2:
        ax.set_ylim(*view.limits[1])
        ax.set_ylabel(view.labels[1])
        if view.free and 0.7 <= np.divide(*np.ptp(view.limits, axis=1)) <= 2:
            ax.set_aspect("equal")


def _crossings(x: Array, values: Array) -> Array:
    before = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    share = values[before] / (values[before] - values[before + 1])
    return x[before] + share * (x[1] - x[0])


def _intervals(ax: Axes, view: View, excess: Array) -> None:
    x = view.grid()[:, 0]
    edges = [x[0], *_crossings(x, excess), x[-1]]
    first = 0 if excess[0] > 0 else 1
    for low, high in zip(edges[first::2], edges[first + 1 :: 2], strict=False):
        ax.axvspan(low, high, zorder=0, **_OUTSIDE)
    for residual in view.equations:
        for root in _crossings(x, residual):
            ax.axvline(root, color=BLACK, linestyle=":", label="equation holds")


def _regions(ax: Axes, view: View, excess: Array) -> None:
    x, y = np.moveaxis(view.grid(), -1, 0)
    if (excess > 0).any():
        veil = [_OUTSIDE["facecolor"]]
        outside = ax.contourf(x, y, excess, [0, 2 * excess.max()], colors=veil, hatches=["////"])
        outside.set(edgecolor=FAINT, linewidth=0, zorder=1.5)
    if excess.min() < 0 < excess.max():
        ax.contour(x, y, excess, [0], colors=BLACK, linewidths=1, zorder=1.6)
    for residual in view.equations:
        if np.nanmin(residual) < 0 < np.nanmax(residual):
            ax.contour(x, y, residual, [0], colors=BLACK, linewidths=2, zorder=1.6)
            ax.plot([], [], color=BLACK, linewidth=2, label="equation holds")


def _lattice(ax: Axes, view: View) -> None:
    """Faint lines at the whole values of integer variables."""
    rulers, integers = (ax.axvline, ax.axhline), view.space.integer[view.free]
    for rule, (low, high), integer in zip(rulers, view.limits, integers, strict=False):
        if integer and high - low <= 40:
            for value in np.arange(np.ceil(low), high):
                rule(value, color=GREY, linewidth=0.6, linestyle=":", label="whole values")
