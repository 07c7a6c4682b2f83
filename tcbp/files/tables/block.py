"""Finding the table in a grid: where its data start and end, its header and its dates."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import filterfalse, islice, pairwise, takewhile, zip_longest

from tcbp.errors import DataError
from tcbp.files.tables import limits
from tcbp.files.tables import vocabulary as words
from tcbp.files.tables.dates import all_dates, is_date, is_serial, spell
from tcbp.files.tables.grid import Grid, Row
from tcbp.files.tables.numbers import is_missing, is_number, is_whole
from tcbp.files.tables.plain import Column, Lines, regular_columns
from tcbp.files.tables.reading import Options, Report, counted, listed, shown

_SAMPLE = 12  # rows that show what each column holds
_MAX_HEADER_ROWS = 8


class NoTableError(DataError):
    """A grid holds nothing that looks like data; the next sheet may."""


@dataclass(frozen=True)
class Block:
    """One table. Header rows and columns all have the same width."""

    header: list[list[str]]  # from the top down; may be empty
    columns: list[Sequence[str]]
    lines: Sequence[int]
    date_column: int | None

    def labels(self, column: int) -> list[str]:
        return [row[column] for row in self.header if row[column]]

    def sample(self, rows: slice) -> list[Sequence[str]]:
        """Some rows of every column."""
        for column in self.columns:
            if isinstance(column, Column):
                return list(zip(*column.rows[rows], strict=True))
        return [column[rows] for column in self.columns]

    def is_called(self, column: int, vocabulary: Sequence[str] | frozenset[str]) -> bool:
        return any(words.keyword(label) in vocabulary for label in self.labels(column))


def tidy(name: str) -> str:
    """A name in its composed form, without padding, line breaks or invisible marks."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f]", "", name)).split())


def find_blocks(grid: Grid, options: Options, report: Report) -> list[Block]:
    """The first table of the grid: several blocks where each has its own column of dates."""
    if options.skip_rows:
        grid = grid.below(options.skip_rows)
    if options.layout in (None, "transposed"):
        grid = _upright(grid, options.layout is not None, report)
    block = _find_block(grid, options, report)
    starts = _side_by_side(block) if options.date_column is None else []
    if len(starts) < 2:
        return [block]
    report.note(f"{len(starts)} tables stand side by side, each with its own dates.")
    cuts = zip([0, *starts[1:]], [*starts[1:], None], strict=True)
    parts = [Grid([row[left:right] for row in grid.rows], grid.lines) for left, right in cuts]
    return [_find_block(part, options, report) for part in parts]


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_blank(row: Row) -> bool:
    return not any(map(str.strip, row))


def _is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def _is_written_date(cell: str) -> bool:
    return not is_number(cell) and is_date(cell)


def _has_decimals(row: Row) -> bool:
    return any(is_number(cell) and not is_whole(cell) for cell in row)


def _is_summary(row: Row) -> bool:
    label = next((cell for cell in row if cell.strip()), "")
    return bool({words.fold(label), words.fold(label.strip().split(" ")[0])} & words.SUMMARY)


def _upright(grid: Grid, forced: bool, report: Report) -> Grid:
    """Turn a table whose dates run along a row, so that they run down a column."""
    for index, row in enumerate(grid.rows[: limits.MAX_PREAMBLE]):
        cells = [cell for cell in row[1:_SAMPLE] if cell.strip()]
        if forced and cells:
            break
        if len(cells) >= 3 and all(map(is_date, cells)) and not is_date(row[0]):
            below = next((r for r in grid.rows[index + 1 :] if not _is_blank(r)), [""])
            if _is_text(below[0]) and (all(map(_is_written_date, cells)) or _is_calendar(cells)):
                break
        if _is_record(row):
            return grid
    else:
        return grid
    rows = [grid.rows[index]]
    for row in grid.rows[index + 1 :]:
        if any(map(is_number, row[1:])) and not _is_summary(row):
            rows.append(row)
        elif _is_blank(row) and len(rows) > 1:
            break
    limits.check_shape(columns=len(rows), cells=len(rows) * max(map(len, rows)))
    report.note("The table is transposed, with one asset a row; line numbers count its columns.")
    turned = list(zip_longest(*rows, fillvalue=""))
    return Grid(turned, range(1, len(turned) + 1), grid.sheet)


def _is_record(row: Row) -> bool:
    """Whether a row has a number beside a date, or holds nothing but numbers."""
    cells = list(islice(filterfalse(is_missing, row), 40))
    numbers = sum(map(is_number, cells))
    dated = any(is_date(cell) and numbers > is_number(cell) for cell in cells)
    return dated or 0 < numbers == len(cells)


def _first_record(rows: Sequence[Row]) -> int:
    for reach in (_SAMPLE, limits.MAX_PREAMBLE + 2):
        filled = [i for i, row in enumerate(rows[:reach]) if not _is_blank(row)]
        for this, following in pairwise(filled):
            if _is_record(rows[this]) and _is_record(rows[following]):
                return this
    if filled and _is_record(rows[filled[-1]]):
        return filled[-1]
    numeric = {i for i in filled if any(map(is_number, rows[i]))}
    for this, following in pairwise(filled):
        if this in numeric and following in numeric:
            return this
    # A long table may open with an asset that has no values yet.
    dated = [i for i in filled if any(map(_is_written_date, rows[i]))]
    if len(dated) > _SAMPLE:
        return dated[-_SAMPLE]
    raise NoTableError(
        "no table of numbers was found. It needs a header, and rows with a date and prices or "
        'returns. If it has those, pass its separator, such as separator=";".'
        if filled
        else "the file is empty. Download or save it again."
    )


def _find_block(grid: Grid, options: Options, report: Report) -> Block:
    rows = grid.rows
    start = _first_record(rows)
    if start + 1 < len(rows) and _is_numeric_header(rows[start], rows[start + 1]):
        start += 1
    sample = [row for row in rows[start : start + _SAMPLE] if any(map(is_number, row))]
    sample = sample or list(rows[start : start + _SAMPLE])
    date_column = _find_date_column(sample, rows[:start], options.date_column)

    def is_data(row: Row) -> bool:
        if date_column is None:
            numbers = any(map(is_number, row)) and not _is_summary(row)
            return numbers or (all(map(is_missing, row)) and not _is_blank(row))
        cell = row[date_column] if date_column < len(row) else ""
        return is_date(cell) or is_serial(cell)

    if date_column is not None:
        while start + 1 < len(rows) and not is_data(rows[start]) and not _has_decimals(rows[start]):
            start += 1
    # Rows that open the table may lack numbers, or be faulty: they must not pass for its header.
    for above in range(start - 1, -1, -1):
        row = rows[above]
        if _is_blank(row):
            continue
        lone = date_column is not None and is_data(row) and len(row) >= len(rows[start])
        if not (lone or _has_decimals(row)) or _names_columns(row, rows[start]):
            break
        start = above
    header = _header_rows(rows[:start])
    if regular := _regular_body(rows[start:], header, sample, date_column):
        header = [(row + [""] * len(regular))[: len(regular)] for row in header]
        return Block(header, regular, grid.lines[start:], date_column)
    grid = Grid(rows := list(rows), grid.lines)
    kept = _body(grid, start, header, date_column, is_data, report)
    body, lines = [rows[i] for i in kept], [grid.lines[i] for i in kept]
    header, columns = _square(header, body, lines, report)
    return Block(header, columns, lines, date_column)


def _regular_body(
    rows: Sequence[Row], header: list[list[str]], sample: list[Row], date_column: int | None
) -> list[Sequence[str]] | None:
    """The columns of a table that has nothing to skip, mend or refuse."""
    width = len(rows[0])
    if not isinstance(rows, Lines) or not header or len(header[-1]) != width:
        return None
    others = [column for column in range(width) if column != date_column]
    numeric = [c for c in others if not any(_is_text(_cell(row, c)) for row in sample[:2])]
    if date_column is None and (numeric != others or "" in rows.lines or _is_blank(rows[-1])):
        return None
    columns = regular_columns(rows, numeric)
    if columns is None or (date_column is not None and not all_dates(columns[date_column])):
        return None
    return columns


def _names_columns(row: Row, record: Row) -> bool:
    """Whether a row has words over most of a record's numbers, and no date of its own."""
    over = [a for a, b in zip(row, record, strict=False) if is_number(b) and a.strip()]
    dated = any(is_date(a) and is_date(b) for a, b in zip(row, record, strict=False))
    return not dated and 2 * sum(map(_is_text, over)) > len(over)


def _is_numeric_header(row: Row, following: Row) -> bool:
    """Column numbers such as 0, 1, 2, or tickers such as 7203, above fractions."""
    cells = [cell.strip() for cell in row if cell.strip()]
    if not all(map(str.isdecimal, cells)) or any(len(cell) > 12 for cell in cells):
        return False
    numbers = list(map(int, cells))
    if numbers[0] <= 1 and cells == [str(numbers[0] + place) for place in range(len(cells))]:
        return _has_decimals(following) and (len(numbers) > 1 or numbers == [0])
    return min(numbers) >= 1000 and all(re.match(r"\s*-?\d\d?[.,]\d", c) for c in following)


def _digits(cell: str) -> int:
    return len(cell.strip().partition(".")[0])


def _is_calendar(cells: Sequence[str]) -> bool:
    """Whether bare numbers such as 1999 or 199901 step like years, months or days."""
    size = _digits(cells[0])
    alike = takewhile(lambda cell: _digits(cell) == size, cells)  # a later table may differ
    dates = list(dict.fromkeys(map(spell, alike)))
    months = [12 * day.first + day.second for day in dates if day]
    if len(months) < max(2, len(dates)):
        return False
    steps = [abs(after - before) for before, after in pairwise(months)]
    if size > 4:
        return sum(step <= 12 for step in steps) >= 0.8 * len(steps)
    return steps.count(12) >= 0.8 * len(steps)


def _counts_days(cells: Sequence[str]) -> bool:
    """Whether a spreadsheet's day numbers, or Unix times, step like days, weeks or months."""
    counts = list(dict.fromkeys(map(float, cells)))
    day = 1 if counts[0] < 1e5 else 86_400 if counts[0] < 1e11 else 86_400_000
    steps = [(after - before) / day for before, after in pairwise(counts)]
    if len(steps) < 2 or min(steps) * max(steps) < 0 or not all(map(is_whole, cells)):
        return False
    least, most = min(map(abs, steps)), max(map(abs, steps))
    return any(low <= least and most <= high for low, high in ((0.9, 5), (6, 8), (27, 34)))


def _find_date_column(sample: list[Row], above: Sequence[Row], wanted: str | None) -> int | None:
    header = [row for row in above if not _is_blank(row)][-_MAX_HEADER_ROWS:]
    width = max(map(len, sample))
    if wanted is not None:
        if wanted.casefold() == "none":
            return None
        return find_column(wanted, [[_cell(row, c) for row in header] for c in range(width)])
    ranked = []
    for column in range(width):
        filled = (cell for row in sample if (cell := _cell(row, column)).strip())
        cells = list(islice(filled, 3))
        if not any(is_date(cell) or is_serial(cell) for cell in cells):
            continue
        cells += filled
        named = any(_is_date_label(_cell(row, column)) for row in header)
        dates = [cell for cell in cells if is_date(cell)]
        if 2 * len(dates) > len(cells):
            if named or not is_number(dates[0]) or (is_whole(dates[0]) and _is_calendar(dates)):
                ranked.append((not named, -len(set(dates)), column))
        elif all(map(is_serial, cells)) and (named or (column == 0 and _counts_days(cells))):
            ranked.append((not named, -len(set(cells)), column))
    return min(ranked)[-1] if ranked else None


def _is_date_label(label: str) -> bool:
    return words.keyword(label) in words.DATE


def find_column(wanted: str, labels: Sequence[Sequence[str]]) -> int:
    """The column with this label, or else with this number, from 1."""
    for same in (tidy, words.fold):
        for column, own in enumerate(labels):
            if same(wanted) and same(wanted) in map(same, own):
                return column
    if wanted.isdecimal() and 1 <= int(wanted) <= len(labels):
        return int(wanted) - 1
    known = listed(dict.fromkeys(tidy(own[-1]) for own in labels if own))
    raise DataError(f"there is no column {shown(wanted)}. Pass one of {known}.")


def _header_rows(above: Sequence[Row]) -> list[list[str]]:
    header: list[list[str]] = []
    for row in reversed(above):
        cells = [tidy(cell) for cell in row]
        if all(re.fullmatch(r"[-=:_ ]*|```\w*", cell) for cell in cells):
            if any(any(cells[1:]) for cells in header):
                break
        elif len(header) < _MAX_HEADER_ROWS:
            header.insert(0, [cells[0].removeprefix("# "), *cells[1:]])
    return header


def _body(
    grid: Grid,
    start: int,
    header: list[list[str]],
    date_column: int | None,
    is_data: Callable[[Row], bool],
    report: Report,
) -> list[int]:
    """The rows of data, from ``start`` to a footer or to the next table."""
    kept: list[int] = []
    between: list[int] = []
    for index in range(start, len(grid.rows)):
        row = grid.rows[index]
        if not is_data(row):
            if not _is_blank(row):
                between.append(index)
            continue
        after_gap = bool(kept) and index > kept[-1] + 1
        if after_gap and not any(map(is_number, row)):
            between.append(index)  # a date in a footer
            continue
        if between or (after_gap and not _dated_alike(grid.rows[kept[-1]], row, date_column)):
            if kept and _starts_another_table(
                grid, kept, between, index, header, date_column, report
            ):
                return kept
            for other in between:
                _refuse_if_data(grid, other, date_column, last=False)
            report.note(f"Rows without data were skipped, such as line {grid.lines[between[0]]}.")
            between = []
        kept.append(index)
    if between:
        if not kept or between[0] == kept[-1] + 1:
            _refuse_if_data(grid, between[0], date_column, last=bool(kept))
        sentence = f"Everything from line {grid.lines[between[0]]} on is outside the table."
        row = grid.rows[between[0]]
        doubtful = _has_decimals(row) and not _is_summary(row)
        (report.warn if doubtful else report.note)(sentence)
    if not kept:
        raise NoTableError("the table has no rows of data. Download or save it again.")
    return kept


def _dated_alike(one: Row, other: Row, date_column: int | None) -> bool:
    """Whether two rows can belong to one table: 2021 does not continue 202112."""
    if date_column is None:
        return True
    first, second = one[date_column], other[date_column]
    return _digits(first) == _digits(second) if is_number(first) else not is_number(second)


def _refuse_if_data(grid: Grid, index: int, date_column: int | None, last: bool) -> None:
    row = grid.rows[index]
    if _is_summary(row) or row[0].lstrip().startswith("# "):
        return
    if date_column is None:
        if re.search(r"\d|inf", "".join(row), re.IGNORECASE) and not last:
            raise DataError(
                f"line {grid.lines[index]}: {listed(row, 3)} is not a row of numbers. "
                "Correct or remove it."
            )
        return
    cell = _cell(row, date_column)
    if any(map(is_number, row)) and (not last or re.match(r"\s*\d", cell)):
        raise DataError(
            f"line {grid.lines[index]}: {shown(cell)} is not a date. Correct it or remove the row."
        )


def _starts_another_table(
    grid: Grid,
    kept: list[int],
    between: list[int],
    index: int,
    header: list[list[str]],
    date_column: int | None,
    report: Report,
) -> bool:
    """Whether the text between two rows of data is more than a remark or a repeated header."""
    rows = [grid.rows[i] for i in between if not grid.rows[i][0].startswith("# ")]
    headed = any(_names_columns(row, grid.rows[index]) for row in rows)
    repeated = all([tidy(cell) for cell in row] in header for row in rows)
    continues = True
    if date_column is not None:
        alike = _dated_alike(grid.rows[kept[-1]], grid.rows[index], date_column)
        labels = [(c, cell) for c, cell in enumerate(grid.rows[index]) if _is_text(cell)]
        key = [(date_column, grid.rows[index][date_column]), *labels]
        continues = alike and not any(
            all(_cell(grid.rows[i], column) == cell for column, cell in key) for i in kept[:500]
        )
    unbroken = index - kept[-1] - 1 == len(between)
    if continues and (not headed or (repeated and unbroken)):
        return False
    if not headed and any(map(_has_decimals, rows)) and unbroken:
        return False
    line = grid.lines[between[0] if between else index]
    (report.warn if continues else report.note)(
        f"Only the first table was read: another starts at line {line}. "
        f"Pass skip_rows={line - 1} to read that one."
    )
    return True


def _square(
    header: list[list[str]], body: list[Row], lines: list[int], report: Report
) -> tuple[list[list[str]], list[Sequence[str]]]:
    """Give the header and the body one width, unless rows have cells that no name covers."""
    lengths = set(map(len, body))
    width = max(lengths)
    limits.check_shape(columns=width, cells=width * len(body))
    header = [row for row in header if width == 1 or len(row) > 1 or row is header[-1]]
    named = max(map(len, header), default=len(body[0]))
    first = body[0][0]
    if lengths == {named + 1} and any(row[-1].strip() for row in body):
        # R leaves out the header of its row names.
        labelled = is_date(first) or not is_number(first)
        numbered = [row[0] for row in body[:3]] == ["1", "2", "3"]
        if header and (numbered or (labelled and not _is_date_label(header[-1][0]))):
            header, named = [["", *row] for row in header], width
    if width > named:
        for line, row in zip(lines, body, strict=True):
            if not _is_blank(row[named:]):
                raise DataError(
                    f"line {line} has {len(row)} cells where {named} are expected. Put quotation "
                    "marks around cells that hold the separator, or pass the right one, such as "
                    'separator=";".'
                )
    columns: list[Sequence[str]] = list(zip_longest(*body, fillvalue=""))
    used = max(c for c, column in enumerate(columns) if any(map(str.strip, column))) + 1
    if min(lengths) < used:
        short = [line for line, row in zip(lines, body, strict=True) if len(row) < used]
        report.warn(
            f"Cells are lacking in {counted(len(short), 'row')}, first on line {short[0]}. They "
            "were taken to be the last ones, and missing. Check that the file is whole."
        )
    width = max(width, len(header[-1]) if header else 0)
    columns += [("",) * len(body)] * (width - len(columns))
    return [(row + [""] * width)[:width] for row in header], columns


def _side_by_side(block: Block) -> list[int]:
    """The date columns that each have their own values on their right."""
    if block.date_column is None:
        return []
    samples = [[cell for cell in column if cell.strip()] for column in block.sample(slice(4))]
    starts = [
        column
        for column, cells in enumerate(samples)
        if column == block.date_column
        or (
            len(set(cells)) > 1
            and all(map(is_date, cells))
            and (not is_number(cells[0]) or block.is_called(column, words.DATE))
        )
    ]
    for left, right in zip(starts, [*starts[1:], len(samples)], strict=True):
        if not any(map(is_number, (cell for cells in samples[left + 1 : right] for cell in cells))):
            return []
    return starts if starts[0] == block.date_column else []
