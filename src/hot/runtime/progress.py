"""The progress bar, and the notice that explains a wait for the compiler."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.threads import available_threads

QUIET_SECONDS = 0.5
LAYOUT = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}, {remaining} left{postfix}"
COMPILING = (
    "hot: compiling kernels for this kind of problem, which can take half a minute. They are then cached; "
    "`hot compile` builds all of them at once"
)
# Compiling that begins this many seconds after the last has ended is a new wait, and gets a notice of its
# own.
NEW_WAIT_SECONDS = 5.0


@dataclass(eq=False)
class _Call:
    """The options of a call that is running, and whether it has given the notice."""

    show: bool | None
    threads: int | None
    told: bool = False


@dataclass
class _Compiler:
    """How deep the compiler is in kernels that call kernels, its seconds so far, and when it last stopped."""

    depth: int = 0
    seconds: float = 0.0
    stopped: float = -NEW_WAIT_SECONDS


# The outermost call is the first, and its options count.
_calls: list[_Call] = []
_compiler = _Compiler()
_warming_up = False


@contextmanager
def reporting(show: bool | None, threads: int | None = None) -> Iterator[None]:
    """A call with these `progress` and `threads` options. `show=False` also silences the notice."""
    _calls.append(call := _Call(show, threads))
    try:
        yield
    finally:
        _calls.remove(call)


def allowed_threads() -> int:
    """The number of cores that the call which is running may use."""
    return min(next((call.threads for call in _calls if call.threads), sys.maxsize), available_threads())


@contextmanager
def warming_up() -> Iterator[None]:
    """Solves that nobody asked for show no bar. Together they give the notice once, as one call does."""
    global _warming_up
    _warming_up = True
    try:
        with reporting(None):
            yield
    finally:
        _warming_up = False


@contextmanager
def compiling() -> Iterator[None]:
    """Give the notice before a new wait, and keep the wait out of every bar. The caller has numba's lock."""
    began, call = time.monotonic(), next(iter(_calls), None)
    if not _compiler.depth and sys.stderr is not None and (call is None or call.show is not False):
        if began - _compiler.stopped >= NEW_WAIT_SECONDS or (call is not None and not call.told):
            from tqdm import tqdm

            tqdm.write(COMPILING, file=sys.stderr)
            sys.stderr.flush()
        if call is not None:
            call.told = True
    _compiler.depth += 1
    try:
        yield
    finally:
        _compiler.depth -= 1
        if not _compiler.depth:
            _compiler.stopped = time.monotonic()
            _compiler.seconds += _compiler.stopped - began


def seconds_compiling() -> float:
    """How long this process has waited for kernels so far, those that its workers compiled included."""
    return _compiler.seconds


class Progress:
    """The share of a solve that is done and the time left, on standard error.

    With `show=None` the bar appears only on a terminal, and only once the solve has run for a moment. Its
    clock stands still while kernels compile.
    """

    def __init__(self, title: str, show: bool | None) -> None:
        self._title = title
        self._show = (
            sys.stderr is not None and not _warming_up and (sys.stderr.isatty() if show is None else show)
        )
        self._appears = time.monotonic() - _compiler.seconds + (QUIET_SECONDS if show is None else 0)
        self._bar: Any = None
        self._compiled = 0.0

    def update(self, share: float, note: str) -> None:
        raise_if_interrupted()
        if not self._show or time.monotonic() - _compiler.seconds < self._appears:
            return
        share = min(share, 0.999)
        if self._bar is None:
            from tqdm import tqdm

            # The time left follows the mean pace since the bar appeared.
            pace = {"initial": max(share, 0.0), "smoothing": 0, "miniters": 0}
            self._bar = tqdm(total=1.0, desc=self._title, bar_format=LAYOUT, leave=False, **pace)
        elif not self._bar.disable:
            self._bar.start_t += _compiler.seconds - self._compiled
        self._compiled = _compiler.seconds
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(max(0.0, share - self._bar.n))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
