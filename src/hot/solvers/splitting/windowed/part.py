"""A run of one stage's bundles, with storage of its own: the unit in which threads share the work."""

from __future__ import annotations

import math

import numpy as np

from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.windowed import checks, sweep
from hot.solvers.splitting.windowed.bands import empty_band, repacked
from hot.solvers.splitting.windowed.lanes import LANES, aligned
from hot.solvers.splitting.windowed.layout import (
    ROOMS,
    Band,
    Iterate,
    LowRank,
    Prelude,
    Slabs,
    Spans,
    Windows,
)
from hot.solvers.splitting.windowed.restart import bound_idle, fold_anchor

# A part has at least this many lines of bundles, which hides the call, and a stage has at most so many parts.
PART_LINES, MOST_PARTS = 2048, 8
# Relative to their neighbours, values this small are rounding errors.
ROUNDING = 1e-15


def split(model: ReducedModel, prelude_steps: int) -> list[Part]:
    """All stages in parts. The split, and so every result, does not depend on the number of threads."""
    inputs, layer, parts = len(model.scaled.weights), math.prod(model.shape), []
    nodes = np.arange(math.prod(model.nodes)).reshape(model.nodes)
    for stage, axis in enumerate(model.scaled.axes):
        firsts, spare = nodes[:, stage].take(0, 1 + stage).ravel(), -inputs * (layer // len(axis)) % LANES
        starts = np.pad(firsts, (0, spare), "edge").reshape(-1, LANES)
        weights = np.pad(model.slab_weights(stage), (0, spare)).reshape(-1, LANES)
        stride = math.prod(model.shape[stage + 1 :])
        count = max(1, min(len(starts) * len(axis) // PART_LINES, MOST_PARTS, len(starts)))
        for own, own_weights in zip(
            np.array_split(starts, count), np.array_split(weights, count), strict=True
        ):
            scratch = aligned(ROOMS, 2 * len(axis), LANES), np.zeros((len(axis), 2), np.int32)
            parts.append(Part(Slabs(axis, own, stride, layer, *scratch), own_weights, prelude_steps))
    return parts


class Part:
    """Runs the kernels on its bundles, and finds the memory that they ask for."""

    def __init__(self, slabs: Slabs, weights: Floats, prelude_steps: int) -> None:
        self._slabs, self._weights = slabs, weights
        bundles, size = self._shape = len(slabs.starts), len(slabs.axis)
        self.windows = Windows(
            active=np.zeros((bundles, size, 2), np.int32),
            needed=np.zeros((bundles, size, 2), np.int32),
            idle=aligned(2, bundles, size, LANES),
            change=empty_band(bundles, size, background=float(prelude_steps > 0)),
            old=empty_band(bundles, size),
            prelude=self._new_prelude(prelude_steps),
        )

    def run_pass(self, iterate: Iterate, order: sweep.Order, sums: Floats) -> None:
        done = sweep.run_pass(self._slabs, self.windows, iterate, order, sums, 0)
        while done < len(self._weights):
            active, *_, change, old, _ = self.windows
            if self._full(change):
                self.windows = self.windows._replace(change=self._repacked(change, active))
            if iterate.anchored and self._full(old):
                self.windows = self.windows._replace(old=self._repacked(old, active))
            done = sweep.run_pass(self._slabs, self.windows, iterate, order, sums, done)
        if order.in_prelude:
            potentials, numbers = self.windows.prelude
            numbers = np.vstack([numbers, [-2 * iterate.t.cost, iterate.delta, order.gain]])
            self.windows = self.windows._replace(prelude=Prelude(potentials, numbers))

    def _full(self, band: Band) -> bool:
        return bool(len(band.values) - band.used[0] < len(self._slabs.axis))

    def _repacked(self, band: Band, wanted: Spans) -> Band:
        return repacked(band, wanted, self.windows.prelude, self._slabs.axis)

    def rescale(self, factor: float) -> None:
        """Multiply e by a positive `factor`, once d⁰ has faded."""
        change = self.windows.change
        change.values[: change.used[0]] *= factor
        self.windows.idle[:] *= factor
        self.windows = self.windows._replace(change=_with_background(change, change.background * factor, 1.0))

    def restart(self, iterate: Iterate, ratio: float) -> None:
        """Make d / δ the band of D, and begin a new e. The active windows must hold all of x̃."""
        *_, change, old, prelude = self.windows
        background = change.background
        if iterate.anchored:
            change = self._repacked(change, old.spans)
            fold_anchor(self._slabs, self.windows._replace(change=change), iterate)
            background += (1 - iterate.ratio) * iterate.old_scale * old.background
        old = _with_background(change, background, iterate.delta * max(ratio, 1.0))
        prelude = prelude if old.background else self._new_prelude(0)
        self.windows = self.windows._replace(change=empty_band(*self._shape), old=old, prelude=prelude)
        bound_idle(self._slabs, self.windows, (1 - ratio) * iterate.delta, iterate.halpern)

    def _new_prelude(self, steps: int) -> Prelude:
        return Prelude(aligned(self._shape[0], steps, 2 * self._shape[1], LANES), np.zeros((0, 3)))

    def measure(self, iterate: Iterate, check: checks.Check, sums: Floats) -> Floats:
        """The rows of `checks.measure`, added over the slabs by their weights."""
        self._table = np.zeros((len(self._weights), checks.ROWS, LANES))
        checks.measure(self._slabs, self.windows, iterate, check, self._table, sums)
        return np.einsum("brl,bl->r", self._table, self._weights)

    def negative_squares(self, x: LowRank) -> float:
        """‖min(x̄, 0)‖² at the last `measure`, where `x` is the low-rank part of x̄."""
        low_rank = np.empty_like(self._weights)
        checks.negative_squares(self._slabs, x, low_rank)
        squares = self._table[:, checks.NEGATIVE] + self._table[:, checks.CLOSED_FORMS] * low_rank
        return float(np.sum(squares * self._weights))


def _with_background(band: Band, background: float, scale: float) -> Band:
    """Without one, if at the `scale` with which the band counts it is lost in rounding."""
    return band._replace(background=background if abs(background * scale) > ROUNDING else 0.0)
