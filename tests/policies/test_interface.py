"""What a user sees of tcbp.solve and of its policy."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tcbp
from tcbp.market import paper_market
from tests.policies.references import paper_stage, small_market, tree_moments

MARKET = paper_market(256)


@pytest.fixture(scope="module")
def policy():
    return tcbp.solve(MARKET, horizon=3, gamma_plus=1, gamma_minus=2.5)


def test_amounts_follow_theorem_3_1(policy):
    goal = 2 / 1.05**2
    assert policy.allocate(1, 1.0, 2.0).index.tolist() == ["SP", "EM", "MS"]
    assert_allclose(policy.allocate(1, 1.0, 2.0), policy.K_minus[1] * (1 - goal))
    assert_allclose(policy.allocate(1, 3.0, 2.0), policy.K_plus[1] * (3 - goal))
    assert_allclose(policy.allocate(1, goal, 2.0), 0, atol=1e-14)


def test_at_the_target_there_is_no_risk(policy):
    moments = policy.moments(2 / policy.rho[0], 2)
    assert (moments.mean, moments.variance, moments.sharpe) == (pytest.approx(2), 0, 0)


def test_the_sharpe_ratio_survives_tiny_gammas():
    policy = tcbp.solve(MARKET, 2, 1e-7, 1e-7, certify=False)
    mean, variance = tree_moments(policy, 0, 0.0, 2.0)
    assert policy.moments(0, 2).sharpe == pytest.approx(mean / variance**0.5, rel=1e-6)


def test_the_moments_survive_a_long_horizon():
    market = tcbp.Market.from_returns([0.9, 0.5, 0.2], risk_free=0.4)
    policy = tcbp.solve(market, 120, 1, -1, certify=False)
    assert policy.rho[0] > 1e17
    moments, linear = policy.moments(1, 0), tcbp.linear_aversion(market, 120, 1, 0).moments(1)
    assert moments.mean == pytest.approx(policy.stage(0, 1).mean, rel=1e-9)
    assert (moments.mean, moments.variance) == pytest.approx((linear.mean, linear.variance), 1e-5)


def test_zero_gammas_hold_cash():
    policy = tcbp.solve(MARKET, 3, 0, 0)
    assert policy.certified
    assert_allclose([policy.K_plus, policy.K_minus], 0, atol=1e-12)
    assert policy.moments(1, 2).mean == pytest.approx(1.05**3)


def test_an_untradable_asset_is_as_good_as_absent():
    policy = tcbp.solve(MARKET, 2, cone=tcbp.Cone.untradable("EM"))
    without = tcbp.solve(tcbp.Market.from_returns(MARKET.returns[:, [0, 2]], 0.05), 2)
    assert_allclose(policy.K_minus[:, 1], 0, atol=1e-12)
    assert_allclose(policy.K_minus[:, [0, 2]], without.K_minus, atol=1e-6)


def test_each_periods_market_is_matched_by_name(policy):
    shuffled = MARKET.reordered(["MS", "SP", "EM"])
    other = tcbp.solve([MARKET, shuffled, shuffled], 3, 1, pd.Series([2.5] * 3))
    assert other.assets == policy.assets
    assert_allclose(other.K_minus, policy.K_minus)


def test_a_local_solve_claims_nothing():
    policy = tcbp.solve(MARKET, 2, certify=False)
    assert not policy.certified and policy.gap == np.inf
    assert policy.stage(0, 1).bound == -np.inf
    assert str(policy).splitlines()[-1].startswith("not certified")
    assert json.loads(json.dumps(policy.summary(), allow_nan=False))["gap"] is None


@pytest.mark.filterwarnings("ignore::tcbp.DataWarning")
def test_without_time_the_policy_is_whole_and_its_bounds_are_true():
    market = tcbp.Market.from_returns([0.13, 0.39, 0.02, 0.0], 0.02)
    policy = tcbp.solve(market, 4, 2, 2, time_limit=0)
    assert not policy.certified
    assert policy.gap == max(stage.gap for stage in policy.stages.values())
    for (t, side, _), stage in policy.stages.items():
        least = paper_stage(policy, t).minimum(side, 2, np.zeros((0, 1)))
        assert stage.bound - 1e-8 <= least <= stage.value + 1e-8


def test_progress_is_reported_and_nothing_is_printed(capsys):
    calls = []
    tcbp.solve(MARKET, 2, on_progress=lambda *counts: calls.append(counts))
    assert calls[-1] == (4, 4)
    assert capsys.readouterr() == ("", "")


def test_the_table_shows_funds_coefficients_and_bounds(policy):
    text, stage = str(policy), policy.stage(0, -1)
    for figure in (*policy.K_minus[0], policy.a_plus[1], policy.b_minus[2]):
        assert f"{figure:.4f}" in text
    assert f"{stage.value:.6f}" in text and f"{stage.bound:.6f}" in text
    assert text.splitlines()[-1].startswith("certified")
    assert policy.to_frame().loc[(0, -1), ("stage", "bound")] == stage.bound


def test_names_stay_text_and_wide_tables_are_folded():
    names = ["\x1b[31mred", "<script>x</script>", "日本株", *(f"asset {i}" for i in range(17))]
    returns = np.random.default_rng(0).normal(0.01, 0.05, (200, 20))
    policy = tcbp.solve(tcbp.Market.from_returns(returns, assets=names), 1, certify=False)
    text, page = str(policy), policy._repr_html_()
    assert "\x1b" not in text + page and r"\x1b[31mred" in text
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert all(name in text for name in names[1:])
    assert max(map(len, text.splitlines())) <= 100


def test_a_policy_pickles_and_cannot_be_changed_by_accident(policy):
    assert pickle.loads(pickle.dumps(policy)).summary() == policy.summary()
    for array in (policy.K_plus, policy.a_minus, policy.stage(0, 1).fund, policy.market.returns):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_extreme_leverage_is_pointed_out():
    with pytest.warns(tcbp.DataWarning, match="extreme leverage: at period 0.*in (SP|MS)") as found:
        tcbp.solve(MARKET, 1, gamma_minus=100)
    assert found[0].filename == __file__


def test_a_target_far_beyond_the_wealth_is_pointed_out(policy):
    with pytest.warns(tcbp.DataWarning, match="extreme leverage: at period 2.*times the wealth"):
        policy.allocate(2, wealth=1, target=100)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"market": MARKET.returns}, "Market.from_returns"),
        ({"market": [MARKET] * 2}, "market has 2 entries, but the horizon is 3"),
        ({"market": [MARKET, MARKET, small_market(0)]}, "period 2.*SP, EM and MS missing"),
        ({"market": [MARKET, MARKET, tcbp.RegimeMarket([MARKET], [[1]])]}, "other regimes"),
        *[({"horizon": bad}, "horizon must be a whole") for bad in (0, -1, 2.5, "3", True, None)],
        ({"horizon": 10**9}, "horizon.*limit"),
        ({"horizon": 4000}, "rate for one period"),
        *[({"gamma_plus": bad}, "gamma_plus") for bad in (np.nan, np.inf, "1", None, 1e300, 1j)],
        ({"gamma_minus": [1, 2]}, "gamma_minus has 2 entries"),
        ({"gamma_minus": np.ones((3, 2))}, "gamma_minus has shape"),
        ({"cone": np.eye(3)}, r"tcbp.Cone\(A\)"),
        ({"cone": tcbp.Cone(np.eye(2))}, "cone has shape .2, 2., but the market has 3"),
        ({"cone": [tcbp.Cone.long_only()]}, "cone has 1 entries"),
        *[({"gap": bad}, "gap must be") for bad in (0, -1e-6, np.nan)],
        *[({"time_limit": bad}, "time_limit must") for bad in (-1, np.nan, "60")],
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"split": "loose"}, "split must be"),
        ({"subproblem": "scipy"}, "subproblem must be"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tcbp.solve(**{"market": MARKET, "horizon": 3, **arguments})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.allocate(3, 1, 2), "from 0 to 2"),
        (lambda p: p.allocate(-1, 1, 2), "from 0 to 2"),
        (lambda p: p.allocate(0, np.nan, 2), "wealth must be"),
        (lambda p: p.allocate(0, 1), "needs a target"),
        (lambda p: p.moments(1, np.inf), "target must be"),
        (lambda p: p.stage(0, 0), "side must be"),
    ],
)
def test_a_bad_question_is_named(policy, call, message):
    with pytest.raises(ValueError, match=message):
        call(policy)
