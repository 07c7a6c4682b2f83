"""Judging a policy: simulation, comparison, back-tests, sampling error and sweeps."""

from tcbp.analysis.comparison import compare
from tcbp.analysis.simulation import Simulation, simulate

__all__ = ["Simulation", "compare", "simulate"]
