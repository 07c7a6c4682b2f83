"""``tcbp.sampling_error``: how much of a policy is owed to the scenarios that were drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tcbp.analysis.parallel import Runner
from tcbp.analysis.simulation import check_behavioural
from tcbp.errors import DataError
from tcbp.market import AnyMarket, Market, RegimeMarket, checks, limits, mistakes, per_period
from tcbp.periods import Array
from tcbp.policies import solve
from tcbp.policies.behavioural import FundPolicy, make_policy
from tcbp.policies.display import counted

if TYPE_CHECKING:
    import pandas as pd

CAVEAT = (
    "A certificate covers the given scenarios only. It says nothing of the distribution that "
    "they were drawn from."
)
FIGURES = ("mean", "std", "sharpe")
TEST_SCENARIOS = 1 << 16
MAX_RESAMPLES = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class SamplingError:
    """The same problem solved on many samples.

    Attributes:
        funds: By period, side (regime) and asset: the policy's own ``K``, and the ``mean``,
            ``std``, ``low`` (5 %) and ``high`` (95 %) of K over the resamples.
        moments: The mean, std and Sharpe ratio of terminal wealth: the ``policy``'s own, then
            over the resamples the average ``in_sample`` and ``out_of_sample``, the spread
            ``out_of_sample_std``, and the ``optimism``, which is in-sample less out-of-sample.
        runs: One row a resample: its moments in and out of sample, ``certified`` and ``gap``.
        K_plus, K_minus: The funds of every resample, along a new first axis.
        method: Sentences that say how the samples were drawn, and what they were tested on.
    """

    funds: pd.DataFrame
    moments: pd.DataFrame
    runs: pd.DataFrame
    K_plus: Array
    K_minus: Array
    method: str

    @property
    def certified(self) -> bool:
        """Whether every resample was solved with a certificate."""
        return bool(self.runs["certified"].all())

    def __repr__(self) -> str:
        return f"{self.method}\n\n{self.funds.round(4)}\n\n{self.moments.round(4)}\n\n{CAVEAT}"


def sampling_error(
    policy: FundPolicy,
    resamples: int = 20,
    *,
    wealth: float = 1.0,
    target: float = 2.0,
    seed: int = 0,
    test_market: AnyMarket | Sequence[AnyMarket] | None = None,
    workers: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> SamplingError:
    """Solve a behavioural policy's problem again on other scenarios, and test each answer.

    A lognormal market gets as many fresh scenarios as it had, and each answer is tested on a large
    new sample of the law. Any other market is bootstrapped, and each answer is tested on the
    original rows, which are to a bootstrap sample what the unknown law is to them.

    Args:
        policy: From :func:`tcbp.solve` or :func:`tcbp.load`. Its gammas, cones and gap are kept.
        resamples: How many samples to solve.
        wealth, target: X_0 and W, for the moments, which are exact on each set of scenarios.
        seed: Seeds the samples.
        test_market: Test on this market instead, such as later rows of the history.
        workers, scheduler, progress: As in :func:`tcbp.sweep`.
        options: Passed to :func:`tcbp.solve`, such as ``time_limit``, which is for each
            resample. They are certified if the policy is, unless ``certify`` says otherwise.
    """
    import pandas as pd

    check_behavioural(policy)
    runner = Runner(workers, scheduler, progress)
    count = checks.integer(resamples, "resamples", 2, MAX_RESAMPLES)
    seed = checks.integer(seed, "seed", 0)
    goal = checks.number(wealth, "wealth"), checks.number(target, "target")
    tests = _test_markets(policy, test_market, seed)
    problem = policy.horizon, policy.gamma_plus, policy.gamma_minus, policy.cones
    settings = {"gap": policy.tolerance, "certify": policy.certified, **options}
    job = partial(_solve_again, policy.markets, tests, problem, settings, goal, seed)
    answers = dict(enumerate(runner.map(job, range(count), "Resampling")))

    solved = {run: answer for run, answer in answers.items() if answer is not None}
    if len(solved) < count:
        fault = (
            f"{count - len(solved)} of {count} resamples repeat so few rows that their covariance "
            "is singular"
        )
        if len(solved) < 2:
            raise DataError(f"{fault}. Use more rows or fewer assets.")
        mistakes.warn(f"{fault}. They are left out, so the spread is understated.")
    runs = pd.DataFrame([row for _, row in solved.values()], pd.Index(list(solved), name="run"))
    funds = np.array([own for own, _ in solved.values()])
    return SamplingError(
        _spread(policy, funds),
        _moments_table(policy, goal, runs),
        runs,
        funds[:, :, 0],
        funds[:, :, 1],
        _method(policy, len(solved), test_market is not None),
    )


def _solve_again(
    markets: tuple[AnyMarket, ...],
    tests: tuple[AnyMarket, ...],
    problem: tuple[Any, ...],
    settings: dict[str, Any],
    goal: tuple[float, float],
    seed: int,
    run: int,
) -> tuple[Array, dict[str, Any]] | None:
    """One resample's funds, by period and side, and its row; None if it is no valid market."""
    try:
        # Periods that share a market share its resample, as they would share a new history.
        samples = {
            own: own.resample(_seed(seed, run + 1, place))
            for place, own in enumerate(dict.fromkeys(markets))
        }
    except DataError:
        return None
    policy = solve([samples[own] for own in markets], *problem, **settings)
    row: dict[str, Any] = {}
    start = policy.regime_names[policy.market.initial]
    for where, judged in (("in_sample", policy), ("out_of_sample", _moved(policy, tests))):
        moments = judged.moments(*goal, regime=start)
        row |= {f"{where}_{name}": getattr(moments, name) for name in FIGURES}
    row |= {"certified": policy.certified, "gap": policy.gap}
    return np.stack([policy.K_plus, policy.K_minus], axis=1), row


def _moved(policy: FundPolicy, markets: tuple[AnyMarket, ...]) -> FundPolicy:
    """The same funds on other scenarios. Only its moments are of use: they follow from K alone."""
    periods = tuple(
        replace(period, regimes=own.scenarios)
        for period, own in zip(policy.periods, markets, strict=True)
    )
    return make_policy(markets, periods, policy.stages, policy.tolerance)


def _seed(*keys: int) -> int:
    return int(np.random.SeedSequence(keys).generate_state(1, np.uint64)[0])


def _test_markets(policy: FundPolicy, given: Any, seed: int) -> tuple[AnyMarket, ...]:
    if given is None:
        larger = {own: _larger(own, _seed(seed, 0, 0)) for own in set(policy.markets)}
        return tuple(larger[own] for own in policy.markets)
    markets = per_period(given, policy.horizon)
    for own, other in zip(policy.markets, markets, strict=True):
        if (own.risk_free, own.regime_names) != (other.risk_free, other.regime_names):
            raise DataError(
                "test_market must have the policy's risk-free rate and regimes. For any other "
                "market, use tcbp.simulate."
            )
    aligned = {own: own.reordered(policy.assets) for own in set(markets)}
    return tuple(aligned[own] for own in markets)


def _larger(market: Any, seed: int) -> Any:
    """A large new sample wherever the law is known, and the market itself elsewhere."""
    if isinstance(market, RegimeMarket):
        members = {
            name: _larger(own, seed) if move.ndim == 1 else own
            for name, own, move in zip(
                market.regime_names, market.markets, market.moves, strict=True
            )
        }
        if len(members) ** 2 * len(market.assets) * TEST_SCENARIOS > limits.MAX_CELLS:
            return market
        return RegimeMarket(members, market.moves, market.regime_names[market.initial])
    if (law := market.distribution) is None:
        return market
    count = max(len(market.returns), min(TEST_SCENARIOS, limits.MAX_CELLS // len(market.assets)))
    return Market.lognormal(
        law.mean, law.covariance, market.risk_free, count, seed, assets=market.assets, check=False
    )


def _spread(policy: FundPolicy, funds: Array) -> pd.DataFrame:
    import pandas as pd

    own = policy.to_frame()["K"].rename_axis(columns="asset").stack()
    samples = funds.reshape(len(funds), -1)
    low, high = np.quantile(samples, [0.05, 0.95], axis=0)
    columns = {"mean": samples.mean(axis=0), "std": samples.std(axis=0, ddof=1)}
    return pd.DataFrame({"K": own, **columns, "low": low, "high": high})


def _moments_table(
    policy: FundPolicy, goal: tuple[float, float], runs: pd.DataFrame
) -> pd.DataFrame:
    import pandas as pd

    own, rows = policy.moments(*goal), {}
    for name in FIGURES:
        inside, outside = runs[f"in_sample_{name}"], runs[f"out_of_sample_{name}"]
        rows[name] = {
            "policy": getattr(own, name),
            "in_sample": inside.mean(),
            "out_of_sample": outside.mean(),
            "out_of_sample_std": outside.std(),
            "optimism": (inside - outside).mean(),
        }
    return pd.DataFrame(rows).T.rename_axis("figure")


def _method(policy: FundPolicy, count: int, own_test: bool) -> str:
    known = {law for market in set(policy.markets) for law in _laws_known(market)}
    if known == {True}:
        drawn, test = "fresh sample", "a new sample of the lognormal law"
    elif known == {False}:
        drawn, test = "bootstrap sample", "the original scenarios"
    else:
        drawn, test = "fresh or bootstrap sample", "the law where it is known, or the scenarios"
    test = "the test market" if own_test else test
    return f"Solved again on {counted(count, drawn)}. Out of sample means on {test}."


def _laws_known(market: AnyMarket) -> list[bool]:
    if isinstance(market, Market):
        return [market.distribution is not None]
    pairs = zip(market.markets, market.moves, strict=True)
    return [own.distribution is not None and move.ndim == 1 for own, move in pairs]
