"""Start HOT or ADMM from the solution on a grid of half the resolution."""

from __future__ import annotations

import dataclasses

import numpy as np

from hot.geometry.envelopes import c_transform, line_transform
from hot.problem import GridProblem
from hot.runtime.arrays import Floats
from hot.solvers.settings import Settings
from hot.solvers.splitting.model.reduced import ReducedModel, increasing
from hot.solvers.splitting.state import WarmStart

# An axis this short is not halved, and a grid with two such axes starts from zero.
COARSEST = 24
# σ of a warm start, in scaled units.
SIGMA = 0.5
# A coarse solution is only a start, so it stops at this relative residual or after this many iterations.
COARSE_TOL = 1e-6
COARSE_ITERATIONS = 400


def worthwhile(problem: GridProblem) -> bool:
    return max(problem.shape) > COARSEST


def coarse_settings(settings: Settings) -> Settings:
    return dataclasses.replace(
        settings,
        tol=COARSE_TOL,
        max_iter=COARSE_ITERATIONS,
        stopping="relative",
        check_every=None,
        restart=True,
    )


def coarsen(problem: GridProblem) -> GridProblem:
    """Merge pairs of rows and of columns. An odd last one stays alone."""
    source, target = problem.source, problem.target
    axes = []
    for dimension, axis in enumerate((increasing(problem.rows), increasing(problem.columns))):
        starts = np.arange(0, len(axis), 2 if len(axis) > COARSEST else 1)
        source, target = (np.add.reduceat(masses, starts, axis=dimension) for masses in (source, target))
        axes.append(np.add.reduceat(axis, starts) / np.diff(starts, append=len(axis)))
    return GridProblem(source, target, *axes)


def warm_start(
    problem: GridProblem, model: ReducedModel, coarse: GridProblem, potential: Floats
) -> WarmStart:
    """Interpolate the coarse source potential, and make it feasible by c-transforms."""
    rows, columns = increasing(problem.rows), increasing(problem.columns)
    coarse_axes = coarse.rows, coarse.columns
    # Empty bins say nothing about the potential, so they take the values that the others imply.
    potential = c_transform(np.where(coarse.source > 0, potential, -np.inf), *coarse_axes)
    potential = c_transform(np.where(coarse.target > 0, potential, -np.inf), *coarse_axes)
    potential = _interpolate(_interpolate(potential, coarse.rows, rows).T, coarse.columns, columns).T
    target = c_transform(np.where(problem.source > 0, potential, -np.inf), rows, columns)
    source = c_transform(np.where(problem.target > 0, target, -np.inf), rows, columns)
    middle = line_transform(source.T, rows).T
    target = line_transform(-middle, columns)
    unit = model.potential_unit
    return WarmStart(middle / unit, source / unit, target / unit)


def _interpolate(values: Floats, known: Floats, wanted: Floats) -> Floats:
    """Linear along axis 0, and continued linearly past both ends."""
    if len(known) == 1:
        return np.repeat(values, len(wanted), axis=0)
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    share = ((wanted - known[left]) / (known[left + 1] - known[left]))[:, None]
    return (1 - share) * values[left] + share * values[left + 1]
