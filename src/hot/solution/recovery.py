"""The paper's Algorithm 1: the plan through a middle layer, in time linear in its non-zeros.

A *slab* is a grid line of source or target (*outer*) bins, with the line of middle bins that it exchanges
mass with. Both run in the same direction, and the optimal flow matches their masses in that order. Where the
two totals differ, every kernel stops at the smaller.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel, unsigned

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Triple = tuple[Integers, Integers, Integers]
# A kernel returns to Python, for Ctrl-C, after about this many source bins.
BINS_PER_CALL = 2**20


@kernel
def stage_cost(outer: Integers, middle: Integers, outer_axis: Floats, middle_axis: Floats) -> float:
    """Return Σ mass·distance² of each slab's `match_in_order`, without building it. Each row is a slab."""
    total = 0.0
    for slab in range(len(middle)):
        line = entry = given = taken = 0
        slab_total = 0.0
        # Which of the two bins runs out first is unpredictable, so the update has no branch.
        while line < len(outer_axis) and entry < len(middle_axis):
            left, wanted = outer[slab, unsigned(line)] - given, middle[slab, unsigned(entry)] - taken
            moved, step = min(left, wanted), outer_axis[unsigned(line)] - middle_axis[unsigned(entry)]
            slab_total += moved * (step * step)
            line, given = line + (left == moved), (given + moved) * (left != moved)
            entry, taken = entry + (wanted == moved), (taken + moved) * (wanted != moved)
        total += slab_total
    return total


def plan_through(source: Integers, middle: Integers, target: Integers) -> csr_array:
    """The cheapest plan through `middle`, which has the source's column sums and the target's row sums."""
    from scipy.sparse import csr_array

    most = np.count_nonzero(source) + np.count_nonzero(middle) + np.count_nonzero(target)
    ends, cursors = np.zeros(source.size + 1, np.int64), np.zeros((2, len(target)), np.int64)
    by_column = ends, np.empty(most, np.int64), np.empty(most, np.int64)
    layers = source.T.copy(), middle.T.copy(), np.ascontiguousarray(target)
    for columns in _blocks(*source.shape[::-1]):
        _route_columns(layers, columns, cursors, by_column)
    by_row = np.empty(ends[-1]), np.empty(ends[-1], np.int64), np.zeros_like(ends)
    total = float(source.sum())
    for rows in _blocks(*source.shape):
        _reorder(by_column, len(source), rows, total, by_row)
    return csr_array(by_row, shape=(source.size, target.size))


def _blocks(lines: int, length: int) -> list[tuple[int, int]]:
    step = 1 + BINS_PER_CALL // length
    return [(first, min(first + step, lines)) for first in range(0, lines, step)]


@kernel
def _route_columns(layers: Triple, columns: tuple[int, int], state: Integers, plan: Triple) -> None:
    """Route the mass of these source columns through the middle bins, and on along the target's rows.

    In `layers`, the source and the middle layer are transposed. The output `plan` is (starts, targets,
    masses), with source bins in column-major order. Each target row fills from left to right: `state[0]`
    holds its current column, and `state[1]` the mass that this bin has received.
    """
    (source, middle, target), (starts, targets, masses) = layers, plan
    (rows, width), cursors, filled = target.shape, state[0], state[1]
    count = starts[columns[0] * source.shape[1]]
    for j in range(columns[0], columns[1]):
        k = passed = 0
        for i in range(source.shape[1]):
            left = source[j, i]
            while left > 0 and k < rows:
                row, column = unsigned(k), cursors[unsigned(k)]
                through = middle[j, row] - passed
                if through <= 0 or column == width:
                    k, passed = k + 1, 0
                    continue
                wanted = target[row, unsigned(column)] - filled[row]
                moved = min(left, through, wanted)
                if moved > 0:
                    targets[unsigned(count)], masses[unsigned(count)] = k * width + column, moved
                    count += 1
                cursors[row], filled[row] = (
                    column + (moved == wanted),
                    (filled[row] + moved) * (moved != wanted),
                )
                k, passed, left = k + (moved == through), (passed + moved) * (moved != through), left - moved
            starts[j * source.shape[1] + i + 1] = count


@kernel
def _reorder(
    by_column: Triple,
    rows: int,
    block: tuple[int, int],
    total: float,
    by_row: tuple[Floats, Integers, Integers],
) -> None:
    """Copy a `block` of source rows from `_route_columns` into `by_row`, the CSR (data, indices, indptr)."""
    (starts, targets, masses), (shares, new_targets, new_starts) = by_column, by_row
    columns = (len(starts) - 1) // rows
    count = new_starts[block[0] * columns]
    for i in range(block[0], block[1]):
        for j in range(columns):
            for entry in range(unsigned(starts[j * rows + i]), unsigned(starts[j * rows + i + 1])):
                shares[unsigned(count)], new_targets[unsigned(count)] = masses[entry] / total, targets[entry]
                count += 1
            new_starts[i * columns + j + 1] = count
