"""Check a policy: every fund, the recursion that links the stages, and every stage's bound."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dcopt.threads import one_thread
from tcbp.periods import Array, Key, Period, Scenarios, Stage
from tcbp.proof.objective import Continuation, Coordinates, Later, Objective
from tcbp.proof.rounding import Rejected
from tcbp.proof.stage import proven_bound

if TYPE_CHECKING:
    from tcbp.policies.behavioural import FundPolicy

CONE_TOLERANCE = 1e-9  # on a'x, relative to ‖a‖ max(1, ‖x‖)


@dataclass(frozen=True)
class Verification:
    """What the checker found. It is true exactly when the proof is valid."""

    valid: bool
    reason: str  # the first step that fails, or the claim
    gap: float = math.inf  # the worst stage's, as proven here
    certified: bool = False  # valid, and every stage within the gap that was asked for
    bound: float = -math.inf  # the least bound proven for a stage of the first period
    bounds: Mapping[Key, float] | None = None  # by t, side and regime

    @property
    def claim(self) -> str:
        """What is proven, in a sentence."""
        return self.reason if self.valid else "Nothing is proven."

    def __bool__(self) -> bool:
        return self.valid

    def _repr_html_(self) -> str:
        return f"<p><b>{'Valid' if self.valid else 'Rejected'}.</b> {html.escape(self.reason)}</p>"

    def __repr__(self) -> str:
        return (
            f"Verification(valid={self.valid}, certified={self.certified}, reason={self.reason!r})"
        )


def verify(source: str | os.PathLike[str] | FundPolicy) -> Verification:
    """Check a policy or its saved file from its scenarios alone, without any optimiser.

    A proof that does not hold gives ``valid=False``. A file that cannot be read is a ValueError.
    """
    from tcbp.files import saved

    if isinstance(source, str | os.PathLike):
        document = saved.read(source)
        try:
            policy = saved.from_document(document)
        except ValueError as error:
            return Verification(False, str(error))
    elif hasattr(source, "stages"):
        policy = source
    else:
        raise ValueError(
            f"a {type(source).__name__} has no proof. Pass a policy from tcbp.solve, or its file."
        )
    try:
        with one_thread(), np.errstate(all="ignore"):
            return _check(policy.periods, policy.stages, policy.tolerance)
    except Rejected as failure:
        return Verification(False, f"{failure}.")


def _check(
    periods: Sequence[Period], stages: Mapping[Key, Stage], tolerance: float
) -> Verification:
    later: Later = {}
    bounds, gap, loss, cache = {}, 0.0, 0.0, _LastCoordinates()
    for t, period in reversed(list(enumerate(periods))):
        continuations = {}
        for regime in range(len(period.regimes)):
            for side in (1, -1):
                stage, objective = stages[t, side, regime], Objective(period, side, regime, later)
                try:
                    most, continuations[side, regime] = _check_fund(objective, stage)
                    bounds[t, side, regime] = bound = _check_bound(objective, stage, cache)
                except Rejected as failure:
                    where = f", regime {regime}" if len(period.regimes) > 1 else ""
                    raise Rejected(f"Stage t = {t}, side {side:+d}{where}: {failure}") from None
                loss = max(loss, most - bound)
                gap = max(gap, (most - bound) / max(1.0, abs(stage.value)))
        later = continuations
    first = min(bound for key, bound in bounds.items() if key[0] == 0)
    count = max(len(each.probabilities) for period in periods for each in period.regimes)
    return Verification(
        True, _claim(count, loss, gap, tolerance), gap, gap <= tolerance, first, bounds
    )


def _check_fund(objective: Objective, stage: Stage) -> tuple[float, Continuation]:
    """Return the most that F can be at the fund, and the continuation for the period before."""
    point, cone = objective.side * stage.fund, objective.cone
    if not (objective.weight_error < 1e-6 and (objective.scenarios.probabilities >= 0).all()):
        raise Rejected("the probabilities must be nonnegative and add up to 1")
    if not np.isfinite(point).all():
        raise Rejected("the fund must be finite, not NaN or infinity")
    allowed = CONE_TOLERANCE * np.linalg.norm(cone, axis=1) * max(1.0, float(np.linalg.norm(point)))
    if (outside := np.flatnonzero(~(cone @ point >= -allowed))).size:
        raise Rejected(f"the fund violates row {outside[0]} of the cone")
    value, error, found = objective.evaluate(point)
    if not math.isfinite(error):
        raise Rejected("the value at the fund overflows")
    claims = (
        ("value", stage.value, value, error),
        ("coefficient c = rho + a", stage.mean, found.mean, found.mean_error),
        ("coefficient q", stage.second_moment, found.second_moment, found.second_error),
    )
    for name, stated, computed, allowance in claims:
        # The stated number may itself be off by as much as the computed one.
        if not abs(stated - computed) <= 4 * allowance:
            raise Rejected(
                f"the {name} is stated as {stated!r}, but the fund, the scenarios and the "
                f"recursion give {computed!r}"
            )
    return value + error, found


def _check_bound(objective: Objective, stage: Stage, cache: _LastCoordinates) -> float:
    if stage.proof is None:
        if stage.bound != -math.inf:
            raise Rejected("a bound is claimed without a proof")
        raise Rejected("there is no proof. Solve with certify=True")
    bound = proven_bound(objective, stage.proof, cache)
    if not bound >= stage.bound:
        raise Rejected(f"the bound is stated as {stage.bound!r}, but the proof shows {bound!r}")
    return bound


class _LastCoordinates:
    """Most policies use one market and one basis throughout, which need transforming only once."""

    last: Coordinates | None = None

    def __call__(self, scenarios: Scenarios, basis: Array) -> Coordinates:
        last = self.last
        if last is None or last.scenarios is not scenarios or not np.array_equal(last.basis, basis):
            self.last = last = Coordinates(scenarios, basis)
        return last


def _claim(scenarios: int, loss: float, gap: float, tolerance: float) -> str:
    within = "within" if gap <= tolerance else "above"
    return (
        f"On these {scenarios:,} scenarios, given the saved funds of all later periods, no choice "
        f"at any period lowers that period's objective by more than {_upwards(loss)} times the "
        "squared distance of wealth from its discounted target: an epsilon-equilibrium with a "
        f"worst gap of {_upwards(gap)}, {within} the {tolerance:g} asked for."
    )


def _upwards(number: float) -> str:
    """Three digits, never rounded down."""
    return f"{number * 1.005:.3g}"
