"""From a file to rows of text cells, whether it is delimited text or a workbook."""

from __future__ import annotations

import csv
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from tcbp.errors import DataError
from tcbp.files.tables import limits
from tcbp.files.tables.dates import is_date
from tcbp.files.tables.numbers import SHOWN_AS_PERCENT, is_missing, is_number
from tcbp.files.tables.plain import Lines
from tcbp.files.tables.reading import Options, Report, listed, shown
from tcbp.files.tables.text import decode, is_zip, read_bytes

Row = Sequence[str]

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


@dataclass(frozen=True)
class Grid:
    rows: Sequence[Row]
    lines: Sequence[int]  # where each row starts in the file, from 1
    sheet: str | None = None

    def below(self, lines: int) -> Grid:
        first = next((i for i, line in enumerate(self.lines) if line > lines), len(self.rows))
        return Grid(self.rows[first:], self.lines[first:], self.sheet)


def read_grids(path: str | os.PathLike[str], options: Options, report: Report) -> Iterator[Grid]:
    """The one grid of a text file, or those of a workbook's sheets, each read when asked for."""
    data = read_bytes(path)
    if is_zip(data):
        yield from _read_workbook(data, options.sheet, report)
    elif options.sheet is not None:
        raise DataError("sheet applies to a workbook, and this is a text file. Leave it out.")
    else:
        yield _split_text(decode(data, options.encoding, report), options.separator, report)


def _split_text(text: str, separator: str | None, report: Report) -> Grid:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n") if "\r\r\n" in text[:10_000] else text
        text = io.IncrementalNewlineDecoder(None, True).decode(text, final=True)
    limits.check_shape(rows=text.count("\n"))
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\t ]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    longest = max(lines, key=len)
    limits.check_shape(columns=1 + max(map(longest.count, separator or ",;\t|")))
    separator = separator or _find_separator(lines)
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    if len(text) > limits.MAX_CELLS:
        limits.check_shape(cells=len(lines) + sum(line.count(separator) for line in lines))
    if separator != ",":
        report.note(f"Cells are separated by {_SEPARATORS.get(separator, shown(separator))}.")
    while lines and not lines[-1].strip():
        lines.pop()
    if '"' not in text:
        return Grid(Lines(lines, separator, False), range(1, len(lines) + 1))
    return _split_quoted(lines, separator)


def _split_quoted(lines: list[str], separator: str) -> Grid:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    swallowed = re.compile(rf"\n[^\n]*{re.escape(separator)}[-+]?\d")
    rows, starts, start = [], [], 1
    try:
        for row in reader:
            if reader.line_num > start and any(map(swallowed.search, row)):
                raise csv.Error
            rows.append(row)
            starts.append(start)
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"line {start} opens a quotation mark that it does not close. Close or remove it."
        ) from error
    if len(rows) == len(lines):
        return Grid(Lines(lines, separator, True), range(1, len(lines) + 1))
    return Grid(rows, starts)


def _find_separator(lines: list[str]) -> str:
    """The separator under which most of the first lines fall apart into dates and numbers."""
    head = [line for line in lines[: limits.MAX_PREAMBLE + 50] if line]
    if len(head) < limits.MAX_PREAMBLE:
        head = [line for line in head if re.search(r"\d", line)]
    sample = [line[:400] for line in head[:: max(1, len(head) // 8)] + head[-3:]]

    def score(separator: str) -> float:
        shares = []
        for line in sample:
            row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
            cells = [cell.strip() for cell in row[:8] if not is_missing(cell)] or [""]
            # Spaces and commas also stand inside dates and numbers, where the others never do.
            inside = separator in ", " and any(
                re.search(r"\d.*[;|\t]|[;|\t].*\d", c) for c in cells
            )
            if len(row) > 1 and not inside:
                shares.append(sum(is_number(cell) or is_date(cell) for cell in cells) / len(cells))
        return sum(sorted(shares)[-5:]) * (0.3 if separator == " " else 1)

    scores = {s: score(s) for s in _SEPARATORS if any(s in line for line in sample)}
    best = max(scores, key=scores.__getitem__, default=",")
    # Lines such as "1 234" or "0,25" are one number each, unless a header has more cells.
    titles = [line for line in lines[:20] if line.strip() and not is_number(line)]
    one_column = best in ", " and 2 * sum(map(is_number, sample)) > len(sample)
    one_column = one_column and bool(titles) and (best == " " or "," not in titles[-1])
    return ";" if one_column else best if scores.get(best) else ","


def _read_workbook(data: bytes, wanted: str | int | None, report: Report) -> Iterator[Grid]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which we skip
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = book.worksheets
        titles = [sheet.title for sheet in sheets]
        if wanted is None:
            sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        elif str(wanted) in titles:
            sheets = [book[str(wanted)]]
        elif str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            sheets = [sheets[int(wanted) - 1]]
        else:
            raise DataError(f"there is no sheet {shown(wanted)}. Pass one of {listed(titles)}.")
        if len(sheets) > 1:
            report.note(f"The workbook has the sheets {listed(titles)}.")
        for sheet in sheets:
            with warnings.catch_warnings(action="ignore"):
                grid = _read_sheet(sheet)
            yield grid
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise DataError(
            f"the workbook is damaged or is not .xlsx ({error}). Save it again as .xlsx or CSV."
        ) from error


def _read_sheet(sheet: Any) -> Grid:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    rows: list[list[str]] = []
    cells = 0
    for row in sheet.iter_rows():
        cells += len(row)
        limits.check_shape(len(rows), len(row), cells)
        rows.append([_cell_text(cell) for cell in row])
    width = max(map(len, rows), default=0)
    limits.check_shape(cells=width * sum(map(bool, rows)))
    padded = [row and row + [""] * (width - len(row)) for row in rows]
    return Grid(padded, range(1, len(rows) + 1), sheet.title)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if type(value) not in (int, float):
        return "" if value is None else str(value).removesuffix(" 00:00:00")
    text = repr(value)
    if re.fullmatch(r"-?\d{1,3}\.\d{3}", text):
        text += "0"  # so that the point cannot be taken for a thousands mark
    scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return text + SHOWN_AS_PERCENT if scaled else text
