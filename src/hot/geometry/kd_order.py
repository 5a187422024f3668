"""The k-d order of points, in which neighbours in the list are neighbours in space."""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel


@kernel
def kd_order(points: Floats) -> Integers:
    """Return the permutation in which each aligned run of 2ᵏ points is halved across its widest axis."""
    size, dimension = points.shape
    order, keys = np.arange(size), np.empty(size)
    low, high = np.empty(dimension), np.empty(dimension)
    run = 1
    while run < size:
        run *= 2
    while run > 1:
        for first in range(0, size - run // 2, run):
            last = min(first + run, size)
            for axis in range(dimension):
                low[axis], high[axis] = np.inf, -np.inf
            for k in range(first, last):
                for axis in range(dimension):
                    value = points[order[k], axis]
                    low[axis], high[axis] = min(low[axis], value), max(high[axis], value)
            widest = 0
            for axis in range(dimension):
                if high[axis] - low[axis] > high[widest] - low[widest]:
                    widest = axis
            for k in range(first, last):
                keys[k] = points[order[k], widest]
            _select(keys, order, first, last - 1, first + run // 2)
        run //= 2
    return order


@kernel
def _select(keys: Floats, order: Integers, left: int, right: int, middle: int) -> None:
    """Quickselect on `left`…`right`, inclusive: no key before `middle` ends up above a key from it on."""
    while left < right:
        one, two, three = keys[left], keys[middle], keys[right]
        pivot, i, j = max(min(one, two), min(max(one, two), three)), left, right
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < middle:
            left = i
        if middle < i:
            right = j
