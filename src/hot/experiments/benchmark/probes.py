"""Single measurements. Each runs in a process of its own, so that its peak memory is its own."""

from __future__ import annotations

import ctypes
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import hot
from hot.baselines import Solver, measure
from hot.experiments.isolation import Meter, Outcome
from hot.problem import grid_problem
from hot.runtime.arrays import Floats
from hot.runtime.jit import vector_kernel
from hot.runtime.memory import require_memory
from hot.runtime.threads import Team
from hot.solvers.splitting.model.reduced import ReducedModel

Pair = tuple[Floats, Floats]

# A solve that is quicker than this is repeated, and the median is kept.
REPEAT_UNDER_SECONDS = 3.0
# Each of the two streamed arrays is as large as u at 256×256, far beyond any cache.
STREAMED_VARIABLES = 2 * 256**3


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def solve(job: tuple[Solver, Pair], meter: Meter) -> Outcome:
    """The numbers of `measure`, with plan recovery counted in `seconds` and in the peak memory."""
    solver, problem = job[0], grid_problem(*job[1])
    runs = [measure(solver, problem, on_start=meter.start).numbers]
    if runs[0]["seconds"] is None:
        return runs[0]
    meter.stop()
    if runs[0]["seconds"] < REPEAT_UNDER_SECONDS:
        runs += [measure(solver, problem).numbers for _ in range(2)]
    return runs[0] | {"seconds": statistics.median(r["seconds"] + (r["plan_seconds"] or 0) for r in runs)}


def _keep_freed_memory() -> None:
    """Otherwise glibc maps fresh pages for each temporary, which can cost far more than the arithmetic."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, most_maps = -1, -4
        ctypes.CDLL(None).mallopt(trim_threshold, -1)
        ctypes.CDLL(None).mallopt(most_maps, 0)


def plain_iteration(pair: Pair, meter: Meter) -> Outcome:
    from hot.experiments.benchmark.plain import ARRAYS, PlainHot

    model = ReducedModel.of(grid_problem(*pair))
    require_memory(8 * ARRAYS * model.variables, "the baseline")
    _keep_freed_memory()
    meter.start()
    plain = PlainHot(model)
    # The heap has its full size after these.
    plain.step()
    plain.step()
    seconds = median_seconds(plain.step, 3 if model.variables > STREAMED_VARIABLES else 11)
    meter.stop()
    return {"status": "done", "seconds": seconds}


@vector_kernel
def _stream(u: Floats, anchor: Floats) -> None:
    for k in range(len(u)):
        u[k] = 0.5 * (u[k] + anchor[k])


def bandwidth(_: None, meter: Meter) -> Outcome:
    """The best pass, on all threads, that reads two arrays and writes one: 24 bytes a variable."""
    with Team() as team:
        parts = np.ones((team.size, 2, STREAMED_VARIABLES // team.size))
        one_pass = partial(team.run, lambda member: _stream(*parts[member]), team.size)
        seconds = min(median_seconds(one_pass, 1) for _ in range(20))
    return {"status": "done", "bytes_per_second": 12 * parts.size / seconds}


def beside_emd2(pairs: list[Pair], meter: Meter) -> Outcome:
    """Mean seconds a pair. POT gets its cost matrix and normalised masses for free."""
    import ot

    points = grid_problem(*pairs[0]).source_points
    cost, ours, theirs = ot.dist(points, points), [], []
    for a, b in pairs:
        emd2 = partial(ot.emd2, a.ravel() / a.sum(), b.ravel() / b.sum(), cost, numItermax=10**9)
        if not np.isclose(hot.solve_grid(a, b).value, emd2(), rtol=1e-9, atol=0):
            raise RuntimeError("hot and POT disagree")
        ours.append(median_seconds(partial(hot.solve_grid, a, b), 5))
        theirs.append(median_seconds(emd2, 3))
    return {"status": "done", "seconds": statistics.mean(ours), "pot_seconds": statistics.mean(theirs)}


def first_run(method: str, meter: Meter) -> Outcome:
    """A new process that solves a 64×64 pair: with an empty cache of kernels, and then again."""
    pair = "*numpy.random.default_rng(0).random((2, 64, 64))"
    code = f"import hot, numpy; hot.solve_grid({pair}, {method!r}, backend='numba').sparse_plan"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        run = partial(subprocess.run, [sys.executable, "-c", code], env=environment, check=True)
        return {"status": "done", "seconds": median_seconds(run, 1), "cached_seconds": median_seconds(run, 3)}
