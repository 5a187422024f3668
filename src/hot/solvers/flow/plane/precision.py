"""Costs that are not small whole numbers: unequal spacing and non-uniform axes.

Rounds are few only while many arcs tie. So the slopes are first rounded to a coarse unit, and the optimum is
carried over to finer and finer units, down to the precision of float64.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel
from hot.solvers.flow.plane.levels import Level
from hot.solvers.flow.plane.network import (
    LINK,
    NEXT,
    Network,
    build_network,
    edge_flow,
    edge_line,
    neighbour,
    node_at,
    read_network,
    reverse,
    slope,
)

# The unit shrinks by this factor a stage, until the grid's short steps cost this many units.
SLOW_FACTOR, RESOLVED = 4, 128
# By then the flow hardly changes any more.
LAST_FACTORS = (16, 16, 256)
# Potentials span the squared diameter, and must stay well inside int64.
POTENTIAL_BITS = 58
WHOLE_SLACK = 1e-12
LARGEST_WHOLE_RATIO = 1000


def finer_units(level: Level) -> Iterator[float]:
    """The units to go through after `level.natural_unit`. There are none if the slopes are whole already."""
    unit = level.natural_unit
    axes = [axis for axis in (level.row_axis, level.column_axis) if len(axis.positions) > 1]
    whole = min((axis.step**2 for axis in axes), default=unit)
    if all(axis.even and _is_whole(axis.step**2 / whole) for axis in axes):
        while unit > SLOW_FACTOR * whole:
            yield (unit := unit / SLOW_FACTOR)
        if not math.isclose(unit, whole, rel_tol=WHOLE_SLACK):
            yield whole
        return
    finest = sum((axis.step * axis.positions[-1]) ** 2 for axis in axes) * 2.0**-POTENTIAL_BITS
    short = min(axis.step * np.quantile(np.diff(axis.positions), 0.25) for axis in axes) ** 2
    while unit > max(short / RESOLVED, SLOW_FACTOR * finest):
        yield (unit := unit / SLOW_FACTOR)
    for factor in LAST_FACTORS:
        if unit > factor * finest:
            yield (unit := unit / factor)
    if unit > finest:
        yield finest


def _is_whole(ratio: float) -> bool:
    return ratio < LARGEST_WHOLE_RATIO and math.isclose(ratio, round(ratio), rel_tol=WHOLE_SLACK)


def refined(level: Level, solved: Network, unit: float, finer_unit: float) -> Network:
    """The network of `level` in `finer_unit`, started from its optimum in `unit`."""
    gaps = level.gaps(finer_unit)
    potentials = _retrace(solved, gaps, unit / finer_unit)
    return build_network(level.lines, gaps, potentials, _running_sums(read_network(solved)[1]))


@kernel
def _running_sums(middle: Integers) -> Integers:
    """The edge flows that go with these middle masses."""
    rows, columns = middle.shape
    flows = np.empty((2, rows, columns), np.int64)
    for k in range(rows):
        for j in range(columns):
            flows[0, k, j] = middle[k, j] + (flows[0, k - 1, j] if k else 0)
            flows[1, k, j] = middle[k, j] + (flows[1, k, j - 1] if j else 0)
    return flows


@kernel
def _retrace(network: Network, gaps: Floats, factor: float) -> Integers:
    """Potentials for the slopes `gaps`, `factor` times the network's, that keep most of its flow optimal.

    An edge whose flow ends inside a segment fixes the difference of its nodes' potentials, and so does a link
    that carries mass. Following a spanning forest of those leaves only the other edges to be put right.
    """
    lines, stride = network.lines, network.stride
    rows, columns = len(lines.rows), len(lines.columns)
    finer = Network(
        lines,
        stride,
        gaps,
        network.room,
        network.length,
        network.potential,
        network.segment,
        network.open_arcs,
    )
    size, origin = len(network.potential), network.potential[node_at(stride, 0, 0)]
    potential, seen, queue = np.zeros(size, np.int64), np.zeros(size, np.bool_), np.empty(size, np.int64)
    for k in range(rows):
        for root in range(node_at(stride, k, 0), node_at(stride, k, columns)):
            if seen[root]:
                continue
            seen[root], queue[0], head, tail = True, root, 0, 1
            offset = 0.0
            while head < tail:
                node = queue[head]
                head += 1
                offset += factor * (network.potential[node] - origin) - potential[node]
                for arc in range(3):
                    other = neighbour(stride, node, arc)
                    if seen[other] or network.room[node, arc] == 0 or network.room[other, reverse(arc)] == 0:
                        continue
                    rise = 0
                    if arc != LINK:
                        edge = min(node, other)
                        flow, segment = edge_flow(network, edge), network.segment[edge]
                        while lines.cumulative[segment + 1] < flow:
                            segment += 1
                        rise = slope(edge_line(finer, edge)[1], lines.positions[segment])
                        rise *= 1 if (arc == NEXT) == (node & 1) else -1
                    potential[other], seen[other], queue[tail] = potential[node] + rise, True, other
                    tail += 1
            for place in range(tail):
                potential[queue[place]] += np.int64(np.rint(offset / tail))
    potentials = np.empty((2, rows, columns), np.int64)
    for k in range(rows):
        for j in range(columns):
            for side in range(2):
                potentials[side, k, j] = potential[node_at(stride, k, j) + side]
    return potentials
