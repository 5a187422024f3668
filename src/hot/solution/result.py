"""What comes back from a solve."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hot.errors import InputError
from hot.problem import LARGEST_EXTENT, GridProblem, Problem
from hot.runtime.arrays import Floats, real_array
from hot.solution import maps

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SOLVED = ("optimal", "converged")


@dataclass(eq=False, repr=False)
class Result:
    """The squared Wasserstein-2 distance, with the plan and the potentials that bound it.

    Attributes:
        problem: the checked input.
        method: "exact", "hot" or "admm".
        status: "optimal" (exact), "converged" (HOT or ADMM at its tolerance), "max_iter", or "imprecise"
            (the input's range of scales is too wide for the method to resolve).
        value: W2², not halved: the best estimate, always within the bounds. A tensor if an input was one.
        lower_bound: the dual value of `potentials`.
        primal_objective: ⟨c, x̄⟩, which the paper reports. It can lie outside the bounds.
        feaserr: the paper's relative feasibility error of x̄.
        potentials: (f, g), shaped like the inputs, with f + g ≤ cost on every pair of bins.
        iterations: iterations of HOT or ADMM, or rounds of the exact solver.
        history: one dictionary of numbers for each check.
        make_plan: builds `sparse_plan`; picklable.
    """

    problem: Problem
    method: str
    status: str
    value: Any
    lower_bound: float
    primal_objective: float
    feaserr: float
    potentials: tuple[Floats, Floats]
    iterations: int
    make_plan: Callable[[], csr_array]
    history: list[dict[str, float]] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.status in SOLVED

    @property
    def distance(self) -> Any:
        """W2, the square root of `value`."""
        # The root has no derivative at zero. Zero is a subgradient there, and keeps NaN out of a loss.
        return self.value**0.5 if self.value > 0 else self.value * 0

    @cached_property
    def sparse_plan(self) -> csr_array:
        """A feasible plan. Rows are source bins and columns are target bins, in `ravel` order."""
        return self.make_plan()

    @cached_property
    def upper_bound(self) -> float:
        """The cost of `sparse_plan`."""
        plan = self.sparse_plan
        cost = 0.0
        for start, end in zip(self.problem.source_points.T, self.problem.target_points.T, strict=True):
            step = np.repeat(start, np.diff(plan.indptr)) - end[plan.indices]
            cost += float(np.sum(plan.data * step * step))
        # The two sums round differently, so at the optimum they can cross in the last digits.
        return max(cost, self.lower_bound)

    def barycentric_map(self, points: Any = None, *, inverse: bool = False) -> Floats:
        """The mean destination of each source bin or point: T(p) = Σ π(p, q)·q / Σ π(p, q).

        An empty bin, a point with no weight and each of `points` is displaced as the nearest source point
        with mass is, so the map is finite everywhere.

        Args:
            points: (..., 2) coordinates to map in place of the source's own.
            inverse: map from the target to the source.

        Returns:
            Coordinates: (m, n, 2) as (row, column) for a grid, (n, 2) for a cloud, or shaped like `points`.
        """
        plan, starts, ends = self.sparse_plan, self.problem.source_points, self.problem.target_points
        weights = self.problem.source_weights
        if inverse:
            plan, starts, ends, weights = plan.T.tocsr(), ends, starts, self.problem.target_weights
        if points is None:
            return maps.barycentres(plan, starts, ends).reshape(*weights.shape, 2)
        queries = real_array(points.detach().cpu() if hasattr(points, "detach") else points, "points")
        if queries.shape[-1:] != (2,):
            raise InputError(f"points must have shape (..., 2), but has shape {queries.shape}")
        if np.abs(queries).max(initial=0) > LARGEST_EXTENT:
            raise InputError(f"points passes {LARGEST_EXTENT:g}, beyond the precision of its squares")
        return maps.barycentres(plan, starts, ends, queries.reshape(-1, 2)).reshape(queries.shape)

    def displacement(self, t: float) -> tuple[Floats, Floats]:
        """The displacement interpolation as particles: mass π(p, q) at (1 − t)·p + t·q.

        Returns (k, 2) positions and k masses that sum to 1. A `t` outside [0, 1] extrapolates.
        """
        time = real_array(t, "t")
        if time.ndim:
            raise InputError(f"t must be one number, but has shape {time.shape}")
        problem = self.problem
        return maps.particles(self.sparse_plan, problem.source_points, problem.target_points, float(time))

    def interpolate(self, t: float) -> Any:
        """The distribution at time `t` on the way from the source (0) to the target (1), in the inputs' form.

        For a grid that is an m×n histogram that sums to 1: each particle of `displacement(t)` is shared among
        the four bins around it. For clouds it is the particles themselves, `(points, weights)`.
        """
        particles = self.displacement(t)
        if isinstance(self.problem, GridProblem):
            return maps.deposit(*particles, self.problem.rows, self.problem.columns)
        return particles

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the problem, the plan, the potentials and the numbers to a `.npz` file for `hot.load`.

        The file gets exactly this name. If writing fails, a file that was there is untouched.
        """
        from hot.solution.archive import write_archive

        write_archive(path, self)

    def __repr__(self) -> str:
        return (
            f"Result(value={self.value!r}, method={self.method!r}, status={self.status!r}, "
            f"iterations={self.iterations})"
        )


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result written by `Result.save`, in this release or an earlier one. Nothing is unpickled.

    Raises:
        InputError: the file is damaged, is not a saved result, or comes from a later release.
        OSError: the file cannot be opened.
    """
    from hot.solution.archive import read_archive

    return Result(**read_archive(path))
