"""The bipartite network between two lists of sites, and the coarser ones above it.

Under `mass` or `penalty` each side can have one *spare* node after its sites. The spare target takes what the
sources leave unmatched, and the spare source fills what the targets lack, each at the penalty.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hot.geometry.geometry import Geometry
from hot.geometry.spaces import Cloud
from hot.geometry.tree import Tree
from hot.runtime.arrays import Floats, Integers
from hot.solution.matching import match_in_order

MERGED = 4


class Forest(NamedTuple):
    """A feasible plan with no cycle: `flows[k]` units go from source `sources[k]` to target `targets[k]`."""

    sources: Integers
    targets: Integers
    flows: Integers


@dataclass(frozen=True, eq=False)
class Side:
    """Distinct sites in k-d order, with positive `units` for each, and for the spare if there is one."""

    points: Floats
    units: Integers

    @property
    def sites(self) -> int:
        return len(self.points)

    @property
    def has_spare(self) -> bool:
        return len(self.units) > self.sites

    def merged(self) -> Side:
        """Runs of neighbours, each at its centre of mass."""
        firsts, units = np.arange(0, self.sites, MERGED), self.units[: self.sites]
        totals = np.add.reduceat(units, firsts)
        shares = units / np.repeat(totals, MERGED)[: self.sites]
        points = np.add.reduceat(self.points * shares[:, None], firsts)
        return Side(points, np.concatenate([totals, self.units[self.sites :]]))


@dataclass(frozen=True, eq=False)
class Network:
    """Two sides with one total. Only under a `penalty` may the spares trade with each other, for nothing."""

    sides: tuple[Side, Side]
    metric: str
    penalty: float | None
    threads: int | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides[0].units), len(self.sides[1].units)

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry(Cloud(self.sides[0].points), Cloud(self.sides[1].points), self.metric)

    def costs(self, sources: Integers, targets: Integers) -> Floats:
        n, m = (side.sites for side in self.sides)
        if (n, m) == self.shape:
            return self._geometry.costs(sources, targets)
        costs = self._geometry.costs(np.minimum(sources, n - 1), np.minimum(targets, m - 1))
        spares = (sources == n).astype(np.int8) + (targets == m)
        return np.where(spares == 0, costs, (spares == 1) * (self.penalty or 0.0))

    def spare_arcs(self) -> Integers:
        """Every arc at a spare. The arc i → j is written i·m + j, with m the number of targets."""
        (source, target), (n, m) = self.sides, self.shape
        arcs = [np.empty(0, np.int64)]
        if target.has_spare:
            arcs.append(np.arange(source.sites if self.penalty is None else n) * m + m - 1)
        if source.has_spare:
            arcs.append((n - 1) * m + np.arange(target.sites))
        return np.concatenate(arcs)

    def site_arcs(self) -> Integers:
        source, target = self.sides
        return (np.arange(source.sites)[:, None] * self.shape[1] + np.arange(target.sites)).ravel()

    def transform(
        self, potential: Floats, onto: int, count: int = 1, origin: Side | None = None
    ) -> tuple[Floats, Integers]:
        """The c-transform onto one side, and the arcs of least reduced cost: `count` for each of its sites.

        The potential lives on the other side, or on `origin`, which is that side in a coarser network.
        """
        side, other, price = self.sides[onto], origin or self.sides[1 - onto], self.penalty or 0.0
        tree, on_sites = Tree(other.points, self.metric), potential[: other.sites]
        offers, partners = tree.cheapest(side.points, on_sites, count, self.threads)
        values = np.minimum(offers[:, 0], price - potential[-1] if other.has_spare else np.inf)
        if side.has_spare:
            trade = -potential[-1] if other.has_spare and self.penalty is not None else np.inf
            values = np.append(values, min(price - on_sites.max(), trade))
        own, m = np.arange(side.sites)[:, None], self.shape[1]
        return values, (partners * m + own if onto else own * m + partners).ravel()

    def coarser(self) -> Network:
        """A side that is far smaller than the other stays as it is."""
        most = max(side.sites for side in self.sides)
        source, target = (side.merged() if MERGED * side.sites > most else side for side in self.sides)
        return replace(self, sides=(source, target))

    def first_forest(self) -> Forest:
        """The north-west corner, with the spare target first, so that it is full before the spare source."""
        source, target = self.sides
        order = np.roll(np.arange(len(target.units)), int(target.has_spare))
        sources, targets, flows = match_in_order(source.units, target.units[order])
        return Forest(sources, order[targets], flows)

    def split(self, coarse: Forest) -> Forest:
        """The plan of the coarser network, handed to each merged site's members in turn."""
        owners, partners, flows = coarse
        for side in self.sides:
            order = np.lexsort((partners, owners))
            members, entries, flows = match_in_order(side.units, flows[order])
            owners, partners = partners[order[entries]], members
        return Forest(owners, partners, flows)
