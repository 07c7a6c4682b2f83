"""Policies for an observed Markov chain of regimes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tcbp
from tests.policies.references import best_deviation, small_market, tree_moments

pytestmark = pytest.mark.filterwarnings("ignore::tcbp.DataWarning")

COEFFICIENTS = ("K_plus", "K_minus", "a_plus", "a_minus", "b_plus", "b_minus")


def two_regimes(seed, correlated):
    rng = np.random.default_rng(seed)
    markets = {"calm": small_market(seed, scenarios=4), "storm": small_market(seed + 50)}
    transition = [[0.8, 0.2], [0.4, 0.6]]
    if correlated:
        transition = [rng.dirichlet([1, 1], size=4), np.eye(2)[[0, 1, 1, 0, 1]]]
    return tcbp.RegimeMarket(markets, transition, initial="storm")


@pytest.mark.parametrize("transition", [[[1.0]], [[0.9, 0.1], [0.3, 0.7]]], ids=["one", "alike"])
def test_one_regime_or_identical_ones_give_the_plain_answer(transition):
    market = small_market(4, scenarios=6)
    plain = tcbp.solve(market, 3, 1, 2.5)
    policy = tcbp.solve(tcbp.RegimeMarket([market] * len(transition), transition), 3, 1, 2.5)
    assert isinstance(policy, tcbp.RegimePolicy) and policy.certified
    for name in COEFFICIENTS:
        for regime in range(len(transition)):
            assert_allclose(getattr(policy, name)[:, regime], getattr(plain, name), atol=1e-6)


def test_regimes_that_never_change_are_separate_markets():
    markets = [small_market(5), small_market(6)]
    policy = tcbp.solve(tcbp.RegimeMarket(markets, np.eye(2)), 3, 2, 1)
    for regime, market in enumerate(markets):
        assert_allclose(policy.K_minus[:, regime], tcbp.solve(market, 3, 2, 1).K_minus, atol=1e-6)


@pytest.mark.parametrize(
    ("seed", "correlated", "cone"),
    [(0, False, tcbp.Cone.unconstrained()), (1, True, tcbp.Cone.long_only())],
)
def test_two_regimes_agree_with_the_enumerated_paths(seed, correlated, cone):
    policy = tcbp.solve(two_regimes(seed, correlated), 3, 1.5, 3.0, cone)
    assert policy.certified
    assert not np.allclose(policy.K_plus[:, 0], policy.K_plus[:, 1], atol=0.01)
    for regime, name in enumerate(["calm", "storm"]):
        for t, wealth in [(0, 1.0), (0, 3.0), (1, 0.5)]:
            moments = policy.moments(wealth, 2.0, t=t, regime=name)
            expected = tree_moments(policy, t, wealth, 2.0, regime)
            assert (moments.mean, moments.variance) == pytest.approx(expected, rel=1e-9)

            surplus = wealth - 2.0 / 1.02 ** (3 - t)
            stage = policy.stage(t, int(np.sign(surplus)), name)
            a = (policy.a_plus if surplus > 0 else policy.a_minus)[t, regime]
            assert expected[0] == pytest.approx(1.02 ** (3 - t) * wealth + a * surplus)
            tradeoff, A = (1.5 if surplus > 0 else -3.0) * surplus, cone.matrix(policy.assets)
            gain = best_deviation(policy, t, wealth, tradeoff, 2.0, regime, A)
            assert gain <= (stage.value - stage.bound) * surplus**2 + 1e-9


def test_the_regime_is_named_unless_it_is_the_initial_one():
    policy = tcbp.solve(two_regimes(0, False), 2, certify=False)
    assert policy.moments(1, 2) == policy.moments(1, 2, regime="storm")
    assert policy.allocate(1, 1, 2, "storm").equals(policy.allocate(1, 1, 2, regime=1))
    many = policy.holdings(1, np.array([1.0, 3.0]), 2.0, np.array([1, 0]))
    assert_allclose(many, [policy.allocate(1, 1, 2, "storm"), policy.allocate(1, 3, 2, "calm")])
    assert "storm" in str(policy)
    assert policy.to_frame().loc[(1, -1, "calm"), "K"].tolist() == policy.K_minus[1, 0].tolist()
    with pytest.raises(ValueError, match="depends on the regime"):
        policy.allocate(1, 1, 2)
    with pytest.raises(ValueError, match="no regime boom"):
        policy.allocate(1, 1, 2, "boom")


def test_a_regime_policy_is_saved_and_verified(tmp_path):
    policy = tcbp.solve(two_regimes(2, True), 2, 1, 2)
    policy.save(tmp_path / "policy.json")
    loaded = tcbp.load(tmp_path / "policy.json")
    assert isinstance(loaded, tcbp.RegimePolicy)
    assert loaded.summary() == policy.summary()
    assert loaded.moments(1, 2) == policy.moments(1, 2)
    report = tcbp.verify(tmp_path / "policy.json")
    assert report.valid and report.certified
