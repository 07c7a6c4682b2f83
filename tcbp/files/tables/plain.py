"""The quick way through a regular text table: lines are split only where a cell is looked at."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from tcbp.periods import Array


class Lines(Sequence[list[str]]):
    """The rows of a text in which each row is one line."""

    def __init__(self, lines: list[str], separator: str, quoted: bool) -> None:
        self.lines, self.separator, self.quoted = lines, separator, quoted

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Lines(self.lines[index], self.separator, self.quoted)
        return next(iter(Lines([self.lines[index]], self.separator, self.quoted)))

    def __iter__(self) -> Iterator[list[str]]:
        if self.quoted:
            return csv.reader(self.lines, delimiter=self.separator, skipinitialspace=True)
        return map(str.split, self.lines, repeat(self.separator))


class Column(Sequence[str]):
    """One column of such lines, with its numbers if they are all bare."""

    def __init__(self, rows: Lines, position: int, numbers: Array | None) -> None:
        self.rows, self._position, self.numbers = rows, position, numbers

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) and index != slice(None):
            return self._of(self.rows[index])
        return self._cells[index]

    def __iter__(self) -> Iterator[str]:
        # A test of all cells mostly fails on the first few, and then the rest are never split.
        yield from self[:2]
        yield from self._cells[2:]

    @cached_property
    def _cells(self) -> list[str]:
        return self._of(self.rows)

    def _of(self, rows: Lines) -> list[str]:
        at = self._position
        if rows.quoted:
            return [row[at] for row in rows]
        return [line.split(rows.separator, at + 1)[at] for line in rows.lines]


def regular_columns(rows: Lines, numeric: list[int]) -> list[Column] | None:
    """The columns, if all lines are alike and hold bare numbers or nothing in those given."""
    lines, separator, width = rows.lines, rows.separator, len(rows[0])
    if not numeric or set(map(str.count, lines, repeat(separator))) != {width - 1}:
        return None
    if rows.quoted and set(map(len, rows)) != {width}:
        return None
    numbers = _load(lines, separator, numeric)
    if numbers is None:
        gap, filled = 2 * separator, f"{separator}nan{separator}"
        lines = [f"{line}{separator}".replace(gap, filled).replace(gap, filled) for line in lines]
        numbers = _load(lines, separator, numeric)
    if numbers is None or len(numbers) != len(lines):
        return None
    found = dict(zip(numeric, np.ascontiguousarray(numbers.T), strict=True))
    return [Column(rows, position, found.get(position)) for position in range(width)]


def _load(lines: list[str], separator: str, columns: list[int]) -> Array | None:
    try:
        return np.loadtxt(
            lines, delimiter=separator, usecols=columns, comments=None, quotechar='"', ndmin=2
        )
    except ValueError:
        return None
