"""How much memory there is and has been used. A problem that cannot fit is refused before it starts."""

from __future__ import annotations

import sys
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


def out_of_gpu_memory(error: BaseException) -> bool:
    """Whether `error` says so. torch's allocator, the driver, cuBLAS and XLA each have their own words."""
    signs = ("out of memory", "_alloc_failed", "resource_exhausted")
    return isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in signs)


def peak_memory_gb() -> float:
    """The largest resident size so far."""
    if sys.platform == "linux":  # There, getrusage also counts the parent's size at the fork.
        status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        if "VmHWM" in status:
            return int(status["VmHWM"].split()[0]) * 1024 / 1e9
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )
