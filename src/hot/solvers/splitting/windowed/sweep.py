"""One iteration on a share of the slabs: finish the linear solve, fit the windows, and sweep them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel, signed, vector_kernel
from hot.solvers.splitting.windowed.layout import (
    ACTIVE_FIRST,
    ACTIVE_LAST,
    BASE,
    BLOCK,
    ENTRY,
    FIRST,
    IDLE_ANCHOR,
    IDLE_CHANGE,
    LAST,
    LINE,
    Spans,
    Windows,
)
from hot.solvers.splitting.windowed.reach import convex_minorant, reach, span_union
from hot.solvers.splitting.windowed.simd import sweep_line

# Slabs are dealt to threads in runs this long, which share the cache lines of the other stage's sums.
RUN = 8
# The window of the line this far on is prefetched.
LOOK_AHEAD = 4
# Rows of a stage's `duals`: Y and v now, and at the anchor.
Y, V, ANCHOR_Y, ANCHOR_V = range(4)
# Stands in for q on the padding, where x̃ must stay zero.
NEVER = -1e300


class Order(NamedTuple):
    """What one pass does. The solve of a step needs the sums of all slabs, so the next pass finishes it."""

    settle: float  # 1 if the last step's Y and v are still to be updated, with the next three weights
    anchor_weight: float
    iterate_weight: float
    reflection_weight: float
    beta: float  # 2σ − α
    gamma: float
    delta: float
    fade: float
    gain: float  # e grows by gain·x̃; 0 means no step
    narrow: float  # 1 to shrink the active windows too


@kernel
def run_pass(
    axis: Floats,
    masses: Floats,
    duals: Floats,
    arrays: tuple[Spans, Floats, Spans],
    changes: Any,
    anchors: Any,
    olds: Any,
    errors: Floats,
    sums: tuple[Floats, Floats, Floats],
    terms: tuple[Floats, Floats, Floats],
    totals: tuple[Floats, Floats],
    numbers: Floats,
    member: int,
    members: int,
) -> int:
    """Carry out the `Order` in `numbers` on this member's slabs, and return how many blocks it swept.

    `errors` holds the line sums of x̃ less the masses. `sums` are x̃'s entry sums: this stage's and the other's
    from the last step, and this step's. `totals` receive them added by slab, and by entry for each member.
    The `Windows` come in parts, because numba is slow to find the type of a tuple that holds lists.
    """
    windows, n = Windows(arrays[0], arrays[1], changes, anchors, arrays[2], olds), numbers
    order = Order(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9])
    slabs, size = masses.shape
    p, q = np.empty(size), np.full(len(axis), NEVER)
    heights, minorant, step = np.empty(size), np.empty(size), np.empty((2, size))
    corners = np.empty(size, np.int32)
    blocks = 0
    for start in range(member * RUN, slabs, members * RUN):
        for slab in range(start, min(start + RUN, slabs)):
            if order.settle:
                _solve_slab(slab, errors[slab], sums[0][slab], sums[1], terms, step)
                _settle(duals[slab], step, order)
            _reflected_potentials(axis, duals[slab], order.beta, p, q, heights)
            spans, idle = windows.spans[slab], windows.idle[slab]
            if order.beta <= 0:
                outgrown = _activate_all(spans, len(axis) // BLOCK)
            else:
                convex_minorant(axis, heights, corners, minorant)
                if order.narrow:
                    _narrow(axis, heights, p, spans, idle, windows.change[slab], windows.anchor[slab], order)
                outgrown = _widen(axis, heights, minorant, p, spans, idle, order)
            if outgrown:
                _enlarge(windows, slab, order.fade)
            if order.gain != 0:
                entry_sums = sums[2][slab]
                swept = axis, q, entry_sums, windows.change[slab], windows.anchor[slab]
                blocks += _sweep(swept, p, spans, masses[slab], errors[slab], order)
                totals[0][slab] = _add_up(entry_sums, totals[1][member])
    return blocks


@vector_kernel
def _solve_slab(
    slab: int, errors: Floats, own: Floats, other: Floats, terms: tuple[Floats, Floats, Floats], step: Floats
) -> None:
    """This slab's part of (AAᵀ)⁻¹(Ax̃ − b), from the `line_terms` of the normal equations."""
    by_slab, by_entry, slab_sums = terms
    size = len(errors)
    for k in range(size):
        step[LINE, k] = (errors[k] - slab_sums[slab]) / size
    for k in range(size):
        step[ENTRY, k] = (own[k] - other[k, slab]) / (size + len(by_slab)) + by_slab[slab] + by_entry[k]


@vector_kernel
def _settle(duals: Floats, step: Floats, order: Order) -> None:
    """Apply a step to Y and v. It is linear but for x̃, which enters through `step` alone."""
    anchored, kept, reflected = order.anchor_weight, order.iterate_weight, order.reflection_weight
    for side in range(2):
        y, v, correction = duals[Y, side], duals[V, side], step[side]
        anchor_y, anchor_v = duals[ANCHOR_Y, side], duals[ANCHOR_V, side]
        for k in range(len(y)):
            v[k] = anchored * anchor_v[k] + (kept - reflected) * v[k] + 2 * reflected * y[k]
        for k in range(len(y)):
            y[k] = anchored * anchor_y[k] + (kept + reflected) * y[k] - 2 * reflected * correction[k]


@vector_kernel
def _reflected_potentials(
    axis: Floats, duals: Floats, beta: float, p: Floats, q: Floats, heights: Floats
) -> None:
    """The low-rank part of t = u − 2σs is p + q − βc."""
    for k in range(len(p)):
        p[k] = 2 * duals[Y, LINE, k] - duals[V, LINE, k]
    for k in range(len(p)):
        q[k] = 2 * duals[Y, ENTRY, k] - duals[V, ENTRY, k]
        heights[k] = beta * axis[k] * axis[k] - q[k]


@kernel
def _activate_all(spans: Spans, blocks: int) -> bool:
    """With β ≤ 0 no edge test holds, and the windows become the dense kernel."""
    outgrown = False
    for i in range(len(spans)):
        spans[i, ACTIVE_FIRST], spans[i, ACTIVE_LAST] = 0, blocks
        outgrown |= spans[i, LAST] - spans[i, FIRST] < blocks
    return outgrown


@vector_kernel
def _widen(
    axis: Floats, heights: Floats, minorant: Floats, p: Floats, spans: Spans, idle: Floats, order: Order
) -> bool:
    """Extend each active window over all that may be positive. True if one leaves its stored window."""
    size, lowest, outgrown = len(p), 0, False
    for i in range(size):
        slope = 2 * order.beta * axis[i]
        level = p[i] - order.beta * axis[i] * axis[i]
        level += abs(order.gamma) * idle[i, IDLE_ANCHOR] + abs(order.delta) * idle[i, IDLE_CHANGE]
        first, last = signed(spans[i, ACTIVE_FIRST]), signed(spans[i, ACTIVE_LAST])
        if first < last:
            # A convex function that is over the level just outside a window, and rising, stays over it.
            safe = True
            if first > 0:
                inner, outer = np.uint64(BLOCK * first), np.uint64(BLOCK * first - 1)
                edge = minorant[outer] - slope * axis[outer]
                safe &= (edge >= level) & (edge >= minorant[inner] - slope * axis[inner])
            if BLOCK * last < size:
                inner, outer = np.uint64(BLOCK * last - 1), np.uint64(BLOCK * last)
                edge = minorant[outer] - slope * axis[outer]
                safe &= (edge >= level) & (edge >= minorant[inner] - slope * axis[inner])
            if safe:
                continue
        start, stop, lowest = reach(axis, heights, minorant, slope, level, lowest)
        if start < stop:
            first, last = span_union(first, last, start // BLOCK, (stop + BLOCK - 1) // BLOCK)
            spans[i, ACTIVE_FIRST], spans[i, ACTIVE_LAST] = first, last
            outgrown |= first < spans[i, FIRST] or last > spans[i, LAST]
    return outgrown


@kernel
def _narrow(
    axis: Floats,
    heights: Floats,
    p: Floats,
    spans: Spans,
    idle: Floats,
    change: Floats,
    anchor: Floats,
    order: Order,
) -> None:
    """Retire each active window's safely negative end blocks, and add them to its idle bounds."""
    size = len(p)
    for i in range(size):
        slope, level = 2 * order.beta * axis[i], p[i] - order.beta * axis[i] * axis[i]
        for side in range(2):
            while spans[i, ACTIVE_FIRST] < spans[i, ACTIVE_LAST]:
                block = spans[i, ACTIVE_LAST] - 1 if side else signed(spans[i, ACTIVE_FIRST])
                margin, most_anchor, most_change = np.inf, idle[i, IDLE_ANCHOR], idle[i, IDLE_CHANGE]
                for k in range(np.uint64(BLOCK * block), np.uint64(min(BLOCK * block + BLOCK, size))):
                    place = np.uint64(spans[i, BASE] + signed(k))
                    margin = min(margin, heights[k] - slope * axis[k] - level)
                    most_change = max(most_change, abs(change[place]))
                    if len(anchor):
                        most_anchor = max(most_anchor, abs(anchor[place]))
                # In HOT γ alternates between 0 and |δ|, so |δ| is the weight that d⁰ is about to have.
                if margin <= max(abs(order.gamma), abs(order.delta)) * most_anchor + abs(
                    order.delta * most_change
                ):
                    break
                idle[i, IDLE_ANCHOR], idle[i, IDLE_CHANGE] = most_anchor, most_change
                spans[i, ACTIVE_LAST if side else ACTIVE_FIRST] += -1 if side else 1


@kernel
def _enlarge(windows: Windows, slab: int, fade: float) -> None:
    """Move a slab to buffers whose stored windows hold the active ones."""
    spans, old_spans, old = windows.spans[slab], windows.old_spans[slab], windows.old[slab]
    change, anchor = windows.change[slab], windows.anchor[slab]
    total = 0
    for i in range(len(spans)):
        first, last = _stored_and_active(spans, i)
        total += BLOCK * (last - first)
    anchored = len(old) > 0
    new_change, new_anchor = np.zeros(total), np.zeros(total if anchored else 0)
    used = 0
    for i in range(len(spans)):
        first, last = _stored_and_active(spans, i)
        base, kept_base = used - BLOCK * first, spans[i, BASE]
        if anchored and last - first > spans[i, LAST] - spans[i, FIRST]:
            for k in range(BLOCK * max(first, old_spans[i, FIRST]), BLOCK * min(last, old_spans[i, LAST])):
                new_anchor[np.uint64(base + k)] = fade * old[np.uint64(old_spans[i, BASE] + k)]
        for block in range(spans[i, FIRST], spans[i, LAST]):
            for lane in range(BLOCK):
                k = BLOCK * block + lane
                new_change[np.uint64(base + k)] = change[np.uint64(kept_base + k)]
                if anchored:
                    new_anchor[np.uint64(base + k)] = anchor[np.uint64(kept_base + k)]
        spans[i, FIRST], spans[i, LAST], spans[i, BASE] = first, last, base
        used += BLOCK * (last - first)
    windows.change[slab], windows.anchor[slab] = new_change, new_anchor


@kernel
def _stored_and_active(spans: Spans, i: int) -> tuple[int, int]:
    stored = signed(spans[i, FIRST]), signed(spans[i, LAST])
    return span_union(stored[0], stored[1], signed(spans[i, ACTIVE_FIRST]), signed(spans[i, ACTIVE_LAST]))


@kernel
def _sweep(
    arrays: tuple[Floats, ...], p: Floats, spans: Spans, masses: Floats, errors: Floats, order: Order
) -> int:
    axis, q, entry_sums, change, anchor = arrays
    gamma = order.gamma
    if gamma == 0 or len(anchor) == 0:
        # Reading e twice costs no memory traffic.
        anchor, gamma = change, 0.0
    for k in range(len(entry_sums)):
        entry_sums[k] = 0.0
    blocks = 0
    for i in range(len(p)):
        numbers = axis[i], p[i], order.beta, gamma, order.delta, order.gain
        first, last = signed(spans[i, ACTIVE_FIRST]), signed(spans[i, ACTIVE_LAST])
        later = np.uint64(min(i + LOOK_AHEAD, len(p) - 1))
        ahead = spans[later, BASE] + BLOCK * (spans[later, ACTIVE_FIRST] - first)
        places = first, last, signed(spans[i, BASE]), signed(ahead)
        errors[i] = sweep_line((axis, q, entry_sums, change, anchor), numbers, places) - masses[i]
        blocks += last - first
    return blocks


@vector_kernel
def _add_up(entry_sums: Floats, by_entry: Floats) -> float:
    total = 0.0
    for k in range(len(by_entry)):
        by_entry[k] += entry_sums[k]
        total += entry_sums[k]
    return total


@kernel
def rescale(windows: Windows, factor: float) -> None:
    """Multiply e by `factor`."""
    for slab in range(len(windows.spans)):
        change = windows.change[slab]
        for place in range(len(change)):
            change[place] *= factor
        for i in range(windows.idle.shape[1]):
            windows.idle[slab, i, IDLE_CHANGE] *= abs(factor)
