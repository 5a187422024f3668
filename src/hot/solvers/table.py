"""The one table that picks a solver, and the one loop that has its answers certified."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from functools import cache
from importlib import import_module
from typing import NamedTuple, Protocol, cast

from hot.errors import InputError, ProblemTooLarge, RouteFailed
from hot.geometry.spaces import Cloud
from hot.problem import Problem
from hot.runtime.interrupts import interruptible
from hot.runtime.notices import warn
from hot.solution.answer import Answers
from hot.solution.certificate import Goal, certify
from hot.solution.result import Result
from hot.solvers.lattice import Binned, filled_lattice, union_grid
from hot.solvers.settings import Settings
from hot.solvers.trimming import is_lopsided, trimming


class Solver(Protocol):
    """The functions that a solver's module defines."""

    def takes(self, problem: Problem) -> bool: ...

    def solve(self, problem: Problem, settings: Settings) -> Answers: ...


class Row(NamedTuple):
    """A solver, imported when first tried. If `grids` is set it needs grids, or clouds binned on a grid."""

    route: str
    module: str
    methods: tuple[str, ...]
    grids: bool


# The first solver of the method that takes a problem gets it. The simplex takes every problem.
SOLVERS = (
    Row("line", "hot.solvers.line", ("exact",), grids=False),
    Row("plane", "hot.solvers.flow.plane.solver", ("exact",), grids=True),
    Row("dense", "hot.solvers.simplex.dense", ("exact",), grids=False),
    Row("band", "hot.solvers.flow.squared", ("exact",), grids=True),
    Row("cityblock", "hot.solvers.flow.cityblock", ("exact",), grids=True),
    Row("simplex", "hot.solvers.simplex.solver", ("exact",), grids=False),
    Row("splitting", "hot.solvers.splitting.solver", ("hot", "admm"), grids=True),
)
# After an imprecise answer the next solver is tried, if at most this many places have mass.
SECOND_TRY_PLACES = 20_000


def solve_problem(problem: Problem, settings: Settings) -> Result:
    """Solve the problem. A solve that does not converge is reported in `status`, and does not raise."""
    with interruptible(), closing(problem.geometry):
        first = failure = None
        for route, answers in _attempts(problem, settings):
            if failure is not None:
                warn(f"{failure}. The {route} route takes over", RuntimeWarning)
            try:
                result, failure = best_result(problem, answers, settings), None
            except RouteFailed as error:
                failure = RouteFailed(f"the {route} route failed, which is a bug in hot: {error}")
                continue
            if result is None:
                continue
            result.ran_on = result.ran_on or {"backend": "numba", "device": "cpu", "route": route}
            if result.converged:
                return result
            first = first or result
            if result.status != "imprecise" or problem.support > SECOND_TRY_PLACES:
                break
        if failure is not None:
            raise failure
        if first is None:
            raise InputError(
                f"method={settings.method!r} does not take {problem.describe()}; method='exact' does"
            )
        return first


def best_result(problem: Problem, answers: Answers, settings: Settings) -> Result | None:
    """Return the result of the first answer that converges, or else of the last. No answers give None."""
    goal, result = Goal(settings.method, settings.tol, settings.rtol), None
    with closing(answers):
        for answer in answers:
            result = certify(problem, answer, goal, settings.threads)
            if result.converged:
                break
    return result


def _attempts(problem: Problem, settings: Settings) -> Iterator[tuple[str, Answers]]:
    """Yield (route, answers) for each solver that takes the problem, in the table's order."""
    binned = _binned(problem, settings.method) if isinstance(problem.geometry.source, Cloud) else None
    for row in SOLVERS:
        if settings.method not in row.methods or (row.grids and not (binned or problem.geometry.on_grids)):
            continue
        solver = _imported(row.module)
        if row.grids and binned is not None:
            if solver.takes(binned.problem):
                yield (
                    row.route,
                    _carried_back(binned, _answers(solver, binned.problem, settings), settings.method),
                )
        elif solver.takes(problem):
            yield row.route, _answers(solver, problem, settings)


@cache
def _imported(module: str) -> Solver:
    return cast(Solver, import_module(module))


def _answers(solver: Solver, problem: Problem, settings: Settings) -> Answers:
    if is_lopsided(problem):
        return trimming(problem, lambda trimmed: solver.solve(trimmed, settings))
    return solver.solve(problem, settings)


def _binned(problem: Problem, method: str) -> Binned | None:
    if not isinstance(problem.geometry.target, Cloud):
        return None
    grid = filled_lattice(problem) if method == "exact" else union_grid(problem)
    try:
        return None if grid is None else Binned.of(problem, grid)
    except ProblemTooLarge as error:
        raise _on_a_grid(error, method) from None


def _carried_back(binned: Binned, answers: Answers, method: str) -> Answers:
    with closing(answers):
        try:
            yield from map(binned.carried_back, answers)
        except ProblemTooLarge as error:
            raise _on_a_grid(error, method) from None


def _on_a_grid(error: ProblemTooLarge, method: str) -> ProblemTooLarge:
    """Add advice to an error about a grid's size, for a caller who gave points and not a grid."""
    if method == "exact":
        return ProblemTooLarge(
            f"{error}. That grid is the lattice which the points fill; for a coarser one, round their "
            "coordinates to a longer step"
        )
    return ProblemTooLarge(
        f"{error}. The grid has a line for each distinct coordinate; "
        "method='exact' needs none for scattered points"
    )
