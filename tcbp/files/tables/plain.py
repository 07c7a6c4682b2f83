"""The quick way through a regular text table: lines are split only where a cell is looked at."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from tcbp.periods import Array

_DIGITS_AS_ONE = str.maketrans("0123456789", "1" * 10)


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

    @cached_property
    def columns(self) -> list[tuple[str, ...]]:
        return list(zip(*self, strict=True))


class Column(Sequence[str]):
    """A column of bare numbers, already parsed. Its text is split off only if it is wanted."""

    def __init__(self, rows: Lines, position: int, numbers: Array) -> None:
        self.rows, self._position, self.numbers = rows, position, numbers

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return self.rows.columns[self._position][index]

    def __iter__(self) -> Iterator[str]:
        return iter(self[:])


def regular_columns(rows: Lines, numeric: list[int]) -> list[Sequence[str]] | None:
    """The columns, if all lines are alike and hold bare numbers or nothing in those given."""
    separator, width = rows.separator, len(rows[0])
    data = "\n".join(rows.lines).encode()
    # pandas refuses a line with too many cells, so the right total means that none has too few.
    if not separator.isascii() or data.count(separator.encode()) != (width - 1) * len(rows):
        return None
    if rows.quoted and set(map(len, rows)) != {width}:
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            dtype=dict.fromkeys(range(width), object) | dict.fromkeys(numeric, float),
            na_values={column: ["", "nan", "NaN", "NA", "null"] for column in numeric},
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError:
        return None
    if frame.shape != (len(rows), width):
        return None
    numbers = dict(zip(numeric, np.array(frame[numeric].to_numpy().T, order="C"), strict=True))
    return [
        Column(rows, position, numbers[position])
        if position in numbers
        else frame[position].tolist()
        for position in range(width)
    ]


def shapes(cells: Sequence[str]) -> set[str]:
    """The cells with every digit written as 1: a regular column has very few such shapes."""
    text = "\0".join(cells).translate(_DIGITS_AS_ONE)
    first = text.partition("\0")[0]
    alike = len(text) + 1 == (len(first) + 1) * len(cells)
    return {first} if alike and f"{text}\0" == f"{first}\0" * len(cells) else set(text.split("\0"))
