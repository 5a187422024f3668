"""Solve many pairs, on every core or on a joblib back end. Every batch call runs through here."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend

from hot.api.solve import checked_result
from hot.api.stacks import Member
from hot.errors import InputError, NotConverged
from hot.geometry.spaces import Bins, Grid, Space
from hot.problem import Problem, checked_histogram, checked_problem, point_problem
from hot.runtime.arrays import Floats
from hot.runtime.interrupts import interruptible, raise_if_interrupted
from hot.runtime.progress import Progress, reporting
from hot.runtime.threads import Team
from hot.solution.gradients import mass_gradient, point_gradient
from hot.solvers.settings import Settings
from hot.solvers.table import solve_problem

# A task holds about this many bins' worth of pairs: enough to hide its hand-over, and quick to finish.
BINS_PER_TASK = 16_384
TASKS_PER_WORKER = 4

# What a gradient is taken in: the masses or the points of a side.
MASSES, POINTS = "masses", "points"
Wanted = tuple[str, int]


class Pair(NamedTuple):
    """Two members, and their `place` in the batch's output."""

    place: tuple[int, ...]
    source: Member
    target: Member


class Solved(NamedTuple):
    """The value of the pair at `place`, and the gradients that the recipe asks for, in its order."""

    place: tuple[int, ...]
    value: float
    gradients: list[Floats]


@dataclass(frozen=True)
class Recipe:
    """What is the same for every pair of a batch."""

    metric: str
    mass: Any
    penalty: Any
    settings: Settings
    strict: bool
    gradients: tuple[Wanted, ...] = ()

    def problem(self, source: Member, target: Member) -> Problem:
        if isinstance(source.space, Grid) and isinstance(target.space, Grid):
            (start, a), (end, b) = _placed(source.space, source), _placed(target.space, target)
            return checked_problem(start, end, (a, b), self.metric, self.mass, self.penalty)
        rules = {"metric": self.metric, "mass": self.mass, "penalty": self.penalty}
        return point_problem(source.space.points, target.space.points, source.masses, target.masses, **rules)


def _placed(grid: Grid, member: Member) -> tuple[Space, Floats]:
    """A sparse member is made dense, if at all, only while its pair is solved."""
    if not hasattr(member.masses, "tocoo"):
        return grid, member.masses
    masses, places, _ = checked_histogram(member.masses, member.name, grid.dimension, empty=True)
    return grid if places is None else Bins.of(grid, places), masses


def checked_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a positive integer, or -1 for every core, not {n_jobs!r}")


def solve_pairs(
    title: str,
    pairs: Iterator[Pair],
    count: int,
    bins: int,
    recipe: Recipe,
    n_jobs: int | None,
    keep: Callable[[Solved], None],
) -> None:
    """Solve `count` pairs of about `bins` places a side, and `keep` each. They come in any order."""
    backend, n_jobs = get_active_backend(prefer="threads")[0], n_jobs or get_active_backend()[1] or -1
    # joblib looks for finished tasks every 10 ms, which is as long as a whole batch of small pairs takes.
    own_threads = type(backend) is ThreadingBackend
    workers = max(
        1, min(backend.effective_n_jobs(n_jobs) if own_threads else effective_n_jobs(n_jobs), count)
    )
    show, threads = recipe.settings.progress, recipe.settings.threads or (1 if workers > 1 else None)
    recipe = replace(recipe, settings=replace(recipe.settings, threads=threads, progress=False))
    size = max(1, min(BINS_PER_TASK // bins, count // (TASKS_PER_WORKER * workers)))
    tasks = iter(lambda: list(itertools.islice(pairs, size)), [])
    done, caller = 0, threading.current_thread()

    def finish(solved: list[Solved]) -> None:
        nonlocal done
        for one in solved:
            keep(one)
        done += len(solved)
        if threading.current_thread() is caller:
            bar.update(done / count, f"{done:,} of {count:,} pairs")

    with interruptible(), reporting(show), Progress(title, show) as bar:
        if own_threads:
            _on_threads(tasks, recipe, workers, finish)
            return
        # Of the worker processes, only the one with the first task says that it is compiling.
        wishes = itertools.chain([show], itertools.repeat(False))
        jobs = map(delayed(_solve_task), tasks, itertools.repeat(recipe), wishes)
        with closing(_through_joblib(jobs, n_jobs, backend)) as results:
            for solved in results:
                finish(solved)


def _on_threads(
    tasks: Iterator[list[Pair]], recipe: Recipe, workers: int, finish: Callable[[list[Solved]], None]
) -> None:
    """Each thread takes the next task, until none is left or one thread fails. None outlives the call."""
    lock, failed = threading.Lock(), threading.Event()

    def work(_: int) -> None:
        try:
            while not failed.is_set():
                with lock:
                    task = next(tasks, None)
                if task is None:
                    return
                solved = _solve_task(task, recipe)
                with lock:
                    finish(solved)
        except BaseException:
            failed.set()
            raise

    with Team(workers) as team:
        team.run(work, workers)


def _through_joblib(jobs: Iterator[Any], n_jobs: int, backend: Any) -> Any:
    """The results of joblib's `jobs`, as they finish."""
    if getattr(backend, "supports_return_generator", False):
        yield from Parallel(n_jobs, prefer="threads", batch_size=1, return_as="generator_unordered")(jobs)
        return
    # Some back ends return nothing until every task is done, so they get the work in waves.
    with Parallel(n_jobs, prefer="threads", batch_size=1) as parallel:
        while wave := list(itertools.islice(jobs, 2 * TASKS_PER_WORKER * effective_n_jobs(n_jobs))):
            yield from parallel(wave)


def _solve_task(pairs: list[Pair], recipe: Recipe, show: bool | None = False) -> list[Solved]:
    solved = []
    with reporting(show):
        together = _solve_together(pairs, recipe)
        for index, pair in enumerate(pairs):
            raise_if_interrupted()
            try:
                value, gradients = together.get(index) or _solve_alone(pair, recipe)
            except Exception as error:
                raise _named(error, pair) from error.__cause__
            for (kind, side), gradient in zip(recipe.gradients, gradients, strict=True):
                if kind == MASSES and len(gaps := (pair.source, pair.target)[side].gaps):
                    gradient.flat[gaps] = 0
            solved.append(Solved(pair.place, value, gradients))
    return solved


def _solve_together(pairs: list[Pair], recipe: Recipe) -> dict[int, tuple[float, list[Floats]]]:
    """If the pairs are small and on one grid, the value and the gradients of each that is proved optimal."""
    grid, sides = pairs[0].source.space, list(zip(*pairs, strict=True))[1:]
    alike = (one.space is grid and isinstance(one.masses, np.ndarray) for side in sides for one in side)
    if not (isinstance(grid, Grid) and grid.dimension == 2 and all(alike)):
        return {}
    from hot.solvers import stacks

    problem = recipe.problem(pairs[0].source, pairs[0].target)
    if not stacks.takes(problem, recipe.settings):
        return {}
    a, b = (np.array([member.masses for member in side]) for side in sides)
    values, optimal, gradients = stacks.solve(problem.geometry, a, b)
    return {
        index: (values[index], [gradients[side, index] for _, side in recipe.gradients])
        for index in np.flatnonzero(optimal).tolist()
    }


def _solve_alone(pair: Pair, recipe: Recipe) -> tuple[float, list[Floats]]:
    result = solve_problem(recipe.problem(pair.source, pair.target), recipe.settings)
    if recipe.strict:
        checked_result(result, recipe.settings)
    of = {MASSES: mass_gradient, POINTS: point_gradient}
    return float(result.value), [of[kind](result, side) for kind, side in recipe.gradients]


def _named(error: Exception, pair: Pair) -> Exception:
    """The error, with its pair in the message."""
    where = f"pair {pair.place}, {pair.source.name} against {pair.target.name}".replace(",)", ")")
    if isinstance(error, InputError | NotConverged):
        error.args = (f"{where}: {error}",)
        return error
    named = RuntimeError(f"{where}: {type(error).__name__}: {error}")
    return named.with_traceback(error.__traceback__)
