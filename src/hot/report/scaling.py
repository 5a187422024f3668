"""Experiment 10: how time and memory grow with the grid, and how error falls with time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hot.baselines.record import SUCCEEDED
from hot.report import cells, style
from hot.report.cells import NOTHING, variants
from hot.report.contests import CUT_SHORT
from hot.report.hardware import gpu_names, hardware_notes, mixes_back_ends
from hot.report.published import published
from hot.report.records import answered, finished, option, where
from hot.report.table import Table

# The largest grids show the trend, and the smallest mostly fixed costs.
FITTED_SIZES = 3
# A solve that takes less than this hides in the pages that the process already holds.
SMALLEST_MEMORY_GB = 1e-3
SMALLEST_ERROR = 1e-15


def by_size(group: pd.DataFrame, metric: str) -> pd.Series:
    """The mean of `metric` at each resolution, where no pair failed and it is large enough to measure."""
    means = finished(group[~group.res.isin(cells.failed(group).res)]).groupby("res")[metric].mean()
    return means[means > (SMALLEST_MEMORY_GB if metric == "memory_gb" else 0)]


def exponent(group: pd.DataFrame, metric: str) -> tuple[float, str] | None:
    """p of a least-squares fit of metric ∝ M^p, where M = res², and the resolutions fitted."""
    means = by_size(group, metric).tail(FITTED_SIZES)
    if len(means) < 2:
        return None
    slope = np.polyfit(2 * np.log(means.index.to_numpy(float)), np.log(means.to_numpy(float)), 1)[0]
    return float(slope), f"{means.index[0]:.0f}–{means.index[-1]:.0f}"


def growth_jobs(records: pd.DataFrame) -> pd.DataFrame:
    return cells.one_data_set(where(records, experiment="scaling", study="resolution"))


def complexity(records: pd.DataFrame) -> Table:
    frame = growth_jobs(records)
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
        stops = cells.failed(own).sort_values("res").head(1).itertuples()
        rows.append(
            [*row, "".join(f"{cells.status_name(job.status)} at {job.res:.0f}" for job in stops) or NOTHING]
        )
    others = published("complexity_others")
    rows += [[name, bound, NOTHING, "O(M²)", NOTHING, NOTHING] for name, bound in others.items()]
    columns = [
        "Solver",
        "Time, cited",
        "Time, measured p",
        "Memory, cited",
        "Memory, measured p",
        "First failure",
    ]
    notes = [
        f"p is fitted over the {FITTED_SIZES} largest resolutions that were solved, given in parentheses.",
        f"The last {len(others)} methods are cited by the paper and run neither there nor here.",
        *hardware_notes(frame),
    ]
    caption = (
        f"Measured growth M^p in the number of bins M{_on(frame)}, beside the bounds that the paper cites."
    )
    return Table("complexity", caption, columns, rows if len(frame) else [], 1, notes)


def accuracy(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="scaling", study="tolerance")
    metrics = ("seconds", "value_error", "gap", "iterations")
    rows = [
        [cells.data_name(data), cells.grid_name(res), label, *(cells.mean_text(group, m) for m in metrics)]
        for data, res in cells.problems(frame)
        for _, label, group in variants(where(frame, data=data, res=res))
    ]
    columns = ["Category", "Grid", "Solver", *(cells.METRICS[metric][0] for metric in metrics)]
    return Table(
        "accuracy",
        "True error against time.",
        columns,
        rows,
        3,
        hardware_notes(frame) + cells.short_notes(frame),
    )


def growth_figure(records: pd.DataFrame) -> Figure | None:
    jobs = growth_jobs(records)
    return time_and_memory(jobs) if _curves(jobs, "seconds") else None


def time_and_memory(jobs: pd.DataFrame) -> Figure:
    """A curve for each solver against the side of the grid. The benchmark draws its own jobs with it too."""
    memory = "Memory (GB); on the GPU, its peak" if gpu_names(jobs) else "Memory above the interpreter's (GB)"
    titles = {"seconds": "Time (s)", "memory_gb": memory}
    drawn = {metric: curves for metric in titles if (curves := _curves(jobs, metric))}
    if not drawn:
        return style.one_sentence("Time and memory: not measured")
    figure, (panels,) = style.panels(1, len(drawn), style.PAGE, 3.4)
    for panel, (metric, curves) in zip(panels, drawn.items(), strict=True):
        for label, look, means, own in curves:
            panel.plot(means.index, means.to_numpy(), label=style.text(label), **look)
            short = where(own, status=CUT_SHORT).groupby("res").seconds.mean().dropna()
            if metric == "seconds" and len(short):
                panel.plot(short.index, short.to_numpy(), **look | {"linestyle": "none"})
                panel.plot(short.index, short.to_numpy(), **style.RING)
        if metric == "seconds":
            draw_gridot(panel, finished(jobs))
        sizes = against_size(panel, jobs[jobs.seconds.notna()], titles[metric])
        # A guide through HOT's last point, or another solver's without it.
        last = curves[0][2].tail(1)
        guide = last.iloc[0] * (sizes / last.index[0]) ** 3
        panel.plot(
            sizes, guide, ":", color="0.45", linewidth=1, zorder=1, label=r"$\propto M^{1.5}$, $M$ bins"
        )
    style.legend(figure, columns=4)
    _name_hardware(figure, jobs)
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


def accuracy_figure(records: pd.DataFrame) -> Figure | None:
    frame = answered(where(records, experiment="scaling", study="tolerance"))
    frame = frame[frame.value_error.notna() & frame.seconds.notna()]
    found = cells.problems(frame)
    if not found:
        return None
    figure, rows = style.panels(len(found), 2, style.PAGE, 0.9 + 3.0 * len(found))
    titles = {"value_error": "Relative error of the value returned", "gap": r"Gap of $\langle c, x\rangle$"}
    for (data, res), panels in zip(found, rows, strict=True):
        solvers = variants(where(frame, data=data, res=res), (), ("tol", "regularisation"))
        for panel, (metric, title) in zip(panels, titles.items(), strict=True):
            for (_, label, own), look in zip(solvers, style.lines(s for s, _, _ in solvers), strict=True):
                _error_curve(panel, own.sort_values("seconds"), metric, label, look)
            panel.axhline(SMALLEST_ERROR, color="0.6", linewidth=0.6, zorder=1)
            panel.set(xscale="log", yscale="log", xlabel="Time (s)", ylabel=title)
            panel.set_ylim(SMALLEST_ERROR / 8, 30 * max(frame[metric].max(), SMALLEST_ERROR))
            panel.set_title(style.text(f"{cells.data_name(data)}, {cells.grid_name(res)}"))
            panel.annotate(
                "rounding or less", (0, SMALLEST_ERROR), (2, 7), ("axes fraction", "data"), "offset points",
                color="0.4", fontsize=7,
            )  # fmt: skip
            style.grid(panel)
    style.legend(figure, columns=4)
    _name_hardware(figure, frame)
    return figure


def _curves(jobs: pd.DataFrame, metric: str) -> list[tuple[str, dict[str, Any], pd.Series, pd.DataFrame]]:
    """The label, look, means and jobs of each solver that has something to draw."""
    solvers = variants(jobs)
    looks = style.lines(solver for solver, _, _ in solvers)
    curves = [
        (label, look, by_size(own, metric), own) for (_, label, own), look in zip(solvers, looks, strict=True)
    ]
    return [curve for curve in curves if len(curve[2])]


def _error_curve(panel: Axes, jobs: pd.DataFrame, metric: str, label: str, look: dict[str, Any]) -> None:
    """One solver, with its λ beside each point, or the range of its tolerances in its label."""
    errors = jobs[metric].clip(lower=SMALLEST_ERROR)
    tolerances = sorted(set(option(jobs, "tol").dropna()))
    if len(tolerances) > 1:
        label += f", tol {tolerances[-1]:.0e} to {tolerances[0]:.0e}".replace("e-0", "e-")
    panel.plot(jobs.seconds, errors, label=style.text(label), **look)
    for seconds, error, share in zip(jobs.seconds, errors, option(jobs, "regularisation"), strict=True):
        if share is not None:
            # The curves fall to the right, so there is room above them, and under their ends.
            offset, across, down = (
                ((-5, -4), "right", "top") if error == errors.min() else ((5, 0), "left", "bottom")
            )
            panel.annotate(
                cells.lambda_name(share), (seconds, error), offset, textcoords="offset points",
                ha=across, va=down, color=look["color"], fontsize=7,
            )  # fmt: skip
    short = ~jobs.status.isin(SUCCEEDED)
    if short.any():
        panel.plot(jobs.seconds[short], errors[short], **style.RING)


def _name_hardware(figure: Figure, jobs: pd.DataFrame) -> None:
    words = [f"GPU: {names}."] if (names := gpu_names(jobs)) else []
    if mixes_back_ends(jobs):
        words.append("HOT and ADMM run in numba unless marked, and the Sinkhorns in torch.")
    if words:
        figure.suptitle(style.text(" ".join(words)), fontsize=8, color="0.3")


def _on(frame: pd.DataFrame) -> str:
    names = ", ".join(map(cells.data_name, cells.in_order(frame.data, cells.DATA)))
    return f", on {names}" if names else ""
