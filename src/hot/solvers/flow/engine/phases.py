"""The primal-dual method with complete maximum flows, for inputs on which rounds make slow progress.

On peaked masses a round saturates only one arc of small residual capacity on each path, so moving the
potentials by one unit can take dozens of rounds.

A phase sends all the excess that the tight arcs can take. The nodes that the remaining excess can still reach
are one side of a cut, and their potentials fall until arcs across it are tight. The model finds those arcs
among all of its pairs, so none is ever missing. Each phase lessens the excess or lets it reach more nodes.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hot.runtime.arrays import Floats, Integers, Mask
from hot.runtime.jit import bare_kernel, signed
from hot.solvers.flow.engine.max_flow import EXCESS, Forests, send_excess
from hot.solvers.flow.engine.network import Tight, joined, remove
from hot.solvers.integers import Nodes

# Maps (potentials, one side of a cut, cost unit) to (slack, tails, heads): the least integer reduced cost of
# an arc that leaves that side, and the ends of the arcs that have it.
Crossing = Callable[[Floats, Mask, float], tuple[int, Nodes, Nodes]]

# Repairs make the forests deep, so they are grown afresh after this many steps per node.
EFFORT = 12


class Phases:
    """Runs the phases of one network. Its potentials start at `base` and move by multiples of `unit`."""

    def __init__(self, tight: Tight, excess: Integers, base: Floats, unit: float, crossing: Crossing) -> None:
        self.tight, self.excess, self.potential, self.count = tight, excess, base, 0
        self._base, self._unit, self._crossing = base, unit, crossing
        self._forests, self._falls = Forests.empty(len(excess)), np.zeros(len(excess))

    def step(self) -> None:
        self.count += 1
        self._forests = self._forests.fitting(self.tight)
        if not send_excess(self.tight, self.excess, self._forests, EFFORT * len(self.excess)):
            return
        inside = self._forests.side == EXCESS
        if not (count := np.count_nonzero(inside)):
            return
        slack, tails, heads = self._crossing(self.potential, inside, self._unit)
        if slack:
            # Sums of integers are exact, so rounding does not build up from phase to phase.
            self._falls += float(slack) * inside
            self.potential = self._base - self._unit * self._falls
            _cut(self.tight, inside if 2 * count < len(inside) else ~inside)
        self.tight = joined(self.tight, tails, heads)


@bare_kernel
def _cut(tight: Tight, side: Mask) -> None:
    """Remove the tight arcs across the cut. They all enter the side with the excess, and carry no flow."""
    span, entry = tight.span, tight.entry
    for node in range(len(side)):
        if side[node]:
            for place in range(signed(span[2 * node + 1]) - 1, signed(span[2 * node]) - 1, -1):
                if not side[entry[np.uint64(place)] >> 2]:
                    remove(tight, node, place)
