"""The behavioural policy: one fund above the discounted target, and another below it."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import AnyMarket, Cone, RegimeMarket
from tcbp.market.checks import frozen
from tcbp.periods import Array, Key, Period, Stage
from tcbp.policies.base import Moments, Policy
from tcbp.policies.display import Page, Table, counted, decimal, span

if TYPE_CHECKING:
    import pandas as pd

SIDES = (1, -1)


def stage_keys(horizon: int, regimes: int) -> list[Key]:
    """Every stage, in the order of tables and files."""
    return list(product(range(horizon), SIDES, range(regimes)))


class FundPolicy(Policy):
    """u_t = K_t^± Y_t, where Y_t = X_t − W/ρ_t is the surplus over the discounted target.

    K⁺ applies where Y_t ≥ 0, and K⁻ elsewhere. From period t, terminal wealth has the mean
    ρ_t X_t + a_t^± Y_t and the variance (b_t^± − (a_t^±)²) Y_t².

    Attributes:
        K_plus, K_minus: The funds, in the paper's signs: a negative K⁻ is a long position.
        a_plus, a_minus, b_plus, b_minus: The coefficients of the moments, by period.
        gamma_plus, gamma_minus: γ^±, by period.
        tolerance: The gap that was asked for.
        periods: The data of each period.
    """

    needs_target = True
    _by_regime = False

    def __init__(
        self,
        markets: tuple[AnyMarket, ...],
        periods: tuple[Period, ...],
        stages: Mapping[Key, Stage],
        tolerance: float,
    ) -> None:
        self.periods = periods
        self.tolerance = tolerance
        self.gamma_plus = frozen(np.array([period.gamma_plus for period in periods]))
        self.gamma_minus = frozen(np.array([period.gamma_minus for period in periods]))
        super().__init__(
            f"behavioural ({span(self.gamma_plus)}, {span(self.gamma_minus)})", markets
        )
        self._stages = {key: stages[key] for key in stage_keys(*self._shape[::2])}

        records = self._stages.values()
        for stage in records:
            frozen(stage.fund)
        self._funds = frozen(np.array([s.fund for s in records]).reshape(*self._shape, -1))
        a, b = frozen(np.array([self.coefficients(stage) for stage in records])).T
        self.K_plus, self.K_minus = self._sides(self._funds)
        self.a_plus, self.a_minus = self._sides(a.reshape(self._shape))
        self.b_plus, self.b_minus = self._sides(b.reshape(self._shape))

    @property
    def stages(self) -> Mapping[Key, Stage]:
        """Every stage, by (t, side, regime)."""
        return MappingProxyType(self._stages)

    @property
    def gap(self) -> float:
        """The worst relative gap of any stage; infinite where one has no bound."""
        return float(np.max([stage.gap for stage in self._stages.values()]))

    @property
    def certified(self) -> bool:
        """Whether every stage is proven optimal within ``tolerance``."""
        return self.gap <= self.tolerance

    @property
    def cones(self) -> tuple[Cone, ...]:
        """The constraints of each period."""
        matrices = {id(period.cone): period.cone for period in self.periods}
        shared = {key: Cone(matrix) for key, matrix in matrices.items()}
        return tuple(shared[id(period.cone)] for period in self.periods)

    def stage(self, t: int, side: int, regime: int | str | None = None) -> Stage:
        """The fund, value, bound and gap of F_t^side. ``side`` is +1 or -1."""
        t = self._period(t)
        if side not in SIDES:
            raise DataError(f"side must be +1 (above the target) or -1 (below), not {side!r}.")
        return self._stages[t, side, self._regime(t, regime)]

    def coefficients(self, stage: Stage) -> tuple[float, float]:
        """The paper's a and b, from a stage's c = ρ + a and q = ρ² + 2ρa + b."""
        rho, mean = float(self.rho[stage.t]), float(stage.mean)
        return mean - rho, float(stage.second_moment) - rho * (2 * mean - rho)

    def holdings(
        self, t: int, wealth: Array, target: float | None = None, regime: Any = 0
    ) -> Array:
        surplus = self._surplus(t, wealth, target)
        _, regimes, assets = self._funds[t].shape
        rows = (surplus < 0) * regimes + (regime if regimes > 1 else 0)
        amounts = self._funds[t].reshape(-1, assets).take(rows, axis=0)
        amounts *= surplus[..., None]
        return amounts

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy, its market and its proofs to one JSON file, whole or not at all."""
        from tcbp.files.saved import save

        save(self, path)

    def summary(self) -> dict[str, Any]:
        """The results as plain JSON data, without scenarios or proofs. None is "no bound"."""
        arrays = ("gamma", "K", "a", "b")
        return {
            "assets": list(self.assets),
            **({"regimes": list(self.regime_names)} if self._by_regime else {}),
            "horizon": self.horizon,
            "certified": self.certified,
            "gap": finite_or_none(self.gap),
            "tolerance": self.tolerance,
            **{
                name: getattr(self, name).tolist()
                for name in (f"{stem}_{side}" for stem in arrays for side in ("plus", "minus"))
            },
            "stages": [
                {
                    "t": stage.t,
                    "side": stage.side,
                    **({"regime": self.regime_names[stage.regime]} if self._by_regime else {}),
                    "value": stage.value,
                    "bound": finite_or_none(stage.bound),
                    "gap": finite_or_none(stage.gap),
                }
                for stage in self._stages.values()
            ],
        }

    def to_frame(self) -> pd.DataFrame:
        """One row a stage: the fund under "K", and a, b, value, bound and gap under "stage"."""
        import pandas as pd

        levels: dict[str, Sequence[Any]] = {"t": range(self.horizon), "side": SIDES}
        if self._by_regime:
            levels["regime"] = self.regime_names
        columns = [("K", name) for name in self.assets]
        columns += [("stage", name) for name in ("a", "b", "value", "bound", "gap")]
        return pd.DataFrame(
            [[*stage.fund, *figures] for stage, figures in self._figures()],
            index=pd.MultiIndex.from_product(list(levels.values()), names=list(levels)),
            columns=pd.MultiIndex.from_tuples(columns),
        )

    @property
    def _shape(self) -> tuple[int, int, int]:
        return self.horizon, len(SIDES), len(self.regime_names)

    def _sides(self, array: Array) -> tuple[Array, Array]:
        if not self._by_regime:
            array = array[:, :, 0]
        return array[:, 0], array[:, 1]

    def _surplus(self, t: int, wealth: Any, target: float | None) -> Array:
        return np.asarray(wealth - target / self.rho[t])

    def _moments(self, t: int, wealth: float, target: float | None, regime: int) -> Moments:
        surplus = float(self._surplus(t, wealth, target))
        mean, gain, variance = self._unit_moments[:, t, int(surplus < 0), regime]
        return Moments.from_gain(
            target + mean * surplus, gain * surplus, variance * surplus * surplus
        )

    @cached_property
    def _unit_moments(self) -> Array:
        """c, a and b − a² of every stage, each by its own recursion.

        Found from each other they would cancel: a = c − ρ where the funds are small, and
        c = ρ + a over a long horizon.
        """
        result = np.zeros((3, self.horizon + 1, *self._shape[1:]))
        means, gains, variances = result
        means[-1] = 1
        for (t, side, regime), stage in reversed(self._stages.items()):
            period, rho = self.periods[t], self.rho[t + 1]
            scenarios = period.regimes[regime]
            weights, profit = scenarios.probabilities, scenarios.excess @ stage.fund
            factor = period.gross_rate + profit  # Y_{t+1} / Y_t
            later = (t + 1, (side * factor < 0).astype(np.intp), scenarios.leads_to)
            here = (t, SIDES.index(side), regime)
            outcome = means[later] * factor
            means[here] = weights @ outcome
            gains[here] = weights @ (rho * profit + gains[later] * factor)
            spread = outcome - outcome[0]  # so that a sure outcome has a variance of exactly 0
            spread -= weights @ spread
            variances[here] = weights @ (spread**2 + variances[later] * factor**2)
        return result

    def _figures(self) -> list[tuple[Stage, tuple[float, ...]]]:
        return [
            (stage, (*self.coefficients(stage), stage.value, stage.bound, stage.gap))
            for stage in self._stages.values()
        ]

    def _page(self) -> Page:
        keys = ["t", "side", "regime"][: 2 + self._by_regime]
        funds, figures = [], []
        for stage, (a, b, value, bound, gap) in self._figures():
            key = [str(stage.t), "+" if stage.side > 0 else "-", self.regime_names[stage.regime]]
            key = key[: len(keys)]
            funds.append([*key, *map(decimal, stage.fund)])
            proven = [decimal(bound, 6), f"{gap:.1e}" if math.isfinite(gap) else "-"]
            figures.append([*key, decimal(a), decimal(b), decimal(value, 6), *proven])
        constrained = any(len(period.cone) for period in self.periods)
        title = (
            f"Behavioural policy: {counted(self.horizon, 'period')}, "
            f"{counted(len(self.assets), 'asset')}, gamma+ = {span(self.gamma_plus)}, "
            f"gamma- = {span(self.gamma_minus)}{', in a cone' if constrained else ''}"
        )
        rule = "Funds K: hold K * (wealth - discounted target), on side + above it and - below"
        tables = [
            Table(rule, [*keys, *self.assets], funds, len(keys)),
            Table("Stages", [*keys, "a", "b", "value", "bound", "gap"], figures, len(keys)),
        ]
        return Page(title, tables, self._verdict())

    def _verdict(self) -> str:
        stages = self._stages.values()
        if self.certified:
            return (
                f"certified: every stage is globally optimal on these scenarios "
                f"(worst gap {self.gap:.1e}, asked {self.tolerance:g})"
            )
        if not any(math.isfinite(stage.bound) for stage in stages):
            return "not certified: no stage has a proven bound, so better funds may exist"
        unproven = sum(not stage.gap <= self.tolerance for stage in stages)
        return (
            f"not certified: the gap is open at {unproven} of {len(stages)} stages "
            f"(worst {self.gap:.1e}, asked {self.tolerance:g}). Allow more time or a wider gap."
        )


class BehaviouralPolicy(FundPolicy):
    """The policy of a plain market: funds are horizon x assets, and a and b have index t."""


class RegimePolicy(FundPolicy):
    """The policy of a RegimeMarket: funds are horizon x regimes x assets, a and b likewise."""

    _by_regime = True


def make_policy(
    markets: tuple[AnyMarket, ...],
    periods: tuple[Period, ...],
    stages: Mapping[Key, Stage],
    tolerance: float,
) -> FundPolicy:
    """The policy of the class that suits the markets."""
    kind = RegimePolicy if isinstance(markets[0], RegimeMarket) else BehaviouralPolicy
    return kind(markets, periods, stages, tolerance)


def finite_or_none(value: float) -> float | None:
    """Strict JSON has no infinity."""
    return float(value) if math.isfinite(value) else None
