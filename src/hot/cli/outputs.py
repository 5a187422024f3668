"""Refuse a bad output path before the solve, and replace outputs only once all of them are written."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from hot.errors import InputError
from hot.runtime.atomic import atomic_path


def checked_output(name: str, suffixes: Iterable[str], inputs: Iterable[str | None]) -> Path:
    """`name` as a file that can be written, has one of `suffixes`, and is none of the `inputs`."""
    path = Path(os.path.expanduser(name))
    if os.path.isdir(path) or name.endswith(("/", os.sep)):
        raise InputError(f"cannot write {name}: it is a folder; give a file name")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {name}: its name must end in {' or '.join(suffixes)}")
    check_writable(Path(os.path.realpath(path)).parent, name)
    try:
        path.stat()
    except FileNotFoundError:
        return path
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    read = [os.path.expanduser(source) for source in inputs if source]
    if any(os.path.exists(source) and path.samefile(source) for source in read):
        raise InputError(f"cannot write {name}: it is one of the inputs; choose another name")
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write {name}: it is read-only")
    return path


def check_writable(folder: Path, name: str) -> None:
    """Refuse the output `name` unless a file can be made in `folder`."""
    if not os.path.isdir(folder):
        raise InputError(f"cannot write {name}: there is no folder {folder}")
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None


def write_together(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Call each writer on a temporary file, and put the files in place if all succeed."""
    with ExitStack() as stack:
        for path, write in writers.items():
            try:
                write(stack.enter_context(atomic_path(path)))
            except OSError as error:
                raise OSError(f"cannot write {path}: {error.strerror or error}") from error


def say_written(paths: Iterable[Path | str]) -> None:
    """Name each output on standard error, which leaves standard output to the numbers."""
    sys.stdout.flush()
    for path in paths:
        print(f"hot: wrote {path}", file=sys.stderr)
