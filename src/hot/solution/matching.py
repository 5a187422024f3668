"""Matching two lists of masses in order: the north-west-corner rule."""

from __future__ import annotations

import numpy as np

from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel
from hot.solution.answer import Entries


@kernel
def match_in_order(first: Integers, second: Integers) -> tuple[Integers, Integers, Integers]:
    """Match until either list runs out, and return arrays (i, j, amount > 0). i and j never decrease."""
    most = len(first) + len(second)
    givers, takers, amounts = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    j, wanted, count = -1, 0, 0
    for i in range(len(first)):
        left = first[i]
        while left > 0:
            while wanted <= 0:
                j += 1
                if j == len(second):
                    return givers[:count], takers[:count], amounts[:count]
                wanted = second[j]
            moved = min(left, wanted)
            givers[count], takers[count], amounts[count] = i, j, moved
            count, left, wanted = count + 1, left - moved, wanted - moved
    return givers[:count], takers[:count], amounts[:count]


def between_points(problem: Problem, sites: tuple[Integers, Integers], entries: Entries) -> Entries:
    """Convert a plan between sites to one between the problem's points. `sites` gives each point's site."""
    sources, targets, flows = _share_out(*entries, sites[0], problem.source.ravel())
    targets, sources, flows = _share_out(targets, sources, flows, sites[1], problem.target.ravel())
    return Entries(sources, targets, flows)


def _share_out(
    sites: Integers, partners: Integers, flows: Floats, site_of: Integers, masses: Floats
) -> tuple[Integers, Integers, Floats]:
    """Split a plan's entries (site, partner, flow) among each site's points. Return (point, partner, flow).

    Point k sits at `site_of[k]`. The points of a site take its entries in turn, which keeps the plan sparse.
    """
    owners = np.flatnonzero(masses > 0)
    # The heaviest point and the largest entry of a site come last, and absorb the rounding of the totals.
    owners = owners[np.lexsort((masses[owners], site_of[owners]))]
    order = np.lexsort((flows, sites))
    owner, entry, shares = _take_turns(site_of[owners], masses[owners], sites[order], flows[order])
    return owners[owner], partners[order[entry]], shares


@kernel
def _take_turns(
    owner_sites: Integers, masses: Floats, entry_sites: Integers, flows: Floats
) -> tuple[Integers, Integers, Floats]:
    """Apply the north-west-corner rule at each site, and return (owner indices, entry indices, amounts).

    Both lists must be sorted by site. `masses` and `flows` are overwritten.
    """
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
