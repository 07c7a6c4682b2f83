"""Pictures of the real solvers at work, in one or two variables or through a larger problem.

Each takes ``ax=`` and returns the axes that it drew on. None changes the variables' values.
"""

from dcopt.plots.animation import Animation, animate
from dcopt.plots.branching import bounds, boxes, relaxations, tree
from dcopt.plots.descent import basins, boosting, convergence, majorisers, parts, path, splits

__all__ = [
    "Animation",
    "animate",
    "basins",
    "boosting",
    "bounds",
    "boxes",
    "convergence",
    "majorisers",
    "parts",
    "path",
    "relaxations",
    "splits",
    "tree",
]
