"""The primal-dual rounds that remove all excess from a network.

A round searches outward from the nodes that lack mass, by reduced cost and then by number of arcs. It moves
the potentials by the distances found, which gives every node with excess a tight path, and then pushes the
excess down those paths as push-relabel does. It does not wait for a maximum flow: a node whose label has
risen by the *relabel limit* waits for the next search.

A *mirrored* round swaps the roles, and pulls the deficits towards the excess. Pushing gathers many small
excesses into a few large ones, so taking turns keeps both kinds few.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.jit import bare_kernel, inner_kernel, kernel, signed, unsigned
from hot.solvers.flow.plane.network import EXCESS, INWARD, LINK, NEXT, PREVIOUS, ChainNetwork, node_at
from hot.solvers.flow.plane.search import FAR, INLETS, Tile, Workspace, move_potentials, search
from hot.solvers.integers import UNSEEN

# Rounds between changes of direction.
TURN = 8
# The relabel limit is `RELABEL_FACTOR`·∛(nodes / nodes with excess), clipped to the other two constants. So
# late rounds, which have few nodes with excess, get more from each search.
RELABEL_FACTOR, LEAST_RELABEL_LIMIT, MOST_RELABEL_LIMIT = 0.8, 4, 200
# A tile with fewer nodes than this is so cheap to search that half the relabel limit is better.
FEW_NODES = 2000


class Left(NamedTuple):
    """What is left after this many `rounds`: the unbalanced `nodes`, and the `mass` they hold or lack."""

    rounds: int
    nodes: int
    mass: float


@kernel
def new_workspace(bins: int) -> Workspace:
    """Allocate a workspace for tiles of up to this many bins. Most of its memory is never touched."""
    size = 2 * bins + 1
    return Workspace(
        np.empty((2, size), np.uint32),
        np.zeros(INLETS + 1, np.int64),
        np.empty(size, np.uint32),
        np.empty(3 * size, np.uint32),
        np.empty(3 * size, np.uint32),
        np.empty((3 * size, 2), np.int64),
        np.empty((size + 1, 2), np.int64),
        np.zeros(size + MOST_RELABEL_LIMIT, np.uint32),
    )


@bare_kernel
def run_rounds(network: ChainNetwork, work: Workspace, tile: Tile, mirrored: int, rounds: int) -> Left:
    """Run up to `rounds` rounds inside a tile, while it has both excess and deficit.

    On the whole grid, every round lessens both. Outside the tile, only the edges to the tile boundary change,
    and the boundary's `open_arcs`, which are wrong afterwards. So tiles that do not touch can run at once.
    """
    stride, counts, done = network.stride, work.counts, 0
    _survey(network, work, tile)
    nodes = 2 * (tile.bottom - tile.top) * (tile.right - tile.left)
    while done < rounds and counts[0] and counts[1]:
        for k in range(tile.top, tile.bottom):
            for node in range(
                unsigned(node_at(stride, k, tile.left)), unsigned(node_at(stride, k, tile.right))
            ):
                network.label[node], network.rise[node] = UNSEEN, 0
        move_potentials(network, work, tile, mirrored, search(network, work, mirrored))
        # The fewer the nodes with excess, the more relabelling each may do for the price of one search.
        relabel_limit = min(
            max(RELABEL_FACTOR * (nodes / counts[mirrored]) ** (1 / 3), LEAST_RELABEL_LIMIT),
            MOST_RELABEL_LIMIT,
        )
        _push(network, work, mirrored, signed(relabel_limit / 2 if nodes < FEW_NODES else relabel_limit))
        done += 1
    mass = 0.0
    for kind in range(2):
        for k in range(counts[kind]):
            mass += abs(network.residual[work.unbalanced[kind, k], EXCESS])
    return Left(done, counts[0] + counts[1], mass)


@inner_kernel
def _survey(network: ChainNetwork, work: Workspace, tile: Tile) -> None:
    """List the tile's unbalanced nodes and its inlets."""
    stride, (top, bottom, left, right) = network.stride, tile
    over = under = inlets = 0
    for k in range(top, bottom):
        for node in range(node_at(stride, k, left), node_at(stride, k, right)):
            excess = network.residual[unsigned(node), EXCESS]
            work.unbalanced[0, unsigned(over)] = work.unbalanced[1, unsigned(under)] = node
            over, under = over + (excess > 0), under + (excess < 0)
    for k, arc in ((top - 1, NEXT), (bottom, PREVIOUS)):
        for j in range(left, right if 0 <= k < len(network.lines.rows) else left):
            work.cut[inlets] = 4 * node_at(stride, k, j) + arc
            inlets += 1
    for j, arc in ((left - 1, NEXT), (right, PREVIOUS)):
        for k in range(top, bottom if 0 <= j < len(network.lines.columns) else top):
            work.cut[inlets] = 4 * (node_at(stride, k, j) + 1) + arc
            inlets += 1
    work.counts[0], work.counts[1], work.counts[INLETS] = over, under, inlets


@inner_kernel
def _push(network: ChainNetwork, work: Workspace, mirrored: int, relabel_limit: int) -> None:
    """Discharge nodes, highest label first. Each bucket is a linked list that ends at border node 0.

    A node waits for the next search if its path leads to the tile boundary, or its label has risen by
    `relabel_limit`. Every push either takes mass to a lower label or raises one, so that bounds the work.
    """
    residual, open_arcs, label, below, buckets = (
        network.residual,
        network.open_arcs,
        network.label,
        network.below,
        work.buckets,
    )
    sign, onward, backward = 1 - 2 * mirrored, INWARD * mirrored, INWARD * (1 - mirrored)
    top = waiting = 0
    for k in range(work.counts[mirrored]):
        here = unsigned(work.unbalanced[mirrored, k])
        if label[here] >= FAR:
            work.unbalanced[mirrored, waiting] = here
            waiting += 1
        else:
            below[here], buckets[label[here]] = buckets[label[here]], here
            top = max(top, signed(label[here]))
    while top >= 0:
        node = signed(buckets[unsigned(top)])
        if node == 0:
            top -= 1
            continue
        here, step = unsigned(node), 2 * network.stride - (node & 1) * (2 * network.stride - 2)
        buckets[unsigned(top)] = below[here]
        excess, height = sign * residual[here, EXCESS], top
        while excess:
            # The open arc to the lowest label, without a branch. The link wins a tie.
            shut = ~signed(open_arcs[here]) >> onward
            best = min(
                (signed(label[unsigned(node ^ 1)]) | (shut >> LINK & 1) * UNSEEN) << 2,
                (signed(label[unsigned(node + step)]) | (shut >> NEXT & 1) * UNSEEN) << 2 | 1,
                (signed(label[unsigned(node - step)]) | (shut >> PREVIOUS & 1) * UNSEEN) << 2 | 2,
            )
            lowest, arc = best >> 2, LINK - (best & 3)
            risen = network.rise[here] + max(lowest + 1 - height, 0)
            if risen > relabel_limit:
                label[here], work.unbalanced[mirrored, waiting] = UNSEEN, node
                waiting += 1
                break
            height = max(height, lowest + 1)
            label[here], network.rise[here] = height, risen
            other = unsigned(node ^ 1 if arc == LINK else node + (2 * arc - 1) * step)
            back = arc ^ 1 ^ arc >> 1
            tail, used = (other, unsigned(back)) if mirrored else (here, unsigned(arc))
            head, freed = (here, unsigned(arc)) if mirrored else (other, unsigned(back))
            moved = min(excess, residual[tail, used])
            full = signed(moved == residual[tail, used])
            residual[tail, used] -= moved
            residual[head, freed] += moved
            open_arcs[here] = open_arcs[here] & ~(full << onward + arc) | 1 << backward + arc
            open_arcs[other] = open_arcs[other] & ~(full << backward + back) | 1 << onward + back
            held = sign * residual[other, EXCESS]
            residual[other, EXCESS] += sign * moved
            excess -= moved
            if (held <= 0) & (held + moved > 0):
                below[other], buckets[unsigned(lowest)] = buckets[unsigned(lowest)], other
                top = max(top, lowest)
        residual[here, EXCESS] = sign * excess
    work.counts[mirrored], kept = waiting, 0
    for k in range(work.counts[1 - mirrored]):
        here = unsigned(work.unbalanced[1 - mirrored, k])
        work.unbalanced[1 - mirrored, kept] = here
        kept += sign * residual[here, EXCESS] < 0
    work.counts[1 - mirrored] = kept
