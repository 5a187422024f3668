"""Extend the moves of occupied bins to a function of every colour."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from hot.applications.color.lab import Colors
from hot.applications.color.transport import LIGHTNESS_AXIS, Moves, nearest_bins
from hot.runtime.arrays import Floats

# In Lab units, where a difference of about 2 can just be seen.
BLUR = 1.5
NOISE = 2.0
# How much steeper than its affine trend a map may be. Steeper ones turn noise and 8-bit steps into bands.
EXTRA_SLOPE = 2.0


@dataclass(frozen=True, eq=False)
class Curve:
    """Lightness, interpolated between its values on `LIGHTNESS_AXIS`."""

    values: NDArray[np.float32]

    def __call__(self, lightness: Colors) -> Colors:
        node, share = _cell(lightness, LIGHTNESS_AXIS)
        return _between(self.values, node, share)


@dataclass(frozen=True, eq=False)
class SmoothField:
    """Chrominance: a linear map, plus offsets a + ib interpolated on an even grid."""

    axes: tuple[Floats, ...]
    slope: Floats
    offsets: NDArray[np.complex64]

    def __call__(self, chroma: Colors) -> Colors:
        (i, down), (j, across) = _cell(chroma[0], self.axes[0]), _cell(chroma[1], self.axes[1])
        width = len(self.axes[1])
        node = i * width + j
        near, far = _between(self.offsets, node, across), _between(self.offsets, node + width, across)
        offset = near + down * (far - near)
        (aa, ab), (ba, bb) = self.slope.tolist()
        a, b = chroma
        return np.stack([aa * a + ab * b + offset.real, ba * a + bb * b + offset.imag])


@dataclass(frozen=True, eq=False)
class StepField:
    """Chrominance: one value for each bin of any grid, (2, bins)."""

    axes: tuple[Floats, ...]
    values: Colors

    def __call__(self, chroma: Colors) -> Colors:
        return self.values[:, nearest_bins(chroma, self.axes)]


def plain_curve(moves: Moves) -> Curve:
    return Curve(np.interp(LIGHTNESS_AXIS, moves.starts[:, 0], moves.ends[:, 0]).astype(np.float32))


def smooth_curve(moves: Moves) -> Curve:
    slope, offsets = _trend_and_offsets(moves)
    values = slope[0, 0] * LIGHTNESS_AXIS + offsets[0]
    rising = (np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]) / 2
    return Curve(rising.clip(0, 100).astype(np.float32))


def smooth_field(moves: Moves) -> SmoothField:
    slope, (a, b) = _trend_and_offsets(moves)
    return SmoothField(moves.axes, slope, (a + 1j * b).astype(np.complex64).ravel())


def step_field(moves: Moves) -> StepField:
    """An empty bin goes where the nearest occupied one does."""
    from scipy.spatial import KDTree

    centres = np.stack(np.meshgrid(*moves.axes, indexing="ij"), axis=-1).reshape(-1, 2)
    nearest = KDTree(centres[moves.bins]).query(centres)[1]
    return StepField(moves.axes, moves.ends[nearest].T.astype(np.float32))


def _trend_and_offsets(moves: Moves) -> tuple[Floats, list[Floats]]:
    """A matrix and smooth grids with `end ≈ matrix @ start + offsets`.

    Only what the trend leaves over is smoothed, so the identity, a shift and a flat reference stay exact.
    """
    starts, ends = (points - moves.masses @ points for points in (moves.starts, moves.ends))
    spread, cross, end_spread = (
        (x.T * moves.masses) @ y for x, y in [(starts,) * 2, (ends, starts), (ends,) * 2]
    )
    # Along a direction in which the source varies by no more than noise, the trend does not stretch it.
    ridge = NOISE**2 * np.eye(len(spread))
    shrink = min(1.0, np.sqrt((end_spread.trace() + 1e-12) / (spread.trace() + 1e-12)))
    slope = (cross + shrink * ridge) @ np.linalg.inv(spread + ridge)

    shape = tuple(map(len, moves.axes))
    cell = float(moves.axes[0][1] - moves.axes[0][0])

    def blurred(values: Floats) -> Floats:
        """Wider and fainter Gaussians reach the bins that the narrow one does not."""
        grid = np.bincount(moves.bins, values, int(np.prod(shape))).reshape(shape)
        total = np.full(shape, 1e-30 * values.sum())
        for level in range(4):
            total += 0.03**level * gaussian_filter(grid, max(BLUR / cell, 1.0) * 3**level, mode="constant")
        return total

    weight = blurred(moves.masses)
    left_over = (moves.ends - moves.starts @ slope.T).T
    return slope, [
        _flattened(blurred(moves.masses * part) / weight, EXTRA_SLOPE * cell) for part in left_over
    ]


def _flattened(grid: Floats, step: float) -> Floats:
    """The mean of the two envelopes of `grid` in which neighbours differ by at most `step`."""
    return (_envelope_below(grid, step) - _envelope_below(-grid, step)) / 2


def _envelope_below(grid: Floats, step: float) -> Floats:
    for _ in range(grid.ndim):
        ramp = step * np.arange(grid.shape[-1])
        for _direction in range(2):
            grid = (np.minimum.accumulate(grid - ramp, axis=-1) + ramp)[..., ::-1]
        grid = grid.T
    return grid


def _cell(values: Colors, axis: Floats) -> tuple[NDArray[np.intp], Colors]:
    """The node below each value on an even axis, and the share of the way to the next."""
    position = ((values - float(axis[0])) / float(axis[1] - axis[0])).clip(0, len(axis) - 1)
    node = np.minimum(np.floor(position), len(axis) - 2)
    return node.astype(np.intp), position - node


def _between(table: NDArray[Any], node: NDArray[np.intp], share: Colors) -> NDArray[Any]:
    low = table.take(node)
    return low + share * (table[1:].take(node) - low)
