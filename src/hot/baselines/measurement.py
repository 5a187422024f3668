"""Run one solver on one problem, and score it as every other solver is scored."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import numpy as np

from hot.baselines.ours import HotSolver
from hot.baselines.protocol import OutOfIterations, ReadOut, Solution, Solver, Unavailable
from hot.baselines.record import SCORES
from hot.errors import ProblemTooLarge
from hot.problem import Problem
from hot.runtime.memory import out_of_gpu_memory, require_memory
from hot.runtime.progress import warming_up
from hot.solution.scores import objective_gap

REFUSALS = {Unavailable: "skipped", TimeoutError: "time_limit", OutOfIterations: "max_iter"}
NUMBERS = ("status", "reason", *SCORES, "estimated_memory_gb")

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Measurement:
    """One row of a table.

    Attributes:
        numbers: every key of `NUMBERS`, None where it does not apply, and the solver's own `details`.
        history: the course of an iterative solve.
        arrays: for point clouds, the points and the plan or the map, to draw.
    """

    numbers: dict[str, Any]
    history: list[dict[str, float]] = field(default_factory=list)
    arrays: dict[str, Any] = field(default_factory=dict)

    def with_reference(self, reference: float) -> Measurement:
        """Add the paper's gap of ⟨c, x⟩, and the relative error of `value`, against the true optimum."""
        numbers = self.numbers | {"reference": float(reference)}
        if numbers["value"] is not None:
            numbers["gap"] = objective_gap(numbers["primal_objective"], float(reference))
            numbers["value_error"] = float(abs(numbers["value"] - reference) / (reference or 1.0))
        return replace(self, numbers=numbers)


def reference_value(problem: Problem) -> float:
    """The optimum, from the exact solver."""
    solution = HotSolver(method="exact").solve(problem)()
    if solution.status != "optimal" or solution.value is None:
        raise RuntimeError(
            f"the exact solver ended with status {solution.status!r}, so there is no reference"
        )
    return solution.value


def lack_of_memory(error: Exception) -> str | None:
    """The reason for a record, if `error` says that main memory or a GPU's ran out."""
    # The last is how torch says it of main memory.
    if isinstance(error, MemoryError) or out_of_gpu_memory(error) or "can't allocate memory" in str(error):
        return str(error).strip().partition("\n")[0] or "ran out of memory"
    return None


def stopwatch(work: Callable[[], Answer]) -> tuple[Answer, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def measure(
    solver: Solver,
    problem: Problem,
    reference: float | Literal["self"] | None = None,
    memory_limit_gb: float | None = None,
    bounds: bool = True,
    on_solved: Callable[[], Any] | None = None,
    on_start: Callable[[], Any] | None = None,
    clock: Callable[[Callable[[], ReadOut]], tuple[ReadOut, float]] = stopwatch,
) -> Measurement:
    """Check, warm up, time the solve, and score it.

    A solver that cannot run gives the status "skipped", and one that cannot fit, on a GPU too,
    "memory_limit". One that stops before it has an answer gives "time_limit" or "max_iter", with its seconds
    and no value. Each has a `reason`. Any other failure is raised.

    Args:
        reference: the true optimum, or "self" to take an optimal solve as its own reference.
        bounds: also recover the plan, timed as `plan_seconds`, and its cost.
        on_solved: called when the clock stops, before scoring allocates anything.
        on_start: called after the warm-up, just before the clock starts.
        clock: runs the solve, and returns its answer and its seconds.
    """
    numbers: dict[str, Any] = {**dict.fromkeys(NUMBERS), "details": {}}
    began = None
    try:
        solver.check(problem)
        needed = solver.memory_bytes(problem)
        numbers["estimated_memory_gb"] = needed / 1e9
        if memory_limit_gb is not None and needed > memory_limit_gb * 1e9:
            raise ProblemTooLarge(f"needs about {needed / 1e9:,.3g} GB; the limit is {memory_limit_gb:g} GB")
        require_memory(needed, "the solve")
        with warming_up():
            solver.warm_up(problem)
        if on_start is not None:
            on_start()
        began = time.perf_counter()
        read_out, numbers["seconds"] = clock(lambda: solver.solve(problem))
    except tuple(REFUSALS) as refusal:
        status = next(name for kind, name in REFUSALS.items() if isinstance(refusal, kind))
        if began is not None and status != "skipped":
            numbers["seconds"] = time.perf_counter() - began
        return Measurement(numbers | {"status": status, "reason": str(refusal)})
    except Exception as error:
        if not (reason := lack_of_memory(error)):
            raise
        return Measurement(numbers | {"status": "memory_limit", "reason": reason})
    if on_solved is not None:
        on_solved()
    measurement = _score(read_out(), problem, numbers, bounds)
    if isinstance(reference, str):
        reference = measurement.numbers["value"] if measurement.numbers["status"] == "optimal" else None
    return measurement if reference is None else measurement.with_reference(float(reference))


def _score(solution: Solution, problem: Problem, numbers: dict[str, Any], bounds: bool) -> Measurement:
    value = float(solution.primal_objective if solution.value is None else solution.value)
    if not math.isfinite(value):
        raise FloatingPointError(f"the solver ended with status {solution.status!r} and the value {value}")
    numbers = numbers | {
        "status": solution.status,
        "iterations": None if solution.iterations is None else int(solution.iterations),
        "value": value,
        # A neural estimate can be negative, and then it gives no distance.
        "distance": None if value < 0 else problem.geometry.cost.root(value),
        "lower_bound": solution.lower_bound,
        "primal_objective": float(solution.primal_objective),
        "feaserr": solution.feaserr,
        "details": solution.details,
    }
    plan = None
    if bounds and solution.make_plan is not None:
        plan, numbers["plan_seconds"] = stopwatch(solution.make_plan)
    if bounds and solution.upper_bound is not None:
        numbers["upper_bound"] = float(solution.upper_bound())
    arrays: dict[str, Any] = {}
    if not problem.geometry.on_grids:
        arrays = {"source_points": problem.source_points, "target_points": problem.target_points}
        if plan is not None:
            entries = plan.tocoo()
            arrays |= {"plan_rows": entries.row, "plan_columns": entries.col, "plan_mass": entries.data}
        if solution.mapped_points is not None:
            arrays["mapped_points"] = np.asarray(solution.mapped_points)
    return Measurement(numbers, solution.history, arrays)
