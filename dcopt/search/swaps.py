"""Find the swaps of rows, columns, entries or whole variables that a problem does not notice."""

from __future__ import annotations

import itertools
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dcopt.proof.arithmetic import Rejected
from dcopt.proof.lifted import Lifted
from dcopt.proof.symmetry import assume_order
from dcopt.search.points import Points
from dcopt.search.tree import Vector

Swap = list[tuple[int, int]]
_MOST_TRIED = 80


def _candidates(lifted: Lifted) -> Iterator[Swap]:
    arrays = [columns for _, columns in lifted.variables]
    # Slices along one axis: of one variable, or of all those that have an axis of that length.
    stacks = [[np.moveaxis(array, axis, 0)] for array in arrays for axis in range(array.ndim)]
    by_length, by_shape = defaultdict(list), defaultdict(list)
    for array in arrays:
        by_shape[array.shape].append(array)
    for axis in (0, -1):
        for array in arrays:
            if array.ndim:
                by_length[axis, array.shape[axis]].append(np.moveaxis(array, axis, 0))
    stacks += [group for group in by_length.values() if len(group) > 1]
    stacks += [[np.array(group)] for group in by_shape.values() if len(group) > 1]
    for stack in stacks:
        slices = np.hstack([array.reshape(len(array), -1) for array in stack]).tolist()
        for first, second in itertools.pairwise(slices):
            yield list(zip(first, second, strict=True))


def break_symmetry(points: Points, sample: Vector) -> list[Swap]:
    """Add a row to the lifted problem for each swap that passes, first at ``sample``."""
    found: list[Any] = []
    summary = points.summary(sample)
    for swap in itertools.islice(_candidates(points.lifted), _MOST_TRIED):
        if time.perf_counter() > points.deadline:
            break
        pairs, swapped = np.array(swap), sample.copy()
        swapped[pairs] = sample[pairs[:, ::-1]]
        if swap not in found and np.allclose(points.summary(swapped), summary, rtol=1e-9):
            with suppress(Rejected):
                assume_order(points.problem, points.lifted, swap)
                found.append(swap)
    return found
