"""Start HOT or ADMM from the solution on a grid of half the resolution.

The coarse source potential is interpolated, and made feasible by c-transforms. The finer level starts from
x = 0, z = c − Aᵀy and σ = `SIGMA`, so the windowed back end's windows begin only a few entries wide. On small
grids this saves little, and it may take more iterations than the start from zero.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from hot.geometry.envelopes import c_transform, line_transform
from hot.geometry.pyramid import halved, interpolated, merged
from hot.runtime.arrays import Floats
from hot.solvers.settings import Settings
from hot.solvers.splitting.model.reduced import Programme

# Axes are halved until none has more bins than this. That coarsest grid starts from zero.
COARSEST = 24
# σ of a warm start, in scaled units.
SIGMA = 0.5
# A coarse solve is only a start, so it stops at the relative residual COARSE_TOL or after COARSE_ITERATIONS.
COARSE_TOL = 1e-6
COARSE_ITERATIONS = 400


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


def coarsen(programme: Programme) -> Programme | None:
    """The next level of the pyramid, if the grid is large enough for one."""
    halve = [len(axis) > COARSEST for axis in programme.axes]
    if not any(halve):
        return None
    axes = [halved(axis) if wanted else axis for axis, wanted in zip(programme.axes, halve, strict=True)]
    target = None if programme.target is None else merged(programme.target, halve)
    return Programme(axes, merged(programme.sources, [False, *halve]), target, programme.weights)


def warm_start(programme: Programme, coarse: Programme, potentials: Floats) -> Floats:
    """Feasible potentials on every layer, from the `potentials` of the coarse sources."""
    spread = [
        interpolated(potential, coarse.axes, programme.axes) for potential in _tightened(coarse, potentials)
    ]
    layers = [_tightened(programme, np.stack(spread))]
    for axis, positions in enumerate(programme.axes, 1):
        lines = np.moveaxis(layers[-1], axis, -1)
        transformed = line_transform(lines.reshape(-1, len(positions)), positions)
        layers.append(-np.moveaxis(transformed.reshape(lines.shape), -1, axis))
    if programme.target is None:
        layers[-1] -= np.tensordot(programme.weights, layers[-1], 1)
    return np.stack(layers, axis=1)


def _tightened(programme: Programme, potentials: Floats) -> Floats:
    """Return the sources' potentials after two c-transforms. Empty bins get values from the others."""
    known = np.where(programme.sources > 0, potentials, -np.inf)
    targets = np.stack([c_transform(potential, *programme.axes) for potential in known])
    if programme.target is None:
        targets -= np.tensordot(programme.weights, targets, 1)
    else:
        targets = np.where(programme.target > 0, targets, -np.inf)
    return np.stack([c_transform(potential, *programme.axes) for potential in targets])
