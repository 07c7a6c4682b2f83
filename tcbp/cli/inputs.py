"""From parsed options to tables, markets, cones, funds and policies."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import TYPE_CHECKING, Any

from tcbp.cli import output
from tcbp.cli.options import OVERRIDES, SELECTION
from tcbp.errors import DataError, DataWarning

if TYPE_CHECKING:
    import pandas as pd

    from tcbp.market import Cone, Market
    from tcbp.policies.behavioural import FundPolicy

STAGE_FIGURES = ["a", "b", "value", "bound", "gap"]
_SIDES = {"+": 0, "1": 0, "+1": 0, "plus": 0, "-": 1, "-1": 1, "minus": 1}


@dataclass(frozen=True)
class History:
    returns: pd.DataFrame  # of the risky assets
    risk_free: float | pd.Series  # a period
    periods_per_year: float | None
    notes: list[str]


def _table_options(args: Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in ("assets", *SELECTION, *OVERRIDES)}
    return {name: value for name, value in given.items() if value is not None}


def read_table(args: Namespace) -> pd.DataFrame:
    with output.progress("Reading"):
        from tcbp.files.tables import read_returns

        return read_returns(args.files, **_table_options(args))


def describe_table(returns: pd.DataFrame) -> str:
    from tcbp.files.tables.reading import counted

    what = " ".join(filter(None, [returns.attrs["frequency"], "return"]))
    sentence = f"{counted(len(returns), what)} of {counted(returns.shape[1], 'asset')}"
    if hasattr(returns.index, "date"):
        sentence += f", from {returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}"
    return f"{sentence}."


def _period_rate(args: Namespace, per_year: float | None) -> float | None:
    """The rate of one period, if a flag gives one."""
    if not args.risk_free:
        return args.period_rate if args.risk_free is None else 0.0
    if per_year is None:
        raise DataError(
            "--risk-free is a yearly rate, and the rows have no dates to say how long a period is. "
            'Pass file_frequency="monthly" or the like, or the rate of a period as --period-rate.'
        )
    return (1 + args.risk_free) ** (1 / per_year) - 1


def read_history(args: Namespace, dated_rates: bool = False) -> History:
    """The file's risky returns and the rate. A risk-free column is never a risky asset.

    With ``dated_rates``, such a column gives each period its own rate: its mean would look ahead.
    """
    import numpy as np

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*looks like a risk-free rate")  # it is dealt with here
        returns = read_table(args)
    facts = returns.attrs
    notes, per_year, column = facts["notes"], facts["periods_per_year"], facts["risk_free_column"]
    rates: Any = None if column is None else returns.pop(column)
    if returns.empty:
        raise DataError(f"{column!r} is a risk-free rate, and there is no other asset. Add some.")
    notes = [*notes, describe_table(returns)]
    if column is not None:
        notes.append(f"{column!r} is a risk-free rate, and is left out of the risky assets.")
    rate, source = _period_rate(args, per_year), ""
    if rate is None and rates is None:
        rate, source = 0.0, " (set it with --risk-free)"
    elif rate is None and not dated_rates:
        rate, source = float(rates.mean()), f", the mean of {column!r}"
    if rate is None:
        rate = rates
        notes.append(f"Each period has its own risk-free rate, from {column!r}.")
    else:
        with np.errstate(over="ignore"):
            yearly = per_year and f"{100 * np.expm1(per_year * np.log1p(rate)):.4g}% a year, or "
        notes.append(f"The risk-free rate is {yearly or ''}{100 * rate:.4g}% a period{source}.")
    if args.excess:
        returns = returns.add(rate, axis=0)
        notes.append("The returns are in excess of that rate, which was added to them.")
    elif excess := [name for name in returns if name.upper().replace(" ", "").endswith("-RF")]:
        warnings.warn(
            f"{excess[0]!r} looks like a return in excess of the risk-free rate, which will be "
            "subtracted again. Pass --excess if all of the returns are excess returns.",
            DataWarning,
            stacklevel=2,
        )
    return History(returns, rate, per_year, notes)


def read_market(args: Namespace) -> tuple[Market, list[str]]:
    """The market of the files, or the paper's if there are none, and sentences that describe it."""
    from tcbp.market import Market, paper_market

    if getattr(args, "files", None):
        history = read_history(args)
        market = Market.from_returns(history.returns, history.risk_free, check=not args.no_checks)
        return market, history.notes
    rates = [name for name in ("risk_free", "period_rate") if getattr(args, name, None) is not None]
    for name in [*_table_options(args), *rates, *["excess"] * getattr(args, "excess", False)]:
        raise DataError(f"--{name.replace('_', '-')} applies to a file. Name one, or leave it out.")
    market = paper_market(args.scenarios, getattr(args, "seed", 0))
    return market, [
        f"The market of Cui, Li, Li and Shi, Section 5: {args.scenarios:,} scenarios of three "
        f"lognormal indices, and a risk-free rate of {market.risk_free:.0%} a year."
    ]


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _restored(header: Sequence[str], assets: Sequence[str]) -> list[str]:
    """Names as the market has them, where an export guarded them against spreadsheets."""
    original = {output.as_text_cell(name): name for name in assets}
    return [original.get(name, name) for name in header]


def read_cone(args: Namespace, assets: Sequence[str]) -> Cone | None:
    from tcbp.files.tables.matrix import read_matrix
    from tcbp.market import Cone

    cones = [Cone.long_only()] * args.long_only
    if args.no_short:
        cones.append(Cone.long_only(args.no_short))
    if args.no_trade:
        cones.append(Cone.untradable(args.no_trade))
    if args.cone is not None:
        with _naming(args.cone):
            table = read_matrix(args.cone, assets)
            rows: Any = table.numbers(range(len(table.rows[0])), blank="0")
            if table.header is not None:
                import pandas as pd

                rows = pd.DataFrame(rows, columns=_restored(table.header, assets))
            cones.append(Cone(Cone(rows).matrix(assets)))
    return reduce(and_, cones) if cones else None


def read_funds(path: str, assets: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """K⁺ and K⁻ from a table with the columns t, side and one an asset, as ``--csv`` writes."""
    import pandas as pd

    from tcbp.files.tables.matrix import read_matrix

    with _naming(path):
        table = read_matrix(path, assets)
        header = table.header or []
        if [name.casefold() for name in header[:2]] not in (["t", "side"], ["period", "side"]):
            raise DataError("the header must be t, side and the assets' names. Add it.")
        if header[-len(STAGE_FIGURES) :] == STAGE_FIGURES:
            header = header[: -len(STAGE_FIGURES)]
        keys = [(row[0], _SIDES.get(row[1].lstrip("'").casefold())) for row in table.rows]
        horizon = (len(keys) + 1) // 2
        wanted = [(str(t), side) for side in (0, 1) for t in range(horizon)]
        if set(keys) != set(wanted):
            raise DataError(
                "each period t = 0, 1, ... needs one row with the side + and one with the side -. "
                "Check the first two columns."
            )
        funds = table.numbers(range(2, len(header)))[[keys.index(key) for key in wanted]]
    columns = _restored(header[2:], assets)
    return pd.DataFrame(funds[:horizon], None, columns), pd.DataFrame(
        funds[horizon:], None, columns
    )


def solve_policy(args: Namespace, market: Market) -> FundPolicy:
    from tcbp.policies import solve

    cone = read_cone(args, market.assets)
    with output.progress("Solving") as advance:
        return solve(
            market,
            args.horizon,
            args.gamma_plus,
            args.gamma_minus,
            cone,
            gap=args.gap,
            time_limit=args.time_limit,
            certify=not args.no_certify,
            seed=args.seed,
            on_progress=advance,
        )
