"""The network simplex on a list of arcs, from a given basis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Integers
from hot.runtime.jit import kernel, signed
from hot.solvers.integers import Nodes
from hot.solvers.simplex.basis import Basis, augment, regraft
from hot.solvers.simplex.pieces import cut_anew, fold, move, one_piece


class Arcs(NamedTuple):
    """Arc k has the reduced cost `costs[k] − potential[tails[k]] + potential[heads[k]]`."""

    tails: Nodes
    heads: Nodes
    costs: Integers


@kernel
def run_pivots(basis: Basis, arcs: Arcs, potential: Integers, search: Integers, effort: int) -> bool:
    """Pivot until no reduced cost is under −tolerance. Return False after visiting `effort` nodes and arcs.

    `search` is (the arc at which to resume, the arcs per block, the tolerance). The best arc of
    the first block that has an improving one enters. Tree arcs keep a reduced cost of zero.
    """
    (tails, heads, costs), pieces = arcs, one_piece(potential)
    start, block, tolerance, unseen = search[0], search[1], search[2], len(costs)
    piece, offset = pieces.piece, pieces.offset
    while unseen > 0 and effort > 0:
        stop = min(start + block, len(costs))
        least, entering = -tolerance, -1
        for arc in range(np.uint64(start), np.uint64(stop)):
            tail, head = tails[arc], heads[arc]
            reduced = (
                costs[arc] - potential[tail] - offset[piece[tail]] + potential[head] + offset[piece[head]]
            )
            if reduced < least:
                least, entering = reduced, signed(arc)
        unseen, effort = unseen - (stop - start), effort - (stop - start)
        start = stop if stop < len(costs) else 0
        if entering >= 0:
            if pieces.counts[0] == pieces.counts[1]:
                cut_anew(basis, pieces)
            exchange = augment(basis, tails[entering], heads[entering])
            effort -= move(basis, pieces, exchange, least if exchange.inner == tails[entering] else -least)
            regraft(basis, exchange)
            unseen = len(costs)
    fold(pieces)
    search[0] = start
    return unseen <= 0


@kernel
def ring_numbers(basis: Basis) -> Nodes:
    """A new number for each node, in the order of the ring. Sources and targets keep their ranges."""
    root = len(basis.parent) - 1
    numbers, node = np.empty(root + 1, np.uint32), basis.after[root]
    numbers[root], source, target = root, 0, basis.sources
    while node != root:
        is_source = node < basis.sources
        numbers[node] = source if is_source else target
        source, target, node = source + is_source, target + 1 - is_source, basis.after[node]
    return numbers


@kernel
def renumber(basis: Basis, arcs: Arcs, potential: Integers, numbers: Nodes) -> None:
    """Renumber each node k as `numbers[k]`, in place. The tree and the arcs are otherwise unchanged."""
    for names in (basis.parent, basis.after, basis.before, basis.last, arcs.tails, arcs.heads):
        for k in range(len(names)):
            names[k] = numbers[names[k]]
    for links in (basis.parent, basis.after, basis.before, basis.last, basis.size):
        old_links = links.copy()
        for node in range(len(numbers)):
            links[numbers[node]] = old_links[node]
    for values in (basis.flow, potential):
        old_values = values.copy()
        for node in range(len(numbers)):
            values[numbers[node]] = old_values[node]
