"""The cheapest pairs at each row and each column of a matrix, found in one pass over it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, inner_kernel, kernel, signed, unsigned

# A row is filtered in runs of this many costs. Each comparison sets one bit of an integer, with no branch.
RUN = 64


class Offers(NamedTuple):
    """Each place's best *offers*, in increasing order, and the partners that make them.

    An offer is a pair's cost minus the partner's potential. It is infinite where a place has no more
    partners.
    """

    values: Floats
    partners: Integers

    @classmethod
    def none(cls, places: int, count: int) -> Offers:
        return cls(np.full((places, count), np.inf), np.zeros((places, count), np.int64))

    @classmethod
    def merged(cls, parts: list[Offers]) -> Offers:
        for other in parts[1:]:
            _merge(parts[0], other)
        return parts[0]


@inner_kernel
def _rank(place: int, partner: int) -> int:
    """Hash a pair to break ties, so that places spread over tied partners whatever the order of the scan."""
    mixed = unsigned(place * 0x2545F491 + partner) * unsigned(0x9E3779B97F4A7C15)
    return (mixed ^ mixed >> unsigned(32)) * unsigned(0x9E3779B97F4A7C15)


@inner_kernel
def _enter(offers: Offers, place: int, value: float, partner: int) -> None:
    """Insert a finite offer into the sorted list of `place`, if it is among the best."""
    values, partners, row = offers.values, offers.partners, unsigned(place)
    slot = last = values.shape[1]
    while slot:
        before = unsigned(slot - 1)
        other = values[row, before]
        if other < value or (other == value and _rank(place, partners[row, before]) < _rank(place, partner)):
            break
        if slot < last:
            values[row, unsigned(slot)], partners[row, unsigned(slot)] = other, partners[row, before]
        slot -= 1
    if slot < last:
        values[row, unsigned(slot)], partners[row, unsigned(slot)] = value, partner


@inner_kernel
def _threshold(offers: Offers, place: int) -> float:
    """Return the largest offer that `place` can still accept. It is finite, so forbidden pairs fail."""
    return min(offers.values[unsigned(place), -1], 1e308) if offers.values.shape[1] else -np.inf


@kernel
def scan_block(
    costs: Floats, top: int, left: int, f: Floats, g: Floats, reach: float, by_row: Offers, by_column: Offers
) -> None:
    """Insert a block's offers into `by_row` and `by_column`. It starts at row `top` and column `left`."""
    width = costs.shape[1]
    bars = np.empty(width)
    for j in range(width):
        bars[j] = min(_threshold(by_column, left + j), g[left + j] + reach if reach < np.inf else reach)
    for i in range(len(costs)):
        own = f[top + i]
        bar = min(_threshold(by_row, top + i), own + reach if reach < np.inf else reach)
        for start in range(0, width, RUN):
            found, first = 0, unsigned(start)
            for k in range(unsigned(min(RUN, width - start))):
                cost = costs[i, first + k]
                found |= signed(
                    (cost - g[unsigned(left) + first + k] <= bar) | (cost - own <= bars[first + k])
                ) << signed(k)
            while found:
                j, found = first + unsigned(trailing_zeros(found)), found & found - 1  # type: ignore[call-arg]
                cost, column = costs[i, j], left + signed(j)
                if cost - g[unsigned(column)] <= bar:
                    _enter(by_row, top + i, cost - g[unsigned(column)], column)
                    bar = min(bar, _threshold(by_row, top + i))
                if cost - own <= bars[j]:
                    _enter(by_column, column, cost - own, top + i)
                    bars[j] = min(bars[j], _threshold(by_column, column))


@bare_kernel
def scan_sparse(
    starts: Integers,
    columns: Integers,
    costs: Floats,
    f: Floats,
    g: Floats,
    by_row: Offers,
    by_column: Offers,
) -> None:
    for i in range(len(f)):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if costs[k] - g[j] <= _threshold(by_row, i):
                _enter(by_row, i, costs[k] - g[j], j)
            if costs[k] - f[i] <= _threshold(by_column, j):
                _enter(by_column, j, costs[k] - f[i], i)


@kernel
def sparse_costs(
    starts: Integers, stored: Integers, costs: Floats, rows: Integers, columns: Integers
) -> Floats:
    found = np.full(len(rows), np.inf)
    for k in range(len(rows)):
        low, high = starts[rows[k]], starts[rows[k] + 1]
        end = high
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if stored[middle] < columns[k] else (low, middle)
        if low < end and stored[low] == columns[k]:
            found[k] = costs[low]
    return found


@bare_kernel
def _merge(offers: Offers, more: Offers) -> None:
    for place in range(len(more.values)):
        for k in range(more.values.shape[1]):
            if more.values[place, k] <= _threshold(offers, place):
                _enter(offers, place, more.values[place, k], more.partners[place, k])
