"""The simplex from coarse to fine.

Runs of neighbouring sites are merged, and that coarser network is solved first. Its plan, split up, is the
first basis, and its potentials say which arcs look cheap.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.progress import Progress
from hot.solvers.settings import Settings
from hot.solvers.simplex.network import Forest, Network
from hot.solvers.simplex.pricing import Pricing, is_dense

# Rounds stop at this share of the cost, well inside what the certificate asks for.
TARGET_GAP = 1e-12
# A coarse solution is only a start.
COARSE_GAP = 1e-4
# A network's solution is worth trying on the finest one if its own start was within this many times `rtol`.
PROMISING = 2.0
# Rounds in a row that may gain nothing: few once the gap is near the rounding, and otherwise more.
STALLS, NEAR_ROUNDING, PATIENCE = 3, 1000, 100
# New starts from potentials of zero.
RESTARTS = 4


class Solution(NamedTuple):
    """A plan on the finest network, and `f` on its sources: the transform of `g` on `level`'s targets."""

    forest: Forest
    f: Floats
    g: Floats
    level: Network


class Course:
    """Runs the rounds of one network after another, within `max_iter`, and keeps the finest one's history."""

    def __init__(self, network: Network, settings: Settings, progress: Progress) -> None:
        self.history: list[dict[str, float]] = []
        self._finest, self._settings, self._progress = network, settings, progress
        self._began, self._shown = time.perf_counter(), (0.0, "coarse problems")

    @property
    def capped(self) -> bool:
        return len(self.history) == self._settings.max_iter

    def solutions(self) -> Iterator[Solution]:
        """Each solution whose certificate may be good enough, and the best one last."""
        rtol, finer = self._settings.rtol, [self._finest]
        while not is_dense(finer[-1]):
            finer.append(finer[-1].coarser())
        network = finer.pop()
        pricing = Pricing(network, network.first_forest(), np.zeros(network.shape[1]), self._tick)
        while finer:
            promising = rtol is not None and pricing.standing.gap < PROMISING * rtol * pricing.standing.cost
            self._settle(pricing, min(COARSE_GAP, (rtol or 1.0) / 4))
            if promising and len(finer) > 1:
                yield _carried(pricing, finer)
            network = finer.pop()
            start = _carried(pricing, [network])
            pricing = Pricing(network, start.forest, network.transform(start.f, 1)[0], self._tick)
        if rtol is not None:
            self._settle(pricing, 0.9 * rtol / (1 + rtol))
            yield Solution(pricing.forest, pricing.feasible, pricing.g, network)
        pricing = self._polished(pricing)
        yield Solution(pricing.forest, pricing.feasible, pricing.g, network)

    def _polished(self, pricing: Pricing) -> Pricing:
        """The optimum, with the potentials that prove it most closely.

        Optimal potentials are seldom unique, and large ones hide a small cost in their rounding, as when
        clusters lie far apart or the clouds nearly coincide. From zero they grow only as far as they must.
        """
        self._settle(pricing, TARGET_GAP)
        for _ in range(RESTARTS):
            cost, gap, rounding = pricing.standing
            if self.capped or not cost or gap + rounding <= 100 * TARGET_GAP * cost:
                break
            fresh = Pricing(pricing.network, pricing.forest, np.zeros_like(pricing.g), self._tick)
            self._settle(fresh, TARGET_GAP)
            if fresh.standing.gap + fresh.standing.rounding >= gap + rounding:
                break
            pricing = fresh
        return pricing

    def _settle(self, pricing: Pricing, wanted: float) -> None:
        """Rounds until the gap is within the share `wanted` of the cost, or of what rounding allows."""
        total, stalls = float(pricing.network.sides[0].units.sum()), 0.0
        finest, (least_cost, least_gap, _) = pricing.network is self._finest, pricing.standing
        while stalls < STALLS and not (finest and self.capped):
            cost, gap, rounding = pricing.standing
            if cost == 0 or gap <= max(wanted * cost, rounding):
                return
            share = min(max(math.log(gap / cost) / math.log(wanted), 0.0), 1.0)
            self._shown = (
                (1 + 3 * share) * sum(pricing.network.shape) / (4 * sum(self._finest.shape)),
                f"gap {gap / cost:.0e}",
            )
            self._tick()
            pricing.improve(wanted * cost / total / 4)
            cost, gap, rounding = pricing.standing
            gained = cost < least_cost or gap < least_gap
            stalls = 0 if gained else stalls + (1 if gap < NEAR_ROUNDING * rounding else 1 / PATIENCE)
            least_cost, least_gap = min(least_cost, cost), min(least_gap, gap)
            if finest:
                row = {"iteration": len(self.history) + 1, "seconds": time.perf_counter() - self._began}
                self.history.append(row | {"relative_gap": gap / cost if cost else 0.0})

    def _tick(self) -> None:
        self._progress.update(*self._shown)


def _carried(pricing: Pricing, finer: list[Network]) -> Solution:
    """The solution of a coarser network on the first of `finer`, which lists the networks from there up."""
    forest, level = pricing.forest, pricing.network
    for network in finer[::-1]:
        forest = network.split(forest)
    return Solution(forest, finer[0].transform(pricing.g, 0, origin=level.sides[1])[0], pricing.g, level)
