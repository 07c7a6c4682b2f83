"""The lifted form has cvxpy's own value, entry by entry, whatever the shapes and axes."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from dcopt.proof.point import evaluate
from dcopt.proof.reading import lift
from dcopt.search.quadratic import factorise

RNG = np.random.default_rng(0)
X, Y, V, S = cp.Variable((3, 4)), cp.Variable((4, 4)), cp.Variable(4), cp.Variable()
T, B, C = cp.Variable((2, 3, 4)), cp.Variable(3, boolean=True), cp.Variable(3, boolean=True)
VALUES = {variable: RNG.uniform(0.5, 2, variable.shape) for variable in (X, Y, V, S, T)}
VALUES |= {B: np.array([1.0, 0, 1]), C: np.array([1.0, 0, 0])}
A, W = RNG.normal(size=(4, 4)), RNG.normal(size=4)
DEFINITE = cp.symmetric_wrap(Y + Y.T + 9 * np.eye(4))

REDUCTIONS = [cp.sum, cp.max, cp.min, cp.norm1, cp.norm_inf, cp.log_sum_exp, cp.prod, cp.mean]
REDUCTIONS += [cp.sum_squares, cp.std, cp.ptp, lambda e, **axes: cp.pnorm(e, 2, **axes)]
REDUCTIONS += [lambda e, **axes: cp.sum_largest(e, 2, **axes), cp.geo_mean]
EXPRESSIONS = [
    f(X, axis=axis, keepdims=keep) for f in REDUCTIONS for axis in (0, 1) for keep in (False, True)
]
EXPRESSIONS += [f(X) for f in REDUCTIONS]
EXPRESSIONS += [f(T, axis=axis) for f in (cp.sum, cp.max) for axis in (1, -1, (0, 2))]
EXPRESSIONS += [f(X, axis=axis) for f in (cp.cumsum, cp.cumprod, cp.cummax) for axis in (0, 1)]
EXPRESSIONS += [
    *(X @ A, A @ X.T, X @ V, V @ Y, X @ Y, V @ V, V @ A[:, :2], (A @ V) @ V, (V @ Y) @ (A @ V)),
    *(T @ A, T @ Y, A[:2, :3] @ T, sparse.csr_array(A) @ V, cp.multiply(sparse.eye_array(4), Y)),
    *(X + V, X * S, X / S, X / W, cp.multiply(X, V), cp.maximum(X, V[None], S, 1.2), W / V),
    *(X[::-1, 1:3], X[[0, 2], [1, 3]], X[:, [3, 0]], V[W > 0], T[1, ..., 2], T.T, cp.vec(X, "F")),
    *(cp.reshape(X, (2, 6), order) for order in "CF"),
    *(cp.hstack([X, X[:, :1]]), cp.vstack([X, V, W]), cp.concatenate([T, T], axis=1)),
    *(
        cp.bmat([[Y, A], [X, X]]),
        cp.diag(V, 1),
        cp.diag(Y, -1),
        cp.vec(cp.upper_tri(Y), "F"),
        cp.trace(Y @ A),
    ),
    *(cp.kron(A[:2], X), cp.kron(X, A[:2]), cp.convolve(W, V), cp.diff(X, 2, 1), cp.outer(V, V)),
    *(cp.vec_to_upper_tri(cp.vec(X[:, :2], "C")), cp.partial_trace(Y, (2, 2)), cp.vdot(X, X)),
    *(cp.einsum("ij,j->i", X, V), cp.broadcast_to(V, (2, 4)), cp.moveaxis(T, [0], [2])),
    *(cp.tv(X), cp.tv(V), cp.mixed_norm(X, 2, 1), cp.norm(X, "fro"), cp.norm(X, 1), cp.norm(X)),
    *(cp.geo_mean(V, [1, 0, 2, 3]), cp.geo_mean(X, list(range(12))), cp.pnorm(V, -1.5)),
    *(cp.dotsort(X, A[:2]), cp.dotsort(V, W), cp.sum_largest(X, 4.5), cp.sum_largest(V, 9)),
    *(cp.quad_form(V - W, A + A.T), cp.quad_form(V, A.T @ A), cp.quad_form(W, DEFINITE)),
    *(cp.quad_form(cp.hstack([S, S, 2]), A[:3] @ A[:3].T), cp.quad_over_lin(W, S)),
    *(cp.power(-2 * X, 3), cp.power(X, 0) + S, cp.power(2, V), cp.huber(X - 1, 0.3)),
    *(cp.loggamma(V), cp.log_normcdf(V), cp.kl_div(1, V), cp.rel_entr(V, 2), cp.cvar(V, 0.5)),
    *(cp.lambda_min(DEFINITE), cp.von_neumann_entr(DEFINITE), cp.matrix_frac(X.T, DEFINITE)),
    *(cp.logic.And(B, C), cp.logic.Or(B, C), cp.logic.Xor(B, C), cp.logic.Not(B)),
    sum(k * cp.square(S - k) for k in range(100)),
    cp.maximum(*(k * S - k**2 / 50 for k in range(100))),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=lambda e: type(e).__name__)
def test_the_lifted_value_is_cvxpys(expression):
    for variable, value in VALUES.items():
        variable.value = value
    weights = np.random.default_rng(1).normal(size=expression.shape)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, expression))))
    point = [VALUES[variable].ravel().tolist() for variable in problem.variables()]
    found = evaluate(lift(problem, factorise), point)
    assert found.violation <= 1e-9
    assert (found.least, found.most) == pytest.approx((problem.objective.value,) * 2, rel=1e-7)


@pytest.mark.parametrize(
    "constraint",
    [
        cp.SOC(V[:3] + 1, X, axis=1),
        cp.SOC(V + 2, X, axis=0),
        cp.SOC(V + 0.5, X, axis=0),
        cp.ExpCone(V, V, 3 * V),
        cp.ExpCone(V, V, 2 * V),
        cp.PowCone3D(V, 2 * V, -1.5 * V, 0.3),
        cp.PowCone3D(V, 2 * V, -1.5 * V, 0.7),
        Y >> -9 * np.eye(4),
        Y << 0,
        cp.NonNeg(X - 0.5),
        cp.NonNeg(X - 1),
        cp.Zero(X - VALUES[X]),
        X == V,
    ],
)
def test_a_constraint_holds_exactly_where_cvxpy_says_so(constraint):
    for variable, value in VALUES.items():
        variable.value = value
    problem = cp.Problem(cp.Minimize(0), [constraint])
    point = [VALUES[variable].ravel().tolist() for variable in problem.variables()]
    holds = evaluate(lift(problem, factorise), point).violation <= 1e-6
    assert holds == (np.max(constraint.violation()) <= 1e-6)
