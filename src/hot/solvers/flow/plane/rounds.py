"""The primal-dual rounds that remove all excess from a network.

A round searches outward from the nodes that lack mass, by reduced cost and then by number of arcs. It moves
the potentials by the distances found, which gives every node with excess a tight path, and then pushes the
excess down those paths as push-relabel does. It does not wait for a maximum flow: excess that has wandered a
few labels without getting through waits for the next search.

A *mirrored* round swaps the roles, and pulls the deficits towards the excess. Pushing gathers many small
excesses into a few large ones, so taking turns keeps both kinds few.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Integers
from hot.runtime.jit import inline_kernel, kernel, signed
from hot.solvers.flow.plane.network import (
    ENDLESS,
    EXCESS,
    INWARD,
    LINK,
    NEXT,
    Network,
    Nodes,
    edge_flow,
    mark,
    neighbour,
    node_at,
    reverse,
    tighten_edge,
    tighten_link,
)

# Rounds between changes of direction.
TURN = 8
# A node waits for the next search once its label has risen by this much.
DETOUR = 4
UNSEEN = 1 << 30
BORDER = UNSEEN + 1
# Entries of `Workspace.counts`. The first two are the numbers of nodes with excess and with deficit.
ROUNDS = 2


class Workspace(NamedTuple):
    """Scratch arrays, with one entry for each node or arc. An arc is written 4·node + direction."""

    unbalanced: Nodes
    counts: Integers
    blank: Nodes
    label: Nodes
    first_label: Nodes
    queue: Nodes
    closed: Nodes
    cut: Nodes
    near: Nodes
    heap: Integers
    levels: Integers
    buckets: Nodes


@kernel
def new_workspace(network: Network) -> Workspace:
    size = len(network.potential)
    blank, unbalanced = np.full(size, BORDER, np.uint32), np.empty((2, size), np.uint32)
    counts = np.zeros(3, np.int64)
    for k in range(len(network.lines.rows)):
        for node in range(
            node_at(network.stride, k, 0), node_at(network.stride, k, len(network.lines.columns))
        ):
            blank[node] = UNSEEN
            if network.room[node, EXCESS]:
                kind = signed(network.room[node, EXCESS] < 0)
                unbalanced[kind, counts[kind]] = node
                counts[kind] += 1
    nodes, arcs = np.empty((3, size + 1), np.uint32), np.empty((3, 3 * size), np.uint32)
    heap, levels = np.empty((3 * size, 2), np.int64), np.empty((size + 1, 2), np.int64)
    buckets = np.zeros(size + DETOUR + 1, np.uint32)
    return Workspace(
        unbalanced,
        counts,
        blank,
        nodes[0],
        nodes[1],
        nodes[2],
        arcs[0],
        arcs[1],
        arcs[2],
        heap,
        levels,
        buckets,
    )


@kernel
def run_rounds(network: Network, work: Workspace, rounds: int) -> int:
    """Run at most `rounds` rounds, and return the excess that is left. Every round lessens it."""
    for _ in range(rounds):
        if work.counts[0] == 0:
            break
        mirrored = work.counts[ROUNDS] // TURN & 1
        levels, cuts = _search(network, work, mirrored)
        _move_potentials(network, work, mirrored, levels, cuts)
        _push(network, work, mirrored)
        work.counts[ROUNDS] += 1
    left = 0
    for k in range(work.counts[0]):
        left += network.room[work.unbalanced[0, k], EXCESS]
    return left


@kernel
def _search(network: Network, work: Workspace, mirrored: int) -> tuple[int, int]:
    """Dijkstra's algorithm, with a breadth-first search for each distance, until all excess is reached.

    Leaves the number of arcs in `label`, the nodes in `queue`, (end in the queue, distance) in `levels`, and
    in `cut` the arcs between nodes at different distances. Returns the numbers of levels and of cut arcs.
    """
    label, queue, closed, near, heap = work.label, work.queue, work.closed, work.near, work.heap
    for node in range(len(work.blank)):
        label[node] = work.blank[node]
    tail = work.counts[1 - mirrored]
    for k in range(tail):
        queue[k] = work.unbalanced[1 - mirrored, k]
        label[queue[k]] = 0
    head = reached = distance = hops = levels = cuts = heap_size = near_head = near_tail = 0
    while True:
        closed_size = 0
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
            shift = 0 if mirrored else INWARD
            layer = _next_layer(
                network.open_arcs, network.stride, shift, label, queue, closed, head, tail, closed_size, hops
            )
            head, tail, closed_size = tail, layer[0], layer[1]
        work.levels[levels, 0], work.levels[levels, 1] = tail, distance
        levels += 1
        near_head = near_tail = 0
        for k in range(closed_size):
            node, arc = signed(closed[k] >> 2), signed(closed[k] & 3)
            other = neighbour(network.stride, node, arc)
            if label[np.uint64(other)] != UNSEEN:
                continue
            work.cut[cuts] = closed[k]
            cuts += 1
            length = network.length[node, arc] if mirrored else network.length[other, reverse(arc)]
            if length == 1:
                near[near_tail] = closed[k]
                near_tail += 1
            elif length < ENDLESS:
                heap_size = _insert(
                    heap, heap_size, distance + length, (signed(label[node]) + 1) << 32 | other
                )
        while heap_size > 0 and label[heap[0, 1] & 0xFFFFFFFF] != UNSEEN:
            heap_size = _pop(heap, heap_size)
        if near_tail == 0 and heap_size == 0:
            raise RuntimeError("the exact solver found no path for some of the mass; this is a bug in hot")
        distance = distance + 1 if near_tail else heap[0, 0]


@inline_kernel
def _enqueue(label: Nodes, queue: Nodes, tail: int, node: int, hops: int) -> int:
    if label[node] == UNSEEN:
        label[node], queue[tail] = hops, node
        tail += 1
    return tail


@inline_kernel
def _next_layer(
    open_arcs: NDArray[np.uint8],
    stride: int,
    shift: int,
    label: Nodes,
    queue: Nodes,
    closed: Nodes,
    head: int,
    tail: int,
    closed_size: int,
    hops: int,
) -> tuple[int, int]:
    """Follow the open arcs of `queue[head:tail]`, and list the closed ones.

    Whether an arc is open is as good as random, so this loop has no branches.
    """
    end = tail
    for k in range(head, end):
        node = signed(queue[np.uint64(k)])
        arcs = signed(open_arcs[np.uint64(node)]) >> shift
        step = 2 * stride - (node & 1) * (2 * stride - 2)
        for arc in range(3):
            other = np.uint64(node ^ 1 if arc == LINK else node + (2 * arc - 1) * step)
            before = signed(label[other])
            unseen = signed(before == UNSEEN)
            enters = unseen & (arcs >> arc)
            label[other] = before - enters * (UNSEEN - hops)
            queue[np.uint64(tail)], closed[np.uint64(closed_size)] = other, 4 * node + arc
            tail += enters
            closed_size += unseen - enters
    return tail, closed_size


@inline_kernel
def _before(heap: Integers, place: int, distance: int, entry: int) -> bool:
    return (heap[place, 0] < distance) | ((heap[place, 0] == distance) & (heap[place, 1] < entry))


@inline_kernel
def _insert(heap: Integers, size: int, distance: int, entry: int) -> int:
    place = size
    while place > 0 and not _before(heap, (place - 1) >> 1, distance, entry):
        parent = (place - 1) >> 1
        heap[place, 0], heap[place, 1] = heap[parent, 0], heap[parent, 1]
        place = parent
    heap[place, 0], heap[place, 1] = distance, entry
    return size + 1


@inline_kernel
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


@kernel
def _move_potentials(network: Network, work: Workspace, mirrored: int, levels: int, cuts: int) -> None:
    """Move each node by how much nearer it is than the last level. Only cut arcs change, and no flow does."""
    start, farthest = 0, work.levels[levels - 1, 1]
    for level in range(levels - 1):
        change = (farthest - work.levels[level, 1]) * (1 - 2 * mirrored)
        for k in range(start, work.levels[level, 0]):
            network.potential[work.queue[np.uint64(k)]] += change
        start = work.levels[level, 0]
    for k in range(cuts):
        node, arc = signed(work.cut[k] >> 2), signed(work.cut[k] & 3)
        if arc == LINK:
            tighten_link(network, node & ~1)
        else:
            node = node if arc == NEXT else neighbour(network.stride, node, arc)
            tighten_edge(network, node, edge_flow(network, node))


@kernel
def _push(network: Network, work: Workspace, mirrored: int) -> None:
    """Discharge nodes, highest label first. Each bucket is a linked list that ends at border node 0."""
    room, open_arcs, label, buckets, below = (
        network.room,
        network.open_arcs,
        work.label,
        work.buckets,
        work.queue,
    )
    sign, shift = 1 - 2 * mirrored, INWARD if mirrored else 0
    for node in range(len(label)):
        work.first_label[node] = label[node]
    top = waiting = 0
    for k in range(work.counts[mirrored]):
        node = signed(work.unbalanced[mirrored, k])
        below[node], buckets[label[node]] = buckets[label[node]], node
        top = max(top, signed(label[node]))
    while top >= 0:
        node = signed(buckets[np.uint64(top)])
        if node == 0:
            top -= 1
            continue
        here = np.uint64(node)
        buckets[np.uint64(top)] = below[here]
        excess, height = sign * room[here, EXCESS], top
        while True:
            arcs, lowest = open_arcs[here] >> shift, UNSEEN
            for arc in range(LINK, -1, -1):
                if excess == 0 or not arcs >> arc & 1:
                    continue
                other = neighbour(network.stride, node, arc)
                other_height = signed(label[np.uint64(other)])
                if other_height >= height:
                    lowest = min(lowest, other_height)
                    continue
                tail, used, head = (other, reverse(arc), node) if mirrored else (node, arc, other)
                moved = min(excess, room[np.uint64(tail), used])
                room[np.uint64(tail), used] -= moved
                room[np.uint64(head), reverse(used)] += moved
                mark(open_arcs, tail, used, head, room[np.uint64(tail), used] > 0)
                mark(open_arcs, head, reverse(used), tail, True)
                excess -= moved
                held = sign * room[np.uint64(other), EXCESS]
                room[np.uint64(other), EXCESS] += sign * moved
                if held <= 0 < held + moved:
                    below[np.uint64(other)], buckets[np.uint64(other_height)] = (
                        buckets[np.uint64(other_height)],
                        other,
                    )
                    top = max(top, other_height)
            if excess == 0:
                break
            if lowest + 1 > work.first_label[here] + DETOUR:
                label[here], work.unbalanced[mirrored, waiting] = UNSEEN, node
                waiting += 1
                break
            label[here] = height = lowest + 1
        room[here, EXCESS] = sign * excess
    work.counts[mirrored], kept = waiting, 0
    for k in range(work.counts[1 - mirrored]):
        node = signed(work.unbalanced[1 - mirrored, k])
        work.unbalanced[1 - mirrored, kept] = node
        kept += sign * room[node, EXCESS] < 0
    work.counts[1 - mirrored] = kept
