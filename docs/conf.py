"""The site of `make html`: the README, the notebooks as committed, and docs/."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes

from frd.cli.reproduce import packaged

project, author, root_doc = "frd", "The frd developers", "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    *(f"notebooks/{path.name}" for path in packaged()),
]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_dmath_double_inline = True
nb_code_prompt_show, nb_code_prompt_hide = "Show the solution", "Hide the solution"
nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # for the tables among the outputs
highlight_language = "python"
default_role = "py:obj"  # a name in backquotes is a link, if the API has it
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme, html_title = "furo", "frd"
html_static_path, html_css_files = ["static"], ["tables.css"]
html_show_copyright = html_copy_source = False

NAVIGATION = """
```{toctree}
:caption: Docs
:hidden:
docs/reproduction
docs/solver
docs/input
docs/mri
docs/performance
docs/running
docs/api
CONTRIBUTING
```
"""


def add_navigation(app: Any, name: str, source: list[str]) -> None:
    """Keep Sphinx's syntax out of the README, which is also read as plain Markdown."""
    if name != root_doc:
        return
    # The README's table of notebooks gives the groups, and the order of reading.
    for group, rows in re.findall(
        r"\| \*\*(.*)\*\* \| \|\n((?:\| \[.*\n)+)", source[0]
    ):
        pages = "\n".join(re.findall(r"\((notebooks/\w+)\.ipynb\)", rows))
        source[0] += f"\n```{{toctree}}\n:caption: {group}\n:hidden:\n{pages}\n```\n"
    source[0] += NAVIGATION


def fold_checks(app: Any, name: str, source: list[str]) -> None:
    """Fold the cells with the tag `check`, under a label of their own."""
    if not name.startswith("notebooks/"):
        return
    notebook = json.loads(source[0])
    labels = {
        "code_prompt_show": "Show the check",
        "code_prompt_hide": "Hide the check",
    }
    for cell in notebook["cells"]:
        if "check" in cell["metadata"].get("tags", []):
            cell["metadata"] |= {"tags": ["check", "hide-input"], "mystnb": labels}
    source[0] = json.dumps(notebook)


def describe_figures(app: Any, tree: nodes.document) -> None:
    """Give each figure the alternative text that its notebook holds."""
    path = Path(tree["source"])
    if path.suffix != ".ipynb":
        return
    cells = json.loads(path.read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    figures = [each for each in outputs if "image/png" in each.get("data", {})]
    for image, figure in zip(tree.findall(nodes.image), figures, strict=True):
        image["alt"] = figure["metadata"]["image/png"]["alt"]


def link_short_name(app: Any, env: Any, node: Any, text: nodes.Element) -> Any:
    """Resolve a name such as `Frame` in the docstrings of any module."""
    if node.get("refdomain") != "py":
        return None
    target = f"frd.{node['reftarget']}"
    domain = env.get_domain("py")
    return domain.resolve_xref(
        env, node["refdoc"], app.builder, "obj", target, node, text
    )


def add_index(app: Any, error: Exception | None) -> None:
    """Give the front page the name that web servers look for."""
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    """Register the hooks."""
    app.connect("source-read", add_navigation)
    app.connect("source-read", fold_checks)
    app.connect("doctree-read", describe_figures)
    app.connect("missing-reference", link_short_name)
    app.connect("build-finished", add_index)
