"""Random small problems, each with a NumPy twin that knows nothing of cvxpy or of dcopt."""

import cvxpy as cp
import numpy as np
from scipy import special

UNARY = [
    (cp.square, np.square),
    (cp.abs, np.abs),
    (cp.pos, lambda t: np.maximum(t, 0)),
    (lambda e: e**3 / 4, lambda t: t**3 / 4),
    (lambda e: e**4 / 9, lambda t: t**4 / 9),
    (lambda e: cp.exp(-cp.square(e)), lambda t: np.exp(-(t**2))),
    (lambda e: cp.exp(cp.minimum(e, 3)), lambda t: np.exp(np.minimum(t, 3))),
    (lambda e: cp.log(0.1 + cp.abs(e)), lambda t: np.log(0.1 + np.abs(t))),
    (lambda e: cp.sqrt(cp.abs(e)), lambda t: np.sqrt(np.abs(t))),
    (lambda e: cp.inv_pos(0.5 + cp.square(e)), lambda t: 1 / (0.5 + t**2)),
    (lambda e: cp.entr(cp.abs(e)), lambda t: special.entr(np.abs(t))),
    (cp.logistic, lambda t: np.logaddexp(0, t)),
    (cp.huber, lambda t: 2 * special.huber(1, t)),
    (lambda e: cp.nlp.sin(2 * e), lambda t: np.sin(2 * t)),
]
BINARY = [
    (cp.multiply, np.multiply),
    (cp.multiply, np.multiply),
    (cp.maximum, np.maximum),
    (cp.minimum, np.minimum),
    (lambda a, b: cp.norm(cp.hstack([a, b])), np.hypot),
    (lambda a, b: cp.log_sum_exp(cp.hstack([a, b])), np.logaddexp),
    (lambda a, b: a / (1 + cp.abs(b)), lambda a, b: a / (1 + np.abs(b))),
]


def _function(rng, x, grid, depth):
    """An expression in x, and its values at the rows of ``grid``."""
    if depth == 0:
        weights = np.round(rng.normal(size=x.size), 1) * (rng.random(x.size) < 0.7)
        weights[rng.integers(x.size)] = rng.choice([-1, 1])
        shift = np.round(rng.normal(), 1) * (rng.random() < 0.5)
        return weights @ x + shift, grid @ weights + shift
    table = UNARY if rng.random() < 0.6 else BINARY
    atom, twin = table[rng.integers(len(table))]
    parts = [_function(rng, x, grid, rng.integers(depth)) for _ in range(1 + (table is BINARY))]
    return atom(*(part[0] for part in parts)), twin(*(part[1] for part in parts))


def _sum(rng, x, grid, terms):
    parts = [(rng.normal(), *_function(rng, x, grid, rng.integers(1, 4))) for _ in range(terms)]
    return sum(w * e for w, e, _ in parts), sum(w * values for w, _, values in parts)


def random_problem(seed):
    """Return a problem, its sense, and its objective at the feasible points of a dense grid.

    A third of the problems have their variables, objective or constraints scaled by 1e-4 or 1e4.
    """
    rng = np.random.default_rng(seed)
    n, integer = int(rng.integers(1, 4)), rng.random() < 0.15
    low, high = -rng.integers(0, 4, n), rng.integers(1, 4, n)
    axes = [
        np.arange(a, b + 1.0) if integer else np.linspace(a, b, (2001, 161, 31)[n - 1])
        for a, b in zip(low, high, strict=True)
    ]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, n)
    unit, worth, weight = rng.choice([1, 1e-4, 1e4], size=3, p=[0.86, 0.07, 0.07])
    unit = 1 if integer else unit
    variable = cp.Variable(n, integer=integer)
    x = variable / unit
    constraints = [variable >= unit * low, variable <= unit * high]
    feasible = np.ones(len(grid), dtype=bool)
    for _ in range(rng.integers(0, 3)):
        expression, values = _sum(rng, x, grid, 2)
        level = np.quantile(values, rng.random() / 2) + 1e-3 - 1.5 * (rng.random() < 0.12)
        constraints.append(weight * expression <= weight * level)
        feasible &= values <= level - 1e-9
    expression, values = _sum(rng, x, grid, rng.integers(1, 5))
    sense = rng.choice([-1, 1])
    objective = (cp.Minimize if sense > 0 else cp.Maximize)(worth * expression)
    return cp.Problem(objective, constraints), sense, worth * values[feasible]
