"""The sparse half of a step: fit the windows to x̃ = max(t, 0), add x̃ to e, and sum it."""

from __future__ import annotations

from typing import NamedTuple

from hot.runtime.arrays import Floats
from hot.runtime.jit import bare_kernel, inner_kernel, signed, unsigned
from hot.solvers.splitting.windowed.bands import cover, read_line
from hot.solvers.splitting.windowed.lanes import any_positive, larger, load, prefetch, splat, store, tilted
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

# The window of the line this far on is prefetched: the hardware cannot guess the jump to it.
LOOK_AHEAD = 8


class Order(NamedTuple):
    """What one pass does.

    Attributes:
        gain: e grows by gain·x̃.
        narrow: take this step's part in narrowing the active windows. That needs two steps in a row, because
            δ changes sign: one with δ < 0 to mark what is needed, and the next to retire the rest.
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

    Before a bundle is swept, t ≤ 0 outside its active windows, and its bands store all that is inside them.
    Returns the first bundle whose bands had no room for that, unswept, or else the number of bundles.
    """
    axis, size, change, prelude = slabs.axis, len(slabs.axis), windows.change, windows.prelude
    room, old_room, totals, levels = slabs.rooms[0], slabs.rooms[1], slabs.rooms[2], slabs.rooms[3]
    for number in range(begin, len(slabs.starts)):
        active, idle = windows.active[number], windows.idle[int(iterate.delta < 0), number]
        t_room = prelude.potentials[number, len(prelude.numbers)] if order.in_prelude else room
        t = gather(slabs, number, iterate.t, t_room)
        old_t = gather(slabs, number, iterate.old_t, old_room) if iterate.anchored else t
        for i in range(size):
            store(levels, i, load(t.lines, i) + abs(iterate.delta) * load(idle, i))
            store(totals, size + i, 0.0)
        widen(axis, Gathered(levels, t.entries, t.slope), active, totals)
        if not (order.in_prelude or cover(change, change, number, active, prelude, axis)):
            return number
        if iterate.anchored and not cover(windows.old, windows.old, number, active, prelude, axis):
            return number
        bundle = _Bundle(number, axis, t, old_t)
        # In the prelude the lines take turns in the scratch rows.
        for start in range(size if order.in_prelude else 1):
            lines = start, start + 1 if order.in_prelude else size
            if order.in_prelude:
                run = number, start, signed(active[start, FIRST]), signed(active[start, LAST])
                read_line(change, prelude, axis, run, change.values, signed(0))
            if order.narrow:
                _narrow(bundle, lines, windows, iterate)
            _sweep(bundle, lines, windows, iterate, order.gain, totals)
        scatter(slabs, number, totals, sums)
    return len(slabs.starts)


@inner_kernel
def _sweep(
    bundle: _Bundle, lines: tuple[int, int], windows: Windows, iterate: Iterate, gain: float, totals: Floats
) -> None:
    """On these lines, add gain·x̃ to e. Write x̃'s line sums to `totals`, and add to its entry sums."""
    (number, axis, t, old_t), size = bundle, len(bundle.axis)
    active, spans, old_spans = windows.active[number], windows.change.spans[number], windows.old.spans[number]
    change, old, entry_sums = windows.change.values, windows.old.values, totals[size:]
    delta, old_scale, ratio = iterate.delta, iterate.old_scale, iterate.ratio
    for i in range(unsigned(lines[0]), unsigned(lines[1])):
        first, last, base = signed(active[i, FIRST]), signed(active[i, LAST]), signed(spans[i, BASE])
        later = unsigned(min(signed(i) + LOOK_AHEAD, size - 1))
        ahead = spans[later, BASE] + active[later, FIRST] - first
        level, tilt, total = load(t.lines, i), t.slope * axis[i], splat(0.0)
        prefetch(change, ahead + last)
        if iterate.anchored:
            old_base = signed(old_spans[i, BASE])
            old_ahead = old_spans[later, BASE] + active[later, FIRST] - first
            old_level, old_tilt = load(old_t.lines, i), old_t.slope * axis[i]
            prefetch(old, old_ahead + last)
        for k in range(first, last):
            prefetch(change, ahead + k)
            e = load(change, base + k)
            value = level + tilted(t.entries, axis, tilt, k) + delta * e
            if iterate.anchored:
                prefetch(old, old_ahead + k)
                old_low = old_level + tilted(old_t.entries, axis, old_tilt, k)
                value += delta * anchor_value(load(old, old_base + k), old_low, old_scale, ratio)
            flow = larger(value, 0.0)
            store(change, base + k, e + gain * flow)
            store(entry_sums, k, load(entry_sums, k) + flow)
            total += flow
        store(totals, i, total)


@inner_kernel
def _narrow(bundle: _Bundle, lines: tuple[int, int], windows: Windows, iterate: Iterate) -> None:
    """Find the ends of these lines' active windows that are safely negative, and mark or retire them.

    An entry that retires is first added to both idle bounds of its line, which so stay true.
    """
    (number, axis, t, old_t), retiring = bundle, iterate.delta > 0
    active, needed = windows.active[number], windows.needed[number]
    spans, old_spans = windows.change.spans[number], windows.old.spans[number]
    even, odd = windows.idle[0, number], windows.idle[1, number]
    for i in range(unsigned(lines[0]), unsigned(lines[1])):
        first, last = signed(active[i, FIRST]), signed(active[i, LAST])
        bounds = load(even, i), load(odd, i)
        for side in range(2):
            while first < last and not (
                retiring and (last <= needed[i, LAST] if side else first >= needed[i, FIRST])
            ):
                k = last - 1 if side else first
                e = whole = load(windows.change.values, spans[i, BASE] + k)
                if iterate.anchored:
                    old = load(windows.old.values, old_spans[i, BASE] + k)
                    whole = e + anchor_value(old, at(old_t, axis, i, k), iterate.old_scale, iterate.ratio)
                raised = larger(bounds[0], whole), larger(bounds[1], 0.0 - (e if iterate.halpern else whole))
                if any_positive(
                    at(t, axis, i, k) + abs(iterate.delta) * (raised[0] if retiring else raised[1])
                ):
                    break
                bounds, first, last = raised, first + 1 - side, last - side
        if retiring:
            active[i, FIRST], active[i, LAST] = first, last
            store(even, i, bounds[0])
            store(odd, i, bounds[1])
        else:
            needed[i, FIRST], needed[i, LAST] = first, last
