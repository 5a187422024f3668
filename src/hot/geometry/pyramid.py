"""The pyramid of coarser grids, in any dimension. Neighbouring bins merge in pairs; an odd last one stays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats


def halved(axis: Floats) -> Floats:
    """The coordinates of the merged bins."""
    return (axis[::2] + np.append(axis, axis[-1])[1::2]) / 2


def merged(masses: NDArray[Any], halve: Sequence[bool | int]) -> NDArray[Any]:
    """The masses of the coarser grid, with pairs of bins added along each axis for which `halve` is true."""
    for axis, wanted in enumerate(halve):
        if wanted:
            before = (slice(None),) * axis
            pairs = masses[(*before, slice(0, None, 2))].copy()
            pairs[(*before, slice(masses.shape[axis] // 2))] += masses[(*before, slice(1, None, 2))]
            masses = pairs
    return masses


def interpolated(values: Floats, known: Sequence[Floats], wanted: Sequence[Floats]) -> Floats:
    """Interpolate linearly from the axes `known` to `wanted`, extrapolating past the ends. Axes increase."""
    for axis, (old, new) in enumerate(zip(known, wanted, strict=True)):
        if len(old) == 1:
            values = np.repeat(values, len(new), axis=axis)
            continue
        left = np.clip(np.searchsorted(old, new) - 1, 0, len(old) - 2)
        share = ((new - old[left]) / (old[left + 1] - old[left])).reshape(-1, *[1] * (len(known) - 1 - axis))
        values = (1 - share) * values.take(left, axis) + share * values.take(left + 1, axis)
    return values
