"""Which problems the routes on listed arcs take, and which they refuse."""

from __future__ import annotations

from hot.errors import ProblemTooLarge
from hot.problem import Problem
from hot.runtime.memory import require_memory

# The largest cost may be this many times the shortest step's. The first unit of cost must stay well above the
# float64 rounding error of the largest cost.
WIDEST_RANGE = 2.0**40
# Arcs are numbered in 32 bits, and this leaves a margin.
MOST_NODES = 2**25
# Rough times in microseconds on one core: `START_TIME` to start a flow route, and `SIMPLEX_PER_PLACE` for
# each place in the simplex. The latter grows as (places / `SIMPLEX_SLOWS_FROM`) ** `SIMPLEX_POWER` past that
# size. By this model, small or scattered supports go to the simplex.
START_TIME, SIMPLEX_PER_PLACE, SIMPLEX_SLOWS_FROM, SIMPLEX_POWER = 15_000, 25, 10_000, 0.6


def can_solve(problem: Problem, least_cost: float) -> bool:
    """Whether these routes apply: the problem is between grids of up to three axes, and some mass may move.

    `least_cost` is the cost of the shortest step. An axis must span less than its period, so that no two of
    its bins are the same place.
    """
    geometry = problem.geometry
    return (
        geometry.on_grids
        and geometry.dimension <= 3
        and 0 < geometry.largest_cost <= WIDEST_RANGE * least_cost
        and min(seams(problem), default=1.0) > 0
        and not isinstance(problem.penalty, tuple)
        and 0 not in (problem.mass, problem.penalty)
        and bool(problem.source_weights.any() and problem.target_weights.any())
    )


def seams(problem: Problem) -> list[float]:
    """The step from the last bin round to the first, on each axis of either grid that has a period."""
    geometry = problem.geometry
    return [
        period - abs(axis[-1] - axis[0])
        for grid in geometry.grids
        for axis, period in zip(grid.axes, geometry.cost.period or (), strict=False)
        if period
    ]


def beats_simplex(problem: Problem, microseconds: float) -> bool:
    places = problem.support
    slowing = max(places / SIMPLEX_SLOWS_FROM, 1.0) ** SIMPLEX_POWER
    return bool(START_TIME + microseconds < SIMPLEX_PER_PLACE * slowing * places)


def require_capacity(problem: Problem, nodes: int, needed: float) -> None:
    what = f"exact on a {'×'.join(map(str, problem.shape))} grid"
    require_memory(needed, what, "use a coarser grid")
    if nodes > MOST_NODES:
        raise ProblemTooLarge(f"{what} is past its limit of {MOST_NODES:,} nodes; use a coarser grid")
