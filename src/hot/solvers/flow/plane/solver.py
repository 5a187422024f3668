"""Solve a problem on 2D grids exactly: coarse to fine.

Each level starts from the optimum of a coarser one. A start from HOT would cost more than this whole solve.
Coarse levels are solved to the end, since stopping them early costs the next level more than it saves.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from hot.errors import ProblemTooLarge
from hot.geometry.geometry import Geometry
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.runtime.threads import Team
from hot.solution.answer import Answer, Answers
from hot.solution.layers import Layers
from hot.solution.repair import repair_middle
from hot.solution.units import integer_masses
from hot.solvers.flow.plane.build import list_lines, read_middle, read_potential
from hot.solvers.flow.plane.coarsening import Level, coarser
from hot.solvers.flow.plane.early import bin_cost, level_cost, lifted_middle, lifted_potential, loosened
from hot.solvers.flow.plane.frame import MIDDLE_LAYER, SOURCE_LAYER, TARGET_LAYER, Frame
from hot.solvers.flow.plane.network import ChainNetwork
from hot.solvers.flow.plane.newton import refinements
from hot.solvers.flow.plane.small import is_small, solve_small
from hot.solvers.flow.plane.start import guess_from
from hot.solvers.flow.plane.tiles import Sweeps, built, guessed
from hot.solvers.settings import Settings
from hot.solvers.watchdog import check_rounds, round_limit

# Rough costs in microseconds, measured on one core. Only their ratios matter.
GRID_PER_BIN, UNEVEN_GRID_PER_BIN = 3, 10
SIMPLEX_PER_POINT, SIMPLEX_START = 75, 500_000
# Bytes per middle bin: the first for the network, and the second for the masses, the bounds and the plan.
NETWORK_BYTES_PER_BIN, OTHER_BYTES_PER_BIN = 200, 130
# Arcs are numbered in 32 bits, eight to a bin.
MOST_BINS = 2**27
# A lattice is *simple* if neither weight is over `SIMPLE_WEIGHT`. Bins are moved onto one by up to `rtol`
# steps, with `rtol` clipped to the range `LATTICE_TOLERANCE`.
SIMPLE_WEIGHT, LATTICE_TOLERANCE = 16, (2e-8, 1e-4)
# The bounds from a coarser level's optimum are 0.05 to 0.15 of its `bin_cost` apart. This is the estimate.
LIFTED_GAP = 0.07
# Stopping within a level, in units of its `bin_cost`: the lower bound loses about the share of the mass that
# is still unbalanced, and a loosened network's plan about LOOSE_GAP·capacity_slack^(1/LOOSE_POWER). The plan
# loses more along the edges of empty regions, so grids with many empty bins take `LOOSE_GAP_WITH_HOLES`.
LOOSE_GAP, LOOSE_GAP_WITH_HOLES, LOOSE_POWER = 0.2, 0.45, 1.4
# The range of the capacity slack. Too little of it saves no rounds.
LEAST_CAPACITY_SLACK, MOST_CAPACITY_SLACK = 0.03, 0.6
# Once a level has taken this many rounds, Newton's start pays for itself on the finer ones. Photographs take
# half as many, and on them it costs more than the rounds that it saves.
HARD_ROUNDS = 120
# Newton's start is skipped where a step costs more than this many times a step in the other direction,
# because its Poisson solves are then too rough.
MOST_ANISOTROPY = 30
# With `rtol`, the potentials of Newton's start are offered to the certificate after these iterations.
OFFERS = (1, 3)


def takes(problem: Problem) -> bool:
    geometry = problem.geometry
    plain = problem.balanced and geometry.is_squared and geometry.dimension == 2
    return plain and geometry.on_grids and not _simplex_is_faster(problem)


def _simplex_is_faster(problem: Problem) -> bool:
    """Compare rough times: this solver's grows with rows × columns in use, the simplex's with the support."""
    a, b = problem.source_weights, problem.target_weights
    if b.shape[0] * a.shape[1] * UNEVEN_GRID_PER_BIN < SIMPLEX_START:
        return False
    per_bin = GRID_PER_BIN if Frame.of(problem.geometry).heaviest == 1 else UNEVEN_GRID_PER_BIN
    bins = b.any(axis=1).sum() * a.any(axis=0).sum()
    return bool(SIMPLEX_START + SIMPLEX_PER_POINT * problem.support < per_bin * bins)


def solve(problem: Problem, settings: Settings) -> Answers:
    m, n = problem.target_weights.shape[0], problem.source_weights.shape[1]
    what = f"exact on a {m}×{n} grid"
    if m * n > MOST_BINS:
        raise ProblemTooLarge(f"{what} is past its limit of {MOST_BINS:,} bins; use a coarser grid")
    per_bin = OTHER_BYTES_PER_BIN + (NETWORK_BYTES_PER_BIN if settings.rtol is None else 0)
    require_memory(per_bin * m * n, what, "use a coarser grid, or rtol")
    source, target, *_ = integer_masses(problem)
    with Progress(f"exact {m}×{n}", settings.progress) as progress, Team(settings.threads) as team:
        if problem.geometry.one_grid and np.array_equal(source, target):
            yield Answer(np.zeros((m, n)), Layers(source, source, target))
            return
        driver = _PlaneDriver(settings, progress, team)
        for frame in _frames(problem.geometry, settings.rtol):
            for middle, potential in driver.run(
                frame, frame.turned(source, SOURCE_LAYER), frame.turned(target, TARGET_LAYER)
            ):
                middle, potential = frame.turned(middle, MIDDLE_LAYER), frame.source_potential(potential)
                if driver.capped:
                    middle = repair_middle(middle.astype(np.float64), target.sum(axis=1), source.sum(axis=0))
                flow = Layers(source, middle, target)
                yield Answer(potential, flow, driver.rounds, driver.history, capped=driver.capped)
            if driver.capped:
                return


def _frames(geometry: Geometry, rtol: float | None) -> list[Frame]:
    """Return the frames to solve in, in order.

    Axes that nearly lie on a simple lattice are first solved on it, because many arcs tie there and rounds
    are few. The certificate decides whether that answer will do.
    """
    exact = Frame.of(geometry)
    if exact.heaviest <= SIMPLE_WEIGHT:
        return [exact]
    rounded = Frame.of(geometry, min(max(rtol or 0.0, LATTICE_TOLERANCE[0]), LATTICE_TOLERANCE[1]))
    return [rounded, exact] if rounded.heaviest <= SIMPLE_WEIGHT else [exact]


class _PlaneDriver:
    """Runs the rounds of one level after another, within `max_iter`, and keeps their history."""

    _frame: Frame

    def __init__(self, settings: Settings, progress: Progress, team: Team) -> None:
        self.rounds, self.capped = 0, False
        self.history: list[dict[str, float]] = []
        self._progress, self._team = progress, team
        self._max_iter, self._rtol = int(settings.max_iter or 2**62), settings.rtol or 0.0
        self._began, self._share = time.perf_counter(), 1.0

    def run(self, frame: Frame, source: Integers, target: Integers) -> Iterator[tuple[Integers, Floats]]:
        """Yield (middle masses, the LP's middle potential): any that may be within `rtol`, then the last."""
        self._frame, team = frame, self._team
        finer = [(frame.finest.level, source, target)]
        while not is_small(finer[0][1].shape, finer[0][2].shape):
            finer.insert(0, coarser(*finer[0]))
        level, *masses = finer.pop(0)
        bins = math.prod(_shape(level))
        most_rounds = min(self._max_iter - self.rounds, round_limit(bins) + 1)
        network, rounds, solved = solve_small(level, masses[0], masses[1], most_rounds)
        check_rounds(rounds, bins)
        self.rounds += rounds
        self._record(level, solved)
        # `allowed` is the gap that `rtol` allows, estimated from the cost of the last level solved.
        allowed, hard = 0.0, False
        while finer:
            hard, before = (hard or rounds >= HARD_ROUNDS) and not self.capped, self.rounds
            guess, lifted, promising = guess_from(network, level, finer[0][1:]), None, False
            if hard or self._rtol:
                middle = _middle(network, level)
            if self._rtol and not self.capped:
                allowed = self._rtol * level_cost(frame, level, (masses[0], middle, masses[1]))
                if promising := LIFTED_GAP * bin_cost(frame, level) <= allowed:
                    used = np.flatnonzero(target.any(axis=1)), np.flatnonzero(source.any(axis=0))
                    real = guessed(frame.finest.level, used, guess, team)
                    yield lifted_middle(middle, level, finer), lifted_potential(frame, used, real)
            if hard and _anisotropy(finer[0][0]) <= MOST_ANISOTROPY:
                lifted = lifted_middle(middle, level, finer[:1])
            del network
            level, *masses = finer.pop(0)
            lines = list_lines(level, *masses)
            bins = len(lines.rows) * len(lines.columns)
            require_memory(NETWORK_BYTES_PER_BIN * bins, f"a level of {bins:,} bins", "use a coarser grid")
            real = guessed(level, (lines.rows, lines.columns), guess, team)
            start = real, real[:0]
            if lifted is not None:
                for count, start in enumerate(refinements(lines, real, lifted), 1):
                    # On rough masses it is the guess that keeps the bounds apart, and not the lifted plan.
                    if promising and not finer and count in OFFERS:
                        yield lifted, lifted_potential(frame, used, start[0])
            network = built(lines, *start, team)
            del guess, lifted, real, start
            self._share = 0.25 ** len(finer)
            yield from self._settle(network, level, masses, 0.0 if finer else allowed)
            rounds = self.rounds - before
        last = _middle(network, level), self._potential(network)
        del network
        yield last

    def _settle(
        self, network: ChainNetwork, level: Level, masses: list[Integers], allowed: float
    ) -> Iterator[tuple[Integers, Floats]]:
        """Solve a level. On the way, yield answers that are expected to be within the `allowed` gap.

        If the certificate refuses one, the solve goes on from where it was.
        """
        total = float(masses[0].sum())
        sweeps, step = Sweeps(network, self._team), bin_cost(self._frame, level)
        full = network.lines.starts[-1] >= 0.9 * sum(mass.size for mass in masses)
        loose_gap = LOOSE_GAP if full else LOOSE_GAP_WITH_HOLES
        while self._advance(sweeps, level):
            lost = step * sweeps.left.mass / total
            capacity_slack = min(
                (max(allowed - lost, 0.0) / (loose_gap * step)) ** LOOSE_POWER, MOST_CAPACITY_SLACK
            )
            if lost < allowed / 2 and capacity_slack > LEAST_CAPACITY_SLACK:
                potential = self._potential(network)
                sweeps.go_on_with(loosened(network, capacity_slack, self._team))
                while self._advance(sweeps, level):
                    pass
                self._record(level, sweeps.solved)
                yield _middle(network, level), potential
                sweeps.go_on_with(loosened(sweeps.network, 0.0, self._team))
                allowed /= 4
        self._record(level, sweeps.solved)

    def _advance(self, sweeps: Sweeps, level: Level) -> bool:
        """One sweep. Returns whether another is to follow."""
        self.rounds += sweeps.run(self._max_iter - self.rounds)
        # The unbalanced nodes die out at a roughly steady rate on a log scale.
        done = 1 - math.log(1 + sweeps.left.nodes) / math.log(2 + 2 * sweeps.bins)
        note = "{}×{}, round {}".format(*_shape(level), self.rounds)
        self._progress.update(self._share * (1 + 3 * done) / 4, note)
        return not sweeps.solved and self.rounds < self._max_iter

    def _potential(self, network: ChainNetwork) -> Floats:
        potential = np.full(self._frame.middle_shape, -np.inf)
        read_potential(network, self._frame.finest, potential)
        return potential

    def _record(self, level: Level, solved: bool) -> None:
        self.capped = not solved
        rows, columns = _shape(level)
        self.history.append(
            {
                "iteration": self.rounds,
                "seconds": time.perf_counter() - self._began,
                "rows": rows,
                "columns": columns,
                "cost_unit": self._frame.finest.cost * level.unit,
            }
        )


def _anisotropy(level: Level) -> float:
    weights = level.down.weight, level.across.weight
    return max(weights) / min(weights) if min(weights) else math.inf


def _shape(level: Level) -> tuple[int, int]:
    return len(level.down.middle.positions), len(level.across.middle.positions)


def _middle(network: ChainNetwork, level: Level) -> Integers:
    middle = np.zeros(_shape(level), np.int64)
    read_middle(network, middle)
    return middle
