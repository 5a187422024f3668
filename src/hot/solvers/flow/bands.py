"""Find the pairs of bins of small reduced cost (slack) under the squared distance, without scanning all.

The c-transform takes one axis at a time, last to first. Keeping its intermediate minima turns it into a
search tree: from a bin, choose the other bin's index on the first axis, then the second, then the third, and
at each step the least remaining cost is known. So the time follows the number of pairs listed. Grids here
have three axes, all increasing.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, inner_kernel, kernel, signed
from hot.runtime.threads import Team
from hot.solvers.flow.engine.network import Arcs, integer_cost
from hot.solvers.integers import Nodes

# Lines are written out transposed, this many at a time, which fills whole cache lines.
LINES_PER_BLOCK = 16
# A bin with too few pairs in reach doubles its reach at most this many times.
DOUBLINGS = 6
# Control returns to Python, for Ctrl-C, after listing the pairs of this many bins.
BINS_PER_CALL = 2**17
# A thread is worth waking for this many bins.
BINS_PER_THREAD = 2**15


class Step(NamedTuple):
    """The choice of index j along one axis, for a bin with index i on it, on one of many lines.

    Attributes:
        own, other: the coordinates of i and of j.
        rest: [line, j], the least cost of the later steps.
        floor: [line, j], at most `rest`, and such that floor + (own − other)² first falls and then rises.
        best: [i, line], the cheapest j.
    """

    own: Floats
    other: Floats
    rest: Floats
    floor: Floats
    best: NDArray[np.int32]


class Band(NamedTuple):
    """Which pairs to list as arcs, and how.

    Attributes:
        reach: the most slack that a pair may have.
        fewest: a bin that has some pairs, but fewer than this, doubles its reach.
        unit: an arc's cost is its slack, rounded to a number of these units.
        nodes: the node of each flat bin of the other grid.
        space: about the most pairs that may be listed.
        dummy_sink: a node to which every bin also has an arc, or −1. Its slack is `ceiling` minus the bin's
            potential.
        extra_arcs: the number of arcs to leave blank at the end.
    """

    reach: float
    fewest: int
    unit: float
    nodes: Nodes
    space: int
    dummy_sink: int = -1
    ceiling: float = 0.0
    extra_arcs: int = 0


class Tree(NamedTuple):
    """A c-transform, with the steps that led to it.

    For each flat bin p of one grid, `least[p]` is the minimum of |p − q|² + height[q] over the bins q of
    another.
    """

    least: Floats
    steps: tuple[Step, Step, Step]

    @classmethod
    def of(cls, heights: Floats, own: Sequence[Floats], other: Sequence[Floats], team: Team) -> Tree:
        """`heights` is flat on the `other` grid, and +∞ at the bins that take no part."""
        steps = []
        for axis in (2, 1, 0):
            rest = heights.reshape(-1, len(other[axis]))
            shape = len(own[axis]), len(rest)
            if shape[0] == rest.shape[1] == 1:
                heights = rest + (own[axis] - other[axis]) ** 2
                steps.append(Step(own[axis], other[axis], rest, rest, np.zeros(shape, np.int32)))
                continue
            steps.append(Step(own[axis], other[axis], rest, np.empty_like(rest), np.empty(shape, np.int32)))
            heights, parts = np.empty(shape), min(team.size, 1 + rest.size // BINS_PER_THREAD)
            team.run(partial(_envelopes, steps[-1], heights, parts), parts)
        return cls(heights.ravel(), (steps[2], steps[1], steps[0]))

    def cheapest(self, places: Integers) -> Integers:
        """Return, for each of `places`, the flat bin of the other grid that attains its minimum."""
        own, other = ([len(step[side]) for step in self.steps] for side in (0, 1))
        i0, i1, i2 = np.unravel_index(places, own)
        j0 = self.steps[0].best[i0, i1 * own[2] + i2].astype(np.int64)
        j1 = self.steps[1].best[i1, i2 * other[0] + j0]
        return (j0 * other[1] + j1) * other[2] + self.steps[2].best[i2, j0 * other[1] + j1]

    def band(self, places: Integers, levels: Floats, band: Band) -> Arcs | None:
        """Return the arcs from these flat bins, or None if they do not fit in `band.space`.

        `levels` are these bins' potentials. A pair's slack is its cost + the other bin's height − this bin's
        level.
        """
        arcs = Arcs.empty(len(places), band.space + len(self.steps[2].other) + len(places) + band.extra_arcs)
        for start in range(0, len(places), BINS_PER_CALL):
            part = slice(start, start + BINS_PER_CALL)
            if not _list_band(
                self, places[part], levels[part], band, arcs._replace(first=arcs.first[start:])
            ):
                return None
        end = int(arcs.first[-1]) + band.extra_arcs
        return Arcs(arcs.first, arcs.other[:end], arcs.cost[:end])


@kernel
def _envelopes(step: Step, least: Floats, parts: int, part: int) -> None:
    """Fill in `least`, which is [i, line], and the step's `floor` and `best`, for one part of the lines.

    On each line, the parabola centred on bin `centres[k]` forms the lower envelope from `starts[k]` on. The
    floor of a parabola that is never lowest is the height at which it would just touch the envelope.
    """
    x, y, rests, floors, best = step
    centres, starts = np.empty(len(y), np.uint32), np.empty(len(y) + 1)
    rows = min(len(rests), LINES_PER_BLOCK)
    values, choices = np.empty((rows, len(x))), np.empty((rows, len(x)), np.int32)
    length = -(-len(rests) // (parts * LINES_PER_BLOCK)) * LINES_PER_BLOCK
    for block in range(part * length, min((part + 1) * length, len(rests)), LINES_PER_BLOCK):
        taken = min(LINES_PER_BLOCK, len(rests) - block)
        for row in range(taken):
            line, count = block + row, 0
            for j in range(len(y)):
                height = floors[line, j] = rests[line, j]
                if height == np.inf:
                    continue
                start = -np.inf
                while count:
                    last = centres[count - 1]
                    start = ((height - rests[line, last]) / (y[j] - y[last]) + y[j] + y[last]) / 2
                    if start > starts[count - 1]:
                        break
                    count, start = count - 1, -np.inf
                centres[count], starts[count] = j, start
                count += 1
            for k in range(1, count):
                last = centres[k - 1]
                for j in range(last + 1, centres[k]):
                    rise = (y[j] - y[last]) * (2 * starts[k] - y[j] - y[last])
                    floors[line, j] = rests[line, last] + rise
            if count == 0:
                centres[0], count = 0, 1
            starts[count], lowest = np.inf, 0
            for i in range(len(x)):
                while starts[lowest + 1] < x[i]:
                    lowest += 1
                last = centres[lowest]
                values[row, i], choices[row, i] = (x[i] - y[last]) ** 2 + rests[line, last], last
        for i in range(len(x)):
            for row in range(taken):
                least[i, block + row], best[i, block + row] = values[row, i], choices[row, i]


@bare_kernel
def _list_band(tree: Tree, places: Integers, levels: Floats, band: Band, arcs: Arcs) -> bool:
    """Write the arcs of `places` from index `arcs.first[0]` on. Return False if they exceed `band.space`."""
    (step0, step1, step2), (first, heads, costs), per_unit = tree.steps, arcs, 1 / band.unit
    count = signed(first[0])
    for k in range(len(places)):
        start, level = count, levels[k]
        i0, line0 = divmod(places[k], len(step1.own) * len(step2.own))
        i1, i2 = divmod(line0, len(step2.own))
        for doubling in range(DOUBLINGS + 1 if tree.least[places[k]] <= level + band.reach else 0):
            count, limit = start, band.reach * (1 << doubling)
            for j0 in _window(step0, line0, i0, level + limit):
                left0, line1 = level - _cost(step0, i0, j0), i2 * len(step0.other) + j0
                if step0.rest[line0, j0] > left0 + limit:
                    continue
                for j1 in _window(step1, line1, i1, left0 + limit):
                    left1, line2 = left0 - _cost(step1, i1, j1), j0 * len(step1.other) + j1
                    if step1.rest[line1, j1] > left1 + limit:
                        continue
                    if count > band.space:
                        return False
                    for j2 in _window(step2, line2, i2, left1 + limit):
                        slack = _cost(step2, i2, j2) + step2.rest[line2, j2] - left1
                        heads[count] = band.nodes[line2 * len(step2.other) + j2]
                        costs[count] = integer_cost(slack * per_unit)
                        count += slack <= limit
            if count - start >= band.fewest:
                break
        if band.dummy_sink >= 0:
            heads[count], costs[count] = band.dummy_sink, integer_cost((band.ceiling - level) * per_unit)
            count += 1
        first[k + 1] = count
    return True


@inner_kernel
def _cost(step: Step, i: int, j: int) -> float:
    return float(step.own[np.uint64(i)] - step.other[np.uint64(j)]) ** 2


@inner_kernel
def _window(step: Step, line: int, i: int, limit: float) -> range:
    """Return the range of j around the best one, outside which every total cost is over `limit`."""
    low = high = signed(step.best[i, line])
    while low > 0 and _cost(step, i, low - 1) + step.floor[line, low - 1] <= limit:
        low -= 1
    while high + 1 < len(step.other) and _cost(step, i, high + 1) + step.floor[line, high + 1] <= limit:
        high += 1
    return range(low, high + 1)
