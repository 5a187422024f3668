"""The reduced model as a convex-cost flow on a graph of degree three.

Given the mass that passes through each middle bin, each slab is a one-dimensional problem, and its cost is a
sum over the gaps between neighbouring middle bins. The term of a gap depends only on the mass X on its near
side. It is convex and piecewise linear: its slope is the gap's width times the position of the outer bin that
holds the X-th unit of the line's mass.

So each middle bin becomes two nodes. The first is on a chain along its column, which carries the source's
mass. The second is on a chain along its row, which carries the target's. A link from the first to the second
carries the bin's own mass at no cost. No arc list is built: the O(m²n) arcs are segments of the edges.

An edge's *tension* is the difference of its nodes' potentials. The edge is *tight* on the segments whose
slope equals its tension, and its flow always lies within them. Masses, slopes and potentials are integers, so
nothing here is rounded.

Why no number overflows:

- Flows. An edge carries at most its line's mass, and a link at most what one of its two chains brings or
  takes. Neither is over the total, 2⁶¹, so no excess is over twice that.
- Costs. The weights are chosen so that the slopes along a row and a column add up to at most 2⁵⁸.
- Potentials start within ±2⁶⁰. A round that would take a distance or a potential past `WIDEST` fails.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, inner_kernel, signed, unsigned
from hot.solvers.integers import INFINITE, UNSEEN, Bytes, Nodes

# A node's three arcs, and the column of `residual` that holds its excess. A node is 2·cell + (0 or 1).
PREVIOUS, NEXT, LINK, EXCESS = range(4)
# Bit d of `open_arcs` is set if arc d has residual capacity, and bit INWARD + d if its reverse has.
INWARD = 4
WIDEST = 1 << 61
# The label of a node that the search may not enter.
BORDER = UNSEEN - 1


class Lines(NamedTuple):
    """The outer bins that hold mass: the source's by column, then the target's by row.

    Only `rows` where the target has mass and `columns` where the source has mass can carry flow, so the
    middle layer has only those. Line t has the segments `starts[t] ≤ s < starts[t + 1] − 1`. Segment s spans
    the masses from `cumulative[s]` to `cumulative[s + 1]`, and is the bin at `positions[bins[s]]`.

    Attributes:
        positions, widths: the outer bins' positions and widths: the source's rows, then the target's columns.
        gaps: for the gap after each middle row, then after each middle column, the slope at position 1.
    """

    rows: Integers
    columns: Integers
    starts: Integers
    bins: Nodes
    cumulative: Integers
    positions: Floats
    widths: Floats
    gaps: Floats


class ChainNetwork(NamedTuple):
    """A pseudoflow and potentials that agree with it. Cells are in rows of `stride`, with an unused border.

    Attributes:
        capacity_slack: an edge's flow may pass its tight segments by this share of the next bin. Optimality
            needs 0.
        residual: [node, arc], how much more the arc can take while it stays tight.
        length: [node, PREVIOUS or NEXT], the reduced cost of sending more than `residual`.
        segment: the first tight segment of the edge from a node to the next, or where it would be.
        label, rise, below: each node's push-relabel label, how far that has risen since the search, and the
            next active node with the same label.
    """

    lines: Lines
    stride: int
    capacity_slack: float
    residual: Integers
    length: Integers
    potential: Integers
    segment: Nodes
    open_arcs: Bytes
    label: Nodes
    rise: Bytes
    below: Nodes


@inner_kernel
def node_at(stride: int, k: int, j: int) -> int:
    """The column-chain node of middle bin (k, j). Its row-chain node is one more."""
    return 2 * ((k + 1) * stride + j)


@inner_kernel
def neighbour(stride: int, node: int, arc: int) -> int:
    if arc == LINK:
        return node ^ 1
    return node + (2 * arc - 1) * (2 if node & 1 else 2 * stride)


@inner_kernel
def neighbours(stride: int, node: int) -> tuple[int, int, int]:
    """The far ends of all three arcs, unsigned, without a branch."""
    step = 2 * stride - (node & 1) * (2 * stride - 2)
    return unsigned(node - step), unsigned(node + step), unsigned(node ^ 1)


@inner_kernel
def reverse(arc: int) -> int:
    return arc if arc == LINK else 1 - arc


@inner_kernel
def edge_ends(stride: int, node: int) -> tuple[int, int, int]:
    """(tail, arc, head) of the edge from `node` to the next, in the direction in which its flow X runs."""
    if node & 1:
        return node, NEXT, node + 2
    return node + 2 * stride, PREVIOUS, node


@inner_kernel
def _adjoins(lines: Lines, segment: int) -> bool:
    """Whether no empty bin lies between this segment and the one before it."""
    return lines.bins[segment - 1] + 1 == lines.bins[segment]


@inner_kernel
def _least_flow(network: ChainNetwork, segment: int) -> int:
    """Return the least flow allowed on an edge whose first tight segment is `segment`."""
    flow = network.lines.cumulative[unsigned(segment)]
    if network.capacity_slack and flow and _adjoins(network.lines, segment):
        flow -= signed(network.capacity_slack * (flow - network.lines.cumulative[segment - 1]))
    return flow


@inner_kernel
def edge_flow(network: ChainNetwork, node: int) -> int:
    _, arc, head = edge_ends(network.stride, node)
    return (
        _least_flow(network, signed(network.segment[unsigned(node)]))
        + network.residual[unsigned(head), 1 - arc]
    )


@inner_kernel
def edge_line(lines: Lines, k: int, j: int, side: int) -> tuple[int, int, float]:
    """Return (first segment, end segment, slope at position 1) for the edge after (k, j) on chain `side`."""
    line = unsigned(len(lines.columns) + k if side else j)
    gap = lines.gaps[unsigned(len(lines.rows) + j if side else k)]
    return lines.starts[line], lines.starts[line + unsigned(1)] - 1, gap


@inner_kernel
def slope(lines: Lines, gap: float, segment: int) -> int:
    return signed(np.rint(gap * lines.positions[lines.bins[unsigned(segment)]]))


@inner_kernel
def fit_edge(network: ChainNetwork, node: int, line: tuple[int, int, float], near: int) -> tuple[int, int]:
    """Set the lengths of the edge after `node` from its tension, and return its tight segments (low, high).

    `high` is exclusive. The search for them starts at segment `near`. The caller then calls `place_flow`.
    """
    lines, (first, last, gap) = network.lines, line
    tail, arc, head = edge_ends(network.stride, node)
    tension = network.potential[unsigned(head)] - network.potential[unsigned(tail)]
    low = near
    while low > first and slope(lines, gap, low - 1) >= tension:
        low -= 1
    while low < last and slope(lines, gap, low) < tension:
        low += 1
    high = low
    while high < last and slope(lines, gap, high) == tension:
        high += 1
    network.segment[unsigned(node)] = low
    network.length[unsigned(tail), arc] = slope(lines, gap, high) - tension if high < last else INFINITE
    network.length[unsigned(head), 1 - arc] = (
        tension - slope(lines, gap, low - 1) if low > first else INFINITE
    )
    return low, high


@inner_kernel
def place_flow(network: ChainNetwork, node: int, tight: tuple[int, int], flow: int) -> None:
    """Give the edge after `node` the flow within its `tight` segments that is nearest to `flow`."""
    tail, arc, head = edge_ends(network.stride, node)
    least, most = _least_flow(network, tight[0]), network.lines.cumulative[unsigned(tight[1])]
    if (
        network.capacity_slack
        and network.length[unsigned(tail), arc] < INFINITE
        and most
        and _adjoins(network.lines, tight[1])
    ):
        most += signed(network.capacity_slack * (network.lines.cumulative[tight[1] + 1] - most))
    flow = min(max(flow, least), most)
    network.residual[unsigned(tail), arc], network.residual[unsigned(head), 1 - arc] = (
        most - flow,
        flow - least,
    )


@inner_kernel
def refit_edge(network: ChainNetwork, node: int, flow: int) -> None:
    """Fit the edge after `node` to new potentials. Its `flow` changes only if it is outside the new range."""
    k, j = divmod(np.uint32(node >> 1), np.uint32(network.stride))
    line = edge_line(network.lines, signed(k) - 1, signed(j), node & 1)
    place_flow(network, node, fit_edge(network, node, line, signed(network.segment[unsigned(node)])), flow)


@inner_kernel
def refit_link(network: ChainNetwork, node: int) -> None:
    """Fit the link that leaves column-chain `node` to the potentials."""
    first, second = unsigned(node), unsigned(node + 1)
    tight = network.potential[first] == network.potential[second]
    network.residual[first, LINK] = INFINITE - network.residual[second, LINK] if tight else 0


@inner_kernel
def mark_arcs(network: ChainNetwork, node: int) -> None:
    """Set the node's `open_arcs` from the residual capacities."""
    bits = 0
    for arc in range(3):
        bits |= (network.residual[unsigned(node), arc] > 0) << arc
        inward = network.residual[unsigned(neighbour(network.stride, node, arc)), reverse(arc)]
        bits |= (inward > 0) << (INWARD + arc)
    network.open_arcs[unsigned(node)] = bits


@bare_kernel
def balance_rows(network: ChainNetwork, first: int, last: int) -> None:
    """From the edges' flows, set the links, the excess and the open arcs of these middle rows."""
    lines, stride, residual = network.lines, network.stride, network.residual
    rows, columns = len(lines.rows), len(lines.columns)
    for k in range(first, last):
        before = 0
        for j in range(columns):
            node = node_at(stride, k, j)
            # The last node of a chain is where its line's whole mass enters or leaves.
            arrived = edge_flow(network, node) if k < rows - 1 else lines.cumulative[lines.starts[j + 1] - 1]
            arrived -= edge_flow(network, node - 2 * stride) if k else 0
            end = lines.starts[columns + k + 1] - 1
            after = edge_flow(network, node + 1) if j < columns - 1 else lines.cumulative[end]
            passed = max(arrived, 0) if network.potential[node] == network.potential[node + 1] else 0
            residual[node, EXCESS], residual[node + 1, EXCESS] = arrived - passed, passed - (after - before)
            residual[node + 1, LINK], before = passed, after
            refit_link(network, node)
            mark_arcs(network, node)
            mark_arcs(network, node + 1)
