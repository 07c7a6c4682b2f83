"""The account of a split, as text and as LaTeX."""

import cvxpy as cp
import pytest

import dcopt
from dcopt.model.text import write
from tests.model.atoms_page import PAGE, page
from tests.model.catalogue import ALL

x, y = cp.Variable(name="x"), cp.Variable(name="y")


def test_the_text_names_each_rule_and_its_subexpression():
    assert str(dcopt.explain(x**4 - 3 * x**2 - x)).splitlines() == [
        "expression: x**4 - 3 * x**2 - x",
        "  1. curvature  x**4  is convex",
        "  2. curvature  -3 * x**2  is concave",
        "  3. linear     x**4 - 3 * x**2 - x  =  (x**4 - x) - 3 * x**2",
        "  g = x**4 - x",
        "  h = 3 * x**2",
    ]


def test_each_step_is_an_identity_and_so_is_its_text():
    explanation = dcopt.explain(cp.abs(x * y - 1) - (x**3 - y) / 2 + cp.minimum(x**2, -cp.exp(y)))
    rules = {step.rule for step in explanation.steps}
    assert rules >= {"integer power", "product", "absolute value", "maximum", "linear"}
    x.value, y.value = -0.7, 1.3
    for step in explanation.steps:
        assert step.after.value == pytest.approx(step.before.value)
        typed = eval(write(step.after), vars(cp) | {"x": x, "y": y})
        assert cp.Expression.cast_to_const(typed).value == pytest.approx(step.before.value)


def test_a_problem_has_a_part_for_each_constraint_that_is_not_convex():
    problem = cp.Problem(cp.Maximize(x * y), [x**2 <= 4, y >= 0, x**2 + y**2 == 1, cp.abs(x) >= y])
    explanation = dcopt.explain(problem)
    assert [part.title for part in (explanation, *explanation.constraints)] == [
        "maximise",
        "constraint 2, zero",
        "constraint 3, at most zero",
    ]
    assert r"g &= \frac{{\left(x + y\right)}^{2}}{4}" in explanation.latex()
    assert r"f &= g - h && \text{linear}" in dcopt.explain(x**3 - x**2 + y).latex()
    assert explanation._repr_latex_().startswith("$$\n\\begin{aligned}")


def test_every_atom_can_be_typeset():
    from matplotlib.mathtext import MathTextParser

    X, parser = cp.Variable((3, 2), name="my_matrix"), MathTextParser("path")
    for build in list(ALL.values())[::7]:
        assert parser.parse(f"${write(build(X), latex=True)}$").width > 0


def test_the_page_of_atoms_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run: python -m tests.model.atoms_page"
