"""The part of a restart that concerns the windows: the band of e becomes the band of D."""

from __future__ import annotations

from hot.runtime.jit import bare_kernel, signed
from hot.runtime.lanes import larger, load, splat, store
from hot.solvers.splitting.windowed.bands import read_line
from hot.solvers.splitting.windowed.layout import (
    BASE,
    FIRST,
    LAST,
    Iterate,
    Slabs,
    Windows,
    anchor_value,
    at,
    gather,
)


@bare_kernel
def fold_anchor(slabs: Slabs, windows: Windows, iterate: Iterate) -> None:
    """Add d⁰ to e on the windows of e, which must cover the windows of D."""
    axis, change = slabs.axis, windows.change.values
    old_buffer, old = slabs.buffers[0], slabs.buffers[1]
    for bundle in range(len(slabs.starts)):
        old_t, spans = gather(slabs, bundle, iterate.old_t, old_buffer), windows.change.spans[bundle]
        for i in range(len(axis)):
            first, last, base = signed(spans[i, FIRST]), signed(spans[i, LAST]), signed(spans[i, BASE])
            read_line(windows.old, windows.prelude, axis, (bundle, i, first, last), old, signed(0))
            for k in range(first, last):
                anchor = anchor_value(load(old, k), at(old_t, axis, i, k), iterate.old_scale, iterate.ratio)
                store(change, base + k, load(change, base + k) + anchor)


@bare_kernel
def bound_idle(slabs: Slabs, windows: Windows, factor: float, halpern: bool) -> None:
    """Set the idle bounds after a restart. Outside the active windows, d⁰ is `factor` × the old band."""
    axis, old, values = slabs.axis, windows.old, slabs.buffers[0]
    for bundle in range(len(slabs.starts)):
        active, spans = windows.active[bundle], old.spans[bundle]
        even, odd = windows.idle[0, bundle], windows.idle[1, bundle]
        for i in range(len(axis)):
            first, last = (
                (0, len(axis)) if old.background else (signed(spans[i, FIRST]), signed(spans[i, LAST]))
            )
            highest = lowest = splat(0.0)
            for start, stop in ((first, min(active[i, FIRST], last)), (max(active[i, LAST], first), last)):
                if start < stop:
                    read_line(old, windows.prelude, axis, (bundle, i, start, stop), values, signed(0))
                for k in range(start, stop):
                    highest = larger(highest, factor * load(values, k))
                    lowest = larger(lowest, -factor * load(values, k))
            store(even, i, highest)
            store(odd, i, splat(0.0) if halpern else lowest)
