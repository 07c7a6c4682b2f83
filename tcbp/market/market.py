"""One period's market: scenarios of returns, their probabilities, and the risk-free rate."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tcbp.errors import DataError
from tcbp.market import checks, limits, mistakes, names
from tcbp.market.arbitrage import find_arbitrage
from tcbp.market.lognormal import Lognormal
from tcbp.periods import Array, Scenarios


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Risky assets as scenarios, and a risk-free one. Periods are independent of each other.

    Build one with :meth:`from_returns` or :meth:`lognormal`.
    """

    returns: Array  # simple returns as fractions, scenarios x assets
    probabilities: Array
    risk_free: float  # the net rate a period
    assets: tuple[str, ...]
    distribution: Lognormal | None = None  # what the scenarios were drawn from, if known

    # A plain market is a chain of one regime, so that the same code serves both.
    regime_names: ClassVar[tuple[str, ...]] = ("0",)
    initial: ClassVar[int] = 0

    def __post_init__(self) -> None:
        returns = _table(self.returns)
        assets = names.distinct(self.assets, returns.shape[1])
        mistakes.check_finite(returns, assets)
        mistakes.check_rows(*returns.shape)
        probabilities = checks.finite(self.probabilities, "probabilities", (len(returns),))
        if probabilities.min() <= 0 or abs(probabilities.sum() - 1) > 1e-12:
            raise DataError("probabilities must be positive and sum to 1.")
        object.__setattr__(self, "returns", checks.frozen(returns))
        object.__setattr__(self, "probabilities", checks.frozen(probabilities))
        object.__setattr__(self, "risk_free", mistakes.checked_rate(self.risk_free))
        object.__setattr__(self, "assets", assets)
        mistakes.check_covariance(self.covariance, assets)

    @classmethod
    def from_returns(
        cls,
        returns: Any,
        risk_free: float = 0.0,
        probabilities: Any = None,
        *,
        assets: Iterable[str] | None = None,
        check: bool = True,
    ) -> Market:
        """A market whose scenarios are the rows of a table.

        Args:
            returns: Simple returns as fractions, one row a scenario and one column an asset:
                a DataFrame, an array, or a mapping from names to columns.
            risk_free: The net rate for one row's period, such as 0.002 a month.
            probabilities: One a row, with sum 1; equal by default. A Series is matched to the
                rows by label. Rows of probability 0 are dropped.
            assets: Names for the columns of an array. For a labelled table, the columns to use.
            check: Whether to look for prices, percentages, a gross or yearly rate, and arbitrage.
                What cannot be solved at all, such as a NaN, is refused either way.
        """
        rate = mistakes.checked_rate(risk_free, guess=check)
        table, assets, rows = labelled_table(returns, assets)
        weights = _row_probabilities(probabilities, len(table), rows)
        mistakes.check_finite(table, assets, rows)
        mistakes.check_rows(*table.shape)
        if check:
            mistakes.check_units(table, assets, rows)
        possible = weights > 0
        market = cls(table[possible], weights[possible], rate, assets)
        if check:
            mistakes.warn_yearly_rate(rate, table, rows)
            market.warn_of_free_gains()
        return market

    @classmethod
    def lognormal(
        cls,
        mean: Any,
        cov: Any,
        risk_free: float = 0.0,
        scenarios: int = 20_000,
        seed: int = 0,
        *,
        assets: Iterable[str] | None = None,
        sampling: str = "sobol",
        match_moments: bool = False,
        check: bool = True,
    ) -> Market:
        """A market of equally likely scenarios from a joint lognormal law.

        Args:
            mean: The mean simple return of each asset, such as 0.14.
            cov: The covariance of the simple returns. pandas labels are matched by name.
            risk_free: The net rate a period.
            scenarios: How many to draw.
            seed: The same seed gives the same scenarios.
            assets: Names, where ``mean`` and ``cov`` carry none.
            sampling: "sobol" for scrambled Sobol points, or "random" for independent draws.
            match_moments: Shift and scale the scenarios to have exactly ``mean`` and ``cov``.
            check: Whether to look for gross returns, percentages and arbitrage.
        """
        rate = mistakes.checked_rate(risk_free, guess=check)
        if np.isscalar(mean):
            mean, cov = [mean], np.atleast_2d(cov)
        size = checks.floats(mean, "mean").size
        if size == 0:
            raise DataError("mean is empty. Give one mean return an asset.")
        count = checks.integer(scenarios, "scenarios", 1, limits.MAX_SCENARIOS)
        limits.check_size(count, size)
        mistakes.check_rows(count, size)
        if assets is None:
            assets = names.labels(mean) or names.labels(cov, 1) or names.numbered(size)
        assets = names.distinct(assets, size)
        law = Lognormal(
            checks.frozen(checks.vector(mean, assets, "mean")),
            checks.frozen(checks.square(cov, assets, "the covariance")),
            sampling,
            bool(match_moments),
        )
        if check:
            mistakes.check_moment_units(law.mean, law.covariance, assets)
        law.check(assets)
        returns = law.scenarios(count, checks.integer(seed, "seed", 0))
        market = cls(returns, np.full(count, 1 / count), rate, assets, law)
        if check:
            mistakes.warn_yearly_rate(rate, returns)
            market.warn_of_free_gains()
        return market

    @property
    def gross_rate(self) -> float:
        """s = 1 + risk_free."""
        return 1 + self.risk_free

    @cached_property
    def excess(self) -> Array:
        """P, the returns less the risk-free rate: scenarios x assets."""
        return checks.frozen(self.returns - self.risk_free)

    @cached_property
    def mean(self) -> Array:
        """The mean simple return of each asset, over the scenarios."""
        return checks.frozen(self.probabilities @ self.returns)

    @cached_property
    def covariance(self) -> Array:
        """Cov(P) over the scenarios, with no correction for the sample's size."""
        weighted = (self.returns - self.mean) * np.sqrt(self.probabilities)[:, None]
        return checks.frozen(weighted.T @ weighted)

    @cached_property
    def tangency(self) -> Array:
        """Cov(P)⁻¹ E[P], the direction of the best one-period Sharpe ratio."""
        direction = np.linalg.solve(self.covariance, self.mean - self.risk_free)
        return checks.frozen(direction.astype(float))

    @property
    def sharpe(self) -> float:
        """The best Sharpe ratio of one period, √(E[P]' Cov⁻¹ E[P])."""
        return max(0.0, float(self.tangency @ (self.mean - self.risk_free))) ** 0.5

    @cached_property
    def scenarios(self) -> tuple[Scenarios, ...]:
        """The scenarios of the market's only regime."""
        return (Scenarios(self.excess, self.probabilities, np.zeros(len(self.returns), np.intp)),)

    def resample(self, seed: int = 0) -> Market:
        """The market on other scenarios: fresh ones if it is lognormal, else a bootstrap."""
        return self.resample_rows(seed)[0]

    def resample_rows(self, seed: int) -> tuple[Market, Any]:
        """As :meth:`resample`, with the index of the rows that it keeps."""
        count, seed = len(self.returns), checks.integer(seed, "seed", 0)
        if self.distribution is not None:
            return replace(self, returns=self.distribution.scenarios(count, seed)), slice(None)
        times = np.random.default_rng(seed).multinomial(count, self.probabilities)
        kept = np.flatnonzero(times)
        return replace(self, returns=self.returns[kept], probabilities=times[kept] / count), kept

    def reordered(self, assets: Iterable[str]) -> Market:
        """The same market with these assets in this order; by position if either has no names."""
        wanted = tuple(map(str, assets))
        if wanted == self.assets:
            return self
        unnamed = names.numbered(len(self.assets)) in (wanted, self.assets)
        if unnamed and len(wanted) == len(self.assets) and set(wanted).isdisjoint(self.assets):
            return replace(self, assets=wanted)
        columns = names.order(self.assets, wanted, "the market's assets")
        law = self.distribution
        if law is not None:
            covariance = law.covariance[np.ix_(columns, columns)]
            law = replace(law, mean=law.mean[columns], covariance=covariance)
        return replace(self, returns=self.returns[:, columns], assets=wanted, distribution=law)

    def warn_of_free_gains(self, where: str = "the sample") -> None:
        """Warn if some portfolio has almost no risk, or never loses."""
        mistakes.warn_nearly_collinear(self.covariance, self.assets)
        amounts = find_arbitrage(self.excess)
        if amounts is not None:
            held = np.compress(np.abs(amounts) > 1e-6 * np.abs(amounts).max(), self.assets)
            mistakes.warn(
                f"{where} admits arbitrage: a position in {names.listed(held)} never does worse "
                f"than the risk-free rate in its {len(self.returns)} scenarios. A policy will "
                "count on that. Use more rows or fewer assets, and check risk_free."
            )

    def __repr__(self) -> str:
        return (
            f"<Market of {names.listed(self.assets)}: {len(self.returns):,} scenarios, "
            f"risk-free rate {self.risk_free:.4g} a period>"
        )


def paper_market(scenarios: int = 20_000, seed: int = 0) -> Market:
    """The three yearly indices of Cui, Li, Li and Shi's Section 5, at a rate of 5 %."""
    deviations = np.array([0.185, 0.30, 0.24])
    correlations = np.array([[1, 0.64, 0.79], [0.64, 1, 0.75], [0.79, 0.75, 1]])
    covariance = correlations * np.outer(deviations, deviations)
    return Market.lognormal(
        [0.14, 0.16, 0.17], covariance, 0.05, scenarios, seed, assets=("SP", "EM", "MS")
    )


def labelled_table(
    returns: Any, assets: Iterable[str] | None = None
) -> tuple[Array, tuple[str, ...], Any]:
    """A table of any kind as an array, its assets' names, and its rows' labels or None."""
    if isinstance(returns, str | os.PathLike):
        raise DataError("returns must be a table, not a path. Read it with tcbp.read_returns.")
    if isinstance(returns, Mapping):
        import pandas as pd

        returns = pd.DataFrame(returns)
    if not names.is_pandas(returns):
        table = _table(returns)
        width = table.shape[1]
        return (
            table,
            names.numbered(width) if assets is None else names.distinct(assets, width),
            None,
        )

    frame = returns.to_frame() if returns.ndim == 1 else returns
    found = names.labels(frame, 1)
    if assets is not None and found is not None:
        wanted = [assets] if isinstance(assets, str) else assets
        frame = frame.iloc[:, [names.position(name, found) for name in wanted]]
        assets = None
    limits.check_size(*frame.shape)
    for name, column in frame.items():
        if column.dtype.kind not in "fiu":
            try:
                checks.floats(column, "returns")
            except DataError:
                raise DataError(
                    f"column {names.printable(name)} does not hold numbers. Move dates to the "
                    "index and drop other text, or read the file with tcbp.read_returns."
                ) from None
    columns = frame.columns if assets is None else assets
    return _table(frame), names.distinct(columns, frame.shape[1]), frame.index


def by_row(values: Any, rows: Any, what: str) -> Any:
    """A Series put in the order of the rows' labels; anything else as it is."""
    if rows is None or not names.is_pandas(values) or values.index.equals(rows):
        return values
    wanted = list(map(str, rows))
    found = names.labels(values, 0, wanted)
    return values if found is None else values.iloc[names.order(found, wanted, what)]


def _table(returns: Any) -> Array:
    if isinstance(returns, np.ndarray) and returns.ndim in (1, 2):
        limits.check_size(len(returns), returns.shape[1] if returns.ndim == 2 else 1)
    table = checks.floats(returns, "returns")
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or table.size == 0:
        raise DataError(
            f"returns has shape {table.shape}. Give a table with one row a scenario and one "
            "column an asset, and at least one of each."
        )
    limits.check_size(*table.shape)
    return table


def _row_probabilities(probabilities: Any, count: int, rows: Any) -> Array:
    if probabilities is None:
        return np.full(count, 1 / count)
    weights = checks.finite(by_row(probabilities, rows, "probabilities"), "probabilities")
    if weights.shape != (count,):
        raise DataError(
            f"probabilities has shape {weights.shape}, but there are {count} rows of returns. "
            "Give one probability a row."
        )
    checks.check_distribution(weights, "probabilities")
    return weights / weights.sum()
