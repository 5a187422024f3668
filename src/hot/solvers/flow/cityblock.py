"""The cityblock distance on grids of up to three axes, under any rule for the masses.

It is the length of a shortest path between neighbouring bins. So the network is the grid itself, with the
difference of the two masses as its supply, and two grids are both laid on the union of their axes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from hot.geometry.envelopes import c_transform
from hot.geometry.geometry import SOURCE, TARGET
from hot.geometry.pyramid import interpolated
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel
from hot.solution.answer import Answers
from hot.solution.units import whole_masses
from hot.solvers.flow.engine.network import NO_FLOW, ROUNDING_OFFSET, Arcs, Flow, whole_cost
from hot.solvers.flow.engine.rounds import Pace
from hot.solvers.flow.engine.stages import NO_PAIRS, Pairs, State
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
from hot.solvers.flow.plans import path_ends
from hot.solvers.settings import Settings

BYTES_PER_NODE_AND_AXIS = 300
# The simplex is faster where under one bin in this many has mass.
SPARSEST = 50
# The first unit must be well above what float64 loses of the largest cost.
WIDEST_RANGE = 2.0**40
PACE = Pace(1, 1, 8)


class Embedding(NamedTuple):
    """The node of each place of the source and of the target, shaped like those, and the mass common to both."""

    nodes: tuple[Integers, Integers]
    common: Integers


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The network of one grid: a node for each bin, in order, and then the hubs."""

    surplus: Masses
    hubs: Hubs
    embedding: Embedding | None = None

    @property
    def pace(self) -> tuple[int, int]:
        return PACE

    @property
    def name(self) -> str:
        return "×".join(map(str, self.surplus.values.shape))

    @property
    def size(self) -> int:
        return self.surplus.values.size

    @cached_property
    def supply(self) -> Integers:
        surplus, hubs = self.surplus.values.ravel(), self.hubs.supply
        if len(hubs) == 2:
            # Merging bins cancels mass, so a coarse grid may have less than the drain asks for.
            lacking = max(-hubs[0] - int(np.maximum(surplus, 0).sum()), 0)
            hubs = hubs[0] + lacking, hubs[1] - lacking
        return np.r_[surplus, np.array(hubs, np.int64)]

    @property
    def intake(self) -> Integers:
        return np.full(len(self.supply), 2**62)

    @cached_property
    def unit(self) -> float:
        return first_unit([step for step in self.surplus.steps if step], balanced=not self.hubs.count)

    @property
    def horizon(self) -> float:
        return math.inf

    @property
    def rounding(self) -> float:
        return float(sum(axis[-1] for axis in self.surplus.axes))

    def coarser(self) -> Neighbours | None:
        return Neighbours(self.surplus.coarser(), self.hubs) if self.size > COARSEST else None

    def costs(self, flow: Flow) -> Floats:
        low, high = np.minimum(flow.tails, flow.heads), np.maximum(flow.tails, flow.heads)
        # Along one axis, the sum of the coordinates changes by the distance.
        return np.where(high < self.size, self._sums[high] - self._sums[low], self.hubs.fee)

    def feasible(self, potential: Floats) -> Floats:
        ceilings = self.hubs.ceilings(potential)
        g = np.clip(potential[: self.size], -ceilings[SOURCE], ceilings[TARGET])
        g = c_transform(-g.reshape(self.surplus.values.shape), *self.surplus.axes, metric="cityblock")
        return np.r_[g.ravel(), potential[self.size :]]

    def arcs(self, potential: Floats, unit: float) -> tuple[Floats, float, Arcs]:
        potential, axes = self.feasible(potential), self.surplus.axes
        room = (2 * len(axes) + 1) * self.size
        arcs = Arcs(
            np.empty(len(potential) + 1, np.uint32), np.empty(room, np.uint32), np.empty(room, np.int32)
        )
        gaps = tuple(np.diff(axis) / unit for axis in (*[np.zeros(1)] * (3 - len(axes)), *axes))
        count = _list_arcs(
            cast(tuple[Floats, Floats, Floats], gaps),
            self.supply,
            potential / unit,
            self.hubs.fee / unit,
            arcs,
        )
        return potential, unit, Arcs(arcs.first, arcs.other[:count], arcs.cost[:count])

    def violated(self, potential: Floats, unit: float) -> Pairs:
        return NO_PAIRS

    def bridges(
        self, potential: Floats, reached: NDArray[np.bool_], mirrored: int, excess: Integers
    ) -> Pairs:
        return NO_PAIRS

    def start(self, coarse: Neighbours | None, state: State | None) -> tuple[Floats, Flow]:
        potential, size = np.zeros(len(self.supply)), self.size
        if coarse is not None and state is not None:
            g = state.potential[: coarse.size].reshape(coarse.surplus.values.shape)
            potential[:size] = interpolated(g, coarse.surplus.axes, self.surplus.axes).ravel()
            potential[size:] = self.hubs.carried_over(state.potential, self.unit)
        # On a lattice, this makes every slack a whole number of units.
        sums = self._sums[:size]
        potential[:size] = sums + self.unit * np.floor(
            (potential[:size] - sums) / self.unit + ROUNDING_OFFSET
        )
        if not self.hubs.count:
            return potential, NO_FLOW
        # Where the arc to a hub is tight, all of the mass starts on it.
        sources, targets = np.flatnonzero(self.supply[:size] > 0), np.flatnonzero(self.supply[:size] < 0)
        tails, heads = (
            np.r_[sources, np.full(len(targets), len(potential) - 1)],
            np.r_[np.full(len(sources), size), targets],
        )
        return potential, Flow(tails, heads, np.abs(self.supply[np.r_[sources, targets]]))

    def pairs(self, flow: Flow) -> Flow:
        assert self.embedding is not None
        (nodes, common), places = self.embedding, np.full((2, self.size), -1)
        for side in SOURCE, TARGET:
            places[side, nodes[side]] = np.arange(len(nodes[side]))
        if self.hubs.count:
            kept = np.maximum(flow.tails, flow.heads) < self.size
            flow = Flow(*(column[kept] for column in flow))
        paths, both = path_ends(flow, self.size), np.flatnonzero(common)
        sources, targets = places[SOURCE, np.r_[both, paths.tails]], places[TARGET, np.r_[both, paths.heads]]
        # A flow that is not finished has paths with an end on no place.
        kept = np.minimum(sources, targets) >= 0
        return Flow(sources[kept], targets[kept], np.r_[common[both], paths.amounts][kept])

    def source_potential(self, potential: Floats) -> tuple[Integers, Floats]:
        assert self.embedding is not None
        nodes = self.embedding.nodes[SOURCE]
        return np.arange(len(nodes)), -potential[nodes]

    @cached_property
    def _sums(self) -> Floats:
        """The sum of each node's coordinates. The hubs' mean nothing."""
        return np.r_[np.ravel(sum(np.ix_(*self.surplus.axes))), np.zeros(self.hubs.count)]


@kernel
def _list_arcs(
    gaps: tuple[Floats, Floats, Floats], supply: Integers, potential: Floats, fee: float, arcs: Arcs
) -> int:
    """Fill in the arcs to each neighbour, to the drain and from the spring, and return their number."""
    first, heads, costs = arcs
    shape = len(gaps[0]) + 1, len(gaps[1]) + 1, len(gaps[2]) + 1
    strides, size = (shape[1] * shape[2], shape[2], 1), shape[0] * shape[1] * shape[2]
    count = node = 0
    for index in np.ndindex(shape):
        first[node] = count
        for axis in range(3):
            for way in (0, 1):
                if 0 < index[axis] + way < shape[axis]:
                    head, gap = node + (2 * way - 1) * strides[axis], gaps[axis][index[axis] + way - 1]
                    heads[count], costs[count] = head, whole_cost(gap + (potential[node] - potential[head]))
                    count += 1
        if len(supply) > size and supply[node] > 0:
            heads[count], costs[count] = size, whole_cost(fee + (potential[node] - potential[size]))
            count += 1
        node += 1
    for hub in range(size, len(supply)):
        first[hub] = count
    for node in range(size if len(supply) > size else 0):
        if supply[node] < 0:
            heads[count], costs[count] = node, whole_cost(fee + (potential[-1] - potential[node]))
            count += 1
    first[-1] = count
    return count


def takes(problem: Problem) -> bool:
    geometry = problem.geometry
    on_a_line = geometry.metric == "euclidean" and geometry.dimension == 1
    if not (geometry.metric == "cityblock" or on_a_line) or not has_work(problem):
        return False
    axes = _union(problem)
    shortest = min(np.diff(axis).min() for axis in axes if len(axis) > 1)
    places = np.count_nonzero(problem.source_weights) + np.count_nonzero(problem.target_weights)
    return bool(
        geometry.largest_cost <= WIDEST_RANGE * shortest and math.prod(map(len, axes)) <= SPARSEST * places
    )


def solve(problem: Problem, settings: Settings) -> Answers:
    axes = _union(problem)
    shape = tuple(map(len, axes))
    size = math.prod(shape)
    require_room(problem, size, BYTES_PER_NODE_AND_AXIS * (1 + len(axes)) * size)
    units = whole_masses(problem)
    if answer := staying(problem, units):
        yield answer
        return
    nodes, masses = [], np.zeros((2, size), np.int64)
    for side, grid in enumerate(problem.geometry.grids):
        indices = (np.searchsorted(union, axis) for union, axis in zip(axes, grid.axes, strict=True))
        nodes.append(np.ravel_multi_index(np.ix_(*indices), shape).ravel())
        masses[side, nodes[side]] = units[:2][side].ravel()
    surplus = Masses((masses[SOURCE] - masses[TARGET]).reshape(shape), tuple(axis - axis[0] for axis in axes))
    embedding = Embedding((nodes[SOURCE], nodes[TARGET]), masses.min(axis=0))
    yield from solve_levels(problem, settings, units, Neighbours(surplus, Hubs.of(problem, units), embedding))


def _union(problem: Problem) -> list[Floats]:
    """The increasing axes of the grid that holds both sides' bins."""
    source, target = problem.geometry.grids
    return [np.union1d(x, y) for x, y in zip(source.axes, target.axes, strict=True)]
