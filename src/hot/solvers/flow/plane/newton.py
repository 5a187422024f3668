"""A start for masses that span orders of magnitude: Newton's method on a smoothed network.

Merging moves a heavy bin by half a step. That tilts the potentials over the whole region that it serves, and
the rounds undo the tilt one unit at a time. Labels that avoid arcs of small residual capacity, scaling the
masses, scaling the costs and complete maximum flows do not help on this network.

An edge's flow is a staircase function of its tension, the difference of its potentials, with a step for each
bin. Giving the steps a width makes the balance of the middle bins a continuous equation in one potential,
whose Jacobian is a weighted Laplacian. Tangents are useless on such a curve, where neighbouring steps differ
a thousandfold. So the method keeps a flow as well as the potential, and uses the secant between the point of
the curve that has the flow and the point that has the tension. It starts from a feasible flow, and narrows
the steps as the two points meet. It is only a start, so no answer depends on its accuracy.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import bare_kernel, inner_kernel, signed, unsigned
from hot.solvers.flow.plane.network import Lines, edge_line
from hot.solvers.flow.plane.poisson import DOWN, RIGHT_SIDE, SOLUTION, blank_grids, solve_poisson

# The width of a step in each iteration, as a share of its bin's. These constants were tuned on log-normal
# masses, rough and smooth, at 128×128 and 256×256.
WIDTHS = (1.0, 0.6, 0.36, 0.22, 0.15, 0.15, 0.15, 0.15)
# This share of a mean bin's mass is added to each slope, to keep the first moves short. It halves in each
# iteration.
DAMPING = 0.03
# Each slope also gains the share `LEAST_SLOPE` of its bin's mass, as a floor, and the share `OUTSIDE` of any
# flow outside its line's range.
LEAST_SLOPE, OUTSIDE = 1e-3, 0.1
# A slope is at least this share of its previous value. Otherwise the error of a rough Poisson solve can move
# the potentials of light bins far.
KEPT = 0.3
# Steps of each Poisson solve.
STEPS = 20


def refinements(lines: Lines, guess: Floats, middle: Integers) -> Iterator[tuple[Floats, Floats]]:
    """Yield ever better (potentials, flows), starting from `guess`. Both are [chain, k, j].

    The flows nearly balance. `middle` has feasible masses for the whole middle layer. If the method fails,
    the last pair is the guess with empty flows.
    """
    middle = middle[np.ix_(lines.rows, lines.columns)]
    (rows, columns), potential = middle.shape, guess.mean(axis=0)
    flows, slopes = (
        np.stack([middle.cumsum(axis=0), middle.cumsum(axis=1)], dtype=float),
        np.zeros(guess.shape),
    )
    damping, grids = DAMPING * flows[0, -1].sum() / middle.size, blank_grids(rows, columns)
    for width in WIDTHS:
        grids[:], segments = 0, np.tile(lines.starts[:-1], (2, 1))
        _linearise(lines, potential, (flows, slopes), segments, grids, width, damping)
        solve_poisson(grids, rows, columns, STEPS)
        change = grids[SOLUTION, columns + 1 : (rows + 1) * (columns + 1)].reshape(rows, -1)[:, :columns]
        if not np.ptp(change) <= np.ptp(guess):
            # The iteration has run away, or the costs span so much that a slope is not finite.
            yield guess, guess[:0]
            return
        potential += change - change.mean()
        flows[0, :-1] -= slopes[0, :-1] * np.diff(change, axis=0)
        flows[1, :, :-1] += slopes[1, :, :-1] * np.diff(change, axis=1)
        damping /= 2
        yield np.stack([potential, potential]), flows


@bare_kernel
def _linearise(
    lines: Lines,
    potential: Floats,
    edges: tuple[Floats, Floats],
    segments: Integers,
    grids: Floats,
    width: float,
    damping: float,
) -> None:
    """Replace each edge's flow by the one that its tension gives, note the secant's slope, and fill `grids`.

    `segments` holds, for each line, the segments at which its last edge had its tension and its flow.
    """
    (rows, columns), (flows, slopes) = potential.shape, edges
    for k in range(rows):
        for j in range(columns):
            cell = unsigned((k + 1) * (columns + 1) + j)
            for side in range(2):
                (first, last, gap), sign = edge_line(lines, k, j, side), 2 * side - 1
                if j == columns - 1 if side else k == rows - 1:
                    grids[RIGHT_SIDE, cell] += sign * lines.cumulative[last]
                    continue
                line, tension = (
                    columns + k if side else j,
                    sign * (potential[k + 1 - side, j + side] - potential[k, j]),
                )
                position, wanted = tension / gap, flows[side, k, j]
                segments[0, line] = own = _segment_at(lines, (first, last), segments[0, line], position)
                segments[1, line] = other = _segment_with(lines, (first, last), segments[1, line], wanted)
                (start, mass, centre, size), span = _step(lines, own), width * _step(lines, own)[3]
                share = (position - centre) / span + 0.5
                flow, least = (
                    start + mass * min(max(share, 0.0), 1.0),
                    (LEAST_SLOPE * width * mass + damping) / size,
                )
                start, other_mass, centre, size = _step(lines, other)
                inside = min(max(wanted, start), start + other_mass)
                apart = centre + width * size * ((inside - start) / other_mass - 0.5) - position
                slope = (
                    abs((inside - flow) / apart)
                    if abs(apart) > 1e-3 * span
                    else mass / span * (0 <= share <= 1)
                )
                slope = max(
                    (slope + least + OUTSIDE * abs(wanted - inside) / size) / gap, KEPT * slopes[side, k, j]
                )
                flows[side, k, j], slopes[side, k, j], grids[DOWN + side, cell] = flow, slope, slope
                grids[RIGHT_SIDE, cell] += sign * flow
                grids[RIGHT_SIDE, cell + unsigned(1 if side else columns + 1)] -= sign * flow


@inner_kernel
def _step(lines: Lines, segment: int) -> tuple[float, float, float, float]:
    """Return (mass before the segment, its own mass, its bin's position, its bin's width)."""
    start, place = lines.cumulative[unsigned(segment)], lines.bins[unsigned(segment)]
    mass = lines.cumulative[unsigned(segment + 1)] - start
    return float(start), float(mass), lines.positions[place], lines.widths[place]


@inner_kernel
def _segment_at(lines: Lines, ends: tuple[int, int], near: int, position: float) -> int:
    """The segment whose bin is nearest to this position."""
    bins, positions, segment = lines.bins, lines.positions, signed(near)
    while (
        segment > ends[0]
        and positions[bins[unsigned(segment - 1)]] + positions[bins[unsigned(segment)]] > 2 * position
    ):
        segment -= 1
    while (
        segment + 1 < ends[1]
        and positions[bins[unsigned(segment)]] + positions[bins[unsigned(segment + 1)]] < 2 * position
    ):
        segment += 1
    return segment


@inner_kernel
def _segment_with(lines: Lines, ends: tuple[int, int], near: int, flow: float) -> int:
    segment = signed(near)
    while segment > ends[0] and lines.cumulative[unsigned(segment)] > flow:
        segment -= 1
    while segment + 1 < ends[1] and lines.cumulative[unsigned(segment + 1)] < flow:
        segment += 1
    return segment
