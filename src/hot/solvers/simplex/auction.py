"""Bertsekas's auction on a list of arcs, which brings an assignment close to its optimum with no pivots.

A pivot moves the potentials of a whole subtree, and in an assignment most pivots move no mass. A bid touches
only its own arcs: a free source takes its cheapest target, and raises that price until its second choice is
cheaper by the *step*. The step shrinks in phases. Nothing here has to be exact, since the simplex goes on
from any plan.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel, signed, unsigned
from hot.solvers.integers import Nodes

NONE = -1
# The step shrinks by this factor from one phase to the next.
SHRINK = 5.0
# The last few sources of a phase take the longest, so all but the last phase leave this share of them free.
TAIL = 0.002
# A phase gives up after `VISITS_PER_ARC` visits per arc. It returns to Python every `VISITS_PER_CALL` visits.
VISITS_PER_ARC, VISITS_PER_CALL = 400, 2**24


class Market(NamedTuple):
    """The arcs of source i are `first[i]` to `first[i + 1]`. They must allow an assignment.

    Attributes:
        held: the arc that each source holds, or `NONE`.
        owners: the source that holds each target, or `NONE`.
        free: a ring buffer of the sources that have no target. `ends` is (its start, their number).
    """

    first: Integers
    targets: Nodes
    costs: Floats
    prices: Floats
    held: Integers
    owners: Integers
    free: Integers
    ends: Integers


def auction(
    sources: Integers, targets: Integers, costs: Floats, steps: tuple[float, float], tick: Callable[[], None]
) -> Market | None:
    """Run phases from step `steps[0]` down to `steps[1]`. Return the market, or None if one takes too long.

    The arcs must be sorted by source.
    """
    n, (step, last) = int(sources[-1]) + 1, steps
    first, (held, owners, free) = np.searchsorted(sources, np.arange(n + 1)), np.full((3, n), NONE)
    market = Market(
        first, targets.astype(np.uint32), costs, np.zeros(n), held, owners, free, np.zeros(2, np.int64)
    )
    while True:
        _begin_phase(market, step)
        visits = VISITS_PER_ARC * len(costs)
        while not _bid(market, step, min(visits, VISITS_PER_CALL), int(TAIL * n * (step > last))):
            tick()
            if (visits := visits - VISITS_PER_CALL) <= 0:
                return None
        if step <= last:
            return market
        step = max(step / SHRINK, last)


@kernel
def _begin_phase(market: Market, step: float) -> None:
    """Free each source whose arc is more than a step dearer than its cheapest."""
    first, targets, costs, prices, held, owners, free, ends = market
    ends[0] = ends[1] = 0
    for i in range(len(held)):
        least = np.inf
        for arc in range(unsigned(first[i]), unsigned(first[i + 1])):
            least = min(least, costs[arc] + prices[targets[arc]])
        if held[i] != NONE and costs[held[i]] + prices[targets[held[i]]] > least + step:
            owners[targets[held[i]]], held[i] = NONE, NONE
        if held[i] == NONE:
            free[ends[1]], ends[1] = i, ends[1] + 1


@kernel
def _bid(market: Market, step: float, visits: int, tail: int) -> bool:
    """Bid until at most `tail` sources are free. Return False if the `visits` to arcs run out first."""
    first, targets, costs, prices, held, owners, free, ends = market
    n, count, place = len(held), ends[1], ends[0]
    while count > tail and visits > 0:
        i, best, least, second = free[place], NONE, np.inf, np.inf
        for arc in range(unsigned(first[i]), unsigned(first[i + 1])):
            value = costs[arc] + prices[targets[arc]]
            second = min(second, max(value, least))
            best, least = signed(arc) if value < least else best, min(value, least)
        j, visits = targets[best], visits - (first[i + 1] - first[i])
        prices[j] += step + (second - least if second < np.inf else 0.0)
        loser, owners[j], held[i] = owners[j], i, best
        if loser == NONE:
            count -= 1
        else:
            held[loser], free[place + count - (n if place + count >= n else 0)] = NONE, loser
        place = place + 1 if place + 1 < n else 0
    ends[0], ends[1] = place, count
    return count <= tail
