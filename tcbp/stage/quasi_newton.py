"""Limited-memory BFGS that keeps its memory between calls and stays in single precision."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import saxpy, sdot

Single = NDArray[np.float32]


class QuasiNewton:
    """For a function that changes a little between calls, as an augmented Lagrangian does.

    SciPy's L-BFGS-B starts afresh each time, and its own work here would exceed the function's.
    """

    def __init__(self, function: Callable[[Single], tuple[float, Single]], memory: int = 6) -> None:
        self.function = function
        self.memory: deque[tuple[Single, Single, float]] = deque(maxlen=memory)
        self.scale = 1e-3

    def run(self, point: Single, steps: int) -> Single:
        value, gradient = self.function(point)
        for _ in range(steps):
            step = self._direction(gradient)
            slope = sdot(gradient, step)
            for _ in range(8):
                trial_value, trial_gradient = self.function(trial := point + step)
                # The last term allows for the noise of single precision.
                if trial_value <= value + 1e-4 * slope + 1e-6 * abs(value):
                    break
                step, slope = step * np.float32(0.3), slope * 0.3
            else:
                self.memory.clear()
                break
            change = trial_gradient - gradient
            if (curvature := sdot(step, change)) > 1e-20:
                self.memory.append((step, change, curvature))
                self.scale = curvature / sdot(change, change)
            point, value, gradient = trial, trial_value, trial_gradient
        return point

    def _direction(self, gradient: Single) -> Single:
        direction, shares = -gradient, []
        for step, change, curvature in reversed(self.memory):
            shares.append(sdot(step, direction) / curvature)
            direction = saxpy(change, direction, a=-shares[-1])
        direction *= np.float32(self.scale)
        for step, change, curvature in self.memory:
            direction = saxpy(step, direction, a=shares.pop() - sdot(change, direction) / curvature)
        return direction
