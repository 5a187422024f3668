"""The smooth barycenter: a fixed-point iteration on exact plans, with an ascent on their potentials.

Each step solves from the histogram to every input, and then moves the histogram (`step.py`). Unless the start
gives optimal potentials (`starts.py`), the lower bound uses a running mean of the steps' potentials, raised
by c-transforms to the inputs and back. On shapes and photographs the first proposal is usually close enough,
so the finest grid needs two solves for each input: one in the start, and one here.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from hot.geometry.geometry import SOURCE
from hot.runtime.arrays import Floats
from hot.runtime.progress import Progress
from hot.solution.barycenter import (
    BarycenterProblem,
    Proposal,
    Proposals,
    input_potentials,
    lower_bound,
    score,
)
from hot.solvers.barycenters.couplings import couple
from hot.solvers.barycenters.starts import start
from hot.solvers.barycenters.step import moved
from hot.solvers.settings import Settings

# The most round trips of c-transforms in one step.
MOST_ASCENTS = 32
# The newest potentials have at least this weight in the running mean.
NEWEST = 0.25
# A bin is *faint* if its mass is at most this share of the mean mass of a bin.
FAINT = 1e-4
# The iteration ends once the gap between the bounds is at least STALLED times what it was PATIENCE steps ago.
PATIENCE, STALLED = 4, 0.95


def solve(problem: BarycenterProblem, settings: Settings) -> Proposals:
    """Propose a histogram at each step on the finest grid, until the bounds stop closing."""
    with Progress("barycenter", settings.progress) as progress:
        progress.update(0.0, "")
        histogram, optimal = start(problem, settings.threads, progress)
        potentials = (
            np.zeros(problem.inputs.shape) if optimal is None else _c_transforms(problem, optimal, 0.0)
        )
        history: list[dict[str, float]] = []
        gaps, upper, lower = [], np.inf, 0.0
        for step in itertools.count(1):
            progress.update(1 - 0.5**step, f"step {step}")
            couplings = couple(problem, histogram, settings.threads)
            if optimal is None:
                # The dual is concave, so a mean of its points loses nothing, and cancels their noise.
                latest = np.array([coupling.potential for coupling in couplings])
                potentials = potentials + max(1 / step, NEWEST) * (latest - potentials)
                for _ in range(min(2 ** (step + 1), MOST_ASCENTS)):
                    progress.update(1 - 0.5**step, f"step {step}")
                    potentials = _c_transforms(problem, input_potentials(problem, potentials), FAINT)
            upper = min(upper, score(problem, couplings))
            lower = max(lower, lower_bound(problem, potentials))
            gaps.append(upper - lower)
            history.append({"iteration": step, "lower_bound": lower, "upper_bound": upper})
            capped = step == settings.max_iter
            yield Proposal(histogram, potentials, step, history, capped, couplings)
            if capped or (step > PATIENCE and gaps[-1] >= STALLED * gaps[-1 - PATIENCE]):
                return
            histogram = moved(problem, couplings, settings.threads)


def _c_transforms(problem: BarycenterProblem, potentials: Iterable[Floats], faint: float) -> Floats:
    """Return the highest potentials on the barycenter's side that the inputs' `potentials` allow.

    Bins with at most `faint` times the mean mass are left out. Their potentials are barely determined, and
    would hold the others down.
    """
    sides = zip(problem.inputs, potentials, strict=True)
    masked = (np.where(masses > faint / masses.size, g, -np.inf) for masses, g in sides)
    return np.array([problem.geometry.transform(g, SOURCE) for g in masked])
