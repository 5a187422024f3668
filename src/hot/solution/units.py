"""Masses as whole numbers with one common total, so that flows and plans balance exactly."""

from __future__ import annotations

import math

import numpy as np

from hot.problem import GridProblem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.jit import kernel

# Sums of a few totals still fit in int64.
TOTAL_BITS = 61
LARGEST_WHOLE = 2.0**53


def integer_masses(problem: GridProblem) -> tuple[Integers, Integers]:
    """The source and the target in units of about 2⁻⁶¹ of the whole.

    Whole-numbered masses keep their exact ratios where those fit. That keeps their ties too, and so spares
    the exact solver the long journeys of rounding errors. Other masses are within a unit of their share.
    """
    a, b = problem.source_weights.ravel(), problem.target_weights.ravel()
    (whole_a, a_total), (whole_b, b_total) = _as_whole(a), _as_whole(b)
    total = math.lcm(a_total, b_total)
    if 0 < total.bit_length() <= TOTAL_BITS:
        total <<= TOTAL_BITS - total.bit_length()
        source, target = whole_a * (total // a_total), whole_b * (total // b_total)
    else:
        source, target = _rounded(problem.source.ravel()), _rounded(problem.target.ravel())
    return source.reshape(problem.shape), target.reshape(problem.shape)


@kernel
def _as_whole(weights: Floats) -> tuple[Integers, int]:
    """The weights as integers in the same ratios and their total, or a total of 0 if there are none."""
    whole = np.zeros(len(weights), np.int64)
    heaviest, level = 0.0, True
    for weight in weights:
        level &= weight == 0 or heaviest == 0 or weight == heaviest
        heaviest = max(heaviest, weight)
    total = 0
    for k in range(len(weights)):
        weight = weights[k] / heaviest if level else weights[k]
        if weight != np.floor(weight) or weight + total >= LARGEST_WHOLE:
            return whole, 0
        whole[k] = weight
        total += whole[k]
    return whole, total


@kernel
def _rounded(shares: Floats) -> Integers:
    """Whole numbers that add up to 2⁶¹. Each bin passes its rounding error on to the next one with mass."""
    total = 1 << TOTAL_BITS
    whole = np.zeros(len(shares), np.int64)
    missing, fractions = total, 0.0
    for k in range(len(shares)):
        whole[k] = shares[k] * total
        missing -= whole[k]
        fractions += shares[k] * total - whole[k]
    # The shares add up to 1 only to rounding. Spreading the difference changes no ratio.
    surplus, carried, heaviest = missing - fractions, 0.0, 0
    for k in range(len(shares)):
        if shares[k] > 0:
            carried += (shares[k] * total - whole[k]) + surplus * shares[k]
            extra = max(np.int64(np.floor(carried + 0.5)), -whole[k])
            carried -= extra
            whole[k] += extra
            missing -= extra
            if shares[k] > shares[heaviest]:
                heaviest = k
    whole[heaviest] += missing
    return whole
