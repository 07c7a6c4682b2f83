"""The piecewise family, its two splits and its two ways to solve a subproblem."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcopt.local import piecewise_qp
from dcopt.local.dca import DCA, Settings
from dcopt.local.piecewise import PiecewiseModel, descend
from dcopt.local.piecewise_qp import KinkedQuadratic, solve_directly
from tests.stage.stages import random_case

seeds = st.integers(0, 10**6)


def start_of(model, seed):
    return model.project(np.random.default_rng(seed).normal(0, 4, model.problem.slopes.shape[1]))


@given(seeds)
def test_the_remarks_split_is_convex_minus_convex_for_any_signs(seed):
    case = random_case(seed)
    x, g, h = case.problem.split()
    assert g.is_convex() and h.is_convex()
    for point in np.random.default_rng(seed).normal(0, 5, (3, x.size)):
        x.value = point
        expected = case.moments(point)[2]
        assert g.value - h.value == pytest.approx(expected, abs=1e-10)
        assert case.problem.value(point) == pytest.approx(expected, abs=1e-10)


@given(seeds)
def test_a_tight_step_minimises_the_whole_majoriser_by_either_route(seed):
    problem = random_case(seed, scenarios=60).problem
    direct = PiecewiseModel(problem)
    start = start_of(direct, seed)
    price = 2 * problem.moments(start)[0] + problem.tradeoff
    kinks = price * (problem.mean_plus - problem.mean_minus)
    x = cp.Variable(len(start))
    z = problem.offset + problem.slopes @ x
    majoriser = problem.probabilities @ (
        cp.multiply(problem.second_plus, cp.pos(z) ** 2)
        + cp.multiply(problem.second_minus, cp.neg(z) ** 2)
        - cp.multiply(
            price * problem.mean_minus + kinks.clip(0) * (problem.outcomes(start) >= 0), z
        )
        + cp.multiply((-kinks).clip(0), cp.pos(z))
    )
    cone = [problem.cone @ x >= 0] if len(problem.cone) else []
    least = cp.Problem(cp.Minimize(majoriser), cone).solve(cp.CLARABEL)
    steps = [
        model.minimise_majoriser(start)
        for model in (direct, PiecewiseModel(problem, "tight", "cvxpy"))
    ]
    assert steps[0] == pytest.approx(steps[1], abs=1e-5)
    for step in steps:
        x.value = step
        assert majoriser.value == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("route", [("tight", "direct"), ("tight", "cvxpy"), ("remark", "cvxpy")])
@settings(max_examples=6)
@given(seed=seeds)
def test_each_step_stays_in_the_cone_and_never_ascends(route, seed):
    problem = random_case(seed).problem
    model = PiecewiseModel(problem, *route)
    point = start_of(model, seed)
    for _ in range(5):
        step = model.minimise_majoriser(point)
        assert problem.value(step) <= problem.value(point) + 1e-7
        assert (problem.cone @ step >= -1e-12).all()
        point = step


@pytest.mark.parametrize("seed", range(4))
def test_the_remarks_split_needs_more_steps_and_rests_where_the_tight_one_does(seed):
    problem = random_case(seed, scenarios=40).problem
    tight = DCA(PiecewiseModel(problem), Settings(tolerance=1e-13, max_iterations=2000))
    minimum = tight.run(np.zeros(problem.slopes.shape[1]))
    remark = PiecewiseModel(problem, "remark")
    assert remark.minimise_majoriser(minimum.point) == pytest.approx(minimum.point, abs=1e-4)
    start = start_of(remark, seed)
    first = [problem.value(m.minimise_majoriser(start)) for m in (tight.model, remark)]
    assert first[0] <= first[1] + 1e-8


@given(seeds)
def test_no_nearby_point_of_the_cone_beats_the_end_of_a_descent(seed):
    problem = random_case(seed).problem
    model = PiecewiseModel(problem)
    end = descend(problem, start_of(model, seed))
    for nudge in np.random.default_rng(seed).normal(0, 1e-4, (30, len(end.point))):
        assert problem.value(model.project(end.point + nudge)) >= end.value - 1e-11


def test_the_subproblem_is_compiled_once_and_stays_small():
    piecewise_qp._compiled.cache_clear()
    for seed in range(3):
        problem = random_case(seed, assets=3, scenarios=5000, cone=np.eye(3)).problem
        assert descend(problem, np.ones(3), subproblem="cvxpy").value == pytest.approx(
            descend(problem, np.ones(3)).value, abs=1e-6
        )
    counts = piecewise_qp._compiled.cache_info()
    assert counts.misses <= 2 and counts.hits > 10


@given(seeds)
def test_the_direct_solver_agrees_with_cvxpy_on_kinks_and_constraints(seed):
    random = np.random.default_rng(seed)
    factor, rows = random.normal(size=(6, 4)), random.normal(size=(9, 4))
    gradient, offsets = random.normal(0, 10, 4), random.uniform(0, 1, 9)
    prices = np.append(random.uniform(0, 3, 6), [np.inf] * 3)
    point, multipliers = solve_directly(
        KinkedQuadratic(factor.T @ factor, gradient, rows, offsets, prices)
    )
    x = cp.Variable(4)
    slack = rows @ x + offsets
    objective = cp.sum_squares(factor @ x) + gradient @ x + prices[:6] @ cp.neg(slack[:6])
    cp.Problem(cp.Minimize(objective), [slack[6:] >= 0]).solve(cp.CLARABEL)
    assert point == pytest.approx(x.value, abs=1e-3)
    assert 2 * factor.T @ factor @ point + gradient == pytest.approx(multipliers @ rows, abs=1e-8)


def test_a_distant_point_is_projected_into_a_thin_cone():
    cone = np.array([[1.0, 1e-3], [-1.0, 1e-3], [0.3, -1.0]])
    model = PiecewiseModel(random_case(0, assets=2, cone=cone).problem)
    for point in np.random.default_rng(0).normal(0, 1e13, (50, 2)):
        assert (cone @ model.project(point) >= -1e-9).all()


@pytest.mark.parametrize("option", [{"split": "loose"}, {"subproblem": "scs"}])
def test_an_unknown_route_is_refused(option):
    with pytest.raises(ValueError, match="Choose"):
        PiecewiseModel(random_case(0).problem, **option)
