"""A network whose arcs have integer costs and no capacities, with a flow and its potentials.

The reduced cost of an arc, or its *slack*, is cost + potential[tail] − potential[head]. No slack is negative,
and only *tight* arcs, whose slack is zero, carry flow. So the flow is optimal as soon as no node has excess.

Why no number overflows:

- Flows. Every cycle must cost at least 1, so tight arcs form none, and no mass can circle. An arc then
  carries at most the total supply, 2⁶¹, and the total excess. Pushing never raises that excess, and no round
  starts with more than `MOST_EXCESS`.
- Costs are capped at `LARGEST_COST`, and the arcs are listed afresh once a potential passes a quarter of it.
- Potentials. A round moves one by at most the cost of a path, which on 2²⁵ nodes is under 2⁵⁶, and at most 16
  rounds pass between checks of their size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Integers
from hot.runtime.jit import bare_kernel, inner_kernel, kernel, signed
from hot.solvers.flow.engine.memory_hints import BLOCK
from hot.solvers.integers import ROUNDING_OFFSET, Nodes

Costs = NDArray[np.int32]

# The two ends of an arc.
TAIL, HEAD = 0, 1
# Larger costs are capped at this. That does no harm while all potentials are far smaller.
LARGEST_COST = 2**30
# When a network is rebuilt, a path of the old flow leaves excess at each arc that is no longer tight. If the
# total excess is over this, the network starts with no flow instead.
MOST_EXCESS = 2.0**62


class Arcs(NamedTuple):
    """Arcs grouped by one of their ends. Those of node u are `first[u]` to `first[u + 1]`."""

    first: Nodes
    other: Nodes
    cost: Costs

    @classmethod
    def empty(cls, size: int, space: int) -> Arcs:
        return cls(np.zeros(size + 1, np.uint32), np.empty(space, np.uint32), np.empty(space, np.int32))

    @classmethod
    def of(cls, size: int, tails: Integers, heads: Integers, costs: Integers) -> Arcs:
        """Group a list of arcs, given in any order, by tail."""
        order = np.argsort(tails, kind="stable")
        first = np.zeros(size + 1, np.uint32)
        np.cumsum(np.bincount(tails, minlength=size), out=first[1:])
        costs = np.clip(costs[order], -LARGEST_COST, LARGEST_COST)
        return cls(first, heads[order].astype(np.uint32), costs.astype(np.int32))

    def reversed(self) -> Arcs:
        """The same arcs, grouped by their other ends."""
        turned = Arcs.empty(len(self.first), len(self.other))
        _transpose(self, turned)
        return turned._replace(first=turned.first[:-1])


class Flow(NamedTuple):
    """`amounts[k]` goes from `tails[k]` to `heads[k]`. A network's flow is in order of the tails."""

    tails: Integers
    heads: Integers
    amounts: Integers

    def among(self, count: int) -> Flow:
        """Return the flow on the arcs that have both ends among the first `count` nodes."""
        kept = np.maximum(self.tails, self.heads) < count
        return self if kept.all() else Flow(*(column[kept] for column in self))


NO_FLOW = Flow(*np.zeros((3, 0), np.int64))


class Tight(NamedTuple):
    """The tight arcs, with an entry at each of their two ends.

    They are packed apart from the other arcs, because the rounds wait on memory more than they compute.

    Attributes:
        span: a node's entries are `span[2·node]` to `span[2·node + 1]`.
        limit: a node's entries may grow up to `limit[node]`. `limit[-1]` is where the free space starts.
        entry: 4·the other node, + 1 if flow can leave by this entry, + 2 if it can come in.
        twin: 2·the index of the arc's other entry within the other node's span, + 1 if this end is the head.
        flow: the arc's flow, stored at both entries.
    """

    span: Nodes
    limit: Nodes
    entry: Nodes
    twin: Nodes
    flow: Integers


class ArcNetwork(NamedTuple):
    """`arcs` and `added` each hold their arcs twice: by tail, and by head.

    `intake` is the most that an optimal flow puts on any one arc of the node.
    """

    arcs: tuple[Arcs, Arcs]
    added: tuple[Arcs, Arcs]
    tight: Tight
    excess: Integers
    potential: Integers
    intake: Integers


@inner_kernel
def integer_cost(slack: float) -> int:
    """Round a real slack, given in cost units, to an integer cost."""
    return int(min(max(slack + ROUNDING_OFFSET, 0.0), LARGEST_COST))


def tight_arcs(arcs: Arcs, supply: Integers, flow: Flow) -> tuple[Tight, Integers]:
    """Return (the zero-cost `arcs` with the part of `flow` on them, each node's excess).

    `arcs` must be grouped by tail.
    """
    size = len(supply)
    span, limit = np.empty(2 * size, np.uint32), np.zeros(size + 1, np.uint32)
    _lay_out(arcs, span, limit)
    # numpy asks for huge pages where numba does not. Space that is never touched costs nothing.
    space = 3 * int(limit[-1]) + 4 * size + BLOCK
    tight = Tight(
        span, limit, np.empty(space, np.uint32), np.empty(space, np.uint32), np.empty(space, np.int64)
    )
    excess = supply.copy()
    _fill(arcs, flow, tight, excess)
    if np.maximum(excess, 0).sum(dtype=np.float64) > MOST_EXCESS:
        return tight_arcs(arcs, supply, NO_FLOW)
    _match(tight, excess)
    return tight, excess


def new_network(arcs: Arcs, supply: Integers, intake: Integers, flow: Flow) -> ArcNetwork:
    """Build a network from `arcs`, grouped by tail, with zero potentials and `flow` on the tight arcs."""
    none, potential = Arcs.of(len(supply), *NO_FLOW), np.zeros(len(supply), np.int64)
    return ArcNetwork(
        (arcs, arcs.reversed()), (none, none), *tight_arcs(arcs, supply, flow), potential, intake
    )


def widened(network: ArcNetwork, tails: Integers, heads: Integers, slacks: Integers) -> ArcNetwork:
    """Return the network with these arcs added.

    A new arc may have a negative slack only if no arc enters its tail. That tail's potential then rises until
    none of its slacks is negative, and the flow that it sent returns to it as excess.
    """
    potential, old = network.potential, network.added[TAIL]
    costs = slacks - potential[tails] + potential[heads]
    lifted = potential.copy()
    np.maximum.at(lifted, tails, potential[tails] - slacks)
    _loosen(network.tight, network.excess, np.flatnonzero(lifted != potential))
    is_tight = costs + lifted[tails] == lifted[heads]
    tight = joined(network.tight, tails[is_tight].astype(np.uint32), heads[is_tight].astype(np.uint32))
    old_tails = np.repeat(np.arange(len(potential)), np.diff(old.first))
    added = Arcs.of(len(potential), np.r_[old_tails, tails], np.r_[old.other, heads], np.r_[old.cost, costs])
    return network._replace(added=(added, added.reversed()), tight=tight, potential=lifted)


def read_flow(tight: Tight) -> Flow:
    tails, heads, amounts = np.empty((3, int(tight.limit[-1]) // 2 + 1), np.int64)
    count = _read_flow(tight, Flow(tails, heads, amounts))
    return Flow(tails[:count], heads[:count], amounts[:count])


@bare_kernel
def _transpose(arcs: Arcs, turned: Arcs) -> None:
    (first, other, cost), (places, turned_other, turned_cost) = arcs, turned
    for node in other:
        places[node + 2] += 1
    for node in range(2, len(places)):
        places[node] += places[node - 1]
    for node in range(len(first) - 1):
        for arc in range(first[node], first[node + 1]):
            place = places[other[arc] + 1]
            places[other[arc] + 1] = place + 1
            turned_other[place], turned_cost[place] = node, cost[arc]


@bare_kernel
def _lay_out(arcs: Arcs, span: Nodes, limit: Nodes) -> None:
    """Give each node an empty span, with space for the entries of its tight arcs."""
    first, other, cost = arcs
    for node in range(len(first) - 1):
        leaving = 0
        for arc in range(first[node], first[node + 1]):
            leaving += cost[arc] == 0
            limit[other[arc]] += cost[arc] == 0
        limit[node] += leaving
    used = 0
    for node in range(len(first) - 1):
        span[2 * node] = span[2 * node + 1] = used
        used += limit[node]
        limit[node] = used
    limit[-1] = used


@kernel
def _fill(arcs: Arcs, flow: Flow, tight: Tight, excess: Integers) -> None:
    (first, other, cost), (tails, heads, amounts) = arcs, flow
    offered, chosen, end = np.zeros(len(excess), np.int64), np.empty(len(excess) + 1, np.uint32), 0
    for tail in range(len(excess)):
        start, count = end, 0
        while end < len(tails) and tails[end] == tail:
            offered[heads[end]] += amounts[end]
            end += 1
        for arc in range(first[tail], first[tail + 1]):
            chosen[count] = other[arc]
            count += cost[arc] == 0
        for k in range(count):
            head = signed(chosen[k])
            amount = offered[head] if end > start else 0
            _enter(tight, tail, head, amount)
            excess[tail] -= amount
            excess[head] += amount
        for k in range(start, end):
            offered[heads[k]] = 0


@bare_kernel
def _match(tight: Tight, excess: Integers) -> None:
    """Fill the deficits that are one tight arc from an excess. One pass in node order is very cheap."""
    span, _, entry, twin, flow = tight
    for tail in range(len(excess)):
        for place in range(span[2 * tail], span[2 * tail + 1]):
            if excess[tail] <= 0:
                break
            head = entry[place] >> 2
            amount = min(excess[tail], -excess[head])
            if amount > 0 and twin[place] & 1 == TAIL:
                set_flow(tight, tail, place, flow[place] + amount)
                excess[tail] -= amount
                excess[head] += amount


@inner_kernel
def _enter(tight: Tight, tail: int, head: int, amount: int) -> None:
    span, _, entry, twin, flow = tight
    at_tail, at_head = span[2 * tail + 1], span[2 * head + 1]
    span[2 * tail + 1], span[2 * head + 1] = at_tail + 1, at_head + 1
    entry[at_tail], entry[at_head] = 4 * head + 1 + 2 * (amount > 0), 4 * tail + 2 + (amount > 0)
    twin[at_tail] = 2 * (at_head - span[2 * head]) + TAIL
    twin[at_head] = 2 * (at_tail - span[2 * tail]) + HEAD
    flow[at_tail] = flow[at_head] = amount


@kernel
def joined(tight: Tight, tails: Nodes, heads: Nodes) -> Tight:
    """Return `tight` with these arcs added at zero flow. Its arrays are reused unless they are full."""
    done = _join(tight, tails, heads, 0)
    while done < len(tails):
        space = 2 * len(tight.entry)
        entry, twin, flow = np.empty(space, np.uint32), np.empty(space, np.uint32), np.empty(space, np.int64)
        for k in range(tight.limit[-1]):
            entry[k], twin[k], flow[k] = tight.entry[k], tight.twin[k], tight.flow[k]
        tight = Tight(tight.span, tight.limit, entry, twin, flow)
        done = _join(tight, tails, heads, done)
    return tight


@bare_kernel
def _join(tight: Tight, tails: Nodes, heads: Nodes, done: int) -> int:
    """Add the arcs from index `done` on, and return the index of the first one that did not fit.

    The entries of a node whose span is full move to the free space.
    """
    span, limit, entry, twin, flow = tight
    for arc in range(done, len(tails)):
        for node in (tails[arc], heads[arc]):
            start, end, free = signed(span[2 * node]), signed(span[2 * node + 1]), signed(limit[-1])
            if end < limit[node]:
                continue
            space = 3 * (end - start) // 2 + 2
            if free + space + BLOCK > len(entry):
                return arc
            for k in range(end - start):
                entry[free + k], twin[free + k] = entry[start + k], twin[start + k]
                flow[free + k] = flow[start + k]
            span[2 * node], span[2 * node + 1] = free, free + end - start
            limit[node] = limit[-1] = free + space
        _enter(tight, signed(tails[arc]), signed(heads[arc]), 0)
    return len(tails)


@inner_kernel
def remove(tight: Tight, node: int, place: int) -> None:
    """Take out the arc of this entry. At both of its ends, the node's last entry fills the gap."""
    span, _, entry, twin, flow = tight
    other = signed(entry[place] >> 2)
    for end, gap in ((other, signed(span[2 * other] + (twin[place] >> 1))), (node, place)):
        last = span[2 * end + 1] - 1
        span[2 * end + 1] = last
        if last != gap:
            entry[gap], twin[gap], flow[gap] = entry[last], twin[last], flow[last]
            opposite = span[2 * (entry[gap] >> 2)] + (twin[gap] >> 1)
            twin[opposite] = 2 * (gap - span[2 * end]) + (twin[opposite] & 1)


@bare_kernel
def _loosen(tight: Tight, excess: Integers, tails: Integers) -> None:
    for tail in tails:
        for place in range(signed(tight.span[2 * tail + 1]) - 1, signed(tight.span[2 * tail]) - 1, -1):
            excess[tail] += tight.flow[place]
            excess[tight.entry[place] >> 2] -= tight.flow[place]
            remove(tight, tail, place)


@bare_kernel
def _read_flow(tight: Tight, listed: Flow) -> int:
    (span, limit, entry, twin, flow), (tails, heads, amounts) = tight, listed
    count = 0
    for node in range(len(limit) - 1):
        for place in range(span[2 * node], span[2 * node + 1]):
            tails[count], heads[count], amounts[count] = node, entry[place] >> 2, flow[place]
            count += (twin[place] & 1 == TAIL) & (flow[place] > 0)
    return count


@inner_kernel
def set_flow(tight: Tight, node: int, place: int, amount: int) -> None:
    """Set the flow on the arc at entry `place` of `node`, and open or close its backward direction."""
    span, _, entry, twin, flow = tight
    end, opposite = twin[place] & 1, span[2 * (entry[place] >> 2)] + (twin[place] >> 1)
    flow[place] = flow[opposite] = amount
    entry[place] = entry[place] & ~(2 >> end) | (amount > 0) << 1 - end
    entry[opposite] = entry[opposite] & ~(1 << end) | (amount > 0) << end
