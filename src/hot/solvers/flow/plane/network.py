"""The reduced model as a convex-cost flow on a graph of degree three.

Given what passes each middle bin, each slab is a one-dimensional problem, and its cost is a sum over the gaps
between neighbouring middle bins. The term of a gap depends only on the mass X on its near side. It is convex
and piecewise linear: its slope is the gap's width times the position of the outer bin that holds the X-th
unit of the line's mass. (|p − q|² is −2⟨p, q⟩ plus terms that no plan changes; we drop those and the 2.)

So each middle bin becomes two nodes. The first is on a chain along its column, which carries the source's
mass. The second is on a chain along its row, which carries the target's. A link from the first to the second
carries the bin's own mass at no cost. No arc list is built: the O(m²n) arcs are segments of the edges.

An edge is *tight* on the segments whose slope equals the difference of its nodes' potentials, and its flow
always lies within them. Masses, slopes and potentials are integers, so nothing here is rounded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import inline_kernel, kernel, signed

Nodes = NDArray[np.uint32]

# A node's three arcs, and the column of `room` that holds its excess. A node is 2·cell + (0 or 1).
PREVIOUS, NEXT, LINK, EXCESS = range(4)
# Bit d of `open_arcs` says that arc d has room. Bit INWARD + d says so of its reverse.
INWARD = 4
ENDLESS = 1 << 62


class Lines(NamedTuple):
    """The outer bins that hold mass: the source's by column, then the target's by row.

    Line t has the segments `starts[t] ≤ s < starts[t + 1] − 1`. Segment s is a bin at `positions[s]`, and
    spans the masses from `cumulative[s]` to `cumulative[s + 1]`. Only `rows` where the target has mass and
    `columns` where the source has mass can carry any, so the middle layer has only those.
    """

    rows: Integers
    columns: Integers
    starts: Integers
    positions: Floats
    cumulative: Integers


class Network(NamedTuple):
    """A pseudoflow and potentials that agree with it. Cells are in rows of `stride`, with an unused border.

    Attributes:
        gaps: for the gap after each row, then after each column, the slope at position 1.
        room: [node, arc], how much more the arc can take while it stays tight.
        length: [node, arc], the reduced cost of going past that.
        segment: the first tight segment of the edge from a node to the next, or where it would be.
    """

    lines: Lines
    stride: int
    gaps: Floats
    room: Integers
    length: Integers
    potential: Integers
    segment: Integers
    open_arcs: NDArray[np.uint8]


@kernel
def list_lines(source: Integers, target: Integers, row_positions: Floats, column_positions: Floats) -> Lines:
    m, n = source.shape
    row_counts, column_counts = np.zeros(m, np.int64), np.zeros(n, np.int64)
    for i in range(m):
        for j in range(n):
            row_counts[i] += target[i, j] > 0
            column_counts[j] += source[i, j] > 0
    rows, columns = _nonzero(row_counts), _nonzero(column_counts)
    starts = np.zeros(len(rows) + len(columns) + 1, np.int64)
    for line in range(len(starts) - 1):
        count = column_counts[columns[line]] if line < len(columns) else row_counts[rows[line - len(columns)]]
        starts[line + 1] = starts[line] + count + 1
    positions, cumulative = np.zeros(starts[-1]), np.zeros(starts[-1], np.int64)
    for line in range(len(starts) - 1):
        by_column, segment = line < len(columns), starts[line]
        for k in range(m if by_column else n):
            mass = source[k, columns[line]] if by_column else target[rows[line - len(columns)], k]
            if mass > 0:
                positions[segment] = row_positions[k] if by_column else column_positions[k]
                cumulative[segment + 1] = cumulative[segment] + mass
                segment += 1
    return Lines(rows, columns, starts, positions, cumulative)


@kernel
def _nonzero(counts: Integers) -> Integers:
    found, size = np.empty(len(counts), np.int64), 0
    for k in range(len(counts)):
        found[size] = k
        size += counts[k] > 0
    return found[:size]


@inline_kernel
def node_at(stride: int, k: int, j: int) -> int:
    """The column-chain node of middle bin (k, j). Its row-chain node is one more."""
    return 2 * ((k + 1) * stride + j)


@inline_kernel
def neighbour(stride: int, node: int, arc: int) -> int:
    if arc == LINK:
        return node ^ 1
    return node + (2 * arc - 1) * (2 if node & 1 else 2 * stride)


@inline_kernel
def reverse(arc: int) -> int:
    return arc if arc == LINK else 1 - arc


@inline_kernel
def line_total(lines: Lines, line: int) -> int:
    return lines.cumulative[lines.starts[line + 1] - 1]


@inline_kernel
def mark(open_arcs: NDArray[np.uint8], tail: int, arc: int, head: int, is_open: bool) -> None:
    outward, inward = 1 << arc, 1 << (INWARD + reverse(arc))
    open_arcs[np.uint64(tail)] = open_arcs[np.uint64(tail)] & ~outward | outward * is_open
    open_arcs[np.uint64(head)] = open_arcs[np.uint64(head)] & ~inward | inward * is_open


@inline_kernel
def edge_ends(stride: int, node: int) -> tuple[int, int, int]:
    """(tail, arc, head) of the edge from `node` to the next, in the direction in which its flow X runs."""
    if node & 1:
        return node, NEXT, node + 2
    return node + 2 * stride, PREVIOUS, node


@inline_kernel
def edge_flow(network: Network, node: int) -> int:
    _, arc, head = edge_ends(network.stride, node)
    return network.lines.cumulative[network.segment[node]] + network.room[head, 1 - arc]


@inline_kernel
def edge_line(network: Network, node: int) -> tuple[int, float]:
    """The line of the edge from `node` to the next, and its slope at position 1."""
    k, j = divmod(node >> 1, network.stride)
    if node & 1:
        return len(network.lines.columns) + k - 1, network.gaps[len(network.lines.rows) + j]
    return j, network.gaps[k - 1]


@inline_kernel
def slope(gap: float, position: float) -> int:
    return signed(np.rint(gap * position))


@inline_kernel
def tighten_edge(network: Network, node: int, flow: int) -> int:
    """Fit the edge after `node` to the potentials. Returns its flow, moved into the tight segments."""
    positions, cumulative = network.lines.positions, network.lines.cumulative
    line, gap = edge_line(network, node)
    first, last = network.lines.starts[line], network.lines.starts[line + 1] - 1
    tail, arc, head = edge_ends(network.stride, node)
    tension = network.potential[head] - network.potential[tail]
    low = max(network.segment[node], first)
    while low > first and slope(gap, positions[low - 1]) >= tension:
        low -= 1
    while low < last and slope(gap, positions[low]) < tension:
        low += 1
    high = low
    while high < last and slope(gap, positions[high]) == tension:
        high += 1
    flow = min(max(flow, cumulative[low]), cumulative[high])
    network.segment[node] = low
    network.room[tail, arc], network.room[head, 1 - arc] = cumulative[high] - flow, flow - cumulative[low]
    network.length[tail, arc] = slope(gap, positions[high]) - tension if high < last else ENDLESS
    network.length[head, 1 - arc] = tension - slope(gap, positions[low - 1]) if low > first else ENDLESS
    mark(network.open_arcs, tail, arc, head, flow < cumulative[high])
    mark(network.open_arcs, head, 1 - arc, tail, flow > cumulative[low])
    return flow


@inline_kernel
def tighten_link(network: Network, node: int) -> None:
    """Fit the link that leaves column-chain `node` to the potentials."""
    slack, flow = network.potential[node] - network.potential[node + 1], network.room[node + 1, LINK]
    network.room[node, LINK] = 0 if slack else ENDLESS - flow
    network.length[node, LINK], network.length[node + 1, LINK] = slack, ENDLESS
    mark(network.open_arcs, node, LINK, node + 1, slack == 0)
    mark(network.open_arcs, node + 1, LINK, node, flow > 0)


@kernel
def build_network(lines: Lines, gaps: Floats, potentials: Integers, flows: Integers) -> Network:
    """Start from any potentials and edge flows, each [column chain or row chain, k, j]."""
    rows, columns = len(lines.rows), len(lines.columns)
    # One spare cell ends each row. An odd stride keeps a column from filling only a few cache sets.
    stride = (columns + 1) | 1
    size = 2 * stride * (rows + 2)
    network = Network(
        lines,
        stride,
        gaps,
        np.zeros((size, 4), np.int64),
        np.full((size, 3), ENDLESS, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.uint8),
    )
    room, potential = network.room, network.potential
    for k in range(rows):
        for j in range(columns):
            node = node_at(stride, k, j)
            potential[node] = potentials[0, k, j]
            potential[node + 1] = min(potentials[1, k, j], potentials[0, k, j])
    for k in range(rows):
        for j in range(columns):
            node = node_at(stride, k, j)
            for side in range(2):
                if (j == columns - 1) if side else (k == rows - 1):
                    room[node + side, EXCESS] += (
                        -line_total(lines, columns + k) if side else line_total(lines, j)
                    )
                    continue
                network.segment[node + side] = network.segment[neighbour(stride, node + side, PREVIOUS)]
                flow = tighten_edge(network, node + side, flows[side, k, j])
                tail, _, head = edge_ends(stride, node + side)
                room[tail, EXCESS] -= flow
                room[head, EXCESS] += flow
            if potential[node] == potential[node + 1]:
                passed = max(room[node, EXCESS], 0)
                room[node + 1, LINK] = passed
                room[node, EXCESS] -= passed
                room[node + 1, EXCESS] += passed
            tighten_link(network, node)
    return network


@kernel
def read_network(network: Network) -> tuple[Integers, Integers]:
    """The potentials as [chain, k, j], and the middle masses."""
    rows, columns = len(network.lines.rows), len(network.lines.columns)
    potentials, middle = np.empty((2, rows, columns), np.int64), np.empty((rows, columns), np.int64)
    for k in range(rows):
        for j in range(columns):
            node = node_at(network.stride, k, j)
            potentials[0, k, j], potentials[1, k, j] = network.potential[node], network.potential[node + 1]
            middle[k, j] = network.room[node + 1, LINK]
    return potentials, middle
