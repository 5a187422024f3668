"""Two corrections to the potential that a grid starts from. The number of rounds follows its error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import inline_kernel, vector_kernel
from hot.solvers.flow.engine.network import Arcs

# Scaling moves no potential by more than this many units. Further than that, its band is no guide.
FURTHEST = 3.0


def unlocking(
    f: Floats,
    axes: Sequence[Floats],
    slopes: Sequence[Floats],
    known: NDArray[np.bool_],
    steps: Sequence[float],
    screen: float,
) -> Floats:
    """What to add to an optimal potential to undo its locking onto the lattice of targets, which has `steps`.

    Between two neighbours its slope is set by the one target that they share, while the flow tells the mean
    `slopes` at the `known` bins. The error keeps its sign over long distances. One Poisson solve fits it.
    """
    from scipy.fft import dctn, idctn

    divergence, eigenvalues = np.zeros(f.shape), np.zeros(f.shape)
    for index, (axis, slope, step) in enumerate(zip(axes, slopes, steps, strict=True)):
        along = (-1, *[1] * (f.ndim - 1 - index))
        low, high = ((*[slice(None)] * index, part) for part in (slice(None, -1), slice(1, None)))
        gaps = np.diff(axis).reshape(along)
        error = (slope[low] + slope[high]) / 2 - (f[high] - f[low]) / gaps
        rise = gaps * np.clip(error, -2 * step, 2 * step) * (known[low] & known[high])
        divergence[low] -= rise
        divergence[high] += rise
        eigenvalues += (2 - 2 * np.cos(np.pi * np.arange(len(axis)) / len(axis))).reshape(along)
    eigenvalues += screen
    eigenvalues.flat[0] = screen or np.inf
    return idctn(dctn(divergence) / eigenvalues)


def scaling_shifts(band: Arcs, supply: Integers, sharpness: float, sweeps: int, over: float) -> Floats:
    """What Sinkhorn's iteration on the `band` adds to f at each source, in units. The costs are in 64ths."""
    count = band.first[-1]
    weights = np.exp(-sharpness / 64 * np.arange(128), dtype=np.float32).take(band.cost[:count], mode="clip")
    factors = _scale(
        band, weights, np.abs(supply).astype(np.float64), sweeps, over, np.exp(sharpness * FURTHEST)
    )
    return np.log(factors) / sharpness


@vector_kernel
def _scale(
    band: Arcs, weights: NDArray[np.float32], masses: Floats, sweeps: int, over: float, limit: float
) -> Floats:
    first, other, _ = band
    sources = len(first) - 1
    # For each node, its factor and the sum of its column, side by side.
    state = np.zeros(2 * len(masses))
    factors = np.ones(sources)
    for sweep in range(sweeps + 1):
        stretch = over - 1 if 2 < sweep < sweeps - 1 else 0.0
        for source in range(sources):
            if sweep:
                total = 1e-300
                for arc in range(first[source], first[source + 1]):
                    total += weights[arc] * state[2 * other[arc]]
                factors[source] = min(max(_stretched(factors[source], 1 / total, stretch), 1 / limit), limit)
            sent = factors[source] * masses[source]
            for arc in range(first[source], first[source + 1]):
                state[2 * other[arc] + 1] += weights[arc] * sent
        for target in range(sources, len(masses)):
            balanced = masses[target] / (state[2 * target + 1] + 1e-30)
            state[2 * target] = _stretched(state[2 * target], balanced, stretch) if sweep else balanced
            state[2 * target + 1] = 0
    return factors


@inline_kernel
def _stretched(old: float, new: float, stretch: float) -> float:
    """Over-relaxation that goes past `new` by a bounded factor, however far off `old` is."""
    past = 1 + stretch * (1 - min(old, new) / max(old, new))
    return new * past if new > old else new / past
