"""How the windowed back end holds u.

Exactly, u = αc − Aᵀv + d, with a scalar α, a vector v the size of y, and d = δ·(e + d⁰). The scalar δ takes
the part of a step that treats all entries alike, so e changes only where x̃ is positive. d⁰ is the anchor's
d. It follows from D, which is d as it was at the last restart. After an odd number of HOT steps it cancels.

`LANES` neighbouring slabs form a *bundle*. They share their windows, and each value of theirs is a vector.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, inner_kernel, unsigned
from hot.runtime.lanes import LANES, Lanes, larger, load, prefetch, store, tilted

# Columns of spans. A line's window is the entries FIRST ≤ k < LAST, and a `Band` has entry k in row BASE + k.
FIRST, LAST, BASE = range(3)

# How far along a slab its nodes are prefetched.
NODES_AHEAD = 32
# The scratch rooms that any kernel needs.
ROOMS = 7

Spans = NDArray[np.int32]


class Slabs(NamedTuple):
    """Where some bundles of one stage lie among all nodes, in `ravel` order.

    Line i of a slab is node `starts[bundle, lane]` + i·`stride`, and its entry i is `layer` nodes further on.
    Spare lanes repeat the last slab. The kernels make no arrays: `rooms` is their scratch space, each room
    with two vectors for every line, and `runs` holds a window for every line.
    """

    axis: Floats
    starts: Integers
    stride: int
    layer: int
    rooms: Floats
    runs: Spans


class LowRank(NamedTuple):
    """The matrix `cost`·c + Aᵀ`potentials`, on all slabs."""

    cost: float
    potentials: Floats


class Gathered(NamedTuple):
    """A `LowRank` on one bundle: at (i, k) it is `lines[i]` + `entries[k]` + `slope`·x[i]·x[k]."""

    lines: Floats
    entries: Floats
    slope: float


class Prelude(NamedTuple):
    """The first steps from zero, whose x̃ is too wide to store. Replaying them gives their e anywhere.

    `potentials[bundle, step]` are the lines and entries of t, `spans[bundle, step]` the windows that were
    swept, and `numbers[step]` the slope of t, δ and the gain.
    """

    potentials: Floats
    spans: Spans
    numbers: Floats


class Interior(NamedTuple):
    """A run of each line on which t has never been negative, in any lane, since a start from zero.

    All steps were linear there. So e is low-rank, with the lines and entries `change[bundle]` and this
    `slope`, and what the band has in its place is stale. With no `change`, all runs are empty.
    """

    spans: Spans
    change: Floats
    slope: float


class Band(NamedTuple):
    """e or D: stored on a window of each line, and elsewhere `background` times the prelude's e.

    The rows from `used[0]` on are free. The first rows, as many as a line has entries, are scratch space.
    """

    spans: Spans
    values: Floats
    used: Integers
    background: float


class Windows(NamedTuple):
    """The sparse part of some bundles.

    Attributes:
        active: [bundle, line], the window outside which x̃ is zero. A step touches nothing else.
        needed: the part of it that the last step needed, when the next one is to narrow it.
        idle: [parity, bundle, line], bounds on d / |δ| outside the active window: for δ > 0, and for δ < 0.
        change, old: e, and D but for the factor `Iterate.old_scale`.
    """

    active: Spans
    needed: Spans
    idle: Floats
    change: Band
    old: Band
    prelude: Prelude
    interior: Interior


class Iterate(NamedTuple):
    """What, with the `Windows`, makes t = u − 2σs.

    Attributes:
        t, old_t: the low-rank part of t: now, and just before the last restart but times `ratio`.
        delta, anchored: d = δ·e, plus δ·d⁰ if `anchored`.
        halpern: d⁰ cancels whenever δ < 0, as in HOT. In ADMM it does not.
        old_scale: D is this multiple of `Windows.old`.
        ratio: σ over the σ before the last restart.
    """

    t: LowRank
    old_t: LowRank
    delta: float
    anchored: bool
    halpern: bool
    old_scale: float
    ratio: float


@inner_kernel
def at(matrix: Gathered, axis: Floats, i: int, k: int) -> Lanes:
    return load(matrix.lines, i) + tilted(matrix.entries, axis, matrix.slope * axis[i], k)


@inner_kernel
def anchor_value(old: Lanes, old_t: Lanes, old_scale: float, ratio: float) -> Lanes:
    """d⁰ = D + ratio·(x̃ − D) with the x̃ of the restart, from `Windows.old` and `Iterate.old_t`."""
    return old_scale * old + larger(old_t, (-ratio * old_scale) * old)


@bare_kernel
def gather(slabs: Slabs, bundle: int, matrix: LowRank, capacity: Floats) -> Gathered:
    """The matrix on one bundle, written to `capacity`, which holds two vectors for each line."""
    axis, size, nodes = slabs.axis, len(slabs.axis), matrix.potentials
    for side in range(2):
        _exchange(slabs, bundle, side, nodes, capacity, True)
    for i in range(size):
        square = matrix.cost * axis[i] * axis[i]
        store(capacity, i, square + load(capacity, i))
        store(capacity, size + i, square - load(capacity, size + i))
    return Gathered(capacity[:size], capacity[size:], -2 * matrix.cost)


@inner_kernel
def scatter(slabs: Slabs, bundle: int, totals: Floats, sums: Floats) -> None:
    """Write a bundle's line sums, and then its entry sums, to `sums`: [LEAVING or ENTERING, node]."""
    for side in range(2):
        _exchange(slabs, bundle, side, sums[side], totals, False)


@inner_kernel
def _exchange(slabs: Slabs, bundle: int, side: int, nodes: Floats, rows: Floats, reading: bool) -> None:
    """Copy the bundle's lines (side 0) or entries (side 1) between `nodes` and that half of `rows`."""
    size, stride, starts = len(slabs.axis), slabs.stride, slabs.starts
    row, start = side * size, starts[bundle, 0] + side * slabs.layer
    if starts[bundle, LANES - 1] == starts[bundle, LANES - 2] + 1 == starts[bundle, 0] + LANES - 1:
        for i in range(size):
            prefetch(nodes, start + (i + NODES_AHEAD) * stride)
            if reading:
                store(rows, row + i, load(nodes, start + i * stride))
            else:
                store(nodes, start + i * stride, load(rows, row + i))
        return
    # The lanes lie far apart, often in one set of the cache. So each takes a cache line's worth in turn.
    for block in range(0, size, LANES):
        for lane in range(LANES):
            start = starts[bundle, lane] + side * slabs.layer
            prefetch(nodes, start + (block + NODES_AHEAD) * stride)
            for i in range(block, min(block + LANES, size)):
                if reading:
                    rows[unsigned(row + i), lane] = nodes[unsigned(start + i * stride)]
                else:
                    nodes[unsigned(start + i * stride)] = rows[unsigned(row + i), lane]


@inner_kernel
def span_union(first: int, last: int, other_first: int, other_last: int) -> tuple[int, int]:
    """The shortest run that holds two runs, either of which may be empty."""
    if other_first >= other_last:
        return first, last
    if first >= last:
        return other_first, other_last
    return min(first, other_first), max(last, other_last)
