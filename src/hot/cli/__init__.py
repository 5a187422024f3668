"""The `hot` command. Only the standard library is imported until the arguments are known to be good."""

from __future__ import annotations

import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from hot.cli.arguments import PROBLEM_OPTIONS, SOLVER_OPTIONS, UsageError, build_parser
from hot.errors import InputError, NotConverged
from hot.runtime.console import spell_what_the_console_lacks

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, by default the process's own, and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    spell_what_the_console_lacks()
    try:
        if words[:1] == ["run"]:
            from hot.experiments.main import main as run

            return run(words[1:])
        if words[:1] == ["figures"]:
            from hot.report import main as draw

            return draw(words[1:])
        if argv is not None:
            return _dispatch(words)
        # Collecting among the imports' objects, as they appear and again at exit, outlasts a small solve.
        gc.set_threshold(100_000)
        status = _dispatch(words)
        gc.freeze()
        return status
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again at exit, and would complain there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        if os.environ.get("HOT_TRACEBACK"):
            raise
        message, status = _explained(error)
        _say(f"error: {message}")
        return status


def _dispatch(words: list[str]) -> int:
    try:
        arguments = build_parser().parse_args(words)
    except SystemExit:  # After --help or --version; errors raise UsageError.
        return 0
    import logging

    # Decoders log the damage that they then raise as an error.
    for decoder in ("tifffile", "imagecodecs", "PIL", "rasterio"):
        logging.getLogger(decoder).addHandler(logging.NullHandler())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        import_module(f"hot.cli.{arguments.command}").run(arguments)
    sys.stdout.flush()
    # Held until here, so that a failure is one line.
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say(f"warning: {message}")
    return 0


def _explained(error: Exception) -> tuple[Any, int]:
    if isinstance(error, UsageError | InputError):
        return error, BAD_INPUT
    if isinstance(error, NotConverged):
        return error, NOT_CONVERGED
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller input or --res", FAILED
    if isinstance(error, OSError | ImportError):
        return error, FAILED
    return f"{type(error).__name__}: {error} (set HOT_TRACEBACK=1 for the traceback)", FAILED


def _say(message: str) -> None:
    print("hot:", _in_flags(" ".join(message.splitlines())), file=sys.stderr)


def _in_flags(message: str) -> str:
    """A message of the library with flags in place of its keyword arguments."""
    message = message.partition(", or pass strict=False")[0].replace("Raise max_iter", "Raise --max-iter")
    keyword = rf"(?<![^\s(])({'|'.join(PROBLEM_OPTIONS + SOLVER_OPTIONS)})=('?)([^\s',;]*)\2"
    return re.sub(keyword, lambda found: f"--{found[1].replace('_', '-')} {found[3]}".strip(), message)
