"""Whatever numbers a rule is given, its bound never exceeds F at a point of its region."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcopt.local.piecewise import descend
from tcbp.periods import Period, Scenarios
from tcbp.proof.minorants import convexified, moment_form, parabola_form, with_multipliers
from tcbp.proof.objective import Continuation
from tcbp.proof.parabolas import Bridges, Parabolas
from tcbp.proof.products import Lifted
from tcbp.proof.regions import Rows
from tcbp.proof.rounding import Rejected, bowl
from tcbp.proof.stage import proven_bound
from tcbp.stage.radius import moment_coefficients
from tests.stage.stages import Case, random_case

seeds = st.integers(0, 10**6)


def points_of(case, solver, random, count=40):
    """Points of the cone at every distance from the minimiser, as (x, (y, λ, 1), z, F)."""
    basis, best = solver.frame.coordinates.basis, solver.descent.best.point
    for _ in range(count):
        x = best + basis @ random.normal(size=len(best)) * 10 ** random.uniform(-4, 1)
        if case.in_cone(x):
            z, mean, value = case.moments(x)
            yield x, np.array([*np.linalg.solve(basis, x), mean, 1.0]), np.array(z), value


def region_around(case, solver, random, point, z, value):
    """The root's region at a level just above ``value``, then random halves that hold the point."""
    frame, region = solver.frame, solver.strategy.root().region
    proof = bowl(moment_form(frame, *moment_coefficients(frame, value)))
    region = region.inside(proof, value + 1e-9 * max(1, abs(value)), Rows(frame, region.index))
    for _ in range(random.integers(0, 6)):
        if random.random() < 0.3:
            scenario = int(random.integers(len(z)))
            region = region.child({"scenario": scenario}, z[scenario] >= 0)
        else:
            axis = int(random.integers(frame.size + 1))
            at = random.uniform(region.lower[axis], region.upper[axis])
            region = region.child({"axis": axis, "at": at}, point[axis] >= at)
    return region


@given(seeds)
def test_the_moment_rule_lies_under_f_for_any_coefficients(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    solver = case.solver()
    least = min(c.second_moment for c in case.later.values())
    form = moment_form(solver.frame, least * random.uniform(-1, 1), random.normal())
    for _, point, _, value in points_of(case, solver, random):
        assert point @ form @ point <= value + 1e-11 * (1 + abs(value))


@given(seeds)
def test_shrinking_and_splitting_lose_no_point(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    solver = case.solver()
    for _, point, z, value in points_of(case, solver, random, 12):
        region = region_around(case, solver, random, point, z, value)
        assert (region.constraints() @ point >= -1e-11).all()
        assert (region.low <= z[region.index]).all() and (z[region.index] <= region.high).all()
        rows, own = Rows(solver.frame, region.index), z[region.index]
        c = np.where(own >= 0, rows.c_plus, rows.c_minus)
        q = np.where(own >= 0, rows.q_plus, rows.q_minus)
        rest = rows.p @ (q * own**2 - (2 * point[-2] + solver.frame.tradeoff) * c * own)
        assert point @ region.folded.matrix @ point + rest == pytest.approx(value, abs=1e-9)


@settings(max_examples=40)
@given(seeds)
def test_any_parabolas_weights_and_multipliers_give_a_quadratic_under_f(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    solver = case.solver()
    for _, point, z, value in points_of(case, solver, random, 10):
        region = region_around(case, solver, random, point, z, value)
        rows = Rows(solver.frame, region.index)
        bridges = Bridges(region, rows, random.choice([0, 1, 100]))
        # Anchored at the point itself the bound is at its tightest, so a slip shows.
        choices = [bridges.at(z[region.index]), Parabolas(*random.normal(0, 2, (3, len(rows.p))))]
        for parabolas in choices:
            form = parabola_form(region, rows, parabolas)
            assert point @ form @ point <= value + 1e-11 * (1 + abs(value))
            constraints = region.constraints()
            lower = convexified(region, form, random.exponential(size=len(point) - 1))
            multipliers = random.exponential(size=len(constraints))
            lower = with_multipliers(solver.frame, lower, constraints, multipliers)
            assert point @ lower @ point <= point @ form @ point + 1e-9


@given(seeds)
def test_the_product_rule_is_f_less_something_nonnegative(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    solver = case.solver()
    for _, point, z, value in points_of(case, solver, random, 10):
        region = region_around(case, solver, random, point, z, value)
        if not region.index.size:
            continue
        lifted = Lifted(region)
        xi = np.concatenate([point[:-2], z[region.index].clip(0), [1.0]])
        assert (lifted.forms @ xi >= -1e-10).all()
        theta, none = random.normal(size=region.index.size), np.zeros(0, dtype=int)
        assert xi @ lifted.form(theta, none, none) @ xi == pytest.approx(value, abs=1e-6)
        places = np.unique(random.integers(len(lifted.forms) ** 2, size=20))
        form = lifted.form(theta, places, random.exponential(size=len(places)))
        assert xi @ form @ xi <= value + 1e-11 * (1 + abs(value))


def exact_minimum(form):
    """By elimination in rationals; −∞ where the form is not convex."""
    matrix = [[Fraction(entry) for entry in row] for row in form]
    while len(matrix) > 1:
        (pivot, *top), *rest = matrix
        if pivot <= 0:
            return -math.inf
        matrix = [
            [b - row[0] * a / pivot for a, b in zip(top, row[1:], strict=True)] for row in rest
        ]
    return matrix[0][0]


@settings(max_examples=150)
@given(seeds)
def test_a_floor_never_exceeds_the_exact_minimum_however_ill_conditioned(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 6))
    axes = np.linalg.qr(random.normal(size=(size, size)))[0]
    spectrum = 10 ** random.uniform(-random.integers(1, 19), 0, size) * 10 ** random.uniform(-6, 6)
    lift = np.column_stack([np.eye(size), random.normal(size=size) * 10 ** random.uniform(-2, 6)])
    form = lift.T @ (axes * spectrum) @ axes.T @ lift
    form = (form + form.T) / 2
    try:
        floor = bowl(form).floor
    except Rejected:
        assert spectrum.min() < 1e-12 * spectrum.max() or np.abs(lift).max() > 10
    else:
        assert Fraction(floor) <= exact_minimum(form)


@given(seeds)
def test_the_error_bound_of_a_value_holds_in_exact_arithmetic(seed):
    case = random_case(seed)
    solver = case.solver()
    point = solver.descent.best.point * 10 ** np.random.default_rng(seed).uniform(-1, 6)
    value, error, _ = solver.objective.evaluate(point)
    assert abs(Fraction(value) - case.exact(point)) <= error <= 1e-11 * (1 + point @ point)


def search(case, slices=math.inf, gap=1e-6):
    solver = case.solver(gap)
    while slices > 0 and not solver.finished:
        solver.search(math.inf)
        slices -= 1
    solver.hold(solver.descent.best.point)
    stage = solver.stage()
    assert stage.bound <= proven_bound(solver.objective, stage.proof)
    return solver, stage


@settings(max_examples=30)
@given(seeds, st.sampled_from([1, math.inf]))
def test_the_bound_never_exceeds_the_value_at_any_feasible_point(seed, slices):
    case, random = random_case(seed), np.random.default_rng(seed)
    solver, stage = search(case, slices)
    proven = Fraction(proven_bound(solver.objective, stage.proof))
    model = solver.descent.model
    minima = [model.polish(x) for x, *_ in points_of(case, solver, random, 15)]
    for x in [solver.point, *minima]:
        assert not case.in_cone(x) or proven <= case.exact(x)
    assert slices == 1 or stage.gap <= 1e-6


@given(seeds)
def test_one_asset_agrees_with_enumerating_the_parabolas_between_kinks(seed):
    case = random_case(seed, assets=1, cone=np.zeros((0, 1)))
    problem = case.problem
    kinks = np.sort(-problem.offset / problem.slopes[:, 0])
    ends, least = [kinks[0] - 1e4, *kinks, kinks[-1] + 1e4], math.inf
    for left, right in pairwise(ends):
        middle, half = (left + right) / 2, (right - left) / 2
        a, b, c = (case.moments([x])[2] for x in (left, middle, right))
        vertex = np.clip(middle - half * (c - a) / (2 * (a - 2 * b + c)), left, right)
        least = min(least, a, case.moments([vertex])[2])
    stage = search(case)[1]
    assert stage.bound <= least
    assert stage.value == pytest.approx(least, abs=1e-6, rel=1e-6)


def rugged_case(cone):
    """Many assets, few scenarios and a strong kink."""
    excess = 0.01 + 0.07 * np.random.default_rng(0).standard_t(5, (150, 12))
    data = Scenarios(excess, np.full(150, 1 / 150), np.zeros(150, dtype=int))
    later = {(1, 0): Continuation(1.55, 2.74), (-1, 0): Continuation(-0.06, 0.78)}
    return Case(Period(1.002, 1.0, 2.5, cone, (data,)), -1, later)


@pytest.mark.parametrize("cone", [np.zeros((0, 12)), np.eye(12)], ids=["free", "long"])
def test_products_prove_a_small_gap_and_no_random_start_does_better(cone):
    case = rugged_case(cone)
    solver, stage = search(case, gap=0.02)
    assert stage.gap <= 0.02
    assert "products" in {node.get("rule") for node in stage.proof["nodes"]}
    starts = np.random.default_rng(1).normal(size=(100, 12)) @ solver.frame.coordinates.basis.T / 3
    best = min(solver.descent.model.descend(start).value for start in starts)
    assert stage.bound <= stage.value <= best + 1e-9


def test_a_market_close_to_a_riskless_gain_is_not_lost_to_rounding():
    excess = np.array([[0.101, 0.3], [0.1, -0.2], [0.1005, 0.1], [0.099, 0.05]])
    data = Scenarios(excess, np.full(4, 0.25), np.zeros(4, dtype=int))
    later = {(1, 0): Continuation(300.0, 90_300.0), (-1, 0): Continuation(0.5, 1.0)}
    assert search(Case(Period(1.0, 1.0, 1.0, np.zeros((0, 2)), (data,)), -1, later))[1].gap <= 1e-6


def test_a_lower_minimum_across_a_kink_is_found_though_the_gap_would_hide_it():
    case = rugged_case(np.zeros((0, 12)))
    first = descend(case.problem, np.zeros(12)).value
    assert case.solver(gap=10.0).descent.best.value < first - 1e-6
