"""The costs of two grids in whole units, and the pyramid of coarser grids.

|p − q|² is −2⟨p, q⟩ plus terms that no plan changes. So each of the four axes may be shifted and stretched,
and of all their steps only one number matters: the ratio of the rows' product to the columns'.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel

# An axis this short is not halved.
COARSEST = 4
# A direction that weighs this much more than the other waits until the other has caught up.
ANISOTROPY = 3.6
# Positions within this share of a step of a regular lattice are treated as on it.
LATTICE_SLACK = 1e-11
# A ratio of weights this near to a fraction is treated as that fraction.
RATIO_SLACK = 1e-13
# Potentials must stay well inside int64.
POTENTIAL_BITS = 58


class Axis(NamedTuple):
    """Bins at `origin + step·positions`, in mean steps of the finest grid. Even positions are 0, 1, 2, …"""

    positions: Floats
    step: float
    origin: float
    even: bool


class Direction(NamedTuple):
    """One stage: mass passes between the bins of `outer` and `middle`, and gains `weight`·position·position.

    `stretch` is the extent of `outer` over that of `middle`.
    """

    outer: Axis
    middle: Axis
    weight: float
    stretch: float


class Level(NamedTuple):
    """One pair of grids, with costs in multiples of `unit`.

    Mass goes `down` from the source's rows to the target's, and `across` from the source's columns, which are
    the middle ones, to the target's. The weights are `whole` if they make every slope a whole number.
    """

    down: Direction
    across: Direction
    unit: float
    whole: bool


class Finest(NamedTuple):
    """The caller's grids. One unit of `level` is worth `cost`.

    `rows` are the middle rows as positions on the source's rows, and `columns` the middle columns as
    positions on the target's columns.
    """

    level: Level
    cost: float
    rows: Floats
    columns: Floats


def finest_level(source: tuple[Floats, ...], target: tuple[Floats, ...]) -> Finest:
    """From the increasing axes of both grids."""
    pairs = (source[0], target[0]), (target[1], source[1])
    steps = [[float(axis[-1] - axis[0]) / max(len(axis) - 1, 1) for axis in pair] for pair in pairs]
    # An axis of one bin may have any step. It takes the one that makes the two directions weigh the same.
    usual = max(outer * middle for outer, middle in steps) or max(map(max, steps)) ** 2 or 1.0
    for pair in steps:
        pair[0] = pair[0] or (usual / pair[1] if pair[1] else math.sqrt(usual))
        pair[1] = pair[1] or usual / pair[0]
    axes = [list(map(_axis, pair, step)) for pair, step in zip(pairs, steps, strict=True)]
    products = [outer * middle for outer, middle in steps]
    weights, whole = _weights(products, axes)
    directions, places = [], []
    for (outer, middle), weight, pair, step in zip(axes, weights, pairs, steps, strict=True):
        stretch = (len(outer.positions) - 1) / max(len(middle.positions) - 1, 1)
        directions.append(Direction(outer, middle, weight, stretch))
        places.append(float(pair[1][0] - pair[0][0]) / step[0] + step[1] / step[0] * middle.positions)
    return Finest(Level(directions[0], directions[1], 1.0, whole), max(products) / max(weights), *places)


def _axis(coordinates: Floats, step: float) -> Axis:
    positions, lattice = (coordinates - coordinates[0]) / step, np.arange(len(coordinates), dtype=np.float64)
    even = bool(np.abs(positions - lattice).max() <= LATTICE_SLACK)
    return Axis(lattice if even else positions, 1.0, 0.0, even)


def _weights(products: list[float], axes: list[list[Axis]]) -> tuple[list[float], bool]:
    """Weights in the ratio of `products`, and whether they are whole. Arcs that tie save rounds."""
    shares = [product / max(products) for product in products]
    sizes = [len(outer.positions) * len(middle.positions) for outer, middle in axes]
    even = [outer.even and middle.even for outer, middle in axes]
    most = 2.0**POTENTIAL_BITS / (shares[0] * sizes[0] + shares[1] * sizes[1])
    if all(even):
        for bits in range(4, int(math.log2(most)), 4):
            ratio = Fraction(min(shares)).limit_denominator(2**bits)
            if ratio and abs(ratio - min(shares)) <= RATIO_SLACK * min(shares):
                return [float(ratio.denominator if share == 1 else ratio.numerator) for share in shares], True
    # A power of two keeps the ties of an even direction.
    share = shares[even[1]] or 1.0
    scale = 2.0 ** math.floor(math.log2(most * share)) / share
    return [scale * share for share in shares], False


@kernel
def coarser(level: Level, source: Integers, target: Integers) -> tuple[Level, Integers, Integers]:
    """The next coarser level and its masses. They keep their shapes if there is none."""
    down, across = level.down, level.across
    tall, wide = max(source.shape[0], target.shape[0]), max(source.shape[1], target.shape[1])
    down = _halved(down, wide <= COARSEST or down.weight <= ANISOTROPY * across.weight)
    across = _halved(across, tall <= COARSEST or across.weight <= ANISOTROPY * level.down.weight)
    common = float(math.gcd(int(down.weight), int(across.weight))) if level.whole else 1.0
    return (
        Level(
            Direction(down.outer, down.middle, down.weight / common, down.stretch),
            Direction(across.outer, across.middle, across.weight / common, across.stretch),
            level.unit * common,
            level.whole,
        ),
        _merged(source, len(down.outer.positions), len(across.middle.positions)),
        _merged(target, len(down.middle.positions), len(across.outer.positions)),
    )


@kernel
def _halved(direction: Direction, wanted: bool) -> Direction:
    if not wanted:
        return direction
    outer, middle = _halved_axis(direction.outer), _halved_axis(direction.middle)
    growth = outer.step / direction.outer.step * middle.step / direction.middle.step
    return Direction(outer, middle, direction.weight * growth, direction.stretch)


@kernel
def _halved_axis(axis: Axis) -> Axis:
    size = len(axis.positions)
    if size <= COARSEST:
        return axis
    positions = np.empty((size + 1) // 2)
    for k in range(len(positions)):
        pair = axis.positions[2 * k] + axis.positions[min(2 * k + 1, size - 1)]
        positions[k] = k if axis.even else (pair - 1) / 4
    return Axis(positions, 2 * axis.step, axis.origin + axis.step / 2, axis.even)


@kernel
def _merged(masses: Integers, rows: int, columns: int) -> Integers:
    """`geometry.pyramid.merged`, for kernels."""
    m, n = masses.shape
    merged, down, across = np.zeros((rows, columns), np.int64), int(rows < m), int(columns < n)
    for i in range(m):
        for j in range(n):
            merged[i >> down, j >> across] += masses[i, j]
    return merged
