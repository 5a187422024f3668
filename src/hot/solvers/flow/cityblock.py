"""The cityblock distance on grids of up to three axes, under any rule for the masses.

It is the length of a shortest path between neighbouring bins. So the network is the grid itself, with the
difference of the two masses as its supply, and two grids are both laid on the union of their axes. An axis
with a period has one more pair of arcs on each line, across its seam.

This network has cycles, and a step can be far shorter than the unit of cost. The engine needs every cycle to
cost at least one unit. So an arc starts with a cost of zero only if the real potential rises along it, which
it cannot do all the way round a cycle. Otherwise a cycle of short steps could be free, and mass would circle
on it. Moving the potentials later changes no cycle's cost.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from hot.geometry.costs import ABSOLUTE
from hot.geometry.envelopes import c_transform
from hot.geometry.geometry import SOURCE, TARGET
from hot.geometry.pyramid import interpolated
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers, Mask
from hot.runtime.jit import inner_kernel, kernel
from hot.solution.answer import Answers
from hot.solution.units import integer_masses
from hot.solvers.flow.coarse_to_fine import (
    COARSEST,
    Dummies,
    Masses,
    lattice_unit,
    snapped,
    solve_levels,
    staying,
)
from hot.solvers.flow.engine.model import NO_PAIRS, Pairs, State
from hot.solvers.flow.engine.network import Arcs, Flow, integer_cost
from hot.solvers.flow.engine.rounds import Pace
from hot.solvers.flow.limits import beats_simplex, can_solve, require_capacity
from hot.solvers.flow.plans import path_ends
from hot.solvers.settings import Settings

# A node takes this many bytes, and as many again for each axis.
BYTES_PER_NODE = 250
# A rough cost in microseconds on one core.
TIME_PER_NODE = 3


def takes(problem: Problem) -> bool:
    geometry = problem.geometry
    if not geometry.on_grids or geometry.separable != ABSOLUTE:
        return False
    axes = _union(problem)[0]
    gaps = map(_gaps, axes, geometry.cost.period or [None] * len(axes))
    shortest = min((float(own.min()) for own in gaps if len(own)), default=0.0)
    return can_solve(problem, shortest) and beats_simplex(problem, TIME_PER_NODE * math.prod(map(len, axes)))


def solve(problem: Problem, settings: Settings) -> Answers:
    axes, lines = _union(problem)
    shape = tuple(map(len, axes))
    size = math.prod(shape)
    require_capacity(problem, size, BYTES_PER_NODE * (1 + len(axes)) * size)
    units = integer_masses(problem)
    if answer := staying(problem, units):
        yield answer
        return
    nodes, places, masses = [], np.full((2, size), -1), np.zeros((2, size), np.int64)
    for side, (grid, own_units) in enumerate(zip(problem.geometry.grids, units[:2], strict=True)):
        nodes.append(np.ravel(np.ravel_multi_index(np.ix_(*lines[side]), shape)))
        places[side, nodes[side]], masses[side, nodes[side]] = np.arange(grid.size), own_units.ravel()
    surplus = Masses((masses[SOURCE] - masses[TARGET]).reshape(shape), tuple(axis - axis[0] for axis in axes))

    def read(state: State) -> tuple[Floats, Flow]:
        common = masses.min(axis=0)
        both, paths = np.flatnonzero(common), path_ends(state.flow.among(size), size)
        tails, heads, amounts = map(np.concatenate, zip((both, both, common[both]), paths, strict=True))
        sources, targets = places[SOURCE, tails], places[TARGET, heads]
        # An unfinished flow can have paths that start or end at a node which is not a bin of that side.
        kept = np.minimum(sources, targets) >= 0
        return -state.potential[nodes[SOURCE]], Flow(sources[kept], targets[kept], amounts[kept])

    finest = Neighbours(surplus, Dummies.of(problem, units), problem.geometry.cost.period)
    yield from solve_levels(problem, settings, units, finest, read)


def _union(problem: Problem) -> tuple[list[Floats], list[list[Integers]]]:
    """Return (increasing axes of the union grid, the indices of each side's coordinates on those axes)."""
    (source, target), axes, lines = problem.geometry.grids, [], ([], [])  # type: ignore[var-annotated]
    for x, y, period in zip(
        source.axes, target.axes, problem.geometry.cost.period or [None] * 3, strict=False
    ):
        y = y - period * np.floor((y - x.min()) / period) if period else y
        axes.append(np.union1d(x, y))
        for own, axis in zip(lines, (x, y), strict=True):
            own.append(np.searchsorted(axes[-1], axis))
    return axes, list(lines)


def _gaps(axis: Floats, period: float | None) -> Floats:
    """Return the step after each bin. The last has one only on a periodic axis of more than two bins."""
    if period is None:
        return np.diff(axis)
    gaps = np.diff(axis, append=axis[0] + period) if len(axis) > 2 else np.diff(axis)
    return np.minimum(gaps, period - gaps)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The `Level` of one grid. Its nodes are the bins in order, then the dummy nodes. It lists every arc."""

    surplus: Masses
    dummies: Dummies
    period: tuple[float | None, ...] | None = None
    pace: ClassVar[Pace] = Pace(turn=1, stride=1, least_relabel_limit=8)

    @property
    def horizon(self) -> float:
        return math.inf

    @cached_property
    def name(self) -> str:
        return "×".join(map(str, self.surplus.values.shape))

    @property
    def size(self) -> int:
        return self.surplus.values.size

    @cached_property
    def supply(self) -> Integers:
        surplus, dummies = self.surplus.values.ravel(), self.dummies.supply
        if len(dummies) == 2:
            # Merging bins cancels mass, so a coarse grid may have less than the dummy sink asks for.
            lacking = max(-dummies[0] - int(np.maximum(surplus, 0).sum()), 0)
            dummies = dummies[0] + lacking, dummies[1] - lacking
        return np.concatenate([surplus, np.array(dummies, np.int64)])

    @property
    def intake(self) -> Integers:
        return np.full(len(self.supply), np.iinfo(np.int64).max)

    @cached_property
    def unit(self) -> float:
        return lattice_unit([step for step in self.surplus.steps if step]) * self.dummies.unit_share

    @property
    def rounding(self) -> float:
        return float(sum(axis[-1] for axis in self.surplus.axes))

    def coarser(self) -> Neighbours | None:
        return Neighbours(self.surplus.coarser(), self.dummies, self.period) if self.size > COARSEST else None

    def start(self, coarse: Neighbours | None, state: State | None, unit: float) -> State:
        potential, size = np.zeros(len(self.supply)), self.size
        if coarse is not None and state is not None:
            g = state.potential[: coarse.size].reshape(coarse.surplus.values.shape)
            potential[:size] = interpolated(g, coarse.surplus.axes, self.surplus.axes).ravel()
            potential[size:] = self.dummies.carried_over(state.potential, unit)
        potential[:size] = snapped(potential[:size], self._to_corner[:size], unit)
        return State(potential, self.dummies.all_unmatched(self.supply), unit)

    def lifted(self, coarse: Neighbours, flow: Flow) -> None:
        return None

    def costs(self, tails: Integers, heads: Integers) -> Floats:
        lengths = np.abs(self._to_corner[tails] - self._to_corner[heads])
        for axis, period in enumerate(self.period or ()):
            # The difference of an arc's two node numbers tells which axis it runs along.
            stride, apart = math.prod(self.surplus.values.shape[axis + 1 :]), np.abs(tails - heads)
            along = (stride <= apart) & (apart < stride * self.surplus.values.shape[axis])
            lengths = np.where(along, np.minimum(lengths, period - lengths), lengths) if period else lengths
        return np.where(np.maximum(tails, heads) < self.size, lengths, self.dummies.fee)

    def feasible(self, potential: Floats) -> Floats:
        (values, axes), ceilings = self.surplus, self.dummies.ceilings(potential)
        g = np.clip(potential[: self.size], -ceilings[SOURCE], ceilings[TARGET])
        g = c_transform(-g.reshape(values.shape), *axes, squared=False, period=self.period)
        return np.concatenate([g.ravel(), potential[self.size :]])

    def arcs(self, potential: Floats, unit: float) -> tuple[Floats, float, Arcs]:
        potential, axes = self.feasible(potential), self.surplus.axes
        arcs = Arcs.empty(len(potential), (2 * len(axes) + 1) * self.size)
        gaps = [np.zeros(0)] * (3 - len(axes))
        gaps += [own / unit for own in map(_gaps, axes, self.period or [None] * len(axes))]
        shape = (1,) * (3 - len(axes)) + self.surplus.values.shape
        count = _list_arcs(shape, tuple(gaps), self.supply, potential / unit, self.dummies.fee / unit, arcs)
        return potential, unit, Arcs(arcs.first, arcs.other[:count], arcs.cost[:count])

    def violated(self, potential: Floats, unit: float) -> Pairs:
        return NO_PAIRS

    def bridges(self, potential: Floats, reached: Mask, mirrored: int, excess: Integers) -> Pairs:
        return NO_PAIRS

    @cached_property
    def _to_corner(self) -> Floats:
        """Each node's distance from the first bin. Those of the dummy nodes are placeholders."""
        return np.concatenate([np.ravel(sum(np.ix_(*self.surplus.axes))), np.zeros(self.dummies.nodes)])


@inner_kernel
def _cost(length: float, fall: float, on_cycles: bool) -> int:
    """Return the integer cost of an arc of this length, along which the potential drops by `fall`."""
    return max(integer_cost(length + fall), int(on_cycles and fall >= 0))


@kernel
def _list_arcs(
    shape: tuple[int, ...],
    gaps: tuple[Floats, ...],
    supply: Integers,
    potential: Floats,
    fee: float,
    arcs: Arcs,
) -> int:
    """List the arcs between neighbours, to the dummy sink and from the dummy source. Return their number."""
    first, heads, costs = arcs
    strides, size, count = (shape[1] * shape[2], shape[2], 1), shape[0] * shape[1] * shape[2], 0
    # Under `mass` no arc leaves the dummy sink or enters the dummy source, so neither is on a cycle.
    one_dummy = len(supply) == size + 1
    for node, index in enumerate(np.ndindex(shape)):
        first[node] = count
        for axis in range(3):
            for way in range(2):
                if 0 < index[axis] + way < shape[axis] or len(gaps[axis]) == shape[axis]:
                    step = (
                        2 * way - 1
                        if 0 < index[axis] + way < shape[axis]
                        else (1 - 2 * way) * (shape[axis] - 1)
                    )
                    head, gap = node + step * strides[axis], gaps[axis][index[axis] + way - 1]
                    heads[count], costs[count] = head, _cost(gap, potential[node] - potential[head], True)
                    count += 1
        if len(supply) > size and supply[node] > 0:
            heads[count], costs[count] = size, _cost(fee, potential[node] - potential[size], one_dummy)
            count += 1
    for dummy in range(size, len(supply)):
        first[dummy] = count
    for node in range(size if len(supply) > size else 0):
        if supply[node] < 0:
            heads[count], costs[count] = node, _cost(fee, potential[-1] - potential[node], one_dummy)
            count += 1
    first[-1] = count
    return count
