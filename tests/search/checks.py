"""What every answer of ``solve_global`` must satisfy, judged by cvxpy and by the checker."""

import json

import numpy as np
import pytest

import dcopt


def reloaded(certificate):
    return dcopt.Certificate(json.loads(json.dumps(certificate.document, allow_nan=False)))


def solve_and_verify(problem, **options):
    """Solve, and check the point against cvxpy and the bound against the checker."""
    result = dcopt.solve_global(problem, **{"time_limit": 300, **options})
    check = dcopt.verify(problem, reloaded(result.certificate))
    assert check.valid, check.reason
    if result.point:
        assert problem.objective.value == pytest.approx(result.value, rel=1e-7, abs=1e-7)
        assert all(np.max(constraint.violation()) <= 1e-6 for constraint in problem.constraints)
    return result


def assert_proven(problem, optimum, sense=None):
    result = solve_and_verify(problem)
    sense = sense or (1 if problem.objective.NAME == "minimize" else -1)
    assert result.status == "optimal", result
    assert result.gap <= 1e-4
    assert result.value == pytest.approx(optimum, rel=1.1e-4, abs=1.1e-4)
    assert sense * result.bound <= sense * optimum + 1e-7 * max(1, abs(optimum))
    return result
