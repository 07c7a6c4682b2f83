"""What must hold on any problem: a majoriser lies above, and descent never climbs."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dcopt
from tests.model.catalogue import ALL, EVERYWHERE, LINEAR, value_at
from tests.model.test_decompose import NEED_AFFINE_ARGUMENTS
from tests.model.trees import tree

pytestmark = pytest.mark.filterwarnings("ignore:.*whole line")


def check_majoriser(objective, x, reach, rng):
    solver = dcopt.LocalSolver(cp.Problem(cp.Minimize(objective)))
    centre = rng.uniform(-reach, reach, x.size)
    majoriser = solver.majoriser(centre)
    assert majoriser(centre) == pytest.approx(value_at(objective, x, centre)[0], rel=1e-4, abs=1e-4)
    for share in (0.03, 0.3, 1.0):
        point = centre + share * (rng.uniform(-reach, reach, x.size) - centre)
        value = value_at(objective, x, point)[0]
        assert not majoriser(point) < value - 1e-5 * (1 + abs(value))


@pytest.mark.parametrize("name", ALL)
def test_the_majoriser_of_every_atom_touches_from_above(name):
    X, rng = cp.Variable((3, 2), bounds=[-1, 1]), np.random.default_rng(5)
    inner = X if name in NEED_AFFINE_ARGUMENTS else cp.square(X) - cp.abs(X[::-1] - 0.1) / 1.1
    if name not in LINEAR and name not in EVERYWHERE:
        inner = 0.8 + 0.6 * inner
    expr = ALL[name](inner)
    weights = rng.normal(size=expr.shape)
    mixed = expr.size > 1 and weights.min() < 0 < weights.max()
    for sign in (1,) if mixed else (1, -1):
        check_majoriser(cp.sum(cp.multiply(sign * weights, expr)), X, 1, rng)


@given(st.integers(0, 10**6))
def test_the_majoriser_of_a_random_tree_touches_from_above(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(3, bounds=[-1.5, 1.5])
    check_majoriser(cp.sum(tree(rng, x, 3)), x, 1.5, rng)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(["", "<=", "=="]), st.booleans(), st.booleans())
def test_descent_from_a_feasible_point_stays_feasible_and_never_ascends(
    seed, kind, boost, maximise
):
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    objective, side = cp.sum(tree(rng, x, 2)), tree(rng, x, 2)[0]
    x.value = rng.uniform(-1.5, 1.5, 3)
    constraints = [x >= -1.5, x <= 1.5]
    constraints += {"": [], "<=": [side <= side.value + 0.1], "==": [side == side.value]}[kind]
    problem = cp.Problem((cp.Maximize if maximise else cp.Minimize)(objective), constraints)
    result = dcopt.solve_local(problem, boost=boost, max_iterations=15)

    assert result.status in ("stationary", "iteration_limit", "optimal")
    assert result.value == pytest.approx(objective.value, abs=1e-9)
    values = []
    for iterate in result.history:
        x.value = iterate[x]
        values.append(-objective.value if maximise else objective.value)
        assert max(np.max(constraint.violation()) for constraint in constraints) <= 1e-6
    assert all(after <= before + 1e-9 for before, after in pairwise(values))


@given(st.integers(0, 10**6))
def test_a_plain_step_descends_without_the_safeguard(seed):
    """The iterator would refuse an ascent. This asks the subproblem itself."""
    rng, x = np.random.default_rng(seed), cp.Variable(3, bounds=[-1.5, 1.5])
    objective = cp.sum(tree(rng, x, 3))
    model = dcopt.LocalSolver(cp.Problem(cp.Minimize(objective)))._model
    point = rng.uniform(-1.5, 1.5, 3)
    for _ in range(3):
        before = value_at(objective, x, point)[0]
        point = model.minimise_majoriser(point, 1.0, 0.0)
        assert value_at(objective, x, point)[0] <= before + 1e-5 * (1 + abs(before))
