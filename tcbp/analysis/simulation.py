"""``tcbp.simulate``: the wealth that a policy reaches on random paths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tcbp.analysis.draws import Sampler
from tcbp.errors import DataError
from tcbp.market import AnyMarket, checks, names, per_period
from tcbp.market.schedule import growth
from tcbp.periods import Array
from tcbp.policies import Policy
from tcbp.policies.behavioural import FundPolicy
from tcbp.policies.display import counted

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

MAX_PATHS = 100_000_000
MAX_KEPT_CELLS = 250_000_000
LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
# Paths advance in blocks that stay in the processor's cache. A seed's draws depend on this size.
_BLOCK_CELLS = 1 << 15
# Differences of this relative size are rounding: cash that grows to the target has reached it.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated wealth, and estimates from it with their standard errors.

    Attributes:
        name: The policy's label.
        terminal: X_T, one a path.
        paths: X_0, ..., X_T as paths x (horizon + 1), or None unless ``keep_paths`` was set.
        lowest: The least wealth along each path.
        target: W, or None.
        cash: What the starting wealth comes to at the risk-free rate.
        discounted_target: W/ρ_t for t = 0, ..., T, or None.
    """

    name: str
    terminal: Array
    paths: Array | None
    lowest: Array
    target: float | None
    cash: float
    discounted_target: Array | None

    @cached_property
    def mean(self) -> float:
        return float(self.terminal.mean())

    @cached_property
    def variance(self) -> float:
        """The unbiased estimate; NaN from a single path."""
        return float(self.terminal.var(ddof=1)) if len(self.terminal) > 1 else math.nan

    @property
    def std(self) -> float:
        return math.sqrt(self.variance)

    @property
    def riskless(self) -> bool:
        """Whether the paths differ by no more than rounding."""
        return self.std <= ROUNDING * abs(self.mean)

    @property
    def sharpe(self) -> float:
        """The mean gain over holding cash, per standard deviation; 0 without risk."""
        return 0.0 if self.riskless else (self.mean - self.cash) / self.std

    @property
    def probability_target(self) -> float:
        """The share of paths that end at or above the target; NaN without one."""
        if self.target is None:
            return math.nan
        return float(np.mean(self.terminal >= self.target - ROUNDING * abs(self.target)))

    @property
    def probability_negative(self) -> float:
        """The share of paths that end below zero."""
        return float(np.mean(self.terminal < 0))

    @property
    def probability_ever_negative(self) -> float:
        """The share of paths that are below zero at some period."""
        return float(np.mean(self.lowest < 0))

    def quantiles(self, levels: ArrayLike = LEVELS) -> pd.Series:
        """Quantiles of terminal wealth, indexed by their levels between 0 and 1."""
        import pandas as pd

        wanted = checked_levels(levels)
        values = np.quantile(self.terminal, wanted)
        return pd.Series(values, pd.Index(wanted, name="level"), name="terminal wealth")

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each estimate, by the name of its attribute.

        They measure the noise of the paths, and nothing of the market's own sampling error.
        """
        count = len(self.terminal)
        spreads = dict.fromkeys(("mean", "variance", "std", "sharpe"), 0.0)
        if not self.riskless:
            # The delta method, with the sample's skewness and kurtosis: wealth is far from normal.
            scores = (self.terminal - self.mean) / self.std
            squares = scores * scores
            spread = float(squares.std())
            spreads = {
                "mean": self.std,
                "variance": self.variance * spread,
                "std": self.std * spread / 2,
                "sharpe": float((scores - self.sharpe / 2 * squares).std()),
            }
        for name in ("probability_target", "probability_negative", "probability_ever_negative"):
            share = getattr(self, name)
            spreads[name] = math.sqrt(share * (1 - share))
        return {name: spread / math.sqrt(count) for name, spread in spreads.items()}

    def to_frame(self, levels: ArrayLike = LEVELS) -> pd.DataFrame:
        """Every estimate and quantile, with its standard error."""
        import pandas as pd

        rows = {name: (getattr(self, name), error) for name, error in self.standard_errors.items()}
        if self.target is None:
            del rows["probability_target"]
        wanted = checked_levels(levels)
        # The share of paths below a quantile is binomial, which brackets the quantile itself.
        step = np.sqrt(wanted * (1 - wanted) / len(self.terminal))
        brackets = np.clip([wanted - step, wanted, wanted + step], 0, 1)
        for level, low, value, high in zip(
            wanted, *np.quantile(self.terminal, brackets), strict=True
        ):
            rows[f"quantile_{level:g}"] = (value, (high - low) / 2)
        index = pd.Index(list(rows), name="figure")
        return pd.DataFrame(list(rows.values()), index, ["estimate", "standard_error"])

    def __repr__(self) -> str:
        title = f"Terminal wealth of {names.printable(self.name)}"
        return f"{title}, on {counted(len(self.terminal), 'path')}\n{self.to_frame().round(4)}"


def simulate(
    policy: Policy,
    market: AnyMarket | Sequence[AnyMarket] | None = None,
    wealth: float = 1.0,
    target: float | None = None,
    paths: int = 100_000,
    seed: int = 0,
    *,
    keep_paths: bool = False,
    fresh: bool = False,
    regime: int | str | None = None,
) -> Simulation:
    """Follow a policy along random paths of returns.

    Args:
        policy: Any policy.
        market: Where returns and the risk-free rate come from: one market, or a list of one a
            period. The default is the policy's own. Assets and regimes are matched by name.
        wealth: X_0.
        target: W. The behavioural policy needs it; for others it only sets ``probability_target``.
        paths: How many paths to draw.
        seed: The same seed, market and number of paths give the same returns to every policy.
        keep_paths: Keep the wealth of every period, and not only of the last.
        fresh: Draw from a lognormal market's law, and not from its scenarios.
        regime: The market's regime at time 0; its own initial regime by default.
    """
    check_policy(policy)
    markets = policy.markets if market is None else per_period(market, policy.horizon)
    wealth = checks.number(wealth, "wealth")
    target = checked_target(policy, target)
    count = checks.integer(paths, "paths", 1, MAX_PATHS)
    rng = np.random.default_rng(checks.integer(seed, "seed", 0))
    if keep_paths and count * (policy.horizon + 1) > MAX_KEPT_CELLS:
        raise DataError(
            f"{count:,} whole paths of {policy.horizon} periods are past the limit of "
            f"{MAX_KEPT_CELLS:,} numbers. Draw fewer paths, or keep only their ends."
        )
    first = markets[0]
    columns, known_as = asset_columns(first.assets, policy), _policy_regimes(first, policy)
    start = first.initial
    if regime is not None:
        start = names.position(regime, first.regime_names, "regime")
    samplers = {own: Sampler(own, fresh) for own in set(markets)}

    terminal, lowest = np.full((2, count), wealth)
    kept = np.full((count, policy.horizon + 1), wealth) if keep_paths else None
    size = max(256, _BLOCK_CELLS // len(first.assets))
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow is named below
        for block in (slice(begin, begin + size) for begin in range(0, count, size)):
            now, least, state = terminal[block], lowest[block], start
            for t, own in enumerate(markets):
                amounts = policy.holdings(t, now, target, known_as[state])
                excess, state = samplers[own].draw(len(now), state, rng)
                profit = np.einsum("ij,ij->i", amounts, excess[:, columns])
                now *= own.gross_rate
                now += profit
                np.minimum(least, now, out=least)
                if kept is not None:
                    kept[block, t + 1] = now
    if not max(terminal.max(), -terminal.min()) < 1e150:
        raise DataError(
            f"wealth overflows under the policy {names.printable(policy.name)}. Shorten the "
            "horizon, or take less risk."
        )
    cash = float(growth(markets)[0] * wealth)
    discounted = None if target is None else target / policy.rho
    return Simulation(policy.name, terminal, kept, lowest, target, cash, discounted)


def check_policy(policy: object, what: str = "policy") -> None:
    if not isinstance(policy, Policy):
        raise DataError(
            f"{what} must be a Policy, not {type(policy).__name__}. Make one with tcbp.solve, "
            "tcbp.precommitted or the like, or read one with tcbp.load."
        )


def check_behavioural(policy: object) -> None:
    if not isinstance(policy, FundPolicy):
        raise DataError(
            f"policy must be a behavioural policy, not {type(policy).__name__}. Pass the result "
            "of tcbp.solve or tcbp.load."
        )


def checked_target(policy: Policy, target: float | None) -> float | None:
    if target is None and policy.needs_target:
        raise DataError("this policy needs a target for terminal wealth. Pass target=.")
    return None if target is None else checks.number(target, "target")


def checked_levels(levels: ArrayLike) -> Array:
    wanted = checks.finite(levels, "the quantile levels").ravel()
    if ((wanted < 0) | (wanted > 1)).any():
        raise DataError("the quantile levels must lie from 0 to 1. Write 0.05 for 5 %.")
    return wanted


def asset_columns(assets: tuple[str, ...], policy: Policy) -> Any:
    """Where the policy's assets stand among these; by position if either side has no names."""
    unnamed = names.numbered(len(assets)) in (assets, policy.assets)
    unrelated = len(assets) == len(policy.assets) and set(assets).isdisjoint(policy.assets)
    if assets == policy.assets or (unnamed and unrelated):
        return slice(None)
    return names.order(assets, policy.assets, "the market's assets")


def _policy_regimes(market: AnyMarket, policy: Policy) -> Any:
    """The position that the policy gives to each of the market's regimes."""
    if len(policy.regime_names) == 1:
        return np.zeros(len(market.regime_names), np.intp)
    if len(market.regime_names) == 1:
        raise DataError(
            "the policy's funds depend on the regime, but this market has none. Simulate it on a "
            f"RegimeMarket with the regimes {names.listed(policy.regime_names)}."
        )
    return np.array(names.order(policy.regime_names, market.regime_names, "the policy's regimes"))
