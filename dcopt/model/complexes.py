"""Complex variables and data, written in real ones by cvxpy's own reduction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.complex2real import complex2real

from dcopt.model.arrays import value_of
from dcopt.model.space import Space


class ComplexSpace(Space):
    """Lays out a complex variable as its real part and then its imaginary part."""

    def __init__(self, variables: list[cp.Variable]) -> None:
        self._halves = {v: _halves(v) for v in variables if v.is_complex()}
        super().__init__([part for v in variables for part in self._halves.get(v, (v,))])
        self.visible = variables

    def stand_ins(self) -> dict[int, cp.Expression]:
        """What replaces each complex variable, by its ``id``."""
        found = {}
        for variable, (real, imag) in self._halves.items():
            if variable.attributes["hermitian"]:
                imag = (imag - imag.T) / 2
            found[id(variable)] = real + 1j * imag
        return found

    def pack(self, values: Mapping[cp.Variable, Any]) -> Any:
        parts = dict(values)
        for variable, halves in self._halves.items():
            if (value := parts.pop(variable, None)) is not None:
                parts.update(zip(halves, (np.real(value), np.imag(value)), strict=True))
        return super().pack(parts)

    def unpack(self, point: Any) -> dict[cp.Variable, Any]:
        values: dict[cp.Variable, Any] = super().unpack(point)
        for variable, halves in self._halves.items():
            real, imag = map(values.pop, halves)
            imag = (imag - imag.T) / 2 if variable.attributes["hermitian"] else imag
            values[variable] = np.asarray(real + 1j * imag)
        return values


def _halves(variable: cp.Variable) -> tuple[cp.Variable, cp.Variable]:
    shape, name = variable.shape, variable.name()
    real = cp.Variable(
        shape,
        name=f"real({name})",
        symmetric=variable.attributes["hermitian"],
        bounds=[0, 0] if variable.is_imag() else None,
    )
    return real, cp.Variable(shape, name=f"imag({name})")


def realise(problem: cp.Problem) -> tuple[cp.Problem, Space]:
    """An equal problem without complex numbers, and its variables' layout."""
    if not complex2real.accepts(problem):
        return problem, Space(problem.variables())
    space = ComplexSpace(problem.variables())
    stand_ins = space.stand_ins()
    for parameter in filter(cp.Parameter.is_complex, problem.parameters()):
        real, imag = (
            cp.CallbackParam(lambda p=parameter, part=part: part(value_of(p)), parameter.shape)
            for part in (np.real, np.imag)
        )
        stand_ins[id(parameter)] = real + 1j * imag
    constraints = list(problem.constraints)
    for variable in problem.variables():
        if variable.is_complex() and (variable.is_psd() or variable.is_nsd()):
            constraints += [variable == variable.H, *variable.domain]
    objective, *constraints = (
        part.tree_copy(id_objects=stand_ins) for part in (problem.objective, *constraints)
    )
    return complex2real.Complex2Real().apply(cp.Problem(objective, constraints))[0], space
