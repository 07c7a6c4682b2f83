"""Our own atoms: a user's split, a Python function, and the convex parts of compositions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.lin_ops import lin_utils
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

from dcopt.model.arrays import Array, dense


class Difference(AffAtom):
    """g − h, for convex g and h that are to be used as they stand."""

    def numeric(self, values: list[Any]) -> Any:
        return values[0] - values[1]

    def shape_from_args(self) -> tuple[int, ...]:
        return self.args[0].shape

    def sign_from_args(self) -> tuple[bool, bool]:
        g, h = self.args
        return g.is_nonneg() and h.is_nonpos(), g.is_nonpos() and h.is_nonneg()

    def is_incr(self, idx: int) -> bool:
        return idx == 0

    def is_decr(self, idx: int) -> bool:
        return idx == 1

    def name(self) -> str:
        return f"({self.args[0].name()}) - ({self.args[1].name()})"

    def graph_implementation(self, arg_objs: list[Any], shape: Any, data: Any = None) -> Any:
        return lin_utils.sum_expr([arg_objs[0], lin_utils.neg_expr(arg_objs[1])]), []


class ConvexAtom(Atom):
    """What our own convex atoms share: no known sign, and no monotony unless they say so."""

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Any]) -> list[Any]:
        return [None] * len(values)


class Opaque(ConvexAtom):
    """A convex scalar function that is known only by its values and subgradients."""

    def __init__(
        self,
        argument: cp.Expression,
        function: Callable[[Array], float],
        slope: Callable[[Array], Any],
        title: str,
    ) -> None:
        self.function, self.slope, self.title = function, slope, title
        super().__init__(argument)

    def numeric(self, values: list[Any]) -> float:
        value = dense(self.function(dense(values[0]).copy()))
        if value.size != 1:
            raise ValueError(f"{self.title} returned shape {value.shape}. Return one number.")
        return float(value.item())

    def subgradient(self, point: Array) -> Array:
        slope = dense(self.slope(dense(point).copy()))
        if slope.size != self.args[0].size:
            raise ValueError(
                f"the subgradient of {self.title} has shape {slope.shape}. "
                f"Return an array of the argument's shape, {self.args[0].shape}."
            )
        return slope.reshape(self.args[0].shape)

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def get_data(self) -> list[Any]:
        return [self.function, self.slope, self.title]

    def name(self) -> str:
        return f"{self.title}({self.args[0].name()})"


class Convexified(ConvexAtom):
    """``build(*args)``, which a rule has shown to be convex, and to rise with what is not affine.

    cvxpy's own rules cannot see this, since ``build`` uses each argument more than once.
    """

    def __init__(self, *args: Any) -> None:
        *operands, self.build = args
        self.expanded = self.build(*operands)
        super().__init__(*operands)

    def numeric(self, values: list[Any]) -> Any:
        return self.build(*map(cp.Constant, values)).value

    def shape_from_args(self) -> tuple[int, ...]:
        return self.expanded.shape

    def is_incr(self, idx: int) -> bool:
        return not self.args[idx].is_affine()

    def get_data(self) -> list[Any]:
        return [self.build]

    def name(self) -> str:
        return f"({self.expanded.name()})"

    @property
    def grad(self) -> Any:
        return self.expanded.grad


class Monotone(Convexified):
    """The same, where ``build`` of affine arguments follows cvxpy's rules, so solvers can take it.

    ``limits`` gives the constraints on the arguments under which it rises with them.
    """

    def __init__(self, *args: Any) -> None:
        self.limits = args[-1]
        super().__init__(*args[:-1])

    def get_data(self) -> list[Any]:
        return [self.build, self.limits]


def _canonicalise(atom: Monotone, args: list[cp.Expression], solver_context: Any = None) -> Any:
    reduction = Dcp2Cone(solver_context=solver_context)
    expr, constraints = reduction.canonicalize_tree(atom.build(*args), False)
    return expr, [*constraints, *(atom.limits(*args) if atom.limits else ())]


CANON_METHODS[Monotone] = _canonicalise


def difference(g: Any, h: Any) -> cp.Expression:
    """Return g − h as an expression that dcopt splits exactly so.

    Both must be convex by cvxpy's rules. ``h`` may contain :func:`opaque` functions.
    """
    g, h = cp.Expression.cast_to_const(g), cp.Expression.cast_to_const(h)
    for name, part in (("g", g), ("h", h)):
        if not part.is_convex():
            raise ValueError(
                f"{name} = {part} is not convex by cvxpy's rules. "
                "Write g - h as it is, and dcopt will find a split."
            )
    shape = np.broadcast_shapes(g.shape, h.shape)
    return Difference(*(p if p.shape == shape else cp.broadcast_to(p, shape) for p in (g, h)))


def opaque(
    function: Callable[[Array], float],
    subgradient: Callable[[Array], Any],
    argument: Any,
    name: str = "h",
) -> cp.Expression:
    """Return the convex scalar expression ``function(argument)``, from Python functions.

    Both take an array of the argument's shape; ``subgradient`` returns one too. DCA needs only
    tangents of what it subtracts, so the expression may stand wherever h does: subtracted from an
    objective that is minimised, or on the greater side of an inequality. Convexity is taken on
    trust.
    """
    if not (callable(function) and callable(subgradient)):
        raise ValueError("opaque takes a function, its subgradient function, and an expression.")
    return Opaque(cp.Expression.cast_to_const(argument), function, subgradient, name)
