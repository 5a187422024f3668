"""Compile kernels from the catalogue in several processes at once, into the cache.

numba compiles under one lock, so threads would not help. Each worker runs `serve`. It reads one entry on each
line of its standard input, and answers with a line once that entry is in the cache.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from graphlib import TopologicalSorter
from typing import Any

from hot.runtime.cache import NOWHERE, KernelCache, chosen_folder
from hot.runtime.catalogue import Entry, groups
from hot.runtime.fingerprints import code_size, reachable
from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.processors import Processor, runs_on
from hot.runtime.progress import allowed_threads, compiling, reporting

# A worker takes as long to start as this much bytecode takes to compile, so each is given at least twice
# that.
START_BYTES = 6000
_SERVE = (
    "import sys, json; sys.path[:] = json.loads(sys.argv[1]); import hot.runtime.precompile as p; p.serve()"
)
_DONE = "compiled"

# The groups that this process has tried, so that a group that fails is not tried for each of its kernels.
_tried: set[str] = set()


class CompileFailed(OSError):
    """A worker could not compile a kernel, or could not save it."""


def missing(entries: list[Entry], processors: list[Processor]) -> list[Entry]:
    """The entries that have no build for any of these processors."""
    return [entry for entry in entries if not any(map(entry.build_for, processors))]


def compile_group_of(kernel: Any, arguments: tuple[Any, ...]) -> bool:
    """Compile the whole group of a solver's missing kernel, if there are cores to share the work.

    The solve would soon need the rest of the group. Returns whether any worker was started.
    """
    if not kernel.__module__.startswith("hot.solvers.") or allowed_threads() < 2:
        return False
    entry, processor = Entry.of(kernel, arguments), Processor.current()
    name = next((name for name, members in groups().items() if entry in members and name not in _tried), None)
    if name is None:
        return False
    _tried.add(name)
    wanted = missing(groups()[name], runs_on(processor))
    workers = min(allowed_threads(), code_size(*(one.kernel for one in wanted)) // (2 * START_BYTES))
    if workers < 2:
        return False
    # Whatever the workers leave undone, this process then compiles by itself.
    with compiling(), suppress(OSError):
        compile_entries(wanted, processor, workers)
    return True


def compile_entries(
    entries: list[Entry], processor: Processor, workers: int, report: Callable[[int], object] | None = None
) -> None:
    """Compile these entries for `processor`. `report` is told how many are done.

    A kernel waits for the kernels that it calls, which it can then load. Otherwise the largest goes first.

    Raises:
        CompileFailed: with the last line that the worker wrote.
    """
    if any(entry.kernel._cache.folder is None for entry in entries):
        raise CompileFailed(f"{NOWHERE}; set NUMBA_CACHE_DIR to a writable folder")
    kernels = [entry.kernel for entry in entries]
    callees = [set(reachable(kernel)) - {kernel} for kernel in kernels]
    order = TopologicalSorter(
        {k: [j for j, other in enumerate(kernels) if other in called] for k, called in enumerate(callees)}
    )
    order.prepare()
    # What a kernel holds up: its own code, and that of its largest caller.
    sizes = [code_size(kernel) for kernel in kernels]
    urgency = [
        sizes[k]
        + max((size for size, called in zip(sizes, callees, strict=True) if kernel in called), default=0)
        for k, kernel in enumerate(kernels)
    ]
    ready: list[int] = []
    running: dict[Future[None], tuple[int, _Worker]] = {}
    team: list[_Worker] = []
    with ThreadPoolExecutor(workers) as threads:
        try:
            team += (_Worker(processor) for _ in range(min(workers, len(entries))))
            idle, done = list(team), 0
            while order.is_active():
                ready = sorted([*ready, *order.get_ready()], key=urgency.__getitem__)
                while ready and idle:
                    index, worker = ready.pop(), idle.pop()
                    running[threads.submit(worker.compile, entries[index])] = index, worker
                for finished in wait(running, 0.2, FIRST_COMPLETED).done:
                    finished.result()
                    index, worker = running.pop(finished)
                    order.done(index)
                    idle, done = [*idle, worker], done + 1
                raise_if_interrupted()
                if report is not None:
                    report(done)
        finally:
            for worker in team:
                worker.process.kill()
            threads.shutdown()
            for worker in team:
                worker.close()


class _Worker:
    def __init__(self, processor: Processor) -> None:
        if getattr(sys, "frozen", False) or not os.path.basename(sys.executable).lower().startswith("python"):
            raise CompileFailed(f"{sys.executable!r} is not a Python interpreter that hot can start")
        settings = {
            "NUMBA_CACHE_DIR": chosen_folder(),
            "NUMBA_NUM_THREADS": "1",
            "OMP_NUM_THREADS": "1",
        }
        if processor != Processor.current():
            # Intel's vector library may be missing where the code is to run.
            settings |= processor.environment | {"NUMBA_DISABLE_INTEL_SVML": "1"}
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, json.dumps([str(folder) for folder in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | settings,
            encoding="utf-8",
            errors="replace",
        )

    def compile(self, entry: Entry) -> None:
        with suppress(OSError):  # If the worker has died, its output says why.
            print(json.dumps(entry), file=self.process.stdin, flush=True)
        cause = "its process was killed, perhaps for lack of memory"
        for line in self.process.stdout:
            if line.strip() == _DONE:
                return
            cause = line.strip() or cause
        raise CompileFailed(f"cannot compile {entry.name}: {cause}")

    def close(self) -> None:
        with suppress(OSError):
            self.process.stdin.close()
        self.process.stdout.close()
        self.process.wait()


def serve() -> None:
    """Be a worker, until standard input ends."""
    KernelCache.accepts_portable = False
    with reporting(False):
        for line in sys.stdin:
            entry = Entry(*json.loads(line))
            entry.kernel.compile(entry.types)
            if not entry.build_for(Processor.current()):
                sys.exit(f"it cannot be saved in {entry.kernel._cache.folder}; is the disk full?")
            print(_DONE, flush=True)
