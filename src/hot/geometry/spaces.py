"""Where one side's masses sit: on a grid, or in a cloud. Both number their places in `ravel` order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.runtime.arrays import Floats, Integers, real_array
from hot.runtime.extremes import largest_size

# Squared distances, and sums of them, must stay well inside float64.
LARGEST_EXTENT = 1e140
SMALLEST_STEP = 1e-140


@dataclass(frozen=True, eq=False)
class Grid:
    """Bin (i, j, …) sits at `(axes[0][i], axes[1][j], …)`. Each axis is strictly monotonic."""

    axes: tuple[Floats, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def points(self) -> Floats:
        """The coordinates of every bin, (size, dimension)."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij", copy=False), -1).reshape(-1, self.dimension)

    @property
    def corners(self) -> Floats:
        """Two opposite corners of the box that holds the bins."""
        return np.array([[axis[end] for axis in self.axes] for end in (0, -1)])

    def points_at(self, places: Integers) -> Floats:
        indices = np.unravel_index(places, self.shape)
        return np.stack([axis[index] for axis, index in zip(self.axes, indices, strict=True)], axis=1)

    def equals(self, other: Grid) -> bool:
        return self.shape == other.shape and all(map(np.array_equal, self.axes, other.axes))


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points, (size, dimension), which may repeat."""

    points: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def size(self) -> int:
        return len(self.points)

    @cached_property
    def corners(self) -> Floats:
        return np.stack([self.points.min(axis=0), self.points.max(axis=0)]) if self.size else self.points

    def points_at(self, places: Integers) -> Floats:
        return self.points.take(places, axis=0)


@dataclass(frozen=True, eq=False)
class Bins(Cloud):
    """The occupied bins of a grid too large to store, as a cloud. `places` are flat indices in `grid`."""

    grid: Grid
    places: Integers

    @classmethod
    def of(cls, grid: Grid, places: Integers) -> Bins:
        return cls(grid.points_at(places), grid, places)


@dataclass(frozen=True, eq=False)
class Unplaced:
    """The rows or the columns of a cost matrix."""

    size: int
    dimension = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def points(self) -> Floats:
        raise InputError(
            "a cost matrix has no places, so there is no map and no interpolation; read sparse_plan, or give "
            "the places to hot.solve_points"
        )

    @property
    def corners(self) -> Floats:
        return self.points

    def points_at(self, places: Integers) -> Floats:
        return self.points


Space = Grid | Cloud | Unplaced


def increasing(axis: Floats) -> Floats:
    """The axis, mirrored if it decreases, starting at zero. Distances along it stay the same."""
    return np.abs(axis - axis[0])


def axis_list(axes: Any, dimension: int, name: str) -> list[Any]:
    """Return the argument `name` as a list with one entry for each axis. A 1D axis need not be nested."""
    try:
        listed = list(axes)
    except TypeError:
        listed = []
    if dimension == 1 and listed and np.ndim(listed[0]) == 0:
        return [axes]
    if len(listed) != dimension:
        wanted = {1: "the bins' coordinates", 2: "a pair: (row coordinates, column coordinates)"}
        raise InputError(f"{name} must be {wanted.get(dimension, 'three arrays of coordinates')}")
    return listed


def checked_grid(shape: tuple[int, ...], spacing: Any, axes: Any, name: str = "axes") -> Grid:
    """The grid of this shape, from a caller's `spacing` or `axes`. With neither, bins are one unit apart."""
    if spacing is None and axes is None:
        return Grid(tuple(np.arange(size, dtype=np.float64) for size in shape))
    if spacing is not None and axes is not None:
        raise InputError("give either spacing or axes, not both")
    if axes is None:
        steps = real_array(spacing, "spacing")
        if steps.shape not in ((), (len(shape),)) or steps.min() <= 0:
            raise InputError(f"spacing must be one positive number, or one for each axis, but is {spacing!r}")
        axes = [step * np.arange(size) for step, size in np.broadcast(steps, shape)]
    titles = {1: ["the axis"], 2: ["the row axis", "the column axis"]}.get(len(shape))
    titles = titles or [f"axis {index}" for index in range(len(shape))]
    titles = titles if name == "axes" else [f"{title} of {name}" for title in titles]
    return Grid(tuple(map(_checked_axis, axis_list(axes, len(shape), name), titles, shape)))


def _checked_axis(values: Any, name: str, size: int) -> Floats:
    """Check an axis given as bin centres or as bin edges, and return the centres."""
    axis = real_array(values, name)
    if axis.shape not in ((size,), (size + 1,)):
        raise InputError(
            f"{name} has shape {axis.shape}, but the grid needs {size} coordinates, one per bin, "
            f"or {size + 1} bin edges"
        )
    check_extent(axis, name)
    steps = np.diff(axis)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{name} must be strictly increasing or strictly decreasing")
    if len(axis) > size:
        return _checked_axis((axis[1:] + axis[:-1]) / 2, name, size)
    if size > 1 and np.abs(steps).min() < SMALLEST_STEP:
        raise InputError(f"{name} has a step under {SMALLEST_STEP:g}, too small to square; rescale it")
    return axis


def checked_cloud(values: Any, name: str, empty: bool = False) -> Cloud:
    """Return `values` as a cloud of (n, d) finite float64 coordinates. Unless `empty`, n and d are ≥ 1."""
    if type(values) is np.ndarray and values.ndim == 2 and values.size and values.dtype.kind in "fiu":
        # One pass checks a plain array.
        points = np.array(values, np.float64, order="C")
        if largest_size(points.ravel()) <= LARGEST_EXTENT:
            return Cloud(points)
    points = real_array(values, name)
    if empty and points.ndim in (1, 2) and not len(points):
        return Cloud(points.reshape(0, math.prod(points.shape[1:]) * (points.ndim - 1)))
    if points.size == 0:
        raise InputError(f"{name} has no points: its shape is {points.shape}. Only a penalty allows that")
    if points.ndim != 2:
        hint = "; for a stack of clouds, use hot.paired_points or hot.pairwise_points"
        if points.ndim < 2:
            hint = f"; for one point, pass [{name}], and for points on a line, np.reshape({name}, (-1, 1))"
        raise InputError(f"{name} must have shape (n, d), one row a point, but has {points.shape}{hint}")
    check_extent(points, name)
    return Cloud(points)


def check_extent(coordinates: Floats, name: str) -> None:
    if np.abs(coordinates).max(initial=0) > LARGEST_EXTENT:
        raise InputError(f"{name} passes {LARGEST_EXTENT:g}, beyond the precision of its squares; rescale it")
