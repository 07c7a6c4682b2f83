"""What all the pictures share: colours, labels that stay text, legends, and saving."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tcbp.errors import DataError
from tcbp.market.names import printable

# Okabe and Ito's colours, without the yellow that is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
FAINT = "#BBBBBB"
SIZE = (7.5, 4.4)
_MARKERS = "osD^vP"
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1.5, 1.2)), (0, (8, 2)))
_LONGEST_NAME = 36


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=SIZE, layout="constrained")[1]


def detached_axes() -> Axes:
    """Axes on a figure that needs no display, and that pyplot does not keep."""
    return Figure(figsize=SIZE, layout="constrained").add_subplot()


def dashed(series: int) -> dict[str, Any]:
    """The look of a curve. No two series differ by colour alone."""
    return {"color": COLOURS[series % len(COLOURS)], "linestyle": _DASHES[series % len(_DASHES)]}


def marked(series: int) -> dict[str, Any]:
    """The look of points."""
    return {"color": COLOURS[series % len(COLOURS)], "marker": _MARKERS[series % len(_MARKERS)]}


def text(name: object) -> str:
    """A name that matplotlib shows as it is: not as mathematics, and not hidden from a legend."""
    shown = printable(name)
    if len(shown) > _LONGEST_NAME:
        half = _LONGEST_NAME // 2
        shown = f"{shown[:half]}…{shown[1 - half :]}"
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def plain(labels: Sequence[Any]) -> None:
    """Keep names from LaTeX, and have their escaped dollars restored, whatever the settings."""
    for label in labels:
        label.set(usetex=False, parse_math=True)


def whole_numbers(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def finish(ax: Axes, title: str, x: str, y: str, outside: bool = False) -> Axes:
    """Label the axes. The legend goes ``outside`` where lines may fill the whole frame."""
    plain([ax.set_title(title), ax.set_xlabel(x), ax.set_ylabel(y)])
    ax.grid(color="#E8E8E8")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "best"}
        if outside:
            place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        plain(ax.legend(fontsize="small", handlelength=2.8, **place).get_texts())
    return ax


def picture_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix == "pgf" or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise DataError(f"cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    return suffix


def save(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Write the axes' figure, whole or not at all, in the format that the name ends in."""
    from dcopt.files import write_atomically

    buffer, figure = io.BytesIO(), ax.figure
    assert isinstance(figure, Figure)
    figure.savefig(buffer, format=picture_format(path), dpi=150)
    write_atomically(path, buffer.getvalue())
