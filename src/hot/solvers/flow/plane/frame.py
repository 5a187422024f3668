"""Convert between the caller's grids and the networks' grids, whose axes all increase."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.geometry.envelopes import line_transform
from hot.geometry.geometry import Geometry
from hot.runtime.arrays import Floats
from hot.solvers.flow.plane.coarsening import Finest, finest_level

SOURCE_LAYER, MIDDLE_LAYER, TARGET_LAYER = range(3)
# Bins within this many steps of a lattice count as on it, since the bounds cannot tell the difference.
ROUNDING = 1e-11


class Frame(NamedTuple):
    """Each layer's increasing `axes`, and in `ways` whether the caller's axes increase (1) or not (−1)."""

    axes: tuple[tuple[Floats, Floats], ...]
    ways: tuple[tuple[int, int], ...]
    finest: Finest

    @classmethod
    def of(cls, geometry: Geometry, tolerance: float = ROUNDING) -> Frame:
        """Return the geometry's frame. Bins within `tolerance` steps of a lattice are moved onto it."""
        return _frame(tolerance, *(axis.tobytes() for grid in geometry.grids for axis in grid.axes))

    @property
    def middle_shape(self) -> tuple[int, int]:
        return len(self.axes[MIDDLE_LAYER][0]), len(self.axes[MIDDLE_LAYER][1])

    @property
    def heaviest(self) -> float:
        """The larger weight. It is 1 if both directions have the same even steps."""
        return max(self.finest.level.down.weight, self.finest.level.across.weight)

    def turned(self, values: NDArray[Any], layer: int) -> NDArray[Any]:
        """Flip an array on a layer, or a stack of them, from the caller's order to the networks' or back."""
        down, across = self.ways[layer]
        return np.ascontiguousarray(values[..., ::down, ::across])

    def source_potential(self, middle: Floats) -> Floats:
        """Turn a middle potential, or a stack of them, into the source potential in the caller's order."""
        rows, middle_rows = self.axes[SOURCE_LAYER][0], self.axes[MIDDLE_LAYER][0]
        by_column = middle.swapaxes(-1, -2)
        potential = line_transform(by_column.reshape(-1, len(middle_rows)), middle_rows, rows)
        # A column without mass has no middle potential, and takes no part.
        potential[potential == np.inf] = -np.inf
        return self.turned(potential.reshape(*by_column.shape[:-1], -1).swapaxes(-1, -2), SOURCE_LAYER)


@lru_cache(maxsize=4)
def _frame(tolerance: float, *stored: bytes) -> Frame:
    """Build a frame. It is cached because small solves come in long runs on the same grids."""
    given = [np.frombuffer(axis) for axis in stored]
    ways = [1 if axis[0] <= axis[-1] else -1 for axis in given]
    axes = [axis[::way].copy() for axis, way in zip(given, ways, strict=True)]
    layers = (0, 1), (2, 1), (2, 3)
    return Frame(
        tuple((axes[down], axes[across]) for down, across in layers),
        tuple((ways[down], ways[across]) for down, across in layers),
        finest_level((axes[0], axes[1]), (axes[2], axes[3]), tolerance),
    )
