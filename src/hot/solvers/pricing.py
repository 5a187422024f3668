"""POT's network simplex on a small, growing set of arcs between two point clouds.

Every four neighbouring points are merged, and that coarser problem is solved first. Its plan gives arcs that
can carry all the mass, and its potentials say which other arcs look cheap. Each round then solves on the arcs
found so far and prices all the others, until none would lower the cost.

Masses are whole numbers, so the flows carry no rounding. A round works on reduced costs, which shrink as the
solution improves, so it also removes the rounding that the round before left in the potentials.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hot.geometry.clouds import Indices, arc_costs, cheapest, cloud_transform
from hot.runtime.arrays import Floats

DENSE_PAIRS = 40_000
MERGED = 4
FEWEST_TO_MERGE = 64
CANDIDATES = 16
# Rounds stop at this share of the cost, well inside what the certificate asks for.
TARGET_GAP = 1e-12
RESTARTS = 4
NO_PIVOT_LIMIT = 2**62
POT_OPTIMAL = 1
EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Cloud:
    """Distinct points, with neighbours close in the list, and their masses as positive whole numbers."""

    points: Floats
    units: Floats

    def __len__(self) -> int:
        return len(self.units)

    def merged(self, size: int) -> Cloud:
        firsts = np.arange(0, len(self), size)
        units = np.add.reduceat(self.units, firsts)
        return Cloud(np.add.reduceat(self.points * self.units[:, None], firsts) / units[:, None], units)


@dataclass(frozen=True)
class Basis:
    """A feasible plan whose arcs form a forest, and a potential on the targets."""

    sources: Indices
    targets: Indices
    flows: Floats
    potential: Floats


class Pricing:
    """The solve for one pair of clouds with equal totals.

    `report(gap)` is called after each round with the relative gap. It returns False to stop there.
    """

    def __init__(self, source: Cloud, target: Cloud, report: Callable[[float], bool] | None = None) -> None:
        self.source, self.target = source, target
        self.stopped = False
        self._report = report
        # Arc i → j is stored as i·m + j.
        self._arcs = np.empty(0, dtype=np.int64)

    def solve(self) -> Basis:
        """The optimal plan, with the potential that proves it most closely."""
        best, error = self._improve(self._start())
        # Optimal potentials are seldom unique, and large ones hide a small cost in their rounding, as when
        # clusters lie far apart or the clouds nearly coincide. From zero they grow only as far as they must.
        for _ in range(RESTARTS):
            if self.stopped or error <= 100 * TARGET_GAP * self._cost(best):
                break
            basis, new_error = self._improve(replace(best, potential=np.zeros(len(self.target))))
            if new_error >= error:
                break
            best, error = basis, new_error
        return best

    def _start(self) -> Basis:
        source, target = self.source, self.target
        n, m = len(source), len(target)
        if n == 1 or m == 1:
            sources, targets = np.divmod(np.arange(n * m), m)
            potential = arc_costs(source.points, target.points, sources, targets)[:m]
            return Basis(sources, targets, source.units if m == 1 else target.units, potential)
        if n * m <= DENSE_PAIRS:
            return self._dense_simplex()

        down, across = (MERGED if size >= FEWEST_TO_MERGE else 1 for size in (n, m))
        coarse = Pricing(source.merged(down), target.merged(across))
        basis = coarse._improve(coarse._start())[0]
        rows = np.minimum(down * basis.sources[:, None, None] + np.arange(down)[:, None], n - 1)
        columns = np.minimum(across * basis.targets[:, None, None] + np.arange(across), m - 1)
        self._add((rows * m + columns).ravel())
        f = cloud_transform(source.points, coarse.target.points, basis.potential)
        g = cloud_transform(target.points, source.points, f)
        f = cloud_transform(source.points, target.points, g)
        self._add_cheapest(f, g)
        return self._sparse_simplex(f, g, np.inf)

    def _improve(self, basis: Basis) -> tuple[Basis, float]:
        """Rounds from `basis`. Also returns by how much its cost may pass the optimum, rounding included."""
        source, target = self.source, self.target
        previous = np.inf
        while True:
            g = basis.potential - _weighted_median(basis.potential, target.units)
            f = cloud_transform(source.points, target.points, g)
            costs = arc_costs(source.points, target.points, basis.sources, basis.targets)
            slack = costs - g[basis.targets] - f[basis.sources]
            cost, gap = float(np.sum(basis.flows * costs)), float(np.sum(basis.flows * slack))
            rounding = 4 * EPSILON * float(np.sum(source.units * abs(f)) + np.sum(target.units * abs(g)))
            done = cost == 0 or gap <= max(TARGET_GAP * cost, rounding)
            if self._report is not None and not self._report(gap / cost if cost else 0.0):
                self.stopped = not done
                break
            if done:
                break
            known = len(self._arcs)
            self._add(basis.sources * len(target) + basis.targets)
            self._add_cheapest(f, g)
            if len(self._arcs) == known and gap >= previous / 2:
                break
            previous = gap
            # No cycle through an arc dearer than this can pay, since it takes back at most the plan's slack.
            basis = self._sparse_simplex(f, g, 2 * (len(source) + len(target)) * slack.max())
        return replace(basis, potential=g), (gap + rounding if cost else 0.0)

    def _cost(self, basis: Basis) -> float:
        costs = arc_costs(self.source.points, self.target.points, basis.sources, basis.targets)
        return float(np.sum(basis.flows * costs))

    def _add_cheapest(self, f: Floats, g: Floats) -> None:
        """Add the arcs of least reduced cost at every point. The larger cloud's points need fewer."""
        x, y = self.source.points, self.target.points
        n, m = len(x), len(y)
        targets = cheapest(x, y, g, min(CANDIDATES, 3 + CANDIDATES * m // n))[1]
        sources = cheapest(y, x, f, min(CANDIDATES, 3 + CANDIDATES * n // m))[1]
        self._add(
            (np.arange(n)[:, None] * m + targets).ravel(), (sources * m + np.arange(m)[:, None]).ravel()
        )

    def _add(self, *arcs: Indices) -> None:
        merged = np.sort(np.concatenate([self._arcs, *arcs]))
        self._arcs = merged[np.diff(merged, prepend=-1) > 0]

    def _dense_simplex(self) -> Basis:
        from ot.lp.emd_wrap import emd_c

        x, y = self.source.points, self.target.points
        costs = (x[:, :1] - y[:, 0]) ** 2 + (x[:, 1:] - y[:, 1]) ** 2
        scale = _exponent(costs)
        plan, _, _, g, status = emd_c(
            self.source.units, self.target.units, np.ldexp(costs, -scale), NO_PIVOT_LIMIT, 1
        )
        _check(status)
        sources, targets = plan.nonzero()
        return Basis(sources, targets, plan[sources, targets], np.ldexp(g, scale))

    def _sparse_simplex(self, f: Floats, g: Floats, ceiling: float) -> Basis:
        from ot.lp.emd_wrap import emd_c_sparse

        sources, targets = np.divmod(self._arcs, len(self.target))
        costs = arc_costs(self.source.points, self.target.points, sources, targets)
        reduced = np.clip(costs - g[targets] - f[sources], 0, ceiling)
        scale = _exponent(reduced)
        arcs = sources.view(np.uint64), targets.view(np.uint64), np.ldexp(reduced, -scale)
        sources, targets, flows, _, _, step, status = _interruptible(
            lambda: emd_c_sparse(self.source.units, self.target.units, *arcs, NO_PIVOT_LIMIT)
        )
        _check(status)
        step = np.ldexp(step - _weighted_median(step, self.target.units), scale)
        return Basis(sources.astype(np.int64), targets.astype(np.int64), flows.copy(), g + step)


def _exponent(costs: Floats) -> int:
    """The power of two that brings the largest cost near 1000. POT adds 1 to it, which swamps small ones."""
    return int(np.frexp(costs.max())[1]) - 10


def _check(status: int) -> None:
    if status != POT_OPTIMAL:
        raise RuntimeError(f"POT's network simplex ended with status {status} on a feasible problem")


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def _interruptible(call: Callable[[], Any]) -> Any:
    """Run native code on a thread, so that Ctrl-C is seen at once. An abandoned call ends by itself."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, name="hot-simplex", daemon=True).start()
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()
