"""A round's shortest-path search by reduced cost (slack), and the update of the potentials that follows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Integers
from hot.runtime.jit import bare_kernel, inner_kernel, signed
from hot.solvers.flow.engine.memory_hints import BLOCK, copy_block, prefetch
from hot.solvers.flow.engine.network import ArcNetwork, Arcs, Tight, remove
from hot.solvers.integers import INFINITE, UNSEEN, UNSEEN_BIT, Nodes

# The search copies about `BATCH` entries before it filters them, and prefetches `AHEAD` nodes ahead.
BATCH, AHEAD = 1024, 24


class Workspace(NamedTuple):
    """Scratch arrays. An *exit* is an arc that leads from the nodes at one distance to a farther node."""

    label: Nodes
    distance: Integers
    queue: Nodes
    batch: Nodes
    exit_from: Nodes
    exit_to: Nodes
    exit_distance: Integers
    heap: Nodes

    @classmethod
    def of(cls, network: ArcNetwork, label: Nodes) -> Workspace:
        size, arcs = len(network.excess), len(network.arcs[0].other) + len(network.added[0].other) + 1
        return cls(
            label=label,
            distance=np.empty(size, np.int64),
            queue=np.zeros(size + 2 * AHEAD + 1, np.uint32),
            batch=np.empty(arcs + BATCH + BLOCK, np.uint32),
            exit_from=np.empty(arcs, np.uint32),
            exit_to=np.empty(arcs, np.uint32),
            exit_distance=np.empty(arcs, np.int64),
            heap=np.empty(arcs, np.uint32),
        )


@bare_kernel
def search(
    network: ArcNetwork, work: Workspace, roots: Nodes, wanted: Nodes, mirrored: int, horizon: int
) -> tuple[int, int, int, bool]:
    """Dijkstra's algorithm from `roots`, with a breadth-first search for each distance.

    It ends once it has reached all of `wanted`, or at the `horizon`. A node's label is its breadth-first
    layer, and the count of layers runs on from one distance to the next. Returns (last distance, commonest
    distance, number of exits, whether some of `wanted` were missed).
    """
    label, queue, distance, heap = work.label, work.queue, work.distance, work.heap
    exit_to, exit_distance = work.exit_to, work.exit_distance
    size, tail = len(label), len(roots)
    for node in range(size):
        label[node] = UNSEEN
    for k in range(tail):
        queue[k], label[roots[k]] = roots[k], 0
    start = head = reached = layer = far = commonest = most = exits = heap_size = 0
    while True:
        while True:
            while reached < len(wanted) and label[wanted[reached]] != UNSEEN:
                reached += 1
            if head == tail or reached == len(wanted):
                break
            layer += 1
            head, tail = tail, _next_layer(network.tight, work, head, tail, layer, 1 - mirrored)
        if reached == len(wanted) or horizon == 0:
            break
        if far == 0:
            for node in range(size):
                distance[node] = INFINITE if label[node] == UNSEEN else 0
        else:
            for k in range(start, tail):
                distance[queue[k]] = far
        earlier = exits
        for lists in (network.arcs, network.added):
            if far == 0 and 2 * tail > size:
                exits = _exits_from_outside(lists[mirrored], network.potential, work, mirrored, exits)
            else:
                exits = _exits(lists[1 - mirrored], network.potential, work, mirrored, (start, tail), exits)
        end = tail
        layer += 1
        for k in range(earlier, exits):
            node = exit_to[k]
            if exit_distance[k] < distance[node]:
                distance[node] = exit_distance[k]
                if distance[node] == far + 1:
                    label[node], queue[tail] = layer, node
                    tail += 1
                else:
                    heap_size = _insert(heap, exit_distance, heap_size, k)
        while heap_size and label[exit_to[heap[0]]] != UNSEEN:
            heap_size = _pop(heap, exit_distance, heap_size)
        if tail == end and (heap_size == 0 or exit_distance[heap[0]] > horizon):
            break
        if end - start > most:
            most, commonest = end - start, far
        start, far = end, far + 1 if tail > end else exit_distance[heap[0]]
        while heap_size and exit_distance[heap[0]] == far:
            node = exit_to[heap[0]]
            heap_size = _pop(heap, exit_distance, heap_size)
            if label[node] == UNSEEN:
                label[node], queue[tail] = layer, node
                tail += 1
    return far, far if size - start > most else commonest, exits, reached < len(wanted)


@bare_kernel
def _next_layer(tight: Tight, work: Workspace, head: int, end: int, layer: int, open_bit: int) -> int:
    """Queue the unseen nodes that `queue[head:end]` has open entries to, and return the queue's new end.

    Branches on a node's degree or on whether an entry is open would be unpredictable. So the entries are
    first copied into one list, and then filtered with no branch.
    """
    span, entry, label, queue, batch = tight.span, tight.entry, work.label, work.queue, work.batch
    tail = np.uint64(end)
    while head < end:
        copied = 0
        while head < end and copied < BATCH:
            ahead = span[2 * queue[np.uint64(head + AHEAD)]]
            prefetch(entry, ahead)
            prefetch(entry, ahead + BLOCK - 1)
            node = queue[np.uint64(head)]
            start, count = span[2 * node], signed(span[2 * node + 1]) - span[2 * node]
            copy_block(batch, copied, entry, start)
            for k in range(BLOCK, count):
                batch[copied + k] = entry[start + k]
            copied += count
            head += 1
        kept = np.uint64(0)
        for k in range(copied):
            item = batch[k]
            batch[kept] = item >> 2
            kept += np.uint64(item >> open_bit & label[item >> 2] >> UNSEEN_BIT)
        for k in range(kept):
            node = batch[k]
            prefetch(span, 2 * node)
            queue[tail] = node
            tail += np.uint64(label[node] >> UNSEEN_BIT)
            label[node] = layer
    return signed(tail)


@bare_kernel
def _exits(
    arcs: Arcs, potential: Integers, work: Workspace, mirrored: int, part: tuple[int, int], exits: int
) -> int:
    """List the arcs from this `part` of the queue to unseen nodes, with the distance that each would give."""
    (first, other, cost), label, queue, sign = arcs, work.label, work.queue, 2 * mirrored - 1
    for k in range(part[0], part[1] if len(other) else 0):
        prefetch(first, queue[k + 2 * AHEAD])
        prefetch(other, first[queue[k + AHEAD]] + 8)
        prefetch(cost, first[queue[k + AHEAD]] + 8)
        node = queue[k]
        for arc in range(first[node], first[node + 1]):
            if label[other[arc]] == UNSEEN:
                slack = cost[arc] + sign * (potential[node] - potential[other[arc]])
                work.exit_from[exits], work.exit_to[exits] = node, other[arc]
                work.exit_distance[exits] = work.distance[node] + slack
                exits += 1
    return exits


@bare_kernel
def _exits_from_outside(arcs: Arcs, potential: Integers, work: Workspace, mirrored: int, exits: int) -> int:
    """List the exits from distance 0 by scanning the unseen nodes, which is faster if they are fewer."""
    (first, other, cost), label, sign = arcs, work.label, 2 * mirrored - 1
    for node in range(len(label) if len(other) else 0):
        if label[node] == UNSEEN:
            for arc in range(first[node], first[node + 1]):
                work.exit_from[exits], work.exit_to[exits] = other[arc], node
                work.exit_distance[exits] = cost[arc] + sign * (potential[other[arc]] - potential[node])
                exits += label[other[arc]] != UNSEEN
    return exits


@inner_kernel
def _insert(heap: Nodes, keys: Integers, size: int, item: int) -> int:
    place = size
    while place and keys[heap[(place - 1) >> 1]] > keys[item]:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = item
    return size + 1


@inner_kernel
def _pop(heap: Nodes, keys: Integers, size: int) -> int:
    size -= 1
    item, place = heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += keys[heap[child + 1]] < keys[heap[child]]
        if keys[heap[child]] >= keys[item]:
            break
        heap[place], place = heap[child], child
    heap[place] = item
    return size


@bare_kernel
def move_potentials(
    network: ArcNetwork, work: Workspace, mirrored: int, farthest: int, commonest: int, exits: int
) -> int:
    """Shift each node's potential by its distance minus the commonest distance. No flow changes.

    Removes the arcs that are no longer tight. Moves the exits that have become tight to the front of their
    list, and returns their number.
    """
    tight, potential, distance = network.tight, network.potential, work.distance
    span, entry = tight.span, tight.entry
    for node in range(len(potential)):
        far = min(distance[node], farthest)
        if far != commonest:
            potential[node] += (2 * mirrored - 1) * (far - commonest)
            for place in range(signed(span[2 * node + 1]) - 1, signed(span[2 * node]) - 1, -1):
                if min(distance[entry[place] >> 2], farthest) != far:
                    remove(tight, node, place)
    kept = 0
    for k in range(exits):
        node, far = work.exit_to[k], work.exit_distance[k]
        work.exit_from[kept], work.exit_to[kept] = work.exit_from[k], node
        kept += (far == distance[node]) & (far <= farthest)
    return kept
