"""The figures made of pictures: colour transfer, and the gallery of data sets."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread

from hot.report import cells, style
from hot.report.records import where

RESULTS = {"hot": "HOT on K-means bins", "exact": "Exact on a regular grid"}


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
    heights = [width / columns * _shape(group) for group in pairs]
    figure, rows = style.panels(len(pairs), columns, width, sum(heights) + 0.25, height_ratios=heights)
    for panels, group in zip(rows, pairs, strict=True):
        _picture(panels[0], group, "image.jpg")
        _picture(panels[1], group, "palette.jpg")
        for panel, solver in zip(panels[2:], solvers, strict=True):
            _picture(panel, where(group, solver=solver), "result.jpg")
    for panel, title in zip(
        rows[0], ["Image", "Palette", *(RESULTS.get(s, s) for s in solvers)], strict=True
    ):
        panel.set_title(style.text(title), y=1)
        panel.set_anchor("N")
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


def _shape(group: pd.DataFrame) -> float:
    """The height of the group's result over its width."""
    height, width = imread(str(style.side_file(group, "result.jpg"))).shape[:2]
    return height / width


def _picture(panel: Axes, group: pd.DataFrame, name: str) -> None:
    if path := style.side_file(group, name):
        panel.imshow(imread(path))
        panel.set_axis_off()
    else:
        style.missing(panel, group)
