"""Seeded grid problems of many kinds."""

import numpy as np

MASSES = ("uniform", "whole", "sparse", "wide", "blobs", "apart")
AXES = ("pixels", "unequal", "uneven", "decreasing")


def random_masses(rng, shape, kind):
    places = np.indices(shape) / np.reshape(shape, (-1, *[1] * len(shape)))
    pair = []
    for side in range(2):
        masses = rng.random(shape)
        if kind == "whole":
            masses = np.floor(4 * masses)
        elif kind == "sparse":
            masses *= rng.random(shape) < 0.15
        elif kind == "wide":
            masses = 10 ** rng.uniform(-12, 12, shape)
        elif kind == "blobs":
            masses = np.exp(-60 * sum((place - rng.random()) ** 2 for place in places))
        elif kind == "apart":
            masses *= (places.mean(0) < 0.25) if side else (places.mean(0) > 0.6)
        if not masses.any():
            masses.flat[rng.integers(masses.size)] = 1
        pair.append(masses)
    return pair


def random_axes(rng, shape, kind):
    if kind == "pixels":
        return [np.arange(size, dtype=float) for size in shape]
    if kind == "unequal":
        return [rng.uniform(0.2, 5) * np.arange(size) for size in shape]
    axes = [rng.normal() + np.cumsum(rng.uniform(0.05, 2, size)) for size in shape]
    return [axes[0][::-1], *axes[1:]] if kind == "decreasing" else axes


def random_grid(seed, shape, masses="uniform", axes="pixels"):
    """(a, b, axes)."""
    rng = np.random.default_rng(seed)
    return *random_masses(rng, shape, masses), random_axes(rng, shape, axes)
