"""Balanced transport on a line. Where the cost is convex, matching in order is optimal."""

from __future__ import annotations

import numpy as np

from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import inner_kernel, kernel
from hot.solution.answer import Answer, Answers, Entries
from hot.solution.matching import match_in_order
from hot.solution.units import integer_masses
from hot.solvers.settings import Settings


def takes(problem: Problem) -> bool:
    return problem.balanced and problem.geometry.dimension == 1 and problem.geometry.cost.convex_on_a_line


def solve(problem: Problem, settings: Settings) -> Answers:
    units = integer_masses(problem)
    x, y = problem.source_points[:, 0], problem.target_points[:, 0]
    # A stable sort takes linear time on a grid's axis.
    rows, columns = (
        np.argsort(line, kind="stable" if problem.geometry.on_grids else None) for line in (x, y)
    )
    sources, targets, amounts = match_in_order(units.source[rows], units.target[columns])
    sources, targets = rows[sources], columns[targets]
    potential = _staircase_potential(x, y, sources, targets, problem.geometry.cost.power)
    yield Answer(potential, Entries(sources, targets, units.masses(amounts)), iterations=1)


@inner_kernel
def _gain(start: float, next_start: float, end: float, power: float) -> float:
    """cost(next_start, end) − cost(start, end), where `next_start` is not before `start`.

    For powers 1 and 2 the formula avoids cancellation.
    """
    step, span = next_start - start, (next_start - end) + (start - end)
    if power == 1 or power == 2:
        return step * span if power == 2 else min(max(span, -step), step)
    return abs(next_start - end) ** power - abs(start - end) ** power


@kernel
def _staircase_potential(x: Floats, y: Floats, sources: Integers, targets: Integers, power: float) -> Floats:
    """Return the source potential that keeps f + g = cost along the matching. Unmatched sources get −∞.

    Where a source and a target run out together, the next source's potential may lie anywhere in a range. The
    value nearest 0 is chosen, because it has the least rounding error.
    """
    potential = np.full(len(x), -np.inf)
    potential[sources[0]] = level = 0.0
    for k in range(1, len(sources)):
        if sources[k] != sources[k - 1]:
            start, next_start = x[sources[k - 1]], x[sources[k]]
            lowest = level + _gain(start, next_start, y[targets[k]], power)
            highest = level + _gain(start, next_start, y[targets[k - 1]], power)
            potential[sources[k]] = level = min(max(0.0, lowest), highest)
    return potential
