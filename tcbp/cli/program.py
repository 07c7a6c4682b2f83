"""Parsing the command line, and turning whatever happens into a message and an exit status."""

from __future__ import annotations

import argparse
import os
import re
import sys
import traceback
from collections.abc import Sequence

from tcbp import __version__
from tcbp.cli import analysis, commands, output
from tcbp.cli.options import epilog

_EXAMPLES = [
    "tcbp example",
    "tcbp read prices.csv --frequency monthly",
    "tcbp solve prices.csv --frequency monthly --risk-free 2.4% --horizon 12 --long-only "
    "--out policy.json",
    "tcbp verify policy.json",
    "tcbp allocate policy.json --period 0 --wealth 100000 --target 110000",
]
_STATUSES = """
exit status:
  0  done and certified
  1  done, with a gap open or a proof rejected
  2  bad input

`tcbp COMMAND --help` gives a command's options."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tcbp",
        description="Time-consistent behavioural portfolios, certified globally optimal.",
        epilog=f"{epilog(_EXAMPLES)}\n{_STATUSES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tcbp {__version__}")
    subcommands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    commands.register(subcommands)
    analysis.register(subcommands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    output.tolerate_any_character()
    parser = build_parser()
    try:
        args = parser.parse_args(_attach_negatives(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return output.BAD_INPUT if stop.code else output.DONE
    if args.command is None:
        parser.print_help(sys.stderr)
        return output.BAD_INPUT
    try:
        with output.session(args):
            status = int(args.run(args))
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        output.complain("interrupted.")
        return output.INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return output.PIPE_CLOSED
    except OSError as error:
        if error.filename is None:
            _discard_output()
        where = error.filename or "the output"
        output.complain(f"error: cannot use {where}: {error.strerror or error}.")
    except MemoryError:
        output.complain("error: out of memory. Use fewer assets, rows or periods.")
    except ValueError as error:
        output.complain(f"error: {output.with_flags(str(error), args)}")
    except Exception:
        # Python's own status for this is 1, which here would mean "done, with a gap open".
        traceback.print_exc()
        output.complain("this is a fault in tcbp, not in the input. Please report it.")
        return output.FAULT
    return output.BAD_INPUT


def _attach_negatives(words: Sequence[str]) -> list[str]:
    """argparse takes -0.5% and -1,2 for options, unless they are joined to their own by "="."""
    joined: list[str] = []
    for word in map(str, words):
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _discard_output() -> None:
    """Keep the interpreter from failing again when it flushes standard output at exit."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
