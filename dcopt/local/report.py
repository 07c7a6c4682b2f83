"""The table that ``verbose=True`` prints."""

from __future__ import annotations

import sys

from dcopt.local.solver import Iterate, Run
from dcopt.result import Result

_LINE = "{:>5}  {:>16}  {:>9}  {:>9}  {}\n"


class Table:
    """One line for each step, under a heading for each start."""

    def __init__(self, starts: int) -> None:
        self._starts, self._begun = starts, 0

    def row(self, iterate: Iterate) -> None:
        if iterate.iteration == 0:
            self._begun += 1
            if self._starts > 1:
                sys.stdout.write(f"start {self._begun} of {self._starts}\n")
            sys.stdout.write(_LINE.format("iter", "value", "violation", "penalty", "move"))
        numbers = f"{iterate.value:.9g}", f"{iterate.violation:.2e}", f"{iterate.penalty:.2e}"
        sys.stdout.write(_LINE.format(iterate.iteration, *numbers, iterate.move))
        sys.stdout.flush()

    def show(self, run: Run) -> None:
        for iterate in run.history:
            self.row(iterate)

    def finish(self, result: Result) -> None:
        sys.stdout.write(
            f"{result.status}: value {result.value:.9g} after {result.iterations} steps, "
            f"in {result.seconds:.3g} s\n{result.status.advice}\n"
        )
