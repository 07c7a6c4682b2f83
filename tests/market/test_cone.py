"""Cones, by position and by name."""

import numpy as np
import pandas as pd
import pytest

from tcbp import Cone

ASSETS = ("A", "B", "C")


@pytest.mark.parametrize(
    ("cone", "matrix"),
    [
        (Cone.unconstrained(), []),
        (Cone(np.zeros((0, 3))), []),
        (Cone.long_only([]), []),
        (Cone.long_only(), np.eye(3).tolist()),
        (Cone.long_only("C"), [[0, 0, 1]]),
        (Cone.long_only([1, "A"]), [[0, 1, 0], [1, 0, 0]]),
        (Cone.untradable("B"), [[0, 1, 0], [0, -1, 0]]),
        (Cone([1, -2, 0]), [[1, -2, 0]]),
        (Cone({"C": 1, "A": -2}), [[-2, 0, 1]]),
        (Cone(pd.Series({"C": 1, "A": -2})), [[-2, 0, 1]]),
        (Cone(pd.DataFrame({"C": [1, 0], "A": [-2, 1]})), [[-2, 0, 1], [1, 0, 0]]),
        (Cone(pd.DataFrame([[1, 2, 3]])), [[1, 2, 3]]),
        (Cone({"B": 1}) & Cone([[1, 1, 1]]), [[0, 1, 0], [1, 1, 1]]),
        (Cone({"B": -1}) & Cone.long_only(), [*np.eye(3).tolist(), [0, -1, 0]]),
    ],
)
def test_the_matrix_has_the_markets_columns(cone, matrix):
    assert cone.matrix(ASSETS).tolist() == matrix
    assert cone.matrix(ASSETS).shape == (len(matrix), 3)


def test_numbers_are_names_where_the_assets_are_so_named():
    assert Cone(pd.DataFrame([[5, 6, 7]])).matrix(("2", "0", "1")).tolist() == [[7, 5, 6]]
    assert Cone.long_only(7203).matrix(("6758", "7203")).tolist() == [[0, 1]]


def test_a_cone_reads_as_its_constraints():
    cone = Cone.long_only() & Cone({"A": 1, "B": -2})
    assert repr(cone) == "<Cone: long only and A - 2 B >= 0>"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cone(np.eye(2)), "one column an asset"),
        (lambda: Cone(pd.DataFrame(np.eye(2))), "one column an asset"),
        (lambda: Cone(np.ones((2, 3, 3))), "list of Cone"),
        (lambda: Cone([[1, np.nan, 0]]), "NaN"),
        (lambda: Cone(np.eye(3) * 1e200), "Divide each row"),
        (lambda: Cone("long"), "real numbers"),
        (lambda: Cone(np.ones((10_001, 3))), "limit"),
        (lambda: Cone(pd.DataFrame([[1, 1]], columns=["A", "A"])), "duplicate"),
        (lambda: Cone.untradable(["Z"]), "no asset Z. Choose from A, B and C"),
        (lambda: Cone.long_only(3), "no asset 3"),
    ],
)
def test_a_bad_cone_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make().matrix(ASSETS)
