import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tcbp
from tcbp.cli.program import build_parser
from tests.cli.conftest import run  # noqa: F401

PNG = b"\x89PNG"


@pytest.fixture
def tcbp_(run, policy, prices):  # noqa: F811
    """Runs a command in a folder that holds policy.json and prices.csv."""
    policy.save("policy.json")
    prices.to_csv("prices.csv")
    return run


def by(key, records):
    return pd.DataFrame(records).set_index(key)


def test_simulate_a_saved_policy(tcbp_, policy):
    done = tcbp_("simulate policy.json --paths 300 --seed 4 --json --csv x.csv --keep-paths")
    expected = tcbp.simulate(policy, None, 1, 2, 300, 4, keep_paths=True)
    figures = by("figure", done.json["figures"])
    assert done.status == 0
    assert figures.loc["mean", "estimate"] == expected.mean
    assert figures.loc["sharpe", "exact"] == pytest.approx(policy.moments(1, 2).sharpe)
    assert pd.read_csv("x.csv", index_col=0).to_numpy() == pytest.approx(expected.paths)


def test_simulate_in_another_market(tcbp_):
    tcbp_("solve prices.csv --end 2012 --period-rate 0.1% --horizon 2 --out early.json")
    done = tcbp_("simulate early.json prices.csv --start 2013 --paths 50 --json")
    later = tcbp.Market.from_returns(tcbp.read_returns("prices.csv", start="2013"))
    expected = tcbp.simulate(tcbp.load("early.json"), later, 1, 2, 50)
    assert done.json["figures"][0]["estimate"] == expected.mean
    assert "made for another rate, 0.1%" in done.json["notes"][-1]


def test_compare_with_every_classical_policy(tcbp_):
    table = by("policy", tcbp_("compare policy.json --paths 20000 --json").json["policies"])
    assert len(table) == 7
    assert table["sharpe"].idxmax() == "pre-committed (1.46)"  # 2 (2 / 1.05³ − 1)


def test_compare_with_named_rivals(tcbp_):
    rivals = "--against weights:0.5,0.2 --against linear:1,-0.5 --against behavioural:1,0.5"
    done = tcbp_(f"compare prices.csv --horizon 2 {rivals} --paths 100 --plot plane.svg")
    assert done.status == 0
    for name in ("fixed weights", "linear aversion (1, -0.5)", "behavioural (1, 0.5)"):
        assert name in done.out
    assert "<svg" in Path("plane.svg").read_text()


def test_backtest_uses_each_periods_own_rate(tcbp_, prices):
    returns = prices.pct_change().iloc[1:]
    rates = pd.Series(np.linspace(0.001, 0.003, 60), returns.index)
    returns.assign(RF=rates).to_csv("returns.csv")
    done = tcbp_("backtest returns.csv --window 40 --target 1.1 --cost 0.1% --json --csv log.csv")
    own = tcbp.backtest(returns, horizon=3, window=40, target=1.1, cost=0.001, risk_free=rates)
    assert (done.status, done.json["certified"]) == (0, False)
    assert done.json["policies"][0]["turnover"] == pytest.approx(own.summary(12)["turnover"])
    log = pd.read_csv("log.csv", index_col=0)
    assert log.loc[own.name, "wealth"].tolist() == pytest.approx(own.wealth.tolist())
    assert len(log.loc["equal weights"]) == 20
    assert tcbp_("backtest returns.csv --window 57 --target 1.1 --certify --json").json["certified"]


def test_sampling_error_says_what_a_certificate_covers(tcbp_):
    done = tcbp_("sampling-error prices.csv --horizon 1 --resamples 3 --csv k.csv")
    assert done.status == 0
    assert "covers the given scenarios only" in done.out
    assert pd.read_csv("k.csv")["asset"].tolist() == ["A", "B", "A", "B"]


def test_an_open_gap_gives_the_status_1(tcbp_):
    line = "sweep --scenarios 128 --horizon 1,2 --gamma-plus -1,1"
    assert len(tcbp_(f"{line} --json").json["rows"]) == 4
    done = tcbp_(f"{line} --no-certify")
    assert (done.status, "not certified" in done.out) == (1, True)


@pytest.mark.parametrize("picture", ["holdings", "funds", "fan", "densities"])
def test_plot(tcbp_, picture):
    assert tcbp_(f"plot {picture} policy.json --paths 100 --out x.png").status == 0
    assert Path("x.png").read_bytes().startswith(PNG)


def test_paper(tcbp_):
    done = tcbp_("paper --out new/folder --scenarios 512 --paths 2000")
    folder = Path("new/folder")
    assert done.status == 0
    assert "certified: all 96 stages" in done.out
    page = (folder / "report.md").read_text(encoding="utf-8")
    for name in ("figure1a.png", "figure1b.png", "figure2a.png", "figure2b.png"):
        assert (folder / name).read_bytes().startswith(PNG)
        assert f"]({name})" in page
    tables = pd.concat(pd.read_csv(folder / f"table{number}.csv") for number in (2, 3, 4))
    assert tables["source"].value_counts().to_dict() == {"printed": 54, "stated": 54, "variant": 54}
    assert tables["gap"].max() <= 1e-6
    assert pd.read_csv(folder / "probabilities.csv")["printed"][0] == 0.9956


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate policy.json --horizon 5", "--horizon cannot change a saved policy"),
        ("simulate policy.json policy.json", "takes one saved policy"),
        ("simulate policy.json prices.csv", "do not match"),
        ("simulate policy.json --csv policy.json", "given twice"),
        ("simulate --policy policy.json --csv policy.json", "given twice"),
        ("simulate missing.json", "cannot read"),
        ("simulate policy.json --plot fan.txt", "End its name in .png"),
        ("compare --against naive", "not a policy"),
        ("compare --against linear:1", "not a policy"),
        ("sampling-error policy.json prices.csv", "own market"),
        ("backtest prices.csv --window 99 --target 1.1", "Change --window"),
        ("sweep --horizon 1.5", "whole number"),
        ("plot holdings policy.json --period 3 --out x.png", "from 0 to 2"),
        ("paper --out prices.csv", "prices.csv"),
    ],
)
def test_bad_input_gives_the_status_2(tcbp_, line, message):
    done = tcbp_(line)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.parametrize("page", ["analysis.md", "errata.md"])
def test_the_manuals_commands_parse(page):
    lines = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    commands = [own for own in lines.replace("\\\n", "").splitlines() if own.startswith("tcbp ")]
    assert commands
    for command in commands:
        assert build_parser().parse_args(shlex.split(command, comments=True)[1:]).run
