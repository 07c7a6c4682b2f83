"""``tcbp.sweep``: the behavioural policy over a grid of γ⁺, γ⁻ and horizons."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

from tcbp.analysis.parallel import Runner
from tcbp.errors import DataError
from tcbp.market import AnyMarket, Cone, checks, limits
from tcbp.policies import solve

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

SETTINGS = ("horizon", "gamma_plus", "gamma_minus")
MAX_POINTS = 1_000_000


def sweep(
    market: AnyMarket,
    horizon: ArrayLike = 3,
    gamma_plus: ArrayLike = 1.0,
    gamma_minus: ArrayLike = 1.0,
    cone: Cone | None = None,
    *,
    wealth: float = 1.0,
    target: float = 2.0,
    workers: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Solve for every combination of the settings, and return one row for each.

    Args:
        market, cone: As in :func:`tcbp.solve`, and the same in every period.
        horizon, gamma_plus, gamma_minus: Each one value, or the values to try.
        wealth, target: X_0 and W, for the moments of terminal wealth.
        workers: Processes on this machine; -1 for one a processor.
        scheduler: The address of a Dask scheduler, or a client, to run on instead.
        progress: Show a bar on standard error.
        options: Passed to :func:`tcbp.solve`, such as ``gap``. A ``time_limit`` is for each row.

    Returns:
        The three settings; the exact ``mean``, ``variance``, ``std`` and ``sharpe``; ``certified``
        and ``gap``; and of period 0, ``a_plus`` to ``b_minus`` and each asset's ``K_plus_<asset>``
        and ``K_minus_<asset>``. With regimes, these are of the initial one.
    """
    import pandas as pd

    runner = Runner(workers, scheduler, progress)
    horizons = [checks.integer(h, "horizon", 1, limits.MAX_HORIZON) for h in _axis(horizon, 0)]
    axes = horizons, _axis(gamma_plus, 1), _axis(gamma_minus, 2)
    points = len(axes[0]) * len(axes[1]) * len(axes[2])
    checks.integer(points, "the number of combinations", 1, MAX_POINTS)
    goal = checks.number(wealth, "wealth"), checks.number(target, "target")
    job = partial(_row, market, cone, goal, options)
    return pd.DataFrame(runner.map(job, list(product(*axes)), "Sweeping"))


def _axis(values: ArrayLike, setting: int) -> list[float]:
    array = checks.finite(values, SETTINGS[setting])
    if array.ndim > 1 or not array.size:
        raise DataError(f"{SETTINGS[setting]} must be a number, or a flat list of values to try.")
    return list(array.ravel().tolist())


def _row(
    market: AnyMarket,
    cone: Cone | None,
    goal: tuple[float, float],
    options: dict[str, Any],
    point: tuple[int, float, float],
) -> dict[str, Any]:
    policy = solve(market, *point, cone, **options)
    moments = policy.moments(*goal)
    row: dict[str, Any] = dict(zip(SETTINGS, point, strict=True))
    row |= {name: getattr(moments, name) for name in ("mean", "variance", "std", "sharpe")}
    row |= {"certified": policy.certified, "gap": policy.gap}
    stages = {"plus": policy.stage(0, 1), "minus": policy.stage(0, -1)}
    for place, symbol in enumerate("ab"):
        row |= {f"{symbol}_{side}": policy.coefficients(s)[place] for side, s in stages.items()}
    for side, stage in stages.items():
        row |= {f"K_{side}_{name}": k for name, k in zip(policy.assets, stage.fund, strict=True)}
    return row
