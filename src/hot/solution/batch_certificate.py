"""The certificate and the gradients for a stack of balanced pairs on one 2D grid, under the squared metric.

For small grids, Python's overhead exceeds the arithmetic. So these kernels do the work of `integer_masses`,
`certify` and `mass_gradient` for a full stack at once, with the same checks and the same rule for optimality.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.geometry.envelopes import envelopes
from hot.geometry.spaces import Grid
from hot.runtime.arrays import EPSILON, Floats, Integers, Mask
from hot.runtime.jit import helper_kernel, kernel
from hot.solution.bounds import weighted_mean
from hot.solution.certificate import bounds_meet
from hot.solution.recovery import stage_cost
from hot.solution.units import FEASIBLE, TOTAL_BITS, rounded_shares

# A rise in a potential of less than this fraction of its mean absolute value counts as rounding.
RISEN = 1e-12


class Masses(NamedTuple):
    """One side of every pair. The first three arrays have shape (pairs, m, n).

    `weights` are as given. `shares` are the weights times the pair's entry of `scales`, and sum to 1. `units`
    are the shares as integer masses.
    """

    weights: Floats
    shares: Floats
    units: Integers
    scales: Floats

    @classmethod
    def of(cls, weights: Floats) -> Masses:
        masses = cls(
            weights, np.empty(weights.shape), np.empty(weights.shape, np.int64), np.empty(len(weights))
        )
        _share_out(masses)
        return masses


class Certified(NamedTuple):
    """Each pair's value, valid only where `optimal` is true, and its gradients as [side, pair, m, n]."""

    values: Floats
    optimal: Mask
    gradients: Floats


def certify_stack(grid: Grid, a: Masses, b: Masses, middles: Integers, potentials: Floats) -> Certified:
    """Certify each pair's plan, given as its middle layer, against its source potential."""
    bounds, gradients = np.empty((3, len(middles))), np.empty((2, *middles.shape))
    middles, potentials = np.ascontiguousarray(middles), np.ascontiguousarray(potentials)
    _bound_each(grid.axes, a, b, middles, potentials, bounds, gradients)
    lower, rounding, upper = bounds
    return Certified(upper, bounds_meet(lower, rounding, upper, upper) | (upper == 0), gradients)


@kernel
def _share_out(masses: Masses) -> None:
    """Compute the other fields from `weights`. Dividing by the largest first keeps the total finite."""
    for pair in range(len(masses.weights)):
        weights, shares, units = (
            masses.weights[pair].ravel(),
            masses.shares[pair].ravel(),
            masses.units[pair].ravel(),
        )
        heaviest, total = weights[_heaviest(weights)], 0.0
        for k in range(len(weights)):
            shares[k] = weights[k] / heaviest
            total += shares[k]
        for k in range(len(weights)):
            shares[k] /= total
        masses.scales[pair], integers = 1 / total / heaviest, rounded_shares(shares)
        for k in range(len(units)):
            units[k] = integers[k]


@kernel
def _bound_each(
    axes: tuple[Floats, ...],
    a: Masses,
    b: Masses,
    middles: Integers,
    potentials: Floats,
    bounds: Floats,
    gradients: Floats,
) -> None:
    """Fill `gradients`, and `bounds` with rows (dual value, its rounding, plan cost or NaN if infeasible)."""
    for pair in range(len(middles)):
        source, middle, target = a.units[pair], middles[pair], b.units[pair]
        bounds[2, pair] = np.nan
        if _fits(source, middle, target) and max(_missed(a, pair), _missed(b, pair)) <= FEASIBLE:
            cost = stage_cost(source.T, middle.T, axes[0], axes[0]) + stage_cost(
                target, middle, axes[1], axes[1]
            )
            bounds[2, pair] = cost * 2.0**-TOTAL_BITS
        given, sent, received = potentials[pair].ravel(), a.weights[pair].ravel(), b.weights[pair].ravel()
        if bounds[2, pair] == 0:
            given = np.zeros(len(given))  # Zero is optimal here, and gives a zero gradient at the minimum.
        # f + g ≤ cost wherever the target has mass, which is all that the bound needs.
        anchor = given[_heaviest(sent)]
        g = _transform(given, anchor, sent, axes)
        f = _transform(g, 0.0, received, axes)
        first, second = weighted_mean(f, sent), weighted_mean(g, received)
        bounds[0, pair] = (first[0] + second[0]) + (first[1] + second[1])
        bounds[1, pair] = 4 * EPSILON * (first[2] + second[2])
        # The target's gradient needs the transform of f. That equals g, unless f rose above the given
        # potential.
        risen = False
        for k in range(len(f)):
            risen |= (sent[k] > 0) & (f[k] - (given[k] - anchor) > RISEN * first[2])
        if risen:
            g = _transform(f, 0.0, sent, axes)
        in_source, in_target = gradients[0, pair].ravel(), gradients[1, pair].ravel()
        for k in range(len(f)):
            in_source[k] = (f[k] - first[0]) * a.scales[pair]
            in_target[k] = (g[k] - second[0]) * b.scales[pair]


@helper_kernel
def _heaviest(weights: Floats) -> int:
    place, most = 0, 0.0
    for k in range(len(weights)):
        if weights[k] > most:
            place, most = k, weights[k]
    return place


@helper_kernel
def _missed(masses: Masses, pair: int) -> float:
    """Return the L1 distance between a pair's `shares` and its `units`, scaled to a total of 1."""
    units, shares, missed = masses.units[pair].ravel(), masses.shares[pair].ravel(), 0.0
    for k in range(len(units)):
        missed += abs(units[k] * 2.0**-TOTAL_BITS - shares[k])
    return missed


@helper_kernel
def _fits(source: Integers, middle: Integers, target: Integers) -> bool:
    """Whether `middle` is not negative, and has the source's column sums and the target's row sums."""
    m, n = middle.shape
    columns, fits = np.zeros(n, np.int64), True
    for i in range(m):
        row = 0
        for j in range(n):
            row += middle[i, j] - target[i, j]
            columns[j] += middle[i, j] - source[i, j]
            fits &= middle[i, j] >= 0
        fits &= row == 0
    for j in range(n):
        fits &= columns[j] == 0
    return fits


@kernel
def _transform(potential: Floats, anchor: float, weights: Floats, axes: tuple[Floats, ...]) -> Floats:
    """Return the flat c-transform of the flat `potential` − `anchor`, over the bins with weight."""
    used = np.empty((len(axes[0]), len(axes[1])))
    flat = used.ravel()
    for k in range(len(flat)):
        flat[k] = potential[k] - anchor if weights[k] > 0 else -np.inf
    return envelopes(envelopes(used, 1.0, axes[1], axes[1], True), -1.0, axes[0], axes[0], True).ravel()
