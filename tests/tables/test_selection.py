"""Assets, ranges, frequencies and joins."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.samples import CLEAN, assert_right, body, table

DAYS = pd.bdate_range("2019-01-01", "2020-12-31", name="Date")
DAILY = pd.DataFrame(np.random.default_rng(1).normal(0, 0.01, (len(DAYS), 2)), DAYS, ["A", "B"])
LEVELS = 100 * (1 + DAILY).cumprod()


@pytest.mark.parametrize(
    ("frequency", "rule"),
    [("weekly", "W"), ("monthly", "ME"), ("quarterly", "QE"), ("yearly", "YE")],
)
def test_returns_compound_and_agree_with_prices(frequency, rule, read):
    expected = (1 + DAILY).resample(rule).prod() - 1
    np.testing.assert_allclose(read(DAILY.to_csv(), frequency=frequency), expected, atol=1e-13)
    np.testing.assert_allclose(read(LEVELS.to_csv(), frequency=frequency), expected[1:], atol=1e-13)


@pytest.mark.parametrize("values", [DAILY, LEVELS])
@pytest.mark.parametrize("frequency", [None, "monthly"])
def test_a_range_selects_returns_by_their_dates(values, frequency, read):
    whole = read(values.to_csv(), frequency=frequency)
    part = read(values.to_csv(), frequency=frequency, start="2019-06", end=2019, assets=["b", "A"])
    pd.testing.assert_frame_equal(part, whole.loc["2019-06":"2019", ["B", "A"]])


def test_gaps_outside_the_range_do_not_matter(read):
    late = LEVELS.assign(B=LEVELS["B"]["2019-08-19":]).to_csv()
    assert len(read(late, frequency="monthly", warns="'B' starts on 2019-08-19")) == 16
    assert len(read(late, frequency="monthly", start="2019-09")) == 16


def test_a_period_with_a_missing_return_is_dropped_whole(read):
    holed = DAILY.copy()
    holed.loc["2019-03-12", "B"] = np.nan
    returns = read(holed.to_csv(), frequency="monthly", warns="Dropped 1 monthly row of 24")
    assert "2019-03" not in returns.index.strftime("%Y-%m")


def test_part_periods_and_holes_are_pointed_out(read):
    read(LEVELS[:"2020-06-10"].to_csv(), frequency="monthly", warns="last monthly return covers")
    read(DAILY["2019-01-20":].to_csv(), frequency="monthly", warns="first monthly return covers")
    summer = LEVELS["2019-06":"2019-08"].index
    read(LEVELS.drop(summer).to_csv(), warns="1 hole, first from 2019-05-31 to 2019-09-02")
    read(DAILY.drop(summer).to_csv(), frequency="annual", warns="only part of their period")


def test_files_are_joined_on_prices_not_on_returns(read, write):
    holiday = pd.Timestamp("2019-07-04")
    files = [
        write(LEVELS["A"].drop(holiday).rename("Close").to_csv(), "A.csv"),
        write(LEVELS["B"][::-1].rename("Kurs").to_csv(sep=";", decimal=","), "B.csv"),
    ]
    returns = read(files, warns="Dropped 1 row")
    np.testing.assert_allclose(returns, LEVELS.drop(holiday).pct_change()[1:], atol=1e-14)
    assert list(returns) == ["A", "B"]
    assert list(read({"x": files[0], "y": files[1]}, assets="y")) == ["y"]
    with pytest.raises(ValueError, match="more than once"):
        read([files[0], files[0]])


def test_files_of_different_kinds_and_frequencies(read, write):
    monthly = (1 + DAILY).resample("ME").prod()[1:] - 1
    files = [
        write(LEVELS["A"].to_csv(), "a.csv"),
        write((100 * monthly["B"]).to_csv(date_format="%Y%m"), "b.csv"),
    ]
    with pytest.raises(ValueError, match=r"different frequencies \(daily, monthly\)"):
        read(files)
    np.testing.assert_allclose(read(files, frequency="monthly"), monthly, atol=1e-13)


def test_tables_side_by_side_keep_their_own_dates(read):
    rows = zip(body("{d},{a}").splitlines(), body("{d},{b}").splitlines()[::-1], strict=True)
    assert_right(read("Date,A,Date,B\n" + "".join(f"{a},{b}\n" for a, b in rows)))


def test_a_risk_free_column_is_pointed_out(read):
    text = table({"A": 100 * DAILY["A"].to_numpy(), "RF": 0.01}, "B")
    returns = read(text, warns="'RF' looks like a risk-free rate")
    assert (returns.attrs["risk_free_column"], returns["RF"].iloc[0]) == ("RF", 0.0001)
    assert read(text, assets="A").attrs["risk_free_column"] is None


def test_periods_a_year(read):
    values = {"A": DAILY["A"].to_numpy()}
    assert read(table(values, "B")).attrs["periods_per_year"] == 252
    assert read(table(values, "D")).attrs["periods_per_year"] == 365
    assert read(table(values, None)).attrs["periods_per_year"] is None
    assert read(table(values, None), file_frequency="weekly").attrs["periods_per_year"] == 52
    assert read(CLEAN).attrs["frequency"] == "monthly"
