"""The paper's feaserr for the points that other solvers return."""

from __future__ import annotations

import numpy as np

from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solution.scores import feasibility_error


def feaserr_of(problem: Problem, violations: list[Floats], entries: Floats | None = None) -> float:
    """feaserr from the blocks of Ax − b and the entries of x. Leave out entries that cannot be negative."""
    entries = np.zeros(0) if entries is None else entries
    return feasibility_error(
        negative_norm=_norm([np.minimum(entries, 0)]),
        norm=_norm([entries]),
        violation_norm=_norm(violations),
        mass_norm=_norm([problem.source, problem.target]),
    )


def _norm(blocks: list[Floats]) -> float:
    return float(np.linalg.norm([np.linalg.norm(block) for block in blocks]))
