"""Our values, subgradients and ranges, against cvxpy's values and the subgradient inequality."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from dcopt.model.calls import KNOWN, atom_name
from dcopt.model.graph import Graph, Tape, evaluator
from dcopt.model.program import nodes
from tests.model.catalogue import ALL, EVERYWHERE, LINEAR, NEITHER, ON_THE_ORTHANT, value_at


def tangent_of(expr, variable):
    graph = Graph([variable])
    tape = Tape(graph, graph.form(expr))

    def tangent(point):
        values, entries, _ = tape.tangent(point)
        jacobian = sp.coo_array((entries, tape.pattern), shape=(expr.size, variable.size))
        return values, jacobian.toarray()

    return tangent


def test_the_catalogue_uses_every_atom_that_has_a_kernel():
    X = cp.Variable((3, 2))
    used = {atom_name(node) for node in nodes([build(X) for build in ALL.values()])}
    assert KNOWN - used == {"Opaque"}


@pytest.mark.parametrize("name", ALL)
def test_values_and_ranges_agree_with_cvxpy(name):
    X, rng = cp.Variable((3, 2)), np.random.default_rng(1)
    expr = ALL[name](X)
    low = -1.4 if name in LINEAR or name in EVERYWHERE else 0.2
    lower, upper = np.sort(rng.uniform(low, 1.4, (2, 6)), axis=0)
    graph = Graph([X])
    least, most = graph.interval(graph.form(expr), lower, upper)
    values = evaluator(expr, [X])
    for point in [lower, upper, *rng.uniform(lower, upper, (6, 6))]:
        expected = value_at(expr, X, point)
        np.testing.assert_allclose(values(point), expected, rtol=1e-9, atol=1e-12)
        assert (least - 1e-9 <= expected).all() and (expected <= most + 1e-9).all()


@pytest.mark.parametrize("name", ALL)
def test_the_slope_is_the_derivative_where_there_is_one(name):
    X = cp.Variable((3, 2))
    expr, point = ALL[name](X), np.random.default_rng(2).uniform(0.2, 1.4, 6)
    steps = 1e-6 * np.eye(6)
    numeric = [(value_at(expr, X, point + d) - value_at(expr, X, point - d)) / 2e-6 for d in steps]
    np.testing.assert_allclose(tangent_of(expr, X)(point)[1].T, numeric, rtol=1e-5, atol=1e-6)


KINKS = [[0] * 6, [1] * 6, [0, 1, 1, 0, 0, 1], [1, 0, 0, 2, 0, 0], [0.7, 0.1, 0, 0.7, 0.1, 0.1]]


@pytest.mark.parametrize("name", EVERYWHERE | ON_THE_ORTHANT)
def test_the_subgradient_inequality_holds_at_kinks_and_edges(name):
    X, rng = cp.Variable((3, 2)), np.random.default_rng(3)
    expr = ALL[name](X)
    sign, tangent = 1 if expr.is_convex() else -1, tangent_of(expr, X)
    # The last two are a rounding error outside the orthant, and far outside it.
    for point in np.array([*KINKS, [-1e-12, 1, 0, -1e-12, 2, 1], [-1, 1, -1, 1, -2, -1]], float):
        values, jacobian = tangent(point)
        assert np.isfinite(values).all() and np.isfinite(jacobian).all()
        if name in EVERYWHERE:
            np.testing.assert_allclose(values, value_at(expr, X, point), atol=1e-12)
        for radius in (1e-3, 1e-3, 0.1, 0.1, 1, 3):
            other = point + radius * rng.normal(size=6)
            other = other if name in EVERYWHERE else np.abs(other)
            line = values + jacobian @ (other - point)
            rounding = 1e-9 * (1 + np.abs(values) + np.abs(jacobian) @ np.abs(other - point))
            assert (sign * (value_at(expr, X, other) - line) >= -rounding).all()


@pytest.mark.parametrize("name", ["sqrt", "entr", "power 1.5", "xexp"])
def test_the_tangent_at_a_finite_edge_nearly_touches(name):
    X = cp.Variable((3, 2))
    expr, edge = ALL[name](X), np.array([0.0, 1, 0, 2, 1, 0])
    np.testing.assert_allclose(tangent_of(expr, X)(edge)[0], value_at(expr, X, edge), atol=1e-4)


def test_large_products_take_the_sparse_path_to_the_same_answer():
    rng, x = np.random.default_rng(4), cp.Variable(150)
    a, b, point = rng.normal(size=(120, 150)), rng.normal(size=(90, 120)), rng.normal(size=150)
    values, jacobian = tangent_of(cp.sum_squares(b @ (a @ x - 1)), x)(point)
    residual = b @ (a @ point - 1)
    np.testing.assert_allclose(values, residual @ residual)
    np.testing.assert_allclose(jacobian[0], 2 * residual @ b @ a)


def test_an_atom_without_a_kernel_is_read_through_its_own_methods():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    graph = Graph([x, s])
    tape = Tape(graph, graph.form(cp.perspective(cp.sum_squares(x), s)))
    values, slopes, _ = tape.tangent(np.array([1.0, 2.0, 2.0]))
    np.testing.assert_allclose([*values, *slopes], [2.5, 1, 2, -1.25], rtol=1e-6)
    assert x.value is None and s.value is None


def test_no_atom_is_filed_under_the_wrong_curvature():
    X = cp.Variable((3, 2))
    assert all(build(X).is_affine() for build in LINEAR.values())
    assert all(build(X).is_dcp() for build in (EVERYWHERE | ON_THE_ORTHANT).values())
    assert [name for name, build in NEITHER.items() if build(X).is_dcp()] == ["cube"]
