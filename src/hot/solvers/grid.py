"""Send a grid problem to its solver."""

from __future__ import annotations

from hot.problem import GridProblem
from hot.result import Result
from hot.solvers.settings import Settings


def solve_grid_problem(problem: GridProblem, settings: Settings) -> Result:
    """Solve, and report a solve that ended early in `status`, without raising."""
    if settings.method == "exact":
        from hot.solvers.exact.solver import solve_exact

        return solve_exact(problem, settings)
    from hot.solvers.splitting.solver import solve_splitting

    return solve_splitting(problem, settings)
