"""Where a plan sends each point, and where its mass is on the way."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.geometry.charts import STRAIGHT, Chart, Sphere
from hot.runtime.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Flags = NDArray[np.bool_]


def barycentres(
    plan: csr_array,
    chart: Chart,
    places: tuple[Floats, Floats],
    staying: Flags,
    queries: Floats | None = None,
) -> Floats:
    """Return the mean destination of each of the plan's starts, or of the (k, d) `queries`.

    A start that sends nothing maps to itself if it is marked `staying`. Any other such start, and each query,
    gets the displacement of the nearest start that has a destination.
    """
    (starts, ends), rows = places, _entry_rows(plan)
    mass = np.bincount(rows, plan.data, len(starts))
    loaded = mass > 0
    share = np.divide(plan.data, mass[rows], out=np.zeros(len(rows)), where=loaded[rows])
    # Each mean is computed relative to the start's last destination, so a single destination is hit exactly.
    anchors = (
        np.where(loaded[:, None], ends[plan.indices[plan.indptr[1:] - 1]], starts) if len(rows) else starts
    )
    steps = chart.steps(starts[rows], ends[plan.indices]) - chart.steps(starts, anchors)[rows]
    means = np.stack(
        [np.bincount(rows, share * axis, len(starts)) for axis in steps.T], axis=1, dtype=np.float64
    )
    images = chart.bent(starts, anchors, means)
    loaded |= staying if staying.any() or loaded.any() else True
    if queries is not None:
        images = _follow_nearest(chart, queries, starts[loaded], images[loaded])
    elif not loaded.all():
        images[~loaded] = _follow_nearest(chart, starts[~loaded], starts[loaded], images[loaded])
    return chart.wrapped_like(images, np.concatenate(places))


def particles(
    plan: csr_array, chart: Chart, places: tuple[Floats, Floats], t: float
) -> tuple[Floats, Floats]:
    """Return (positions at time `t`, masses), with one particle for each entry of the plan."""
    start, end = places[0][_entry_rows(plan)], places[1][plan.indices]
    # t = 1 is exact, and mass that stays put remains where it is.
    positions = end if t == 1 else chart.moved(start, t * chart.steps(start, end))
    if 0 < t < 1 and not chart.wraps:
        positions = np.clip(positions, np.minimum(start, end), np.maximum(start, end))
    return chart.wrapped_like(positions, np.concatenate(places)), plan.data.copy()


def deposit(positions: Floats, masses: Floats, *axes: Floats, chart: Chart = STRAIGHT) -> Floats:
    """Share each mass among the 2ᵈ bins around it. The total and the centre of mass are kept."""
    shape = tuple(map(len, axes))
    histogram = np.zeros(math.prod(shape))
    for bins, shares in bin_shares(positions, masses, axes, chart):
        histogram += np.bincount(np.ravel_multi_index(bins, shape), shares, histogram.size)
    return histogram.reshape(shape)


def bin_shares(
    positions: Floats, masses: Floats, axes: Sequence[Floats], chart: Chart = STRAIGHT
) -> Iterator[tuple[tuple[NDArray[np.intp], ...], Floats]]:
    """Yield (bin indices, masses) for each of the 2ᵈ corners of the cells that hold the positions."""
    if isinstance(chart, Sphere):
        # A great circle bows towards its pole, and so may pass the last latitude of the grid.
        positions, latitudes = positions.copy(), axes[chart.latitude]
        positions[:, chart.latitude] = positions[:, chart.latitude].clip(latitudes.min(), latitudes.max())
    for corner in itertools.product(*map(_neighbours, positions.T, axes, chart.periods(len(axes)))):
        bins, shares = zip(*corner, strict=True)
        yield bins, math.prod(shares, start=masses)


def _neighbours(coordinates: Floats, axis: Floats, period: float) -> list[tuple[NDArray[np.intp], Floats]]:
    """Return [(bins below, weights), (bins above, weights)] for linear interpolation at the coordinates."""
    if axis[0] > axis[-1]:
        coordinates, axis = -coordinates, -axis
    size = len(axis)
    if period < np.inf:
        # The first bin comes again after the last.
        outside = (coordinates < axis[0]) | (coordinates > axis[-1])
        coordinates = np.where(outside, axis[0] + (coordinates - axis[0]) % period, coordinates)
        axis = np.append(axis, axis[0] + period) if axis[-1] < axis[0] + period else axis
    if (coordinates < axis[0]).any() or (coordinates > axis[-1]).any():
        raise InputError("at this t some mass has left the grid; keep t in [0, 1], or use displacement(t)")
    place = np.interp(coordinates, axis, np.arange(len(axis)))
    below = place.astype(np.intp)
    return [(below % size, 1 - (place - below)), (np.minimum(below + 1, len(axis) - 1) % size, place - below)]


def _follow_nearest(chart: Chart, queries: Floats, starts: Floats, images: Floats) -> Floats:
    from scipy.spatial import KDTree

    if not len(starts):
        return queries
    nearest = KDTree(chart.unrolled(starts)).query(chart.unrolled(queries))[1]
    starts, images = starts[nearest], images[nearest]
    return chart.carried(starts, images, queries)


def _entry_rows(plan: csr_array) -> NDArray[np.intp]:
    return np.repeat(np.arange(plan.shape[0]), np.diff(plan.indptr))
