"""Seeded problems of the same kinds and sizes as the listed cases, with other data."""

from itertools import combinations

import cvxpy as cp
import numpy as np

FAMILIES = {}


def family(build):
    FAMILIES[build.__name__] = lambda seed: build(
        np.random.default_rng([seed, len(build.__name__)])
    )
    return build


@family
def box_qp(rng):
    n = int(rng.integers(10, 26))
    upper = np.triu(rng.integers(-50, 51, size=(n, n)))
    x = cp.Variable(n)
    objective = 0.5 * cp.quad_form(x, upper + np.triu(upper, 1).T) + rng.integers(-100, 101, n) @ x
    return cp.Problem(cp.Minimize(objective), [x >= 0, x <= 1])


@family
def polytope_qp(rng):
    n = int(rng.integers(6, 13))
    q, a = rng.normal(size=(n, n)), rng.normal(size=(n // 2, n))
    x = cp.Variable(n)
    objective = cp.quad_form(x, q + q.T) + rng.normal(size=n) @ x
    return cp.Problem(cp.Minimize(objective), [a @ x <= a @ rng.random(n) + 0.2, x >= 0, x <= 1])


@family
def concave_knapsack(rng):
    n = int(rng.integers(6, 16))
    a, x = rng.integers(1, 20, size=(3, n)), cp.Variable(n)
    objective = rng.uniform(35, 48, n) @ x - 50 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(objective), [a @ x <= 0.6 * a.sum(axis=1), x >= 0, x <= 1])


@family
def clique(rng):
    n = int(rng.integers(8, 12))
    x = cp.Variable(n)
    edges = [pair for pair in combinations(range(n), 2) if rng.random() < 0.5]
    objective = sum(x[i] * x[j] for i, j in edges)
    return cp.Problem(cp.Maximize(objective), [cp.sum(x) == 1, x >= 0, x <= 1])


@family
def quadratic_constraints(rng):
    n = int(rng.integers(3, 7))
    x, inside = cp.Variable(n), rng.uniform(-0.5, 0.5, n)
    constraints = [x >= -1, x <= 1]
    for _ in range(3):
        q = rng.normal(size=(n, n))
        constraints.append(cp.quad_form(x, q + q.T) <= 2 * inside @ q @ inside + 0.1)
    return cp.Problem(cp.Minimize(rng.normal(size=n) @ x), constraints)


@family
def variance_floor(rng):
    n = int(rng.integers(6, 11))
    factors, w = rng.normal(size=(n, n)), cp.Variable(n)
    covariance, returns = factors.T @ factors, np.abs(rng.normal(size=n))
    returns[np.argmin(covariance.diagonal())] += 1
    floor = (covariance.diagonal().min() + covariance.diagonal().max()) / 2
    constraints = [cp.quad_form(w, covariance) >= floor, cp.sum(w) == 1, w >= 0, w <= 1]
    return cp.Problem(cp.Maximize(returns @ w), constraints)


@family
def polynomial(rng):
    x, y = cp.Variable(), cp.Variable()
    c = rng.normal(size=7)
    objective = x**6 / 3 + y**4 - (2 + c[0] / 4) * x**4 + c[1] * x**3 + (3 + c[2]) * x**2
    objective += c[3] * x * y - (2 + c[4]) * y**2 + c[5] * x + c[6] * y
    return cp.Problem(cp.Minimize(objective), [x >= -3, x <= 3, y >= -3, y <= 3])


@family
def squares_less_variation(rng):
    n = int(rng.integers(5, 11))
    x = cp.Variable(n)
    objective = cp.sum_squares(x - 0.2 * rng.normal(size=n)) - cp.norm1(cp.diff(x))
    return cp.Problem(cp.Minimize(objective), [x >= -10, x <= 10])


@family
def difference_of_maxima(rng):
    n = int(rng.integers(3, 7))
    x = cp.Variable(n)
    g = cp.sum_squares(x) + cp.max(rng.normal(size=(5, n)) @ x)
    h = cp.max(rng.normal(size=(6, n)) @ x + rng.normal(size=6))
    objective = g - h - cp.norm1(rng.normal(size=(2, n)) @ x)
    return cp.Problem(cp.Minimize(objective), [x >= -5, x <= 5])


@family
def farthest_point(rng):
    n = int(rng.integers(4, 10))
    a, x = rng.normal(size=(2 * n, n)), cp.Variable(n)
    objective = cp.norm(x - 0.1 * rng.normal(size=n))
    return cp.Problem(cp.Maximize(objective), [a @ x <= 1, x >= -2, x <= 2])


@family
def empty_circle(rng):
    x, radius = cp.Variable(2), cp.Variable()
    constraints = [cp.norm(x - p) >= radius for p in rng.random((10, 2))]
    return cp.Problem(cp.Maximize(radius), [*constraints, x >= 0, x <= 1, radius >= 0, radius <= 2])


@family
def circles_in_rectangle(rng):
    n, width = int(rng.integers(3, 6)), rng.uniform(1, 1.6)
    centres, radius = cp.Variable((n, 2)), cp.Variable()
    constraints = [centres >= radius, centres[:, 0] <= width - radius, centres[:, 1] <= 1 - radius]
    constraints += [centres >= 0, centres <= 2, radius >= 0, radius <= 0.5]
    constraints += [
        cp.norm(centres[i] - centres[j]) >= 2 * radius for i, j in combinations(range(n), 2)
    ]
    return cp.Problem(cp.Maximize(radius), constraints)


@family
def signs(rng):
    n = int(rng.integers(8, 14))
    a, x = rng.normal(size=(n, n)), cp.Variable(n)
    b = a @ rng.choice([-1, 1], size=n) + 1.5 * rng.normal(size=n)
    return cp.Problem(cp.Minimize(cp.sum_squares(a @ x - b)), [cp.square(x) == 1, x >= -1, x <= 1])


@family
def clustering(rng):
    k = int(rng.integers(2, 4))
    centres = cp.Variable((k, 2))
    nearest = [
        cp.minimum(*(cp.sum_squares(centres[i] - p) for i in range(k)))
        for p in rng.random((int(rng.integers(6, 10)), 2))
    ]
    return cp.Problem(cp.Minimize(sum(nearest)), [centres >= 0, centres <= 1])


@family
def sparse_recovery(rng):
    n = int(rng.integers(7, 11))
    a, signal, x = rng.normal(size=(4, n)), np.zeros(n), cp.Variable(n)
    signal[rng.choice(n, size=3, replace=False)] = rng.uniform(-2, 2, size=3)
    objective = cp.norm1(x) - cp.norm(x)
    return cp.Problem(cp.Minimize(objective), [a @ x == a @ signal, x >= -3, x <= 3])


@family
def sum_rate(rng):
    n = int(rng.integers(3, 7))
    direct, p = np.diag(rng.uniform(0.5, 1.5, size=n)), cp.Variable(n)
    interference = (rng.uniform(0, 0.3, size=(n, n)) * (1 - np.eye(n))) @ p + 0.05
    rate = cp.sum(cp.log(direct @ p + interference)) - cp.sum(cp.log(interference))
    return cp.Problem(cp.Maximize(rate), [cp.sum(p) <= n / 2, p >= 0, p <= 1])


@family
def pooling(rng):
    sold, feed, bypass, pooled = (cp.Variable(2) for _ in range(4))
    sulphur = cp.Variable()
    price = np.array([9, 15]) + rng.uniform(-1, 1, 2)
    cost = np.array([6, rng.uniform(12, 16)]) @ feed + 10 * cp.sum(bypass) - price @ sold
    constraints = [
        cp.sum(pooled) == cp.sum(feed),
        sold == bypass + pooled,
        cp.multiply(sulphur, pooled) + 2 * bypass <= cp.multiply([2.5, 1.5], sold),
        sulphur * pooled[0] + sulphur * pooled[1] == 3 * feed[0] + feed[1],
        sold >= 0,
        sold <= rng.uniform(100, 600, 2),
    ]
    constraints += [c for v in (feed, bypass, pooled, sulphur) for c in (v >= 0, v <= 800)]
    return cp.Problem(cp.Minimize(cost), constraints)


@family
def economies_of_scale(rng):
    flow = cp.Variable((3, 5))
    made, demand = cp.sum(flow, axis=1), rng.uniform(1, 4, 5)
    cost = cp.sum(cp.multiply(rng.random((3, 5)), flow)) + rng.uniform(1, 3, 3) @ cp.sqrt(made)
    constraints = [cp.sum(flow, axis=0) == demand, made <= 9, flow >= 0, flow <= 4]
    return cp.Problem(cp.Minimize(cost), constraints)


@family
def narrow_wells(rng):
    x = cp.Variable(2)
    wells = [
        rng.uniform(1, 3) * cp.exp(-(10.0**k) * cp.sum_squares(x - rng.uniform(-2, 2, 2)))
        for k in (0, 2, 5)
    ]
    return cp.Problem(cp.Minimize(0.05 * cp.sum_squares(x) - sum(wells)), [x >= -3, x <= 3])


@family
def low_rank(rng):
    n = 60
    a, x = rng.normal(size=(10, n)), cp.Variable(n)
    objective = rng.normal(size=n) @ x - 0.2 * cp.sum_squares(rng.normal(size=(3, n)) @ x)
    return cp.Problem(cp.Minimize(objective), [a @ x <= 1, x >= 0, x <= 1])
