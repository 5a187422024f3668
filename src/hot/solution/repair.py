"""Turn an approximate flow into a plan whose marginals are exactly right.

The mass through each middle bin determines a flow, since the rest is one-dimensional transport in each slab.
So only those m×n masses are repaired, until they have the source's column sums and the target's row sums.
"""

from __future__ import annotations

import numpy as np

from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.solution.layers import Layers
from hot.solution.matching import match_in_order
from hot.solution.units import integer_masses

# Shrinking the masses by at least this fraction keeps each row and column sum under its goal, despite
# rounding.
SAFETY = 1e-14


def repaired(problem: Problem, middle: Floats) -> Layers:
    """Return a feasible plan whose middle layer is close to `middle`, which may have any total."""
    source, target, *_ = integer_masses(problem)
    if np.array_equal(source, target):
        return Layers(source, source, target)
    return Layers(source, repair_middle(middle, target.sum(axis=1), source.sum(axis=0)), target)


def repair_middle(middle: Floats, row_sums: Integers, column_sums: Integers) -> Integers:
    """Return non-negative integer masses near `middle` with exactly these sums."""
    middle = np.maximum(middle, 0) if middle.max() > 0 else np.ones_like(middle)
    middle = middle * (float(row_sums.sum()) / middle.sum())
    middle = _shift_rows(_shift_rows(middle, row_sums).T, column_sums).T
    for axis, sums in ((1, row_sums), (0, column_sums)):
        held = middle.sum(axis=axis)
        share = np.divide(sums, held, out=np.zeros_like(held), where=held > 0)
        middle = middle * np.expand_dims(np.minimum(share, 1.0), axis)
    integers = np.ascontiguousarray(middle * (1 - SAFETY * max(1, max(middle.shape) / 64)), dtype=np.int64)
    rows, columns, masses = match_in_order(
        row_sums - integers.sum(axis=1), column_sums - integers.sum(axis=0)
    )
    integers[rows, columns] += masses
    return integers


def _shift_rows(middle: Floats, sums: Integers) -> Floats:
    """Pass mass between nearby rows, in order, until they hold `sums`. Column sums stay as they are."""
    from scipy.sparse import csr_array

    held = middle.sum(axis=1).astype(np.int64)
    held[held.argmax()] += sums.sum() - held.sum()
    givers, takers, masses = match_in_order(held, sums)
    return csr_array((masses / held[givers], (takers, givers)), shape=(len(sums), len(sums))) @ middle
