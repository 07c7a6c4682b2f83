"""Cells as dates. The order of day and month is settled by the whole column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcbp.errors import DataError
from tcbp.files.tables.plain import shapes
from tcbp.files.tables.reading import Report, shown
from tcbp.files.tables.vocabulary import WEEKDAYS, fold, month_of

Dates = NDArray[np.datetime64]

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_TRIPLE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})", re.ASCII)
_FULL_YEAR_LAST = re.compile(r"11?([-/.])11?\1(?:1111)")
# The zone is dropped: a close belongs to the calendar day of its own exchange.
CLOCK = re.compile(
    r"(?:^|[T\s,_]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[-+]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR = r"(1[6-9]\d\d|20\d\d)"
_COMPACT = re.compile(rf"{_YEAR}(?:(0[1-9]|1[0-2])([0-3]\d)?)?(?:\.0+)?", re.ASCII)
_YEAR_MONTH = re.compile(rf"{_YEAR}\s?[-/.:mM年년]\s?(\d\d?)[月월]?|(\d\d?)[-/.]{_YEAR}")
_QUARTER = re.compile(rf"{_YEAR}[-/ :]?Q([1-4])|Q([1-4])[-/ ]?{_YEAR}", re.IGNORECASE)
_WEEK = re.compile(rf"{_YEAR}-?W(\d\d)", re.IGNORECASE)
_FILLERS = WEEKDAYS | {"st", "nd", "rd", "th", "er", "de", "of", "г", *map(fold, "年月日년월일")}
_MONTH_END = -1


class Spelled(NamedTuple):
    """A date's three numbers as written, and the orders in which they might be meant."""

    first: int
    second: int
    third: int
    orders: str = "ymd"
    seconds: int = 0


@lru_cache(maxsize=1 << 15)
def spell(cell: str) -> Spelled | None:
    """Take a cell apart, if it has the shape of a date. A month or a year means its last day."""
    cell = cell.strip()
    if not 4 <= len(cell) <= 60:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    seconds = 0
    if ":" in cell and (clock := CLOCK.search(cell)):
        hour = int(clock[1])
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] in "pP")
        seconds = 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
        cell = cell[: clock.start()]
    day = _spell_day(cell.lstrip("'"))
    return day._replace(seconds=seconds) if day and seconds else day


def _spell_day(cell: str) -> Spelled | None:
    if found := _TRIPLE.fullmatch(cell):
        return _spell_triple(found[1], found[3], found[4])
    if found := _COMPACT.fullmatch(cell):
        return Spelled(int(found[1]), int(found[2] or 12), int(found[3] or _MONTH_END))
    if found := _YEAR_MONTH.fullmatch(cell):
        return Spelled(int(found[1] or found[4]), int(found[2] or found[3]), _MONTH_END)
    if found := _QUARTER.fullmatch(cell):
        return Spelled(int(found[1] or found[4]), 3 * int(found[2] or found[3]), _MONTH_END)
    if (found := _WEEK.fullmatch(cell)) and 1 <= int(found[2]) <= 53:
        first_friday = date.fromisocalendar(int(found[1]), 1, 5).toordinal()
        return Spelled(*date.fromordinal(first_friday + 7 * int(found[2]) - 7).timetuple()[:3])
    if re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", cell):
        return _spell_day(cell[11:])
    if re.search(r"[^\w\s,./'()-]", cell):
        return None
    numbers = re.findall(r"[0-9]+", cell)
    words = [w for w in map(fold, re.findall(r"[^\W\d_]+", cell)) if w not in _FILLERS]
    if not words:
        spaced = re.search(r"[^\d.,' ]|\. ", cell) or re.fullmatch(r"\d\d? \d\d? \d{4}", cell)
        return _spell_triple(*numbers) if len(numbers) == 3 and spaced else None
    month = month_of(words[0]) if len(words) == 1 else None
    lengths = [len(number) for number in numbers]
    if month is None:
        return None
    if lengths == [4] or (lengths == [2] and not cell[0].isdigit()):
        return Spelled(int(numbers[0]), month, _MONTH_END)
    if lengths in ([4, 1], [4, 2]):
        return Spelled(int(numbers[0]), month, int(numbers[1]))
    if lengths in ([1, 2], [2, 2], [1, 4], [2, 4]):
        return Spelled(int(numbers[1]), month, int(numbers[0]))
    return None


def _spell_triple(first: str, second: str, third: str) -> Spelled | None:
    if len(second) > 2:
        return None
    if len(first) == 4 and len(third) <= 2:
        orders = "ymd"
    elif len(first) <= 2 and len(third) == 4:
        orders = "dmy mdy"
    elif len(first) <= 2 and len(third) == 2:
        orders = "dmy mdy ymd" if len(first) == 2 else "dmy mdy"
    else:
        return None
    return Spelled(int(first), int(second), int(third), orders)


def is_date(cell: str) -> bool:
    return bool(_TRIPLE.fullmatch(cell) and len(cell) >= 8) or spell(cell) is not None


def all_dates(cells: Sequence[str]) -> bool:
    """Whether all cells have the shape of a date. Reading them shows whether they are real ones."""
    found = shapes(cells)
    if len(found) == 1 and not re.search("[A-SU-Ya-z]", cells[0]):
        return is_date(cells[0])
    return all(map(_FULL_YEAR_LAST.fullmatch, found)) or all(map(is_date, set(cells)))


def is_serial(cell: str) -> bool:
    """Whether a cell could be a spreadsheet's count of days, or a Unix time."""
    return re.fullmatch(r"[1-6]\d{4}(\.\d+)?|\d{9,10}(\d{3})?(\.0+)?", cell.strip()) is not None


def read_dates(
    cells: Sequence[str], lines: Sequence[int], order: str | None, report: Report
) -> Dates:
    found = shapes(cells)
    if len(found) == 1 and (dates := _read_iso(cells, found.pop())) is not None:
        return dates
    if all(map(is_serial, cells)):
        return _read_serials(np.array(cells, dtype=float), report)
    if any(re.fullmatch(r"\d{4}\.0\d", cell.strip()) for cell in cells[:13]):
        # Written as a decimal number, October loses its zero.
        cells = [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", cell.strip()) for cell in cells]
    numbers, orders, seconds = _spell_all(cells, lines)
    fixed = orders == "ymd"
    open_orders = set(orders.tolist()) - {"ymd"}
    candidates = [order] if order else min(open_orders, key=len, default="ymd").split()
    readings = {choice: _assemble(numbers, fixed, choice) for choice in candidates}
    valid = {choice: days for choice, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        faults = min((np.isnat(days) for days in readings.values()), key=np.count_nonzero)
        row = int(faults.argmax())
        raise _not_a_date(lines[row], cells[row])
    chosen = _choose_order(valid, cells, lines, report)
    if open_orders:
        report.note(f"Dates are {_ORDER_NAMES[chosen]}.")
        steps = np.sign(np.diff(valid[chosen]).astype(int))
        if fixed.any() and min((steps > 0).sum(), (steps < 0).sum()) > len(steps) / 50:
            raise DataError(
                f"the dates are spelled in two ways, as {shown(cells[int(fixed.argmax())])} and "
                f"{shown(cells[int(fixed.argmin())])}, and are out of order: a spreadsheet may "
                "have swapped day and month in some. Write all of them as year-month-day."
            )
    if (numbers[0] if chosen == "ymd" else np.where(fixed, numbers[0], numbers[2])).min() < 100:
        report.note("Two-digit years are the latest that do not lie beyond next year.")
    return valid[chosen].astype("datetime64[s]") + seconds.astype("timedelta64[s]")


def _read_iso(cells: Sequence[str], shape: str) -> Dates | None:
    """The quick way for year, month and day in full. None leaves it to the general way."""
    times = {cell[10:] for cell in cells} if len(shape) > 10 else {""}
    clocks = {time: spell(f"2000-01-01{time}") for time in islice(times, 10)}
    if shape == "11111111":
        days: Sequence[str] = [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    elif shape.startswith("1111-11-11") and len(times) < 10 and "/" not in shape:
        days = [cell[:10] for cell in cells] if len(shape) > 10 else cells
    else:
        return None
    seconds = {clock and clock.seconds for clock in clocks.values()}
    try:
        dates = np.array(days, dtype="datetime64[D]").astype("datetime64[s]")
    except ValueError:
        return None
    plausible = dates.min() >= np.datetime64("1600") and dates.max() < np.datetime64("2200")
    return dates if plausible and len(seconds) == 1 and None not in seconds else None


def _spell_all(cells: Sequence[str], lines: Sequence[int]) -> tuple[Any, Any, Any]:
    """The numbers (3 x rows), the possible orders and the seconds of a column."""
    if all(map(_FULL_YEAR_LAST.fullmatch, shapes(cells))):
        digits = " ".join(cells).translate(str.maketrans("-/.", "   "))
        numbers = np.fromstring(digits, dtype=np.int64, sep=" ").reshape(-1, 3).T
        return numbers, np.full(len(cells), "dmy mdy"), np.zeros(len(cells), dtype=int)
    spelled = []
    for line, cell in zip(lines, cells, strict=True):
        if (parts := spell(cell)) is None:
            raise _not_a_date(line, cell)
        spelled.append(parts)
    first, second, third, orders, seconds = zip(*spelled, strict=True)
    return np.array([first, second, third]), np.array(orders), np.array(seconds)


def _not_a_date(line: int, cell: str) -> DataError:
    return DataError(
        f"line {line}: {shown(cell)} is not a date, or not in the order of the others. Correct it, "
        "or write the dates as year-month-day."
    )


def _read_serials(counts: NDArray[np.float64], report: Report) -> Dates:
    if counts.max() < 1e5:
        report.note("Dates are a spreadsheet's day numbers, counted from 1900.")
        seconds = (counts - 25_569) * 86_400
    else:
        report.note("Dates are Unix times, in UTC.")
        seconds = np.where(counts > 1e11, counts / 1000, counts)
    return seconds.round().astype(np.int64).astype("datetime64[s]")


def _assemble(numbers: NDArray[np.int64], fixed: NDArray[np.bool_], order: str) -> Dates:
    """The days that the numbers mean in this order, with NaT where there is no such day."""
    year, month, day = np.where(fixed, numbers, numbers[[order.index(part) for part in "ymd"]])
    latest = date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    start = months.astype("datetime64[D]")
    length = ((months + np.timedelta64(1, "M")).astype("datetime64[D]") - start).astype(int)
    day = np.where(day == _MONTH_END, length, day)
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= length)
    dates = start + (day - 1) * np.timedelta64(1, "D")
    return np.where(exists & (year >= 1600) & (year < 2200), dates, np.datetime64("NaT", "D"))


def _choose_order(
    valid: dict[str, Dates], cells: Sequence[str], lines: Sequence[int], report: Report
) -> str:
    first, *others = valid
    differs = np.any([valid[first] != valid[other] for other in others], axis=0)
    if not differs.any():
        return first
    # The firsts of the months of several years are, the other way round, the first twelve days of
    # each January: nobody samples like that.
    gaps = {choice: np.diff(np.unique(days)).astype(int) for choice, days in valid.items()}
    unevenness = {c: g.max() / np.median(g) if len(g) > 1 else 1.0 for c, g in gaps.items()}
    best, runner_up, *_ = sorted(unevenness, key=unevenness.__getitem__)
    if others == ["ymd"] and np.ptp(valid["ymd"]) >= np.ptp(valid[first]):
        return first  # 29.01.21 is seldom written year first, and would then scatter over decades
    row = int(differs.argmax())
    doubt = f"line {lines[row]}: the date {shown(cells[row])} is ambiguous"
    if unevenness[best] <= 6 and unevenness[runner_up] > 20:
        report.warn(
            f"On {doubt}. It was read {_ORDER_NAMES[best]}, which alone spaces the dates evenly. "
            f'Pass date_order="{best}" to confirm it.'
        )
        return best
    remedies = " or ".join(f'date_order="{choice}" ({_ORDER_NAMES[choice]})' for choice in valid)
    raise DataError(f"{doubt}, and no other row tells the day from the month. Pass {remedies}.")
