"""The bipartite network between two lists of sites, and the coarser ones above it.

Under `mass` or `penalty` each side can have one dummy node after its sites. The dummy target takes what the
sources leave unmatched, and the dummy source fills what the targets lack, each at that site's price.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hot.geometry.formulas import FLAT, unit_vectors
from hot.geometry.offers import Offers
from hot.geometry.tables import Counts, Potentials, Searched, Table
from hot.runtime.arrays import Floats, Integers
from hot.solution.matching import match_in_order

# `MERGED` sites merge into one. From `PAIRS_FROM` sites a side, pivots take most of the time unless the
# network is an assignment. Then only pairs merge, which gives a closer start that is worth its extra levels.
MERGED, PAIRS_FROM = 4, 10_000


class Forest(NamedTuple):
    """A feasible plan with no cycle: `flows[k]` units go from source `sources[k]` to target `targets[k]`."""

    sources: Integers
    targets: Integers
    flows: Integers


class Priced(NamedTuple):
    """The c-transform onto one side, and the arcs of least reduced cost at its sites.

    The arc i → j is written i·m + j, with m the number of targets.
    """

    values: Floats
    arcs: Integers


@dataclass(frozen=True, eq=False)
class Side:
    """Positive `units` for each site, then for the dummy node if any. Under `mass` the prices are zero."""

    units: Integers
    prices: Floats

    @property
    def sites(self) -> int:
        return len(self.prices)

    @property
    def has_dummy(self) -> bool:
        return len(self.units) > self.sites

    def merged(self, points: Floats, run: int) -> tuple[Side, Floats]:
        """Merge each `run` of consecutive sites. Return (merged side, the centres of mass of its sites)."""
        firsts, units = np.arange(0, self.sites, run), self.units[: self.sites]
        totals = np.add.reduceat(units, firsts)
        shares = units / np.repeat(totals, run)[: self.sites]
        side = Side(
            np.append(totals, self.units[self.sites :]), np.add.reduceat(self.prices * shares, firsts)
        )
        return side, np.add.reduceat(points * shares[:, None], firsts)


@dataclass(frozen=True, eq=False)
class SiteNetwork:
    """Two sides with one total, and the costs between their sites.

    Attributes:
        dummies_joined: whether a free arc joins the two dummy nodes, as it does under a penalty.
        signed: whether a cost may be negative.
        forbidden: the cost that stands in for an infinite one. Only a first plan may use such a pair.
    """

    sides: tuple[Side, Side]
    table: Table
    dummies_joined: bool
    threads: int | None
    signed: bool = False
    forbidden: float = np.inf

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides[0].units), len(self.sides[1].units)

    @property
    def is_assignment(self) -> bool:
        units = np.concatenate([side.units for side in self.sides])
        return self.shape == self.table.shape and units.min() == units.max()

    def costs(self, sources: Integers, targets: Integers) -> Floats:
        (source, target), (n, m) = self.sides, self.table.shape
        if (n, m) == self.shape:
            costs = self.table.costs(sources, targets)
        else:
            rows, columns = np.minimum(sources, n - 1), np.minimum(targets, m - 1)
            prices = np.where(sources < n, source.prices[rows], target.prices[columns] * (targets < m))
            costs = np.where((sources < n) & (targets < m), self.table.costs(rows, columns), prices)
        return costs if self.forbidden == np.inf else np.where(costs < np.inf, costs, self.forbidden)

    def stranded(self, forest: Forest) -> Forest:
        """The part of a plan that lies on forbidden pairs."""
        n, m = self.table.shape
        between = np.flatnonzero((forest.sources < n) & (forest.targets < m) & (self.forbidden < np.inf))
        lost = between[self.table.costs(forest.sources[between], forest.targets[between]) == np.inf]
        return Forest(*(column[lost] for column in forest))

    def dummy_arcs(self) -> Integers:
        """Every arc at a dummy node."""
        (source, target), (n, m) = self.sides, self.shape
        arcs = [np.empty(0, np.int64)]
        if target.has_dummy:
            arcs.append(np.arange(n if self.dummies_joined else source.sites) * m + m - 1)
        if source.has_dummy:
            arcs.append((n - 1) * m + np.arange(target.sites))
        return np.concatenate(arcs)

    def priced(self, potentials: Potentials, counts: Counts, reach: float = np.inf) -> list[Priced]:
        """Return the c-transform onto each side whose count is not 0, with that many arcs per site."""
        f, g = (
            one if one is None else one[: side.sites]
            for one, side in zip(potentials, self.sides, strict=True)
        )
        offers = self.table.offers((f, g), counts, self.threads, reach)
        return [self._priced(offers[onto], onto, potentials[1 - onto]) for onto in (0, 1) if counts[onto]]

    def transform(self, potential: Floats, onto: int, count: int = 1) -> Priced:
        return self.priced(
            (potential, None) if onto else (None, potential), (0, count) if onto else (count, 0)
        )[0]

    def _priced(self, offers: Offers, onto: int, potential: Floats | None) -> Priced:
        assert potential is not None
        side, other, values = self.sides[onto], self.sides[1 - onto], offers.values[:, 0]
        if other.has_dummy:
            values = np.minimum(values, side.prices - potential[-1])
        if side.has_dummy:
            trade = -potential[-1] if other.has_dummy and self.dummies_joined else np.inf
            values = np.append(values, min((other.prices - potential[: other.sites]).min(), trade))
        own, m = np.arange(side.sites)[:, None], self.shape[1]
        arcs = offers.partners * m + own if onto else own * m + offers.partners
        return Priced(values, arcs[offers.values < np.inf])

    def coarser(self) -> SiteNetwork | None:
        """Return the next coarser network, or None unless the sites are points in k-d order.

        A side that is far smaller than the other is not merged.
        """
        if not isinstance(self.table, Searched):
            return None
        sides, points = list(self.sides), [self.table.x, self.table.y]
        run = 2 if min(self.table.shape) >= PAIRS_FROM and not self.is_assignment else MERGED
        for k, side in enumerate(self.sides):
            if run * side.sites > max(self.table.shape):
                sides[k], centres = side.merged(points[k], run)
                points[k] = centres if self.table.formula.surface == FLAT else unit_vectors(centres)[0]
        return replace(self, sides=(sides[0], sides[1]), table=replace(self.table, x=points[0], y=points[1]))

    def towards(self, coarse: SiteNetwork) -> SiteNetwork:
        """Return the network from these sources to the `coarse` targets. It serves only for c-transforms."""
        assert isinstance(self.table, Searched) and isinstance(coarse.table, Searched)
        return replace(
            self, sides=(self.sides[0], coarse.sides[1]), table=replace(self.table, y=coarse.table.y)
        )

    def split(self, coarse: Forest) -> Forest:
        """Split a plan of the coarser network. A merged site's members take its arcs in turn."""
        owners, partners, flows = coarse
        for side in self.sides:
            order = np.lexsort((partners, owners))
            members, entries, flows = match_in_order(side.units, flows[order])
            owners, partners = partners[order[entries]], members
        return Forest(owners, partners, flows)
