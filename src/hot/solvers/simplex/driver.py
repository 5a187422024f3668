"""The simplex from coarse to fine.

Runs of neighbouring sites are merged, and that coarser network is solved first. Its plan, split up, is the
first basis, and its potentials say which arcs look cheap.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.progress import Progress
from hot.solvers.settings import Settings
from hot.solvers.simplex.network import Forest, SiteNetwork
from hot.solvers.simplex.pricing import Pricing

# A network with no more pairs than this is not made coarser.
COARSEST_PAIRS = 10_000
# Rounds stop once the gap is this share of the cost, which is well inside what the certificate asks for.
TARGET_GAP = 1e-12
# A coarse solution is only a start, so its rounds stop at this larger share.
COARSE_GAP = 1e-4
# With `rtol`, a coarse solution is carried straight to the finest network and tried there, if the relative
# gap of its own start was within this many times `rtol`.
PROMISING = 2.0
# Rounds stop after `STALLS` in a row have gained nothing, if the gap is within `NEAR_ROUNDING` times the
# rounding error. Otherwise `STALL_FACTOR` times as many may gain nothing.
STALLS, NEAR_ROUNDING, STALL_FACTOR = 3, 1000, 100
# The most restarts from potentials of zero. `_polished` says why they help.
RESTARTS = 4
# While a plan keeps forbidden pairs, their cost grows by this factor.
DEARER = 32


class Solution(NamedTuple):
    """A plan on the finest network. `g` is on `level`'s targets, and `f` is its c-transform."""

    forest: Forest
    f: Floats
    g: Floats
    level: SiteNetwork


class Stranded(Exception):
    """No plan avoids the forbidden pairs. `forest` is the part of the last one that lies on them."""

    def __init__(self, forest: Forest) -> None:
        self.forest = forest


class SimplexDriver:
    """Runs the rounds of one network after another, within `max_iter`, and keeps the finest one's history."""

    def __init__(self, network: SiteNetwork, settings: Settings, progress: Progress) -> None:
        self.history: list[dict[str, float]] = []
        self._finest, self._settings, self._progress = network, settings, progress
        self._began, self._shown = time.perf_counter(), (0.0, "coarse problems")

    @property
    def capped(self) -> bool:
        return len(self.history) == self._settings.max_iter

    def solutions(self) -> Iterator[Solution]:
        """Yield each solution whose certificate may be good enough, and the best one last."""
        rtol, finer = self._settings.rtol, [self._finest]
        while math.prod(finer[-1].shape) > COARSEST_PAIRS and (coarser := finer[-1].coarser()):
            finer.append(coarser)
        network = finer.pop()
        pricing = Pricing(network, None, np.zeros(network.shape[1]), self._tick)
        if network.forbidden < math.inf:
            self._clear(pricing)
        while finer:
            promising = rtol is not None and pricing.standing.gap < PROMISING * rtol * pricing.standing.size
            self._settle(pricing, min(COARSE_GAP, (rtol or 1.0) / 4))
            if promising and len(finer) > 1:
                yield _carried(pricing, finer)
            network = finer.pop()
            start = _carried(pricing, [network])
            pricing = Pricing(network, start.forest, network.transform(start.f, 1).values, self._tick)
        if rtol is not None:
            wanted = 0.9 * rtol / (1 + rtol)
            self._settle(
                pricing,
                wanted,
                lambda: pricing.standing.cost - pricing.best.value <= wanted * pricing.standing.size,
            )
            yield Solution(pricing.forest, pricing.best.f, pricing.best.g, network)
        pricing = self._polished(pricing)
        yield Solution(pricing.forest, pricing.feasible, pricing.g, network)

    def _clear(self, pricing: Pricing) -> None:
        """Run rounds until the plan uses no forbidden pair.

        `max_iter` does not count them, since there is no plan to return until then. A high cost for those
        pairs leaves large potentials, so the cost starts low and grows. Once it passes that of any path of
        allowed arcs, no plan can do without the forbidden pairs that remain.
        """
        ceiling = pricing.network.forbidden * sum(pricing.network.shape)

        def clear() -> bool:
            return not len(pricing.network.stranded(pricing.forest).flows)

        while True:
            self._settle(pricing, TARGET_GAP / 100, clear, counted=False)
            if clear():
                return
            if pricing.network.forbidden > ceiling:
                raise Stranded(pricing.network.stranded(pricing.forest))
            pricing.charge(DEARER * pricing.network.forbidden)

    def _polished(self, pricing: Pricing) -> Pricing:
        """Return the optimum, with the potentials that prove it most closely.

        Optimal potentials are seldom unique, and large ones hide a small cost in their rounding, as when
        clusters lie far apart or the clouds nearly coincide. Restarted from zero, they grow only as far as
        they must.
        """
        self._settle(pricing, TARGET_GAP)
        for _ in range(RESTARTS):
            _, gap, rounding, size = pricing.standing
            if self.capped or not size or gap + rounding <= 100 * TARGET_GAP * size:
                break
            fresh = Pricing(pricing.network, pricing.forest, np.zeros_like(pricing.g), self._tick)
            fresh.bidding = False
            self._settle(fresh, TARGET_GAP)
            if fresh.standing.gap + fresh.standing.rounding >= gap + rounding:
                break
            pricing = fresh
        return pricing

    def _settle(
        self, pricing: Pricing, wanted: float, enough: Callable[[], bool] = bool, counted: bool = True
    ) -> None:
        """Run rounds until the gap is within the share `wanted` of the cost, or within the rounding error.

        They also end once `enough()` is true.
        """
        total, stalls = float(pricing.network.sides[0].units.sum()), 0.0
        counted &= pricing.network.table is self._finest.table
        least_cost, least_gap, *_ = pricing.standing
        while stalls < STALLS and not (counted and self.capped):
            _, gap, rounding, size = pricing.standing
            if size == 0 or gap <= max(wanted * size, rounding) or enough():
                return
            share = min(max(math.log(gap / size) / math.log(wanted), 0.0), 1.0)
            self._shown = (
                (1 + 3 * share) * sum(pricing.network.shape) / (4 * sum(self._finest.shape)),
                f"gap {gap / size:.0e}",
            )
            self._tick()
            pricing.improve(wanted * size / total / 4)
            cost, gap, rounding, size = pricing.standing
            gained = cost < least_cost or gap < least_gap
            stalls = 0 if gained else stalls + (1 if gap < NEAR_ROUNDING * rounding else 1 / STALL_FACTOR)
            least_cost, least_gap = min(least_cost, cost), min(least_gap, gap)
            if counted:
                row = {"iteration": len(self.history) + 1, "seconds": time.perf_counter() - self._began}
                self.history.append(row | {"relative_gap": gap / size if size else 0.0})

    def _tick(self) -> None:
        self._progress.update(*self._shown)


def _carried(pricing: Pricing, finer: list[SiteNetwork]) -> Solution:
    """Carry a coarse solution to `finer[0]`. `finer` lists the networks on the way, finest first."""
    forest, level = pricing.forest, pricing.network
    for network in finer[::-1]:
        forest = network.split(forest)
    return Solution(forest, finer[0].towards(level).transform(pricing.g, 0).values, pricing.g, level)
