"""Applies the rules throughout an expression, from the leaves up."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from dcopt.model.calls import atom_name, is_sealed
from dcopt.model.ranges import Ranges, is_misread
from dcopt.model.rules import RULES, derived
from dcopt.model.text import cannot_split, shorten, write

# No rule of ours nests deeper than this. A user's rule that returns its own input would.
_MOST_NESTED = 25


class PowerDomainWarning(UserWarning):
    """An integer power was read on the whole line, where cvxpy's solvers would add x >= 0."""


def warn_caller(warning: Warning) -> None:
    """Warn at the user's own line, however many of our frames and cvxpy's lie between."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("dcopt.", "cvxpy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@dataclass(frozen=True)
class Application:
    """One use of one rule: ``before`` equals ``after``."""

    rule: str
    before: cp.Expression
    after: cp.Expression


def with_args(node: Any, args: list[cp.Expression]) -> Any:
    """The atom or constraint with other arguments; itself if they are the same."""
    return node if all(a is b for a, b in zip(args, node.args, strict=True)) else node.copy(args)


class Rewriter:
    """Rewrites expressions, sharing the work on the subexpressions that they share."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self.applied: list[Application] = []
        self.misread: list[cp.Expression] = []
        self._done: dict[int, tuple[cp.Expression, cp.Expression]] = {}
        self._nesting = 0

    def __call__(self, expr: cp.Expression) -> cp.Expression:
        if is_sealed(expr):
            return expr
        known = self._done.get(id(expr))
        if known is None:
            result = self._rewrite(expr)
            known = self._done[id(expr)] = expr, result
            self._done[id(result)] = result, result
        return known[1]

    def warning(self) -> PowerDomainWarning | None:
        if not self.misread:
            return None
        power, argument = (shorten(write(e)) for e in (self.misread[0], self.misread[0].args[0]))
        return PowerDomainWarning(
            f"`{power}` is read as the polynomial on the whole line, as .value reads it. cvxpy's "
            f"solvers would add `{argument} >= 0`, which could change the answer. "
            "Add that constraint if you mean it."
        )

    def _rewrite(self, expr: cp.Expression) -> cp.Expression:
        if expr.is_constant():
            return self._constant(expr)
        node: Any = with_args(expr, [self(arg) for arg in expr.args])
        if node.is_constant():
            return self._constant(node)
        if is_misread(node) and not self.ranges.is_nonneg(node.args[0]):
            self.misread.append(expr)
        for rule in RULES:
            result = rule.rewrite(node, self.ranges) if issubclass(type(node), rule.atoms) else None
            if result is None or result is node:
                continue
            if not isinstance(result, cp.Expression) or result.shape != node.shape:
                raise ValueError(
                    f"the rule '{rule.name}' must return None or an expression of shape "
                    f"{node.shape}, but returned {result!r}."
                )
            if self._nesting >= _MOST_NESTED:
                raise cannot_split(
                    expr, f"the rule '{rule.name}' never ends. Have it return simpler atoms."
                )
            self.applied.append(Application(rule.name, node, result))
            self._nesting += 1
            try:
                return self(result)
            finally:
                self._nesting -= 1
        return node

    def _constant(self, expr: cp.Expression) -> cp.Expression:
        """Fold a constant where cvxpy would misjudge its sign, or compile it at every solve."""
        if expr.variables():
            if atom_name(expr) == "Power":
                return cp.Constant(np.ones(expr.shape))
            return with_args(expr, [self(arg) for arg in expr.args])
        if not expr.parameters():
            return cp.Constant(expr.value) if _has_odd_power(expr) else expr
        if _is_affine_in_parameters(expr):
            return expr
        signed = not _has_odd_power(expr)
        nonneg = signed and expr.is_nonneg()
        nonpos = signed and expr.is_nonpos() and not nonneg
        return derived(expr, lambda value: value, nonneg=nonneg, nonpos=nonpos)


def _has_odd_power(expr: cp.Expression) -> bool:
    return is_misread(expr) or any(map(_has_odd_power, expr.args))


def _is_affine_in_parameters(expr: cp.Expression) -> bool:
    with cp.utilities.scopes.dpp_scope():
        return expr.is_affine()
