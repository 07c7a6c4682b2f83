"""What is inferred, what is asked, and what is refused."""

import gzip

import numpy as np
import pandas as pd
import pytest

import tcbp
from tcbp.files.tables import limits
from tests.tables.samples import CLEAN, assert_right, body, table
from tests.tables.test_forms import zipped

DRAWS = np.random.default_rng(0).standard_normal((120, 2))


def named(values):
    return dict(zip("AB", values.T, strict=True))


@pytest.mark.parametrize(
    ("dates", "deviation"), [("B", 0.003), ("B", 0.03), ("ME", 0.01), ("ME", 0.1), ("YE", 0.2)]
)
@pytest.mark.parametrize("form", ["prices", "pennies", "fraction", "percent"])
def test_kind_and_unit(dates, deviation, form, read):
    truth = deviation * DRAWS
    levels = np.vstack([np.ones(2), np.cumprod(1 + truth, axis=0)])
    values = {
        "prices": 40 * levels,
        "pennies": levels / 50,
        "fraction": truth,
        "percent": 100 * truth,
    }
    returns = read(table(named(values[form]), dates))
    np.testing.assert_allclose(returns, truth, atol=1e-12)
    assert returns.attrs["unit"] == (form if form in ("fraction", "percent") else None)


@pytest.mark.parametrize(
    ("values", "message", "options", "truth"),
    [
        (1 + 0.03 * DRAWS, 'kind="gross"', {"kind": "gross"}, 0.03 * DRAWS),
        (0.3 + 0.3 * DRAWS.clip(-3) * 1.4, 'unit="percent"', {"unit": "percent"}, None),
        (DRAWS * [5, 0.05], "'A' look like percentages, but 'B'", {"unit": "percent"}, None),
        (
            DRAWS * [1, 0.05] + [100, 0],
            "'A' look like prices, but 'B'",
            {"assets": "B"},
            0.05 * DRAWS[:, 1:],
        ),
        (np.exp(DRAWS), 'kind="prices" or kind="returns"', {"unit": "percent"}, None),
    ],
)
def test_where_the_data_cannot_decide_an_option_does(values, message, options, truth, read):
    with pytest.raises(ValueError, match=message):
        read(table(named(values)))
    expected = values / 100 if truth is None else truth
    np.testing.assert_allclose(read(table(named(values)), **options), expected, atol=1e-12)


def test_doubtful_readings_are_pointed_out(read):
    read(table(named(0.28 * DRAWS.clip(-3))), warns="may be percentages")
    read(table(named(np.cumsum(0.01 * DRAWS, axis=0))), warns="cumulative")
    read(table({"A": [2.2, 2.4, 2.1]}), warns="may be returns")
    read("Period,A\nFY21,0.1\nFY20,-0.2\n", warns="'Period' holds text")
    read("Date,A,B\n" + body("{d},{n},{b}"), warns="'A' numbers the rows")
    read(",A,B\n" + body("9{n}999999,{a},{b}"), warns="Column 1 numbers the rows")
    read(CLEAN, kind="returns", unit="percent", warns="look like prices")
    read(CLEAN.replace("880.44", "88044"), warns="'A' changes by a factor of 80 on 2021-03-31")


def test_the_header_tells_the_unit(read):
    small = 0.05 * DRAWS[:, 0]
    np.testing.assert_allclose(read(table({"Bills (%)": small})).iloc[:, 0], small / 100)
    np.testing.assert_allclose(read(table({"log return": small})).iloc[:, 0], np.expm1(small))
    assert_right(read("Date,Total Return\n" + body("{d},{a}"), name="A.csv"), "A")


@pytest.mark.parametrize("wild", [-1.5, -99])
def test_one_wild_value_does_not_change_the_unit(wild, read):
    values = 0.04 * DRAWS[:20, 0]
    values[3] = wild
    with pytest.raises(ValueError, match=r"'A' has a return of .* on 2001-04-30"):
        read(table({"A": values}))
    returns = read(table({"A": values}), missing=wild, warns="Dropped 1 row")
    np.testing.assert_allclose(returns["A"], np.delete(values, 3))


def test_day_and_month(read):
    text = "Date,A\n01/02/2021,50\n01/03/2021,51\n01/04/2021,52\n"
    with pytest.raises(ValueError, match=r"line 2.*'01/02/2021' is ambiguous.*date_order"):
        read(text)
    assert read(text, date_order="dmy").index[-1] == pd.Timestamp("2021-04-01")
    assert read(text, date_order="mdy").index[-1] == pd.Timestamp("2021-01-04")
    assert read(text + "01/13/2021,53\n").index[0] == pd.Timestamp("2021-01-03")
    firsts = table(named(0.03 * DRAWS), "MS", date_format="%d/%m/%Y")
    assert read(firsts, warns="read day first").attrs["frequency"] == "monthly"


def test_a_mark_before_three_digits(read):
    def prices(*cells):
        return "Date;A\n" + "".join(f"{2001 + i};{cell}\n" for i, cell in enumerate(cells))

    assert read(prices("800", "1.000"))["A"].item() == pytest.approx(0.25)
    assert read(prices("80", "100,125"))["A"].item() == pytest.approx(100.125 / 80 - 1)
    with pytest.raises(ValueError, match=r"line 2, column 'A': '1.250' is ambiguous"):
        read(prices("1.250", "-2.500"))
    assert list(read(prices("1.250", "-2.500"), decimal=".")["A"]) == [0.0125, -0.025]


@pytest.mark.parametrize("marker", ["", "null", "NaN", "#N/A", "-", ".", "-99.99", "-999"])
def test_a_return_spans_a_missing_price(marker, read):
    text = CLEAN.replace("19.95", marker)
    returns = read(text, warns="Dropped 1 row of 4 with missing values: 'B' lacks 1")
    np.testing.assert_allclose(returns, [[0.1, -0.05], [0, 0.26]], atol=1e-12)
    assert_right(read(text, assets=["A"]), "A")


def test_an_unknown_marker_does_not_hide_an_asset(read):
    text = table({"A": 50 + DRAWS[:, 0], "B": ["unlisted"] * 115 + [9.5, 9.6, 9.7, 9.8, 9.9]})
    with pytest.raises(ValueError, match="missing='unlisted'"):
        read(text)
    assert read(text, missing="unlisted", warns="'B' starts on").shape == (4, 2)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Date,A,B,C\n" + body("{d},{a},{b},"), "'C' has no values"),
        ("Date,A,B,C\n" + body("{d},{a},{b},{b} each"), "'C' holds text"),
        ("Date,A,B,Volume\n" + body("{d},{a},{b},9"), "'Volume' is not an asset"),
        (",Close,Close,Close\n,A,B,C\n" + body("{d},{a},{b},"), "'Close C' has no values"),
        (CLEAN + CLEAN.splitlines()[2], "Dropped 1 duplicate row"),
        (CLEAN + "2021-05-31,11", "Cells are lacking in 1 row"),
        (CLEAN + ",11.5,12.5", "line 6 on is outside"),
        (CLEAN + "\nMore\nDate,A,B\n2022-01-31,1.5,2.5\n", "Only the first table"),
        (
            "Date,Id,Close\n" + body("{d},A,{a}\n{d},B,{b}").replace("B", "b", 1),
            "'b' was taken for",
        ),
    ],
)
def test_whatever_is_left_out_is_named(text, warning, read):
    assert_right(read(text, warns=warning))


def test_a_later_table_can_be_chosen(read):
    text = "Date,X\n" + body("{d},{b}") + "\n" + CLEAN
    assert "skip_rows=6" in " ".join(read(text).attrs["notes"])
    assert_right(read(text, skip_rows=6))


def test_quotes_in_an_unknown_language(read):
    close = 100 * np.cumprod(1 + 0.01 * DRAWS[:, 0])
    first = close * (1 + 0.01 * DRAWS[:, 1])
    ranges = {"Ylin": np.maximum(first, close) + 0.2, "Alin": np.minimum(first, close) - 0.2}
    text = table({"Avaus": first, **ranges, "Päätös": close}, "B")
    with pytest.raises(ValueError, match="open, high, low and close"):
        read(text)
    np.testing.assert_allclose(read(text, column="Päätös").iloc[:, 0], close[1:] / close[:-1] - 1)
    assert read(text, layout="wide").shape == (119, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Date,A,B\n", "no table of numbers"),
        ("<html><body>Sign in</body></html>", "web page"),
        (bytes(range(256)) * 9, "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"old \.xls"),
        (zipped(a=CLEAN)[:60], "damaged"),
        (zipped(**{"[Content_Types].xml": "no"}), "damaged"),
        (zipped(a=CLEAN, b=CLEAN), "not one table"),
        (CLEAN.replace("1000.5", "about 1000"), "line 2, column 'A': 'about 1000'"),
        (CLEAN.replace("19.95", "inf"), "line 4, column 'B': 'inf' is not a finite"),
        (CLEAN.replace("19.95", "1e999"), "not a finite"),
        (CLEAN.replace("19.95", "19.95²"), "not a finite"),
        (CLEAN.replace("19.95", "19,95"), "line 4 has 4 cells where 3"),
        (CLEAN.replace("19.95", '"19,95"'), "decimal mark"),
        (CLEAN.replace("19.95", "19.95%"), "no percent sign"),
        (CLEAN.replace("19.95", '"19.95'), "line 4 opens a quotation mark"),
        (CLEAN.replace("19.95", "0"), "'B' has the price 0 on 2021-03-31"),
        (CLEAN.replace("02-26", "02-30"), "line 3: '2021-02-30' is not a date"),
        (CLEAN.replace("2021-01-29", "soon"), "line 2: 'soon' is not a date"),
        (CLEAN.replace("2021-02-26", ""), "line 3: '' is not a date"),
        (CLEAN.replace("2021-04-30", "2021-04-3x"), "line 5"),
        (CLEAN.replace("02-26", "01-29"), "lines 2 and 3 .* 2021-01-29"),
        (CLEAN.replace("A,B", "A,A"), "more than one column is named 'A'"),
        ("Date,A,B\n" + body(date="%Y~%m~%d"), "not a date in a known spelling"),
        ("Date,A\n13/01/2021,50\n01/14/2021,51\n", "not in the order of the others"),
        ("Date,Open,High,Low,Volume\n" + body("{d},{a},{a},{a},9"), "column="),
        ("Date,Volume\n" + body("{d},{n}00"), "no column holds prices"),
        ("Date,Ticker,Close,\n" + body("{d},A,{a},\n{d},,{b},"), "line 3 names no asset"),
        (
            "Date,A,B\n2001,50,\n2002,51,\n2003,,60\n2004,,61\n",
            "no row has a value for every asset",
        ),
        ("Date,Close\n2021-01-29,50.5\n", "two prices"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusal(content, message, read):
    with pytest.raises(tcbp.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "price"}, "kind must be one of"),
        ({"frequency": "hourly"}, "frequency must be one of"),
        ({"frequency": "daily"}, "monthly rows cannot give daily"),
        ({"assets": ["A", "Z"]}, "no asset 'Z'. Choose from 'A', 'B'"),
        ({"assets": ["A", "A"]}, "more than once"),
        ({"start": "01/02/2021"}, "start must be"),
        ({"start": 2022}, "runs from 2021-01-29 to 2021-04-30"),
        ({"start": 2022, "end": 2021}, "after end"),
        ({"encoding": "klingon"}, "no encoding"),
        ({"column": "Close"}, "no column 'Close'"),
        ({"separator": ";;"}, "one character"),
    ],
)
def test_bad_option(options, message, read):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


def test_bad_path(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv", [], 3):
        with pytest.raises(ValueError, match="path"):
            tcbp.read_returns(path)


@pytest.mark.parametrize(
    ("limit", "size", "content"),
    [
        ("MAX_BYTES", 50, CLEAN),
        ("MAX_BYTES", 5000, gzip.compress(CLEAN.encode() * 100)),
        ("MAX_BYTES", 5000, zipped(**{"[Content_Types].xml": "", "sheet.xml": "0" * 9999})),
        ("MAX_ROWS", 3, CLEAN),
        ("MAX_COLUMNS", 2, CLEAN),
        ("MAX_CELLS", 9, CLEAN),
    ],
    ids=["file", "gzip", "workbook", "rows", "columns", "cells"],
)
def test_limit(limit, size, content, read, monkeypatch):
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(ValueError, match="limit"):
        read(content)
