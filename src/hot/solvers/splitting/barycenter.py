"""The barycenter's LP by HOT: one reduced model for each input, and a free target that all of them share."""

from __future__ import annotations

from contextlib import closing

import numpy as np

from hot.geometry.spaces import increasing
from hot.solution.barycenter import BarycenterProblem, Proposal, Proposals, lower_bound
from hot.solvers.settings import Settings
from hot.solvers.splitting.driver import checks
from hot.solvers.splitting.model.reduced import Programme


def solve(problem: BarycenterProblem, settings: Settings) -> Proposals:
    """Yield proposals, but none while the lower bound rises fast: each takes an exact solve per input."""
    axes, lower = [increasing(axis) for axis in problem.grid.axes], 0.0
    with closing(checks(Programme(axes, problem.inputs, None, problem.weights), settings)) as pauses:
        for model, state, outcome in pauses:
            potentials = -state.potentials()[:, -1] * model.potential_unit
            before, lower = lower, lower_bound(problem, potentials)
            if outcome.capped or lower - before <= (settings.rtol or 0.0) * lower or not before:
                histogram = np.tensordot(problem.weights, state.layers()[:, -1], 1)
                yield Proposal(histogram, potentials, outcome.iterations, outcome.history, outcome.capped)
