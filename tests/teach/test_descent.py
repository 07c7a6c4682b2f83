"""The pictures of DCA show what the formulas say."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import dcopt
from dcopt import plots
from tests.teach.problems import curves, legend, outlines, quartic, quartic_at, wells, wells_at

LEFT, RIDGE, RIGHT = np.sort(np.roots([4, 0, -6, -1]).real)


def test_parts_are_convex_and_differ_by_f(ax):
    assert plots.parts(quartic(), ax=ax) is ax
    (f,), (g,), (h,) = (curves(ax, name) for name in "fgh")
    assert f[:, 1] == pytest.approx(quartic_at(f[:, 0]))
    assert g[:, 1] - h[:, 1] == pytest.approx(f[:, 1])
    assert min(np.diff(g[:, 1], 2).min(), np.diff(h[:, 1], 2).min()) >= 0


def test_parts_in_a_plane_are_level_curves():
    panels = plots.parts(wells())
    assert [panel.get_xlabel() for panel in panels] == ["v[0]"] * 3
    contour = next(c for c in panels[0].collections if not c.filled)
    for level, pieces in zip(contour.levels, contour.allsegs, strict=True):
        assert wells_at(np.vstack(pieces)) == pytest.approx(level, abs=0.03)


@pytest.mark.parametrize("sense", [1, -1])
def test_majorisers_are_g_less_the_tangent(ax, sense):
    plots.majorisers(quartic(sense), 0.1, count=2, ax=ax)
    drawn = curves(ax, "convex majoriser" if sense > 0 else "concave minorant")
    for at, curve in zip([0.1, np.cbrt(0.4)], drawn, strict=True):
        t = curve[:, 0]
        assert sense * curve[:, 1] == pytest.approx(t**4 - t - 6 * at * t + 3 * at**2, abs=5e-3)


def test_a_majoriser_in_a_plane_is_its_level_set(ax):
    v, start = cp.Variable(2), np.array([0.5, 0.2])
    plots.majorisers(dcopt.difference(2 * cp.sum_squares(v), cp.sum_squares(v)), start, 1, ax=ax)
    (edge,) = outlines(ax)
    radius = np.linalg.norm(start) / 2
    assert np.linalg.norm(edge - start / 2, axis=1) == pytest.approx(radius, rel=0.02)


def test_the_outside_of_a_disc_is_convexified_to_its_tangent(ax):
    v, start = cp.Variable(2, bounds=[-2, 2]), np.array([-1.2, 0.9])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(v - [0.3, 0.2])), [cp.norm(v) >= 1])
    plots.majorisers(problem, start, 1, ax=ax)
    assert outlines(ax)[-1] @ start / 1.5 == pytest.approx(1, abs=1e-4)
    assert curves(ax, "iterates")[0][1] @ start / 1.5 == pytest.approx(1, abs=1e-4)


def test_a_path_marks_the_equation_and_its_infeasible_points(ax):
    v = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(v[0]), [cp.sum_squares(v) == 1, v >= -2, v <= 2])
    plots.path(problem, [0.2, 0.3], ax=ax)
    assert np.linalg.norm(outlines(ax)[-1], axis=1) == pytest.approx(1, abs=1e-2)
    assert curves(ax, "DCA")[0][-1] == pytest.approx([-1, 0], abs=1e-2)
    assert curves(ax, "not yet feasible")[0][0] == pytest.approx([0.2, 0.3])


def test_boosting_takes_fewer_steps_and_a_loose_split_more():
    boosted, loose = plots.boosting(quartic(), 0.1), plots.splits(quartic(), 0.1)
    runs = curves(boosted, "boosted") + curves(boosted, "DCA") + curves(loose, "loose")[:1]
    assert len(runs[0]) < len(runs[1]) < len(runs[2]) / 2
    assert [run[-1, 0] for run in runs] == pytest.approx([RIGHT] * 3, abs=2e-3)
    assert curves(loose, "tight")[0][:, 0] == pytest.approx(runs[1][:, 0], abs=1e-3)


def test_basins_meet_at_the_local_maximum(ax):
    plots.basins(quartic(), 40, ax=ax)
    assert [end[0, 0] for end in curves(ax, "ends at")] == pytest.approx([RIGHT, LEFT], abs=1e-3)
    best, other = (line.get_xdata() for line in ax.lines if len(line.get_xdata()) in range(2, 41))
    assert other.max() < RIDGE < best.min()
    assert len(best) + len(other) == 40


def test_basins_in_a_plane_are_not_transposed(ax):
    v = cp.Variable(2, bounds=[-1, 1])
    plots.basins(v[1] ** 2 - v[0] ** 2 - v[0] / 10, 4, ax=ax)
    assert ax.collections[-1].get_array().tolist() == [[1, 1, 0, 0]] * 4


@pytest.mark.parametrize("sense", [1, -1])
def test_convergence_is_measured_from_the_best_run(ax, sense):
    solver = dcopt.LocalSolver(quartic(sense), boost=False, escape=False)
    runs = {"_$left": solver.descend([-0.5]), "right": solver.descend([0.5])}
    left, right = plots.convergence(runs, ax=ax).lines
    assert left.get_ydata()[-1] == pytest.approx(quartic_at(LEFT) - quartic_at(RIGHT))
    assert right.get_ydata()[-1] < 1e-8
    assert len(legend(ax)) == 2


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_a_line_through_a_larger_problem(seed):
    p, q = np.random.default_rng(seed).uniform(-1.2, 1.2, (2, 5))
    (f,) = curves(plots.parts(wells(5), through=[p, q], ax=Figure().add_subplot()), "f")
    assert f[:, 1] == pytest.approx(wells_at(p + f[:, :1] * (q - p)))


def test_a_path_chooses_its_own_plane_and_leaves_the_variables_alone(ax):
    problem = wells(5)
    plots.path(problem, [0.1, -0.3, 0.5, 1.9, -1.0], ax=ax)
    assert curves(ax, "DCA")[0][[0, -1]] == pytest.approx(np.array([[0, 0], [1, 0]]), abs=1e-9)
    assert any(text.endswith("(projected)") for text in legend(ax))
    assert problem.variables()[0].value is None


def test_the_window_finds_the_domain_and_the_picture_a_divergence():
    x = cp.Variable(name="$_x^")
    low, high = plots.parts(cp.sqrt(x - 100) + cp.square(x - 101)).get_xlim()
    assert 99 < low < 100 < 101 < high < 110
    ax = plots.path(-(x**2), 1.0)
    ax.figure.canvas.draw()
    assert any("diverged" in text for text in legend(ax))


def wrong_split():
    problem = quartic()
    (x,) = problem.variables()
    plots.splits(problem, 0.1, {"wrong": (x**4, 3 * x**2)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.parts(wells(3)), "through="),
        (lambda: plots.parts(wells(3), through=[[0, 0, 0]]), "two points"),
        (lambda: plots.parts(wells(3), through=[[0, 0], [1, 1]]), "3 finite numbers"),
        (lambda: plots.parts(wells(), through=[[0, 0], [1, 1], [2, 2]]), "one line"),
        (lambda: plots.parts(quartic(), limits=(1, 0)), "limits"),
        (lambda: plots.parts(wells(), ax=Figure().add_subplot()), "3 axes"),
        (lambda: plots.parts(cp.Variable(2)), "scalar expression"),
        (lambda: plots.majorisers(quartic(), 0.1, count=0), "count"),
        (lambda: plots.basins(quartic(), 1.5), "resolution"),
        (lambda: plots.convergence({"global": dcopt.solve_global(quartic())}), "local solves"),
        (wrong_split, "not the objective"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
