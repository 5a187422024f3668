"""The flow engine, the band and the cutting into paths, each against a plain twin."""

import numpy as np
import pytest
from full_lp import bin_points
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow
from scipy.spatial.distance import cdist

from hot.runtime.threads import Team
from hot.solvers.flow.bands import Band, Tree
from hot.solvers.flow.engine.max_flow import EXCESS, Forests, send_excess
from hot.solvers.flow.engine.network import NO_FLOW, Arcs, Flow, new_network, read_flow, tight_arcs, widened
from hot.solvers.flow.engine.rounds import Pace, Rounds
from hot.solvers.flow.plans import completed, path_ends


def surplus(flow, size):
    return np.bincount(flow.tails, flow.amounts, size) - np.bincount(flow.heads, flow.amounts, size)


def finish(rounds):
    while rounds.last.with_excess:
        rounds.step(np.inf)
        assert not rounds.last.stuck
    return read_flow(rounds.network.tight)


def assert_optimal(network, flow, costs, supply):
    """`costs` is a matrix, with ∞ where there is no arc."""
    tails, heads = np.nonzero(np.isfinite(costs))
    incidence = np.eye(len(supply))[:, tails] - np.eye(len(supply))[:, heads]
    optimum = linprog(costs[tails, heads], A_eq=incidence, b_eq=supply).fun
    assert (surplus(flow, len(supply)) == supply).all()
    assert flow.amounts @ costs[flow.tails, flow.heads] == round(optimum) == -supply @ network.potential
    assert (costs + network.potential[:, None] - network.potential).min() >= 0


@pytest.mark.parametrize("pace", [Pace(1, 1, 8), Pace(8, 4, 0)], ids=str)
@pytest.mark.parametrize("largest", [2, 5, 10**6])
def test_rounds_find_the_cheapest_flow_of_any_graph(largest, pace):
    rng, size = np.random.default_rng(largest), 120
    present = rng.random((size, size)) < 0.03
    # Node 0 is a hub, by which every node reaches every other.
    present[0] = present[:, 0] = True
    np.fill_diagonal(present, False)
    costs = np.where(present, rng.integers(0, largest, present.shape), np.inf)
    supply = rng.integers(0, 50, size)
    supply -= rng.permutation(supply)
    arcs = Arcs.of(size, *np.nonzero(present), costs[present])
    rounds = Rounds(new_network(arcs, supply, np.full(size, 2**62), NO_FLOW), pace)
    flow = finish(rounds)
    assert_optimal(rounds.network, flow, costs, supply)


@pytest.mark.parametrize("effort", [5, 10**9])
@pytest.mark.parametrize("size, degree", [(60, 2), (400, 4), (3000, 3), (300, 60)])
def test_the_forests_find_scipys_maximum_flow_and_its_cut(size, degree, effort):
    rng = np.random.default_rng(size)
    # Arcs lead to later nodes, so they form no cycle.
    tails = rng.integers(size - 1, size=size * degree)
    heads = np.minimum(tails + rng.integers(1, 12 * degree, len(tails)), size - 1)
    supply = (rng.lognormal(2, 2, size) * rng.choice([-1, 0, 1], size)).astype(np.int64)
    tight, excess = tight_arcs(Arcs.of(size, tails, heads, 0 * tails), supply, NO_FLOW)
    forests = Forests.empty(size).fitting(tight)
    while not send_excess(tight, excess, forests, effort):
        pass

    capacities = np.zeros((size + 2, size + 2), np.int32)
    capacities[tails, heads], capacities[size, :size], capacities[:size, -1] = (
        2**29,
        supply.clip(0),
        -supply.clip(max=0),
    )
    best = maximum_flow(csr_array(capacities), size, size + 1)
    assert excess.clip(0).sum() == supply.clip(0).sum() - best.flow_value
    assert (surplus(read_flow(tight), size) + excess == supply).all()
    reached = breadth_first_order(csr_array(capacities > best.flow.toarray()), size)[0]
    assert set(np.flatnonzero(forests.side == EXCESS)) == set(reached) - {size}


def test_a_network_takes_arcs_that_its_potentials_violate():
    rng, side = np.random.default_rng(0), 40
    costs = np.full((2 * side, 2 * side), np.inf)
    costs[:side, side:] = rng.integers(0, 30, (side, side))
    supply = np.r_[np.full(side, 7), np.full(side, -7)]
    tails, heads = np.nonzero(np.isfinite(costs))
    whole, first = costs[tails, heads].astype(np.int64), (heads - tails) % side < 3
    arcs = Arcs.of(2 * side, tails[first], heads[first], whole[first])
    rounds = Rounds(new_network(arcs, supply, np.abs(supply), NO_FLOW), Pace(8, 4, 0))
    finish(rounds)
    slacks = whole + rounds.network.potential[tails] - rounds.network.potential[heads]
    assert slacks.min() < 0
    rounds.take_up(widened(rounds.network, tails[~first], heads[~first], slacks[~first]))
    flow = finish(rounds)
    assert_optimal(rounds.network, flow, costs, supply)


@pytest.mark.parametrize("shapes", [((5, 6, 7), (5, 6, 7)), ((1, 9, 4), (1, 3, 11)), ((4, 1, 6), (7, 5, 1))])
def test_the_band_has_the_pairs_of_a_dense_matrix(shapes):
    rng = np.random.default_rng(0)
    own, other = ([np.cumsum(rng.uniform(0.3, 2, size)) for size in shape] for shape in shapes)
    costs = cdist(bin_points(own), bin_points(other), "sqeuclidean")
    heights = np.where(rng.random(costs.shape[1]) < 0.4, np.inf, rng.normal(0, 3, costs.shape[1]))
    costs += heights
    tree, places = Tree.of(heights, own, other, Team(1)), np.arange(len(costs))
    np.testing.assert_allclose(tree.least, costs.min(axis=1), atol=1e-12)
    assert (tree.cheapest(places) == costs.argmin(axis=1)).all()
    levels = tree.least - rng.uniform(0, 4, len(places))
    band = Band(3.0, 0, 0.25, np.arange(len(heights), dtype=np.uint32), costs.size)
    arcs, slacks = tree.band(places, levels, band), costs - levels[:, None]
    tails, heads = np.nonzero(slacks <= 3)
    assert np.array_equal(np.repeat(places, np.diff(arcs.first)), tails) and np.array_equal(arcs.other, heads)
    assert abs(arcs.cost - 4 * slacks[tails, heads]).max() < 1
    assert tree.band(places, levels, band._replace(space=len(tails) // 2)) is None


@pytest.mark.parametrize("seed", range(5))
def test_paths_keep_the_supplies_and_follow_the_arcs(seed):
    rng, size = np.random.default_rng(seed), 60
    rank = rng.permutation(size)
    present = (rng.random((size, size)) < 0.06) & (rank[:, None] < rank)
    flow = Flow(*np.array(np.nonzero(present)), rng.integers(1, 9, present.sum()))
    paths, supply = path_ends(flow, size), surplus(flow, size)
    assert (np.bincount(paths.tails, paths.amounts, size) == np.maximum(supply, 0)).all()
    assert (np.bincount(paths.heads, paths.amounts, size) == np.maximum(-supply, 0)).all()
    reachable = np.linalg.matrix_power(present + np.eye(size), size) > 0
    assert reachable[paths.tails, paths.heads].all() and len(paths.tails) <= size + present.sum()


def test_a_plan_is_cut_down_and_made_up():
    source, target = np.array([4, 0, 3]), np.array([2, 5])
    pairs = Flow(*np.array([[0, 1, 2], [0, 1, 1], [3, 2, 1]]))
    assert np.array_equal(completed(pairs, source, target, 7, False), [[0, 2], [0, 1], [2, 1]])
    assert np.array_equal(
        completed(pairs, source, target, 6, True), [[0, 2, 0, 2], [0, 1, 1, 1], [2, 1, 2, 1]]
    )
