"""Failures that are the user's to mend get one line and an exit status, and no traceback."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.errors import HydraException
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from hot.errors import InputError

MOST_OPTIONS_SHOWN = 16


class JobFailed(RuntimeError):
    """A single job ended without an answer at its tolerance. Its record is on disk."""


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Print the error and raise `SystemExit`, which Hydra passes on with no report of its own."""
    try:
        yield
    except (JobFailed, InputError, HydraException, OmegaConfBaseException, OSError, ImportError) as error:
        print(f"error: {_one_line(error)}", file=sys.stderr)
        raise SystemExit(1 if isinstance(error, JobFailed) else 2) from error


def _one_line(error: BaseException) -> str:
    """An error's message, without the search paths and node dumps that Hydra and OmegaConf append."""
    message = str(error) or str(error.__cause__)
    message = re.split(r"Config search path:|\s+full_key:|\sSee https://", message)[0]
    message, _, options = message.partition("Available options in")
    if options:
        message = re.sub(r"^In '\w+': ", "", message.strip())
        message += f". Choose from {', '.join(options.split()[1 : 1 + MOST_OPTIONS_SHOWN])}"
    if override := getattr(error, "override", None):
        message = f"cannot read the override {override!r}: {message}"
    if isinstance(error, MissingMandatoryValue):
        message = f"this job needs a value for {error.full_key}"
    return " ".join(message.split())
