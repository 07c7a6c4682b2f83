"""Local solves. The names load on first use, so that ``dcopt.local.dca`` alone stays light."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcopt.local.multistart import solve_local
    from dcopt.local.solver import LocalSolver

__all__ = ["LocalSolver", "solve_local"]

_HOMES = {"LocalSolver": "solver", "solve_local": "multistart"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
