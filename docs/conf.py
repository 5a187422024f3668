"""Sphinx's settings. The site is built from the top of the repository, so the README is its home page."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Any

project, author = "hot", "The hot developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "docs/*.rst", "paper_figures/**.md"]
myst_heading_anchors = 4

default_role = "literal"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\$ ", True

html_theme, html_title = "furo", "hot"
html_show_copyright = html_copy_source = False

# The sidebar. It is added to the README here, so that the pages hold nothing that GitHub cannot show.
CONTENTS = {
    "Start": ["docs/installing", "docs/tutorial", "docs/gallery", "docs/migrating"],
    "Use": [
        "docs/api",
        "docs/batches",
        "docs/pictures",
        "docs/commands",
        "docs/input-formats",
        "docs/performance",
    ],
    "The paper": [
        "docs/reproduction",
        "paper_figures/README",
        "docs/experiments",
        "docs/data",
        "docs/records",
        "docs/gpu",
    ],
    "Look up": [
        "docs/reference",
        "docs/methods",
        "docs/glossary",
        "docs/references",
        "docs/images/README",
        "CONTRIBUTING",
    ],
}


def add_contents(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("paper_figures/tables/"):
        source[0] = "---\norphan: true\n---\n" + source[0]
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"


def add_index(app: Any, error: Exception | None) -> None:
    """A web server opens index.html, and Sphinx names the home page after the README."""
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def as_written(app: Any, what: str, name: str, value: Any, *_: Any) -> tuple[str, str] | None:
    """A signature with the names of its types as in the source. Sphinx would spell each of them out."""
    if what not in ("function", "method"):
        return None
    signature = inspect.signature(value)
    shown = [one for one in signature.parameters.values() if one.name != "self"]
    plain = [
        one.replace(annotation=_Text(one.annotation)) if one.annotation != one.empty else one for one in shown
    ]
    return str(inspect.Signature(plain)), signature.return_annotation


class _Text(str):
    __repr__ = str.__str__


def setup(app: Any) -> None:
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", as_written)
    app.connect("build-finished", add_index)
