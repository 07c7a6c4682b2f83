"""The layers depend one way, and the checkers load none of the code that finds a proof."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
OPTIMISERS = ("highspy", "clarabel", "scipy.optimize")
FORBIDDEN = {
    "dcopt": ("tcbp",),
    "dcopt/model": ("dcopt.search", "dcopt.proof"),
    "dcopt/proof": ("dcopt.local", "dcopt.search", *OPTIMISERS),
    "tcbp/proof": ("tcbp.stage", "dcopt.local", "dcopt.search", "cvxpy", *OPTIMISERS),
    "tcbp/market": ("tcbp.stage", "tcbp.policies", "tcbp.analysis", "tcbp.cli"),
    "tcbp/stage": ("tcbp.policies", "tcbp.analysis", "tcbp.files", "tcbp.cli"),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_module_imports_against_the_layers(folder):
    found = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert found
    assert not [(path.name, name) for path, name in found if name.startswith(FORBIDDEN[folder])]
