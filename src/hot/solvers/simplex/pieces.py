"""The potentials of a large basis, kept so that a subtree moves in far fewer steps than it has nodes.

The tree is cut into connected *pieces* of about √n nodes. A node's potential is its own part plus its piece's
offset. A pivot splits at most one piece, at the arc that leaves, and then moves the offsets of those below
it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Integers
from hot.runtime.jit import helper_kernel, inner_kernel, signed
from hot.solvers.integers import Nodes
from hot.solvers.simplex.basis import Basis, Exchange

# A piece has about `SIZE`·√n nodes. The tree is cut anew once the number of pieces has grown `GROWTH`-fold.
SIZE, GROWTH = 0.7, 2.5
# A subtree up to this many times the size of a piece is *small*, and moves node by node.
SMALL = 2
GONE = 2**32 - 1
UNKNOWN, STAYS, MOVES = range(3)


class Pieces(NamedTuple):
    """The pieces of a tree. Node k has the potential `own[k] + offset[piece[k]]`.

    Attributes:
        piece: the piece of each node. Piece 0 has the root.
        top: the highest node of each piece, or `GONE` if it has none left.
        counts: (the pieces in use, the most there may be, the most nodes in a small subtree).
        above, fate, path: scratch, for each piece.
    """

    own: Integers
    piece: Nodes
    offset: Integers
    top: Nodes
    counts: Integers
    above: Nodes
    fate: Nodes
    path: Nodes


@helper_kernel
def one_piece(potential: Integers) -> Pieces:
    """Return the whole tree as one piece. `potential` becomes its `own` array, and is not copied."""
    nodes = len(potential)
    size = 1 + signed(SIZE * np.sqrt(nodes))
    most = 2 + signed(GROWTH * (nodes // size + 1))
    lists, counts = np.empty((4, most), np.uint32), np.empty(3, np.int64)
    counts[0], counts[1], counts[2] = most, most, SMALL * size
    return Pieces(
        potential,
        np.zeros(nodes, np.uint32),
        np.zeros(most, np.int64),
        lists[0],
        counts,
        lists[1],
        lists[2],
        lists[3],
    )


@inner_kernel
def fold(pieces: Pieces) -> None:
    """Add the offsets to the nodes' own parts, which are then the potentials."""
    for node in range(len(pieces.own)):
        pieces.own[node] += pieces.offset[pieces.piece[node]]
        pieces.piece[node] = 0
    pieces.offset[0] = 0


@inner_kernel
def cut_anew(basis: Basis, pieces: Pieces) -> None:
    """Cut the tree into new pieces. From the leaves up, a node with enough nodes under it tops a piece."""
    fold(pieces)
    piece, root, size, count = pieces.piece, len(pieces.own) - 1, pieces.counts[2] // SMALL, 1
    node = basis.before[root]
    while node != root:
        gathered = piece[node] + 1
        piece[basis.parent[node]] += gathered if gathered < size else 0
        node = basis.before[node]
    piece[root], pieces.top[0], node = 0, root, basis.after[root]
    while node != root:
        if piece[node] + 1 < size:
            piece[node] = piece[basis.parent[node]]
        else:
            piece[node], pieces.top[count], pieces.offset[count] = count, node, 0
            count += 1
        node = basis.after[node]
    pieces.counts[0] = count


@inner_kernel
def move(basis: Basis, pieces: Pieces, exchange: Exchange, change: int) -> int:
    """Change the potentials of the subtree that is about to be regrafted. Returns the steps that it took."""
    (own, piece, offset, top, counts, above, fate, path), cut = pieces, exchange.cut
    if basis.size[cut] <= counts[2]:
        # A small subtree joins the piece that it will hang from.
        joined, node = piece[exchange.outer], cut
        for _ in range(basis.size[cut]):
            old = piece[node]
            own[node] += change + offset[old] - offset[joined]
            piece[node], top[old] = joined, GONE if top[old] == node else top[old]
            node = basis.after[node]
        return signed(basis.size[cut])
    old, count = piece[cut], counts[0]
    if top[old] != cut:
        top[count], offset[count], node, end = cut, offset[old], cut, basis.after[basis.last[cut]]
        while node != end:
            inside = piece[node] == old
            piece[node] = count if inside else piece[node]
            node = basis.after[node if inside else basis.last[node]]
        counts[0] = count = count + 1
    for k in range(1, count):
        above[k], fate[k] = 0 if top[k] == GONE else piece[basis.parent[top[k]]], UNKNOWN
    fate[0], fate[piece[cut]] = STAYS, MOVES
    for k in range(1, count):
        known, length = np.uint32(k), np.uint32(0)
        while fate[known] == UNKNOWN:
            path[length], length, known = known, np.uint32(length + 1), above[known]
        for step in range(length):
            fate[path[step]] = fate[known]
        offset[k] += change * (fate[known] == MOVES)
    # The path from `inner` up to `cut` is reversed, so each piece's lowest node on it becomes its top.
    node = exchange.inner
    top[piece[node]] = node
    while node != cut:
        below, node = piece[node], basis.parent[node]
        if piece[node] != below:
            top[piece[node]] = node
    return 4 * count
