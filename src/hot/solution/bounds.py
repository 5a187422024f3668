"""The lower bound: feasible potentials and their dual value."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hot.geometry.geometry import SOURCE, TARGET
from hot.problem import Prices, Problem
from hot.runtime.arrays import EPSILON, Floats, Mask
from hot.runtime.jit import helper_kernel, kernel
from hot.solution.answer import Answer

# 2²⁷ + 1 splits a float64 into two halves whose products are exact.
SPLITTER = 134217729.0
# Totals within this share of each other differ by rounding alone.
SAME_TOTAL = 16 * EPSILON


class Dual(NamedTuple):
    """Potentials with f + g ≤ cost on every pair, and under `mass` or `penalty` with f, g ≤ `price`.

    `value` is ⟨a, f⟩ + ⟨b, g⟩, minus price·(Σa + Σb − 2·mass) under `mass`. It is a lower bound on the cost
    of any plan, up to `rounding`, the error that float64 potentials can cause.
    """

    potentials: tuple[Floats, Floats]
    price: float | Prices | None
    value: float
    rounding: float


def dual_bound(problem: Problem, answer: Answer, threads: int | None = None) -> Dual:
    """Make the answer's potential and price feasible by c-transforms, and return their dual bound."""
    a, b, potential, level = problem.source_weights, problem.target_weights, answer.potential, answer.price
    price: float | Prices | None = problem.penalty
    if problem.balanced:
        anchor = potential.flat[a.argmax()]
        f = potential - anchor if anchor > -np.inf else potential
        f, g = _feasible(problem, f, (math.inf, math.inf), answer.transformed, threads)
        terms = [weighted_mean(f.ravel(), a.ravel()), weighted_mean(g.ravel(), b.ravel())]
    elif problem.mass is not None:
        plentiful = a > 2 * problem.mass, b > 2 * problem.mass
        if plentiful[SOURCE].any() or plentiful[TARGET].any():
            f, g, level = _held_at_price(problem, potential, level, plentiful, threads)
        else:
            f, g = _feasible(problem, potential, (level, level), False, threads)
        moved, price = 2 * level * problem.mass, level
        terms = [_total(f - level, a), _total(g - level, b), (moved, 0.0, abs(moved))]
    else:
        if (penalty := problem.one_penalty) is None:
            f, g = _feasible(problem, potential, problem.prices, False, threads)
        else:
            level = min(level, penalty)
            f, g = _raised(
                problem, *_feasible(problem, potential, (level, level), False, threads), penalty - level
            )
        terms = [_total(f, a), _total(g, b)]
    value = math.fsum(part for term in terms for part in term[:2])
    if not value > 0 and problem.geometry.never_negative:
        return Dual((np.zeros(a.shape), np.zeros(b.shape)), price if problem.mass is None else 0.0, 0.0, 0.0)
    return Dual((f, g), price, value, 4 * EPSILON * sum(term[2] for term in terms))


def _feasible(
    problem: Problem, f: Floats, ceilings: Any, transformed: bool, threads: int | None
) -> tuple[Floats, Floats]:
    """Return feasible potentials (f, g), each capped at its side's entry of `ceilings`.

    `transformed` says that f is already a c-transform, so transforming g back would not raise it.
    """
    geometry, a, b = problem.geometry, problem.source_weights, problem.target_weights

    def transform(potential: Floats, onto: int) -> Floats:
        values = geometry.transform(potential, onto, threads)
        if not problem.balanced:
            return np.minimum(values, ceilings[onto])
        # A place with no partner holds no mass, and any potential will do there.
        return values if geometry.allows_all_pairs else np.where(values < np.inf, values, 0.0)

    g = transform(
        np.where(a > 0, f if problem.balanced else np.minimum(f, ceilings[SOURCE]), -np.inf), TARGET
    )
    if problem.common_mass_stays and np.min(ceilings) >= 0:
        # g is 1-Lipschitz in the distance, so its c-transform is −g.
        return 0.0 - g, g
    if b.all():
        return f if transformed and a.all() and f.min() > -np.inf else transform(g, SOURCE), g
    f = transform(np.where(b > 0, g, -np.inf), SOURCE)
    # f is feasible only against targets with mass. Recompute g at the empty ones to make those feasible too.
    return f, np.where(b > 0, g, transform(f, TARGET))


def _held_at_price(
    problem: Problem, f: Floats, price: float, plentiful: tuple[Mask, Mask], threads: int | None
) -> tuple[Floats, Floats, float]:
    """Return (f, g, price): feasible potentials that equal the price exactly at the `plentiful` places.

    Those places hold far more than the `mass` that moves, so every plan leaves some over, and optimal
    potentials equal the price there. Their large weights would magnify any rounding error in the potentials.
    """
    transform, (a, b) = problem.geometry.transform, (problem.source_weights, problem.target_weights)
    if plentiful[SOURCE].any() and plentiful[TARGET].any():
        nearest = transform(np.where(plentiful[SOURCE], 0.0, -np.inf), TARGET, threads)
        price = min(price, float(nearest[plentiful[TARGET]].min()) / 2)

    def held(potential: Floats, side: int) -> Floats:
        return np.where(plentiful[side], price, np.minimum(potential, price))

    g = held(transform(np.where(a > 0, held(f, SOURCE), -np.inf), TARGET, threads), TARGET)
    f = held(transform(np.where(b > 0, g, -np.inf), SOURCE, threads), SOURCE)
    return f, g if b.all() else np.where(b > 0, g, held(transform(f, TARGET, threads), TARGET)), price


def _raised(problem: Problem, f: Floats, g: Floats, penalty_excess: float) -> tuple[Floats, Floats]:
    """Raise the heavier side's potential and lower the other's by `penalty_excess`.

    `penalty_excess` is the caller's penalty minus the smaller one that the solver used.
    """
    a, b = float(problem.source_weights.sum()), float(problem.target_weights.sum())
    if penalty_excess == 0 or math.isclose(a, b, rel_tol=SAME_TOTAL):
        return f, g
    shift, penalty = math.copysign(penalty_excess, a - b), problem.one_penalty or 0.0
    return np.minimum(f + shift, penalty), np.minimum(g - shift, penalty)


def _total(values: Floats, weights: Floats) -> tuple[float, float, float]:
    """Return ⟨weights, values⟩ as (high part, low part, ⟨weights, |values|⟩), like `weighted_mean`."""
    total = float(weights.sum())
    high, low, size = weighted_mean(values.ravel(), weights.ravel()) if total else (0.0, 0.0, 0.0)
    return high * total, low * total, size * total


@kernel
def weighted_mean(values: Floats, weights: Floats) -> tuple[float, float, float]:
    """Return (high, low, weighted mean of |values|), where high + low is the mean in twice the precision.

    The precision is needed because the means of f and g can be far larger than their sum, which is the bound.
    """
    heaviest = 0.0
    for weight in weights:
        heaviest = max(heaviest, weight)
    # Scaling by a power of two is exact. It is applied in two halves, since the full factor could overflow.
    scale = 2.0 ** -np.floor(np.log2(heaviest) / 2)
    total = total_error = mass = mass_error = size = 0.0
    for k in range(len(values)):
        weight = weights[k] * scale * scale
        product, error = _exact_product(weight, values[k])
        total, lost = _exact_sum(total, product)
        total_error += error + lost
        size += abs(product)
        mass, lost = _exact_sum(mass, weight)
        mass_error += lost
    mean = total / mass
    product, error = _exact_product(mean, mass)
    return mean, ((total - product) - error + total_error - mean * mass_error) / mass, size / mass


@helper_kernel
def _exact_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@helper_kernel
def _exact_product(a: float, b: float) -> tuple[float, float]:
    product = a * b
    a_high = SPLITTER * a - (SPLITTER * a - a)
    b_high = SPLITTER * b - (SPLITTER * b - b)
    a_low, b_low = a - a_high, b - b_high
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
