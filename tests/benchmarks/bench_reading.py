"""Reading tables: ``tcbp.read_returns`` beside ``pandas.read_csv`` with no options.

The clean file is the 20-stock download (8,313 days) or, where that is absent, a random one of the
same shape. Ten times that file has ten times its rows. The long table holds the same prices, one a
row; the European one has semicolons, decimal commas, thousands marks and day-first dates, and is
set beside ``read_csv`` with those options given. Times are the least processor time of several
alternating runs; the ratio between the sizes is a median of five.
Memory is the peak of a fresh interpreter, less that of one that only imports.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tcbp
from tests.benchmarks.harness import Figure, peak_megabytes, timed
from tests.cases import MARKET_DATA

IMPORTS = "from tcbp.files.tables import read_returns"


def stock_prices():
    path = MARKET_DATA / "stocks20_daily_prices.csv"
    if path.exists():
        return pd.read_csv(path, index_col=0, parse_dates=True)
    steps = np.random.default_rng(0).normal(0, 0.01, (8313, 20))
    dates = pd.bdate_range("1990-01-02", periods=len(steps), name="Date")
    return pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), dates).round(3).add_prefix("S")


def ten_times(prices):
    longer = pd.concat([prices, prices[::-1]] * 5)
    return longer.set_axis(pd.date_range("1790-01-01", periods=len(longer), name="Date"))


def race(path, repeats, **options):
    ours, theirs = [], []
    for _ in range(repeats):
        ours.append(timed(partial(tcbp.read_returns, path))[0])
        theirs.append(timed(partial(pd.read_csv, path, **options))[0])
    return min(ours), min(theirs)


def run():
    prices = stock_prices()
    figures, readers, megabytes = [], [], []
    baseline = peak_megabytes(IMPORTS)

    def report(name, path, target, repeats=5, **options):
        ours, theirs = race(path, repeats, **options)
        detail = f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms"
        figures.append(Figure(f"{name}: time / read_csv", ours / theirs, target, detail))

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, table in (("20 stocks", prices), ("10 x 20 stocks", ten_times(prices))):
            path = Path(folder) / f"{name}.csv"
            table.to_csv(path)
            report(name, path, 5.0)
            readers.append(partial(tcbp.read_returns, path))
            megabytes.append(peak_megabytes(f"{IMPORTS}\nread_returns({str(path)!r})") - baseline)
            size = f"a file of {path.stat().st_size / 2**20:.1f} MB"
            figures.append(Figure(f"{name}: memory, MB", megabytes[-1], detail=size))
        # Ten readings of the one beside one of the other, so that both meet the same load.
        small, large = readers
        ratios = [10 * timed(large)[0] / sum(timed(small)[0] for _ in range(10)) for _ in range(5)]
        figures.append(Figure("ten times the file: time ratio", float(np.median(ratios)), 13.0))
        figures.append(
            Figure("ten times the file: memory ratio", megabytes[1] / megabytes[0], 13.0)
        )

        prices.rename_axis(columns="Ticker").stack().rename("Close").to_csv(path)
        report("long table", path, None, 3)
        marks = str.maketrans(",.", ".,")
        european = prices.map(lambda price: f"{10 * price:,.2f}".translate(marks))
        european.to_csv(path, sep=";", date_format="%d.%m.%Y")
        report("European table", path, None, 3, sep=";", decimal=",", thousands=".", dtype={0: str})
    return figures
