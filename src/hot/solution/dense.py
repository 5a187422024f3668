"""The certificate for a small stored matrix of costs, in one kernel.

On small problems, Python's overhead exceeds the arithmetic. This module has the same checks and rule as
`certificate`, but no special handling of extreme inputs. Answers that it cannot prove optimal go there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hot.problem import Problem
from hot.runtime.arrays import EPSILON, Floats
from hot.runtime.jit import helper_kernel, kernel, vector_kernel
from hot.solution.answer import Entries
from hot.solution.bounds import weighted_mean
from hot.solution.units import FEASIBLE

NO_PRICES = np.zeros(0)
# `Masses.mass` is `BALANCED` for a balanced problem, and `PRICED` under a penalty.
BALANCED, PRICED = -1.0, -2.0


class Masses(NamedTuple):
    """Both sides' flat weights as given, and the rule: the `mass` that moves, `BALANCED`, or `PRICED`."""

    a: Floats
    b: Floats
    mass: float = BALANCED
    source_prices: Floats = NO_PRICES
    target_prices: Floats = NO_PRICES

    @classmethod
    def of(cls, problem: Problem) -> Masses:
        a, b, penalty = problem.source_weights.ravel(), problem.target_weights.ravel(), problem.penalty
        if penalty is None:
            return cls(a, b, BALANCED if problem.mass is None else problem.mass)
        if isinstance(penalty, tuple):
            return cls(a, b, PRICED, penalty[0].ravel(), penalty[1].ravel())
        return cls(a, b, PRICED, np.full(len(a), penalty), np.full(len(b), penalty))


@kernel
def shares(weights: Floats) -> tuple[Floats, float]:
    """Return (weights / total, 1 / total). Dividing by the largest weight first keeps the total finite."""
    scaled, heaviest, total, lost = np.empty(len(weights)), 0.0, 0.0, 0.0
    for weight in weights:
        heaviest = max(heaviest, weight)
    for k in range(len(weights)):
        scaled[k] = weights[k] / heaviest
        lost += (total - (total + scaled[k])) + scaled[k]
        total += scaled[k]
    for k in range(len(weights)):
        scaled[k] /= total + lost
    return scaled, 1 / (total + lost) / heaviest


@kernel
def prove(
    costs: Floats, masses: Masses, potential: Floats, price: float, plan: Entries, everywhere: bool
) -> tuple[Floats, Floats, tuple[float, float, float, float, float]]:
    """Return (f, g, (dual value, its rounding error, plan cost, plan cost with absolute terms, feaserr)).

    The cost is NaN if the plan is infeasible. If `everywhere` is true, the potentials are feasible on all
    pairs. Otherwise each is as high as the other side's places with mass allow, as a gradient needs.
    """
    a, b, mass, source_prices, target_prices = masses
    if mass == BALANCED:
        a, b = shares(a)[0], shares(b)[0]
    upper, size, feaserr = _checked_cost(costs, Masses(a, b, mass, source_prices, target_prices), plan)
    f, g, known = np.empty(len(a)), np.empty(len(b)), np.empty(len(a))
    for i in range(len(a)):
        known[i] = min(potential[i], _ceiling(source_prices, i, mass, price)) if a[i] > 0 else -np.inf
    _onto_columns(costs, known, g)
    _cap(g, target_prices, mass, price)
    used = g.copy()
    for j in range(len(b)):
        used[j] = g[j] if b[j] > 0 else -np.inf
    _onto_rows(costs, used, f)
    _cap(f, source_prices, mass, price)
    if b.min() == 0:
        for i in range(len(a)):
            known[i] = f[i] if everywhere or a[i] > 0 else -np.inf
        _onto_columns(costs, known, used)
        _cap(used, target_prices, mass, price)
        for j in range(len(b)):
            g[j] = g[j] if b[j] > 0 else used[j]
    if size == 0 and costs.min() >= 0:
        # Zero potentials are optimal here, and give a zero gradient at the minimum.
        return np.zeros(len(a)), np.zeros(len(b)), (0.0, 0.0, upper, size, feaserr)
    shift = price if mass >= 0 else 0.0
    high, low, terms = 2 * shift * max(mass, 0.0), 0.0, abs(2 * shift * max(mass, 0.0))
    for values, weights, given in ((f, a, masses.a), (g, b, masses.b)):
        total, shifted = 1.0 if mass == BALANCED else weights.sum(), values.copy()
        for k in range(len(values)):
            shifted[k] -= shift
        mean = weighted_mean(shifted, given) if total else (0.0, 0.0, 0.0)
        high, low, terms = high + mean[0] * total, low + mean[1] * total, terms + mean[2] * total
    return f, g, (high + low, 4 * EPSILON * terms, upper, size, feaserr)


@kernel
def left_over(weights: Floats, places: np.ndarray, amounts: Floats) -> Floats:
    rest = weights.copy()
    for k in range(len(places)):
        rest[places[k]] -= amounts[k]
    return rest


@helper_kernel
def _checked_cost(costs: Floats, masses: Masses, plan: Entries) -> tuple[float, float, float]:
    a, b, mass, source_prices, target_prices = masses
    upper = size = moved = violation = norm = 0.0
    for k in range(len(plan.masses)):
        i, j, amount = plan.sources[k], plan.targets[k], plan.masses[k]
        if not (0 <= i < len(a) and 0 <= j < len(b) and amount >= 0 and costs[i, j] < np.inf):
            return np.nan, np.nan, np.nan
        upper, size, moved = upper + amount * costs[i, j], size + amount * abs(costs[i, j]), moved + amount
    for weights, places, prices in ((a, plan.sources, source_prices), (b, plan.targets, target_prices)):
        rest, total, missed = left_over(weights, places, plan.masses), weights.sum(), 0.0
        for k in range(len(rest)):
            wrong = abs(rest[k]) if mass == BALANCED else max(-rest[k], 0.0)
            missed += wrong
            violation += (wrong / max(total, 1e-300)) ** 2
            norm += (weights[k] / max(total, 1e-300)) ** 2
            if mass == PRICED and rest[k] > 4 * EPSILON * weights[k]:
                upper, size = upper + prices[k] * rest[k], size + prices[k] * rest[k]
        if not missed + (abs(moved - mass) if mass >= 0 else 0.0) <= FEASIBLE * total:
            return np.nan, np.nan, np.nan
    return upper, size, np.sqrt(violation) / (1 + np.sqrt(norm))


@helper_kernel
def _ceiling(prices: Floats, place: int, mass: float, price: float) -> float:
    return prices[place] if mass == PRICED else np.inf if mass == BALANCED else price


@helper_kernel
def _cap(potential: Floats, prices: Floats, mass: float, price: float) -> None:
    """Cap the potential at its ceiling. It stays infinite only at places with no mass, which get 0."""
    for k in range(len(potential)):
        capped = min(potential[k], _ceiling(prices, k, mass, price))
        potential[k] = capped if capped < np.inf else 0.0


@vector_kernel
def _onto_columns(costs: Floats, f: Floats, g: Floats) -> None:
    for j in range(len(g)):
        g[j] = np.inf
    for i in range(len(f)):
        for j in range(len(g) if f[i] > -np.inf else 0):
            g[j] = min(g[j], costs[i, j] - f[i])


@vector_kernel
def _onto_rows(costs: Floats, g: Floats, f: Floats) -> None:
    for i in range(len(f)):
        least = np.inf
        for j in range(len(g)):
            least = min(least, costs[i, j] - g[j])
        f[i] = least
