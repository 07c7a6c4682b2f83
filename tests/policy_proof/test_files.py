"""Saved proofs are checked in a fresh process, and those of every released format still hold."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import tcbp
from tcbp.market import paper_market
from tests.cases import FOLDER

SAMPLES = sorted((Path(__file__).parent / "version_1").glob("*.json"))

CHECK = """
import sys, tcbp
assert all(tcbp.verify(path).certified for path in sys.argv[1:])
search = ("tcbp.stage", "dcopt.local", "dcopt.search")
loaded = [name for name in sys.modules if name.startswith(search)]
assert not loaded, loaded
"""


def check_afresh(paths):
    done = subprocess.run([sys.executable, "-c", CHECK, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.filterwarnings("ignore::tcbp.DataWarning")
def test_the_papers_market_and_the_trapped_ones_verify_without_the_search(tmp_path):
    policies = [tcbp.solve(paper_market(), 3, 1, 2.5, time_limit=600)]
    for case in json.loads((FOLDER / "trapped_markets.json").read_text()):
        market = tcbp.Market.from_returns(case["returns"], case["risk_free"])
        policies.append(
            tcbp.solve(market, case["horizon"], case["gamma_plus"], case["gamma_minus"])
        )
    paths = [tmp_path / f"{number}.json" for number in range(len(policies))]
    for policy, path in zip(policies, paths, strict=True):
        policy.save(path)
    check_afresh(paths)


def test_the_twenty_stocks_verify_without_the_search(market_data, tmp_path):
    returns = tcbp.read_returns(market_data / "stocks20_daily_prices.csv", frequency="monthly")
    market = tcbp.Market.from_returns(returns, risk_free=0.002)
    tcbp.solve(market, 6, time_limit=600).save(tmp_path / "stocks.json")
    check_afresh([tmp_path / "stocks.json"])


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_version_1_file_opens_whole_and_verifies(path, tmp_path):
    verdict = tcbp.verify(path)
    assert verdict.certified and "epsilon-equilibrium" in verdict.claim
    policy = tcbp.load(path)
    assert all(verdict.bounds[key] >= stage.bound for key, stage in policy.stages.items())
    policy.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_the_samples_use_every_rule_and_every_split():
    nodes = [n for p in SAMPLES for s in tcbp.load(p).stages.values() for n in s.proof["nodes"]]
    assert {node.get("rule") for node in nodes} >= {"moments", "parabolas", "products"}
    assert {name for node in nodes for name in node.get("split", ())} == {"axis", "at", "scenario"}
    for field in ("mix", "convexify", "multipliers", "bend"):
        assert any(node.get(field) for node in nodes), field


def test_a_policy_solved_without_proofs_is_not_valid():
    verdict = tcbp.verify(tcbp.solve(paper_market(256), 2, certify=False))
    assert (
        not verdict and "certify=True" in verdict.reason and verdict.claim == "Nothing is proven."
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer"),
        (lambda text: "[" * 100_000, "nested deeper"),
    ],
)
def test_a_file_that_cannot_be_read_is_an_error(tmp_path, damage, message):
    (path := tmp_path / "damaged.json").write_text(damage(SAMPLES[0].read_text()))
    with pytest.raises(ValueError, match=message):
        tcbp.verify(path)


def test_something_without_a_proof_is_an_error():
    with pytest.raises(ValueError, match="has no proof"):
        tcbp.verify(tcbp.fixed_weights(paper_market(256), 2))
