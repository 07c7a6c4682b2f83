"""Expressions written short, as a user would type them or as LaTeX."""

from __future__ import annotations

import re

import cvxpy as cp
import numpy as np

from dcopt.model.arrays import dense
from dcopt.model.atoms import Convexified
from dcopt.model.calls import atom_name, is_sealed
from dcopt.model.forms import is_elementwise_product

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_ALIASES = {
    "GeoMean": "geo_mean",
    "MatrixFrac": "matrix_frac",
    "Pnorm": "norm",
    "QuadForm": "quad_form",
}
_BRACKETS = {
    "abs": r"\left|{}\right|",
    "norm1": r"\left\|{}\right\|_1",
    "norm_inf": r"\left\|{}\right\|_\infty",
    "sum_squares": r"\left\|{}\right\|_2^2",
}
_INVISIBLE = ("Promote", "broadcast_to", "nonneg_wrap", "nonpos_wrap", "psd_wrap")


class NotDCError(ValueError):
    """An expression cannot be written as convex minus convex. It says which, and what to do."""

    def __init__(self, message: str, expression: cp.Expression | None = None) -> None:
        super().__init__(message)
        self.expression = expression


def cannot_split(expr: cp.Expression, reason: str) -> NotDCError:
    return NotDCError(f"cannot split `{shorten(write(expr))}`: {reason}", expr)


def shorten(text: str, most: int = 120) -> str:
    return text if len(text) <= most else f"{text[: most - 25]} ... {text[-20:]}"


def public_name(name: str) -> str:
    """The name in cvxpy's manual of the atom class ``name``."""
    return _ALIASES.get(name, name if name == "normNuc" else name.lower())


def write(expr: cp.Expression, latex: bool = False) -> str:
    return _write(expr, latex)[0]


def _constant(expr: cp.Expression, latex: bool) -> tuple[str, int]:
    if expr.size > 6 and not (isinstance(expr.value, np.ndarray) and np.ptp(expr.value) == 0):
        shape = (r"\times " if latex else "x").join(map(str, expr.shape))
        return (f"C_{{{shape}}}" if latex else f"<{shape} array>"), _ATOM
    values = expr.value if expr.is_complex() else dense(expr.value)
    if values.size and (values == values.flat[0]).all():
        text = f"{values.flat[0]:.6g}"
        return text, _PRODUCT if text.startswith("-") else _ATOM
    text = np.array2string(values, separator=", ", formatter={"all": "{:.4g}".format})
    return " ".join(text.split()), _ATOM


def _symbol(name: str, latex: bool) -> str:
    if not latex or len(name) == 1:
        return name
    return rf"\mathrm{{{re.sub(r'[^A-Za-z0-9]', '-', name)}}}".replace("-", r"\_")


def _is_flat(expr: cp.Expression) -> bool:
    return max(expr.shape, default=1) == expr.size


def _subscript(expr: cp.Expression) -> str:
    key = expr.get_data()[-1]
    parts = []
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, slice):
            ends = (part.start, part.stop, part.step)
            parts.append(
                ":".join("" if end is None else str(end) for end in ends).removesuffix(":")
            )
        else:
            parts.append(shorten(" ".join(str(part).split()), 40))
    return ", ".join(parts)


def _write(expr: cp.Expression, latex: bool) -> tuple[str, int]:
    """Return the text, and how tightly it binds."""

    def arg(i: int, level: int = _SUM) -> str:
        text, binding = _write(expr.args[i], latex)
        if binding >= level:
            return text
        return rf"\left({text}\right)" if latex else f"({text})"

    if isinstance(expr, cp.Constant):
        return _constant(expr, latex)
    name = atom_name(expr)
    if is_sealed(expr):
        return _symbol(type(expr).__name__ if expr.args else expr.name(), latex), _ATOM
    if isinstance(expr, Convexified):
        return _write(expr.expanded, latex)
    if name in _INVISIBLE or (name == "reshape" and _is_flat(expr) and _is_flat(expr.args[0])):
        return _write(expr.args[0], latex)
    if name in ("maximum", "minimum") and len(expr.args) == 2 and expr.args[1].is_zero():
        clipped = f"{_symbol('pos' if name == 'maximum' else 'neg', latex)}({arg(0)})"
        return (clipped, _ATOM) if name == "maximum" else (f"-{clipped}", _PRODUCT)
    if name == "AddExpression":
        return " + ".join(map(arg, range(len(expr.args)))).replace("+ -", "- "), _SUM
    if name == "Difference":
        return f"{arg(0, _PRODUCT)} - {arg(1, _PRODUCT)}", _SUM
    if name == "NegExpression":
        text = arg(0, _PRODUCT)
        if text.startswith("-"):
            return text[1:], _ATOM if atom_name(expr.args[0]) == "minimum" else _PRODUCT
        return f"-{text}", _PRODUCT
    if name in ("multiply", "MulExpression"):
        sign = r" \cdot " if latex else " * " if is_elementwise_product(expr) else " @ "
        return arg(0, _PRODUCT) + sign + arg(1, _POWER), _PRODUCT
    if name == "DivExpression":
        if latex:
            return rf"\frac{{{arg(0)}}}{{{arg(1)}}}", _PRODUCT
        return f"{arg(0, _PRODUCT)} / {arg(1, _POWER)}", _PRODUCT
    if name == "Power":
        exponent = write(expr.p, latex)
        if exponent == "0.5":
            return (rf"\sqrt{{{arg(0)}}}" if latex else f"sqrt({arg(0)})"), _ATOM
        return (
            f"{{{arg(0, _ATOM)}}}^{{{exponent}}}" if latex else f"{arg(0, _ATOM)}**{exponent}"
        ), _POWER
    if name in ("index", "special_index"):
        base, key = arg(0, _ATOM), _subscript(expr)
        return (f"{{{base}}}_{{{key}}}" if latex else f"{base}[{key}]"), _ATOM
    if name == "transpose":
        return (rf"{{{arg(0, _ATOM)}}}^\top" if latex else f"{arg(0, _ATOM)}.T"), _ATOM
    return _function(expr, [arg(i) for i in range(len(expr.args))], latex), _ATOM


def _function(expr: cp.Expression, args: list[str], latex: bool) -> str:
    name = getattr(expr, "title", None) or public_name(atom_name(expr)) or type(expr).__name__
    if name == "quad_over_lin" and args[1] == "1":
        name, args = "sum_squares", args[:1]
    if name == "norm" and expr.p != 2:
        args = [*args, str(expr.p)]
    if getattr(expr, "axis", None) is not None:
        args = [*args, f"{_symbol('axis', latex)}={expr.axis}"]
    if not latex:
        return f"{name}({', '.join(args)})"
    if name in _BRACKETS and len(args) == 1:
        return _BRACKETS[name].format(args[0])
    return rf"{_symbol(name, latex)}\left({', '.join(args)}\right)"
