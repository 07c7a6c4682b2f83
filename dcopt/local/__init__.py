"""Local solves. The names load on first use, so that ``dcopt.local.dca`` alone stays light."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dcopt.lazy import loader

if TYPE_CHECKING:
    from dcopt.local.multistart import solve_local
    from dcopt.local.solver import LocalSolver

__all__ = ["LocalSolver", "solve_local"]

__getattr__ = loader(__name__, {"multistart": ["solve_local"], "solver": ["LocalSolver"]})
