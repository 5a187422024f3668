"""The low-rank half of a step. It is linear but for x̃, which enters through one solve on its sums.

Arrays here are [sheet, i, j, k]: one sheet for each layer of each input, on a grid padded to three axes. An
array that is constant along an axis has length 1 there, and so do those that belong to a padding axis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import vector_kernel


class Potentials(NamedTuple):
    """Y = σȳ, and P = 2Y − v, which makes the low-rank part of t: now and at the anchor."""

    y: Floats
    p: Floats
    anchor_y: Floats
    anchor_p: Floats


class Solve(NamedTuple):
    """(AAᵀ)⁻¹(Ax̃ − b) is (`leaving` − `entering`)·`inverse_diagonal`[sheet] plus the three `corrections`."""

    leaving: Floats
    entering: Floats
    inverse_diagonal: Floats
    corrections: tuple[Floats, Floats, Floats]


@vector_kernel
def sum_imbalance(solve: Solve, first: int, last: int) -> None:
    """On these sheets, add to `solve.corrections` what they come from: Ax̃ − b summed along each axis."""
    along_i, along_j, along_k = solve.corrections
    _, depth, height, width = solve.leaving.shape
    for sheet in range(first, last):
        for i in range(depth):
            for j in range(height):
                leaving, entering = solve.leaving[sheet, i, j], solve.entering[sheet, i, j]
                by_j, by_i = along_i[sheet, 0, j % along_i.shape[2]], along_j[sheet, i, 0]
                total = 0.0
                for k in range(np.uint64(width)):
                    imbalance = leaving[k] - entering[k]
                    by_j[k] += imbalance
                    by_i[k] += imbalance
                    total += imbalance
                along_k[sheet, i, j, 0] = total


@vector_kernel
def advance(
    potentials: Potentials, solve: Solve, weights: tuple[float, float, float], first: int, last: int
) -> None:
    """Step Y and P on the rows first ≤ (sheet, i, j) < last, so that AAᵀY = b − A(u − σc) still holds."""
    anchored, kept, reflected = weights
    along_i, along_j, along_k = solve.corrections
    _, depth, height, width = solve.leaving.shape
    step = np.empty(width)
    for row in range(first, last):
        sheet, i, j = row // (depth * height), row // height % depth, row % height
        leaving, entering = solve.leaving[sheet, i, j], solve.entering[sheet, i, j]
        by_j, by_i = along_i[sheet, 0, j % along_i.shape[2]], along_j[sheet, i, 0]
        inverse, level = solve.inverse_diagonal[sheet], along_k[sheet, i, j, 0]
        for k in range(np.uint64(width)):
            step[k] = 2 * reflected * ((leaving[k] - entering[k]) * inverse + by_j[k] + by_i[k] + level)
        y, anchor_y = potentials.y[sheet, i, j], potentials.anchor_y[sheet, i, j]
        p, anchor_p = potentials.p[sheet, i, j], potentials.anchor_p[sheet, i, j]
        for k in range(np.uint64(width)):
            p[k] = anchored * anchor_p[k] + (kept - reflected) * p[k] + 2 * (reflected * y[k] - step[k])
        for k in range(np.uint64(width)):
            y[k] = anchored * anchor_y[k] + (kept + reflected) * y[k] - step[k]
