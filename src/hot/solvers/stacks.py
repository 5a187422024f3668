"""Many small pairs on one grid, solved and certified with no Python for each."""

from __future__ import annotations

from hot.geometry.geometry import Geometry
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solution.stacks import Certified, Masses, certify_stack
from hot.solvers.flow.plane.small import solve_stack, takes_stack
from hot.solvers.settings import Settings


def takes(problem: Problem, settings: Settings) -> bool:
    """Whether pairs like this one can be solved together."""
    plain = settings.method == "exact" and settings.max_iter is None and problem.balanced
    return plain and problem.geometry.one_grid and takes_stack(problem.geometry)


def solve(geometry: Geometry, a: Floats, b: Floats) -> Certified:
    """Solve each pair of two stacks of weights. One that is not `optimal` needs a solve of its own."""
    source, target = Masses.of(a), Masses.of(b)
    return certify_stack(
        geometry.grids[0], source, target, *solve_stack(source.units, target.units, geometry)
    )
