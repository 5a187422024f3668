"""Small grids: the whole pyramid in one kernel call, since Python's overhead would outweigh the rounds."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from hot.errors import RouteFailed
from hot.geometry.geometry import Geometry
from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel, signed
from hot.solvers.flow.plane.build import (
    blank_network,
    brackets,
    interpolate,
    list_lines,
    place_flows,
    place_potentials,
    read_middle,
    read_potential,
)
from hot.solvers.flow.plane.coarsening import Finest, Level, coarser
from hot.solvers.flow.plane.frame import MIDDLE_LAYER, SOURCE_LAYER, TARGET_LAYER, Frame
from hot.solvers.flow.plane.network import ChainNetwork, balance_rows
from hot.solvers.flow.plane.rounds import TURN, new_workspace, run_rounds
from hot.solvers.flow.plane.search import Tile
from hot.solvers.flow.plane.start import guess_from, no_guess
from hot.solvers.watchdog import round_limit

# Grids of up to this many bins are small. Solving one is too quick to keep Ctrl-C waiting.
SMALL_BINS = 80 * 80


@kernel
def solve_small(
    level: Level, source: Integers, target: Integers, most_rounds: int
) -> tuple[ChainNetwork, int, bool]:
    """Return (the level's network, the rounds that it and the coarser levels took, whether it is solved)."""
    pyramid = [(level, source, target)]
    while True:
        coarse = coarser(level, source, target)
        if coarse[1].size + coarse[2].size == source.size + target.size:
            break
        level, source, target = coarse
        pyramid.append(coarse)
    guess, rounds, zero = no_guess(), 0, signed(0)
    while True:
        level, source, target = pyramid.pop()
        lines = list_lines(level, source, target)
        rows, columns = len(lines.rows), len(lines.columns)
        network, real = blank_network(lines), np.empty((2, rows, columns))
        down = brackets(guess.rows, level.down, level.unit, lines.rows)
        across = brackets(guess.columns, level.across, level.unit, lines.columns)
        interpolate(guess.values, (down, across), level.unit, real, zero, rows)
        place_potentials(network, real, zero, rows)
        place_flows(network, real, real[:0], zero, rows)
        balance_rows(network, zero, rows)
        work, one_tile, mirrored = new_workspace(rows * columns), Tile(zero, rows, zero, columns), zero
        while True:
            left = run_rounds(network, work, one_tile, mirrored, min(TURN, most_rounds - rounds))
            rounds, mirrored = rounds + left.rounds, 1 - mirrored
            if left.nodes == 0 or rounds == most_rounds:
                break
        if len(pyramid) == 0:
            return network, rounds, left.nodes == 0
        guess = guess_from(network, level, pyramid[-1][1:])


@kernel
def _solve_each(
    finest: Finest, masses: tuple[Integers, Integers], most_rounds: int, middles: Integers, potentials: Floats
) -> None:
    """For each pair of two stacks, write the masses and the LP's potential of the middle bins in use."""
    for pair in range(len(middles)):
        network = solve_small(finest.level, masses[0][pair], masses[1][pair], most_rounds)[0]
        read_middle(network, middles[pair])
        read_potential(network, finest, potentials[pair])


def takes_stack(geometry: Geometry) -> bool:
    """Whether `solve_stack` takes balanced pairs on this geometry."""
    if not (geometry.on_grids and geometry.dimension == 2 and geometry.is_squared):
        return False
    return is_small(geometry.source.shape, geometry.target.shape)


def is_small(source: tuple[int, ...], target: tuple[int, ...]) -> bool:
    return max(source[0], target[0]) * source[1] <= SMALL_BINS and target[0] * target[1] <= SMALL_BINS


def solve_stack(sources: Integers, targets: Integers, geometry: Geometry) -> tuple[Integers, Floats]:
    """Return (optimal middle masses, source potentials) for each pair of two stacks, with no Python per pair.

    The masses must be integers, and a pair's two totals must be equal. Nothing is certified.
    """
    frame = Frame.of(geometry)
    shape = len(sources), *frame.middle_shape
    middles, potentials = np.zeros(shape, np.int64), np.full(shape, -np.inf)
    masses = frame.turned(sources, SOURCE_LAYER), frame.turned(targets, TARGET_LAYER)
    # The pairs that are left unsolved fail their certificates.
    with suppress(RouteFailed):
        _solve_each(frame.finest, masses, round_limit(middles[0].size), middles, potentials)
    return frame.turned(middles, MIDDLE_LAYER), frame.source_potential(potentials)
