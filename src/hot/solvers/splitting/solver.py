"""Solve a grid problem with HOT or ADMM."""

from __future__ import annotations

from contextlib import closing

from hot.problem import Problem
from hot.solution.answer import Answer, Answers
from hot.solution.scores import feasibility_error
from hot.solvers.settings import Settings
from hot.solvers.splitting.driver import checks
from hot.solvers.splitting.loop import Outcome
from hot.solvers.splitting.model.reduced import Programme, ReducedModel
from hot.solvers.splitting.plans import feasible_flow
from hot.solvers.splitting.state import State

# If the bounds are still far apart when the KKT tolerance is met, the solve goes on, to at most PATIENCE
# times the iterations that it had taken by then.
PATIENCE = 10


def takes(problem: Problem) -> bool:
    return problem.balanced and problem.geometry.is_squared and problem.geometry.one_grid


def solve(problem: Problem, settings: Settings) -> Answers:
    """Yield an answer at each check once the KKT tolerance is met or, with `rtol`, at every check."""
    first_settled = None
    with closing(checks(Programme.of(problem), settings)) as pauses:
        for model, state, outcome in pauses:
            if outcome.settled and settings.rtol is None:
                first_settled = first_settled or outcome.iterations
            if first_settled or outcome.capped or settings.rtol is not None:
                yield _answer(problem, model, state, outcome, settled=first_settled is not None)
            if first_settled and outcome.iterations >= PATIENCE * first_settled:
                return


def _answer(problem: Problem, model: ReducedModel, state: State, outcome: Outcome, settled: bool) -> Answer:
    norms, scale = outcome.norms, model.mass_scale
    negative_norm = state.negative_norm() * scale
    return Answer(
        state.potentials()[0, 0] * model.potential_unit,
        feasible_flow(problem, state.layers()[0]),
        outcome.iterations,
        outcome.history,
        capped=outcome.capped and not settled,
        settled=outcome.settled,
        primal_objective=outcome.history[-1]["primal_objective"],
        feaserr=feasibility_error(negative_norm, norms.x * scale, norms.primal * scale, model.mass_norm),
        ran_on=outcome.ran_on,
    )
