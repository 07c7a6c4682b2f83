"""The certificate of a global solve, and its file."""

from __future__ import annotations

import html
import json
import os
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from dcopt.files import read_document, write_atomically

FORMAT = "dcopt-certificate"
VERSION = 1


def caveat(trusted: Iterable[str]) -> str:
    """The sentence, if one is due, that says what a bound rests on besides exact rules."""
    names = ", ".join(trusted)
    if not names:
        return ""
    return (
        f" There is no exactly checkable rule for {names}: as with a conic solver, the bound "
        "rests on floating-point linear algebra there."
    )


class Certificate:
    """A proof of a bound on a problem's optimum, and a point. ``dcopt.verify`` checks it.

    ``document`` is the JSON data. The attributes are claims until they have been checked.
    """

    def __init__(self, document: dict[str, Any] | Callable[[], dict[str, Any]]) -> None:
        self._source = document

    @cached_property
    def document(self) -> dict[str, Any]:
        # A solve hands over its raw records, so that only those who want the JSON pay for it.
        if callable(self._source):
            self._source = self._source()
        return self._source

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Certificate:
        """Read a file. Raise ValueError if it is damaged, too large, or of a newer version."""
        return cls(read_document(path, FORMAT, VERSION))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file, whole or not at all."""
        write_atomically(path, json.dumps(self.document, separators=(",", ":"), allow_nan=False))

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self.document,)

    @property
    def status(self) -> str:
        """What is claimed: "optimal", "infeasible", or "open" for a bound alone."""
        return self.document["status"]

    @property
    def value(self) -> float | None:
        return self.document["value"]

    @property
    def bound(self) -> float:
        return float(self.document["bound"])

    def _facts(self) -> list[tuple[str, Any]]:
        document = self.document
        facts = [(name, document.get(name)) for name in ("status", "value", "bound")]
        counted = [name for name in ("nodes", "cuts") if isinstance(document.get(name), list)]
        return facts + [(name, len(document[name])) for name in counted]

    def __repr__(self) -> str:
        return f"Certificate({', '.join(f'{name}={fact}' for name, fact in self._facts())})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th><td>{html.escape(str(fact))}</td></tr>'
            for name, fact in self._facts()
        )
        note = html.escape(str(self.document.get("note", "")))
        return (
            f"<table><caption>Certificate</caption>{rows}</table>"
            f"<p>Check it with <code>dcopt.verify(problem, certificate)</code>. {note}</p>"
        )
