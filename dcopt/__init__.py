"""Difference-of-convex programming on cvxpy, with checkable proofs of global optimality."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dcopt.lazy import loader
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
    "local": ("LocalSolver", "solve_local"),
    "model": ("NotDCError", "decompose", "difference", "explain", "opaque", "register_rule"),
    "proof": ("Certificate", "verify"),
    "result": ("Result",),
    "search": ("check_point", "solve_global"),
    "status": ("Status",),
}
_load = loader(__name__, _HOMES)


def __getattr__(name: str) -> Any:
    return import_module("dcopt.plots") if name == "plots" else _load(name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]


register_methods()
