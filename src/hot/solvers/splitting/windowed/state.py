"""The windowed state: the scalars and the potentials, around the parts that hold the windows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.threads import Team
from hot.solvers.splitting.model.normal_equations import NormalEquations
from hot.solvers.splitting.model.reduced import ENTERING, ReducedModel
from hot.solvers.splitting.model.residuals import Norms
from hot.solvers.splitting.state import Weights
from hot.solvers.splitting.windowed import checks
from hot.solvers.splitting.windowed.lanes import LANES, aligned
from hot.solvers.splitting.windowed.layout import Iterate, LowRank
from hot.solvers.splitting.windowed.part import ROUNDING, split
from hot.solvers.splitting.windowed.potentials import Potentials, Solve, advance, sum_imbalance
from hot.solvers.splitting.windowed.sweep import Order

# With fewer nodes than these, a pass over the windows, or one over the potentials, is over before a second
# thread has woken.
THREADED_WINDOWS, THREADED_POTENTIALS = 20_000, 150_000
# Steps between narrowings of the active windows, early in an epoch and later. Both are even, as δ > 0
# on even steps.
NARROW_EARLY, EARLY_STEPS, NARROW_LATER = 4, 24, 12
# ADMM shrinks δ by 0.7 a step, so now and then it is folded into e.
SMALLEST_DELTA = 1e-100
# From zero, the prelude has a step for every so many bins of the longest side, up to a limit.
BINS_PER_PRELUDE_STEP, LONGEST_PRELUDE = 28, 9

BYTES_PER_LINE = 500
# From zero x̃ is still positive on half of each line after the prelude, and the next epoch adds a second band.
BYTES_PER_VARIABLE_FROM_ZERO = 9


def memory_needed(model: ReducedModel, from_zero: bool) -> int:
    nodes, total = model.scaled.sources.size, 0
    for size in model.shape:
        lines = math.ceil(nodes / size / LANES) * LANES * size
        total += lines * (BYTES_PER_LINE + from_zero * BYTES_PER_VARIABLE_FROM_ZERO * size)
    return total


class WindowedState:
    """u = αc − Aᵀv + δ·(e + d⁰) on the CPU. See `State` for the methods and `layout` for the storage."""

    def __init__(
        self, model: ReducedModel, sigma: float, start: Floats | None, team: Team, method: str
    ) -> None:
        self._halpern = method == "hot"
        self._model, self._team, self._equations = model, team, NormalEquations.of(model.scaled)
        self.sigma, self._alpha = sigma, 0.0 if start is None else sigma
        self._prelude = (
            min(max(model.shape) // BINS_PER_PRELUDE_STEP, LONGEST_PRELUDE) if start is None else 0
        )
        self._parts = split(model, self._prelude)
        sheets, grid = math.prod(model.nodes[:2]), (1, 1, *model.shape)[-3:]
        self._potentials = Potentials(*aligned(4, sheets, *grid))
        self._y, self._p = (array.reshape(model.nodes) for array in self._potentials[:2])
        self._flow_sums, self._measured_sums = aligned(2, *model.nodes), aligned(2, *model.nodes)
        self._flow_sums[:] = self._measured_sums[:] = model.sums()
        depth, height, width = grid
        along_i = sheets, 1, height if len(model.shape) == 3 else 1, width
        corrections = (
            np.zeros(along_i),
            np.zeros((sheets, depth, 1, width)),
            np.zeros((sheets, depth, height, 1)),
        )
        diagonal = np.tile(self._equations.inverse_diagonal.ravel(), model.nodes[0])
        self._solve = Solve(*self._flow_sums.reshape(2, sheets, *grid), diagonal, corrections)
        # The anchor x = 0, z = c − Aᵀy has t = −σz.
        v = np.zeros(model.nodes) if start is None else sigma * start
        self._old_x, self._old_t = LowRank(0.0, np.zeros(v.size)), LowRank(-self._alpha, v.ravel())
        self._old_scale, self._ratio = 0.0, 1.0
        self._begin_epoch(v - self._solved(model.sums(self._alpha - sigma)), v, has_anchor=False)

    def _solved(self, sums: Floats) -> Floats:
        return self._equations.solve(self._equations.imbalance(sums))

    def _begin_epoch(self, y: Floats, v: Floats, has_anchor: bool) -> None:
        self._y[:], self._p[:] = y, 2 * y - v
        self._potentials.anchor_y[:], self._potentials.anchor_p[:] = self._potentials[:2]
        self._anchor_alpha, self._steps, self._delta = self._alpha, 0, 1.0
        self._has_anchor = has_anchor
        self._measured: Floats | None = None

    def _iterate(self) -> Iterate:
        t = LowRank(self._alpha - 2 * self.sigma, self._p.ravel())
        anchored = self._has_anchor and (self._delta > 0 or not self._halpern)
        return Iterate(t, self._old_t, self._delta, anchored, self._halpern, self._old_scale, self._ratio)

    def _low_rank_x(self) -> LowRank:
        return LowRank(self._alpha - self.sigma, (self._p - self._y).ravel())

    def _share(self, work: Callable[[Any], Any], tasks: Sequence[Any], least: int) -> list[Any]:
        """`work` on each task. With `least` nodes or more, each thread takes the next task that is left."""
        if self._y.size < least or self._team.size == 1:
            return [work(task) for task in tasks]
        results, queue = [None] * len(tasks), itertools.count()

        def take_tasks(_: int) -> None:
            while (index := next(queue)) < len(tasks):
                results[index] = work(tasks[index])

        self._team.run(take_tasks, min(self._team.size, len(tasks)))
        return results

    def _ranges(self, count: int) -> list[tuple[int, int]]:
        pieces = min(self._team.size, count) if self._y.size >= THREADED_POTENTIALS else 1
        return list(itertools.pairwise(count * piece // pieces for piece in range(pieces + 1)))

    def _run_pass(self, order: Order) -> None:
        iterate, sums = self._iterate(), self._flow_sums.reshape(2, -1)
        self._share(lambda part: part.run_pass(iterate, order, sums), self._parts, THREADED_WINDOWS)

    def step(self, weights: Weights) -> None:
        decay = weights.iterate - weights.reflection
        if 0 < self._delta < SMALLEST_DELTA:
            for part in self._parts:
                part.rescale(self._delta)
            self._delta = 1.0
        narrow = (self._steps + 1) % (NARROW_EARLY if self._steps <= EARLY_STEPS else NARROW_LATER) < 2
        gain = 2 * weights.reflection / (decay * self._delta)
        self._run_pass(Order(gain, narrow and self._steps > 0, self._steps < self._prelude))
        self._advance(weights)
        self._alpha = (
            weights.anchor * self._anchor_alpha + decay * self._alpha + 2 * weights.reflection * self.sigma
        )
        self._steps, self._delta, self._measured = self._steps + 1, decay * self._delta, None
        self._has_anchor &= abs(self._delta) * max(self._ratio, 1.0) > ROUNDING

    def _advance(self, weights: Weights) -> None:
        solve, nodes, numbers = self._solve, self._model.nodes, astuple(weights)
        self._equations.share_target(self._flow_sums)
        for array in solve.corrections:
            array.fill(0.0)
        self._share(lambda run: sum_imbalance(solve, *run), self._ranges(len(solve.leaving)), 0)
        padding = 5 - len(nodes)
        sums = [
            array.reshape(*nodes[:2], *array.shape[1 + padding :]) for array in solve.corrections[padding:]
        ]
        for array, correction in zip(sums, self._equations.corrections(sums), strict=True):
            array[:] = correction
        for array in solve.corrections[:padding]:
            array.fill(0.0)
        rows = self._ranges(math.prod(solve.leaving.shape[:3]))
        self._share(lambda run: advance(self._potentials, solve, numbers, *run), rows, 0)

    def _inspect(self) -> Floats:
        """The rows of `checks.measure` over all slabs. It leaves the sums of x̄ in `_measured_sums`."""
        if self._measured is None:
            model, iterate, sums = self._model, self._iterate(), self._measured_sums.reshape(2, -1)
            check = checks.Check(
                self._low_rank_x(), self._old_x, model.residual_unit / (model.mass_scale * self.sigma)
            )
            rows = self._share(lambda part: part.measure(iterate, check, sums), self._parts, THREADED_WINDOWS)
            self._measured = np.sum(rows, axis=0)
        return self._measured

    def measure(self) -> Norms:
        totals, weights, sigma = self._inspect(), self._model.scaled.weights, self.sigma
        errors = np.square(self._equations.imbalance(self._measured_sums)).reshape(len(weights), -1)
        x, z, dual, smaller, x_step, z_step = np.sqrt(np.maximum(totals[: checks.NEGATIVE], 0)).tolist()
        primal, objective = math.sqrt(weights @ errors.sum(axis=1)), float(totals[checks.OBJECTIVE])
        return Norms(
            x,
            z / sigma,
            primal,
            dual / sigma,
            smaller * self._model.mass_scale,
            x_step,
            z_step / sigma,
            objective,
        )

    def restart(self, sigma: float) -> None:
        """The new u is x̄ + ratio·(x̃ − t). Its Y comes from the sums of x̄ and x̃, so no rounding builds up."""
        self._inspect()
        self._run_pass(Order(0.0, False, False))
        iterate, x, ratio = self._iterate(), self._low_rank_x(), sigma / self.sigma
        self._share(lambda part: part.restart(iterate, ratio), self._parts, THREADED_WINDOWS)
        self._old_x, self._old_t = x, LowRank(ratio * iterate.t.cost, ratio * iterate.t.potentials)
        self._old_scale, self._ratio, self._prelude = self._delta, ratio, 0
        self.sigma, self._alpha = sigma, x.cost - self._old_t.cost
        y = ratio * self._y - self._solved((1 - ratio) * self._measured_sums + ratio * self._flow_sums)
        self._begin_epoch(y, (self._old_t.potentials - x.potentials).reshape(y.shape), has_anchor=True)

    def negative_norm(self) -> float:
        self._inspect()
        x = self._low_rank_x()
        squares = self._share(lambda part: part.negative_squares(x), self._parts, THREADED_WINDOWS)
        return math.sqrt(max(sum(squares), 0.0))

    def potentials(self) -> Floats:
        return self._y / self.sigma

    def layers(self) -> Floats:
        self._inspect()
        return self._measured_sums[ENTERING].copy()
