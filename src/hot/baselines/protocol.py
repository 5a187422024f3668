"""What a solver must offer to be measured, and the checks that solvers share."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Protocol, runtime_checkable

import numpy as np

from hot.errors import InputError
from hot.problem import Problem, grid_problem, point_problem
from hot.runtime.arrays import Floats


class Unavailable(RuntimeError):
    """This solver cannot take this problem on this machine. The message is the reason shown in tables."""


@dataclass
class Solution:
    """A solver's answer in common terms.

    Attributes:
        status: "optimal", "converged", "trained", "max_iter", "time_limit" or "imprecise".
        primal_objective: ⟨c, x⟩ at the solver's last point, which the paper's gap is taken of.
        value: the solver's best estimate of W2², if it has a better one than `primal_objective`.
        feaserr: the paper's feasibility error; None for a solver with no primal point.
        make_plan: returns a plan between the bins or points, as a SciPy sparse array.
        upper_bound: returns the cost of a plan with exact marginals.
        mapped_points: where a solver that learns a map sends the source points.
    """

    status: str
    primal_objective: float
    value: float | None = None
    feaserr: float | None = None
    iterations: int | None = None
    lower_bound: float | None = None
    make_plan: Callable[[], Any] | None = None
    upper_bound: Callable[[], float] | None = None
    mapped_points: Floats | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


ReadOut = Callable[[], Solution]


@runtime_checkable
class Solver(Protocol):
    """Holds settings only. `measure` calls the methods in this order."""

    def check(self, problem: Problem) -> None:
        """Raise `Unavailable` for a missing package, licence or device, or a problem that does not suit."""

    def memory_bytes(self, problem: Problem) -> float:
        """About how much main memory the solve takes, beyond the interpreter and its libraries."""

    def warm_up(self, problem: Problem) -> None:
        """Import and compile whatever the solve needs. Not timed."""

    def solve(self, problem: Problem) -> ReadOut:
        """Go from the masses to the answer, model building included. Timed; calling the result is not."""


def require_package(module: str, package: str) -> Any:
    """Import `module`, or raise `Unavailable` naming what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Unavailable(f"needs {package}, which is not installed ({error})") from error


def require_grid(problem: Problem) -> Problem:
    if not problem.geometry.on_grids:
        raise Unavailable("needs histograms on a grid, not point clouds")
    return problem


def torch_device(name: Any) -> Any:
    """The torch device `name`. None means CUDA if there is one."""
    torch = require_package("torch", "torch")
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
    except RuntimeError as error:
        raise InputError(f"device {name!r} is not a torch device: {error}") from None
    if device.type == "cuda" and not torch.cuda.is_available():
        raise Unavailable("no GPU")
    return device


def check_settings(solver: Any, numbers: tuple[str, ...] = (), counts: tuple[str, ...] = ()) -> None:
    """The named settings must be positive. Only `time_limit` and `threads` may be None."""
    for name in (*numbers, *counts):
        value = getattr(solver, name)
        if value is None and name in ("time_limit", "threads"):
            continue
        kind, noun = (Integral, "integer") if name in counts else (Real, "number")
        if isinstance(value, bool) or not isinstance(value, kind) or not 0 < float(value) < math.inf:
            raise InputError(f"{name} must be a positive {noun}, not {value!r}")


def miniature(problem: Problem, side: int = 6) -> Problem:
    """A small problem of the same kind and spacing, to warm up on."""
    rng = np.random.default_rng(0)
    if problem.geometry.on_grids:
        rows, columns = problem.rows[:side].copy(), problem.columns[:side].copy()
        source, target = rng.integers(1, 9, (2, len(rows), len(columns))).astype(np.float64)
        return grid_problem(source, target, axes=(rows, columns))
    return point_problem(rng.random((side, 2)), rng.random((side, 2)))
