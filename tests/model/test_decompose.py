"""g − h = f, with g and h convex both by cvxpy's rules and in fact."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dcopt
from dcopt.model.graph import evaluator
from dcopt.model.rules import RULES
from tests.cases.dc_problems import CASES
from tests.model.catalogue import ALL, EVERYWHERE, LINEAR, ON_THE_ORTHANT, value_at
from tests.model.trees import tree

pytestmark = pytest.mark.filterwarnings("ignore:.*whole line")

# These are not monotone in a matrix, and their slopes have no bound that intervals can show.
NEED_AFFINE_ARGUMENTS = ("log_det", "matrix_frac", "tr_inv", "von_neumann_entr")


def check_split(expr, x, low, high, constraints=(), seed=0):
    g, h = dcopt.decompose(expr, constraints)
    assert g.is_convex() and h.is_convex() and g.shape == h.shape == expr.shape
    rng = np.random.default_rng(seed)
    point = rng.uniform(low, high, x.size)
    size = 1 + np.abs(value_at(h, x, point))
    error = value_at(g, x, point) - value_at(h, x, point) - value_at(expr, x, point)
    assert (np.abs(error) <= 1e-10 * size).all()
    for part in (g, h):
        values = evaluator(part, [x])
        for a, b, share in zip(*rng.uniform(low, high, (2, 12, x.size)), [1, 0.1] * 6, strict=True):
            b = a + share * (b - a)
            chord = (values(a) + values(b)) / 2
            assert (values((a + b) / 2) <= chord + 1e-10 * (1 + np.abs(chord))).all()
    return g, h


@pytest.mark.parametrize("name", ALL)
def test_every_atom_of_a_dc_argument(name):
    X = cp.Variable((3, 2), bounds=[-1, 1])
    inner = X if name in NEED_AFFINE_ARGUMENTS else cp.square(X) - cp.abs(X[::-1] - 0.1) / 1.1
    if name not in LINEAR and name not in EVERYWHERE:
        inner = 0.8 + 0.6 * inner
    check_split(ALL[name](inner), X, -1, 1)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_random_trees(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(3, bounds=[-1.5, 1.5])
    check_split(tree(rng, x, 2), x, -1.5, 1.5, seed=seed)


@pytest.mark.parametrize("name", CASES)
def test_every_case_splits_without_its_constraints(name):
    problem, rng = CASES[name].build(), np.random.default_rng(0)
    g, h = dcopt.decompose(problem.objective.expr)
    for variable in problem.variables():
        variable.value = rng.uniform(0, 1, variable.shape)
    assert g.is_convex() and h.is_convex()
    assert g.value - h.value == pytest.approx(problem.objective.value, abs=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
        lambda x: x[0] * x[1] * x[2] - x[0] ** 2 * x[1] ** 3,
        lambda x: (x[0] ** 2 - x[1] - 1) ** 5 + (x[0] * x[2]) ** 6,
        lambda x: cp.sum_squares(cp.square(x - 1) - 2 * x),
        lambda x: cp.abs(x[0] ** 3) - cp.square(x[1] ** 3) + cp.pos(x[2] ** 5),
        lambda x: cp.log(1 + cp.square(x)) + 1 / (1 + cp.square(x)),
        lambda x: cp.norm(cp.multiply(x, x[::-1]) - 1) + cp.logistic(x[0] * x[1]),
    ],
)
def test_polynomials_and_bounded_slopes_need_no_bounds(build):
    x = cp.Variable(3)
    check_split(build(x), x, -4, 4)


@pytest.mark.parametrize("name", ["exp", "norm 2", "power 4", "max", "log", "geo_mean", "entr"])
def test_cvxpy_can_solve_with_the_parts(name):
    X = cp.Variable((3, 2), bounds=[-1, 1])
    point = np.random.default_rng(0).uniform(-1, 1, X.shape)
    for part in dcopt.decompose(ALL[name](2 + cp.square(X) - cp.abs(X[::-1]))):
        expected = value_at(part, X, point.ravel(order="F")).sum()
        found = cp.Problem(cp.Minimize(cp.sum(part)), [point == X]).solve(cp.CLARABEL)
        assert found == pytest.approx(expected, rel=1e-5)


def test_the_textbook_splits():
    x, y = cp.Variable(value=2.0), cp.Variable(value=-1.0)
    assert [part.value for part in dcopt.decompose(x**4 - 3 * x**2 - x)] == [14, 12]
    assert [part.value for part in dcopt.decompose(x * y)] == [0.25, 2.25]
    z = cp.Variable(2, value=[1.0, 0.0])
    parts = dcopt.decompose(cp.quad_form(z, np.array([[1.0, 3.0], [3.0, 1.0]])))
    assert [part.value for part in parts] == pytest.approx([2, 1])


def test_a_given_split_is_kept():
    x = cp.Variable(value=2.0)
    g, h = dcopt.decompose(dcopt.difference(5 * x**2, 4 * x**2 + x))
    assert (g.value, h.value) == (20, 18)
    g, h = dcopt.decompose(-dcopt.difference(5 * x**2, x**2))
    assert (g.value, h.value) == (4, 20)
    with pytest.raises(ValueError, match=r"h = .* is not convex"):
        dcopt.difference(x**2, cp.sqrt(x))


def test_a_split_follows_its_parameters():
    x = cp.Variable(2)
    weights, matrix = cp.Parameter(2), cp.Parameter((2, 2), symmetric=True)
    expr = weights @ cp.square(x) + cp.quad_form(x, matrix) + (cp.exp(x[0]) - weights @ x) ** 2
    expr += weights[0] ** 2 * x[0] * x[1] + (x[0] - weights[1]) ** 3 / weights[0]
    g, h = dcopt.decompose(expr)  # before they have values
    weights.value, matrix.value, x.value = [-3.0, 1.0], [[0.0, 2.0], [2.0, -1.0]], [0.5, -2.0]
    assert g.is_convex() and h.is_convex()
    assert g.value - h.value == pytest.approx(expr.value)


@pytest.mark.parametrize(
    "constrain",
    [
        lambda x: [x >= 0.2, x <= 0.4],
        lambda x: [x >= 0.2, cp.sum(x) <= 0.8],
        lambda x: [cp.norm(x - 0.3) <= 0.2],
        lambda x: [x[0] * x[1] <= 1, x[1] >= 0.1, x[0] >= 0.1, x <= 1e6],
    ],
)
def test_ranges_come_from_the_constraints(constrain):
    x = cp.Variable(2)
    check_split(cp.exp(x[0] * x[1]) + x[0] / x[1], x, 0.2, 0.4, constrain(x))


def test_a_denominator_whose_sign_only_a_linear_program_shows():
    x = cp.Variable(2)
    g, h = dcopt.decompose(1 / (x[0] - x[1]), [x[1] - x[0] >= 1])
    x.value = [3.0, 5.0]
    assert g.value - h.value == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x, y: x + cp.exp(x * y), r"`exp\(x \* y\)`: x has no finite range.*`x <= 10`"),
        (lambda x, y: 1 + x / y, r"`x / y`: the denominator may change sign.*`y >= 0.001`"),
        (lambda x, y: x**2 - cp.ceil(y), r"`ceil\(y\)`.*integer or Boolean"),
        (lambda x, y: cp.nlp.tan(x), r"`tan\(x\)`.*Bound its argument"),
        (lambda x, y: cp.sqrt(cp.abs(x)), r"`sqrt\(abs\(x\)\)`.*edge of the domain"),
        (lambda x, y: cp.pf_eigenvalue(cp.bmat([[x, y], [y, x]])), "register_rule"),
    ],
)
def test_a_refusal_names_the_subexpression_and_the_remedy(build, words):
    with pytest.raises(dcopt.NotDCError, match=words) as caught:
        dcopt.decompose(build(cp.Variable(name="x"), cp.Variable(name="y")))
    assert isinstance(caught.value, ValueError)


def test_an_integer_power_warns_only_where_cvxpy_would_differ():
    x = cp.Variable(name="x")
    with pytest.warns(UserWarning, match=r"`x\*\*3` .* would add `x >= 0`") as caught:
        dcopt.decompose(x**3)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        dcopt.decompose(x**3 + x**6, [x >= 0])
        dcopt.decompose(x**4 - x**2 + cp.abs(x) ** 3 + cp.Variable(nonneg=True) ** 5)


@pytest.fixture
def own_rules():
    before = list(RULES)
    yield
    RULES[:] = before


def test_a_registered_rule_is_used_by_every_entry(own_rules):
    x = cp.Variable(name="x", bounds=[-0.4, 0.4])

    @dcopt.register_rule(cp.floor)
    def flat_stretch(expr, ranges):
        lower, upper = np.floor(ranges.of(expr.args[0]))
        return cp.Constant(lower) if lower == upper else None

    expr = cp.floor(x + 2.5) - x**2
    check_split(expr, x, -0.4, 0.4)
    assert "flat stretch" in str(dcopt.explain(expr))
    assert dcopt.solve_local(cp.Problem(cp.Minimize(expr))).value == pytest.approx(1.84)


def test_a_faulty_rule_is_reported(own_rules):
    x = cp.Variable(2)
    dcopt.register_rule(cp.exp, name="again")(lambda expr, ranges: cp.exp(expr.args[0]))
    dcopt.register_rule(cp.abs, name="scalar")(lambda expr, ranges: cp.norm1(expr.args[0]))
    with pytest.raises(dcopt.NotDCError, match="'again' never ends"):
        dcopt.decompose(cp.exp(x))
    with pytest.raises(ValueError, match=r"'scalar' must return .* shape \(2,\)"):
        dcopt.decompose(cp.abs(x))
    with pytest.raises(ValueError, match="classes of atom"):
        dcopt.register_rule(cp.sqrt)


def test_orthant_atoms_of_affine_arguments_go_whole_to_one_side():
    X = cp.Variable((3, 2))
    for build in ON_THE_ORTHANT.values():
        assert sum(part.is_zero() for part in dcopt.decompose(build(X))) == 1
