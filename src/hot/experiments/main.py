"""The command behind `python run.py` and `hot run`."""

from __future__ import annotations

import os
import re
import sys
from unittest.mock import patch

import hydra
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from hot.errors import InputError
from hot.experiments.job import JobFailed, run_job
from hot.experiments.paths import CONFIGS

MOST_OPTIONS_SHOWN = 16


def main(argv: list[str]) -> int:
    """Run Hydra on `argv`. The exit status is 1 for a failed job, 2 for bad input, 130 for Ctrl-C."""
    application = hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")(run_job)
    full_errors = os.environ.get("HYDRA_FULL_ERROR") == "1"
    try:
        # Hydra reads its arguments from sys.argv, and hands errors on only under this variable.
        with patch.object(sys, "argv", ["hot run", *argv]), patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
            application()
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes a sweep.", file=sys.stderr)
        return 130
    except (JobFailed, InputError, HydraException, OmegaConfBaseException, OSError) as error:
        if full_errors:
            raise
        print(f"error: {one_line(error)}", file=sys.stderr)
        return 1 if isinstance(error, JobFailed) else 2
    return 0


def one_line(error: BaseException) -> str:
    """An error's message, without the search paths and node dumps that Hydra and OmegaConf append."""
    message = str(error) or str(error.__cause__)
    message = re.split(r"Config search path:|\s+full_key:|\sSee https://", message)[0]
    message, _, options = message.partition("Available options in")
    if options:
        message = re.sub(r"^In '\w+': ", "", message.strip())
        message += f". Choose from {', '.join(options.split()[1 : 1 + MOST_OPTIONS_SHOWN])}"
    if getattr(error, "override", None):
        message = f"cannot read the override {error.override!r}: {message}"  # type: ignore[attr-defined]
    return " ".join(message.split())
