"""A *part* is a run of one stage's bundles, with storage of its own. Threads share the work part by part."""

from __future__ import annotations

import math

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.lanes import LANES, aligned
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.windowed import checks, sweep
from hot.solvers.splitting.windowed.bands import empty_band, repacked
from hot.solvers.splitting.windowed.interior import dissolve
from hot.solvers.splitting.windowed.layout import (
    BUFFERS,
    LAST,
    Band,
    Interior,
    Iterate,
    LowRank,
    Prelude,
    Slabs,
    Spans,
    Windows,
)
from hot.solvers.splitting.windowed.restart import bound_idle, fold_anchor

# A stage is split into at most MOST_PARTS parts of at least PART_LINES lines each, counting a bundle's lanes
# as one line. That is enough work to hide the overhead of a kernel call.
PART_LINES, MOST_PARTS = 2048, 8
# Relative to their neighbours, values this small are rounding errors.
ROUNDING = 1e-15


def split(model: ReducedModel, prelude_steps: int | None) -> list[Part]:
    """Split all stages into parts. The split, and so every result, does not depend on the number of threads.

    `prelude_steps` is None unless the start is from zero.
    """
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
            scratch = aligned(BUFFERS, 2 * len(axis), LANES), np.zeros((len(axis), 2), np.int32)
            parts.append(Part(Slabs(axis, own, stride, layer, *scratch), own_weights, prelude_steps))
    return parts


class Part:
    """Runs the kernels on its bundles, and repacks a band whenever they run out of free rows."""

    def __init__(self, slabs: Slabs, weights: Floats, prelude_steps: int | None) -> None:
        self._slabs, self._weights = slabs, weights
        bundles, size = self._shape = len(slabs.starts), len(slabs.axis)
        from_zero, inside = prelude_steps is not None, np.zeros((bundles, size, 2), np.int32)
        inside[..., LAST] = size * from_zero
        self.windows = Windows(
            active=np.zeros((bundles, size, 2), np.int32),
            needed=np.zeros((bundles, size, 2), np.int32),
            idle=aligned(2, bundles, size, LANES),
            change=empty_band(bundles, size, background=float(bool(prelude_steps))),
            old=empty_band(bundles, size),
            prelude=self._new_prelude(prelude_steps or 0),
            interior=Interior(inside, aligned(bundles * from_zero, 2 * size, LANES), 0.0),
        )

    def run_pass(self, iterate: Iterate, order: sweep.Order, sums: Floats) -> None:
        done = sweep.run_pass(self._slabs, self.windows, iterate, order, sums, 0)
        while done < len(self._weights):
            active, change, old = self.windows.active, self.windows.change, self.windows.old
            if self._full(change):
                self.windows = self.windows._replace(change=self._repacked(change, active))
            if iterate.anchored and self._full(old):
                self.windows = self.windows._replace(old=self._repacked(old, active))
            done = sweep.run_pass(self._slabs, self.windows, iterate, order, sums, done)
        slope, prelude, interior = -2 * iterate.t.cost, self.windows.prelude, self.windows.interior
        if order.in_prelude:
            numbers = np.vstack([prelude.numbers, [slope, iterate.delta, order.gain]])
            self.windows = self.windows._replace(prelude=prelude._replace(numbers=numbers))
        if len(interior.change):
            slope = interior.slope + order.gain * (slope + iterate.delta * interior.slope)
            self.windows = self.windows._replace(interior=interior._replace(slope=slope))

    def _dissolve_interior(self) -> None:
        """Store the interior's e in the band, because only the kernels of a step can read an `Interior`."""
        interior = self.windows.interior
        if len(interior.change):
            dissolve(self._slabs.axis, self.windows)
            self.windows = self.windows._replace(
                interior=interior._replace(change=interior.change[:0].copy())
            )

    def _full(self, band: Band) -> bool:
        return bool(len(band.values) - band.used[0] < len(self._slabs.axis))

    def _repacked(self, band: Band, wanted: Spans) -> Band:
        return repacked(band, wanted, self.windows.prelude, self._slabs.axis)

    def rescale(self, factor: float) -> None:
        """Multiply e by a positive `factor`. Call this only once d⁰ has become negligible."""
        self._dissolve_interior()
        change = self.windows.change
        change.values[: change.used[0]] *= factor
        self.windows.idle[:] *= factor
        self.windows = self.windows._replace(change=_with_background(change, change.background * factor, 1.0))

    def restart(self, iterate: Iterate, ratio: float) -> None:
        """Make d / δ the band of D, and begin a new e. Call this after `measure` and a pass with gain 0."""
        change, old, prelude = self.windows.change, self.windows.old, self.windows.prelude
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
        bundles, size = self._shape
        spans = np.zeros((bundles, steps, size, 2), np.int32)
        return Prelude(aligned(bundles, steps, 2 * size, LANES), spans, np.zeros((0, 3)))

    def measure(self, iterate: Iterate, check: checks.Check, sums: Floats) -> Floats:
        """Return the rows of `checks.measure`, as a weighted sum over the slabs."""
        self._dissolve_interior()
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
    """Return the band with this background, or with none if `background` × `scale` is lost in rounding."""
    return band._replace(background=background if abs(background * scale) > ROUNDING else 0.0)
