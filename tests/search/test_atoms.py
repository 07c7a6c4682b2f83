"""Each atom, pushed both ways, against cvxpy's own values on a dense grid."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import dcopt
from tests.search.checks import assert_proven, solve_and_verify

A = np.array([[1.0, -2.0], [0.5, 1.0], [-1.0, 0.3]])
LONG = np.random.default_rng(0).normal(size=(13, 2))
SYMMETRIC = [np.array([[1.0, 0.5, 0], [0.5, -1, 1], [0, 1, 0.2]]), np.diag([1.0, 0, -2])]


def pencil(x):
    return x[0] * SYMMETRIC[0] + x[1] * SYMMETRIC[1]


def outer(x):
    return cp.reshape(x, (2, 1), order="F") @ cp.reshape(A[:2] @ x, (1, 2), order="C")


ATOMS = {
    "odd power": lambda x: x[0] ** 3 - (x[0] - x[1]) ** 5 / 20,
    "fractional power": lambda x: cp.power(x[0] + 1, 1.5) + cp.power(x[1] + 1, 0.3),
    "negative power": lambda x: cp.inv_pos(x[0] + 1.2) + cp.power(x[1] + 2, -2),
    "sqrt at its edge": lambda x: cp.sum(cp.sqrt(x + 1)),
    "exp": lambda x: cp.exp(x[0] * x[1]),
    "log": lambda x: cp.log(x[0] + 1.1) + cp.log1p(cp.square(x[1])),
    "entr": lambda x: cp.sum(cp.entr(x + 1)),
    "xexp": lambda x: cp.xexp(x[0] + 1) / 20,
    "logistic": lambda x: cp.sum(cp.logistic(3 * A @ x)),
    "huber": lambda x: cp.sum(cp.huber(A @ x, 0.5)),
    "pos and neg": lambda x: cp.pos(x[0] - x[1]) + cp.neg(x[0]) + cp.scalene(x[1], 1, 2),
    "quotient": lambda x: (x[0] + 2 * x[1]) / (x[0] + x[1] + 2.5) + 1 / (x[1] - 3),
    "prod": lambda x: cp.prod(A @ x),
    "cumulative": lambda x: cp.sum(cp.cumprod(A @ x)) + cp.sum(cp.cummax(cp.cumsum(A @ x))),
    "max and min": lambda x: cp.max(A @ x) + cp.min(LONG @ x) + cp.minimum(x[0], x[1], 0.5),
    "norm 2": lambda x: cp.norm(LONG @ x + 1),
    "norm 3": lambda x: cp.pnorm(A @ x - 1, 3),
    "norm 1.5": lambda x: cp.pnorm(LONG[:6] @ x - 1, 1.5),
    "norm 0.5": lambda x: cp.pnorm(x + 1, 0.5),
    "harmonic_mean": lambda x: cp.harmonic_mean(x + 1.5),
    "norm inf": lambda x: cp.norm(A @ x - 0.3, "inf") + cp.norm1(x),
    "norms by axis": lambda x: np.arange(2) @ cp.norm(outer(x) + 1, 2, axis=0),
    "max by axis": lambda x: np.arange(2) @ cp.max(outer(x), axis=1),
    "geo_mean": lambda x: cp.geo_mean(cp.hstack([x + 1, 5 - cp.sum(x)]), [1, 2, 3]),
    "inv_prod": lambda x: cp.inv_prod(x + 1.5),
    "log_sum_exp": lambda x: cp.log_sum_exp(2 * A @ x),
    "sum_largest": lambda x: cp.sum_largest(A @ x, 2) + cp.sum_smallest(LONG[:5] @ x, 1.5),
    "long sum_largest": lambda x: cp.sum_largest(LONG @ x + LONG[::-1, 0], 5),
    "dotsort": lambda x: cp.dotsort(A @ x, [3, -1]),
    "quad_over_lin": lambda x: cp.quad_over_lin(A @ x, x[0] + 1.5),
    "rel_entr": lambda x: cp.rel_entr(x[0] + 1, x[1] + 1.5) + cp.kl_div(x[1] + 1.2, x[0] + 2),
    "quad_form": lambda x: cp.quad_form(A @ x + 1, SYMMETRIC[0]) + x @ (A.T @ A) @ x,
    "statistics": lambda x: cp.std(LONG @ x + 1) + cp.var(A @ x) - cp.ptp(A @ x),
    "linear atoms": lambda x: (
        cp.trace(cp.kron(A[:2], outer(x)))
        + cp.convolve([1, 2, -1], cp.square(x))[2]
        + cp.sum(cp.upper_tri(outer(x).T))
        + cp.diag(cp.vstack([x, cp.abs(x)[::-1]]))[1]
    ),
    "waves": lambda x: cp.nlp.sin(5 * x[0]) + cp.nlp.cos(3 * x[0] * x[1]),
    "sigmoids": lambda x: cp.nlp.tanh(3 * x[0]) + cp.nlp.sinh(x[1]) - cp.nlp.asinh(4 * x[1]),
    "poles nearby": lambda x: cp.nlp.tan(0.7 * x[0]) - cp.nlp.atanh(0.45 * x[1]),
    "normcdf": lambda x: 3 * cp.nlp.normcdf(2 * x[0] - x[1]),
    "difference": lambda x: dcopt.difference(cp.norm1(x), cp.norm(A @ x)),
    "lambda_max": lambda x: cp.lambda_max(pencil(x) + np.diag([1, 0, 0])),
    "lambda_sum_smallest": lambda x: cp.lambda_sum_smallest(pencil(x), 2),
    "sigma_max": lambda x: cp.sigma_max(pencil(x)[:2] + 0.3),
    "normNuc": lambda x: cp.normNuc(pencil(x)[:2] + 0.3),
    "log_det": lambda x: cp.log_det(pencil(x) + 8 * np.eye(3)),
    "tr_inv": lambda x: cp.tr_inv(pencil(x) + 8 * np.eye(3)),
    "matrix_frac": lambda x: cp.matrix_frac(A @ x, pencil(x) + 8 * np.eye(3)),
}


@pytest.mark.parametrize("name", ATOMS)
def test_no_grid_point_beats_the_bound_and_the_point_beats_the_grid(name):
    x = cp.Variable(2)
    function = ATOMS[name](x)
    grid = np.array(list(itertools.product(np.linspace(-1, 2, 13), repeat=2)))
    values = []
    for point in grid:
        x.value = point
        values.append(function.value)
    for sign in (1, -1):
        # The bowl and the tilt move the optimum away from the corners of the box.
        extra = 0.7 * ((grid - [0.4, 0.6]) ** 2).sum(axis=1)
        least = np.min(sign * np.ravel(values) + extra)
        objective = sign * function + 0.7 * cp.sum_squares(x - np.array([0.4, 0.6]))
        result = solve_and_verify(cp.Problem(cp.Minimize(objective), [x >= -1, x <= 2]))
        assert result.status == "optimal"
        assert result.bound <= least + 1e-9
        assert result.value <= least + 1e-4 * max(1, abs(least))


def convex_problems():
    rng = np.random.default_rng(3)
    a, b = rng.normal(size=(40, 20)), rng.normal(size=40)
    x, t, s = cp.Variable(20), cp.Variable(), cp.Variable(3)
    box = [x >= -2, x <= 2]
    yield "lasso", cp.sum_squares(a @ x - b) + cp.norm1(x), []
    yield "norm", cp.norm(a @ x - b), box
    yield "chebyshev", cp.norm(a @ x - b, "inf"), []
    yield "log_sum_exp", cp.log_sum_exp(a @ x + b), box
    yield "entropy", -cp.sum(cp.entr(x)), [a[:3] @ x <= b[:3] / 9, cp.sum(x) == 1]
    yield "geo_mean", -cp.geo_mean(x[:6]), [np.abs(a[:4, :6]) @ x[:6] <= 1, *box]
    yield "cvar", cp.sum_largest(a @ x + b, 8), [cp.sum(x) == 1, x >= 0]
    yield "ellipsoid", b[:20] @ x, [cp.quad_form(x, a.T @ a) <= 4]
    yield "second-order cone", t, [cp.SOC(t, a[:6, :3] @ s - b[:6]), cp.sum(s) == 1]
    yield "exponential cone", s[2] - s[0], [cp.ExpCone(s[0], s[1], s[2]), s[1] == 2, s <= 9]
    yield "power cone", -s[2], [cp.PowCone3D(s[0], s[1], s[2], 0.3), s[0] + s[1] <= 2]
    m, c = cp.Variable((4, 4), PSD=True), a[:4, :4] + a[:4, :4].T
    yield "semidefinite", cp.trace(c @ m), [cp.diag(m) == 1]
    yield "log_det", cp.trace(a[:, :4].T @ a[:, :4] @ m) / 40 - cp.log_det(m), [cp.trace(m) <= 20]
    yield "inequality", cp.sum(s), [cp.diag(s) + SYMMETRIC[0] >> 0]


@pytest.mark.filterwarnings("ignore:geo_mean is being approximated")
@pytest.mark.parametrize(("name", "objective", "constraints"), list(convex_problems()))
def test_a_convex_problem_agrees_with_a_conic_solver_without_branching(
    name, objective, constraints
):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    optimum = problem.solve(solver=cp.CLARABEL)
    assert assert_proven(problem, optimum).nodes == 1


def test_a_matrix_atom_is_named_as_resting_on_floating_point():
    m = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Maximize(cp.lambda_max(m)), [m >= -1, m <= 1])
    result = assert_proven(problem, 2)
    check = dcopt.verify(problem, result.certificate)
    assert check.trusted == ("lambda_max",)
    assert "conic solver" in result.message
    assert "conic solver" in check.reason


def test_an_opaque_function_is_bounded_through_its_subgradients():
    x = cp.Variable(2)
    h = dcopt.opaque(lambda v: float(np.hypot(*v)), lambda v: v / (np.hypot(*v) or 1), x)
    result = assert_proven(cp.Problem(cp.Minimize(x[0] - h), [x >= -1, x <= 1]), -1 - 2**0.5)
    assert "opaque" in result.message
