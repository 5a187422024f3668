"""Where on each line a low-rank matrix can rise above a threshold, without visiting the other entries.

For β > 0, β(xᵢ − xₖ)² − pᵢ − qₖ is a linear function of xₖ plus βxₖ² − qₖ. With the latter replaced by its
convex minorant it is convex, so the entries under a threshold form one run around its minimum.
"""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel, vector_kernel
from hot.solvers.splitting.windowed.layout import Spans


@vector_kernel
def convex_minorant(axis: Floats, heights: Floats, corners: Spans, minorant: Floats) -> None:
    """Write the largest convex function under `heights` to `minorant`. `corners` is scratch space."""
    one = np.uint64(1)
    count = np.uint64(0)
    for k in range(np.uint64(len(heights))):
        x, height = axis[k], heights[k]
        minorant[k] = height
        while count > one:
            left, middle = np.uint32(corners[count - one - one]), np.uint32(corners[count - one])
            rise = (heights[middle] - heights[left]) * (x - axis[middle])
            if rise <= (height - heights[middle]) * (axis[middle] - axis[left]):
                break
            count -= one
        corners[count] = k
        count += one
    for corner in range(one, count):
        left, right = np.uint32(corners[corner - one]), np.uint32(corners[corner])
        if right > left + one:
            slope = (heights[right] - heights[left]) / (axis[right] - axis[left])
            for k in range(left + one, np.uint64(right)):
                minorant[k] = heights[left] + slope * (axis[k] - axis[left])


@kernel
def reach(
    axis: Floats, heights: Floats, minorant: Floats, slope: float, level: float, lowest: int
) -> tuple[int, int, int]:
    """The run [first, last) of every k with `heights[k] − slope·axis[k] < level`, and the new `lowest`.

    `lowest` follows the minimum of the minorant. Start it at 0, and pass it on while the slopes increase.
    """
    size = len(heights)
    while lowest + 1 < size and minorant[lowest + 1] - minorant[lowest] < slope * (
        axis[lowest + 1] - axis[lowest]
    ):
        lowest += 1
    first, last = lowest, lowest + 1
    while first > 0 and minorant[first - 1] - slope * axis[first - 1] < level:
        first -= 1
    while last < size and minorant[last] - slope * axis[last] < level:
        last += 1
    while first < last and heights[first] - slope * axis[first] >= level:
        first += 1
    while first < last and heights[last - 1] - slope * axis[last - 1] >= level:
        last -= 1
    return first, last, lowest


@kernel
def span_union(first: int, last: int, other_first: int, other_last: int) -> tuple[int, int]:
    """The shortest run that holds two runs, either of which may be empty."""
    if other_first >= other_last:
        return first, last
    if first >= last:
        return other_first, other_last
    return min(first, other_first), max(last, other_last)
