"""Read `result.json` files into one frame, a row a job."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from hot.baselines.record import (
    FORMAT_VERSION,
    MEMORY,
    PAPERS_PROBLEM,
    RECORD_NAME,
    SCORES,
    SUCCEEDED,
    Record,
    problem_changes,
)
from hot.errors import InputError
from hot.report.hardware import with_hardware

# A folder with several presets is drawn from the one with most experiments, and then from the first of these.
PRESETS = ("paper", "cpu", "quick", "smoke")

TEXTS = (
    *("task", "experiment", "preset", "solver", "data", "status", "reason", "created", "study"),
    *("figure", "mode", "image", "palette", "library", "gpu", "backend_used"),
)
NUMBERS = (
    *(*SCORES, *MEMORY, "res", "pair", "tol", "gridot_seconds", "inference_seconds", "batch_size"),
    *("factor_seconds", "substitution_seconds", "solves", "measured_solves", "residual"),
    *("angle", "repeats", "svm_accuracy", "otda_accuracy", "points", "learning_rate"),
    *("sampling_floor", "estimated_memory_gb", "limit_seconds"),
)
LISTS = (
    *("history", "ids", "svm_accuracies", "otda_accuracies"),
    *("default_svm_accuracies", "default_otda_accuracies"),
)
OTHERS = (*LISTS, "options", "machine", "folder", "job", "record")
# Gurobi's free licence, which forbids publishing times, solves grids up to this size.
LARGEST_FREE_GUROBI = 10
# Settings that can cut a solve short, which its status shows, but do not make it another solver.
CAPS = ("name", "_target_", "time_limit", "max_iter")


def load_records(folder: Path) -> pd.DataFrame:
    """Every record under `folder`. Of a job that was run twice the later record is kept."""
    return latest(every_record(folder))


def every_record(folder: Path) -> pd.DataFrame:
    if not folder.is_dir():
        raise InputError(f"there is no folder of records at {folder}")
    return _frame(list(_rows(folder)))


def latest(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.sort_values("created", kind="stable").drop_duplicates("job", keep="last").sort_index()


def frame_of(records: Iterable[Record]) -> pd.DataFrame:
    """Records that are at hand, without their side files."""
    return latest(_frame([_row(record, None) for record in records]))


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=[*TEXTS, *NUMBERS, *OTHERS])
    frame = frame.astype(dict.fromkeys(NUMBERS, float) | dict.fromkeys(TEXTS, object))
    # The interpreter and its libraries are no part of what a solve costs.
    resident = (frame.peak_memory_gb - frame.baseline_memory_gb).clip(lower=0)
    frame["memory_gb"] = frame.peak_gpu_memory_gb.fillna(resident)
    frame["whole_memory_gb"] = frame.peak_gpu_memory_gb.fillna(frame.peak_memory_gb)
    unpublishable = (frame.solver == "gurobi") & (frame.res <= LARGEST_FREE_GUROBI)
    frame.loc[unpublishable, ["seconds", "plan_seconds"]] = math.nan
    return with_hardware(frame)


def choose_preset(frame: pd.DataFrame, preset: str | None) -> str:
    """The one preset to draw. Presets differ in pairs, limits and sizes, so they are never averaged."""
    present = sorted(set(frame.preset[frame.experiment != ""]))
    if preset is not None and preset not in present:
        raise InputError(
            f"there is no record of the preset {preset!r}; found: {', '.join(present) or 'none'}"
        )
    covered = frame[frame.experiment != ""].groupby("preset").experiment.nunique()
    ordered = [name for name in (*PRESETS, *present) if name in present]
    return preset or max(ordered, key=lambda name: covered[name], default="")


def where(frame: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows with these values in their columns or, failing such a column, in their solver's options."""
    for key, value in values.items():
        column = frame[key] if key in frame else option(frame, key)
        frame = frame[column.isin(value if isinstance(value, tuple) else (value,))]
    return frame


def option(frame: pd.DataFrame, key: str) -> pd.Series:
    return pd.Series([options.get(key) for options in frame.options], index=frame.index, dtype=object)


def finished(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame.status.isin(SUCCEEDED)]


def answered(frame: pd.DataFrame) -> pd.DataFrame:
    """The jobs that gave numbers, those that stopped short of their tolerance included."""
    return frame[frame.status.isin(SUCCEEDED) | frame.value.notna()]


def as_in_paper(frame: pd.DataFrame) -> pd.DataFrame:
    """The jobs with the problem, tolerance, λ and restarts of the paper's tables."""
    usual = PAPERS_PROBLEM | {"tol": 1e-6, "rtol": None, "regularisation": 1e-4, "restart": True}
    keep = [
        all(options.get(key, value) == value for key, value in usual.items()) for options in frame.options
    ]
    return frame[pd.Series(keep, index=frame.index, dtype=bool)]


def _rows(folder: Path) -> Iterator[dict[str, Any]]:
    for path in sorted(folder.rglob(RECORD_NAME)):
        if any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        try:
            yield _row(json.loads(path.read_text(encoding="utf-8")), path.parent)
        except (OSError, ValueError, TypeError, AttributeError) as error:
            warnings.warn(f"{path} is left out: {error}", stacklevel=2)


def _row(record: Record, folder: Path | None) -> dict[str, Any]:
    if record.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"its format_version is {record.get('format_version')!r}, which this release cannot read"
        )
    config, limits = record.get("config") or {}, record.get("limits") or {}
    data = {key: value for key, value in (config.get("data") or {}).items() if key != "name"}
    options = {
        key: value
        for key, value in (config.get("solver") or {}).items()
        if key not in CAPS and value is not None
    }
    # Jobs on another problem, or of another commit, never share a mean either.
    options |= problem_changes(record) | ({"commit": record["commit"][:7]} if record.get("commit") else {})
    # A job that failed has only its config to say which angle or picture it was for.
    fields = {
        "study": config.get("study"),
        "figure": config.get("study"),
        "gpu": (record.get("machine") or {}).get("gpu"),
        "limit_seconds": (config.get("solver") or {}).get("time_limit") or limits.get("seconds"),
        **data,
        **(record.get("details") or {}),
    }
    fields |= {key: value for key, value in record.items() if value is not None}
    row: dict[str, Any] = {key: "" if fields.get(key) is None else str(fields[key]) for key in TEXTS}
    row |= {key: math.nan if fields.get(key) is None else float(fields[key]) for key in NUMBERS}
    row |= {key: list(fields.get(key) or []) for key in LISTS}
    identity: Iterable[str] = ("task", "experiment", "preset", "study", "solver", "data", "res", "pair")
    job = [[row[key] for key in identity], options, data, config.get("seed")]
    return row | {
        "options": options,
        "machine": dict(record.get("machine") or {}),
        "folder": folder,
        "record": record,
        "job": json.dumps(job, sort_keys=True),
    }
