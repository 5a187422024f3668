"""Rounds of the simplex on one network: pivot on a list of arcs, then price all the others.

The basis is kept from round to round. A round works on reduced costs, scaled to fill 64 bits. They shrink as
the solution improves, so each round also removes the rounding that the one before left in the potentials.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hot.runtime.arrays import EPSILON, Floats, Integers
from hot.solvers.simplex.auction import auction
from hot.solvers.simplex.basis import plant, tree_potentials
from hot.solvers.simplex.network import Forest, SiteNetwork
from hot.solvers.simplex.pivots import Arcs, renumber, ring_numbers, run_pivots
from hot.solvers.simplex.start import first_forest
from hot.solvers.watchdog import check_rounds

# A site adds its `FIRST_CANDIDATES` cheapest arcs to the list at the start, and `CANDIDATES` in each later
# round. After a round the list keeps its cheapest arcs: `KEPT` per node, and one more for each round so far.
FIRST_CANDIDATES, CANDIDATES, KEPT = 8, 6, 8
# A scan keeps only arcs that would rank among the list's cheapest `NEAR` × nodes.
NEAR = 3
# Once under this share of the sources have an improving arc, those arcs are nearly all that the list lacks,
# so the targets are not priced separately.
FEW = 0.1
# The search for an entering arc scans blocks of `BLOCK`·√(number of arcs) arcs.
BLOCK = 0.8
# The pivots return to Python after `EFFORT` visits to nodes and arcs per listed arc, or `LEAST_EFFORT` if
# more.
EFFORT, LEAST_EFFORT = 16, 10_000_000
# A round ignores arcs that gain under this share of the gap per unit of mass, since the next pricing will
# still change much.
ROUGH = 0.03
# An integer cost is off by up to half a unit, so cycles that gain less than this many units are ties.
TIE = 64
# An assignment is auctioned for at most `BID_ROUNDS` rounds, while its gap is over `BID_GAP` of its cost and
# over `BID_ROUNDING` times the rounding error. The auction's step shrinks from `FIRST_STEP` to `LAST_STEP`
# times the gap per unit of mass.
BID_ROUNDS, BID_GAP, BID_ROUNDING, FIRST_STEP, LAST_STEP = 16, 1e-5, 1e6, 0.5, 5e-4


class Standing(NamedTuple):
    """A plan's `cost`, its duality `gap`, and the `rounding` error that the potentials could put in the gap.

    Gaps are judged against `size`, which is the cost with every term counted as positive.
    """

    cost: float
    gap: float
    rounding: float
    size: float


class Dual(NamedTuple):
    """Feasible potentials, and the lower bound that they give."""

    value: float
    f: Floats
    g: Floats


class Pricing:
    """The simplex on one network. `f` and `g` are its potentials, and `feasible` the c-transform of `g`.

    While it is `bidding`, an auction takes the place of the pivots. A round improves the plan, but may spoil
    the potentials, so `best` keeps the best dual solution so far.
    """

    f: Floats
    feasible: Floats

    def __init__(
        self, network: SiteNetwork, forest: Forest | None, g: Floats, tick: Callable[[], None]
    ) -> None:
        """Without a `forest`, the first plan follows the cheapest arcs."""
        self.network, self._tick, self._rounds = network, tick, 0
        (n, m), self.g, self._arcs = network.shape, g, np.empty(0, np.int64)
        self.bidding, self.best = network.is_assignment, Dual(-np.inf, g, g)
        self._transform()
        self.f = np.where(self.feasible < np.inf, self.feasible, 0.0)
        if forest is None:
            self._cheapest.append(network.transform(self.f, 1, self._candidates(1)).arcs)
            forest = first_forest(network, np.concatenate(self._cheapest), self.f, self.g)
        self._basis = plant(forest.sources, n + forest.targets, forest.flows, n, n + m)
        self.standing = self._standing()

    def charge(self, forbidden: float) -> None:
        """Go on with another cost for the forbidden pairs."""
        self.network = replace(self.network, forbidden=forbidden)
        self._transform()
        self.standing = self._standing()

    @property
    def forest(self) -> Forest:
        sources, targets, flows = self._tree_arcs()[1]
        return Forest(sources[flows > 0], targets[flows > 0], flows[flows > 0])

    def _tree_arcs(self) -> tuple[Integers, Forest]:
        """Return (the nodes whose parent is not the root, the arcs to their parents)."""
        n, parents = self._basis.sources, self._basis.parent[:-1].astype(np.int64)
        nodes = np.flatnonzero(parents < len(parents))
        ends = nodes, parents[nodes]
        return nodes, Forest(np.minimum(*ends), np.maximum(*ends) - n, self._basis.flow[nodes])

    def _candidates(self, side: int) -> int:
        """Return the number of arcs to price per site. The sites of the larger side need fewer."""
        most, shape = CANDIDATES if self._rounds else FIRST_CANDIDATES, self.network.shape
        return min(most, 2 + most * shape[1 - side] // shape[side])

    def _transform(self, reach: float = np.inf) -> None:
        """Find `feasible` and each source's cheapest arcs, and each target's too where that costs no more.

        A scan may drop the arcs whose reduced cost is over `reach`, which makes it quicker.
        """
        network, target = self.network, self.network.sides[1]
        # Shift the potentials so that they are near zero where most of the mass is.
        middle = _weighted_median(self.g[: target.sites], target.units[: target.sites])
        self.g = self.g - middle
        if self._rounds:
            self.f = self.f + middle
        both = self._rounds and network.table.scans
        counts = self._candidates(0), self._candidates(1) if both else 0
        found = network.priced((self.f if both else None, self.g), counts, reach if both else np.inf)
        self.feasible, self._cheapest = found[0].values, [side.arcs for side in found]
        if both:
            self.feasible = np.minimum(self.feasible, self.f + reach)

    def _standing(self) -> Standing:
        network, forest = self.network, self.forest
        source, target = network.sides
        costs, flows = network.costs(forest.sources, forest.targets), forest.flows.astype(np.float64)
        offers = costs - self.g[forest.targets]
        if network.forbidden < np.inf:
            # The transform has left out the forbidden pairs that the plan still uses.
            self.feasible = self.feasible.copy()
            np.minimum.at(self.feasible, forest.sources, offers)
        cost, gap, size = (
            float(np.sum(flows * terms))
            for terms in (costs, offers - self.feasible[forest.sources], np.abs(costs))
        )
        terms = np.concatenate([source.units * self.feasible, target.units * self.g])
        if terms.sum() > self.best.value:
            self.best = Dual(float(terms.sum()), self.feasible, self.g)
        # A plan that costs nothing is optimal, unless another can cost less.
        return Standing(cost, gap, 8 * EPSILON * float(np.abs(terms).sum()), size or gap * network.signed)

    def improve(self, tolerance: float) -> None:
        """Run one round. Arcs whose reduced cost is over −`tolerance` do not enter."""
        network, (n, m) = self.network, self.network.shape
        tree = self._tree_arcs()[1]
        found = [self._arcs, network.dummy_arcs(), tree.sources * m + tree.targets, *self._cheapest]
        if len(self._cheapest) == 1 and (
            not self._rounds or np.mean(self.feasible < self.f - tolerance - 4 * EPSILON * abs(self.f)) > FEW
        ):
            found.append(network.transform(self.f, 1, self._candidates(1)).arcs)
        mean_gap = self.standing.gap / float(network.sides[0].units.sum())
        listed = np.sort(np.concatenate(found))
        listed = listed[np.diff(listed, prepend=-1) > 0]
        sources, targets = np.divmod(listed, m)
        reduced, noise = self._reduced(sources, targets)
        reduced += noise
        _, gap, rounding, size = self.standing
        self.bidding &= self._rounds < BID_ROUNDS and gap > max(BID_GAP * size, BID_ROUNDING * rounding)
        steps = self._by_bids(sources, targets, reduced, mean_gap) if self.bidding else None
        if steps is None:
            self.bidding, steps = (
                False,
                self._by_pivots(sources, targets, reduced, max(tolerance, ROUGH * mean_gap)),
            )
        self.f, self.g = self.f + steps[:n], self.g - steps[n:]
        self._rounds += 1
        check_rounds(self._rounds, n + m)
        # The list may grow by a little each round, so no arc is dropped and found again for ever.
        left = reduced - steps[sources] + steps[n + targets]
        kept, near = (min(share * (n + m), len(left) - 1) for share in (KEPT + self._rounds, NEAR))
        ordered = np.partition(left, [near, kept])
        self._arcs = listed[left <= ordered[kept]]
        self._transform(max(ordered[near], 0) + 16 * EPSILON * (np.abs(self.f).max() + np.abs(self.g).max()))
        self.standing = self._standing()

    def _by_bids(
        self, sources: Integers, targets: Integers, reduced: Floats, mean_gap: float
    ) -> Floats | None:
        """Auction a new assignment on these arcs. Return the change in f and in −g, or None on giving up."""
        n = self.network.shape[0]
        market = auction(sources, targets, reduced, (FIRST_STEP * mean_gap, LAST_STEP * mean_gap), self._tick)
        if market is None:
            return None
        partners, prices = targets[market.held], market.prices - np.median(market.prices)
        self._basis = plant(np.arange(n), n + partners, self.network.sides[0].units, n, 2 * n)
        return np.concatenate([reduced[market.held] + prices[partners], prices])

    def _by_pivots(self, sources: Integers, targets: Integers, reduced: Floats, tolerance: float) -> Floats:
        """Pivot on these arcs, and return the change in f and in −g."""
        (n, m), (nodes, tree) = self.network.shape, self._tree_arcs()
        tree_reduced = self._reduced(tree.sources, tree.targets)[0]
        # No cycle through an arc dearer than `ceiling` lowers the cost. No potential exceeds a path's cost.
        ceiling = (n + m) * max(-reduced.min(), np.abs(tree_reduced).max(), 1e-300)
        largest = max(np.abs(np.minimum(reduced, ceiling, out=reduced)).max(), ceiling / (n + m))
        exponent = 61 - math.frexp(largest)[1] - (n + m).bit_length()
        arcs = Arcs(
            sources.astype(np.uint32), (n + targets).astype(np.uint32), _as_integers(reduced, exponent)
        )
        tree_costs = np.zeros(n + m, np.int64)
        tree_costs[nodes] = _as_integers(tree_reduced, exponent)
        potential = tree_potentials(self._basis, tree_costs)
        block = max(16, int(BLOCK * math.sqrt(len(reduced))))
        search = np.array([0, block, max(TIE, math.ldexp(min(tolerance, largest), exponent))], np.int64)
        self._pivot(arcs, potential, search)
        potential -= _weighted_median(potential[n:-1], self.network.sides[1].units)
        return np.ldexp(potential[:-1].astype(np.float64), -exponent)

    def _pivot(self, arcs: Arcs, potential: Integers, search: Integers) -> None:
        """Run the pivots. They mostly walk the ring, so nodes are renumbered in its order for the cache."""
        basis, effort, current = self._basis, max(EFFORT * len(arcs.costs), LEAST_EFFORT), None
        calls = itertools.count(1)
        while not run_pivots(basis, arcs, potential, search, effort):
            check_rounds(next(calls), len(potential))
            self._tick()
            numbers = ring_numbers(basis)
            renumber(basis, arcs, potential, numbers)
            current = numbers if current is None else numbers[current]
        if current is not None:
            renumber(basis, arcs, potential, np.argsort(current).astype(np.uint32))

    def _reduced(self, sources: Integers, targets: Integers) -> tuple[Floats, Floats]:
        """Return (reduced costs, how much rounding may have lowered each)."""
        costs, f, g = self.network.costs(sources, targets), self.f[sources], self.g[targets]
        return costs - g - f, EPSILON * (np.abs(costs) + np.abs(f) + np.abs(g))


def _as_integers(costs: Floats, exponent: int) -> Integers:
    return np.rint(np.ldexp(costs, exponent)).astype(np.int64)


def _weighted_median(values: Floats | Integers, weights: Integers) -> Any:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return values[order[np.searchsorted(totals, totals[-1] // 2)]].item()
