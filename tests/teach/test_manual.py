"""The general pages of the manual stay true to the code."""

import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import dcopt

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def first_column(text):
    return re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", text, re.M)))


@pytest.mark.parametrize(
    "name", ["../README.md", "index.md", "statuses.md", "pictures.md", "policy-proofs.md"]
)
def test_the_examples_run_as_written(name):
    blocks = re.findall(r"```python\n(.*?)```", page(name), re.S)
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.parametrize("package", ["dcopt", "dcopt.plots", "tcbp", "tcbp.plots"])
def test_the_api_page_has_exactly_the_public_names(package):
    module = import_module(package)
    section = page("api.md").split(f"## {package}\n")[1].split("\n## ")[0]
    assert sorted(first_column(section)) == sorted(module.__all__)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_every_status_is_explained():
    assert first_column(page("statuses.md").split("\n## ")[0]) == list(dcopt.Status)


def test_the_architecture_names_files_that_exist():
    paths = re.findall(r"`((?:dcopt|tcbp|tests|docs)/[\w/.]+)`", page("architecture.md"))
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("name", ["overview", "descent", "search"])
def test_the_images_can_be_drawn_again(name):
    figure = Figure()
    runpy.run_path(str(ROOT / "docs/images/draw.py"))[name](figure)
    assert all(ax.has_data() for ax in figure.axes)
    assert (ROOT / f"docs/images/{name}.png").exists()


def test_formulas_become_mathml_and_other_dollars_stay():
    for tool in ("mkdocs", "jupytext", "latex2mathml"):
        pytest.importorskip(tool)
    extension = runpy.run_path(str(ROOT / "docs/hooks.py"))["Mathematics"]()

    def render(text):
        return import_module("markdown").markdown(text, extensions=[extension])

    assert render(r"Both $x$ and $a_1 * b_2 < \|c\|$.").count("<math") == 2
    assert 'display="block"' in render("$$x^2$$")
    assert "<math" not in render("From $5 to $10, or `$x$`, or US$ and `$`.")
