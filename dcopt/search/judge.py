"""``check_point``: is somebody else's answer globally optimal?"""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from flint import ctx

from dcopt.proof.arithmetic import PRECISION
from dcopt.proof.atoms import dense
from dcopt.proof.certificate import Certificate, caveat
from dcopt.proof.lifted import Array
from dcopt.proof.point import FEASIBILITY, evaluate
from dcopt.proof.reading import lift
from dcopt.search.solve import Settings, search
from dcopt.status import Verdict, relative_gap


@dataclass(frozen=True, eq=False)
class Judgement:
    """The verdict on a point, with its evidence.

    Attributes:
        status: the verdict.
        reason: the verdict in a sentence.
        value: the objective at the given point.
        bound: no feasible point is better than this.
        certificate: the proof of ``bound``. It holds the given point, or else the better one.
        better_point: for "not_optimal", a feasible point that is better by more than the gap.
        better_value: the objective there.
        violation: the largest violation of a constraint at the given point.
        constraint: for "infeasible", the violated one, unless it is an attribute or a domain.
    """

    status: Verdict
    reason: str
    value: float
    bound: float
    certificate: Certificate | None = None
    better_point: Mapping[cp.Variable, Array] | None = None
    better_value: float | None = None
    violation: float = 0.0
    constraint: cp.Constraint | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    @property
    def improvement(self) -> float:
        """By how much the better point is better; zero where there is none."""
        return 0.0 if self.better_value is None else abs(self.value - self.better_value)

    def __repr__(self) -> str:
        return f"Judgement({self.status}: {self.reason})"

    def _repr_html_(self) -> str:
        return f"<p><b>{self.status}</b>: {html.escape(self.reason)}</p>"


def check_point(
    problem: cp.Problem,
    point: Any = None,
    *,
    gap: float = 1e-4,
    time_limit: float | None = 60.0,
    node_limit: int | None = None,
    seed: int | None = 0,
) -> Judgement:
    """Decide whether ``point`` is a global optimum of ``problem``. No variable is changed.

    ``point`` maps each variable, or its name, to a value. For a problem with one variable it
    may be that value. By default it is the variables' current values.
    """
    settings = Settings(gap, time_limit, node_limit, seed=seed)
    with ctx.workprec(PRECISION), np.errstate(all="ignore"):
        lifted = lift(problem, lambda matrix: None)
        values = _values(problem, point)
        entries = [array.ravel().tolist() for array in values.values()]
        found = evaluate(lifted, entries)
    sense, violation = lifted.sense, found.violation
    value = sense * (found.least + found.most) / 2
    if not violation <= FEASIBILITY:
        constraint, name = None, found.violated
        if name.startswith("constraint "):
            constraint = problem.constraints[int(name.split()[1])]
            name += f", `{constraint}`,"
        reason = f"The point violates {name} by {violation:.3g}."
        evidence: dict[str, Any] = {"violation": violation, "constraint": constraint}
        return Judgement(Verdict.INFEASIBLE, reason, value, -sense * math.inf, **evidence)
    if not math.isfinite(value):
        reason = "The point is outside the objective's domain: the objective is not finite there."
        return Judgement(Verdict.INFEASIBLE, reason, value, -sense * math.inf)
    allowed = gap * max(1.0, abs(value))
    result = search(problem, settings, values)
    if 0 < sense * (value - result.value) <= allowed < sense * (value - result.bound):
        # The gap was measured from a slightly better point: less of it is left for the bound.
        left = (allowed - sense * (value - result.value)) / max(1.0, abs(result.value))
        seconds = None if time_limit is None else max(time_limit - result.seconds, 0.0)
        again = search(problem, Settings(left, seconds, node_limit, seed=seed), result.point)
        result = max(
            again,
            result,
            key=lambda r: (sense * r.value < sense * value - allowed, sense * r.bound),
        )
    evidence = {"certificate": result.certificate, "violation": violation}
    bound = sense * min(sense * result.bound, sense * value)
    note = caveat(sorted(lifted.trusted))
    if sense * (value - result.value) > allowed:
        reason = (
            f"A feasible point has value {result.value:.9g}, better than {value:.9g} "
            f"by {abs(value - result.value):.3g}."
        )
        evidence |= {"better_point": result.point, "better_value": result.value}
        return Judgement(Verdict.NOT_OPTIMAL, reason, value, bound, **evidence)
    reached = relative_gap(found.most, min(sense * bound, found.most))
    claims = {"status": "optimal" if reached <= gap else "open", "gap": float(gap), "value": value}
    document = result.certificate.document | claims | {"point": entries}
    if math.isfinite(bound):
        document["bound"] = bound
    evidence["certificate"] = Certificate(document)
    if reached <= gap:
        reason = f"The point is globally optimal: value {value:.9g}, bound {bound:.9g}.{note}"
        return Judgement(Verdict.OPTIMAL, reason, value, bound, **evidence)
    reason = (
        f"No point that is better by more than the gap was found, but a gap of {reached:.3g} "
        f"is open. {result.message or result.status.advice}"
    )
    return Judgement(Verdict.UNDECIDED, reason, value, bound, **evidence)


def _values(problem: cp.Problem, point: Any) -> dict[cp.Variable, Array]:
    variables = problem.variables()
    if point is None:
        point = {variable: variable.value for variable in variables}
    elif not isinstance(point, Mapping):
        if len(variables) != 1:
            raise ValueError(
                "the problem has several variables. Give the point as {variable: value}."
            )
        point = {variables[0]: point}
    given = {key.id if isinstance(key, cp.Variable) else key: x for key, x in point.items()}
    values = {}
    for variable in variables:
        value = given.get(variable.id, given.get(variable.name()))
        if value is None:
            raise ValueError(f"the point has no value for {variable.name()}. Give one.")
        array = dense(value)
        if np.squeeze(array).shape != tuple(n for n in variable.shape if n != 1):
            raise ValueError(
                f"the value of {variable.name()} has shape {array.shape}. Give {variable.shape}."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"the value of {variable.name()} is not finite. Give finite numbers.")
        values[variable] = array.reshape(variable.shape)
    return values
