"""Random small markets against the paper's formulas, closed forms and enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tcbp
from tests.policies.references import best_deviation, paper_stage, small_market, tree_moments

pytestmark = pytest.mark.filterwarnings("ignore::tcbp.DataWarning")

seeds = st.integers(0, 10**6)


def random_problem(seed):
    """A market, gammas of every sign and a cone for each of three periods."""
    rng = np.random.default_rng(seed)
    assets = int(rng.integers(1, 4))
    markets = [
        small_market(
            rng.integers(10**9), assets, rng.integers(assets + 2, 7), rng.choice([-0.01, 0, 0.03])
        )
        for _ in range(3)
    ]
    gammas = rng.choice([-3, -1, 0, 0.5, 1, 2, 5, 10], (2, 3))
    kinds = [
        tcbp.Cone.unconstrained(),
        tcbp.Cone.unconstrained(),
        tcbp.Cone.long_only(),
        tcbp.Cone.untradable(0),
        tcbp.Cone(rng.normal(size=(rng.integers(1, 4), assets))),
    ]
    return markets, *gammas, [kinds[k] for k in rng.integers(len(kinds), size=3)]


# Numbered seeds, not hypothesis: shrinking a stage that stays open would take many time limits.
@pytest.mark.parametrize("seed", [*range(25), 32, 39, 66, 91, 132, 149, 342, 634, 3361])
def test_every_stage_is_the_minimum_of_the_papers_f(seed):
    markets, above, below, cones = random_problem(seed)
    policy = tcbp.solve(markets, 3, above, below, cones)
    assert policy.certified
    for t in range(3):
        paper, A = paper_stage(policy, t), cones[t].matrix(policy.assets)
        for side, gamma, K, a, b in (
            (1, above[t], policy.K_plus[t], policy.a_plus[t], policy.b_plus[t]),
            (-1, below[t], policy.K_minus[t], policy.a_minus[t], policy.b_minus[t]),
        ):
            stage, least = policy.stage(t, side), paper.minimum(side, gamma, A)
            assert (side * A @ K >= -1e-9).all()
            assert stage.value == pytest.approx(paper.F(K, side, gamma), rel=1e-9, abs=1e-9)
            assert (a, b) == pytest.approx((paper.a(K, side), paper.b(K, side)), 1e-9, 1e-9)
            assert stage.value <= least + 1e-6 * max(1, abs(least))
            assert stage.bound <= least + 1e-8


@settings(max_examples=10)
@given(seeds, st.floats(-5, 5), st.floats(-5, 5))
def test_the_last_period_has_a_closed_form(seed, above, below):
    market = small_market(seed, assets=3, scenarios=9)
    covariance = np.cov(market.returns.T, aweights=market.probabilities, bias=True)
    half = np.linalg.solve(covariance, market.probabilities @ market.returns - 0.02) / 2
    policy = tcbp.solve(market, 1, above, below)
    assert_allclose(policy.K_plus[0], above * half, rtol=1e-7, atol=1e-7)
    assert_allclose(policy.K_minus[0], -below * half, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("gamma", [2.0, -0.7])
def test_opposite_gammas_give_the_linear_rule(gamma):
    markets = [small_market(seed, scenarios=7, risk_free=0.01 * seed) for seed in range(4)]
    policy = tcbp.solve(markets, 4, gamma, -gamma)
    linear = tcbp.linear_aversion(markets, 4, mu1=gamma, mu2=-gamma * 2.0 / policy.rho[:-1])
    for t in range(4):
        for wealth in (-1.0, 1.0, 3.0):
            assert_allclose(policy.allocate(t, wealth, 2.0), linear.allocate(t, wealth), atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_on_the_tree_the_moments_match_and_no_deviation_helps(seed):
    markets, above, below, cones = random_problem(seed)
    policy = tcbp.solve(markets, 3, above, below, cones)
    for t, wealth in [(0, 1.0), (0, 3.0), (1, -0.5), (2, 2.5)]:
        surplus = wealth - 2.0 / np.prod([1 + market.risk_free for market in markets[t:]])
        moments = policy.moments(wealth, 2.0, t=t)
        assert (moments.mean, moments.variance) == pytest.approx(
            tree_moments(policy, t, wealth, 2.0), rel=1e-9, abs=1e-12
        )
        a, b = (policy.a_plus, policy.b_plus) if surplus >= 0 else (policy.a_minus, policy.b_minus)
        assert moments.mean == pytest.approx(policy.rho[t] * wealth + a[t] * surplus)
        assert moments.variance == pytest.approx((b[t] - a[t] ** 2) * surplus**2, abs=1e-9)

        tradeoff = above[t] * surplus if surplus >= 0 else -below[t] * surplus
        stage = policy.stage(t, 1 if surplus >= 0 else -1)
        gain = best_deviation(policy, t, wealth, tradeoff, 2.0, A=cones[t].matrix(policy.assets))
        assert gain <= (stage.value - stage.bound) * surplus**2 + 1e-9


@pytest.mark.parametrize(("split", "subproblem"), [("tight", "cvxpy"), ("remark", "cvxpy")])
def test_other_local_solvers_reach_the_same_policy(split, subproblem):
    market, cone = small_market(3, scenarios=8), tcbp.Cone.long_only()
    usual = tcbp.solve(market, 2, 1, 2, cone)
    other = tcbp.solve(market, 2, 1, 2, cone, split=split, subproblem=subproblem)
    assert other.certified
    assert_allclose(other.K_minus, usual.K_minus, atol=5e-3)
    assert other.stage(0, -1).value == pytest.approx(usual.stage(0, -1).value, abs=1e-4)
