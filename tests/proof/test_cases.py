"""Every listed case is proven, and its certificate verifies in a fresh process."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cases.dc_problems import CASES
from tests.search.checks import assert_proven

CHECK = """
import json, sys
import dcopt
from tests.cases.dc_problems import CASES

found = {}
for name, case in CASES.items():
    check = dcopt.verify(case.build(), f"{sys.argv[1]}/{name}.json")
    found[name] = [check.valid, check.bound, check.gap, check.reason]
loaded = [name for name in sys.modules if name.startswith(("dcopt.search", "dcopt.local"))]
print(json.dumps([found, loaded]))
"""


def test_all_cases_are_proven_and_verify_in_a_process_that_never_loads_the_search(tmp_path):
    for name, case in CASES.items():
        assert_proven(case.build(), case.optimum).certificate.save(tmp_path / f"{name}.json")
    done = subprocess.run(
        [sys.executable, "-c", CHECK, str(tmp_path)],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        check=True,
    )
    found, loaded = json.loads(done.stdout)
    assert loaded == []
    for name, (valid, bound, gap, reason) in found.items():
        assert valid, reason
        assert gap <= 1e-4
        assert bound == pytest.approx(CASES[name].optimum, rel=2e-4, abs=2e-4)
