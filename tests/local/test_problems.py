"""Kinds of problem, of start and of trouble, each against a closed form or an enumeration."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import dcopt

pytestmark = pytest.mark.filterwarnings("ignore:.*whole line")

M = np.array([[2.0, 1.0, 0.0], [1.0, -1.0, 0.5], [0.0, 0.5, 0.3]])
EIGENVALUES = np.linalg.eigvalsh(M)
ROOT = (1 + np.sqrt(13)) / 2  # where 2t − log(t² − 3) is least


def least(objective, constraints=(), **options):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    result = dcopt.solve_local(problem, **options)
    if result.point:
        assert all(np.max(c.violation()) <= 1e-6 for c in constraints)
        assert result.value == pytest.approx(objective.value, rel=1e-9, abs=1e-9)
    return result


# Each is an objective in x of length 3, constraints, and the least value.
KINDS = {
    "rosenbrock": lambda x: (cp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), [], 0),
    "rayleigh": lambda x: (cp.quad_form(x, M), [cp.sum_squares(x) == 1], EIGENVALUES[0]),
    "rayleigh quotient": lambda x: (
        cp.quad_form(x, M) / cp.sum_squares(x),
        [cp.sum(x) >= 0.1, cp.norm(x) <= 2],
        EIGENVALUES[0],
    ),
    "box volume": lambda x: (-cp.prod(x), [x >= 0, cp.sum(x) <= 6], -8),
    "surface": lambda x: (x[0] * x[1] + x[1] * x[2] + x[0] * x[2], [cp.prod(x) == 8, x >= 0.1], 12),
    "odd power": lambda x: (cp.sum(x**3 - 3 * x), [x >= -3, x <= -1], -54),
    "linear fraction": lambda x: (
        (x[0] + 1) / (x[1] + 2 * x[2]),
        [x >= 0.5, cp.sum(x) == 3],
        1 / 3,
    ),
    "negative denominator": lambda x: (x[0] / x[1], [x[0] <= 2, x[1] <= -4, x >= -9], -0.5),
    "exponential of product": lambda x: (cp.exp(x[0] * x[1]), [cp.norm(x) <= 2], np.exp(-2)),
    "logarithm of product": lambda x: (
        cp.sum(x) - cp.log(x[0] * x[1] - 3),
        [x >= 0],
        2 * ROOT - np.log(ROOT),
    ),
    "root of product": lambda x: (-cp.sqrt(x[0] * x[1] - 99), [x >= 0, cp.sum(x) <= 20], -1),
    "entropy": lambda x: (cp.sum(cp.entr(x)), [cp.sum(x) == 1], 0),
    "waves": lambda x: (cp.nlp.sin(x[0]) * cp.nlp.cos(x[1]) + x[2] ** 2, [], -1),
    "either side": lambda x: (cp.sum_squares(x), [cp.maximum(x[0] - 1, -x[1] - 2) >= 0], 1),
    "complementarity": lambda x: (cp.sum_squares(x - [1, 2, 0]), [x >= 0, x[0] * x[1] == 0], 1),
    "cardinality": lambda x: (
        cp.sum_squares(x - [1, -3, 2]),
        [cp.norm1(x) - cp.sum_largest(cp.abs(x), 2) <= 0],
        1,
    ),
    "second-order cone": lambda x: (-(x[0] * x[1]), [cp.SOC(x[2], x[:2]), x[2] <= 2], -2),
    "cone of products": lambda x: (
        -x[0],
        [cp.SOC(cp.Constant(5), x[0] * x[1:]), x[1] >= 3, x[2] >= 4],
        -1,
    ),
    "exponential cone": lambda x: (
        -(x[0] ** 2),
        [cp.ExpCone(*x), x[0] >= 0, x[1] == 1, x[2] <= np.e],
        -1,
    ),
    "power cone": lambda x: (-(x[2] ** 2), [cp.PowCone3D(*x, 0.5), x[0] + x[1] <= 4], -4),
    "matrix inequality": lambda x: (
        x[0] + x[1],
        [cp.bmat([[x[0] * x[1], 2], [2, 1]]) >> 0, x >= 0],
        4,
    ),
    "finite set": lambda x: (-cp.norm1(x), [cp.FiniteSet(x, [0, 1, 2.5]), cp.sum(x) <= 5.5], -5),
    "indicator": lambda x: (
        cp.transforms.indicator([x >= -1, x <= 1]) - cp.sum_squares(x),
        [],
        -3,
    ),
    "tiny": lambda x: (1e-9 * cp.sum(x**4 - 2 * x**2), [], -3e-9),
    "huge": lambda x: (1e9 * cp.sum(x**4 - 2 * x**2), [], -3e9),
    "far away": lambda x: (cp.sum(x), [x[0] * x[1] >= 1e8, x >= 0], 2e4),
    "tiny constraint": lambda x: (cp.norm(x - 1), [1e-3 * cp.sum_squares(x) >= 12e-3], np.sqrt(3)),
    "steep outside": lambda x: (-cp.sum(x**4), [cp.sum(cp.sqrt(1 + x**2) ** 2) <= 7], -16),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_problem(kind):
    objective, constraints, optimum = KINDS[kind](cp.Variable(3))
    result = least(objective, constraints)
    assert result.status == "stationary"
    assert result.value == pytest.approx(optimum, rel=1e-4, abs=0 if optimum else 1e-5)


def test_matrix_factorisation_finds_the_truncated_svd():
    data = np.random.default_rng(0).normal(size=(5, 4))
    left, right = cp.Variable((5, 2)), cp.Variable((2, 4))
    result = least(cp.sum_squares(left @ right - data), hops=0)
    assert result.value == pytest.approx((np.linalg.svd(data)[1][2:] ** 2).sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("attributes", "optimum"),
    [
        ({"PSD": True}, -1.0),
        ({"NSD": True}, -1.0),
        ({"symmetric": True}, -2.0),
        ({"diag": True}, -2.0),
        ({"nonneg": True, "bounds": [0, 0.25]}, -0.25),
        ({"sparsity": ([0, 1], [0, 0])}, -1.0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*sparse CVXPY")
def test_attributes_hold(attributes, optimum):
    X = cp.Variable((2, 2), **attributes)
    constraints = [cp.sigma_max(X) <= 1, cp.abs(cp.trace(X)) <= 1]
    result = least(-cp.sum_squares(X), constraints)
    assert result.value == pytest.approx(optimum, abs=1e-5)
    np.testing.assert_allclose(cp.Constant(X.project(X.value) - X.value).value, 0, atol=1e-6)


STARTS = {
    "peak": lambda x: (cp.sum(x**4 - 2 * x**2), [], [0, 0], -2),
    "saddle": lambda x: (x[0] * x[1], [cp.abs(x) <= 1], [0, 0], -1),
    "narrow saddle": lambda x: (100 * x[0] ** 2 + x[1] ** 4 - 0.1 * x[1] ** 2, [], [0, 0], -0.0025),
    "inflection": lambda x: (x[0] ** 3 + x[1] ** 2, [x >= -1], [0, 0], -1),
    "kink": lambda x: (cp.sum_squares(x) + cp.sum(x) - cp.norm1(x), [], [0, -1], -2),
    "kink on a bound": lambda x: (-cp.norm(x), [x >= 0, x <= 1], [0, 0], -np.sqrt(2)),
    "flat constraint": lambda x: (cp.sum_squares(x), [cp.square(x) >= 1], [0, 0], 2),
    "flat equation": lambda x: (cp.sum_squares(x), [x[0] * x[1] == 1], [0, 0], 2),
    "outside a domain": lambda x: (cp.sum(cp.log(x)), [x >= 0.5, x <= 2], [-1, -3], np.log(0.25)),
    "outside a nested domain": lambda x: (
        cp.sum(x) - cp.log(x[0] * x[1] - 3),
        [x >= 0],
        [0, 0],
        2 * ROOT - np.log(ROOT),
    ),
    "edge of a domain": lambda x: (cp.sum(cp.sqrt(x)), [x[0] + 2 * x[1] == 2], [0, 0], 1),
    "overflow": lambda x: (
        cp.sum_squares(x) - cp.sum(cp.exp(x)),
        [x >= 1, x <= 2],
        [900, 900],
        8 - 2 * np.e**2,
    ),
    "worst point of a circle": lambda x: (x[0], [cp.sum_squares(x) == 1], [1, 0], -1),
}


@pytest.mark.parametrize("name", STARTS)
def test_a_bad_start_does_not_end_the_run(name):
    x = cp.Variable(2)
    objective, constraints, start, optimum = STARTS[name](x)
    x.value = np.array(start, dtype=float)
    result = least(objective, constraints)
    np.testing.assert_array_equal(result.history[0][x], start)
    assert result.value == pytest.approx(optimum, rel=1e-4)


def test_the_answer_lies_inside_the_domain_not_a_rounding_error_outside():
    for seed in range(5):
        a, x = np.random.default_rng(seed).normal(size=(5, 3)), cp.Variable(3)
        result = least(cp.sum(cp.sqrt(a @ x + 1)), [cp.norm(x) <= 5], hops=0)
        assert (a @ x.value + 1).min() == pytest.approx(0, abs=1e-6) and result.value >= 0


@pytest.mark.parametrize("curved", [False, True])
def test_boolean_variables(curved):
    rng, x = np.random.default_rng(1), cp.Variable(8, boolean=True)
    a, c = rng.normal(size=(8, 8)), rng.normal(size=8)
    objective = c @ x + (cp.quad_form(x, a + a.T) if curved else -cp.norm(a @ x))
    result = least(objective, [cp.sum(x) == 4], starts=3)
    assert set(x.value) == {0, 1}
    values = []
    for x.value in (np.array(p) for p in product([0, 1], repeat=8) if sum(p) == 4):
        values.append(objective.value)
    assert result.status == "stationary" and result.value == pytest.approx(min(values))


def test_integer_variables_beside_continuous_ones():
    n, x = cp.Variable(2, integer=True), cp.Variable()
    result = least(cp.sum(n) + (x - 0.5) ** 2, [n[0] * n[1] >= 10 + x, n >= 1, n <= 9], starts=3)
    assert result.value == pytest.approx(7) and (n.value == np.round(n.value)).all()


def test_logic():
    a, b, x = cp.Variable(boolean=True), cp.Variable(boolean=True), cp.Variable(bounds=[0, 1])
    result = least(-cp.logic.And(a, b) * 3 + a + b - x * cp.logic.Xor(a, b) / 2, starts=2)
    assert result.value == pytest.approx(-1, abs=1e-6)


def test_a_convex_integer_problem_is_solved_to_optimality():
    rng, n = np.random.default_rng(2), cp.Variable(4, integer=True)
    a, b = rng.normal(size=(9, 4)), 2 * rng.normal(size=9)
    grid = np.array(list(product(range(-6, 7), repeat=4)))
    for order in (1, 2):
        result = least(cp.norm(a @ n - b, order))
        assert result.status == "optimal"
        assert result.value == pytest.approx(np.linalg.norm(grid @ a.T - b, order, axis=1).min())
    assert least(cp.norm(n), [n[0] >= 0.2, n[0] <= 0.8]).status == "infeasible"
    assert least(cp.sum(n), [n <= 0.5]).status == "diverged"


def test_a_complex_variable_and_parameter():
    z, centre = cp.Variable(complex=True), cp.Parameter(complex=True)
    problem = cp.Problem(cp.Maximize(cp.abs(z - centre)), [cp.abs(z) <= 1])
    for centre.value in (3 + 4j, -2j):
        assert problem.solve(method="dca") == pytest.approx(abs(centre.value) + 1)
        assert z.value == pytest.approx(-centre.value / abs(centre.value), abs=1e-3)


def test_a_hermitian_variable():
    X = cp.Variable((2, 2), hermitian=True)
    result = least(-cp.norm(X, "fro"), [X >> 0, cp.real(cp.trace(X)) == 1, cp.imag(X[0, 1]) >= 0.3])
    assert result.value == pytest.approx(-1, abs=1e-6)
    np.testing.assert_allclose(X.value, X.value.conj().T)


def test_a_perspective():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    result = least(cp.perspective(cp.sum_squares(x), s) - cp.norm1(x), [s >= 1, s <= 2])
    assert result.value == pytest.approx(-1, abs=1e-6)


def test_a_python_function_as_h():
    x = cp.Variable(3)
    h = dcopt.opaque(np.linalg.norm, lambda v: v / max(np.linalg.norm(v), 1e-300), M @ x)
    top = np.abs(EIGENVALUES).max()
    result = least(dcopt.difference(cp.sum_squares(x), 2 * h))
    assert result.value == pytest.approx(-(top**2), rel=1e-6)
    assert least(cp.norm(x), [h >= 1]).value == pytest.approx(1 / top, rel=1e-5)
    with pytest.raises(dcopt.NotDCError, match=r"`h\(.*Subtract it"):
        least(h + cp.sum(x))
    with pytest.raises(ValueError, match=r"subgradient of h has shape \(2,\)"):
        least(-dcopt.opaque(np.sum, lambda v: v[:2], x), [cp.abs(x) <= 1])


def test_a_tight_split_takes_fewer_steps_than_a_loose_one():
    x, steps = cp.Variable(), []
    for extra in (0, 30):
        split = dcopt.difference(x**4 + extra * x**2, (2 + extra) * x**2)
        result = least(split, start={x: 2.0}, boost=False, escape=False)
        assert result.value == pytest.approx(-1, abs=1e-6)
        steps.append(result.iterations)
    assert 3 * steps[0] < steps[1]


@pytest.mark.parametrize(
    "build",
    [
        lambda x: (-cp.sum_squares(x), []),
        lambda x: (x[0] * x[1], []),
        lambda x: (cp.sum(x**3), []),
        lambda x: (cp.norm1(x) - 2 * cp.norm(x), []),
        lambda x: (cp.sum_squares(x) - 2 * cp.sum_squares(x), []),
        lambda x: (-cp.sum(cp.exp(x)), []),
        lambda x: (x[0], [cp.norm(x) >= 1]),
        lambda x: (cp.sum(x), []),
        lambda x: (-cp.sum(cp.log(x)), []),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_an_unbounded_problem_diverges(build):
    assert least(*build(cp.Variable(2))).status == "diverged"


def test_an_unbounded_subproblem_of_a_bounded_problem_is_retried():
    x = cp.Variable(2, nonneg=True)
    result = least(-1000 * cp.sum(x), [cp.sum(cp.sqrt(x + 1)) <= 4], start={x: [1, 0]})
    assert result.status == "stationary" and result.value == pytest.approx(-8000)


def test_only_the_convex_constraints_can_prove_infeasibility():
    x = cp.Variable(2)
    proven = least(-cp.norm(x), [x >= 1, cp.norm(x) <= 1])
    assert (proven.status, proven.value, x.value) == ("infeasible", np.inf, None)
    unproven = least(cp.sum(x), [cp.norm(x) >= 2, cp.abs(x) <= 1], starts=2)
    assert (unproven.status, unproven.value, x.value) == ("no_feasible_point", np.inf, None)
    assert unproven.violation == pytest.approx(2 - np.sqrt(2), abs=0.3)
    assert least(cp.sum(x), [x**3 <= -1, x >= -2]).value == pytest.approx(-4)


def test_a_root_of_squares_is_seen_to_be_convex():
    x = cp.Variable(2)
    length = cp.sqrt(cp.quad_form(x, np.diag([1.0, 4.0]))) + cp.sum(cp.sqrt(9 * x**2))
    result = least(length, [x >= [3, 2]])
    assert result.status == "optimal" and result.value == pytest.approx(20)


def test_a_problem_without_variables():
    assert dcopt.solve_local(cp.Problem(cp.Maximize(3))).value == 3
    assert least(cp.Constant(3), [cp.Constant(1) <= 0]).status == "infeasible"


def test_large_numbers_are_not_taken_for_infeasibility():
    x = cp.Variable(2)
    result = least(cp.norm(x), [x[0] >= 1e10, x[1] >= 2 * x[0]])
    assert result.value == pytest.approx(np.sqrt(5) * 1e10, rel=1e-5)


@pytest.mark.parametrize(
    "function", [lambda x: x**8, lambda x: (x - 130) ** 6, lambda x: cp.exp(x / 4)]
)
def test_large_values_of_a_convex_objective(function):
    x = cp.Variable(2)
    result = least(cp.sum(function(x)), [cp.sum(x) == 200])
    assert result.status == "optimal"
    np.testing.assert_allclose(x.value, 100, rtol=1e-3)


@pytest.mark.parametrize(("place", "degree"), [(100, 6), (1e3, 4), (1e4, 3)])
def test_a_polynomial_whose_minimum_is_far_out(place, degree):
    x = cp.Variable(bounds=[0, 3 * place])
    result = least(x**degree / degree - place ** (degree - 2) * x**2 / 2, hops=0)
    assert result.status == "stationary" and x.value == pytest.approx(place, rel=1e-3)


def test_a_convex_problem_is_solved_once():
    x = cp.Variable(2)
    result = least(cp.sum(x**6) + cp.norm(x + 1), [cp.sum(x) == -2], starts=5)
    assert (result.status, result.iterations, result.gap) == ("optimal", 1, 0)
    assert result.value == pytest.approx(2, abs=1e-6)
