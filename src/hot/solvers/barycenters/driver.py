"""The one loop that has the proposals of either method certified. No solver marks its own work."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from importlib import import_module

import numpy as np

from hot.problem import normalise
from hot.runtime.interrupts import interruptible
from hot.solution.barycenter import Barycenter, BarycenterProblem, lower_bound
from hot.solution.certificate import CLOSE, CLOSE_OF_STEP, GAP
from hot.solvers.barycenters.couplings import couple
from hot.solvers.settings import Settings

# Each module has a generator `solve(problem, settings)` of proposals.
METHODS = {"smooth": "hot.solvers.barycenters.smooth", "hot": "hot.solvers.splitting.barycenter"}
HOT_RTOL = 2e-3
# Sharing a point between two bins costs up to this share of their squared distance.
SHARING = 0.25


def solve_barycenter(problem: BarycenterProblem, method: str, settings: Settings) -> Barycenter:
    """Solve, and report a solve that ended short in `status`, without raising."""
    if all(np.array_equal(masses, problem.inputs[0]) for masses in problem.inputs[1:]):
        return Barycenter(problem.inputs[0], 0.0, 0.0, method, "optimal", 0, [])
    if method == "hot":
        settings = replace(settings, rtol=settings.rtol or HOT_RTOL)
    upper, lower = np.inf, 0.0
    with interruptible(), closing(import_module(METHODS[method]).solve(problem, settings)) as proposals:
        for proposal in proposals:
            candidate = normalise(np.maximum(proposal.histogram, 0.0))
            couplings = proposal.couplings or couple(problem, candidate, settings.threads)
            score = float(problem.weights @ [coupling.cost for coupling in couplings])
            if score < upper:
                histogram, upper = candidate, score
            lower = min(max(lower, lower_bound(problem, proposal.potentials)), upper)
            if upper - lower <= _allowed_gap(problem, lower, settings.rtol):
                status = "optimal" if upper - lower <= GAP * upper else "converged"
                break
        else:
            # On scattered points, the smooth method settles short of the grid's resolution.
            close = settings.rtol is None and upper - lower <= CLOSE[1] * lower
            status = "max_iter" if proposal.capped else "converged" if close else "imprecise"
    return Barycenter(histogram, upper, lower, method, status, proposal.iterations, list(proposal.history))


def _allowed_gap(problem: BarycenterProblem, lower: float, rtol: float | None) -> float:
    """With no `rtol`, what sharing among bins can cost: half a squared bin on a square grid in 2D."""
    if rtol is not None:
        return max(rtol * lower, CLOSE_OF_STEP * problem.geometry.resolution)
    mean, squares = np.tensordot(problem.weights, problem.inputs, 1), 0.0
    for index, axis in enumerate(problem.grid.axes):
        if len(axis) > 1:
            masses = np.moveaxis(mean, index, 0).reshape(len(axis), -1).sum(axis=1)
            squares += float(masses @ np.gradient(axis) ** 2)
    return SHARING * squares
