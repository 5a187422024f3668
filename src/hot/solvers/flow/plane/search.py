"""The first half of a round: search a tile by reduced cost, and move its potentials by the distances."""

from __future__ import annotations

from typing import NamedTuple

from hot.errors import RouteFailed
from hot.runtime.arrays import Integers
from hot.runtime.jit import inner_kernel, signed, unsigned
from hot.solvers.flow.plane.network import (
    INWARD,
    LINK,
    NEXT,
    PREVIOUS,
    WIDEST,
    ChainNetwork,
    edge_flow,
    neighbour,
    neighbours,
    node_at,
    refit_edge,
    refit_link,
    reverse,
)
from hot.solvers.integers import INFINITE, UNSEEN, UNSEEN_BIT, Nodes

# The search's starting label at a tile boundary. Nodes whose path leads there have at least this label.
FAR = 1 << 29
# An index into `Workspace.counts`, which is (nodes with excess, nodes with a deficit, inlets).
INLETS = 2


class Tile(NamedTuple):
    """The middle bins with `top ≤ k < bottom` and `left ≤ j < right`. All around them is `BORDER`."""

    top: int
    bottom: int
    left: int
    right: int


class Workspace(NamedTuple):
    """One thread's lists of a tile's nodes and arcs. An arc is written 4·node + direction.

    `cut` begins with the tile's *inlets*: the arcs into it from the tile boundary.
    """

    unbalanced: Nodes
    counts: Integers
    queue: Nodes
    cut: Nodes
    near: Nodes
    heap: Integers
    levels: Integers
    buckets: Nodes


@inner_kernel
def search(network: ChainNetwork, work: Workspace, mirrored: int) -> tuple[int, int]:
    """Dijkstra's algorithm, with a breadth-first search for each distance, until all excess is reached.

    It starts from the deficits and from the tile boundary, so no potential moves further than the boundary's
    fixed potentials allow. It writes each node's hop count to `label`, the nodes to `queue`, a row (end in
    the queue, distance) for each distance to `levels`, and the arcs between nodes at different distances to
    `cut`. Returns (number of levels, number of cut arcs).
    """
    label, queue, cut, near, heap = network.label, work.queue, work.cut, work.near, work.heap
    stride, tail, cuts = network.stride, work.counts[1 - mirrored], work.counts[INLETS]
    for k in range(tail):
        queue[k] = work.unbalanced[1 - mirrored, k]
        label[queue[k]] = 0
    head = reached = distance = hops = levels = heap_size = near_head = near_tail = signed(0)
    for k in range(cuts):
        node, arc = signed(cut[k] >> 2), signed(cut[k] & 3)
        other = neighbour(stride, node, arc)
        is_open = network.open_arcs[other] >> (INWARD * mirrored + reverse(arc)) & 1
        length = 0 if is_open else _length(network, node, arc, other, mirrored)
        if length < INFINITE:
            heap_size = _insert(heap, heap_size, length, FAR << 32 | other)
    while True:
        start = head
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
                tail = _enqueue(label, queue, tail, neighbour(stride, arc >> 2, arc & 3), hops)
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
            head, tail = tail, _next_layer(network, queue, INWARD * (1 - mirrored), (head, tail), hops)
        work.levels[levels, 0], work.levels[levels, 1] = tail, distance
        levels, earlier, cuts = levels + 1, cuts, _list_cut(network, work, (start, tail), cuts)
        near_head = near_tail = 0
        for k in range(earlier, cuts):
            node, arc = signed(cut[unsigned(k)] >> 2), signed(cut[unsigned(k)] & 3)
            other = neighbour(stride, node, arc)
            length = _length(network, node, arc, other, mirrored)
            if length == 1:
                near[near_tail] = cut[k]
                near_tail += 1
            elif length < INFINITE:
                entry = (signed(label[node]) + 1) << 32 | other
                heap_size = _insert(heap, heap_size, distance + length, entry)
        while heap_size > 0 and label[heap[0, 1] & 0xFFFFFFFF] != UNSEEN:
            heap_size = _pop(heap, heap_size)
        if near_tail == 0 and (heap_size == 0 or heap[0, 0] >= WIDEST):
            raise RouteFailed("it has found no path for some of the mass")
        distance = distance + 1 if near_tail else heap[0, 0]


@inner_kernel
def _length(network: ChainNetwork, node: int, arc: int, other: int, mirrored: int) -> int:
    """The reduced cost of the closed arc by which the search would go from `node` to `other`."""
    tail, used = (node, arc) if mirrored else (other, reverse(arc))
    if arc != LINK:
        return network.length[unsigned(tail), used]
    return INFINITE if tail & 1 else network.potential[unsigned(tail)] - network.potential[unsigned(tail + 1)]


@inner_kernel
def _enqueue(label: Nodes, queue: Nodes, tail: int, node: int, hops: int) -> int:
    if label[node] == UNSEEN:
        label[node], queue[tail] = hops, node
        tail += 1
    return tail


@inner_kernel
def _next_layer(network: ChainNetwork, queue: Nodes, shift: int, layer: tuple[int, int], hops: int) -> int:
    """Follow the open arcs of this slice of the queue, and return the queue's new end.

    Whether an arc is open is unpredictable, so this loop has no branches.
    """
    label, tail, drop = network.label, layer[1], UNSEEN - hops
    for k in range(unsigned(layer[0]), unsigned(layer[1])):
        node = signed(queue[k])
        arcs, (before, after, twin) = (
            signed(network.open_arcs[unsigned(node)]) >> shift,
            neighbours(network.stride, node),
        )
        # All three loads come first, so that none waits for a store.
        old = signed(label[before]), signed(label[after]), signed(label[twin])
        for other, was, is_open in (
            (before, old[0], arcs),
            (after, old[1], arcs >> 1),
            (twin, old[2], arcs >> 2),
        ):
            enters = was >> UNSEEN_BIT & is_open
            label[other], queue[unsigned(tail)] = was - enters * drop, other
            tail += enters
    return tail


@inner_kernel
def _list_cut(network: ChainNetwork, work: Workspace, level: tuple[int, int], cuts: int) -> int:
    """Append the arcs from this slice of the queue to unseen nodes to `cut`, and return its new end."""
    label = network.label
    for k in range(unsigned(level[0]), unsigned(level[1])):
        node = signed(work.queue[k])
        before, after, twin = neighbours(network.stride, node)
        if (label[before] | label[after] | label[twin]) & UNSEEN:
            for arc, other in ((PREVIOUS, before), (NEXT, after), (LINK, twin)):
                work.cut[unsigned(cuts)] = 4 * node + arc
                cuts += signed(label[other]) >> UNSEEN_BIT
    return cuts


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
    network: ChainNetwork, work: Workspace, tile: Tile, mirrored: int, found: tuple[int, int]
) -> None:
    """Shift each node's potential by its distance, or by the last distance if it was not reached.

    Only cut arcs change, and no flow does.
    """
    (levels, cuts), potential, stride, sign = found, network.potential, network.stride, 2 * mirrored - 1
    if levels == 1:
        return
    widest = 0
    for level in range(1, levels):
        for k in range(work.levels[level - 1, 0], work.levels[level, 0]):
            potential[work.queue[unsigned(k)]] += sign * work.levels[level, 1]
            widest |= abs(potential[work.queue[unsigned(k)]])
    farthest = sign * work.levels[levels - 1, 1]
    for k in range(tile.top, tile.bottom):
        for node in range(node_at(stride, k, tile.left), node_at(stride, k, tile.right)):
            if network.label[unsigned(node)] == UNSEEN:
                potential[unsigned(node)] += farthest
                widest |= abs(potential[unsigned(node)])
    if widest >= WIDEST:
        raise RouteFailed("its potentials have left their range")
    for k in range(cuts):
        node, arc = signed(work.cut[k] >> 2), signed(work.cut[k] & 3)
        other, back = neighbour(stride, node, arc), reverse(arc)
        if arc == LINK:
            refit_link(network, node & ~1)
        else:
            edge = min(node, other)
            refit_edge(network, edge, edge_flow(network, edge))
        out, into = network.residual[unsigned(node), arc] > 0, network.residual[unsigned(other), back] > 0
        for end, way, bits in ((node, arc, out | into << INWARD), (other, back, into | out << INWARD)):
            kept = network.open_arcs[unsigned(end)] & ~((1 | 1 << INWARD) << way)
            network.open_arcs[unsigned(end)] = kept | bits << way
