"""The docs site, which `make docs` builds with Sphinx from the pages, docstrings and notebooks."""

import re
from pathlib import Path
from typing import Any

import jaxnft

project = "jaxnft"
copyright = "2026, the jaxnft developers"
release = jaxnft.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# The source folder is the project's, so that links work both here and in a clone.
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
root_doc = "README"
html_theme = "furo"
html_title = "jaxnft"
html_copy_source = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # `make test-docs` runs them
highlight_language = "python"
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_attr_annotations = False


def _with_contents(app: Any, name: str, source: list[str]) -> None:
    """The README's links to the pages are the site's table of contents."""
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((docs/\w+)\.\w+\)", source[0], re.MULTILINE)
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"
    if name == "docs/gallery":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n../notebooks/*\n```\n"


def _as_plain_text(
    app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    """Docstrings write |q| and λ*, which reStructuredText would take for markup."""
    for i, line in enumerate(lines):
        if line.lstrip().startswith(">>>"):
            break
        lines[i] = re.sub(r"`[^`]*`|([|*])", lambda m: "\\" + m[1] if m[1] else m[0], line)


def _with_index(app: Any, failure: Exception | None) -> None:
    if failure is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Any) -> None:
    app.connect("source-read", _with_contents)
    app.connect("autodoc-process-docstring", _as_plain_text, priority=100)
    app.connect("build-finished", _with_index)
