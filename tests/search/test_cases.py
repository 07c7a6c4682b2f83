"""The listed cases, and problems of the kinds that the search is meant for."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import dcopt
from tests.cases.dc_problems import CASES
from tests.search.checks import assert_proven, solve_and_verify
from tests.search.families import FAMILIES


def test_the_method_is_registered_with_cvxpy():
    problem = CASES["variance_band"].build()
    assert problem.solve(method="dc-global") == pytest.approx(1.70777543, abs=2e-4)
    assert problem.status == "optimal"
    assert problem.objective.value == pytest.approx(problem.value)


@pytest.mark.parametrize("name", sorted(set(FAMILIES) - {"circles_in_rectangle", "box_qp"}))
def test_a_fresh_problem_of_each_kind_is_proven(name):
    assert solve_and_verify(FAMILIES[name](7)).status == "optimal"


WELL = np.array([3.1, -2.0])


@pytest.mark.parametrize(
    "well",
    [
        lambda x: cp.exp(-1e10 * cp.sum_squares(x - WELL)),
        lambda x: cp.pos(1 - 1e6 * cp.norm(x - WELL)),
        lambda x: cp.pos(1 - 1e7 * cp.norm1(x - WELL)),
        lambda x: 1 / (1 + 1e10 * cp.sum_squares(x - WELL)),
    ],
)
def test_a_well_too_narrow_for_any_multistart_is_found(well):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 100 - 2 * well(x)), [x >= -10, x <= 10])
    assert_proven(problem, WELL @ WELL / 100 - 2)
    assert x.value == pytest.approx(WELL, abs=1e-5)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_concave_part_of_rank_three_is_a_search_in_three_directions(as_matrix):
    rng = np.random.default_rng(0)
    x, c, linear = cp.Variable(200, name="x"), rng.normal(size=(3, 200)), rng.normal(size=200)
    concave = cp.quad_form(x, c.T @ c) if as_matrix else cp.sum_squares(c @ x)
    result = solve_and_verify(cp.Problem(cp.Minimize(linear @ x - concave / 20), [x >= 0, x <= 1]))
    assert result.status == "optimal"
    splits = {node.split.split(" at ")[0] for node in result.tree.nodes if node.split}
    assert len(splits) <= 3
    # Each tangent of the concave part gives a vertex, and so a value that cannot be beaten.
    vertices = (linear - 5 * rng.normal(size=(20_000, 3)) @ c < 0).astype(float)
    assert result.bound <= np.min(vertices @ linear - ((vertices @ c.T) ** 2).sum(axis=1) / 20)


def test_a_quadratic_on_the_sphere_has_its_least_eigenvalue():
    q = np.random.default_rng(0).normal(size=(8, 8))
    x = cp.Variable(8)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, q + q.T)), [cp.norm(x) == 1])
    assert_proven(problem, np.linalg.eigvalsh(q + q.T)[0])


def test_booleans_and_integers_agree_with_enumeration():
    rng = np.random.default_rng(1)
    q, c = rng.normal(size=(4, 4)), rng.normal(size=4)
    z, k = cp.Variable(4, boolean=True), cp.Variable(2, integer=True, bounds=[-3, 4])
    objective = z @ (q + q.T) @ z / 2 + (c @ z) * k[0] + cp.abs(k[0] - 2.4 * k[1]) - 0.1 * k[1] ** 3
    best = max(
        b @ q @ b + (c @ b) * i + abs(i - 2.4 * j) - 0.1 * j**3
        for b in map(np.array, itertools.product((0, 1), repeat=4))
        for i, j in itertools.product(range(-3, 5), repeat=2)
        if b.sum() + i + j == 2
    )
    assert_proven(cp.Problem(cp.Maximize(objective), [cp.sum(z) + cp.sum(k) == 2]), best)
    assert set(z.value) <= {0.0, 1.0}


def test_an_unbounded_integer_least_squares_agrees_with_enumeration():
    rng = np.random.default_rng(2)
    a, b, x = rng.normal(size=(6, 3)), 4 * rng.normal(size=6), cp.Variable(3, integer=True)
    lattice = np.array(list(itertools.product(range(-15, 16), repeat=3)))
    best = ((lattice @ a.T - b) ** 2).sum(axis=1).min()
    assert_proven(cp.Problem(cp.Minimize(cp.sum_squares(a @ x - b))), best)


def test_a_cardinality_penalty_agrees_with_all_subsets():
    rng = np.random.default_rng(3)
    a, b, x = rng.normal(size=(12, 7)), rng.normal(size=12), cp.Variable(7)
    subsets = itertools.combinations(range(7), 3)
    best = min(np.linalg.lstsq(a[:, subset], b)[1][0] for subset in subsets)
    penalty = cp.norm1(x) - cp.sum_largest(cp.abs(x), 3)
    objective = cp.sum_squares(a @ x - b) + 30 * penalty
    assert_proven(cp.Problem(cp.Minimize(objective), [x >= -3, x <= 3]), best)


def test_attributes_restrict_their_variables():
    low = cp.Parameter(value=-2.0)
    pinned = cp.Variable(2, bounds=[low, np.array([1.0, 3.0])])
    mixed = cp.Variable(3, boolean=[(0,)], nonneg=True)
    negative = cp.Variable(nonpos=True)
    symmetric = cp.Variable((2, 2), symmetric=True)
    diagonal = cp.Variable((2, 2), diag=True)
    sparse = cp.Variable((2, 2), sparsity=([0], [1]))
    objective = cp.sum_squares(pinned) + cp.sum_squares(mixed) + negative
    objective += cp.sum(diagonal) + cp.sum(sparse) - symmetric[0, 1] * symmetric[1, 0]
    constraints = [mixed <= 0.5, cp.abs(symmetric) <= 1, diagonal <= 1, sparse <= 1]
    with pytest.warns(RuntimeWarning, match="sparse"):
        assert_proven(cp.Problem(cp.Maximize(objective), constraints), 13 + 0.5 + 2 + 1)


def test_parameters_are_read_at_their_current_values():
    x, shift, power = cp.Variable(), cp.Parameter(), cp.Parameter(value=2)
    problem = cp.Problem(cp.Maximize(cp.power(x - shift, power)), [x >= 0, x <= 1])
    with pytest.raises(ValueError, match="has no value"):
        dcopt.solve_global(problem)
    shift.value = 0.2
    first = assert_proven(problem, 0.64)
    shift.value = 0.9
    assert_proven(problem, 0.81)
    assert not dcopt.verify(problem, first.certificate).valid


def test_a_finite_set_and_an_infinite_bound_are_read():
    x = cp.Variable(2)
    constraints = [cp.FiniteSet(x, [-1.5, 0.25, 2]), x <= np.array([np.inf, 1])]
    assert_proven(cp.Problem(cp.Maximize(cp.sum_squares(x - 0.1)), constraints), 3.61 + 2.56)


def infeasible_problems():
    x, k = cp.Variable(3), cp.Variable(2, integer=True)
    a = np.random.default_rng(0).normal(size=(12, 3))
    yield [x >= 1, x <= 0]
    yield [0.3 * cp.sum(x) >= 1, 0.7 * cp.sum(x) <= 1]
    yield [a @ x <= -1]
    yield [cp.norm(x) >= 1.74, x >= -1, x <= 1]
    yield [cp.norm(x) == 1, cp.norm(x - 3) == 1]
    yield [x[0] * x[1] >= 0.26, x[0] + x[1] <= 1, x >= 0, x <= 1]
    yield [2 * k[0] + 4 * k[1] == 3, k >= -9, k <= 9, x == 0]
    yield [cp.log(x) >= 0, x <= -1]
    yield [cp.Constant(1) <= 0]


@pytest.mark.parametrize("constraints", list(infeasible_problems()))
def test_infeasibility_is_proven(constraints):
    x = (constraints[-1].variables() or [cp.Variable(3)])[0]
    result = solve_and_verify(cp.Problem(cp.Maximize(cp.sum_squares(x)), constraints))
    assert (result.status, result.value, result.bound) == ("infeasible", -np.inf, -np.inf)
    assert x.value is None


def barely_feasible_problems():
    x, rng = cp.Variable(3), np.random.default_rng(0)
    a = rng.normal(size=(6, 3))
    yield [a @ x == a @ rng.random(3), x >= 0, x <= 1]
    yield [cp.sum_squares(x) <= 1, cp.sum_squares(x - np.array([2, 0, 0])) <= 1]
    yield [x[0] == 0.1, x[1] == 0.2, x[0] + x[1] == 0.3, x[2] == 0]
    yield [x >= 0.1 + 0.2, x <= 0.3]
    yield [cp.norm(x) >= 3**0.5, x >= -1, x <= 1]


@pytest.mark.parametrize("constraints", list(barely_feasible_problems()))
def test_a_single_point_or_rounded_data_is_not_called_infeasible(constraints):
    (x,) = constraints[0].variables()
    assert solve_and_verify(cp.Problem(cp.Minimize(x[0] * x[1]), constraints)).status == "optimal"


def test_a_rounded_bound_on_an_integer_keeps_the_integer_that_it_means():
    k = cp.Variable(integer=True)
    assert_proven(cp.Problem(cp.Maximize(k**2), [0.1 * k <= 0.3, k >= -1]), 9)


def test_a_minimum_at_a_cusp_that_magnifies_rounding_keeps_a_point():
    x = cp.Variable(2)
    objective = cp.power(cp.abs(x[0] - 2.3 * x[1] + 0.6), 0.25) + cp.sum_squares(x - 0.7)
    result = dcopt.solve_global(cp.Problem(cp.Minimize(objective), [x >= -1, x <= 1]), gap=1e-3)
    assert result.status == "optimal"
    assert result.value == pytest.approx(0.31**2 / 6.29, abs=1e-3)


def test_a_column_may_stand_twice_in_one_term():
    x = cp.Variable()
    objective = x / x + cp.norm(cp.hstack([x, x])) - x**2
    assert_proven(cp.Problem(cp.Maximize(objective), [x >= 0.1, x <= 2]), 1.5)


def test_a_problem_that_is_only_nearly_symmetric_keeps_its_optimum():
    x = cp.Variable(3)
    constraints = [cp.sum(x) == 1, x >= 0, x <= np.array([0.5, 0.5, 0.9])]
    assert_proven(cp.Problem(cp.Maximize(cp.sum(x**3)), constraints), 0.9**3 + 0.1**3)
