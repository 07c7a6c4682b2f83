"""``decompose``: one pair of convex expressions whose difference is the given one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise

from dcopt.model.arrays import Array, Interval, flat
from dcopt.model.atoms import Convexified, Difference, Monotone
from dcopt.model.calls import Call, atom_name, call_of
from dcopt.model.graph import Graph, Tape
from dcopt.model.kernels import SQUARES_OVER_LAST, magnitudes
from dcopt.model.ranges import Ranges
from dcopt.model.rewriting import Application, Rewriter, warn_caller
from dcopt.model.space import Space
from dcopt.model.splitting import Part, Parts, Splitter, curvature, is_curved, signed, total
from dcopt.model.text import cannot_split, shorten, write

Pair = tuple[cp.Expression, cp.Expression]

SPLITS = {
    "curvature": "What is convex or concave by cvxpy's rules goes whole into g or h.",
    "given split": "`dcopt.difference(g, h)` is used as it stands.",
    "linear": (
        "A linear atom acts on each part. Positive weights keep the parts, and negative ones swap "
        "them. This covers sums, multiples, indexing, stacking and broadcasting."
    ),
    "product": "`u * v` is `((u + v)**2 - (u - v)**2) / 4`, with u and v scaled by their ranges.",
    "maximum": "`maximum(g1 - h1, g2 - h2)` is `maximum(g1 + h2, g2 + h1) - (h1 + h2)`.",
    "absolute value": "`abs(g - h)` is `2 * maximum(g, h) - (g + h)`.",
    "power": (
        "With u = a − b for nonnegative convex a and b, `u**2` is "
        "`2 * (a**2 + b**2) - (a + b)**2`, and other powers above 1 are alike."
    ),
    "bounded slope": (
        "For a convex F whose slope is at most L in size over the range of g − h, "
        "`F(g - h) + L * (g + h)` is convex, and so is `L * (g + h)`. A concave F is negated."
    ),
    "bounded curvature": (
        "Where the second derivative of F is at most ρ in size, `ρ/2 * u**2 - F(u)` is convex."
    ),
}


class Decomposer(Splitter):
    """Both parts are convex or concave by cvxpy's rules, and add up to the expression."""

    def __init__(self, ranges: Ranges) -> None:
        super().__init__(ranges)
        self.rewrite = Rewriter(ranges)
        self.applied = self.rewrite.applied

    def split(self, expr: cp.Expression) -> Pair:
        """Convex g and h, each of the expression's shape."""
        g, h = self._pair(self.rewrite(expr))
        return _filled(g, expr.shape), _filled(h, expr.shape)

    def _pair(self, expr: cp.Expression, sign: int = 1) -> Parts:
        """Convex g and h with ``sign * expr == g - h``."""
        g, h = self.parts(expr, sign)
        return None if g is None else signed(g, sign), None if h is None else signed(h, -sign)

    def _noted(self, rule: str, expr: cp.Expression, sign: int, parts: Parts) -> Parts:
        convex, concave = (_filled(part, expr.shape) for part in parts[::sign])
        after = expr if rule == "curvature" else Difference(convex, signed(concave, -1))
        self.applied.append(Application(rule, expr, after))
        return parts

    def whole(self, expr: cp.Expression, sign: int) -> Parts | None:
        name = atom_name(expr)
        if name == "Difference" and all(arg.is_convex() for arg in expr.args):
            g, h = expr.args
            return self._noted("given split", expr, sign, (g, -h)[::sign])
        if expr.is_affine():
            return expr, None
        if is_curved(expr, sign):
            return self._noted("curvature", expr, sign, (expr, None))
        if is_curved(expr, -sign) and name != "AddExpression":
            return self._noted("curvature", expr, sign, (None, expr))
        return None

    def _linear(self, expr: cp.Expression, sign: int) -> Parts:
        return self._noted("linear", expr, sign, super()._linear(expr, sign))

    def product(self, expr: cp.Expression, sign: int) -> Parts:
        u, v = expr.args
        with np.errstate(all="ignore"):
            ratio = np.ones(())
            if self.ranges.are_known(expr):
                ratio = np.subtract(*self.ranges.of(v)) / np.subtract(*self.ranges.of(u))
            uneven = np.isfinite(np.log(ratio)) & ((ratio > 4) | (ratio < 1 / 4))
        if uneven.any():
            scale = np.sqrt(np.where(uneven, ratio, 1.0))
            u, v = cp.multiply(scale, u), cp.multiply(1 / scale, v)
        squares = cp.square(u + v) / 4 - cp.square(u - v) / 4
        self.applied.append(Application("product", expr, squares))
        return self.parts(squares, sign)

    def smooth(self, expr: cp.Expression, sign: int, bend: float) -> Parts:
        (u,) = expr.args
        args = [u] if u.is_affine() else self._nonnegative(u)

        def bowl(*parts: cp.Expression) -> cp.Expression:
            if len(parts) == 1:
                return bend / 2 * cp.square(parts[0])
            # This rises with each part faster than F of their difference can. Each of these atoms
            # has a slope of at most 1, but for tan, whose slope is at most 1 + bend.
            slope = 1 + bend if atom_name(expr) == "tan" else 1
            a, b = parts
            return bend * (cp.square(a) + cp.square(b)) + slope * (a + b)

        def rest(*parts: cp.Expression) -> cp.Expression:
            argument = parts[0] if len(parts) == 1 else parts[0] - parts[1]
            return bowl(*parts) - signed(expr.copy([argument]), sign)

        parts = signed(bowl(*args), sign), signed(Convexified(*args, rest), -sign)
        return self._noted("bounded curvature", expr, sign, parts)

    def composition(self, expr: cp.Expression, sign: int) -> Parts:
        way, name = curvature(expr), atom_name(expr)
        if name in ("maximum", "minimum"):
            rule, (g, h) = "maximum", self._maximum(expr, way)
        elif name == "abs":
            g, h = (_filled(part, expr.shape) for part in self._pair(expr.args[0]))
            rule, g, h = "absolute value", 2 * cp.maximum(g, h), g + h
        elif (name == "Power" and expr.p.value > 1) or (
            name == "quad_over_lin" and expr.args[1].is_constant()
        ):
            rule, (g, h) = "power", self._power(expr)
        else:
            rule, (g, h) = "bounded slope", self._bounded_slope(expr, way)
        parts = signed(g, way), None if h is None else signed(h, -way)
        return self._noted(rule, expr, sign, parts[:: sign * way])  # type: ignore[arg-type]

    def _maximum(self, expr: cp.Expression, way: int) -> tuple[cp.Expression, Part]:
        gs, hs = zip(*(self._pair(arg, way) for arg in expr.args), strict=True)
        pieces = [total(g, *hs[:i], *hs[i + 1 :]) for i, g in enumerate(gs)]
        highest = cp.maximum(*(_filled(piece, expr.shape) for piece in pieces))
        return highest, _filled(total(*hs), expr.shape)

    def _power(self, expr: cp.Expression) -> tuple[cp.Expression, Part]:
        u, *others = expr.args

        def power(base: cp.Expression) -> cp.Expression:
            return expr.copy([base, *others])

        for sign in (1, -1):
            if is_curved(u, sign) and self.ranges.is_nonneg(signed(u, sign)):
                return power(cp.pos(signed(u, sign))), None
        a, b = self._nonnegative(u)
        if others or expr.p.value == 2:
            return 2 * (power(a) + power(b)), power(a + b)
        return Monotone(a, b, lambda a, b: power(cp.abs(a - b)) + power(a + b), None), power(a + b)

    def _nonnegative(self, u: cp.Expression) -> Pair:
        """Nonnegative convex a and b with ``u == a - b``."""
        convex: list[Part] = []
        affine: list[cp.Expression] = []
        for sign, part in zip((1, -1), self._pair(u), strict=True):
            if part is None or part.is_nonneg():
                convex.append(part)
                continue
            below = part if part.is_affine() else self._tangent(part)
            convex.append(None if below is part else nonneg_wrap(part - below))
            affine.append(signed(below, sign))
        if (rest := total(*affine)) is not None:
            convex = [total(convex[0], cp.pos(rest)), total(convex[1], cp.neg(rest))]
        return _filled(convex[0], u.shape), _filled(convex[1], u.shape)

    def _tangent(self, convex: cp.Expression) -> cp.Expression:
        """An affine expression below a convex one."""
        variables = convex.variables()
        point = np.concatenate([flat(np.clip(0.0, *self.ranges.of(v))) for v in variables])

        def line() -> tuple[Any, Array]:
            graph = Graph(variables)
            tape = Tape(graph, graph.form(convex))
            values, entries, _ = tape.tangent(point, margin=1.0)
            slopes = sp.csr_array((entries, tape.pattern), shape=(convex.size, len(point)))
            return slopes, values - slopes @ point

        if convex.parameters():
            slopes = cp.CallbackParam(lambda: line()[0].toarray(), (convex.size, len(point)))
            intercept = cp.CallbackParam(lambda: line()[1], convex.size)
        else:
            slopes, intercept = line()
            if not slopes.count_nonzero():
                return cp.Constant(intercept.reshape(convex.shape, order="F"))
        stacked = cp.hstack([cp.vec(variable, order="F") for variable in variables])
        return cp.reshape(slopes @ stacked + intercept, convex.shape, order="F")

    def _bounded_slope(self, expr: cp.Expression, way: int) -> Pair:
        call = call_of(expr)
        for thorough in (False, True):
            spans = [self.ranges.of(arg, thorough) for arg in call.args]
            varying = np.concatenate([np.full(a.size, not a.is_affine()) for a in call.args])
            ends = [np.concatenate([flat(span[i]) for span in spans])[call.picks] for i in (0, 1)]
            least, most = (
                np.where(varying[call.picks], s, 0.0) for s in _slopes(expr, call, *ends)
            )
            if np.isfinite(least).all() and np.isfinite(most).all():
                break
        else:
            inner = next(arg for arg in expr.args if not arg.is_affine())
            # A slope that is infinite on a finite box too comes from the edge of the domain.
            at_edge = not np.isfinite(_slopes(expr, call, *np.clip(ends, -50, 50))).all()
            raise cannot_split(
                expr,
                ("" if at_edge else self.ranges.unbounded(inner))
                or f"its slope has no known bound over the range of `{shorten(write(inner))}`. "
                "Add a constraint that keeps that away from the edge of the domain.",
            )
        least, most = (least, most) if way > 0 else (-most, -least)
        lifted = [i for i, arg in enumerate(call.args) if not arg.is_affine()]
        parts, weighers = [], []
        for i in lifted:
            parts += [_filled(part, expr.args[i].shape) for part in self._pair(expr.args[i])]
            weighers += [_weigher(expr, call, i, np.maximum(w, 0.0)) for w in (-least, most)]

        def added(*parts: cp.Expression) -> cp.Expression:
            terms = [weigh(part) for weigh, part in zip(weighers, parts, strict=True)]
            return _filled(total(*terms), expr.shape)

        def arguments(parts: Sequence[cp.Expression]) -> list[cp.Expression]:
            args = list(expr.args)
            for number, i in enumerate(lifted):
                g, h = parts[2 * number : 2 * number + 2]
                args[i] = g if h.is_zero() else -h if g.is_zero() else g - h
            return args

        def build(*parts: cp.Expression) -> cp.Expression:
            count = 2 * len(lifted)
            args, rest = arguments(parts), iter(parts[count:])
            args = [arg if i in lifted else next(rest) for i, arg in enumerate(args)]
            return signed(expr.copy(args), way) + added(*parts[:count])

        def limits(*parts: cp.Expression) -> list[cp.Constraint]:
            args = arguments(parts)
            return [limit for i in lifted for limit in _within(args[i], *spans[i])]

        others = [arg for i, arg in enumerate(expr.args) if i not in lifted]
        everywhere = call.kernel.lipschitz is not None
        return Monotone(*parts, *others, build, None if everywhere else limits), added(*parts)


def _filled(part: Part, shape: tuple[int, ...]) -> cp.Expression:
    if part is None:
        return cp.Constant(np.zeros(shape))
    return part if part.shape == shape else part + np.zeros(shape)


def _within(expr: cp.Expression, lower: Array, upper: Array) -> list[cp.Constraint]:
    entries, limits = cp.vec(expr, order="F"), []
    for sign, end in ((-1, flat(lower)), (1, flat(upper))):
        if (finite := np.isfinite(end)).any():
            limits.append(sign * entries[finite] <= sign * end[finite])
    return limits


def _slopes(expr: cp.Expression, call: Call, lower: Array, upper: Array) -> Interval:
    """Bounds on the slope of each output in each of its inputs, widened to include zero."""
    kernel = call.kernel
    if kernel.lipschitz is not None:
        most = np.full(lower.shape, kernel.lipschitz)
        return (0 * most if kernel.trend == "increasing" else -most), most
    if kernel is SQUARES_OVER_LAST:
        size = magnitudes(lower, upper)[1][:, :-1]
        lower, upper = np.c_[-size, lower[:, -1]], np.c_[size, upper[:, -1]]
    elif atom_name(expr) not in ("GeoMean", "Pnorm") and not isinstance(expr, Elementwise):
        return np.full(lower.shape, -np.inf), np.full(lower.shape, np.inf)
    # Each slope of these atoms is monotone in its own input, and in all the others together.
    slopes = np.zeros((5, *lower.shape))
    with np.errstate(all="ignore"):
        if kernel.inside is not None:
            lower, upper = kernel.inside(lower, 0.0), kernel.inside(upper, 0.0)
            lower = np.where(np.abs(lower) < 1e-200, 0.0, lower)
        for j in range(lower.shape[1]):
            own = np.arange(lower.shape[1]) == j
            corners = lower, upper, np.where(own, lower, upper), np.where(own, upper, lower)
            slopes[:4, :, j] = [kernel.slope(corner)[:, j] for corner in corners]
    return slopes.min(axis=0), slopes.max(axis=0)


def _weigher(
    expr: cp.Expression, call: Call, i: int, weights: Array
) -> Callable[[cp.Expression], Part]:
    """The map that gives each output the weighted sum of its inputs from argument ``i``."""
    start, size = sum(arg.size for arg in call.args[:i]), call.args[i].size
    rows, slots = np.nonzero((call.picks >= start) & (call.picks < start + size) & (weights > 0))
    cols, values = call.picks[rows, slots] - start, weights[rows, slots]

    def weigh(part: cp.Expression) -> Part:
        if not len(values) or part.is_zero():
            return None
        if part.shape == expr.shape and len(values) == size and (rows == cols).all():
            weight = values.reshape(expr.shape, order="F")
            return part if (weight == 1).all() else cp.multiply(weight, part)
        if not expr.shape and len(values) == size and (values == 1).all():
            return cp.sum(part)
        matrix = sp.csr_array((values, (rows, cols)), shape=(expr.size, size))
        return cp.reshape(matrix @ cp.vec(part, order="F"), expr.shape, order="F")

    return weigh


def decomposer_for(expr: Any, constraints: Sequence[cp.Constraint]) -> Decomposer:
    if not isinstance(expr, cp.Expression):
        raise ValueError(
            f"expected a cvxpy expression, not {type(expr).__name__}. "
            "For a problem, pass problem.objective.expr and problem.constraints."
        )
    if any(
        leaf.is_complex() for leaf in (*expr.variables(), *expr.parameters(), *expr.constants())
    ):
        raise cannot_split(
            expr, "it has complex numbers. Write out their real and imaginary parts."
        )
    found = [variable for part in (expr, *constraints) for variable in part.variables()]
    variables = list({id(variable): variable for variable in found}.values())
    return Decomposer(Ranges(Space(variables), constraints))


def decompose(expr: cp.Expression, constraints: Sequence[cp.Constraint] = ()) -> Pair:
    """Return cvxpy expressions g and h, both convex by cvxpy's rules, with ``expr == g - h``.

    Some rules need the range of a subexpression. Ranges come from the variables' attributes and
    from ``constraints``, at the present values of any Parameters. The split then holds wherever
    those are met.

    Raises:
        NotDCError: naming the subexpression that cannot be split, and the remedy.
    """
    if isinstance(expr, int | float | np.ndarray):
        expr = cp.Constant(expr)
    decomposer = decomposer_for(expr, constraints)
    pair = decomposer.split(expr)
    if warning := decomposer.rewrite.warning():
        warn_caller(warning)
    return pair
