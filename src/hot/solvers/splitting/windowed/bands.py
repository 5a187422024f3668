"""Read a `Band`, and grow its windows. Moving a line never changes the value of any entry."""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import bare_kernel, inner_kernel, signed, unsigned
from hot.runtime.lanes import LANES, aligned, larger, load, store, tilted
from hot.solvers.splitting.windowed.layout import BASE, FIRST, LAST, Band, Prelude, Spans, span_union

# A stored window gets one spare entry on each side for every MARGIN entries, plus one if it grows in place.
MARGIN = 64
# Repacking leaves free rows for growth: FREE_SHARE of the rows in use, plus FREE_PER_LINE for each line.
FREE_SHARE, FREE_PER_LINE = 1 / 8, 16
# The prelude is replayed on this many entries at a time, so that they stay in the first-level cache.
REPLAYED = 64


def empty_band(bundles: int, size: int, background: float = 0.0, rows: int = 0) -> Band:
    return Band(
        np.zeros((bundles, size, 3), np.int32), aligned(size + rows, LANES), np.array([size]), background
    )


def repacked(band: Band, wanted: Spans, prelude: Prelude, axis: Floats) -> Band:
    """Return a compact copy of the band, whose windows cover the `wanted` ones, with free rows for growth."""
    spans = np.stack([band.spans[..., :BASE], wanted[..., :BASE]])
    used = spans[..., FIRST] < spans[..., LAST]
    first = spans[..., FIRST].min(axis=0, where=used, initial=len(axis))
    last = spans[..., LAST].max(axis=0, where=used, initial=0)
    rows = np.maximum(last - first, 0).sum() * (1 + 2 / MARGIN + FREE_SHARE) + FREE_PER_LINE * first.size
    new = empty_band(len(wanted), len(axis), band.background, min(int(rows), 2 * first.size * len(axis)))
    for bundle, windows in enumerate(wanted):
        cover(band, new, bundle, windows, prelude, axis)
    return new


@bare_kernel
def cover(band: Band, into: Band, bundle: int, wanted: Spans, prelude: Prelude, axis: Floats) -> bool:
    """Make a bundle's windows cover the `wanted` ones, by moving lines to the free rows of `into`.

    If `into` is `band` itself, only the lines that must grow move. Return False if the free rows run out.
    """
    spans, new_spans = band.spans[bundle], into.spans[bundle]
    in_place = spans.ctypes.data == new_spans.ctypes.data
    for i in range(unsigned(len(axis))):
        first, last = signed(spans[i, FIRST]), signed(spans[i, LAST])
        low, high = signed(wanted[i, FIRST]), signed(wanted[i, LAST])
        if low < high and (low < first or high > last):
            spare = in_place + (high - low) // MARGIN
            first, last = span_union(first, last, max(low - spare, 0), min(high + spare, len(axis)))
        elif in_place:
            continue
        base = into.used[0] - first
        if base + last > len(into.values):
            return False
        read_line(band, prelude, axis, (bundle, signed(i), first, last), into.values, base)
        new_spans[i, FIRST], new_spans[i, LAST], new_spans[i, BASE] = first, last, base
        into.used[0] = base + last
    return True


@bare_kernel
def read_line(
    band: Band, prelude: Prelude, axis: Floats, run: tuple[int, int, int, int], out: Floats, base: int
) -> None:
    """Write entries first ≤ k < last of a line to the rows `base` + k of `out`, whether stored or not.

    `run` is (bundle, line, first, last).
    """
    bundle, i, first, last = run
    low = min(max(signed(band.spans[bundle, i, FIRST]), first), last)
    high = min(max(signed(band.spans[bundle, i, LAST]), low), last)
    values, stored = band.values, signed(band.spans[bundle, i, BASE])
    for k in range(low, high):
        store(out, base + k, load(values, stored + k))
    for start, stop in ((first, low), (high, last)):
        for block in range(start, stop, REPLAYED):
            piece = bundle, i, block, min(block + REPLAYED, stop)
            _replay(prelude, axis, piece, band.background, out, base)


@inner_kernel
def _replay(
    prelude: Prelude, axis: Floats, run: tuple[int, int, int, int], weight: float, out: Floats, base: int
) -> None:
    """Write `weight` times the prelude's e on a run to `out`. `run` and `base` are as in `read_line`."""
    bundle, i, first, last = run
    for k in range(first, last):
        store(out, base + k, 0.0)
    for step in range(len(prelude.numbers) if weight else 0):
        potentials, numbers = prelude.potentials[bundle, step], prelude.numbers[step]
        level, entries = load(potentials, i), potentials[len(axis) :]
        tilt, delta, gain = numbers[0] * axis[i], numbers[1] / weight, numbers[2] * weight
        swept = prelude.spans[bundle, step]
        for k in range(max(first, swept[i, FIRST]), min(last, swept[i, LAST])):
            e = load(out, base + k)
            store(out, base + k, e + gain * larger(level + tilted(entries, axis, tilt, k) + delta * e, 0.0))
