"""Solve a large network on several threads: small tiles first, then larger ones, then the whole grid.

Early rounds are local work, which tiles do in cache and in parallel. A *tile boundary* one bin wide runs
between them. It keeps its potentials and its excess until the next sweep, whose boundaries lie elsewhere. The
tiling depends only on the network, and no tile sees another's work, so the result does not depend on the
threads.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel
from hot.runtime.threads import Team
from hot.solvers.flow.plane.build import (
    Guess,
    blank_network,
    brackets,
    interpolate,
    place_flows,
    place_potentials,
)
from hot.solvers.flow.plane.coarsening import Level
from hot.solvers.flow.plane.network import BORDER, ChainNetwork, Lines, balance_rows, mark_arcs, node_at
from hot.solvers.flow.plane.rounds import TURN, Left, new_workspace, run_rounds
from hot.solvers.flow.plane.search import Tile, Workspace
from hot.solvers.watchdog import Watchdog

# A tile's side starts at `SMALLEST_SIDE` bins, and doubles until it has about `NODES_PER_TILE` unbalanced
# nodes.
SMALLEST_SIDE, NODES_PER_TILE = 64, 300
# The rounds that each tile runs in one sweep.
TILE_ROUNDS = 4
# After `HARD_FROM` rounds the input is a hard one, and does better changing direction every `LONG_TURN`
# rounds.
HARD_FROM, LONG_TURN = 96, 24
# A sweep that leaves more than this share of the least unbalanced mass so far has stalled, and larger tiles
# follow. So the whole grid always gets its turn, and there every round makes progress.
STALLED = 0.98
# A call returns to Python, for Ctrl-C and the progress bar, once bins × rounds reaches about this.
BINS_PER_CALL = 4_000_000
BINS_PER_BAND = 2**15


def built(lines: Lines, real: Floats, flows: Floats, team: Team) -> ChainNetwork:
    """Build a network with about these potentials and flows. Empty `flows` follow from the potentials."""
    # numpy asks the system for large pages, and numba does not.
    network = blank_network.py_func(lines)  # type: ignore[attr-defined]
    in_bands(team, real.shape[1:], place_potentials, network, real)
    in_bands(team, real.shape[1:], place_flows, network, real, flows)
    in_bands(team, real.shape[1:], balance_rows, network)
    return network


def guessed(level: Level, used: tuple[Integers, Integers], guess: Guess, team: Team) -> Floats:
    """The level's potentials as [chain, k, j] on the `used` rows and columns, not rounded."""
    real = np.empty((2, *map(len, used)))
    down = brackets(guess.rows, level.down, level.unit, used[0])
    across = brackets(guess.columns, level.across, level.unit, used[1])
    in_bands(team, real.shape[1:], interpolate, guess.values, (down, across), level.unit, real)
    return real


def in_bands(team: Team, shape: tuple[int, ...], step: Callable[..., None], *arguments: Any) -> None:
    """Call `step(*arguments, first, last)` on bands of middle rows. The split must not affect the result."""
    count = max(1, min(2 * team.size, shape[0], math.prod(shape) // BINS_PER_BAND))
    bands = list(pairwise(shape[0] * band // count for band in range(count + 1)))
    team.share(lambda _, band: step(*arguments, *band), bands)


class Sweeps:
    """Runs the rounds of one network, a few at a time."""

    def __init__(self, network: ChainNetwork, team: Team) -> None:
        self.network, self._team = network, team
        self._shape = len(network.lines.rows), len(network.lines.columns)
        self.bins = math.prod(self._shape)
        self.left = Left(0, self.bins, math.inf)
        self._sweeps = self._rounds = self._stalls = 0
        self._side, self._least = SMALLEST_SIDE, math.inf
        self._spaces: dict[int, tuple[int, Workspace]] = {}
        self.solved, self._watchdog = False, Watchdog(self.bins)

    def run(self, most_rounds: int) -> int:
        """Run one sweep, and return the number of rounds of the tile that ran longest."""
        wanted, self._side = math.sqrt(self.bins * NODES_PER_TILE / max(self.left.nodes, 1)), SMALLEST_SIDE
        while self._side < wanted:
            self._side *= 2
        self._side <<= self._stalls
        if not most_rounds:
            self._side = 2 * max(self._shape)
        boundaries = self._boundaries()
        tiles = [
            Tile(top + 1, bottom, left + 1, right)
            for top, bottom in pairwise([-1, *boundaries[0].tolist(), self._shape[0]])
            for left, right in pairwise([-1, *boundaries[1].tolist(), self._shape[1]])
        ]
        # Tiles that run at once should share no cache lines, so each is followed by one in another row.
        tiles.sort(key=lambda tile: (-_bins(tile).bit_length(), tile.left, tile.top))
        one_tile = len(tiles) == 1
        rounds = min(TURN if one_tile else TILE_ROUNDS, most_rounds, max(1, BINS_PER_CALL // _bins(tiles[0])))
        mirrored = self._rounds // (TURN if self._rounds < HARD_FROM else LONG_TURN) & 1
        _mark_boundaries(self.network, *boundaries, True)
        lefts = self._team.share(
            lambda member, tile: run_rounds(self.network, self._space(member, tile), tile, mirrored, rounds),
            tiles,
        )
        _mark_boundaries(self.network, *boundaries, False)
        done, nodes, masses = zip(*lefts, strict=True)
        stalled = not one_tile and sum(masses) >= STALLED * self._least
        self._stalls = self._stalls + 1 if stalled else max(self._stalls - 1, 0)
        self._least = sum(masses) if one_tile else min(sum(masses), self._least)
        self.left, self.solved = Left(max(done), sum(nodes), sum(masses)), one_tile and not sum(nodes)
        self._sweeps, self._rounds = self._sweeps + 1, self._rounds + rounds
        self._watchdog.look(self._rounds, self.left.mass)
        return self.left.rounds

    def go_on_with(self, network: ChainNetwork) -> None:
        """Continue with a network that shares these arrays and has much the same imbalance."""
        self.network, self._least, self.solved = network, math.inf, False

    def _boundaries(self) -> tuple[Integers, Integers]:
        """Return the (rows, columns) between the tiles. Every other sweep shifts them by half a tile."""
        turn, boundaries = self._sweeps & 1, []
        for axis, size in enumerate(self._shape):
            count = round(size / self._side)
            if max(self._shape) <= self._side < 2 * max(self._shape) and size >= SMALLEST_SIDE:
                # The last tiles are two halves: side by side, then one above the other.
                places = np.array([size // 2] if axis == turn else [], np.int64)
            elif count < 2:
                places = np.empty(0, np.int64)
            else:
                places = np.arange(2 - turn, 2 * count, 2) * size // (2 * count)
            boundaries.append(places)
        return boundaries[0], boundaries[1]

    def _space(self, member: int, tile: Tile) -> Workspace:
        if member not in self._spaces or self._spaces[member][0] < _bins(tile):
            self._spaces[member] = _bins(tile), new_workspace.py_func(_bins(tile))  # type: ignore[attr-defined]
        return self._spaces[member][1]


def _bins(tile: Tile) -> int:
    return (tile.bottom - tile.top) * (tile.right - tile.left)


@bare_kernel
def _mark_boundaries(network: ChainNetwork, rows: Integers, columns: Integers, closing: bool) -> None:
    """Close these middle rows and columns to the search if `closing`, or else repair their `open_arcs`."""
    for line in range(len(rows) + len(columns)):
        for place in range(len(network.lines.columns if line < len(rows) else network.lines.rows)):
            k, j = (rows[line], place) if line < len(rows) else (place, columns[line - len(rows)])
            for node in range(node_at(network.stride, k, j), node_at(network.stride, k, j + 1)):
                if closing:
                    network.label[node] = BORDER
                else:
                    mark_arcs(network, node)
