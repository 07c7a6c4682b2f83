"""Real downloads, against readings that were worked out without this code."""

import json

import numpy as np
import pandas as pd
import pytest

import tcbp

DOWNLOADS = {
    "damodaran_annual.csv": None,
    "french_10_industry.csv": None,
    "french_3_factors.csv": "'RF' looks like a risk-free rate",
    "french_49_industry_first_table.csv": "Dropped 516 rows of 1128 with missing values: 'Hlth'",
    "german_sp500.csv": None,
    "investing_fr_bitcoin.csv": None,
    "investing_sp500.csv": None,
    "long_5_stocks.csv": "Dropped 55 rows of 123 with missing values: 'GOOG' starts on 2004-08-01",
    "nasdaq_aapl.csv": None,
    "wide_staggered_starts.csv": "'BABA' starts on 2014-09-19",
    "yahoo_stoxx50e.csv": "Dropped 14 rows",
    "yfinance_3_tickers.csv": None,
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_download(name, market_data, read):
    expected = json.loads((market_data / "as_saved" / "expected.json").read_text())[name]
    returns = read(market_data / "as_saved" / name, warns=DOWNLOADS[name])
    for fact in ("kind", "unit", "frequency", "risk_free_column"):
        assert returns.attrs[fact] == expected.get(fact)
    if len(expected["assets"]) > 1:
        assert list(returns) == expected["assets"]
    assert returns.shape == (expected["n_returns"], len(expected["assets"]))
    assert str(returns.index[0]).startswith(expected["first_date"])
    assert str(returns.index[-1]).startswith(expected["last_date"])
    means = list(expected["mean_return"].values())
    np.testing.assert_allclose(returns.mean().iloc[:2], means, rtol=0, atol=1e-8)


def test_monthly_returns_of_the_20_stocks(market_data):
    path = market_data / "stocks20_daily_prices.csv"
    prices = pd.read_csv(path, index_col=0, parse_dates=True)
    returns = tcbp.read_returns(path, frequency="monthly")
    assert returns.shape == (395, 20)
    np.testing.assert_allclose(returns, prices.resample("ME").last().pct_change()[1:], atol=1e-14)
