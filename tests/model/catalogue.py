"""One use of each atom, on a matrix X of shape (3, 2), for tests that cover them all."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

RNG = np.random.default_rng(0)
A, B, C = RNG.normal(size=(4, 3)), RNG.normal(size=(2, 2)), RNG.normal(size=(3, 2))
GRAM = A.T @ A


def square_of(X):
    """A symmetric 2 x 2 matrix, positive semidefinite for X >= 0 and singular at X = 0."""
    return X[0, 0] * np.ones((2, 2)) + cp.diag(X[1]) + X[2, 1] * np.array([[1, -1], [-1, 1]])


LINEAR = {
    "index": lambda X: X[::-1, 1],
    "fancy index": lambda X: X[[2, 0, 0], [1, 1, 0]],
    "mask": lambda X: X[C > 0],
    "transpose": lambda X: X.T,
    "reshape C": lambda X: cp.reshape(X, (2, 3), order="C"),
    "reshape F": lambda X: cp.reshape(X, (2, 3), order="F"),
    "broadcast row": lambda X: X + X[0] - X[:, :1],
    "promote": lambda X: X[1, 1] + C,
    "multiply": lambda X: cp.multiply(C, X),
    "multiply sparse": lambda X: cp.multiply(sp.csr_array(C * (C > 0)), X),
    "divide": lambda X: X / C,
    "left product": lambda X: A @ X,
    "right product": lambda X: X @ B,
    "vector product": lambda X: A[0] @ X + X[0] @ B,
    "sparse products": lambda X: sp.csr_array(A) @ X @ sp.csc_array(B),
    "sparse by vector": lambda X: X[:, 0] @ sp.csr_array(A.T) + sp.csr_array(A) @ X[:, 1],
    "batched product": lambda X: np.stack([A, -2 * A]) @ X,
    "sum": lambda X: cp.sum(X),
    "sum axis": lambda X: cp.sum(X, axis=0),
    "sum keepdims": lambda X: cp.sum(X, axis=1, keepdims=True),
    "mean": lambda X: cp.mean(X, axis=1),
    "cumsum": lambda X: cp.cumsum(X, axis=1),
    "diff": lambda X: cp.diff(X),
    "hstack": lambda X: cp.hstack([X, C, -X]),
    "vstack": lambda X: cp.vstack([X, X[0]]),
    "concatenate": lambda X: cp.concatenate([X, 2 * X], axis=1),
    "stack": lambda X: cp.sum(cp.stack([X, C, X]), axis=(0, 2)),
    "diag of vector": lambda X: cp.diag(X[:, 0], k=1),
    "diag of matrix": lambda X: cp.diag(X[:2]),
    "trace": lambda X: cp.trace(X[1:]),
    "upper_tri": lambda X: cp.vec(cp.upper_tri(X @ C.T), order="F"),
    "kron": lambda X: cp.kron(B, X) + cp.kron(X, B),
    "convolve": lambda X: cp.convolve(A[0], X[:, 0]),
    "einsum": lambda X: cp.einsum("ij,jk->ik", A, X),
}

# Convex or concave on the whole space.
EVERYWHERE = {
    "abs": cp.abs,
    "cummax": lambda X: cp.cummax(X, axis=0),
    "cummax rows": lambda X: cp.cummax(X, axis=1),
    "cvar": lambda X: cp.cvar(X[:, 0], 0.5),
    "dotsort": lambda X: cp.dotsort(X, [2.0, -1.0, 0.5]),
    "exp": cp.exp,
    "huber": lambda X: cp.huber(X, 0.7),
    "lambda_max": lambda X: cp.lambda_max(square_of(X)),
    "lambda_min": lambda X: cp.lambda_min(square_of(X)),
    "lambda_sum_largest": lambda X: cp.lambda_sum_largest(square_of(X), 1.5),
    "log_sum_exp": lambda X: cp.log_sum_exp(X, axis=1),
    "logistic": cp.logistic,
    "max": cp.max,
    "max axis": lambda X: cp.max(X, axis=0, keepdims=True),
    "maximum broadcast": lambda X: cp.maximum(X[:1], X, 0.1),
    "min": lambda X: cp.min(X, axis=1),
    "minimum": lambda X: cp.minimum(X, X[0, 0]),
    "mixed_norm": lambda X: cp.mixed_norm(X, 2, 1),
    "neg": cp.neg,
    "norm 1": lambda X: cp.norm(X, 1, axis=0),
    "norm 2": lambda X: cp.norm(X, 2, axis=1),
    "norm 3": lambda X: cp.pnorm(X, 3),
    "norm fro": lambda X: cp.norm(X, "fro"),
    "norm inf": lambda X: cp.norm(X[:, 0], "inf"),
    "norm inf axis": lambda X: cp.norm(X, "inf", axis=1),
    "normNuc": cp.normNuc,
    "pos": cp.pos,
    "power 2": cp.square,
    "power 4": lambda X: X**4,
    "power 6": lambda X: X**6,
    "ptp": lambda X: cp.ptp(X),
    "quad_form": lambda X: cp.quad_form(X[:, 0], GRAM),
    "quad_form concave": lambda X: cp.quad_form(X[:, 1], -GRAM),
    "scalene": lambda X: cp.scalene(X, 2, 3),
    "sigma_max": cp.sigma_max,
    "std": cp.std,
    "sum_largest": lambda X: cp.sum_largest(X, 2.5),
    "sum_largest axis": lambda X: cp.sum_largest(X, 2, axis=0),
    "sum_smallest": lambda X: cp.sum_smallest(X, 2),
    "sum_squares": cp.sum_squares,
    "sum_squares axis": lambda X: cp.sum_squares(X, axis=1),
    "tv": lambda X: cp.tv(X),
    "var": cp.var,
}

# Convex or concave for X >= 0.
ON_THE_ORTHANT = {
    "entr": cp.entr,
    "geo_mean": lambda X: cp.geo_mean(X[:, 0], [1, 0, 2]),
    "geo_mean axis": lambda X: cp.geo_mean(X, axis=0),
    "harmonic_mean": cp.harmonic_mean,
    "inv_pos": cp.inv_pos,
    "inv_prod": lambda X: cp.inv_prod(X[:, 0]),
    "kl_div": lambda X: cp.kl_div(X[:, 0], X[:, 1]),
    "log": cp.log,
    "log1p": lambda X: cp.log1p(X - 1),
    "log_det": lambda X: cp.log_det(square_of(X)),
    "matrix_frac": lambda X: cp.matrix_frac(X.T, square_of(X)),
    "norm 1/2": lambda X: cp.pnorm(X, 0.5),
    "power 1.5": lambda X: X**1.5,
    "power -2": lambda X: X**-2,
    "quad_over_lin": lambda X: cp.quad_over_lin(X[:, 0] - X[:, 1], X[0, 1]),
    "rel_entr": lambda X: cp.rel_entr(X[:, 0], X[0, 1]),
    "sqrt": cp.sqrt,
    "tr_inv": lambda X: cp.tr_inv(square_of(X)),
    "von_neumann_entr": lambda X: cp.von_neumann_entr(square_of(X)),
    "xexp": lambda X: cp.xexp(cp.pos(X)),
}

# Neither convex nor concave, for entries between 0.2 and 1.4.
NEITHER = {
    "asinh": cp.nlp.asinh,
    "atanh": lambda X: cp.nlp.atanh(X / 2),
    "cos": cp.nlp.cos,
    "cube": lambda X: (X - 1) ** 3,
    "cumprod": lambda X: cp.cumprod(X, axis=0),
    "dist_ratio": lambda X: cp.dist_ratio(X[0], np.zeros(2), -np.ones(2)),
    "indefinite": lambda X: cp.quad_form(X[:, 0], GRAM - 3 * np.eye(3)),
    "inner product": lambda X: X[:, 0] @ X[:, 1],
    "matrix product": lambda X: X @ X.T,
    "matrix by vector": lambda X: X @ X[0],
    "negative quotient": lambda X: X[0] / (X[1] - 2),
    "normcdf": cp.nlp.normcdf,
    "outer": lambda X: cp.outer(X[0], X[:, 1]),
    "prod": lambda X: cp.prod(X, axis=0),
    "product": lambda X: cp.multiply(X, X[0]),
    "quotient": lambda X: X[:, 0] / X[:, 1],
    "root of squares": lambda X: cp.sqrt(X[0, 0] ** 2 + cp.sum_squares(X[1]) + 2),
    "root of a form": lambda X: cp.sqrt(cp.quad_form(X[:, 0], GRAM)),
    "roots by row": lambda X: cp.sqrt(cp.sum(3 * cp.square(X), axis=1) + X[:, 0] ** 2 + 1),
    "scalar product": lambda X: X[0, 0] * X,
    "sin": cp.nlp.sin,
    "sinh": cp.nlp.sinh,
    "squared over": lambda X: X[0, 0] ** 2 / X[0, 1],
    "tan": lambda X: cp.nlp.tan(X / 2),
    "tanh": cp.nlp.tanh,
    "xexp of any sign": lambda X: cp.xexp(X - 2),
}

ALL = LINEAR | EVERYWHERE | ON_THE_ORTHANT | NEITHER


def value_at(expr, variable, point):
    """cvxpy's own value, flat."""
    variable.save_value(np.reshape(point, variable.shape, order="F"))
    with np.errstate(all="ignore"):
        value = expr.value
    return np.ravel(value.toarray() if sp.issparse(value) else value, order="F")
