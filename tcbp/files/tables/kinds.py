"""Telling prices from returns, and fractions from percentages, or saying that the data cannot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tcbp.errors import DataError
from tcbp.files.tables import vocabulary as words
from tcbp.files.tables.columns import Table
from tcbp.files.tables.reading import Options, Report, listed, shown
from tcbp.files.tables.sampling import when
from tcbp.periods import Array

# Yearly volatilities, with the numbers read as fractions. Under the first two, percentages would be
# calmer than short bonds; over the third, fractions would be wilder than the cryptocurrencies.
_SURELY_FRACTIONS = 0.8
_LIKELY_FRACTIONS = 1.3
_SURELY_PERCENT = 3.0
_LEAST_LEVEL = 15.0  # a steady value above this is no return, even in percent
_ASK_KIND = 'Pass kind="prices" or kind="returns".'
_ASK_UNIT = 'Pass unit="fraction" or unit="percent".'


def interpret(
    table: Table, periods_per_year: float | None, options: Options, report: Report
) -> tuple[pd.DataFrame, str, str | None]:
    """Prices, or simple returns as fractions; and the kind and the unit that they were in."""
    values = table.values
    known = {
        name: column[~np.isnan(column)]
        for name, column in zip(values, values.to_numpy().T, strict=True)
    }
    kind = options.kind or ("returns" if options.unit else None)
    kind = kind or _find_kind(known, table.hints, periods_per_year)
    if kind == "prices":
        report.note("The values are prices.")
        if not options.kind and all(
            len(x) < 12 and x.max() < 5 and "prices" not in table.hints[name]
            for name, x in known.items()
        ):
            report.warn(
                f"These few small values were read as prices, but may be returns. {_ASK_KIND}"
            )
        return values, kind, None
    if options.kind == "returns" and (levels := [n for n, x in known.items() if _is_level(x)]):
        report.warn(
            f"{listed(levels)} look like prices, but were read as returns. If they are prices, "
            'pass kind="prices".'
        )
    if all(len(x) >= 20 and _persistence(x) > 0.8 for x in known.values()) and not options.kind:
        report.warn(
            f"{listed(known, 5)} change little from row to row, as cumulative returns or interest "
            'rates do, but were read as returns. Pass kind="returns" to confirm it.'
        )
    units = _find_units(known, table.hints, kind, periods_per_year, options.unit, report)
    values = values / np.array([100.0 if units[name] == "percent" else 1.0 for name in values])
    unit = "percent" if "percent" in units.values() else "fraction"
    what = {"returns": "returns", "gross": "gross returns", "log": "log returns"}[kind]
    report.note(f"The values are {what} {'in percent' if unit == 'percent' else 'as fractions'}.")
    if kind == "log":
        with np.errstate(over="ignore"):
            values = np.expm1(values)
    elif kind == "gross":
        values = values - 1
    impossible = ((values < -1) | np.isinf(values)).to_numpy()
    if impossible.any():
        row, column = np.argwhere(impossible)[0]
        raise DataError(
            f"{shown(values.columns[column])} has a return of {values.iat[row, column]:.1%} "
            f'{when(values.index[row])}, which no asset can have. Pass unit="percent" if the '
            f'values are percentages, or missing="{table.values.iat[row, column]:g}" if this one '
            "marks a gap."
        )
    return values, kind, unit


def _middle(x: Array) -> float:
    """The median, of some hundreds of evenly spaced values where there are more."""
    few = np.sort(x[:: 1 + len(x) // 500])
    return float(few[len(few) // 2] + few[(len(few) - 1) // 2]) / 2


def _persistence(x: Array) -> float:
    """Near 1 for a level that wanders, near 0 for independent draws."""
    spread = x.var()
    return float(1 - np.mean(np.diff(x) ** 2) / (2 * spread)) if len(x) > 2 and spread > 0 else 0.0


def _typical_move(x: Array) -> float:
    """The usual change from row to row, as a share of the size of the values."""
    step = 1 + len(x) // 500
    before, after = x[:-1:step], x[1::step]
    sizes = np.maximum(np.abs(before), np.abs(after))
    moves = np.abs(after - before)[sizes > 0] / sizes[sizes > 0]
    return _middle(moves) if len(moves) else 0.0


def _volatility(x: Array) -> float:
    """The standard deviation of a normal law with the same median size: wild rows do not count."""
    sizes = np.abs(x[x != 0])
    return 1.48 * _middle(sizes) if len(sizes) else 0.0


def _is_level(x: Array) -> bool:
    """Too large and too steady for returns in any unit."""
    return len(x) > 1 and _middle(x) > _LEAST_LEVEL and _typical_move(x) < 0.3


def _find_kind(known: dict[str, Array], hints: dict[str, set[str]], per_year: float | None) -> str:
    if all("log" in hints[name] for name in known):
        return "log"
    if logs := [name for name in known if "log" in hints[name]]:
        raise DataError(f"only {listed(logs)} are log returns. Select columns of one kind.")
    votes = {name: _vote(x, hints[name], per_year) for name, x in known.items()}
    prices, returns, steady, gross = (
        [name for name, vote in votes.items() if vote == kind]
        for kind in ("prices", "returns", "steady", "gross")
    )
    rates = [name for name in known if words.keyword(name) in words.RISK_FREE]
    if returns:
        # A steady column among returns is an interest rate, if it is no larger than they are.
        size = max(np.abs(known[name]).mean() for name in returns)
        prices += [n for n in steady + gross if np.median(known[n]) > 10 * size and n not in rates]
        if prices:
            raise DataError(
                f"{listed(prices, 5)} look like prices, but {listed(returns, 5)} like returns. "
                "Select assets of one kind, or pass "
                'kind="prices" or kind="returns" if all are of that kind.'
            )
        return "returns"
    if prices:
        return "prices"
    if len(gross) >= max(1, len(steady)):
        raise DataError(
            f"{listed(gross, 5)} stay near 1, and may be prices or gross returns (1.02 for 2 %). "
            'Pass kind="prices" or kind="gross".'
        )
    if set(steady) - set(rates) and None not in votes.values():
        return "prices"
    if len(steady) > len(known) / 2:
        return "prices"
    raise DataError(f"the values of {listed(known, 5)} may be prices or returns. {_ASK_KIND}")


def _vote(x: Array, hints: set[str], per_year: float | None) -> str | None:
    """What one column looks like. "steady" is a price, unless it stands among returns."""
    if "prices" in hints:
        return "prices"
    move, level = _typical_move(x), _middle(x)
    large = level > _LEAST_LEVEL and (move < 0.3 or (x.min() > _LEAST_LEVEL and per_year != 1))
    if len(x) > 1 and large:
        return None if "percent" in hints else "prices"  # such as a total return index
    if len(x) > 1 and 0.85 < level < 1.3 and x.min() > 0.2 and x.max() < 3:
        rebased = x[0] == 1 and not hints
        if not rebased and _persistence(x) < 0.5 and not hints & {"percent", "fraction"}:
            return "gross"
    if hints & {"returns", "percent", "fraction"}:
        return "returns"
    if (x < 0).any() and (move > 0.25 or (x < 0).mean() > 0.1):
        return "returns"
    if len(x) < 2:
        return None
    calm = move < (0.3 if per_year == 1 else 0.2)
    if (calm and level > 0.5) or (len(x) >= 12 and move < 0.4 and _persistence(x) > 0.7):
        return "steady"
    return "returns" if x.max() < 0.5 and move > 0.25 else None


def _find_units(
    known: dict[str, Array],
    hints: dict[str, set[str]],
    kind: str,
    per_year: float | None,
    given: str | None,
    report: Report,
) -> dict[str, str]:
    if given:
        return dict.fromkeys(known, given)
    units = {name: unit for name in known for unit in hints[name] & {"percent", "fraction"}}
    rest = {name: x for name, x in known.items() if name not in units}
    if not rest:
        return units
    if kind == "gross":
        level = np.median(np.concatenate(list(rest.values())))
        return units | dict.fromkeys(rest, "percent" if level > 20 else "fraction")
    risky = {name: x for name, x in rest.items() if (x < 0).mean() > 0.1} or rest
    sizes = {name: _volatility(x) * np.sqrt(per_year or 4) for name, x in risky.items()}
    size = float(np.median(list(sizes.values())))
    ruinous = [n for n, x in risky.items() if x.min() < -1 and sizes[n] > _SURELY_FRACTIONS]
    wild = [name for name in sizes if sizes[name] >= _SURELY_PERCENT or name in ruinous]
    calm = [n for n in sizes if 0 < sizes[n] < min(_LIKELY_FRACTIONS, max(sizes.values()) / 15)]
    if wild and (calm := [name for name in calm if name not in wild]):
        raise DataError(
            f"{listed(wild, 5)} look like percentages, but {listed(calm, 5)} like fractions. "
            'Write all in one unit, or pass unit="percent" or unit="fraction" if they are.'
        )
    if (ruinous and kind != "log") or (size >= _SURELY_PERCENT and per_year):
        return units | dict.fromkeys(rest, "percent")
    if size <= _LIKELY_FRACTIONS and not wild and "percent" not in units.values():
        if size > _SURELY_FRACTIONS:
            report.warn(
                f"The returns of {listed(rest, 5)} were read as fractions, though they are large "
                f"for that and may be percentages. {_ASK_UNIT}"
            )
        return units | dict.fromkeys(rest, "fraction")
    raise DataError(
        f"the returns of {listed(rest, 5)} are ambiguous: large for fractions, and small for "
        f"percentages. {_ASK_UNIT}"
    )
