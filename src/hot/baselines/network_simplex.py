"""LEMON's network simplex on the reduced model, through pylmcf."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hot.baselines.feasibility import feaserr_of
from hot.baselines.protocol import ReadOut, Solution, Unavailable, miniature, require_grid, require_package
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.reduced import line_costs

Integers = NDArray[np.int64]

TOTAL_MASS = 2**52
# Potentials are sums of costs along paths, and must stay under LEMON's artificial cost of 2**62.
PATH_COST = 2**60
UNBOUNDED = np.iinfo(np.int64).max


@dataclass(frozen=True)
class NetworkSimplex:
    """Minimum-cost flow through the source, middle and target layers, on a fresh graph each time.

    LEMON works in integers. Whole masses and costs are used as they are; others are scaled and rounded, and
    the flow is then scored on the true ones. Empty bins get no arcs.
    """

    def check(self, problem: Problem) -> None:
        if _arc_count(require_grid(problem)) >= 2**30:
            raise Unavailable("has more arcs than LEMON's 32-bit indices can number")
        require_package("pylmcf", "pylmcf")

    def memory_bytes(self, problem: Problem) -> float:
        return 150.0 * _arc_count(require_grid(problem))

    def warm_up(self, problem: Problem) -> None:
        self.solve(miniature(problem))

    def solve(self, problem: Problem) -> ReadOut:
        from pylmcf import Graph

        grid = require_grid(problem)
        nodes = 3 * grid.source.size
        tails, heads, costs = _arcs(grid)
        supply, demand = _whole_masses(grid)
        whole_costs, rounding = _whole_costs(costs, PATH_COST // nodes)
        graph = Graph(nodes, tails, heads)
        graph.set_node_supply(np.concatenate([supply, np.zeros_like(supply), -demand]))
        graph.set_edge_costs(whole_costs)
        del whole_costs
        graph.set_edge_capacities(np.full(len(costs), UNBOUNDED))
        graph.solve()
        whole_flow = graph.result()

        def read_out() -> Solution:
            used = np.flatnonzero(whole_flow)
            flow = whole_flow[used] / supply.sum()
            objective = float(flow @ costs[used])
            sent = np.bincount(tails[used], flow, nodes) - np.bincount(heads[used], flow, nodes)
            due = np.concatenate([grid.source.ravel(), np.zeros(grid.source.size), -grid.target.ravel()])
            return Solution(
                status="optimal" if objective == 0 or rounding <= 1e-8 * objective else "imprecise",
                primal_objective=objective,
                feaserr=feaserr_of(problem, [sent - due], flow),
            )

        return read_out


def _arc_count(grid: Problem) -> int:
    m, n = grid.shape
    return int(np.count_nonzero(grid.source)) * m + int(np.count_nonzero(grid.target)) * n


def _arcs(grid: Problem) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
    """Tails, heads and costs, sorted by tail and then head as pylmcf requires."""
    m, n = grid.shape
    node = np.arange(3 * m * n, dtype=np.int32).reshape(3, m, n)
    # Indexed [i, j, k] for source (i, j) → middle (k, j), and [k, j, l] for middle (k, j) → target (k, l).
    first = np.broadcast_arrays(
        node[0][:, :, None], node[1].T[None], line_costs(grid.rows)[:, None, :], grid.source[:, :, None] > 0
    )
    second = np.broadcast_arrays(
        node[1][:, :, None], node[2][:, None, :], line_costs(grid.columns)[None], grid.target[:, None, :] > 0
    )
    tails, heads, costs = (np.concatenate([first[p][first[3]], second[p][second[3]]]) for p in range(3))
    return tails, heads, costs


def _whole_masses(grid: Problem) -> tuple[Integers, Integers]:
    """Integer masses with equal totals."""
    source, target = grid.source_weights.ravel(), grid.target_weights.ravel()
    whole = all((w == np.rint(w)).all() and w.max() * w.size < TOTAL_MASS for w in (source, target))
    if whole and source.sum() == target.sum():
        return source.astype(np.int64), target.astype(np.int64)
    supply, demand = (np.rint(w.ravel() * TOTAL_MASS).astype(np.int64) for w in (grid.source, grid.target))
    for masses in (supply, demand):
        masses[masses.argmax()] += TOTAL_MASS - masses.sum()
    return supply, demand


def _whole_costs(costs: Floats, largest: int) -> tuple[Integers, float]:
    """Integer costs up to `largest`, and the size of the rounding step in the true units."""
    if costs.max() <= largest and (costs == np.rint(costs)).all():
        return costs.astype(np.int64), 0.0
    step = float(costs.max()) / largest
    return np.rint(costs / step).astype(np.int64), step
