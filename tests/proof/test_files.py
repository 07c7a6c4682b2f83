"""Saving and loading, the sample of version 1, and files that cannot be read."""

import json
from pathlib import Path

import pytest

import dcopt
from dcopt import files
from tests.cases.dc_problems import CASES

SAMPLES = Path(__file__).parent / "version_1"
SAMPLE = SAMPLES / "ex2_1_1.json"


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_a_file_of_version_1_still_verifies(path):
    check = dcopt.verify(CASES[path.stem].build(), path)
    assert check.valid, check.reason
    assert check.bound == pytest.approx(CASES[path.stem].optimum, rel=1e-4, abs=1e-4)


def test_a_certificate_survives_saving_and_shows_itself(tmp_path):
    result = dcopt.solve_global(CASES["ex2_1_1"].build())
    result.certificate.save(tmp_path / "proof.json")
    loaded = dcopt.Certificate.load(tmp_path / "proof.json")
    assert loaded.document == result.certificate.document
    assert (loaded.status, loaded.value, loaded.bound) == ("optimal", result.value, result.bound)
    assert "optimal" in repr(loaded) and str(result.bound) in loaded._repr_html_()


def test_checking_leaves_the_variables_alone():
    problem = CASES["ex2_1_1"].build()
    assert dcopt.verify(problem, str(SAMPLE))
    assert problem.variables()[0].value is None


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"version":1', '"version":2'), "newer"),
        (lambda text: text.replace("dcopt-certificate", "other"), "not a dcopt-certificate"),
        (lambda text: "[" * 100_000, "nested deeper"),
    ],
)
def test_an_unreadable_file_gets_a_clear_message(tmp_path, damage, message):
    (tmp_path / "proof.json").write_text(damage(SAMPLE.read_text()))
    with pytest.raises(ValueError, match=message):
        dcopt.verify(CASES["ex2_1_1"].build(), tmp_path / "proof.json")


def test_a_file_past_the_size_limit_is_not_read(monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than the limit"):
        dcopt.Certificate.load(SAMPLE)


@pytest.mark.parametrize("key", ["nodes", "cuts", "point", "bound", "shapes", "swaps"])
def test_a_missing_part_is_a_rejection_and_no_error(key):
    document = json.loads(SAMPLE.read_text())
    del document[key]
    check = dcopt.verify(CASES["ex2_1_1"].build(), dcopt.Certificate(document))
    assert not check.valid
    assert key in check.reason


def test_a_result_is_not_mistaken_for_its_certificate():
    problem = CASES["joki_2"].build()
    with pytest.raises(ValueError, match=r"result\.certificate"):
        dcopt.verify(problem, dcopt.solve_global(problem))
