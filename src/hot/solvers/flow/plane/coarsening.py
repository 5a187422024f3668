"""The costs of two grids in integer units, and the pyramid of coarser grids.

|p − q|² is −2⟨p, q⟩ plus terms that no plan changes. So each of the four axes may be shifted and stretched,
and of all their steps only one number matters: the product of the two grids' row steps over the product of
their column steps. Two *weights*, one for each direction, hold that ratio.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import helper_kernel, inner_kernel, kernel, unsigned

# An axis this short is not halved.
COARSEST = 4
# Bins are not merged where their step costs over this many times the other direction's. So unequal and uneven
# axes become more alike before they shrink together.
ANISOTROPY = 3.6
# A step is measured over this many bins on either side.
NEARBY = 3
# The tolerance on the ratio of the weights, as a share of the tolerance on the positions.
RATIO_TOLERANCE = 0.01
# The weights keep the span of the potentials within this many bits, well inside int64.
POTENTIAL_BITS = 58


class Axis(NamedTuple):
    """Bins at `origin + step·positions`, in mean steps of the finest grid. If `even`, positions are 0, 1, …

    Bin k holds the next finer level's bins from `children[k]` up to `children[k + 1]`: one or two.
    """

    positions: Floats
    step: float
    origin: float
    even: bool
    children: Integers


class Direction(NamedTuple):
    """One stage, in which mass passes between the bins of `outer` and `middle`.

    A unit of mass costs −`weight` times the product of the two bins' positions. `stretch` is the extent of
    `outer` over that of `middle`.
    """

    outer: Axis
    middle: Axis
    weight: float
    stretch: float


class Level(NamedTuple):
    """One pair of grids, with costs in multiples of `unit`.

    Mass goes `down` from the source's rows to the target's, and `across` from the source's columns, which are
    the middle ones, to the target's. The weights are `integer` if they make every slope an integer.
    """

    down: Direction
    across: Direction
    unit: float
    integer: bool


class Finest(NamedTuple):
    """The caller's grids. One unit of `level` is worth `cost`.

    `rows` are the middle rows as positions on the source's rows, and `columns` the middle columns as
    positions on the target's columns.
    """

    level: Level
    cost: float
    rows: Floats
    columns: Floats


def finest_level(source: tuple[Floats, ...], target: tuple[Floats, ...], tolerance: float) -> Finest:
    """Build the finest level from increasing axes. Bins within `tolerance` steps of a lattice snap to it."""
    pairs = (source[0], target[0]), (target[1], source[1])
    steps = [[float(axis[-1] - axis[0]) / max(len(axis) - 1, 1) for axis in pair] for pair in pairs]
    # An axis of one bin may have any step. It takes the one that makes the two directions weigh the same.
    usual = max(outer * middle for outer, middle in steps) or max(map(max, steps)) ** 2 or 1.0
    for step in steps:
        step[0] = step[0] or (usual / step[1] if step[1] else math.sqrt(usual))
        step[1] = step[1] or usual / step[0]
    axes = [
        list(map(_axis, pair, step, (tolerance, tolerance))) for pair, step in zip(pairs, steps, strict=True)
    ]
    products = [outer * middle for outer, middle in steps]
    weights, integer = _weights(products, axes, RATIO_TOLERANCE * tolerance)
    directions, places = [], []
    for (outer, middle), weight, pair, step in zip(axes, weights, pairs, steps, strict=True):
        stretch = (len(outer.positions) - 1) / max(len(middle.positions) - 1, 1)
        directions.append(Direction(outer, middle, weight, stretch))
        places.append(float(pair[1][0] - pair[0][0]) / step[0] + step[1] / step[0] * middle.positions)
    return Finest(Level(directions[0], directions[1], 1.0, integer), max(products) / max(weights), *places)


def _axis(coordinates: Floats, step: float, tolerance: float) -> Axis:
    positions, lattice = (coordinates - coordinates[0]) / step, np.arange(len(coordinates), dtype=np.float64)
    even = bool(np.abs(positions - lattice).max() <= tolerance)
    return Axis(lattice if even else positions, 1.0, 0.0, even, np.arange(len(coordinates) + 1))


def _weights(products: list[float], axes: list[list[Axis]], tolerance: float) -> tuple[list[float], bool]:
    """Return (weights in the ratio of `products` within `tolerance`, whether they are integers).

    Even axes get the simplest fraction that is found to fit, because ties save rounds. Rounds are fewest when
    both weights are 1, since nearly every edge then has a segment that ties.
    """
    shares = [product / max(products) for product in products]
    sizes = [len(outer.positions) * len(middle.positions) for outer, middle in axes]
    even = [outer.even and middle.even for outer, middle in axes]
    most = 2.0**POTENTIAL_BITS / (shares[0] * sizes[0] + shares[1] * sizes[1])
    if all(even):
        for bits in range(4, int(math.log2(most)), 4):
            ratio = Fraction(min(shares)).limit_denominator(2**bits)
            if ratio and abs(ratio - min(shares)) <= tolerance * min(shares):
                return [float(ratio.denominator if share == 1 else ratio.numerator) for share in shares], True
    # A power of two keeps the ties of an even direction.
    share = shares[even[1]] or 1.0
    scale = 2.0 ** math.floor(math.log2(most * share)) / share
    return [scale * share for share in shares], False


@inner_kernel
def bin_width(axis: Axis, k: int) -> float:
    before, after = max(k - 1, 0), min(k + 1, len(axis.positions) - 1)
    return (axis.positions[after] - axis.positions[before]) / (after - before) if after > before else 1.0


@kernel
def coarser(level: Level, source: Integers, target: Integers) -> tuple[Level, Integers, Integers]:
    """Return (next coarser level, its source, its target). The shapes stay the same if nothing can merge.

    A start is good only if the steps that it refines cost no more than the steps across them. So where a step
    costs far more than the other direction's, its bins stay unmerged until the other direction has caught up.
    """
    down, across = level.down, level.across
    axes = down.outer, down.middle, across.outer, across.middle
    weights = down.weight, across.weight
    costs = [_step_costs(axes[k], axes[k ^ 1], weights[k >> 1]) for k in range(4)]
    lightest = [min(_mean(costs[2 * k], -1), _mean(costs[2 * k + 1], -1)) for k in range(2)]
    merged = []
    for k in range(4):
        own, other = lightest[k >> 1], lightest[1 - (k >> 1)]
        limit = max(ANISOTROPY * other, 2 * _mean(costs[k], 0) if own <= other else 0.0)
        merged.append(_merged_axis(axes[k], costs[k], limit))
    first = down.weight * (merged[0].step / axes[0].step) * (merged[1].step / axes[1].step)
    second = across.weight * (merged[2].step / axes[2].step) * (merged[3].step / axes[3].step)
    common = float(math.gcd(int(first), int(second))) if level.integer else 1.0
    down = Direction(merged[0], merged[1], first / common, down.stretch)
    across = Direction(merged[2], merged[3], second / common, across.stretch)
    return (
        Level(down, across, level.unit * common, level.integer),
        _merged(source, down.outer.children, across.middle.children),
        _merged(target, down.middle.children, across.outer.children),
    )


@helper_kernel
def _step_costs(axis: Axis, partner: Axis, weight: float) -> Floats:
    """Return the cost of a step near each pair of bins, assuming that the partner's steps vary alike.

    The result is empty for an axis that is too short to halve.
    """
    positions, last = axis.positions, len(axis.positions) - 1
    costs = np.empty((last + 1) // 2 if last >= COARSEST else 0)
    steps = len(partner.positions) - 1
    partner_step = (partner.positions[steps] - partner.positions[0]) / steps if steps else 1.0
    for pair in range(len(costs)):
        low, high = max(2 * pair - NEARBY, 0), min(2 * pair + 1 + NEARBY, last)
        step = (positions[high] - positions[low]) / (high - low)
        costs[pair] = weight * step * step * partner_step * last / (positions[last] - positions[0])
    return costs


@inner_kernel
def _mean(costs: Floats, power: int) -> float:
    """The harmonic mean for `power` −1, and the geometric for 0. With no costs it is infinite."""
    total = 0.0
    for cost in costs:
        total += 1 / cost if power else np.log(cost)
    return np.inf if len(costs) == 0 else len(costs) / total if power else np.exp(total / len(costs))


@helper_kernel
def _merged_axis(axis: Axis, costs: Floats, limit: float) -> Axis:
    """Merge each pair of bins whose step costs at most `limit`. An even axis stays even."""
    size = len(axis.positions)
    positions, children, count, first = np.empty(size), np.empty(size + 1, np.int64), 0, 0
    while first < size:
        second = first + (first & 1 == 0 and first >> 1 < len(costs) and costs[first >> 1] <= limit)
        positions[count] = count if axis.even else (axis.positions[first] + axis.positions[second]) / 2
        children[count], count, first = first, count + 1, second + 1
    children[count], growth = size, 2 if axis.even and count < size else 1
    origin = axis.origin + (growth - 1) * axis.step / 2
    return Axis(positions[:count], growth * axis.step, origin, axis.even, children[: count + 1])


@helper_kernel
def _merged(masses: Integers, rows: Integers, columns: Integers) -> Integers:
    """The sums over the blocks that begin at these rows and columns."""
    merged = np.zeros((len(rows) - 1, len(columns) - 1), np.int64)
    for k in range(len(rows) - 1):
        for i in range(rows[k], rows[k + 1]):
            for j in range(len(columns) - 1):
                first, second = unsigned(columns[j]), unsigned(columns[j + 1] - 1)
                merged[k, j] += masses[i, first] + masses[i, second] * (second > first)
    return merged
