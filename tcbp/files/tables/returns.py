"""``read_returns``: one or several files in, one table of simple returns out."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tcbp.errors import DataError, DataWarning
from tcbp.files.tables import vocabulary as words
from tcbp.files.tables.block import Block, NoTableError, find_blocks, tidy
from tcbp.files.tables.columns import read_table, select
from tcbp.files.tables.grid import read_grids
from tcbp.files.tables.kinds import interpret
from tcbp.files.tables.reading import Options, Report, listed, shown
from tcbp.files.tables.sampling import (
    Frequency,
    Span,
    drop_incomplete,
    find_frequency,
    frequency_named,
    periods_per_year,
    to_returns,
)

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class _Source:
    """One table's prices, or its simple returns as fractions."""

    values: pd.DataFrame
    kind: str
    unit: str | None
    frequency: Frequency | None


def read_returns(
    path: FilePath | Iterable[FilePath] | Mapping[str, FilePath],
    *,
    assets: str | Iterable[str] | None = None,
    start: object = None,
    end: object = None,
    frequency: str | None = None,
    kind: str | None = None,
    unit: str | None = None,
    file_frequency: str | None = None,
    layout: str | None = None,
    column: str | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    skip_rows: int = 0,
    missing: str | float | Iterable[str | float] = (),
) -> pd.DataFrame:
    """Read prices or returns from CSV, TSV or xlsx, and give simple returns as fractions.

    The result has one column an asset and one row a period, oldest first. Its ``attrs`` say what
    was inferred: ``kind``, ``unit``, ``frequency``, ``periods_per_year``, ``risk_free_column``
    and, in sentences, ``notes``. Whatever is dropped or doubtful gives a ``DataWarning``; whatever
    the data cannot decide raises a ``DataError`` that names the option to pass.

    Args:
        path: A file; several, to be joined by date; or a mapping of names to one-asset files.
        assets: The assets to keep, in this order.
        start, end: The range of the returns' dates, inclusive: a year, a month or a day.
        frequency: "daily", "weekly", "monthly", "quarterly" or "annual". By default the file's.
        kind: "prices", "returns", "gross" (1.02 for 2 %) or "log".
        unit: Of returns: "fraction" or "percent".
        file_frequency: The frequency of the file's own rows.
        layout: "wide", "long", "quotes" or "transposed".
        column: The column of values in a quote table or a long one.
        date_column: The header or the number, from 1, of the dates; "none" if there are none.
        asset_column: The header or the number of the assets' names in a long table.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        separator: The character between cells.
        encoding: Of a text file, such as "cp1250".
        sheet: The name or the number, from 1, of a workbook's sheet.
        skip_rows: Lines to pass over before looking for a table.
        missing: Further markers of a missing value.
    """
    options = Options(
        assets=None if assets is None else tuple(map(tidy, _texts(assets))),
        kind=kind,
        unit=unit,
        layout=layout,
        column=None if column is None else str(column),
        date_column=None if date_column is None else str(date_column),
        asset_column=None if asset_column is None else str(asset_column),
        date_order=date_order,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        skip_rows=skip_rows,
        missing=_texts(missing),
    )
    wanted, stated = frequency_named(frequency), frequency_named(file_frequency)
    span, files, report = Span.parse(start, end), _named_files(path), Report()
    sources: list[_Source] = []
    available: list[str] = []
    for name, file in files:
        own = Report()
        try:
            sources += _read_file(file, name, stated, options, available, own)
        except DataError as error:
            raise DataError(f"{os.fspath(file)}: {error}") from None
        report.absorb(own, f"{Path(file).name}: " if len(files) > 1 else "")
    order = _check_assets(sources, available, options.assets)
    returns, found = _join(sources, wanted, span, report)
    returns = returns[order]
    if returns.empty or not np.isfinite(returns.to_numpy()).all():
        raise DataError(
            f"the rows give no finite return of {listed(order, 5)}: that takes two prices in "
            "different periods. Use more rows, a higher frequency or a wider range."
        )
    rate = _point_out_rates(order, report)
    kinds, units = {source.kind for source in sources}, {source.unit for source in sources}
    returns.attrs = {
        "kind": kinds.pop() if len(kinds) == 1 else "mixed",
        "unit": units.pop() if len(units) == 1 else "mixed",
        "frequency": found.name if found else None,
        "periods_per_year": periods_per_year(returns.index, found),
        "risk_free_column": rate,
        "notes": report.notes,
    }
    for sentence in report.warnings:
        warnings.warn(sentence, DataWarning, stacklevel=2)
    return returns


def _texts(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given if several else [given]))


def _named_files(path: Any) -> list[tuple[str | None, FilePath]]:
    files: list[tuple[str | None, Any]]
    if isinstance(path, Mapping):
        files = [(str(name), file) for name, file in path.items()]
    elif isinstance(path, Iterable) and not isinstance(path, str) and not hasattr(path, "read"):
        files = [(None, file) for file in path]
    else:
        files = [(None, path)]
    paths = all(isinstance(file, str | os.PathLike) for _, file in files)
    if not files or not paths or isinstance(path, pd.DataFrame):
        raise DataError("path must be the path of a file, a list of them, or a mapping to them.")
    return files


def _first_blocks(file: FilePath, options: Options, report: Report) -> list[Block]:
    failure = NoTableError("the workbook has no visible sheet. Unhide one, or pass its name.")
    for grid in read_grids(file, options, report):
        try:
            blocks = find_blocks(grid, options, report)
        except NoTableError as error:
            failure = error
            continue
        if grid.sheet is not None:
            report.note(f"The sheet {shown(grid.sheet)} was read.")
        return blocks
    raise failure


def _read_file(
    file: FilePath,
    name: str | None,
    stated: Frequency | None,
    options: Options,
    available: list[str],
    report: Report,
) -> list[_Source]:
    """The file's tables that hold a selected asset. Add all of its assets to ``available``."""
    stem = Path(Path(file).name.removesuffix(".gz")).stem.removesuffix(" Historical Data")
    sources = []
    for block in _first_blocks(file, options, report):
        if name is None:
            table = read_table(block, tidy(stem), options, report)
        else:
            table = read_table(block, name, replace(options, assets=None), report)
            if len(table.assets) > 1:
                raise DataError(
                    f"{shown(name)} cannot name all of {listed(table.assets)}. Pass a list."
                )
            hints = {name: table.hints[table.assets[0]]}
            values = table.values.set_axis([name], axis=1)[select([name], options.assets)]
            table = replace(table, values=values, hints=hints, assets=[name])
        available += table.assets
        if not len(table.values.columns):
            continue
        if empty := list(table.values.columns[table.values.isna().all()]):
            if len(empty) == table.values.shape[1] or options.assets is not None:
                raise DataError(f"{listed(empty)} has no values. Leave it out.")
            report.warn(f"{listed(empty)} has no values, and was left out.")
            table = replace(table, values=table.values.drop(columns=empty))
        frequency = stated or find_frequency(table.values.index)
        if frequency is not None:
            report.note(f"The rows are {frequency.name}.")
        per_year = periods_per_year(table.values.index, frequency)
        sources.append(_Source(*interpret(table, per_year, options, report), frequency))
    return sources


def _check_assets(
    sources: list[_Source], available: list[str], wanted: tuple[str, ...] | None
) -> list[str]:
    """The assets of the result, in order."""
    names = [name for source in sources for name in source.values.columns]
    known = {name.casefold() for name in names}
    unknown = [asset for asset in wanted or () if asset.casefold() not in known]
    if unknown or not names:
        raise DataError(
            f"there is no asset {listed(unknown) or 'selected'}. "
            f"Choose from {listed(available, 60)}."
        )
    order = select(names, wanted)
    if repeated := [n for group in (names, order) for n, k in Counter(group).items() if k > 1]:
        raise DataError(
            f"the asset {listed(dict.fromkeys(repeated))} occurs more than once. Give each once, "
            "or rename one of them."
        )
    return order


def _join(
    sources: list[_Source], wanted: Frequency | None, span: Span, report: Report
) -> tuple[pd.DataFrame, Frequency | None]:
    first = sources[0]
    if len(sources) == 1:
        prices = first.kind == "prices"
        returns = to_returns(first.values, prices, first.frequency, wanted, span, report)
        return returns, wanted or first.frequency
    if not all(isinstance(source.values.index, pd.DatetimeIndex) for source in sources):
        raise DataError("files are joined by date, and one has no dates. Add a column of dates.")
    frequencies = {source.frequency for source in sources}
    if len(frequencies) > 1 and wanted is None:
        names = sorted(own.name if own else "irregular" for own in frequencies)
        raise DataError(
            f"the files have different frequencies ({', '.join(names)}). Choose one for all, as "
            'in frequency="monthly".'
        )
    frequency = wanted or first.frequency
    tables = [source.values for source in sources]
    if len(frequencies) == 1 and all(source.kind == "prices" for source in sources):
        # Prices first, so that all returns of a row run between the same two dates.
        values = _align(tables, first.frequency, report)
        return to_returns(values, True, first.frequency, wanted, span, report), frequency
    tables = [
        to_returns(source.values, source.kind == "prices", source.frequency, wanted, span, report)
        for source in sources
    ]
    return drop_incomplete(_align(tables, frequency, report), report), frequency


def _align(tables: list[pd.DataFrame], frequency: Frequency | None, report: Report) -> pd.DataFrame:
    """Join by date. One publisher dates a month by its first day, another by its last."""
    joined = pd.concat(tables, axis=1, sort=True)
    if frequency is None:
        return joined
    periods = joined.index.to_period(frequency.code)
    if periods.is_unique or not all(t.index.to_period(frequency.code).is_unique for t in tables):
        return joined
    dates = joined.index.to_series().groupby(periods)
    apart = (dates.max() - dates.min()).max().days
    (report.warn if apart > 4 else report.note)(
        f"The files' {frequency.name} rows were matched by period, though their dates are up to "
        f"{apart} days apart. Check that they cover the same days."
    )
    return joined.groupby(periods).last().set_axis(pd.DatetimeIndex(dates.max(), name="date"))


def _point_out_rates(assets: list[str], report: Report) -> str | None:
    rates = [name for name in assets if words.keyword(name) in words.RISK_FREE]
    if not rates:
        return None
    report.warn(
        f"{shown(rates[0])} looks like a risk-free rate, not a risky asset. Leave it out of the "
        "assets, and give its mean as the market's risk-free rate."
    )
    return rates[0]
