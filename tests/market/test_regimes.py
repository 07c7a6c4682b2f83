"""Building a chain of regimes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tcbp import Market, RegimeMarket
from tcbp.market import paper_market

CALM, STORM = paper_market(40), paper_market(30, seed=1)
MARKETS = {"calm": CALM, "storm": STORM}
MATRIX = pd.DataFrame([[0.9, 0.1], [0.4, 0.6]], index=list(MARKETS), columns=list(MARKETS))
HISTORY = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.05, (101, 2)), columns=["A", "B"])
# A fall in A brings a bear market.
LABELS = pd.Series(["bull", *np.where(HISTORY["A"].iloc[:-1] < 0, "bear", "bull")])


@pytest.mark.parametrize(
    "transition", [MATRIX.to_numpy(), MATRIX.iloc[::-1, ::-1], MATRIX.iloc[::-1].to_dict("index")]
)
def test_transitions_and_assets_are_matched_by_name(transition):
    market = RegimeMarket({"calm": CALM, "storm": STORM.reordered(["MS", "EM", "SP"])}, transition)
    assert_allclose(market.transition, MATRIX)
    storm = market.scenarios[1]
    assert_allclose(np.bincount(storm.leads_to, storm.probabilities), [0.4, 0.6])
    assert_allclose(storm.probabilities @ storm.excess, STORM.mean - 0.05)


def test_a_history_keeps_the_link_from_a_return_to_the_next_regime():
    market = RegimeMarket.from_returns(HISTORY, LABELS.iloc[::-1], 0.002)
    assert market.regime_names == ("bear", "bull")
    assert market.regime_names[market.initial] == LABELS.iloc[-1]
    counts = pd.crosstab(LABELS.to_numpy()[:-1], LABELS.to_numpy()[1:], normalize="index")
    assert_allclose(market.transition, counts)
    for scenarios in (*market.scenarios, *market.resample(1).scenarios):
        assert np.array_equal(scenarios.leads_to, scenarios.excess[:, 0] + 0.002 >= 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RegimeMarket(MARKETS, [[0.9, 0.2], [0.4, 0.6]]), "regime calm must sum to 1"),
        (lambda: RegimeMarket(MARKETS, [[1, 0], [-0.5, 1.5]]), "negative"),
        (lambda: RegimeMarket(MARKETS, np.eye(3)), "must have 2 rows"),
        (lambda: RegimeMarket(MARKETS, [[1], [1]]), "must have 2 entries"),
        (lambda: RegimeMarket(MARKETS, [np.eye(2), [1, 0]]), r"shape \(40, 2\)"),
        (lambda: RegimeMarket(MARKETS, MATRIX, "boom"), "no regime boom"),
        (lambda: RegimeMarket([], []), "number of regimes"),
        (lambda: RegimeMarket([CALM.returns], [[1]]), "Market objects"),
        (lambda: RegimeMarket([CALM, Market.from_returns(CALM.returns)], MATRIX), "same risk_free"),
        (lambda: RegimeMarket.from_returns(HISTORY, ["bull"]), "one regime a row"),
        (lambda: RegimeMarket.from_returns(HISTORY, LABELS.shift()), "missing"),
        (lambda: RegimeMarket.from_returns(HISTORY, [0] * 100 + [1]), "regime 1, too few rows"),
    ],
)
def test_a_bad_chain_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
