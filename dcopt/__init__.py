"""Difference-of-convex programming on cvxpy, with checkable proofs of global optimality."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dcopt.methods import register_methods

if TYPE_CHECKING:
    from dcopt.local import LocalSolver, solve_local
    from dcopt.model import NotDCError, decompose, difference, explain, opaque, register_rule
    from dcopt.proof import Certificate, verify
    from dcopt.result import Result
    from dcopt.search import check_point, solve_global
    from dcopt.status import Status

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "LocalSolver",
    "NotDCError",
    "Result",
    "Status",
    "check_point",
    "decompose",
    "difference",
    "explain",
    "opaque",
    "register_rule",
    "solve_global",
    "solve_local",
    "verify",
]

# Imported on first use, so that checking a proof loads none of the code that found it.
_HOMES = {
    "dcopt.local": ("LocalSolver", "solve_local"),
    "dcopt.model": ("NotDCError", "decompose", "difference", "explain", "opaque", "register_rule"),
    "dcopt.proof": ("Certificate", "verify"),
    "dcopt.result": ("Result",),
    "dcopt.search": ("check_point", "solve_global"),
    "dcopt.status": ("Status",),
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("dcopt.plots")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'dcopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plots"]


register_methods()
