"""MkDocs hooks: run the tutorials into pages and notebooks, and typeset mathematics offline."""

import contextlib
import io
import itertools
import re
import tempfile
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import jupytext
import matplotlib
from latex2mathml.converter import convert
from markdown import Extension
from markdown.inlinepatterns import InlineProcessor
from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

STYLE = """
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", math; font-size: 1.1em }
math[display="block"] { margin: 0.8em 0 }
.wy-nav-content { max-width: 920px }
.rst-content table.docutils td { white-space: normal; vertical-align: top }
.rst-content pre code { font-size: 13px; white-space: pre }
.rst-content .output pre code { white-space: pre-wrap; background: #f6f6f6; border: 0 }
.codehilite, .output { margin-bottom: 18px }
details { margin-bottom: 24px; padding-left: 12px; border-left: 3px solid #0072b2 }
summary { cursor: pointer; display: list-item; color: #0072b2 }
.doc-contents { padding-left: 20px }
"""


class Formula(InlineProcessor):
    """``$...$`` and ``$$...$$`` as MathML, which browsers draw without scripts or a network."""

    def handleMatch(self, match, data):
        markup = convert(match[2], display="block" if match[1] == "$$" else "inline")
        ElementTree.fromstring(markup)  # a formula that gives broken markup fails the build
        return self.md.htmlStash.store(markup), match.start(), match.end()


class Mathematics(Extension):
    def extendMarkdown(self, md):
        # After code spans, and before backslashes are read as escapes.
        pattern = r"(?<![\w\\$])(\$\$?)(?=[^\s$])([^$\x02]*?[^\s$\x02])\1(?![\d$])"
        md.inlinePatterns.register(Formula(pattern, md), "mathematics", 185)


def on_config(config):
    config.markdown_extensions.append(Mathematics())
    config.extra_css.append("manual.css")


def on_files(files, config):
    def add(name, content):
        files.append(File.generated(config, name, content=content))

    add("manual.css", HtmlFormatter().get_style_defs(".codehilite") + STYLE)
    for script in sorted(Path(config.docs_dir, "tutorials").glob("*.py")):
        notebook, name = jupytext.read(script), script.stem
        page, pictures = run(notebook, name)
        downloads = f"Download this page as a [script](./{name}.py) or a [notebook]({name}.ipynb)."
        add(f"tutorials/{name}.md", f"{page}\n\n---\n\n{downloads}\n")
        add(f"tutorials/{name}.ipynb", jupytext.writes(notebook, "ipynb"))
        for picture, content in pictures.items():
            add(f"tutorials/{picture}", content)


def on_page_markdown(markdown, **_):
    """In the repository a link goes to a tutorial's script. On the site it goes to its page."""
    return re.sub(r"\]\(((?:tutorials/)?\d_\w+)\.py\)", r"](\1.md)", markdown)


def on_page_content(html, **_):
    """Drop the Sphinx roles, such as ``:meth:``, that docstrings put before names."""
    return re.sub(r":(?:class|func|meth|attr|mod):(?=<code>)", "", html)


def run(notebook, name):
    """Run a tutorial in an empty folder. Return its page with the output, and its pictures."""
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    blocks, pictures, shown, namespace = [], {}, [], {"__name__": "__main__"}

    def show():
        figure, buffer = plt.gcf(), io.BytesIO()
        figure.savefig(buffer, format="png", dpi=110)
        pictures[picture := f"{name}_{len(pictures) + 1}.png"] = buffer.getvalue()
        shown.append(f"![{figure.axes[0].get_title()}]({picture})")
        plt.close(figure)

    def render(cell):
        if cell.cell_type != "code":
            return [cell.source]
        shown.clear()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(cell.source, f"{name}.py", "exec"), namespace)
        text = printed.getvalue()
        output = [f'<div class="output" markdown>\n\n```text\n{text}```\n\n</div>'] if text else []
        return [f"```python\n{cell.source}\n```", *output, *shown]

    def is_solution(cell):
        return "solution" in cell.metadata.get("tags", ())

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.object(plt, "show", show),
    ):
        for hidden, cells in itertools.groupby(notebook.cells, is_solution):
            parts = [part for cell in cells for part in render(cell)]
            if hidden:
                parts = ["<details markdown>\n<summary>Solution</summary>", *parts, "</details>"]
            blocks += parts
    return "\n\n".join(blocks), pictures
