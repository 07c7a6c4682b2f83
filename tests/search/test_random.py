"""Random small problems against a dense grid. Some are infeasible, and some badly scaled."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.search.checks import solve_and_verify
from tests.search.random_problems import random_problem


@settings(max_examples=80)
@given(st.integers(1000, 10**6))
def test_the_bound_never_passes_a_feasible_point_and_the_optimum_matches_the_grid(seed):
    problem, sense, values = random_problem(seed)
    result = solve_and_verify(problem, node_limit=300)
    least = np.min(sense * values, initial=np.inf)
    assert result.status in ("optimal", "infeasible", "node_limit")
    assert sense * result.bound <= least + 1e-9 * max(1, abs(least))
    if result.status == "optimal":
        assert sense * result.value <= least + 1e-4 * max(1, abs(least))


@given(st.integers(1000, 10**6), st.integers(0, 6))
def test_a_search_that_is_cut_short_still_has_a_valid_bound(seed, nodes):
    problem, sense, values = random_problem(seed)
    result = solve_and_verify(problem, node_limit=nodes, tighten=False)
    least = np.min(sense * values, initial=np.inf)
    assert result.nodes <= nodes
    assert sense * result.bound <= least + 1e-9 * max(1, abs(least))
