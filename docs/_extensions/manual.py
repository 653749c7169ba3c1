"""What lets the pages be plain Markdown, and yet run.

- A `python` or `sh` block is run, and a `text` block right after it is its stored output.
- The links after `<!-- contents -->` are that page's children in the site's menu.
- The Python reference is made from the package's list of public names.
"""

import inspect
import os
import re
import shutil
import sys
from pathlib import Path

from blocks import BLOCK
from docutils import nodes
from latex2mathml.converter import convert
from nbformat import v4

import zibayes

_CONTENTS = re.compile(r"<!-- contents ?(.*?) -->")
# As in a script, only what is printed or drawn shows.
_SETUP = """
import warnings, pandas
from IPython import get_ipython
get_ipython().ast_node_interactivity = "none"
get_ipython().run_line_magic("matplotlib", "inline")
warnings.formatwarning = lambda message, kind, *place: f"{kind.__name__}: {message}\\n"
pandas.set_option("display.width", 100, "display.max_columns", 20, "display.precision", 3)
"""


def _with_menu(text):
    if not (mark := _CONTENTS.search(text)):
        return text
    links = re.findall(r"^(?:\||-) \[(.*?)\]\((.*?)\.(?:md|ipynb)\)", text[mark.end() :], re.M)
    entries = [*mark[1].split(), *(f"{title} <{page}>" for title, page in links)]
    return "\n".join([text, "```{toctree}", ":hidden:", *entries, "```"])


def as_notebook(text):
    text = _with_menu(text.replace("](../notebooks/", "](notebooks/"))
    cells, done = [], 0
    for block in BLOCK.finditer(text):
        language, code = block[1], block[2].rstrip()
        before = text[done : block.start()]
        if language == "python":
            cells += [v4.new_markdown_cell(before), v4.new_code_cell(code)]
        else:
            cells += [
                v4.new_markdown_cell(f"{before}```sh\n{code}\n```"),
                v4.new_code_cell(
                    f"%%sh -e\nexec 2>&1\n{code}", metadata={"tags": ["remove-input"]}
                ),
            ]
        done = block.end()
    if cells:
        cells.insert(1, v4.new_code_cell(_SETUP, metadata={"tags": ["remove-cell"]}))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return v4.new_notebook(
        cells=[*cells, v4.new_markdown_cell(text[done:])], metadata={"kernelspec": kernel}
    )


def _reference():
    groups = {"Models and fits": [], "Functions": [], "Plots": [], "Results and errors": []}
    for name in zibayes.__all__:
        value = getattr(zibayes, name)
        if inspect.isfunction(value):
            groups["Plots" if name.startswith("plot_") else "Functions"].append(name)
        elif inspect.isclass(value):
            is_main = name in ("Model", "PointFit", "PosteriorFit", "Regressor")
            groups["Models and fits" if is_main else "Results and errors"].append(name)
    groups["PyMC distributions"] = [f"distributions.{one}" for one in zibayes.distributions.__all__]
    lines = ["Python", "======", "", "The examples follow ``import zibayes as zb``.", ""]
    for title, names in groups.items():
        lines += [
            title,
            "-" * len(title),
            "",
            ".. autosummary::",
            "   :toctree:",
            "   :nosignatures:",
            "",
        ]
        lines += [*(f"   ~zibayes.{name}" for name in names), ""]
    return "\n".join(lines)


def _own_members(value):
    """The public methods and properties that a class does not take from another library."""
    members = {
        member
        for base in getattr(value, "__mro__", ())
        if base.__module__.startswith("zibayes")
        for member, own in vars(base).items()
        if member[0] != "_" and ">>>" in (own.__doc__ or "")
    }
    return sorted(members)


def _prepare(app, config):
    source = Path(app.srcdir)
    for folder in ("api", "notebooks"):
        shutil.rmtree(source / folder, ignore_errors=True)
    shutil.copytree(
        source.parent / "notebooks", source / "notebooks", ignore=shutil.ignore_patterns(".*")
    )
    (source / "api").mkdir()
    (source / "api" / "index.rst").write_text(_reference(), encoding="utf-8")
    members = {name: _own_members(getattr(zibayes, name)) for name in zibayes.__all__}
    config.autosummary_context["own_members"] = members
    # The examples' kernels and commands are those of this environment.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ.pop("MPLBACKEND", None)


def _visitor(display):
    """Formulas become MathML, which browsers typeset without a script from the network."""

    def visit(writer, node):
        writer.body.append(f'<span class="math">{convert(node.astext(), display=display)}</span>')
        raise nodes.SkipNode

    return visit, None


def _drop_empty_outputs(app, tree, name):
    """A finished progress bar leaves one."""
    for block in [one for one in tree.findall(nodes.literal_block) if not one.astext().strip()]:
        block.parent.remove(block)


def setup(app):
    app.connect("doctree-resolved", _drop_empty_outputs)
    app.connect("config-inited", _prepare)
    app.add_html_math_renderer("mathml", _visitor("inline"), _visitor("block"))
    return {"parallel_read_safe": True}
