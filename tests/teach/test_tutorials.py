"""Each tutorial runs from an empty folder, and what its text claims is true."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from tests.teach.problems import curves

FOLDER = Path(__file__).parents[2] / "docs" / "tutorials"


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    return lambda path: SimpleNamespace(**runpy.run_path(str(FOLDER / path), run_name="__main__"))


def test_splits(run):
    t = run("1_splits.py")
    lengths = [len(descent.history) for descent in t.runs.values()]
    assert lengths[0] < lengths[1] < lengths[2]
    assert t.measured == pytest.approx(t.predicted, abs=0.02)


def test_dca(run):
    t = run("2_dca.py")
    assert [float(it[t.x]) for it in t.iterates[:7]] == pytest.approx(t.by_hand, abs=1e-3)
    assert t.ends["saddle"] == pytest.approx([0, -1], abs=1e-5)
    assert t.ends["kink"] == pytest.approx([0, -0.25], abs=1e-5)
    assert t.sides == pytest.approx(t.fixed[[0, 2]], abs=1e-3)
    assert len(curves(t.race, "boosted")[0]) < len(curves(t.race, "DCA")[0])
    assert Path("dca.html").exists()


def test_constraints(run):
    t, notch = run("3_constraints.py"), np.sqrt(1 - 0.7**2)
    assert t.hard.status == "infeasible"
    assert t.point == pytest.approx([0, notch], abs=1e-2)
    assert t.result.value == pytest.approx(0.1**2 + (notch - 0.2) ** 2, abs=1e-5)
    assert t.statuses == ("no_feasible_point", "infeasible")
    assert t.heights == pytest.approx([-notch, notch], abs=1e-4)
    assert t.spread.value == pytest.approx(np.sqrt(6) - np.sqrt(2), abs=1e-5)


def test_proofs(run):
    t = run("4_proofs.py")
    assert t.result.value == pytest.approx(t.best, abs=1e-4)
    assert t.check.valid
    assert t.usual.nodes < t.search.nodes
    assert [verdict.valid for verdict in t.verdicts] == [False] * 6
    assert (t.early.status, t.partial.valid) == ("node_limit", True)


def test_remark(run):
    t = run("5_remark.py")
    assert t.c[-1] < 0
    assert t.trapped.value == pytest.approx(0.94523, abs=1e-5)
    assert (t.result.status, t.policy.certified) == ("optimal", True)
    assert [t.result.value, t.stage.value] == pytest.approx([-0.252696] * 2, abs=1e-5)
    assert t.check.status == "not_optimal"


def test_portfolio(run):
    t = run("6_portfolio.py")
    assert t.invested[1.1][0] < 0 < t.invested[1.1][1]
    assert max(t.sharpe, key=t.sharpe.get) == t.plan.name
    assert t.verdict.valid
    assert t.long_only.K_plus.min() >= 0 >= t.long_only.K_minus.max()
    assert t.chances[0] < t.chances[1] < t.chances[2]


def test_portfolio_on_ones_own_daily_prices(run, tmp_path):
    growth = np.random.default_rng(0).normal(4e-4, 0.01, (2499, 2))
    dates = pd.bdate_range(end="2019-12-31", periods=2499, name="Date")
    pd.DataFrame(50 * np.exp(growth.cumsum(axis=0)), dates, ["A", "B"]).to_csv("mine.csv")
    source = (FOLDER / "6_portfolio.py").read_text(encoding="utf-8")
    script = tmp_path / "edited.py"
    script.write_text(source.replace("PRICES = None", 'PRICES = "mine.csv"'), encoding="utf-8")
    t = run(script)
    assert (t.policy.assets, t.verdict.valid) == (("A", "B"), True)
    assert not Path("made_up_prices.csv").exists()


@pytest.mark.parametrize("script", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_each_opens_as_a_notebook_and_ends_in_solved_exercises(script):
    cells = pytest.importorskip("jupytext").read(script).cells
    asked = [k for k, cell in enumerate(cells) if re.search(r"^\*\*\d\.\*\*", cell.source, re.M)]
    assert len(asked) >= 3
    assert all(cells[k + 1].metadata["tags"] == ["solution"] for k in asked)
    assert cells[-1].metadata["tags"] == ["solution"]
