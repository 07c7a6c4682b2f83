"""A random table, written in a random form, reads back; a damaged one never crashes the reader."""

import csv
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import tcbp
from tests.tables.test_forms import FORMS

NAMES = ["AAPL", "NA", "BRK.B", "S&P 500", "Nestlé", "日経", "Сбер", "7203", "a, b", 'x "y"', "LOW"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%b %d, %Y", "%d-%b-%Y"]
MARKS = [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]


def random_values(rng, kind, names):
    frequency, deviation = [("B", 0.012), ("W-FRI", 0.025), ("ME", 0.05)][rng.integers(3)]
    dates = pd.date_range("1998-03-13", periods=rng.integers(40, 70), freq=frequency)
    draws = rng.normal(0.001, deviation, (len(dates), len(names)))
    if kind == "prices":
        start = 10 ** rng.uniform(1, 5, len(names))
        values = pd.DataFrame(start * np.cumprod(1 + draws, axis=0), dates, names)
        values = values.round(rng.integers(2, 5))
        return values, values.pct_change()[1:]
    returns = pd.DataFrame(draws.round(5), dates, names)
    return (returns if kind == "fraction" else 100 * returns).round(5), returns


def random_rows(rng, values, kind, typed):
    thousands, decimal = MARKS[rng.integers(len(MARKS))]
    sign = rng.choice({"prices": ["{}", "${}", "{} €"], "percent": ["{}", "{}%"]}.get(kind, ["{}"]))
    spelling = rng.choice(DATES)

    def number(x):
        digits = f"{x:,.5f}".rstrip("0").rstrip(".")
        return x if typed else sign.format(digits.translate({44: thousands, 46: decimal}))

    def day(date):
        return date.to_pydatetime() if typed else date.strftime(spelling)

    records = list(values.iterrows())[:: rng.choice([1, -1])]
    if rng.random() < 0.3:
        header = ["Symbol", "Date", "Close" if kind == "prices" else "Value"]
        body = [[name, day(d), number(row[name])] for name in values for d, row in records]
    else:
        header = [rng.choice(["Date", "Datum", ""]), *values]
        body = [[day(d), *map(number, row)] for d, row in records]
    if rng.random() < 0.3:
        header, body = ["", *header], [[i, *row] for i, row in enumerate(body)]
    rows = [header, *body]
    if rng.random() < 0.3:
        rows.insert(rng.integers(1, len(rows)), [])
    if rng.random() < 0.3:
        rows = [row and ["", *row, ""] for row in rows]
    above = [[], [["Portfolio, as of 2024"], []], [["Source", "a vendor"], ["Rows", 60], []]]
    below = [[], [[], ["© 2024 A Vendor"]], [[], ["Once more"], header, *body[:5]]]
    return [*above[rng.integers(3)], *rows, *below[rng.integers(3)]]


def save(rng, rows, path, typed):
    if typed:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    separator = rng.choice(list(",;\t|"))
    buffer = io.StringIO()
    buffer.write(f"sep={separator}\n" * (rng.random() < 0.2))
    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][rng.integers(2)]
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    path.write_bytes(buffer.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def check_round_trip(seed, path):
    rng = np.random.default_rng(seed)
    names = rng.choice(NAMES, rng.integers(1, 5), replace=False).tolist()
    kind, typed = rng.choice(["prices", "fraction", "percent"]), rng.random() < 0.15
    values, expected = random_values(rng, kind, names)
    save(rng, random_rows(rng, values, kind, typed), path, typed)
    with warnings.catch_warnings(action="ignore", category=tcbp.DataWarning):
        returns = tcbp.read_returns(path)
    assert list(returns) == names
    assert list(returns.index) == list(expected.index)
    np.testing.assert_allclose(returns, expected, atol=1e-12)


@settings(max_examples=120)
@given(seed=st.integers(0, 2**32))
def test_round_trip(seed, tmp_path):
    check_round_trip(seed, tmp_path / "table")


def check_damage(seed, path):
    rng = np.random.default_rng(seed)
    content = list(FORMS.values())[rng.integers(len(FORMS))]
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(len(data) + 1)
        insert = rng.choice(list(b'019,;.-/"\n\t %eA(\xff'), rng.integers(3)).tolist()
        data[at : at + rng.choice([0, 1, 2, 12, 60])] = bytes(insert)
    path.write_bytes(data)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", tcbp.DataWarning)
        try:
            returns = tcbp.read_returns(path, frequency=[None, None, "monthly"][rng.integers(3)])
        except tcbp.DataError as error:
            assert str(error).endswith(".")
        else:
            assert len(returns) and (returns.to_numpy() >= -1).all()


@settings(max_examples=200)
@given(seed=st.integers(0, 2**32))
def test_damage_gives_returns_or_a_message(seed, tmp_path):
    check_damage(seed, tmp_path / "table")
