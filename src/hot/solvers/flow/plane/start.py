"""Guess a grid's potentials from the coarser optimum. The number of rounds grows with the guess's error.

Optimal potentials lock onto the lattice: across an edge they differ by the position of a bin's centre, while
the flow tells where inside that bin the split lies. The error keeps its sign over long distances. So the
guess is the surface whose slopes best fit those splits, each weighted by the mass that a wrong slope would
misplace.
"""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Integers
from hot.runtime.jit import helper_kernel, inner_kernel, kernel, signed
from hot.solvers.flow.plane.build import Guess, bend
from hot.solvers.flow.plane.coarsening import Level
from hot.solvers.flow.plane.network import (
    ChainNetwork,
    edge_ends,
    edge_flow,
    edge_line,
    node_at,
)
from hot.solvers.flow.plane.poisson import DOWN, RIGHT_SIDE, SOLUTION, blank_grids, solve_poisson

# An edge weighs at least this share of a mean bin's mass.
LIGHTEST = 1e-3
# Conjugate-gradient steps of the Poisson solve. More steps save no rounds.
STEPS = 5


@helper_kernel
def no_guess() -> Guess:
    return Guess(np.zeros((2, 1, 1)), np.zeros(1), np.zeros(1))


@kernel
def guess_from(network: ChainNetwork, level: Level, finer: tuple[Integers, Integers]) -> Guess:
    """Return the guess that a solved level gives for the next one, whose (source, target) are `finer`."""
    lines, stride = network.lines, network.stride
    rows, columns = len(lines.rows), len(lines.columns)
    grids, width, least = blank_grids(rows, columns), columns + 1, 0.0
    for line in range(columns):
        least += LIGHTEST * lines.cumulative[lines.starts[line + 1] - 1] / (rows * columns)
    for k in range(rows):
        for side in range(k == rows - 1, 2):
            for j in range(columns - side):
                rise, mass, spread = _split_error(network, level, finer, (k, j, side))
                cell, push = (k + 1) * width + j, (2 * side - 1) * rise * mass / spread
                grids[DOWN + side, cell] = (mass + least) / spread
                grids[RIGHT_SIDE, cell] -= push
                grids[RIGHT_SIDE, cell + (1 if side else width)] += push
    solve_poisson(grids, rows, columns, signed(STEPS))
    row_places, by_row = bend(level.down, level.unit, lines.rows)
    column_places, by_column = bend(level.across, level.unit, lines.columns)
    values, origin = np.empty((2, rows, columns)), network.potential[node_at(stride, 0, 0)]
    for k in range(rows):
        for j in range(columns):
            for side in range(2):
                potential = network.potential[node_at(stride, k, j) + side] - origin
                fitted = potential + grids[SOLUTION, (k + 1) * width + j]
                values[side, k, j] = level.unit * fitted + by_row[k] - by_column[j]
    return Guess(values, row_places, column_places)


@inner_kernel
def _split_error(
    network: ChainNetwork, level: Level, finer: tuple[Integers, Integers], edge: tuple[int, int, int]
) -> tuple[float, int, float]:
    """For edge (k, j, chain), return (correction to its tension, its bin's mass, the bin's tension range).

    Where the flow ends at a run of empty bins, any tension within that run is as good, and the mass is 0.
    """
    lines, (k, j, side) = network.lines, edge
    node, (_, last, gap) = node_at(network.stride, k, j) + side, edge_line(lines, k, j, side)
    flow, segment = edge_flow(network, node), signed(network.segment[node])
    while segment < last and lines.cumulative[segment + 1] <= flow:
        segment += 1
    place = signed(lines.bins[min(segment, last - 1)])
    spread, before = max(gap * lines.widths[place], 1.0), flow - lines.cumulative[segment]
    if segment == last or flow == 0 or (before == 0 and lines.bins[segment - 1] + 1 != place):
        return 0.0, 0, spread
    mass = lines.cumulative[segment + 1] - lines.cumulative[segment]
    own, other = (level.across, level.down) if side else (level.down, level.across)
    index, line = (place - len(other.outer.positions), lines.rows[k]) if side else (place, lines.columns[j])
    child, half = own.outer.children[index], 0
    if own.outer.children[index + 1] == child + 1:
        # The finer level has the same bin, and locks onto it too.
        return 0.0, mass, spread
    for finer_line in range(other.middle.children[line], other.middle.children[line + 1]):
        half += finer[1][finer_line, child] if side else finer[0][child, finer_line]
    along = before / half - 1 if before < half else (before - half) / (mass - half)
    tail, _, head = edge_ends(network.stride, node)
    tension = network.potential[head] - network.potential[tail]
    return gap * lines.positions[place] - tension + spread * along / 2, mass, spread
