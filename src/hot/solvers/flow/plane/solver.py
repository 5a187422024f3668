"""Solve a grid problem exactly: coarse to fine, then certify on the caller's own masses."""

from __future__ import annotations

import math
import time
from functools import partial

import numpy as np

from hot.errors import ProblemTooLarge
from hot.geometry.envelopes import line_transform
from hot.problem import GridProblem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.runtime.threads import available_threads
from hot.solution.bounds import certify
from hot.solution.recovery import cost_through, plan_through
from hot.solution.repair import repair_middle
from hot.solution.result import Result
from hot.solution.scores import feasibility_error
from hot.solution.units import integer_masses
from hot.solvers.flow.plane.levels import Axis, Level, pyramid
from hot.solvers.flow.plane.network import Network, read_network
from hot.solvers.flow.plane.precision import finer_units, refined
from hot.solvers.flow.plane.rounds import ROUNDS, new_workspace, run_rounds
from hot.solvers.flow.plane.start import cold_start, warm_start
from hot.solvers.settings import Settings
from hot.solvers.splitting.model.reduced import increasing

# The bounds must meet within this share of the value, or of the squared shortest step if that is larger.
GAP = 1e-9
# The second allowance never passes this share of the squared diameter, which is what float64 potentials lose.
ROUNDING = 1e-14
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


def solve_exact(problem: GridProblem, settings: Settings) -> Result:
    m, n = problem.shape
    what = f"exact on a {m}×{n} grid"
    require_memory(BYTES_PER_BIN * m * n, what, "use a coarser grid")
    if m * n > MOST_BINS:
        raise ProblemTooLarge(f"{what} is past its limit of {MOST_BINS:,} bins; use a coarser grid")
    source, target = integer_masses(problem)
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
    return _certified(problem, (source, middle, target), potential, course)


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


def _certified(
    problem: GridProblem,
    layers: tuple[Integers, Integers, Integers],
    source_potential: Floats,
    course: _Course,
) -> Result:
    source, _, target = layers
    potentials, lower_bound = certify(problem, source_potential)
    cost = cost_through(*layers, problem.rows, problem.columns)
    status = (
        "max_iter" if not course.finished else "optimal" if _meet(problem, lower_bound, cost) else "imprecise"
    )
    masses = np.stack([problem.source, problem.target])
    violation = np.stack([source, target]) / float(source.sum()) - masses
    result = Result(
        problem=problem,
        method="exact",
        status=status,
        value=cost if status == "optimal" else min(lower_bound, cost),
        lower_bound=min(lower_bound, cost),
        primal_objective=cost,
        feaserr=feasibility_error(0.0, 0.0, math.sqrt((violation**2).sum()), math.sqrt((masses**2).sum())),
        potentials=potentials,
        iterations=course.rounds,
        make_plan=partial(plan_through, *layers),
        history=course.history,
    )
    result.upper_bound = cost
    return result


def _meet(problem: GridProblem, lower: float, upper: float) -> bool:
    gap = abs(upper - lower)
    if gap <= GAP * upper:
        return True
    axes = [axis for axis in (problem.rows, problem.columns) if len(axis) > 1]
    shortest = min(float(np.abs(np.diff(axis)).min()) for axis in axes)
    return gap <= min(GAP * shortest**2, ROUNDING * sum(float(axis[-1] - axis[0]) ** 2 for axis in axes))
