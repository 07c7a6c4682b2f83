"""Branch and bound: one tree, and the relaxations with which it searches a cvxpy problem."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcopt.search.judge import check_point
    from dcopt.search.solve import solve_global

__all__ = ["check_point", "solve_global"]

# Imported on first use, so that a user of the tree alone does not load HiGHS.
_HOMES = {"check_point": "dcopt.search.judge", "solve_global": "dcopt.search.solve"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'dcopt.search' has no attribute {name!r}")
