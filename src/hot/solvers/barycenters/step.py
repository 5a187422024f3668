"""One step of the smooth method: each bin goes to the weighted mean of the places that its plans send it to.

The step does not push the barycenter itself, which would blur it a little more each time. It warps each input
to where its mass is to go, and takes their weighted mean.
"""

from __future__ import annotations

import numpy as np

from hot.geometry.spaces import Grid
from hot.runtime.arrays import Floats
from hot.solution.answer import Entries
from hot.solution.barycenter import BarycenterProblem, Coupling
from hot.solution.warp import Warp, positions, push, summed, trust
from hot.solvers.barycenters.couplings import for_each_input


def moved(problem: BarycenterProblem, couplings: list[Coupling], threads: int | None) -> Floats:
    """The next histogram, from the `couplings` of this one."""
    grid = problem.grid
    plans = [(coupling.plan, weight) for coupling, weight in zip(couplings, problem.weights, strict=True)]
    pulls = [_pull(grid, *plan) for plan in plans]
    goals = sum(pulls)
    tasks = ((grid, *plan, goals - pull) for plan, pull in zip(plans, pulls, strict=True))
    histogram = sum(for_each_input(problem, _warped_input, tasks, threads), np.zeros(grid.shape))
    return histogram / histogram.sum()


def _pull(grid: Grid, plan: Entries, weight: float) -> Floats:
    """Return `weight` times each bin's mean destination, (size, d). A bin that sends nothing stays put."""
    shares = plan.masses / np.bincount(plan.sources, plan.masses)[plan.sources]
    steps = grid.points.take(plan.targets, 0) - grid.points.take(plan.sources, 0)
    return weight * (grid.points + summed(plan.sources, shares[:, None] * steps, grid.size))


def _warped_input(grid: Grid, plan: Entries, weight: float, others: Floats) -> Floats:
    """Return one input's share of the next histogram. `others` is the sum of the other inputs' `_pull`."""
    ends = positions(weight * grid.points.take(plan.targets, 0) + others.take(plan.sources, 0), grid.axes)
    warp = Warp.fit(grid.shape, plan.targets, ends, plan.masses)
    trusted = trust(warp.locate(ends, plan.masses)[1])
    kept, missed = summed(warp.boxes, (plan.masses * trusted)[:, None]), trusted < 1
    strays = push(ends[missed], (plan.masses * (1 - trusted))[missed, None], grid.shape)
    return weight * (strays + push(warp.ends, kept, grid.shape, warp.links))[..., 0]
