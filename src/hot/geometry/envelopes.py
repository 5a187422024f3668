"""The c-transform on a grid: separable, and linear in each line by the lower envelope of parabolas."""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel


def c_transform(potential: Floats, rows: Floats, columns: Floats) -> Floats:
    """g(q) = min over bins p of |p − q|² − f(p), on monotone axes. Bins where f is −∞ take no part."""
    return line_transform(-line_transform(potential.T, rows).T, columns)


def line_transform(potential: Floats, axis: Floats) -> Floats:
    """The same transform in one dimension, on each row of `potential`. A row that is all −∞ gives +∞."""
    return _envelopes(np.ascontiguousarray(potential), axis if axis[0] <= axis[-1] else -axis)


@kernel
def _envelopes(potential: Floats, axis: Floats) -> Floats:
    lines, size = potential.shape
    transformed = np.empty((lines, size))
    # Parabola `centres[h]` is the lowest one from `starts[h]` on.
    centres, starts = np.empty(size, np.int64), np.empty(size)
    for line in range(lines):
        count = 0
        for k in range(size):
            if potential[line, k] == -np.inf:
                continue
            start = -np.inf
            while count:
                i = centres[count - 1]
                start = (
                    axis[k] + axis[i] - (potential[line, k] - potential[line, i]) / (axis[k] - axis[i])
                ) / 2
                if start > starts[count - 1]:
                    break
                count, start = count - 1, -np.inf
            centres[count], starts[count] = k, start
            count += 1
        lowest = 0
        for k in range(size):
            if count == 0:
                transformed[line, k] = np.inf
                continue
            while lowest + 1 < count and starts[lowest + 1] < axis[k]:
                lowest += 1
            i = centres[lowest]
            transformed[line, k] = (axis[k] - axis[i]) ** 2 - potential[line, i]
    return transformed
