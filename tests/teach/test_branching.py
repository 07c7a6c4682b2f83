"""The pictures of a search agree with the problem and with the result."""

import base64
import io
import re

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from PIL import Image

import dcopt
from dcopt import plots
from tests.teach.problems import curves, legend, quartic, quartic_at, wells

STATES = ("branched", "open", "pruned", "infeasible")


def traced(problem, **options):
    return problem, dcopt.solve_global(problem, trace=True, **{"tighten": False, **options})


def area(ax):
    """The area that the boxes cover, by the shoelace formula."""
    paths = [p for c in ax.collections if type(c) is PolyCollection for p in c.get_paths()]
    return sum(
        abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in (p.vertices.T for p in paths)
    )


@pytest.mark.parametrize("sense", [1, -1])
def test_relaxations_lie_under_f_and_close_in(ax, sense):
    plots.relaxations(*traced(quartic(sense)), ax=ax)
    root, later = np.vstack(curves(ax, "root")), np.vstack(curves(ax, "de"))
    short = [quartic_at(c[:, 0]) - sense * c[:, 1] for c in (root, later)]
    assert min(map(np.nanmin, short)) > -1e-6
    assert np.nanmax(short[1]) < np.nanmax(short[0])


def test_the_relaxation_in_a_plane_is_mccormicks(ax):
    v = cp.Variable(2, bounds=[0, 1])
    plots.relaxations(*traced(cp.Problem(cp.Minimize(v[0] * v[1] - v[0]))), ax=ax)
    shortfall = ax.collections[0].get_array()
    assert (shortfall.min(), shortfall.max()) == pytest.approx((0, 0.25), abs=0.02)


def test_the_boxes_tile_the_root_at_every_moment():
    problem, result = traced(wells())
    for nodes in (1, 6, None):
        ax = plots.boxes(problem, result, nodes)
        assert area(ax) == pytest.approx(16, rel=1e-4)
        assert ("open" in legend(ax)) == (nodes is not None)


def test_tightening_leaves_no_hole_in_the_boxes(ax):
    v = cp.Variable(2, bounds=[-2, 2])
    camel = (
        4 * v[0] ** 2 - 2.1 * v[0] ** 4 + v[0] ** 6 / 3 + v[0] * v[1] - 4 * v[1] ** 2 + v[1] ** 6
    )
    plots.boxes(*traced(cp.Problem(cp.Minimize(camel)), tighten=True), ax=ax)
    assert "cut off by tightening" in legend(ax)
    assert area(ax) == pytest.approx(16, rel=1e-4)


def test_the_boxes_of_a_larger_problem_tile_a_slanted_plane(ax):
    problem, result = traced(wells(3), node_limit=12)
    corners = [[-1, -1, 0.5], [1, -0.5, 0], [-0.5, 1, 1]]
    plots.boxes(problem, result, through=corners, limits=(0, 1), ax=ax)
    assert area(ax) == pytest.approx(1, rel=1e-4)
    assert plots.boxes(problem, result).get_xlabel().startswith("v[")


def test_the_tree_has_every_node_and_grows(ax):
    _, result = traced(wells())
    plots.tree(result, ax=ax)
    assert sum(len(c) for state in STATES for c in curves(ax, state)) == len(result.tree.nodes)
    first = plots.tree(result, 1)
    assert [len(curves(first, state)[0]) for state in STATES[:2]] == [1, 2]


@pytest.mark.parametrize("sense", [1, -1])
def test_the_bounds_meet(ax, sense):
    _, result = traced(quartic(sense))
    plots.bounds(result, ax=ax)
    (value,), (bound,) = curves(ax, "best"), curves(ax, "proven")
    assert (value[-1, 1], bound[-1, 1]) == (result.value, result.bound)
    assert (sense * np.diff(bound[:, 1]) >= 0).all()


def test_an_infeasible_problem_can_be_drawn():
    x = cp.Variable(bounds=[-1, 1])
    problem, result = traced(cp.Problem(cp.Minimize(x), [x**2 >= 4]))
    assert legend(plots.tree(result)) == ["infeasible"]
    assert "best point" not in legend(plots.boxes(problem, result))
    assert plots.bounds(result).get_title().startswith("Infeasible")


def test_an_unsuitable_result_is_named():
    problem, result = traced(quartic())
    with pytest.raises(ValueError, match="trace=True"):
        plots.boxes(problem, dcopt.solve_global(problem))
    with pytest.raises(ValueError, match="solve_global"):
        plots.tree(dcopt.solve_local(problem))
    with pytest.raises(ValueError, match="not a variable"):
        plots.boxes(quartic(), result)
    with pytest.raises(ValueError, match="nodes"):
        plots.tree(result, 0)


@pytest.mark.parametrize("method", ["descent", "search"])
def test_an_animation_is_saved_in_both_formats(tmp_path, method):
    problem, result = traced(quartic())
    movie = plots.animate(problem, 0.1 if method == "descent" else result, frames=3)
    assert "-3.51391" in movie.captions[-1]
    movie.save("a.GIF")
    movie.save(tmp_path / "a.html")
    with Image.open("a.GIF") as gif:
        assert gif.n_frames == 3
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    frames = {base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources}
    assert [Image.open(io.BytesIO(frame)).format for frame in frames] == ["PNG"] * 3
    assert '<input type="range" min="0" max="2"' in page
    assert movie._repr_html_() in page
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.GIF", "a.html"]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    movie = plots.animate(quartic(), 0.1, frames=2)
    with pytest.raises(ValueError, match=r"\.gif or \.html"):
        movie.save("a.mp4")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.gif").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        movie.save("a.gif")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
