"""Send a grid problem to its solver."""

from __future__ import annotations

import numpy as np

from hot.errors import InputError
from hot.problem import GridProblem
from hot.solution.result import Result
from hot.solvers.settings import Settings

# Rough costs in microseconds, measured on one core. Only their ratios matter.
GRID_PER_BIN, UNEVEN_GRID_PER_BIN = 4, 20
SIMPLEX_PER_POINT, SIMPLEX_START = 75, 500_000
# The network simplex gets a second try at an imprecise answer up to this many bins with mass.
SECOND_TRY_POINTS = 20_000


def solve_grid_problem(problem: GridProblem, settings: Settings) -> Result:
    """Solve, and report a solve that ended early in `status`, without raising."""
    if settings.method != "exact":
        from hot.solvers.splitting.solver import solve_splitting

        return solve_splitting(problem, settings)
    if settings.backend == "torch":
        raise InputError(
            "the exact solver runs on the CPU, in numba; backend='torch' needs method='hot' or 'admm'"
        )
    from hot.solvers.flow.plane.solver import solve_exact

    if _simplex_is_faster(problem):
        return _solve_support(problem, settings)
    result = solve_exact(problem, settings)
    if result.status == "imprecise" and _support(problem) <= SECOND_TRY_POINTS:
        second = _solve_support(problem, settings)
        return second if second.converged else result
    return result


def _solve_support(problem: GridProblem, settings: Settings) -> Result:
    from hot.solvers.simplex import solve_support

    return solve_support(problem, settings)


def _support(problem: GridProblem) -> int:
    return int(np.count_nonzero(problem.source_weights) + np.count_nonzero(problem.target_weights))


def _simplex_is_faster(problem: GridProblem) -> bool:
    """The grid solver's work follows the rows and columns in use, and the simplex's the bins with mass."""
    if problem.source_weights.size * UNEVEN_GRID_PER_BIN < SIMPLEX_START:
        return False
    steps = np.abs(np.concatenate([np.diff(problem.rows), np.diff(problem.columns)]))
    per_bin = GRID_PER_BIN if np.allclose(steps, steps[0], rtol=1e-9, atol=0) else UNEVEN_GRID_PER_BIN
    bins = int(problem.target_weights.any(axis=1).sum()) * int(problem.source_weights.any(axis=0).sum())
    return SIMPLEX_START + SIMPLEX_PER_POINT * _support(problem) < per_bin * bins
