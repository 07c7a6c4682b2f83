"""Random expression trees in a vector x, each with a finite value for x in [-1.5, 1.5]."""

import cvxpy as cp
import numpy as np


def _unary(rng, u):
    weights = rng.normal(size=u.shape)
    matrix = rng.normal(size=(u.size, u.size))
    options = [
        lambda: -u,
        lambda: cp.multiply(weights, u) + weights,
        lambda: matrix @ u / 2,
        lambda: u[::-1],
        lambda: cp.cumsum(u) / 2,
        lambda: cp.abs(u),
        lambda: cp.pos(u),
        lambda: cp.square(u) / 2,
        lambda: u**3 / 4,
        lambda: cp.huber(u),
        lambda: cp.logistic(u),
        lambda: cp.exp(u / 20),
        lambda: cp.log(1 + cp.abs(u)),
        lambda: cp.sqrt(1 + cp.square(u)),
        lambda: cp.entr(0.1 + cp.pos(u)),
        lambda: cp.nlp.sin(u),
        lambda: cp.nlp.tanh(u),
        lambda: cp.norm(u) * weights,
        lambda: cp.norm(u, "inf") * weights,
        lambda: cp.norm1(u) * weights,
        lambda: cp.min(u) * weights,
        lambda: cp.log_sum_exp(u) * weights,
        lambda: cp.sum_largest(u, 2) * weights,
        lambda: cp.quad_form(u, matrix + matrix.T) * weights / 4,
        lambda: cp.sigma_max(cp.vstack([u, weights])) * weights,
    ]
    return options[rng.integers(len(options))]()


def _binary(rng, u, v):
    options = [
        lambda: u + v,
        lambda: u - v,
        lambda: cp.multiply(u, v),
        lambda: cp.maximum(u, v),
        lambda: cp.minimum(u, v, 0.5),
        lambda: u / (1 + cp.abs(v)),
        lambda: cp.hstack([u[:1], v[1:]]),
        lambda: (u @ v) * np.ones(u.size) / 3,
        lambda: cp.max(cp.vstack([u, v]), axis=0),
    ]
    return options[rng.integers(len(options))]()


def tree(rng, x, depth):
    if depth == 0:
        return x[rng.permutation(x.size)] - rng.uniform(-0.5, 0.5, x.size)
    if rng.random() < 0.55:
        return _unary(rng, tree(rng, x, depth - 1))
    return _binary(rng, tree(rng, x, depth - 1), tree(rng, x, rng.integers(depth)))
