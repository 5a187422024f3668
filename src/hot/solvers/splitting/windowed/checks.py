"""Residual checks and restarts. Inside the windows they visit entries; outside they use closed forms."""

from __future__ import annotations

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
    Affine,
    Scalars,
    Spans,
    Windows,
)
from hot.solvers.splitting.windowed.reach import convex_minorant, reach, span_union

# Columns of the table that `measure` fills, one row for each slab. Those up to NEGATIVE are sums of squares.
X, Z, DUAL, SMALLER, X_STEP, Z_STEP, NEGATIVE, OBJECTIVE, VISITED_ALL = range(9)
COLUMNS = 9
# A closed form less the windows' share loses digits when little is left, so such slabs are visited whole.
VISIT_ALL_ABOVE = 0.5

Buffers = tuple[Floats, Floats, Floats]


@kernel
def measure(
    axis: Floats,
    windows: Windows,
    scalars: Scalars,
    parts: tuple[Affine, Affine, Affine, Affine],
    scales: tuple[float, float, float, float],
    visit_all: bool,
    table: Floats,
    sums: Floats,
    member: int,
    members: int,
) -> None:
    """Fill `table`, and write the line and entry sums of d to `sums`.

    `parts` are the low-rank parts of x̄ and of t, now and at the restart. `scales` are 1/σ now and at the
    restart, and the residual's units of x and z. The column NEGATIVE lacks the low-rank part's own share,
    unless VISITED_ALL.
    """
    x, t, old_x, old_t = parts
    size = windows.spans.shape[1]
    runs = np.empty((size, 2), np.int32)
    d, old_d = np.empty(len(axis)), np.empty(len(axis))
    for slab in range(member, len(table), members):
        spans, old_spans = windows.spans[slab], windows.old_spans[slab]
        buffers = windows.change[slab], windows.anchor[slab], windows.old[slab]
        potentials = x.potentials[slab], t.potentials[slab], old_x.potentials[slab], old_t.potentials[slab]
        costs = x.cost, t.cost, old_x.cost, old_t.cost
        visits = _plan_visits(axis, spans, old_spans, costs, potentials, scales, runs)
        whole = visit_all or visits > VISIT_ALL_ABOVE * size * size
        row, slab_sums = table[slab], sums[slab]
        row[VISITED_ALL] = whole
        for i in range(size):
            first, last = (0, size) if whole else (signed(runs[i, 0]), signed(runs[i, 1]))
            _unpack(i, first, last, spans, old_spans, buffers, scalars, d, old_d)
            _visit(i, first, last, axis, d, old_d, costs, potentials, scales, 1.0 - whole, row, slab_sums)
        if not whole:
            _add_closed_forms(axis, costs, potentials, scales, row)


@kernel
def _plan_visits(
    axis: Floats,
    spans: Spans,
    old_spans: Spans,
    costs: tuple[float, ...],
    potentials: tuple[Floats, ...],
    scales: tuple[float, ...],
    runs: Spans,
) -> int:
    """Find the run of each line outside which d is zero, now and at the restart, and min(x̄, z̄) is x̄."""
    size = len(spans)
    x_weight, t_weight = scales[2], scales[3] * scales[0]
    beta = -(x_weight * costs[0] + t_weight * costs[1])
    if beta <= 0:
        return size * size
    heights, minorant = np.empty(size), np.empty(size)
    for k in range(size):
        heights[k] = (
            beta * axis[k] ** 2 - x_weight * potentials[0][ENTRY, k] - t_weight * potentials[1][ENTRY, k]
        )
    convex_minorant(axis, heights, np.empty(size, np.int32), minorant)
    lowest = visits = 0
    for i in range(size):
        level = x_weight * potentials[0][LINE, i] + t_weight * potentials[1][LINE, i] - beta * axis[i] ** 2
        first, last, lowest = reach(axis, heights, minorant, 2 * beta * axis[i], level, lowest)
        first, last = span_union(first, last, BLOCK * spans[i, FIRST], BLOCK * spans[i, LAST])
        first, last = span_union(first, last, BLOCK * old_spans[i, FIRST], BLOCK * old_spans[i, LAST])
        runs[i, 0], runs[i, 1] = first, min(last, size)
        visits += runs[i, 1] - first
    return visits


@kernel
def _unpack(
    i: int,
    first: int,
    last: int,
    spans: Spans,
    old_spans: Spans,
    buffers: Buffers,
    scalars: Scalars,
    d: Floats,
    old_d: Floats,
) -> None:
    """Write line i's d, now and at the restart, to `d[first:last]` and `old_d[first:last]`."""
    change, anchor, old = buffers
    for k in range(np.uint64(first), np.uint64(last)):
        d[k] = old_d[k] = 0.0
    base, faded = signed(old_spans[i, BASE]), scalars.anchor * scalars.fade
    for k in range(max(first, BLOCK * old_spans[i, FIRST]), min(last, BLOCK * old_spans[i, LAST])):
        value = old[np.uint64(base + k)]
        old_d[np.uint64(k)], d[np.uint64(k)] = value, faded * value
    base, anchored = signed(spans[i, BASE]), len(anchor) > 0
    for k in range(BLOCK * spans[i, FIRST], BLOCK * spans[i, LAST]):
        place = np.uint64(base + k)
        d[np.uint64(k)] = scalars.change * change[place] + (
            scalars.anchor * anchor[place] if anchored else 0.0
        )


@vector_kernel
def _visit(
    i: int,
    first: int,
    last: int,
    axis: Floats,
    d: Floats,
    old_d: Floats,
    costs: tuple[float, ...],
    potentials: tuple[Floats, ...],
    scales: tuple[float, ...],
    counted: float,
    row: Floats,
    sums: Floats,
) -> None:
    """Add a run's true terms to `row`, less `counted` times those that the closed forms count for it."""
    inverse, old_inverse, mass_scale, cost_scale = scales
    of_x, of_t, of_old_x, of_old_t = potentials
    position, x_p, t_p, old_x_p, old_t_p = (
        axis[i],
        of_x[LINE, i],
        of_t[LINE, i],
        of_old_x[LINE, i],
        of_old_t[LINE, i],
    )
    x_sum = z_sum = dual = smaller = x_step = z_step = negative = objective = line_sum = 0.0
    for k in range(np.uint64(first), np.uint64(last)):
        cost = (position - axis[k]) ** 2
        low_x = costs[0] * cost + x_p + of_x[ENTRY, k]
        low_t = costs[1] * cost + t_p + of_t[ENTRY, k]
        low_old_x = costs[2] * cost + old_x_p + of_old_x[ENTRY, k]
        low_old_t = costs[3] * cost + old_t_p + of_old_t[ENTRY, k]
        x, t = low_x + d[k], low_t + d[k]
        z, old_z = max(-t, 0.0) * inverse, max(-low_old_t - old_d[k], 0.0) * old_inverse
        low_square = counted * low_x * low_x
        x_sum += x * x - low_square
        z_sum += z * z - counted * (low_t * inverse) ** 2
        dual += (max(t, 0.0) - x) ** 2 - low_square
        smaller += min(x * mass_scale, z * cost_scale) ** 2 - low_square * mass_scale**2
        x_step += (x - low_old_x - old_d[k]) ** 2 - counted * (low_x - low_old_x) ** 2
        z_step += (z - old_z) ** 2 - counted * (low_t * inverse - low_old_t * old_inverse) ** 2
        negative += min(x, 0.0) ** 2 - counted * min(low_x, 0.0) ** 2
        objective += cost * d[k]
        line_sum += d[k]
    for k in range(np.uint64(first), np.uint64(last)):
        sums[ENTRY, k] += d[k]
    sums[LINE, i] = line_sum
    for column, value in enumerate((x_sum, z_sum, dual, smaller, x_step, z_step, negative, objective)):
        row[column] += value


@kernel
def _add_closed_forms(
    axis: Floats,
    costs: tuple[float, ...],
    potentials: tuple[Floats, ...],
    scales: tuple[float, ...],
    row: Floats,
) -> None:
    """Count every entry as if it lay outside the windows, where x̃ = 0 and σz̄ = −t."""
    inverse, old_inverse, mass_scale, _ = scales
    of_x, of_t, of_old_x, of_old_t = potentials
    x_sum = _squared_norm(axis, 1.0, costs[0], of_x, 0.0, 0.0, of_x)
    row[X] += x_sum
    row[DUAL] += x_sum
    row[SMALLER] += x_sum * mass_scale**2
    row[Z] += _squared_norm(axis, inverse, costs[1], of_t, 0.0, 0.0, of_t)
    row[X_STEP] += _squared_norm(axis, 1.0, costs[0], of_x, 1.0, costs[2], of_old_x)
    row[Z_STEP] += _squared_norm(axis, inverse, costs[1], of_t, old_inverse, costs[3], of_old_t)


@vector_kernel
def _squared_norm(
    axis: Floats,
    weight: float,
    cost: float,
    plus: Floats,
    other_weight: float,
    other_cost: float,
    minus: Floats,
) -> float:
    """‖·‖² of a weighted difference of two low-rank slabs.

    On a centred axis its mean, its line and entry parts and the product −2xᵢxₖ are orthogonal.
    """
    size = plus.shape[1]
    cost = weight * cost - other_weight * other_cost
    mean = spread = second_moment = 0.0
    for side in range(2):
        side_mean = 0.0
        for k in range(size):
            side_mean += (weight * plus[side, k] - other_weight * minus[side, k] + cost * axis[k] ** 2) / size
        for k in range(size):
            spread += (
                weight * plus[side, k] - other_weight * minus[side, k] + cost * axis[k] ** 2 - side_mean
            ) ** 2
        mean += side_mean
    for k in range(size):
        second_moment += axis[k] ** 2
    return (size * mean) ** 2 + size * spread + (2 * cost * second_moment) ** 2


@kernel
def restart(
    axis: Floats,
    windows: Windows,
    scalars: Scalars,
    t: Affine,
    ratio: float,
    negligible: float,
    sums: Floats,
    member: int,
    members: int,
) -> None:
    """Keep d as the old d, start d⁰ = d + ratio·(x̃ − d) with e = 0, and write the sums of d⁰ to `sums`."""
    size = windows.spans.shape[1]
    d, unused = np.zeros(len(axis)), np.zeros(len(axis))
    for slab in range(member, len(sums), members):
        spans, old_spans, idle = windows.spans[slab], windows.old_spans[slab], windows.idle[slab]
        buffers = windows.change[slab], windows.anchor[slab], windows.old[slab]
        potentials, slab_sums = t.potentials[slab], sums[slab]
        room = 0
        for i in range(size):
            first, last = _support(i, spans, old_spans, scalars)
            room += last - first
        # Room is an upper bound; what a line does not need is cut off below.
        old, anchor = np.empty(room), np.empty(room)
        old_used = used = 0
        for i in range(size):
            first, last = _support(i, spans, old_spans, scalars)
            _unpack(i, first, last, spans, old_spans, buffers, scalars, d, unused)
            # x̃ is positive on [start, stop) and nowhere else.
            start, stop = BLOCK * spans[i, ACTIVE_FIRST], min(BLOCK * spans[i, ACTIVE_LAST], size)
            while start < stop and d[start] + _entry(axis, t.cost, potentials, i, start) <= 0:
                start += 1
            while start < stop and d[stop - 1] + _entry(axis, t.cost, potentials, i, stop - 1) <= 0:
                stop -= 1
            start, stop = _whole_blocks(start, stop)
            while first < last and abs(d[first]) <= negligible:
                first += 1
            while first < last and abs(d[last - 1]) <= negligible:
                last -= 1
            first, last = _whole_blocks(first, last)
            first, last = span_union(first, last, start, stop)
            largest = line_sum = 0.0
            for k in range(first, last):
                value = (1 - ratio) * d[k]
                if start <= k < stop:
                    if k < size:
                        value += ratio * max(d[k] + _entry(axis, t.cost, potentials, i, k), 0.0)
                    anchor[used + k - start] = value
                else:
                    largest = max(largest, abs(value))
                old[old_used + k - first] = d[k]
                if k < size:
                    slab_sums[ENTRY, k] += value
                    line_sum += value
            slab_sums[LINE, i] = line_sum
            idle[i, IDLE_ANCHOR], idle[i, IDLE_CHANGE] = largest, 0.0
            old_spans[i, FIRST], old_spans[i, LAST] = first // BLOCK, last // BLOCK
            spans[i, FIRST] = spans[i, ACTIVE_FIRST] = start // BLOCK
            spans[i, LAST] = spans[i, ACTIVE_LAST] = stop // BLOCK
            old_spans[i, BASE], spans[i, BASE] = old_used - first, used - start
            old_used, used = old_used + last - first, used + stop - start
        windows.old[slab], windows.anchor[slab] = old[:old_used].copy(), anchor[:used].copy()
        windows.change[slab] = np.zeros(used)


@kernel
def _support(i: int, spans: Spans, old_spans: Spans, scalars: Scalars) -> tuple[int, int]:
    """The entries of line i outside which d is zero. After an odd number of HOT steps d⁰ has cancelled."""
    first, last = BLOCK * spans[i, FIRST], BLOCK * spans[i, LAST]
    if scalars.anchor == 0:
        return first, last
    return span_union(first, last, BLOCK * old_spans[i, FIRST], BLOCK * old_spans[i, LAST])


@kernel
def _entry(axis: Floats, cost: float, potentials: Floats, i: int, k: int) -> float:
    return cost * (axis[i] - axis[k]) ** 2 + potentials[LINE, i] + potentials[ENTRY, k]


@kernel
def _whole_blocks(first: int, last: int) -> tuple[int, int]:
    return (first - first % BLOCK, last + -last % BLOCK) if first < last else (0, 0)
