from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tcbp
from tcbp.analysis.paper import report, reproduction
from tcbp.analysis.paper.reproduction import Case
from tcbp.analysis.paper.variant import printed_variant
from tcbp.market import paper_market


@pytest.fixture(scope="module")
def full():
    """On the default scenarios, without the proofs, which a smaller run tests."""
    return reproduction.reproduce(certify=False)


def rows(result, source):
    return result.tables.xs(source, level="source")


def test_the_variant_gives_all_54_printed_rows(full):
    variant, printed = rows(full, "variant"), reproduction.printed_tables()
    assert len(printed) == 54
    for stem in ("a_plus", "a_minus", "b_plus", "b_minus", "K_plus", "K_minus"):
        ours, theirs = (own.filter(regex=f"^{stem}").sum(axis=1) for own in (variant, printed))
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=0.02)
    funds = printed.filter(like="K_")
    assert variant[funds.columns].to_numpy() == pytest.approx(funds.to_numpy(), abs=0.11)
    assert "reproduces 54 of the 54" in report.verdicts(full)[0]


def test_the_stated_model_differs_from_the_print_before_the_last_period(full):
    deviation = rows(full, "stated")["deviation"]
    free = deviation.drop(4, level="table")
    assert free.xs(2, level="t").max() < 0.02
    assert free.drop(2, level="t").between(0.025, 0.14).all()
    assert (deviation[4] == 1).all()


def test_the_stated_model_matches_a_finer_computation(full):
    expected = pd.read_csv(Path(__file__).parents[1] / "cases" / "stated_model.csv", comment="#")
    stated = rows(full, "stated")[list(expected.columns[4:])].groupby(reproduction.KEYS).first()
    for cone, t, plus, minus, *figures in expected.itertuples(index=False):
        table = 4 if cone == "long_only" else 2 if plus == 1 else 3
        assert stated.loc[table, t, plus, minus].tolist() == pytest.approx(figures, abs=0.006)


def test_the_probabilities(full):
    chances = full.probabilities
    assert chances["stated"].tolist() == pytest.approx([0.9915, 0.9949, 0.9977], abs=5e-4)
    assert chances["variant"].tolist() == pytest.approx([0.9950, 0.9962, 0.9977], abs=5e-4)


def test_sharpe_ratios_are_the_policies_own(full):
    own = full.cases[Case(1, 2.5)].stated.moments(1, 2).sharpe
    assert full.sharpe.loc[(2, 1, 2.5), "stated"] == pytest.approx(own)


def test_nothing_is_called_certified_without_a_proof(full):
    assert not full.certified
    assert not rows(full, "stated")["certified"].any()
    assert report.verdicts(full)[1].startswith("not certified: 16 of 16")


def test_the_printed_numbers_alone_show_the_lost_factor():
    table = reproduction.printed_tables().sort_index().loc[3].xs(1, level="gamma_minus")
    first, last = table.loc[1, 1], table.loc[2, 1]
    a, variance = last["a_plus"], last["b_plus"] - last["a_plus"] ** 2
    curvature = variance * (1 + 2 * a) + (1.05 + a) ** 2
    stated, lost = ((rho + a - 2 * 1.05 * variance) / curvature for rho in (1.05, 1))
    ratio = first.filter(like="K_plus").sum() / last.filter(like="K_plus").sum()
    assert np.round([ratio, stated, lost], 3).tolist() == [0.669, 0.700, 0.667]


def test_the_variant_is_the_stated_model_at_no_interest():
    market = tcbp.Market.from_returns(paper_market(256).excess)
    stated = tcbp.solve(market, 3)
    variant = printed_variant(stated)
    assert variant.K_minus == pytest.approx(stated.K_minus, abs=1e-6)
    assert variant.b_plus == pytest.approx(stated.b_plus, abs=1e-6)
    assert not variant.certified
