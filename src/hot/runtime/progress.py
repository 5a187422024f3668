"""A progress bar that stays out of the way, and the one line that explains a slow first solve."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from hot.runtime.interrupts import raise_if_interrupted

QUIET_SECONDS = 0.5
LAYOUT = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}, {remaining} left{postfix}"
COMPILING = "hot: compiling kernels for this machine, which can take a minute; they are then cached"

# The `progress` option of each call that is running, the outermost first.
_wishes: list[bool | None] = []
_said = False


@contextmanager
def reporting(show: bool | None) -> Iterator[None]:
    """A call whose `progress` option, `show`, also decides whether `say_compiling` speaks."""
    _wishes.append(show)
    try:
        yield
    finally:
        _wishes.remove(show)


def say_compiling() -> None:
    """Say once in a process that kernels are being compiled, where a progress bar would be shown."""
    global _said
    if _said or not _shown(next(iter(_wishes), None)):
        return
    _said = True
    from tqdm import tqdm

    tqdm.write(COMPILING, file=sys.stderr)


def _shown(show: bool | None) -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() if show is None else show)


class Progress:
    """The share of a solve that is done and the time left, on standard error.

    With `show=None` the bar appears only on a terminal, and only once the solve has run for a moment.
    """

    def __init__(self, title: str, show: bool | None) -> None:
        self._title = title
        self._show = _shown(show)
        self._appears = time.monotonic() + (QUIET_SECONDS if show is None else 0)
        self._bar: Any = None

    def update(self, share: float, note: str) -> None:
        raise_if_interrupted()
        if not self._show or time.monotonic() < self._appears:
            return
        share = min(share, 0.999)
        if self._bar is None:
            from tqdm import tqdm

            # The time left follows the mean pace since the bar appeared.
            pace = {"initial": max(share, 0.0), "smoothing": 0, "miniters": 0}
            self._bar = tqdm(total=1.0, desc=self._title, bar_format=LAYOUT, leave=False, **pace)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(max(0.0, share - self._bar.n))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
