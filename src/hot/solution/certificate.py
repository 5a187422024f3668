"""The one place where an answer gets its bounds and its status. No solver certifies its own answer."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hot.errors import RouteFailed
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solution import dense
from hot.solution.answer import Answer, Entries
from hot.solution.bounds import SAME_TOTAL, Dual, dual_bound
from hot.solution.result import Result
from hot.solution.scores import feasibility_error
from hot.solution.units import FEASIBLE, TOTAL_BITS
from hot.types import Method, Status

# The bounds *meet* if they differ by at most this fraction of the value.
GAP = 1e-9
# For inputs that nearly coincide, the bounds also meet if their gap is within what float64 potentials lose:
# `LOST_OF_LARGEST` × the largest cost, or `LOST_OF_STEP` × the cost of a step between neighbours. This
# allowance is capped at `GAP` × the cost of that step.
LOST_OF_LARGEST, LOST_OF_STEP = 1e-14, 1e-12
# The worst-case rounding error of the lower bound may exceed the allowed gap by this factor.
WORST_CASE = 1000
# HOT and ADMM have converged only if the relative gap is within 3√tol, clipped to this range. The KKT
# residual is not enough: beside a far outlier, it is met long before the value is resolved.
CLOSE = (0.01, 0.05)
# A gap within this fraction of the cost of a step between neighbours is also close enough.
CLOSE_OF_STEP = 1e-6
# One kernel certifies a stored matrix of up to this many pairs. Larger ones gain from the threaded path.
QUICK_PAIRS = 2**21


class Goal(NamedTuple):
    """What the caller asked for: a method, the KKT tolerance of an iterative one, or bounds within `rtol`."""

    method: Method = "exact"
    tol: float = 1e-6
    rtol: float | None = None


class Proof(NamedTuple):
    """A plan's cost and feaserr, a dual bound, and whether the two bounds meet."""

    upper: float
    feaserr: float
    dual: Dual
    met: bool


def certify(problem: Problem, answer: Answer, goal: Goal, threads: int | None = None) -> Result:
    """Check the answer's plan, prove a bound from its potential, and judge the two against the `goal`."""
    geometry = problem.geometry
    upper, feaserr, dual, met = _quick_proof(problem, answer) or _proof(problem, answer, threads)
    lower = dual.value - (0.0 if met else dual.rounding)
    lower = min(max(lower, 0.0) if lower < 0 and geometry.never_negative else lower, upper)
    gap = abs(upper - dual.value) + dual.rounding

    status: Status | None
    if goal.method == "exact" or goal.rtol is not None:
        status = "optimal" if met else "converged" if gap <= (goal.rtol or 0.0) * max(lower, -upper) else None
    else:
        close = float(np.clip(3 * math.sqrt(goal.tol), *CLOSE))
        settled = answer.settled and (
            met or gap <= close * lower or gap <= CLOSE_OF_STEP * geometry.resolution
        )
        status = "converged" if settled else None
    return Result(
        problem=problem,
        method=goal.method,
        status=status or ("max_iter" if answer.capped else "imprecise"),
        value=upper if status == "optimal" or answer.plan_leads else lower,
        lower_bound=lower,
        upper_bound=upper,
        primal_objective=upper if answer.primal_objective is None else answer.primal_objective,
        feaserr=feaserr if answer.feaserr is None else answer.feaserr,
        potentials=dual.potentials,
        price=dual.price,
        iterations=answer.iterations,
        make_plan=partial(answer.flow.plan, geometry),
        history=list(answer.history),
        ran_on=dict(answer.ran_on),
    )


def _proof(problem: Problem, answer: Answer, threads: int | None) -> Proof:
    geometry, flow = problem.geometry, answer.flow
    rests, feaserr = _checked_sums(problem, flow.marginals(geometry))
    dual = dual_bound(problem, answer, threads)
    paid = _penalties(problem, rests)
    upper = size = flow.cost(geometry) + paid
    if not math.isfinite(upper):
        raise RouteFailed("its plan uses a pair that is forbidden")
    if not geometry.never_negative:
        entries = Entries.of(flow.plan(geometry))
        size = float(entries.masses @ np.abs(geometry.costs(*entries[:2]))) + paid
    return Proof(upper, feaserr, dual, _meet(problem, dual, upper, size, answer.rounded))


def _quick_proof(problem: Problem, answer: Answer) -> Proof | None:
    """Do the work of `_proof` in one kernel, for a small matrix. Return None unless it proves optimality."""
    matrix = problem.geometry.matrix
    if matrix is None or matrix.size > QUICK_PAIRS or not isinstance(answer.flow, Entries):
        return None
    a, b, prices = problem.source_weights, problem.target_weights, problem.penalty
    f, g, (value, rounding, upper, size, feaserr) = dense.prove(
        matrix, dense.Masses.of(problem), answer.potential.ravel(), answer.price, answer.flow, True
    )
    if not bounds_meet(value, rounding, upper, size):
        return None
    price = prices if problem.mass is None else answer.price * bool(size)
    return Proof(upper, feaserr, Dual((f.reshape(a.shape), g.reshape(b.shape)), price, value, rounding), True)


def _checked_sums(problem: Problem, marginals: tuple[Floats, Floats]) -> tuple[list[Floats], float]:
    """Return (each side's unmatched masses, feaserr), or raise `RouteFailed` if the plan is infeasible.

    The list of unmatched masses is empty unless the problem has a penalty.
    """
    violation = size = 0.0
    rests = []
    for masses, sums in zip((problem.source.ravel(), problem.target.ravel()), marginals, strict=True):
        rest = masses - sums
        total = 1.0 if problem.balanced else float(masses.sum())
        wrong = np.abs(rest) if problem.balanced else np.maximum(-rest, 0)
        missed = float(wrong.sum())
        if problem.mass is not None:
            missed += abs(float(sums.sum()) - problem.mass)
        if not missed <= FEASIBLE * total:
            raise RouteFailed(f"its plan misses the masses by {missed:g}")
        if problem.penalty is not None:
            rests.append(rest)
        scale = 1.0 if problem.balanced else 1 / max(total, 1e-300)
        violation += float(np.square(wrong * scale).sum())
        size += float(np.square(masses * scale).sum())
    return rests, feasibility_error(0.0, 0.0, math.sqrt(violation), math.sqrt(size))


def _penalties(problem: Problem, rests: list[Floats]) -> float:
    """Return the penalty paid for the unmatched masses `rests`.

    Remainders that come only from rounding the totals, or from rounding each mass to integer units, are not
    charged, since a large penalty would magnify them.
    """
    if not rests:
        return 0.0
    sides = problem.source.ravel(), problem.target.ravel()
    (lighter, spare), (heavier, _) = sorted(
        (float(masses.sum()), float(rest.sum())) for masses, rest in zip(sides, rests, strict=True)
    )
    if (penalty := problem.one_penalty) is None:
        unit = 2.0 ** (1 - TOTAL_BITS) * sum(float(np.minimum(masses, 2 * lighter).sum()) for masses in sides)
        return sum(
            float(
                prices.ravel()
                @ np.where(rest > np.minimum(SAME_TOTAL * masses + unit, masses / 2), rest, 0.0)
            )
            for prices, masses, rest in zip(problem.prices or (), sides, rests, strict=True)
        )
    rounding_mass = SAME_TOTAL * lighter + sum(map(len, rests)) * 2.0 ** (2 - TOTAL_BITS) * lighter
    surplus = 0.0 if math.isclose(lighter, heavier, rel_tol=SAME_TOTAL) else heavier - lighter
    return penalty * (surplus + 2 * spare * (spare > rounding_mass))


def bounds_meet(lower: Any, rounding: Any, upper: Any, size: Any) -> Any:
    """Whether the dual value `lower`, with its `rounding` error, proves the cost `upper` optimal.

    `size` is the same cost with every term counted as positive. The arguments may be arrays.
    """
    return (abs(upper - lower) <= GAP * size) & (rounding <= WORST_CASE * GAP * size)


def _meet(problem: Problem, dual: Dual, upper: float, size: float, strictly: bool) -> bool:
    if bounds_meet(dual.value, dual.rounding, upper, size) or (
        upper == 0 and problem.geometry.never_negative
    ):
        return True
    if strictly:
        return False
    gap = max(abs(upper - dual.value), dual.rounding / WORST_CASE)
    geometry = problem.geometry
    moved = 1.0
    if not problem.balanced:
        moved = problem.mass or float(min(problem.source.sum(), problem.target.sum()))
    huge_penalty = (problem.one_penalty or 0.0) > problem.useful_penalty
    if huge_penalty and gap <= dual.rounding <= WORST_CASE * GAP * size:
        # Under this penalty the last digit of a total mass is worth the gap, so the input fixes the value no
        # more precisely.
        return True
    if gap > LOST_OF_STEP * geometry.largest_cost * moved:
        return False
    step = geometry.resolution
    return gap <= moved * max(LOST_OF_STEP * step, min(GAP * step, LOST_OF_LARGEST * geometry.largest_cost))
