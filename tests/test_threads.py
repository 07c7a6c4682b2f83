"""A search holds BLAS to one thread, and gives the user's setting back."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import tcbp
from dcopt.threads import one_thread
from tcbp.market import paper_market


def threads():
    return max((pool["num_threads"] for pool in threadpool_info()), default=1)


@pytest.fixture(autouse=True)
def two_threads():
    with one_thread():  # loads every BLAS
        pass
    with threadpool_limits(2):
        if threads() != 2:
            pytest.skip("this BLAS cannot be given two threads")
        yield


def test_a_solve_runs_on_one_thread():
    seen = set()
    tcbp.solve(paper_market(256), 2, on_progress=lambda *_: seen.add(threads()))
    assert (seen, threads()) == ({1}, 2)


def test_callers_may_leave_in_any_order():
    first, second = one_thread(), one_thread()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == 1
    second.__exit__(None, None, None)
    assert threads() == 2
