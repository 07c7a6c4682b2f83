import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from tcbp.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder. Nothing may show a traceback."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        outcome = Outcome(status, *capsys.readouterr())
        assert "Traceback" not in outcome.err, outcome.err
        return outcome

    return run


@pytest.fixture
def returns(tmp_path):
    """Monthly returns, whose prices are in prices.csv."""
    dates = pd.date_range("2010-01-31", periods=61, freq="ME", name="Date")
    draws = np.random.default_rng(3).normal([0.012, -0.01, 0.006], 0.05, (61, 3))
    table = pd.DataFrame(draws, dates, ["A", "B", "C"])
    (100 * (1 + table).cumprod()).to_csv(tmp_path / "prices.csv")
    return table[1:]
