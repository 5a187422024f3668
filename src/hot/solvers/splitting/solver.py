"""Solve a grid problem with HOT or ADMM."""

from __future__ import annotations

from hot.problem import Problem
from hot.runtime.progress import Progress
from hot.solution.answer import Answer, Answers
from hot.solution.repair import repaired
from hot.solution.scores import feasibility_error
from hot.solvers.settings import Settings
from hot.solvers.splitting import multiscale
from hot.solvers.splitting.backends import StateFactory, open_backend
from hot.solvers.splitting.loop import Outcome, iterate
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.state import State

# If the bounds are far apart at the tolerance, the solve goes on, to at most this many times its iterations.
PATIENCE = 10


def takes(problem: Problem) -> bool:
    geometry = problem.geometry
    return (
        problem.balanced
        and geometry.metric == "sqeuclidean"
        and geometry.one_grid
        and geometry.dimension == 2
    )


def solve(problem: Problem, settings: Settings) -> Answers:
    """An answer at each check that is within the KKT tolerance or, with `rtol`, at every check."""
    model = ReducedModel.of(problem, absolute=settings.stopping == "absolute")
    with open_backend(model, settings) as new_state:
        state, first_settled = _start(problem, model, settings, new_state), None
        with _progress(problem, settings) as progress:
            for outcome in iterate(state, model, settings, progress):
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
        state.source_potential() * model.potential_unit,
        repaired(problem, state.middle_masses()),
        outcome.iterations,
        outcome.history,
        capped=outcome.capped and not settled,
        settled=outcome.settled,
        primal_objective=outcome.history[-1]["primal_objective"],
        feaserr=feasibility_error(negative_norm, norms.x * scale, norms.primal * scale, model.mass_norm),
    )


def _start(problem: Problem, model: ReducedModel, settings: Settings, new_state: StateFactory) -> State:
    """The state on one grid: zero, or from the solution on the next coarser one."""
    if not (settings.multiscale and multiscale.worthwhile(problem)):
        return new_state(model, model.first_sigma, None)
    coarse, coarse_settings = multiscale.coarsen(problem), multiscale.coarse_settings(settings)
    coarse_model = ReducedModel.of(coarse)
    state = _start(coarse, coarse_model, coarse_settings, new_state)
    with _progress(coarse, settings) as progress:
        any(outcome.settled for outcome in iterate(state, coarse_model, coarse_settings, progress))
    potential = state.source_potential() * coarse_model.potential_unit
    del state
    return new_state(model, multiscale.SIGMA, multiscale.warm_start(problem, model, coarse, potential))


def _progress(problem: Problem, settings: Settings) -> Progress:
    return Progress(f"{settings.method} {'×'.join(map(str, problem.shape))}", settings.progress)
