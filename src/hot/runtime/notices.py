"""Warnings that point at the caller's own line, however deep in the package they arise."""

from __future__ import annotations

import sys
import warnings
from types import FrameType

from hot.errors import InputWarning

# The packages whose frames can stand between a caller and a warning.
BETWEEN = ("hot", "numba", "torch", "contextlib")


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    frame: FrameType | None = sys._getframe(1)
    level = 2
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def first_line(error: BaseException) -> str:
    """Enough of another library's error to quote in a message."""
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__
