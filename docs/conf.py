"""The site of `make html`: the README, the notebooks as committed, and docs/."""

import shutil
from pathlib import Path
from typing import Any

project, author, root_doc = "frd", "The frd developers", "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "notebooks/[0-9]*.ipynb",
]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
myst_dmath_double_inline = True
nb_code_prompt_show, nb_code_prompt_hide = "Show the solution", "Hide the solution"
nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # for the tables among the outputs
highlight_language = "python"
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme, html_title = "furo", "frd"
html_show_copyright = html_copy_source = False

NAVIGATION = """
```{toctree}
:caption: Notebooks
:glob:
:hidden:
notebooks/*
```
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
    if name == root_doc:
        source[0] += NAVIGATION


def add_index(app: Any, error: Exception | None) -> None:
    """Give the front page the name that web servers look for."""
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    """Register the two hooks."""
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
