"""``tcbp.backtest``: trading through a history, knowing only its past."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tcbp.analysis.history import History, checked_history
from tcbp.analysis.parallel import Runner
from tcbp.analysis.simulation import ROUNDING, asset_columns, check_policy, checked_target
from tcbp.errors import DataError
from tcbp.market import checks, limits, mistakes, names
from tcbp.periods import Array
from tcbp.policies import Policy, solve
from tcbp.policies.behavioural import FundPolicy
from tcbp.policies.display import counted

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("start", "wealth", "target", "return", "risk_free", "cost", "turnover", "leverage")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The record of a back-test. Its tables have one row a period, labelled as in the history.

    Attributes:
        name: The label of the first policy that was fitted.
        periods: The ``episode`` and its period ``t``; the wealth at the ``start`` and the
            ``wealth`` at the end; the episode's ``target``; the ``return`` after costs and the
            ``risk_free`` rate; the ``cost`` paid; and as shares of the starting wealth, the
            amounts traded (``turnover``) and held long or short (``leverage``).
        holdings: The amounts held during each period.
        fits: One row a behavioural policy that was solved, with ``certified`` and ``gap``.
        horizon: The periods in an episode.
    """

    name: str
    periods: pd.DataFrame
    holdings: pd.DataFrame
    fits: pd.DataFrame
    horizon: int

    @property
    def wealth(self) -> pd.Series:
        """The wealth at the end of each period."""
        return self.periods["wealth"]

    @property
    def ruined(self) -> bool:
        """Whether wealth fell to zero or below, which ends the record."""
        return bool(self.wealth.iloc[-1] <= 0)

    @property
    def certified(self) -> bool:
        """Whether every behavioural policy that was fitted is proven optimal on its window."""
        return bool(self.fits["certified"].all())

    def summary(self, periods_per_year: float = 1.0) -> pd.Series:
        """The main figures of the whole record.

        Return, volatility, Sharpe ratio and turnover are a period's, or a year's if
        ``periods_per_year`` is given. The share on target counts only episodes that ended.
        """
        import pandas as pd

        scale, rows = checks.positive(periods_per_year, "periods_per_year"), self.periods
        path = np.concatenate([rows["start"].iloc[:1], rows["wealth"]])
        excess = rows["return"] - rows["risk_free"]
        sharpe = 0.0 if excess.std() <= ROUNDING else excess.mean() / excess.std()
        ended = rows[(rows["t"] == self.horizon - 1) | (rows["wealth"] <= 0)].dropna()
        reached = ended["wealth"] >= ended["target"] - ROUNDING * ended["target"].abs()
        with np.errstate(over="ignore"):
            growth = np.power(max(path[-1] / path[0], 0.0), scale / len(rows))
        figures = {
            "final_wealth": path[-1],
            "compound_return": growth - 1,
            "volatility": rows["return"].std() * math.sqrt(scale),
            "sharpe": sharpe * math.sqrt(scale),
            "max_drawdown": 1 - (path / np.maximum.accumulate(path)).min(),
            "share_on_target": reached.mean(),
            "turnover": rows["turnover"].mean() * scale,
            "mean_leverage": rows["leverage"].mean(),
            "max_leverage": rows["leverage"].max(),
            "total_cost": rows["cost"].sum(),
        }
        return pd.Series(figures, dtype=float, name=self.name).rename_axis("figure")

    def __repr__(self) -> str:
        title = f"Back-test of {names.printable(self.name)}: {counted(len(self.periods), 'period')}"
        remarks = ["ruined in the last period"] * self.ruined
        remarks += ["not certified: the funds are local minima, or have an open gap"] * (
            not self.certified
        )
        return "\n".join([title, self.summary().round(4).to_string(header=False), *remarks])


def backtest(
    history: Any,
    strategy: Callable[..., Policy] = solve,
    *,
    horizon: int,
    window: int,
    target: float | None = None,
    wealth: float = 1.0,
    risk_free: Any = 0.0,
    cost: Any = 0.0,
    kind: Literal["returns", "prices"] = "returns",
    expanding: bool = False,
    refit: int | None = None,
    check: bool = True,
    workers: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Backtest:
    """Walk forward through a history in episodes of ``horizon`` periods.

    Each episode fits a policy to the rows before it, and follows that policy on the rows that
    come next. Policies see wealth in units of the episode's starting wealth, so each starts from
    1. Trading stops if wealth falls to zero or below.

    Args:
        history: A table with one row a period, oldest first, and one column an asset.
        strategy: Called as ``strategy(market, horizon, **options)`` to make each policy:
            :func:`tcbp.solve` by default, or :func:`tcbp.precommitted`, or your own.
        horizon: The periods in an episode. The last episode may be cut short.
        window: The rows that each fit uses, and so the rows before the first trade.
        target: The first episode's target. Later ones ask for the same growth of their wealth.
        wealth: The wealth at the first trade, all of it in cash.
        risk_free: The rate a period: a number, or one for each return, known when it starts.
        cost: The share of each amount traded that is paid, such as 0.001: a number, or one an
            asset. It is paid from cash after the decision, which does not foresee it.
        kind: Whether the table holds simple "returns" as fractions, or "prices".
        expanding: Fit to all earlier rows, and not only to the last ``window``.
        refit: Also fit again after every so many periods of an episode.
        check: Whether to look for mistakes of units, as ``Market.from_returns`` does.
        workers, scheduler, progress: As in :func:`tcbp.sweep`.
        options: Passed to ``strategy``, such as ``gamma_minus`` or ``cone``. ``tcbp.solve`` stops
            at local minima unless ``certify=True``: on short windows a proof can use up the time
            limit of every fit, and it says nothing of the rows that follow.
    """
    import pandas as pd

    runner = Runner(workers, scheduler, progress)
    if not callable(strategy):
        raise DataError(
            f"strategy must be a function of a market and a horizon, not {type(strategy).__name__}"
            ": a policy made beforehand has seen the future. Pass tcbp.solve, or the like."
        )
    past = checked_history(history, kind, risk_free, check)
    horizon = checks.integer(horizon, "horizon", 1, limits.MAX_HORIZON)
    refit = horizon if refit is None else checks.integer(refit, "refit", 1)
    window, rows = _checked_window(window, past), len(past.returns)
    account = _Account(checks.positive(wealth, "wealth"), _checked_costs(cost, past.assets))
    if target is None and strategy is solve:
        raise DataError(
            "the behavioural policy needs a target for the wealth at the end of the first "
            "episode. Pass target=."
        )
    if strategy is solve:
        options.setdefault("certify", False)
    goal = None if target is None else checks.number(target, "target") / account.wealth

    starts = [row for row in range(window, rows) if (row - window) % horizon % refit == 0]
    stops = dict(zip(starts, [*starts[1:], rows], strict=True))
    job = partial(_fit, past, None if expanding else window, strategy, horizon, options)
    name, fits, unit = "", {}, account.wealth
    # The fits do not depend on wealth, so they can run ahead of the walk.
    for policy, first in zip(runner.map(job, starts, "Back-testing"), starts, strict=True):
        name, goal = name or policy.name, checked_target(policy, goal)
        if isinstance(policy, FundPolicy) and account.wealth > 0:
            fits[first] = policy.certified, policy.gap
        columns = asset_columns(past.assets, policy)
        for row in range(first, stops[first]):
            if account.wealth <= 0:
                break
            t = (row - window) % horizon
            unit = unit if t else account.wealth
            amounts = np.empty(len(past.assets))
            amounts[columns] = unit * policy.holdings(t, np.array([account.wealth / unit]), goal)[0]
            aim = math.nan if goal is None else goal * unit
            account.step(amounts, past.returns[row], past.rates[row], aim)

    dates = past.dates[window : window + len(account.records)]
    if account.wealth <= 0:
        mistakes.warn(
            f"{names.printable(name)} is ruined at {past.label(window + len(dates) - 1)}, with the "
            f"wealth {account.wealth:,.4g}. The back-test ends there."
        )
    episode, period = np.divmod(np.arange(len(dates)), horizon)
    columns = dict(zip(_COLUMNS, np.transpose(account.records), strict=True))
    return Backtest(
        name,
        pd.DataFrame({"episode": episode, "t": period, **columns}, dates),
        pd.DataFrame(account.positions, dates, list(past.assets)),
        pd.DataFrame(list(fits.values()), past.dates[list(fits)], ["certified", "gap"]),
        horizon,
    )


class _Account:
    """Wealth, and the amounts that it is held in, from period to period."""

    def __init__(self, wealth: float, costs: Array) -> None:
        self.wealth, self.costs, self.held = wealth, costs, np.zeros_like(costs)
        self.records: list[tuple[float, ...]] = []
        self.positions: list[Array] = []

    def step(self, amounts: Array, returns: Array, rate: float, target: float) -> None:
        """Trade to ``amounts``, pay for it from cash, and let one period pass."""
        start, traded = self.wealth, np.abs(amounts - self.held)
        paid = float(self.costs @ traded)
        self.wealth = float((1 + rate) * (start - paid) + amounts @ (returns - rate))
        if not math.isfinite(self.wealth):
            raise DataError("wealth overflows in the back-test. Take less risk.")
        self.held = amounts * (1 + returns)
        shares = traded.sum() / start, np.abs(amounts).sum() / start
        gain = self.wealth / start - 1
        self.records.append((start, self.wealth, target, gain, rate, paid, *shares))
        self.positions.append(amounts + 0.0)


def _fit(
    history: History,
    window: int | None,
    strategy: Callable[..., Policy],
    horizon: int,
    options: dict[str, Any],
    row: int,
) -> Policy:
    try:
        market = history.market(row, window)
    except DataError as error:
        raise DataError(f"in the window before {history.label(row)}, {error}") from None
    policy = strategy(market, horizon, **options)
    check_policy(policy, "the strategy's result")
    if policy.horizon != horizon or len(policy.regime_names) > 1:
        raise DataError(
            f"the strategy must return a policy of {counted(horizon, 'period')} without regimes. "
            "Make it from the market and the horizon that it is given."
        )
    return policy


def _checked_window(window: int, history: History) -> int:
    rows, assets = history.returns.shape
    window = checks.integer(window, "window", 1)
    if not assets < window < rows:
        raise DataError(
            f"a window of {counted(window, 'row')} must be longer than the number of assets "
            f"({assets}) and shorter than the history ({counted(rows, 'return')}). Change "
            "window=, or use more rows."
        )
    return window


def _checked_costs(cost: Any, assets: tuple[str, ...]) -> Array:
    if np.ndim(cost) == 0 and not isinstance(cost, Mapping):
        costs = np.full(len(assets), checks.number(cost, "cost"))
    else:
        costs = checks.vector(cost, assets, "cost")
    if costs.min() < 0 or costs.max() >= 1:
        raise DataError(
            "cost is a share of the amount traded, at least 0 and below 1. Write 0.001 for ten "
            "basis points."
        )
    return costs
