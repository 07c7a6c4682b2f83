"""What all the pictures share: labels that stay text, legends, and saving."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from dcopt.files import write_atomically
from dcopt.plots.style import SIZE, literal
from tcbp.errors import DataError
from tcbp.market.names import printable

_LONGEST_NAME = 36


def detached_axes() -> Axes:
    """Axes on a figure that needs no display, and that pyplot does not keep."""
    return Figure(figsize=SIZE, layout="constrained").add_subplot()


def text(name: object) -> str:
    """A name of a length that fits, which is read neither as markup nor as a control code."""
    shown = printable(name)
    if len(shown) > _LONGEST_NAME:
        half = _LONGEST_NAME // 2
        shown = f"{shown[:half]}…{shown[1 - half :]}"
    return literal(shown)


def plain(labels: Sequence[Any]) -> None:
    """Keep names from LaTeX, and have their escaped dollars restored, whatever the settings."""
    for label in labels:
        label.set(usetex=False, parse_math=True)


def whole_numbers(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Label the axes. The legend goes beside them if the figure's layout will make room."""
    plain([ax.set_title(title), ax.set_xlabel(x), ax.set_ylabel(y)])
    ax.grid(color="#E8E8E8")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "best"}
        if isinstance(ax.figure.figure.get_layout_engine(), ConstrainedLayoutEngine):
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
    buffer, figure = io.BytesIO(), ax.figure
    assert isinstance(figure, Figure)
    figure.savefig(buffer, format=picture_format(path), dpi=150)
    write_atomically(path, buffer.getvalue())
