"""The four verdicts on somebody else's point."""

import cvxpy as cp
import numpy as np
import pytest

import dcopt
from tests.cases.dc_problems import CASES
from tests.search.checks import reloaded


@pytest.fixture
def quartic():
    x = cp.Variable(name="x")
    return cp.Problem(cp.Minimize(x**4 - 3 * x**2 - x), [x >= -2, x <= 2]), x


def test_an_optimal_point_gets_a_certificate_of_its_own(quartic):
    problem, x = quartic
    verdict = dcopt.check_point(problem, {x: 1.3})
    assert verdict.status == "optimal"
    assert verdict.certificate.document["point"] == [[1.3]]
    check = dcopt.verify(problem, reloaded(verdict.certificate))
    assert check.valid and check.gap <= 1e-4
    assert x.value is None


def test_the_verdict_turns_where_the_gap_does(quartic):
    problem, _ = quartic
    for t in 1.30084 + np.linspace(0.005, 0.009, 9):
        loss = (t**4 - 3 * t**2 - t + 3.513905039) / 3.5139
        verdict = dcopt.check_point(problem, t)
        assert verdict.status == ("optimal" if loss < 1e-4 else "not_optimal")
        assert dcopt.verify(problem, verdict.certificate).valid


def test_a_local_minimum_is_shown_a_better_point(quartic):
    problem, x = quartic
    x.value = -1.1309
    verdict = dcopt.check_point(problem)
    assert verdict.status == "not_optimal"
    assert verdict.better_point[x] == pytest.approx(1.30084, abs=1e-2)
    assert verdict.improvement == pytest.approx(problem.objective.value + 3.513905, abs=4e-4)
    assert x.value == -1.1309


def test_a_maximisation_is_judged_in_its_own_sense():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum_squares(x)), [x >= -1, x <= 2])
    worse, best = (dcopt.check_point(problem, point) for point in ([-1, 2], [2, 2]))
    assert (worse.status, worse.value) == ("not_optimal", 5)
    assert worse.better_value == pytest.approx(8)
    assert best.status == "optimal" and best.bound >= 8
    assert dcopt.verify(problem, best.certificate).valid


def test_an_infeasible_point_is_shown_its_constraint(quartic):
    problem, _ = quartic
    verdict = dcopt.check_point(problem, {"x": 2.5})
    assert (verdict.status, verdict.violation) == ("infeasible", 0.5)
    assert verdict.constraint is problem.constraints[1]
    assert "x <= 2" in verdict.reason
    assert "x &lt;= 2" in verdict._repr_html_()


def test_a_point_off_an_integer_or_outside_a_domain_is_infeasible():
    k = cp.Variable(integer=True, name="k")
    problem = cp.Problem(cp.Maximize(cp.log(k)), [k <= 3])
    assert "k being integer" in dcopt.check_point(problem, 1.5).reason
    assert "domain" in dcopt.check_point(problem, -1).reason
    assert dcopt.check_point(problem, 0).status == "infeasible"


def test_a_search_that_is_cut_short_leaves_the_point_undecided():
    problem = CASES["ex3_1_1"].build()
    best = dcopt.solve_global(problem)
    verdict = dcopt.check_point(problem, best.point, node_limit=3)
    assert (verdict.status, verdict.value) == ("undecided", pytest.approx(best.value))
    assert verdict.gap > 1e-4
    assert dcopt.verify(problem, verdict.certificate).bound >= verdict.bound


@pytest.mark.parametrize(
    ("point", "message"), [(None, "no value for x"), ([1, 2], "shape"), (np.nan, "not finite")]
)
def test_a_malformed_point_is_named(quartic, point, message):
    with pytest.raises(ValueError, match=message):
        dcopt.check_point(quartic[0], point)
