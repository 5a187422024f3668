"""The pairs of bins with little slack under the squared distance, found without looking at the others.

The c-transform takes one axis at a time, last to first. Keeping what it passes through turns it into a search
tree: from a bin, choose the other bin's index on the first axis, then the second, then the third, and at each
step the least cost that can still come is known. Grids here have three axes, all increasing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, inner_kernel, kernel
from hot.solvers.flow.engine.network import Arcs, Nodes, whole_cost

Axes = tuple[Floats, Floats, Floats]
# Lines are written out transposed, this many at a time, which fills whole cache lines.
LINES_PER_BLOCK = 16
# A bin with too few pairs in reach doubles its reach at most this many times.
DOUBLINGS = 6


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


class Tree(NamedTuple):
    """`least[p]` is the least of |p − q|² + height[q], for each flat bin p of one grid, over q of another."""

    least: Floats
    steps: tuple[Step, Step, Step]

    @classmethod
    def of(cls, heights: Floats, own: Axes, other: Axes) -> Tree:
        """`heights` is flat on the `other` grid, and +∞ at the bins that take no part."""
        steps = []
        for axis in (2, 1, 0):
            rest = heights.reshape(-1, len(other[axis]))
            shape = len(own[axis]), len(rest)
            if shape[0] == rest.shape[1] == 1:
                heights = rest + (own[axis] - other[axis]) ** 2 if own[axis] != other[axis] else rest
                steps.append(Step(own[axis], other[axis], rest, rest, np.zeros(shape, np.int32)))
                continue
            steps.append(Step(own[axis], other[axis], rest, np.empty_like(rest), np.empty(shape, np.int32)))
            _envelopes(steps[-1], heights := np.empty(shape))
        return cls(heights.ravel(), (steps[2], steps[1], steps[0]))

    def cheapest(self, places: Integers) -> Integers:
        """The flat bin that gives each of `places` its least."""
        own, other = ([len(step[side]) for step in self.steps] for side in (0, 1))
        i0, i1, i2 = np.unravel_index(places, own)
        j0 = self.steps[0].best[i0, i1 * own[2] + i2].astype(np.int64)
        j1 = self.steps[1].best[i1, i2 * other[0] + j0]
        return (j0 * other[1] + j1) * other[2] + self.steps[2].best[i2, j0 * other[1] + j1]


class Band(NamedTuple):
    """Which pairs to list as arcs, and how.

    Attributes:
        reach: the most slack that a pair may have. A bin that has some pairs, but under `fewest`, reaches further.
        unit: an arc's cost is its slack in these.
        nodes: the node of each flat bin of the other grid.
        drain: a node to which every bin also has an arc, or −1. Its slack is `ceiling` − the bin's level.
    """

    reach: float
    fewest: int
    unit: float
    nodes: Nodes
    drain: int = -1
    ceiling: float = 0.0


@kernel
def _envelopes(step: Step, least: Floats) -> None:
    """Fill in `least`, which is [i, line], and the step's `floor` and `best`, by lower envelopes of parabolas."""
    x, y, rests, floors, best = step
    centres, starts = np.empty(len(y), np.uint32), np.empty(len(y) + 1)
    rows = min(len(rests), LINES_PER_BLOCK)
    values, choices = np.empty((rows, len(x))), np.empty((rows, len(x)), np.int32)
    for block in range(0, len(rests), LINES_PER_BLOCK):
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
def list_band(tree: Tree, places: Integers, levels: Floats, band: Band, arcs: Arcs) -> bool:
    """Fill in the `arcs` of `places`, or return False if there is too little space.

    The slack of a pair is its cost + the other bin's height − this bin's level.
    """
    (x0, y0, rest0, floor0, best0), (x1, y1, rest1, floor1, best1), (x2, y2, rest2, floor2, best2) = (
        tree.steps
    )
    (first, heads, costs), (reach, fewest, unit, nodes, drain, ceiling) = arcs, band
    per_unit = 1 / unit
    count = 0
    for k in range(len(places)):
        first[k] = start = count
        i0, line0 = divmod(places[k], len(x1) * len(x2))
        i1, i2 = divmod(line0, len(x2))
        for doubling in range(DOUBLINGS + 1 if tree.least[places[k]] <= levels[k] + reach else 0):
            count, limit = start, levels[k] + reach * (1 << doubling)
            for j0 in range(_leftmost(floor0, line0, y0, x0[i0], best0[i0, line0], limit), len(y0)):
                cost0, line1 = (x0[i0] - y0[j0]) ** 2, i2 * len(y0) + j0
                if cost0 + floor0[line0, j0] > limit and j0 >= best0[i0, line0]:
                    break
                if cost0 + rest0[line0, j0] > limit:
                    continue
                for j1 in range(
                    _leftmost(floor1, line1, y1, x1[i1], best1[i1, line1], limit - cost0), len(y1)
                ):
                    cost1, line2 = cost0 + (x1[i1] - y1[j1]) ** 2, j0 * len(y1) + j1
                    if cost1 + floor1[line1, j1] > limit and j1 >= best1[i1, line1]:
                        break
                    if cost1 + rest1[line1, j1] > limit:
                        continue
                    if count + len(y2) + len(places) > len(heads):
                        return False
                    for j2 in range(
                        _leftmost(floor2, line2, y2, x2[i2], best2[i2, line2], limit - cost1), len(y2)
                    ):
                        cost = cost1 + (x2[i2] - y2[j2]) ** 2
                        if cost + floor2[line2, j2] > limit and j2 >= best2[i2, line2]:
                            break
                        cost += rest2[line2, j2]
                        heads[count], costs[count] = (
                            nodes[line2 * len(y2) + j2],
                            whole_cost((cost - levels[k]) * per_unit),
                        )
                        count += cost <= limit
            if count - start >= fewest:
                break
        if drain >= 0:
            heads[count], costs[count] = drain, whole_cost((ceiling - levels[k]) * per_unit)
            count += 1
    first[len(places)] = count
    return True


@inner_kernel
def _leftmost(floor: Floats, line: int, y: Floats, x: float, best: int, limit: float) -> int:
    j = np.int64(best)
    while j > 0 and floor[line, j - 1] + (x - y[j - 1]) ** 2 <= limit:
        j -= 1
    return int(j)
