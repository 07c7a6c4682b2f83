"""Pictures of simulations, sweeps, back-tests and sampling error."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from dcopt.plots.style import COLOURS, FAINT, GREY, axes, dashed, marked
from tcbp.analysis import Backtest, SamplingError, Simulation
from tcbp.analysis.comparison import labelled
from tcbp.analysis.sweeps import SETTINGS
from tcbp.errors import DataError
from tcbp.market import checks
from tcbp.periods import Array
from tcbp.plots import style
from tcbp.policies.display import counted

if TYPE_CHECKING:
    import pandas as pd

SYMBOLS = dict(zip(SETTINGS, ("T", "γ⁺", "γ⁻"), strict=True))
AXIS_LABELS = {
    "horizon": "Horizon T (periods)",
    "gamma_plus": "γ⁺, the appetite for risk above the target",
    "gamma_minus": "γ⁻, the appetite for risk below the target",
}
MOST_BARS = 12
_BINS = 1_000


def fan(simulation: Simulation, *, examples: int = 5, ax: Axes | None = None) -> Axes:
    """Quantiles of wealth over time, and a few ``examples`` of paths."""
    _check(simulation, Simulation, "simulate")
    if simulation.paths is None:
        raise DataError("a fan needs whole paths. Call tcbp.simulate with keep_paths=True.")
    shown = simulation.paths[: checks.integer(examples, "examples", 0)]
    times = np.arange(simulation.paths.shape[1])
    levels = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    bands = np.transpose([np.quantile(column, levels) for column in simulation.paths.T])

    ax, blue = axes(ax), COLOURS[0]
    for outer, strength in enumerate((0.14, 0.32, 0.55)):
        tint = tuple(1 - strength * (1 - np.array(to_rgb(blue))))
        label = f"{100 * levels[outer]:g} to {100 * levels[-1 - outer]:g} %"
        ax.fill_between(times, bands[outer], bands[-1 - outer], facecolor=tint, label=label)
    for place, path in enumerate(shown):
        label = "" if place else counted(len(shown), "path")
        ax.plot(times, path, color="#444444", linewidth=0.6, label=label)
    ax.plot(times, bands[3], color="black", linewidth=2, label="median")
    if simulation.discounted_target is not None:
        ax.plot(times, simulation.discounted_target, label="discounted target", **dashed(1))
    style.whole_numbers(ax)
    ax.set_xlim(0, times[-1])
    title = f"Wealth on {counted(len(simulation.paths), 'path')}: {style.text(simulation.name)}"
    return style.finish(ax, title, "Time (periods)", "Wealth")


def densities(
    simulations: Simulation | Iterable[Simulation] | Mapping[str, Simulation],
    *,
    ax: Axes | None = None,
) -> Axes:
    """Smoothed densities of terminal wealth, over the range that holds 98 % of each.

    Wealth without risk has no density, and is drawn as an upright line.
    """
    named = labelled(simulations)
    for run in named.values():
        _check(run, Simulation, "simulate")
    ax = axes(ax)
    for series, (label, run) in enumerate(named.items()):
        low, high = np.quantile(run.terminal, [0.01, 0.99])
        if np.isclose(low, high, rtol=1e-9, atol=0):
            ax.axvline(low, label=f"{style.text(label)} (no spread)", **dashed(series))
        else:
            ax.plot(*density(run.terminal), label=style.text(label), **dashed(series))
    targets = sorted({run.target for run in named.values()} - {None})
    for place, target in enumerate(targets):
        ax.axvline(target, color=GREY, linewidth=0.8, label="" if place else "target")
    ends = [*np.ravel([run.quantiles([0.01, 0.99]) for run in named.values()]), *targets]
    if not np.isclose(min(ends), max(ends), rtol=1e-9, atol=0):
        ax.set_xlim(min(ends) - 0.05 * np.ptp(ends), max(ends) + 0.05 * np.ptp(ends))
    ax.set_ylim(bottom=0)
    y = "Probability density (per unit of wealth)"
    return style.finish(ax, "Density of terminal wealth", "Terminal wealth", y)


def density(sample: Array) -> tuple[Array, Array]:
    """A Gaussian kernel estimate with Silverman's width, binned so that millions are quick."""
    from scipy.ndimage import gaussian_filter1d

    low, lower, upper, high = np.quantile(sample, [0.0005, 0.25, 0.75, 0.9995])
    scale = min(float(sample.std()), (upper - lower) / 1.349)
    width = max(0.9 * scale * len(sample) ** -0.2, (high - low) / (10 * _BINS))
    low, high = low - 4 * width, high + 4 * width
    bins = int(np.clip(3 * (high - low) / width, _BINS, 30 * _BINS))
    counts, edges = np.histogram(sample, bins, (low, high))
    step = edges[1] - edges[0]
    heights = gaussian_filter1d(counts / (len(sample) * step), width / step, mode="constant")
    return edges[:-1] + step / 2, heights


def sharpe(table: pd.DataFrame, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The Sharpe ratios of a sweep against one setting, with a curve for each of the others.

    ``x`` is "gamma_minus", "gamma_plus" or "horizon"; by default the one with most values.
    """
    if not {*SETTINGS, "sharpe", "certified"} <= set(getattr(table, "columns", ())):
        raise DataError("this picture needs the table that tcbp.sweep returns. Pass that.")
    x = max(reversed(SETTINGS), key=lambda name: table[name].nunique()) if x is None else x
    if x not in SETTINGS:
        raise DataError(f"x must be one of {', '.join(SETTINGS)}, not {x!r}.")
    others = [name for name in SETTINGS if name != x]

    ax = axes(ax)
    for series, (values, rows) in enumerate(table.sort_values(x).groupby(others)):
        label = ", ".join(f"{SYMBOLS[n]} = {v:g}" for n, v in zip(others, values, strict=True))
        ax.plot(rows[x], rows["sharpe"], label=label, markersize=5, **marked(series))
    unproven = table[~table["certified"]]
    if len(unproven):
        ring: dict[str, Any] = {"color": "black", "fillstyle": "none", "markersize": 11}
        ax.plot(unproven[x], unproven["sharpe"], "o", label="not certified", **ring)
    if x == "horizon":
        style.whole_numbers(ax)
    ax.ticklabel_format(axis="y", useOffset=False)
    title, y = "Sharpe ratio of terminal wealth", "Sharpe ratio over the whole horizon"
    return style.finish(ax, title, AXIS_LABELS[x], y)


def history(
    backtests: Backtest | Iterable[Backtest] | Mapping[str, Backtest], *, ax: Axes | None = None
) -> Axes:
    """Wealth after costs through back-tests, beside cash. A wide range gets a log scale."""
    named = labelled(backtests)
    for run in named.values():
        _check(run, Backtest, "backtest")
    ax = axes(ax)
    for series, (label, run) in enumerate(named.items()):
        shown, look = style.text(label) + ", ruined" * run.ruined, dashed(series)
        if run.ruined or len(run.periods) == 1:
            look |= {"marker": "X", "markersize": 8, "markevery": [-1]}
        ax.plot(_times(run), run.wealth.to_numpy(), label=shown, **look)
    longest = max(named.values(), key=lambda run: len(run.periods))
    cash = longest.periods["start"].iloc[0] * (1 + longest.periods["risk_free"]).cumprod()
    ax.plot(_times(longest), cash.to_numpy(), color=GREY, linewidth=0.8, label="cash")
    reached = np.concatenate([cash, *(run.wealth for run in named.values())])
    wide = reached.min() > 0 and reached.max() > 20 * reached.min()
    if wide:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,g}")
    x = "Date" if _times(longest).dtype.kind == "M" else "Period"
    y = "Wealth at the end of the period" + " (log scale)" * bool(wide)
    return style.finish(ax, "Walk-forward back-test, after costs", x, y)


def spread(result: SamplingError, t: int = 0, *, ax: Axes | None = None) -> Axes:
    """The largest funds of period ``t``, with their 5 to 95 % range over the resamples."""
    _check(result, SamplingError, "sampling_error")
    t = checks.integer(t, "the period t", 0, result.K_plus.shape[1] - 1)
    rows = result.funds.loc[t]
    sizes = rows["K"].abs().groupby(level=list(range(1, rows.index.nlevels)), sort=False).max()
    shown = sizes.index[sizes.rank(method="first", ascending=False) <= MOST_BARS]

    ax = axes(ax)
    for series, (side, label) in enumerate(((1, "K⁺"), (-1, "K⁻"))):
        own, look = rows.xs(side, level="side").loc[shown], marked(series)
        places = np.arange(len(shown)) + 0.24 * (series - 0.5)
        ax.hlines(places, own["low"], own["high"], look["color"], linewidth=4, alpha=0.45)
        ax.plot(own["K"], places, linestyle="", markersize=5, label=f"{label} as solved", **look)
    ax.plot([], [], color=FAINT, linewidth=4, label="5 to 95 % of\nthe resamples")
    ax.axvline(0, color=GREY, linewidth=0.8)
    labels = [style.text(", ".join(key) if isinstance(key, tuple) else key) for key in shown]
    ax.set_yticks(range(len(shown)), labels)
    style.plain(ax.get_yticklabels())
    ax.set_ylim(len(shown) - 0.5, -0.5)
    title = f"Sampling error in period {t}, from {counted(len(result.runs), 'resample')}"
    y = "Asset" if len(shown) == len(sizes) else f"The {len(shown)} largest of {len(sizes)} assets"
    return style.finish(ax, title, "K (amount held per unit of surplus)", y)


def _times(run: Backtest) -> Any:
    """Dates or numbers for an axis. Labels of any other kind give way to positions."""
    index = run.periods.index
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp(how="end")
    if index.dtype.kind == "M":
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(1, len(index) + 1)


def _check(value: object, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise DataError(
            f"this picture needs a {kind.__name__}, not {type(value).__name__}. Pass the result "
            f"of tcbp.{maker}."
        )
