"""One look for every figure: journal widths, serif type, and colours that suit colour-blind readers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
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
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.06,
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
# Around a point whose solve did not reach its tolerance.
RING: dict[str, Any] = {
    **{"marker": "o", "linestyle": "none", "markersize": 9, "fillstyle": "none"},
    **{"color": "0.3", "label": "Stopped short"},
}


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def line(solver: str) -> dict[str, Any]:
    colour, marker, dashes = LINES.get(solver, ("0.3", ".", ":"))
    return {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 7 if marker == "*" else 4}


def lines(solvers: Iterable[str]) -> list[dict[str, Any]]:
    """A look for each curve. A solver's further curves keep its colour, with other fills and dashes."""
    seen: Counter[str] = Counter()
    further = ({"fillstyle": "none", "linestyle": ":"}, {"fillstyle": "left", "linestyle": (0, (6, 3))})
    looks = []
    for solver in solvers:
        looks.append(line(solver) | (further[(seen[solver] - 1) % len(further)] if seen[solver] else {}))
        seen[solver] += 1
    return looks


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
    # The ring is no solver, so it follows them.
    entries = dict(sorted(entries.items(), key=lambda entry: entry[0] == RING["label"]))
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def absent(panel: Axes, words: str) -> None:
    """Say in the panel's place why there is nothing to draw."""
    panel.text(0.5, 0.5, text(words), ha="center", va="center", color="0.35", transform=panel.transAxes)
    frame(panel)


def one_sentence(words: str) -> Figure:
    """For a page that must have a picture, when there is nothing to draw."""
    figure = Figure(figsize=(PAGE, 0.4))
    figure.text(0.5, 0.5, text(words), ha="center", va="center", color="0.35")
    return figure


def frame(panel: Axes) -> None:
    """A light box with no ticks."""
    panel.tick_params(left=False, bottom=False, labelleft=False, labelbottom=False)
    for spine in panel.spines.values():
        spine.set(visible=True, color="0.75")


def side_file(group: pd.DataFrame, name: str) -> Path | None:
    """The file of this name beside the first record that has one."""
    paths = (folder / name for folder in answered(group).folder if folder is not None)
    return next((path for path in paths if path.is_file()), None)


def side_arrays(group: pd.DataFrame, name: str) -> dict[str, Any] | None:
    if (path := side_file(group, name)) is None:
        return None
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def missing(panel: Axes, group: pd.DataFrame) -> None:
    """For a gap in a grid of panels whose row and column have data: why the job drew nothing."""
    absent(panel, failure(group) if answered(group).empty else "no file")
