import os
import sys
import warnings

import pandas as pd
import pytest

import tcbp
from tcbp.analysis.parallel import Runner


def everything(market, prices, **where):
    policy = tcbp.solve(market, 2)
    spread = tcbp.sampling_error(policy, 3, **where)
    walk = tcbp.backtest(prices, horizon=4, window=40, target=1.1, kind="prices", **where)
    grid = tcbp.sweep(market, [1, 2], 1, [0.5, 1], **where)
    return grid, spread.funds, spread.runs, walk.periods, walk.holdings


def assert_runs_elsewhere_with_the_same_numbers(market, prices, **where):
    pairs = zip(everything(market, prices), everything(market, prices, **where), strict=True)
    for here, there in pairs:
        pd.testing.assert_frame_equal(here, there, check_exact=True)

    runner = Runner(**where)
    assert os.getpid() not in set(runner.map(lambda _: os.getpid(), range(4), ""))
    with pytest.warns(tcbp.DataWarning, match="extreme leverage"):
        tcbp.sweep(market, 1, [1, 100], **where)
    with pytest.raises(tcbp.DataError, match="past the limit"):
        tcbp.sweep(market, 1, [1, 1e12], **where)


def test_two_workers(market, prices):
    assert_runs_elsewhere_with_the_same_numbers(market, prices, workers=2)


def test_a_local_dask_cluster(market, prices):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        # Even without a dashboard there is a small HTTP server, which would take a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        assert address.startswith("tcp://127.0.0.1:")
        assert_runs_elsewhere_with_the_same_numbers(market, prices, scheduler=address)
        with distributed.Client(address) as client:
            assert len(tcbp.sweep(market, 1, scheduler=client)) == 1
            assert client.status == "running"


def test_an_unreachable_scheduler_is_named(market, monkeypatch):
    class Refusing:
        def __init__(self, *_, **__):
            raise OSError("timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", Refusing)
    with pytest.raises(ValueError, match=r"cannot reach a Dask scheduler at mock \(timed out"):
        tcbp.sweep(market, scheduler="mock")


def test_the_missing_extra_is_named(market, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"dcopt\[dask\]"):
        tcbp.sweep(market, scheduler="mock")


def test_a_bar_is_drawn_only_on_request(market, capsys):
    tcbp.sweep(market, 1)
    assert capsys.readouterr() == ("", "")
    tcbp.sweep(market, 1, progress=True)
    out, err = capsys.readouterr()
    assert (out, "100%" in err) == ("", True)


def test_many_warnings_become_a_few():
    def job(task):
        warnings.warn(f"number {task // 2}", tcbp.DataWarning, stacklevel=1)

    with pytest.warns(tcbp.DataWarning) as caught:
        list(Runner().map(job, range(10), ""))
    assert [str(each.message) for each in caught] == [
        *(f"number {n}" for n in range(3)),
        "further warnings are not shown: 2.",
    ]
