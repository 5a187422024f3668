"""Two spaces and a cost: everything about a problem but its masses."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hot.geometry.costs import SQUARED, SQUARED_EUCLIDEAN, Cost
from hot.geometry.envelopes import c_transform
from hot.geometry.matrix import Matrix
from hot.geometry.spaces import Grid, Space
from hot.geometry.tables import TREE_AXES, Points, Stored, Table, table_of
from hot.runtime.arrays import Floats, Integers

SOURCE, TARGET = 0, 1
# On grids, `Geometry.costs` builds about this many coordinates of each side at a time.
COORDINATES_PER_BLOCK = 2**20
# `resolution` samples up to `SAMPLED_SOURCES` sources, and the `SAMPLED_TARGETS` cheapest targets of each.
SAMPLED_SOURCES, SAMPLED_TARGETS = 256, 8


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where both sides sit, and what a move costs. Sides on the very same places share one space object."""

    source: Space
    target: Space
    cost: Cost = SQUARED_EUCLIDEAN
    # This caches at most one table, from when a solve first needs it until the solve ends.
    _tables: list[Table] = field(default_factory=list, init=False, repr=False)

    @property
    def metric(self) -> str:
        return self.cost.name

    @property
    def spaces(self) -> tuple[Space, Space]:
        return self.source, self.target

    @property
    def dimension(self) -> int:
        return self.source.dimension

    @property
    def on_grids(self) -> bool:
        return isinstance(self.source, Grid) and isinstance(self.target, Grid)

    @property
    def one_grid(self) -> bool:
        return self.source is self.target and self.on_grids

    @property
    def grids(self) -> tuple[Grid, Grid]:
        """The spaces, for a caller that knows them to be grids."""
        if not (isinstance(self.source, Grid) and isinstance(self.target, Grid)):
            raise AttributeError("these masses are not on grids")
        return self.source, self.target

    @property
    def separable(self) -> str | None:
        return self.cost.separable(self.dimension)

    @property
    def is_squared(self) -> bool:
        """Whether the cost is the squared distance along straight lines, as in the paper."""
        return self.separable == SQUARED and self.cost.period is None

    @property
    def common_mass_stays(self) -> bool:
        """Whether the mass that both sides share at a place can stay, as under a distance on one space."""
        return self.source is self.target and self.cost.is_distance

    @property
    def allows_all_pairs(self) -> bool:
        return not isinstance(self.cost, Matrix) or self.cost.allows_all_pairs

    @property
    def is_searched(self) -> bool:
        """Whether a k-d tree finds the c-transforms, unless they are separable or a matrix is stored."""
        return (
            self.cost.formula is not None
            and self.cost.embedded(np.ones((1, self.dimension))).size <= TREE_AXES
        )

    @property
    def never_negative(self) -> bool:
        return self.cost.is_dissimilarity or self.cost_range[0] >= 0

    @cached_property
    def sides(self) -> Floats:
        """The side lengths of the bounding box of both spaces."""
        corners = np.concatenate([self.source.corners, self.target.corners])
        return np.ptp(corners, axis=0) if len(corners) else np.zeros(self.dimension)

    @cached_property
    def cost_range(self) -> tuple[float, float]:
        """(lower, upper) bounds on allowed pairs' costs. If the cost declares none, all pairs are scanned."""
        if isinstance(self.cost, Matrix):
            return self.cost.least, self.cost.most
        if self.cost.is_dissimilarity and (most := self.cost.step_cost_bound(self.sides)) is not None:
            return 0.0, most
        ends = [(block.min(), block.max()) for block in self.table().blocks()] or [(0.0, 0.0)]
        return float(np.min(ends)), float(np.max(ends))

    @property
    def largest_cost(self) -> float:
        return max(-self.cost_range[0], self.cost_range[1])

    @cached_property
    def resolution(self) -> float:
        """The cost of a step between close neighbours, or 0 if all places coincide."""
        if self.on_grids and self.separable:
            steps = [
                np.abs(np.diff(axis)).min() for grid in self.grids for axis in grid.axes if len(axis) > 1
            ]
            return float(min(steps, default=0.0)) ** (2 if self.separable == SQUARED else 1)
        rows = np.arange(0, self.source.size, 1 + self.source.size // SAMPLED_SOURCES)
        table = self.table().among(rows, np.arange(self.target.size))
        costs = np.abs(table.offers((None, None), (SAMPLED_TARGETS, 0), None)[SOURCE].values)
        steps = np.where(costs > 0, costs, np.inf).min(axis=1, initial=np.inf)
        # Take the harmonic mean, which outliers barely raise.
        least = float(steps.min(initial=np.inf))
        return least / float(np.mean(least / steps[steps < np.inf])) if least < np.inf else 0.0

    def table(self, threads: int | None = None, stored: bool = False) -> Table:
        """Return the table of all costs. It stores them in memory if that pays, or if `stored` is true."""
        if isinstance(self.cost, Matrix):
            return self.cost.table
        table = (
            self._tables[-1] if self._tables else table_of(self.cost, self.source.points, self.target.points)
        )
        if stored or (isinstance(table, Points) and table.worth_storing):
            table = table.stored(threads)
        self._tables[:] = [table]
        return table

    @property
    def matrix(self) -> Floats | None:
        """All the costs, if they are in memory."""
        table = (
            self.cost.table if isinstance(self.cost, Matrix) else self._tables[-1] if self._tables else None
        )
        return table.matrix if isinstance(table, Stored) else None

    def close(self) -> None:
        """Drop the table. A result keeps its geometry, and should not keep what can be computed again."""
        self._tables.clear()

    def costs(self, sources: Integers, targets: Integers) -> Floats:
        """The cost of each pair `(sources[k], targets[k])`."""
        if self._tables or not self.on_grids:
            return self.table().costs(sources, targets)
        # A grid may be too large to list all of its points.
        costs, size = np.empty(len(sources)), 1 + COORDINATES_PER_BLOCK // self.dimension
        for start in range(0, len(costs), size):
            part = slice(start, start + size)
            table = table_of(
                self.cost, self.source.points_at(sources[part]), self.target.points_at(targets[part])
            )
            costs[part] = table.costs(*[np.arange(table.shape[0])] * 2)
        return costs

    def transform(self, potential: Floats, onto: int, threads: int | None = None) -> Floats:
        """Return the c-transform: at each place q of side `onto`, the minimum of cost(p, q) − potential(p).

        p ranges over the other side's places whose potential is not −∞. A q with no such partner gets +∞.
        """
        space, other = self.spaces[onto], self.spaces[1 - onto]
        if not (space.size and other.size):
            return np.full(space.shape, math.inf)
        squared, period = self.separable == SQUARED, self.cost.period
        if self.separable and isinstance(space, Grid) and isinstance(other, Grid):
            return c_transform(potential, *other.axes, onto=space.axes, squared=squared, period=period)
        if self.separable and self.dimension == 1:
            known, wanted = (np.argsort(side.points[:, 0]) for side in (other, space))
            axis, places, values = other.points[known, 0], space.points[wanted, 0], np.empty(space.size)
            values[wanted] = c_transform(
                potential[known], axis, onto=(places,), squared=squared, period=period
            )
            return values
        potentials = (potential.ravel(), None) if onto else (None, potential.ravel())
        offers = self.table(threads).offers(potentials, (1 - onto, onto), threads)[onto]
        return offers.values.reshape(space.shape)
