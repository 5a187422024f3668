"""Weights & Biases: one run for each job, offline unless the user says otherwise."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hot.baselines.record import Record
from hot.experiments.config import Config


def log_job(record: Record, folder: Path) -> None:
    """Log the config, the convergence history, the summary and any pictures of a record that is on disk."""

    def log(run: Any) -> None:
        import wandb

        run.define_metric("*", step_metric="iteration")
        for row in record["history"]:
            run.log(row)
        for name in record["files"]:
            if name.endswith(".jpg"):
                run.log({Path(name).stem: wandb.Image(str(folder / name))})
        run.summary.update({key: value for key, value in record.items() if key not in ("config", "history")})

    config = record["config"]
    track(config["logger"], folder, log, name=folder.name, group=record["experiment"], config=config)


def track(logger: Config, folder: Path, log: Callable[[Any], object], **identity: Any) -> None:
    """Open a run in `folder`, hand it to `log`, and finish it. Any failure is only a warning."""
    if logger["name"] != "wandb" or logger["mode"] == "disabled":
        return
    if os.environ.get("WANDB_MODE") == "disabled":
        if logger["mode"] == "online":
            print("warning: nothing goes to W&B, because WANDB_MODE=disabled", file=sys.stderr)
        return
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
