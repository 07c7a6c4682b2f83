"""How the recursion spends its time, and what it returns when the time runs out."""

import numpy as np
import pytest

import tcbp
from tcbp.market import paper_market
from tcbp.stage import strategy
from tests.benchmarks.markets import one_factor


@pytest.fixture(scope="module")
def hard_market():
    returns = 0.012 + 0.07 * np.random.default_rng(1).standard_t(5, (200, 15)).clip(-10, 10)
    return tcbp.Market.from_returns(returns, risk_free=0.002)


@pytest.mark.parametrize("time_limit", [0, 1.5])
def test_when_time_runs_out_every_stage_has_a_true_finite_gap(hard_market, time_limit):
    policy = tcbp.solve(hard_market, 8, 1, 2.5, time_limit=time_limit)
    assert not policy.certified
    assert all(-np.inf < stage.bound <= stage.value for stage in policy.stages.values())
    verdict = tcbp.verify(policy)
    assert verdict.valid and not verdict.certified and verdict.gap <= policy.gap
    assert "above the 1e-06 asked for" in verdict.claim


def test_the_answer_is_the_same_for_any_number_of_workers():
    market = paper_market(500)
    first, second = (tcbp.solve(market, 4, 5, 5, time_limit=600, workers=w) for w in (1, 2))
    assert first.certified and second.certified
    assert np.array_equal(first.K_minus, second.K_minus) and first.gap == second.gap


def test_a_better_fund_found_late_is_carried_into_the_earlier_periods(monkeypatch):
    returns = [[0.13], [0.07], [0.23], [0.12], [-0.01]]
    market = tcbp.Market.from_returns(returns, risk_free=0.02, check=False)
    expected = tcbp.solve(market, 4, 2, 3)
    # Without further starts the sweep settles on local minima, and only the tree can do better.
    monkeypatch.setattr(strategy, "STARTS", 0)
    monkeypatch.setattr("tcbp.stage.solver.NODES_A_SLICE", 1)
    monkeypatch.setattr("tcbp.stage.solver.NEAR_PROOF", 0)
    policy = tcbp.solve(market, 4, 2, 3, time_limit=600)
    assert not np.allclose(tcbp.solve(market, 4, 2, 3, certify=False).K_minus, expected.K_minus)
    assert policy.certified and tcbp.verify(policy).certified
    assert policy.K_minus == pytest.approx(expected.K_minus, abs=1e-6)


def test_progress_counts_up_to_every_stage():
    seen = []
    tcbp.solve(paper_market(500), 3, 1, 2.5, on_progress=lambda *counts: seen.append(counts))
    assert seen[0] == (1, 6) and seen[-1] == (6, 6)


def test_an_interrupt_inside_the_tree_reaches_the_caller(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(strategy.StageStrategy, "bound", interrupt)
    with pytest.raises(KeyboardInterrupt):
        tcbp.solve(paper_market(500), 2)


def test_fifty_assets_are_certified():
    policy = tcbp.solve(one_factor(50, 4096, seed=0), 3, time_limit=600)
    assert policy.certified and tcbp.verify(policy).certified


def test_a_policy_is_certified_though_the_mean_coefficient_changes_sign():
    policy = tcbp.solve(paper_market(256), 9, 1, 2.5, time_limit=600)
    assert policy.certified and tcbp.verify(policy).certified
    assert min(policy.stage(t, -1).mean for t in range(9)) < 0


def test_twenty_stocks_are_certified_over_a_year(market_data):
    returns = tcbp.read_returns(market_data / "stocks20_daily_prices.csv", frequency="monthly")
    policy = tcbp.solve(tcbp.Market.from_returns(returns, risk_free=0.002), 12, time_limit=600)
    assert policy.certified and tcbp.verify(policy).certified


def test_a_gap_below_rounding_is_reported_open_without_using_up_the_time():
    policy = tcbp.solve(paper_market(256), 2, gap=1e-15, time_limit=None)
    assert not policy.certified and policy.gap < 1e-10 and tcbp.verify(policy).valid
