"""``tcbp.check_funds``: whether funds from another solver, or from a table, are optimal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dcopt.status import Verdict
from tcbp.errors import DataError
from tcbp.market import AnyMarket, Cone, RegimeMarket, checks, names
from tcbp.market.cone import describe_constraint
from tcbp.periods import Array, Key
from tcbp.policies.behavioural import FundPolicy, make_policy, stage_keys
from tcbp.policies.display import Page, decimal
from tcbp.policies.problem import define, search_settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Improvement:
    """A better fund for one stage, given the funds that were supplied for later periods."""

    t: int
    side: int
    regime: int
    fund: Array
    value: float  # F at the better fund
    gain: float  # by how much F is lower than at the fund supplied


@dataclass(frozen=True)
class Violation:
    """A constraint that the amounts held at one stage break."""

    t: int
    side: int
    regime: int
    row: int  # of A
    constraint: str
    amount: float  # how far A u falls below 0, per unit of distance from the target


@dataclass(frozen=True, eq=False, repr=False)
class FundsCheck:
    """What :func:`check_funds` found.

    Attributes:
        status: "optimal", "not_optimal", "infeasible" or "undecided".
        reason: The finding in a sentence.
        gap: The worst relative gap between a fund's value and its proven bound.
        policy: The supplied funds with their bounds and proofs; saved, it is the certificate.
            None where they are infeasible.
        improvements: The stages with a better fund, greatest gain first.
        violations: The constraints broken, worst first.
    """

    status: Verdict
    reason: str
    gap: float
    policy: FundPolicy | None = None
    improvements: tuple[Improvement, ...] = ()
    violations: tuple[Violation, ...] = ()

    def __repr__(self) -> str:
        return f"{self.status.replace('_', ' ')}: {self.reason}"

    def _repr_html_(self) -> str:
        return Page(self.status.replace("_", " "), [], self.reason).html()


def check_funds(
    market: AnyMarket | Sequence[AnyMarket],
    K_plus: ArrayLike,
    K_minus: ArrayLike,
    gamma_plus: ArrayLike = 1.0,
    gamma_minus: ArrayLike = 1.0,
    cone: Cone | Sequence[Cone | None] | None = None,
    *,
    gap: float = 1e-6,
    feasibility: float = 1e-8,
    time_limit: float | None = 60.0,
    seed: int = 0,
) -> FundsCheck:
    """Judge given funds: each stage against its global minimum, with the later funds as given.

    ``K_plus`` and ``K_minus`` are in the paper's signs, horizon x assets, or horizon x regimes x
    assets; a DataFrame's columns are matched by name. A fund that misses its cone by at most
    ``feasibility`` times its size (or 1, if that is more) is moved onto it, as solvers leave such
    errors. The other arguments are those of :func:`tcbp.solve`.
    """
    shape = checks.floats(K_plus, "K_plus").shape
    if len(shape) < 2:
        raise DataError(f"K_plus has shape {shape}. Give one row a period and one column an asset.")
    markets, periods = define(market, shape[0], gamma_plus, gamma_minus, cone)
    first = markets[0]
    settings = search_settings(gap, time_limit, seed)
    feasibility = checks.positive(feasibility, "feasibility")
    given = {
        side: _funds(value, name, first, len(periods))
        for side, value, name in ((1, K_plus, "K_plus"), (-1, K_minus, "K_minus"))
    }

    funds: dict[Key, Array] = {}
    violations = []
    for key in stage_keys(len(periods), len(first.regime_names)):
        t, side, regime = key
        held, matrix = side * given[side][t, regime], periods[t].cone
        slack = matrix @ held
        allowed = feasibility * max(1.0, np.abs(held).max()) * np.linalg.norm(matrix, axis=1)
        violations += [
            Violation(*key, row, describe_constraint(matrix[row], first.assets), -slack[row].item())
            for row in np.flatnonzero(slack < -allowed).tolist()
        ]
        funds[key] = side * (_onto_cone(held, matrix) if (slack < 0).any() else held)
    if violations:
        violations.sort(key=lambda violation: -violation.amount)
        worst = violations[0]
        reason = (
            f"{_where(worst, first)} breaks the constraint {worst.constraint} (row {worst.row} "
            f"of the cone) by {worst.amount:.3g}."
        )
        if worst.side < 0:
            reason += " The amounts held below the target are a positive multiple of -K_minus."
        return FundsCheck(Verdict.INFEASIBLE, reason, np.inf, violations=tuple(violations))

    from tcbp.policies.recursion import judge_funds

    stages, better = judge_funds(periods, funds, **settings)
    improvements = [
        Improvement(t, side, regime, fund, value, stages[t, side, regime].value - value)
        for (t, side, regime), (fund, value) in better.items()
    ]
    return _conclude(make_policy(markets, periods, stages, settings["gap"]), improvements)


def _conclude(policy: FundPolicy, improvements: list[Improvement]) -> FundsCheck:
    improvements.sort(key=lambda improvement: -improvement.gain)
    if improvements:
        best = improvements[0]
        entries = ", ".join([*map(decimal, best.fund[:8]), *["..."] * (len(best.fund) > 8)])
        verdict = Verdict.NOT_OPTIMAL
        reason = (
            f"{len(improvements)} of {len(policy.stages)} stages have a better fund. In place of "
            f"{_where(best, policy.market)}, the fund [{entries}] "
            f"lowers F by {best.gain:.3g}, to {best.value:.6g}."
        )
    elif policy.certified:
        verdict = Verdict.OPTIMAL
        reason = (
            f"every fund is globally optimal on these scenarios, within a gap of {policy.gap:.1e}."
        )
    else:
        verdict = Verdict.UNDECIDED
        reason = (
            f"no better fund was found, but a gap of {policy.gap:.1e} is still open. "
            "Allow more time or a wider gap."
        )
    return FundsCheck(verdict, reason, policy.gap, policy, tuple(improvements))


def _funds(value: Any, name: str, market: AnyMarket, horizon: int) -> Array:
    """Funds as horizon x regimes x assets."""
    regimes, assets = len(market.regime_names), len(market.assets)
    shape = (horizon, regimes, assets) if isinstance(market, RegimeMarket) else (horizon, assets)
    funds = checks.finite(value, name, shape)
    if names.is_pandas(value):
        funds = checks.by_name(value, market.assets, name, axis=1)
        if set(names.labels(value) or ()) == set(names.numbered(horizon)):
            funds = funds[np.argsort(list(map(int, value.index)))]
    if np.abs(funds).max() > 1e12:
        raise DataError(f"{name} has an entry past the limit of 1e12. Check its units.")
    return funds.reshape(horizon, regimes, assets)


def _onto_cone(point: Array, matrix: Array) -> Array:
    """The nearest point of the cone, by Moreau's decomposition."""
    from scipy.optimize import nnls

    multipliers, _ = nnls(matrix.T, -point)
    moved = point + matrix.T @ multipliers
    # A sign constraint must hold exactly: rounding has no other terms there to hide among.
    return np.where(np.abs(moved) > 1e-14 * np.abs(point).max(), moved, 0.0)


def _where(stage: Improvement | Violation, market: AnyMarket) -> str:
    text = f"{'K_plus' if stage.side > 0 else 'K_minus'} at period {stage.t}"
    if isinstance(market, RegimeMarket):
        text += f" in regime {names.printable(market.regime_names[stage.regime])}"
    return text
