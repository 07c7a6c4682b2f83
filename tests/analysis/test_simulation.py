from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tcbp
from tcbp.analysis import simulation


def assert_agrees(run, moments):
    for name in ("mean", "variance", "std", "sharpe"):
        assert abs(getattr(run, name) - getattr(moments, name)) < 4 * run.standard_errors[name]


@pytest.mark.parametrize("wealth", [1.0, 3.0])
def test_agrees_with_the_moments_of_theorem_3_1(policy, market, wealth):
    run = tcbp.simulate(policy, market, wealth=wealth, target=2.0, paths=200_000, seed=0)
    surplus = wealth - 2 / 1.05**3
    a, b = (policy.a_plus, policy.b_plus) if surplus >= 0 else (policy.a_minus, policy.b_minus)
    errors = run.standard_errors
    assert run.terminal.shape == (200_000,)
    assert abs(run.mean - (1.05**3 * wealth + a[0] * surplus)) < 4 * errors["mean"]
    assert abs(run.variance - (b[0] - a[0] ** 2) * surplus**2) < 4 * errors["variance"]


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (tcbp.precommitted, [0.5]),
        (tcbp.naive, [0.5]),
        (tcbp.constant_aversion, [0.5]),
        (tcbp.wealth_aversion, [1.5]),
        (tcbp.linear_aversion, [0.5, 0.2]),
        (tcbp.fixed_weights, []),
    ],
)
def test_classical_policies_need_no_target(market, make, settings):
    policy = make(market, 3, *settings)
    run = tcbp.simulate(policy)
    assert_agrees(run, policy.moments())
    assert "probability_target" not in run.to_frame().index


@pytest.mark.filterwarnings("ignore:extreme leverage")
def test_probabilities_match_every_path_of_a_tree(tree):
    policy = tcbp.solve(tree, 3, 1, 8)
    exact = dict.fromkeys(["target", "negative", "ever_negative"], 0.0)
    for rows in product(range(4), repeat=3):
        path = [1.0]
        for t, row in enumerate(rows):
            amounts = policy.allocate(t, path[-1], 2.0).to_numpy()
            path.append(1.01 * (path[-1] - amounts.sum()) + amounts @ (1 + tree.returns[row]))
        for name, happened in zip(exact, [path[-1] >= 2, path[-1] < 0, min(path) < 0], strict=True):
            exact[name] += happened * tree.probabilities[list(rows)].prod()
    assert 0 < exact["negative"] < exact["ever_negative"] - 0.01

    table = tcbp.simulate(policy, target=2).to_frame()
    for name, chance in exact.items():
        estimate, error = table.loc[f"probability_{name}"]
        assert abs(estimate - chance) < 4 * error


def test_standard_errors_are_the_spread_over_seeds(market):
    policy = tcbp.fixed_weights(market, 3, [1, 0, 1.5])
    runs = [tcbp.simulate(policy, None, 1, 2, 2000, seed, fresh=True) for seed in range(150)]
    tables = np.array([run.to_frame([0.1, 0.5, 0.9]) for run in runs])
    assert tables[:, :, 1].mean(axis=0) == pytest.approx(tables[:, :, 0].std(axis=0), rel=0.25)


@given(st.integers(0, 2**64), st.integers(1, 30_000))
def test_paths_are_seeded_and_end_in_the_terminal_wealth(policy, seed, paths):
    bare = tcbp.simulate(policy, None, 1.5, 2, paths, seed)
    whole = tcbp.simulate(policy, None, 1.5, 2, paths, seed, keep_paths=True)
    assert bare.paths is None
    assert (whole.paths[:, 0] == 1.5).all()
    assert np.array_equal(whole.paths[:, -1], bare.terminal)
    assert np.array_equal(whole.paths.min(axis=1), bare.lowest)


def test_fresh_draws_follow_the_law_and_never_repeat(market):
    policy = tcbp.fixed_weights(market, 1, [1, 0, 0])
    assert len(set(tcbp.simulate(policy).terminal)) <= 512
    run = tcbp.simulate(policy, fresh=True)
    assert len(set(run.terminal)) == 100_000
    assert (run.mean, run.std) == pytest.approx((1.14, 0.185), abs=0.003)
    assert run.quantiles(0.5).item() == pytest.approx(1.14**2 / np.hypot(1.14, 0.185), abs=0.003)


def test_another_market_brings_its_own_returns_rate_and_order(market, tree):
    other = tcbp.Market.from_returns(tree.returns[:, ::-1] / 2, 0.0, assets=["B", "A"])
    run = tcbp.simulate(tcbp.fixed_weights(tree, 2, {"A": 0.7}), [other, other])
    assert_agrees(run, tcbp.fixed_weights(other, 2, {"A": 0.7}).moments())
    with pytest.raises(ValueError, match="A and B missing"):
        tcbp.simulate(tcbp.fixed_weights(tree, 2), market)


def test_each_period_has_its_own_market(tree):
    later = tcbp.Market.from_returns(2 * tree.returns, 0.03, assets=tree.assets)
    policy = tcbp.solve([tree, later], 2)
    assert_agrees(tcbp.simulate(policy, target=2), policy.moments(1, 2))


@pytest.mark.parametrize("regime", [None, "storm"])
def test_regimes(chain, chain_policy, regime):
    exact = chain_policy.moments(1, 2, regime=regime)
    assert_agrees(tcbp.simulate(chain_policy, target=2, regime=regime), exact)
    swapped = dict(zip(chain.regime_names[::-1], chain.markets[::-1], strict=True))
    swapped = tcbp.RegimeMarket(swapped, chain.transition[::-1, ::-1], "calm")
    assert_agrees(tcbp.simulate(chain_policy, swapped, target=2, regime=regime), exact)


def test_a_plain_policy_meets_fresh_regimes(chain):
    run = tcbp.simulate(tcbp.fixed_weights(chain.markets[0], 2), chain, fresh=True)
    assert abs(run.mean - 1.1 * (0.8 * 1.1 + 0.2 * 0.95)) < 4 * run.standard_errors["mean"]


def test_wealth_on_the_discounted_target_reaches_it_without_risk(policy):
    run = tcbp.simulate(policy, wealth=7 / 1.05**3, target=7, paths=100)
    assert (run.probability_target, run.sharpe, run.standard_errors["sharpe"]) == (1, 0, 0)


def test_a_single_path_has_no_variance(policy):
    run = tcbp.simulate(policy, target=2, paths=1)
    assert np.isnan(run.variance)
    assert "on 1 path\n" in repr(run)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": None}, "needs a target"),
        ({"paths": 0}, "paths must be"),
        ({"paths": 10**12}, "past its limit"),
        ({"paths": simulation.MAX_PATHS, "keep_paths": True}, "keep only their ends"),
        ({"wealth": np.nan}, "wealth must be"),
        ({"wealth": 1e300}, "overflows"),
        ({"seed": -1}, "seed must be"),
        ({"market": np.ones((5, 3))}, "must be a Market"),
        ({"policy": "policy.json"}, "tcbp.load"),
        ({"regime": "storm"}, "no regime storm"),
    ],
)
def test_bad_input_is_named(policy, changes, message):
    with pytest.raises(ValueError, match=message):
        tcbp.simulate(**{"policy": policy, "target": 2, "paths": 10, **changes})


def test_what_a_market_cannot_give_is_named(tree, chain, chain_policy):
    with pytest.raises(ValueError, match="need a lognormal market"):
        tcbp.simulate(tcbp.fixed_weights(tree, 1), fresh=True)
    with pytest.raises(ValueError, match="this market has none"):
        tcbp.simulate(chain_policy, chain.markets[0], target=2)


@pytest.mark.parametrize("fresh", [False, True])
def test_compare_gives_every_policy_the_same_draws(market, policy, fresh):
    weights = {"SP": 0.2, "MS": 0.5}
    twins = [
        tcbp.fixed_weights(m, 3, weights) for m in (market, market.reordered(["MS", "SP", "EM"]))
    ]
    table = tcbp.compare([*twins, policy], target=2, paths=5000, seed=3, fresh=fresh)
    assert list(table.index) == ["fixed weights", "fixed weights #2", policy.name]
    assert table.iloc[1].to_numpy() == pytest.approx(table.iloc[0].to_numpy(), abs=1e-12)

    first, last = (tcbp.simulate(p, market, 1, 2, 5000, 3, fresh=fresh) for p in (twins[0], policy))
    difference = last.terminal - first.terminal
    row = table.iloc[2]
    assert (row["mean"], row["sharpe_se"]) == (last.mean, last.standard_errors["sharpe"])
    assert row["mean_difference"] == pytest.approx(difference.mean())
    assert row["mean_difference_se"] == pytest.approx(difference.std(ddof=1) / 5000**0.5)


def test_compare_refuses_what_is_not_comparable(market, policy):
    with pytest.raises(ValueError, match="horizons 2 and 3"):
        tcbp.compare({"long": policy, "short": tcbp.fixed_weights(market, 2)}, target=2)
    with pytest.raises(ValueError, match="empty"):
        tcbp.compare([])
