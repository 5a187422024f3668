"""Turn integer flows into transport plans."""

from __future__ import annotations

import numpy as np

from hot.errors import RouteFailed
from hot.runtime.arrays import Integers
from hot.runtime.jit import kernel
from hot.solvers.flow.engine.network import Flow


@kernel
def completed(pairs: Flow, source: Integers, target: Integers, moved: int, must_move: bool) -> Flow:
    """Return a feasible plan that keeps as much of `pairs` as the flat masses and the total `moved` allow.

    If `must_move`, any shortfall from `moved` is matched in order. An optimal flow has no shortfall.
    """
    spare, wanted, count = source.copy(), target.copy(), 0
    size = len(pairs.tails) + len(source) + len(target)
    tails, heads, amounts = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    i = j = 0
    for k in range(size):
        if k < len(pairs.tails):
            tail, head, amount = pairs.tails[k], pairs.heads[k], pairs.amounts[k]
        elif must_move and moved:
            while spare[i] == 0 and i + 1 < len(spare):
                i += 1
            while wanted[j] == 0 and j + 1 < len(wanted):
                j += 1
            tail, head, amount = i, j, moved
        else:
            break
        amount = max(min(amount, spare[tail], wanted[head], moved), 0)
        spare[tail] -= amount
        wanted[head] -= amount
        moved -= amount
        tails[count], heads[count], amounts[count] = tail, head, amount
        count += amount > 0
    return Flow(tails[:count], heads[:count], amounts[:count])


@kernel
def path_ends(flow: Flow, size: int) -> Flow:
    """Decompose an acyclic flow into paths, at most one per arc and node, and return their ends and masses.

    Nodes are taken in topological order. Each has a linked list of the parcels of mass that have come to it.
    It cuts parcels off the front for its smaller arcs, and hands the rest of the list to its largest arc in
    one step, so most parcels move without being visited.
    """
    tails, heads, amounts = flow
    first, awaited, surplus = np.zeros(size + 1, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    for arc in range(len(tails)):
        first[tails[arc] + 1] += 1
        awaited[heads[arc]] += 1
        surplus[tails[arc]] += amounts[arc]
        surplus[heads[arc]] -= amounts[arc]
    queue, ready = np.empty(size + 1, np.int64), 0
    for node in range(size):
        first[node + 1] += first[node]
        queue[ready] = node
        ready += awaited[node] == 0
    most = size + len(tails) + 1
    origin, end, amount = np.empty(most, np.int64), np.full(most, -1, np.int64), np.empty(most, np.int64)
    following, front, back = np.empty(most, np.int64), np.full(size, -1, np.int64), np.empty(size, np.int64)
    parcels = taken = 0
    while taken < ready:
        node = queue[taken]
        taken += 1
        if surplus[node] > 0:
            origin[parcels], amount[parcels], following[parcels] = node, surplus[node], front[node]
            if front[node] < 0:
                back[node] = parcels
            front[node] = parcels
            parcels += 1
        largest = first[node]
        for arc in range(first[node], first[node + 1]):
            if amounts[arc] > amounts[largest]:
                largest = arc
        # The mass that stays here is served first, like one more arc. The largest arc is served last.
        for turn in range(first[node] - (surplus[node] < 0), first[node + 1]):
            stays, is_last = turn < first[node], turn == first[node + 1] - 1
            arc = largest if is_last else first[node + 1] - 1 if turn == largest else turn
            share, start, parcel = -surplus[node] if stays else amounts[arc], front[node], back[node]
            while share > 0 and (stays or not is_last):
                parcel = front[node]
                if parcel < 0 or parcels == most:
                    raise RouteFailed("its flow leaves a bin with more mass than came to it")
                front[node] = following[parcel]
                if amount[parcel] > share:
                    origin[parcels], amount[parcels] = origin[parcel], amount[parcel] - share
                    following[parcels], front[node], amount[parcel] = following[parcel], parcels, share
                    if back[node] == parcel:
                        back[node] = parcels
                    parcels += 1
                share -= amount[parcel]
                if stays:
                    end[parcel] = node
            if not stays:
                head = heads[arc]
                if front[head] < 0:
                    back[head] = parcel
                following[parcel], front[head] = front[head], start
                awaited[head] -= 1
                if awaited[head] == 0:
                    queue[ready] = head
                    ready += 1
    if taken < size:
        raise RouteFailed("its flow runs in a circle")
    count = 0
    for parcel in range(parcels):
        origin[count], end[count], amount[count] = origin[parcel], end[parcel], amount[parcel]
        count += end[count] >= 0
    return Flow(origin[:count], end[:count], amount[:count])
