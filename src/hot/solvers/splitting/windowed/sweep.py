"""The sparse half of a step: fit the windows to x̃ = max(t, 0), add x̃ to e, and sum it.

Every step widens the active windows (`reach.widen`). The entries outside them are *idle*, and the test for
widening includes the line's bound on those, which is kept for each sign of δ. Every few steps the windows are
also narrowed: the entries at their ends that were safely negative on two steps in a row become idle.
"""

from __future__ import annotations

from typing import NamedTuple

from hot.runtime.arrays import Floats
from hot.runtime.jit import bare_kernel, inner_kernel, signed, unsigned
from hot.runtime.lanes import (
    Lanes,
    any_positive,
    larger,
    load,
    prefetch,
    splat,
    store,
    tilted,
)
from hot.solvers.splitting.windowed.bands import cover, read_line
from hot.solvers.splitting.windowed.interior import sum_interior
from hot.solvers.splitting.windowed.layout import (
    BASE,
    FIRST,
    LAST,
    Gathered,
    Iterate,
    Slabs,
    Windows,
    anchor_value,
    at,
    gather,
    scatter,
)
from hot.solvers.splitting.windowed.reach import widen

# The sweep prefetches the window this many lines ahead, because the hardware cannot predict the jump to it.
LOOK_AHEAD = 8


class Order(NamedTuple):
    """What one pass does.

    Attributes:
        gain: e grows by gain·x̃.
        narrow: do this step's half of narrowing the active windows. That takes two steps in a row, because δ
            changes sign: the one with δ < 0 marks the entries it needs, and the next drops the rest.
        in_prelude: store no e, but record t as the prelude's next step.
    """

    gain: float
    narrow: bool
    in_prelude: bool


class _Bundle(NamedTuple):
    """A bundle's number and axis, and the low-rank matrices of the `Iterate` on it."""

    number: int
    axis: Floats
    t: Gathered
    old_t: Gathered


@bare_kernel
def run_pass(slabs: Slabs, windows: Windows, iterate: Iterate, order: Order, sums: Floats, begin: int) -> int:
    """Carry out the order on the bundles from `begin` on, and write their sums of x̃ to `sums`.

    Before a bundle is swept, its active windows are widened until t ≤ 0 outside them, and its bands grow to
    store everything inside them. If a band runs out of free rows, return the number of that bundle, which is
    not yet swept. Otherwise return the number of bundles.
    """
    axis, size, change, prelude = slabs.axis, len(slabs.axis), windows.change, windows.prelude
    buffer, old_buffer, totals, levels = (
        slabs.buffers[0],
        slabs.buffers[1],
        slabs.buffers[2],
        slabs.buffers[3],
    )
    for number in range(begin, len(slabs.starts)):
        active, idle = windows.active[number], windows.idle[int(iterate.delta < 0), number]
        t_buffer = prelude.potentials[number, len(prelude.numbers)] if order.in_prelude else buffer
        t = gather(slabs, number, iterate.t, t_buffer)
        old_t = gather(slabs, number, iterate.old_t, old_buffer) if iterate.anchored else t
        for i in range(size):
            store(levels, i, load(t.lines, i) + abs(iterate.delta) * load(idle, i))
            store(totals, size + i, 0.0)
        widen(axis, Gathered(levels, t.entries, t.slope), active, totals)
        if not (order.in_prelude or cover(change, change, number, active, prelude, axis)):
            return number
        if iterate.anchored and not cover(windows.old, windows.old, number, active, prelude, axis):
            return number
        bundle = _Bundle(number, axis, t, old_t)
        if order.in_prelude or len(windows.interior.change):
            _sweep_from_zero(bundle, windows, iterate, order, slabs.buffers[4], totals)
        else:
            for i in range(size if order.narrow else 0):
                _narrow(bundle, i, windows, iterate)
            for i in range(size):
                run = signed(active[unsigned(i), FIRST]), signed(active[unsigned(i), LAST])
                lines = i, min(i + LOOK_AHEAD, size - 1)
                store(totals, i, _sweep(bundle, lines, run, windows, iterate, order.gain, totals[size:]))
        scatter(slabs, number, totals, sums)
    return len(slabs.starts)


@inner_kernel
def _sweep_from_zero(
    bundle: _Bundle, windows: Windows, iterate: Iterate, order: Order, buffer: Floats, totals: Floats
) -> None:
    """Sweep a bundle that has an interior or is in the prelude, where each line reuses the scratch rows."""
    (number, axis, t, _), size = bundle, len(bundle.axis)
    active, change, prelude, interior = (
        windows.active[number],
        windows.change,
        windows.prelude,
        windows.interior,
    )
    inner_t = Gathered(buffer[:size], buffer[size:], t.slope + iterate.delta * interior.slope)
    for i in range(size if len(interior.change) else 0):
        store(inner_t.lines, i, load(t.lines, i) + iterate.delta * load(interior.change[number], i))
        store(
            inner_t.entries, i, load(t.entries, i) + iterate.delta * load(interior.change[number], size + i)
        )
    for i in range(size):
        later = min(i + LOOK_AHEAD, size - 1)
        for first, last in _around_interior(windows, number, later):
            base = change.spans[number, later, BASE]
            for row in range(base + first - 1, base + last + 1):
                prefetch(change.values, row)
        total = splat(0.0)
        if len(interior.change):
            total = sum_interior(axis, windows, number, i, inner_t, totals[size:])
        if order.in_prelude:
            for first, last in _around_interior(windows, number, i):
                read_line(change, prelude, axis, (number, i, first, last), change.values, signed(0))
        if order.narrow:
            _narrow(bundle, i, windows, iterate)
        if order.in_prelude:
            for side in (FIRST, LAST):
                prelude.spans[number, len(prelude.numbers), i, side] = active[i, side]
        for run in _around_interior(windows, number, i):
            total += _sweep(bundle, (i, i), run, windows, iterate, order.gain, totals[size:])
        store(totals, i, total)
    for row in range(2 * size if len(interior.change) else 0):
        store(
            interior.change[number],
            row,
            load(interior.change[number], row) + order.gain * load(buffer, row),
        )


@inner_kernel
def _around_interior(windows: Windows, number: int, i: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return (first, last) for each part of a line's active window: before its interior, and after it."""
    first, last = signed(windows.active[number, i, FIRST]), signed(windows.active[number, i, LAST])
    low = min(max(windows.interior.spans[number, i, FIRST], first), last)
    return (first, low), (min(max(windows.interior.spans[number, i, LAST], low), last), last)


@inner_kernel
def _sweep(
    bundle: _Bundle,
    lines: tuple[int, int],
    run: tuple[int, int],
    windows: Windows,
    iterate: Iterate,
    gain: float,
    entry_sums: Floats,
) -> Lanes:
    """On a run of line `lines[0]`, add gain·x̃ to e and x̃ to the entry sums. Return the sum of x̃.

    The matching part of the window of line `lines[1]` is prefetched.
    """
    (number, axis, t, old_t), (first, last) = bundle, run
    active, spans, old_spans = windows.active[number], windows.change.spans[number], windows.old.spans[number]
    change, old, delta = windows.change.values, windows.old.values, iterate.delta
    i, later = unsigned(lines[0]), unsigned(lines[1])
    shift = signed(active[later, FIRST]) - active[i, FIRST]
    base, ahead = signed(spans[i, BASE]), spans[later, BASE] + shift
    level, tilt, total = load(t.lines, i), t.slope * axis[i], splat(0.0)
    prefetch(change, ahead + last)
    if iterate.anchored:
        old_base, old_ahead = signed(old_spans[i, BASE]), old_spans[later, BASE] + shift
        old_level, old_tilt = load(old_t.lines, i), old_t.slope * axis[i]
        prefetch(old, old_ahead + last)
    for k in range(first, last):
        prefetch(change, ahead + k)
        e = load(change, base + k)
        value = level + tilted(t.entries, axis, tilt, k) + delta * e
        if iterate.anchored:
            prefetch(old, old_ahead + k)
            old_low = old_level + tilted(old_t.entries, axis, old_tilt, k)
            value += delta * anchor_value(load(old, old_base + k), old_low, iterate.old_scale, iterate.ratio)
        flow = larger(value, 0.0)
        store(change, base + k, e + gain * flow)
        store(entry_sums, k, load(entry_sums, k) + flow)
        total += flow
    return total


@inner_kernel
def _narrow(bundle: _Bundle, line: int, windows: Windows, iterate: Iterate) -> None:
    """Find the ends of a line's active window that are safely negative.

    If δ < 0, record what lies between them in `needed`. If δ > 0, drop from the window those that are also
    outside `needed`. Both idle bounds of the line are raised to cover each dropped entry, so they stay valid.
    """
    (number, axis, t, old_t), i, retiring = bundle, unsigned(line), iterate.delta > 0
    active, needed, interior = windows.active[number], windows.needed[number], windows.interior.spans[number]
    spans, old_spans = windows.change.spans[number], windows.old.spans[number]
    even, odd = windows.idle[0, number], windows.idle[1, number]
    first, last = signed(active[i, FIRST]), signed(active[i, LAST])
    bounds = load(even, i), load(odd, i)
    for side in range(2):
        while first < last:
            k = last - 1 if side else first
            kept = k < needed[i, LAST] if side else k >= needed[i, FIRST]
            if (retiring and kept) or interior[i, FIRST] <= k < interior[i, LAST]:
                break
            e = with_anchor = load(windows.change.values, spans[i, BASE] + k)
            if iterate.anchored:
                old = load(windows.old.values, old_spans[i, BASE] + k)
                with_anchor = e + anchor_value(old, at(old_t, axis, i, k), iterate.old_scale, iterate.ratio)
            raised = (
                larger(bounds[0], with_anchor),
                larger(bounds[1], 0.0 - (e if iterate.halpern else with_anchor)),
            )
            if any_positive(at(t, axis, i, k) + abs(iterate.delta) * (raised[0] if retiring else raised[1])):
                break
            bounds, first, last = raised, first + 1 - side, last - side
    if retiring:
        active[i, FIRST], active[i, LAST] = first, last
        store(even, i, bounds[0])
        store(odd, i, bounds[1])
    else:
        needed[i, FIRST], needed[i, LAST] = first, last
