"""Corrections to a grid's starting potential. The number of rounds grows with the error of that start.

What remains after them is a maximum flow across nearly saturated cuts. On a smooth pair, even nearly optimal
potentials save only about half of that work. The secant method of `plane/newton.py` works on these networks
too, but its linear systems cost as much as the phases that it saves.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hot.geometry.pyramid import merged
from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import inner_kernel, vector_kernel
from hot.runtime.threads import Team
from hot.solvers.flow.bands import Band, Tree
from hot.solvers.flow.coarse_to_fine import Masses
from hot.solvers.flow.engine.network import Arcs, Flow

# The Poisson solve's screening term, for when unmatched mass holds the potential at its ceiling. A correction
# then fades out over about 1/√`SCREENING` bins.
SCREENING = 0.02
# Sinkhorn scaling runs on the pairs with a reduced cost (slack) of up to `REACH` units, rounded to 1/`STEPS`
# of a unit and weighted by exp(−`SHARPNESS`·slack). It makes `SWEEPS` sweeps, over-relaxed by up to the share
# `STRETCH`.
REACH, STEPS, SHARPNESS, SWEEPS, STRETCH = 1.2, 64, 5.0, 25, 0.8
# The row factors stay within this factor of 1, or three units of potential. Beyond that the band is no guide.
LIMIT = float(np.exp(3 * SHARPNESS))
# The rows are split into this many parts, each with its own column sums. The number is fixed so that no sum
# depends on the number of threads.
PARTS = 2


def split_offsets(plan: Flow, shape: tuple[int, ...], target: Masses, finer: Masses) -> Iterator[Floats]:
    """Yield, for each axis, how far from its target's centre each plan entry lands on the `finer` grid.

    The plan is between flat bins, from a grid of this `shape`. An optimal map is monotone, so the sources
    that come first along the axis fill the first half of a target, and the others the second.
    """
    halved = [fine > coarse for fine, coarse in zip(finer.values.shape, target.values.shape, strict=True)]
    indices, lines = np.unravel_index(plan.tails, shape), np.unravel_index(plan.heads, target.values.shape)
    for k, axis in enumerate(finer.axes):
        if not halved[k] or not len(plan.heads):
            yield np.zeros(len(plan.heads))
            continue
        firsts = merged(finer.values.take(range(0, len(axis), 2), k), [*halved[:k], False, *halved[k + 1 :]])
        first_share = firsts.ravel()[plan.heads] / target.values.ravel()[plan.heads]
        # A group is the mass that one target gets from all sources with the same index on this axis.
        keys, group = np.unique(plan.heads * shape[k] + indices[k], return_inverse=True)
        shares = np.bincount(group, plan.amounts / np.bincount(plan.heads, plan.amounts)[plan.heads])
        before = np.cumsum(np.diff(keys // shape[k], prepend=keys[0] // shape[k]) > 0)
        past = (np.cumsum(shares) - before)[group] - first_share
        widths = np.diff(axis, append=axis[-1])[::2]
        yield (np.clip(past / shares[group], 0, 1) - 0.5) * widths[lines[k]]


def unlocking(
    f: Floats,
    axes: Sequence[Floats],
    slopes: Sequence[Floats],
    steps: Sequence[float],
    period: Sequence[float | None],
    screened: bool,
) -> Floats:
    """Return a correction that undoes the locking of the optimal potential `f` onto the targets' lattice.

    That lattice has these `steps`. Between two neighbours, the slope of `f` is set by the one target that
    they share, while the flow gives the mean `slopes`, which are NaN where nothing moves. The difference
    keeps its sign over long distances, and one Poisson solve fits it. `screened` turns on `SCREENING`.
    """
    from scipy.fft import dctn, fftn, idctn, ifftn

    divergence, eigenvalues, rings = np.zeros(f.shape), np.full(f.shape, SCREENING * screened), []
    for index, (axis, slope, step, length) in enumerate(zip(axes, slopes, steps, period, strict=True)):
        along, gaps = (-1, *[1] * (f.ndim - 1 - index)), np.diff(axis, append=axis[0] + (length or 0))
        # A periodic axis closes into a ring if its seam is about one step wide. Any other axis has no step
        # after its last bin.
        closed = length is not None and gaps[-1] <= 2 * gaps[:-1].max(initial=0)
        rings += [index] if closed else []
        gaps = np.append(gaps[:-1], gaps[-1] if closed else np.nan).reshape(along)
        error = (slope + np.roll(slope, -1, index)) / 2 - (np.roll(f, -1, index) - f) / gaps
        rise = np.nan_to_num(gaps * np.clip(error, -2 * step, 2 * step), copy=False)
        divergence += np.roll(rise, 1, index) - rise
        eigenvalues += (2 - 2 * np.cos((1 + closed) * np.pi * np.arange(len(axis)) / len(axis))).reshape(
            along
        )
    eigenvalues.flat[0] = np.inf
    lines = [index for index in range(f.ndim) if index not in rings]
    solved = ifftn(fftn(dctn(divergence, axes=lines), axes=rings) / eigenvalues, axes=rings).real
    return np.asarray(idctn(solved, axes=lines))


def scaling_shifts(tree: Tree, bins: Integers, band: Band, supply: Integers, team: Team) -> Floats:
    """Return the change that Sinkhorn sweeps make to f = `tree.least` at these source `bins`.

    The sweeps remove the short-range errors of f at a fraction of the cost of the rounds. `band` gives the
    unit.
    """
    arcs = tree.band(bins, tree.least[bins], band._replace(reach=REACH * band.unit, unit=band.unit / STEPS))
    if arcs is None:
        return np.zeros(len(bins))
    weights = np.exp(-SHARPNESS / STEPS * np.arange(2 * STEPS), dtype=np.float32)
    masses, factors, columns = np.abs(supply) * 1.0, np.ones(len(bins)), np.zeros((PARTS, 2 * len(supply)))
    for sweep in range(SWEEPS + 1):
        stretch = STRETCH if 2 < sweep < SWEEPS - 1 else 0.0
        team.run(partial(_scale_rows, arcs, weights, masses, factors, columns, sweep > 0, stretch), PARTS)
        _scale_columns(masses[len(bins) :], columns[:, 2 * len(bins) :], stretch)
    return band.unit / SHARPNESS * np.log(factors)


@vector_kernel
def _scale_rows(
    arcs: Arcs,
    weights: NDArray[np.float32],
    masses: Floats,
    factors: Floats,
    columns: Floats,
    scaling: bool,
    stretch: float,
    part: int,
) -> None:
    """Rescale one part of the rows if `scaling`, and add those rows to the part's column sums.

    `columns[part]` holds the factor of node k at index 2·k, and its sum at 2·k + 1.
    """
    (first, other, cost), own, last = arcs, columns[part], np.uint32(len(weights) - 1)
    for source in range(len(factors) * part // PARTS, len(factors) * (part + 1) // PARTS):
        if scaling:
            total = 1e-300
            for arc in range(first[source], first[source + 1]):
                total += weights[min(np.uint32(cost[arc]), last)] * own[2 * other[arc]]
            factors[source] = min(max(_stretched(factors[source], 1 / total, stretch), 1 / LIMIT), LIMIT)
        sent = factors[source] * masses[source]
        for arc in range(first[source], first[source + 1]):
            own[2 * other[arc] + 1] += weights[min(np.uint32(cost[arc]), last)] * sent


@vector_kernel
def _scale_columns(masses: Floats, columns: Floats, stretch: float) -> None:
    for target in range(len(masses)):
        total = 1e-30
        for part in range(PARTS):
            total += columns[part, 2 * target + 1]
        factor = _stretched(columns[0, 2 * target], masses[target] / total, stretch)
        for part in range(PARTS):
            columns[part, 2 * target], columns[part, 2 * target + 1] = factor, 0


@inner_kernel
def _stretched(old: float, new: float, stretch: float) -> float:
    """Over-relaxation that goes past `new` by a bounded factor, however far off `old` is."""
    past = 1 + stretch * (1 - min(old, new) / max(old, new))
    return new * past if new > old else new / past
