"""The figures made of pictures: colour transfer, and the gallery of data sets."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread

from hot.report import cells, style
from hot.report.records import where

RESULTS = {"hot": "HOT on K-means bins", "exact": "Exact on a regular grid"}
CAPTIONS = {
    "hot": "HOT follows the paper: all the pixels of a bin get one chrominance, and nothing is smoothed."
    " Where the palette's colours spread wider than the image's, noise and the steps between bins grow into"
    " speckled bands.",
    "exact": "The last column is hot's default, which smooths the map.",
}


def color_transfer(records: pd.DataFrame, which: str) -> Figure | None:
    """A row for each pair of photographs: the image, the palette, and each solver's result."""
    frame = where(records, experiment="color", task="color", figure=which)
    pairs = [
        group for _, group in frame.groupby(["image", "palette"]) if style.side_file(group, "result.jpg")
    ]
    if not pairs:
        return None
    solvers = [
        s
        for s in cells.in_order(frame.solver, RESULTS)
        if style.side_file(where(frame, solver=s), "result.jpg")
    ]
    columns = 2 + len(solvers)
    width = style.PAGE * columns / max(columns, 4)
    # Pictures of unlike shapes are cut to squares about their centres.
    files = [style.side_file(group, name) for group in pairs for name in ("image.jpg", "palette.jpg")]
    shapes = [np.divide(*imread(path).shape[:2]) for path in files if path]
    shape = min(shapes) if max(shapes) < 1.05 * min(shapes) else 1.0
    caption = textwrap.wrap(" ".join(CAPTIONS.get(solver, "") for solver in solvers), round(17.5 * width))
    height = len(pairs) * width / columns * shape + 0.4 + 0.14 * len(caption)
    figure, rows = style.panels(len(pairs), columns, width, height)
    figure.supxlabel("\n".join(caption), fontsize=8, color="0.3")
    for panels, group in zip(rows, pairs, strict=True):
        _picture(panels[0], group, "image.jpg", shape)
        _picture(panels[1], group, "palette.jpg", shape)
        for panel, solver in zip(panels[2:], solvers, strict=True):
            _picture(panel, where(group, solver=solver), "result.jpg", shape)
    for panel, title in zip(
        rows[0], ["Image", "Palette", *(RESULTS.get(s, s) for s in solvers)], strict=True
    ):
        panel.set_title(style.text(title))
    return figure


def gallery(records: pd.DataFrame) -> Figure | None:
    frame = where(records, experiment="color", task="gallery")
    groups = [where(frame, data=data) for data in cells.in_order(frame.data, cells.DATA)]
    found = [
        (group.iloc[0], arrays) for group in groups if (arrays := style.side_arrays(group, "gallery.npz"))
    ]
    if not found:
        return None
    figure, rows = style.panels(len(found), 8, style.PAGE, 1.05 * len(found))
    for panels, (job, arrays) in zip(rows, found, strict=True):
        panels[0].set_ylabel(style.text(cells.data_name(job.data)), fontsize=8)
        for index, panel in enumerate(panels):
            style.frame(panel)
            if index < len(arrays["images"]):
                panel.imshow(arrays["images"][index], cmap="gray", vmin=0, vmax=255)
                panel.set_xlabel(style.text("".join(map(str, job.ids[index : index + 1]))), fontsize=7)
            else:
                panel.set_visible(False)
    return figure


def _picture(panel: Axes, group: pd.DataFrame, name: str, shape: float) -> None:
    """Draw the middle of a picture, with a height of `shape` times its width."""
    if path := style.side_file(group, name):
        pixels = imread(path)
        rows, columns = pixels.shape[:2]
        width = min(columns, rows / shape)
        panel.imshow(pixels, extent=(-columns / 2, columns / 2, -rows / 2, rows / 2))
        panel.set(xlim=(-width / 2, width / 2), ylim=(-shape * width / 2, shape * width / 2))
        panel.set_axis_off()
    else:
        style.missing(panel, group)
