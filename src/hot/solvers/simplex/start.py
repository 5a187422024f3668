"""A first plan for a network that has no coarser one."""

from __future__ import annotations

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel
from hot.solution.matching import match_in_order
from hot.solvers.simplex.network import Forest, SiteNetwork


def first_forest(network: SiteNetwork, arcs: Integers, f: Floats, g: Floats) -> Forest:
    """Fill the `arcs` greedily in order of reduced cost, and match the remaining mass in order.

    Each arc exhausts one of its ends, so the plan has no cycle.
    """
    (source, target), (n, m) = network.sides, network.table.shape
    sources, targets = np.divmod(arcs, network.shape[1])
    costs = network.costs(sources, targets)
    order = np.argsort(costs - f[sources] - g[targets])
    supplies, demands = source.units.copy(), target.units.copy()
    moved = int(supplies[:n].sum() - demands[m:].sum())
    if network.dummies_joined:
        order, moved = order[(costs < source.prices[sources] + target.prices[targets])[order]], 2**62
    greedy = _filled(sources[order], targets[order], supplies, demands, moved)
    if network.dummies_joined:
        rows, columns, moved = np.flatnonzero(supplies[:n]), np.flatnonzero(demands[:m]), greedy.flows.sum()
        tails, heads = np.r_[rows, np.full(len(columns) + 1, n)], np.r_[np.full(len(rows), m), columns, m]
        rest = Forest(tails, heads, np.r_[supplies[rows], demands[columns], moved])
    else:
        # The dummy target comes first, so it is full before the dummy source's turn.
        columns = np.roll(np.arange(len(demands)), int(target.has_dummy))
        rows, places, flows = match_in_order(supplies, demands[columns])
        rest = Forest(rows, columns[places], flows)
    joined = Forest(*map(np.concatenate, zip(greedy, rest, strict=True)))
    return Forest(*(column[joined.flows > 0] for column in joined))


@kernel
def _filled(
    sources: Integers, targets: Integers, supplies: Integers, demands: Integers, moved: int
) -> Forest:
    """Give each arc in turn all that it can take, up to `moved` in all. The four arrays are overwritten."""
    flows, count = np.empty(len(sources), np.int64), 0
    for k in range(len(sources)):
        i, j = sources[k], targets[k]
        sources[count], targets[count], flows[count] = i, j, min(supplies[i], demands[j], moved)
        supplies[i], demands[j], moved = (
            supplies[i] - flows[count],
            demands[j] - flows[count],
            moved - flows[count],
        )
        count += flows[count] > 0
    return Forest(sources[:count], targets[:count], flows[:count])
