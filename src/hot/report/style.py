"""One look for every figure: journal widths, serif type, and colours that suit colour-blind readers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hot.report.cells import failure
from hot.report.records import answered
from hot.report.table import one_line

# Inches, in a two-column journal.
COLUMN, PAGE = 3.5, 7.16
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"

SETTINGS: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.4,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}
LINES = {
    "hot": (RED, "o", "-"),
    "admm": (BLUE, "s", "-"),
    "hot_multiscale": (ORANGE, "D", "-"),
    "exact": ("black", "*", "-"),
    "network_simplex": (GREEN, "^", "--"),
    "gurobi": ("#882255", "P", "--"),
    "highs": ("#332288", "X", "--"),
    "pot_emd": ("0.5", "v", "--"),
    "gridot": (BLUE, "s", "--"),
    "conv_sinkhorn": (PURPLE, "<", "-."),
    "sinkhorn": (SKY, ">", "-."),
}


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def line(solver: str) -> dict[str, Any]:
    colour, marker, dashes = LINES.get(solver, ("0.3", ".", ":"))
    return {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 7 if marker == "*" else 4}


def text(words: str) -> str:
    """Words from a record. matplotlib would take $ for mathematics, and hide a label that starts with _."""
    words = one_line(words).replace("$", r"\$")
    return f" {words}" if words.startswith("_") else words


def legend_of_points(figure: Figure) -> None:
    with rc_context({"legend.handlelength": 0.8, "legend.markerscale": 1.4}):
        legend(figure, columns=6)


def grid(panel: Axes) -> None:
    panel.grid(color="0.9", linewidth=0.5)


def legend(figure: Figure, columns: int = 5) -> None:
    """One legend under the figure, for the labels of all its panels."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def absent(panel: Axes, words: str) -> None:
    """Say in the panel's place why there is nothing to draw."""
    panel.text(0.5, 0.5, text(words), ha="center", va="center", color="0.35", transform=panel.transAxes)
    frame(panel)


def frame(panel: Axes) -> None:
    """A light box with no ticks."""
    panel.tick_params(left=False, bottom=False, labelleft=False, labelbottom=False)
    for spine in panel.spines.values():
        spine.set(visible=True, color="0.75")


def side_arrays(group: pd.DataFrame, name: str, *places: Axes) -> dict[str, Any] | None:
    """The arrays stored beside the first record that has them. Without any, the panels say why."""
    solved = answered(group)
    for folder in solved.folder:
        if (folder / name).is_file():
            with np.load(folder / name, allow_pickle=False) as arrays:
                return dict(arrays)
    for panel in places:
        absent(panel, failure(group) if solved.empty else f"{name}\nis missing")
    return None
