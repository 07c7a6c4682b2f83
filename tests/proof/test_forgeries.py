"""Each part of a certificate is forged in turn, and at random."""

import copy
import functools
import math

import cvxpy as cp
import numpy as np
import pytest

import dcopt
from tests.cases.dc_problems import CASES


def quartic(slope=1.0, low=-2.0):
    x = cp.Variable()
    return cp.Problem(cp.Minimize(x**4 - 3 * x**2 - slope * x), [x >= low, x <= 2])


def unboxed():
    return cp.Problem(quartic().objective)


def polytope():
    x = cp.Variable(2)
    rows = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]]) * [0.3, 0.7]
    return cp.Problem(cp.Minimize(-cp.sum_squares(x)), [rows @ x <= 1])


def integers():
    k = cp.Variable(2, integer=True, bounds=[0, 5])
    return cp.Problem(cp.Minimize(-k[0] * k[1] - k[0]), [2 * k[0] + 3 * k[1] <= 13])


PROBLEMS = {name: (case.build, case.optimum) for name, case in CASES.items()}
PROBLEMS |= {
    "quartic": (quartic, -3.513905039),
    "unboxed": (unboxed, -3.513905039),
    "polytope": (polytope, -1 / 0.09),
    "integers": (integers, -10.0),
}


@functools.cache
def _genuine(name, options):
    return dcopt.solve_global(PROBLEMS[name][0](), **dict(options)).certificate.document


def genuine(name, **options):
    return copy.deepcopy(_genuine(name, tuple(options.items())))


def assert_rejected(name, document, *words):
    check = dcopt.verify(PROBLEMS[name][0](), dcopt.Certificate(document))
    assert not check.valid
    assert math.isinf(check.bound)
    assert all(word in check.reason for word in words), check.reason


def steps(document, name):
    return [step for node in document["nodes"] for step in node["steps"] if step[0] == name]


def test_a_raised_bound():
    document = genuine("ex2_1_1")
    document["bound"] += 1e-6
    assert_rejected("ex2_1_1", document, "bound", "is not proven")


def test_a_lowered_bound_of_a_maximisation():
    document = genuine("variance_band")
    document["bound"] -= 1e-6
    assert_rejected("variance_band", document, "is not proven")


def test_a_raised_bound_in_a_leaf():
    document = genuine("quartic", tighten=False)
    steps(document, "combine")[-1][3][0][2] += 1e-6
    assert_rejected("quartic", document, "Node", "of the objective does not follow")


def test_a_raised_cutoff():
    document = genuine("ex2_1_1")
    for step in steps(document, "cutoff"):
        step[1] += 0.5
    assert_rejected("ex2_1_1", document, "Node")


def test_an_open_gap_called_optimal():
    document = genuine("ex3_1_1", node_limit=3)
    assert dcopt.verify(CASES["ex3_1_1"].build(), dcopt.Certificate(document)).valid
    assert_rejected("ex3_1_1", document | {"status": "optimal"}, "called optimal")


def test_a_feasible_problem_called_infeasible():
    document = genuine("ex2_1_1") | {"status": "infeasible", "point": None, "value": None}
    assert_rejected("ex2_1_1", document, "called infeasible")
    assert_rejected("ex2_1_1", document | {"bound": "inf"}, "is not proven")


def test_a_moved_point():
    document = genuine("ex2_1_1")
    document["point"][0][0] -= 0.01
    assert_rejected("ex2_1_1", document, "The point", "its value is")
    document["point"][0] = [1.0] * 5
    assert_rejected("ex2_1_1", document, "violates constraint 0 by 14")


def test_a_fractional_integer():
    assert_rejected("integers", genuine("integers") | {"point": [[4.5, 1]]}, "being integer")


def test_a_dropped_leaf():
    document = genuine("quartic", tighten=False)
    document["nodes"].pop()
    assert_rejected("quartic", document, "do not cover")


def test_a_dropped_subtree_leaves_only_its_parents_bound():
    document = genuine("quartic", tighten=False)
    document["nodes"] = [document["nodes"][0] | {"split": None}]
    assert_rejected("quartic", document, "is not proven")


def test_a_shrunken_root():
    document = genuine("unboxed")
    steps(document, "grow")[0][4][0][1] = 1.0
    assert_rejected("unboxed", document, "Node 0", "radius 1.0", "does not follow")


def test_a_root_enclosed_on_one_side_only():
    document = genuine("polytope")
    steps(document, "enclose")[0][1].pop()
    assert_rejected("polytope", document, "Node 0")


def test_the_proof_of_a_smaller_box():
    document = dcopt.solve_global(quartic(slope=-1, low=0.0)).certificate.document
    assert not dcopt.verify(quartic(slope=-1), dcopt.Certificate(document)).valid


def test_an_envelope_of_a_range_that_is_not_proven():
    document = genuine("haverly_pooling")
    corner = next(cut for cut in document["cuts"] if cut[0] == "corner")
    corner[3] += corner[2] * 1000
    assert_rejected("haverly_pooling", document, "is invalid", "not proven")


def test_a_tangent_on_the_wrong_side():
    document = genuine("quartic", tighten=False)
    for cut in document["cuts"]:
        if cut[0] == "line" and cut[4] is not None:
            cut[4] = None
    assert_rejected("quartic", document, "does not follow")


def test_a_multiplier_of_the_wrong_sign():
    document = genuine("quartic", tighten=False)
    _, cited, multipliers, _ = steps(document, "combine")[0]
    k = next(k for k, cut in enumerate(cited) if document["cuts"][cut][0] == "line")
    multipliers[k] *= -1
    assert_rejected("quartic", document, "wrong sign")


def test_a_symmetry_that_is_none():
    assert genuine("circle_packing_3")["swaps"]
    assert_rejected("ex2_1_1", genuine("ex2_1_1") | {"swaps": [[[2, 3]]]}, "a swap changes")


def test_the_factors_of_another_matrix():
    document = genuine("variance_band")
    for factor in (2, 1e-250, math.nan):
        document["factors"][0][0][0] *= factor
        assert_rejected("variance_band", document)


@pytest.mark.parametrize("bad", [math.nan, math.inf, "1", None, [1.0], True])
def test_something_that_is_no_number(bad):
    for forge in (
        lambda d: d.update(bound=bad),
        lambda d: d.update(value=bad),
        lambda d: d.update(gap=bad),
        lambda d: d["point"][0].__setitem__(0, bad),
        lambda d: steps(d, "combine")[0][2].__setitem__(0, bad),
        lambda d: d["nodes"][0]["split"].__setitem__(2, bad),
    ):
        document = genuine("quartic", tighten=False)
        forge(document)
        assert_rejected("quartic", document)


def test_another_problems_proof():
    assert_rejected("box_qp_10", genuine("ex2_1_1"), "not those of the certificate")
    for other in (quartic(slope=1.01), quartic(slope=-1)):
        assert not dcopt.verify(other, dcopt.Certificate(genuine("quartic"))).valid


def _places(item):
    """Every list or dict inside ``item``, with each of its keys."""
    for key in list(item) if isinstance(item, dict) else range(len(item)):
        yield item, key
        if isinstance(item[key], list | dict):
            yield from _places(item[key])


def _mutate(document, rng):
    places = list(_places(document))
    holder, key = places[rng.integers(len(places))]
    old, choice = holder[key], rng.integers(6)
    if choice == 0:
        del holder[key]
    elif choice == 1:
        other, other_key = places[rng.integers(len(places))]
        holder[key] = copy.deepcopy(other[other_key])
    elif type(old) is int:
        holder[key] = [old + 1, old - 1, -old, 0][choice - 2]
    elif type(old) is float:
        holder[key] = [old * 1.001, old + rng.normal(), -old, old * 1e200][choice - 2]


@pytest.mark.parametrize(
    "name",
    [
        *("quartic", "unboxed", "polytope", "integers", "ex2_1_1", "joki_1", "joki_6"),
        *("haverly_pooling", "circle_packing_3", "pick_four_assets", "quadratic_plus_log"),
    ],
)
def test_whatever_is_accepted_after_random_changes_is_true(name):
    build, optimum = PROBLEMS[name]
    problem, rng = build(), np.random.default_rng(5)
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    verdicts = set()
    for trial in range(60):
        document = genuine(name)
        if trial % 2:
            # With no point to cap it and no claim to miss, the checker's own bound is exposed.
            document.update(point=None, value=None, status="open", bound=-sense * 1e300)
            for step in steps(document, "cutoff")[: trial % 4 - 1]:
                step[1] += 1.0
        for _ in range(rng.integers(1, 3)):
            _mutate(document, rng)
        check = dcopt.verify(problem, dcopt.Certificate(document))
        verdicts.add(check.valid)
        if check.valid:
            slack = 1e-7 * max(1, abs(optimum))
            assert sense * check.bound <= sense * optimum + slack
            assert sense * float(document["bound"]) <= sense * optimum + slack
            assert sense * check.value >= sense * optimum - 100 * slack
    assert verdicts == {True, False}
