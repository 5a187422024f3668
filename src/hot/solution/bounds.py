"""The lower bound: feasible potentials and their dual value."""

from __future__ import annotations

import numpy as np

from hot.geometry.envelopes import c_transform
from hot.problem import GridProblem
from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel

# 2²⁷ + 1 splits a float64 into two halves whose products are exact.
SPLITTER = 134217729.0


def certify(problem: GridProblem, source_potential: Floats) -> tuple[tuple[Floats, Floats], float]:
    """Potentials (f, g) with f + g ≤ cost on every pair of bins, and the lower bound ⟨a, f⟩ + ⟨b, g⟩.

    Any `source_potential` gives a valid bound. Its values on empty bins are ignored.
    """
    axes = problem.rows, problem.columns
    a, b = problem.source_weights, problem.target_weights
    g = c_transform(np.where(a > 0, source_potential - source_potential.flat[a.argmax()], -np.inf), *axes)
    f = c_transform(np.where(b > 0, g, -np.inf), *axes)
    if not b.all():
        # f has seen only the bins of b that hold mass. This lowers g on the others until they agree too.
        g = c_transform(f, *axes)
    (f_high, f_low), (g_high, g_low) = _mean(f.ravel(), a.ravel()), _mean(g.ravel(), b.ravel())
    bound = (f_high + g_high) + (f_low + g_low)
    if bound <= 0:
        return (np.zeros(problem.shape), np.zeros(problem.shape)), 0.0
    return (f, g), bound


@kernel
def _mean(values: Floats, weights: Floats) -> tuple[float, float]:
    """The weighted mean in twice the precision, as two floats.

    The means of f and g can be far larger than their sum, which is the bound.
    """
    heaviest = 0.0
    for weight in weights:
        heaviest = max(heaviest, weight)
    # Powers of two scale exactly. Two half steps reach every exponent without overflow.
    scale = 2.0 ** -np.floor(np.log2(heaviest) / 2)
    total = total_error = mass = mass_error = 0.0
    for k in range(len(values)):
        weight = weights[k] * scale * scale
        product, error = _exact_product(weight, values[k])
        total, lost = _exact_sum(total, product)
        total_error += error + lost
        mass, lost = _exact_sum(mass, weight)
        mass_error += lost
    mean = total / mass
    product, error = _exact_product(mean, mass)
    return mean, ((total - product) - error + total_error - mean * mass_error) / mass


@kernel
def _exact_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def _exact_product(a: float, b: float) -> tuple[float, float]:
    product = a * b
    a_high = SPLITTER * a - (SPLITTER * a - a)
    b_high = SPLITTER * b - (SPLITTER * b - b)
    a_low, b_low = a - a_high, b - b_high
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
