"""Where a plan sends each point, and where its mass is on the way."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.runtime.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def barycentres(plan: csr_array, starts: Floats, ends: Floats, queries: Floats | None = None) -> Floats:
    """The mean destination of each of `starts`, or of the (k, 2) `queries`.

    A query, or a start with no mass, is displaced as the nearest start with mass is.
    """
    rows = _entry_rows(plan)
    mass = np.bincount(rows, plan.data, len(starts))
    loaded = mass > 0
    share = np.divide(plan.data, mass[rows], out=np.zeros(len(rows)), where=loaded[rows])
    means = [np.bincount(rows, share * end[plan.indices], len(starts)) for end in ends.T]
    images = np.stack(means, axis=1, dtype=np.float64)
    if queries is not None:
        return _follow_nearest(queries, starts[loaded], images[loaded])
    if not loaded.all():
        images[~loaded] = _follow_nearest(starts[~loaded], starts[loaded], images[loaded])
    return images


def particles(plan: csr_array, starts: Floats, ends: Floats, t: float) -> tuple[Floats, Floats]:
    """The position at time `t`, and the mass, of each entry of the plan."""
    start, end = starts[_entry_rows(plan)], ends[plan.indices]
    # Measuring from the nearer end makes t = 0 and t = 1 exact, and leaves mass that stays put where it is.
    positions = start + t * (end - start) if t <= 0.5 else end + (1 - t) * (start - end)
    return positions, plan.data.copy()


def deposit(positions: Floats, masses: Floats, rows: Floats, columns: Floats) -> Floats:
    """Share each mass among the four bins around it. The total and the centre of mass are kept."""
    histogram = np.zeros(len(rows) * len(columns))
    sides = _neighbours(positions[:, 1], columns)
    for row, row_share in _neighbours(positions[:, 0], rows):
        for column, column_share in sides:
            shares = masses * row_share * column_share
            histogram += np.bincount(row * len(columns) + column, shares, histogram.size)
    return histogram.reshape(len(rows), len(columns))


def _neighbours(coordinates: Floats, axis: Floats) -> list[tuple[NDArray[np.intp], Floats]]:
    """The bins on each side of each coordinate, with their linear weights."""
    if axis[0] > axis[-1]:
        coordinates, axis = -coordinates, -axis
    if coordinates.min() < axis[0] or coordinates.max() > axis[-1]:
        raise InputError("at this t some mass has left the grid; keep t in [0, 1], or use displacement(t)")
    place = np.interp(coordinates, axis, np.arange(len(axis)))
    below = place.astype(np.intp)
    return [(below, 1 - (place - below)), (np.minimum(below + 1, len(axis) - 1), place - below)]


def _follow_nearest(queries: Floats, starts: Floats, images: Floats) -> Floats:
    from scipy.spatial import KDTree

    nearest = KDTree(starts).query(queries)[1]
    return images[nearest] + (queries - starts[nearest])


def _entry_rows(plan: csr_array) -> NDArray[np.intp]:
    return np.repeat(np.arange(plan.shape[0]), np.diff(plan.indptr))
