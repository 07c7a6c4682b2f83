"""A problem's variables laid out as one flat vector, with what their attributes demand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dcopt.model.arrays import Array, Interval, dense, flat, positions, value_of


class Space:
    """The variables in order, each flattened column by column.

    ``visible`` are the user's own, which :meth:`pack` takes and :meth:`unpack` gives.
    """

    def __init__(self, variables: Sequence[cp.Variable]) -> None:
        self.variables = self.visible = list(variables)
        starts = np.cumsum([0, *(variable.size for variable in variables)])
        self.size = int(starts[-1])
        self.places = [positions(v.shape, at) for v, at in zip(variables, starts, strict=False)]
        self.integer = np.zeros(self.size, dtype=bool)
        self._boolean = np.zeros(self.size, dtype=bool)
        self._zero = np.zeros(self.size, dtype=bool)
        self._mirror = np.arange(self.size)
        for variable, places in zip(variables, self.places, strict=True):
            if variable.num_attributes:
                self._mark(variable, np.atleast_1d(places))
        self.integer |= self._boolean
        self._structured = bool(self.integer.any() or (self._mirror != np.arange(self.size)).any())

    def _mark(self, variable: cp.Variable, places: Any) -> None:
        attributes = variable.attributes
        if attributes["boolean"] is not False:
            self._boolean[places[variable.boolean_idx]] = True
        if attributes["integer"] is not False:
            self.integer[places[variable.integer_idx]] = True
        if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
            self._mirror[places] = np.swapaxes(places, -1, -2)
        if attributes["diag"] or variable.sparse_idx is not None:
            self._zero[places] = True
            free = np.diag(places) if attributes["diag"] else places[variable.sparse_idx]
            self._zero[free] = False

    def box(self) -> Interval:
        """The bounds that the attributes set, at the present values of their Parameters."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for variable, places in zip(self.variables, self.places, strict=True):
            if not variable.num_attributes:
                continue
            for side, bound in zip((lower, upper), variable.bounds or (), strict=False):
                side[places] = dense(value_of(bound) if isinstance(bound, cp.Expression) else bound)
            if variable.is_psd() or variable.is_nsd():
                diagonal = np.diagonal(places, axis1=-2, axis2=-1)
                side, keep = (lower, np.maximum) if variable.is_psd() else (upper, np.minimum)
                side[diagonal] = keep(side[diagonal], 0.0)
            if variable.is_nonneg():
                lower[places] = np.maximum(lower[places], 0.0)
            if variable.is_nonpos():
                upper[places] = np.minimum(upper[places], 0.0)
        lower[self._boolean] = np.maximum(lower[self._boolean], 0.0)
        upper[self._boolean] = np.minimum(upper[self._boolean], 1.0)
        lower[self._zero] = upper[self._zero] = 0.0
        return lower, upper

    def conform(self, point: Array) -> Array:
        """Make symmetric variables symmetric, and round the integer entries."""
        if not self._structured:
            return point
        point = (point + point[self._mirror]) / 2
        return np.where(self.integer, np.round(point) + 0.0, point)

    def pack(self, values: Mapping[cp.Variable, Any]) -> Array:
        """The flat vector of the given values, with NaN for each variable that has none."""
        point = np.full(self.size, np.nan)
        for variable, places in zip(self.variables, self.places, strict=True):
            value = values.get(variable)
            if value is None:
                continue
            value = value if sp.issparse(value) else dense(value)
            if value.shape not in ((), variable.shape) and not value.size == variable.size == 1:
                raise ValueError(
                    f"the value for {variable.name()} has shape {value.shape}. "
                    f"Give one of shape {variable.shape}."
                )
            point[places.ravel(order="F")] = flat(value)
        return point

    def unpack(self, point: Array) -> dict[cp.Variable, Array]:
        pairs = zip(self.variables, self.places, strict=True)
        return {variable: np.asarray(point[places]) for variable, places in pairs}
