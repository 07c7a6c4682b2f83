"""What every benchmark shares: timing, peak memory, and the line that it reports.

A benchmark is a module ``bench_*.py`` with a function ``run() -> list[Figure]``.
"""

import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Figure:
    """One measured number, and the most that it should be, if it has a target."""

    name: str
    measured: float
    target: float | None = None
    detail: str = ""

    @property
    def met(self):
        return self.target is None or self.measured <= self.target


def timed(work, repeats=1):
    """Return the least processor time of ``work()`` in seconds, and its last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return best, result


def shifted_geometric_mean(seconds, shift=0.0):
    return float(np.exp(np.mean(np.log(np.asarray(seconds) + shift))) - shift)


def peak_megabytes(code):
    """Run ``code`` in a fresh interpreter and return that process's peak resident memory."""
    # VmHWM starts afresh at exec, where ru_maxrss keeps the parent's peak.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code + report], capture_output=True, text=True, check=True
    )
    return int(done.stdout.split()[-1]) / 1024
