"""Branch and bound: one tree, and the relaxations with which it searches a cvxpy problem."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dcopt.lazy import loader

if TYPE_CHECKING:
    from dcopt.search.judge import check_point
    from dcopt.search.solve import solve_global

__all__ = ["check_point", "solve_global"]

# Imported on first use, so that a user of the tree alone does not load HiGHS.
__getattr__ = loader(__name__, {"judge": ["check_point"], "solve": ["solve_global"]})
