"""A plan on 2D grids, known by the mass that passes each bin of the middle layer."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hot.geometry.geometry import Geometry
from hot.runtime.arrays import Floats, Integers
from hot.solution.recovery import cost_through, plan_through

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Layers(NamedTuple):
    """Whole masses with one total. `middle` has the source's column sums and the target's row sums."""

    source: Integers
    middle: Integers
    target: Integers

    def cost(self, geometry: Geometry) -> float:
        return cost_through(*self, *geometry.grids[0].axes)

    def marginals(self, geometry: Geometry) -> tuple[Floats, Floats]:
        source, middle, target = self
        fits = np.array_equal(middle.sum(0), source.sum(0)) and np.array_equal(middle.sum(1), target.sum(1))
        # Through any other middle layer there is no plan at all.
        unit = float(fits and middle.min() >= 0) / float(source.sum())
        return source.ravel() * unit, target.ravel() * unit

    def plan(self, geometry: Geometry) -> csr_array:
        return plan_through(*self)
