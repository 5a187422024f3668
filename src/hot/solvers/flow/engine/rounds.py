"""The primal-dual rounds that remove all excess from a network.

A round searches outward from the nodes that lack mass, by slack and then by number of arcs. It moves the
potentials by the distances found, which gives every node with excess a tight path, and pushes the excess down
those paths as push-relabel does. A *mirrored* round swaps the roles, and pulls the deficits to the excess.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Integers
from hot.runtime.jit import bare_kernel, inner_kernel, signed
from hot.solvers.flow.engine.memory_hints import BLOCK, copy_block, prefetch
from hot.solvers.flow.engine.network import Arcs, Network, Nodes, Tight, joined, remove

UNSEEN_BIT = 30
UNSEEN = 1 << UNSEEN_BIT
ENDLESS = 1 << 62
NOBODY = 2**32 - 1
# The search copies about this many entries before it looks at them, and prefetches this many nodes ahead.
BATCH, AHEAD = 1024, 24
# A node with more tight arcs than this is a hub. It shares its excess out, and remembers where it stopped.
HUB = 32
# A node waits for the next search once its label has risen by the detour. The detour grows, up to this,
# while a round's pushes cost less than its search: that is, while there is less than one for `PUSH_COST` nodes.
LONGEST_DETOUR, PUSH_COST = 200, 4
# With under one push for this many nodes, the excess is waiting for the potentials, so every round moves them.
IDLE = 16


class Pace(NamedTuple):
    """How the rounds alternate.

    Attributes:
        turn: rounds between changes of direction. Pushing gathers small excesses into large ones, so taking
            turns keeps both kinds few.
        stride: rounds between moves of the potentials. Most moves of small pockets would soon be undone.
        least_detour: the detour never falls under this.
    """

    turn: int
    stride: int
    least_detour: int


class Round(NamedTuple):
    """What one round did, and the numbers of nodes that it left with excess and with a deficit.

    It is `stuck` if its search ran out of arcs before it had reached all of the excess.
    """

    pushes: int
    stuck: bool
    with_excess: int
    with_deficit: int


class Workspace(NamedTuple):
    """Scratch arrays, for each node and for each arc by which a search can leave one distance for another."""

    unbalanced: tuple[Nodes, Nodes]
    label: Nodes
    first_label: Nodes
    queue: Nodes
    batch: Nodes
    cursor: Nodes
    buckets: Nodes
    below: Nodes
    distance: Integers
    exit_from: Nodes
    exit_to: Nodes
    exit_distance: Integers
    heap: Nodes

    @classmethod
    def of(cls, network: Network) -> Workspace:
        size, arcs = len(network.excess), len(network.arcs[0].other) + len(network.added[0].other) + 1

        def nodes(count: int = size) -> Nodes:
            return np.zeros(count, np.uint32)

        return cls(
            unbalanced=(nodes(), nodes()),
            label=nodes(),
            first_label=nodes(),
            queue=nodes(size + 2 * AHEAD + 1),
            batch=nodes(arcs + BATCH + BLOCK),
            cursor=nodes(),
            buckets=np.full(2 * size + LONGEST_DETOUR + 2, NOBODY, np.uint32),
            below=nodes(),
            distance=np.empty(size, np.int64),
            exit_from=nodes(arcs),
            exit_to=nodes(arcs),
            exit_distance=np.empty(arcs, np.int64),
            heap=nodes(arcs),
        )


class Rounds:
    """Runs the rounds of one network. Each lessens the excess, unless its search reaches none."""

    def __init__(self, network: Network, pace: Pace) -> None:
        self.count = self.mirrored = 0
        self._pace, self._detour = pace, pace.least_detour
        self.take_up(network)

    def take_up(self, network: Network) -> None:
        """Go on with a network that has the same nodes."""
        self.network, self._work = network, Workspace.of(network)
        lists = np.flatnonzero(network.excess > 0), np.flatnonzero(network.excess < 0)
        for kept, nodes in zip(self._work.unbalanced, lists, strict=True):
            kept[: len(nodes)] = nodes
        self.last = Round(0, False, *map(len, lists))

    @property
    def excess(self) -> int:
        return int(self.network.excess[self._work.unbalanced[0][: self.last.with_excess]].sum())

    @property
    def reached(self) -> np.ndarray:
        """Which nodes the last search came to."""
        return self._work.first_label != UNSEEN

    def step(self, horizon: float) -> None:
        """One round, whose search goes no further than `horizon`."""
        network, work, last, pace = self.network, self._work, self.last, self._pace
        self.mirrored = mirrored = self.count // pace.turn % 2
        counts = last.with_excess, last.with_deficit
        moves = (self.count + 1) % pace.stride == 0 or last.stuck or IDLE * last.pushes < len(network.excess)
        farthest, commonest, exits, missed = _search(
            network, work, counts, mirrored, int(min(horizon + 1, ENDLESS)) if moves else 0
        )
        if farthest:
            count = _move_potentials(network, work, mirrored, farthest, commonest, exits)
            ends = work.exit_to[:count], work.exit_from[:count]
            tight = joined(network.tight, ends[mirrored], ends[1 - mirrored])
            self.network = network = network._replace(tight=tight)
        pushes, *left = _push(network, work, counts, mirrored, self._detour)
        self.last = Round(pushes, moves and missed, left[mirrored], left[1 - mirrored])
        self.count += 1
        change = 2 + self._detour // 8 * 2
        if PUSH_COST * pushes > len(network.excess):
            self._detour = max(self._detour - change, pace.least_detour)
        elif 2 * PUSH_COST * pushes < len(network.excess):
            self._detour = min(self._detour + change, LONGEST_DETOUR)


@bare_kernel
def _search(
    network: Network, work: Workspace, counts: tuple[int, int], mirrored: int, horizon: int
) -> tuple[int, int, int, bool]:
    """Dijkstra's algorithm, with a breadth-first search for each distance, until all excess is reached.

    Labels count the layers, on from one distance to the next. Returns the last distance, the commonest one,
    the number of exits, and whether the arcs ran out.
    """
    label, queue, distance, heap = work.label, work.queue, work.distance, work.heap
    exit_to, exit_distance = work.exit_to, work.exit_distance
    size, roots, wanted = len(label), work.unbalanced[1 - mirrored], work.unbalanced[mirrored]
    for node in range(size):
        label[node] = UNSEEN
    tail = counts[1 - mirrored]
    for k in range(tail):
        queue[k], label[roots[k]] = roots[k], 0
    start = head = reached = layer = far = commonest = most = exits = heap_size = 0
    while True:
        while True:
            while reached < counts[mirrored] and label[wanted[reached]] != UNSEEN:
                reached += 1
            if head == tail or reached == counts[mirrored]:
                break
            layer += 1
            head, tail = tail, _next_layer(network.tight, work, head, tail, layer, 1 - mirrored)
        if reached == counts[mirrored] or horizon == 0:
            break
        if far == 0:
            for node in range(size):
                distance[node] = ENDLESS if label[node] == UNSEEN else 0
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
    return far, far if size - start > most else commonest, exits, reached < counts[mirrored]


@bare_kernel
def _next_layer(tight: Tight, work: Workspace, head: int, end: int, layer: int, open_bit: int) -> int:
    """Queue the unseen nodes that `queue[head:end]` has open entries to, and return the queue's new end.

    Degrees and openings are as good as random, so the entries are first copied into one list, and then sifted
    with no branch.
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
    """`_exits` of the nodes at distance 0, found from the unseen ones, for when those are fewer."""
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
def _move_potentials(
    network: Network, work: Workspace, mirrored: int, farthest: int, commonest: int, exits: int
) -> int:
    """Move each node by its distance, less the commonest. No flow changes.

    Takes out the arcs that are tight no longer, keeps the exits that now are, and returns their number.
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


@bare_kernel
def _push(
    network: Network, work: Workspace, counts: tuple[int, int], mirrored: int, detour: int
) -> tuple[int, int, int]:
    """Discharge nodes, highest label first. Each bucket is a linked list.

    Returns the numbers of pushes, of nodes that still wait, and of roots that are not filled yet.
    """
    (span, _, entry, twin, flow), excess, intake = network.tight, network.excess, network.intake
    label, first_label, cursor, buckets, below = (
        work.label,
        work.first_label,
        work.cursor,
        work.buckets,
        work.below,
    )
    active, roots, sign = work.unbalanced[mirrored], work.unbalanced[1 - mirrored], 1 - 2 * mirrored
    for node in range(len(label)):
        first_label[node], cursor[node] = label[node], 0
    top = waiting = pushes = 0
    for k in range(counts[mirrored]):
        here = active[k]
        if label[here] == UNSEEN:
            active[waiting] = here
            waiting += 1
        else:
            below[here], buckets[label[here]] = buckets[label[here]], here
            top = max(top, signed(label[here]))
    while top >= 0:
        here = buckets[np.uint64(top)]
        if here == NOBODY:
            top -= 1
            continue
        buckets[np.uint64(top)] = following = below[here]
        if following != NOBODY:
            prefetch(entry, span[2 * following])
            prefetch(twin, span[2 * following])
            prefetch(flow, span[2 * following] + 2)
            prefetch(span, 2 * below[following])
        start, end, held, height = span[2 * here], span[2 * here + 1], sign * excess[here], top
        hub = end - start > HUB
        while True:
            lowest, skipped = UNSEEN, cursor[here] if hub else np.uint32(0)
            for place in range(np.uint32(start + skipped), end):
                other = entry[place] >> 2
                other_height = label[other] | (~signed(entry[place]) >> mirrored & 1) << UNSEEN_BIT
                if other_height >= height:
                    lowest = min(lowest, other_height)
                    continue
                side, before = twin[place] & 1, sign * excess[other]
                amount = held if side == mirrored else min(held, flow[place])
                if hub and side == mirrored:
                    amount = min(held, -before if before < 0 else intake[other])
                carried = flow[place] + (amount if side == mirrored else -amount)
                opposite = span[2 * other] + (twin[place] >> 1)
                flow[place] = flow[opposite] = carried
                entry[place] = entry[place] & ~(2 >> side) | (carried > 0) << 1 - side
                entry[opposite] = entry[opposite] & ~(1 << side) | (carried > 0) << side
                excess[other] += sign * amount
                held -= amount
                pushes += 1
                if before <= 0 < before + amount:
                    below[other], buckets[other_height] = buckets[other_height], other
                    top = max(top, other_height)
                if held == 0:
                    if hub:
                        cursor[here] = place + 1 - start
                    break
            if held == 0:
                break
            if skipped:
                cursor[here] = 0
            elif hub or lowest + 1 > first_label[here] + (detour if pushes < len(label) else 0):
                label[here], active[waiting] = height if hub else UNSEEN, here
                waiting += 1
                break
            else:
                label[here] = height = lowest + 1
        excess[here] = sign * held
    unfilled = 0
    for k in range(counts[1 - mirrored]):
        roots[unfilled] = here = roots[k]
        unfilled += sign * excess[here] < 0
    return pushes, waiting, unfilled
