"""The start of the smooth method.

Two inputs, or inputs on a line, have an optimum in closed form, with its potentials. Any others start from
their weighted mean on a coarse grid, and take a few steps on each finer one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.geometry.pyramid import halved, merged
from hot.geometry.spaces import Grid
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.runtime.progress import Progress
from hot.solution.barycenter import BarycenterProblem
from hot.solution.warp import positions, push
from hot.solvers.barycenters.couplings import couple
from hot.solvers.barycenters.step import moved
from hot.solvers.settings import Settings
from hot.solvers.table import solve_problem

# The coarsest grid has at most this many bins a side.
COARSEST_SIDE = 16
# The steps on each grid, finest first. Further grids, and always the coarsest, take the last number.
STEPS = (1, 2, 3, 4)


class Start(NamedTuple):
    """A smooth histogram and, if they are known, the optimal potentials on the inputs' side."""

    histogram: Floats
    potentials: Floats | None = None


def start(problem: BarycenterProblem, threads: int | None, progress: Progress) -> Start:
    if len(problem.weights) == 2:
        return _between_two(problem, threads)
    if problem.grid.size == max(problem.grid.shape):
        return _on_a_line(problem, threads)
    return _from_coarser_grids(problem, threads, progress)


def _between_two(problem: BarycenterProblem, threads: int | None) -> Start:
    """The barycenter of two inputs is the frame of their morph at time w₁, and scores w₀·w₁·W2².

    That one solve's potentials, scaled by the weights, are optimal for a barycenter not tied to the grid.
    """
    result = solve_problem(
        Problem(problem.geometry, *problem.inputs), Settings(threads=threads, progress=False)
    )
    (f, g), weights = result.potentials, problem.weights
    return Start(result.interpolate(weights[1], smooth=True), np.array([weights[1] * f, weights[0] * g]))


def _on_a_line(problem: BarycenterProblem, threads: int | None) -> Start:
    """The barycenter's quantile function is the weighted mean of the inputs', and jumps where theirs do."""
    grid, count = problem.grid, len(problem.weights)
    axis = grid.axes[int(np.argmax(grid.shape))]
    levels = problem.inputs.reshape(count, -1).cumsum(axis=1)[:, :-1]
    order = np.argsort(levels, axis=None, kind="stable")
    shifts = np.outer(problem.weights, np.diff(axis)).ravel()[order]
    means = axis[0] + np.concatenate([[0.0], shifts.cumsum()])
    # From one bin of an input to the next, its potential changes as the cost to the matched point does.
    around = np.empty(levels.shape)
    around.flat[order] = means[:-1] + means[1:]
    potentials = np.pad(np.diff(axis) * (axis[:-1] + axis[1:] - around), ((0, 0), (1, 0))).cumsum(axis=1)

    masses = np.diff(levels.flat[order].clip(max=1), prepend=0, append=1)
    grainy = push(positions(means[:, None], (axis,)), masses[:, None], axis.shape).reshape(grid.shape)
    return Start(
        moved(problem, couple(problem, grainy, threads), threads), potentials.reshape(problem.inputs.shape)
    )


def _from_coarser_grids(problem: BarycenterProblem, threads: int | None, progress: Progress) -> Start:
    levels = [problem]
    while max(levels[-1].grid.shape) > COARSEST_SIDE:
        levels.append(_coarser(levels[-1]))
    histogram = np.tensordot(problem.weights, levels[-1].inputs, 1)
    for depth, level in reversed(list(enumerate(levels))):
        histogram = _refined(histogram, level.grid.shape)
        steps = STEPS[-1] if level is levels[-1] else STEPS[min(depth, len(STEPS) - 1)]
        for step in range(steps):
            progress.update(0.5 * 0.3 ** (depth + 1 - step / steps), "×".join(map(str, level.grid.shape)))
            histogram = moved(level, couple(level, histogram, threads), threads)
    return Start(histogram)


def _coarser(problem: BarycenterProblem) -> BarycenterProblem:
    halve = [size > COARSEST_SIDE for size in problem.grid.shape]
    axes = tuple(
        halved(axis) if wanted else axis for axis, wanted in zip(problem.grid.axes, halve, strict=True)
    )
    return BarycenterProblem(Grid(axes), merged(problem.inputs, [False, *halve]), problem.weights)


def _refined(histogram: Floats, shape: tuple[int, ...]) -> Floats:
    """Each bin's mass, shared evenly among the bins of the finer grid that were merged into it."""
    for axis, size in enumerate(shape):
        if size > histogram.shape[axis]:
            parents = np.arange(size) // 2
            shares = 1 / np.bincount(parents)[parents]
            histogram = histogram.take(parents, axis) * shares.reshape(-1, *[1] * (len(shape) - 1 - axis))
    return histogram
