"""Refuse a problem that cannot fit, before any of it is allocated."""

from __future__ import annotations

from pathlib import Path

from hot.errors import ProblemTooLarge

# Asking the system takes longer than a solve this small.
ALWAYS_FITS = 64e6
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Bytes that this process can still take, within its container's limit if it has one."""
    import psutil

    available = psutil.virtual_memory().available
    for path in CONTAINER_LIMITS:
        try:
            available = min(available, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return float(max(available, 0))


def require_memory(needed: float, what: str, advice: str = "", available: float | None = None) -> None:
    """Raise `ProblemTooLarge` unless `needed` bytes are free, in main memory or in `available`."""
    if available is None:
        if needed <= ALWAYS_FITS:
            return
        available = available_memory()
    if needed > available:
        message = (
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB is free"
        )
        raise ProblemTooLarge(f"{message}; {advice}" if advice else message)
