"""Everything that a command prints or writes. A name from a file always stays plain text."""

from __future__ import annotations

import csv
import errno
import io
import json
import math
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tcbp.errors import DataError, DataWarning

if TYPE_CHECKING:
    import pandas as pd

DONE, OPEN, BAD_INPUT, FAULT, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 3, 130, 141
JSON_VERSION = 1

_session: ContextVar[tuple[Namespace, list[str]]] = ContextVar("session")
_OPTION = re.compile(r"""\b([a-z_]+)=("[^"]*"|'[^']*'|[-\w]+(?:\.\d+)?|(?=[,. ]))""")


def tolerate_any_character() -> None:
    """A console with a narrow code page shows escapes for what it lacks, and does not fail."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def session(args: Namespace) -> Iterator[None]:
    """While a command runs, each warning is one line on standard error, and is kept for JSON."""
    seen: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        sentence = with_flags(str(message), args)
        if sentence not in seen:
            seen.append(sentence)
            complain(f"warning: {sentence}")

    token = _session.set((args, seen))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = show
            yield
    finally:
        _session.reset(token)


def with_flags(message: str, args: Namespace) -> str:
    """Spell the library's keywords, as in ``unit="percent"``, as this command's flags."""

    def flag(found: re.Match[str]) -> str:
        name, value = found.groups()
        if found[0] == "check=False" and hasattr(args, "no_checks"):
            return "--no-checks"
        # The library's risk_free is a rate a period, and so is not the flag of that name.
        if not hasattr(args, name) or name == "risk_free":
            return found[0]
        bare = value.strip("\"'")
        word = bare if re.fullmatch(r"[-\w]+", bare) else value
        return f"--{name.replace('_', '-')} {word}".rstrip()

    return _OPTION.sub(flag, message)


def _plain(text: object) -> str:
    from tcbp.market.names import printable

    return "\n".join(map(printable, str(text).split("\n")))


def say(text: object = "") -> None:
    sys.stdout.write(f"{_plain(text)}\n")


def complain(text: str) -> None:
    sys.stderr.write(f"tcbp: {text if text.isprintable() else _plain(text)}\n")


def print_notes(notes: list[str]) -> None:
    args, _ = _session.get()
    say("".join(f"{with_flags(note, args)}\n" for note in notes))


def _flat(frame: pd.DataFrame) -> tuple[list[str], list[list[Any]], int]:
    """The header, the rows and the number of leading columns that come from the index."""
    keys = [str(name or "") for name in frame.index.names]
    columns = [" ".join(map(str, c)).strip() if isinstance(c, tuple) else str(c) for c in frame]
    rows = [
        [*(key if len(keys) > 1 else [key]), *values]
        for key, *values in frame.itertuples(name=None)
    ]
    return [*keys, *columns], rows, len(keys)


def _dated(value: date) -> str:
    return value.isoformat().removesuffix("T00:00:00")


def _shown(value: Any) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return "-"
        return f"{value + 0.0:.4f}" if value == 0 or 1e-4 <= abs(value) < 1e12 else f"{value:.1e}"
    return _dated(value) if isinstance(value, date) else str(value)


def print_table(frame: pd.DataFrame, title: str = "") -> None:
    """Print a frame with its index, in several blocks if it is wider than a page."""
    from tcbp.policies.display import Table

    header, rows, keys = _flat(frame)
    cells = [[_shown(value) for value in row] for row in rows]
    say(Table(title, header, cells, keys).text().lstrip("\n"))


def _jsonable(value: Any) -> Any:
    if hasattr(value, "itertuples"):
        header, rows, _ = _flat(value)
        value = [dict(zip([name or "index" for name in header], row, strict=True)) for row in rows]
    if hasattr(value, "items"):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return _dated(value) if isinstance(value, date) else value


def print_json(data: Mapping[str, Any]) -> None:
    """Print one object of strict JSON, in which null stands for what is infinite or unknown."""
    args, seen = _session.get()
    head = {"format": f"tcbp-{args.command}-output", "version": JSON_VERSION}
    sys.stdout.write(json.dumps(_jsonable({**head, **data, "warnings": seen}), indent=2) + "\n")


def as_text_cell(name: str) -> str:
    """A name that no spreadsheet will run as a formula."""
    from tcbp.market.names import printable

    # A spreadsheet that splits on semicolons would start a new cell after one.
    return re.sub(r"""(^|;)(?=[\s"]*[-=+@＝＋－＠])""", r"\1'", printable(name))


def write_csv(path: str | os.PathLike[str], frame: pd.DataFrame) -> None:
    """Write a frame with its index, whole or not at all."""
    from dcopt.files import write_atomically

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return as_text_cell(value)
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else ""
        return _dated(value) if isinstance(value, date) else value

    header, rows, _ = _flat(frame)
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(cell, row) for row in [header, *rows])
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page.
    write_atomically(path, text if text.isascii() else f"\ufeff{text}")


def check_writable(path: str | os.PathLike[str] | None) -> None:
    """Fail now, rather than after long work, if the file cannot or must not be written."""
    if path is None:
        return
    target = Path(os.path.realpath(path))
    args, _ = _session.get()
    others = (getattr(args, name, None) for name in ("policy", "cone", "funds", "out", "csv"))
    given = [*getattr(args, "files", ()), *(name for name in others if isinstance(name, str))]
    same = [name for name in given if Path(os.path.realpath(name)) == target]
    if len(same) > 1:
        raise DataError(f"{path} is given twice, and would be overwritten. Choose another name.")
    if target.is_dir():
        fault = errno.EISDIR
    elif not target.parent.is_dir():
        fault = errno.ENOENT
    elif not os.access(target if target.exists() else target.parent, os.W_OK):
        fault = errno.EACCES
    else:
        return
    raise DataError(f"cannot write {path}: {os.strerror(fault)}. Choose another path.")


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Give ``advance(done, total)``, which draws a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
