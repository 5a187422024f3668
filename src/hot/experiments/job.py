"""Hydra's side of a job: its config and folder go to the runner, and its outcome to the terminal."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from hot.baselines.record import SUCCEEDED, Record
from hot.errors import InputError
from hot.experiments.config import Config, job_config
from hot.experiments.failures import JobFailed, one_line_errors
from hot.experiments.paths import sweep_folder
from hot.experiments.resume import Ledger
from hot.experiments.runner import run_alone, run_in_sweep
from hot.experiments.summary import long_summary
from hot.experiments.sweeps import job_folder
from hot.experiments.tracking import log_job
from hot.runtime.console import spell_what_the_console_lacks

# On import, because a launcher's workers import this module with the task function and nothing else of ours.
OmegaConf.register_new_resolver("job_folder", job_folder, replace=True)
OmegaConf.register_new_resolver("sweep_folder", sweep_folder, replace=True)


def run_job(composed: DictConfig) -> dict[str, Any]:
    """Hydra's task function. In a sweep a failure is only a row, and the status goes back to the sweeper."""
    spell_what_the_console_lacks()
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if hydra.mode == RunMode.MULTIRUN:
        record = run_in_sweep(job_config(composed), folder, Ledger(Path(hydra.sweep.dir).absolute()))
    else:
        with one_line_errors():
            record = _single_job(job_config(composed), folder)
    return {"status": record["status"], "reason": record["reason"]}


def _single_job(config: Config, folder: Path) -> Record:
    record = run_alone(config, folder)
    if record["status"] == "invalid":
        raise InputError(record["reason"])
    print(long_summary(record, folder), flush=True)
    log_job(record, folder)
    if record["status"] not in SUCCEEDED:
        raise JobFailed(record["reason"] or f"the job ended with status {record['status']}")
    return record
