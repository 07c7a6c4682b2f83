"""Judging a policy: simulation, comparison, back-tests, sampling error and sweeps."""

from tcbp.analysis.backtesting import Backtest, backtest
from tcbp.analysis.comparison import compare
from tcbp.analysis.resampling import SamplingError, sampling_error
from tcbp.analysis.simulation import Simulation, simulate
from tcbp.analysis.sweeps import sweep

__all__ = [
    "Backtest",
    "SamplingError",
    "Simulation",
    "backtest",
    "compare",
    "sampling_error",
    "simulate",
    "sweep",
]
