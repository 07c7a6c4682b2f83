"""Problems with no box: ranges are derived, or the variable is named."""

import cvxpy as cp
import numpy as np
import pytest

import dcopt
from tests.cases.dc_problems import CASES
from tests.search.checks import assert_proven, solve_and_verify


@pytest.mark.parametrize(
    "name",
    [
        *("joki_1", "joki_2", "joki_6", "joki_8", "boosted_dca_example"),
        *("ex4_1_6", "six_hump_camel", "quartic_on_interval"),
    ],
)
def test_a_listed_case_needs_no_box_where_its_objective_grows(name):
    assert_proven(cp.Problem(CASES[name].build().objective), CASES[name].optimum)


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("boolean_least_squares", 1),
        ("quartic_with_equality", 1),
        ("pick_four_assets", 2),
        ("ex2_1_9", 2),
        ("variance_band", 3),
        ("circle_packing_3", -1),
    ],
)
def test_a_listed_case_needs_no_box_where_its_constraints_imply_one(name, kept):
    problem = CASES[name].build()
    constraints = problem.constraints[:kept]
    if name == "circle_packing_3":
        constraints = problem.constraints[:2] + problem.constraints[6:]
    if name == "variance_band":
        constraints = problem.constraints[:4]
    assert_proven(cp.Problem(problem.objective, constraints), CASES[name].optimum)


def unboxed():
    x, y, t = cp.Variable(2), cp.Variable(), cp.Variable()
    diamond = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]]) * [0.3, 0.7]
    s = np.linspace(0, 5, 500_001)
    q = np.array([[2.0, 1.9], [1.9, 2]])
    a = np.array([[1.0, 2], [3, 1], [1, 1]])
    widest = max(s @ np.linalg.solve(a.T @ a, s) for s in np.array([[1.0, 1], [1, -1]]))
    yield "polytope", -cp.sum_squares(x), [diamond @ x <= 1], -1 / 0.09
    yield "ball", x[0] * x[1], [cp.norm(x) <= 2], -2
    yield "ellipse", -cp.sum_squares(x), [cp.quad_form(x, q) <= 1], -10
    yield (
        "ellipse by hand",
        -cp.sum_squares(x),
        [x[0] ** 2 + x[1] ** 2 + 1.9 * x[0] * x[1] <= 1],
        -20,
    )
    yield "sublevel set", cp.norm1(diamond[:2] @ x - 1) - 0.1 * cp.minimum(x[0] ** 2, 1), [], -0.1
    yield "sphere", cp.sum(x), [cp.sum_squares(x) == 2], -2
    yield "l1 ball", -cp.norm(x - 1), [cp.norm1(x) <= 1], -(5**0.5)
    yield "outside a ball", cp.norm1(x), [cp.norm(x) >= 1], 1
    yield "hyperbola", cp.sum(x), [x[0] * x[1] >= 4, x >= 0], 4
    yield "least squares", cp.sum_squares(a @ x) - cp.norm1(x), [], -widest / 4
    yield "square less norm", cp.sum_squares(x) - 2 * cp.norm(x), [], -1
    yield "norms", 2 * cp.norm1(x - [1, 0]) - cp.norm(x), [], -1
    yield "weaker norm", cp.norm(x - [1, 0]) - 0.3 * cp.norm(x), [], -0.3
    yield "rosenbrock", (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, [], 0
    yield "himmelblau", (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2, [], 0
    yield "double well", (y**2 - 1) ** 2 + 0.3 * y, [], np.min((s**2 - 1) ** 2 - 0.3 * s)
    yield "far well", (y - 500) ** 4 - 2 * (y - 500) ** 2, [], -1
    yield "cubic", y**3 - 3 * y**2, [y >= -0.5], -4
    yield "exponential", cp.exp(y) - 2 * y**2, [y >= 0], np.min(np.exp(s) - 2 * s**2)
    yield "root", y**2 - 3 * y + cp.sqrt(y), [], np.min(s**2 - 3 * s + s**0.5)
    yield "epigraph", t, [t >= y**4 - 3 * y**2 - y], -3.513905039
    yield "idle slack", -(y**2), [y >= -1, y <= 2, t >= 0.3 * y], -4
    yield (
        "free linear part",
        t - y**2,
        [cp.abs(y) <= 1, 3 * t >= x[0] + y, x[0] == 0.1 * y],
        -1 - 1.1 / 3,
    )
    yield (
        "free direction",
        0.3 * (x[0] - x[1]) - y**2,
        [0.7 * (x[0] - x[1]) >= y, y**2 <= 1],
        -1 - 3 / 7,
    )
    yield "flat direction", cp.square(x[0] - x[1] - y) - y**2, [y**2 <= 1], -1


@pytest.mark.parametrize(("name", "objective", "constraints", "optimum"), list(unboxed()))
def test_ranges_are_derived(name, objective, constraints, optimum):
    assert_proven(cp.Problem(cp.Minimize(objective), constraints), optimum)


@pytest.mark.parametrize(
    "objective",
    [
        lambda w: -cp.sum_squares(w),
        lambda w: w[0] * w[1],
        lambda w: cp.sum_squares(w) - 1e-9 * w[0] ** 4,
        lambda w: cp.sum_squares(w) + 1e-6 * w[0] ** 3,
        lambda w: cp.norm(w) - 0.8 * cp.norm1(w),
    ],
)
def test_a_nonconvex_variable_without_a_range_is_named(objective):
    w = cp.Variable(2, name="width")
    with pytest.raises(dcopt.NotDCError, match=r"width has no finite range.*Add bounds"):
        dcopt.solve_global(cp.Problem(cp.Minimize(objective(w))))


def test_an_unbounded_linear_part_is_never_called_optimal():
    x, t = cp.Variable(), cp.Variable(name="debt")
    result = solve_and_verify(cp.Problem(cp.Minimize(1e-9 * t - x**2), [x >= 0, x <= 1, t <= x]))
    assert (result.status, result.bound) == ("gap_open", -np.inf)
    assert "debt has no finite range" in result.message


def test_a_pole_inside_the_box_is_reported():
    x = cp.Variable(name="x")
    with pytest.raises(ValueError, match="away from zero"):
        dcopt.solve_global(cp.Problem(cp.Minimize(1 / x), [x >= -1, x <= 1]))
