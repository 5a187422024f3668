"""The picture of `hot distance --plot`."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solution.result import Result

ARROWS_A_SIDE = 20


def save_plot(result: Result, names: list[str], path: Path) -> None:
    """Draw the source, the target, and the mean move of the mass in each block of the source."""
    problem = result.problem
    assert problem.geometry.on_grids
    (top, bottom), (left, right) = _edges(problem.rows), _edges(problem.columns)
    ratio = (bottom - top) / (right - left)
    drawn_ratio = min(max(ratio, 0.2), 2.0)
    figure = Figure(figsize=(12, 3.7 * drawn_ratio + 1.1), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    # Undecodable bytes in a file name cannot be drawn.
    source, target = (name.encode(errors="replace").decode()[-40:] for name in names)
    for panel, masses, title in zip(
        panels,
        (problem.source, problem.target, problem.source),
        (f"source: {source}", f"target: {target}", "mean move of the mass, to scale"),
        strict=True,
    ):
        panel.imshow(
            masses,
            cmap="gray",
            vmin=0,
            extent=(left, right, bottom, top),
            aspect="equal" if ratio == drawn_ratio else "auto",
        )
        panel.set_title(title, parse_math=False)
    _draw_arrows(panels[2], result, problem)
    figure.suptitle(f"$W_2$ = {result.distance:.6g}      $W_2^2$ = {result.value:.6g}      ({result.method})")
    figure.savefig(path, dpi=120)


def _draw_arrows(panel: Axes, result: Result, problem: Problem) -> None:
    rows, columns = problem.shape
    side = math.ceil(max(rows, columns) / ARROWS_A_SIDE)
    blocks = ((np.arange(rows) // side)[:, None] * columns + np.arange(columns) // side).ravel()
    masses = problem.source.ravel()
    totals = np.bincount(blocks, masses)
    shown = totals > 0.01 * totals.max()

    def block_means(points: Floats) -> list[Floats]:
        return [np.bincount(blocks, masses * axis)[shown] / totals[shown] for axis in points.reshape(-1, 2).T]

    (y, x), (end_y, end_x) = block_means(problem.source_points), block_means(result.barycentric_map())
    panel.images[0].set_alpha(0.35)
    panel.quiver(
        x, y, end_x - x, end_y - y, angles="xy", scale_units="xy", scale=1, color="#c2185b", width=0.004
    )


def _edges(axis: Floats) -> tuple[float, float]:
    half = (axis[1] - axis[0]) / 2 if len(axis) > 1 else 0.5
    return axis[0] - half, axis[-1] + half
