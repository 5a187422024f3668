"""Draw the manual's pictures: those of the tutorial and the gallery by running their code, and two more.

    python docs/images/draw.py [--size 192] [--folder docs/images]

It needs torch, and scikit-image, which ships the photographs. Credits are in README.md beside this file.
"""

from __future__ import annotations

import argparse
import contextlib
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

HERE = Path(__file__).resolve().parent
DPI = 100
# A block of code, and the picture that directly follows it, if one does.
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n!\[[^\n]*\]\(images/([\w.]+)\))?", re.DOTALL)


def run_page(name: str, size: int, pictures: dict[str, Image.Image]) -> dict[str, Any]:
    """Run a page with its SIZE replaced, add its pictures to `pictures`, and return its variables."""
    variables: dict[str, Any] = {}
    for code, picture in BLOCK.findall((HERE.parent / name).read_text("utf-8")):
        exec(re.sub(r"(?m)^SIZE = \d+", f"SIZE = {size}", code.replace("plt.show()", "pass")), variables)
        if picture:
            pictures[picture] = rendered(plt.gcf())
    return variables


def rendered(figure: Any) -> Image.Image:
    figure.set_dpi(DPI)
    figure.canvas.draw()
    image = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())[..., :3])
    plt.close(figure)
    return image


def overview(gallery: dict[str, Any], volume: Image.Image) -> Figure:
    """The README's picture, put together from the gallery's."""
    layout = ["tvvv", "tmmm", "tirc"]
    figure, panels = plt.subplot_mosaic(
        [list(row) for row in layout], figsize=(11.4, 5.2), width_ratios=(2.4, 1, 1, 1), layout="constrained"
    )
    contents = {
        "t": (gallery["table"], "barycenters of four shapes"),
        "v": (np.asarray(volume)[28:], "a morph in 3D"),
        "m": (np.hstack(gallery["painted"]), "a morph in colour"),
        "i": (gallery["image"], "an image"),
        "r": (gallery["reference"], "a reference"),
        "c": (gallery["tinted"], "colour transfer"),
    }
    for key, (picture, title) in contents.items():
        panels[key].imshow(picture, interpolation="hanning")
        panels[key].set_title(title, fontsize=11)
        panels[key].set_axis_off()
    return figure


def reduced_model() -> Figure:
    """Three layers of a 4×4 grid, with the arcs of one source bin and of one middle bin."""
    side, (i, j), (k, last) = 4, (0, 1), (2, 3)
    figure, panel = plt.subplots(figsize=(9, 3.3), layout="constrained")

    def at(layer: int, row: Any, column: Any) -> Any:
        return 6.5 * layer + column, -row

    for layer, title in enumerate(("source", "middle layer", "target")):
        panel.plot(*at(layer, *np.indices((side, side)).reshape(2, -1)), "o", color="#c4c8d0", markersize=9)
        panel.text(*at(layer, -1.15, 1.5), title, ha="center", fontsize=12)
    stages = (
        ((i, j), [(row, j) for row in range(side)], (k, j), "#1c3fa8", "along a column, at cost (i − k)²"),
        (
            (k, j),
            [(k, column) for column in range(side)],
            (k, last),
            "#d0146a",
            "along a row, at cost (j − l)²",
        ),
    )
    for layer, (start, ends, chosen, colour, caption) in enumerate(stages):
        for end in ends:
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 6, "shrinkB": 6}
            arrow |= {"linewidth": 2.4} if end == chosen else {"linewidth": 1, "alpha": 0.5}
            arrow["connectionstyle"] = f"arc3,rad={-0.25 * layer}"
            panel.annotate("", at(layer + 1, *end), at(layer, *start), arrowprops=arrow)
            panel.plot(*at(layer + 1, *end), "o", color=colour, markersize=9)
        panel.text(*at(layer, 4.0, 4.75), caption, ha="center", color=colour, fontsize=11)
    for layer, (place, name) in enumerate((((i, j), "(i, j)"), ((k, j), "(k, j)"), ((k, last), "(k, l)"))):
        panel.plot(*at(layer, *place), "o", color="black", markersize=10)
        panel.annotate(
            name, at(layer, *place), (0, -19), textcoords="offset points", ha="center", fontsize=11
        )
    panel.set(aspect=1, ylim=(-4.4, 1.6))
    panel.set_axis_off()
    return figure


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, default=192, choices=(24, 48, 96, 192), help="bins a side")
    parser.add_argument("--folder", type=Path, default=HERE)
    options = parser.parse_args(words)
    plt.switch_backend("agg")
    pictures: dict[str, Image.Image] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_page("tutorial.md", options.size, pictures)
        gallery = run_page("gallery.md", options.size, pictures)
    pictures["overview.jpg"] = rendered(overview(gallery, pictures["volume.png"]))
    pictures["reduced_model.png"] = rendered(reduced_model())
    for name, image in pictures.items():
        image.save(options.folder / name, optimize=True, quality=88, subsampling=0)


if __name__ == "__main__":
    main()
