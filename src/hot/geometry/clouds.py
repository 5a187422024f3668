"""Potentials and plans on scattered points, with no n×m array."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel

Indices = NDArray[np.int64]

BLOCK = 64
# Pairs that one kernel call may have to price. Python sees Ctrl-C only between calls.
PAIRS_PER_CALL = 2**27


def cheapest(points: Floats, others: Floats, potential: Floats, count: int = 1) -> tuple[Floats, Indices]:
    """For each point p, the `count` least values of |p − q|² − potential(q), in order, and those q.

    The first column is the c-transform. It is fastest when neighbours in `others` are close in the plane.
    """
    count = min(count, len(others))
    values = np.full((len(points), count), np.inf)
    partners = np.zeros((len(points), count), dtype=np.int64)
    blocks = _block_bounds(others, potential)
    step = max(1, PAIRS_PER_CALL // len(others))
    for start in range(0, len(points), step):
        part = slice(start, start + step)
        _scan(points[part], others, potential, blocks, values[part], partners[part])
    return values, partners


def cloud_transform(points: Floats, others: Floats, potential: Floats) -> Floats:
    """The c-transform of `potential`, which lives on `others`, at `points`."""
    return cheapest(points, others, potential)[0][:, 0]


def arc_costs(starts: Floats, ends: Floats, sources: Indices, targets: Indices) -> Floats:
    """Squared lengths of the arcs `sources[k]` → `targets[k]`."""
    return (starts[sources, 0] - ends[targets, 0]) ** 2 + (starts[sources, 1] - ends[targets, 1]) ** 2


def share_out(
    sites: Indices, partners: Indices, flows: Floats, site_of: Indices, masses: Floats
) -> tuple[Indices, Indices, Floats]:
    """Hand the entries (site, partner, flow) of a plan to the points at each site: (point, partner, flow).

    Point k sits at `site_of[k]`. The points of a site take its entries in turn, which keeps the plan sparse.
    """
    owners = np.flatnonzero(masses > 0)
    # The heaviest point and the largest entry come last, where the rounding of the totals ends up.
    owners = owners[np.lexsort((masses[owners], site_of[owners]))]
    order = np.lexsort((flows, sites))
    owner, entry, shares = _take_turns(site_of[owners], masses[owners], sites[order], flows[order])
    return owners[owner], partners[order[entry]], shares


@kernel
def forest_flows(tails: Indices, heads: Indices, masses: Floats) -> Floats:
    """The flows on the arcs of a bipartite forest that add up to `masses` at its nodes.

    Leaves are settled from the lightest up, so each tree's rounding falls on its heaviest node.
    """
    degree = np.zeros(len(masses), dtype=np.int64)
    # The XOR of a node's open arcs names the last one that is left.
    open_arcs = np.zeros(len(masses), dtype=np.int64)
    for arc in range(len(tails)):
        for node in (tails[arc], heads[arc]):
            degree[node] += 1
            open_arcs[node] ^= arc
    left = masses.copy()
    flows = np.zeros(len(tails))
    released = np.zeros(len(masses), dtype=np.bool_)
    for node in np.argsort(masses, kind="mergesort"):
        released[node] = True
        while released[node] and degree[node] == 1:
            arc = open_arcs[node]
            flows[arc] = max(left[node], 0.0)
            degree[node] = 0
            node = tails[arc] + heads[arc] - node
            left[node] -= flows[arc]
            degree[node] -= 1
            open_arcs[node] ^= arc
    return flows


@kernel
def _block_bounds(others: Floats, potential: Floats) -> Floats:
    """For each block: its box, and a plane under |q − centre|² − potential(q), as a slope and a height."""
    blocks = np.empty((-(-len(others) // BLOCK), 7))
    for block in range(len(blocks)):
        first, last = block * BLOCK, min((block + 1) * BLOCK, len(others))
        top, bottom, left, right = np.inf, -np.inf, np.inf, -np.inf
        for j in range(first, last):
            top, bottom = min(top, others[j, 0]), max(bottom, others[j, 0])
            left, right = min(left, others[j, 1]), max(right, others[j, 1])
        row, column = (top + bottom) / 2, (left + right) / 2
        # Any slope gives a valid bound; the least-squares one gives a close bound.
        su = sv = sh = suu = suv = svv = suh = svh = 0.0
        for j in range(first, last):
            u, v = others[j, 0] - row, others[j, 1] - column
            h = u * u + v * v - (potential[j] - potential[first])
            su, sv, sh = su + u, sv + v, sh + h
            suu, suv, svv, suh, svh = suu + u * u, suv + u * v, svv + v * v, suh + u * h, svh + v * h
        size = last - first
        suu, suv, svv = suu - su * su / size, suv - su * sv / size, svv - sv * sv / size
        suh, svh = suh - su * sh / size, svh - sv * sh / size
        ridge = 1e-6 * (suu + svv)
        determinant = (suu + ridge) * (svv + ridge) - suv * suv
        down = ((svv + ridge) * suh - suv * svh) / determinant
        across = ((suu + ridge) * svh - suv * suh) / determinant
        if not np.isfinite(down + across):
            down = across = 0.0
        height = np.inf
        for j in range(first, last):
            u, v = others[j, 0] - row, others[j, 1] - column
            rounding = 1e-14 * (u * u + v * v + abs(potential[j]) + abs(down * u) + abs(across * v))
            height = min(height, u * u + v * v - potential[j] - down * u - across * v - rounding)
        blocks[block, 0], blocks[block, 1] = row, column
        blocks[block, 2], blocks[block, 3] = max(bottom - row, row - top), max(right - column, column - left)
        blocks[block, 4], blocks[block, 5], blocks[block, 6] = down, across, height
    return blocks


@kernel
def _scan(
    points: Floats, others: Floats, potential: Floats, blocks: Floats, values: Floats, partners: Indices
) -> None:
    last = values.shape[1] - 1
    start = 0
    for i in range(len(points)):
        row, column = points[i, 0], points[i, 1]
        worst = np.inf
        # The block that served the previous point goes first: it usually rules out most of the others.
        for turn in range(len(blocks)):
            block = start + turn - (len(blocks) if start + turn >= len(blocks) else 0)
            u, v = row - blocks[block, 0], column - blocks[block, 1]
            tilt = abs(blocks[block, 4] - 2 * u) * blocks[block, 2]
            tilt += abs(blocks[block, 5] - 2 * v) * blocks[block, 3]
            if (u * u + v * v) * (1 - 1e-14) + blocks[block, 6] - tilt * (1 + 1e-14) >= worst:
                continue
            for j in range(block * BLOCK, min((block + 1) * BLOCK, len(others))):
                value = (row - others[j, 0]) ** 2 + (column - others[j, 1]) ** 2 - potential[j]
                if value < worst:
                    place = last
                    while place > 0 and values[i, place - 1] > value:
                        values[i, place], partners[i, place] = values[i, place - 1], partners[i, place - 1]
                        place -= 1
                    values[i, place], partners[i, place] = value, j
                    worst = values[i, last]
        start = partners[i, 0] // BLOCK


@kernel
def _take_turns(
    owner_sites: Indices, masses: Floats, entry_sites: Indices, flows: Floats
) -> tuple[Indices, Indices, Floats]:
    """The north-west-corner rule at each site. Both lists are sorted by site, and are used up."""
    size = len(masses) + len(flows)
    owners, entries, shares = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    owner = entry = count = 0
    while owner < len(masses) and entry < len(flows):
        site = entry_sites[entry]
        if owner_sites[owner] < site:
            owner += 1
        elif owner_sites[owner] > site:
            entry += 1
        else:
            owners[count], entries[count] = owner, entry
            last_owner = owner + 1 == len(masses) or owner_sites[owner + 1] != site
            if last_owner or flows[entry] <= masses[owner]:
                shares[count] = flows[entry]
                masses[owner] -= flows[entry]
                entry += 1
            else:
                shares[count] = masses[owner]
                flows[entry] -= masses[owner]
                owner += 1
            count += shares[count] > 0
    return owners[:count], entries[:count], shares[:count]
