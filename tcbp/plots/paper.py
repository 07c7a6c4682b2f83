"""The four panels of the paper's Figures 1 and 2."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from dcopt.plots.style import marked
from tcbp.analysis import simulate
from tcbp.analysis.paper.reproduction import TARGET, WEALTH, Case, Reproduction
from tcbp.plots import style
from tcbp.plots.outcomes import AXIS_LABELS, SYMBOLS, densities

# Each panel's letter, the table whose settings it shows, the gamma that varies, and the other.
_PANELS = (("a", 2, "gamma_minus", "gamma_plus"), ("b", 3, "gamma_plus", "gamma_minus"))
_LOOKS: dict[str, dict[str, Any]] = {
    "stated": {"label": "stated model", **marked(0)},
    "variant": {"label": "errata variant", "linestyle": "--", **marked(1)},
    "printed": {
        "label": "from the printed a and b",
        "linestyle": ":",
        "color": "black",
        "marker": "x",
    },
}


def panels(result: Reproduction, paths: int, seed: int) -> Iterator[tuple[str, Axes]]:
    """Each panel's name, such as "figure1a", and its axes on a figure of its own."""
    ratios = result.sharpe
    for letter, table, varied, fixed in _PANELS:
        rows, ax = ratios.loc[table].droplevel(fixed), style.detached_axes()
        for source, look in _LOOKS.items():
            ax.plot(rows.index, rows[source], **look)
        ax.set_xticks(rows.index)
        # One scale for both panels shows how little γ⁺ matters.
        ax.set_ylim(ratios.min(axis=None) - 0.005, ratios.max(axis=None) + 0.005)
        title = f"Figure 1({letter}): Sharpe ratio against {SYMBOLS[varied]}, {SYMBOLS[fixed]} = 1"
        y = "Sharpe ratio of terminal wealth"
        yield f"figure1{letter}", style.finish(ax, title, AXIS_LABELS[varied], y)

    for letter, table, varied, fixed in _PANELS:
        runs = {}
        for case in (Case(*gammas) for gammas in ratios.loc[table].index):
            label = f"{SYMBOLS[varied]} = {getattr(case, varied):g}"
            policy = result.cases[case].stated
            runs[label] = simulate(policy, None, WEALTH, TARGET, paths, seed, fresh=True)
        ax = densities(runs, ax=style.detached_axes())
        ax.set_title(f"Figure 2({letter}): terminal wealth, stated model, {SYMBOLS[fixed]} = 1")
        yield f"figure2{letter}", ax
