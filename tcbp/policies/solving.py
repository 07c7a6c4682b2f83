"""``tcbp.solve``: from a market to a certified time-consistent policy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tcbp.errors import DataError
from tcbp.market import AnyMarket, Cone, checks
from tcbp.policies.base import warn_of_leverage
from tcbp.policies.behavioural import FundPolicy, make_policy
from tcbp.policies.problem import define, search_settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def solve(
    market: AnyMarket | Sequence[AnyMarket],
    horizon: int,
    gamma_plus: ArrayLike = 1.0,
    gamma_minus: ArrayLike = 1.0,
    cone: Cone | Sequence[Cone | None] | None = None,
    *,
    gap: float = 1e-6,
    time_limit: float | None = 60.0,
    certify: bool = True,
    seed: int = 0,
    split: Literal["tight", "remark"] = "tight",
    subproblem: Literal["direct", "cvxpy"] = "direct",
    workers: int = 1,
    on_progress: Callable[[int, int], Any] | None = None,
) -> FundPolicy:
    """The time-consistent behavioural policy of Theorems 3.1 and 4.1.

    The market, the gammas and the cone are each given once, or as a list of one a period.

    Args:
        market: A Market, or a RegimeMarket for funds that depend on the regime.
        horizon: T, the number of periods.
        gamma_plus: γ⁺, the appetite for risk per unit of wealth above the discounted target.
        gamma_minus: γ⁻, the same per unit below it. Both may have any sign.
        cone: The constraints on the amounts held; none by default.
        gap: The relative gap at which a stage counts as certified.
        time_limit: Seconds for the whole call. When they run out, the result is the best policy
            found, with ``certified`` false and the true gap of each stage.
        certify: If false, stop at a local minimum of each stage and prove nothing.
        seed: Seeds the starting points of the search.
        split: The d.c. split of the local solve: the tight majoriser, or Remark 3.1's.
        subproblem: Whether its convex subproblems are solved directly or through cvxpy.
        workers: How many open stages are searched at once, in threads.
        on_progress: Called with the number of stages done, and of all stages.

    Returns:
        A BehaviouralPolicy, or a RegimePolicy for a RegimeMarket.
    """
    markets, periods = define(market, horizon, gamma_plus, gamma_minus, cone)
    settings = search_settings(gap, time_limit, seed)
    if split not in ("tight", "remark"):
        raise DataError(f'split must be "tight" or "remark", not {split!r}.')
    if subproblem not in ("direct", "cvxpy"):
        raise DataError(f'subproblem must be "direct" or "cvxpy", not {subproblem!r}.')
    workers = checks.integer(workers, "workers", 1)

    # Imported late, so that loading and checking a saved policy never load the solver.
    from tcbp.policies.recursion import solve_backwards

    stages = solve_backwards(
        periods,
        certify=bool(certify),
        split=split,
        subproblem=subproblem,
        workers=workers,
        on_progress=on_progress,
        **settings,
    )
    policy = make_policy(markets, periods, stages, settings["gap"])
    funds = np.stack([policy.K_plus, policy.K_minus], axis=1)
    warn_of_leverage(funds, policy.assets, "the distance from the target")
    return policy
