"""The pyramid of coarser grids."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel
from hot.solvers.flow.plane.network import Lines, list_lines, slope

# An axis this short is not halved.
COARSEST = 16
# An axis whose step is this much longer than the other's waits until the other has caught up.
ANISOTROPY = 1.9
# Positions within this share of a step of a regular lattice are treated as on it.
LATTICE_SLACK = 1e-11


class Axis(NamedTuple):
    """Coordinates `origin + step·positions`. On an evenly spaced axis the positions are 0, 1, 2, …"""

    positions: Floats
    step: float
    origin: float
    even: bool

    @classmethod
    def of(cls, coordinates: Floats) -> Axis:
        """From increasing coordinates that start at zero."""
        size = len(coordinates)
        step, lattice = (
            float(coordinates[-1]) / (size - 1) if size > 1 else 1.0,
            np.arange(size, dtype=np.float64),
        )
        if np.abs(coordinates - step * lattice).max() <= LATTICE_SLACK * step:
            return cls(lattice, step, 0.0, True)
        return cls(coordinates / step, step, 0.0, False)

    def halved(self) -> Axis:
        size = (len(self.positions) + 1) // 2
        if self.even:
            return Axis(self.positions[:size], 2 * self.step, self.origin + self.step / 2, True)
        pairs = self.positions[::2] + np.append(self.positions, self.positions[-1])[1::2]
        return Axis(pairs / 4, 2 * self.step, self.origin, False)


class Level(NamedTuple):
    """One grid of the pyramid. `merged` says, for each axis, whether the next coarser one halves it."""

    row_axis: Axis
    column_axis: Axis
    lines: Lines
    merged: tuple[int, int]

    @property
    def natural_unit(self) -> float:
        """A unit of cost that spaces the slopes about as on a square lattice, where they are exact."""
        steps = [axis.step for axis in (self.row_axis, self.column_axis) if len(axis.positions) > 1] or [1.0]
        return steps[0] * steps[-1]

    def gaps(self, unit: float) -> Floats:
        """The `gaps` of this level's network, with costs in multiples of `unit`."""
        return _gaps(*self._middle(unit))

    def parabolas(self, unit: float) -> Floats:
        """(y² − x²)/2 on the middle bins. Network potentials less this are half the LP's middle potential."""
        return _parabolas(*self._middle(unit))

    def middle_potential(self, potentials: Integers, unit: float) -> Floats:
        """The LP's middle potential, up to a constant.

        It can be far smaller than the parabolas, so they are taken off in integers.
        """
        return unit * _less_parabolas(potentials, self.gaps(unit), *self._middle(unit)[:2])

    def coordinates(self) -> tuple[Floats, Floats]:
        rows, columns = self.row_axis, self.column_axis
        return (
            rows.origin + rows.step * rows.positions[self.lines.rows],
            columns.origin + columns.step * columns.positions[self.lines.columns],
        )

    def _middle(self, unit: float) -> tuple[Floats, Floats, float, float]:
        rows, columns = self.row_axis, self.column_axis
        weights = (axis.step**2 / unit if len(axis.positions) > 1 else 0.0 for axis in (rows, columns))
        return (
            rows.positions[self.lines.rows],
            columns.positions[self.lines.columns],
            next(weights),
            next(weights),
        )


@kernel
def _gaps(rows: Floats, columns: Floats, row_weight: float, column_weight: float) -> Floats:
    gaps = np.zeros(len(rows) + len(columns))
    for k in range(len(rows) - 1):
        gaps[k] = row_weight * (rows[k + 1] - rows[k])
    for j in range(len(columns) - 1):
        gaps[len(rows) + j] = column_weight * (columns[j + 1] - columns[j])
    return gaps


@kernel
def _parabolas(rows: Floats, columns: Floats, row_weight: float, column_weight: float) -> Floats:
    values = np.empty((len(rows), len(columns)))
    for k in range(len(rows)):
        for j in range(len(columns)):
            values[k, j] = (column_weight * columns[j] ** 2 - row_weight * rows[k] ** 2) / 2
    return values


@kernel
def _less_parabolas(potentials: Integers, gaps: Floats, rows: Floats, columns: Floats) -> Floats:
    values = np.empty(potentials.shape)
    by_row = -2 * potentials[0, 0]
    for k in range(len(rows)):
        if k:
            by_row += slope(gaps[k - 1], rows[k - 1]) + slope(gaps[k - 1], rows[k])
        by_column = 0
        for j in range(len(columns)):
            if j:
                gap = gaps[len(rows) + j - 1]
                by_column += slope(gap, columns[j - 1]) + slope(gap, columns[j])
            values[k, j] = 2 * potentials[k, j] + by_row - by_column
    return values


def pyramid(source: Integers, target: Integers, row_axis: Axis, column_axis: Axis) -> list[Level]:
    """The levels from coarse to fine."""
    levels = []
    while True:
        steps = [
            axis.step if len(axis.positions) > COARSEST else math.inf for axis in (row_axis, column_axis)
        ]
        merged = int(steps[0] < ANISOTROPY * min(steps)), int(steps[1] < ANISOTROPY * min(steps))
        lines = list_lines(source, target, row_axis.positions, column_axis.positions)
        levels.append(Level(row_axis, column_axis, lines, merged))
        if not any(merged):
            return levels[::-1]
        source, target = _merge(source, *merged), _merge(target, *merged)
        row_axis = row_axis.halved() if merged[0] else row_axis
        column_axis = column_axis.halved() if merged[1] else column_axis


@kernel
def _merge(masses: Integers, row_shift: int, column_shift: int) -> Integers:
    m, n = masses.shape
    merged = np.zeros((((m - 1) >> row_shift) + 1, ((n - 1) >> column_shift) + 1), np.int64)
    for i in range(m):
        for j in range(n):
            merged[i >> row_shift, j >> column_shift] += masses[i, j]
    return merged
