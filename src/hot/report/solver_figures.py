"""The figures of the linear solve and of convergence."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hot.report import cells, style
from hot.report.records import answered, finished, where


def linear_system(records: pd.DataFrame) -> Figure:
    """Factorisation and substitution stacked, beside the closed form. Each size has its own linear scale."""
    frame = where(records, experiment="linear_system")
    sizes = sorted(set(frame.res.dropna()))
    figure, (panels,) = style.panels(1, max(len(sizes), 1), style.PAGE, 2.5)
    if not sizes:
        style.absent(panels[0], "Linear solves: not run")
    parts = {
        "closed_form": [("substitution_seconds", style.GREEN, "Closed form (Proposition 4)")],
        "cholmod": [
            ("factor_seconds", style.ORANGE, "Cholesky: factorisation"),
            ("substitution_seconds", style.BLUE, "Cholesky: substitution"),
        ],
    }
    for panel, res in zip(panels, sizes, strict=False):
        for place, (solver, layers) in enumerate(parts.items()):
            group = where(frame, res=res, solver=solver)
            if finished(group).empty:
                words = style.text(cells.failure(group))
                where_to = panel.get_xaxis_transform()
                panel.text(place, 0.04, words, rotation=90, ha="center", color="0.35", transform=where_to)
                continue
            job, top = finished(group).iloc[-1], 0.0
            for metric, colour, label in layers:
                panel.bar(place, job[metric], 0.7, bottom=top, color=colour, label=label)
                top += job[metric]
            mark = "*" if job.measured_solves < job.solves else ""
            panel.annotate(
                cells.number(top) + mark, (place, top), (0, 2), textcoords="offset points", ha="center"
            )
        panel.set(
            xlim=(-0.6, 1.6), xticks=[], xlabel=cells.grid_name(res), ylim=(0, 1.08 * panel.get_ylim()[1])
        )
    done = finished(frame)
    if len(done):
        panels[0].set_ylabel(f"Seconds for {done.solves.iloc[0]:.0f} solves")
    if (done.measured_solves < done.solves).any():
        panels[0].plot([], [], " ", label="* extrapolated from fewer solves")
    style.legend(figure)
    return figure


def convergence(records: pd.DataFrame) -> Figure:
    frame = answered(where(records, experiment="absolute_kkt"))
    frame = frame[frame.history.map(len) > 0]
    restarted, plain = where(frame, restart=True), where(frame, restart=False)
    found = cells.problems(restarted)
    # The largest grid of each data set.
    shown = list(dict(found).items())[:2]
    figure, (panels,) = style.panels(1, max(len(shown), 1) + 1, style.PAGE, 2.7)
    if not shown:
        style.absent(panels[0], "With restarts: not run")
    for panel, (data, res) in zip(panels, shown, strict=False):
        _curves(panel, where(restarted, data=data, res=res), "residual", "with restarts")
        panel.set_ylabel("Absolute KKT residual")
    panel = panels[-1]
    if plain.empty:
        style.absent(panel, "Without restarts: not run")
    else:
        data, res = cells.problems(plain)[-1]
        drawn = _curves(panel, where(plain, data=data, res=res), "scaled_residual", "no restarts")
        for job in where(drawn, solver="hot").head(1).itertuples():
            iterations, _, bound = residual_bound(job.history)
            panel.plot(iterations, bound, "--", color="black", linewidth=1, label="$O(1/k)$ bound for HOT")
        panel.set_ylabel(r"$\|\mathcal{R}(\bar w^k)\|$ of the scaled model")
    style.legend(figure)
    return figure


def residual_bound(history: list[dict[str, Any]]) -> tuple[Any, Any, Any]:
    """Iterations, ‖R(w̄)‖, and Proposition 3's bound (σ + 1)/σ · R₀/(k + 1), for a run from zero with one σ.

    R₀ = ‖x* + σz*‖, where x* ⊥ z*. The last iterate stands in for the limit.
    """
    course, last = pd.DataFrame(history), history[-1]
    sigma = last["sigma"]
    distance = np.hypot(last["x_norm"], sigma * last["z_norm"])
    iterations = course.iteration.to_numpy(float)
    return iterations, course.scaled_residual.to_numpy(float), (sigma + 1) / sigma * distance / iterations


def _curves(panel: Axes, group: pd.DataFrame, column: str, remark: str) -> pd.DataFrame:
    """Each solver's residual on the group's first pair. Returns the records drawn."""
    group = group[group.pair.fillna(0) == group.pair.fillna(0).min()]
    for solver, label, own in cells.variants(group):
        course = pd.DataFrame(own.history.iloc[0])
        if column in course:
            colour = style.line(solver)["color"]
            look: dict[str, Any] = {"color": colour, "linestyle": "-" if solver == "hot" else "-."}
            panel.plot(course.iteration, course[column].astype(float), label=style.text(label), **look)
    job = group.iloc[0]
    title = f"{cells.data_name(job.data)}, {cells.grid_name(job.res)}, {remark}"
    panel.set(xscale="log", yscale="log", xlabel="Iteration $k$", title=style.text(title))
    style.grid(panel)
    return group
