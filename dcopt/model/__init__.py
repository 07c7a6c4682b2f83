"""A cvxpy problem read as convex minus convex. The names load on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dcopt.lazy import loader

if TYPE_CHECKING:
    from dcopt.model.atoms import difference, opaque
    from dcopt.model.decomposition import decompose
    from dcopt.model.explanation import explain
    from dcopt.model.rules import register_rule
    from dcopt.model.text import NotDCError

__all__ = ["NotDCError", "decompose", "difference", "explain", "opaque", "register_rule"]

__getattr__ = loader(
    __name__,
    {
        "atoms": ["difference", "opaque"],
        "decomposition": ["decompose"],
        "explanation": ["explain"],
        "rules": ["register_rule"],
        "text": ["NotDCError"],
    },
)
