"""A weighted Poisson equation on a grid, solved roughly: conjugate gradients under a multigrid cycle.

Each field holds the grid and then its coarser ones, in which 2×2 cells are merged. A grid has a spare row
above and below and a spare cell after each row, with no weight, so no loop tests for an edge.
"""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import inner_kernel, kernel, unsigned

# The fields. `DOWN` and `ACROSS` hold the weights of a cell's edges to the next row and to the next column.
DOWN, ACROSS, RIGHT_SIDE, SOLUTION, INVERSE, CORRECTION, DIRECTION, IMAGE = range(8)
# This is added to the diagonal, so that a cell with no edges does not divide by zero.
ANCHOR = 1e-100
MOST_GRIDS = 32


@kernel
def blank_grids(rows: int, columns: int) -> Floats:
    """Zeros as [field, cell]. Cell (k, j) is (k + 1)·(columns + 1) + j."""
    size = (rows + 2) * (columns + 1)
    while rows * columns > 1:
        rows, columns = (rows + 1) // 2, (columns + 1) // 2
        size += (rows + 2) * (columns + 1)
    return np.zeros((IMAGE + 1, size))


@kernel
def solve_poisson(grids: Floats, rows: int, columns: int, steps: int) -> None:
    """Solve Σ weight·(x − neighbour's x) = `RIGHT_SIDE` roughly for x, the field `SOLUTION`.

    `RIGHT_SIDE` is overwritten with the residual.
    """
    # The first cell, the rows and the columns of each grid.
    shapes, count, start = np.empty((MOST_GRIDS, 3), np.int64), 0, 0
    while True:
        shapes[count, 0], shapes[count, 1], shapes[count, 2] = start + columns + 1, rows, columns
        count, start = count + 1, start + (rows + 2) * (columns + 1)
        if rows * columns == 1:
            break
        rows, columns = (rows + 1) // 2, (columns + 1) // 2
    for depth in range(count):
        _prepare(grids, shapes, depth, depth + 1 < count)
    first, width = shapes[0, 0], shapes[0, 2] + 1
    last, before = first + shapes[0, 1] * width, np.inf
    residual, correction, direction, image = (
        grids[RIGHT_SIDE],
        grids[CORRECTION],
        grids[DIRECTION],
        grids[IMAGE],
    )
    for _ in range(steps):
        _cycle(grids, shapes, count)
        product = curvature = 0.0
        for cell in range(unsigned(first), unsigned(last)):
            product += residual[cell] * correction[cell]
        for cell in range(unsigned(first), unsigned(last)):
            direction[cell] = correction[cell] + product / before * direction[cell]
        for cell in range(first, last):
            here = unsigned(cell)
            image[here] = _diagonal(grids, cell, width) * direction[here] - _pull(
                grids, DIRECTION, cell, width
            )
            curvature += image[here] * direction[here]
        if not (product > 0 and curvature > 0):
            return
        for cell in range(unsigned(first), unsigned(last)):
            grids[SOLUTION, cell] += product / curvature * direction[cell]
            residual[cell] -= product / curvature * image[cell]
        before = product


@inner_kernel
def _diagonal(grids: Floats, cell: int, width: int) -> float:
    here, above, left = unsigned(cell), unsigned(cell - width), unsigned(cell - 1)
    return grids[DOWN, here] + grids[DOWN, above] + grids[ACROSS, here] + grids[ACROSS, left] + ANCHOR


@inner_kernel
def _pull(grids: Floats, field: int, cell: int, width: int) -> float:
    """The weighted sum of the four neighbours."""
    here, above, left = unsigned(cell), unsigned(cell - width), unsigned(cell - 1)
    pull = grids[DOWN, here] * grids[field, unsigned(cell + width)] + grids[DOWN, above] * grids[field, above]
    return (
        pull
        + grids[ACROSS, here] * grids[field, unsigned(cell + 1)]
        + grids[ACROSS, left] * grids[field, left]
    )


@inner_kernel
def _prepare(grids: Floats, shapes: np.ndarray, depth: int, has_coarser: bool) -> None:
    """Invert a grid's diagonal. Each edge of the next grid gets half the total weight of those it merges."""
    first, width = shapes[depth, 0], shapes[depth, 2] + 1
    for k in range(shapes[depth, 1]):
        for j in range(width - 1):
            cell = first + k * width + j
            grids[INVERSE, cell] = 1 / _diagonal(grids, cell, width)
            if has_coarser:
                parent = shapes[depth + 1, 0] + (k >> 1) * (shapes[depth + 1, 2] + 1) + (j >> 1)
                grids[DOWN, parent] += (k & 1) * grids[DOWN, cell] / 2
                grids[ACROSS, parent] += (j & 1) * grids[ACROSS, cell] / 2


@inner_kernel
def _cycle(grids: Floats, shapes: np.ndarray, count: int) -> None:
    """Run one symmetric red-black V-cycle from zero. It reads `RIGHT_SIDE` and writes `CORRECTION`."""
    for cell in range(grids.shape[1]):
        grids[CORRECTION, cell] = 0.0
    for cell in range(shapes[min(1, count - 1), 0], grids.shape[1] if count > 1 else 0):
        grids[RIGHT_SIDE, cell] = 0.0
    for turn in range(2 * count - 2):
        falling = turn < count - 1
        depth = turn if falling else 2 * count - 3 - turn
        first, rows, width = shapes[depth, 0], shapes[depth, 1], shapes[depth, 2] + 1
        # Going down: relax black cells, relax red cells, restrict the black cells' residual. Going up: the
        # same in reverse.
        for act in range(3):
            stage = act if falling else 2 - act
            for k in range(rows):
                row, parents = first + k * width, shapes[depth + 1, 0] + (k >> 1) * (shapes[depth + 1, 2] + 1)
                if stage < 2:
                    for cell in range(row + ((k + stage) & 1), row + width - 1, 2):
                        pulled = grids[RIGHT_SIDE, unsigned(cell)] + _pull(grids, CORRECTION, cell, width)
                        grids[CORRECTION, unsigned(cell)] = pulled * grids[INVERSE, unsigned(cell)]
                    continue
                for j in range(k & 1, width - 1, 2):
                    cell, parent = row + j, unsigned(parents + (j >> 1))
                    if falling:
                        grids[RIGHT_SIDE, parent] += _pull(grids, CORRECTION, cell, width)
                    else:
                        grids[CORRECTION, unsigned(cell)] += grids[CORRECTION, parent]
