"""The tables of the experiments on point clouds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hot.report import cells
from hot.report.cells import data_name
from hot.report.published import published
from hot.report.records import answered, finished, option, where
from hot.report.table import Cell, Table

MIXTURES = ("ott_circle", "ott_checkerboard")
PAPER_POINTS = 128
CLASSIFIERS = {"svm": "SVM", "otda": "OTDA-SVM"}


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
    metrics = ("primal_objective", "gap", "seconds", "inference_seconds", "iterations", "memory_gb")
    rows: list[list[str | Cell]] = []
    for data in MIXTURES:
        for points in sorted(set(where(frame, data=data).points.dropna())) or [PAPER_POINTS]:
            groups = [where(own, data=data, points=points) for _, own in columns.values()]
            paper = [published("neural_dual", data, key) for key, _ in columns.values()]
            paper = paper if points == PAPER_POINTS else [None] * len(paper)
            rows += cells.metric_rows([data_name(data), f"{points:.0f}"], groups, paper, metrics, count=False)
    notes = cells.short_notes(frame)
    if batches := sorted(set(answered(frame).batch_size.dropna())):
        sizes = " or ".join(f"{size:.0f}" for size in batches)
        rates = " or ".join(f"{rate:g}" for rate in sorted(set(answered(frame).learning_rate.dropna())))
        training = f"on batches of {sizes}" + (f" at a learning rate of {rates}" if rates else "")
        notes.insert(0, f"W2NeuralDual's iterations are training steps, {training}.")
    caption = "HOT and W2NeuralDual on samples of two Gaussian mixtures."
    return Table("neural_dual", caption, ["Data", "Points", "Measure", *columns], rows, 3, notes)


def moons(records: pd.DataFrame) -> Table:
    frame, untuned = (where(records, experiment="moons", study=study) for study in ("", "untuned"))
    angles = sorted({*map(float, published("moons")), *frame.angle.dropna()})
    couplings = cells.variants(frame) or [("", "", frame)]
    # The SVM that is trained on the source does not depend on the coupling.
    lines = [("SVM", "svm", couplings[0][2])]
    lines += [(f"OTDA-SVM, {label}" if label else "OTDA-SVM", "otda", own) for _, label, own in couplings]
    lines += [(f"{name}, untuned", key, untuned) for key, name in CLASSIFIERS.items() if len(untuned)]
    rows: list[list[str | Cell]] = []
    for label, classifier, own in lines:
        paper = (published("moons", angle, classifier) for angle in angles)
        ours = (_accuracy(where(own, angle=angle), classifier) for angle in angles)
        rows.append(
            [label, *(Cell(o, "" if p is None else f"{p:.1f}") for o, p in zip(ours, paper, strict=True))]
        )
    repeats = " or ".join(f"{count:.0f}" for count in sorted(set(finished(frame).repeats)))
    notes = [f"Mean ± standard deviation over {repeats} draws."] if repeats else []
    notes += ["Untuned: C = 1 and γ = 1, with no cross-validation."] if len(untuned) else []
    columns = ["Rotation", *(f"{angle:g}°" for angle in angles)]
    return Table("moons", "Accuracy in per cent on rotated moons.", columns, rows, 1, notes)


def machines(records: pd.DataFrame) -> Table:
    """What the records are, so that a reader of the tables knows."""
    rows = []
    for experiment, own in records.groupby("experiment"):
        statuses = own.status.map(lambda status: cells.STATUSES.get(status, status or "unfinished"))
        others = statuses.drop(finished(own).index).value_counts().sort_index()
        hardware = {
            f"{machine.get('cpu')}, {machine.get('cores')} cores, {machine.get('gpu') or 'no GPU used'}"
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


def _accuracy(group: pd.DataFrame, classifier: str) -> str:
    scores = [score for scores in finished(group)[f"{classifier}_accuracies"] for score in scores]
    if not scores:
        return cells.failure(group)
    return f"{100 * np.mean(scores):.1f}" + (
        f" ± {100 * np.std(scores, ddof=1):.1f}" if len(scores) > 1 else ""
    )
