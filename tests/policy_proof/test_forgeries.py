"""Each part of a saved policy is forged, and the checker says which."""

import copy
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tcbp
from tcbp.files import saved
from tcbp.policies.behavioural import make_policy
from tcbp.proof.objective import MAX_DEPTH, Continuation, Objective
from tcbp.proof.rounding import Rejected
from tcbp.proof.stage import proven_bound
from tests.policies.references import paper_stage

SAMPLES = Path(__file__).parent / "version_1"
KEY = (0, -1, 0)


@pytest.fixture(scope="module")
def policy():
    return tcbp.load(SAMPLES / "boxes.json")


@pytest.fixture(scope="module")
def lifted():
    return tcbp.load(SAMPLES / "products.json")


def forged(policy, **changes):
    """The policy with one stage changed, and the file's derived fields made to agree."""
    stages = {**policy.stages, KEY: replace(policy.stages[KEY], **changes)}
    return make_policy(policy.markets, policy.periods, stages, policy.tolerance)


def with_nodes(policy, change):
    proof = copy.deepcopy(policy.stages[KEY].proof)
    change(proof["nodes"])
    return forged(policy, proof=proof)


def reason(policy, tmp_path):
    policy.save(path := tmp_path / "forged.json")
    verdict = tcbp.verify(path)
    assert not verdict.valid and not verdict.certified and verdict.bound == -math.inf
    return verdict.reason


def first(nodes, field):
    return next(node for node in nodes if node.get(field))


def test_a_raised_bound(policy, tmp_path):
    stage = policy.stages[KEY]
    assert "but the proof shows" in reason(forged(policy, bound=stage.value + 1e-9), tmp_path)


def test_a_lowered_value(policy, tmp_path):
    stage = policy.stages[KEY]
    assert "value is stated" in reason(forged(policy, value=stage.value - 1e-9), tmp_path)


def test_a_moved_fund(policy, tmp_path):
    found = reason(forged(policy, fund=policy.stages[KEY].fund * 1.001), tmp_path)
    assert found.startswith("Stage t = 0, side -1: the value is stated")


def test_a_fund_outside_its_cone(policy, tmp_path):
    assert "of the cone" in reason(forged(policy, fund=-policy.stages[KEY].fund), tmp_path)


@pytest.mark.parametrize("name", ["mean", "second_moment"])
def test_a_broken_link_of_the_recursion(policy, tmp_path, name):
    changed = forged(policy, **{name: getattr(policy.stages[KEY], name) + 1e-9})
    assert "coefficient" in reason(changed, tmp_path)


def test_a_bound_without_a_proof(policy, tmp_path):
    assert "without a proof" in reason(forged(policy, proof=None), tmp_path)


def test_another_stages_proof(policy, tmp_path):
    assert "side -1" in reason(forged(policy, proof=policy.stages[1, 1, 0].proof), tmp_path)


def test_a_singular_basis_that_hides_an_asset(policy, tmp_path):
    proof = policy.stages[KEY].proof | {"basis": [[1.0, 0.0], [0.0, 0.0]]}
    assert "node 0 fails" in reason(forged(policy, proof=proof), tmp_path)


def negate(nodes):
    first(nodes, "multipliers")["multipliers"][0][1] *= -1


NODE_FORGERIES = {
    "a dropped leaf": (lambda nodes: nodes.pop(), "a leaf is missing"),
    "an extra leaf": (lambda nodes: nodes.append({}), "outside the tree"),
    "an emptied leaf": (lambda nodes: nodes[-1].clear(), "but the proof shows"),
    "a shrunken root": (lambda nodes: nodes[0].update(level=nodes[0]["level"] - 0.01), "side -1"),
    "an invalid root": (lambda nodes: nodes[0].update(coefficients=[50.0, 1.0]), "curvature"),
    "an invalid cut": (lambda nodes: first(nodes, "anchor").update(bend=1e9), "not convex"),
    "a wrong sign": (negate, "wrong sign"),
    "a negative weight": (lambda n: first(n, "anchor").update(convexify=[[0, -1]]), "wrong sign"),
    "a missing row": (lambda nodes: nodes[0].update(multipliers=[[99, 1.0]]), "does not exist"),
    "an unknown rule": (lambda nodes: nodes[1].update(rule="trust"), "unknown"),
    "a missing axis": (lambda n: first(n, "split").update(split={"axis": 9, "at": 0}), "no axis"),
    "text for a number": (lambda nodes: nodes[0].update(level="1"), "must be numbers"),
    "a list for a node": (lambda nodes: nodes.__setitem__(1, []), "not an object"),
}


@pytest.mark.parametrize("name", NODE_FORGERIES)
def test_a_forged_node(policy, tmp_path, name):
    change, expected = NODE_FORGERIES[name]
    assert expected in reason(with_nodes(policy, change), tmp_path)


def test_a_tree_past_the_limit_of_depth(policy, tmp_path):
    def deepen(nodes):
        nodes[1:] = [{"split": {"axis": 0, "at": 1e9}}] * (MAX_DEPTH + 1)

    assert "deeper than the limit" in reason(with_nodes(policy, deepen), tmp_path)


PRODUCT_FORGERIES = {
    "a wrong sign": (lambda node: node.update(unit=-node["unit"]), "wrong sign"),
    "inflated weights": (lambda node: node.update(unit=30 * node["unit"]), "not convex"),
    "a missing form": (lambda node: node["steps"].__setitem__(-1, 10**9), "does not exist"),
    "a short list": (lambda node: node["complementary"].pop(), "right shape"),
}


@pytest.mark.parametrize("name", PRODUCT_FORGERIES)
def test_a_forged_product_bound(lifted, tmp_path, name):
    change, expected = PRODUCT_FORGERIES[name]
    assert expected in reason(with_nodes(lifted, lambda n: change(first(n, "counts"))), tmp_path)


def edited(policy, tmp_path, change):
    document = copy.deepcopy(saved.to_document(policy))
    change(document)
    (path := tmp_path / "edited.json").write_text(json.dumps(document))
    verdict = tcbp.verify(path)
    assert not verdict.valid
    return verdict.reason


def test_a_changed_scenario(policy, tmp_path):
    def change(document):
        document["markets"][0]["returns"][3][0] += 1e-6

    assert "the scenarios" in edited(policy, tmp_path, change)


def test_a_dropped_cone(policy, tmp_path):
    assert "node" in edited(policy, tmp_path, lambda document: document.update(cones=[[]]))


@pytest.mark.parametrize("field", ["level", "bend"])
def test_a_nan_in_a_proof(policy, tmp_path, field):
    def change(document):
        document["stages"][1]["proof"]["nodes"][1][field] = math.nan

    assert "NaN" in edited(policy, tmp_path, change)


def leaves(data, path=()):
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(value, (*path, key))
    else:
        yield path


@pytest.fixture(scope="module")
def truth(policy):
    later = {
        (side, 0): Continuation(stage.mean, stage.second_moment)
        for side in (1, -1)
        for stage in [policy.stage(1, side)]
    }
    period = policy.periods[0]
    least = paper_stage(policy, 0).minimum(-1, period.gamma_minus, period.cone)
    return Objective(period, -1, 0, later), least


@settings(max_examples=200)
@given(seed=st.integers(0, 10**9))
def test_whatever_a_mutated_proof_shows_is_true(policy, truth, seed):
    (objective, least), random = truth, np.random.default_rng(seed)
    proof = copy.deepcopy(policy.stages[KEY].proof)
    # Levels out of the way, so that no false step can hide behind one.
    for node in proof["nodes"] if seed % 2 else []:
        node.update({"level": node["level"] + 0.05} if "level" in node else {})
    places = list(leaves(proof))
    for place in random.choice(len(places), random.integers(1, 4), replace=False):
        *path, last = places[place]
        holder = proof
        for key in path:
            holder = holder[key]
        old = holder[last] if isinstance(holder[last], int | float) else 1
        choices = [old * random.normal(1, 0.1), old + 1, -old, 0, 1e300, -1e300, 10**400, None]
        holder[last] = choices[random.choice(8, p=[0.44, *[0.08] * 7])]
    try:
        with np.errstate(all="ignore"):
            bound = proven_bound(objective, proof)
    except Rejected:
        return
    assert bound <= least
