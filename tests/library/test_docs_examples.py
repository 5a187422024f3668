"""Run the Python blocks of the README and the docs. The blocks of a page share their variables.

A block is left out if the line before its fence is `<!-- not run: the reason -->`.
"""

import doctest
import importlib
import re
from pathlib import Path

import pytest

import hot
from hot import api

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n+)?```python\n((?s:.*?))^```", re.MULTILINE)


def blocks(page):
    """Each block's code, after enough blank lines for a traceback to show the page's own line."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(2)) + found[2]
        for found in BLOCK.finditer(text)
        if not found[1]
    ]


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if blocks(page)]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)
    for path in sorted(ROOT.glob("src/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for code in blocks(page):
        exec(compile(code, str(page), "exec"), variables)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_docstring_examples(name):
    module, runner = importlib.import_module(name), doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(module, globs={"hot": hot}):
        runner.run(test)
    assert (runner.failures, runner.tries) == (0, Path(module.__file__).read_text("utf-8").count(">>> "))


def test_the_api_page_names_everything_public():
    page = ROOT / "docs" / "api.md"
    assert page in PAGES
    text = page.read_text(encoding="utf-8")
    assert [name for name in hot.__all__ if f"hot.{name}" not in text] == []
    assert [name for name in api.OPTIONS if f"| `{name}` |" not in text] == []
