"""One run of the benchmark: it gives each job to the runner once, and only when a table asks for it."""

from __future__ import annotations

import copy
import json
import math
import statistics
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from omegaconf import DictConfig

from hot.baselines.record import SUCCEEDED, Record
from hot.experiments.config import Config, job_config
from hot.experiments.paths import CONFIGS
from hot.experiments.records import optimum_key, settings_of
from hot.experiments.resume import Ledger
from hot.experiments.runner import run_in_sweep
from hot.experiments.summary import title
from hot.experiments.sweeps import job_folder
from hot.report.cells import NOTHING, number, status_name
from hot.report.table import MISSING

# Every job starts from these. A later override of the same key replaces an earlier one.
BASE = "solver=exact data=classic benchmark=true reference=false experiment=benchmark limits.seconds=90"
GROUPS = ("solver", "data")
# In a job, this stands for the commit of `--against`.
AGAINST = "commit=AGAINST"
# How closely the exact solver must agree with GridOT, and any two exact solvers with one another.
LISTED_AGREEMENT, PEER_AGREEMENT = 1e-10, 1e-9
# What a rehearsal caps.
TOY = {"res": 16, "pair": 0, "data.points": 300, "data.count": 3}


class Measured(dict[str, Any]):
    """A job's fields. A number that was not measured is NaN, and so is every ratio made from it."""

    def __missing__(self, key: str) -> float:
        return math.nan

    @property
    def fault(self) -> str:
        """Why there are no numbers, or "" if there are."""
        return self.get("fault", "")

    @property
    def percent_apart(self) -> float:
        return 100 * (1 - self["lower_bound"] / self["upper_bound"])

    def time(self, unit: float = 1) -> str:
        return self.fault or number(self["seconds"] / unit)

    def cost(self) -> list[str]:
        return [self.time(), number(self["peak_memory_gb"])]

    def over(self, other: Measured) -> str:
        return times(self["seconds"] / other["seconds"])


def times(ratio: float) -> str:
    return NOTHING if number(ratio) == NOTHING else f"{number(ratio)}×"


@dataclass
class Bench:
    """The run's choices, and what it has measured.

    Attributes:
        output: the folder of the records.
        against: the commit to compare with, or None.
        largest: jobs with more bins or points than a square of this side are left out.
        resume: use the records that an earlier run left.
        rehearsal: run every job at a toy size.
        wrong: the optima that disagreed, in words.
        records: each job's record, by its settings.
        jobs: the same records, by each spelling of their overrides that was asked for.
    """

    output: Path
    against: str | None = None
    largest: float = math.inf
    resume: bool = False
    rehearsal: bool = False
    wrong: list[str] = field(default_factory=list)
    records: dict[str, Record] = field(default_factory=dict)
    jobs: dict[str, Record] = field(default_factory=dict)
    _optima: dict[tuple[str, str], Record] = field(default_factory=dict)

    def measure(self, *jobs: str) -> Measured:
        """One job's fields. For several, `seconds` is their mean and `peak_memory_gb` their largest."""
        records = []
        for job in jobs:
            record = self.record(job)
            if record is None:
                return Measured(fault=MISSING)
            if record["status"] not in SUCCEEDED:
                return Measured(fault=status_name(record["status"], record["reason"] or ""))
            records.append(Measured({key: x for key, x in record.items() if x is not None}))
        seconds = statistics.fmean(record["seconds"] for record in records)
        peak = max(record["peak_memory_gb"] for record in records)
        return Measured(records[0], seconds=seconds, peak_memory_gb=peak)

    def record(self, job: str) -> Record | None:
        """The job's record, or None if this run leaves it out."""
        overrides = self._overrides(job)
        config = self.config(overrides)
        # A first run compiles into a cache of its own, so rehearsing it would gain nothing.
        if _bins(config) > self.largest**2 or (self.rehearsal and config["probe"] == "first_run"):
            return None
        key = json.dumps(settings_of(config), sort_keys=True)
        if key not in self.records:
            own = [override for override in overrides if override not in BASE.split()]
            sweep = self.output / "rehearsal" if self.rehearsal else self.output
            # Standard output is for the tables.
            with redirect_stdout(sys.stderr):
                record = run_in_sweep(config, sweep / job_folder("records", own), Ledger(sweep))
            self.records[key] = record if self._agrees(record) else record | {"status": "wrong value"}
        self.jobs[job] = self.records[key]
        return self.records[key]

    def config(self, overrides: list[str]) -> Config:
        """What `python run.py` makes of these overrides. Only the groups are composed, which is slow."""
        groups = tuple(override for override in overrides if override.split("=")[0] in GROUPS)
        config = copy.deepcopy(composed("logger=none", *groups))
        config.merge_with_dotlist([override for override in overrides if override not in groups])
        return job_config(config) | {"output_dir": str(self.output), "resume": self.resume}

    def _overrides(self, job: str) -> list[str]:
        words = f"{BASE} {job}".replace(AGAINST, f"commit='{self.against}'").split()
        values = dict(word.split("=", 1) for word in words)
        if self.rehearsal:
            values |= {key: str(min(int(values[key]), most)) for key, most in TOY.items() if key in values}
        return [f"{key}={value}" for key, value in values.items()]

    def _agrees(self, record: Record) -> bool:
        """Whether an optimum is GridOT's, and that of the run's first exact job on the same problem."""
        if record["status"] != "optimal":
            return True
        first = self._optima.setdefault((record["task"], optimum_key(record)), record)
        for name, value, agreement in (
            ("GridOT", record.get("gridot_value"), LISTED_AGREEMENT),
            (first["solver"], first["value"], PEER_AGREEMENT),
        ):
            if value is not None and not math.isclose(record["value"], value, rel_tol=agreement):
                self.wrong.append(f"{title(record)} gave {record['value']!r}, and {name} {value!r}")
                return False
        return True


@cache
def composed(*overrides: str) -> DictConfig:
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return compose("config", list(overrides))


def images(category: str, res: int, change: str | None = None) -> str:
    """The overrides for a pair of DOTmark images. A pair has one spelling, so that tables share its jobs."""
    if res > 512 or change:
        data = f"data=altered data.category={category} data.change={change or 'null'}"
    else:
        data = "data=classic" if category == "ClassicImages" else f"data=dotmark data.category={category}"
    return f"{data} res={res} pair=0"


def _bins(config: Config) -> int:
    data = config["data"]
    dimension = {"lines": 1, "volumes": 3, "brain": 3}.get(data["name"], 2)
    return data.get("points") or config["res"] ** dimension
