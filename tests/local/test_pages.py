"""The examples in the manual's pages run as written, and the table of options is true."""

import inspect
import re
from pathlib import Path

import pytest

import dcopt
from dcopt.model.rules import RULES

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)


@pytest.mark.parametrize("page", ["local.md", "from-dccp.md"])
def test_the_examples_run_and_print_what_is_shown(page, capsys):
    before = list(RULES)
    try:
        exec("\n".join(blocks(page, "python")), {})
    finally:
        RULES[:] = before
    printed = capsys.readouterr().out
    assert "stationary" in printed
    assert all(shown in printed for shown in blocks(page, "text"))


def test_every_option_is_in_the_table():
    table = (DOCS / "local.md").read_text("utf-8").split("## Options")[1].split("##")[0]
    listed = {
        name for row in table.splitlines() for name in re.findall(r"`(\w+)`", row[1:].split("|")[0])
    }
    taken = {
        *inspect.signature(dcopt.solve_local).parameters,
        *inspect.signature(dcopt.LocalSolver).parameters,
    }
    assert listed == taken - {"problem", "options"}
