"""Feasible plans before the end, for `rtol`: from a coarser level's optimum, or a network half solved."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, kernel, signed
from hot.runtime.threads import Team
from hot.solution.recovery import stage_cost
from hot.solvers.flow.plane.coarsening import Axis, Level
from hot.solvers.flow.plane.frame import MIDDLE_LAYER, SOURCE_LAYER, TARGET_LAYER, Frame
from hot.solvers.flow.plane.network import ChainNetwork, balance_rows, edge_flow, node_at, refit_edge
from hot.solvers.flow.plane.tiles import in_bands


def level_cost(frame: Frame, level: Level, layers: tuple[Integers, Integers, Integers]) -> float:
    """Return the cost of a level's plan between its own bins, which estimates the finest level's cost."""

    def coordinates(axis: Axis, layer: int, which: int) -> Floats:
        finest = frame.axes[layer][which]
        step = (finest[-1] - finest[0]) / max(len(finest) - 1, 1)
        return np.asarray(finest[0] + step * (axis.origin + axis.step * axis.positions))

    source, middle, target = layers
    down = coordinates(level.down.outer, SOURCE_LAYER, 0), coordinates(level.down.middle, MIDDLE_LAYER, 0)
    across = (
        coordinates(level.across.outer, TARGET_LAYER, 1),
        coordinates(level.across.middle, MIDDLE_LAYER, 1),
    )
    cost = stage_cost(source.T.copy(), middle.T.copy(), *down) + stage_cost(target, middle, *across)
    return cost / float(middle.sum())


def bin_cost(frame: Frame, level: Level) -> float:
    """Return the cost of a diagonal step on this level: one row and one column."""
    return frame.finest.cost * level.unit * (level.down.weight + level.across.weight)


def lifted_middle(
    middle: Integers, level: Level, finer: Sequence[tuple[Level, Integers, Integers]]
) -> Integers:
    """Split the `middle` layer of `level` into a feasible one for the last of the `finer` levels."""
    for following, source, target in finer:
        middle = _split_slabs(source.T.copy(), middle.T.copy(), level.across.middle.children).T.copy()
        middle, level = _split_slabs(target, middle, level.down.middle.children), following
    return middle


@kernel
def _split_slabs(outer: Integers, middle: Integers, children: Integers) -> Integers:
    """Split each row of `middle` between its children, as their rows of `outer` share the bins it serves.

    Each new row has the same sum as its row of `outer`, and the column sums do not change.
    """
    split = np.zeros((len(outer), middle.shape[1]), np.int64)
    for slab in range(len(middle)):
        upper, lower = children[slab], children[slab + 1] - 1
        line = first = second = 0
        for entry in range(middle.shape[1]):
            wanted = middle[slab, entry]
            while wanted > 0 and (first + second > 0 or line < outer.shape[1]):
                if first + second == 0:
                    first, second = outer[upper, line], outer[lower, line] * (lower > upper)
                    line += 1
                    continue
                moved = min(wanted, first + second)
                share = signed(moved * (first / (first + second)))
                share = max(min(share, first, moved), moved - second)
                split[upper, entry] += share
                split[lower, entry] += moved - share
                wanted, first, second = wanted - moved, first - share, second - (moved - share)
    return split


def lifted_potential(frame: Frame, lines: tuple[Integers, Integers], real: Floats) -> Floats:
    """The LP's potential on the finest middle layer, from a guess at the network's on the `lines` in use."""
    rows, columns = lines
    used = 2 * frame.finest.cost * real[0]
    used += (frame.axes[MIDDLE_LAYER][0][rows, None] - frame.axes[SOURCE_LAYER][0][0]) ** 2
    used -= (frame.axes[MIDDLE_LAYER][1][columns] - frame.axes[TARGET_LAYER][1][0]) ** 2
    potential = np.full(frame.middle_shape, -np.inf)
    potential[np.ix_(rows, columns)] = used
    return potential


def loosened(network: ChainNetwork, capacity_slack: float, team: Team) -> ChainNetwork:
    """Return the network with another `capacity_slack`, in the same arrays. The old one is no longer valid.

    After a few rounds the potentials prove a close lower bound, and the remaining rounds go into filling
    nearly saturated cuts. With some capacity slack no cut is nearly saturated, so the remaining excess is
    soon routed, at a small cost that the slack controls.
    """
    changed, shape = (
        network._replace(capacity_slack=capacity_slack),
        (len(network.lines.rows), len(network.lines.columns)),
    )
    in_bands(team, shape, _refit_rows, network, changed)
    in_bands(team, shape, balance_rows, changed)
    return changed


@bare_kernel
def _refit_rows(network: ChainNetwork, changed: ChainNetwork, first: int, last: int) -> None:
    rows, columns = len(network.lines.rows), len(network.lines.columns)
    for k in range(first, last):
        for side in range(k == rows - 1, 2):
            for j in range(columns - side):
                node = node_at(network.stride, k, j) + side
                refit_edge(changed, node, edge_flow(network, node))
