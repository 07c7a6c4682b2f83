"""Pictures of what a policy holds, and of where it lies in the mean-variance plane."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dcopt.plots.style import FAINT, GREY, axes, dashed, marked
from tcbp.analysis.comparison import labelled_policies
from tcbp.analysis.simulation import check_behavioural, check_policy
from tcbp.errors import DataError
from tcbp.market import Market, checks, names
from tcbp.periods import Array
from tcbp.plots import style
from tcbp.policies import Policy, frontier
from tcbp.policies.behavioural import FundPolicy

MOST_NAMED = 6


def holdings(
    policy: Policy,
    t: int = 0,
    target: float | None = None,
    *,
    wealth: tuple[float, float] | None = None,
    regime: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The amount held of each asset in period ``t``, against wealth.

    ``wealth`` gives the ends of the axis: by default 0 and twice the discounted target, or 0 and 2
    without one. Of many assets, the largest positions are named and the others are grey.
    """
    check_policy(policy)
    policy.moments(1.0, target, t=t, regime=regime)  # validates these arguments
    t, position = int(t), _regime(policy, regime)
    kink = None if target is None else target / policy.rho[t]
    ends = (0.0, 2 * (kink or 1.0)) if wealth is None else wealth
    low, high = np.sort(checks.finite(ends, "the range of wealth", (2,)))
    levels = np.union1d(np.linspace(low, high, 101), np.clip([kink or 0.0, 0.0], low, high))
    amounts = policy.holdings(t, levels, target, position)

    ax = axes(ax)
    for column, look in _by_size(policy.assets, amounts, dashed):
        ax.plot(levels, amounts[:, column], **look)
    if len(policy.assets) > 1:
        ax.plot(levels, amounts.sum(axis=1), color="black", linewidth=2.2, label="all risky assets")
    if kink is not None and low <= kink <= high:
        ax.axvline(kink, color=GREY, linestyle=":", label="discounted target")
    title = f"Holdings in period {t}: {_described(policy, position)}"
    units = "(units of wealth; below 0 is short)"
    return style.finish(ax, title, "Wealth", f"Amount held {units}")


def funds(policy: FundPolicy, *, regime: int | str | None = None, ax: Axes | None = None) -> Axes:
    """K⁺ (solid) and K⁻ (dashed) of each asset over time, in the paper's signs."""
    check_behavioural(policy)
    position, periods = _regime(policy, regime), range(policy.horizon)
    above, below = (
        np.array([policy.stages[t, side, position].fund for t in periods]) for side in (1, -1)
    )
    ax = axes(ax)
    marks: dict[str, Any] = {"markersize": 5, "markevery": max(1, policy.horizon // 15)}
    for column, look in _by_size(policy.assets, np.vstack([above, below]), marked):
        ax.plot(periods, above[:, column], **marks, **look)
        look |= {"label": None, "linestyle": "--", "markerfacecolor": "white"}
        ax.plot(periods, below[:, column], **marks, **look)
    ax.plot([], [], color=GREY, label="K⁺, above the target")
    ax.plot([], [], color=GREY, linestyle="--", label="K⁻, below it\n(negative is long)")
    style.whole_numbers(ax)
    title = f"Funds: {_described(policy, position)}"
    y = "K (amount held per unit of surplus)"
    return style.finish(ax, title, "Period t", y)


def mean_variance(
    policies: Policy | Iterable[Policy] | Mapping[str, Policy],
    wealth: float = 1.0,
    target: float | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each policy's exact mean and standard deviation of X_T, under Li and Ng's frontier.

    The frontier is that of the first policy's market. A market with regimes has none here.
    """
    named = labelled_policies(policies, target)
    moments = {label: policy.moments(wealth, target) for label, policy in named.items()}
    first = next(iter(named.values()))
    cash = first.rho[0] * wealth

    ax = axes(ax)
    plain = [market for market in first.markets if isinstance(market, Market)]
    if plain:
        risks = np.linspace(0, 1.1 * max(own.std for own in moments.values()) or 1.0, 50)
        means = frontier(plain, first.horizon, wealth, risks)
        ax.plot(risks, means, color=GREY, label="Li and Ng's frontier")
    for series, (label, own) in enumerate(moments.items()):
        look = {"markersize": 8, "linestyle": "", **marked(series)}
        ax.plot([own.std], [own.mean], label=style.text(label), **look)
    ax.plot([0], [cash], "x", color=GREY, label="cash")
    title = f"Terminal wealth from {wealth:,.6g}, over a horizon of {first.horizon}"
    x, y = "Standard deviation (units of wealth)", "Mean (units of wealth)"
    return style.finish(ax, title, x, y)


def _by_size(
    assets: tuple[str, ...], amounts: Array, look: Any
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each asset's column and look: the largest in colour, the rest in grey under one label."""
    order = np.argsort(-np.abs(amounts).max(axis=0), kind="stable")
    for series, column in enumerate(np.sort(order[:MOST_NAMED])):
        yield column, {"label": style.text(assets[column]), **look(series)}
    others = order[MOST_NAMED:]
    for place, column in enumerate(others):
        label = f"{len(others)} others" if len(others) > 1 else style.text(assets[column])
        faint = {"color": FAINT, "linewidth": 0.8, "zorder": 1}
        yield column, {"label": None if place else label, **faint}


def _regime(policy: Policy, regime: int | str | None) -> int:
    if regime is None:
        return policy.market.initial
    if len(policy.regime_names) == 1:
        raise DataError("this policy has no regimes. Leave the regime out.")
    return names.position(regime, policy.regime_names, "regime")


def _described(policy: Policy, regime: int) -> str:
    where = f", regime {style.text(policy.regime_names[regime])}"
    return style.text(policy.name) + where * (len(policy.regime_names) > 1)
