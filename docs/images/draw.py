"""Draw the manual's pictures into this folder, or into the folder given as an argument."""

import sys
from pathlib import Path

import cvxpy as cp
from matplotlib.figure import Figure

import dcopt
from dcopt import plots

x, v = cp.Variable(name="x"), cp.Variable(2, name="x")
QUARTIC = cp.Problem(cp.Minimize(x**4 - 3 * x**2 - x), [x >= -2, x <= 2])
WELLS = cp.Problem(
    cp.Minimize(cp.sum(v**4) - 2 * cp.sum_squares(v) + 0.6 * v[0] * v[1] + 0.3 * v[0]),
    [v >= -1.7, v <= 1.7],
)
BOWL = 4 * cp.sum_squares(v)
VALLEY = dcopt.difference(cp.sum(v**4) / 4 + (v[0] - v[1]) ** 2 + BOWL, 2 * v[0] ** 2 + BOWL)
DISCS = cp.Problem(
    cp.Minimize(cp.sum_squares(v - [0.1, 0.2])),
    [cp.norm(v - [-0.7, 0]) >= 1, cp.norm(v - [0.7, 0]) >= 1, cp.abs(v) <= 2],
)


def overview(figure):
    steps, basins, boxes = figure.subplots(1, 3)
    plots.majorisers(QUARTIC, 0.1, ax=steps)
    plots.basins(WELLS, 24, ax=basins)
    plots.boxes(WELLS, dcopt.solve_global(WELLS, trace=True, tighten=False), 42, ax=boxes)
    steps.set_title("DCA descends by convex steps")
    basins.set_title("Where it ends depends on the start")
    boxes.set_title("Branch and bound proves the best")


def descent(figure):
    panels = figure.subplots(2, 3).flat
    plots.parts(QUARTIC, ax=next(panels))
    plots.splits(QUARTIC, 0.1, ax=next(panels))
    plots.basins(QUARTIC, ax=next(panels))
    plots.majorisers(WELLS, [0.3, -0.2], ax=next(panels))
    plots.boosting(VALLEY, [-0.3, 2.0], limits=((-0.8, 2.4), (-0.2, 2.3)), ax=next(panels))
    plots.path(DISCS, [0.9, -0.5], penalty_growth=2, ax=next(panels))


def search(figure):
    panels = figure.subplots(2, 3).flat
    line, plane = (
        dcopt.solve_global(problem, trace=True, tighten=False) for problem in (QUARTIC, WELLS)
    )
    plots.relaxations(QUARTIC, line, ax=next(panels))
    plots.tree(line, ax=next(panels))
    plots.bounds(line, ax=next(panels))
    plots.relaxations(WELLS, plane, 7, ax=next(panels))
    plots.boxes(WELLS, plane, 30, ax=next(panels))
    plots.tree(plane, 30, ax=next(panels))


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for draw, height in ((overview, 4.9), (descent, 9.8), (search, 9.8)):
        figure = Figure(figsize=(13.5, height))
        figure.subplots_adjust(left=0.04, right=0.99, wspace=0.3, hspace=0.5)
        draw(figure)
        figure.savefig(folder / f"{draw.__name__}.png", dpi=90, bbox_inches="tight")
