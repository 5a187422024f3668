"""One Hydra job: load the data, run the task within its limits, then record, print and log the outcome."""

from __future__ import annotations

import sys
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from hot.errors import InputError
from hot.experiments.config import Config, job_config
from hot.experiments.datasets import Dataset, load_dataset
from hot.experiments.failures import JobFailed, one_line_errors
from hot.experiments.isolation import run_isolated
from hot.experiments.records import SUCCEEDED, Record, new_record, plain, write_record
from hot.experiments.resume import Ledger
from hot.experiments.summary import long_summary, short_summary
from hot.experiments.sweeps import job_folder
from hot.experiments.tasks import Job, run_task
from hot.experiments.tracking import log_job

# On import, because a launcher's workers import this module with the task function and nothing else of ours.
OmegaConf.register_new_resolver("job_folder", job_folder, replace=True)


def run_job(composed: DictConfig) -> dict[str, Any]:
    """Hydra's task function. In a sweep a failure is only a row, and the status goes back to the sweeper."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if hydra.mode == RunMode.MULTIRUN:
        record = _sweep_job(job_config(composed), folder, Ledger(Path(hydra.sweep.dir).absolute()))
    else:
        with one_line_errors():
            record = _single_job(job_config(composed), folder)
    return {"status": record["status"], "reason": record["reason"]}


def _single_job(config: Config, folder: Path) -> Record:
    data = load_dataset(config)
    if data.notice:
        print(data.notice, file=sys.stderr)
    record = _execute(Job(config, data, folder), new_record(config, data))
    if record["status"] == "invalid":
        raise InputError(record["reason"])
    print(long_summary(record, folder), flush=True)
    log_job(record, folder)
    if record["status"] not in SUCCEEDED:
        raise JobFailed(record["reason"] or f"the job ended with status {record['status']}")
    return record


def _sweep_job(config: Config, folder: Path, ledger: Ledger) -> Record:
    try:
        data = load_dataset(config)
    except InputError as error:
        record = new_record(config, Dataset(config["data"]["name"]))
        record |= {"status": "invalid", "reason": str(error)}
        write_record(folder, record)
        print(short_summary(record), flush=True)
        return record
    if data.notice:
        _say_once(data.notice)
    record = new_record(config, data)
    if config["resume"] and (finished := ledger.reuse(record, folder)):
        print(f"{short_summary(finished)} (finished earlier)", flush=True)
        return finished
    ledger.begin(record, folder)
    optimum = ledger.optimum(data.sha256) if config["resume"] else None
    record = _execute(Job(config, data, folder, optimum), record)
    if record["reference"] is not None:
        ledger.keep_optimum(data.sha256, record["reference"])
    print(short_summary(record), flush=True)
    log_job(record, folder)
    return record


def _execute(job: Job, record: Record) -> Record:
    limits = job.config["limits"]
    outcome = run_isolated(run_task, job, limits["seconds"], limits["memory_gb"])
    record["machine"]["gpu"] = outcome.pop("gpu", None)
    record = plain(record | outcome)
    write_record(job.folder, record)
    return record


@cache
def _say_once(notice: str) -> None:
    print(notice, file=sys.stderr)
