"""Each rule, with arbitrary choices, holds at true points of the lifted problem.

A certificate may choose anything, so the rules are tried far from what the search would write.
"""

from contextlib import suppress
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from flint import arb, ctx, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import dcopt
from dcopt.proof import curves, cuts, growth
from dcopt.proof.arithmetic import BALLS, PRECISION, Rejected, below, over, times
from dcopt.proof.reading import lift
from dcopt.proof.relations import OBJECTIVE, Box, Row
from dcopt.search.tape import Tape
from tests.cases.dc_problems import CASES
from tests.search.random_problems import random_problem

NUMBERS = st.one_of(st.floats(-1e300, 1e300), st.floats(-3, 3), st.sampled_from([0.0, 5e-324]))
CURVES = [
    *(curves.Square(), curves.Root(), curves.Kink(-1), curves.Kink(0), curves.Exp(), curves.Log()),
    *(curves.XLogX(), curves.XExp(), curves.Softplus(), curves.Huber(0.7)),
    *(curves.Power(fmpq(*p)) for p in [(3, 1), (4, 1), (3, 2), (1, 3), (-1, 1), (-5, 2)]),
    *(curves.Sigmoid(name) for name in ("tanh", "erf", "asinh", "sinh", "atanh", "tan")),
    *(curves.Wave(0), curves.Wave(1)),
]


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(PRECISION):
        yield


@settings(max_examples=150)
@given(st.lists(NUMBERS, min_size=6, max_size=6))
def test_products_and_quotients_of_ranges_hold_the_exact_ones(numbers):
    (a, x, b), (c, y, d) = sorted(numbers[:3]), sorted(numbers[3:])
    low, high = times(a, b, c, d)
    assert low <= Fraction(x) * Fraction(y) <= high
    if y:
        low, high = over(a, b, c, d)
        assert low <= Fraction(x) / Fraction(y) <= high


def test_a_row_never_narrows_away_a_point_that_satisfies_it_exactly():
    rng = np.random.default_rng(0)
    for _ in range(400):
        x = rng.normal(size=4) * 10.0 ** rng.choice([-310, -8, 0, 0, 12], size=4)
        weights = [Fraction(int(k), 7) for k in rng.choice([-9, -2, 1, 5], size=4)]
        weights.insert(0, -sum(w * Fraction(t) for w, t in zip(weights, x, strict=True)))
        form = {j: fmpq(w.numerator, w.denominator) for j, w in enumerate(weights)}
        below_x, above_x = rng.choice([0, 0, 0, 1, np.inf], size=(2, 4))
        box = Box([1.0, *(x - below_x).tolist()], [1.0, *(x + above_x).tolist()], frozenset(), [])
        if abs(weights[0]) > 1e-200:
            Row(form, True).narrow(box)
        assert (box.lower[1:] <= x).all() and (x <= box.upper[1:]).all()


@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: type(curve).__name__)
def test_a_curve_stays_within_its_ranges_and_on_the_right_side_of_any_line(curve):
    rng = np.random.default_rng(1)
    for _ in range(60):
        ends = np.round(rng.normal(size=2) * rng.choice([1, 5]), rng.choice([0, 9]))
        low, high = (np.clip(np.sort(ends), *curve.domain) + 0.0).tolist()
        inside = [low, high, *rng.uniform(low, high, 12).tolist()]
        graph = [(x, y) for x in inside if (y := curve.value(arb(x), BALLS)).is_finite()]
        least, most = curve.image(low, high)
        side, touch = int(rng.choice([-1, 1])), rng.normal()
        slope = None if rng.random() < 0.5 else arb(rng.normal())
        height = min(map(below, curve.intercepts(side, slope, touch, low, high, BALLS)))
        slope = curve.slope(arb(touch), BALLS) if slope is None else slope
        for x, y in graph:
            assert not (y < least or y > most or side * (y - slope * x) < height)
            first, last = curve.preimage(below(y), -below(-y), low, high)
            assert not (x < first or x > last)
            if low < x < high and x:
                rise = curve.value(arb(x) + 2.0**-60, BALLS) - y
                assert float(rise * 2.0**60) == pytest.approx(float(curve.slope(arb(x), BALLS)))


def true_point(lifted, low, high, rng):
    z = np.ones(len(lifted.lower))
    for _, columns in lifted.variables:
        z[columns] = rng.uniform(np.take(low, columns), np.take(high, columns))
    Tape(lifted, len(z)).run(z)
    return z


@pytest.mark.parametrize("seed", range(40))
def test_narrowing_keeps_every_point_that_is_good_enough(seed):
    problem, rng = cp.Problem(random_problem(seed)[0].objective), np.random.default_rng(seed)
    lifted = lift(problem, lambda matrix: None)
    lifted.integers.clear()
    scale = 1e-4 if "0.0001, " in str(problem) else 1.0
    size = len(lifted.lower)
    z = true_point(lifted, [-2 * scale] * size, [2 * scale] * size, rng)
    box = lifted.root()
    box.restrict(OBJECTIVE, -np.inf, z[OBJECTIVE] + 1e-9 * abs(z).max())
    for use_squares in (True, False):
        with suppress(Rejected):
            row = lifted.relations[lifted.definition[OBJECTIVE]]
            radii = growth.radii(lifted, box, row, -1, use_squares)
            assert all(abs(z[j]) <= radius for j, radius in radii.items())
    for _, columns in lifted.variables:
        for j in columns.tolist():
            box.restrict(j, z[j] - scale * rng.random(), z[j] + scale * rng.random())
    for relation in 3 * [*lifted.relations, *lifted.relations[::-1]]:
        relation.narrow(box)
    slack = 1e-9 * np.maximum(np.abs(z), scale)
    assert (box.lower <= z + slack).all() and (z - slack <= box.upper).all()


def _jiggled(item, rng):
    if isinstance(item, list):
        return [_jiggled(part, rng) for part in item]
    return item * rng.uniform(0.5, 1.2) if type(item) is float and rng.random() < 0.5 else item


@pytest.mark.parametrize(
    "name",
    [
        *("joki_1", "six_hump_camel", "box_qp_15", "quadratic_plus_log", "incremental_risk"),
        *("distance_less_norm", "sum_of_squares_clustering", "sparse_recovery_l1_l2"),
    ],
)
def test_a_cut_with_altered_choices_is_rejected_or_holds_all_over_the_box(name):
    problem, rng = CASES[name].build(), np.random.default_rng(2)
    document = dcopt.solve_global(problem, node_limit=30).certificate.document
    factors = iter(document["factors"])
    lifted = lift(problem, lambda _: (pair := next(factors)) and tuple(map(np.array, pair)))
    for pair in document["products"]:
        lifted.monomial(*pair)
    box = lifted.root()
    for number in lifted.definition.values():
        lifted.relations[number].narrow(box)
    points = [true_point(lifted, box.lower, box.upper, rng) for _ in range(30)]
    tried = 0
    for cut in document["cuts"][:300]:
        if cut[0] in ("row", "times", "scale"):  # these hold at feasible points only
            continue
        with suppress(Rejected):
            entries, equation = cuts.derive(lifted, box, _jiggled(cut, rng))
            terms = np.array([[float(a) * z[j] for j, a in entries] for z in points])
            slack, allowed = terms.sum(axis=1), 1e-9 * np.abs(terms).sum(axis=1)
            assert (np.abs(slack) <= allowed if equation else slack >= -allowed).all(), cut
            tried += 1
    assert tried >= 3
