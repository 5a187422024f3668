"""Start HOT or ADMM from the solution on a grid of half the resolution."""

from __future__ import annotations

import dataclasses

import numpy as np

from hot.geometry.envelopes import c_transform, line_transform
from hot.geometry.geometry import Geometry
from hot.geometry.pyramid import halved, interpolated, merged
from hot.geometry.spaces import Grid, increasing
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solvers.settings import Settings
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.state import WarmStart

# An axis this short is not halved, and a grid with two such axes starts from zero.
COARSEST = 24
# σ of a warm start, in scaled units.
SIGMA = 0.5
# A coarse solution is only a start, so it stops at this relative residual or after this many iterations.
COARSE_TOL = 1e-6
COARSE_ITERATIONS = 400


def worthwhile(problem: Problem) -> bool:
    return max(problem.shape) > COARSEST


def coarse_settings(settings: Settings) -> Settings:
    return dataclasses.replace(
        settings,
        tol=COARSE_TOL,
        max_iter=COARSE_ITERATIONS,
        stopping="relative",
        check_every=None,
        restart=True,
        rtol=None,
    )


def coarsen(problem: Problem) -> Problem:
    """Merge pairs of rows and of columns. An odd last one stays alone."""
    halve = [size > COARSEST for size in problem.shape]
    axes = zip(map(increasing, problem.axes), halve, strict=True)
    grid = Grid(tuple(halved(axis) if wanted else axis for axis, wanted in axes))
    return Problem(Geometry(grid, grid), merged(problem.source, halve), merged(problem.target, halve))


def warm_start(problem: Problem, model: ReducedModel, coarse: Problem, potential: Floats) -> WarmStart:
    """Interpolate the coarse source potential, and make it feasible by c-transforms."""
    rows, columns = increasing(problem.rows), increasing(problem.columns)
    coarse_axes = coarse.rows, coarse.columns
    # Empty bins say nothing about the potential, so they take the values that the others imply.
    potential = c_transform(np.where(coarse.source > 0, potential, -np.inf), *coarse_axes)
    potential = c_transform(np.where(coarse.target > 0, potential, -np.inf), *coarse_axes)
    potential = interpolated(potential, coarse_axes, (rows, columns))
    target = c_transform(np.where(problem.source > 0, potential, -np.inf), rows, columns)
    source = c_transform(np.where(problem.target > 0, target, -np.inf), rows, columns)
    middle = line_transform(source.T, rows).T
    target = line_transform(-middle, columns)
    unit = model.potential_unit
    return WarmStart(middle / unit, source / unit, target / unit)
