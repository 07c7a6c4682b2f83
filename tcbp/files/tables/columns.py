"""What each column of a table is for, and the values by date and asset that follow from it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, filterfalse, islice, permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tcbp.errors import DataError
from tcbp.files.tables import limits
from tcbp.files.tables import vocabulary as words
from tcbp.files.tables.block import Block, find_column, tidy
from tcbp.files.tables.dates import CLOCK, Dates, is_date, read_dates
from tcbp.files.tables.header import Label, choose_fields, read_labels
from tcbp.files.tables.numbers import NumberReader, Numbers, is_missing, is_number, is_whole
from tcbp.files.tables.plain import Column
from tcbp.files.tables.reading import Options, Report, counted, listed, shown
from tcbp.periods import Array


@dataclass(frozen=True)
class Table:
    """Values as written, oldest first, and what the cells or the header say of each asset's."""

    values: pd.DataFrame
    hints: dict[str, set[str]]  # among "prices", "returns", "log", "percent" and "fraction"
    assets: list[str]  # all that the table has, selected or not


def read_table(block: Block, name: str, options: Options, report: Report) -> Table:
    """``name`` is for the asset of a table that names none."""
    block = _keep_best_field(block, options, report)
    dates, used = _read_index(block, options, report)
    samples = {c: cells for c, cells in enumerate(_samples(block)) if c not in used}
    numeric = [c for c, cells in samples.items() if _holds_numbers(cells, block.columns[c])]
    counters = [c for c in numeric if len(numeric) > 1 and _counts_rows(block, c)]
    numeric = [c for c in numeric if c not in counters]
    key = _find_asset_column(block, dates, samples, numeric, options)
    numeric = [c for c in numeric if c != key]
    counters = [c for c in counters if c != key]
    for column in counters:
        usual = block.is_called(column, words.ROW_NUMBER | words.DATE)
        named = [label for label in block.labels(column)[-1:] if words.fold(label)]
        large = float(samples[column][0]) > 10 * len(block.lines) + 100
        (report.warn if (named or large) and not usual else report.note)(
            f"Column {listed(named) or column + 1} numbers the rows, and was left out."
        )
    if not numeric:
        raise DataError("no column holds prices or returns. Check the file and its separator.")
    labels = read_labels(block, numeric)
    chosen = choose_fields(labels, key is not None, options, report)
    unused = sorted(samples.keys() - {key, *numeric, *counters})
    if key is not None or any(label.field for label in chosen):
        unused = [
            c for c in unused if {*map(words.field_of, block.labels(c))} & {"adjusted", "close"}
        ]
    _report_unused(block, unused, samples, dates is not None, report)
    sample = [cell for column in numeric[:50] for cell in samples[column]]
    reader = NumberReader(sample, block.lines, options, report)
    if key is not None and dates is not None:
        return _read_long(block, key, dates, chosen[0], reader, options, report)
    names = [label.asset or name for label in chosen]
    if repeated := [asset for asset, times in Counter(names).items() if times > 1]:
        raise DataError(
            f"more than one column is named {listed(repeated)}. Rename or remove the duplicate."
        )
    wanted = set(select(names, options.assets))
    numbers = {
        asset: (label, reader.read(block.columns[label.column], label.text or asset))
        for asset, label in zip(names, chosen, strict=True)
        if asset in wanted
    }
    values = pd.DataFrame({asset: read.values for asset, (_, read) in numbers.items()})
    if options.layout is None and options.assets is None:
        _refuse_unknown_quotes(values)
    if dates is not None and numbers:
        values = _sort(values, dates, block.lines, report)
    return Table(values, {asset: _hints(*pair) for asset, pair in numbers.items()}, names)


def select(names: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
    """Those of ``names`` that are asked for, exactly or else whatever their case."""
    if wanted is None:
        return list(names)
    exact, by_case = set(names), {name.casefold(): name for name in names}
    found = (asset if asset in exact else by_case.get(asset.casefold()) for asset in wanted)
    return [name for name in found if name is not None]


def _keep_best_field(block: Block, options: Options, report: Report) -> Block:
    """Where one column says whether a row holds a close or a volume, keep the rows of the best."""
    for position, cells in enumerate(block.sample(slice(None, None, 1 + len(block.lines) // 8))):
        if options.layout == "wide" or not words.field_of(cells[0]):
            continue
        fields = {cell: words.field_of(cell) for cell in set(block.columns[position])}
        usable = [cell for kind in words.VALUE_FIELDS for cell in fields if fields[cell] == kind]
        if len(fields) < 2 or not usable or not all(fields.values()):
            continue
        best = usable[0]
        report.note(f"The values are those of {shown(best)}.")
        keep = [cell == best for cell in block.columns[position]]
        others = [c for c in range(len(block.columns)) if c != position]
        return Block(
            [[row[column] for column in others] for row in block.header],
            [list(compress(block.columns[column], keep)) for column in others],
            list(compress(block.lines, keep)),
            None if block.date_column is None else others.index(block.date_column),
        )
    return block


def _samples(block: Block) -> list[list[str]]:
    """A few cells from all over each column, without the missing ones."""
    spread = block.sample(slice(None, None, max(1, len(block.lines) // 10)))
    samples = [list(filterfalse(is_missing, few)) for few in spread]
    for sample, cells in zip(samples, block.columns, strict=True):
        if not sample and isinstance(cells, Column):
            sample += map(str, cells.numbers[~np.isnan(cells.numbers)][:20])
        elif not sample:
            sample += islice(filterfalse(is_missing, cells), 20)
    return samples


def _holds_numbers(sample: list[str], cells: Sequence[str]) -> bool:
    """Whether a column is one of values, even if most of its cells are an unknown marker."""
    if not sample or (is_number(sample[0]) and is_number(sample[-1])):
        return bool(sample)
    if 3 * sum(map(is_number, sample)) >= len(sample):
        return True
    distinct = list(islice(dict.fromkeys(cells[:]), 100))
    return 2 * sum(is_number(cell) and not is_whole(cell) for cell in distinct) > len(distinct)


def _read_index(block: Block, options: Options, report: Report) -> tuple[Dates | None, set[int]]:
    """The dates, which may be spread over several columns, and the columns that they use."""
    if block.date_column is None:
        _refuse_unread_dates(block, options)
        report.note("The table has no dates: its rows are taken in order, oldest first.")
        return None, set()
    cells, used = block.columns[block.date_column][:], {block.date_column}

    def take(vocabulary: frozenset[str], form: str) -> Sequence[str] | None:
        for column, own in enumerate(block.columns):
            called = column not in used and block.is_called(column, vocabulary)
            if called and all(re.fullmatch(form, cell.strip(), re.IGNORECASE) for cell in own):
                used.add(column)
                return own
        return None

    months = take(words.MONTH, r"\d\d?|[^\W\d]{3,10}\.?")
    days = take(words.DAY, r"\d\d?")
    if months and block.is_called(block.date_column, words.YEAR):
        parts = zip(cells, months, *([days] if days else []), strict=True)
        cells = ["-".join(map(str.strip, row)) for row in parts]
    take(words.YEAR, r"\d{4}")
    if times := take(words.TIME, CLOCK.pattern):
        cells = [f"{day} {time}" for day, time in zip(cells, times, strict=True)]
    dates = read_dates(cells, block.lines, options.date_order, report)
    whole_days = dates.astype("datetime64[D]").astype(dates.dtype)
    if (whole_days != dates).any() and len(np.unique(whole_days)) == len(np.unique(dates)):
        dates = whole_days  # closing times would keep files from being joined
    return dates, used


def _refuse_unread_dates(block: Block, options: Options) -> None:
    for column, cells in enumerate(block.columns):
        called = options.date_column is None and block.is_called(column, words.DATE)
        if called and re.search(r"\d\D+\d+\D+\d|^\s*\d{5,}\s*$", cells[0]):
            raise DataError(
                f"line {block.lines[0]}: {shown(cells[0])} is not a date in a known spelling. "
                'Write the dates as year-month-day, or pass date_column="none".'
            )


def _whole_numbers(cells: Sequence[str]) -> Array | None:
    if isinstance(cells, Column):
        whole = cells.numbers[0].is_integer() and (cells.numbers == cells.numbers.round()).all()
        return cells.numbers if whole else None
    return np.array(cells, dtype=float) if all(map(is_whole, cells)) else None


def _counts_rows(block: Block, column: int) -> bool:
    numbers = _whole_numbers(block.columns[column])
    if numbers is None or numbers.min() < 0:
        return False
    if len(numbers) > 1 and numbers.min() <= 1 and set(np.diff(numbers)) in ({1}, {-1}):
        return True
    # What is left of a numbering after rows were filtered or sorted, under a header that says so.
    called = block.is_called(column, words.ROW_NUMBER | words.DATE)
    if block.is_called(column, ("index", "x", "t", "n")) and column != 0:
        called = False  # also a market index, and tickers
    unnamed = bool(block.header) and not any(map(words.fold, block.labels(column)))
    return called or (unnamed and len(set(numbers)) == len(numbers))


def _find_asset_column(
    block: Block,
    dates: Dates | None,
    samples: dict[int, list[str]],
    numeric: list[int],
    options: Options,
) -> int | None:
    """The column that names the asset of each row, if the table is long."""
    if options.layout in ("wide", "transposed"):
        return None
    asked = options.asset_column is not None or options.layout == "long"
    keywords = {c: words.keyword("".join(block.labels(c)[-1:])) for c in samples}
    named = [c for c in samples if keywords[c] in words.ASSET]
    named.sort(key=lambda column: words.ASSET.index(keywords[column]))
    if dates is None:
        if asked or any(c not in numeric and _repeats(block.columns[c]) for c in named):
            raise DataError(
                'a long table needs a column of dates. Name it, as in date_column="Date", or '
                'pass layout="wide".'
            )
        return None
    if options.asset_column is not None:
        labels = [block.labels(column) for column in range(len(block.columns))]
        return find_column(options.asset_column, labels)
    texts = [c for c in sorted(samples.keys() - {*numeric}) if _has_text(block.columns[c])]
    codes = [c for c in named if c in texts or all(map(_may_be_name, samples[c]))]
    days, distinct = pd.factorize(dates)
    if len(distinct) == len(dates) and not asked:
        # One row a date: a ticker beside a quote, or just a remark beside a wide table.
        values = [c for c in numeric if c not in codes]
        fields = any(words.field_of(label) for c in values for label in block.labels(c))
        candidates = [c for c in codes if 2 * len(set(block.columns[c][:])) <= len(dates)]
        return candidates[0] if candidates and (fields or len(values) == 1) else None
    if len(codes) == 1 and _repeats(block.columns[codes[0]][: limits.MAX_COLUMNS + 1]):
        return codes[0]
    candidates = [c for c in dict.fromkeys(codes + texts) if _repeats(block.columns[c])]
    pairs = {c: len(pd.unique(_codes(block.columns[c])[0] * len(days) + days)) for c in candidates}
    best = max(pairs, key=pairs.__getitem__, default=None)
    if best is not None and (best in codes or pairs[best] >= 1.2 * len(distinct)):
        return best
    if asked:
        raise DataError('no column names the assets. Name it, as in asset_column="Ticker".')
    return None


def _has_text(cells: Sequence[str]) -> bool:
    return not (isinstance(cells, Column) and np.isfinite(cells.numbers).any()) and any(cells)


def _may_be_name(cell: str) -> bool:
    return is_whole(cell) or not is_number(cell)


def _codes(cells: Sequence[str]) -> tuple[NDArray[np.intp], Sequence[str]]:
    return pd.factorize(np.array(cells[:], dtype=object))


def _repeats(cells: Sequence[str]) -> bool:
    return len(set(cells[:])) < len(cells)


def _report_unused(
    block: Block, columns: list[int], samples: dict[int, list[str]], dated: bool, report: Report
) -> None:
    for column in columns:
        labels, sample = block.labels(column), samples[column]
        name = shown(" ".join(labels[-2:])) if labels else column + 1
        if not sample:
            if labels:
                report.warn(f"Column {name} has no values, and was left out.")
            continue
        meant_as_dates = is_date(sample[0]) or block.is_called(column, words.DATE)
        figures = all(re.search(r"\d[.,]\d", cell) and not is_date(cell) for cell in sample)
        (report.warn if figures or (not dated and meant_as_dates) else report.note)(
            f"Column {name} holds text such as {shown(sample[0])}, and was left out."
        )


def _hints(label: Label, numbers: Numbers) -> set[str]:
    hints = set()
    said = f"{label.text}\n{label.unit}".casefold()
    if label.field in ("adjusted", "close", "last", "raw") or numbers.sign == "currency":
        hints.add("prices")
    elif label.field == "return":
        hints.add("returns")
    if re.search(r"(?<![a-z])(log|ln)[ _-]?ret", said):
        hints.add("log")
    if numbers.sign in ("percent", "fraction"):
        hints.add(numbers.sign)
    elif re.search(r"[(\[](in )?%[)\]]|(^|[^\d\s])\s*%\s*$|(?<![a-z])(percent|pct)\b", said, re.M):
        hints.add("percent")
    return hints


def _read_long(
    block: Block,
    key: int,
    dates: Dates,
    label: Label,
    reader: NumberReader,
    options: Options,
    report: Report,
) -> Table:
    numbers = reader.read(block.columns[label.column], label.text)
    rows = _rows_by_asset(block.columns[key], dates, block.lines, report)
    report.note(f"The table is long, with the assets named in column {key + 1}.")
    wanted = select(list(rows), options.assets)
    limits.check_shape(columns=len(wanted), cells=len(wanted) * len(pd.unique(dates)))
    span = block.lines
    lines: Any = np.arange(span.start, span.stop) if isinstance(span, range) else np.array(span)
    series = [
        _sort(pd.DataFrame({a: numbers.values[rows[a]]}), dates[rows[a]], lines[rows[a]], report)
        for a in wanted
    ]
    values = pd.concat(series, axis=1, sort=True) if series else pd.DataFrame()
    return Table(values, dict.fromkeys(wanted, _hints(label, numbers)), list(rows))


def _rows_by_asset(
    cells: Sequence[str], dates: Dates, lines: Sequence[int], report: Report
) -> dict[str, NDArray[np.intp]]:
    codes, spellings = _codes(cells)
    limits.check_shape(columns=len(spellings))
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    rows: dict[str, NDArray[np.intp]] = {}
    for name, own in zip(map(tidy, spellings), groups, strict=True):
        if not name:
            raise DataError(f"line {lines[own[0]]} names no asset. Fill in the name on every row.")
        rows[name] = np.union1d(rows[name], own) if name in rows else own
    usual: dict[str, str] = {}
    for name in sorted(rows, key=lambda name: -len(rows[name])):
        other = usual.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name and not np.isin(dates[rows[name]], dates[rows[other]]).any():
            report.warn(f"{shown(name)} was taken for {shown(other)}. Spell each asset in one way.")
            rows[other] = np.union1d(rows.pop(name), rows[other])
    return dict(sorted(rows.items(), key=lambda item: item[1][0]))


def _sort(values: pd.DataFrame, dates: Dates, lines: Sequence[int], report: Report) -> pd.DataFrame:
    """Index the rows by date, oldest first, each date once."""
    values.index = pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")
    if not values.index.is_monotonic_increasing:
        newest_first = values.index.is_monotonic_decreasing
        report.note(f"Rows were {'newest first' if newest_first else 'out of order'}, and sorted.")
        order = np.argsort(dates, kind="stable")
        values, lines = values.iloc[order], np.asarray(lines)[order].tolist()
    again = np.flatnonzero(values.index.duplicated()).tolist()
    numbers = values.to_numpy()
    for row in again:
        if not np.array_equal(numbers[row], numbers[row - 1], equal_nan=True):
            raise DataError(
                f"lines {lines[row - 1]} and {lines[row]} give different values of "
                f"{listed(values.columns, 3)} for the same date, {values.index[row]:%Y-%m-%d}. "
                'Remove one, or name the column of assets, as in asset_column="Ticker".'
            )
    if again:
        report.warn(
            f"Dropped {counted(len(again), 'duplicate row')}, first on line {lines[again[0]]}."
        )
        values = values[~values.index.duplicated()]
    return values


def _refuse_unknown_quotes(values: pd.DataFrame) -> None:
    """Open, high, low and close show by their order, in whatever language they are named."""
    numbers = values.dropna().to_numpy() if 4 <= values.shape[1] <= 8 else np.empty((0, 0))
    if len(numbers) < 8:
        return
    for first in range(numbers.shape[1] - 3):
        four = numbers[:, first : first + 4]
        if four.min() <= 0 or np.median(four.max(axis=1) / four.min(axis=1)) > 1.25:
            continue
        for high, low, one, other in permutations(four.T):
            inside = (low <= np.minimum(one, other)) & (np.maximum(one, other) <= high)
            # Unlike four assets that happen to keep their ranks, a day's range moves across itself.
            if inside.mean() > 0.97 and 0.2 < (one > other).mean() < 0.8 and low.max() > high.min():
                raise DataError(
                    f"{listed(values.columns[first : first + 4])} look like one asset's open, "
                    'high, low and close. Name the close, as in column="Close", or pass '
                    'layout="wide" if they are separate assets.'
                )
