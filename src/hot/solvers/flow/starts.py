"""Corrections to the potential that a grid starts from. The number of rounds follows its error."""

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

# Where unmatched mass holds the potential at its ceiling, a correction fades out over about 1/√this bins.
SCREENING = 0.02
# Scaling runs on the pairs with up to this many units of slack, in steps of a unit, with the weights
# exp(−SHARPNESS·slack). Its sweeps are over-relaxed by up to this share.
REACH, STEPS, SHARPNESS, SWEEPS, STRETCH = 1.2, 64, 5.0, 25, 0.8
# Its factors stay within this, which is three units of potential. Further out, its band is no guide.
LIMIT = float(np.exp(3 * SHARPNESS))
# Each part of the rows has column sums of its own. Their number is fixed, so no sum depends on the threads.
PARTS = 2


def split_offsets(plan: Flow, shape: tuple[int, ...], target: Masses, finer: Masses) -> Iterator[Floats]:
    """For each axis, how far from its target's centre each entry of a plan lands on the `finer` grid.

    The plan is between flat bins, from a grid of this `shape`. A map is monotone, so the sources that come
    first along the axis fill the first half of a target, and the others the second.
    """
    halved = [fine > coarse for fine, coarse in zip(finer.values.shape, target.values.shape, strict=True)]
    indices, lines = np.unravel_index(plan.tails, shape), np.unravel_index(plan.heads, target.values.shape)
    for k, axis in enumerate(finer.axes):
        if not halved[k] or not len(plan.heads):
            yield np.zeros(len(plan.heads))
            continue
        firsts = merged(finer.values.take(range(0, len(axis), 2), k), [*halved[:k], False, *halved[k + 1 :]])
        first_share = firsts.ravel()[plan.heads] / target.values.ravel()[plan.heads]
        # A group is what one target gets from the sources with one index.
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
    held: bool,
) -> Floats:
    """What to add to an optimal potential to undo its locking onto the lattice of targets, which has `steps`.

    Between two neighbours its slope is set by the one target that they share, while the flow tells the mean
    `slopes`, which are NaN where nothing moves. The error keeps its sign over long distances. One Poisson
    solve fits it.
    """
    from scipy.fft import dctn, fftn, idctn, ifftn

    divergence, eigenvalues, rings = np.zeros(f.shape), np.full(f.shape, SCREENING * held), []
    for index, (axis, slope, step, length) in enumerate(zip(axes, slopes, steps, period, strict=True)):
        along, gaps = (-1, *[1] * (f.ndim - 1 - index)), np.diff(axis, append=axis[0] + (length or 0))
        # An axis whose seam is about one more step closes into a ring. Any other has no step after its last
        # bin.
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
    """What some of Sinkhorn's sweeps add to f, which is the tree's least, at these source `bins`.

    They mend its errors of short range at a fraction of the cost of the rounds. `band` gives the unit.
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
    """Scale a part of the rows if `scaling`, and add it to its columns, each a factor and a sum."""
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
