"""Transport between two binned palettes. A bin goes to the mean of the colours that it is sent to."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.api.solve import solve_grid
from hot.applications.color.pixels import Palette
from hot.runtime.arrays import Floats

LIGHTNESS_AXIS = np.linspace(0.0, 100.0, 1025)
SMALLEST_CELL = 0.25  # About half a step of 8-bit colour, in Lab units.
MOST_CLUSTERED = 20_000


@dataclass(frozen=True, eq=False)
class Moves:
    """Where the occupied bins of a grid go.

    Attributes:
        axes: the coordinates of the grid, one array for each of its d axes.
        bins: flat indices of the n occupied bins.
        masses: (n,), summing to 1.
        starts: (n, d), the mean colour in each bin.
        ends: (n, d), the mean of the colours that each bin is sent to.
    """

    axes: tuple[Floats, ...]
    bins: NDArray[np.intp]
    masses: Floats
    starts: Floats
    ends: Floats


def lightness_moves(source: Palette, target: Palette) -> Moves:
    """Match the quantiles of lightness. A bin goes to the target's mean over the bin's quantile range."""
    axes = (LIGHTNESS_AXIS,)
    masses, starts = _binned(source.lab[:1], source.weights, axes)
    target_masses, levels = _binned(target.lab[:1], target.weights, axes)
    bins = np.flatnonzero(masses > 1e-12)  # Smaller masses are lost in the rounding of the running totals.
    moment = np.interp(_running(masses), _running(target_masses), _running(target_masses * levels[:, 0]))
    ends = np.diff(moment)[bins] / masses[bins]
    return Moves(axes, bins, masses[bins], starts[bins], ends[:, None])


def grid_moves(source: Palette, target: Palette, axes: tuple[Floats, ...], /, **options: Any) -> Moves:
    """Solve on the grid `axes` of (a, b) or of (L, a, b) values. `options` go to `hot.solve_grid`."""
    shape = tuple(map(len, axes))
    masses, starts = _binned(source.lab[-len(axes) :], source.weights, axes)
    target_masses, colors = _binned(target.lab[-len(axes) :], target.weights, axes)
    plan = solve_grid(masses.reshape(shape), target_masses.reshape(shape), **options).sparse_plan
    sent = np.asarray(plan.sum(axis=1)).ravel()
    bins = np.flatnonzero((masses > 0) & (sent > 0))
    return Moves(axes, bins, masses[bins], starts[bins], (plan @ colors)[bins] / sent[bins, None])


def even_axes(source: Palette, target: Palette, bins: int, channels: int) -> tuple[Floats, ...]:
    """Return axes with one common step and at most `bins` bins, over the last `channels` of both palettes."""
    colors = np.concatenate([source.lab[-channels:], target.lab[-channels:]], axis=1)
    lows = colors.min(axis=1).astype(np.float64)
    extent = colors.max(axis=1) - lows
    cell = max(extent.max() / (bins - 1), SMALLEST_CELL)
    sizes = np.ceil(extent / cell).clip(1, bins - 1) + 1
    return tuple(low + cell * np.arange(size) for low, size in zip(lows, sizes, strict=True))


def clustered_axes(source: Palette, target: Palette, count: int) -> tuple[Floats, Floats]:
    """Return the paper's (a, b) axes: the coordinates of `count` K-means centroids of both palettes."""
    from scipy.cluster.vq import kmeans2

    rng = np.random.default_rng(0)
    drawn = [
        p.lab[1:, rng.choice(len(p.weights), MOST_CLUSTERED // 2, p=p.weights)] for p in (source, target)
    ]
    chroma = np.concatenate(drawn, axis=1).T.astype(np.float64).round(2)
    centroids = np.unique(chroma, axis=0)
    if len(centroids) > count:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")  # It keeps its centroid.
            centroids = kmeans2(chroma, _spread_seeds(chroma, count, rng), iter=30, minit="matrix")[0]
    return np.unique(centroids[:, 0].round(2)), np.unique(centroids[:, 1].round(2))


def nearest_bins(values: NDArray[Any], axes: tuple[Floats, ...]) -> NDArray[np.intp]:
    """The flat index of the bin nearest to each of `values`, (d, n)."""
    flat = np.zeros(values.shape[1], np.intp)
    for coordinates, axis in zip(values, axes, strict=True):
        flat = flat * len(axis) + np.searchsorted((axis[1:] + axis[:-1]) / 2, coordinates)
    return flat


def _spread_seeds(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Choose seeds by k-means++, in time linear in `count`. SciPy's version takes quadratic time."""
    seeds = [points[0]]
    nearest = np.full(len(points), np.inf)
    for _ in range(count - 1):
        nearest = np.minimum(nearest, np.square(points - seeds[-1]).sum(axis=1))
        seeds.append(points[rng.choice(len(points), p=nearest / nearest.sum())])
    return np.array(seeds)


def _binned(values: NDArray[Any], weights: Floats, axes: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    """Return (the mass of each bin, the mean of the values in each bin). An empty bin's mean is 0."""
    bins, size = nearest_bins(values, axes), int(np.prod([len(axis) for axis in axes]))
    masses = np.asarray(np.bincount(bins, weights, size), np.float64)
    moments = np.stack([np.bincount(bins, weights * channel, size) for channel in values], axis=1)
    return masses, moments / np.where(masses > 0, masses, 1)[:, None]


def _running(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])
