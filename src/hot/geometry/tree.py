"""The c-transform on scattered points, in any dimension, with no n×m array.

Points are put in k-d order: each aligned run of 2ᵏ points is split in half across its widest axis. Under the
potential on each such run lies a plane, which with the run's box bounds what any of its points can offer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hot.geometry.metrics import CITYBLOCK, EUCLIDEAN, METRICS, SQEUCLIDEAN
from hot.runtime.arrays import Floats, Integers
from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.jit import inline_kernel, kernel, signed
from hot.runtime.threads import Team

# Points in a leaf. In many dimensions boxes rule out little, so larger leaves spare the attempts.
LEAF, WIDE_LEAF, MANY_DIMENSIONS = 64, 256, 10
# Coordinates that one kernel call may have to visit. Python sees Ctrl-C only between calls.
VISITS_PER_CALL = 2**30
# With fewer pairs than this, the search is over before a second thread has woken.
THREADED_PAIRS = 2**19
# Bounds give away this share of their terms, which covers their rounding.
ROUNDING = 1e-14
# Axes are padded with zeros to whole groups of this many, and each group is one pass over a leaf.
GROUP = 3
# A query starts from the partners of the one before it, but for the first of each run this long.
RUN = 64
# Rows of `Boxes.planes`.
CENTRE, HALF_WIDTH, SLOPE = range(3)


class Boxes(NamedTuple):
    """A binary heap over the leaves. Node 1 is the root, and a node with no points has an infinite height.

    With u = q − centre, every point q of a node has lifted(q) ≥ height + ⟨slope, u⟩. The lifted value is
    |u|² − potential(q) for the squared metric, and −potential(q) for the others.
    """

    planes: Floats  # [node, CENTRE, HALF_WIDTH or SLOPE, axis]
    heights: Floats
    coordinates: Floats  # [leaf, axis, point]
    potential: Floats  # [leaf, point], and −∞ past the last point


@dataclass(frozen=True, eq=False)
class Tree:
    """`points` are in k-d order. `order` holds their places as given, unless they came in that order."""

    points: Floats
    metric: str
    order: Integers | None = None

    @classmethod
    def of(cls, points: Floats, metric: str) -> Tree:
        order = kd_order(points)
        return cls(points[order], metric, order)

    def cheapest(
        self, queries: Floats, potential: Floats, count: int = 1, threads: int | None = None
    ) -> tuple[Floats, Integers]:
        """For each query p, the `count` least values of cost(p, q) − potential(q), in order, and those q."""
        size, dimension = self.points.shape
        metric, count = METRICS.index(self.metric), min(count, size)
        leaf = WIDE_LEAF if dimension > MANY_DIMENSIONS else LEAF
        boxes = _fit_boxes(
            self.points, potential if self.order is None else potential[self.order], leaf, metric
        )
        values, partners = np.full((len(queries), count), np.inf), np.zeros((len(queries), count), np.int64)
        with Team(threads if len(queries) * size >= THREADED_PAIRS else 1) as team:
            runs = min(VISITS_PER_CALL // self.points.size, len(queries) // (8 * team.size - 7)) // RUN + 1
            starts = iter(range(0, len(queries), runs * RUN))

            def work(_: int) -> None:
                for start in starts:
                    part = slice(start, start + runs * RUN)
                    _search(boxes, metric, queries[part], values[part], partners[part])
                    raise_if_interrupted()

            team.run(work, team.size)
        return values, partners if self.order is None else self.order[partners]


@kernel
def kd_order(points: Floats) -> Integers:
    """The order in which every aligned run of 2ᵏ points has its first half on one side of its second."""
    size, dimension = points.shape
    order, keys = np.arange(size), np.empty(size)
    low, high = np.empty(dimension), np.empty(dimension)
    run = 1
    while run < size:
        run *= 2
    while run > 1:
        for first in range(0, size - run // 2, run):
            last = min(first + run, size)
            for axis in range(dimension):
                low[axis], high[axis] = np.inf, -np.inf
            for k in range(first, last):
                for axis in range(dimension):
                    value = points[order[k], axis]
                    low[axis], high[axis] = min(low[axis], value), max(high[axis], value)
            widest = 0
            for axis in range(dimension):
                if high[axis] - low[axis] > high[widest] - low[widest]:
                    widest = axis
            for k in range(first, last):
                keys[k] = points[order[k], widest]
            _select(keys, order, first, last - 1, first + run // 2)
        run //= 2
    return order


@kernel
def _select(keys: Floats, order: Integers, left: int, right: int, middle: int) -> None:
    """Quickselect: no key of `left`…`right` before `middle` is larger than one from there on."""
    while left < right:
        one, two, three = keys[left], keys[middle], keys[right]
        pivot, i, j = max(min(one, two), min(max(one, two), three)), left, right
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < middle:
            left = i
        if middle < i:
            right = j


@kernel
def _fit_boxes(points: Floats, potential: Floats, leaf: int, metric: int) -> Boxes:
    """Any slope gives a valid bound. Least squares, one axis at a time, gives a close one."""
    size, dimension = points.shape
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
            heights[node] = _fit_plane(points[first:last], potential[first:last], metric, planes[node], rest)
    return Boxes(planes, heights, coordinates, padded)


@kernel
def _fit_plane(points: Floats, potential: Floats, metric: int, plane: Floats, rest: Floats) -> float:
    """Fill one node's `plane`, and return its height. `rest` is what the plane has not explained yet."""
    size, dimension = points.shape
    lift = 1.0 if metric == SQEUCLIDEAN else 0.0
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
    for turn in range(2 * dimension if dimension <= MANY_DIMENSIONS else 0):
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


@inline_kernel
def _bound(planes: Floats, node: int, metric: int, p: Floats) -> float:
    """With the node's height added, this is under cost(p, q) − potential(q) at each of its points q."""
    cost = tilt = 0.0
    if metric == CITYBLOCK:
        for axis in range(len(p)):
            w, slope = p[axis] - planes[node, CENTRE, axis], planes[node, SLOPE, axis]
            half = planes[node, HALF_WIDTH, axis]
            nearest = min(max(w, -half), half)
            ends = min(abs(w - half) + slope * half, abs(w + half) - slope * half)
            cost += min(ends, abs(w - nearest) + slope * nearest)
            tilt += abs(w) + (1 + abs(slope)) * half
        return cost - ROUNDING * tilt
    for axis in range(len(p)):
        cost += (p[axis] - planes[node, CENTRE, axis]) ** 2
    # The cost is convex, so it lies over its tangent at the centre.
    pull = 2.0
    if metric == EUCLIDEAN:
        cost = np.sqrt(cost)
        pull = 1 / cost if cost > 0 else 0.0
    for axis in range(len(p)):
        w = p[axis] - planes[node, CENTRE, axis]
        tilt += abs(planes[node, SLOPE, axis] - pull * w) * planes[node, HALF_WIDTH, axis]
    return cost * (1 - ROUNDING) - tilt * (1 + ROUNDING)


@inline_kernel
def _offers(boxes: Boxes, leaf: int, metric: int, p: Floats, offers: Floats, worst: float) -> bool:
    """Write cost(p, q) − potential(q) for the points of a leaf, and say whether any is under `worst`."""
    q, potential, size = boxes.coordinates, boxes.potential, len(offers)
    for axis in range(np.uint64(0), np.uint64(len(p)), np.uint64(GROUP)):
        second, third = axis + np.uint64(1), axis + np.uint64(2)
        x, y, z, kept = p[axis], p[second], p[third], axis > 0
        for k in range(size):
            u, v, w = x - q[leaf, axis, k], y - q[leaf, second, k], z - q[leaf, third, k]
            gain = abs(u) + abs(v) + abs(w) if metric == CITYBLOCK else u * u + v * v + w * w
            offers[k] = offers[k] + gain if kept else gain
    under = 0
    for k in range(size):
        offers[k] = (np.sqrt(offers[k]) if metric == EUCLIDEAN else offers[k]) - potential[leaf, k]
        under += offers[k] < worst
    return under > 0


@inline_kernel
def _ceiling(boxes: Boxes, metric: int, p: Floats, partners: Integers, i: int) -> float:
    """Just over the dearest offer that query i's partners make to p. So as many offers lie under it."""
    dearest = -np.inf
    for place in range(partners.shape[1]):
        leaf, k = divmod(np.uint32(partners[i, place]), np.uint32(boxes.potential.shape[1]))
        cost = 0.0
        for axis in range(len(p)):
            step = p[axis] - boxes.coordinates[leaf, axis, k]
            cost += abs(step) if metric == CITYBLOCK else step * step
        cost, potential = np.sqrt(cost) if metric == EUCLIDEAN else cost, boxes.potential[leaf, k]
        dearest = max(dearest, cost - potential + len(p) * ROUNDING * (cost + abs(potential)) + 1e-300)
    return dearest


@kernel
def _search(boxes: Boxes, metric: int, queries: Floats, values: Floats, partners: Integers) -> None:
    """Depth first, the more promising child first. Each row of `values` stays sorted."""
    planes, heights = boxes.planes, boxes.heights
    leaves, size, last = len(heights) // 2, boxes.potential.shape[1], values.shape[1] - 1
    nodes, bounds, offers, p = (
        np.empty(64, np.uint64),
        np.empty(64),
        np.empty(size),
        np.zeros(planes.shape[2]),
    )
    one = np.uint64(1)
    for i in range(len(queries)):
        for axis in range(queries.shape[1]):
            p[axis] = queries[i, axis]
        worst = _ceiling(boxes, metric, p, partners, i - 1) if i % RUN else np.inf
        nodes[0], bounds[0], top, found = one, -np.inf, one, 0
        while top:
            top -= one
            node = nodes[top]
            if bounds[top] >= worst:
                continue
            if node < leaves:
                left, right = node + node, node + node + one
                of_left = heights[left] + _bound(planes, left, metric, p)
                of_right = heights[right] + _bound(planes, right, metric, p)
                nodes[top], bounds[top] = right if of_left <= of_right else left, max(of_left, of_right)
                top += np.uint64(bounds[top] < worst)
                nodes[top], bounds[top] = left if of_left <= of_right else right, min(of_left, of_right)
                top += one
            elif _offers(boxes, node - np.uint64(leaves), metric, p, offers, worst):
                for k in range(size):
                    if offers[k] < worst:
                        place = np.uint64(min(found, last))
                        while place and values[i, place - one] > offers[k]:
                            values[i, place] = values[i, place - one]
                            partners[i, place] = partners[i, place - one]
                            place -= one
                        values[i, place], partners[i, place] = offers[k], (signed(node) - leaves) * size + k
                        worst, found = min(worst, values[i, last]), found + 1
