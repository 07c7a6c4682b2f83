"""A cvxpy problem read as convex minus convex. The names load on first use."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcopt.model.atoms import difference, opaque
    from dcopt.model.decomposition import decompose
    from dcopt.model.explanation import explain
    from dcopt.model.rules import register_rule
    from dcopt.model.text import NotDCError

__all__ = ["NotDCError", "decompose", "difference", "explain", "opaque", "register_rule"]

_HOMES = {
    "NotDCError": "text",
    "decompose": "decomposition",
    "difference": "atoms",
    "explain": "explanation",
    "opaque": "atoms",
    "register_rule": "rules",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
