"""Saving and loading. Whether a file's claims are true is tested with the checker."""

import copy
import json
import os

import numpy as np
import pytest

import tcbp
from dcopt import files
from tcbp.files import saved
from tcbp.market import paper_market
from tests.policies.references import small_market

pytestmark = pytest.mark.filterwarnings("ignore::tcbp.DataWarning")

NAMED = small_market(0).reordered(['say "hi"\n', "日本株"])
PROBLEMS = {
    "lognormal": lambda: tcbp.solve(paper_market(64), 3, 1, 2.5),
    "local": lambda: tcbp.solve(NAMED, 2, certify=False),
    "by period": lambda: tcbp.solve(
        [NAMED, small_market(1, risk_free=-0.01), NAMED],
        3,
        [1, 0, -1],
        [2, 3, 0.1],
        [None, tcbp.Cone.long_only(), tcbp.Cone([[1, -0.3]])],
    ),
    "regimes": lambda: tcbp.solve(
        tcbp.RegimeMarket({"up": NAMED, "down": NAMED}, [[0.1, 0.9], np.eye(2)[[0, 1, 0, 1, 1]]]), 2
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "policy.json"


@pytest.fixture(scope="module")
def policy():
    return PROBLEMS["lognormal"]()


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_loaded_policy_is_the_same_bit_for_bit(name, path):
    policy = PROBLEMS[name]()
    policy.save(path)
    text = path.read_text()
    json.loads(text, parse_constant=pytest.fail)
    loaded = tcbp.load(path)
    assert type(loaded) is type(policy)
    assert json.dumps(loaded.summary()) == json.dumps(policy.summary())
    assert loaded.moments(1, 2) == policy.moments(1, 2)
    for key, stage in policy.stages.items():
        assert loaded.stages[key].proof == stage.proof
    for mine, theirs in zip(policy.periods, loaded.periods, strict=True):
        assert mine.gross_rate == theirs.gross_rate
        assert mine.cone.tobytes() == theirs.cone.tobytes()
        for one, other in zip(mine.regimes, theirs.regimes, strict=True):
            for field in ("excess", "probabilities", "leads_to"):
                assert getattr(one, field).tobytes() == getattr(other, field).tobytes()
    loaded.save(path)
    assert path.read_text() == text


def test_equal_markets_are_stored_once(path):
    tcbp.solve([paper_market(64) for _ in range(4)], 4, certify=False).save(path)
    assert len(json.loads(path.read_text())["markets"]) == 1


def test_a_loaded_lognormal_market_still_draws_fresh_scenarios(policy, path):
    policy.save(path)
    fresh = tcbp.load(path).market.resample(7)
    assert np.array_equal(fresh.returns, paper_market(64, seed=7).returns)


def test_a_failed_save_leaves_the_old_file(policy, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        policy.save(path)
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


def test_a_file_too_large_to_read_back_is_not_written(policy, path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="limit"):
        policy.save(path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer"),
        (lambda text: "[" * 100_000, "nested"),
        (lambda text: "{}", "not a tcbp-policy file"),
    ],
)
def test_an_unreadable_file_is_named(policy, path, damage, message):
    policy.save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        tcbp.load(path)


def changed(document, place, value):
    result = node = copy.deepcopy(document)
    for key in place[:-1]:
        node = node[key]
    node[place[-1]] = value
    return result


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("horizon",), 10**9, "horizon.*limit"),
        (("horizon",), 4, "periods has 3 entries"),
        (("assets", 1), "SP", "duplicate"),
        (("certified",), False, "certified does not agree"),
        (("gap",), 0.5, "gap does not agree"),
        (("tolerance",), float("inf"), "tolerance must be"),
        (("periods", 0, "market"), 1, r"periods\[0\].market"),
        (("stages", 0, "side"), -1, "order of the stages"),
        (("stages", 2, "a"), 0.1, r"stages\[2\].a does not agree"),
        (("stages", 2, "b"), 0.1, r"stages\[2\].b does not agree"),
        (("stages", 1, "K", 0), float("nan"), r"stages\[1\].K holds NaN"),
        (("stages", 1, "K", 0), "0.5", "numbers only"),
        (("stages", 1, "K"), [0.5], "shape"),
        (("stages", 1, "bound"), float("inf"), "bound must be a finite"),
        (("markets", 0, "returns", 3), [0.1], "each row"),
        (("markets", 0, "probabilities"), [0.5] * 64, "sum to 1"),
    ],
)
def test_bad_content_is_named(policy, path, place, value, message):
    path.write_text(json.dumps(changed(saved.to_document(policy), place, value)))
    with pytest.raises(ValueError, match=message):
        tcbp.load(path)


def places(node, place=()):
    """Every kind of place in a document, but for the insides of proofs."""
    if isinstance(node, dict) and place[-1:] != ("proof",):
        children = node.items()
    else:
        children = enumerate(node[:2]) if isinstance(node, list) else ()
    for key, child in children:
        yield (*place, key)
        yield from places(child, (*place, key))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["lognormal", "regimes"])
def test_any_wrong_value_loads_or_gets_a_data_error(name):
    document = saved.to_document(PROBLEMS[name]())
    for stage in document["stages"]:
        stage["proof"] = None
    refused = 0
    for place in places(document):
        for value in (None, "x", [], [[]], {}, True, -1, 1e308, 10**400, float("nan")):
            try:
                saved.from_document(changed(document, place, value))
            except tcbp.DataError:
                refused += 1
    assert refused > 500
