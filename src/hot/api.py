"""The library's entry points."""

from __future__ import annotations

from typing import Any

from hot.errors import NotConverged
from hot.problem import grid_problem
from hot.result import Result
from hot.solvers.grid import solve_grid_problem
from hot.solvers.settings import Settings


def solve_grid(
    a: Any,
    b: Any,
    method: str = "exact",
    *,
    spacing: Any = None,
    axes: Any = None,
    strict: bool = True,
    **options: Any,
) -> Result:
    """Minimise Σ π(p, q)·|p − q|² over the couplings π of two histograms on one grid."""
    result = solve_grid_problem(grid_problem(a, b, spacing, axes), Settings(method=method, **options))
    if strict and not result.converged:
        raise NotConverged(f"{method} ended with status {result.status!r}", result)
    return result
