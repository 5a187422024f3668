"""Resize a histogram without gaining or losing mass."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hot.errors import InputError
from hot.io.limits import check_size
from hot.runtime.arrays import Floats, real_array


def grid_shape(shape: Any) -> tuple[int, int]:
    """`shape` as (rows, columns). One number N means N×N."""
    sides = list(shape) if np.iterable(shape) else [shape, shape]
    if len(sides) != 2 or any(isinstance(n, bool) or not isinstance(n, Integral) or n < 1 for n in sides):
        raise InputError(f"a grid size is one positive integer, or two (rows, columns), not {shape!r}")
    return int(sides[0]), int(sides[1])


def resize(grid: Any, shape: Any) -> Floats:
    """Share each bin's mass among the bins of `shape` that it overlaps, in proportion to area.

    `shape` is (rows, columns), or N for N×N. The total is kept, and empty regions stay exactly empty.
    """
    rows, columns = grid_shape(shape)
    check_size(rows, columns)
    masses = real_array(grid, "grid")
    if masses.ndim != 2 or masses.size == 0:
        raise InputError(f"grid must be 2-dimensional and not empty, but has shape {masses.shape}")
    down, across = _shares(masses.shape[0], rows), _shares(masses.shape[1], columns)
    # Of the two orders, take the one with the smaller intermediate array.
    if rows * masses.shape[1] <= masses.shape[0] * columns:
        return np.ascontiguousarray((down @ masses) @ across.T)
    return np.ascontiguousarray(down @ (masses @ across.T))


def _shares(old: int, new: int) -> csr_array:
    """(new, old): the fraction of each old bin inside each new one. Edges are integers on [0, old·new]."""
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    return csr_array((np.diff(edges) / new, (edges[:-1] // old, edges[:-1] // new)), shape=(new, old))
