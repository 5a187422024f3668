"""A level's network, built from a guess at its potentials, and read once it is solved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, helper_kernel, inner_kernel, kernel, signed, unsigned
from hot.solvers.flow.plane.coarsening import Direction, Finest, Level, bin_width
from hot.solvers.flow.plane.network import (
    BORDER,
    LINK,
    ChainNetwork,
    Lines,
    edge_line,
    fit_edge,
    node_at,
    place_flow,
)
from hot.solvers.integers import INFINITE, ROUNDING_OFFSET

LARGEST_POTENTIAL = 2.0**60


class Guess(NamedTuple):
    """Potentials minus their `bend`, as [chain, k, j] at these coordinates, in the finest level's units."""

    values: Floats
    rows: Floats
    columns: Floats


class Brackets(NamedTuple):
    """For each middle line: the guess's two lines around it, the weight of the second, and its own `bend`."""

    first: Integers
    second: Integers
    share: Floats
    bend: Floats


@kernel
def list_lines(level: Level, source: Integers, target: Integers) -> Lines:
    height, width = source.shape[0], target.shape[1]
    by_column, by_row = np.zeros(source.shape[1], np.int64), np.zeros(target.shape[0], np.int64)
    for i in range(height):
        for j in range(len(by_column)):
            by_column[j] += source[i, j] > 0
    for k in range(len(by_row)):
        for j in range(width):
            by_row[k] += target[k, j] > 0
    rows, columns = _nonzero(by_row), _nonzero(by_column)
    starts = np.zeros(len(rows) + len(columns) + 1, np.int64)
    for line in range(len(starts) - 1):
        count = by_column[columns[line]] if line < len(columns) else by_row[rows[line - len(columns)]]
        starts[line + 1] = starts[line] + count + 1
    bins, cumulative = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.int64)
    for line in range(len(starts) - 1):
        segment, total, down = starts[line], 0, line < len(columns)
        index = columns[line] if down else rows[line - len(columns)]
        for k in range(height if down else width):
            mass = source[k, index] if down else target[index, k]
            bins[segment], cumulative[segment] = k if down else height + k, total
            segment, total = segment + (mass > 0), total + mass
        bins[segment], cumulative[segment] = 0, total
    positions, widths, gaps = np.empty(height + width), np.empty(height + width), np.zeros(len(starts) - 1)
    _measure(level.down, rows, positions, widths, gaps)
    _measure(level.across, columns, positions[height:], widths[height:], gaps[len(rows) :])
    return Lines(rows, columns, starts, bins, cumulative, positions, widths, gaps)


@helper_kernel
def _nonzero(counts: Integers) -> Integers:
    found, size = np.empty(len(counts), np.int64), 0
    for k in range(len(counts)):
        found[size] = k
        size += counts[k] > 0
    return found[:size]


@inner_kernel
def _measure(direction: Direction, used: Integers, positions: Floats, widths: Floats, gaps: Floats) -> None:
    outer, middle = direction.outer.positions, direction.middle.positions
    for k in range(len(outer)):
        positions[k], widths[k] = outer[k], bin_width(direction.outer, k)
    for k in range(len(used) - 1):
        gaps[k] = direction.weight * (middle[used[k + 1]] - middle[used[k]])


@kernel
def blank_network(lines: Lines) -> ChainNetwork:
    """Allocate a network. `place_potentials`, `place_flows` and `balance_rows` fill it, in that order."""
    # One spare cell ends each row. An odd stride keeps a column from filling only a few cache sets.
    stride = (len(lines.columns) + 1) | 1
    size = 2 * stride * (len(lines.rows) + 2)
    return ChainNetwork(
        lines,
        stride,
        0.0,
        np.empty((size, 4), np.int64),
        np.empty((size, 2), np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.uint32),
        np.empty(size, np.uint8),
        np.empty(size, np.uint32),
        np.empty(size, np.uint8),
        np.empty(size, np.uint32),
    )


@kernel
def bend(direction: Direction, unit: float, used: Integers) -> tuple[Floats, Floats]:
    """Return (coordinates of the `used` middle lines, the parabola that potentials follow if nothing moves).

    The potentials fall by this parabola down the rows, and rise by it across the columns. Without it they are
    smooth.
    """
    outer, middle = direction.outer, direction.middle
    weight = direction.weight * unit / (outer.step * middle.step)
    coordinates, values = np.empty(len(used)), np.empty(len(used))
    for k in range(len(used)):
        coordinates[k] = x = middle.origin + middle.step * middle.positions[used[k]]
        values[k] = weight * x * (direction.stretch * x / 2 - outer.origin)
    return coordinates, values


@kernel
def brackets(known: Floats, direction: Direction, unit: float, used: Integers) -> Brackets:
    """Prepare linear interpolation from the `known` coordinates, extrapolating a little past their ends."""
    wanted, values = bend(direction, unit, used)
    first, second, share = np.zeros(len(used), np.int64), np.zeros(len(used), np.int64), np.zeros(len(used))
    low = 0
    for k in range(len(used) if len(known) > 1 else 0):
        while low + 2 < len(known) and known[low + 1] < wanted[k]:
            low += 1
        first[k], second[k] = low, low + 1
        if known[low + 1] > known[low]:
            share[k] = min(max((wanted[k] - known[low]) / (known[low + 1] - known[low]), -1.0), 2.0)
    return Brackets(first, second, share, values)


@bare_kernel
def interpolate(
    values: Floats, where: tuple[Brackets, Brackets], unit: float, real: Floats, first: int, last: int
) -> None:
    """Interpolate the `values` of a guess into these rows of `real`, the level's unrounded potentials."""
    down, across = where
    for side in range(2):
        for k in range(first, last):
            above, below = values[side, down.first[k]], values[side, down.second[k]]
            for j in range(real.shape[2]):
                left, right = unsigned(across.first[j]), unsigned(across.second[j])
                upper = above[left] + across.share[j] * (above[right] - above[left])
                lower = below[left] + across.share[j] * (below[right] - below[left])
                smooth = upper + down.share[k] * (lower - upper)
                real[side, k, j] = (smooth - down.bend[k] + across.bend[j]) / unit


@bare_kernel
def place_potentials(network: ChainNetwork, real: Floats, first: int, last: int) -> None:
    """Clear these rows and their border, and round their potentials so that no link costs less than 0."""
    stride, (_, rows, columns) = network.stride, real.shape
    for node in range(node_at(stride, first - (first == 0), 0), node_at(stride, last + (last == rows), 0)):
        for arc in range(4):
            network.residual[unsigned(node), arc] = 0
        network.length[unsigned(node), 0] = network.length[unsigned(node), 1] = INFINITE
        network.label[unsigned(node)] = BORDER
    for k in range(first, last):
        for j in range(columns):
            ceiling = LARGEST_POTENTIAL
            for side in range(2):
                ceiling = max(min(real[side, k, j] + ROUNDING_OFFSET, ceiling), -LARGEST_POTENTIAL)
                network.potential[unsigned(node_at(stride, k, j) + side)] = signed(np.floor(ceiling))


@bare_kernel
def place_flows(network: ChainNetwork, real: Floats, flows: Floats, first: int, last: int) -> None:
    """Fit the edges after these rows' nodes, and set each flow as near as it can be to its entry of `flows`.

    If `flows` is empty, each edge's flow splits its bin at the point that the `real` potentials indicate.
    """
    lines, stride, (_, rows, columns) = network.lines, network.stride, real.shape
    for k in range(first, last):
        for side in range(k == rows - 1, 2):
            for j in range(columns - side):
                node, line = node_at(stride, k, j) + side, edge_line(lines, k, j, side)
                near = line[0]
                if j if side else k > first:
                    near = signed(network.segment[unsigned(node - (2 if side else 2 * stride))])
                low, high = fit_edge(network, node, line, near)
                flow = lines.cumulative[unsigned(low)]
                if len(flows):
                    flow = signed(min(max(flows[side, k, j], 0.0), INFINITE))
                elif high > low and line[2] > 0:
                    tension = real[1, k, j + 1] - real[1, k, j] if side else real[0, k, j] - real[0, k + 1, j]
                    place = lines.bins[unsigned(low)]
                    share = (tension / line[2] - lines.positions[place]) / lines.widths[place] + 0.5
                    if share > 0:
                        flow += signed(min(share, 1.0) * (lines.cumulative[unsigned(high)] - flow))
                place_flow(network, node, (low, high), flow)


@bare_kernel
def read_middle(network: ChainNetwork, middle: Integers) -> None:
    """Write the masses of the middle bins in use."""
    lines = network.lines
    for k in range(len(lines.rows)):
        for j in range(len(lines.columns)):
            middle[lines.rows[k], lines.columns[j]] = network.residual[
                node_at(network.stride, k, j) + 1, LINK
            ]


@kernel
def read_potential(network: ChainNetwork, finest: Finest, potential: Floats) -> None:
    """Write the LP's potential, up to a constant, on the finest level's middle bins in use.

    It differs from the network's potential by two parabolas, which can be far larger than it is. So their
    integer parts are taken off in integer arithmetic.
    """
    lines, down, across = network.lines, finest.level.down, finest.level.across
    by_row, row_rest = _parabola(finest.rows, lines.rows, lines.gaps, down.outer.positions[-1])
    by_column, column_rest = _parabola(
        finest.columns, lines.columns, lines.gaps[len(lines.rows) :], across.outer.positions[-1]
    )
    origin = network.potential[node_at(network.stride, 0, 0)]
    for k in range(len(lines.rows)):
        for j in range(len(lines.columns)):
            integer = (
                2 * (network.potential[node_at(network.stride, k, j)] - origin) + by_row[k] - by_column[j]
            )
            potential[lines.rows[k], lines.columns[j]] = finest.cost * (
                integer + (row_rest[k] - column_rest[j])
            )


@helper_kernel
def _parabola(places: Floats, used: Integers, gaps: Floats, extent: float) -> tuple[Integers, Floats]:
    """Return the running sums of gap·(place before + place after), as (integer part, remainder)."""
    integer, rest = np.zeros(len(used), np.int64), np.zeros(len(used))
    for k in range(1, len(used)):
        integer[k], rest[k] = integer[k - 1], rest[k - 1]
        for line in range(k - 1, k + 1):
            part = np.rint(gaps[k - 1] * min(max(places[used[line]], 0.0), extent))
            integer[k] += signed(part)
            rest[k] += gaps[k - 1] * places[used[line]] - part
    return integer, rest
