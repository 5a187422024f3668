"""The point clouds of the paper's appendix."""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats

_EIGHTHS = np.arange(8) * np.pi / 4

# The centres of the source and the target mixture, as OTT-JAX's generator and tutorial have them.
MIXTURES = {
    "ott_circle": (np.zeros((1, 2)), np.stack([np.cos(_EIGHTHS), np.sin(_EIGHTHS)], axis=1)),
    "ott_checkerboard": (
        np.array([(0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]),
        np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]),
    ),
}
MIXTURE_SCALE = 5.0
MIXTURE_DEVIATION = 0.25


def sample_mixtures(name: str, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    """`count` source points and `count` target points."""
    source, target = (
        MIXTURE_SCALE * centres[rng.integers(len(centres), size=count)]
        + MIXTURE_DEVIATION * rng.standard_normal((count, 2))
        for centres in MIXTURES[name]
    )
    return source, target


def moons(
    rng: np.random.Generator, count: int, noise: float, degrees: float, even: bool = False
) -> tuple[Floats, np.ndarray]:
    """Points and labels of scikit-learn's two moons, centred on the origin and turned anticlockwise about it.

    Places along a moon are drawn at random. `even` spaces them evenly, as `make_moons` does, which gives
    every source point a twin in the target.
    """
    labels = np.arange(count) * 2 // count
    if even:
        along = np.concatenate([np.linspace(0, np.pi, size) for size in np.bincount(labels)])
    else:
        along = rng.uniform(0, np.pi, count)
    points = (np.exp(1j * along) - (0.5 + 0.25j)) * (1 - 2 * labels)
    points += noise * (rng.standard_normal(count) + 1j * rng.standard_normal(count))
    points *= np.exp(1j * np.radians(degrees))
    return np.stack([points.real, points.imag], axis=1), labels
