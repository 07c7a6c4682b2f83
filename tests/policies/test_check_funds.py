"""Judging somebody else's funds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tcbp
from tcbp.market import paper_market
from tests.policies.references import paper_stage, small_market

pytestmark = pytest.mark.filterwarnings("ignore::tcbp.DataWarning")

MARKET = paper_market(256)
LONG = tcbp.Cone.long_only()


@pytest.fixture(scope="module")
def best():
    return tcbp.solve(MARKET, 2, cone=LONG)


def test_optimal_funds_get_a_certificate(best, tmp_path):
    K_plus = pd.DataFrame(best.K_plus.round(4), columns=best.assets).iloc[::-1, ::-1]
    check = tcbp.check_funds(MARKET, K_plus, best.K_minus.round(4), cone=LONG)
    assert check.status == "optimal" and check.gap <= 1e-6
    assert np.array_equal(check.policy.K_plus, best.K_plus.round(4))
    check.policy.save(tmp_path / "policy.json")
    report = tcbp.verify(tmp_path / "policy.json")
    assert report.valid and report.certified


def test_the_papers_table_4_is_not_optimal(best):
    check = tcbp.check_funds(MARKET, best.K_plus[1:], np.zeros((1, 3)), cone=LONG)
    assert check.status == "not_optimal" and not check.policy.certified
    (better,) = check.improvements
    assert (better.t, better.side) == (0, -1) and "K_minus at period 0" in str(check)
    assert_allclose(better.fund, best.K_minus[1], atol=1e-6)
    assert better.gain == pytest.approx(1.05 - best.stage(1, -1).value)


def test_a_local_minimum_is_exposed():
    market = tcbp.Market.from_returns([0.13, 0.39, 0.02, 0.0], 0.02)
    policy = tcbp.solve(market, 4, 2, 2)
    grid = np.linspace(-3, 0, 30_001)[:, None]
    values = paper_stage(policy, 0).F(grid, -1, 2)
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])) + 1
    K_minus = np.vstack([grid[dips[-1]], policy.K_minus[1:]])
    (better,) = tcbp.check_funds(market, policy.K_plus, K_minus, 2, 2).improvements
    assert better.value == pytest.approx(-0.054137, abs=2e-6)
    assert better.gain == pytest.approx(0.253762 + 0.054137, abs=1e-5)


def test_a_broken_constraint_is_named(best):
    K_minus = best.K_minus.copy()
    K_minus[1, 1] = 0.25
    check = tcbp.check_funds(MARKET, best.K_plus, K_minus, cone=LONG)
    assert check.status == "infeasible" and check.policy is None
    (broken,) = check.violations
    assert (broken.t, broken.side, broken.row, broken.amount) == (1, -1, 1, 0.25)
    assert "EM >= 0" in repr(check) and "EM &gt;= 0" in check._repr_html_()


@pytest.mark.parametrize("cone", [LONG, tcbp.Cone([[-1, 0, 0.3], [0.1, 1, 0]])])
def test_a_solvers_rounding_is_not_infeasibility(cone):
    policy = tcbp.solve(MARKET, 2, cone=cone)
    noise = 1e-9 * cone.matrix(MARKET.assets).sum(axis=0)
    check = tcbp.check_funds(MARKET, policy.K_plus - noise, policy.K_minus + noise, cone=cone)
    assert check.status == "optimal"
    assert tcbp.verify(check.policy).valid


def test_without_time_the_answer_is_undecided():
    market = tcbp.Market.from_returns([0.13, 0.39, 0.02, 0.0], 0.02)
    policy = tcbp.solve(market, 4, 2, 2)
    check = tcbp.check_funds(market, policy.K_plus, policy.K_minus, 2, 2, time_limit=0)
    assert check.status == "undecided" and check.gap > 1e-6


def test_funds_by_regime_are_judged():
    market = tcbp.RegimeMarket({"a": small_market(1), "b": small_market(2)}, [[0.5, 0.5], [0, 1]])
    policy = tcbp.solve(market, 2)
    assert tcbp.check_funds(market, policy.K_plus, policy.K_minus).status == "optimal"
    K_plus = policy.K_plus.copy()
    K_plus[0, 1] += 1
    assert (
        "K_plus at period 0 in regime b" in tcbp.check_funds(market, K_plus, policy.K_minus).reason
    )


@pytest.mark.parametrize(
    ("K_plus", "message"),
    [
        (np.zeros(3), "one row a period"),
        (np.zeros((2, 2)), "K_plus has shape"),
        (np.zeros((3, 3)), "K_minus has shape"),
        (np.full((2, 3), np.nan), "NaN"),
        (np.full((2, 3), 1e200), "limit"),
        (pd.DataFrame(np.zeros((2, 3)), columns=["SP", "EM", "XX"]), "MS missing; XX unknown"),
    ],
)
def test_bad_funds_are_named(K_plus, message):
    with pytest.raises(ValueError, match=message):
        tcbp.check_funds(MARKET, K_plus, np.zeros((2, 3)))
