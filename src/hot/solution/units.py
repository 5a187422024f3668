"""Masses as integers, so that flows and plans balance exactly."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hot.problem import Problem
from hot.runtime.arrays import EPSILON, Floats, Integers
from hot.runtime.jit import helper_kernel, kernel, signed

# A total is at most about 2 ** `TOTAL_BITS` units, so the sum of a few totals still fits in int64.
TOTAL_BITS = 61
LARGEST_INTEGER = 2.0**53
SMALLEST_EXPONENT = -1074
# Dividing by totals that were summed in different orders can leave equal shares this far apart.
SAME_SHARE = 8 * EPSILON
# A plan's sums may miss the masses by this share of their total.
FEASIBLE = 1e-9
# A mass of fewer units than this has lost significant digits in the rounding to integers.
LIGHT = 2**32


class Units(NamedTuple):
    """A problem's masses as integer numbers of units, shaped like its weights.

    Attributes:
        unit: the mass that one integer unit stands for in the plan.
        moved: the units that a plan must move, or None under a penalty.
    """

    source: Integers
    target: Integers
    unit: float
    moved: int | None

    def masses(self, amounts: Integers) -> Floats:
        """Convert integer amounts to masses of the plan."""
        return np.multiply(amounts, self.unit, dtype=np.float64)


def integer_masses(problem: Problem) -> Units:
    """Return the masses in units of about 2⁻⁶¹ of the total. A balanced problem's two totals are equal."""
    a, b = problem.source_weights.ravel(), problem.target_weights.ravel()
    shapes = problem.source_weights.shape, problem.target_weights.shape
    if not problem.balanced:
        source, target, unit, moved = unequal_units(a, b, -1.0 if problem.mass is None else problem.mass)
        return Units(source.reshape(shapes[0]), target.reshape(shapes[1]), unit, None if moved < 0 else moved)
    source, target, total = exact_units(a, b)
    if not total:
        total, shares = 1 << TOTAL_BITS, (problem.source.ravel(), problem.target.ravel())
        source = rounded_shares(shares[0])
        same = _rearranged(source, *shares)
        target = rounded_shares(shares[1]) if same is None else same
    return Units(source.reshape(shapes[0]), target.reshape(shapes[1]), 1 / total, total)


def _rearranged(units: Integers, shares: Floats, others: Floats) -> Integers | None:
    """If `others` is `shares` rearranged, up to rounding, return `units` rearranged alike, or else None.

    Rounding the two sides separately would leave stray units, whose long moves could outweigh a tiny value.
    """
    if not math.isclose(shares.max(), others.max(), rel_tol=SAME_SHARE):
        return None
    own, places = np.flatnonzero(shares), np.flatnonzero(others)
    if len(own) != len(places):
        return None
    if not np.allclose(shares[own], others[places], rtol=SAME_SHARE, atol=0):
        own, places = own[shares[own].argsort(kind="stable")], places[others[places].argsort(kind="stable")]
        if not np.allclose(shares[own], others[places], rtol=SAME_SHARE, atol=0):
            return None
    rearranged = np.zeros(len(others), np.int64)
    rearranged[places] = units[own]
    return rearranged


@kernel
def unequal_units(a: Floats, b: Floats, mass: float) -> tuple[Integers, Integers, float, int]:
    """Return (source, target, unit, moved) as in `Units`. Under a penalty, `mass` and `moved` are negative.

    The unit is a power of two. Masses are rounded down, so that no plan takes more than there is.
    """
    movable, total = min(a.sum(), b.sum()) if mass < 0 else mass, 0.0
    # A place with more than all that can move has mass left over anyway. Capping it keeps the unit small.
    for weights in (a, b):
        for weight in weights:
            total += min(weight, 2 * movable)
    exponent = max(math.frexp(total)[1] - TOTAL_BITS, SMALLEST_EXPONENT)
    source, target = np.empty(len(a), np.int64), np.empty(len(b), np.int64)
    for units, weights in ((source, a), (target, b)):
        for k in range(len(units)):
            units[k] = math.ldexp(min(weights[k], 2 * movable), -exponent)
    moved, most = signed(math.ldexp(mass, -exponent)) if mass >= 0 else -1, min(source.sum(), target.sum())
    return source, target, math.ldexp(1.0, exponent), most if moved >= most * (1 - SAME_SHARE) else moved


@kernel
def exact_units(a: Floats, b: Floats) -> tuple[Integers, Integers, int]:
    """Return (source, target, common total), in exactly the ratios of integer or uniform weights.

    The total is 0 if the weights are of neither kind, or if no common total fits. Exact ratios preserve ties,
    so the solvers need not move rounding errors over long distances.
    """
    (source, a_total), (target, b_total) = _as_integers(a), _as_integers(b)
    factor = a_total // max(math.gcd(a_total, b_total), 1)
    if not 0 < float(factor) * b_total < 2.0**TOTAL_BITS:
        return source, target, 0
    total = factor * b_total
    while total < 1 << TOTAL_BITS - 1:
        total *= 2
    for units, own in ((source, a_total), (target, b_total)):
        for k in range(len(units)):
            units[k] *= total // own
    return source, target, total


@helper_kernel
def _as_integers(weights: Floats) -> tuple[Integers, int]:
    """Return (integers in the weights' ratios, their total). The total is 0 if the weights do not convert."""
    integers = np.zeros(len(weights), np.int64)
    heaviest, level = 0.0, True
    for weight in weights:
        level &= weight == 0 or heaviest == 0 or weight == heaviest
        heaviest = max(heaviest, weight)
    total = 0
    for k in range(len(weights)):
        weight = weights[k] / heaviest if level else weights[k]
        if weight != np.floor(weight) or weight + total >= LARGEST_INTEGER:
            return integers, 0
        integers[k] = weight
        total += integers[k]
    return integers, total


@kernel
def rounded_shares(shares: Floats) -> Integers:
    """Return integers that sum to 2⁶¹. Each bin passes its rounding error on to the next one with mass."""
    total = 1 << TOTAL_BITS
    integers = np.zeros(len(shares), np.int64)
    missing, fractions = total, 0.0
    for k in range(len(shares)):
        integers[k] = shares[k] * total
        missing -= integers[k]
        fractions += shares[k] * total - integers[k]
    # The shares add up to 1 only to rounding. Spreading the difference changes no ratio.
    surplus, carried, heaviest = missing - fractions, 0.0, 0
    for k in range(len(shares)):
        if shares[k] > 0:
            carried += (shares[k] * total - integers[k]) + surplus * shares[k]
            extra = max(np.int64(np.floor(carried + 0.5)), -integers[k])
            carried -= extra
            integers[k] += extra
            missing -= extra
            if shares[k] > shares[heaviest]:
                heaviest = k
    integers[heaviest] += missing
    return integers
