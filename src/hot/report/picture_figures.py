"""The figures made of pictures: colour transfer, and the gallery of data sets."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread

from hot.report import cells, style
from hot.report.records import finished, where

RESULTS = {"hot": "HOT on K-means bins", "exact": "Exact on a regular grid"}


def color_transfer(records: pd.DataFrame, which: str) -> Figure:
    """A row for each pair of photographs: the image, the palette, and each solver's result."""
    frame = where(records, experiment="color", task="color", figure=which)
    pairs = [group for _, group in frame.groupby(["image", "palette"])] or [frame]
    solvers = cells.in_order({"hot", *frame.solver}, RESULTS)
    columns = 2 + len(solvers)
    width = style.PAGE * columns / max(columns, 4)
    shapes = [_shape(group) for group in pairs]
    heights = [width / columns * shape for shape in shapes]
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


def gallery(records: pd.DataFrame) -> Figure:
    frame = where(records, experiment="color", task="gallery")
    names = cells.in_order(frame.data, cells.DATA) or ["classic", "shapes"]
    figure, rows = style.panels(len(names), 8, style.PAGE, 1.05 * len(names))
    for panels, data in zip(rows, names, strict=True):
        group = where(frame, data=data)
        panels[0].set_ylabel(style.text(cells.data_name(data)), fontsize=8)
        arrays = style.side_arrays(group, "gallery.npz", *panels)
        for index, panel in enumerate(panels):
            style.frame(panel)
            if arrays and index < len(arrays["images"]):
                panel.imshow(arrays["images"][index], cmap="gray", vmin=0, vmax=255)
                panel.set_xlabel(
                    style.text("".join(map(str, group.ids.iloc[0][index : index + 1]))), fontsize=7
                )
    return figure


def _shape(group: pd.DataFrame) -> float:
    """The height of the group's image over its width."""
    for folder in finished(group).folder:
        if (folder / "image.jpg").is_file():
            height, width = imread(folder / "image.jpg").shape[:2]
            return height / width
    return 0.7


def _picture(panel: Axes, group: pd.DataFrame, name: str) -> None:
    paths = [folder / name for folder in finished(group).folder if (folder / name).is_file()]
    if not paths:
        style.absent(panel, cells.failure(group) if finished(group).empty else f"{name} is missing")
        return
    panel.imshow(imread(paths[0]))
    panel.set_axis_off()
