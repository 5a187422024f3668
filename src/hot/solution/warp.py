"""A smooth map fitted to the moves of a plan, and the push of mass along it.

A plan moves mass by whole bins, so its particles land in a mesh. A warp takes each bin as a box instead, and
stretches it until it meets its neighbours. Positions here are in bins, with a bin's centre at its index.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import helper_kernel, kernel

# The Gaussian window of the fit: its weights from the centre outward.
WINDOW = np.exp(-0.5 * (np.arange(7) / 2.0) ** 2)
# Neighbours tear if their ends are further apart than this many bins plus so many times the usual gap.
TEAR = 1.5, 1.5
# A box is cut into pieces that lean by at most this, and are no longer than that, and so pass for upright.
LEAN, LENGTH = 0.12, 2.0
NONE = -1


class Links(NamedTuple):
    """For each axis and each box, the box on either side that it holds on to, or `NONE`."""

    before: Integers
    after: Integers


@dataclass(frozen=True, eq=False)
class Warp:
    """Where the n occupied bins of a grid in d dimensions go.

    Attributes:
        bins: (n,) flat indices.
        starts: (n, d), their positions.
        ends: (n, d), the positions that their centres go to.
        links: which of them stay side by side.
        boxes: for each of the moves that were fitted, which of the n it leaves from.
    """

    bins: Integers
    starts: Floats
    ends: Floats
    links: Links
    boxes: Integers

    @classmethod
    def fit(cls, shape: tuple[int, ...], sources: Integers, ends: Floats, masses: Floats) -> Self:
        """Fit moves of positive `masses` from the flat bins `sources` to the (k, d) positions `ends`.

        An affine map is kept as it is, up to the very edge of the mass, and no fit reaches across a tear.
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
        """Compare the fitted moves with their boxes, at the end of the warp.

        Returns, for each move, where within its bin it most likely starts, (k, d); and by how many bins the
        moves of its box miss that box, as a root mean square.
        """
        offsets, misses = _locate(self.links, self.ends, self.boxes, np.ascontiguousarray(ends))
        squares = np.bincount(self.boxes, masses * misses**2) / np.bincount(self.boxes, masses)
        return offsets, np.sqrt(squares)[self.boxes]


def push(centres: Floats, loads: Floats, shape: tuple[int, ...], links: Links | None = None) -> Floats:
    """Spread `loads`, (n, channels), evenly over boxes around `centres`, on a grid of `shape`.

    A box reaches halfway to those that it is linked to, and is otherwise the size of a bin.

    Returns (*shape, channels). What overhangs the grid goes to its edge, so the totals are kept.
    """
    frame = np.zeros((math.prod(shape), loads.shape[1]))
    centres, loads = np.ascontiguousarray(centres), np.ascontiguousarray(loads)
    _push(links or _no_links(centres), centres, loads, np.array(shape), frame)
    return frame.reshape(*shape, -1)


def summed(groups: Integers, rows: Floats, count: int = 0) -> Floats:
    """The total of `rows`, (k, channels), in each of at least `count` groups."""
    return np.stack([np.bincount(groups, channel, count) for channel in rows.T], axis=1, dtype=np.float64)


def trust(misses: Floats) -> Floats:
    """The share of a move that a box may stand for: all up to a miss of half a bin, and none from one."""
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
    """`np.interp` for knots that rise or fall, carried on for one more step at each end."""
    order = slice(None, None, 1 if knots[0] <= knots[-1] else -1)
    known, wanted = (np.pad(part[order], 1, "reflect", reflect_type="odd") for part in (knots, values))
    return np.interp(x, known, wanted)


@kernel
def _tear(before: Integers, after: Integers, ends: Floats) -> None:
    """Cut the links in `after` that tear, and make `before` its inverse.

    A tear inside a bin widens the links on both sides of it, so of the two links either way, the second
    widest counts as usual.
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
    """Each move, as given by the weighted least-squares line through those linked to it along one axis."""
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
            # The end is known only to a bin, which the 1 allows for.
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
            # The upright box with the variance of a leaning piece.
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
    """List the flat bins under an upright box, and its share in each. Returns how many there are."""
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
