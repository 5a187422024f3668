"""Algorithm 1: a sparse plan from a flow of the reduced model, in time linear in the flow's non-zeros."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Flow(NamedTuple):
    """The non-zeros of one stage, grouped by middle bin.

    Middle bin b = slab·size + entry has the slice `starts[b]:starts[b + 1]` of `lines` and `masses`.
    """

    starts: Integers
    lines: Integers
    masses: Integers


def plan_through(source: Integers, middle: Integers, target: Integers) -> csr_array:
    """The cheapest plan through `middle`, which has the source's column sums and the target's row sums."""
    from scipy.sparse import csr_array

    inflow = monotone_flow(np.ascontiguousarray(source.T), np.ascontiguousarray(middle.T))
    rows, columns, masses = recover_plan(inflow, monotone_flow(target, middle), *middle.shape)
    return csr_array((masses / float(source.sum()), (rows, columns)), shape=(middle.size, middle.size))


def cost_through(
    source: Integers, middle: Integers, target: Integers, rows: Floats, columns: Floats
) -> float:
    """The cost of `plan_through`, without building the plan."""
    inflow = monotone_flow(np.ascontiguousarray(source.T), np.ascontiguousarray(middle.T))
    return (_flow_cost(inflow, rows) + _flow_cost(monotone_flow(target, middle), columns)) / float(
        source.sum()
    )


@kernel
def _flow_cost(flow: Flow, axis: Floats) -> float:
    total = 0.0
    for first in range(0, len(flow.starts) - 1, len(axis)):
        slab_total = 0.0
        for entry in range(len(axis)):
            for arc in range(flow.starts[first + entry], flow.starts[first + entry + 1]):
                slab_total += flow.masses[arc] * (axis[flow.lines[arc]] - axis[entry]) ** 2
        total += slab_total
    return total


@kernel
def monotone_flow(outer: Integers, middle: Integers) -> Flow:
    """The optimal flow in each slab: a one-dimensional problem, solved by matching in order."""
    slabs, size = middle.shape
    starts = np.zeros(slabs * size + 1, np.int64)
    most = outer.size + middle.size
    lines, masses = np.empty(most, np.int64), np.empty(most, np.int64)
    count = 0
    for slab in range(slabs):
        line, left = -1, 0
        for entry in range(size):
            wanted = middle[slab, entry]
            while wanted > 0:
                while left == 0:
                    line += 1
                    left = outer[slab, line]
                moved = min(wanted, left)
                lines[count], masses[count] = line, moved
                count, wanted, left = count + 1, wanted - moved, left - moved
            starts[slab * size + entry + 1] = count
    return Flow(starts, lines[:count], masses[:count])


@kernel
def recover_plan(inflow: Flow, outflow: Flow, m: int, n: int) -> tuple[Integers, Integers, Integers]:
    """At each middle bin (k, j), hand what comes from each (i, j) to each (k, l) in turn, while both last."""
    most = len(inflow.masses) + len(outflow.masses)
    rows, columns, masses = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    count = 0
    for k in range(m):
        for j in range(n):
            leaving, left = outflow.starts[k * n + j] - 1, 0
            for arriving in range(inflow.starts[j * m + k], inflow.starts[j * m + k + 1]):
                wanted = inflow.masses[arriving]
                while wanted > 0:
                    if left == 0:
                        leaving += 1
                        left = outflow.masses[leaving]
                    moved = min(wanted, left)
                    rows[count], columns[count] = (
                        inflow.lines[arriving] * n + j,
                        k * n + outflow.lines[leaving],
                    )
                    masses[count] = moved
                    count, wanted, left = count + 1, wanted - moved, left - moved
    return rows[:count], columns[:count], masses[:count]
