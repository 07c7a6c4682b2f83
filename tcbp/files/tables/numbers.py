"""Cells as numbers: decimal and thousands marks, currencies, percent signs, missing values."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tcbp.errors import DataError
from tcbp.files.tables.plain import Column, shapes
from tcbp.files.tables.reading import Options, Report, shown
from tcbp.periods import Array

# Ends a workbook's cell that holds a fraction and shows it as a percentage.
SHOWN_AS_PERCENT = "\ue000"

_MARKERS = """na n/a n.a. n.a n/d nd n.d. k.a. nan -nan null none nil missing <na> nat \\n
    . .. ... - -- --- – — ? #n/a #na #nv #value! #div/0! #ref! #num! #name? #null! #wert! #zahl!
    #valeur! #н/д"""
_MISSING = frozenset([*_MARKERS.split(), "", "#n/a n/a"])
_SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪฿₿¢]|USD|EUR|GBP|GBX|GBp|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|SEK"
    r"|NOK|DKK|PLN|CZK|HUF|KRW|BRL|MXN|ZAR|RUB|TRY|kr\.?|Fr\.|Rs\.?|zł|Kč|руб\.?|円|元|원)"
)
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_CURRENCY}|%)? ?(?P<inner>[-+(])?"
    r"(?P<digits>\d[\d.,' ]*?|[.,]\d+)(?P<power>[eE][-+]?\d{1,3})?"
    rf"(?P<early>[-)])? ?(?P<after>{_CURRENCY}|%|{SHOWN_AS_PERCENT})?(?P<close>[-)])?",
    re.ASCII,
)
# Groups of two are Indian; a leading zero is never followed by a thousands mark.
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}})(?:{1}\d*)?"
_WRITTEN_WITH = {
    ".": re.compile(_GROUPED.format(",", r"\.")),
    ",": re.compile(_GROUPED.format(r"\.", ",")),
}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200e": None, "\u200f": None})


@dataclass(frozen=True)
class Numbers:
    """One column's values, with NaN for those that are missing."""

    values: Array
    sign: str | None = None  # "currency", "percent" or "fraction", if the cells say so


@dataclass(frozen=True)
class _Parts:
    negative: bool
    digits: str
    power: str
    sign: str | None
    marks: str  # the decimal marks under which the digits are a number

    def value(self, decimal: str) -> float:
        digits = self.digits.replace("," if decimal == "." else ".", "").replace(",", ".")
        size = float(digits.replace(" ", "").replace("'", "") + self.power)
        return -size if self.negative else size


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    return _split(cell) is not None


def is_whole(cell: str) -> bool:
    return re.fullmatch(r"[0-9]{1,18}(?:\.0+)?", cell.strip()) is not None


@lru_cache(maxsize=4096)
def _split(cell: str) -> _Parts | None:
    if len(cell) > 400:
        return None
    if not cell.isascii():
        if any(unicodedata.category(char) == "No" for char in cell):
            return None  # a footnote's superscript would become a digit
        cell = unicodedata.normalize("NFKC", cell).translate(_SPELLINGS)
    found = _NUMBER.fullmatch(cell.strip().removeprefix("'").removeprefix("=").strip('"'))
    if not found:
        return None
    signs = "".join(found[part] or "" for part in ("open", "sign", "inner", "early", "close"))
    digits = found["digits"].strip()
    marks = "".join(mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits))
    if not marks or signs not in ("", "+", "-", "()"):
        return None
    symbol = found["after"] or found["before"]
    sign = {None: None, "%": "percent", SHOWN_AS_PERCENT: "fraction"}.get(symbol, "currency")
    return _Parts(signs in ("-", "()"), digits, found["power"] or "", sign, marks)


def _has_decimal_point(values: Array) -> bool:
    """Whether some value, unlike 1.234, cannot be a whole number with a thousands mark."""
    sizes = np.abs(values[np.isfinite(values)])
    fractional = sizes[sizes != sizes.round()]
    return bool(
        ((fractional < 1) | (fractional > 1000) | (fractional.round(3) != fractional)).any()
    )


class NumberReader:
    """Reads the columns of one table, which settle each other's decimal mark."""

    def __init__(
        self, sample: Sequence[str], lines: Sequence[int], options: Options, report: Report
    ) -> None:
        self._sample, self._lines, self._options, self._report = sample, lines, options, report
        self._markers = {marker.strip().casefold() for marker in options.missing}
        given = filter(None, map(_split, options.missing))
        self._sentinels = [*_SENTINELS, *(parts.value(parts.marks[0]) for parts in given)]

    def read(self, cells: Sequence[str], name: str) -> Numbers:
        numbers = self._read_parsed(cells) or self._read_alike(cells[:])
        numbers = numbers or self._read_formatted(cells, name)
        values = numbers.values
        if np.isinf(values).any():
            raise self._refuse(cells, int(np.isinf(values).argmax()), name)
        marked = np.isin(values, self._sentinels)
        if marked.any():
            self._report.note(f"{values[marked][0]:g} marks a missing value.")
            values[marked] = np.nan
        return numbers

    def _read_parsed(self, cells: Sequence[str]) -> Numbers | None:
        """The quickest way, for bare numbers whose decimal point is beyond doubt."""
        if not isinstance(cells, Column) or self._options.decimal == ",":
            return None
        between_commas = cells.rows.separator == "," and not cells.rows.quoted
        bare = between_commas or _has_decimal_point(cells.numbers)
        return Numbers(cells.numbers) if bare else None

    def _read_alike(self, cells: Sequence[str]) -> Numbers | None:
        """A quick way for cells that are all written alike: check a few shapes, strip the rest."""
        forms = shapes(cells)
        gaps = {form for form in forms if is_missing(form)}
        parts = {form: found for form in forms - gaps if (found := _split(form))}
        signs = {found.sign for found in parts.values()}
        marks = set(self._options.decimal or ".,").intersection(*(p.marks for p in parts.values()))
        if marks == {".", ","} and not any("." in form or "," in form for form in parts):
            marks = {"."}
        if len(parts) + len(gaps) < len(forms) or len(signs) != 1 or len(marks) != 1:
            return None
        decimal = marks.pop()
        text = "\0".join(["nan" if cell in gaps else cell for cell in cells] if gaps else cells)
        if re.search(rf"[^\d.,]0\d*[{',' if decimal == '.' else '.'}]", f" {text}"):
            return None  # a leading zero rules out a thousands mark, but shapes do not show it
        kept = "1-+eE" if any(found.power for found in parts.values()) else "1-"
        strip: dict[int, str | None] = dict.fromkeys(map(ord, set("".join(parts)) - set(kept)))
        strip[ord(decimal)] = "."
        try:
            if any(float(form.translate(strip)) != p.value(decimal) for form, p in parts.items()):
                return None
            values = np.array(text.translate(strip).split("\0"), dtype=float)
        except ValueError:
            return None
        self._note(decimal)
        return Numbers(values, signs.pop())

    def _note(self, decimal: str) -> None:
        if decimal == ",":
            self._report.note("Numbers have a decimal comma.")

    def _read_formatted(self, cells: Sequence[str], name: str) -> Numbers:
        found: dict[int, _Parts] = {}
        for row, cell in enumerate(cells):
            if is_missing(cell) or cell.strip().casefold() in self._markers:
                continue
            parts = _split(cell)
            if parts is None:
                raise self._refuse(cells, row, name)
            found[row] = parts
        decimal = self._options.decimal or self._decimal_mark(found, cells, name)
        signs = {parts.sign for parts in found.values()}
        values = np.full(len(cells), np.nan)
        for row, parts in found.items():
            if decimal not in parts.marks:
                raise DataError(
                    f"{self._where(cells, row, name)} is not a number with the decimal mark "
                    f'"{decimal}" of the rest of the column. Write all of them in one way.'
                )
            values[row] = value = parts.value(decimal)
            if (
                "percent" in signs
                and parts.sign != "percent"
                and value not in (0, *self._sentinels)
            ):
                raise DataError(
                    f"{self._where(cells, row, name)} has no percent sign, unlike others in its "
                    "column. Write all of them in one way."
                )
        self._note(decimal)
        return Numbers(values, max(filter(None, signs), default=None))

    def _decimal_mark(self, found: dict[int, _Parts], cells: Sequence[str], name: str) -> str:
        own = [parts.marks for parts in found.values() if len(parts.marks) == 1]
        if own:
            return max(".,", key=own.count)
        doubtful = [row for row, parts in found.items() if parts.value(".") != parts.value(",")]
        if not doubtful:
            return "."
        # Every mark left has three digits after it, as in 1.234. A wrong reading makes a column
        # jump a thousandfold between such cells and those without a mark.
        spread = {}
        for mark in ".,":
            sizes = [size for parts in found.values() if (size := abs(parts.value(mark)))]
            spread[mark] = float(np.abs(np.diff(np.log10(sizes))).max(initial=0))
        best = min(spread, key=spread.__getitem__)
        clear = spread[best] < 0.5 and max(spread.values()) > 2
        others = {p.marks for p in map(_split, self._sample) if p and len(p.marks) == 1}
        if len(others) == 1 and not (clear and best not in others):
            return others.pop()
        if clear:
            return best
        if len(doubtful) == len(found):
            written = {"." if "." in parts.digits else "," for parts in found.values()}
            if len(written) == 1 and not any(
                p.negative or p.sign == "percent" for p in found.values()
            ):
                return written.pop()  # prices: a factor common to all leaves the returns alone
        raise DataError(
            f"{self._where(cells, doubtful[0], name)} is ambiguous: its mark may be for decimals "
            'or for thousands. Pass decimal="." or decimal=",".'
        )

    def _where(self, cells: Sequence[str], row: int, name: str) -> str:
        return f"line {self._lines[row]}, column {shown(name)}: {shown(cells[row].strip())}"

    def _refuse(self, cells: Sequence[str], row: int, name: str) -> DataError:
        return DataError(
            f"{self._where(cells, row, name)} is not a finite number. Correct it, or pass "
            f"missing={shown(cells[row].strip())} if it marks a missing value."
        )
