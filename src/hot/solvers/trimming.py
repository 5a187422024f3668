"""Solve problems whose total mass is far larger than the `mass` that moves.

Solvers count in units of 2⁻⁶¹ of the total, which is then too coarse for the mass that moves. But removing
mass that an optimal plan leaves unused does not change the optimum. So a first plan shows how far each place
can be trimmed, and the trimmed problem is solved in finer units. The certificate still uses the caller's
masses.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from hot.masses import TOTAL_SLACK
from hot.problem import Problem
from hot.solution.answer import Answers

# A problem is trimmed if a side holds over LOPSIDED times the mass that moves. Each place may then keep an
# even share of half that amount, on top of what MARGIN allows.
LOPSIDED = 64
# A place keeps up to MARGIN times the mass that the last plan used there, so a place that ran out has more in
# the next solve. There are at most TRIES solves.
MARGIN, TRIES = 4, 8


def is_lopsided(problem: Problem) -> bool:
    return bool(problem.mass and max(problem.source.sum(), problem.target.sum()) > LOPSIDED * problem.mass)


def trimming(problem: Problem, solve: Callable[[Problem], Answers]) -> Answers:
    """The answers of `solve` for the problem, and then for trimmed ones."""
    trimmed, mass = problem, problem.mass or 0.0
    for _ in range(TRIES):
        used = None
        with closing(solve(trimmed)) as answers:
            for answer in answers:
                used = answer.flow.marginals(problem.geometry)
                if trimmed is problem and not math.isclose(used[0].sum(), mass, rel_tol=TOTAL_SLACK / 10):
                    break
                yield answer
            else:
                if used is None or answer.capped:
                    return
        a, b = (
            np.minimum(weights, MARGIN * sums.reshape(weights.shape) + LOPSIDED / 2 * mass / weights.size)
            for weights, sums in zip((problem.source, problem.target), used, strict=True)
        )
        if trimmed is not problem and np.array_equal(a, trimmed.source) and np.array_equal(b, trimmed.target):
            return
        trimmed = replace(problem, source_weights=a, target_weights=b)
