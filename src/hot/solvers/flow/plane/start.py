"""The guess that a coarse optimum gives the next finer grid. The number of rounds follows its error.

Optimal potentials lock onto the lattice: across an edge they differ by the position of a whole bin, while the
flow tells where inside that bin the split lies. The error keeps its sign over long distances. So the guess is
the surface whose slopes best fit those splits, each weighted by the mass that a wrong slope would misplace.
"""

from __future__ import annotations

import numpy as np

from hot.runtime.jit import inner_kernel, kernel, unsigned
from hot.solvers.flow.plane.build import Guess, bend
from hot.solvers.flow.plane.levels import Level
from hot.solvers.flow.plane.network import Network, edge_ends, edge_flow, edge_line, node_at
from hot.solvers.flow.plane.poisson import DOWN, RIGHT_SIDE, SOLUTION, blank_grids, solve_poisson

# With fewer middle bins than this, the fit costs more than the rounds that it saves.
FIT_FROM = 100
# Every edge has at least this share of the mean weight, and at most that one.
LIGHTEST, HEAVIEST = 1e-3, 1e3
STEPS = 6


@kernel
def no_guess() -> Guess:
    return Guess(np.zeros((2, 1, 1)), np.zeros(1), np.zeros(1))


@kernel
def guess_from(network: Network, level: Level, tune: np.ndarray) -> Guess:
    lines, stride = network.lines, network.stride
    rows, columns = len(lines.rows), len(lines.columns)
    grids, width = blank_grids(rows, columns), columns + 1
    if rows * columns >= tune[3]:
        total = 0.0
        for line in range(columns):
            total += lines.cumulative[lines.starts[line + 1] - 1]
        mean = total / (rows * columns) / max(level.down.weight, level.across.weight)
        for k in range(rows):
            for side in range(k == rows - 1, 2):
                for j in range(columns - side):
                    rise, weight = _split(network, node_at(stride, k, j) + side, edge_line(lines, k, j, side))
                    cell, weight = (k + 1) * width + j, min(weight / mean, tune[5])
                    grids[DOWN + side, cell] = weight + tune[4]
                    grids[RIGHT_SIDE, cell] -= (2 * side - 1) * rise * weight
                    grids[RIGHT_SIDE, cell + (1 if side else width)] += (2 * side - 1) * rise * weight
        solve_poisson(grids, rows, columns, int(tune[6]))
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
def _split(network: Network, node: int, line: tuple[int, int, float]) -> tuple[float, float]:
    """What an edge's tension would gain if bins were spread over their widths, and the mass per unit of it.

    Where the flow ends at an empty stretch, any tension within that is as good: the weight is 0.
    """
    lines, (_, last, gap) = network.lines, line
    flow, segment = edge_flow(network, node), np.int64(network.segment[unsigned(node)])
    while segment < last and lines.cumulative[segment + 1] <= flow:
        segment += 1
    if segment == last or flow == 0:
        return 0.0, 0.0
    place, before = lines.bins[segment], flow - lines.cumulative[segment]
    spread = gap * lines.widths[place]
    if spread < 0.5 or (before == 0 and lines.bins[segment - 1] + 1 != place):
        return 0.0, 0.0
    tail, _, head = edge_ends(network.stride, node)
    mass, tension = (
        lines.cumulative[segment + 1] - lines.cumulative[segment],
        network.potential[head] - network.potential[tail],
    )
    return gap * lines.positions[place] - tension + spread * (before / mass - 0.5), mass / spread
