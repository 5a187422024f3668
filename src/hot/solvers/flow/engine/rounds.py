"""The primal-dual rounds that remove all excess from a network.

A round searches outward from the nodes that lack mass, by reduced cost and then by number of arcs. It moves
the potentials by the distances found, which gives every node with excess a tight path, and pushes the excess
down those paths as push-relabel does. A *mirrored* round swaps the roles, and pulls the deficits to the
excess.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.errors import RouteFailed
from hot.runtime.arrays import Mask
from hot.runtime.jit import bare_kernel, signed
from hot.solvers.flow.engine.memory_hints import prefetch
from hot.solvers.flow.engine.network import ArcNetwork, joined, set_flow
from hot.solvers.flow.engine.search import Workspace, move_potentials, search
from hot.solvers.integers import INFINITE, UNSEEN, UNSEEN_BIT, Nodes

NOBODY = 2**32 - 1
# A node with more tight arcs than this is a *hub*. It shares its excess out among its arcs, and remembers
# where it stopped. It is never relabelled, since that would send its excess into each dead end in turn.
HUB = 32
# A node waits for the next search once its label has risen by the *relabel limit*. Early excess would only
# move to and fro in closed pockets, while late excess has far to go. So the limit grows, up to
# `MOST_RELABEL_LIMIT`, while the pushes cost less than the search. A push costs as much as searching
# `PUSH_COST` nodes.
MOST_RELABEL_LIMIT, PUSH_COST = 200, 4
# After a round with under one push per `IDLE` nodes, pushing has stalled, so the potentials move at once.
IDLE = 32


class Pace(NamedTuple):
    """How the rounds alternate.

    Attributes:
        turn: rounds between changes of direction. Pushing gathers small excesses into large ones, so taking
            turns keeps both kinds few.
        stride: rounds between moves of the potentials. If they moved in every round, most moves of small
            pockets of nodes would soon be undone.
        least_relabel_limit: the relabel limit never falls under this.
    """

    turn: int
    stride: int
    least_relabel_limit: int


class Round(NamedTuple):
    """What one round did, and the numbers of nodes that it left with excess and with a deficit.

    It is `stuck` if its search ran out of arcs, or met its horizon, before it had reached all of the excess.
    """

    pushes: int
    stuck: bool
    with_excess: int
    with_deficit: int


class Labels(NamedTuple):
    """The push-relabel state. `first_label` keeps the labels that the search gave.

    `buckets[label]` starts a list of the active nodes with that label, which is linked through `below`.
    """

    label: Nodes
    first_label: Nodes
    cursor: Nodes
    buckets: Nodes
    below: Nodes


class Rounds:
    """Runs the rounds of one network, on one thread. A round lessens the excess if its search reaches any."""

    def __init__(self, network: ArcNetwork, pace: Pace) -> None:
        self.count = self.mirrored = 0
        self._pace, self._relabel_limit, size = pace, pace.least_relabel_limit, len(network.excess)
        label, first_label, cursor, below, *lists = np.empty((6, size), np.uint32)
        buckets = np.full(2 * size + MOST_RELABEL_LIMIT + 2, NOBODY, np.uint32)
        self._labels, self._lists = Labels(label, first_label, cursor, buckets, below), (lists[0], lists[1])
        self.take_up(network)

    def take_up(self, network: ArcNetwork) -> None:
        """Go on with a network that has the same nodes."""
        self.network, self._work = network, Workspace.of(network, self._labels.label)
        unbalanced = np.flatnonzero(network.excess > 0), np.flatnonzero(network.excess < 0)
        for kept, nodes in zip(self._lists, unbalanced, strict=True):
            kept[: len(nodes)] = nodes
        self.last = Round(0, False, len(unbalanced[0]), len(unbalanced[1]))

    @property
    def excess(self) -> float:
        return float(self.network.excess[self._lists[0][: self.last.with_excess]].sum(dtype=np.float64))

    @property
    def reached(self) -> Mask:
        """Which nodes the last search came to."""
        return self._labels.first_label < UNSEEN

    def step(self, horizon: float) -> None:
        """One round, whose search goes no further than `horizon`."""
        network, work, last, pace = self.network, self._work, self.last, self._pace
        self.mirrored = mirrored = self.count // pace.turn % 2
        self.count += 1
        size, counts = len(network.excess), (last.with_excess, last.with_deficit)
        moves = self.count % pace.stride == 0 or last.stuck or IDLE * last.pushes < size
        roots, wanted = (self._lists[kind][: counts[kind]] for kind in (1 - mirrored, mirrored))
        limit = int(min(horizon + 1, INFINITE)) if moves else 0
        farthest, commonest, exits, missed = search(network, work, roots, wanted, mirrored, limit)
        if farthest:
            count = move_potentials(network, work, mirrored, farthest, commonest, exits)
            ends = work.exit_to[:count], work.exit_from[:count]
            tight = joined(network.tight, ends[mirrored], ends[1 - mirrored])
            self.network = network = network._replace(tight=tight)
        pushes, *left = _push(network, self._labels, self._lists, counts, mirrored, self._relabel_limit)
        self.last = Round(pushes, moves and missed, left[mirrored], left[1 - mirrored])
        change = 2 + self._relabel_limit // 8 * 2
        if PUSH_COST * pushes > size:
            self._relabel_limit = max(self._relabel_limit - change, pace.least_relabel_limit)
        elif 2 * PUSH_COST * pushes < size:
            self._relabel_limit = min(self._relabel_limit + change, MOST_RELABEL_LIMIT)


@bare_kernel
def _push(
    network: ArcNetwork,
    labels: Labels,
    lists: tuple[Nodes, Nodes],
    counts: tuple[int, int],
    mirrored: int,
    relabel_limit: int,
) -> tuple[int, int, int]:
    """Discharge nodes, highest label first. A node waits once its label has risen by `relabel_limit`.

    Updates `lists`, which holds the nodes with excess and those with a deficit. Returns (pushes, new length
    of the list that was discharged, new length of the other list).

    Labels stop rising after as many pushes as there are nodes. From then on excess only descends, and each
    node is discharged at most once more.
    """
    active, roots = lists[mirrored], lists[1 - mirrored]
    (span, _, entry, twin, flow), excess, intake = network.tight, network.excess, network.intake
    (label, first_label, cursor, buckets, below), sign = labels, 1 - 2 * mirrored
    for node in range(len(label)):
        first_label[node], cursor[node] = label[node], 0
    top = waiting = pushes = discharges = 0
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
        discharges += 1
        if discharges > 4 * len(label):
            raise RouteFailed("one round has pushed mass for longer than any can")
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
                set_flow(network.tight, here, place, flow[place] + (amount if side == mirrored else -amount))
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
            elif hub or lowest + 1 > first_label[here] + (relabel_limit if pushes < len(label) else 0):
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
