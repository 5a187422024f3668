"""The command behind `python run.py` and `hot run`."""

from __future__ import annotations

import os
import sys
from unittest.mock import patch

import hydra

from hot.experiments.failures import one_line_errors
from hot.experiments.job import run_job
from hot.experiments.paths import CONFIGS
from hot.runtime.console import spell_what_the_console_lacks


def main(argv: list[str]) -> int:
    """Run Hydra on `argv`. The exit status is 1 for a failed job, 2 for bad input, 130 for Ctrl-C."""
    spell_what_the_console_lacks()
    application = hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")(run_job)
    try:
        # Hydra reads its arguments from sys.argv, and hands errors on only under this variable.
        with (
            patch.object(sys, "argv", ["hot run", *argv]),
            patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
            one_line_errors(),
        ):
            application()
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes a sweep.", file=sys.stderr)
        return 130
    return 0
