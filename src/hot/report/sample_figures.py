"""The figures of the experiments on point clouds."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from hot.report import style
from hot.report.cells import SOLVERS, data_name
from hot.report.moons import DEFAULT, moon_runs
from hot.report.records import answered, finished, where
from hot.report.sample_tables import MIXTURES

# The potentials that the paper trains on each data set.
POTENTIALS = {"ott_circle": "icnn", "ott_checkerboard": "mlp"}
CLASS_COLOURS = (style.BLUE, style.RED)
PICTURED_ANGLE = 50
POINTS = "points.npz"


def samples(records: pd.DataFrame) -> Figure | None:
    frame = where(records, experiment="neural_dual")
    found = {
        data: arrays for data in MIXTURES if (arrays := style.side_arrays(where(frame, data=data), POINTS))
    }
    if not found:
        return None
    figure, (panels,) = style.panels(1, len(found), 2.6 * len(found), 3.05)
    for panel, (data, arrays) in zip(panels, found.items(), strict=True):
        panel.set_title(data_name(data))
        _clouds(panel, {name: arrays[name] for name in ("source_points", "target_points")})
        panel.locator_params(steps=[5, 10], nbins=4)
    style.legend_of_points(figure)
    return figure


def plans(records: pd.DataFrame) -> Figure | None:
    frame = where(records, experiment="neural_dual")
    grid = {}
    for data in MIXTURES:
        own = where(frame, data=data)
        if style.side_file(own, POINTS):
            hot = [
                (where(own, solver="hot", tol=float(f"1e-{power}")), f"HOT, tol = $10^{{-{power}}}$")
                for power in (6, 7)
            ]
            grid[data] = [_neural(own, POTENTIALS[data]), *hot, (where(own, solver="exact"), "Exact")]
    columns = [i for i in range(4) if any(style.side_file(row[i][0], POINTS) for row in grid.values())]
    if not columns:
        return None
    width = max(style.PAGE * len(columns) / 4, style.COLUMN)
    figure, rows = style.panels(len(grid), len(columns), width, 0.4 + 1.9 * len(grid))
    for panels, (data, row) in zip(rows, grid.items(), strict=True):
        for panel, column in zip(panels, columns, strict=True):
            _transport(panel, *row[column])
            style.frame(panel)
        panels[0].set_ylabel(data_name(data))
    style.legend_of_points(figure)
    return figure


def icnn_on_checkerboard(records: pd.DataFrame) -> Figure | None:
    group, title = _neural(where(records, experiment="neural_dual", data="ott_checkerboard"), "icnn")
    if not style.side_file(group, POINTS):
        return None
    figure, ((panel,),) = style.panels(1, 1, style.COLUMN, 3.8)
    _transport(panel, group, f"CheckerBoard: {title}")
    style.legend_of_points(figure)
    return figure


def moons(records: pd.DataFrame) -> Figure | None:
    """The first draw of the run most like the paper's: near its angle, by HOT, with the default SVM."""
    frame = finished(moon_runs(records))
    frame = frame.assign(off=abs(frame.angle - PICTURED_ANGLE), other=frame.solver != "hot")
    frame = frame.assign(tuned=frame.svm != DEFAULT).sort_values(["off", "other", "tuned"], kind="stable")
    arrays = style.side_arrays(frame.head(1), "moons.npz")
    if arrays is None:
        return None
    job = frame.iloc[0]
    figure, (panels,) = style.panels(1, 4, style.PAGE, 2.45)
    coupling = SOLVERS.get(job.solver, job.solver)
    words = f"Coupling: {coupling}. SVM: {job.svm}. One draw of {job.points:.0f} points a moon."
    figure.suptitle(style.text(words), fontsize=8, color="0.3")
    titles = [
        f"(a) Source, and target at {job.angle:g}°",
        f"(b) SVM: {100 * job.svm_accuracies[0]:.1f}%",
        "(c) Source transported",
        f"(d) OTDA-SVM: {100 * job.otda_accuracies[0]:.1f}%",
    ]
    steps = np.stack([arrays["source"], arrays["transported"]], axis=1)
    panels[2].add_collection(LineCollection(list(steps), colors="0.7", linewidths=0.25, zorder=1))
    for panel, classifier in ((panels[1], "svm"), (panels[3], "otda")):
        mesh = arrays["grid_x"], arrays["grid_y"], arrays[f"{job.prefix}{classifier}_decision"]
        panel.contourf(*mesh, levels=[-1e9, 0, 1e9], colors=CLASS_COLOURS, alpha=0.13)
        if mesh[2].min() < 0 < mesh[2].max():
            panel.contour(*mesh, levels=[0], colors="0.2", linewidths=0.7)
    contents = [("source", "target"), ("target",), ("source", "transported"), ("target",)]
    for panel, title, names in zip(panels, titles, contents, strict=True):
        for name in names:
            _moon_points(panel, arrays, name)
        panel.set(title=title, aspect="equal", xlim=arrays["grid_x"][[0, -1]], ylim=arrays["grid_y"][[0, -1]])
        style.frame(panel)
    style.legend_of_points(figure)
    return figure


def _moon_points(panel: Axes, arrays: dict[str, Any], name: str) -> None:
    labels = arrays["target_labels" if name == "target" else "source_labels"]
    for label, colour in enumerate(CLASS_COLOURS):
        looks: dict[str, dict[str, Any]] = {
            "source": {"marker": "o", "facecolors": "white", "edgecolors": to_rgba(colour, 0.6)},
            "target": {"marker": "o", "color": colour, "edgecolors": "none"},
            "transported": {"marker": "x", "color": colour},
        }
        words = f"{name.capitalize()}, class {label}"
        x, y = arrays[name][labels == label].T
        panel.scatter(x, y, s=6, linewidths=0.5, label=words, **looks[name])


def _neural(frame: pd.DataFrame, potential: str) -> tuple[pd.DataFrame, str]:
    group = where(frame, potential=potential).sort_values("iterations", ascending=False)
    steps = "".join(f", {count:,.0f} steps" for count in answered(group).iterations.head(1))
    return group, f"W2NeuralDual ({potential.upper()}){steps}"


def _clouds(panel: Axes, arrays: dict[str, Any]) -> None:
    for name, colour, marker in (("source", style.BLUE, "o"), ("target", style.ORANGE, "s")):
        x, y = arrays[f"{name}_points"].T
        panel.scatter(x, y, s=7, c=colour, marker=marker, linewidths=0, label=name.capitalize(), zorder=2)
    reach = 1.08 * max(np.abs(points).max() for name, points in arrays.items() if name.endswith("_points"))
    panel.set(aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))


def _transport(panel: Axes, group: pd.DataFrame, title: str) -> None:
    """The clouds, joined by a plan's entries in proportion to their mass, or by a map's steps."""
    panel.set_title(title, fontsize=8)
    panel.set_box_aspect(1)
    arrays = style.side_arrays(group, POINTS)
    if arrays is None:
        style.missing(panel, group)
        return
    _clouds(panel, arrays)
    starts = arrays["source_points"]
    if "mapped_points" in arrays:
        ends, shares = arrays["mapped_points"], np.ones(len(starts))
        x, y = ends.T
        panel.scatter(x, y, s=8, c=style.GREEN, marker="x", linewidths=0.6, label="Source, mapped", zorder=3)
    else:
        shares = arrays["plan_mass"] / arrays["plan_mass"].max()
        visible = shares > 1 / 255
        starts = starts[arrays["plan_rows"][visible]]
        ends, shares = arrays["target_points"][arrays["plan_columns"][visible]], shares[visible]
    colours = np.column_stack([np.full((len(shares), 3), 0.25), 0.5 * shares])
    panel.add_collection(
        LineCollection(list(np.stack([starts, ends], axis=1)), colors=colours, linewidths=0.4, zorder=1)
    )
