"""The loop that certifies the proposals of either method, so that no solver judges its own result."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from hot.errors import ProblemTooLarge
from hot.masses import normalise
from hot.runtime.arrays import Floats
from hot.runtime.interrupts import interruptible
from hot.solution.barycenter import Barycenter, BarycenterProblem, Coupling, lower_bound, score
from hot.solution.certificate import CLOSE_OF_STEP, GAP
from hot.solvers.barycenters.couplings import couple
from hot.solvers.barycenters.step import moved
from hot.solvers.settings import Settings
from hot.types import BarycenterMethod

# Each module has a generator `solve(problem, settings)` of proposals.
METHODS = {"smooth": "hot.solvers.barycenters.smooth", "hot": "hot.solvers.splitting.barycenter"}
HOT_RTOL = 2e-3
# Inputs whose masses agree within this relative tolerance differ only by the rounding of their totals.
SAME = 1e-14
# Once its steps stop helping, the smooth method has converged if its bounds are within this share.
SETTLED = 0.05
# The settings of the HOT solve that `_rescue` runs.
RESCUE: dict[str, Any] = {
    "method": "hot",
    "backend": "numba",
    "multiscale": True,
    "rtol": 0.01,
    "max_iter": 5000,
}
# Splitting a point's mass between two bins costs up to this share of their squared distance.
SHARING = 0.25
# For the allowed gap, a longer axis counts as having this many bins. Further steps would only tighten bounds.
FINEST = 512


def solve_barycenter(problem: BarycenterProblem, method: BarycenterMethod, settings: Settings) -> Barycenter:
    """Solve the problem. A solve that does not converge is reported in `status`, and does not raise."""
    if all(np.allclose(masses, problem.inputs[0], SAME, 0) for masses in problem.inputs[1:]):
        return Barycenter(problem.inputs[0], 0.0, 0.0, method, "optimal", 0, [], problem)
    if method == "hot":
        settings = replace(settings, rtol=settings.rtol or HOT_RTOL)
    best = Barycenter(None, np.inf, 0.0, method, "imprecise", 0, [], problem)
    with interruptible():
        with closing(import_module(METHODS[method]).solve(problem, settings)) as proposals:
            for proposal in proposals:
                histogram = normalise(np.maximum(proposal.histogram, 0.0))
                couplings = proposal.couplings or couple(problem, histogram, settings.threads)
                best.iterations, best.history = proposal.iterations, list(proposal.history)
                _keep(best, problem, histogram, couplings, lower_bound(problem, proposal.potentials))
                if _close(best, _allowed_gap(problem, best.lower_bound, settings.rtol)):
                    return best
        if proposal.capped:
            best.status = "max_iter"
        elif settings.rtol is None and not _close(best, SETTLED * best.lower_bound):
            _rescue(best, problem, settings)
    return best


def _keep(
    best: Barycenter, problem: BarycenterProblem, histogram: Floats, couplings: list[Coupling], lower: float
) -> None:
    """Take the histogram if it scores better than `best`, and the bound if it is higher."""
    if (upper := score(problem, couplings)) < best.upper_bound:
        best.histogram, best.upper_bound = histogram, upper
    best.lower_bound = min(max(best.lower_bound, lower), best.upper_bound)


def _close(best: Barycenter, allowed: float) -> bool:
    """Mark `best` as solved if its bounds are at most `allowed` apart. Return whether it is solved."""
    if (gap := best.upper_bound - best.lower_bound) <= allowed:
        best.status = "optimal" if gap <= GAP * best.upper_bound else "converged"
    return best.converged


def _rescue(best: Barycenter, problem: BarycenterProblem, settings: Settings) -> None:
    """Improve `best` with HOT, after the smooth method has stalled with its bounds over `SETTLED` apart.

    The smooth method moves mass only locally, so it can stall on scattered points, and HOT does not. HOT
    supplies a lower bound, and a histogram that one step of the smooth method then smooths.
    """
    try:
        grainy = solve_barycenter(problem, "hot", replace(settings, **RESCUE))
    except ProblemTooLarge:
        return
    histogram = moved(problem, couple(problem, grainy.histogram, settings.threads), settings.threads)
    _keep(best, problem, histogram, couple(problem, histogram, settings.threads), grainy.lower_bound)
    best.history.append(
        {"iteration": best.iterations, "lower_bound": best.lower_bound, "upper_bound": best.upper_bound}
    )
    _close(best, max(_allowed_gap(problem, best.lower_bound, None), SETTLED * best.lower_bound))


def _allowed_gap(problem: BarycenterProblem, lower: float, rtol: float | None) -> float:
    """Return the gap between the bounds that counts as converged.

    Without `rtol` it is what splitting mass among bins can cost: half a squared step on a square 2D grid.
    """
    if rtol is not None:
        return max(rtol * lower, CLOSE_OF_STEP * problem.geometry.resolution)
    mean, squares = np.tensordot(problem.weights, problem.inputs, 1), 0.0
    for index, axis in enumerate(problem.grid.axes):
        if len(axis) > 1:
            masses = np.moveaxis(mean, index, 0).reshape(len(axis), -1).sum(axis=1)
            squares += float(masses @ np.gradient(axis) ** 2) * max(1, len(axis) / FINEST) ** 2
    return SHARING * squares
