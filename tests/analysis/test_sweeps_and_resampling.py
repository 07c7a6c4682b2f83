import numpy as np
import pytest

import tcbp
from tcbp.market import paper_market


def test_a_sweep_is_the_grid_of_single_solves(market, policy):
    table = tcbp.sweep(market, [1, 3], 1, np.array([0.5, 2]))
    assert table[["horizon", "gamma_minus"]].to_numpy().tolist() == [
        [1, 0.5],
        [1, 2],
        [3, 0.5],
        [3, 2],
    ]
    assert table["certified"].all()
    assert table["sharpe"][:2].tolist() == pytest.approx([market.sharpe] * 2)
    last = table.iloc[-1]
    assert last["variance"] == pytest.approx(policy.moments(1, 2).variance)
    assert last["b_minus"] == pytest.approx(policy.b_minus[0])
    assert last["K_plus_MS"] == pytest.approx(policy.K_plus[0, 2])


def test_a_sweep_passes_on_its_cone_and_options(market):
    row = tcbp.sweep(market, 2, cone=tcbp.Cone.long_only(), certify=False).iloc[0]
    assert row["K_plus_EM"] == 0
    assert not row["certified"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gamma_plus": []}, "flat list"),
        ({"gamma_minus": [1, np.nan]}, "NaN"),
        ({"horizon": [2, 2.5]}, "horizon must be a whole"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "scheduler": "unused"}, "not both"),
    ],
)
def test_bad_sweeps_are_named(market, changes, message):
    with pytest.raises(ValueError, match=message):
        tcbp.sweep(market, **changes)


@pytest.mark.parametrize("bootstrap", [False, True])
def test_the_spread_of_a_fund_is_what_theory_says(bootstrap):
    market = tcbp.Market.lognormal([0.03], [[0.01]], 0.0, 1000, sampling="random")
    if bootstrap:
        market = tcbp.Market.from_returns(market.returns)
    result = tcbp.sampling_error(tcbp.solve(market, 1), 150, certify=False)
    # K = mean / 2 variance. The delta method, with this law's skewness 0.29 and kurtosis 3.15:
    expected = np.sqrt((1 - 2 * 0.3 * 0.29 + 2.15 * 0.3**2) / 1000) / (2 * 0.1)
    assert result.funds["std"].tolist() == pytest.approx([expected] * 2, rel=0.2)
    assert ("bootstrap" in result.method) == bootstrap
    assert "covers the given scenarios only" in repr(result)


def test_out_of_sample_moments_are_those_of_the_funds_on_the_test_market(tree):
    returns = np.random.default_rng(0).normal(0.03, 0.1, (40, 2))
    policy = tcbp.solve(tcbp.Market.from_returns(returns, 0.01, assets=["B", "A"]), 2, [1, 2], 3)
    result = tcbp.sampling_error(policy, 2, wealth=1.5, test_market=tree)
    assert result.certified
    for run in range(2):
        wealth = np.array([1.5])
        for t in range(2):
            surplus = wealth[:, None] - 2 / 1.01 ** (2 - t)
            funds = np.where(surplus >= 0, result.K_plus[run, t], result.K_minus[run, t])
            wealth = (1.01 * wealth[:, None] + surplus * funds @ tree.excess[:, ::-1].T).ravel()
        chances = np.outer(tree.probabilities, tree.probabilities).ravel()
        mean = chances @ wealth
        assert result.runs["out_of_sample_mean"][run] == pytest.approx(mean)
        assert result.runs["out_of_sample_std"][run] ** 2 == pytest.approx(
            chances @ (wealth - mean) ** 2
        )
    with pytest.raises(ValueError, match="policy's risk-free rate"):
        tcbp.sampling_error(policy, 2, test_market=tcbp.Market.from_returns(returns))


def test_a_short_history_is_shown_to_flatter():
    market = tcbp.Market.from_returns(np.random.default_rng(0).normal(0.01, 0.05, (60, 8)))
    result = tcbp.sampling_error(tcbp.solve(market, 1), 20, certify=False)
    assert (result.runs["out_of_sample_sharpe"] <= market.sharpe).all()
    assert result.moments.loc["sharpe", "optimism"] > 0.1


def test_resamples_keep_the_cone_and_follow_the_seed():
    policy = tcbp.solve(paper_market(128), 2, cone=tcbp.Cone.long_only(), certify=False)
    one, again, other = (tcbp.sampling_error(policy, 3, seed=seed) for seed in (0, 0, 1))
    assert one.K_plus.min() == 0
    assert np.array_equal(one.K_plus, again.K_plus)
    assert not np.array_equal(one.K_plus, other.K_plus)


def test_regimes_are_resampled_and_swept(chain, chain_policy):
    result = tcbp.sampling_error(chain_policy, 3, certify=False)
    assert result.K_minus.shape == (3, 3, 2, 1)
    row = result.funds.loc[1, -1, "storm", "0"]
    assert row["K"] == chain_policy.K_minus[1, 1, 0]
    assert row["mean"] == pytest.approx(result.K_minus[:, 1, 1, 0].mean())
    assert tcbp.sweep(chain)["mean"][0] == pytest.approx(chain_policy.moments(1, 2).mean)


@pytest.mark.filterwarnings("ignore:extreme leverage")
def test_singular_resamples_are_counted(tree):
    with pytest.warns(tcbp.DataWarning, match="of 12 resamples repeat so few rows"):
        result = tcbp.sampling_error(tcbp.solve(tree, 1), 12, certify=False)
    assert 2 <= len(result.runs) < 12


def test_a_classical_policy_is_refused(market):
    with pytest.raises(ValueError, match="must be a behavioural policy"):
        tcbp.sampling_error(tcbp.naive(market, 2, 1))
