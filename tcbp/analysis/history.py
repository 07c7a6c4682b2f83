"""A history of prices or returns, validated for a walk through it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import Market, checks, mistakes, names
from tcbp.market.market import labelled_table
from tcbp.periods import Array


@dataclass(frozen=True, eq=False)
class History:
    """Row i holds the returns of the period that ends at ``dates[i]``, and its risk-free rate."""

    returns: Array
    rates: Array
    assets: tuple[str, ...]
    dates: Any  # a pandas Index

    def market(self, row: int, window: int | None) -> Market:
        """What is known when period ``row`` starts: earlier rows, and this period's rate.

        Each scenario keeps its return over the rate of its own time.
        """
        past = slice(0 if window is None else row - window, row)
        returns = self.returns[past] + (self.rates[row] - self.rates[past])[:, None]
        return Market.from_returns(returns, self.rates[row], assets=self.assets, check=False)

    def label(self, row: int) -> str:
        return names.printable(self.dates[row]).removesuffix(" 00:00:00")


def checked_history(table: Any, kind: str, risk_free: Any, check: bool) -> History:
    """From a table of the ``kind`` "returns" or "prices", oldest row first."""
    import pandas as pd

    if kind not in ("returns", "prices"):
        raise DataError(f'kind must be "returns" or "prices", not {kind!r}.')
    if isinstance(table, str | os.PathLike):
        raise DataError("history must be a table, not a path. Read it with tcbp.read_returns.")
    values, assets, dates = labelled_table(table)
    dates = pd.RangeIndex(len(values)) if dates is None else dates
    _check_order(dates)
    if kind == "prices":
        bad = np.argwhere(~((values > 0) & np.isfinite(values)))
        if len(bad):
            row, column = bad[0]
            raise DataError(
                f"the price of {names.printable(assets[column])} at {names.printable(dates[row])} "
                f"is {values[row, column]:g}. Prices must be positive: drop the row or the asset."
            )
        values, dates = values[1:] / values[:-1] - 1, dates[1:]
    mistakes.check_rows(*values.shape)
    mistakes.check_finite(values, assets, dates)
    rates = _rates(risk_free, dates)
    mistakes.checked_rate(rates.min())
    if check:
        try:
            mistakes.check_units(values, assets, dates)
        except DataError as error:
            hint = ' A back-test also takes prices, with kind="prices".' * (kind == "returns")
            raise DataError(f"{error}{hint}") from None
        usual = mistakes.checked_rate(np.median(rates), guess=True)
        mistakes.warn_yearly_rate(usual, values, dates)
    return History(values, rates, assets, dates if dates.name else dates.rename("period"))


def _check_order(dates: Any) -> None:
    """A history that runs backwards would be traded with knowledge of the future."""
    import pandas as pd

    if dates.inferred_type == "string":
        try:
            dates = pd.to_datetime(dates, format="ISO8601")
        except ValueError:
            return
    if not (dates.is_monotonic_increasing and dates.is_unique):
        raise DataError(
            "the rows of the history are out of order, or a date is repeated. Put the oldest row "
            "first, as with history.sort_index(), and give each date once."
        )


def _rates(risk_free: Any, dates: Any) -> Array:
    if np.ndim(risk_free) == 0:
        return np.full(len(dates), checks.number(risk_free, "risk_free"))
    if names.is_pandas(risk_free) and not risk_free.index.equals(dates):
        if not (risk_free.index.is_unique and dates.isin(risk_free.index).all()):
            raise DataError(
                "risk_free must have exactly one rate for the date of each return. Reindex it to "
                "the history, or pass one number."
            )
        risk_free = risk_free.reindex(dates)
    return checks.finite(risk_free, "risk_free", (len(dates),))
