"""The pairs of a batch, and what one worker does with a few of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hot.api.solve import checked_result
from hot.api.stacks import Member
from hot.errors import InputError, NotConverged
from hot.geometry.spaces import Bins, Grid, Space
from hot.problem import Problem, checked_histogram, checked_problem, point_problem
from hot.runtime.arrays import Floats
from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.progress import reporting
from hot.solution.gradients import mass_gradient, point_gradient
from hot.solvers import stacks
from hot.solvers.settings import Settings
from hot.solvers.table import solve_problem

# Under so many points, or bins in 1 to 3 dimensions, an exact solve spends most of its time in Python.
FEW_POINTS, FEW_BINS = 500, (15_000, 2500, 2500)

# What a gradient is taken in: the masses or the points of a side.
MASSES, POINTS = "masses", "points"
Wanted = tuple[str, int]


class Pair(NamedTuple):
    """Two members, and their `place` in the batch's output."""

    place: tuple[int, ...]
    source: Member
    target: Member


class Solved(NamedTuple):
    """The value of the pair at `place`, and the gradients that the recipe asks for, in its order."""

    place: tuple[int, ...]
    value: float
    gradients: list[Floats]


@dataclass(frozen=True)
class Recipe:
    """What is the same for every pair of a batch."""

    metric: str
    mass: Any
    penalty: Any
    settings: Settings
    strict: bool
    gradients: tuple[Wanted, ...] = ()

    def problem(self, source: Member, target: Member) -> Problem:
        if isinstance(source.space, Grid) and isinstance(target.space, Grid):
            (start, a), (end, b) = _placed(source.space, source), _placed(target.space, target)
            return checked_problem(start, end, (a, b), self.metric, self.mass, self.penalty)
        rules = {"metric": self.metric, "mass": self.mass, "penalty": self.penalty}
        return point_problem(source.space.points, target.space.points, source.masses, target.masses, **rules)


def _placed(grid: Grid, member: Member) -> tuple[Space, Floats]:
    """A sparse member is made dense, if at all, only while its pair is solved."""
    if not hasattr(member.masses, "tocoo"):
        return grid, member.masses
    masses, places, _ = checked_histogram(member.masses, member.name, grid.dimension, empty=True)
    return grid if places is None else Bins.of(grid, places), masses


def mostly_python(pair: Pair, recipe: Recipe, places: int) -> bool:
    """Whether pairs like this one, with up to so many `places` a side, hold the GIL most of the time."""
    space = pair.source.space
    few = FEW_BINS[space.dimension - 1] if isinstance(space, Grid) else FEW_POINTS
    return recipe.settings.method == "exact" and places < few and _common_problem([pair], recipe) is None


def solve_task(pairs: list[Pair], recipe: Recipe, show: bool | None = False) -> list[Solved]:
    """Solve each pair. `show` is the `progress` option, for a process that has not seen the call."""
    solved = []
    with reporting(show):
        together = _solve_together(pairs, recipe)
        for index, pair in enumerate(pairs):
            raise_if_interrupted()
            try:
                value, gradients = together.get(index) or _solve_alone(pair, recipe)
            except Exception as error:
                raise _named(error, pair) from error.__cause__
            for (kind, side), gradient in zip(recipe.gradients, gradients, strict=True):
                if kind == MASSES and len(gaps := (pair.source, pair.target)[side].gaps):
                    gradient.flat[gaps] = 0
            solved.append(Solved(pair.place, value, gradients))
    return solved


def _common_problem(pairs: list[Pair], recipe: Recipe) -> Problem | None:
    """The first pair's problem, if all the pairs are small, on one grid, and can be solved together."""
    grid, members = pairs[0].source.space, (one for pair in pairs for one in (pair.source, pair.target))
    alike = (one.space is grid and isinstance(one.masses, np.ndarray) for one in members)
    if not (isinstance(grid, Grid) and grid.dimension == 2 and all(alike)):
        return None
    problem = recipe.problem(pairs[0].source, pairs[0].target)
    return problem if stacks.takes(problem, recipe.settings) else None


def _solve_together(pairs: list[Pair], recipe: Recipe) -> dict[int, tuple[float, list[Floats]]]:
    """The value and the gradients of each pair that is proved optimal when all are solved together."""
    if (problem := _common_problem(pairs, recipe)) is None:
        return {}
    a, b = np.array([pair.source.masses for pair in pairs]), np.array([pair.target.masses for pair in pairs])
    values, optimal, gradients = stacks.solve(problem.geometry, a, b)
    return {
        index: (values[index], [gradients[side, index] for _, side in recipe.gradients])
        for index in np.flatnonzero(optimal).tolist()
    }


def _solve_alone(pair: Pair, recipe: Recipe) -> tuple[float, list[Floats]]:
    result = solve_problem(recipe.problem(pair.source, pair.target), recipe.settings)
    if recipe.strict:
        checked_result(result, recipe.settings)
    of = {MASSES: mass_gradient, POINTS: point_gradient}
    return float(result.value), [of[kind](result, side) for kind, side in recipe.gradients]


def _named(error: Exception, pair: Pair) -> Exception:
    """The error, with its pair in the message."""
    where = f"pair {pair.place}, {pair.source.name} against {pair.target.name}".replace(",)", ")")
    if isinstance(error, InputError | NotConverged):
        error.args = (f"{where}: {error}",)
        return error
    named = RuntimeError(f"{where}: {type(error).__name__}: {error}")
    return named.with_traceback(error.__traceback__)
