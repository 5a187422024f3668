"""LEMON's network simplex, through pylmcf: on the reduced model, or on the graph of neighbouring bins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.baselines.feasibility import feaserr_of
from hot.baselines.protocol import (
    ReadOut,
    Solution,
    Unavailable,
    is_papers,
    miniature,
    refuse_unless,
    require_package,
)
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.solution.units import integer_masses
from hot.solvers.splitting.model.reduced import line_costs

# Potentials are sums of costs along paths, and must stay under LEMON's artificial cost of 2**62.
PATH_COST = 2**60
UNBOUNDED = np.iinfo(np.int64).max


class _LayeredGraph(NamedTuple):
    """Arcs in pylmcf's order: by tail, then head. The first nodes are the sources, and the last targets."""

    nodes: int
    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    costs: Floats

    def supplies(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        between = self.nodes - source.size
        return np.pad(source.ravel(), (0, between)) - np.pad(target.ravel(), (between, 0))


@dataclass(frozen=True)
class NetworkSimplex:
    """Minimum-cost flow, on a fresh graph each time.

    The squared metric goes through the source, middle and target layers, where empty bins get no arcs. The
    cityblock metric goes from each bin to its neighbours. LEMON works in integers. Whole costs are used as
    they are; others are scaled and rounded, and the flow is then scored on the true ones.
    """

    def check(self, problem: Problem) -> None:
        cityblock = (
            problem.geometry.cost.arguments == {"metric": "cityblock"}
            and problem.geometry.one_grid
            and problem.balanced
        )
        taken = "balanced problems on one grid, cityblock or squared in 2D"
        refuse_unless(cityblock or is_papers(problem), taken, problem)
        if _arc_count(problem) >= 2**30:
            raise Unavailable("has more arcs than LEMON's 32-bit indices can number")
        require_package("pylmcf")

    def memory_bytes(self, problem: Problem) -> float:
        return 150.0 * _arc_count(problem)

    def warm_up(self, problem: Problem) -> None:
        self.solve(miniature(problem))

    def solve(self, problem: Problem) -> ReadOut:
        from pylmcf import Graph

        network = _layers(problem) if is_papers(problem) else _neighbours(problem)
        nodes, tails, heads, costs = network
        if not len(costs):
            return lambda: Solution("optimal", 0.0, feaserr=0.0)
        units = integer_masses(problem)
        integer_costs, rounding = _integer_costs(costs, PATH_COST // nodes)
        graph = Graph(nodes, tails, heads)
        graph.set_node_supply(network.supplies(units.source, units.target))
        graph.set_edge_costs(integer_costs)
        del integer_costs
        graph.set_edge_capacities(np.full(len(costs), UNBOUNDED))
        graph.solve()
        integer_flow = graph.result()

        def read_out() -> Solution:
            used = np.flatnonzero(integer_flow)
            flow = integer_flow[used] * units.unit
            objective = float(flow @ costs[used])
            sent = np.bincount(tails[used], flow, nodes) - np.bincount(heads[used], flow, nodes)
            return Solution(
                status="optimal" if objective == 0 or rounding <= 1e-8 * objective else "imprecise",
                primal_objective=objective,
                feaserr=feaserr_of(problem, [sent - network.supplies(problem.source, problem.target)], flow),
            )

        return read_out


def _arc_count(problem: Problem) -> int:
    if not is_papers(problem):
        return 2 * problem.geometry.dimension * problem.source.size
    m, n = problem.shape
    return int(np.count_nonzero(problem.source)) * m + int(np.count_nonzero(problem.target)) * n


def _layers(grid: Problem) -> _LayeredGraph:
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
    return _LayeredGraph(node.size, tails, heads, costs)


def _neighbours(grid: Problem) -> _LayeredGraph:
    node = np.arange(grid.source.size, dtype=np.int32).reshape(grid.shape)
    lower, upper = (
        np.concatenate([np.delete(node, end, axis).ravel() for axis in range(node.ndim)]) for end in (-1, 0)
    )
    tails, heads = np.concatenate([lower, upper]), np.concatenate([upper, lower])
    order = np.lexsort((heads, tails))
    return _LayeredGraph(
        node.size, tails[order], heads[order], grid.geometry.costs(tails[order], heads[order])
    )


def _integer_costs(costs: Floats, largest: int) -> tuple[Integers, float]:
    """Integer costs up to `largest`, and the size of the rounding step in the true units."""
    if costs.max() <= largest and (costs == np.rint(costs)).all():
        return costs.astype(np.int64), 0.0
    step = float(costs.max()) / largest
    return np.rint(costs / step).astype(np.int64), step
