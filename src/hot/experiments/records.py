"""Make, write and read a job's record. `hot.baselines.record` has its schema."""

from __future__ import annotations

import copy
import hashlib
import json
import math
import os
import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from hot.baselines.record import (
    FORMAT_VERSION,
    MEMORY,
    PAPERS_PROBLEM,
    RECORD_NAME,
    SCORES,
    Record,
    problem_changes,
)
from hot.experiments.config import OPTIONAL, Config
from hot.experiments.datasets import Dataset
from hot.experiments.sources import source_digest
from hot.runtime.atomic import write_text

# Config keys that say where a result goes and what it is called, and cannot change it.
LABELS = ("experiment", "preset", "study", "logger", "output_dir", "resume", "publish")
# A key that the first release lacked enters a fingerprint only when it is set, so that a job keeps its
# fingerprint. These are the keys of its data sets that could be null.
FIRST_DATA_KEYS = ("ids", "spacing", "header", "index", "decimal", "delimiter", "skip_rows")
PACKAGES = (
    *("hot", "numpy", "scipy", "numba", "torch", "POT", "hydra-core", "scikit-learn"),
    *("pylmcf", "highspy", "gurobipy", "cvxopt", "ott-jax", "jax"),
)
MOST_HISTORY_ROWS = 200


def new_record(config: Config, data: Dataset) -> Record:
    """The record of a job that has not run yet."""
    config = copy.deepcopy(config)
    # Folders differ from one machine to the next, and the data is known by its checksum.
    del config["output_dir"]
    config["data"].pop("root", None)
    solver = config["solver"]
    return {
        "format_version": FORMAT_VERSION,
        "task": config["task"],
        "experiment": config["experiment"],
        "preset": config["preset"],
        "solver": config["linear_system"]["method"] if "linear_system" in config else solver["name"],
        "data": data.name,
        "res": config["res"],
        "pair": config["pair"],
        **data.facts,
        **{key: config[key] for key in (*PAPERS_PROBLEM, "commit")},
        **{key: solver.get(key) for key in ("tol", "rtol", "backend", "device", "dtype")},
        "backend_used": None,
        "status": None,
        "reason": None,
        **dict.fromkeys((*SCORES, *MEMORY)),
        "files": [],
        "limits": config["limits"],
        "fingerprint": _digest(
            [FORMAT_VERSION, versions()["hot"], settings_of(config), data.name, data.sha256]
        ),
        "data_sha256": data.sha256,
        "source_sha256": source_digest(config),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "config": config,
        "versions": versions(),
        "machine": machine(),
        "history": [],
    }


def settings_of(config: Config) -> Config:
    """The part of a config that can change its outcome."""
    settings = {key: value for key, value in config.items() if key not in LABELS}
    for key, usual in OPTIONAL.items():
        if settings[key] == usual:
            del settings[key]
    settings["solver"] = {key: x for key, x in config["solver"].items() if x is not None or key != "rtol"}
    settings["data"] = {
        key: x for key, x in config["data"].items() if x is not None or key in FIRST_DATA_KEYS
    }
    return settings


def without_times(record: Record) -> Record:
    """For a solver whose licence forbids publishing its timings."""

    def untimed(fields: dict[str, Any]) -> dict[str, Any]:
        return {key: None if key.endswith("seconds") else value for key, value in fields.items()}

    history = [untimed(row) for row in record["history"]]
    return untimed(record) | {"history": history, "details": untimed(record.get("details", {}))}


def optimum_key(record: Record) -> str:
    """Jobs with one key have one optimum: they share the data, the metric and the rule for the mass."""
    changes = problem_changes(record)
    return _digest([record["data_sha256"], changes]) if changes else record["data_sha256"]


def _digest(identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def machine() -> dict[str, Any]:
    """The hardware, without the host's name. A job that uses a GPU fills in `gpu`."""
    cpu = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).is_file():
        models = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        cpu = next(models, cpu).split(":", 1)[-1].strip()
    return {
        "cpu": cpu,
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
        "system": f"{platform.system()} {platform.machine()}",
        "gpu": None,
    }


def short_history(rows: list[dict[str, float]]) -> list[dict[str, float]]:
    """Seven digits of each number. A long history is thinned, evenly on both a linear and a log axis."""
    if len(rows) > MOST_HISTORY_ROWS:
        half = MOST_HISTORY_ROWS // 2
        places = np.concatenate([np.geomspace(1, len(rows), half), np.linspace(1, len(rows), half)])
        rows = [rows[place - 1] for place in np.unique(places.round().astype(int))]
    return [{key: float(f"{x:.7g}") if isinstance(x, float) else x for key, x in row.items()} for row in rows]


def plain(value: Any) -> Any:
    """`value` as strict JSON has it: no NumPy types, and null for NaN and infinity."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_record(folder: Path, record: Record) -> None:
    """Write one field a line, and one line for each row of the history."""
    lines = []
    for key, value in plain(record).items():
        text = json.dumps(value)
        if key == "history" and value:
            text = "[\n  " + ",\n  ".join(json.dumps(row, separators=(",", ":")) for row in value) + "\n ]"
        lines.append(f" {json.dumps(key)}: {text}")
    write_text(folder / RECORD_NAME, "{\n" + ",\n".join(lines) + "\n}\n")


def read_record(folder: Path) -> Record | None:
    """The record in `folder`, or None if there is no whole one."""
    try:
        record = json.loads((folder / RECORD_NAME).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) else None
