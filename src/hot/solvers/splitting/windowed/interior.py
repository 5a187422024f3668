"""Kernels for the `Interior`, the run of each window on which e is low-rank after a start from zero.

Up to the first check it is about two thirds of each window, and needs no replay and no memory traffic.
"""

from __future__ import annotations

from hot.runtime.arrays import Floats
from hot.runtime.jit import bare_kernel, inner_kernel, signed
from hot.runtime.lanes import Lanes, any_positive, load, smaller, splat, store, tilted
from hot.solvers.splitting.windowed.layout import BASE, FIRST, LAST, Gathered, Windows, at


@inner_kernel
def sum_interior(
    axis: Floats, windows: Windows, bundle: int, i: int, t: Gathered, entry_sums: Floats
) -> Lanes:
    """Shrink a line's interior until `t` is nowhere negative on it, and store e on the entries that leave it.

    On what remains, x̃ equals `t`. Add that x̃ to the entry sums, and return its sum.
    """
    spans = windows.interior.spans[bundle]
    low, high = first, last = signed(spans[i, FIRST]), signed(spans[i, LAST])
    while low < high and any_positive(0.0 - at(t, axis, i, low)):
        low += 1
    while low < high and any_positive(0.0 - at(t, axis, i, high - 1)):
        high -= 1
    total, lowest = _add(axis, t, i, (low, high), 1.0, entry_sums)
    if any_positive(0.0 - lowest):
        # Occasionally t turns negative in the middle of the run. Undo the sums, and keep the longest piece.
        _add(axis, t, i, (low, high), -1.0, entry_sums)
        start, stop, high = low, high, low
        for k in range(start, stop + 1):
            if k == stop or any_positive(0.0 - at(t, axis, i, k)):
                low, high = (start, k) if k - start > high - low else (low, high)
                start = k + 1
        total, _ = _add(axis, t, i, (low, high), 1.0, entry_sums)
    for run in ((first, low), (high, last)):
        _store(axis, windows, bundle, i, run)
    spans[i, FIRST], spans[i, LAST] = low, high
    return total


@inner_kernel
def _add(
    axis: Floats, t: Gathered, i: int, run: tuple[int, int], sign: float, entry_sums: Floats
) -> tuple[Lanes, Lanes]:
    """Add `sign` times a run of `t` to the entry sums. Return (the run's sum, min(its least value, 0))."""
    level, tilt, total, lowest = load(t.lines, i), t.slope * axis[i], splat(0.0), splat(0.0)
    for k in range(run[0], run[1]):
        value = level + tilted(t.entries, axis, tilt, k)
        store(entry_sums, k, load(entry_sums, k) + sign * value)
        total, lowest = total + value, smaller(lowest, value)
    return total, lowest


@bare_kernel
def dissolve(axis: Floats, windows: Windows) -> None:
    """Store the interior's e in the band, and make every interior run empty."""
    spans = windows.interior.spans
    for bundle in range(len(spans)):
        for i in range(len(axis)):
            _store(
                axis, windows, bundle, i, (signed(spans[bundle, i, FIRST]), signed(spans[bundle, i, LAST]))
            )
            spans[bundle, i, LAST] = spans[bundle, i, FIRST]


@inner_kernel
def _store(axis: Floats, windows: Windows, bundle: int, i: int, run: tuple[int, int]) -> None:
    """Store the interior's e on a run. Where the band has no rows, its background gives the same e."""
    rows, spans = windows.interior.change[bundle], windows.change.spans[bundle]
    e = Gathered(rows[: len(axis)], rows[len(axis) :], windows.interior.slope)
    for k in range(max(run[0], spans[i, FIRST]), min(run[1], spans[i, LAST])):
        store(windows.change.values, spans[i, BASE] + k, at(e, axis, i, k))
