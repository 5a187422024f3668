"""Check two point clouds and send them to their solver."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from hot.errors import InputError, ProblemTooLarge
from hot.geometry.clouds import Indices
from hot.problem import LARGEST_EXTENT, SMALLEST_STEP, GridProblem, PointProblem, checked_masses, grid_problem
from hot.runtime.arrays import Floats, real_array
from hot.runtime.memory import require_memory
from hot.solution.result import Result
from hot.solvers.grid import solve_grid_problem
from hot.solvers.settings import Settings
from hot.solvers.simplex import plan_between_points, solve_support

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The grid solver's time follows the bins, empty ones too, so it takes only lattices that are well filled.
BINS_PER_POINT = 4
FEWEST_ON_LATTICE = 500
BYTES_PER_BIN = 64


def point_problem(x: Any, y: Any, a: Any = None, b: Any = None) -> PointProblem:
    """Check the arguments of `solve_points`."""
    source, target = checked_points(x, "x"), checked_points(y, "y")
    extent = np.ptp(np.concatenate([source, target]), axis=0).max()
    if 0 < extent < SMALLEST_STEP:
        raise InputError(f"x and y span {extent:g}, under the precision of its square; rescale them")
    return PointProblem(_weights(a, "a", source, "x"), _weights(b, "b", target, "y"), source, target)


def checked_points(values: Any, name: str) -> Floats:
    """`values` as (n, 2) finite float64 coordinates, with n ≥ 1."""
    points = real_array(values, name)
    if points.size == 0:
        raise InputError(f"{name} has no points: its shape is {points.shape}")
    if points.ndim != 2 or points.shape[1] != 2:
        hint = ""
        if points.shape == (2,):
            hint = f"; for one point, pass [{name}]"
        elif points.shape[1:] in ((), (1,)):
            hint = "; for points on a line, add a column of zeros"
        elif points.ndim == 2 and len(points) == 2:
            hint = f"; if its rows are the two coordinates, pass {name}.T"
        raise InputError(f"{name} must have shape (n, 2), points in the plane, but has {points.shape}{hint}")
    if np.abs(points).max() > LARGEST_EXTENT:
        raise InputError(f"{name} passes {LARGEST_EXTENT:g}, beyond the precision of its squares; rescale it")
    return points


def solve_point_problem(problem: PointProblem, settings: Settings) -> Result:
    """Solve, and report a solve that ended early in `status`, without raising."""
    if settings.method == "exact":
        lattice = _lattice(problem)
        if lattice is not None:
            result = _solve_on_grid(problem, _binned(problem, *lattice), settings)
            if result.status != "imprecise":
                return result
        return solve_support(problem, settings)
    try:
        result = _solve_on_grid(problem, union_grid(problem), settings)
    except ProblemTooLarge as error:
        raise ProblemTooLarge(
            f"{error}. The grid has a line for each distinct coordinate; method='exact' needs none"
        ) from None
    # The tolerance is relative to the longest distance, so next to a far outlier it is met before the rest of
    # the cloud is resolved. A value that is under half of a plain lower bound shows that.
    if result.converged and result.value < _nearest_neighbour_bound(problem) / 2:
        result.status = "imprecise"
    return result


def union_grid(problem: PointProblem) -> GridProblem:
    """The paper's non-uniform grid: each axis holds every distinct coordinate of the two clouds."""
    return _binned(problem, *_distinct_coordinates(problem))


def _weights(values: Any, name: str, points: Floats, points_name: str) -> Floats:
    if values is None:
        return np.ones(len(points))
    weights = real_array(values, name)
    if weights.shape != (len(points),):
        raise InputError(
            f"{name} must hold one weight for each point, but {points_name} has shape {points.shape} "
            f"and {name} has shape {weights.shape}"
        )
    return checked_masses(weights, name, 1)


def _nearest_neighbour_bound(problem: PointProblem) -> float:
    """No plan is cheaper than one in which every point of a cloud goes to its nearest point of the other."""
    sides = (problem.source_points, problem.source), (problem.target_points, problem.target)
    return max(
        float(masses @ KDTree(np.unique(others[weights > 0], axis=0)).query(points)[0] ** 2)
        for (points, masses), (others, weights) in (sides, sides[::-1])
    )


def _distinct_coordinates(problem: PointProblem) -> list[Floats]:
    return [np.unique(axis) for axis in np.concatenate([problem.source_points, problem.target_points]).T]


def _lattice(problem: PointProblem) -> list[Floats] | None:
    """Evenly spaced axes, with one step, that hold every point and have few bins to spare."""
    sizes = len(problem.source_points), len(problem.target_points)
    if min(sizes) < FEWEST_ON_LATTICE:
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
        # The lines that hold points keep those very coordinates.
        axes.append(np.interp(np.arange(lines[-1] + 1), lines, values))
    return axes if len(axes[0]) * len(axes[1]) <= most_bins else None


def _bins(points: Floats, rows: Floats, columns: Floats) -> Indices:
    return np.searchsorted(rows, points[:, 0]) * len(columns) + np.searchsorted(columns, points[:, 1])


def _binned(problem: PointProblem, rows: Floats, columns: Floats) -> GridProblem:
    m, n = len(rows), len(columns)
    require_memory(BYTES_PER_BIN * m * n, f"a {m:,}×{n:,} grid")
    histograms = []
    for points, weights in (
        (problem.source_points, problem.source_weights),
        (problem.target_points, problem.target_weights),
    ):
        # Counts stay whole numbers, unless their sums could overflow.
        masses = weights if weights.max() < LARGEST_EXTENT else weights / weights.max()
        histograms.append(np.bincount(_bins(points, rows, columns), masses, m * n).reshape(m, n))
    return grid_problem(histograms[0], histograms[1], axes=(rows, columns))


def _solve_on_grid(problem: PointProblem, grid: GridProblem, settings: Settings) -> Result:
    result = solve_grid_problem(grid, settings)
    sources = _bins(problem.source_points, grid.rows, grid.columns)
    targets = _bins(problem.target_points, grid.rows, grid.columns)
    f, g = result.potentials
    return replace(
        result,
        problem=problem,
        potentials=(f.ravel()[sources], g.ravel()[targets]),
        make_plan=partial(_plan_from_grid, problem, result, sources, targets),
    )


def _plan_from_grid(problem: PointProblem, result: Result, sources: Indices, targets: Indices) -> csr_array:
    plan = result.sparse_plan.tocoo()
    entries = plan.row.astype(np.int64), plan.col.astype(np.int64), plan.data
    return plan_between_points(problem, sources, targets, entries)
