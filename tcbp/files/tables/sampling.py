"""From dated values to returns: the range, the frequency, and the rows that are incomplete."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tcbp.errors import DataError
from tcbp.files.tables.reading import Report, counted, listed, shown


@dataclass(frozen=True)
class Frequency:
    name: str
    code: str  # of pandas' periods
    per_year: float
    days: tuple[float, float]  # the range of the usual step between two rows


FREQUENCIES = {
    frequency.name: frequency
    for frequency in (
        Frequency("daily", "D", 252, (0.9, 3.5)),
        Frequency("weekly", "W", 52, (6, 8)),
        Frequency("monthly", "M", 12, (27, 33)),
        Frequency("quarterly", "Q", 4, (88, 94)),
        Frequency("annual", "Y", 1, (360, 370)),
    )
}
_ALIASES = {
    "daily": ("d", "b", "day"),
    "weekly": ("w", "week"),
    "monthly": ("m", "me", "month"),
    "quarterly": ("q", "qe", "quarter"),
    "annual": ("y", "ye", "a", "year", "yearly", "annually"),
}


@dataclass(frozen=True)
class Span:
    """The dates of the returns that are wanted, both ends included."""

    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None

    @classmethod
    def parse(cls, start: object, end: object) -> Span:
        span = cls(
            None if start is None else _period(start, "start").start_time,
            None if end is None else _period(end, "end").end_time,
        )
        if span.start is not None and span.end is not None and span.start > span.end:
            raise DataError(f"start ({start}) is after end ({end}). Swap them.")
        return span


def _period(value: object, option: str) -> pd.Period:
    text = str(value).strip()[:10]
    try:
        if text[:4].isdecimal() and int(text[:4]) >= 1700:
            return pd.Period(
                f"{text[:4]}-{text[4:]}" if text.isdecimal() and len(text) == 6 else text
            )
    except ValueError:
        pass
    raise DataError(
        f'{option} must be a year, a month or a day, as in {option}="2004-09", not {value!r}.'
    )


def frequency_named(name: str | None) -> Frequency | None:
    if name is None:
        return None
    for own, aliases in _ALIASES.items():
        if str(name).casefold() in (own, *aliases):
            return FREQUENCIES[own]
    raise DataError(f"a frequency must be one of {listed(FREQUENCIES)}, not {name!r}.")


def _steps(index: pd.Index) -> Any:
    return np.diff(index.to_numpy()) / np.timedelta64(1, "D")


def find_frequency(index: pd.Index) -> Frequency | None:
    """The frequency of the rows; None where they have no dates or no usual step."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    step = np.quantile(_steps(index), 0.5, method="lower")
    return next((f for f in FREQUENCIES.values() if f.days[0] <= step <= f.days[1]), None)


def periods_per_year(index: pd.Index, frequency: Frequency | None) -> float | None:
    if frequency is not None:
        dated = isinstance(index, pd.DatetimeIndex)
        weekends = frequency.name == "daily" and dated and (index.day_of_week >= 5).mean() > 0.22
        return 365 if weekends else frequency.per_year
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        return float(365.25 / _steps(index).mean())
    return None


def when(label: Any) -> str:
    return f"on {label:%Y-%m-%d}" if isinstance(label, pd.Timestamp) else f"in row {label + 1}"


def to_returns(
    values: pd.DataFrame,
    prices: bool,
    own: Frequency | None,
    wanted: Frequency | None,
    span: Span,
    report: Report,
) -> pd.DataFrame:
    """Simple returns, each with the date of the last row that it covers."""
    dated = isinstance(values.index, pd.DatetimeIndex)
    coarser = wanted if wanted != own else None
    if not dated and (coarser or span != Span()):
        raise DataError(
            "the table has no dates, so its frequency and range cannot be changed. Add a column "
            'of dates, or say what its rows are, as in file_frequency="monthly".'
        )
    if coarser and len(values) > 1 and np.median(_steps(values.index)) > coarser.days[1]:
        raise DataError(
            f"{own.name if own else 'these'} rows cannot give {coarser.name} returns. "
            "Ask for a lower frequency, or use a file with more rows."
        )
    if span != Span():
        values = _cut(values, prices, coarser, span)
    if prices:
        _refuse_nonpositive(values)
        complete = drop_incomplete(values, report)
        if coarser:
            _warn_of_part_periods(complete.index, own, coarser, report, first=False)
            complete = complete[~complete.index.to_period(coarser.code).duplicated(keep="last")]
        levels = complete.to_numpy()
        with np.errstate(over="ignore"):
            returns = pd.DataFrame(levels[1:] / levels[:-1] - 1, complete.index[1:], values.columns)
        _warn_of_leaps(returns, wanted or own, report)
        _warn_of_holes(complete.index, wanted or own, "span several periods", report)
    elif coarser:
        returns = _compound(values, own, coarser, report)
    else:
        returns = drop_incomplete(values, report)
    if coarser:
        report.note(f"The rows were compounded to {coarser.name} returns.")
    return returns if span.start is None else returns[returns.index >= span.start]


def _cut(values: pd.DataFrame, prices: bool, coarser: Frequency | None, span: Span) -> pd.DataFrame:
    """The rows that the wanted returns need, the price before the first of them included."""
    index = values.index
    keep = np.full(len(index), True) if span.end is None else index <= span.end
    if span.start is not None:
        start = span.start.to_period(coarser.code).start_time if coarser else span.start
        keep &= index >= start
    if not keep.any():
        raise DataError(
            f"no row lies between start and end: the table runs from {index[0]:%Y-%m-%d} to "
            f"{index[-1]:%Y-%m-%d}. Change the range."
        )
    if prices:
        earlier = np.flatnonzero(values.iloc[: keep.argmax()].notna().all(axis=1))
        keep[earlier[-1:]] = True
    return values[keep]


def _refuse_nonpositive(prices: pd.DataFrame) -> None:
    wrong = prices.to_numpy() <= 0
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        price = prices.iat[row, column]
        raise DataError(
            f"{shown(prices.columns[column])} has the price {price:g} {when(prices.index[row])}, "
            f'and prices must be positive. Pass missing="{price:g}" if that marks a gap, or '
            'kind="returns" if the values are returns.'
        )


def drop_incomplete(values: pd.DataFrame, report: Report, noun: str = "row") -> pd.DataFrame:
    absent = np.isnan(values.to_numpy())
    incomplete = absent.any(axis=1)
    if not incomplete.any():
        return values
    causes = []
    for column in np.argsort(-absent.sum(axis=0), kind="stable")[: absent.any(axis=0).sum()]:
        gaps, name = absent[:, column], shown(values.columns[column])
        if gaps.all():
            detail = "has no value at all"
        elif gaps[: gaps.sum()].all():
            detail = f"starts {when(values.index[gaps.sum()])}"
        else:
            detail = f"lacks {gaps.sum()}, first {when(values.index[gaps.argmax()])}"
        causes.append(f"{name} {detail}")
    cause = "; ".join(causes[:50]) + (f"; and {len(causes) - 50} more" if len(causes) > 50 else "")
    remedy = "Leave such assets out, or choose another start or end."
    if incomplete.all():
        raise DataError(f"no {noun} has a value for every asset: {cause}. {remedy}")
    report.warn(
        f"Dropped {counted(int(incomplete.sum()), noun)} of {len(values)} with missing values: "
        f"{cause}. Nothing was filled in. {remedy}"
    )
    return values[~incomplete]


def _compound(
    returns: pd.DataFrame, own: Frequency | None, wanted: Frequency, report: Report
) -> pd.DataFrame:
    if own is not None and own.name == "daily":
        # A day without any return is a holiday. Any other gap leaves its period's return unknown.
        holidays = returns.isna().all(axis=1)
        if holidays.any() and not holidays.all():
            report.warn(
                f"Dropped {counted(int(holidays.sum()), 'row')} with no value for any of "
                f"{listed(returns.columns)}, first {when(holidays.idxmax())}, as holidays."
            )
            returns = returns[~holidays]
    periods = returns.index.to_period(wanted.code)
    starts = np.flatnonzero(~periods.duplicated())
    growth = np.multiply.reduceat(1 + returns.to_numpy(), starts, axis=0)
    index = returns.index[~periods.duplicated(keep="last")]
    _warn_of_part_periods(returns.index, own, wanted, report, first=True)
    _warn_of_holes(returns.index, own, "cover only part of their period", report)
    if own is not None and own.name == "weekly":
        report.note("Each week counts towards the period in which its date lies.")
    compounded = pd.DataFrame(growth - 1, index, returns.columns)
    return drop_incomplete(compounded, report, f"{wanted.name} row")


def _warn_of_part_periods(
    index: pd.Index, own: Frequency | None, wanted: Frequency, report: Report, first: bool
) -> None:
    slack = max(5.0, own.days[1] if own else 0.0)
    ends = [("last", "end", index[-1], index[-1].to_period(wanted.code).end_time)]
    if first:
        ends.append(("first", "start", index[0], index[0].to_period(wanted.code).start_time))
    for which, option, date, edge in ends:
        if abs(edge - date) > pd.Timedelta(days=slack):
            report.warn(
                f"The {which} {wanted.name} return covers only part of its period: the rows "
                f"{option} {when(date)}. Choose another {option} to leave it out."
            )


def _warn_of_leaps(returns: pd.DataFrame, frequency: Frequency | None, report: Report) -> None:
    growth = 1 + returns.to_numpy()
    factor = 5 if frequency is not None and frequency.per_year >= 12 else 50
    leaps = (growth > factor) | (growth < 1 / factor)
    if leaps.any():
        row, column = np.argwhere(leaps)[0]
        report.warn(
            f"The price of {shown(returns.columns[column])} changes by a factor of "
            f"{growth[row, column]:.3g} {when(returns.index[row])}. Check for a typing error, a "
            "change of unit or a split that was not adjusted for."
        )


def _warn_of_holes(
    index: pd.Index, frequency: Frequency | None, effect: str, report: Report
) -> None:
    if frequency is not None and isinstance(index, pd.DatetimeIndex):
        holes = _steps(index) > max(12, 1.7 * frequency.days[1])
        if holes.any():
            row = int(holes.argmax())
            report.warn(
                f"The dates have {counted(int(holes.sum()), 'hole')}, first from "
                f"{index[row]:%Y-%m-%d} to {index[row + 1]:%Y-%m-%d}, so some returns {effect}. "
                "Supply the rows, or choose another start or end."
            )
