"""What comes back from a solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hot.problem import Floats, Problem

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
            (an exact solve whose bounds do not meet in float64).
        value: W2², not halved: the best estimate, always within the bounds.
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
        return self.value**0.5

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

    def __repr__(self) -> str:
        return (
            f"Result(value={self.value!r}, method={self.method!r}, status={self.status!r}, "
            f"iterations={self.iterations})"
        )
