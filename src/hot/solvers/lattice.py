"""Clouds as histograms on one grid, so that the solvers for grids can take them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hot.geometry.geometry import Geometry
from hot.geometry.spaces import LARGEST_EXTENT, SMALLEST_STEP, Grid, checked_grid
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.solution.answer import Answer, Entries
from hot.solution.matching import between_points

# The flow solvers' time grows with the number of bins, empty ones too. So they take a lattice only if it has
# at most BINS_PER_POINT bins for each point, and each cloud has at least FEWEST_ON_LATTICE points.
BINS_PER_POINT = 4
FEWEST_ON_LATTICE = 500
BYTES_PER_BIN = 64
MOST_AXES = 3


@dataclass(frozen=True, eq=False)
class Binned:
    """A problem between `clouds`, restated as `problem` on a grid.

    `bins` is (the flat bin of each source point, the flat bin of each target point).
    """

    clouds: Problem
    problem: Problem
    bins: tuple[Integers, Integers]

    @classmethod
    def of(cls, clouds: Problem, grid: Grid) -> Binned:
        require_memory(BYTES_PER_BIN * grid.size, f"a {'×'.join(f'{size:,}' for size in grid.shape)} grid")
        bins, histograms = [], []
        sides = zip(clouds.geometry.spaces, (clouds.source_weights, clouds.target_weights), strict=True)
        for cloud, weights in sides:
            indices = tuple(map(np.searchsorted, grid.axes, cloud.points.T))
            bins.append(np.asarray(np.ravel_multi_index(indices, grid.shape), np.int64))
            # Weights are rescaled only if their sums could overflow, so that counts stay integers.
            masses = (
                weights / weights.max() if clouds.balanced and weights.max() > LARGEST_EXTENT else weights
            )
            histograms.append(np.asarray(np.bincount(bins[-1], masses, grid.size), float).reshape(grid.shape))
        geometry = Geometry(grid, grid, clouds.geometry.cost)
        problem = Problem(geometry, histograms[0], histograms[1], clouds.mass, clouds.penalty)
        return cls(clouds, problem, (bins[0], bins[1]))

    def carried_back(self, answer: Answer) -> Answer:
        """The answer for the clouds, from one for the grid."""
        entries = Entries.of(answer.flow.plan(self.problem.geometry))
        flow = between_points(self.clouds, self.bins, entries)
        return replace(answer, potential=answer.potential.ravel()[self.bins[0]], flow=flow)


def union_grid(problem: Problem) -> Grid | None:
    """The paper's non-uniform grid: each axis holds every distinct coordinate of the two clouds."""
    if problem.geometry.dimension > MOST_AXES or not problem.balanced:
        return None
    axes = _distinct_coordinates(problem)
    return checked_grid(tuple(map(len, axes)), None, axes)


def filled_lattice(problem: Problem) -> Grid | None:
    """Return an evenly spaced grid that holds every point, or None if no such grid is well filled."""
    sizes = [space.size for space in problem.geometry.spaces]
    if min(sizes) < FEWEST_ON_LATTICE or problem.geometry.dimension > MOST_AXES:
        return None
    if not problem.geometry.separable or isinstance(problem.penalty, tuple):
        return None
    most_bins = BINS_PER_POINT * sum(sizes)
    coordinates = _distinct_coordinates(problem)
    step = min(np.diff(values).min(initial=np.inf) for values in coordinates)
    if not SMALLEST_STEP <= step < np.inf or max(np.ptp(values) for values in coordinates) > step * most_bins:
        return None
    axes = []
    for values in coordinates:
        steps = (values - values[0]) / step
        lines = np.rint(steps).astype(np.int64)
        if np.abs(steps - lines).max() > 1e-9:
            return None
        # Grid lines that hold points keep the points' exact coordinates.
        axes.append(np.interp(np.arange(lines[-1] + 1), lines, values))
    return Grid(tuple(axes)) if math.prod(map(len, axes)) <= most_bins else None


def _distinct_coordinates(problem: Problem) -> list[Floats]:
    return [np.unique(axis) for axis in np.concatenate([problem.source_points, problem.target_points]).T]
