"""The one runner: load a job's data, run its task within its limits, and record the outcome.

Single jobs, sweeps and the benchmark all come here with a config.
"""

from __future__ import annotations

import os
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

from hot.baselines.record import Record
from hot.errors import InputError
from hot.experiments.commits import unpack
from hot.experiments.config import Config
from hot.experiments.datasets import Dataset, load_dataset
from hot.experiments.gpus import with_device
from hot.experiments.isolation import Meter, Outcome, run_isolated
from hot.experiments.records import new_record, optimum_key, plain, without_times, write_record
from hot.experiments.resume import Ledger, set_aside
from hot.experiments.summary import short_summary, title
from hot.experiments.tasks import Job
from hot.experiments.tracking import complete_run, expect_run, log_job

# The solvers that give POT only NumPy arrays.
ARRAYS_ONLY = ("hot.baselines.HotSolver", "hot.baselines.PotEmd")


def run_alone(config: Config, folder: Path) -> Record:
    """A job that stands alone. Data that cannot be loaded is an error, and leaves no record."""
    data = load_dataset(config)
    if data.notice:
        print(data.notice, file=sys.stderr)
    return _execute(config, data, folder, new_record(config, data))


def run_in_sweep(config: Config, folder: Path, ledger: Ledger, lost: str | None = None) -> Record:
    """One job of many. It prints one line, any failure is only a record, and it may have been done before.

    With `lost`, which says how its task ended, the job is recorded as crashed and is not run.
    """
    folder.mkdir(parents=True, exist_ok=True)
    try:
        data = load_dataset(config)
    except (InputError, ImportError) as error:
        record = new_record(config, Dataset(config["data"]["name"]))
        return _not_run(record, folder, "invalid", str(error))
    if data.notice:
        _say_once(data.notice)
    record = new_record(config, data)
    if config["resume"]:
        if finished := ledger.reuse(record, folder):
            print(f"{short_summary(finished)} (finished earlier)", flush=True)
            complete_run(finished, folder, config["logger"])
            return finished
        if not lost and (reason := ledger.why_again(record, folder)):
            print(f"{title(record)} runs again: {reason}", flush=True)
    if lost:
        return _not_run(record, folder, "crashed", lost)
    ledger.begin(record, folder)
    expect_run(config["logger"], folder)
    optimum = ledger.optimum(optimum_key(record)) if config["resume"] else None
    record = _execute(config, data, folder, record, optimum)
    if record["reference"] is not None:
        ledger.keep_optimum(optimum_key(record), record["reference"])
    print(short_summary(record), flush=True)
    log_job(record, folder)
    return record


def _not_run(record: Record, folder: Path, status: str, reason: str) -> Record:
    record |= {"status": status, "reason": reason}
    set_aside(folder)
    write_record(folder, record)
    print(short_summary(record), flush=True)
    return record


def run_task(job: Job, meter: Meter) -> Outcome:
    """What the job's own process does. It imports the one task that it needs."""
    if job.config["solver"].get("_target_") in ARRAYS_ONLY:
        # Or POT would import each of these that is installed, which takes seconds and counts in the memory.
        os.environ.update({f"POT_BACKEND_DISABLE_{name}": "1" for name in ("PYTORCH", "JAX", "TENSORFLOW")})
    return import_module(f"hot.experiments.tasks.{job.config['task']}").run(job, meter)


def _execute(
    config: Config, data: Dataset, folder: Path, record: Record, optimum: float | None = None
) -> Record:
    source = unpack(config["commit"], Path(config["output_dir"])) if config["commit"] else None
    limits = config["limits"]
    job = Job(config, data, folder, optimum, source)
    outcome = with_device(run_isolated(run_task, job, limits["seconds"], limits["memory_gb"]), config)
    record["machine"]["gpu"] = outcome.pop("gpu", None)
    record = plain(record | outcome)
    if not config["timed"]:
        record = without_times(record)
    write_record(folder, record)
    return record


@cache
def _say_once(notice: str) -> None:
    print(notice, file=sys.stderr)
