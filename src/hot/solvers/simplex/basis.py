"""The basis of the network simplex: a spanning tree with its flow, and one pivot on it, all in integers.

Nodes are the sources, then the targets, then a root. Every arc leaves a source, so the arc between a node and
its parent points up if the node is a source, and down otherwise. The root's children are sources, on
artificial arcs that never carry mass. The tree stays *strongly feasible*: its arcs with no flow point up,
which rules out cycling.

Why no number overflows: a flow is part of a feasible plan, so it is at most the total, 2⁶¹. Callers scale the
costs so that a path through every node costs under 2⁶¹, and a potential is the cost of a path from the root.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import inner_kernel, kernel, signed
from hot.solvers.integers import INFINITE, Nodes

node_number = cast(Callable[[int], int], np.uint32)


class Basis(NamedTuple):
    """A spanning tree. `after` and `before` link its nodes into a *ring*, in preorder.

    The subtree of a node is the run of the ring from that node to its `last`.

    Attributes:
        sources: the number of sources.
        size: the number of nodes in each subtree.
        flow: the mass on the arc between each node and its parent.
    """

    sources: int
    parent: Nodes
    after: Nodes
    before: Nodes
    last: Nodes
    size: Nodes
    flow: Integers


class Exchange(NamedTuple):
    """One pivot. The arc from `cut` to its parent leaves, and the arc between `inner` and `outer` enters.

    `inner` is in the subtree of `cut`. `apex` is the highest node of the entering arc's cycle, and `moved` is
    the mass sent round that cycle.
    """

    cut: int
    inner: int
    outer: int
    apex: int
    moved: int


@kernel
def plant(tails: Integers, heads: Integers, flows: Integers, sources: int, nodes: int) -> Basis:
    """Build a basis from a forest that reaches every node, and whose arcs all carry mass."""
    first_arc, next_arc = np.full(nodes, -1, np.int64), np.empty(2 * len(flows), np.int64)
    for end in range(2 * len(flows)):
        node = heads[end >> 1] if end & 1 else tails[end >> 1]
        next_arc[end], first_arc[node] = first_arc[node], end
    table, flow = np.empty((5, nodes + 1), np.uint32), np.zeros(nodes + 1, np.int64)
    parent, after, before, last, size = table[0], table[1], table[2], table[3], table[4]
    seen, latest, count = np.zeros(nodes, np.bool_), nodes, 1
    for top in range(sources):
        # Depth first. Until a node is finished, its size is the count of nodes that came before it.
        node, above = nodes if seen[top] else top, nodes
        while node < nodes:
            if not seen[node]:
                seen[node], parent[node], size[node] = True, above, count
                after[latest], before[node], latest, count = node, latest, node, count + 1
            end = first_arc[node]
            if end < 0:
                last[node], size[node] = latest, count - size[node]
                node = signed(parent[node])
                continue
            first_arc[node], other = next_arc[end], tails[end >> 1] + heads[end >> 1] - node
            if not seen[other]:
                node, above, flow[other] = other, node, flows[end >> 1]
    parent[nodes], last[nodes], size[nodes], after[latest], before[nodes] = (
        nodes,
        latest,
        count,
        nodes,
        latest,
    )
    return Basis(sources, parent, after, before, last, size, flow)


@kernel
def tree_potentials(basis: Basis, costs: Integers) -> Integers:
    """Return potentials that give each tree arc zero reduced cost. `costs[k]` is that of k's parent arc."""
    root = len(basis.parent) - 1
    potential, node = np.zeros(root + 1, np.int64), signed(basis.after[root])
    while node != root:
        potential[node] = potential[basis.parent[node]] + (
            costs[node] if node < basis.sources else -costs[node]
        )
        node = signed(basis.after[node])
    return potential


@inner_kernel
def augment(basis: Basis, tail: int, head: int) -> Exchange:
    """Send mass round the cycle of the arc `tail` → `head`, and say which arc it replaces."""
    sources, parent, size, flow = basis.sources, basis.parent, basis.size, basis.flow
    # The cycle runs from the apex down to the tail, and up from the head. The last arc that blocks leaves.
    low, high, tail_residual, head_residual, tail_cut, head_cut = tail, head, INFINITE, INFINITE, tail, head
    while low != high:
        if size[low] < size[high]:
            if low < sources and flow[low] < tail_residual:
                tail_residual, tail_cut = flow[low], low
            low = parent[low]
        else:
            if high >= sources and flow[high] <= head_residual:
                head_residual, head_cut = flow[high], high
            high = parent[high]
    apex, moved = low, min(tail_residual, head_residual)
    if moved:
        for node, gain in ((tail, moved), (head, -moved)):
            while node != apex:
                flow[node] += -gain if node < sources else gain
                node = parent[node]
    if head_residual <= tail_residual:
        return Exchange(head_cut, head, tail, apex, moved)
    return Exchange(tail_cut, tail, head, apex, moved)


@inner_kernel
def regraft(basis: Basis, exchange: Exchange) -> None:
    """Cut off the subtree of `cut`, turn it so that `inner` is on top, and hang it under `outer`."""
    cut, inner, outer, apex, moved = exchange
    _, parent, after, before, last, size, flow = basis
    count, old_last, earlier = size[cut], last[cut], before[cut]
    after[earlier], before[after[old_last]] = after[old_last], earlier
    _carry_up(basis, parent[cut], apex, -signed(count), (old_last, earlier))

    # Each node on the path from `inner` to `cut` appends its run of the ring, less the part already placed.
    child, end = inner, last[inner]
    child_before, child_after, child_size, child_flow = before[inner], after[end], size[inner], flow[inner]
    node = parent[inner]
    parent[inner], size[inner], flow[inner] = outer, count, moved
    while child != cut:
        node_before, node_parent = before[node], parent[node]
        after[end], before[node], end = node, end, child_before
        if last[node] != last[child]:
            after[end], before[child_after], end = child_after, end, last[node]
            child_after = after[end]
        parent[node] = child
        size[node], child_size = count - child_size, size[node]
        flow[node], child_flow = child_flow, flow[node]
        child, child_before, node = node, node_before, node_parent
    node = cut
    while node != outer:
        last[node], node = end, parent[node]

    later = after[outer]
    after[outer], before[inner], after[end], before[later] = inner, outer, later, end
    _carry_up(basis, outer, apex, signed(count), (outer, end))


@inner_kernel
def _carry_up(basis: Basis, start: int, apex: int, growth: int, ends: tuple[int, int]) -> None:
    """Update `start` and its ancestors: add `growth` to sizes below `apex`, and correct `last`.

    A subtree that ended at `ends[0]` now ends at `ends[1]`.
    """
    node = start
    while node != apex:
        basis.size[node] += growth
        node = basis.parent[node]
    node = start
    while basis.last[node] == ends[0] != ends[1]:
        basis.last[node], node = ends[1], basis.parent[node]


@inner_kernel
def shift(basis: Basis, potential: Integers, top: int, change: int) -> None:
    """Add `change` to a subtree's potentials. Walking its run from both ends overlaps the memory loads."""
    first, final, count = top, basis.last[top], basis.size[top]
    for _ in range(count >> 1):
        potential[first] += change
        potential[final] += change
        first, final = basis.after[first], basis.before[final]
    if count & 1:
        potential[first] += change


@kernel
def forest_flows(tails: Integers, heads: Integers, masses: Floats, lightest_first: Integers) -> Floats:
    """The flows on the arcs of a bipartite forest that add up to `masses` at its nodes.

    Leaves are settled from the lightest up, so each tree's rounding falls on its heaviest node.
    """
    degree = np.zeros(len(masses), dtype=np.int64)
    # The XOR of the indices of a node's unsettled arcs. Once only one is left, this is its index.
    open_arcs = np.zeros(len(masses), dtype=np.int64)
    for arc in range(len(tails)):
        for node in (tails[arc], heads[arc]):
            degree[node] += 1
            open_arcs[node] ^= arc
    left = masses.copy()
    flows = np.zeros(len(tails))
    released = np.zeros(len(masses), dtype=np.bool_)
    for node in lightest_first:
        released[node] = True
        while released[node] and degree[node] == 1:
            arc = open_arcs[node]
            flows[arc] = max(left[node], 0.0)
            degree[node] = 0
            node = tails[arc] + heads[arc] - node
            left[node] -= flows[arc]
            degree[node] -= 1
            open_arcs[node] ^= arc
    return flows
