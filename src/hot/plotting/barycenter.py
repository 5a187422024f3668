"""The picture of a barycenter, beside its inputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hot.plotting.panels import (
    Coordinates,
    draw_masses,
    draw_profile,
    figure_of,
    frame,
    given_panels,
    new_panels,
    pyplot_figure,
    views_of,
)
from hot.runtime.arrays import Floats

if TYPE_CHECKING:
    from hot.solution.barycenter import BarycenterProblem

MOST_INPUTS = 4
INPUT, MEAN = "#b0b0b0", "#c2185b"


def draw(histogram: Floats, problem: BarycenterProblem, ax: Any) -> Figure:
    """Draw the inputs with the largest weights, and then the barycenter. One Axes gets only the latter."""
    grid, inputs, weights = problem.grid, problem.inputs, problem.weights
    coordinates = Coordinates.of([grid], problem.axis_names, problem.unit)
    shown = (
        [] if isinstance(ax, Axes) else np.sort(np.argsort(-weights, kind="stable")[:MOST_INPUTS]).tolist()
    )
    pictures = [*((inputs[k], f"input, weight {weights[k]:.3g}") for k in shown), (histogram, "barycenter")]
    if 0 < len(shown) < len(weights):
        pictures[-1] = histogram, f"barycenter of {len(weights):,} inputs"
    views = views_of([grid], coordinates)
    if len(views[0]) == 1:
        if ax is None:
            size = 10, 1.5 * len(pictures) + 0.5
            ax = pyplot_figure(figsize=size, layout="constrained").subplots(len(pictures), 1, sharex=True)
        panels = given_panels(ax, len(pictures), 1)[:, 0]
        for panel, (masses, _) in zip(panels, pictures, strict=True):
            draw_profile(panel, grid, views[0][0], masses, MEAN if masses is histogram else INPUT)
            panel.set_ylabel("mass")
        panels[-1].set_xlabel(coordinates.label(views[0][0]), parse_math=False)
    else:
        views = views if shown else views[:1]
        shape = len(views), len(pictures)
        rows = new_panels([grid], views, shape[1], pyplot_figure) if ax is None else given_panels(ax, *shape)
        for row, view in zip(rows, views, strict=True):
            for panel, (masses, _) in zip(row, pictures, strict=True):
                draw_masses(panel, grid, masses, view, "white")
            frame(row, [grid], view, coordinates)
        panels = rows[0]
    for panel, (_, title) in zip(panels, pictures, strict=True):
        panel.set_title(title)
    return figure_of(panels[0])
