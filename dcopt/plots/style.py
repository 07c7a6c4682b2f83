"""What all the pictures share: colours, line styles, labels and legends."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

# Okabe and Ito's colours, without the yellow that is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = COLOURS
GREY = "#666666"
FAINT = "#BBBBBB"
SIZE = (7.5, 4.4)
_MARKERS = "osD^vPX*"
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1.5, 1.2)), (0, (8, 2)))


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=SIZE, layout="constrained")[1]


def dashed(series: int) -> dict[str, Any]:
    """The look of a curve. No two series differ by colour alone."""
    return {"color": COLOURS[series % len(COLOURS)], "linestyle": _DASHES[series % len(_DASHES)]}


def marked(series: int) -> dict[str, Any]:
    """The look of points."""
    return {"color": COLOURS[series % len(COLOURS)], "marker": _MARKERS[series % len(_MARKERS)]}


def literal(name: object) -> str:
    """A name that matplotlib shows as it is: not as mathematics, and not hidden from a legend."""
    shown = str(name)
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def rounded(value: float) -> str:
    """A value for a legend, without a solver's noise about zero."""
    return f"{round(value, 9) + 0.0:.4g}"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _columns(ax: Axes, labels: list[str]) -> int:
    """The most columns that are about as wide as the axes' share of the figure."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    # In ems of the legend's font: a letter takes about half of one, and a handle four.
    room = 1.25 * box.width / ax.figure.dpi * 72 / FontProperties(size="small").get_size()
    widths = [4 + 0.5 * len(label) for label in labels]
    for count in range(len(labels), 1, -1):
        if sum(column.max() for column in np.array_split(widths, count)) <= room:
            return count
    return 1


def caption(ax: Axes, title: str) -> Axes:
    """Give the axes a title, and a legend underneath, where it hides nothing."""
    ax.set_title(title, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if entries:
        ax.legend(
            entries.values(),
            entries.keys(),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.8,
            borderpad=0,
            ncols=_columns(ax, list(entries)),
            fontsize="small",
            columnspacing=1.2,
            frameon=False,
        )
    return ax
