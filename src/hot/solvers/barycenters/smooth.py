"""The smooth barycenter: a fixed-point iteration on exact plans, with an ascent on their potentials."""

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

MOST_ASCENTS = 32
# The newest potentials get at least this share of their running mean.
NEWEST = 0.25
# A bin is faint under this share of the mean mass of a bin.
FAINT = 1e-4
# The iteration has stalled once this many steps leave the gap between the bounds at this share of itself.
PATIENCE, STALLED = 4, 0.95


def solve(problem: BarycenterProblem, settings: Settings) -> Proposals:
    """Propose a histogram at each step on the finest grid, until the bounds stop closing."""
    with Progress("barycenter", settings.progress) as progress:
        progress.update(0.0, "")
        histogram, optimal = start(problem, settings.threads, progress)
        potentials = np.zeros(problem.inputs.shape) if optimal is None else _facing(problem, optimal, 0.0)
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
                    potentials = _facing(problem, input_potentials(problem, potentials), FAINT)
            upper = min(upper, score(problem, couplings))
            lower = max(lower, lower_bound(problem, potentials))
            gaps.append(upper - lower)
            history.append({"iteration": step, "lower_bound": lower, "upper_bound": upper})
            capped = step == settings.max_iter
            yield Proposal(histogram, potentials, step, history, capped, couplings)
            if capped or (step > PATIENCE and gaps[-1] >= STALLED * gaps[-1 - PATIENCE]):
                return
            histogram = moved(problem, couplings, settings.threads)


def _facing(problem: BarycenterProblem, potentials: Iterable[Floats], faint: float) -> Floats:
    """The highest potentials on the barycenter's side that those on the inputs' side allow.

    Faint bins have no say. Their potentials are barely determined, and would hold the others down.
    """
    sides = zip(problem.inputs, potentials, strict=True)
    heard = (np.where(masses > faint / masses.size, g, -np.inf) for masses, g in sides)
    return np.array([problem.geometry.transform(g, SOURCE) for g in heard])
