"""Small problems of any kind: the simplex on the whole stored matrix, from masses to plan in one kernel.

Costs are rounded to integers once, which is enough unless the value is tiny beside the largest cost. Then the
certificate refuses the answer, and the sparse simplex takes over. It also takes over where a mass or a price
is extreme.
"""

from __future__ import annotations

import math
import time

import numpy as np

from hot.geometry.costs import SQUARED
from hot.geometry.geometry import Geometry
from hot.geometry.matrix import Matrix
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.extremes import largest_size
from hot.runtime.jit import helper_kernel, inner_kernel, kernel, signed, unsigned
from hot.solution.answer import Answer, Answers, Entries
from hot.solution.dense import BALANCED, PRICED, Masses, shares
from hot.solution.units import LIGHT, TOTAL_BITS, exact_units, rounded_shares, unequal_units
from hot.solvers.settings import Settings
from hot.solvers.simplex.basis import Basis, augment, node_number, plant, regraft, shift, tree_potentials

# The most pairs of places with mass, beyond which other routes are faster: `MOST_PAIRS` in general,
# `MOST_SEARCHED` if they can search a k-d tree, and `MOST_BANDED` for the squared metric on grids.
MOST_PAIRS, MOST_SEARCHED, MOST_BANDED = 2**19, 2**18, 2**17
# `MOST_STORED` limits the pairs of all places, and `LONGEST` the places with mass on one side.
MOST_STORED, LONGEST = 2**21, 2**11
# The search for an entering arc scans blocks of whole rows, with about this many arcs in a block.
BLOCK = 64
# Cycles that gain less than this many units of cost are ties.
TIE = 8
# A price may be this many times the largest cost. A larger one would round the costs too far.
DEAREST = 64
# The pivots give up after this many for each node.
PIVOTS_PER_NODE = 500


def takes(problem: Problem) -> bool:
    geometry, sides = problem.geometry, (problem.source_weights, problem.target_weights)
    if not fits(geometry):
        return False
    n, m = (int(np.count_nonzero(side)) for side in sides)
    most = MOST_SEARCHED if geometry.is_searched else MOST_PAIRS
    most = MOST_BANDED if geometry.on_grids and geometry.separable == SQUARED else most
    return n * m <= most and max(n, m) <= LONGEST


def is_small(n: int, m: int) -> bool:
    """Whether a batch solves a pair with n and m places with mass by this route, which needs no Python."""
    return n * m <= MOST_SEARCHED and max(n, m) <= LONGEST


def fits(geometry: Geometry) -> bool:
    """Whether the geometry's matrix is small enough to store. A sparse one stays sparse."""
    sparse = isinstance(geometry.cost, Matrix) and geometry.matrix is None
    return 0 < geometry.source.size * geometry.target.size <= MOST_STORED and not sparse


def solve(problem: Problem, settings: Settings) -> Answers:
    if settings.max_iter is not None:
        return
    began, geometry = time.perf_counter(), problem.geometry
    geometry.table(settings.threads, stored=True)
    assert geometry.matrix is not None
    solved, f, price, plan = solve_dense(
        geometry.matrix, Masses.of(problem), problem.common_mass_stays, LIGHT
    )
    if solved:
        history = [{"iteration": 1, "seconds": time.perf_counter() - began, "relative_gap": 0.0}]
        yield Answer(
            f.reshape(problem.shape),
            plan,
            1,
            history,
            problem.one_penalty or price,
            plan_leads=True,
            rounded=True,
        )


@kernel
def solve_dense(
    costs: Floats, masses: Masses, common_stays: bool, least: int
) -> tuple[bool, Floats, float, Entries]:
    """Return (whether it is solved, source potential, price under `mass`, plan).

    A problem is left unsolved if a place with mass has under `least` units.
    """
    source, target, unit, moved = _units(masses)
    most = len(source) + len(target) + 2 + len(source) * common_stays
    plan = Entries(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most))
    f, price, count, solved = np.full(len(source), -np.inf), 0.0, 0, True
    for units, weights in ((source, masses.a), (target, masses.b)):
        for k in range(len(units)):
            solved &= units[k] >= least or weights[k] == 0
    for k in range(len(source) if common_stays else 0):
        common = min(source[k], target[k]) if moved < 0 else min(source[k], target[k], moved)
        source[k], target[k], moved = source[k] - common, target[k] - common, moved - common * (moved >= 0)
        plan.sources[count], plan.targets[count], plan.masses[count] = k, k, common * unit
        count += common > 0
    rows, columns = np.flatnonzero(source), np.flatnonzero(target)
    n, m = len(rows), len(columns)
    if n and m and moved and solved and n * m <= MOST_PAIRS and max(n, m) <= LONGEST:
        supplies, demands = _with_dummies(source[rows], target[columns], moved, masses.mass)
        integers, exponent = _integer_costs(costs, rows, columns, len(supplies), len(demands), masses)
        solved = len(integers) > 0
        if solved:
            basis, potential = _start(integers, supplies, demands)
            solved = _run_pivots(basis, integers, potential)
            price = _read_potential(potential, len(supplies), exponent, supplies[:n], m, masses.mass, rows, f)
            for node in range(len(potential) - 1):
                i, j = min(node, basis.parent[node]), max(node, basis.parent[node]) - len(supplies)
                if i < n and j < m and basis.flow[node]:
                    solved &= costs[rows[i], columns[j]] < np.inf
                    plan.sources[count], plan.targets[count] = rows[i], columns[j]
                    plan.masses[count], count = basis.flow[node] * unit, count + 1
    else:
        # All that moves may have stayed in place. Otherwise the problem is not for this route.
        solved &= moved == 0 and count > 0
        f[:] = 0.0
    return solved, f, price, Entries(plan.sources[:count], plan.targets[:count], plan.masses[:count])


@helper_kernel
def _units(masses: Masses) -> tuple[Integers, Integers, float, int]:
    """Return (source, target, unit, moved), as in `Units`. Under a penalty, `moved` is negative."""
    if masses.mass != BALANCED:
        return unequal_units(masses.a, masses.b, masses.mass)
    source, target, total = exact_units(masses.a, masses.b)
    if not total:
        source, target, total = (
            rounded_shares(shares(masses.a)[0]),
            rounded_shares(shares(masses.b)[0]),
            1 << TOTAL_BITS,
        )
    return source, target, 1 / total, total


@helper_kernel
def _with_dummies(source: Integers, target: Integers, moved: int, mass: float) -> tuple[Integers, Integers]:
    """Return (supplies, demands). A side gets a dummy node if the other side can leave mass unmatched."""
    supplies, demands = np.empty(len(source) + 1, np.int64), np.empty(len(target) + 1, np.int64)
    for units, own, other in ((supplies, source, target), (demands, target, source)):
        for k in range(len(own)):
            units[k] = own[k]
        units[-1] = other.sum() - (0 if mass == PRICED else moved)
    return supplies[: len(source) + (supplies[-1] > 0)], demands[: len(target) + (demands[-1] > 0)]


@kernel
def _integer_costs(
    costs: Floats, rows: Integers, columns: Integers, height: int, width: int, masses: Masses
) -> tuple[Integers, int]:
    """Return (integer costs, exponent): the costs among these places and the dummy nodes, × 2 ** exponent.

    The array is empty if the costs would round badly. A forbidden pair costs more than any path of allowed
    ones. Every path costs under 2⁶¹.
    """
    (n, m), real = (len(rows), len(columns)), np.zeros((height, width))
    for i in range(n):
        for j in range(m):
            real[i, j] = costs[rows[i], unsigned(columns[j])]
    largest = largest_size(real.ravel())
    forbids = largest == np.inf
    if forbids:
        largest = 0.0
        for cost in real.ravel():
            largest = max(largest, abs(cost) if cost < np.inf else 0.0)
    dearest = largest
    if masses.mass == PRICED:
        for i in range(n):
            real[i, m] = masses.source_prices[rows[i]]
            dearest = max(dearest, real[i, m])
        for j in range(m):
            real[n, j] = masses.target_prices[columns[j]]
            dearest = max(dearest, real[n, j])
    elif height > n and width > m:
        # Flow between the dummy nodes would move more than `mass`. This cost is more than that could gain.
        real[n, m] = dearest = 2 * largest
    if not 1e-270 < largest < 1e270 or dearest > DEAREST * largest:
        return np.empty((0, 0), np.int64), 0
    ceiling = dearest * (2 * (height + width) if forbids else 1)
    exponent = 61 - math.frexp(ceiling)[1] - math.frexp(float(height + width))[1]
    scale, flat, integers = math.ldexp(1.0, exponent), real.ravel(), real.view(np.int64)
    written = integers.ravel()
    for k in range(len(flat)):
        written[k] = signed(np.rint(min(flat[k], ceiling) * scale))
    return integers, exponent


@kernel
def _start(costs: Integers, supplies: Integers, demands: Integers) -> tuple[Basis, Integers]:
    """Return a greedy (basis, potentials). Each source in turn fills its cheapest open targets.

    Costs are compared after each column's mean is taken off.
    """
    (n, m), count = costs.shape, 0
    tails, heads, flows = np.empty(n + m, np.int64), np.empty(n + m, np.int64), np.empty(n + m, np.int64)
    offsets, left, tree_costs = np.zeros(m, np.int64), demands.copy(), np.zeros(n + m, np.int64)
    for i in range(n):
        for j in range(m):
            offsets[j] -= costs[i, j]
    for j in range(m):
        offsets[j] //= n
    means = offsets.copy()
    for i in range(n):
        supply, tree_costs[i] = supplies[i], _least(costs, i, means, 0)
        while supply:
            j = _place_of(costs, i, offsets, 0, _least(costs, i, offsets, 0))
            tails[count], heads[count], flows[count] = i, n + j, min(supply, left[j])
            supply, left[j], count = supply - flows[count], left[j] - flows[count], count + 1
            offsets[j] = offsets[j] if left[j] else 1 << 62
    basis = plant(tails[:count], heads[:count], flows[:count], n, n + m)
    for node in range(n + m):
        parent = signed(basis.parent[node])
        if parent < n + m:
            tree_costs[node] = costs[min(node, parent), max(node, parent) - n]
    return basis, tree_potentials(basis, tree_costs)


@inner_kernel
def _least(costs: Integers, row: int, offsets: Integers, first: int) -> int:
    """The least of a row's costs plus the offsets from `first` on."""
    least = 0x7FFFFFFFFFFFFFFF
    for j in range(unsigned(costs.shape[1])):
        least = min(least, costs[unsigned(row), j] + offsets[unsigned(first) + j])
    return least


@inner_kernel
def _place_of(costs: Integers, row: int, offsets: Integers, first: int, least: int) -> int:
    for j in range(unsigned(costs.shape[1])):
        if costs[unsigned(row), j] + offsets[unsigned(first) + j] == least:
            return signed(j)
    return 0


@helper_kernel
def _run_pivots(basis: Basis, costs: Integers, potential: Integers) -> bool:
    """Pivot until no arc improves the plan, or return False at the limit of pivots.

    The best arc of the first block of rows that has an improving one enters.
    """
    n, m = costs.shape
    row, unseen, block = 0, n, 1 + BLOCK // m
    for _ in range(PIVOTS_PER_NODE * (n + m)):
        best, tail = -TIE, -1
        while tail < 0 and unseen > 0:
            for _ in range(min(block, n)):
                reduced = _least(costs, row, potential, n) - potential[row]
                if reduced < best:
                    best, tail = reduced, row
                row, unseen = row + 1 if row + 1 < n else 0, unseen - 1
        if tail < 0:
            return True
        head = n + _place_of(costs, tail, potential, n, best + potential[tail])
        exchange = augment(basis, node_number(tail), node_number(head))
        shift(basis, potential, exchange.cut, best if exchange.inner == tail else -best)
        regraft(basis, exchange)
        unseen = n
    return False


@helper_kernel
def _read_potential(
    potential: Integers,
    height: int,
    exponent: int,
    supplies: Integers,
    m: int,
    mass: float,
    rows: Integers,
    f: Floats,
) -> float:
    """Write f at the `rows`, and return the price under `mass`. The targets' potentials are −g."""
    n, price, scale = len(rows), 0, math.ldexp(1.0, -exponent)
    origin = potential[supplies.argmax()]
    if mass == PRICED:
        origin = potential[height + m]
    elif mass != BALANCED:
        highest = potential[:n].max()
        price = (highest - potential[height : height + m].min()) // 2
        origin = highest - price
    for i in range(n):
        f[rows[i]] = (potential[i] - origin) * scale
    return price * scale
