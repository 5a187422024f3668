"""The contents of some files, placed and ready to solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

import hot
from hot.api.doubts import maybe_a_share
from hot.fields.field import Field
from hot.geometry.costs import checked_cost
from hot.runtime.arrays import Floats

if TYPE_CHECKING:
    from hot.solution.result import Result

BINS, SPACING_UNIT, FILE_UNIT = "bins", "units of the spacing", "units of the files"


@dataclass(frozen=True, eq=False)
class Inputs:
    """What `read_inputs` gives.

    Attributes:
        masses: for each file, a grid or the weights of its points, in the file's own units.
        points: for each file, (n, d) coordinates; None for grids.
        geometry: the arguments that place the grids in `hot.solve_grid`.
        unit: the unit of distance.
        axis_names: what the files call each axis or coordinate, or "".
    """

    masses: list[Floats]
    points: list[Floats] | None
    geometry: dict[str, Any]
    unit: str
    axis_names: tuple[str, ...]

    def solve(self, **options: Any) -> Result:
        """Transport the first input to the second. `options` are those of `hot.solve_grid`."""
        (a, b), metric = self.masses, options.pop("metric", "sqeuclidean")
        cost = checked_cost(metric, options.pop("power", None), options.pop("period", None))
        options["metric"] = cost.named(self.axis_names)
        if isinstance(options.get("mass"), Real) and not options.get("absolute_mass"):
            maybe_a_share(options["mass"], min(a.sum(), b.sum()), "--mass ", "--absolute-mass")
        options["absolute_mass"] = True
        if self.points is None:
            return hot.solve_grid(a, b, **self.geometry, **options)
        return hot.solve_points(self.points[0], self.points[1], a, b, ndim=len(self.axis_names), **options)


def grid_inputs(fields: Sequence[Field], geometry: dict[str, Any], unit: str) -> Inputs:
    geometry = geometry | {"ndim": len(fields[0].shape)}
    masses = [np.ascontiguousarray(field.values) for field in fields]
    return Inputs(masses, None, geometry, unit, tuple(axis.title for axis in fields[0].axes))
