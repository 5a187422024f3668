"""A maximum flow on the tight arcs, by Boykov and Kolmogorov's two search forests.

One forest grows from the nodes with excess, and the other from those with a deficit. An arc between them
completes a path, along which mass is sent. A node whose arc to its parent is then saturated is an *orphan*.
It searches backwards for the nearest node that still has a root, and attaches itself there with its whole
subtree. So saturating an arc of small residual capacity costs a local repair, and not a new search of the
whole network.

The forests are grown afresh in each phase, since reusing them makes the paths long. The maximum flow takes
most of a phase's time, but runs on one thread: its paths cross the whole grid, and solving tiles first does
not shorten them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Integers
from hot.runtime.jit import bare_kernel, inner_kernel, signed, unsigned
from hot.solvers.flow.engine.memory_hints import prefetch
from hot.solvers.flow.engine.network import Tight, set_flow
from hot.solvers.integers import INFINITE, Bytes, Nodes

# The forest that a node is in. `entry & forest` is nonzero if that forest can grow along the entry.
FREE, EXCESS, DEFICIT = range(3)
# Values of `parent` for a node that has none.
ROOT, ORPHAN = 2**32 - 1, 2**32 - 2
NOT_LOADED = -1
# A growing forest prefetches the entries of the node that is this far ahead in the queue.
AHEAD = 8
# An orphan's search gives up after this many nodes, and frees them. On peaked volumes, longer searches mostly
# find an arc that soon saturates again; on smooth grids, shorter ones free too many nodes.
LONGEST_SEARCH = 512
# A node with more entries than this takes the first parent that it finds, and resumes there next time.
MANY_ENTRIES = 32
# A node's record. `entry` is the parent's entry for the arc between the two, and `residual` caches that arc's
# residual capacity. Augmenting changes only the cache, so that each step reads one record, and the flow is
# written back to the arc later. `depth` is valid while `stamp` marks the node as having a root.
NODE = np.dtype([("residual", "i8"), ("parent", "u4"), ("stamp", "u4"), ("entry", "u4"), ("depth", "u4")])


class Forests(NamedTuple):
    """The two forests, and scratch lists. Most of the lists' memory is never touched.

    Attributes:
        via: the entry by which an orphan's search came to each node.
        cursor: where a node with over `MANY_ENTRIES` entries resumes its search for a parent.
        queue: a ring buffer of the nodes that have yet to grow. Its length is a power of two.
        ends: (the number of nodes queued so far, that number when the last `EXCESS` node was queued).
    """

    side: Bytes
    nodes: NDArray[Any]
    waiting: Bytes
    via: Nodes
    cursor: Nodes
    queue: Nodes
    entries: Nodes
    path: Nodes
    orphans: Nodes
    visited: Nodes
    ends: Integers

    @classmethod
    def empty(cls, size: int) -> Forests:
        side, waiting = np.zeros((2, size), np.uint8)
        via, cursor, *lists = np.zeros((7, 1 << size.bit_length()), np.uint32)
        queue, entries, path, orphans, visited = lists
        nodes, ends = np.empty(size, NODE), np.zeros(2, np.int64)
        return cls(side, nodes, waiting, via, cursor, queue, entries, path, orphans, visited, ends)

    def fitting(self, tight: Tight) -> Forests:
        """Return forests with space for any node's entries. With a period, arcs can be parallel."""
        size = len(tight.entry)
        return self if size <= len(self.entries) else self._replace(entries=np.empty(size, np.uint32))


@bare_kernel
def send_excess(tight: Tight, excess: Integers, forests: Forests, effort: int) -> bool:
    """Send excess to deficits. Return True once the flow is maximal, or False after `effort` steps.

    In the first case, the forest `EXCESS` holds exactly the nodes that the remaining excess can reach.
    """
    span, entry = tight.span, tight.entry
    side, nodes, waiting, _, _, queue, entries, _, _, _, ends = forests
    head, clock, ring = 0, 1, len(queue) - 1
    ends[0] = ends[1] = 0
    for node in range(len(side)):
        side[node], waiting[node] = FREE, 0
        if excess[node]:
            side[node] = EXCESS if excess[node] > 0 else DEFICIT
            nodes[node].parent, nodes[node].stamp, nodes[node].residual = ROOT, 0, NOT_LOADED
            _activate(forests, node)
    while head < ends[1] and effort > 0:
        node, head = unsigned(queue[unsigned(head & ring)]), head + 1
        prefetch(span, 2 * queue[unsigned(head + 2 * AHEAD & ring)])
        prefetch(entry, span[2 * queue[unsigned(head + AHEAD & ring)]])
        own, waiting[node], count = side[node], 0, unsigned(0)
        # Which entries lead out of the forest is unpredictable, so they are filtered with no branch.
        for place in range(span[2 * node], span[2 * node + 1]):
            entries[count] = place
            count += unsigned((entry[place] & own != 0) & (side[entry[place] >> 2] != own))
        for k in range(count):
            place = entries[k]
            other = unsigned(entry[place] >> 2)
            while side[other] == 3 - own and side[node] and entry[place] & own and effort > 0:
                steps, clock = _augment(tight, excess, forests, node, place, clock)
                effort -= steps
            if side[other] == FREE and side[node] and entry[place] & own:
                child, side[other] = nodes[other], own
                child.parent, child.entry, child.residual, child.stamp = node, place, NOT_LOADED, 0
                _activate(forests, other)
    for node in range(len(side)):
        if side[node]:
            _write_back(tight, forests, node)
    return effort > 0


@inner_kernel
def _activate(forests: Forests, node: int) -> None:
    ends = forests.ends
    if not forests.waiting[node]:
        forests.queue[unsigned(ends[0] & len(forests.queue) - 1)], forests.waiting[node] = node, 1
        ends[0] += 1
    ends[1] = ends[0] if forests.side[node] == EXCESS else ends[1]


@inner_kernel
def _is_forward(tight: Tight, place: int, side: int) -> bool:
    """Whether augmenting along a parent's entry `place`, in the forest `side`, raises the arc's flow."""
    return tight.twin[place] & 1 == side - 1


@inner_kernel
def _residual(tight: Tight, place: int, side: int) -> int:
    """Return the residual capacity. Arcs are uncapacitated, so forwards it is `INFINITE` minus the flow."""
    return INFINITE - tight.flow[place] if _is_forward(tight, place, side) else tight.flow[place]


@inner_kernel
def _write_back(tight: Tight, forests: Forests, node: int) -> None:
    child = forests.nodes[node]
    if child.residual != NOT_LOADED:
        forward = _is_forward(tight, child.entry, forests.side[node])
        set_flow(tight, child.parent, child.entry, INFINITE - child.residual if forward else child.residual)
        child.residual = NOT_LOADED


@inner_kernel
def _augment(
    tight: Tight, excess: Integers, forests: Forests, node: int, place: int, clock: int
) -> tuple[int, int]:
    """Augment along the path through entry `place` of `node`, and repair both forests.

    Returns (steps taken, new `clock`). The clock is greater than every stamp in use.
    """
    nodes, path, orphans, own = forests.nodes, forests.path, forests.orphans, forests.side[node]
    amount, length, middle = _residual(tight, place, own), 0, 0
    for here in (unsigned(node), unsigned(tight.entry[place] >> 2)):
        middle = length
        while nodes[here].parent != ROOT:
            if nodes[here].residual == NOT_LOADED:
                nodes[here].residual = _residual(tight, nodes[here].entry, forests.side[here])
            path[unsigned(length)], length, amount = here, length + 1, min(amount, nodes[here].residual)
            here = unsigned(nodes[here].parent)
        path[length], length, amount = here, length + 1, min(amount, abs(excess[here]))
    set_flow(tight, node, place, tight.flow[place] + (amount if _is_forward(tight, place, own) else -amount))
    steps = length
    for first, last in ((0, middle - 1), (middle, length - 1)):
        root, rooted, count = path[last], clock, 0
        excess[root] -= amount if excess[root] > 0 else -amount
        if not excess[root]:
            nodes[root].parent, orphans[0], count = ORPHAN, root, 1
        for k in range(last - 1, first - 1, -1):
            child = nodes[path[unsigned(k)]]
            left = child.residual = child.residual - amount
            # An arc that is now saturated closes, and one that has just begun to carry mass opens backwards.
            if left == 0 or left == INFINITE - amount:
                _write_back(tight, forests, path[k])
            if left == 0:
                child.parent, orphans[count], count = ORPHAN, path[k], count + 1
            child.stamp, child.depth = 0 if count else rooted, last - k
        # The orphan nearest the root goes first, so that the others can hang from its subtree.
        for k in range(count >> 1):
            orphans[k], orphans[count - 1 - k] = orphans[count - 1 - k], orphans[k]
        clock += 1
        while count:
            count -= 1
            if nodes[orphans[count]].parent == ORPHAN:
                visits, count = _adopt(tight, forests, orphans[count], count, (rooted, clock))
                steps, clock = steps + visits, clock + 2
    return steps, clock


@inner_kernel
def _depth(nodes: NDArray[Any], node: int, stamps: tuple[int, int]) -> int:
    """Return the number of arcs from a node to its root, or −1 if its parents lead to an orphan.

    The nodes on the way are stamped with the outcome, so that later calls can stop at them.
    """
    (rooted, cut_off), above, steps = stamps, unsigned(node), 0
    while nodes[above].parent < ORPHAN and rooted != nodes[above].stamp < cut_off:
        above, steps = unsigned(nodes[above].parent), steps + 1
    is_root = nodes[above].parent == ROOT
    found, depth = is_root or nodes[above].stamp == rooted, steps + (0 if is_root else nodes[above].depth)
    above = unsigned(node)
    for k in range(steps):
        nodes[above].stamp, nodes[above].depth = rooted if found else cut_off, depth - k
        above = unsigned(nodes[above].parent)
    return depth if found else -1


@inner_kernel
def _adopt(
    tight: Tight, forests: Forests, orphan: int, count: int, stamps: tuple[int, int]
) -> tuple[int, int]:
    """Attach an orphan to the nearest node with a root, or else free the nodes that the search visited.

    `stamps[0]` marks nodes that have a root, `stamps[1]` those that have none, and `stamps[1] + 1` those that
    this search has found. Returns (nodes visited, new `count` of orphans). The children of freed nodes become
    orphans.
    """
    span, _, entry, twin, _ = tight
    side, nodes, visited, seen = forests.side, forests.nodes, forests.visited, stamps[1] + 1
    own, head, tail, best, least = side[orphan], 0, 1, -1, INFINITE
    visited[0], nodes[orphan].stamp = orphan, seen
    while head < min(tail, LONGEST_SEARCH) and best < 0:
        node, head = unsigned(visited[unsigned(head)]), head + 1
        prefetch(entry, span[2 * visited[unsigned(min(head + 1, tail - 1))]])
        start, degree = signed(span[2 * node]), signed(span[2 * node + 1]) - span[2 * node]
        skipped = forests.cursor[node] % degree if degree > MANY_ENTRIES else 0
        for turn in range(skipped, skipped + degree):
            place = unsigned(start + turn - degree * (turn >= degree))
            other = unsigned(entry[place] >> 2)
            if (entry[place] & 3 - own == 0) | (side[other] != own) or nodes[other].stamp == seen:
                continue
            depth = _depth(nodes, other, stamps)
            if depth < 0:
                nodes[other].stamp, forests.via[other], visited[unsigned(tail)] = seen, place, other
                tail += 1
                prefetch(span, 2 * other)
            elif depth < least:
                best, least = signed(place), depth
                if degree > MANY_ENTRIES:
                    forests.cursor[node] = turn + 1
                    break
    if best >= 0:
        # Each node on the way back to the orphan hangs from the one before it.
        place = unsigned(best)
        while True:
            _write_back(tight, forests, node)
            child, parent, least = nodes[node], entry[place] >> 2, least + 1
            child.parent, child.entry = parent, span[2 * parent] + (twin[place] >> 1)
            child.stamp, child.depth = stamps[0], least
            if node == orphan:
                return head, count
            place = unsigned(forests.via[node])
            node = unsigned(entry[span[2 * node] + (twin[place] >> 1)] >> 2)
    # Nodes that were found but not visited stay in the forest, and may grow into the freed ones again.
    for k in range(head, tail):
        _activate(forests, visited[k])
    for k in range(head):
        _write_back(tight, forests, visited[k])
        side[visited[k]], nodes[visited[k]].parent = FREE, ROOT
    for k in range(head):
        node = unsigned(visited[k])
        for place in range(span[2 * node], span[2 * node + 1]):
            other = entry[place] >> 2
            if side[other] == own and nodes[other].parent == node:
                _write_back(tight, forests, other)
                nodes[other].parent, forests.orphans[count], count = ORPHAN, other, count + 1
    return head, count
