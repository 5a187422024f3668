"""Solve a grid problem exactly: coarse to fine."""

from __future__ import annotations

import math
import time

import numpy as np

from hot.errors import ProblemTooLarge
from hot.geometry.envelopes import line_transform
from hot.geometry.spaces import increasing
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.runtime.threads import available_threads
from hot.solution.answer import Answer, Answers
from hot.solution.layers import Layers
from hot.solution.repair import repair_middle
from hot.solution.units import whole_masses
from hot.solvers.flow.plane.levels import Axis, Level, pyramid
from hot.solvers.flow.plane.network import Network, read_network
from hot.solvers.flow.plane.precision import finer_units, refined
from hot.solvers.flow.plane.rounds import ROUNDS, new_workspace, run_rounds
from hot.solvers.flow.plane.start import cold_start, warm_start
from hot.solvers.settings import Settings

# Rough costs in microseconds, measured on one core. Only their ratios matter.
GRID_PER_BIN, UNEVEN_GRID_PER_BIN = 4, 20
SIMPLEX_PER_POINT, SIMPLEX_START = 75, 500_000
# Control returns to Python, for Ctrl-C and the progress bar, after about this many node visits.
VISITS_PER_CALL = 4_000_000
BYTES_PER_BIN = 500
# Arcs are numbered in 32 bits, eight to a bin.
MOST_BINS = 2**28


class _Course:
    """Runs the rounds of one network after another, within `max_iter`, and keeps their history."""

    def __init__(self, max_iter: int | None, progress: Progress, work: float) -> None:
        self.rounds, self.finished = 0, True
        self.history: list[dict[str, float]] = []
        self._max_iter, self._progress = max_iter or 2**62, progress
        self._began, self._done, self._work = time.perf_counter(), 0.0, work

    def settle(self, network: Network, level: Level, unit: float) -> None:
        work, bins = new_workspace(network), _bins(level)
        shape = len(level.row_axis.positions), len(level.column_axis.positions)
        earlier, batch = self.rounds, 1 + VISITS_PER_CALL // len(network.potential)
        while left := run_rounds(network, work, min(batch, self._max_iter - self.rounds)):
            self.rounds = earlier + int(work.counts[ROUNDS])
            if self.rounds == self._max_iter:
                break
            # The unbalanced nodes die out at a roughly steady rate on a log scale.
            share = 1 - math.log(1 + work.counts[0]) / math.log(2 + 2 * bins)
            note = "{}×{}, round {}".format(*shape, self.rounds)
            self._progress.update((self._done + share * bins) / self._work, note)
        self.rounds, self.finished = earlier + int(work.counts[ROUNDS]), left == 0
        self._done += bins
        seconds = time.perf_counter() - self._began
        self.history.append(
            {
                "iteration": self.rounds,
                "seconds": seconds,
                "rows": shape[0],
                "columns": shape[1],
                "cost_unit": unit,
            }
        )


def _bins(level: Level) -> int:
    return len(level.lines.rows) * len(level.lines.columns)


def takes(problem: Problem) -> bool:
    geometry = problem.geometry
    plain = problem.balanced and geometry.metric == "sqeuclidean" and geometry.dimension == 2
    return plain and geometry.one_grid and not _simplex_is_faster(problem)


def _simplex_is_faster(problem: Problem) -> bool:
    """This solver's work follows the rows and columns in use, and the simplex's the bins with mass."""
    a, b = problem.source_weights, problem.target_weights
    if a.size * UNEVEN_GRID_PER_BIN < SIMPLEX_START:
        return False
    steps = np.abs(np.concatenate([np.diff(problem.rows), np.diff(problem.columns)]))
    per_bin = GRID_PER_BIN if np.allclose(steps, steps[0], rtol=1e-9, atol=0) else UNEVEN_GRID_PER_BIN
    support, bins = np.count_nonzero(a) + np.count_nonzero(b), b.any(axis=1).sum() * a.any(axis=0).sum()
    return bool(SIMPLEX_START + SIMPLEX_PER_POINT * support < per_bin * bins)


def solve(problem: Problem, settings: Settings) -> Answers:
    m, n = problem.shape
    what = f"exact on a {m}×{n} grid"
    require_memory(BYTES_PER_BIN * m * n, what, "use a coarser grid")
    if m * n > MOST_BINS:
        raise ProblemTooLarge(f"{what} is past its limit of {MOST_BINS:,} bins; use a coarser grid")
    source, target, *_ = whole_masses(problem)
    rows, columns = increasing(problem.rows), increasing(problem.columns)
    levels = pyramid(source, target, Axis.of(rows), Axis.of(columns))
    finest, units = levels[-1], list(finer_units(levels[-1]))
    with Progress(f"exact {m}×{n}", settings.progress) as progress:
        course = _Course(settings.max_iter, progress, sum(map(_bins, levels)) + len(units) * _bins(finest))
        if np.array_equal(source, target):
            middle, potential = source, np.zeros((m, n))
        else:
            middle, potential = _solve_levels(levels, units, course, settings.threads or available_threads())
            potential = np.where(source > 0, line_transform(potential.T, rows).T, -np.inf)
    if not course.finished:
        middle = repair_middle(middle.astype(np.float64), target.sum(axis=1), source.sum(axis=0))
    yield Answer(
        potential, Layers(source, middle, target), course.rounds, course.history, capped=not course.finished
    )


def _solve_levels(
    levels: list[Level], units: list[float], course: _Course, threads: int
) -> tuple[Integers, Floats]:
    """The middle masses and the LP's middle potential on the finest grid, which is −∞ on unused lines."""
    level = levels[0]
    network = cold_start(level)
    course.settle(network, level, level.natural_unit)
    for coarse, level in zip(levels, levels[1:], strict=False):
        network = warm_start(level, coarse, network, threads)
        course.settle(network, level, level.natural_unit)
    unit = level.natural_unit
    for finer_unit in units:
        if course.finished:
            network, unit = refined(level, network, unit, finer_unit), finer_unit
            course.settle(network, level, unit)
    potentials, used_middle = read_network(network)
    shape = len(level.row_axis.positions), len(level.column_axis.positions)
    middle, potential = np.zeros(shape, np.int64), np.full(shape, -np.inf)
    used = level.lines.rows[:, None], level.lines.columns
    middle[used], potential[used] = used_middle, level.middle_potential(potentials[0], unit)
    return middle, potential
