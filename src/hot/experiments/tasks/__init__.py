"""The work of a job. Each task is a module with `run(job, meter)`, which returns fields for the record."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hot.experiments.config import Config
from hot.experiments.datasets import Dataset
from hot.runtime.atomic import atomic_path


@dataclass(frozen=True)
class Job:
    """What a task is given.

    Attributes:
        optimum: the problem's exact value, if an earlier job has found it.
        source: the `src` folder of the config's `commit`, if it has one.
    """

    config: Config
    data: Dataset
    folder: Path
    optimum: float | None = None
    source: Path | None = None

    @property
    def solver_options(self) -> dict[str, Any]:
        """The solver's keys that are set. One that is left at null takes the solver's own default."""
        solver = self.config["solver"]
        return {key: x for key, x in solver.items() if key not in ("name", "_target_") and x is not None}

    def save(self, name: str, arrays: dict[str, Any]) -> str:
        """Store arrays beside the record, and return the name for its `files`."""
        with atomic_path(self.folder / name) as partial:
            np.savez_compressed(partial, **arrays)
        return name
