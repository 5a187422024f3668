"""Solve and certify many small pairs inside kernels, with no Python overhead for each pair."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.geometry.formulas import Formula, fill_block
from hot.geometry.geometry import Geometry
from hot.runtime.arrays import Floats, Integers, Mask
from hot.runtime.jit import kernel, signed
from hot.solution import dense
from hot.solution.answer import Entries
from hot.solution.batch_certificate import Certified, Masses, certify_stack
from hot.solution.certificate import bounds_meet
from hot.solvers.flow.plane.small import solve_stack
from hot.solvers.simplex.dense import solve_dense


def solve_on_plane(geometry: Geometry, a: Floats, b: Floats) -> Certified:
    """Solve each pair of two stacks of weights. One that is not `optimal` needs a solve of its own."""
    source, target = Masses.of(a), Masses.of(b)
    return certify_stack(
        geometry.grids[0], source, target, *solve_stack(source.units, target.units, geometry)
    )


class Matrices(NamedTuple):
    """The flat cost matrices of several pairs. Pairs may share a matrix.

    Attributes:
        starts: [0, pair] is where a pair's matrix begins in `costs`. [1, pair] and [2, pair] are where its
            sources and its targets begin among those of all pairs. [1, −1] and [2, −1] are the total counts.
    """

    costs: Floats
    starts: Integers


class Solved(NamedTuple):
    """The results of `solve_matrices`. `gradients` and `plan` index the concatenated places of all pairs.

    Attributes:
        values: each pair's cost, which is valid only where `optimal` is true.
        gradients: (gradient in the source weights, gradient in the target weights).
    """

    values: Floats
    optimal: Mask
    gradients: tuple[Floats, Floats]
    plan: Entries


def solve_matrices(matrices: Matrices, masses: dense.Masses, common_stays: bool, least: int) -> Solved:
    """Run `solve_dense` on each pair. `masses` concatenates all pairs. One that fails needs its own solve."""
    sources, targets = len(masses.a), len(masses.b)
    bounds, gradients = (
        np.full((4, matrices.starts.shape[1] - 1), np.nan),
        (np.zeros(sources), np.zeros(targets)),
    )
    most = 2 * sources + targets + 2 * bounds.shape[1]
    plan = Entries(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most))
    count = _solve_each(matrices, masses, common_stays, least, bounds, gradients, plan)
    return Solved(
        bounds[2], bounds_meet(*bounds), gradients, Entries._make(column[:count] for column in plan)
    )


@kernel
def fill_matrices(x: Floats, y: Floats, formula: Formula, matrices: Matrices) -> None:
    """Fill each pair's matrix from the embedded points of all pairs, `x` and `y`.

    A cost that overflows is set to 1e300, because an infinite cost would forbid that move.
    """
    costs, starts = matrices
    for pair in range(starts.shape[1] - 1):
        own, other = x[starts[1, pair] : starts[1, pair + 1]], y[starts[2, pair] : starts[2, pair + 1]]
        flat = costs[starts[0, pair] : starts[0, pair + 1]]
        fill_block(own, other, formula, flat.reshape(len(own), len(other)), signed(0))
        for k in range(len(flat)):
            flat[k] = flat[k] if flat[k] < np.inf else 1e300


@kernel
def _solve_each(
    matrices: Matrices,
    masses: dense.Masses,
    common_stays: bool,
    least: int,
    bounds: Floats,
    gradients: tuple[Floats, Floats],
    plans: Entries,
) -> int:
    """Solve and certify each pair, and return the number of entries written to `plans`.

    A solved pair's column of `bounds` is (dual value, its rounding, cost, cost with all terms made positive).
    """
    (flat, starts), count, mass = matrices, 0, masses.mass
    for pair in range(starts.shape[1] - 1):
        top, bottom, left, right = starts[1, pair], starts[1, pair + 1], starts[2, pair], starts[2, pair + 1]
        costs = flat[starts[0, pair] : starts[0, pair] + (bottom - top) * (right - left)].reshape(
            bottom - top, right - left
        )
        own = dense.Masses(
            masses.a[top:bottom],
            masses.b[left:right],
            mass,
            masses.source_prices[top:bottom],
            masses.target_prices[left:right],
        )
        solved, potential, price, plan = solve_dense(costs, own, common_stays, least)
        if not solved:
            continue
        f, g, proof = dense.prove(costs, own, potential, price, plan, False)
        for k in range(4):
            bounds[k, pair] = proof[k]
        for weights, values, gradient in (
            (own.a, f, gradients[0][top:bottom]),
            (own.b, g, gradients[1][left:right]),
        ):
            level, scale = price if mass >= 0 and proof[3] else 0.0, 1.0
            if mass == dense.BALANCED:
                shares, scale = dense.shares(weights)
                for k in range(len(values)):
                    level += shares[k] * values[k]
            for k in range(len(values)):
                gradient[k] = (values[k] - level) * scale
        for k in range(len(plan.masses)):
            plans.sources[count], plans.targets[count] = top + plan.sources[k], left + plan.targets[k]
            plans.masses[count], count = plan.masses[k], count + 1
    return count
