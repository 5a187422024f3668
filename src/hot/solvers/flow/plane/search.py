"""The first half of a round: search a tile by reduced cost, and move its potentials by the distances."""

from __future__ import annotations

from typing import NamedTuple

from hot.runtime.arrays import Integers
from hot.runtime.jit import inner_kernel, signed, unsigned
from hot.solvers.flow.plane.network import (
    ENDLESS,
    INWARD,
    LINK,
    NEXT,
    UNSEEN,
    Network,
    Nodes,
    neighbour,
    node_at,
    refit_edge,
    refit_link,
    reverse,
)

# The label of a tile's fence. Nodes whose path leads there have at least this label.
FAR = 1 << 29
# Entries of `Workspace.counts`. The first two are the numbers of nodes with excess and with deficit.
GATES = 2


class Tile(NamedTuple):
    """The middle bins with `top ≤ k < bottom` and `left ≤ j < right`. All around them is `BORDER`."""

    top: int
    bottom: int
    left: int
    right: int


class Workspace(NamedTuple):
    """One thread's lists of a tile's nodes and arcs. An arc is written 4·node + direction.

    `cut` begins with the tile's *gates*: the arcs into it from its fence.
    """

    unbalanced: Nodes
    counts: Integers
    queue: Nodes
    closed: Nodes
    cut: Nodes
    near: Nodes
    heap: Integers
    levels: Integers
    buckets: Nodes


@inner_kernel
def search(network: Network, work: Workspace, mirrored: int) -> tuple[int, int]:
    """Dijkstra's algorithm, with a breadth-first search for each distance, until all excess is reached.

    It starts from the deficits and from the fence, so no distance is more than the fence allows. Leaves the
    number of arcs in `label`, the nodes in `queue`, (end in the queue, distance) in `levels`, and in `cut`
    the arcs between nodes at different distances. Returns the numbers of levels and of cut arcs.
    """
    label, queue, closed, near, heap = network.label, work.queue, work.closed, work.near, work.heap
    tail, cuts = work.counts[1 - mirrored], work.counts[GATES]
    for k in range(tail):
        queue[k] = work.unbalanced[1 - mirrored, k]
        label[queue[k]] = 0
    head = reached = distance = hops = levels = heap_size = near_head = near_tail = signed(0)
    for k in range(cuts):
        node, arc = signed(work.cut[k] >> 2), signed(work.cut[k] & 3)
        other, is_open = (
            neighbour(network.stride, node, arc),
            network.open_arcs[neighbour(network.stride, node, arc)] >> (INWARD * mirrored + 1 - arc) & 1,
        )
        length = 0 if is_open else _length(network, node, arc, other, mirrored)
        if length < ENDLESS:
            heap_size = _insert(heap, heap_size, length, FAR << 32 | other)
    while True:
        closed_size = signed(0)
        while True:
            # Arcs from earlier levels join at their own hop counts. Those of length 1 wait in `near`.
            heap_ready = heap_size > 0 and heap[0, 0] == distance
            if head == tail:
                if not heap_ready and near_head == near_tail:
                    break
                hops = heap[0, 1] >> 32 if heap_ready else UNSEEN
                if near_head < near_tail:
                    hops = min(hops, label[near[near_head] >> 2] + 1)
            while near_head < near_tail and label[near[near_head] >> 2] + 1 == hops:
                arc = signed(near[near_head])
                tail = _enqueue(label, queue, tail, neighbour(network.stride, arc >> 2, arc & 3), hops)
                near_head += 1
            while heap_size > 0 and heap[0, 0] == distance and heap[0, 1] >> 32 == hops:
                tail = _enqueue(label, queue, tail, heap[0, 1] & 0xFFFFFFFF, hops)
                heap_size = _pop(heap, heap_size)
            while reached < work.counts[mirrored] and label[work.unbalanced[mirrored, reached]] != UNSEEN:
                reached += 1
            if reached == work.counts[mirrored]:
                work.levels[levels, 0], work.levels[levels, 1] = tail, distance
                return levels + 1, cuts
            hops += 1
            layer = _next_layer(network, work, INWARD * (1 - mirrored), (head, tail, closed_size), hops)
            head, tail, closed_size = tail, layer[0], layer[1]
        work.levels[levels, 0], work.levels[levels, 1] = tail, distance
        levels += 1
        near_head = near_tail = 0
        for k in range(closed_size):
            node, arc = signed(closed[unsigned(k)] >> 2), signed(closed[unsigned(k)] & 3)
            other = neighbour(network.stride, node, arc)
            if label[unsigned(other)] != UNSEEN:
                continue
            work.cut[cuts] = closed[k]
            cuts += 1
            length = _length(network, node, arc, other, mirrored)
            if length == 1:
                near[near_tail] = closed[k]
                near_tail += 1
            elif length < ENDLESS:
                entry = (signed(label[node]) + 1) << 32 | other
                heap_size = _insert(heap, heap_size, distance + length, entry)
        while heap_size > 0 and label[heap[0, 1] & 0xFFFFFFFF] != UNSEEN:
            heap_size = _pop(heap, heap_size)
        if near_tail == 0 and heap_size == 0:
            raise RuntimeError("the exact solver found no path for some of the mass; this is a bug in hot")
        distance = distance + 1 if near_tail else heap[0, 0]


@inner_kernel
def _length(network: Network, node: int, arc: int, other: int, mirrored: int) -> int:
    """The reduced cost of the closed arc by which the search would go from `node` to `other`."""
    tail, used = (node, arc) if mirrored else (other, reverse(arc))
    if arc != LINK:
        return network.length[unsigned(tail), used]
    return ENDLESS if tail & 1 else network.potential[unsigned(tail)] - network.potential[unsigned(tail + 1)]


@inner_kernel
def _enqueue(label: Nodes, queue: Nodes, tail: int, node: int, hops: int) -> int:
    if label[node] == UNSEEN:
        label[node], queue[tail] = hops, node
        tail += 1
    return tail


@inner_kernel
def _next_layer(
    network: Network, work: Workspace, shift: int, ends: tuple[int, int, int], hops: int
) -> tuple[int, int]:
    """Follow the open arcs of `queue[head:tail]`, and list the closed ones.

    Whether an arc is open is as good as random, so this loop has no branches.
    """
    label, queue, closed, (head, tail, closed_size) = network.label, work.queue, work.closed, ends
    for k in range(head, ends[1]):
        node = signed(queue[unsigned(k)])
        arcs = signed(network.open_arcs[unsigned(node)]) >> shift
        step = 2 * network.stride - (node & 1) * (2 * network.stride - 2)
        for arc in range(3):
            other = unsigned(node ^ 1 if arc == LINK else node + (2 * arc - 1) * step)
            before = signed(label[other])
            unseen = signed(before == UNSEEN)
            enters = unseen & (arcs >> arc)
            label[other] = before - enters * (UNSEEN - hops)
            queue[unsigned(tail)], closed[unsigned(closed_size)] = other, 4 * node + arc
            tail += enters
            closed_size += unseen - enters
    return tail, closed_size


@inner_kernel
def _before(heap: Integers, place: int, distance: int, entry: int) -> bool:
    return (heap[place, 0] < distance) | ((heap[place, 0] == distance) & (heap[place, 1] < entry))


@inner_kernel
def _insert(heap: Integers, size: int, distance: int, entry: int) -> int:
    place = size
    while place > 0 and not _before(heap, (place - 1) >> 1, distance, entry):
        parent = (place - 1) >> 1
        heap[place, 0], heap[place, 1] = heap[parent, 0], heap[parent, 1]
        place = parent
    heap[place, 0], heap[place, 1] = distance, entry
    return size + 1


@inner_kernel
def _pop(heap: Integers, size: int) -> int:
    size -= 1
    distance, entry, place = heap[size, 0], heap[size, 1], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += _before(heap, child + 1, heap[child, 0], heap[child, 1])
        if not _before(heap, child, distance, entry):
            break
        heap[place, 0], heap[place, 1] = heap[child, 0], heap[child, 1]
        place = child
    heap[place, 0], heap[place, 1] = distance, entry
    return size


@inner_kernel
def move_potentials(
    network: Network, work: Workspace, tile: Tile, mirrored: int, found: tuple[int, int]
) -> None:
    """Move each node by its distance, or by the last one if it was not reached.

    Only cut arcs change, and no flow does.
    """
    (levels, cuts), potential, stride, sign = found, network.potential, network.stride, 2 * mirrored - 1
    if levels == 1:
        return
    for level in range(1, levels):
        for k in range(work.levels[level - 1, 0], work.levels[level, 0]):
            potential[work.queue[unsigned(k)]] += sign * work.levels[level, 1]
    farthest = sign * work.levels[levels - 1, 1]
    for k in range(tile.top, tile.bottom):
        for node in range(node_at(stride, k, tile.left), node_at(stride, k, tile.right)):
            if network.label[unsigned(node)] == UNSEEN:
                potential[unsigned(node)] += farthest
    for k in range(cuts):
        node, arc = signed(work.cut[k] >> 2), signed(work.cut[k] & 3)
        other, back = neighbour(stride, node, arc), reverse(arc)
        if arc == LINK:
            refit_link(network, node & ~1)
        else:
            refit_edge(network, node if arc == NEXT else other)
        out, into = network.room[unsigned(node), arc] > 0, network.room[unsigned(other), back] > 0
        for end, way, bits in ((node, arc, out | into << INWARD), (other, back, into | out << INWARD)):
            kept = network.open_arcs[unsigned(end)] & ~((1 | 1 << INWARD) << way)
            network.open_arcs[unsigned(end)] = kept | bits << way
