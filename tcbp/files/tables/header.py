"""Reading a header of one or more rows: which asset, and which field of it, each column holds."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from tcbp.errors import DataError
from tcbp.files.tables import vocabulary as words
from tcbp.files.tables.block import Block, find_column
from tcbp.files.tables.reading import Options, Report, listed, shown


@dataclass(frozen=True)
class Label:
    column: int
    text: str  # the column's own header; empty where there is none
    asset: str = ""  # from another row of the header, until the fields are chosen
    field: str | None = None
    unit: str = ""


def read_labels(block: Block, columns: list[int]) -> list[Label]:
    rows = [row for row in block.header if any(row[column] for column in columns)]
    unit_rows = [row for row in rows if _is_unit_row([row[c] for c in columns])]
    if len(unit_rows) < len(rows):
        rows = [row for row in rows if row not in unit_rows]
    units = [" ".join(row[c] for row in unit_rows) for c in columns]
    if not rows:
        return [Label(column, "") for column in columns]
    others = set(range(len(block.columns))) - set(columns)

    def says(row: list[str], vocabulary: tuple[str, ...] | frozenset[str]) -> bool:
        return any(words.keyword(row[column]) in vocabulary for column in others)

    def fields(row: list[str]) -> int:
        return sum(words.field_of(row[column]) is not None for column in columns)

    def spread(row: list[str]) -> list[str]:
        """Merged cells are saved as one value and blanks."""
        filled = list(row)
        for column in range(1, len(row)):
            filled[column] = row[column] or filled[column - 1]
        return [filled[column] for column in columns]

    def rank(row: list[str]) -> tuple[int, bool, bool]:
        names = {row[column] for column in columns} - {""}
        return len(names), says(row, words.ASSET), says(row, words.DATE)

    if len(rows) > 1:
        # One header broken over two rows, as in "Adj" above "Close".
        whole = [f"{upper} {lower}".strip() for upper, lower in zip(*rows[-2:], strict=True)]
        if all(words.field_of(whole[column]) for column in columns):
            rows[-2:] = [whole]
    field_row = max(reversed(rows), key=fields)
    if 2 * fields(field_row) > sum(bool(field_row[column]) for column in columns):
        texts = spread(field_row) if len(rows) > 1 else [field_row[c] for c in columns]
        # A line such as "Source,Yahoo" above the header is not a row of tickers.
        naming = [
            row
            for row in rows
            if row is not field_row
            and (says(row, words.ASSET) or says(row, words.DATE) or not row[0] or 0 in columns)
        ]
        if len(set(texts)) < len(texts):
            naming = naming or [row for row in rows if row is not field_row]
        assets = spread(max(reversed(naming), key=rank)) if naming else [""] * len(columns)
    else:
        name_row = max(reversed(rows), key=rank)
        texts, assets = [name_row[column] for column in columns], [""] * len(columns)
        if len(set(texts)) < len(texts) and len(rows) > 1:
            texts = [" ".join(parts).strip() for parts in zip(*map(spread, rows), strict=True)]
        elif len(rows) > 1:
            said = zip(units, *(spread(row) for row in rows if row is not name_row), strict=True)
            units = [" ".join(parts) for parts in said]
    return [
        Label(column, text, asset, words.field_of(text), unit)
        for column, text, asset, unit in zip(columns, texts, assets, units, strict=True)
    ]


def _is_unit_row(cells: list[str]) -> bool:
    return all(
        not words.fold(cell)
        or words.fold(cell) in words.UNIT
        or re.fullmatch(r"[(\[].*[)\]]", cell)
        for cell in cells
    )


def choose_fields(labels: list[Label], long: bool, options: Options, report: Report) -> list[Label]:
    """One column for each asset: all of a wide table's, and the best of each asset's quotes."""
    joined = _split_joined(labels) if options.layout != "wide" and not long else None
    labels = joined or labels
    groups: dict[str, list[Label]] = {}
    for label in labels:
        groups.setdefault(label.asset, []).append(label)
    asked = long or options.column is not None or options.layout == "quotes"
    if options.layout != "wide" and (asked or joined or len(groups) > 1 or _are_quotes(labels)):
        if long:
            groups = {"": labels}
        chosen = [_best(group, options.column) for group in groups.values()]
        if len(chosen) < len(labels):
            report.note(f"The values are those of {listed(dict.fromkeys(c.text for c in chosen))}.")
        taken = {label.column for label in chosen}
        strangers = [one.text for one in labels if one.field is None and one.column not in taken]
        if strangers and not asked and not any(label.field == "high" for label in labels):
            report.warn(
                f"The table was read as quotes, and {listed(strangers, 5)} left out. "
                'Pass layout="wide" if each column is an asset.'
            )
        return chosen
    assets = []
    for number, label in enumerate(labels, 1):
        # "Vol." and "Change %" are never assets, where VOL and Dividend may be.
        never = label.field == "volume" or (label.field == "other" and label.text[-1] in ".%")
        never = never or words.keyword(label.text) in words.PROBABILITY
        if never and options.layout != "wide":
            report.warn(
                f"Column {shown(label.text)} is not an asset, and was left out. "
                'Pass layout="wide" to keep it.'
            )
            continue
        name = label.text or (f"asset {number}" if len(labels) > 1 else "")
        if name and not label.text:
            report.note("Columns without a name are numbered.")
        assets.append(replace(label, asset=name, field=None))
    if not assets:
        raise DataError("no column holds prices or returns. Export the closing prices too.")
    return assets


def _are_quotes(labels: list[Label]) -> bool:
    """LOW, NAV and OPEN are tickers too, so a few such words make no quote table."""
    fields = [label.field for label in labels if label.field]
    if {"open", "high", "low"} <= set(fields) or (len(fields) > 1 and "close" in fields):
        return True
    valued = any(field in words.VALUE_FIELDS for field in fields)
    return valued and 2 * len(fields) > len(labels)


def _split_joined(labels: list[Label]) -> list[Label] | None:
    """Take apart headers such as ``AAPL.Open`` and ``Close_AAPL``, where they are quotes."""
    if any(label.asset for label in labels) or _are_quotes(labels):
        return None
    split = []
    for label in labels:
        pair = words.split_field(label.text)
        asset, text = pair or (label.text, label.text)
        split.append(replace(label, asset=asset, text=text, field=pair and words.field_of(text)))
    valued = {label.asset for label in split if label.field in words.VALUE_FIELDS}
    bare = {label.asset for label in split if label.field is None}
    several = len({(one.asset, one.field) for one in split}) > len({one.asset for one in split})
    covered = all(
        label.asset in valued or (label.asset in bare and label.field in (None, "volume"))
        for label in split
    )
    return split if several and covered else None


def _best(group: list[Label], wanted: str | None) -> Label:
    if wanted is not None:
        return group[find_column(wanted, [[label.text] for label in group])]
    for field in (*words.VALUE_FIELDS, None):
        found = [label for label in group if label.field == field]
        if len(found) == 1 and (field or not any(label.field == "open" for label in group)):
            return found[0]
        if found:
            break
    raise DataError(
        f"it is not clear which of {listed(label.text for label in group)} holds the closing "
        'prices or the returns. Name it, as in column="Close".'
    )
