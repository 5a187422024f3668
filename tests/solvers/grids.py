"""Seeded grid problems of many kinds."""

import numpy as np

MASSES = ("uniform", "whole", "sparse", "wide", "blobs", "apart")
AXES = ("pixels", "unequal", "uneven", "decreasing")


def random_masses(rng, shape, kind):
    rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1))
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
            masses = np.exp(-60 * ((rows - rng.random()) ** 2 + (columns - rng.random()) ** 2))
        elif kind == "apart":
            masses *= (rows + columns < 0.5) if side else (rows + columns > 1.2)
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
    return [axes[0][::-1], axes[1]] if kind == "decreasing" else axes


def random_grid(seed, shape, masses="uniform", axes="pixels"):
    """(a, b, axes)."""
    rng = np.random.default_rng(seed)
    return *random_masses(rng, shape, masses), random_axes(rng, shape, axes)
