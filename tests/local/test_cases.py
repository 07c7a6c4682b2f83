"""The listed problems, as written, against their verified optima."""

from functools import cache

import numpy as np
import pytest

import dcopt
from tests.cases.dc_problems import CASES

pytestmark = pytest.mark.filterwarnings("ignore:.*whole line")


@cache
def solved(name):
    problem = CASES[name].build()
    return problem, dcopt.solve_local(problem, starts=5, seed=0)


@pytest.mark.parametrize("name", CASES)
def test_each_ends_feasible_and_is_not_called_optimal(name):
    problem, result = solved(name)
    assert result.status == "stationary"
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) <= 1e-6
    assert result.value == pytest.approx(problem.objective.value, rel=1e-9, abs=1e-9)
    assert all(run.feasible for run in result.runs)


def test_five_starts_reach_the_optimum_of_at_least_25():
    reached = [
        solved(name)[1].value == pytest.approx(case.optimum, rel=1e-4, abs=1e-4)
        for name, case in CASES.items()
    ]
    assert sum(reached) >= 25
