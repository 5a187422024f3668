"""A plan on 2D grids, represented by the mass that passes through each bin of the middle layer."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hot.geometry.geometry import Geometry
from hot.runtime.arrays import Floats, Integers
from hot.solution.recovery import plan_through, stage_cost

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Layers(NamedTuple):
    """Integer masses with equal totals. `middle` has the source's column sums and the target's row sums."""

    source: Integers
    middle: Integers
    target: Integers

    def cost(self, geometry: Geometry) -> float:
        (rows, columns), (target_rows, target_columns) = (grid.axes for grid in geometry.grids)
        down, across = _ways(geometry)
        source, target = self.source[::down].T.copy(), np.ascontiguousarray(self.target[:, ::across])
        cost = stage_cost(source, self.middle.T.copy(), rows[::down].copy(), target_rows.copy())
        middle = np.ascontiguousarray(self.middle)
        cost += stage_cost(target, middle, target_columns[::across].copy(), columns.copy())
        return cost / float(source.sum())

    def marginals(self, geometry: Geometry) -> tuple[Floats, Floats]:
        source, middle, target = self
        fits = np.array_equal(middle.sum(0), source.sum(0)) and np.array_equal(middle.sum(1), target.sum(1))
        # An invalid middle layer gives no plan, so return zero sums, which the certificate rejects.
        unit = float(fits and middle.min() >= 0) / float(source.sum())
        return np.asarray(source.ravel() * unit, np.float64), np.asarray(target.ravel() * unit, np.float64)

    def plan(self, geometry: Geometry) -> csr_array:
        source, middle, target = self
        down, across = _ways(geometry)
        plan = plan_through(source[::down], middle, target[:, ::across])
        if down < 0:
            plan = plan[np.arange(source.size).reshape(source.shape)[::-1].ravel()]
        if across < 0:
            plan = plan[:, np.arange(target.size).reshape(target.shape)[:, ::-1].ravel()].sorted_indices()
        return plan


def _ways(geometry: Geometry) -> list[int]:
    """Return [row direction, column direction]: −1 where the two grids run in opposite directions, else 1."""
    pairs = zip(*(grid.axes for grid in geometry.grids), strict=True)
    return [1 if (own[0] <= own[-1]) == (other[0] <= other[-1]) else -1 for own, other in pairs]
