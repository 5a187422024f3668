"""The figures of the linear solve and of convergence."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hot.report import cells, style
from hot.report.records import answered, finished, where
from hot.report.scaling import against_size


def linear_system(records: pd.DataFrame) -> Figure | None:
    """The closed form against a sparse Cholesky and its two parts, on one log axis."""
    frame = cells.one_data_set(where(records, experiment="linear_system"))
    done = finished(frame).sort_values("res")
    if done.empty:
        return None
    figure, ((panel,),) = style.panels(1, 1, 5.2, 3.3)
    for solver, metric, label, colour, dashes in (
        ("closed_form", "seconds", "Closed form (Proposition 4)", style.GREEN, "o-"),
        ("cholmod", "seconds", "Cholesky: in all", style.BLUE, "s-"),
        ("cholmod", "factor_seconds", "Cholesky: factorisation alone", style.ORANGE, "^--"),
    ):
        jobs = where(done, solver=solver)
        if len(jobs):
            panel.plot(jobs.res, jobs[metric], dashes, color=colour, label=label)
    for job in done.itertuples():
        words = cells.number(job.seconds) + ("*" if job.measured_solves < job.solves else "")
        panel.annotate(words, (job.res, job.seconds), (0, 4), textcoords="offset points", ha="right", size=8)
    against_size(panel, frame, f"Seconds for {done.solves.iloc[0]:.0f} solves, on the CPU")
    panel.margins(0.12)
    for res in sorted(set(frame.res)):
        gaps = [
            f"{name}:\n{cells.failure(group)}"
            for solver, name in (("closed_form", "Closed form"), ("cholmod", "Cholesky"))
            if finished(group := where(frame, res=res, solver=solver)).empty
        ]
        place = panel.get_xaxis_transform()
        panel.text(res, 1, "\n".join(gaps), ha="center", va="bottom", color="0.35", size=7, transform=place)
    if (done.measured_solves < done.solves).any():
        panel.plot([], [], " ", label="* extrapolated from fewer solves")
    style.legend(figure, columns=2)
    return figure


def convergence(records: pd.DataFrame) -> Figure | None:
    frame = answered(where(records, experiment="absolute_kkt"))
    frame = frame[frame.history.map(len) > 0]
    restarted, plain = where(frame, restart=True), where(frame, restart=False)
    # The largest grid of each data set.
    shown = list(dict(cells.problems(restarted)).items())[:2]
    unrestarted = list(dict(cells.problems(plain)).items())[:1]
    count = len(shown) + len(unrestarted)
    if not count:
        return None
    figure, (panels,) = style.panels(1, count, min(style.PAGE, style.COLUMN * count), 2.9)
    for panel, (data, res) in zip(panels, shown, strict=False):
        drawn = _curves(panel, where(restarted, data=data, res=res), "residual", "with restarts")
        for tol in drawn.tol.dropna().head(1):
            panel.axhline(tol, color="0.45", linestyle=":", linewidth=1, label="Tolerance")
        panel.set_ylabel("Absolute KKT residual")
    for data, res in unrestarted:
        panel = panels[-1]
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
    problem = style.text(f"{cells.data_name(job.data)}, {cells.grid_name(job.res)}")
    panel.set(
        xscale="log", yscale="log", xlabel="Iteration $k$", title=f"{problem}\npair {job.pair:.0f}, {remark}"
    )
    style.grid(panel)
    return group
