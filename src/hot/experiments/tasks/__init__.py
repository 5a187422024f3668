"""The work of a job. Each task is a module with `run(job, meter)`, which returns fields for the record."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hot.experiments.config import Config
from hot.experiments.datasets import Dataset
from hot.experiments.isolation import Meter, Outcome
from hot.runtime.atomic import atomic_path


@dataclass(frozen=True)
class Job:
    """What a task is given. `optimum` is the data's exact W2², if an earlier job has found it."""

    config: Config
    data: Dataset
    folder: Path
    optimum: float | None = None

    def save(self, name: str, arrays: dict[str, Any]) -> str:
        """Store arrays beside the record, and return the name for its `files`."""
        with atomic_path(self.folder / name) as partial:
            np.savez_compressed(partial, **arrays)
        return name


def run_task(job: Job, meter: Meter) -> Outcome:
    return import_module(f"{__name__}.{job.config['task']}").run(job, meter)
