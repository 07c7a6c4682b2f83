"""Bad input, interruptions, odd names, help and progress."""

import csv
import errno
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tcbp
from tcbp.cli.program import build_parser

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "examples:"),
        ("solve", "FILE"),
        ("solve absent.csv", "absent.csv: cannot be read"),
        ("solve prices.csv --risk-free 1.05", "gross rate, write 5%"),
        ("solve prices.csv --risk-free 2.4", "percent sign"),
        ("solve prices.csv --horizon 0", "at least 1"),
        ("solve prices.csv --horizon 99999999999", "horizon"),
        ("solve prices.csv --gamma-plus nan", "not a finite number"),
        ("solve prices.csv --gamma-plus 1,2", "gamma"),
        ("solve prices.csv --gap -1", "gap"),
        ("solve prices.csv --seed -1", "seed"),
        ("solve prices.csv --assets A,Z", "no asset 'Z'"),
        ("solve prices.csv --no-trade Z", "no asset Z"),
        ("solve prices.csv --kind returns --unit fraction", "--no-checks"),
        ("solve prices.csv --start 2014-11", "too few rows"),
        ("solve prices.csv --cone two.csv", "two.csv: the cone has shape"),
        ("solve prices.csv --cone prices.csv", "not a finite number"),
        ("solve prices.csv --out absent/p.json", "cannot write"),
        ("solve prices.csv --csv prices.csv", "would be overwritten"),
        ("read dates.csv", "--date-order dmy"),
        ("example --scenarios 999999999999", "scenarios"),
        ("check --funds two.csv", "header must be t, side"),
        ("check --funds two.csv --risk-free 1%", "applies to a file"),
        ("show prices.csv", "not JSON"),
        ("verify absent.json", "cannot read"),
        ("allocate p.json --wealth 1", "--target"),
    ],
)
def test_bad_input_is_status_2_with_a_message(line, message, run, returns):
    Path("two.csv").write_text("1,0\n0,1\n")
    Path("dates.csv").write_text("Date,A\n01/02/2021,50\n01/03/2021,51\n")
    done = run(line)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.parametrize("flag", ["--out", "--csv"])
@pytest.mark.parametrize(
    ("fault", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space"), 2)]
)
def test_a_failed_write_keeps_the_old_file(flag, fault, status, run, returns, monkeypatch):
    def fail(descriptor):
        raise fault

    Path("old").write_text("precious")
    monkeypatch.setattr(os, "fsync", fail)
    assert run(f"solve prices.csv --horizon 1 {flag} old").status == status
    assert Path("old").read_text() == "precious"
    assert sorted(os.listdir()) == ["old", "prices.csv"]


def test_names_stay_text(run, returns):
    names = ["=1+1;@x", "[bold]:smile:[/red]", "\x1b[31mred"]
    returns.set_axis(names, axis=1).to_csv("odd.csv")
    lines = (
        "read odd.csv",
        "solve odd.csv --horizon 1 --out p.json",
        "allocate p.json --wealth 1 --target 2",
    )
    for number, line in enumerate(lines):
        done = run(f"{line} --csv {number}.csv")
        assert "\x1b" not in done.out + done.err
        assert names[0] in done.out and names[1] in done.out and "\\x1b[31mred" in done.out
        cells = {
            cell
            for row in csv.reader(Path(f"{number}.csv").read_text().splitlines())
            for cell in row
        }
        assert {"'=1+1;'@x", names[1], "\\x1b[31mred"} <= cells
    assert run("show p.json --json").json["assets"] == names
    assert run("check odd.csv --funds 1.csv").status == 0


def test_progress_is_shown_on_a_terminal_only(run, returns, monkeypatch):
    line = "solve prices.csv --horizon 1 --json"
    assert run(line).err == ""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    done = run(line)
    assert "Solving" in done.err and done.json["certified"]


def test_version(run):
    assert run("--version").out == f"tcbp {tcbp.__version__}\n"


def test_help_starts_without_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "tcbp", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "examples:" in done.stdout and "tcbp.cli" in done.stderr
    assert not re.search(r"\| +(cvxpy|pandas|numpy|scipy|matplotlib)$", done.stderr, re.MULTILINE)


def test_every_example_in_the_help_and_the_manual_parses(run):
    overview = run("--help").out
    pages = [run(f"{name} --help").out for name in re.findall(r"^    ([a-z]+) ", overview, re.M)]
    assert len(pages) >= 7 and all("examples:" in page for page in pages)
    pages += [overview, (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")]
    for example in re.findall(r"^ *tcbp ([a-z]+(?: .*)?)$", "\n".join(pages), re.MULTILINE):
        assert build_parser().parse_args(shlex.split(example, comments=True)).run
