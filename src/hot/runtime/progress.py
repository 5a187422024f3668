"""A progress bar that stays out of the way."""

from __future__ import annotations

import sys
import time
from typing import Any, Self

from hot.runtime.interrupts import raise_if_interrupted

QUIET_SECONDS = 0.5


class Progress:
    """The share of a solve that is done, on standard error.

    With `show=None` the bar appears only on a terminal, and only once the solve has run for a moment.
    """

    def __init__(self, title: str, show: bool | None) -> None:
        self._title = title
        self._show = show if show is not None else sys.stderr is not None and sys.stderr.isatty()
        self._appears = time.monotonic() + (QUIET_SECONDS if show is None else 0)
        self._bar: Any = None

    def update(self, share: float, note: str) -> None:
        raise_if_interrupted()
        if not self._show or time.monotonic() < self._appears:
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
            self._bar = tqdm(total=1.0, desc=self._title, bar_format=layout, leave=False, miniters=0)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(max(0.0, min(share, 0.999) - self._bar.n))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
