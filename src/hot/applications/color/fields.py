"""Extend the moves of occupied bins to a function of every colour."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from hot.applications.color.lab import Colors
from hot.applications.color.pixels import Palette
from hot.applications.color.transport import LIGHTNESS_AXIS, Moves, nearest_bins
from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel

# BLUR is the narrowest Gaussian that smooths a map, and NOISE is the colour difference that counts as noise.
# Both are in Lab units, where a difference of about 2 can just be seen.
BLUR = 1.5
NOISE = 2.0
# How much steeper than its affine trend a map may be. Steeper ones turn noise and 8-bit steps into bands.
EXTRA_SLOPE = 2.0
# An image's black is the mean of its darkest BLACK_SHARE. The `Toe` fades out over TOE_LENGTH of lightness.
BLACK_SHARE = 0.005
TOE_LENGTH = 25.0


@dataclass(frozen=True, eq=False)
class SmoothField:
    """A map of d channels: a (d, d) matrix, plus (nodes, d) offsets interpolated on a grid of equal steps."""

    axes: tuple[Floats, ...]
    slope: Floats
    offsets: Floats

    def __call__(self, colors: Colors) -> Colors:
        sizes = tuple(map(len, self.axes))
        origin, step = np.array([axis[0] for axis in self.axes]), self.axes[0][1] - self.axes[0][0]
        return _evaluate(np.ascontiguousarray(colors), sizes, origin, step, self.slope, self.offsets)


@dataclass(frozen=True, eq=False)
class Toe:
    """A correction that pulls the darkest colours to the target's black.

    Attributes:
        start: the original lightness up to which the correction applies in full. It fades out above that.
        lift: what is added to the lightness.
        chroma: the chrominance of the target's black, (2, 1).
        pull: the share of the way to `chroma` that the chrominance moves.
    """

    start: float = 0.0
    lift: float = 0.0
    chroma: Colors | float = 0.0
    pull: float = 0.0

    def __call__(self, lightness: Colors, moved: Colors) -> Colors:
        hold = np.square((1 - (lightness - self.start) / TOE_LENGTH).clip(0, 1))
        return np.concatenate(
            [moved[:1] + self.lift * hold, moved[1:] + self.pull * hold * (self.chroma - moved[1:])]
        )


@dataclass(frozen=True, eq=False)
class StepField:
    """A piecewise constant map of chrominance. `values`, (2, bins), has a colour for each bin of any grid."""

    axes: tuple[Floats, ...]
    values: Colors

    def __call__(self, chroma: Colors) -> Colors:
        return self.values[:, nearest_bins(chroma, self.axes)]


def plain_curve(moves: Moves) -> SmoothField:
    return _curve(np.interp(LIGHTNESS_AXIS, moves.starts[:, 0], moves.ends[:, 0]))


def smooth_curve(moves: Moves) -> SmoothField:
    field = smooth_field(moves)
    values = field.slope[0, 0] * LIGHTNESS_AXIS + field.offsets[:, 0]
    rising = (np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]) / 2
    return _curve(rising.clip(0, 100))


def toe(source: Palette, target: Palette, mapped: Callable[[Colors], Colors]) -> Toe:
    """Return the `Toe` that takes the source's black, after `mapped`, to the target's black.

    Transport sends a large black area to the mean of as large a share of the target, which is seldom black.
    """
    start, end = _darkest(source), _darkest(target)
    lightness, error = float(start[0, 0]), (end - mapped(start))[:, 0].tolist()
    # The correction vanishes if the source has nothing dark, and a tint within the noise is hardly corrected.
    blackness = min(max(2 - 2 * lightness / TOE_LENGTH, 0.0), 1.0)
    tint = error[1] ** 2 + error[2] ** 2
    return Toe(lightness, blackness * error[0], end[1:], blackness * tint / (tint + NOISE**2))


def step_field(moves: Moves) -> StepField:
    """An empty bin goes where the nearest occupied one does."""
    from scipy.spatial import KDTree

    centres = np.stack(np.meshgrid(*moves.axes, indexing="ij"), axis=-1).reshape(-1, 2)
    nearest = KDTree(centres[moves.bins]).query(centres)[1]
    return StepField(moves.axes, moves.ends[nearest].T.astype(np.float32))


def smooth_field(moves: Moves) -> SmoothField:
    """Fit an affine trend to the moves, plus smooth offsets from it.

    Only the residuals of the trend are smoothed, so the identity, a shift and a flat reference stay exact.
    """
    starts, ends = (points - moves.masses @ points for points in (moves.starts, moves.ends))
    spread, cross, end_spread = (
        (x.T * moves.masses) @ y for x, y in [(starts,) * 2, (ends, starts), (ends,) * 2]
    )
    # Along a direction in which the source varies by no more than noise, the trend does not stretch it.
    ridge = NOISE**2 * np.eye(len(spread))
    shrink = np.sqrt((end_spread.diagonal() + 1e-12) / (spread.diagonal() + 1e-12)).clip(max=1)
    slope = (cross + shrink * ridge) @ np.linalg.inv(spread + ridge)

    shape = tuple(map(len, moves.axes))
    cell = float(moves.axes[0][1] - moves.axes[0][0])

    def blurred(values: Floats) -> Floats:
        """Blur values on the grid. Wider, fainter Gaussians reach the bins that the narrowest does not."""
        grid = np.bincount(moves.bins, values, int(np.prod(shape))).reshape(shape)
        total = np.full(shape, 1e-30 * values.sum())
        for level in range(4):
            total += 0.03**level * gaussian_filter(grid, max(BLUR / cell, 1.0) * 3**level, mode="constant")
        return total

    weight = blurred(moves.masses)
    left_over = (moves.ends - moves.starts @ slope.T).T
    offsets = [_flattened(blurred(moves.masses * part) / weight, EXTRA_SLOPE * cell) for part in left_over]
    return SmoothField(moves.axes, slope, np.stack([grid.ravel() for grid in offsets], axis=1))


def _curve(values: Floats) -> SmoothField:
    return SmoothField((LIGHTNESS_AXIS,), np.zeros((1, 1)), values.reshape(-1, 1))


def _darkest(colors: Palette) -> Colors:
    """The mean of the darkest colours, (3, 1)."""
    limit = np.quantile(colors.lab[0], BLACK_SHARE, weights=colors.weights, method="inverted_cdf")
    dark = colors.lab[0] <= limit
    return np.average(colors.lab[:, dark], 1, colors.weights[dark], keepdims=True).astype(np.float32)


def _flattened(grid: Floats, step: float) -> Floats:
    """Limit the slope: average the lower and upper envelopes whose neighbours differ by at most `step`."""
    return (_envelope_below(grid, step) - _envelope_below(-grid, step)) / 2


def _envelope_below(grid: Floats, step: float) -> Floats:
    for _ in range(grid.ndim):
        ramp = step * np.arange(grid.shape[-1])
        for _direction in range(2):
            grid = (np.minimum.accumulate(grid - ramp, axis=-1) + ramp)[..., ::-1]
        grid = np.moveaxis(grid, -1, 0)
    return grid


@kernel
def _evaluate(
    colors: Colors, sizes: tuple[int, ...], origin: Floats, step: float, slope: Floats, offsets: Floats
) -> Colors:
    """`SmoothField`'s values. `sizes` is a tuple so that its length is a constant, and the loops unroll."""
    channels = len(sizes)
    result = np.empty_like(colors)
    nodes, shares = np.empty(2**channels, np.int64), np.empty(2**channels)
    for k in range(colors.shape[1]):
        nodes[0], shares[0] = 0, 1.0
        for axis in range(channels):
            position = min(max((colors[axis, k] - origin[axis]) / step, 0.0), sizes[axis] - 1.0)
            below = min(int(position), sizes[axis] - 2)
            for corner in range(1 << axis):
                above = corner + (1 << axis)
                nodes[corner] = nodes[corner] * sizes[axis] + below
                nodes[above], shares[above] = nodes[corner] + 1, shares[corner] * (position - below)
                shares[corner] -= shares[above]
        for channel in range(channels):
            value = 0.0
            for axis in range(channels):
                value += slope[channel, axis] * colors[axis, k]
            for corner in range(1 << channels):
                value += shares[corner] * offsets[nodes[corner], channel]
            result[channel, k] = value
    return result
