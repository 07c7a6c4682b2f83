"""The classical policies, against published figures and enumerated trees."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tcbp
from tcbp.policies import frontier
from tests.policies.references import best_deviation, branches, paths, small_market, tree_moments

pytestmark = pytest.mark.filterwarnings("ignore:extreme leverage")

MARKETS = [small_market(seed, risk_free=rate) for seed, rate in [(1, 0.02), (2, -0.01), (3, 0.05)]]
STATES = [(0, 1.0), (1, 0.4), (1, 2.5), (2, 1.5), (1, -1.0)]

CONSISTENT = {
    "constant": (lambda: tcbp.constant_aversion(MARKETS, 3, 1.5), lambda t, X: 1.5),
    "linear": (lambda: tcbp.linear_aversion(MARKETS, 3, 0.8, -0.5), lambda t, X: 0.8 * X - 0.5),
    "by period": (
        lambda: tcbp.linear_aversion(MARKETS, 3, [1, 0, 2], [0, 1, -1]),
        lambda t, X: [X, 1, 2 * X - 1][t],
    ),
    "wealth": (lambda: tcbp.wealth_aversion(MARKETS, 3, 0.2), lambda t, X: X / 0.2),
    "wealth, cash": (
        lambda: tcbp.wealth_aversion(MARKETS, 3, 0.2, "cash"),
        lambda t, X: max(X, 0) / 0.2,
    ),
}
EVERY = {name: make for name, (make, _) in CONSISTENT.items()} | {
    "pre-committed": lambda: tcbp.precommitted(MARKETS, 3, 1.5),
    "naive": lambda: tcbp.naive(MARKETS, 3, 1.5),
    "weights": lambda: tcbp.fixed_weights(MARKETS, 3, [0.7, -0.2]),
}


def test_li_and_ngs_example_2():
    covariance = [[0.0146, 0.0187, 0.0145], [0.0187, 0.0854, 0.0104], [0.0145, 0.0104, 0.0289]]
    market = tcbp.Market.lognormal([0.162, 0.246, 0.228], covariance, 0.04, match_moments=True)
    moments = tcbp.precommitted(market, horizon=4, gamma=0.5, wealth=1.0).moments(wealth=1.0)
    assert (moments.mean, moments.variance) == pytest.approx((10.1043, 2.2336), abs=5e-5)


@pytest.mark.parametrize("name", EVERY)
def test_moments_match_the_tree(name):
    policy = EVERY[name]()
    assert isinstance(policy, tcbp.Policy)
    for t, wealth in STATES:
        mean, variance = tree_moments(policy, t, wealth)
        moments = policy.moments(wealth, t=t)
        assert (moments.mean, moments.variance) == pytest.approx((mean, variance), rel=1e-10)
        if variance > 1e-20:
            cash = wealth * np.prod([1 + market.risk_free for market in MARKETS[t:]])
            assert moments.sharpe == pytest.approx((mean - cash) / variance**0.5)


@pytest.mark.parametrize("name", EVERY)
def test_every_policy_shows_itself(name):
    policy = EVERY[name]()
    assert policy.name in str(policy) and policy.name in policy._repr_html_()
    assert policy.to_frame().index.get_level_values("t").unique().tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", CONSISTENT)
def test_no_one_period_deviation_helps_a_time_consistent_policy(name):
    make, tradeoff = CONSISTENT[name]
    policy = make()
    for t, wealth in STATES:
        assert best_deviation(policy, t, wealth, tradeoff(t, wealth)) <= 1e-9


def test_the_precommitted_policy_is_best_at_the_start_and_regretted_later():
    policy = tcbp.precommitted(MARKETS, 3, gamma=1.5, wealth=1.0)
    assert best_deviation(policy, 0, 1.0, 1.5) <= 1e-9
    reached, _ = paths(policy, 0, 1.0, until=1)
    assert min(best_deviation(policy, 1, wealth, 1.5) for wealth in reached) > 1e-6


def test_the_naive_investor_takes_the_first_step_of_each_fresh_plan():
    policy = tcbp.naive(MARKETS, 3, 1.5)
    for t, wealth in STATES:
        fresh = tcbp.precommitted(MARKETS[t:], 3 - t, 1.5, wealth)
        assert_allclose(policy.allocate(t, wealth), fresh.allocate(0, wealth))
    assert best_deviation(policy, 0, 1.0, 1.5) > 1e-3


def test_at_the_induced_tradeoff_a_fresh_plan_keeps_to_the_old_one():
    policy = tcbp.precommitted(MARKETS, 3, 1.5, wealth=1.0)
    assert policy.induced_tradeoff(0, 1.0) == pytest.approx(1.5)
    for t, wealth in [*STATES, (1, 50.0)]:
        gamma = policy.induced_tradeoff(t, wealth)
        fresh = tcbp.precommitted(MARKETS[t:], 3 - t, gamma, wealth)
        assert_allclose(policy.allocate(t, wealth), fresh.allocate(0, wealth))
        assert best_deviation(policy, t, wealth, gamma) <= 1e-9
    assert policy.induced_tradeoff(1, 50.0) < 0


@pytest.mark.parametrize("gamma", [1.0, -1.0, 0.0])
def test_the_chance_of_a_negative_tradeoff_matches_the_tree(gamma):
    returns = [[0.9], [0.1], [0.15], [0.05], [-0.05]]
    market = tcbp.Market.from_returns(returns, 0.02, [0.1, 0.3, 0.3, 0.2, 0.1])
    policy = tcbp.precommitted(market, 4, gamma)

    def negative(t, wealth):
        return policy.induced_tradeoff(t, wealth) < -1e-12

    def ever(t, wealth):
        if negative(t, wealth) or t == 3:
            return float(negative(t, wealth))
        held = policy.allocate(t, wealth).to_numpy()
        return sum(p * ever(t + 1, 1.02 * wealth + P @ held) for P, p, _ in branches(market, 0))

    for t in range(4):
        wealth, chance = paths(policy, 0, 1.0, until=t)
        assert policy.probability_negative_tradeoff(t) == pytest.approx(
            chance @ negative(t, wealth)
        )
    assert policy.probability_negative_tradeoff() == pytest.approx(ever(0, 1.0))
    assert gamma <= 0 or 0 < policy.probability_negative_tradeoff() < 1


def test_only_the_precommitted_policy_is_on_the_frontier():
    for name, make in EVERY.items():
        moments = make().moments(1.0)
        shortfall = frontier(MARKETS, 3, 1.0, moments.std) - moments.mean
        assert abs(shortfall) < 1e-9 if name == "pre-committed" else shortfall > 1e-3


def test_wealth_aversion_says_what_it_does_in_debt():
    extended = tcbp.wealth_aversion(MARKETS, 3, 0.2)
    with pytest.warns(tcbp.DataWarning, match="not positive.*reverse"):
        assert_allclose(extended.allocate(1, -1.0), -extended.allocate(1, 1.0))
    assert_allclose(tcbp.wealth_aversion(MARKETS, 3, 0.2, "cash").allocate(1, -1.0), 0, atol=1e-9)


def test_fixed_weights_are_matched_by_name():
    market = MARKETS[0].reordered(["A", "B"])
    by_label = tcbp.fixed_weights(market, 2, pd.Series({"B": 0.1, "A": 0.6}))
    assert by_label.allocate(1, 10.0).to_dict() == {"A": 6.0, "B": 1.0}
    assert tcbp.fixed_weights(market, 2, {"B": 0.5}).allocate(0, 2.0).tolist() == [0.0, 1.0]
    assert tcbp.fixed_weights(market, 2).allocate(0, 2.0).tolist() == [1.0, 1.0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: tcbp.precommitted(m, 3, np.nan), "gamma must be a finite"),
        (lambda m: tcbp.precommitted(m, 3, 1, wealth="1"), "wealth must be a finite"),
        (lambda m: tcbp.naive(m, 0, 1), "horizon"),
        (lambda m: tcbp.naive(small_market(1, risk_free=0), 5000, 1), "overflow"),
        (lambda m: tcbp.wealth_aversion(m, 3, 0), "omega must be positive"),
        (lambda m: tcbp.wealth_aversion(m, 3, 1, "ignore"), "nonpositive"),
        (lambda m: tcbp.linear_aversion(m, 3, [1, 2], 0), "mu1 has 2 entries"),
        (lambda m: tcbp.fixed_weights(m, 3, [1.0]), "must have 2 entries"),
        (lambda m: tcbp.fixed_weights(m, 3, {"C": 1.0}), "no asset C"),
        (lambda m: tcbp.naive(tcbp.RegimeMarket([m], [[1]]), 3, 1), "not a RegimeMarket"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(MARKETS[0])
