"""The c-transform on scattered points in few dimensions, with no n×m array.

Points are put in k-d order: each aligned run of 2ᵏ points is split in half across its widest axis. Each run
is a node, with a bounding box and a plane that lies under the negated potential. Together they give a lower
bound on the node's *offers* to a query p, which are cost(p, q) − potential(q) for its points q.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hot.geometry.formulas import ARC, FLAT, MAXIMUM, SQUARES, SUM, Formula, pair_cost, short_way, tangent
from hot.geometry.kd_order import kd_order
from hot.runtime.arrays import Floats, Integers
from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.jit import helper_kernel, inner_kernel, kernel, signed
from hot.runtime.threads import Team

# Points in a leaf.
LEAF = 64
# One kernel call visits about this many coordinates at worst. Python sees Ctrl-C only between calls.
VISITS_PER_CALL = 2**30
# With fewer pairs than this, the search is over before a second thread has woken.
THREADED_PAIRS = 2**19
# Bounds are lowered by this fraction of the size of their terms, to cover rounding errors.
ROUNDING = 1e-14
# Axes are padded with zeros to a multiple of this number. Each such group is one pass over a leaf.
GROUP = 3
# Queries go in runs of this length. Each but the first is pruned with the previous query's partners.
RUN = 64
# Rows of `Boxes.planes`.
CENTRE, HALF_WIDTH, SLOPE = range(3)


class Boxes(NamedTuple):
    """A binary heap over the leaves. Node 1 is the root, and a node with no points has an infinite height.

    With u = q − centre, every point q of a node has lifted(q) ≥ height + ⟨slope, u⟩. The lifted value is
    `_lift`·|u|² − potential(q).
    """

    planes: Floats  # [node, CENTRE, HALF_WIDTH or SLOPE, axis]
    heights: Floats
    coordinates: Floats  # [leaf, axis, point]
    potential: Floats  # [leaf, point], and −∞ past the last point
    points: Floats


@dataclass(frozen=True, eq=False)
class Tree:
    """`points` are in k-d order. `order` holds their original indices, or None if they came in k-d order."""

    points: Floats
    formula: Formula
    order: Integers | None = None

    @classmethod
    def of(cls, points: Floats, formula: Formula) -> Tree:
        order = kd_order(points)
        return cls(points[order], formula, order)

    def cheapest(
        self, queries: Floats, potential: Floats, count: int = 1, threads: int | None = None
    ) -> tuple[Floats, Integers]:
        """Return (values, indices of q): each query p's `count` least cost(p, q) − potential(q), sorted."""
        (size, dimension), formula = self.points.shape, self.formula
        if len(formula.periods):
            formula = formula._replace(periods=np.append(formula.periods, [np.inf] * (-dimension % GROUP)))
        boxes = _fit_boxes(self.points, potential if self.order is None else potential[self.order], formula)
        count = min(count, size)
        values, partners = np.full((len(queries), count), np.inf), np.zeros((len(queries), count), np.int64)
        with Team(threads if len(queries) * size >= THREADED_PAIRS else 1) as team:
            runs = min(VISITS_PER_CALL // self.points.size, len(queries) // (8 * team.size - 7)) // RUN + 1
            starts = iter(range(0, len(queries), runs * RUN))

            def work(_: int) -> None:
                for start in starts:
                    part = slice(start, start + runs * RUN)
                    _search(boxes, formula, queries[part], values[part], partners[part])
                    raise_if_interrupted()

            team.run(work, team.size)
        return values, partners if self.order is None else self.order[partners]


@kernel
def _fit_boxes(points: Floats, potential: Floats, formula: Formula) -> Boxes:
    """Fit each node's box and plane. Any slope is valid, and least squares by axis gives a tight bound."""
    (size, dimension), leaf, lift = points.shape, LEAF, _lift(formula)
    leaves = 1
    while leaves * leaf < size:
        leaves *= 2
    filled = (size + leaf - 1) // leaf
    axes = dimension + -dimension % GROUP
    planes, heights = np.zeros((2 * leaves, 3, axes)), np.full(2 * leaves, np.inf)
    coordinates, padded = np.zeros((filled, axes, leaf)), np.full((filled, leaf), -np.inf)
    for k in range(size):
        padded[k // leaf, k % leaf] = potential[k]
        for axis in range(dimension):
            coordinates[k // leaf, axis, k % leaf] = points[k, axis]
    rest, run, level = np.empty(size), leaves * leaf, 1
    for node in range(2, 2 * leaves):
        if node == 2 * level:
            run, level = run // 2, node
        first, last = (node - level) * run, min((node - level + 1) * run, size)
        if first < last:
            heights[node] = _fit_plane(points[first:last], potential[first:last], lift, planes[node], rest)
    return Boxes(planes, heights, coordinates, padded, points)


@inner_kernel
def _lift(formula: Formula) -> float:
    """Return the coefficient of |u|² if the cost is a squared distance, and otherwise 0.

    Such a cost is exactly its tangent at a box's centre plus that term, where u = q − centre. So the term is
    fitted together with the potential.
    """
    return (
        formula.scale if formula.norm == SQUARES and formula.exponent == 1 and formula.surface != ARC else 0.0
    )


@helper_kernel
def _fit_plane(points: Floats, potential: Floats, lift: float, plane: Floats, rest: Floats) -> float:
    """Fill one node's `plane`, and return its height. `rest` is scratch space for the fit's residuals."""
    size, dimension = points.shape
    for k in range(size):
        rest[k] = potential[0] - potential[k]
    for axis in range(dimension):
        low, high = np.inf, -np.inf
        for k in range(size):
            low, high = min(low, points[k, axis]), max(high, points[k, axis])
        centre = (low + high) / 2
        plane[CENTRE, axis], plane[HALF_WIDTH, axis] = centre, max(high - centre, centre - low)
        for k in range(size):
            rest[k] += lift * (points[k, axis] - centre) ** 2
    for turn in range(2 * dimension):
        axis = turn % dimension
        u_sum = rest_sum = squares = products = 0.0
        for k in range(size):
            u = points[k, axis] - plane[CENTRE, axis]
            u_sum, rest_sum = u_sum + u, rest_sum + rest[k]
            squares, products = squares + u * u, products + u * rest[k]
        gain = (products - u_sum * rest_sum / size) / (squares - u_sum * u_sum / size)
        if np.isfinite(gain):
            plane[SLOPE, axis] += gain
            for k in range(size):
                rest[k] -= gain * (points[k, axis] - plane[CENTRE, axis])
    height = np.inf
    for k in range(size):
        value, terms = -potential[k], abs(potential[k])
        for axis in range(dimension):
            u = points[k, axis] - plane[CENTRE, axis]
            value += (lift * u - plane[SLOPE, axis]) * u
            terms += lift * u * u + abs(plane[SLOPE, axis] * u)
        height = min(height, value - ROUNDING * terms)
    return height


@inner_kernel
def _is_convex(formula: Formula) -> bool:
    """Whether the cost is convex in the length of the step, and so in the step."""
    return formula.exponent >= (0.5 if formula.norm == SQUARES and formula.surface != ARC else 1.0)


@inner_kernel
def _is_plain(formula: Formula) -> bool:
    """Whether the cost is a multiple of the total or its square root, which a leaf's vector loop computes."""
    return formula.surface != ARC and (formula.exponent == 1 or formula.exponent == 0.5)


@inner_kernel
def _bound(planes: Floats, node: int, formula: Formula, p: Floats, w: Floats) -> float:
    """Return a value that, plus the node's height, is at most cost(p, q) − potential(q) for all its points q.

    A convex cost is bounded by its tangent at the box's centre. `w` is scratch space for the step from the
    centre to p.
    """
    norm, periods = formula.norm, formula.periods
    total, longest, straddles = 0.0, 0, False
    for axis in range(len(p)):
        step = p[axis] - planes[node, CENTRE, axis]
        if len(periods):
            step = short_way(step, periods[axis])
            straddles |= 2 * (abs(step) + planes[node, HALF_WIDTH, axis]) > periods[axis]
        w[axis] = step
        if norm != MAXIMUM:
            total += step * step if norm == SQUARES else abs(step)
        elif abs(step) > total:
            total, longest = abs(step), axis
    if straddles or not _is_convex(formula):
        return _nearest_bound(planes, node, formula, w)
    if _lift(formula):
        return _tilted(planes, node, formula, w, formula.scale * total, 2 * formula.scale)
    length = np.sqrt(total) if norm == SQUARES else total
    if formula.surface == ARC and length > 1.99:
        return _nearest_bound(planes, node, formula, w)
    cost, pull = tangent(formula, length)
    if norm == SQUARES:
        return _tilted(planes, node, formula, w, cost, pull / length if length > 0 else 0.0)
    if norm == SUM:
        return _kinked(planes, node, w, cost - pull * length, pull)
    nearest = _nearest_bound(planes, node, formula, w)
    for axis in range(len(p)):
        w[axis] = np.sign(w[axis]) * (axis == longest)
    return max(nearest, _tilted(planes, node, formula, w, cost, pull))


@inner_kernel
def _tilted(planes: Floats, node: int, formula: Formula, w: Floats, cost: float, pull: float) -> float:
    """Return a lower bound on cost + ⟨slope − pull·w, u⟩ over the offsets u of the node's points."""
    tilt = 0.0
    for axis in range(len(w)):
        tilt += abs(planes[node, SLOPE, axis] - pull * w[axis]) * planes[node, HALF_WIDTH, axis]
    if formula.surface != FLAT:
        tilt = min(tilt, _tilt_on_sphere(planes, node, w, pull))
    return cost * (1 - ROUNDING) - tilt * (1 + ROUNDING)


@inner_kernel
def _tilt_on_sphere(planes: Floats, node: int, w: Floats, pull: float) -> float:
    """Return an upper bound on −⟨slope − pull·w, u⟩ for points on the unit sphere.

    There 2⟨centre, u⟩ = 1 − |centre|² − |u|², so the component along the centre contributes little.
    """
    along = radius = reach = tilt = 0.0
    for axis in range(len(w)):
        along += (planes[node, SLOPE, axis] - pull * w[axis]) * planes[node, CENTRE, axis]
        radius += planes[node, CENTRE, axis] ** 2
        reach += planes[node, HALF_WIDTH, axis] ** 2
    along /= max(radius, 0.25)
    for axis in range(len(w)):
        across = planes[node, SLOPE, axis] - pull * w[axis] - along * planes[node, CENTRE, axis]
        tilt += abs(across) * planes[node, HALF_WIDTH, axis]
    return tilt + (max(along, 0.0) * reach - along * (1 - radius)) / 2 + ROUNDING * abs(along)


@inner_kernel
def _kinked(planes: Floats, node: int, w: Floats, base: float, pull: float) -> float:
    """Minimise base + pull·Σ|w − u| + ⟨slope, u⟩ over the box. On each axis, try both ends and the kink."""
    least, terms = base, abs(base)
    for axis in range(len(w)):
        step, slope, half = w[axis], planes[node, SLOPE, axis], planes[node, HALF_WIDTH, axis]
        nearest = min(max(step, -half), half)
        ends = min(pull * abs(step - half) + slope * half, pull * abs(step + half) - slope * half)
        least += min(ends, pull * abs(step - nearest) + slope * nearest)
        terms += pull * abs(step) + (pull + abs(slope)) * half
    return least - ROUNDING * terms


@inner_kernel
def _nearest_bound(planes: Floats, node: int, formula: Formula, w: Floats) -> float:
    """Bound any increasing cost: take the cost to the box's nearest point, minus the plane's largest drop."""
    total = fall = 0.0
    for axis in range(len(w)):
        half = planes[node, HALF_WIDTH, axis]
        size = abs(w[axis]) + (abs(planes[node, CENTRE, axis]) if len(formula.periods) else 0.0)
        gap = max(abs(w[axis]) - half - ROUNDING * size, 0.0)
        total = (
            max(total, gap)
            if formula.norm == MAXIMUM
            else total + (gap if formula.norm == SUM else gap * gap)
        )
        fall += (abs(planes[node, SLOPE, axis]) + _lift(formula) * half) * half
    cost = tangent(formula, np.sqrt(total) if formula.norm == SQUARES else total)[0]
    return cost * (1 - ROUNDING) - fall * (1 + ROUNDING)


@inner_kernel
def _totals(boxes: Boxes, leaf: int, formula: Formula, p: Floats, totals: Floats) -> None:
    q, norm, periods = boxes.coordinates, formula.norm, formula.periods
    for axis in range(np.uint64(0), np.uint64(len(p)), np.uint64(GROUP)):
        second, third = axis + np.uint64(1), axis + np.uint64(2)
        x, y, z, kept = p[axis], p[second], p[third], axis > 0
        if norm == SQUARES and not len(periods):
            for k in range(len(totals)):
                u, v, w = x - q[leaf, axis, k], y - q[leaf, second, k], z - q[leaf, third, k]
                totals[k] = (totals[k] if kept else 0.0) + (u * u + v * v + w * w)
            continue
        lengths = (
            (periods[axis], periods[second], periods[third]) if len(periods) else (np.inf, np.inf, np.inf)
        )
        for k in range(len(totals)):
            u, v, w = abs(x - q[leaf, axis, k]), abs(y - q[leaf, second, k]), abs(z - q[leaf, third, k])
            u, v, w = min(u, lengths[0] - u), min(v, lengths[1] - v), min(w, lengths[2] - w)
            before, gain = totals[k] if kept else 0.0, u + v + w if norm == SUM else u * u + v * v + w * w
            totals[k] = max(max(before, u), max(v, w)) if norm == MAXIMUM else before + gain


@inner_kernel
def _offers(boxes: Boxes, leaf: int, formula: Formula, p: Floats, offers: Floats, worst: float) -> bool:
    """Write cost(p, q) − potential(q) for the points of a leaf, and return whether any is under `worst`.

    Powers and arcs are slow, so unless `_is_plain` holds, a linear lower bound replaces the cost.
    """
    potential, size, under = boxes.potential, len(offers), 0
    _totals(boxes, leaf, formula, p, offers)
    base, slope, rooted = 0.0, formula.scale, formula.exponent == 0.5
    if _is_plain(formula):
        slope = np.sqrt(slope) if rooted else slope
    else:
        rooted = formula.norm == SQUARES
        base, slope = _line_under(formula, offers, min(size, len(boxes.points) - signed(leaf) * size))
    for k in range(size):
        offers[k] = base + slope * (np.sqrt(offers[k]) if rooted else offers[k]) - potential[leaf, k]
        under += offers[k] < worst
    return under > 0


@inner_kernel
def _line_under(formula: Formula, totals: Floats, count: int) -> tuple[float, float]:
    """Return (intercept, slope) of a line in the length that is under the cost at the first `count` totals.

    The line is a tangent if the cost is convex, and otherwise a chord or a constant.
    """
    rooted = formula.norm == SQUARES
    if _is_convex(formula):
        low = high = np.sqrt(totals[count >> 1]) if rooted else totals[count >> 1]
        low = high = min(low, 1.99) if formula.surface == ARC else low
        cost, slope = tangent(formula, low)
    else:
        low = high = totals[0]
        for k in range(count):
            low, high = min(low, totals[k]), max(high, totals[k])
        low, high = (np.sqrt(low), np.sqrt(high)) if rooted else (low, high)
        low = min(low, 1.99) if formula.surface == ARC else low
        cost, slope = tangent(formula, low)[0], 0.0
        # A low power of an arc is concave near zero and convex far from it, so no chord lies under it.
        if high > low * (1 + 1e-6) and formula.surface != ARC:
            slope = (tangent(formula, high)[0] * (1 - ROUNDING) - cost) / (high - low)
    return cost - slope * low - ROUNDING * (cost + 2 * abs(slope) * high), slope * (1 - ROUNDING)


@inner_kernel
def _offer(boxes: Boxes, formula: Formula, queries: Floats, i: int, partner: int) -> tuple[float, float]:
    """Return (the cost from query i to the point `partner`, that point's potential)."""
    leaf, k = divmod(np.uint32(partner), np.uint32(LEAF))
    return pair_cost(queries, i, boxes.points, partner, formula), boxes.potential[leaf, k]


@inner_kernel
def _ceiling(boxes: Boxes, formula: Formula, queries: Floats, i: int, partners: Integers) -> float:
    """Return a first pruning threshold for query i: just over the worst offer of query i − 1's partners.

    Those partners all offer less than it, so the search is sure to find enough offers.
    """
    dearest = -np.inf
    for place in range(partners.shape[1]):
        cost, potential = _offer(boxes, formula, queries, i, partners[i - 1, place])
        dearest = max(dearest, cost - potential + 8 * ROUNDING * (cost + abs(potential)) + 1e-300)
    return dearest


@kernel
def _search(boxes: Boxes, formula: Formula, queries: Floats, values: Floats, partners: Integers) -> None:
    """Search the tree depth first, the more promising child first. Each row of `values` stays sorted."""
    planes, heights = boxes.planes, boxes.heights
    leaves, last, one = len(heights) // 2, values.shape[1] - 1, np.uint64(1)
    nodes, bounds, offers = np.empty(64, np.uint64), np.empty(64), np.empty(LEAF)
    p, w = np.zeros(planes.shape[2]), np.zeros(planes.shape[2])
    for i in range(len(queries)):
        for axis in range(queries.shape[1]):
            p[axis] = queries[i, axis]
        worst = _ceiling(boxes, formula, queries, i, partners) if i % RUN else np.inf
        nodes[0], bounds[0], top, found = one, -np.inf, one, 0
        while top:
            top -= one
            node = nodes[top]
            if bounds[top] >= worst:
                continue
            if node < leaves:
                left, right = node + node, node + node + one
                of_left = heights[left] + _bound(planes, left, formula, p, w)
                of_right = heights[right] + _bound(planes, right, formula, p, w)
                nodes[top], bounds[top] = right if of_left <= of_right else left, max(of_left, of_right)
                top += np.uint64(bounds[top] < worst)
                nodes[top], bounds[top] = left if of_left <= of_right else right, min(of_left, of_right)
                top += one
            elif _offers(boxes, node - np.uint64(leaves), formula, p, offers, worst):
                for k in range(LEAF):
                    offer, partner = offers[k], (signed(node) - leaves) * LEAF + k
                    if offer < worst and not _is_plain(formula):
                        cost, potential = _offer(boxes, formula, queries, i, partner)
                        offer = cost - potential
                    if offer < worst:
                        place = np.uint64(min(found, last))
                        while place and values[i, place - one] > offer:
                            values[i, place] = values[i, place - one]
                            partners[i, place] = partners[i, place - one]
                            place -= one
                        values[i, place], partners[i, place] = offer, partner
                        worst, found = min(worst, values[i, last]), found + 1
