"""The groups of options that commands share, and the types of their values."""

from __future__ import annotations

import argparse
import csv
import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[ArgumentParser]"

# The keywords of read_returns that a flag of the same name passes on.
SELECTION: dict[str, dict[str, Any]] = {
    "start": {"metavar": "DATE", "help": "first date of the returns, such as 2004 or 2004-09"},
    "end": {"metavar": "DATE", "help": "last date of the returns"},
    "frequency": {
        "metavar": "F",
        "help": "daily, weekly, monthly, quarterly or annual (default: the file's)",
    },
}
OVERRIDES: dict[str, dict[str, Any]] = {
    "kind": {"metavar": "K", "help": "prices, returns, gross (1.02 for 2%%) or log"},
    "unit": {"metavar": "U", "help": "of returns: fraction or percent"},
    "file_frequency": {"metavar": "F", "help": "the frequency of the file's own rows"},
    "layout": {"metavar": "L", "help": "wide, long, quotes or transposed"},
    "column": {"metavar": "NAME", "help": "the column of values in a quote table or a long one"},
    "date_column": {"metavar": "NAME", "help": "header or number of the dates, or none"},
    "asset_column": {"metavar": "NAME", "help": "header or number of a long table's assets"},
    "date_order": {"metavar": "O", "help": "dmy, mdy or ymd"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "separator": {
        "metavar": "CHAR",
        "type": lambda text: {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text),
        "help": "the character between cells, or tab or space",
    },
    "encoding": {"metavar": "NAME", "help": "of a text file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "name or number of a workbook's sheet"},
    "skip_rows": {"metavar": "N", "type": int, "help": "lines to pass over before the table"},
    "missing": {"metavar": "TEXT", "action": "append", "help": "a further mark of a missing value"},
}


def number(text: str) -> float:
    """A finite number, which may be a percentage."""
    bare = text.strip().removesuffix("%")
    try:
        value = float(bare)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number. Write it like 1250.5 or 2.4%")
    return value if bare == text.strip() else value / 100


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def count(text: str) -> int:
    try:
        value = int(text)
    except ValueError:
        value = 0
    if value < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return value


def names(text: str) -> list[str]:
    """Names between commas. One that holds a comma goes in quotation marks."""
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    if not any(map(str.strip, cells)):
        raise ArgumentTypeError("give at least one name")
    return [cell.strip() for cell in cells if cell.strip()]


def _rate(text: str) -> float:
    rate = number(text)
    if rate <= -1 or (abs(rate) >= 0.25 and "%" not in text):
        gross = f" If it is a gross rate, write {100 * (rate - 1):.6g}%." * (0.9 < rate < 1.5)
        raise ArgumentTypeError(
            f"{text} would be a net rate of {rate:.0%}.{gross} Write the rate with a percent "
            "sign, like 2.4%, and above -100%"
        )
    return rate


def _one_or_more(text: str) -> float | list[float]:
    return numbers(text) if "," in text else number(text)


def epilog(examples: Sequence[str]) -> str:
    return "\n  ".join(["examples:", *examples])


def add_command(
    commands: Commands,
    name: str,
    run: Callable[[Namespace], int],
    summary: str,
    examples: Sequence[str],
) -> ArgumentParser:
    """Add a command whose ``run`` returns the exit status."""
    parser = commands.add_parser(
        name,
        help=summary.replace("%", "%%"),
        description=f"{summary[0].upper()}{summary[1:].rstrip('.')}.",
        epilog=epilog(examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(run=run)
    return parser


def add_table_options(parser: ArgumentParser, required: bool = True) -> None:
    default = "" if required else " (default: the paper's market)"
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+" if required else "*",
        help=f"prices or returns, as CSV, TSV or xlsx; several are joined by date{default}",
    )
    selection = parser.add_argument_group("what to take from the file")
    selection.add_argument(
        "--assets", type=names, action="extend", metavar="A,B", help="the assets (default: all)"
    )
    overrides = parser.add_argument_group("how to read it (default: inferred)")
    for group, options in ((selection, SELECTION), (overrides, OVERRIDES)):
        for name, settings in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", **settings)


def add_market_options(parser: ArgumentParser, required: bool = True) -> None:
    """A market from files; or the paper's, where they are not ``required`` and none is given."""
    add_table_options(parser, required)
    group = parser.add_argument_group("the market")
    rates = group.add_mutually_exclusive_group()
    rates.add_argument(
        "--risk-free",
        type=_rate,
        metavar="RATE",
        help="the yearly rate, such as 2.4%% (default: the mean of the file's RF column, or 0)",
    )
    rates.add_argument(
        "--period-rate", type=_rate, metavar="RATE", help="the rate for one period instead"
    )
    group.add_argument(
        "--excess", action="store_true", help="the file's returns are in excess of the rate"
    )
    group.add_argument(
        "--no-checks",
        action="store_true",
        help="accept returns and rates that look like mistakes of units",
    )
    if not required:
        add_scenarios_option(parser)


def add_scenarios_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scenarios",
        type=count,
        default=20_000,
        metavar="N",
        help="Sobol points of the paper's market (default: 20000)",
    )


def add_horizon_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--horizon", type=count, default=3, metavar="T", help="number of periods (default: 3)"
    )


def add_gamma_options(parser: ArgumentParser) -> None:
    for side, where in (("plus", "above"), ("minus", "below")):
        parser.add_argument(
            f"--gamma-{side}",
            type=_one_or_more,
            default=1.0,
            metavar="G",
            help=f"appetite for risk {where} the discounted target: one number, or one a period "
            "between commas (default: 1)",
        )


def add_cone_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("constraints (they add up)")
    group.add_argument("--long-only", action="store_true", help="no short sales")
    for flag, meaning in (("--no-short", "never sold short"), ("--no-trade", "never held")):
        group.add_argument(
            flag, type=names, action="extend", metavar="A,B", help=f"assets that are {meaning}"
        )
    group.add_argument(
        "--cone",
        metavar="FILE",
        help="a table A, for A u >= 0: one row a constraint, one column an asset",
    )


def add_solver_options(parser: ArgumentParser, optional_proof: bool = True) -> None:
    group = parser.add_argument_group("the search")
    group.add_argument(
        "--gap", type=number, default=1e-6, help="relative gap to certify (default: 1e-6)"
    )
    group.add_argument(
        "--time-limit",
        type=number,
        default=60.0,
        metavar="SECONDS",
        help="for a whole policy (default: 60)",
    )
    if optional_proof:
        group.add_argument("--no-certify", action="store_true", help="stop at local minima")
    group.add_argument("--seed", type=int, default=0, help="of all random draws (default: 0)")


def add_goal_options(parser: ArgumentParser, required: bool = False) -> None:
    for flag, default, meaning in (
        ("--wealth", 1.0, "the wealth now"),
        ("--target", 2.0, "the target for wealth at the horizon"),
    ):
        parser.add_argument(
            flag,
            type=number,
            default=default,
            required=required,
            metavar="AMOUNT",
            help=meaning if required else f"{meaning} (default: {default:g})",
        )


def add_csv_option(parser: ArgumentParser, what: str) -> None:
    parser.add_argument("--csv", metavar="FILE", help=f"write {what} to this CSV file")
