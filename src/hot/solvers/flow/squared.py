"""The squared distance between two grids of up to three axes, under any rule for the masses.

The network is the transport problem itself: a node for each bin with mass, and an arc for each pair of bins
in a band of little slack. The c-transform finds the band, and every pair that it should have had.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from hot.geometry.geometry import SOURCE, TARGET
from hot.geometry.pyramid import interpolated
from hot.geometry.spaces import Grid
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.solution.answer import Answers
from hot.solution.units import whole_masses
from hot.solvers.flow.bands import Axes, Band, Tree, list_band
from hot.solvers.flow.engine.network import NO_FLOW, ROUNDING_OFFSET, Arcs, Flow
from hot.solvers.flow.engine.rounds import Pace
from hot.solvers.flow.engine.stages import NO_PAIRS, Pairs, State, whole_slacks
from hot.solvers.flow.levels import (
    COARSEST,
    Hubs,
    Masses,
    first_unit,
    has_work,
    require_room,
    solve_levels,
    staying,
)
from hot.solvers.flow.starts import scaling_shifts, unlocking
from hot.solvers.settings import Settings

# The band holds the pairs whose slack is at most this many of a balanced lattice's units.
REACH = (0, 2.25, 2.25, 1.25)
# The band has space for this many arcs for each node, by the number of axes. It needs about a quarter of it.
ARCS_PER_NODE = (12, 12, 36, 48)
# A stuck search gets a bridge for each unbalanced node that it missed, and for this many of the nearest others.
BRIDGES = 1000
BYTES_PER_ARC, BYTES_PER_NODE, BYTES_PER_BIN = 40, 300, 150
# The simplex is faster where under one bin in this many has mass.
SPARSEST = 150
# The first unit must be well above what float64 loses of the largest cost.
WIDEST_RANGE = 2.0**40
# Matrix scaling improves the start from this many nodes on, in three dimensions.
SCALE_FROM = 2000
SCALING = (5.0, 25, 1.8)
PACE = Pace(8, 4, 0)
SCREEN = 0.02
HORIZON = 8
FEWEST = (0, 2, 4, 8)


@dataclass(frozen=True, eq=False)
class Bipartite:
    """The network of two grids with three axes each: the sources, the targets, and then the hubs.

    `places` gives the problem's own flat index of each bin, on the finest level.
    """

    sides: tuple[Masses, Masses]
    hubs: Hubs
    places: tuple[Integers, Integers] | None = None

    @property
    def pace(self) -> tuple[int, int]:
        return PACE

    @property
    def name(self) -> str:
        return "×".join(str(size) for size in self.sides[SOURCE].values.shape if size > 1) or "1"

    @cached_property
    def bins(self) -> tuple[Integers, Integers]:
        """The flat bin of each node, on each side."""
        return np.flatnonzero(self.sides[SOURCE].values), np.flatnonzero(self.sides[TARGET].values)

    @cached_property
    def parts(self) -> tuple[slice, slice]:
        sources, targets = map(len, self.bins)
        return slice(0, sources), slice(sources, sources + targets)

    @cached_property
    def nodes(self) -> tuple[NDArray[np.uint32], ...]:
        """The node of each flat bin with mass, on each side."""
        nodes = tuple(np.zeros(side.values.size, np.uint32) for side in self.sides)
        for numbers, bins, part in zip(nodes, self.bins, self.parts, strict=True):
            numbers[bins] = np.arange(part.start, part.stop)
        return nodes

    @cached_property
    def points(self) -> list[Floats]:
        """For each axis, the coordinate of each node. The hubs' mean nothing."""
        indices = [
            np.unravel_index(bins, side.values.shape)
            for bins, side in zip(self.bins, self.sides, strict=True)
        ]
        return [
            np.r_[x[i], y[j], np.zeros(self.hubs.count)]
            for x, y, i, j in zip(self.sides[SOURCE].axes, self.sides[TARGET].axes, *indices, strict=True)
        ]

    @cached_property
    def supply(self) -> Integers:
        source, target = (side.values.ravel()[bins] for side, bins in zip(self.sides, self.bins, strict=True))
        return np.r_[source, -target, np.array(self.hubs.supply, np.int64)]

    @property
    def intake(self) -> Integers:
        intake = np.abs(self.supply)
        intake[self.parts[TARGET].stop :] = 2**62
        return intake

    @cached_property
    def weights(self) -> list[float]:
        """For each axis along which both grids extend, the product of their steps."""
        steps = list(zip(self.sides[SOURCE].steps, self.sides[TARGET].steps, strict=True))
        return [x * y for x, y in steps if x * y] or [max(map(max, steps)) ** 2 or 1.0]

    @cached_property
    def unit(self) -> float:
        return first_unit(self.weights, balanced=not self.hubs.count)

    @property
    def horizon(self) -> float:
        return HORIZON * first_unit(self.weights, balanced=True)

    @property
    def rounding(self) -> float:
        return math.sqrt(self.unit) * max(axis[-1] for side in self.sides for axis in side.axes)

    def coarser(self) -> Bipartite | None:
        if max(side.values.size for side in self.sides) <= COARSEST:
            return None
        return Bipartite((self.sides[SOURCE].coarser(), self.sides[TARGET].coarser()), self.hubs)

    def costs(self, flow: Flow) -> Floats:
        costs = cast(Floats, sum((axis[flow.tails] - axis[flow.heads]) ** 2 for axis in self.points))
        if self.hubs.count:
            costs[np.maximum(flow.tails, flow.heads) >= self.parts[TARGET].stop] = self.hubs.fee
        return costs

    def feasible(self, potential: Floats) -> Floats:
        return self._made_feasible(potential)[0]

    def arcs(self, potential: Floats, unit: float) -> tuple[Floats, float, Arcs]:
        potential, tree = self._made_feasible(potential)
        sources, targets = self.parts
        room = ARCS_PER_NODE[len(self.weights)] * len(potential) + COARSEST**2
        band = self._band(unit)
        if self.hubs.count:
            band = band._replace(drain=targets.stop, ceiling=self.hubs.ceilings(potential)[SOURCE])
        # Uneven axes can crowd the band, and a finer unit thins it out. Exact ties stay, and need more space.
        while (arcs := self._listing(tree, self.bins[SOURCE], -potential[sources], band, room)) is None:
            reach = max(band.reach / 4, self.unit / 2**20)
            unit, room = min(unit, reach), room * 5 // 4
            band = band._replace(reach=reach, fewest=0, unit=unit)
            require_memory(BYTES_PER_ARC * room, f"exact on a {self.name} grid", "use a coarser grid")
        count = end = int(arcs.first[sources.stop])
        arcs.first[sources.stop :] = count
        if self.hubs.count:
            arcs.first[-1] = end = count + targets.stop - targets.start
            arcs.other[count:end] = np.arange(targets.start, targets.stop)
            arcs.cost[count:end] = whole_slacks(
                self.hubs.ceilings(potential)[TARGET] - potential[targets], unit
            )
        return potential, unit, Arcs(arcs.first, arcs.other[:end], arcs.cost[:end])

    def violated(self, potential: Floats, unit: float) -> Pairs:
        tree = self._tree(potential, SOURCE)
        least = tree.least[self.bins[SOURCE]]
        tails = np.flatnonzero(least + potential[self.parts[SOURCE]] < -unit / 2)
        if not len(tails):
            return NO_PAIRS
        bins, room = self.bins[SOURCE][tails], ARCS_PER_NODE[-1] * len(tails) + COARSEST**2
        arcs = (
            self._listing(tree, bins, least[tails], self._band(unit), room)
            if len(tails) < len(least) / 8
            else None
        )
        if arcs is None:
            return self._listed(potential, tails, self.nodes[TARGET][tree.cheapest(bins)])
        first = arcs.first[: len(tails) + 1]
        return self._listed(potential, np.repeat(tails, np.diff(first)), arcs.other[: first[-1]])

    def bridges(
        self, potential: Floats, reached: NDArray[np.bool_], mirrored: int, excess: Integers
    ) -> Pairs:
        side = TARGET if mirrored else SOURCE
        part, seen = self.parts[side], reached[self.parts[1 - side]]
        missed = np.flatnonzero(~reached[part])
        if not len(missed) or not seen.any():
            return NO_PAIRS
        tree = self._tree(potential, side, seen)
        bins, missed = self.bins[side][missed], missed + part.start
        chosen = excess[missed] != 0
        nearness = tree.least[bins] + (1 - 2 * side) * potential[missed]
        chosen[np.argpartition(nearness, min(BRIDGES, len(missed) - 1))[:BRIDGES]] = True
        ends = missed[chosen], self.nodes[1 - side][tree.cheapest(bins[chosen])]
        return self._listed(potential, ends[side], ends[1 - side])

    def start(self, coarse: Bipartite | None, state: State | None) -> tuple[Floats, Flow]:
        (sources, targets), potential = self.parts, np.zeros(len(self.supply))
        if coarse is not None and state is not None:
            f = interpolated(coarse.smooth(state), coarse.sides[SOURCE].axes, self.sides[SOURCE].axes)
            potential[sources] = -f.ravel()[self.bins[SOURCE]]
            potential[targets.stop :] = self.hubs.carried_over(state.potential, self.unit)
        if len(self.weights) == 3 and not self.hubs.count and len(potential) >= SCALE_FROM:
            potential = self._scaled(potential)
        # On a lattice, this makes every slack a whole number of units.
        costs = sum((axis[sources] - axis[targets.start]) ** 2 for axis in self.points)
        potential[sources] = -costs - self.unit * np.floor(
            ROUNDING_OFFSET - (potential[sources] + costs) / self.unit
        )
        potential = self._transformed(potential)
        if not self.hubs.count:
            return potential, NO_FLOW
        # Where the arc to a hub is tight, all of the mass starts on it.
        tails, heads = np.arange(targets.stop), np.arange(targets.stop)
        tails[targets], heads[sources] = len(potential) - 1, targets.stop
        return potential, Flow(tails, heads, np.abs(self.supply[: targets.stop]))

    def smooth(self, state: State) -> Floats:
        """f on every bin of the source's grid, as it would be if the masses were spread over their bins."""
        side, flow = self.sides[SOURCE], self._between_bins(state.flow)
        f = np.minimum(self._tree(state.potential, SOURCE).least, self.hubs.ceilings(state.potential)[SOURCE])
        bins = self.bins[SOURCE][flow.tails]
        moved = np.bincount(bins, flow.amounts, f.size).reshape(side.values.shape)
        slopes = [
            np.bincount(bins, 2 * (axis[flow.tails] - axis[flow.heads]) * flow.amounts, f.size).reshape(
                moved.shape
            )
            / np.maximum(moved, 1)
            for axis in self.points
        ]
        f = f.reshape(moved.shape)
        return f + unlocking(
            f, side.axes, slopes, moved > 0, self.sides[TARGET].steps, SCREEN if self.hubs.count else 0.0
        )

    def pairs(self, flow: Flow) -> Flow:
        assert self.places is not None
        tails, heads, amounts = self._between_bins(flow)
        sources, targets = (places[bins] for places, bins in zip(self.places, self.bins, strict=True))
        return Flow(sources[tails], targets[heads - len(sources)], amounts)

    def source_potential(self, potential: Floats) -> tuple[Integers, Floats]:
        assert self.places is not None
        return self.places[SOURCE][self.bins[SOURCE]], -potential[self.parts[SOURCE]]

    def _tree(self, potential: Floats, side: int, among: NDArray[np.bool_] | slice = slice(None)) -> Tree:
        """The c-transform onto `side`, of the other side's potentials, or of those `among` them."""
        own, other = self.sides[side], self.sides[1 - side]
        heights = np.full(other.values.size, np.inf)
        heights[self.bins[1 - side][among]] = (2 * side - 1) * potential[self.parts[1 - side]][among]
        return Tree.of(heights, cast(Axes, own.axes), cast(Axes, other.axes))

    def _transformed(self, potential: Floats) -> Floats:
        """The potentials with f under its ceiling, and with g as high as that allows."""
        (sources, targets), ceilings, potential = self.parts, self.hubs.ceilings(potential), potential.copy()
        potential[sources] = np.maximum(potential[sources], -ceilings[SOURCE])
        potential[targets] = np.minimum(
            self._tree(potential, TARGET).least[self.bins[TARGET]], ceilings[TARGET]
        )
        return potential

    def _made_feasible(self, potential: Floats) -> tuple[Floats, Tree]:
        """The potentials with g under its ceiling, and with f as high as that allows."""
        (sources, targets), ceilings, potential = self.parts, self.hubs.ceilings(potential), potential.copy()
        potential[targets] = np.minimum(potential[targets], ceilings[TARGET])
        tree = self._tree(potential, SOURCE)
        potential[sources] = -np.minimum(tree.least[self.bins[SOURCE]], ceilings[SOURCE])
        return potential, tree

    def _band(self, unit: float) -> Band:
        reach = REACH[len(self.weights)] * first_unit(self.weights, balanced=True)
        if len(self.bins[SOURCE]) * len(self.bins[TARGET]) <= COARSEST**2:
            reach = sys.float_info.max / 2**10
        return Band(reach, FEWEST[len(self.weights)], unit, self.nodes[TARGET])

    def _listing(self, tree: Tree, bins: Integers, levels: Floats, band: Band, room: int) -> Arcs | None:
        """The arcs of these source bins, with space left for the spring's, or None if they pass `room`."""
        room += 2 * len(self.supply) + self.sides[TARGET].values.shape[-1]
        arcs = Arcs(
            np.empty(len(self.supply) + 1, np.uint32), np.empty(room, np.uint32), np.empty(room, np.int32)
        )
        spare = len(self.bins[TARGET])
        fits = list_band(tree, bins, levels, band, Arcs(arcs.first, arcs.other[:-spare], arcs.cost[:-spare]))
        return arcs if fits else None

    def _scaled(self, potential: Floats) -> Floats:
        """The potentials after some matrix scaling on their band, which mends the errors of short range."""
        potential, tree = self._made_feasible(self._transformed(potential))
        sources, room = self.parts[SOURCE], ARCS_PER_NODE[-1] * len(potential)
        band = Band(1.2 * self.unit, 0, self.unit / 64, self.nodes[TARGET])
        arcs = Arcs(
            np.empty(sources.stop + 1, np.uint32), np.empty(room, np.uint32), np.empty(room, np.int32)
        )
        if list_band(tree, self.bins[SOURCE], -potential[sources], band, arcs):
            potential[sources] -= self.unit * scaling_shifts(arcs, self.supply, *SCALING)
        return potential

    def _listed(self, potential: Floats, tails: NDArray[np.integer], heads: NDArray[np.integer]) -> Pairs:
        arcs = Flow(tails.astype(np.int64), heads.astype(np.int64), NO_FLOW.amounts)
        return Pairs(arcs.tails, arcs.heads, self.costs(arcs) + (potential[tails] - potential[heads]))

    def _between_bins(self, flow: Flow) -> Flow:
        if not self.hubs.count:
            return flow
        kept = np.maximum(flow.tails, flow.heads) < self.parts[TARGET].stop
        return Flow(*(column[kept] for column in flow))


def takes(problem: Problem) -> bool:
    geometry = problem.geometry
    if geometry.metric != "sqeuclidean" or not has_work(problem):
        return False
    in_range = geometry.largest_cost <= WIDEST_RANGE * geometry.resolution
    return in_range and _most_bins(problem) <= SPARSEST * _nodes(problem)


def solve(problem: Problem, settings: Settings) -> Answers:
    nodes, grids = _nodes(problem), problem.geometry.grids
    per_node = BYTES_PER_NODE + BYTES_PER_ARC * ARCS_PER_NODE[problem.geometry.dimension] / 4
    require_room(problem, nodes, per_node * nodes + BYTES_PER_BIN * _most_bins(problem))
    units = whole_masses(problem)
    if answer := staying(problem, units):
        yield answer
        return
    (source, source_places), (target, target_places) = map(_cropped, grids, units[:2])
    # Potentials lose less to rounding near the origin.
    origin = [min(x[0], y[0]) for x, y in zip(source.axes, target.axes, strict=True)]
    source, target = (side._replace(axes=tuple(map(np.subtract, side.axes, origin))) for side in (source, target))
    finest = Bipartite((source, target), Hubs.of(problem, units), (source_places, target_places))
    yield from solve_levels(problem, settings, units, finest)


def _cropped(grid: Grid, masses: Integers) -> tuple[Masses, Integers]:
    """The box that holds the masses, with three increasing axes, and the flat place in `grid` of each bin."""
    indices, axes = [], [np.zeros(1)] * (3 - grid.dimension)
    for index, axis in enumerate(grid.axes):
        used = np.flatnonzero(masses.any(axis=tuple(other for other in range(masses.ndim) if other != index)))
        indices.append(np.arange(used[0], used[-1] + 1)[:: -1 if axis[0] > axis[-1] else 1])
        axes.append(axis[indices[-1]])
    places = np.ravel_multi_index(np.ix_(*indices), grid.shape).ravel()
    return Masses(masses.ravel()[places].reshape([*map(len, axes)]), tuple(axes)), places


def _nodes(problem: Problem) -> int:
    return int(np.count_nonzero(problem.source_weights) + np.count_nonzero(problem.target_weights))


def _most_bins(problem: Problem) -> int:
    """The largest of the grids that a c-transform passes through, on the way from either side to the other."""
    one, other = (grid.shape for grid in problem.geometry.grids)
    return max(math.prod(a[:k] + b[k:]) for a, b in ((one, other), (other, one)) for k in range(len(one)))
