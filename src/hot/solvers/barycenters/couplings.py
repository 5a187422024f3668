"""The exact solves from one histogram to all the inputs, run in parallel."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from hot.geometry.geometry import Geometry
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solution.barycenter import BarycenterProblem, Coupling
from hot.solvers.settings import Settings
from hot.solvers.table import solve_problem

Value = TypeVar("Value")

# With fewer bins than this, a solve ends before joblib would have dispatched it.
PARALLEL_FROM = 2048


def couple(problem: BarycenterProblem, histogram: Floats, threads: int | None = None) -> list[Coupling]:
    """The exact transport from `histogram` to each input."""
    inner = 1 if _workers(problem, threads) > 1 else threads
    tasks = ((problem.geometry, histogram, masses, inner) for masses in problem.inputs)
    return list(for_each_input(problem, _couple, tasks, threads))


def for_each_input(
    problem: BarycenterProblem,
    work: Callable[..., Value],
    tasks: Iterable[tuple[Any, ...]],
    threads: int | None,
) -> Iterable[Value]:
    """Return `work(*task)` for each task, in order, using threads or `joblib.parallel_config`'s back end."""
    workers = _workers(problem, threads)
    if workers == 1:
        return (work(*task) for task in tasks)
    return Parallel(workers, prefer="threads")(delayed(work)(*task) for task in tasks)


def _workers(problem: BarycenterProblem, threads: int | None) -> int:
    if problem.grid.size < PARALLEL_FROM:
        return 1
    return min(effective_n_jobs(get_active_backend()[1] or threads or -1), len(problem.weights))


def _couple(geometry: Geometry, histogram: Floats, masses: Floats, threads: int | None) -> Coupling:
    result = solve_problem(Problem(geometry, histogram, masses), Settings(threads=threads, progress=False))
    return Coupling(result.entries, result.upper_bound, result.potentials[0])
