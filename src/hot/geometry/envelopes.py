"""The c-transform on grids, one axis at a time. A lower envelope does each grid line in linear time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hot.geometry.charts import centred
from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import helper_kernel, kernel

# Lines are written out transposed, this many at a time, which fills whole cache lines.
LINES_PER_BLOCK = 8


def c_transform(
    potential: Floats,
    *axes: Floats,
    onto: Sequence[Floats] | None = None,
    squared: bool = True,
    period: Sequence[float | None] | None = None,
) -> Floats:
    """g(q) = min over bins p of cost(p, q) − f(p), at the bins q of `onto`, by default the same grid.

    The cost sums the squared steps along the axes, or their absolute values if `squared` is false. Axes must
    be monotonic. Bins where f is −∞ are ignored.
    """
    onto = axes if onto is None else onto
    values, sign = np.ascontiguousarray(potential), 1.0
    # Each pass takes the last axis and makes it the first.
    for axis, places, length in list(zip(axes, onto, period or [None] * len(axes), strict=True))[::-1]:
        values, axis, places = values.reshape(-1, len(axis)), *map(np.ascontiguousarray, (axis, places))
        if length is None:
            values = envelopes(values, sign, axis, places, squared)
        else:
            places = centred(places, np.array(length))
            order, (bins, images) = np.argsort(places), repeated(axis, length, places)
            values = envelopes(values.take(bins, axis=1), sign, images, places[order], squared)
            values = values.take(np.argsort(order), axis=0)
        sign = -1.0
    return values.reshape([len(places) for places in onto])


def repeated(axis: Floats, period: float, places: Floats) -> tuple[Integers, Floats]:
    """Tile a periodic axis to half a period beyond `places`. Return (bins, positions), sorted by position."""
    low, high = places.min() - period / 2, places.max() + period / 2
    turns = period * np.arange(np.floor(low / period) - 1, np.ceil(high / period) + 2)
    images = (centred(axis, np.array(period)) + turns[:, None]).ravel()
    order = np.argsort(images, kind="stable")
    # Keep one extra position at each end, in case `low` and `high` were rounded inwards.
    first, last = np.searchsorted(images[order], [low, high])
    order = order[max(first - 1, 0) : last + 1]
    return order % len(axis), images[order]


def line_transform(potential: Floats, axis: Floats, onto: Floats | None = None) -> Floats:
    """The squared metric's transform along each row of `potential`. A row that is all −∞ gives +∞."""
    return envelopes(np.ascontiguousarray(potential), 1.0, axis, axis if onto is None else onto, True).T


@kernel
def envelopes(potential: Floats, sign: float, axis: Floats, places: Floats, squared: bool) -> Floats:
    """Return the 1D c-transform of each row of `sign`·`potential`, indexed as [place, row]."""
    lines, size = potential.shape
    count = len(places)
    transformed, block = np.empty((count, lines)), np.empty((min(lines, LINES_PER_BLOCK), count))
    x, q, f = np.empty(size), np.empty(count), np.empty(size)
    centres, starts = np.empty(size, np.int64), np.empty(size)
    # Both axes are read in increasing order.
    turned, turned_places = axis[0] > axis[size - 1], places[0] > places[count - 1]
    for k in range(size):
        x[k] = axis[size - 1 - k if turned else k]
    for k in range(count):
        q[k] = places[count - 1 - k if turned_places else k]
    for first in range(0, lines, LINES_PER_BLOCK):
        taken = min(LINES_PER_BLOCK, lines - first)
        for line in range(taken):
            for k in range(size):
                f[k] = sign * potential[first + line, size - 1 - k if turned else k]
            if squared:
                _parabolas(x, f, q, centres, starts, block[line])
            else:
                _cones(x, f, q, block[line])
        for k in range(count):
            for line in range(taken):
                transformed[count - 1 - k if turned_places else k, first + line] = block[line, k]
    return transformed


@helper_kernel
def _parabolas(x: Floats, f: Floats, q: Floats, centres: Integers, starts: Floats, values: Floats) -> None:
    """Write the minimum over x of (q − x)² − f to `values`, for each q.

    Piece h of the envelope so far is the parabola of bin `centres[h]`, and begins at `starts[h]`. The starts
    are measured from the first bin, so an axis far from zero loses no digits.
    """
    count, origin = 0, x[0]
    for k in range(len(x)):
        if f[k] == -np.inf or (count and x[k] == x[centres[count - 1]] and f[k] <= f[centres[count - 1]]):
            continue
        start = -np.inf
        while count:
            i = centres[count - 1]
            start = ((x[k] - origin) + (x[i] - origin) - (f[k] - f[i]) / (x[k] - x[i])) / 2
            if start > starts[count - 1]:
                break
            count, start = count - 1, -np.inf
        centres[count], starts[count] = k, start
        count += 1
    lowest = 0
    for k in range(len(q)):
        while lowest + 1 < count and starts[lowest + 1] < q[k] - origin:
            lowest += 1
        values[k] = (q[k] - x[centres[lowest]]) ** 2 - f[centres[lowest]] if count else np.inf


@helper_kernel
def _cones(x: Floats, f: Floats, q: Floats, values: Floats) -> None:
    """Write the minimum over x of |q − x| − f to `values`. A sweep each way tracks the lowest cone so far."""
    for k in range(len(q)):
        values[k] = np.inf
    for way in (1, -1):
        ahead = 0 if way == 1 else len(x) - 1
        apex, height = x[ahead], -np.inf
        for turn in range(len(q)):
            k = turn if way == 1 else len(q) - 1 - turn
            while 0 <= ahead < len(x) and way * (q[k] - x[ahead]) >= 0:
                if f[ahead] >= height - abs(x[ahead] - apex):
                    apex, height = x[ahead], f[ahead]
                ahead += way
            values[k] = min(values[k], abs(q[k] - apex) - height)
