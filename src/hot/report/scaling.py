"""Experiment 10: how time and memory grow with the grid, and how error falls with time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hot.baselines.record import SUCCEEDED
from hot.report import cells, style
from hot.report.cells import NOTHING, variants
from hot.report.published import published
from hot.report.records import answered, finished, where
from hot.report.table import Table

# The largest grids show the trend, and the smallest mostly fixed costs.
FITTED_SIZES = 3
# A solve that takes less than this hides in the pages that the process already holds.
SMALLEST_MEMORY_GB = 1e-3
SMALLEST_ERROR = 1e-15


def by_size(group: pd.DataFrame, metric: str) -> pd.Series:
    """The mean of `metric` at each resolution, where it is large enough to have been measured."""
    means = finished(group).groupby("res")[metric].mean()
    return means[means > (SMALLEST_MEMORY_GB if metric == "memory_gb" else 0)]


def exponent(group: pd.DataFrame, metric: str) -> tuple[float, str] | None:
    """p of a least-squares fit of metric ∝ M^p, where M = res², and the resolutions fitted."""
    means = by_size(group, metric).tail(FITTED_SIZES)
    if len(means) < 2:
        return None
    slope = np.polyfit(2 * np.log(means.index.to_numpy(float)), np.log(means.to_numpy(float)), 1)[0]
    return float(slope), f"{means.index[0]:.0f}–{means.index[-1]:.0f}"


def complexity(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="scaling", study="resolution")
    rows = []
    for solver, label, own in variants(frame, ("hot", "sinkhorn")):
        row = [label]
        for metric, bound in (("seconds", "time"), ("memory_gb", "memory")):
            fit = exponent(own, metric)
            absent = cells.failure(own) if finished(own).empty else "too few sizes"
            row += [
                published("complexity", solver, bound) or NOTHING,
                f"{fit[0]:.2f} ({fit[1]})" if fit else absent,
            ]
        rows.append(row)
    others = published("complexity_others")
    rows += [[name, bound, NOTHING, "O(M²)", NOTHING] for name, bound in others.items()]
    columns = ["Solver", "Time, cited", "Time, measured p", "Memory, cited", "Memory, measured p"]
    notes = [
        f"p is fitted over the {FITTED_SIZES} largest resolutions that were solved, given in parentheses.",
        f"The last {len(others)} methods are cited by the paper and run neither there nor here.",
    ]
    caption = (
        f"Measured growth M^p in the number of bins M{_on(frame)}, beside the bounds that the paper cites."
    )
    return Table("complexity", caption, columns, rows, 1, notes)


def accuracy(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="scaling", study="tolerance")
    metrics = ("seconds", "value_error", "gap", "iterations")
    rows = [
        [cells.data_name(data), cells.grid_name(res), label, *(cells.mean_text(group, m) for m in metrics)]
        for data, res in cells.problems(frame)
        for _, label, group in variants(where(frame, data=data, res=res))
    ]
    columns = ["Category", "Grid", "Solver", *(cells.METRICS[metric][0] for metric in metrics)]
    return Table("accuracy", "True error against time.", columns, rows, 3, cells.short_notes(frame))


def growth_figure(records: pd.DataFrame) -> Figure:
    return time_and_memory(where(records, experiment="scaling", study="resolution"))


def time_and_memory(jobs: pd.DataFrame) -> Figure:
    """A curve for each solver against the side of the grid. The benchmark draws its own jobs with it too."""
    frame = finished(jobs)
    figure, (panels,) = style.panels(1, 2, style.PAGE, 3.1)
    titles = ("Time (s)", "Memory above the interpreter's (GB)")
    for panel, metric, title in zip(panels, ("seconds", "memory_gb"), titles, strict=True):
        curves = [(solver, label, by_size(own, metric)) for solver, label, own in variants(frame)]
        curves = [curve for curve in curves if len(curve[2])]
        if not curves:
            style.absent(panel, f"{title}: not measured")
            continue
        for solver, label, means in curves:
            panel.plot(means.index, means.to_numpy(), label=style.text(label), **style.line(solver))
        if metric == "seconds":
            draw_gridot(panel, frame)
        sizes = against_size(panel, frame, title)
        # A guide through HOT's last point, or another solver's without it.
        last = curves[0][2].tail(1)
        guide = last.iloc[0] * (sizes / last.index[0]) ** 3
        panel.plot(sizes, guide, ":", color="0.45", linewidth=1, zorder=1, label=r"$\propto M^{1.5}$")
    style.legend(figure)
    return figure


def draw_gridot(panel: Axes, frame: pd.DataFrame) -> None:
    """GridOT's listed times, where the records have them."""
    listed = frame.groupby("res").gridot_seconds.mean().dropna()
    if len(listed):
        panel.plot(listed.index, listed.to_numpy(), label="GridOT, as listed", **style.line("gridot"))


def against_size(panel: Axes, frame: pd.DataFrame, ylabel: str) -> np.ndarray:
    """Log axes with a tick at each size of the records. Returns the sizes."""
    panel.set(xscale="log", yscale="log", xlabel=style.text(f"Side of the grid{_on(frame)}"), ylabel=ylabel)
    sizes = np.array(sorted(set(frame.res)))
    panel.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
    panel.set_xticks([], minor=True)
    style.grid(panel)
    return sizes


def accuracy_figure(records: pd.DataFrame) -> Figure:
    frame = answered(where(records, experiment="scaling", study="tolerance"))
    frame = frame[frame.value_error.notna()]
    found = cells.problems(frame)
    figure, rows = style.panels(max(len(found), 1), 2, style.PAGE, 0.6 + 2.6 * max(len(found), 1))
    if not found:
        style.absent(rows[0, 0], "Error against time: not run")
        style.absent(rows[0, 1], "Gap against time: not run")
    titles = {"value_error": "Relative error of the value returned", "gap": r"Gap of $\langle c, x\rangle$"}
    for (data, res), panels in zip(found, rows, strict=False):
        for panel, (metric, title) in zip(panels, titles.items(), strict=True):
            for solver, label, own in variants(
                where(frame, data=data, res=res), (), ("tol", "regularisation")
            ):
                own = own.sort_values("seconds")
                errors, look = own[metric].clip(lower=SMALLEST_ERROR), style.line(solver)
                panel.plot(own.seconds, errors, label=style.text(label), **look)
                short = ~own.status.isin(SUCCEEDED)
                if short.any():
                    ring = {"markersize": 9, "fillstyle": "none", "color": "0.3", "label": "Stopped short"}
                    panel.plot(own.seconds[short], errors[short], "o", **ring)
            panel.axhline(SMALLEST_ERROR, color="0.6", linewidth=0.6, zorder=1)
            panel.set(
                xscale="log", yscale="log", xlabel="Time (s)", ylabel=title, ylim=(SMALLEST_ERROR / 8, None)
            )
            panel.set_title(style.text(f"{cells.data_name(data)}, {cells.grid_name(res)}"))
            panel.annotate(
                "rounding or less", (1, SMALLEST_ERROR), (-2, 5), ("axes fraction", "data"), "offset points",
                ha="right", color="0.4", fontsize=7,
            )  # fmt: skip
            style.grid(panel)
    style.legend(figure)
    return figure


def _on(frame: pd.DataFrame) -> str:
    names = ", ".join(map(cells.data_name, cells.in_order(frame.data, cells.DATA)))
    return f" ({names})" if names else ""
