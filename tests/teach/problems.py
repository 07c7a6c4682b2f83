"""Problems with closed forms, and ways to read a picture back."""

import cvxpy as cp
import numpy as np


def quartic(sense=1):
    x = cp.Variable(name="x")
    f = x**4 - 3 * x**2 - x
    return cp.Problem(cp.Minimize(f) if sense > 0 else cp.Maximize(-f), [x >= -2, x <= 2])


def quartic_at(t):
    return t**4 - 3 * t**2 - t


def wells(size=2):
    v = cp.Variable(size, name="v", bounds=[-2, 2])
    tilt = np.linspace(0.3, 0.5, size)
    return cp.Problem(
        cp.Minimize(cp.sum(v**4) - 2 * cp.sum_squares(v) + tilt @ v + v[0] * v[1] / 2)
    )


def wells_at(v):
    tilt = np.linspace(0.3, 0.5, v.shape[-1])
    return (v**4 - 2 * v**2).sum(axis=-1) + v @ tilt + v[..., 0] * v[..., 1] / 2


def curves(ax, label):
    """The points of each line whose label starts so."""
    return [line.get_xydata() for line in ax.lines if line.get_label().startswith(label)]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def outlines(ax):
    """The vertices of each contour that was drawn at the level 0 alone."""
    sets = [c for c in ax.collections if list(getattr(c, "levels", ())) == [0]]
    return [np.vstack(contour.allsegs[0]) for contour in sets]
