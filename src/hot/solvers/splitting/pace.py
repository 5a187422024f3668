"""Estimate whether a GPU or numba has the faster float64 step, from counts and rates. Nothing is timed.

The GPU is assumed to reach its peak rates, with no launch overhead, so the estimate favours it.
"""

from __future__ import annotations

import math
from typing import Any

from hot.runtime.lanes import LANES
from hot.runtime.memory import available_memory
from hot.runtime.threads import MOST_THREADS, available_threads
from hot.solvers.settings import Settings
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.windowed.state import memory_needed

# For each variable, the Triton step runs INSTRUCTIONS float64 instructions (on sm_89) and moves BYTES bytes.
INSTRUCTIONS, BYTES = 15.9, 25.8
# The float64 instructions that a multiprocessor completes in a cycle, by compute capability. Cards that are
# not listed are taken for graphics cards, which complete FEW_UNITS, unless they are newer than NEWEST_MAJOR.
# Those are assumed to be fast in float64.
FLOAT64_UNITS = {(6, 0): 32, (7, 0): 32, (8, 0): 32, (9, 0): 64, (10, 0): 64}
FEW_UNITS, NEWEST_MAJOR = 2, 12
# The clock rate to assume if torch does not report it.
USUAL_KILOHERTZ = 1.7e6
# On two cores, numba's step takes LINE_SECONDS for each line of a stage of side 512. Windows widen slowly
# with the side, so that time scales as the side to the power GROWTH, down to a side of LEAST_SIDE.
LINE_SECONDS, GROWTH, LEAST_SIDE = 34e-9, 0.4, 256


def card_seconds(model: ReducedModel, card: Any) -> float:
    """Return the least time of a step on a GPU. `card` is torch's device properties."""
    units = FLOAT64_UNITS.get((card.major, card.minor), FEW_UNITS if card.major <= NEWEST_MAJOR else 64)
    arithmetic = (
        card.multi_processor_count * units * 1e3 * (getattr(card, "clock_rate", 0) or USUAL_KILOHERTZ)
    )
    # The bus carries data twice in a cycle.
    bandwidth = 2e3 * getattr(card, "memory_clock_rate", 0) * getattr(card, "memory_bus_width", 0) / 8
    return model.variables * max(INSTRUCTIONS / arithmetic, BYTES / (bandwidth or math.inf))


def numba_seconds(model: ReducedModel, threads: int) -> float:
    """Return the likely time of a step. Beyond two threads, speed is assumed to grow as their square root."""
    nodes, pairs = model.scaled.sources.size, min(threads, MOST_THREADS) / 2
    lines = sum(
        math.ceil(nodes / size / LANES) * LANES * size * (max(size, LEAST_SIDE) / 512) ** GROWTH
        for size in model.shape
    )
    return LINE_SECONDS * lines / min(pairs, math.sqrt(pairs))


def why_numba_is_faster(model: ReducedModel, settings: Settings, card: Any) -> str | None:
    """Return a message that says why, or None if the GPU is faster or numba would not fit in memory."""
    threads = settings.threads or available_threads()
    on_card, on_cpu = card_seconds(model, card), numba_seconds(model, threads)
    if on_card <= on_cpu or memory_needed(model, from_zero=not settings.multiscale) > available_memory():
        return None
    return (
        f"the {card.name} is likely the slower in float64: its peak rates allow "
        f"{1e3 * on_card:.3g} ms a step, and numba should take about {1e3 * on_cpu:.3g} ms "
        f"with threads={threads}; device='cuda' takes the card anyway"
    )
