import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

DOCS = Path(__file__).parents[2] / "docs"


def test_the_script_runs_the_page_and_draws_each_of_its_pictures(tmp_path):
    pytest.importorskip("torch")
    runpy.run_path(str(DOCS / "images" / "draw.py"))["main"](["--size", "24", "--folder", str(tmp_path)])
    pages = "".join((DOCS / f"{name}.md").read_text("utf-8") for name in ("tutorial", "gallery", "methods"))
    shown = re.findall(r"!\[.+\]\(images/(.+)\)", pages)
    assert {path.name for path in tmp_path.iterdir()} == {*shown, "overview.jpg"}
    for path in tmp_path.iterdir():
        with Image.open(path) as drawn, Image.open(DOCS / "images" / path.name) as kept:
            thumbnails = [np.asarray(one.convert("L").reduce(32), float).ravel() for one in (drawn, kept)]
        assert np.corrcoef(thumbnails)[0, 1] > 0.5, path.name
