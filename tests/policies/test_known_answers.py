"""tcbp.solve on markets whose answers are known."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tcbp
from tcbp.market import paper_market
from tests.cases import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::tcbp.DataWarning")

STATED = pd.read_csv(FOLDER / "stated_model.csv").groupby(["cone", "gamma_plus", "gamma_minus"])
TRAPPED = json.loads((FOLDER / "trapped_markets.json").read_text())


@pytest.fixture(scope="module")
def market():
    return paper_market()


def assert_stated(policy, setting, tolerance):
    rows = STATED.get_group(setting).sort_values("t")
    for name in ("K_plus", "K_minus", "a_plus", "a_minus", "b_plus", "b_minus"):
        expected = rows.filter(regex=f"^{name}").to_numpy().squeeze()
        assert_allclose(getattr(policy, name), expected, atol=tolerance, rtol=0, err_msg=name)


@pytest.mark.parametrize("setting", STATED.groups, ids=str)
def test_the_papers_market_agrees_with_its_stated_model(market, setting):
    cone = tcbp.Cone.long_only() if setting[0] == "long_only" else None
    policy = tcbp.solve(market, 3, *setting[1:], cone=cone, time_limit=600)
    assert policy.certified and policy.gap <= 1e-6
    # From seed to seed, 20,000 Sobol points move an entry of K by up to about 0.01.
    assert_stated(policy, setting, 0.01)


def test_on_the_tables_own_number_of_points_it_agrees_to_the_tables_accuracy():
    policy = tcbp.solve(paper_market(2**18), 3, 1, 2.5, certify=False)
    assert_stated(policy, ("none", 1.0, 2.5), 0.003)


@pytest.mark.parametrize(
    ("gammas", "cone"), [((10, 10), None), ((1, 10), tcbp.Cone.long_only())], ids=["free", "long"]
)
def test_the_papers_market_is_certified_at_high_gamma(market, gammas, cone):
    policy = tcbp.solve(market, 3, *gammas, cone=cone, time_limit=600)
    assert policy.certified and policy.gap <= 1e-6


def test_without_short_sales_an_investor_below_the_target_still_invests(market):
    policy = tcbp.solve(market, 1, cone=tcbp.Cone.long_only())
    assert_allclose(policy.K_minus[0], [-0.658, 0, -0.641], atol=0.003)
    assert policy.stage(0, -1).value == pytest.approx(0.982, abs=1e-3)
    assert (policy.allocate(0, wealth=1, target=2) >= 0).all()


@pytest.mark.parametrize("case", TRAPPED, ids=range(len(TRAPPED)))
def test_a_trapped_market_gets_its_global_answer(case):
    market = tcbp.Market.from_returns(case["returns"], risk_free=case["risk_free"])
    policy = tcbp.solve(market, case["horizon"], case["gamma_plus"], case["gamma_minus"])
    assert policy.certified
    for side, name in ((1, "plus"), (-1, "minus")):
        values = [policy.stage(t, side).value for t in range(policy.horizon)]
        assert_allclose(values, case[f"F_{name}"], atol=2e-6)
        assert_allclose(getattr(policy, f"K_{name}"), case[f"K_{name}"], atol=2e-4)


@pytest.mark.parametrize(
    ("assets", "horizon", "cone"), [(20, 6, None), (12, 12, tcbp.Cone.long_only())]
)
def test_real_stocks_are_certified(market_data, assets, horizon, cone):
    prices = pd.read_csv(market_data / "stocks20_daily_prices.csv", index_col=0, parse_dates=True)
    returns = prices.resample("ME").last().pct_change().dropna().iloc[:, :assets]
    market = tcbp.Market.from_returns(returns, risk_free=1.024 ** (1 / 12) - 1)
    policy = tcbp.solve(market, horizon, cone=cone, time_limit=600)
    assert policy.certified
    assert policy.assets == tuple(returns.columns)
