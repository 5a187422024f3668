"""What is asked: two distributions in the plane, checked and normalised."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.runtime.arrays import Floats, first_index, real_array

# Squared distances, and sums of them, must stay well inside float64.
LARGEST_EXTENT = 1e140
SMALLEST_STEP = 1e-140


@dataclass(frozen=True, eq=False)
class GridProblem:
    """Two histograms on one m×n grid. Bin (i, j) sits at `(rows[i], columns[j])`.

    The weights are the caller's masses as float64; `source` and `target` are those divided by their totals.
    """

    source_weights: Floats
    target_weights: Floats
    rows: Floats
    columns: Floats

    @cached_property
    def source(self) -> Floats:
        return normalise(self.source_weights)

    @cached_property
    def target(self) -> Floats:
        return normalise(self.target_weights)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @cached_property
    def source_points(self) -> Floats:
        """Coordinates of the bins, (m·n, 2), in `ravel` order."""
        m, n = self.shape
        return np.stack([np.repeat(self.rows, n), np.tile(self.columns, m)], axis=1)

    @property
    def target_points(self) -> Floats:
        return self.source_points


@dataclass(frozen=True, eq=False)
class PointProblem:
    """Two weighted point clouds, with the same attributes as a `GridProblem` where they apply."""

    source_weights: Floats
    target_weights: Floats
    source_points: Floats
    target_points: Floats

    @cached_property
    def source(self) -> Floats:
        return normalise(self.source_weights)

    @cached_property
    def target(self) -> Floats:
        return normalise(self.target_weights)


Problem = GridProblem | PointProblem


def normalise(weights: Floats) -> Floats:
    """Divide by the total. Scaling by a power of two first is exact, and keeps the total finite."""
    scaled = np.ldexp(weights, -int(np.frexp(weights.max())[1]))
    return scaled / scaled.sum()


def checked_masses(values: Any, name: str, ndim: int) -> Floats:
    """`values` as float64 masses with `ndim` axes: finite, not negative, and not all zero."""
    masses = real_array(values, name)
    if masses.ndim != ndim:
        hint = ""
        if ndim == 2 and masses.ndim == 1:
            hint = f"; for one row, pass {name}[None, :]"
        elif ndim == 2 and masses.ndim == 3:
            hint = "; turn a colour image to grey, or give a stack to hot.pairwise"
        raise InputError(f"{name} must be {ndim}-dimensional, but has shape {masses.shape}{hint}")
    if masses.size == 0:
        raise InputError(f"{name} is empty: its shape is {masses.shape}")
    if masses.min() < 0:
        where = first_index(masses < 0)
        raise InputError(f"{name} has negative mass {masses[where]:g} at {where}")
    if masses.max() == 0:
        raise InputError(f"{name} has no mass: every entry is zero")
    return masses


def grid_problem(a: Any, b: Any, spacing: Any = None, axes: Any = None) -> GridProblem:
    """Check the arguments of `solve_grid`."""
    source, target = checked_masses(a, "a", 2), checked_masses(b, "b", 2)
    if source.shape != target.shape:
        raise InputError(f"a and b must have one shape, but a is {source.shape} and b is {target.shape}")
    return GridProblem(source, target, *_grid_axes(source.shape, spacing, axes))


def _grid_axes(shape: tuple[int, ...], spacing: Any, axes: Any) -> tuple[Floats, Floats]:
    if spacing is None and axes is None:
        return np.arange(shape[0], dtype=np.float64), np.arange(shape[1], dtype=np.float64)
    if spacing is not None and axes is not None:
        raise InputError("give either spacing or axes, not both")
    if axes is None:
        steps = real_array(spacing, "spacing")
        if steps.shape not in ((), (2,)) or steps.min() <= 0:
            raise InputError(f"spacing must be one positive number, or one for each axis, but is {spacing!r}")
        axes = [step * np.arange(size) for step, size in zip(np.broadcast_to(steps, 2), shape, strict=True)]
    try:
        rows, columns = axes
    except (TypeError, ValueError):
        raise InputError("axes must be a pair: (row coordinates, column coordinates)") from None
    return _checked_axis(rows, "the row axis", shape[0]), _checked_axis(columns, "the column axis", shape[1])


def _checked_axis(values: Any, name: str, size: int) -> Floats:
    axis = real_array(values, name)
    if axis.shape != (size,):
        raise InputError(f"{name} has shape {axis.shape}, but the grid needs {size} coordinates, one per bin")
    if np.abs(axis).max() > LARGEST_EXTENT:
        raise InputError(f"{name} passes {LARGEST_EXTENT:g}, beyond the precision of its squares; rescale it")
    steps = np.diff(axis)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{name} must be strictly increasing or strictly decreasing")
    if size > 1 and np.abs(steps).min() < SMALLEST_STEP:
        raise InputError(f"{name} has a step under {SMALLEST_STEP:g}, too small to square; rescale it")
    return axis
