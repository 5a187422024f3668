"""Share pairs out among threads, processes or a joblib back end. Every batch call runs through here."""

from __future__ import annotations

import itertools
import multiprocessing
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any

from joblib import Parallel, delayed
from joblib.parallel import ThreadingBackend, get_active_backend

from hot.api.pairs import Pair, Recipe, Solved
from hot.api.tasks import mostly_python, solve_task
from hot.errors import InputError
from hot.runtime.interrupts import interruptible
from hot.runtime.progress import Progress, reporting
from hot.runtime.threads import Team

# A task holds pairs with about this many bins in all: enough to repay handing it over, yet quick to finish.
BINS_PER_TASK = 16_384
TASKS_PER_WORKER = 4
# This many small pairs take a few seconds, which repays the start of a process.
PAIRS_PER_PROCESS = 1000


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
    """Solve `count` pairs of about `bins` places a side, and call `keep` on each result, in any order."""
    first = next(pairs, None)
    if first is None:
        return
    pairs, python = itertools.chain([first], pairs), mostly_python(first, recipe, bins)
    backend, workers = _workers(n_jobs, count, python)
    show, allowed = recipe.settings.progress, recipe.settings.threads or (1 if n_jobs == 1 else None)
    threads = recipe.settings.threads or (1 if workers > 1 or python else None)
    recipe = replace(recipe, settings=replace(recipe.settings, threads=threads, progress=False))
    size = max(1, min(BINS_PER_TASK // max(bins, 1), count // (TASKS_PER_WORKER * workers)))
    tasks = iter(lambda: list(itertools.islice(pairs, size)), [])
    done = 0

    def finish(solved: list[Solved]) -> None:
        nonlocal done
        for one in solved:
            keep(one)
        done += len(solved)
        bar.update(done / count, f"{done:,} of {count:,} pairs")

    with interruptible(), reporting(show, allowed), Progress(title, show) as bar:
        # Threads bypass joblib, which polls every 10 ms: as long as a whole batch of small pairs takes.
        if type(backend) is ThreadingBackend:
            _on_threads(tasks, recipe, workers, finish)
            return
        # Of the worker processes, only the one with the first task says that it is compiling.
        wishes = itertools.chain([show], itertools.repeat(False))
        jobs = map(delayed(solve_task), tasks, itertools.repeat(recipe), wishes)
        with closing(_through_joblib(jobs, workers, backend)) as results:
            for solved in results:
                finish(solved)


def _workers(n_jobs: int | None, count: int, python: bool) -> tuple[Any, int]:
    """Return (the joblib back end, the number of workers to use).

    `python` says that the pairs mostly hold the GIL, so threads would slow each other down. Unless the caller
    has chosen a back end, such pairs get processes if they are many, and otherwise one thread.
    """
    default, configured = get_active_backend()
    backend = get_active_backend(prefer="threads")[0]
    workers = max(1, backend.effective_n_jobs(n_jobs or configured or -1))
    if type(backend) is not ThreadingBackend:
        return backend, workers
    if type(default) is ThreadingBackend or not python:
        return backend, min(workers, count)
    processes = 0 if multiprocessing.current_process().daemon else min(workers, count // PAIRS_PER_PROCESS)
    return (default, processes) if processes > 1 else (backend, 1)


def _on_threads(
    tasks: Iterator[list[Pair]], recipe: Recipe, workers: int, finish: Callable[[list[Solved]], None]
) -> None:
    """Run the tasks on threads, until none is left or one fails. No thread outlives the call."""
    lock, failed = threading.Lock(), threading.Event()

    def work(_: int) -> None:
        try:
            while not failed.is_set():
                with lock:
                    task = next(tasks, None)
                if task is None:
                    return
                solved = solve_task(task, recipe)
                with lock:
                    finish(solved)
        except BaseException:
            failed.set()
            raise

    with Team(workers) as team:
        team.run(work, workers)


def _through_joblib(jobs: Iterator[Any], workers: int, backend: Any) -> Generator[list[Solved], None, None]:
    """The results of joblib's `jobs`, as they finish."""
    if getattr(backend, "supports_return_generator", False):
        yield from Parallel(workers, batch_size=1, return_as="generator_unordered")(jobs)
        return
    # Some back ends return nothing until every task is done, so they get the work in waves.
    with Parallel(workers, batch_size=1) as parallel:
        while wave := list(itertools.islice(jobs, 2 * TASKS_PER_WORKER * workers)):
            yield from parallel(wave)
