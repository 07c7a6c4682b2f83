"""Names of assets and regimes: reading pandas labels, matching by name, and safe printing."""

from __future__ import annotations

import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from tcbp.errors import DataError

_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_JOINERS = "\u200c\u200d"  # Persian and Indic scripts need them, and they move no cursor


def printable(name: object) -> str:
    """The name with control, escape and direction characters written out, as in ``\\x1b``."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in _UNPRINTABLE and letter not in _JOINERS
        else letter
        for letter in str(name)
    )


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message: ``A, B and C``, cut short where there are many."""
    words = [printable(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def numbered(count: int) -> tuple[str, ...]:
    """The names of things that were given none: their positions."""
    return tuple(map(str, range(count)))


def is_pandas(value: object) -> bool:
    """Whether this is a Series or a DataFrame, found without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def labels(value: Any, axis: int = 0, among: Sequence[str] = ()) -> tuple[str, ...] | None:
    """The labels of a mapping or along a pandas axis; None where there are only positions.

    0, 1, 2, ... are positions, unless they are just the names ``among`` which to match.
    """
    if isinstance(value, Mapping):
        return tuple(map(str, value))
    if not is_pandas(value) or axis >= value.ndim:
        return None
    found = tuple(map(str, value.axes[axis]))
    return None if found == numbered(len(found)) and set(found) != set(among) else found


def distinct(names: Iterable[object], count: int, kind: str = "asset") -> tuple[str, ...]:
    """``count`` different names, as text."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    found = tuple(map(str, names))
    if len(found) != count:
        raise DataError(f"there are {len(found)} names for {count} {kind}s. Give one name each.")
    repeated = [name for name, times in Counter(found).items() if times > 1]
    if repeated:
        raise DataError(
            f"duplicate {kind} name: {listed(repeated)} appears more than once. "
            "Drop or rename the copy."
        )
    return found


def order(found: Sequence[str], wanted: Sequence[str], what: str) -> list[int]:
    """Where each wanted name stands among those found. Both must hold the same names."""
    if tuple(found) == tuple(wanted):
        return list(range(len(found)))
    places = {name: place for place, name in enumerate(found)}
    known = set(wanted)
    missing = [name for name in wanted if name not in places]
    unknown = [name for name in found if name not in known]
    faults = []
    if missing:
        faults.append(f"{listed(missing)} missing")
    if unknown:
        faults.append(f"{listed(unknown)} unknown")
    if len(places) < len(found) or len(known) < len(wanted):
        faults.append("a label repeated")
    if faults:
        raise DataError(
            f"the labels of {what} do not match: {'; '.join(faults)}. Labels are matched by "
            f"name, so use exactly {listed(wanted)}."
        )
    return [places[name] for name in wanted]


def position(key: object, names: Sequence[str], kind: str = "asset") -> int:
    """The position of a name. A whole number that is nobody's name is taken as a position."""
    if str(key) in names:
        return names.index(str(key))
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return int(key)
    raise DataError(f"there is no {kind} {printable(key)}. Choose from {listed(names)}.")
