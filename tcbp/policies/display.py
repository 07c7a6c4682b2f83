"""Tables as plain text and as HTML. An asset's name stays text in both."""

from __future__ import annotations

import html
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from tcbp.market.names import printable
from tcbp.periods import Array

_WIDTH = 100


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header. The first ``keys`` columns say what a row is about."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int

    def text(self) -> str:
        """Aligned columns, continued in further blocks where they pass the width of a page."""
        cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(_width, column)) + 2 for column in zip(*cells, strict=True)]
        keys = list(range(self.keys))
        blocks = [keys.copy()]
        for column in range(self.keys, len(widths)):
            if blocks[-1] != keys and sum(widths[c] for c in [*blocks[-1], column]) > _WIDTH:
                blocks.append(keys.copy())
            blocks[-1].append(column)
        body = "\n\n".join(
            "\n".join(
                "".join(" " * (widths[c] - _width(row[c])) + row[c] for c in block) for row in cells
            )
            for block in blocks
        )
        return f"{self.caption}\n{body}"

    def html(self) -> str:
        head = "".join(f"<th>{_escaped(cell)}</th>" for cell in self.header)
        body = "".join(
            "<tr>" + "".join(f"<td>{_escaped(cell)}</td>" for cell in row) + "</tr>"
            for row in self.rows
        )
        return (
            f"<p>{_escaped(self.caption)}</p>"
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


@dataclass(frozen=True)
class Page:
    """A title, some tables, and a closing remark."""

    title: str
    tables: Sequence[Table]
    remark: str

    def text(self) -> str:
        parts = [self.title, *(table.text() for table in self.tables), self.remark]
        return "\n\n".join(filter(None, parts))

    def html(self) -> str:
        tables = "".join(table.html() for table in self.tables)
        # These classes stop a notebook from reading dollar signs in a name as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{_escaped(self.title)}</b></p>{tables}<p>{_escaped(self.remark)}</p></div>"
        )


def decimal(value: float, places: int = 4) -> str:
    """A number for a table: fixed places, an exponent if it is huge, a dash if it is unknown."""
    if not math.isfinite(value):
        return "-"
    return f"{value:z.{places}f}" if abs(value) < 1e7 else f"{value:.{places}e}"


def span(values: Array) -> str:
    """A setting that may vary by period: its value, or its range."""
    low, high = values.min(), values.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _width(text: str) -> int:
    """Columns of a terminal: East Asian letters take two, and accents none."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(letter) in "WF" else 1
        for letter in text
        if unicodedata.category(letter) not in ("Mn", "Me", "Cf")
    )
