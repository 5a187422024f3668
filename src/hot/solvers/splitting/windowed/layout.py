"""How the windowed back end holds u.

Since |t| = 2x̃ − t, a step is linear except for x̃, which is zero on most of each line. So, exactly,
u = αc − Aᵀv + d, with a scalar α, a vector v the size of y, and d = δ·(e + d⁰). Here e collects the x̃ since
the last restart. The scalar δ carries the decay that all entries share, and changes sign at each step. A step
therefore changes e only where x̃ is positive, and its linear solve needs only the sums of x̃.

d⁰ is the anchor's d, and cancels after an odd number of HOT steps. It is computed from D, which is d as it
was at the last restart. So a restart can reuse the storage of e for D, and needs no third band.

A *window* is a run of entries on one line. `LANES` neighbouring slabs form a *bundle* and share their
windows, with one slab in each lane of a vector, because windows are too short for the compiler's own vector
loops. A stage with fewer slabs, as on a 1D grid, still pays for a full bundle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, inner_kernel, unsigned
from hot.runtime.lanes import LANES, Lanes, larger, load, prefetch, store, tilted

# The columns of a `Spans` array. A line's window is the entries FIRST ≤ k < LAST, and a `Band` stores entry k
# in row BASE + k.
FIRST, LAST, BASE = range(3)

# Nodes are prefetched this many places ahead along a slab.
NODES_AHEAD = 32
# The number of scratch buffers in `Slabs.buffers`, which is the most that any kernel needs.
BUFFERS = 7

Spans = NDArray[np.int32]


class Slabs(NamedTuple):
    """The positions of some bundles of one stage among all nodes, in `ravel` order.

    Line i of a slab is node `starts[bundle, lane]` + i·`stride`, and its entry i is `layer` nodes further on.
    Spare lanes repeat the last slab. The kernels allocate nothing, so their scratch space is here too: each
    buffer in `buffers` holds two vectors for every line, and `runs` holds a window for every line.
    """

    axis: Floats
    starts: Integers
    stride: int
    layer: int
    buffers: Floats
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
    """The first steps from zero, in which x̃ is positive nearly everywhere.

    These steps store only their potentials, and are replayed wherever their e is needed. That trades
    arithmetic for the memory of the widest steps. `potentials[bundle, step]` holds the lines and entries of
    t, `spans[bundle, step]` the windows that were swept, and `numbers[step]` is (slope of t, δ, gain).
    """

    potentials: Floats
    spans: Spans
    numbers: Floats


class Interior(NamedTuple):
    """The run of each line on which t has never been negative, in any lane, since a start from zero.

    Every step was linear there, so e is low-rank: `change[bundle]` holds its lines and entries, and `slope`
    its slope. The band's values on the run are stale. If `change` is empty, so are all the runs.
    """

    spans: Spans
    change: Floats
    slope: float


class Band(NamedTuple):
    """The storage of e or D: a window of each line. Outside it, the value is `background` × the prelude's e.

    The first rows of `values`, as many as a line has entries, are scratch space. The rows from `used[0]` on
    are free, and a line that outgrows its window moves there.
    """

    spans: Spans
    values: Floats
    used: Integers
    background: float


class Windows(NamedTuple):
    """The sparse part of some bundles.

    Attributes:
        active: [bundle, line], the window outside which x̃ is zero. A step touches nothing else.
        needed: the part of `active` that the last step needed. It is set only before a step that narrows.
        idle: [parity, bundle, line], upper bounds on d / |δ| outside the active window. Parity 0 is for
            δ > 0, and parity 1 for δ < 0.
        change: the band of e.
        old: the band of D, divided by `Iterate.old_scale`.
    """

    active: Spans
    needed: Spans
    idle: Floats
    change: Band
    old: Band
    prelude: Prelude
    interior: Interior


class Iterate(NamedTuple):
    """The low-rank parts and the scalars which, together with the `Windows`, give t = u − 2σs.

    Attributes:
        t: the low-rank part of t.
        old_t: the low-rank part of t just before the last restart, multiplied by `ratio`.
        delta, anchored: d = δ·e, plus δ·d⁰ if `anchored`.
        halpern: whether d⁰ cancels whenever δ < 0. It does in HOT, but not in ADMM.
        old_scale: D is this multiple of `Windows.old`.
        ratio: σ divided by the σ before the last restart.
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
    """Return d⁰ = D + ratio·(x̃ − D), with the restart's x̃, from `Windows.old` and `Iterate.old_t`."""
    return old_scale * old + larger(old_t, (-ratio * old_scale) * old)


@bare_kernel
def gather(slabs: Slabs, bundle: int, matrix: LowRank, buffer: Floats) -> Gathered:
    """Return the matrix on one bundle. It is stored in `buffer`, which holds two vectors for each line."""
    axis, size, nodes = slabs.axis, len(slabs.axis), matrix.potentials
    for side in range(2):
        _exchange(slabs, bundle, side, nodes, buffer, True)
    for i in range(size):
        square = matrix.cost * axis[i] * axis[i]
        store(buffer, i, square + load(buffer, i))
        store(buffer, size + i, square - load(buffer, size + i))
    return Gathered(buffer[:size], buffer[size:], -2 * matrix.cost)


@inner_kernel
def scatter(slabs: Slabs, bundle: int, totals: Floats, sums: Floats) -> None:
    """Copy `totals`, a bundle's line sums and then its entry sums, to `sums`: [LEAVING or ENTERING, node]."""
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
    # The lanes lie far apart, often in the same cache set. So copy a cache line's worth of each in turn.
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
    """Return (first, last) of the shortest run that holds two runs, either of which may be empty."""
    if other_first >= other_last:
        return first, last
    if first >= last:
        return other_first, other_last
    return min(first, other_first), max(last, other_last)
