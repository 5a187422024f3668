"""The windowed state: the O(M) bookkeeping around the kernels."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.threads import Team
from hot.solvers.splitting.model.normal_equations import line_terms, solve_normal_equations
from hot.solvers.splitting.model.reduced import ReducedModel, Stage
from hot.solvers.splitting.model.residuals import Norms
from hot.solvers.splitting.state import WarmStart, Weights
from hot.solvers.splitting.windowed import checks, sweep
from hot.solvers.splitting.windowed.layout import ENTRY, LINE, Affine, Scalars, empty_windows, padded_axis
from hot.solvers.splitting.windowed.sweep import ANCHOR_V, ANCHOR_Y, V, Y

# A pass over fewer lines and blocks than this is over before a second thread has woken.
THREADED_WORK = 30_000
# Steps between narrowings of the active windows. It is even, because HOT's windows are wider on even steps.
NARROW_EVERY = 12
# Relative to their neighbours, values this small are rounding errors.
ROUNDING = 1e-15
# ADMM shrinks δ by 0.7 a step, so now and then it is folded into e.
SMALLEST_DELTA = 1e-100

BYTES_PER_BIN = 1000
# From zero x̃ starts out positive nearly everywhere, and the next epoch stores two arrays on a part of that.
BYTES_PER_VARIABLE_FROM_ZERO = 14


def memory_needed(model: ReducedModel, from_zero: bool) -> int:
    m, n = model.shape
    return BYTES_PER_BIN * m * n + from_zero * BYTES_PER_VARIABLE_FROM_ZERO * model.variables


class _Slabs:
    """One stage: its potentials, its windows, and the sums of the last x̃."""

    def __init__(self, stage: Stage, members: int) -> None:
        slabs, self.size = stage.masses.shape
        self.masses, self.axis, self.cost_sums = stage.masses, padded_axis(stage), stage.cost_sums
        self.squared_cost_norm = stage.squared_cost_norm
        self.duals = np.zeros((slabs, 4, 2, self.size))
        self.windows = empty_windows(stage)
        self.errors = np.zeros((slabs, self.size))
        # The other stage reads these by columns. An odd number of cache lines a row avoids cache conflicts.
        width = len(self.axis) + (8 - len(self.axis)) % 16
        self.entry_sums, self.next_entry_sums = np.zeros((slabs, width)), np.zeros((slabs, width))
        self.totals = np.zeros(slabs), np.zeros((members, self.size))
        self.terms = np.zeros(slabs), np.zeros(self.size), np.zeros(slabs)
        self.old_x = self.old_t = Affine(0.0, np.zeros((slabs, 2, self.size)))

    def parts(self, alpha: float, sigma: float) -> tuple[Affine, Affine]:
        """The low-rank parts of x̄ and of t."""
        x = self.duals[:, Y] - self.duals[:, V]
        return Affine(alpha - sigma, x), Affine(alpha - 2 * sigma, x + self.duals[:, Y])

    def sums(self, matrix: Affine) -> Floats:
        """The line and entry sums of a low-rank matrix."""
        across = matrix.potentials.sum(axis=2, keepdims=True)[:, ::-1]
        return matrix.cost * self.cost_sums + self.size * matrix.potentials + across


class WindowedState:
    """u = αc − Aᵀv + γ·d⁰ + δ·e on the CPU. See `State` for the methods and `layout` for the storage."""

    def __init__(self, model: ReducedModel, sigma: float, start: WarmStart | None, team: Team) -> None:
        self._model, self._team = model, team
        self._stages = [_Slabs(stage, team.size) for stage in model.stages]
        self._lines = 2 * math.prod(model.shape)
        self._blocks = 0 if start else model.variables
        self.sigma = self._old_sigma = sigma
        self._alpha = 0.0
        if start is not None:
            self._alpha = sigma
            self._store(V, sigma * start.middle, sigma * start.source, sigma * start.target)
            for stage in self._stages:
                stage.old_t = Affine(-sigma, stage.duals[:, V].copy())
        self._begin_epoch([np.zeros_like(stage.old_x.potentials) for stage in self._stages], fade=0.0)

    def _begin_epoch(self, anchor_sums: list[Floats], fade: float) -> None:
        """Anchor here. Y is solved afresh from α, v and the sums of d⁰, so no rounding carries over."""
        first, second = (
            (self.sigma - self._alpha) * stage.cost_sums - sums
            for stage, sums in zip(self._stages, anchor_sums, strict=True)
        )
        source, target = first[:, LINE] + self._stages[0].masses, second[:, LINE] + self._stages[1].masses
        self._store(Y, *solve_normal_equations(first[:, ENTRY].T - second[:, ENTRY], source.T, target))
        for stage in self._stages:
            stage.duals[:, Y] += stage.duals[:, V]
            stage.duals[:, ANCHOR_Y], stage.duals[:, ANCHOR_V] = stage.duals[:, Y], stage.duals[:, V]
        self._anchor_alpha = self._alpha
        self._scalars = Scalars(1.0, 1.0, fade)
        self._unsettled: Weights | None = None
        self._steps = 0
        self._measured: tuple[list[Floats], Floats] | None = None

    def _store(self, row: int, middle: Floats, source: Floats, target: Floats) -> None:
        first, second = (stage.duals[:, row] for stage in self._stages)
        first[:, LINE], first[:, ENTRY], second[:, LINE], second[:, ENTRY] = (
            source.T,
            middle.T,
            target,
            -middle,
        )

    def _share(self, work: Callable[[int, int], int | None]) -> list[int | None]:
        members = self._team.size if self._lines + self._blocks >= THREADED_WORK else 1
        return self._team.run(lambda member: work(member, members), members)

    def step(self, weights: Weights) -> None:
        gamma, delta, fade = self._scalars
        decay = weights.iterate - weights.reflection
        if abs(delta) < SMALLEST_DELTA:
            for stage in self._stages:
                sweep.rescale(stage.windows, delta)
            self._scalars = Scalars(gamma, delta := 1.0, fade)
        self._steps += 1
        for stage in self._stages:
            stage.totals[1][:] = 0
        self._blocks = self._run_pass(
            2 * weights.reflection / (decay * delta), self._steps % NARROW_EVERY == 3
        )
        self._finish_sums()
        self._unsettled, self._measured = weights, None
        self._alpha = (
            weights.anchor * self._anchor_alpha + decay * self._alpha + 2 * weights.reflection * self.sigma
        )
        gamma = weights.anchor + decay * gamma
        self._scalars = Scalars(gamma if abs(gamma) > ROUNDING else 0.0, decay * delta, fade)

    def _run_pass(self, gain: float, narrow: bool) -> int:
        weights = self._unsettled
        settle = (0, 0, 0, 0) if weights is None else (1, weights.anchor, weights.iterate, weights.reflection)
        # The fields of a `sweep.Order`.
        numbers = np.array([*settle, 2 * self.sigma - self._alpha, *self._scalars, gain, narrow], np.float64)
        self._unsettled = None

        def work(member: int, members: int) -> int:
            blocks = 0
            for stage, other in zip(self._stages, self._stages[::-1], strict=True):
                spans, idle, change, anchor, old_spans, old = stage.windows
                windows = (spans, idle, old_spans), change, anchor, old
                data = stage.axis, stage.masses, stage.duals, *windows, stage.errors
                sums = stage.entry_sums, other.entry_sums, stage.next_entry_sums
                blocks += sweep.run_pass(*data, sums, stage.terms, stage.totals, numbers, member, members)
            return blocks

        return sum(blocks or 0 for blocks in self._share(work))

    def _finish_sums(self) -> None:
        """The part of the linear solve that joins all slabs."""
        first, second = self._stages
        inflow, outflow = first.totals[0], second.totals[0]
        by_column, by_row, column_sums, row_sums = line_terms(
            inflow - second.totals[1].sum(0),
            first.totals[1].sum(0) - outflow,
            inflow - self._model.stages[0].slab_masses,
            outflow - self._model.stages[1].slab_masses,
        )
        first.terms, second.terms = (by_column, by_row, column_sums), (-by_row, -by_column, -row_sums)
        for stage in self._stages:
            stage.entry_sums, stage.next_entry_sums = stage.next_entry_sums, stage.entry_sums

    def _inspect(self, visit_all: bool = False) -> tuple[list[Floats], Floats]:
        """The line and entry sums of x̄ in each stage, and the table of `checks.measure` for all slabs."""
        if self._measured is not None and not visit_all:
            return self._measured
        self._run_pass(0.0, False)
        sums, tables = zip(*(self._inspect_stage(stage, visit_all) for stage in self._stages), strict=True)
        self._measured = list(sums), np.concatenate(tables)
        return self._measured

    def _inspect_stage(self, stage: _Slabs, visit_all: bool) -> tuple[Floats, Floats]:
        x, t = stage.parts(self._alpha, self.sigma)
        scales = 1 / self.sigma, 1 / self._old_sigma, self._model.mass_scale, self._model.residual_unit
        table, sums = np.zeros((len(stage.masses), checks.COLUMNS)), np.zeros_like(x.potentials)
        data = stage.axis, stage.windows, self._scalars, (x, t, stage.old_x, stage.old_t), scales
        self._share(lambda member, members: checks.measure(*data, visit_all, table, sums, member, members))
        table[:, checks.OBJECTIVE] += np.sum(x.potentials * stage.cost_sums, axis=(1, 2))
        table[:, checks.OBJECTIVE] += x.cost * stage.squared_cost_norm / len(table)
        return sums + stage.sums(x), table

    def measure(self) -> Norms:
        (first, second), table = self._inspect()
        errors = (
            first[:, LINE] - self._stages[0].masses,
            second[:, LINE] - self._stages[1].masses,
            first[:, ENTRY].T - second[:, ENTRY],
        )
        primal = math.sqrt(sum(float(np.sum(error**2)) for error in errors))
        totals = table.sum(axis=0)
        x, z, dual, smaller, x_step, z_step = np.sqrt(np.maximum(totals[: checks.NEGATIVE], 0)).tolist()
        return Norms(
            x, z, primal, dual / self.sigma, smaller, x_step, z_step, float(totals[checks.OBJECTIVE])
        )

    def restart(self, sigma: float) -> None:
        self._inspect()
        ratio = sigma / self.sigma
        sums = [self._restart_stage(stage, ratio) for stage in self._stages]
        self._alpha = self._stages[0].old_x.cost - ratio * self._stages[0].old_t.cost
        self._old_sigma, self.sigma = self.sigma, sigma
        self._begin_epoch(sums, fade=1 - ratio)

    def _restart_stage(self, stage: _Slabs, ratio: float) -> Floats:
        stage.old_x, stage.old_t = x, t = stage.parts(self._alpha, self.sigma)
        sums = np.zeros_like(x.potentials)
        data = stage.axis, stage.windows, self._scalars, t, ratio, ROUNDING / self._lines / max(ratio, 1.0)
        self._share(lambda member, members: checks.restart(*data, sums, member, members))
        stage.duals[:, V] = ratio * t.potentials - x.potentials
        return sums

    def negative_norm(self) -> float:
        # α = σ at every check of an even interval. Then x̄ is p + q outside the windows, and sorting sums it.
        _, table = self._inspect(visit_all=abs(self._alpha - self.sigma) > 100 * ROUNDING * self.sigma)
        total = float(table[:, checks.NEGATIVE].sum())
        slabs = (
            slab for stage in self._stages for slab in stage.parts(self._alpha, self.sigma)[0].potentials
        )
        for (p, q), visited in zip(slabs, table[:, checks.VISITED_ALL], strict=True):
            if not visited:
                total += _negative_squares(p + q.mean(), q - q.mean())
        return math.sqrt(max(total, 0.0))

    def source_potential(self) -> Floats:
        self._inspect()
        return np.ascontiguousarray(self._stages[0].duals[:, Y, LINE].T) / self.sigma

    def middle_masses(self) -> Floats:
        return self._inspect()[0][1][:, ENTRY].copy()


def _negative_squares(p: Floats, q: Floats) -> float:
    """Σ min(pᵢ + qₖ, 0)² over all pairs."""
    q = np.sort(q)
    count = np.searchsorted(q, -p)
    first, second = (np.concatenate([[0.0], np.cumsum(power)])[count] for power in (q, q * q))
    return float(np.sum(count * p * p + 2 * p * first + second))
