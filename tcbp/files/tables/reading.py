"""What the caller said about a file, and what the reader has to say in return."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from tcbp.errors import DataError

CHOICES = {
    "kind": ("prices", "returns", "gross", "log"),
    "unit": ("fraction", "percent"),
    "layout": ("wide", "long", "quotes", "transposed"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class Options:
    """The overrides of ``read_returns``. None leaves the matter to inference."""

    assets: tuple[str, ...] | None = None
    kind: str | None = None
    unit: str | None = None
    layout: str | None = None
    column: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    skip_rows: int = 0
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise DataError(f"{name} must be one of {listed(choices)}, not {value!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise DataError(
                f'separator must be one character, such as ";", not {self.separator!r}.'
            )
        if not isinstance(self.skip_rows, int) or self.skip_rows < 0:
            raise DataError(f"skip_rows must be a whole number from 0, not {self.skip_rows!r}.")
        if self.kind == "prices" and self.unit is not None:
            raise DataError("unit applies to returns, not to prices. Leave it out.")


@dataclass
class Report:
    """Notes say what was inferred; warnings say what was dropped or is in doubt."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def absorb(self, other: Report, prefix: str = "") -> None:
        for sentence in other.notes:
            self.note(prefix + sentence)
        for sentence in other.warnings:
            self.warn(prefix + sentence)


def shown(text: object) -> str:
    """Text from a file, quoted, shortened and free of control characters."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 25) -> str:
    quoted = [shown(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
