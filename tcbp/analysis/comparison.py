"""``tcbp.compare``: several policies on the same draws."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tcbp.analysis.simulation import check_policy, checked_target, simulate
from tcbp.errors import DataError
from tcbp.market import AnyMarket, checks, names
from tcbp.policies import Policy

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


def compare(
    policies: Iterable[Policy] | Mapping[str, Policy],
    market: AnyMarket | Sequence[AnyMarket] | None = None,
    wealth: float = 1.0,
    target: float | None = None,
    paths: int = 100_000,
    seed: int = 0,
    *,
    fresh: bool = False,
    regime: int | str | None = None,
    levels: ArrayLike = (0.05, 0.5, 0.95),
) -> pd.DataFrame:
    """A table of terminal wealth with one row a policy, all on the same paths of returns.

    ``policies`` is a list, or a dict by label. The market is the first policy's by default, and
    the other arguments are those of :func:`simulate`. The columns are the figures of
    ``Simulation.to_frame``, then ``mean_difference`` from the first policy, and then the standard
    error of each, under its name with ``_se``. That of the difference is taken path by path.
    """
    import pandas as pd

    named = labelled_policies(policies, target)
    if market is None:
        market = next(iter(named.values())).markets
    count = checks.integer(paths, "paths", 2)

    rows, baseline = [], None
    for policy in named.values():
        run = simulate(policy, market, wealth, target, count, seed, fresh=fresh, regime=regime)
        baseline = run.terminal if baseline is None else baseline
        figures, difference = run.to_frame(levels), run.terminal - baseline
        error = difference.std(ddof=1) / math.sqrt(count)
        figures.loc["mean_difference"] = difference.mean(), error
        rows.append({**figures["estimate"], **figures["standard_error"].add_suffix("_se")})
    return pd.DataFrame(rows, pd.Index(list(named), name="policy"))


def labelled_policies(policies: Any, target: float | None) -> dict[str, Policy]:
    """Policies that can be set side by side, by label."""
    named = labelled(policies)
    for label, policy in named.items():
        check_policy(policy, f"the policy {names.printable(label)}")
        checked_target(policy, target)
    if len(horizons := {policy.horizon for policy in named.values()}) > 1:
        raise DataError(
            f"the policies have the horizons {names.listed(sorted(horizons))}. Make them all for "
            "the same number of periods."
        )
    return named


def labelled(items: Any) -> dict[str, Any]:
    """One thing, a list or a mapping, as a dict by label."""
    if isinstance(items, Mapping):
        labels, things = list(map(str, items)), list(items.values())
    else:
        many = isinstance(items, Iterable) and not isinstance(items, str)
        things = list(items) if many else [items]
        labels = [str(getattr(thing, "name", "given")) for thing in things]
    if not things:
        raise DataError("the list is empty. Give at least one policy or result.")
    return dict(zip(distinct(labels), things, strict=True))


def distinct(labels: Iterable[str]) -> list[str]:
    """The labels, with a number after each repeat."""
    result: list[str] = []
    for name in labels:
        label, number = name, 1
        while label in result:
            number += 1
            label = f"{name} #{number}"
        result.append(label)
    return result
