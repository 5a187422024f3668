"""The table of the experiment on Gaussian mixtures, and that of the records themselves."""

from __future__ import annotations

import pandas as pd

from hot.report import cells
from hot.report.cells import data_name
from hot.report.hardware import gpu_names, hardware_notes
from hot.report.published import published
from hot.report.records import answered, finished, option, where
from hot.report.table import Cell, Table

MIXTURES = ("ott_circle", "ott_checkerboard")
PAPER_POINTS = 128


def neural_dual(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="neural_dual")
    tolerances = sorted({1e-6, 1e-7, *option(where(frame, solver="hot"), "tol").dropna()}, reverse=True)
    columns: dict[str, tuple[object, pd.DataFrame]] = {
        **{f"HOT, tol = {tol:g}": (tol, where(frame, solver="hot", tol=tol)) for tol in tolerances},
        **{
            f"W2NeuralDual, {potential.upper()}": (potential, where(frame, potential=potential))
            for potential in ("icnn", "mlp")
        },
        "Exact": ("exact", where(frame, solver="exact")),
    }
    metrics = (
        "primal_objective",
        "gap",
        "sampling_floor",
        "seconds",
        "inference_seconds",
        "iterations",
        "whole_memory_gb",
    )
    rows: list[list[str | Cell]] = []
    for data in MIXTURES:
        for points in sorted(set(where(frame, data=data).points.dropna())):
            groups = [where(own, data=data, points=points) for _, own in columns.values()]
            paper = [published("neural_dual", data, key) for key, _ in columns.values()]
            paper = paper if points == PAPER_POINTS else [None] * len(paper)
            rows += cells.metric_rows([data_name(data), f"{points:.0f}"], groups, paper, metrics, count=False)
    notes = [
        "The networks train on fresh draws but are scored on these points, where even the population's ideal"
        " potentials have a gap: the sampling floor. Whole memory is the process's peak, with every library"
        " that it has loaded. The points are another draw than the paper's, so objectives do not compare.",
        *hardware_notes(frame),
        *cells.short_notes(frame),
    ]
    if batches := sorted(set(answered(frame).batch_size.dropna())):
        sizes = " or ".join(f"{size:.0f}" for size in batches)
        rates = " or ".join(f"{rate:g}" for rate in sorted(set(answered(frame).learning_rate.dropna())))
        training = f"on batches of {sizes}" + (f" at a learning rate of {rates}" if rates else "")
        notes.insert(0, f"W2NeuralDual's iterations are training steps, {training}.")
    caption = "HOT and W2NeuralDual on samples of two Gaussian mixtures."
    return Table("neural_dual", caption, ["Data", "Points", "Measure", *columns], rows, 3, notes)


def machines(records: pd.DataFrame) -> Table:
    """What the records are, so that a reader of the tables knows."""
    rows = []
    for experiment, own in records.groupby("experiment"):
        statuses = own.status.map(lambda status: cells.STATUSES.get(status, status or "unfinished"))
        others = statuses.drop(finished(own).index).value_counts().sort_index()
        hardware = {
            f"{machine.get('cpu')}, {machine.get('cores')} cores, {gpu_names(own) or 'no GPU used'}"
            for machine in own.machine
        }
        rows.append(
            [
                str(experiment),
                ", ".join(sorted(set(own.preset))),
                ", ".join(cells.in_order(own.data, cells.DATA)),
                ", ".join([f"{len(finished(own))} finished", *(f"{n} {name}" for name, n in others.items())]),
                "; ".join(sorted(hardware)),
            ]
        )
    columns = ["Experiment", "Preset", "Data", "Jobs", "Machine"]
    return Table("machines", "The records behind these tables.", columns, rows, numeric=False)
