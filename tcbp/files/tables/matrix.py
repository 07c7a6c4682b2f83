"""Small tables without dates, such as a cone's matrix or a policy's funds."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tcbp.errors import DataError, DataWarning
from tcbp.files.tables.block import tidy
from tcbp.files.tables.grid import read_grids
from tcbp.files.tables.numbers import NumberReader, is_missing, is_number
from tcbp.files.tables.reading import Options, Report, shown
from tcbp.periods import Array


@dataclass(frozen=True)
class Matrix:
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]

    def numbers(self, columns: Sequence[int], blank: str = "") -> Array:
        """These columns as numbers. An empty cell is read as ``blank``."""
        sample = [row[column] for row in self.rows[:50] for column in columns]
        # Unlike prices, these numbers are of the order of 1, so 1.234 has no thousands mark.
        commas = any("," in cell for row in self.rows for cell in row if is_number(cell))
        reader = NumberReader(sample, self.lines, Options(decimal=".,"[commas]), Report())
        result = np.empty((len(self.rows), len(columns)))
        for place, column in enumerate(columns):
            name = self.header[column] if self.header else str(column + 1)
            cells = [row[column] or blank for row in self.rows]
            read = reader.read(cells, name)
            if np.isnan(read.values).any():
                line = self.lines[np.isnan(read.values).argmax()]
                raise DataError(f"line {line}, column {shown(name)} has no number. Fill it in.")
            result[:, place] = read.values / (100 if read.sign == "percent" else 1)
        return result


def read_matrix(path: str | os.PathLike[str], names: Sequence[str]) -> Matrix:
    """The rows of a file, under a header if the first has words or only these ``names``."""
    report = Report()
    grid = next(read_grids(path, Options(), report), None)
    for sentence in report.warnings:
        warnings.warn(sentence, DataWarning, stacklevel=2)
    numbered = zip(grid.lines, grid.rows, strict=True) if grid else ()
    kept = {
        line: [tidy(cell) for cell in row]
        for line, row in numbered
        if any(map(str.strip, row)) and not row[0].startswith("# ")
    }
    rows, lines, header = list(kept.values()), list(kept), None
    if rows:
        named = len(set(rows[0])) == len(rows[0]) and set(rows[0]) <= set(names)
        if named or not all(is_number(cell) or is_missing(cell) for cell in rows[0]):
            header, _ = rows.pop(0), lines.pop(0)
    if not rows:
        raise DataError("the file has no rows of numbers. Check the path.")
    width = len(header or rows[0])
    for line, row in zip(lines, rows, strict=True):
        if len(row) != width:
            raise DataError(f"line {line} has {len(row)} cells, not {width}. Make all rows alike.")
    return Matrix(header, rows, lines)
