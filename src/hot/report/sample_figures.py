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
from hot.report.cells import data_name
from hot.report.records import answered, finished, where
from hot.report.sample_tables import MIXTURES

# The potentials that the paper trains on each data set.
POTENTIALS = {"ott_circle": "icnn", "ott_checkerboard": "mlp"}
CLASS_COLOURS = (style.BLUE, style.RED)
PICTURED_ANGLE = 50


def samples(records: pd.DataFrame) -> Figure:
    frame = where(records, experiment="neural_dual")
    figure, (panels,) = style.panels(1, 2, 5.2, 3.05)
    for panel, data in zip(panels, MIXTURES, strict=True):
        panel.set_title(data_name(data))
        if arrays := style.side_arrays(where(frame, data=data), "points.npz", panel):
            _clouds(panel, {name: arrays[name] for name in ("source_points", "target_points")})
    style.legend_of_points(figure)
    return figure


def plans(records: pd.DataFrame) -> Figure:
    frame = where(records, experiment="neural_dual")
    figure, rows = style.panels(2, 4, style.PAGE, 4.2)
    for panels, data in zip(rows, MIXTURES, strict=True):
        own = where(frame, data=data)
        _transport(panels[0], *_neural(own, POTENTIALS[data]))
        for panel, power in zip(panels[1:3], (6, 7), strict=True):
            _transport(
                panel, where(own, solver="hot", tol=float(f"1e-{power}")), f"HOT, tol = $10^{{-{power}}}$"
            )
        _transport(panels[3], where(own, solver="exact"), "Exact")
        panels[0].set_ylabel(data_name(data))
        for panel in panels:
            style.frame(panel)
    style.legend_of_points(figure)
    return figure


def icnn_on_checkerboard(records: pd.DataFrame) -> Figure:
    figure, ((panel,),) = style.panels(1, 1, style.COLUMN, 3.8)
    group, title = _neural(where(records, experiment="neural_dual", data="ott_checkerboard"), "icnn")
    _transport(panel, group, f"CheckerBoard: {title}")
    style.legend_of_points(figure)
    return figure


def moons(records: pd.DataFrame) -> Figure:
    frame = where(records, experiment="moons", study="")
    if len(finished(frame)):
        frame = finished(frame).sort_values(
            "angle", key=lambda angle: abs(angle - PICTURED_ANGLE), kind="stable"
        )
    figure, (panels,) = style.panels(1, 4, style.PAGE, 2.25)
    arrays = style.side_arrays(frame.head(1), "moons.npz", *panels)
    if arrays is None:
        return figure
    job = frame.iloc[0]
    titles = [
        f"(a) Source, and target at {job.angle:g}°",
        f"(b) SVM: {100 * job.svm_accuracies[0]:.1f}%",
        "(c) Source transported",
        f"(d) OTDA-SVM: {100 * job.otda_accuracies[0]:.1f}%",
    ]
    steps = np.stack([arrays["source"], arrays["transported"]], axis=1)
    panels[2].add_collection(LineCollection(list(steps), colors="0.7", linewidths=0.25, zorder=1))
    for panel, classifier in ((panels[1], "svm"), (panels[3], "otda")):
        mesh = arrays["grid_x"], arrays["grid_y"], arrays[f"{classifier}_decision"]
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
    arrays = style.side_arrays(group, "points.npz", panel)
    if arrays is None:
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
