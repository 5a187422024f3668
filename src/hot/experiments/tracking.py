"""Weights & Biases: one run for each job, offline unless the user says otherwise."""

from __future__ import annotations

import os
import secrets
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hot.baselines.record import Record
from hot.experiments.config import Config
from hot.runtime.atomic import write_text

# While this file is in a job's folder, the job's run is not whole. It holds the id of that run.
UNFINISHED = ".wandb-unfinished"
# W&B's own variable. A sweep sets it for its jobs, unless the user has.
GROUP_VARIABLE = "WANDB_RUN_GROUP"


def expect_run(logger: Config, folder: Path) -> None:
    """Note that a job is about to start, so that a sweep that is killed can complete its run later."""
    if logger["name"] == "wandb":
        _drop_half_run(folder)
        write_text(folder / UNFINISHED, secrets.token_hex(4))


def complete_run(record: Record, folder: Path, logger: Config) -> None:
    """Log a finished job again, if its run was cut off or had failed."""
    if logger["name"] == "wandb" and (folder / UNFINISHED).is_file():
        log_job(record | {"config": record["config"] | {"logger": logger}}, folder)


def _drop_half_run(folder: Path) -> str | None:
    """Remove the offline files of an unfinished run, and return its id."""
    if not (folder / UNFINISHED).is_file():
        return None
    name = (folder / UNFINISHED).read_text(encoding="utf-8")
    for half in folder.glob("wandb/offline-run-*"):
        if half.name.endswith(f"-{name}"):
            shutil.rmtree(half, ignore_errors=True)
    return name


def log_job(record: Record, folder: Path) -> None:
    """Log the config, the convergence history, the summary and any pictures of a record that is on disk."""

    def log(run: Any) -> None:
        import wandb

        run.define_metric("*", step_metric="iteration")
        # An online run that is resumed passes over the steps that it has.
        for step, row in enumerate(record["history"]):
            run.log(row, step=step, commit=True)
        for name in record["files"]:
            if name.endswith(".jpg"):
                run.log({Path(name).stem: wandb.Image(str(folder / name))})
        run.summary.update({key: value for key, value in record.items() if key not in ("config", "history")})

    config = record["config"]
    group = record["experiment"] or os.environ.get(GROUP_VARIABLE)
    identity = {"name": folder.name, "group": group, "config": config, "id": _drop_half_run(folder)}
    if config["logger"].get("mode") == "online":
        identity["resume"] = "allow"
    if track(config["logger"], folder, log, **identity):
        (folder / UNFINISHED).unlink(missing_ok=True)


def track(logger: Config, folder: Path, log: Callable[[Any], object], **identity: Any) -> bool:
    """Open a run in `folder`, hand it to `log`, and finish it. A failure is a warning, and returns False."""
    if logger["name"] != "wandb" or logger["mode"] == "disabled":
        return True
    if os.environ.get("WANDB_MODE") == "disabled":
        if logger["mode"] == "online":
            print("warning: nothing goes to W&B, because WANDB_MODE=disabled", file=sys.stderr)
        return True
    # The client reads these on import and when its service starts, and otherwise reports its errors online.
    os.environ.update(WANDB_MODE=logger["mode"], WANDB_ERROR_REPORTING="false")
    try:
        import wandb

        offline = logger["mode"] == "offline"
        settings = wandb.Settings(
            silent=offline,
            console="off",
            # The job is over by now, and its record describes the machine.
            x_disable_stats=True,
            x_disable_meta=True,
            x_disable_machine_info=True,
            x_save_requirements=False,
            disable_git=True,
        )
        with wandb.init(
            project=logger["project"],
            entity=logger["entity"],
            mode=logger["mode"],
            dir=str(folder),
            reinit="create_new",
            settings=settings,
            **identity,
        ) as run:
            log(run)
    except Exception as error:
        print(f"warning: W&B failed, and the result is kept: {' '.join(str(error).split())}", file=sys.stderr)
        return False
    return True
