"""Resize a histogram without gaining or losing mass."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.io.limits import MAX_BINS, check_size
from hot.runtime.arrays import Floats, real_array


def grid_shape(shape: Any, ndim: int = 2) -> tuple[int, ...]:
    """`shape` as a side for each of `ndim` axes. One number N is N on every side."""
    sides = list(shape) if np.iterable(shape) else [shape] * ndim
    if len(sides) != ndim or any(isinstance(n, bool) or not isinstance(n, Integral) or n < 1 for n in sides):
        raise InputError(
            f"a grid size is one positive integer, or one for each of {ndim} axes, not {shape!r}"
        )
    return tuple(map(int, sides))


def solvable_shape(shape: Any, ndim: int) -> tuple[int, ...]:
    sides = grid_shape(shape, ndim)
    check_size(sides, MAX_BINS)
    return sides


def resize(grid: Any, shape: Any) -> Floats:
    """Share each bin's mass among the bins of `shape` that it overlaps, in proportion to the overlap.

    `shape` has a side for each axis, or is N for N on every side. The total is kept, and empty regions stay
    exactly empty.
    """
    masses = real_array(grid, "grid")
    if not 1 <= masses.ndim <= 3 or masses.size == 0:
        raise InputError(f"grid must have 1 to 3 axes and not be empty, but has shape {masses.shape}")
    sides = grid_shape(shape, masses.ndim)
    check_size(sides)
    # The axes that shrink most go first, which keeps the intermediate arrays small.
    for axis in sorted(range(masses.ndim), key=lambda k: sides[k] / masses.shape[k]):
        lines = np.moveaxis(masses, axis, 0)
        shared = _shares(len(lines), sides[axis]) @ lines.reshape(len(lines), -1)
        masses = np.moveaxis(shared.reshape(-1, *lines.shape[1:]), 0, axis)
    return np.ascontiguousarray(masses)


def resized_axis(centres: Floats, size: int) -> Floats:
    """The centres of the `size` bins that `resize` makes of the bins at `centres`."""
    if len(centres) == 1:
        if size > 1:
            raise InputError("an axis of one bin has no width to divide; give --res a 1 for that axis")
        return centres
    extended = np.concatenate([[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]])
    return np.interp((np.arange(size) + 0.5) * len(centres) / size + 0.5, np.arange(len(extended)), extended)


def _shares(old: int, new: int) -> Any:
    """Return the sparse (new, old) matrix of the fraction of each old bin that lies in each new one.

    The bins' edges are scaled to integers on [0, old·new].
    """
    from scipy.sparse import csr_array

    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    return csr_array((np.diff(edges) / new, (edges[:-1] // old, edges[:-1] // new)), shape=(new, old))
