"""Time-consistent behavioural mean-variance portfolios, certified globally optimal."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tcbp.analysis import backtest, compare, sampling_error, simulate, sweep
    from tcbp.errors import DataError, DataWarning
    from tcbp.files.saved import load
    from tcbp.files.tables import read_returns
    from tcbp.market import Cone, Market, RegimeMarket
    from tcbp.policies import (
        BehaviouralPolicy,
        Policy,
        RegimePolicy,
        check_funds,
        constant_aversion,
        fixed_weights,
        linear_aversion,
        naive,
        precommitted,
        solve,
        wealth_aversion,
    )
    from tcbp.proof import verify

__version__ = "0.1.0"

__all__ = [
    "BehaviouralPolicy",
    "Cone",
    "DataError",
    "DataWarning",
    "Market",
    "Policy",
    "RegimeMarket",
    "RegimePolicy",
    "backtest",
    "check_funds",
    "compare",
    "constant_aversion",
    "fixed_weights",
    "linear_aversion",
    "load",
    "naive",
    "precommitted",
    "read_returns",
    "sampling_error",
    "simulate",
    "solve",
    "sweep",
    "verify",
    "wealth_aversion",
]

# Imported on first use, so that the command line starts without cvxpy or pandas.
_HOMES = {
    "tcbp.analysis": ("backtest", "compare", "sampling_error", "simulate", "sweep"),
    "tcbp.errors": ("DataError", "DataWarning"),
    "tcbp.files.saved": ("load",),
    "tcbp.files.tables": ("read_returns",),
    "tcbp.market": ("Cone", "Market", "RegimeMarket"),
    "tcbp.policies": (
        "BehaviouralPolicy",
        "Policy",
        "RegimePolicy",
        "check_funds",
        "constant_aversion",
        "fixed_weights",
        "linear_aversion",
        "naive",
        "precommitted",
        "solve",
        "wealth_aversion",
    ),
    "tcbp.proof": ("verify",),
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("tcbp.plots")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'tcbp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plots"]
