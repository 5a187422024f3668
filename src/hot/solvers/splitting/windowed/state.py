"""The windowed back end's state: the scalars, the potentials, and the parts that hold the windows.

The kernels release the GIL, and each solve has its own `Team` of threads, which share out the parts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.lanes import LANES
from hot.runtime.threads import Team
from hot.solvers.splitting.model.reduced import ENTERING, ReducedModel
from hot.solvers.splitting.model.residuals import Norms
from hot.solvers.splitting.state import Weights
from hot.solvers.splitting.windowed import checks
from hot.solvers.splitting.windowed.layout import Iterate, LowRank
from hot.solvers.splitting.windowed.part import ROUNDING, Part, split
from hot.solvers.splitting.windowed.potentials import Potentials
from hot.solvers.splitting.windowed.sweep import Order

# With fewer nodes than this, a pass over the windows ends before a second thread would have woken.
THREADED_NODES = 20_000
# The active windows are narrowed every NARROW_EARLY steps for the first EARLY_STEPS after a restart, and then
# every NARROW_LATER steps. Both periods must be even, because δ > 0 on even steps.
NARROW_EARLY, EARLY_STEPS, NARROW_LATER = 4, 24, 12
# ADMM multiplies |δ| by 0.7 at each step. Once δ is below this, it is multiplied into e and reset to 1.
SMALLEST_DELTA = 1e-100
# The `Prelude` has one step for every BINS_PER_PRELUDE_STEP bins of the longest side, up to LONGEST_PRELUDE.
# The longest ends two steps after a narrowing, when the windows have grown back to the size they will need.
BINS_PER_PRELUDE_STEP, LONGEST_PRELUDE = 28, 13

BYTES_PER_LINE = 500
# In a start from zero, x̃ is still positive on half of each line after the prelude, and the first restart
# adds a second band. At 512×512, x̃ covers a quarter of each line even at iteration 100. So the first hundred
# iterations set the peak memory.
BYTES_PER_VARIABLE_FROM_ZERO = 10


def _prelude_steps(model: ReducedModel) -> int:
    return min(max(model.shape) // BINS_PER_PRELUDE_STEP, LONGEST_PRELUDE)


def memory_needed(model: ReducedModel, from_zero: bool) -> int:
    nodes, total = model.scaled.sources.size, 0
    for size in model.shape:
        lines = math.ceil(nodes / size / LANES) * LANES * size
        total += lines * (BYTES_PER_LINE + from_zero * BYTES_PER_VARIABLE_FROM_ZERO * size)
    return total


class WindowedState:
    """u = αc − Aᵀv + δ·(e + d⁰) on the CPU. See `State` for the methods and `layout` for the storage."""

    ran_on = {"backend": "numba", "device": "cpu", "kernel": "windowed"}

    def __init__(
        self, model: ReducedModel, sigma: float, start: Floats | None, team: Team, method: str
    ) -> None:
        self._model, self._team, self._halpern = model, team, method == "hot"
        self.sigma, self._alpha = sigma, 0.0 if start is None else sigma
        self._prelude = _prelude_steps(model) if start is None else 0
        self._parts, self._potentials = (
            split(model, self._prelude if start is None else None),
            Potentials(model, team),
        )
        self._measured_sums = model.sums()
        # The anchor x = 0, z = c − Aᵀy has t = −σz.
        v = np.zeros(model.nodes) if start is None else sigma * start
        self._old_x, self._old_t = LowRank(0.0, np.zeros(v.size)), LowRank(-self._alpha, v.ravel())
        self._old_scale, self._ratio = 0.0, 1.0
        self._begin_epoch(v - self._potentials.solved(model.sums(self._alpha - sigma)), v, has_anchor=False)

    def _begin_epoch(self, y: Floats, v: Floats, has_anchor: bool) -> None:
        self._potentials.anchor(y, v)
        self._anchor_alpha, self._steps, self._delta, self._has_anchor = self._alpha, 0, 1.0, has_anchor
        self._measured: Floats | None = None

    def _iterate(self) -> Iterate:
        t = LowRank(self._alpha - 2 * self.sigma, self._potentials.p.ravel())
        anchored = self._has_anchor and (self._delta > 0 or not self._halpern)
        return Iterate(t, self._old_t, self._delta, anchored, self._halpern, self._old_scale, self._ratio)

    def _low_rank_x(self) -> LowRank:
        return LowRank(self._alpha - self.sigma, (self._potentials.p - self._potentials.y).ravel())

    def _each_part(self, work: Callable[[Part], Any]) -> list[Any]:
        if self._potentials.y.size < THREADED_NODES:
            return [work(part) for part in self._parts]
        return self._team.share(lambda _, part: work(part), self._parts)

    def _run_pass(self, order: Order) -> None:
        iterate, sums = self._iterate(), self._potentials.flow_sums.reshape(2, -1)
        self._each_part(lambda part: part.run_pass(iterate, order, sums))

    def step(self, weights: Weights) -> None:
        decay = weights.iterate - weights.reflection
        if 0 < self._delta < SMALLEST_DELTA:
            for part in self._parts:
                part.rescale(self._delta)
            self._delta = 1.0
        narrow = self._steps % (NARROW_EARLY if self._steps <= EARLY_STEPS else NARROW_LATER) in (1, 2)
        gain = 2 * weights.reflection / (decay * self._delta)
        self._run_pass(Order(gain, narrow, self._steps < self._prelude))
        self._potentials.step(weights)
        self._alpha = (
            weights.anchor * self._anchor_alpha + decay * self._alpha + 2 * weights.reflection * self.sigma
        )
        self._steps, self._delta, self._measured = self._steps + 1, decay * self._delta, None
        self._has_anchor &= abs(self._delta) * max(self._ratio, 1.0) > ROUNDING

    def _inspect(self) -> Floats:
        """Return the rows of `checks.measure`, over all slabs. The sums of x̄ go to `_measured_sums`."""
        if self._measured is None:
            model, iterate, sums = self._model, self._iterate(), self._measured_sums.reshape(2, -1)
            check = checks.Check(
                self._low_rank_x(), self._old_x, model.residual_unit / (model.mass_scale * self.sigma)
            )
            rows = self._each_part(lambda part: part.measure(iterate, check, sums))
            self._measured = np.sum(rows, axis=0)
        return self._measured

    def measure(self) -> Norms:
        model, totals = self._model, self._inspect()
        errors = np.square(self._potentials.equations.imbalance(self._measured_sums))
        primal = math.sqrt(model.scaled.weights @ errors.reshape(len(errors), -1).sum(axis=1))
        units = [1, 1 / self.sigma, 1 / self.sigma, model.mass_scale, 1, 1 / self.sigma]
        x, z, dual, smaller, x_step, z_step = (np.sqrt(totals[: checks.NEGATIVE].clip(0)) * units).tolist()
        return Norms(x, z, primal, dual, smaller, x_step, z_step, float(totals[checks.OBJECTIVE]))

    def restart(self, sigma: float) -> None:
        """Set u to x̄ + ratio·(x̃ − t). Y comes from the sums of x̄ and x̃, so no rounding builds up."""
        self._inspect()
        self._run_pass(Order(0.0, False, False))
        iterate, x, ratio = self._iterate(), self._low_rank_x(), sigma / self.sigma
        self._each_part(lambda part: part.restart(iterate, ratio))
        self._old_x, self._old_t = x, LowRank(ratio * iterate.t.cost, ratio * iterate.t.potentials)
        self._old_scale, self._ratio, self._prelude = self._delta, ratio, 0
        self.sigma, self._alpha = sigma, x.cost - self._old_t.cost
        sums = (1 - ratio) * self._measured_sums + ratio * self._potentials.flow_sums
        y = ratio * self._potentials.y - self._potentials.solved(sums)
        self._begin_epoch(y, (self._old_t.potentials - x.potentials).reshape(y.shape), has_anchor=True)

    def negative_norm(self) -> float:
        self._inspect()
        x = self._low_rank_x()
        squares = self._each_part(lambda part: part.negative_squares(x))
        return math.sqrt(max(sum(squares), 0.0))

    def potentials(self) -> Floats:
        return self._potentials.y / self.sigma

    def layers(self) -> Floats:
        self._inspect()
        return self._measured_sums[ENTERING].copy()
