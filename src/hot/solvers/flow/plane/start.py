"""The start that a coarse optimum gives the next finer grid. The number of rounds follows its error."""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import inline_kernel, kernel
from hot.solvers.flow.plane.levels import Level
from hot.solvers.flow.plane.network import (
    Lines,
    Network,
    build_network,
    edge_ends,
    edge_line,
    line_total,
    node_at,
    read_network,
)

# With fewer middle bins than this, the Poisson solve costs more than the rounds that it saves.
UNLOCK_FROM = 500
# Interpolation often lands on halves and quarters. Rounding away from those keeps flat regions flat.
ROUNDING_OFFSET = 0.37


def cold_start(level: Level) -> Network:
    unit = level.natural_unit
    potentials = np.floor(np.stack([level.parabolas(unit)] * 2) + ROUNDING_OFFSET).astype(np.int64)
    return build_network(level.lines, level.gaps(unit), potentials, np.zeros_like(potentials))


def warm_start(level: Level, coarse: Level, solved: Network, threads: int) -> Network:
    """The network of `level`, with the potentials and flows that the solved coarser one suggests."""
    unit = level.natural_unit
    potentials, middle = read_network(solved)
    smooth = potentials - coarse.parabolas(coarse.natural_unit)
    if middle.size >= UNLOCK_FROM:
        smooth += _unlocking(solved, threads)
    smooth *= coarse.natural_unit / unit
    smooth = _interpolate(smooth, coarse.coordinates(), level.coordinates())
    smooth += level.parabolas(unit) + ROUNDING_OFFSET
    flows = _spread_flows(middle, coarse.lines, level.lines, level.merged)
    return build_network(level.lines, level.gaps(unit), np.floor(smooth, out=smooth).astype(np.int64), flows)


@kernel
def _interpolate(values: Floats, known: tuple[Floats, Floats], wanted: tuple[Floats, Floats]) -> Floats:
    """Bilinear on [chain, k, j], and continued linearly past the edges."""
    above, below, down = _brackets(known[0], wanted[0])
    left, right, across = _brackets(known[1], wanted[1])
    result = np.empty((2, len(down), len(across)))
    for side in range(2):
        for k in range(len(down)):
            for j in range(len(across)):
                upper = (
                    values[side, above[k], left[j]] * (1 - across[j])
                    + values[side, above[k], right[j]] * across[j]
                )
                lower = (
                    values[side, below[k], left[j]] * (1 - across[j])
                    + values[side, below[k], right[j]] * across[j]
                )
                result[side, k, j] = upper + down[k] * (lower - upper)
    return result


@kernel
def _brackets(known: Floats, wanted: Floats) -> tuple[Integers, Integers, Floats]:
    first, second, share = (
        np.zeros(len(wanted), np.int64),
        np.zeros(len(wanted), np.int64),
        np.zeros(len(wanted)),
    )
    low = 0
    for k in range(len(wanted) if len(known) > 1 else 0):
        while low + 2 < len(known) and known[low + 1] < wanted[k]:
            low += 1
        first[k], second[k] = low, low + 1
        if known[low + 1] > known[low]:
            share[k] = min(max((wanted[k] - known[low]) / (known[low + 1] - known[low]), -1.0), 2.0)
    return first, second, share


@kernel
def _spread_flows(middle: Integers, coarse: Lines, fine: Lines, merged: tuple[int, int]) -> Integers:
    """The edge flows of the coarse middle masses, split in proportion to the totals of the fine lines."""
    rows, columns = len(fine.rows), len(fine.columns)
    row_parents, row_shares = _shares(coarse, fine, 0, merged[0])
    column_parents, column_shares = _shares(coarse, fine, 1, merged[1])
    flows = np.zeros((2, rows, columns), np.int64)
    for k in range(rows):
        for j in range(columns):
            mass = np.int64(middle[row_parents[k], column_parents[j]] * row_shares[k] * column_shares[j])
            flows[0, k, j] = mass + (flows[0, k - 1, j] if k else 0)
            flows[1, k, j] = mass + (flows[1, k, j - 1] if j else 0)
    return flows


@kernel
def _shares(coarse: Lines, fine: Lines, axis: int, shift: int) -> tuple[Integers, Floats]:
    indices, coarse_indices = (fine.columns, coarse.columns) if axis else (fine.rows, coarse.rows)
    offset, coarse_offset = (0, 0) if axis else (len(fine.columns), len(coarse.columns))
    parents, shares, parent = np.empty(len(indices), np.int64), np.empty(len(indices)), 0
    for k in range(len(indices)):
        while coarse_indices[parent] < indices[k] >> shift:
            parent += 1
        parents[k], shares[k] = (
            parent,
            line_total(fine, offset + k) / line_total(coarse, coarse_offset + parent),
        )
    return parents, shares


def _unlocking(network: Network, threads: int) -> Floats:
    """What to add to the optimal potentials to undo their locking onto the lattice.

    Across an edge the potentials differ by the position of a whole bin, while the flow tells where inside
    that bin the split lies. The error keeps its sign over long distances. One Poisson solve fits the slopes.
    """
    from scipy.fft import dctn, idctn

    divergence = _sub_bin_divergence(network)
    by_row, by_column = (2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in divergence.shape)
    eigenvalues = by_row[:, None] + by_column
    eigenvalues[0, 0] = np.inf
    return idctn(dctn(divergence, workers=threads) / eigenvalues, workers=threads)


@kernel
def _sub_bin_divergence(network: Network) -> Floats:
    rows, columns = len(network.lines.rows), len(network.lines.columns)
    divergence = np.zeros((rows, columns))
    for k in range(rows):
        for j in range(columns):
            node = node_at(network.stride, k, j)
            if k < rows - 1:
                rise = -_sub_bin_slope(network, node)
                divergence[k, j] -= rise
                divergence[k + 1, j] += rise
            if j < columns - 1:
                rise = _sub_bin_slope(network, node + 1)
                divergence[k, j] -= rise
                divergence[k, j + 1] += rise
    return divergence


@inline_kernel
def _sub_bin_slope(network: Network, node: int) -> float:
    """What the slope of an edge would gain if its tight bins were spread evenly over their width."""
    tail, arc, head = edge_ends(network.stride, node)
    before, after = network.room[head, 1 - arc], network.room[tail, arc]
    if before + after == 0:
        return 0.0
    return edge_line(network, node)[1] * (before / (before + after) - 0.5)
