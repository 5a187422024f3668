"""A record in words, for the terminal."""

from __future__ import annotations

import os
from pathlib import Path

from hot.experiments.records import RECORD_NAME, Record

ROWS = (
    ("W2²", "{value:.10g}"),
    ("W2", "{distance:.10g}"),
    ("proved bounds", "{lower_bound:.10g} ≤ W2² ≤ {upper_bound:.10g}"),
    ("primal objective", "{primal_objective:.10g}"),
    ("feaserr", "{feaserr:.2e}"),
    ("gap", "{gap:.2e} (exact W2² is {reference:.10g})"),
    ("accuracy", "{svm_accuracy:.1%} without adaptation, {otda_accuracy:.1%} with it"),
    ("iterations", "{iterations}"),
    ("time", "{seconds:.3g} s"),
    ("plan recovery", "{plan_seconds:.3g} s"),
    ("peak memory", "{peak_memory_gb:.2f} GB"),
)
BRIEF = (
    "W2² {value:.8g}",
    "gap {gap:.1e}",
    "{svm_accuracy:.1%} → {otda_accuracy:.1%}",
    "{iterations} iterations",
    "{seconds:.3g} s",
    "{reason}",
)


def title(record: Record) -> str:
    if record["task"] == "gallery":
        return f"gallery of {record['data']}"
    parts = [record["solver"], "on", record["data"]]
    if record.get("ids"):
        parts.append("{}→{}".format(*record["ids"]))
    if record.get("shape"):
        parts.append("at {}×{}".format(*record["shape"]))
    return " ".join(parts)


def long_summary(record: Record, folder: Path) -> str:
    rows = [(label, _fill(layout, record)) for label, layout in ROWS]
    rows.append(("record", str(folder / RECORD_NAME).removeprefix(os.getcwd() + os.sep)))
    return "\n".join([f"{title(record)}: {record['status']}", *(f"  {a:<17}{b}" for a, b in rows if b)])


def short_summary(record: Record) -> str:
    parts = [record["status"], *(_fill(layout, record) for layout in BRIEF)]
    return f"{title(record)}: {', '.join(filter(None, parts))}"


def _fill(layout: str, record: Record) -> str:
    """The filled layout, or nothing if the record lacks one of its numbers."""
    try:
        return layout.format_map({key: value for key, value in record.items() if value is not None})
    except KeyError:
        return ""
