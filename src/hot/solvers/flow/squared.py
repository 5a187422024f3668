"""The squared distance between two grids of up to three axes, under any rule for the masses."""

from __future__ import annotations

import math

import numpy as np

from hot.geometry.costs import SQUARED
from hot.geometry.geometry import SOURCE
from hot.geometry.spaces import Grid
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.threads import Team
from hot.solution.answer import Answers
from hot.solution.units import TOTAL_BITS, integer_masses
from hot.solvers.flow.bipartite import ARCS_PER_NODE, BYTES_PER_ARC, Bipartite
from hot.solvers.flow.coarse_to_fine import Dummies, Masses, solve_levels, staying
from hot.solvers.flow.engine.model import State
from hot.solvers.flow.engine.network import Flow
from hot.solvers.flow.limits import beats_simplex, can_solve, require_capacity
from hot.solvers.settings import Settings

BYTES_PER_NODE, BYTES_PER_BIN = 350, 150
# Rough costs in microseconds on one core, for even axes with one step, fitted to scripts/stress.py's inputs.
TIME_PER_NODE, TIME_PER_BIN = 12, 1.2
# The *spread* is the ratio of long steps to short ones. Past `HARMLESS_SPREAD`, the time per node grows as
# the spread to the power `SPREAD_POWER`.
SPREAD_POWER, HARMLESS_SPREAD = 0.4, 2
# On a line with fewer places than this, the simplex is as fast on smooth masses and far faster on rough ones.
LINES_FROM = 20_000


def takes(problem: Problem) -> bool:
    geometry = problem.geometry
    if not geometry.on_grids or geometry.separable != SQUARED or not can_solve(problem, geometry.resolution):
        return False
    if problem.support < LINES_FROM and all(max(grid.shape) == grid.size for grid in geometry.grids):
        return False
    # One unit of cost serves the whole grid, so rounds multiply where some steps are far longer than others.
    gaps = [np.abs(np.diff(axis)) for grid in geometry.grids for axis in grid.axes if len(axis) > 1]
    steps = np.array([np.quantile(gap, (0.1, 0.9)) for gap in gaps])
    hardness = max(steps.max() / steps.min() / HARMLESS_SPREAD, 1.0) ** SPREAD_POWER
    # A mass under one unit has no node here, while the simplex keeps every one.
    sides = problem.source_weights, problem.target_weights
    nodes = sum(np.count_nonzero(side > side.sum() * 2.0**-TOTAL_BITS) for side in sides)
    time = hardness * TIME_PER_NODE * nodes + TIME_PER_BIN * _most_bins(problem)
    return beats_simplex(problem, time)


def solve(problem: Problem, settings: Settings) -> Answers:
    nodes, geometry = problem.support, problem.geometry
    per_node = BYTES_PER_NODE + BYTES_PER_ARC * ARCS_PER_NODE[geometry.dimension] / 4
    require_capacity(problem, nodes, per_node * nodes + BYTES_PER_BIN * _most_bins(problem))
    units = integer_masses(problem)
    if answer := staying(problem, units):
        yield answer
        return
    sides, places = zip(*map(_cropped, geometry.grids, units[:2]), strict=True)
    # Potentials lose less to rounding near the origin.
    origin = np.min([[axis[0] for axis in side.axes] for side in sides], axis=0)
    source, target = (side._replace(axes=tuple(map(np.subtract, side.axes, origin))) for side in sides)
    period = geometry.cost.period and (None,) * (3 - geometry.dimension) + geometry.cost.period
    finest = Bipartite(
        (source, target), Dummies.of(problem, units), period or (None,) * 3, Team(settings.threads)
    )
    place_of = np.concatenate([flat[bins] for flat, bins in zip(places, finest.bins, strict=True)])

    def read(state: State) -> tuple[Floats, Flow]:
        f, sources = np.full(units.source.size, -np.inf), finest.parts[SOURCE]
        f[place_of[sources]] = -state.potential[sources]
        tails, heads, amounts = state.flow.among(len(place_of))
        return f, Flow(place_of[tails], place_of[heads], amounts)

    with finest.team:
        yield from solve_levels(problem, settings, units, finest, read)


def _cropped(grid: Grid, masses: Integers) -> tuple[Masses, Integers]:
    """Crop to the masses' bounding box. Return (masses on three increasing axes, flat places in `grid`)."""
    indices, axes = [], [np.zeros(1)] * (3 - grid.dimension)
    for index, axis in enumerate(grid.axes):
        used = np.flatnonzero(masses.any(axis=tuple(set(range(grid.dimension)) - {index})))
        indices.append(np.arange(used[0], used[-1] + 1)[:: -1 if axis[0] > axis[-1] else 1])
        axes.append(axis[indices[-1]])
    places = np.ravel(np.ravel_multi_index(np.ix_(*indices), grid.shape))
    return Masses(masses.ravel()[places].reshape([*map(len, axes)]), tuple(axes)), places


def _most_bins(problem: Problem) -> int:
    """Return the size of the largest intermediate grid of a c-transform, in either direction."""
    one, other = (grid.shape for grid in problem.geometry.grids)
    images = 2 ** sum(map(bool, problem.geometry.cost.period or ()))
    return images * max(
        math.prod(a[:k] + b[k:]) for a, b in ((one, other), (other, one)) for k in range(len(one))
    )
