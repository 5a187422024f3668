"""How a task times its work."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from typing import TypeVar

from numba.core.event import install_recorder

from hot.baselines.measurement import stopwatch
from hot.experiments.isolation import Meter
from hot.runtime.progress import seconds_compiling

Answer = TypeVar("Answer")

# For the benchmark, work that is quicker than this runs at least three times, and until it has run for
# ENOUGH_SECONDS or MOST_RUNS times.
REPEAT_UNDER_SECONDS = 1.5
ENOUGH_SECONDS = 0.3
MOST_RUNS = 51


def timed(work: Callable[[], Answer], meter: Meter, benchmark: bool) -> tuple[Answer, float]:
    """The answer and its seconds. For the benchmark they are a median, of runs that compiled nothing."""
    # numba reports what this process compiles, for another commit too. hot counts what its workers compile.
    before = seconds_compiling()
    with install_recorder("numba:compile") as compiled:
        answer, seconds = _metered(work, meter)
    if not benchmark:
        return answer, seconds
    if compiled.buffer or seconds_compiling() > before:
        del answer  # Or it would count in the next run's peak memory.
        answer, seconds = _metered(work, meter)
    runs = [seconds]
    if seconds < REPEAT_UNDER_SECONDS:
        while len(runs) < 3 or (sum(runs[1:]) < ENOUGH_SECONDS and len(runs) < MOST_RUNS):
            runs.append(stopwatch(work)[1])
    return answer, statistics.median(runs)


def _metered(work: Callable[[], Answer], meter: Meter) -> tuple[Answer, float]:
    meter.start()
    try:
        return stopwatch(work)
    finally:
        meter.stop()
