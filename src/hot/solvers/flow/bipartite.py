"""The network of the squared distance: a node for each bin with mass, and an arc for each pair in a band.

The band holds the pairs of small reduced cost (slack). A c-transform finds the band, and later finds any pair
outside it whose slack has become negative, so the optimum is that of all pairs. Along an axis with a period,
the transform searches the other grid repeated on both sides.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hot.errors import RouteFailed
from hot.geometry.charts import centred
from hot.geometry.envelopes import repeated
from hot.geometry.geometry import SOURCE, TARGET
from hot.geometry.pyramid import interpolated
from hot.runtime.arrays import Floats, Integers, Mask
from hot.runtime.memory import require_memory
from hot.runtime.threads import Team
from hot.solution.matching import match_in_order
from hot.solvers.flow.bands import Band, Tree
from hot.solvers.flow.coarse_to_fine import COARSEST, Dummies, Masses, lattice_unit, snapped
from hot.solvers.flow.engine.model import NO_PAIRS, Pairs, State, integer_slacks
from hot.solvers.flow.engine.network import Arcs, Flow
from hot.solvers.flow.engine.rounds import Pace
from hot.solvers.flow.starts import scaling_shifts, split_offsets, unlocking
from hot.solvers.integers import INFINITE, ROUNDING_OFFSET, Nodes

# Both are keyed by the number of axes. `REACH` is the largest slack in the band, in lattice units, and
# `ARCS_PER_NODE` is the space reserved for arcs. The band needs about a quarter of that space: in 3D about 24
# arcs per source, of which 7 are tight.
REACH = {1: 2.25, 2: 2.25, 3: 1.25}
ARCS_PER_NODE = {1: 12, 2: 36, 3: 48}
BYTES_PER_ARC = 40
# A band that overflows its space gets a shorter reach, but never under this share of the first unit.
THINNEST = 2.0**-20
# How far a search goes, in lattice units. The distance doubles each time that the search is stuck. With no
# limit, a long arc to a dummy node would move the potentials far past arcs that are not listed.
HORIZON = 8
# A stuck search gets a *bridge*, the cheapest pair with a node that it reached, for each unbalanced node that
# it missed, and for this many of the nearest missed nodes.
BRIDGES = 1000
# Sinkhorn scaling improves the start in three dimensions, from this many nodes on. In two it only breaks
# even.
SCALE_FROM = 2000
# On two axes, phases take over after `PEAKED_ROUNDS_BEFORE_PHASES` rounds if the masses are peaked, and
# otherwise after `ROUNDS_BEFORE_PHASES`. Masses are peaked if the standard deviation of their logarithms is
# over `PEAKED`. On three axes phases are always faster, and on one never.
PEAKED_ROUNDS_BEFORE_PHASES, ROUNDS_BEFORE_PHASES, PEAKED = 60, 400, 1.5


@dataclass(frozen=True, eq=False)
class Bipartite:
    """The `Level` of two grids with three axes each. Its nodes are the sources, targets and dummy nodes."""

    sides: tuple[Masses, Masses]
    dummies: Dummies
    period: tuple[float | None, ...]
    team: Team
    pace: ClassVar[Pace] = Pace(turn=8, stride=4, least_relabel_limit=0)

    @cached_property
    def name(self) -> str:
        return "×".join(str(size) for size in self.sides[SOURCE].values.shape if size > 1) or "1"

    @cached_property
    def bins(self) -> list[Integers]:
        """On each side, the flat bin of each node."""
        return [np.flatnonzero(side.values) for side in self.sides]

    @cached_property
    def parts(self) -> tuple[slice, slice]:
        """The nodes of each side."""
        sources, targets = map(len, self.bins)
        return slice(0, sources), slice(sources, sources + targets)

    @cached_property
    def supply(self) -> Integers:
        source, target = (side.values.ravel()[bins] for side, bins in zip(self.sides, self.bins, strict=True))
        return np.concatenate([source, -target, np.array(self.dummies.supply, np.int64)])

    @property
    def intake(self) -> Integers:
        intake = np.abs(self.supply)
        intake[self.parts[TARGET].stop :] = np.iinfo(np.int64).max
        return intake

    @property
    def unit(self) -> float:
        return self.lattice * self.dummies.unit_share

    @cached_property
    def rounds_before_phases(self) -> float:
        if len(self._weights) != 2:
            return 0 if len(self._weights) == 3 else math.inf
        spread = max(np.log(np.abs(self.supply[part])).std() for part in self.parts)
        return PEAKED_ROUNDS_BEFORE_PHASES if spread > PEAKED else ROUNDS_BEFORE_PHASES

    @property
    def horizon(self) -> float:
        return HORIZON * self.lattice

    @property
    def rounding(self) -> float:
        return math.sqrt(self.unit) * float(max(axis[-1] for side in self.sides for axis in side.axes))

    def coarser(self) -> Bipartite | None:
        if max(side.values.size for side in self.sides) <= COARSEST:
            return None
        return replace(self, sides=(self.sides[SOURCE].coarser(), self.sides[TARGET].coarser()))

    def start(self, coarse: Bipartite | None, state: State | None, unit: float) -> State:
        (sources, targets), potential = self.parts, np.zeros(len(self.supply))
        if coarse is not None and state is not None:
            f = interpolated(
                coarse._unlocked(state, self.sides[TARGET]),
                coarse.sides[SOURCE].axes,
                self.sides[SOURCE].axes,
            )
            potential[sources] = -f.ravel()[self.bins[SOURCE]]
            potential[targets.stop :] = self.dummies.carried_over(state.potential, unit)
        if len(self._weights) == 3 and not self.dummies.nodes and len(potential) >= SCALE_FROM:
            potential, tree = self._raised(self._raised(potential, TARGET)[0], SOURCE)
            space = ARCS_PER_NODE[3] * len(potential)
            band = Band(self.unit, 0, self.unit, self._nodes[TARGET], space)
            potential[sources] -= scaling_shifts(tree, self.bins[SOURCE], band, self.supply, self.team)
        to_one_target = self.costs(np.arange(sources.stop), np.array([targets.start]))
        potential[sources] = -snapped(-potential[sources], to_one_target, unit)
        potential = self._raised(self._capped(potential, SOURCE), TARGET)[0]
        return State(potential, self.dummies.all_unmatched(self.supply), unit)

    def lifted(self, coarse: Bipartite, flow: Flow) -> Flow:
        """Split a `coarse` flow into a feasible one here. A merged bin's members take its arcs in turn."""
        ends, amounts = [flow.tails, flow.heads], flow.amounts
        for side, part in enumerate(self.parts):
            shapes = self.sides[side].values.shape, coarse.sides[side].values.shape
            indices = np.unravel_index(self.bins[side], shapes[0])
            halves = [index >> int(fine > short) for index, fine, short in zip(indices, *shapes, strict=True)]
            members = part.start + np.argsort(np.ravel_multi_index(halves, shapes[1]), kind="stable")
            # The dummy source sorts last among the tails, and the dummy sink last among the heads.
            dummy = len(self.supply) - 1 if side == SOURCE else part.stop
            order = np.lexsort((ends[1 - side], ends[side]))
            taken, entries, amounts = match_in_order(
                np.append(abs(self.supply[members]), INFINITE), amounts[order]
            )
            ends[side], ends[1 - side] = np.append(members, dummy)[taken], ends[1 - side][order[entries]]
        order = np.argsort(ends[SOURCE], kind="stable")
        return Flow(ends[SOURCE][order], ends[TARGET][order], amounts[order])

    def costs(self, tails: Integers, heads: Integers) -> Floats:
        costs = np.zeros(len(tails))
        for step in self._steps(tails, heads):
            costs += step**2
        if self.dummies.nodes:
            costs[np.maximum(tails, heads) >= self.parts[TARGET].stop] = self.dummies.fee
        return costs

    def feasible(self, potential: Floats) -> Floats:
        return self._raised(self._capped(potential, TARGET), SOURCE)[0]

    def arcs(self, potential: Floats, unit: float, only_tight: bool = False) -> tuple[Floats, float, Arcs]:
        potential, tree = self._raised(self._capped(potential, TARGET), SOURCE)
        (sources, targets), ceilings = self.parts, self.dummies.ceilings(potential)
        band, dummy_source = self._band(unit, len(potential)), np.zeros(0)
        if only_tight:
            band = band._replace(reach=(1 - ROUNDING_OFFSET) * unit, fewest=0)
        if self.dummies.nodes:
            band = band._replace(
                dummy_sink=targets.stop, ceiling=ceilings[SOURCE], extra_arcs=len(self.bins[TARGET])
            )
            dummy_source = ceilings[TARGET] - potential[targets]
        # Uneven axes can overfill the band, and a finer unit thins it. Exact ties remain and need more space.
        while (arcs := tree.band(self.bins[SOURCE], -potential[sources], band)) is None:
            reach = max(band.reach / 4, THINNEST * self.unit)
            band = band._replace(reach=reach, fewest=0, unit=min(band.unit, reach), space=band.space * 5 // 4)
            require_memory(BYTES_PER_ARC * band.space, f"exact on a {self.name} grid", "use a coarser grid")
        count, end = int(arcs.first[-1]), len(arcs.other)
        arcs.other[count:] = targets.start + np.arange(len(dummy_source))
        arcs.cost[count:] = integer_slacks(dummy_source, band.unit)
        first = np.pad(arcs.first, (0, len(potential) - sources.stop), mode="edge")
        first[-1] = end
        return potential, band.unit, arcs._replace(first=first)

    def crossing(self, potential: Floats, inside: Mask, unit: float) -> tuple[int, Nodes, Nodes]:
        (sources, targets), ceilings = self.parts, self.dummies.ceilings(potential)
        tree, tails = self._tree(potential, SOURCE, ~inside[targets]), np.flatnonzero(inside[sources])
        slacks, at_dummies = tree.least[self.bins[SOURCE][tails]] + potential[tails], []
        if self.dummies.nodes and not inside[targets.stop]:
            at_dummies.append(
                Pairs(tails, np.full_like(tails, targets.stop), ceilings[SOURCE] + potential[tails])
            )
        if self.dummies.nodes and inside[-1]:
            heads = targets.start + np.flatnonzero(~inside[targets])
            at_dummies.append(
                Pairs(np.full_like(heads, len(inside) - 1), heads, ceilings[TARGET] - potential[heads])
            )
        least = min(own.min(initial=np.inf) for own in (slacks, *(pairs.slacks for pairs in at_dummies)))
        if least == np.inf:
            raise RouteFailed("it has found no path for some of the mass")
        integer_slack = max(math.floor(least / unit + ROUNDING_OFFSET), 0)
        reach = max((integer_slack + 1 - ROUNDING_OFFSET) * unit, least)
        tails = tails[slacks <= reach]
        bins, band = self.bins[SOURCE][tails], self._band(unit, len(tails))._replace(reach=reach, fewest=0)
        while (arcs := tree.band(bins, -potential[tails], band)) is None:
            band = band._replace(space=2 * band.space)
            require_memory(BYTES_PER_ARC * band.space, f"exact on a {self.name} grid", "use a coarser grid")
        # The band adds up a slack in another order, so rounding can make it miss a source's cheapest pair.
        counts = np.diff(arcs.first)
        ends = [(np.repeat(tails, counts), arcs.other)]
        ends.append((tails[counts == 0], self._nodes[TARGET][tree.cheapest(bins[counts == 0])]))
        ends += [
            (pairs.tails[pairs.slacks <= reach], pairs.heads[pairs.slacks <= reach]) for pairs in at_dummies
        ]
        first, second = (np.concatenate(end).astype(np.uint32) for end in zip(*ends, strict=True))
        return integer_slack, first, second

    def violated(self, potential: Floats, unit: float) -> Pairs:
        tree = self._tree(potential, SOURCE)
        least = tree.least[self.bins[SOURCE]]
        tails = np.flatnonzero(least + potential[self.parts[SOURCE]] < -unit / 2)
        if not len(tails):
            return NO_PAIRS
        bins = self.bins[SOURCE][tails]
        arcs = tree.band(bins, least[tails], self._band(unit, 2 * len(tails)))
        if arcs is None:
            return self._pairs(potential, tails, self._nodes[TARGET][tree.cheapest(bins)].astype(np.int64))
        return self._pairs(potential, np.repeat(tails, np.diff(arcs.first)), arcs.other.astype(np.int64))

    def bridges(self, potential: Floats, reached: Mask, mirrored: int, excess: Integers) -> Pairs:
        side = TARGET if mirrored else SOURCE
        part, seen = self.parts[side], reached[self.parts[1 - side]]
        missed = np.flatnonzero(~reached[part])
        if not len(missed) or not seen.any():
            return NO_PAIRS
        tree = self._tree(potential, side, seen)
        bins, missed = self.bins[side][missed], missed + part.start
        chosen = excess[missed] != 0
        slacks = tree.least[bins] - _sign(side) * potential[missed]
        chosen[np.argpartition(slacks, min(BRIDGES, len(missed) - 1))[:BRIDGES]] = True
        ends = missed[chosen], self._nodes[1 - side][tree.cheapest(bins[chosen])].astype(np.int64)
        return self._pairs(potential, ends[side], ends[1 - side])

    @cached_property
    def _nodes(self) -> list[Nodes]:
        """On each side, the node of each flat bin with mass, among the bins that a `Tree` searches."""
        nodes = [np.zeros(side.values.size, np.uint32) for side in self.sides]
        for numbers, bins, part in zip(nodes, self.bins, self.parts, strict=True):
            numbers[bins] = np.arange(part.start, part.stop)
        return [numbers[bins] for numbers, (bins, _) in zip(nodes, self._images, strict=True)]

    @cached_property
    def _images(self) -> list[tuple[Integers | slice, Sequence[Floats]]]:
        """For each side, the grid that a `Tree` searches, as (original flat bin of each bin, axes)."""
        images: list[tuple[Integers | slice, Sequence[Floats]]] = []
        for own, other in (self.sides, self.sides[::-1]):
            lines = [
                repeated(axis, period, places) if period else (np.arange(len(axis)), axis)
                for axis, period, places in zip(own.axes, self.period, other.axes, strict=True)
            ]
            bins, axes = zip(*lines, strict=True)
            flat = (
                np.ravel(np.ravel_multi_index(np.ix_(*bins), own.values.shape))
                if any(self.period)
                else slice(None)
            )
            images.append((flat, axes))
        return images

    def _steps(self, tails: Integers, heads: Integers) -> Iterator[Floats]:
        """Yield, for each axis, the displacements from the heads to the tails, the short way on a period."""
        for axis, period in zip(self._points, self.period, strict=True):
            step = axis[tails] - axis[heads]
            yield centred(step, np.array(period)) if period else step

    @cached_property
    def _points(self) -> list[Floats]:
        """For each axis, the coordinate of each node. Those of the dummy nodes are placeholders."""
        source, target = self.sides
        indices = map(np.unravel_index, self.bins, (source.values.shape, target.values.shape))
        return [
            np.concatenate([x[i], y[j], np.zeros(self.dummies.nodes)])
            for x, y, i, j in zip(source.axes, target.axes, *indices, strict=True)
        ]

    @cached_property
    def _weights(self) -> list[float]:
        """For each axis along which both grids extend, the product of their steps."""
        steps = list(zip(self.sides[SOURCE].steps, self.sides[TARGET].steps, strict=True))
        return [x * y for x, y in steps if x * y] or [max(map(max, steps)) ** 2 or 1.0]

    @cached_property
    def lattice(self) -> float:
        return lattice_unit(self._weights)

    def _band(self, unit: float, nodes: int) -> Band:
        """Return the settings of a band for this many nodes. A small network lists all of its pairs."""
        axes, is_small = (
            len(self._weights),
            math.prod(map(len, self.bins)) * 3 ** sum(map(bool, self.period)) <= COARSEST**2,
        )
        reach = np.finfo(float).max / 2**10 if is_small else REACH[axes] * self.lattice
        space = ARCS_PER_NODE[axes] * nodes + COARSEST**2
        return Band(float(reach), 2**axes, unit, self._nodes[TARGET], space)

    def _tree(self, potential: Floats, side: int, among: Mask | bool = True) -> Tree:
        """Return the c-transform of the other side's potentials onto `side`. `among` masks the other side."""
        other = 1 - side
        heights = np.where(among, -_sign(other) * potential[self.parts[other]], np.inf)
        if len(heights) < (size := self.sides[other].values.size):
            heights, own = np.full(size, np.inf), heights
            heights[self.bins[other]] = own
        bins, axes = self._images[other]
        return Tree.of(heights[bins], self.sides[side].axes, axes, self.team)

    def _capped(self, potential: Floats, side: int) -> Floats:
        """Return the potentials with this side's f or g capped at its ceiling."""
        capped, part, sign = potential.copy(), self.parts[side], _sign(side)
        capped[part] = sign * np.minimum(sign * potential[part], self.dummies.ceilings(potential)[side])
        return capped

    def _raised(self, potential: Floats, side: int) -> tuple[Floats, Tree]:
        """Return (potentials, tree), with this side's f or g set to the c-transform and then capped."""
        raised, tree = potential.copy(), self._tree(potential, side)
        raised[self.parts[side]] = _sign(side) * tree.least[self.bins[side]]
        return self._capped(raised, side), tree

    def _pairs(self, potential: Floats, tails: Integers, heads: Integers) -> Pairs:
        return Pairs(tails, heads, self.costs(tails, heads) + (potential[tails] - potential[heads]))

    def _unlocked(self, state: State, finer: Masses) -> Floats:
        """Return f on every bin of the source's grid, corrected as if the mass went to the `finer` target."""
        (values, axes), (tails, heads, amounts) = (
            self.sides[SOURCE],
            state.flow.among(self.parts[TARGET].stop),
        )
        f = np.minimum(
            self._tree(state.potential, SOURCE).least, self.dummies.ceilings(state.potential)[SOURCE]
        )
        f, bins = f.reshape(values.shape), self.bins[SOURCE][tails]
        plan = Flow(bins, self.bins[TARGET][heads - self.parts[TARGET].start], amounts)
        offsets = split_offsets(plan, f.shape, self.sides[TARGET], finer)
        steps = map(np.subtract, self._steps(tails, heads), offsets)
        moved, *pulls = (
            np.bincount(bins, weights, f.size).reshape(f.shape)
            for weights in (amounts, *(2 * step * amounts for step in steps))
        )
        slopes = [np.where(moved > 0, pull / np.maximum(moved, 1), np.nan) for pull in pulls]
        return f + unlocking(
            f, axes, slopes, self.sides[TARGET].steps, self.period, screened=self.dummies.nodes > 0
        )


def _sign(side: int) -> int:
    """A node's potential is −f at a source, and g at a target."""
    return 1 if side == TARGET else -1
