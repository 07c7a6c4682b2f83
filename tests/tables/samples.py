"""One small table of prices, with returns that are known by arithmetic."""

import numpy as np
import pandas as pd

DATES = pd.to_datetime(["2021-01-29", "2021-02-26", "2021-03-31", "2021-04-30"])
PRICES = np.array([[1000.5, 20.0], [1100.55, 19.0], [880.44, 19.95], [1100.55, 23.94]])
RETURNS = np.array([[0.1, -0.05], [-0.2, 0.05], [0.25, 0.2]])


def body(row="{d},{a},{b}", date="%Y-%m-%d", number=str):
    lines = (
        row.format(i=i, n=i + 1, d=day.strftime(date), a=number(a), b=number(b))
        for i, (day, (a, b)) in enumerate(zip(DATES, PRICES.tolist(), strict=True))
    )
    return "".join(f"{line}\n" for line in lines)


CLEAN = "Date,A,B\n" + body()


def assert_right(returns, names=("A", "B"), dated=True):
    assert list(returns.columns) == list(names)
    np.testing.assert_allclose(returns, RETURNS[:, : len(names)], atol=1e-12)
    if dated:
        assert list(returns.index) == list(DATES[1:])


def table(values, dates="ME", start="2001-01-01", **options):
    """CSV text of these columns, on regular dates."""
    frame = pd.DataFrame(values)
    if dates:
        frame.index = pd.date_range(start, periods=len(frame), freq=dates, name="Date")
    return frame.to_csv(index=bool(dates), **options)
