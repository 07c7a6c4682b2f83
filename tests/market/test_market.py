"""Markets from tables and from a lognormal law, and the mistakes that they name."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import linprog

from tcbp import DataWarning, Market
from tcbp.market import paper_market
from tcbp.market.arbitrage import find_arbitrage
from tcbp.market.names import printable

pytestmark = pytest.mark.filterwarnings("error")

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.01, 0.05, (60, 3)),
    index=pd.date_range("2020-01-31", periods=60, freq="ME"),
    columns=["A", "B", "C"],
)
PRICES = (1 + RETURNS).cumprod()
MEAN = pd.Series([0.14, 0.16], index=["A", "B"])
COV = pd.DataFrame([[0.03, 0.02], [0.02, 0.09]], index=MEAN.index, columns=MEAN.index)


def with_entry(value):
    table = RETURNS.copy()
    table.loc["2020-03-31", "B"] = value
    return table


def test_moments_use_the_probabilities():
    weights = np.random.default_rng(1).dirichlet(np.ones(60))
    market = Market.from_returns(RETURNS, -0.001, weights)
    assert market.assets == ("A", "B", "C")
    assert_allclose(market.excess, RETURNS + 0.001)
    assert_allclose(market.mean, np.average(RETURNS, axis=0, weights=weights))
    assert_allclose(market.covariance, np.cov(RETURNS.T, aweights=weights, bias=True))


def test_tables_of_many_kinds_are_taken():
    assert Market.from_returns(RETURNS["B"]).assets == ("B",)
    assert Market.from_returns(RETURNS.to_numpy().tolist()).assets == ("0", "1", "2")
    assert Market.from_returns(RETURNS.to_dict("list")).assets == ("A", "B", "C")
    assert_allclose(Market.from_returns(RETURNS.astype("Float64")).returns, RETURNS)
    assert_allclose(Market.from_returns(RETURNS, assets=["C", "A"]).returns, RETURNS[["C", "A"]])


def test_a_market_keeps_its_own_copy():
    table = RETURNS.to_numpy().copy()
    market = Market.from_returns(table)
    table[:] = 0
    assert_allclose(market.returns, RETURNS)


@pytest.mark.parametrize("index", [RETURNS.index, np.arange(60)[::-1]], ids=["dates", "numbers"])
def test_probabilities_are_matched_by_label_and_impossible_rows_dropped(index):
    weights = pd.Series(np.arange(60) / np.arange(60).sum(), index)
    market = Market.from_returns(RETURNS.set_axis(index), probabilities=weights.iloc[::-1])
    assert_allclose(market.probabilities, weights.iloc[1:])
    assert_allclose(market.returns, RETURNS.iloc[1:])


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (PRICES * 100, "A, B and C look like prices.*pct_change"),
        (RETURNS + 1, "gross returns"),
        (RETURNS.assign(B=PRICES["B"] * 50), "values of B look like prices"),
        (RETURNS * 100, "percentages.*divide"),
        (with_entry(np.nan), "asset B at 2020-03-31 is NaN.*dropna"),
        (with_entry(np.nan).astype("Float64"), "asset B at 2020-03-31 is NaN"),
        (with_entry(np.inf).to_numpy(), "asset 1 at row 2 is infinite"),
        (with_entry(1e300), "enormous"),
        (RETURNS.assign(D=RETURNS["A"]), "A and D are duplicates"),
        (RETURNS.assign(D=RETURNS["A"] - RETURNS["C"] / 2), "A, C and D are collinear"),
        (RETURNS.assign(D=RETURNS.mean(axis=1)).round(7), "A, B, C and D are collinear"),
        (RETURNS.assign(RF=0.002), "RF never varies.*risk_free"),
        (RETURNS.set_axis(["A", "B", "A"], axis=1), "duplicate asset name: A"),
        (RETURNS.iloc[:3], "too few rows.*at least 4"),
        (RETURNS.reset_index(names="Date"), "column Date does not hold numbers"),
        (RETURNS.assign(note="up"), "column note does not hold numbers"),
        (RETURNS.to_numpy() * 1j, "real numbers"),
        ([[0.1, 0.2], [0.1]], "rectangular"),
        (np.zeros((4, 2, 2)), "shape"),
        ([], "shape"),
        (None, "shape"),
        ("prices.csv", "read_returns"),
        (np.broadcast_to(0.0, (3000, 2001)), "assets are more than the limit"),
        (np.broadcast_to(0.0, (10**9, 1)), "scenarios are more than the limit"),
        (np.broadcast_to(0.0, (10**6, 1000)), "limit of 40,000,000 returns"),
    ],
)
def test_a_bad_table_is_named(returns, message):
    with pytest.raises(ValueError, match=message):
        Market.from_returns(returns, 0.002)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"risk_free": 1.05}, "gross rate, pass 0.05"),
        ({"risk_free": 0.995}, "gross rate, pass -0.005"),
        ({"risk_free": 2.4}, "percent, pass 0.024"),
        ({"risk_free": -1}, "lose all"),
        ({"risk_free": "2%"}, "finite number"),
        ({"risk_free": np.nan}, "finite number"),
        ({"probabilities": np.ones(60)}, "sum to 1, not 60"),
        ({"probabilities": [1.0]}, "one probability a row"),
        ({"probabilities": np.r_[-0.5, 1.5, np.zeros(58)]}, "negative"),
        ({"probabilities": np.full(60, np.nan)}, "NaN"),
        ({"probabilities": np.r_[0.5, 0.5, np.zeros(58)]}, "too few rows"),
        ({"probabilities": pd.Series(1 / 60, RETURNS.index.shift(1))}, "labels of probabilities"),
        ({"assets": ["A", "Z"]}, "no asset Z"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Market.from_returns(RETURNS, **arguments)


@pytest.mark.parametrize(
    ("returns", "rate", "message"),
    [
        (RETURNS, 0.024, "yearly rate.*12 a year"),
        (RETURNS.to_period("M"), 0.024, "yearly rate.*12 a year"),
        (RETURNS.to_numpy(), 0.05, "yearly rate"),
        (with_entry(-1.2), 0, "B has the return -1.2 at 2020-03-31"),
        (RETURNS.assign(B=np.resize([0.9, -0.7, 1.4], 60)), 0, "B are typically"),
        (RETURNS.assign(B=np.linspace(0.1, 0.3, 60)), 0.15, "B look like prices"),
        (RETURNS.assign(RF=np.linspace(0, 0.004, 60)), 0.002, "RF .* like an interest rate"),
        (RETURNS.assign(D=RETURNS["A"].round(4)), 0, "A and D are nearly collinear"),
        (RETURNS.assign(D=RETURNS["A"] + RETURNS["B"] ** 2), 0, "admits arbitrage"),
        ([0.13, 0.39, 0.02], 0.02, "admits arbitrage"),
    ],
)
@pytest.mark.filterwarnings("always::tcbp.DataWarning")
def test_a_doubtful_table_gets_a_warning(returns, rate, message):
    with pytest.warns(DataWarning) as found:
        Market.from_returns(returns, rate)
    assert pd.Series([str(warning.message) for warning in found]).str.contains(message).any()
    assert {warning.filename for warning in found} == {__file__}


def test_guesses_can_be_overruled():
    assert Market.from_returns(RETURNS * 100, risk_free=0.6, check=False).gross_rate == 1.6


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_arbitrage_is_found_just_where_there_are_no_state_prices(seed):
    rng = np.random.default_rng(seed)
    assets = rng.integers(1, 5)
    excess = rng.integers(-3, 6, (assets + rng.integers(1, 12), assets)) / 10
    if np.linalg.matrix_rank(excess) < assets:
        return
    prices = linprog(np.ones(len(excess)), A_eq=excess.T, b_eq=np.zeros(assets), bounds=(1, None))
    amounts = find_arbitrage(excess)
    assert (amounts is None) == prices.success
    assert amounts is None or ((excess @ amounts).min() > -1e-9 and (excess @ amounts).max() > 0)


def test_lognormal_scenarios_have_the_moments_and_the_shape():
    market = Market.lognormal(MEAN, COV, 0.05)
    assert market.returns.shape == (20_000, 2)
    # Independent draws would miss the mean by about 2e-3.
    assert_allclose(market.mean, MEAN, atol=1e-4)
    assert_allclose(market.covariance, COV, atol=3e-4)
    spread = np.sqrt(np.log(1 + 0.09 / 1.16**2))
    law = stats.lognorm(spread, scale=1.16 * np.exp(-(spread**2) / 2))
    assert stats.kstest(1 + market.returns[:, 1], law.cdf).statistic < 0.003


def test_moments_can_be_matched_exactly():
    market = Market.lognormal(MEAN, COV, scenarios=50, sampling="random", match_moments=True)
    assert_allclose(market.mean, MEAN, rtol=1e-12)
    assert_allclose(market.covariance, COV, rtol=1e-12)


def test_the_covariance_is_matched_by_name_and_the_seed_decides():
    market = Market.lognormal(MEAN, COV, scenarios=100)
    for cov in (COV.iloc[::-1, ::-1], COV.iloc[::-1], COV.to_numpy()):
        assert np.array_equal(Market.lognormal(MEAN, cov, scenarios=100).returns, market.returns)
    assert not np.allclose(
        Market.lognormal(MEAN, COV, scenarios=100, seed=1).returns, market.returns
    )
    assert Market.lognormal(0.1, 0.04, scenarios=100).returns.shape == (100, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mean": MEAN + 1}, "subtract 1"),
        ({"mean": MEAN * 100}, "divide percentages"),
        ({"mean": [-1.5, 0.1]}, "-100 % or less"),
        ({"mean": [np.nan, 0.1]}, "NaN"),
        ({"mean": []}, "empty"),
        ({"mean": MEAN.rename({"B": "Z"})}, "Z missing; B unknown"),
        ({"cov": np.eye(3) / 10}, "shape"),
        ({"cov": [0.03, 0.09]}, "shape"),
        ({"cov": [[0.03, 0.02], [0.0, 0.09]]}, "not symmetric"),
        ({"cov": [[0.03, 0.2], [0.2, 0.09]]}, "not positive definite: a mix of A and B"),
        ({"cov": [[0.04, 0.04], [0.04, 0.04]]}, "not positive definite"),
        ({"cov": [[-0.03, 0], [0, 0.09]]}, "variance of A is negative"),
        ({"cov": [[0.5, -0.49], [-0.49, 0.5]]}, "no lognormal returns"),
        ({"scenarios": 2}, "too few"),
        ({"scenarios": 10**12}, "limit"),
        ({"sampling": "halton"}, "sampling must be"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_a_bad_law_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Market.lognormal(**{"mean": MEAN, "cov": COV, **arguments})


def test_correlations_passed_as_the_covariance_get_a_warning():
    with pytest.warns(DataWarning, match="not the correlations"):
        Market.lognormal(MEAN, [[1, 0.5], [0.5, 1]], scenarios=200)


def test_resampling_draws_afresh_or_bootstraps():
    assert np.array_equal(paper_market(64).resample(3).returns, paper_market(64, seed=3).returns)
    market = Market.from_returns(RETURNS)
    sample = market.resample(3)
    assert set(map(tuple, sample.returns)) < set(map(tuple, market.returns))
    assert_allclose(sample.probabilities * 60, np.round(sample.probabilities * 60))


def test_a_printable_name_moves_no_cursor():
    assert printable("a\x1b[2J\n\u202eb\x9b\ud800") == r"a\x1b[2J\n\u202eb\x9b\ud800"
    for name in ("Nestlé S.A.", "日本\u3000株", "سرمایه\u200cگذاری", "[b]=1+1"):
        assert printable(name) == name
