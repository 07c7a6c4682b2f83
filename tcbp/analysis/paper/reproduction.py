"""Tables 2-4 and the probabilities of Section 5: as printed, as stated, and by the variant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tcbp.analysis.paper.variant import printed_variant
from tcbp.analysis.parallel import Runner
from tcbp.market import Cone, Market, paper_market
from tcbp.periods import Array
from tcbp.policies import solve
from tcbp.policies.behavioural import FundPolicy
from tcbp.proof import verify

if TYPE_CHECKING:
    import pandas as pd

CREDIT = (
    'Xiangyu Cui, Xun Li, Duan Li and Yun Shi, "Time Consistent Behavioral Portfolio Policy for '
    'Dynamic Mean-Variance Formulation", arXiv 1408.6070'
)
HORIZON, WEALTH, TARGET = 3, 1.0, 2.0
KEYS = ["table", "t", "gamma_plus", "gamma_minus"]
MODELS = ("stated", "variant")
LONG_ONLY_TABLE = 4
AGREEMENT = 0.02
# Sobol points are balanced only in powers of two, and this is the first above the paper's 20,000.
SCENARIOS = 1 << 15
PRINTED_PROBABILITIES = (0.9956, 0.9965, 0.9977)


class Case(NamedTuple):
    gamma_plus: float
    gamma_minus: float
    long_only: bool = False


PROBABILITY_CASE = Case(2.5, 1.0)


class Solved(NamedTuple):
    stated: FundPolicy
    variant: FundPolicy
    verified: bool  # the checker accepts the stated policy's proofs, with every gap closed


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The paper's example, solved for each setting that its tables print."""

    market: Market
    printed: pd.DataFrame
    cases: dict[Case, Solved]

    @property
    def certified(self) -> bool:
        """Whether every stage of the stated model is proven optimal, and the proofs hold."""
        return all(solved.verified for solved in self.cases.values())

    @property
    def gap(self) -> float:
        return max(solved.stated.gap for solved in self.cases.values())

    @cached_property
    def tables(self) -> pd.DataFrame:
        """Each printed row, followed by the same row of the stated model and of the variant.

        ``deviation`` is the largest relative distance from the printed a, b and sum of K, of
        either side. It is NaN, like ``gap`` and ``certified``, where it does not apply.
        """
        import pandas as pd

        keys, rows = [], []
        for key, printed in zip(self.printed.index, self.printed.to_numpy(), strict=True):
            solved, t = self.cases[_case(key)], key[1]
            keys += [(*key, source) for source in ("printed", *MODELS)]
            gap = max(solved.stated.stage(t, side).gap for side in (1, -1))
            stated, variant = _figures(solved.stated, t), _figures(solved.variant, t)
            rows += [
                [*printed, np.nan, np.nan, np.nan],
                [*stated, _deviation(stated, printed), gap, solved.verified],
                [*variant, _deviation(variant, printed), np.nan, np.nan],
            ]
        index = pd.MultiIndex.from_tuples(keys, names=[*KEYS, "source"])
        return pd.DataFrame(rows, index, [*self.printed.columns, "deviation", "gap", "certified"])

    @property
    def agreement(self) -> pd.DataFrame:
        """For each table and model: its rows, those within 2 % of the print, and the worst."""
        deviation = self.tables["deviation"].dropna().groupby(["source", "table"])
        return deviation.agg(
            rows="size", within_2_percent=lambda own: int((own <= AGREEMENT).sum()), worst="max"
        )

    @property
    def probabilities(self) -> pd.DataFrame:
        """The chance of staying below the discounted target through period t, from below it."""
        import pandas as pd

        market, columns = self.market, {"printed": list(PRINTED_PROBABILITIES)}
        for model in MODELS:
            funds = getattr(self.cases[PROBABILITY_CASE], model).K_minus
            columns[model] = market.probabilities @ (
                market.gross_rate + market.excess @ funds.T > 0
            )
        return pd.DataFrame(columns).rename_axis("t")

    @property
    def sharpe(self) -> pd.DataFrame:
        """The Sharpe ratios of Tables 2 and 3, from the wealth 1 with the target 2.

        That starts below the target, where the ratio is −a₀⁻ / √(b₀⁻ − (a₀⁻)²).
        """
        first = self.tables.xs(0, level="t").drop(LONG_ONLY_TABLE, level="table")
        ratios = -first["a_minus"] / np.sqrt(first["b_minus"] - first["a_minus"] ** 2)
        return ratios.unstack("source")[["printed", *MODELS]].rename_axis(columns=None)


def reproduce(
    scenarios: int = SCENARIOS,
    seed: int = 0,
    *,
    workers: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Reproduction:
    """Solve the paper's example on Sobol points. ``options`` go to :func:`tcbp.solve`."""
    runner, printed = Runner(workers, scheduler, progress), printed_tables()
    market = paper_market(scenarios, seed)
    cases = list(dict.fromkeys(map(_case, printed.index)))
    answers = list(runner.map(partial(_solve, market, options), cases, "Solving"))
    return Reproduction(market, printed, dict(zip(cases, answers, strict=True)))


def printed_tables() -> pd.DataFrame:
    """The 54 rows of Tables 2-4. Table 4 prints the row of γ⁺ = γ⁻ = 1 twice in each period."""
    import pandas as pd

    with files(__package__).joinpath("printed_tables.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#", index_col=KEYS)


def _case(key: tuple[int, int, float, float]) -> Case:
    table, _, gamma_plus, gamma_minus = key
    return Case(gamma_plus, gamma_minus, table == LONG_ONLY_TABLE)


def _solve(market: Market, options: dict[str, Any], case: Case) -> Solved:
    cone = Cone.long_only() if case.long_only else None
    stated = solve(market, HORIZON, case.gamma_plus, case.gamma_minus, cone, **options)
    return Solved(stated, printed_variant(stated), stated.certified and verify(stated).certified)


def _figures(policy: FundPolicy, t: int) -> Array:
    """A policy's row, in the printed order."""
    coefficients = policy.a_plus, policy.a_minus, policy.b_plus, policy.b_minus
    row = np.array([*policy.K_plus[t], *policy.K_minus[t], *(own[t] for own in coefficients)])
    return row.round(10) + 0.0  # a zero shows as one


def _deviation(computed: Array, printed: Array) -> float:
    """Single entries of K are left out: the assets are so alike that sampling moves them far."""
    ours, theirs = (
        np.array([row[:3].sum(), row[3:6].sum(), *row[6:]]) for row in (computed, printed)
    )
    # Against a printed zero, whatever would not print as zero is 100 % away.
    differs = np.abs(ours) >= 5e-5
    scale = np.where(theirs != 0, np.abs(theirs), np.where(differs, np.abs(ours), np.inf))
    return float((np.abs(ours - theirs) / scale).max())
