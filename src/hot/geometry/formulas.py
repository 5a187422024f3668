"""The costs that kernels can compute: an increasing function of a norm of the step between two points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import inner_kernel, kernel, signed, unsigned, vector_kernel
from hot.runtime.lanes import LANES, Lanes, absolute, larger, load, smaller, splat, store

# The norm combines the absolute steps along the axes into a *total*: the sum of their squares (`SQUARES`),
# their sum (`SUM`), or the largest of them (`MAXIMUM`).
SQUARES, SUM, MAXIMUM = range(3)
# `FLAT` points lie anywhere. `CHORD` and `ARC` points lie on the unit sphere, and the cost is a function of
# the chord or of the arc between them.
FLAT, CHORD, ARC = range(3)
# A block is computed in tiles of `TILE_ROWS` × `LANES` totals, which fill the sixteen registers of AVX2. The
# second cloud is transposed `PACKED_COLUMNS` points by `PACKED_AXES` axes at a time, which fits the L2 cache.
TILE_ROWS, PACKED_COLUMNS, PACKED_AXES = 6, 64, 256
NO_PERIODS = np.zeros(0)


class Formula(NamedTuple):
    """The cost is (`scale` · total) ** `exponent`. On an `ARC`, half the angle takes the place of the total.

    `periods` is empty if no axis wraps. Otherwise it holds each axis's period, or infinity for an axis with
    none, and coordinates must lie within ±period/2.
    """

    norm: int
    exponent: float
    scale: float = 1.0
    surface: int = FLAT
    periods: Floats = NO_PERIODS


@inner_kernel
def raised(value: float, exponent: float) -> float:
    if exponent == 1.0 or exponent == 2.0:
        return value if exponent == 1.0 else value * value
    if exponent == 0.5 or exponent == 1.5:
        return np.sqrt(value) * (1.0 if exponent == 0.5 else value)
    return value**exponent


@inner_kernel
def short_way(step: float, period: float) -> float:
    """Wrap a step to go the short way round. Both of its ends must lie within ±period/2."""
    return step - period if 2 * step > period else step + period if 2 * step < -period else step


@vector_kernel
def _total(x: Floats, i: int, y: Floats, j: int, norm: int, periods: Floats) -> float:
    total = 0.0
    if norm == SQUARES and not len(periods):
        for axis in range(x.shape[1]):
            total += (x[i, axis] - y[j, axis]) ** 2
        return total
    for axis in range(x.shape[1]):
        step = abs(x[i, axis] - y[j, axis])
        step = min(step, periods[axis] - step) if len(periods) else step
        total = max(total, step) if norm == MAXIMUM else total + (step if norm == SUM else step * step)
    return total


@inner_kernel
def pair_cost(x: Floats, i: int, y: Floats, j: int, formula: Formula) -> float:
    """The cost from x[i] to y[j]."""
    total = _total(x, signed(i), y, signed(j), formula.norm, formula.periods)
    if formula.surface == ARC and total <= 3:
        total = np.arcsin(np.sqrt(total) / 2)
    elif formula.surface == ARC:
        # Near the antipode the chord barely changes with the angle, so use the chord from x to −y instead.
        total = (x[i, 0] + y[j, 0]) ** 2 + (x[i, 1] + y[j, 1]) ** 2 + (x[i, 2] + y[j, 2]) ** 2
        total = np.arccos(np.sqrt(total) / 2)
    return raised(formula.scale * total, formula.exponent)


@kernel
def pair_costs(x: Floats, y: Floats, rows: Integers, columns: Integers, formula: Formula) -> Floats:
    costs = np.empty(len(rows))
    for k in range(len(rows)):
        costs[k] = pair_cost(x, rows[k], y, columns[k], formula)
    return costs


@inner_kernel
def tangent(formula: Formula, length: float) -> tuple[float, float]:
    """Return (cost, derivative in the length) for a step whose norm is `length`. Both are 0 at length 0."""
    if length <= 0:
        return 0.0, 0.0
    if formula.surface == ARC:
        half_angle = np.arcsin(min(length / 2, 1.0))
        cost = raised(formula.scale * half_angle, formula.exponent)
        return cost, formula.exponent * cost / (half_angle * np.sqrt(max(4 - length * length, 1e-300)))
    squares = formula.norm == SQUARES
    cost = raised(formula.scale * (length * length if squares else length), formula.exponent)
    return cost, (1 + squares) * formula.exponent * cost / length


@kernel
def plan_gradient(
    x: Floats, y: Floats, rows: Integers, columns: Integers, masses: Floats, formula: Formula
) -> Floats:
    """The gradient in x of Σ masses[k]·cost(x[rows[k]], y[columns[k]]). At a kink it is a subgradient."""
    gradient, (norm, _, _, surface, periods) = np.zeros(x.shape), formula
    for k in range(len(rows)):
        i, j = rows[k], columns[k]
        total = _total(x, i, y, j, norm, periods)
        length = np.sqrt(total) if norm == SQUARES else total
        if length == 0 or (surface == ARC and length >= 2):
            continue
        pull = masses[k] * tangent(formula, length)[1]
        if norm == SQUARES:
            pull = (
                2 * masses[k] * formula.scale if formula.exponent == 1 and surface != ARC else pull / length
            )
        for axis in range(x.shape[1]):
            step = x[i, axis] - y[j, axis]
            step = short_way(step, periods[axis]) if len(periods) else step
            if norm != MAXIMUM:
                gradient[i, axis] += pull * (step if norm == SQUARES else np.sign(step))
            elif abs(step) >= length:
                gradient[i, axis] += pull * np.sign(step)
                break
    return gradient


@kernel
def fill_block(x: Floats, y: Floats, formula: Formula, costs: Floats, offset: int) -> None:
    """Write the cost from each of x to each of y into `costs`, from column `offset` on.

    Coordinates are subtracted before squaring. A matrix product would lose digits for nearby points.
    """
    (n, dimension), m, periods = x.shape, len(y), formula.periods
    if formula.surface == ARC:
        for i in range(n):
            for j in range(m):
                costs[i, offset + j] = pair_cost(x, i, y, j, formula)
        return
    width = min(PACKED_COLUMNS, m + -m % LANES)
    packed, totals = np.empty(width * min(dimension, PACKED_AXES)), np.empty((n + TILE_ROWS) * width)
    for left in range(0, m, PACKED_COLUMNS):
        count = min(PACKED_COLUMNS, m - left)
        for first in range(0, dimension, PACKED_AXES):
            axes = min(PACKED_AXES, dimension - first)
            _pack(y, left, count, first, axes, packed)
            for top in range(0, n, TILE_ROWS):
                for column in range(0, count, LANES):
                    where = top, first, axes, column * axes, top * width + column, width
                    if len(periods):
                        _add_tile(x, packed, totals, where, formula.norm, periods, True)
                    elif formula.norm == SQUARES:
                        _add_tile(x, packed, totals, where, signed(SQUARES), periods, False)
                    elif formula.norm == SUM:
                        _add_tile(x, packed, totals, where, signed(SUM), periods, False)
                    else:
                        _add_tile(x, packed, totals, where, signed(MAXIMUM), periods, False)
        for i in range(n):
            _finish(totals[i * width : i * width + count], formula, costs[i, offset + left :])


@inner_kernel
def _finish(totals: Floats, formula: Formula, costs: Floats) -> None:
    """Convert totals to costs. The common exponents have their own loops, which the compiler vectorises."""
    scale, exponent = formula.scale, formula.exponent
    if exponent == 1:
        for k in range(len(totals)):
            costs[k] = scale * totals[k]
    elif exponent == 0.5:
        for k in range(len(totals)):
            costs[k] = np.sqrt(scale * totals[k])
    else:
        for k in range(len(totals)):
            costs[k] = raised(scale * totals[k], exponent)


@inner_kernel
def _pack(y: Floats, left: int, count: int, first: int, axes: int, packed: Floats) -> None:
    """Copy part of y to `packed` as [group of points, axis, lane]. Copies of the last point pad its group."""
    for point in range(count + -count % LANES):
        row, start = y[left + min(point, count - 1), first:], point // LANES * LANES * axes + point % LANES
        for axis in range(axes):
            packed[unsigned(start + axis * LANES)] = row[axis]


@inner_kernel
def _add_tile(
    x: Floats, packed: Floats, totals: Floats, where: tuple[int, ...], norm: int, periods: Floats, wraps: bool
) -> None:
    """Add a run of axes to one tile of totals. Each call site is specialised, so `norm` costs no branch."""
    top, first, axes, group, place, width = where
    last = len(x) - 1
    i0, i1, i2 = unsigned(top), unsigned(min(top + 1, last)), unsigned(min(top + 2, last))
    i3, i4, i5 = unsigned(min(top + 3, last)), unsigned(min(top + 4, last)), unsigned(min(top + 5, last))
    t0 = t1 = t2 = t3 = t4 = t5 = splat(0.0)
    if first:
        t0, t1, t2 = load(totals, place), load(totals, place + width), load(totals, place + 2 * width)
        t3, t4 = load(totals, place + 3 * width), load(totals, place + 4 * width)
        t5 = load(totals, place + 5 * width)
    for k in range(axes):
        q, axis = load(packed, group + k * LANES), unsigned(first + k)
        period = periods[axis] if wraps else 0.0
        t0 = _added(t0, q - x[i0, axis], norm, period, wraps)
        t1 = _added(t1, q - x[i1, axis], norm, period, wraps)
        t2 = _added(t2, q - x[i2, axis], norm, period, wraps)
        t3 = _added(t3, q - x[i3, axis], norm, period, wraps)
        t4 = _added(t4, q - x[i4, axis], norm, period, wraps)
        t5 = _added(t5, q - x[i5, axis], norm, period, wraps)
    store(totals, place, t0)
    store(totals, place + width, t1)
    store(totals, place + 2 * width, t2)
    store(totals, place + 3 * width, t3)
    store(totals, place + 4 * width, t4)
    store(totals, place + 5 * width, t5)


@inner_kernel
def _added(total: Lanes, step: Lanes, norm: int, period: float, wraps: bool) -> Lanes:
    if wraps:
        step = smaller(absolute(step), period - absolute(step))
    if norm == SQUARES:
        return total + step * step
    return total + absolute(step) if norm == SUM else larger(total, absolute(step))


@kernel
def unit_vectors(points: Floats) -> tuple[Floats, Floats]:
    """Return (unit vectors, lengths) of the points. A zero vector gets the direction of the first axis."""
    vectors, lengths = np.zeros(points.shape), np.zeros(len(points))
    origin = np.zeros((1, points.shape[1]))
    for i in range(len(points)):
        # A point is scaled up first if its squares might underflow.
        total, scale = _total(points, i, origin, signed(0), signed(SQUARES), origin[0, :0]), 1.0
        if total < 1e-200:
            scale = 2.0**600
            for axis in range(points.shape[1]):
                vectors[i, axis] = scale * points[i, axis]
            total = _total(vectors, i, origin, signed(0), signed(SQUARES), origin[0, :0])
        length = np.sqrt(total)
        for axis in range(points.shape[1]):
            vectors[i, axis] = scale * points[i, axis] / length if length else axis == 0
        lengths[i] = length / scale
    return vectors, lengths
