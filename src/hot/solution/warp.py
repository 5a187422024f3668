"""A smooth map fitted to the moves of a plan, and the push-forward of mass by that map.

A plan moves mass by an integer number of bins, so its particles land in a mesh pattern. A warp treats each
bin as a box instead, and stretches it until it meets its neighbours. Positions here are measured in bins,
with a bin's centre at its index.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import helper_kernel, kernel

# The weights of the fit's Gaussian window, from the centre outward. Its σ is 2 bins.
WINDOW = np.exp(-0.5 * (np.arange(7) / 2.0) ** 2)
# Neighbours are unlinked if their destinations are over `TEAR[0]` + `TEAR[1]` × the usual gap apart, in bins.
TEAR = 1.5, 1.5
# A box is cut into pieces that can be treated as axis-aligned. Each edge of a piece spans at most `LENGTH`
# bins along its own axis, and at most `LEAN` bins along any other.
LEAN, LENGTH = 0.12, 2.0
NONE = -1


class Links(NamedTuple):
    """The linked neighbour before and after each box, or `NONE`. Both arrays are indexed as [axis, box]."""

    before: Integers
    after: Integers


@dataclass(frozen=True, eq=False)
class Warp:
    """Where the n occupied bins of a grid in d dimensions go.

    Attributes:
        bins: (n,) flat indices.
        starts: (n, d), their positions.
        ends: (n, d), the positions that their centres go to.
        links: which neighbouring bins stay side by side.
        boxes: for each fitted move, the index in `bins` of the bin that it leaves.
    """

    bins: Integers
    starts: Floats
    ends: Floats
    links: Links
    boxes: Integers

    @classmethod
    def fit(cls, shape: tuple[int, ...], sources: Integers, ends: Floats, masses: Floats) -> Self:
        """Fit moves of positive `masses` from the flat bins `sources` to the (k, d) positions `ends`.

        An affine map is reproduced exactly, even at the edge of the mass. No fit crosses a discontinuity.
        """
        totals = summed(sources, masses[:, None], math.prod(shape))[:, 0]
        bins = np.flatnonzero(totals)
        numbers = np.full(len(totals), NONE)
        numbers[bins] = np.arange(len(bins))
        boxes = numbers[sources]
        means = summed(boxes, (masses / totals[sources])[:, None] * ends)
        starts = np.stack(np.unravel_index(bins, shape), axis=1).astype(np.float64)

        links = _no_links(starts)
        moves = means - starts
        for axis, (before, after) in enumerate(zip(*links, strict=True)):
            inner = np.flatnonzero(starts[:, axis] < shape[axis] - 1)
            after[inner] = numbers[bins[inner] + math.prod(shape[axis + 1 :])]
            _tear(before, after, means)
        for before, after in zip(*links, strict=True):
            moves = _fit_lines(before, after, totals[bins], moves, WINDOW)
        return cls(bins, starts, starts + moves, links, boxes)

    def locate(self, ends: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """Compare the fitted moves' destinations `ends` with their warped boxes. Return (offsets, misses).

        `offsets`, (k, d), is where within its bin each move most likely starts. `misses`, (k,), is how far
        the moves of the same box land outside that box, as a root mean square in bins.
        """
        offsets, misses = _locate(self.links, self.ends, self.boxes, np.ascontiguousarray(ends))
        squares = np.bincount(self.boxes, masses * misses**2) / np.bincount(self.boxes, masses)
        return offsets, np.sqrt(squares)[self.boxes]


def push(centres: Floats, loads: Floats, shape: tuple[int, ...], links: Links | None = None) -> Floats:
    """Spread `loads`, (n, channels), evenly over boxes around `centres`, on a grid of `shape`.

    A box extends halfway to its linked neighbours. Along an axis with no links it is one bin wide.

    Returns (*shape, channels). Any load outside the grid goes to its edge, so the totals are kept.
    """
    frame = np.zeros((math.prod(shape), loads.shape[1]))
    centres, loads = np.ascontiguousarray(centres), np.ascontiguousarray(loads)
    _push(links or _no_links(centres), centres, loads, np.array(shape), frame)
    return frame.reshape(*shape, -1)


def summed(groups: Integers, rows: Floats, count: int = 0) -> Floats:
    """Sum the `rows`, (k, channels), by group. The result has at least `count` rows."""
    return np.stack([np.bincount(groups, channel, count) for channel in rows.T], axis=1, dtype=np.float64)


def trust(misses: Floats) -> Floats:
    """Return the fraction of a move that its box carries: 1 for misses up to half a bin, 0 from one bin."""
    return np.clip(2 - 2 * misses, 0, 1)


def coordinates(positions: Floats, axes: tuple[Floats, ...]) -> Floats:
    """(n, d) positions in bins, as coordinates on `axes`."""
    pairs = zip(positions.T, axes, strict=True)
    return np.stack([_extended(along, np.arange(float(len(axis))), axis) for along, axis in pairs], axis=1)


def positions(coordinates: Floats, axes: tuple[Floats, ...]) -> Floats:
    """(n, d) coordinates on `axes`, as positions in bins."""
    pairs = zip(coordinates.T, axes, strict=True)
    return np.stack([_extended(along, axis, np.arange(float(len(axis)))) for along, axis in pairs], axis=1)


def _no_links(centres: Floats) -> Links:
    return Links(*np.full((2, *centres.T.shape), NONE))


def _extended(x: Floats, knots: Floats, values: Floats) -> Floats:
    """`np.interp` for increasing or decreasing knots, extrapolated by one step at each end."""
    order = slice(None, None, 1 if knots[0] <= knots[-1] else -1)
    known, wanted = (np.pad(part[order], 1, "reflect", reflect_type="odd") for part in (knots, values))
    return np.interp(x, known, wanted)


@kernel
def _tear(before: Integers, after: Integers, ends: Floats) -> None:
    """Cut the links in `after` that cross a discontinuity, and fill `before` with the reverse links.

    A link's gap is the distance between its boxes' `ends`. The usual gap is the second widest among the two
    links on each side, because a discontinuity inside a bin widens both of that bin's links.
    """
    gaps = np.zeros(len(after))
    for box in range(len(after)):
        if after[box] != NONE:
            before[after[box]] = box
            for axis in range(ends.shape[1]):
                gaps[box] = max(gaps[box], abs(ends[after[box], axis] - ends[box, axis]))
    for box in range(len(after)):
        widest = usual = 0.0
        for side in (before, after):
            other = box
            for _ in range(2):
                other = side[other]
                if other == NONE:
                    break
                gap = abs(gaps[other])
                widest, usual = max(widest, gap), max(usual, min(widest, gap))
        if gaps[box] > TEAR[0] + TEAR[1] * max(usual, 1.0):
            gaps[box] = -gaps[box]
    for box in range(len(after)):
        if gaps[box] < 0:
            before[after[box]] = NONE
            after[box] = NONE


@kernel
def _fit_lines(before: Integers, after: Integers, masses: Floats, moves: Floats, window: Floats) -> Floats:
    """Smooth each move by a weighted least-squares line through its linked neighbours along one axis."""
    fitted = moves.copy()
    others = np.empty(2 * len(window), np.int64)
    offsets, weights = np.empty(2 * len(window)), np.empty(2 * len(window))
    for box in range(len(moves)):
        count, total, first, second = 0, masses[box], 0.0, 0.0
        for sign in (-1, 1):
            other = box
            for step in range(1, len(window)):
                other = after[other] if sign > 0 else before[other]
                if other == NONE:
                    break
                weight = window[step] * masses[other]
                others[count], offsets[count], weights[count] = other, sign * step, weight
                total += weight
                first += weight * sign * step
                second += weight * step * step
                count += 1
        mean = first / total
        tilt = mean / (second / total - mean * mean + 1e-9)
        for axis in range(moves.shape[1]):
            change = 0.0
            for k in range(count):
                change += (
                    weights[k]
                    * (1 - tilt * (offsets[k] - mean))
                    * (moves[others[k], axis] - moves[box, axis])
                )
            fitted[box, axis] += change / total
    return fitted


@helper_kernel
def _shape_box(links: Links, centres: Floats, box: int, middle: Floats, sides: Floats) -> None:
    """Set the `middle` and the d edge vectors `sides` of a box whose faces lie halfway to its neighbours."""
    for axis in range(len(middle)):
        middle[axis] = centres[box, axis]
    for side in range(len(middle)):
        before, after = links.before[side, box], links.after[side, box]
        for axis in range(len(middle)):
            here = centres[box, axis]
            if before != NONE and after != NONE:
                sides[side, axis] = (centres[after, axis] - centres[before, axis]) / 2
                middle[axis] += (centres[after, axis] + centres[before, axis] - 2 * here) / 4
            elif before != NONE:
                sides[side, axis] = here - centres[before, axis]
            elif after != NONE:
                sides[side, axis] = centres[after, axis] - here
            else:
                sides[side, axis] = side == axis


@kernel
def _locate(links: Links, centres: Floats, boxes: Integers, ends: Floats) -> tuple[Floats, Floats]:
    dimension = centres.shape[1]
    middle, sides = np.empty(dimension), np.empty((dimension, dimension))
    offsets, misses = np.empty(ends.shape), np.zeros(len(ends))
    for move in range(len(ends)):
        _shape_box(links, centres, boxes[move], middle, sides)
        for axis in range(dimension):
            # The 1 in `square` damps the estimate, since the end is known only to the nearest bin.
            reach, along, square = 0.0, 0.0, 1.0
            for other in range(dimension):
                reach += abs(sides[other, axis]) / 2
                along += sides[axis, other] * (ends[move, other] - middle[other])
                square += sides[axis, other] ** 2
            offsets[move, axis] = min(max(along / square, -0.5), 0.5)
            misses[move] = max(misses[move], abs(ends[move, axis] - middle[axis]) - reach)
    return offsets, misses


@kernel
def _push(links: Links, centres: Floats, loads: Floats, shape: Integers, frame: Floats) -> None:
    """Add each row of `loads` to `frame`, in shares that sum to 1."""
    dimension = len(shape)
    middle, sides = np.empty(dimension), np.empty((dimension, dimension))
    cuts, widths, place = np.empty(dimension, np.int64), np.empty(dimension), np.empty(dimension)
    cells, shares = np.empty(4**dimension, np.int64), np.empty(4**dimension)
    for box in range(len(loads)):
        _shape_box(links, centres, box, middle, sides)
        pieces = 1
        for side in range(dimension):
            needed = 1.0
            for axis in range(dimension):
                needed = max(needed, abs(sides[side, axis]) / (LENGTH if axis == side else LEAN))
            cuts[side] = math.ceil(min(needed, 1 + 2 * shape[side]))
            pieces *= cuts[side]
        for axis in range(dimension):
            # Replace a slanted piece by the axis-aligned box with the same variance along each axis.
            square = 0.0
            for side in range(dimension):
                square += (sides[side, axis] / cuts[side]) ** 2
            widths[axis] = min(math.sqrt(square), LENGTH + 0.5)
        for piece in range(pieces):
            for axis in range(dimension):
                place[axis] = middle[axis]
            rest = piece
            for side in range(dimension if pieces > 1 else 0):
                along = (rest % cuts[side] + 0.5) / cuts[side] - 0.5
                rest //= cuts[side]
                for axis in range(dimension):
                    place[axis] += along * sides[side, axis]
            for k in range(_overlaps(place, widths, shape, cells, shares)):
                for channel in range(loads.shape[1]):
                    frame[cells[k], channel] += loads[box, channel] * shares[k] / pieces


@helper_kernel
def _overlaps(middle: Floats, widths: Floats, shape: Integers, cells: Integers, shares: Floats) -> int:
    """Fill `cells` and `shares` with the flat bins that an axis-aligned box overlaps. Return their number."""
    count, cells[0], shares[0] = 1, 0, 1.0
    for axis in range(len(shape)):
        low = middle[axis] + 0.5 - widths[axis] / 2
        first = min(max(math.floor(low), 0), shape[axis] - 1)
        last = min(max(math.ceil(low + widths[axis]) - 1, first), shape[axis] - 1)
        # Last bin first, so that the list grows in place.
        above = 1.0
        for index in range(last, first - 1, -1):
            below = min((index - low) / widths[axis], above) if index > first else 0.0
            start = (index - first) * count
            for k in range(count):
                cells[start + k] = cells[k] * shape[axis] + index
                shares[start + k] = shares[k] * (above - below)
            above = below
        count *= last - first + 1
    return count
