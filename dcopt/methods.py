"""``problem.solve(method="dca")`` and ``problem.solve(method="dc-global")``."""

from __future__ import annotations

from typing import Any

import cvxpy as cp


def _local(problem: cp.Problem, **options: Any) -> float | None:
    from dcopt.local import solve_local
    from dcopt.result import publish

    return publish(problem, solve_local(problem, **options))


def _global(problem: cp.Problem, **options: Any) -> float | None:
    from dcopt.result import publish
    from dcopt.search import solve_global

    return publish(problem, solve_global(problem, **options))


def register_methods() -> None:
    cp.Problem.register_solve("dca", _local)
    cp.Problem.register_solve("dc-global", _global)
