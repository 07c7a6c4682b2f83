import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tcbp

WALK = {"horizon": 4, "window": 24, "target": 1.1, "kind": "prices", "risk_free": 0.002}


def test_two_periods_by_hand():
    run = tcbp.backtest(
        [0.05, -0.03, 0.10, -0.20],
        tcbp.fixed_weights,
        weights=[1.5],
        horizon=2,
        window=2,
        wealth=100,
        target=80,
        risk_free=0.01,
        cost=0.02,
    )
    # Buy 150 for a fee of 3, so owe 53. Then 165 - 53.53 = 111.47, which wants 167.205.
    second = 167.205 * 0.8 + (111.47 - 167.205 - 0.02 * 2.205) * 1.01
    assert run.wealth.tolist() == pytest.approx([111.47, second])
    assert run.periods["turnover"].tolist() == pytest.approx([1.5, 2.205 / 111.47])
    summary = run.summary(periods_per_year=4)
    assert summary["total_cost"] == pytest.approx(3 + 0.0441)
    assert summary["max_leverage"] == pytest.approx(1.5)
    assert summary["max_drawdown"] == pytest.approx(1 - second / 111.47)
    assert summary["compound_return"] == pytest.approx((second / 100) ** 2 - 1)
    assert summary["share_on_target"] == 0


def test_matches_a_ledger_of_shares_and_cash(prices):
    costs = pd.Series({"B": 0.004, "A": 0.001})
    run = tcbp.backtest(prices, **WALK | {"target": 1100}, wealth=1000, cost=costs, gamma_minus=2)
    returns, shares, cash = prices.pct_change(), 0, 1000.0
    for row in range(24, 60):
        now, t = prices.iloc[row], row % 4
        wealth = cash + (shares * now).sum()
        if t == 0:
            past = tcbp.Market.from_returns(returns.iloc[row - 23 : row + 1], 0.002, check=False)
            policy, target = tcbp.solve(past, 4, 1, 2, certify=False), 1.1 * wealth
        bought = policy.allocate(t, wealth, target) / now - shares
        cash = 1.002 * (cash - (bought * now).sum() - (costs * abs(bought) * now).sum())
        shares = shares + bought
        end = cash + shares @ prices.iloc[row + 1]
        assert run.wealth[prices.index[row + 1]] == pytest.approx(end, rel=1e-7)


@settings(max_examples=10)
@given(st.integers(26, 58), st.booleans(), st.sampled_from([None, 3]))
def test_later_prices_change_no_earlier_decision(first_changed, expanding, refit):
    rng = np.random.default_rng(first_changed)
    prices = np.cumprod(1 + rng.normal(0.008, 0.04, (61, 2)), axis=0)
    rates = rng.uniform(0, 0.003, 60)
    other_prices, other_rates = prices.copy(), rates.copy()
    other_prices[first_changed:] *= rng.uniform(0.95, 1.05, prices[first_changed:].shape)
    other_rates[first_changed:] += 0.001
    walk = WALK | {"window": 20, "horizon": 5, "cost": 0.002, "expanding": expanding}
    one, other = (
        tcbp.backtest(table, **walk | {"risk_free": own}, refit=refit, gamma_minus=0.5).holdings
        for table, own in ((prices, rates), (other_prices, other_rates))
    )
    # The period that ends at the first changed price was decided before it.
    assert one.loc[:first_changed].equals(other.loc[:first_changed])
    assert (one.loc[first_changed + 1] != other.loc[first_changed + 1]).all()


@pytest.mark.parametrize(
    ("changes", "sizes"),
    [({}, [50] * 3), ({"expanding": True, "refit": 3}, [50, 53, 54, 57, 58])],
)
def test_each_fit_sees_its_window(prices, changes, sizes):
    seen = []

    def strategy(market, horizon):
        seen.append(len(market.returns))
        return tcbp.fixed_weights(market, horizon)

    tcbp.backtest(prices, strategy, **WALK | {"window": 50}, **changes)
    assert seen == sizes


def test_prices_and_their_returns_give_the_same_record(prices):
    returns = prices.pct_change().iloc[1:]
    one, other = tcbp.backtest(prices, **WALK), tcbp.backtest(returns, **WALK | {"kind": "returns"})
    pd.testing.assert_frame_equal(one.periods, other.periods)


def test_proofs_are_made_on_request(prices):
    walk = WALK | {"window": 52, "horizon": 2}
    local, proven = tcbp.backtest(prices, **walk), tcbp.backtest(prices, **walk, certify=True)
    assert "not certified" in repr(local)
    assert proven.certified
    assert len(proven.fits) == 4


def test_rates_are_matched_by_date_and_earned_by_cash(prices):
    rates = pd.Series(np.linspace(0, 0.004, 61), prices.index)
    walk = WALK | {"risk_free": rates[::-1]}
    run = tcbp.backtest(prices, tcbp.fixed_weights, **walk, weights=[0, 0])
    assert run.wealth.tolist() == pytest.approx((1 + rates.iloc[25:]).cumprod().tolist())
    assert run.summary()["sharpe"] == 0


def test_ruin_ends_the_record():
    returns = [0.05, -0.03, 0.01, -0.4, 0.3, 0.1]
    with pytest.warns(tcbp.DataWarning, match="ruined at 3"):
        run = tcbp.backtest(returns, tcbp.fixed_weights, weights=[3], horizon=1, window=2)
    assert run.ruined
    assert run.wealth.tolist() == pytest.approx([1.03, -0.206])
    assert run.summary()["compound_return"] == -1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "returns"}, 'kind="prices"'),
        ({"kind": "levels"}, "kind must be"),
        ({"window": 60}, "shorter than the history"),
        ({"window": 2}, "longer than the number of assets"),
        ({"cost": -0.01}, "at least 0"),
        ({"cost": {"A": 0.01}}, "B missing"),
        ({"target": None}, "needs a target"),
        ({"wealth": 0}, "wealth must be positive"),
        ({"risk_free": 1.02}, "gross rate"),
        ({"risk_free": pd.Series([0.01, 0.02])}, "one rate for the date"),
        ({"strategy": "solve"}, "must be a function"),
        ({"strategy": lambda market, horizon: None}, "must be a Policy"),
        ({"strategy": lambda market, _: tcbp.fixed_weights(market, 1)}, "policy of 4 periods"),
    ],
)
def test_bad_settings_are_named(prices, changes, message):
    with pytest.raises(ValueError, match=message):
        tcbp.backtest(prices, **WALK | changes)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table[::-1], "out of order"),
        (lambda table: table[::-1].rename(index=str), "out of order"),
        (lambda table: table.assign(B=table["B"].shift()), "price of B at 2010-01-31"),
        (lambda table: table.assign(B=5.0), "in the window before 2012-02-29, .*B"),
    ],
)
def test_bad_histories_are_named(prices, damage, message):
    with pytest.raises(ValueError, match=message):
        tcbp.backtest(damage(prices), **WALK, check=False)


def test_twenty_stocks(market_data):
    returns = tcbp.read_returns(f"{market_data}/stocks20_daily_prices.csv", frequency="monthly")
    cone = tcbp.Cone.long_only()
    run = tcbp.backtest(returns, horizon=12, window=300, target=1.1, cost=0.001, cone=cone)
    assert run.holdings.index.equals(returns.index[300:])
    assert run.holdings.min(axis=None) >= 0
    assert run.holdings.max(axis=None) > 0
