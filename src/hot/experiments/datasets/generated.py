"""Seeded inputs for the problems that DOTmark has no data for."""

from __future__ import annotations

from functools import reduce

import numpy as np

from hot.runtime.arrays import Floats

BUMPS = 6
DIGIT_MARGIN = 4


def smooth(rng: np.random.Generator, side: int, dimension: int = 3) -> Floats:
    """Gaussian bumps on a floor, so that no bin is empty. A seed gives one density at every size."""
    axis = (np.arange(side) + 0.5) / side
    masses = np.full((side,) * dimension, 0.02)
    for _ in range(BUMPS):
        centres, widths = rng.uniform(0.15, 0.85, dimension), rng.uniform(0.08, 0.2, dimension)
        profiles = np.exp(-0.5 * ((axis - centres[:, None]) / widths[:, None]) ** 2)
        masses += reduce(np.multiply.outer, profiles)
    return masses


def shells(rng: np.random.Generator, side: int) -> Floats:
    """A layer between two level sets of a smooth volume. As in a scan, most bins are empty."""
    density = smooth(rng, side)
    outer, inner = np.quantile(density, [0.7, 0.95], method="lower")
    return np.where((outer <= density) & (density <= inner), density, 0.0)


def clouds(rng: np.random.Generator, count: int, dimension: int) -> tuple[Floats, Floats]:
    """Points of a standard normal distribution, and of a uniform one on [−1, 2] along each axis."""
    return rng.standard_normal((count, dimension)), rng.uniform(-1, 2, (count, dimension))


def digits(count: int, side: int) -> Floats:
    """scikit-learn's 8×8 digits, enlarged and set in a margin. About three quarters of the bins are empty."""
    from scipy.ndimage import zoom
    from sklearn.datasets import load_digits

    strokes = (zoom(digit, (side - 2 * DIGIT_MARGIN) / 8, order=1) for digit in load_digits().images[:count])
    return np.stack([np.pad(np.where(stroke > 5, stroke, 0), DIGIT_MARGIN) for stroke in strokes])


VOLUMES = {"shells": shells, "smooth": smooth}
