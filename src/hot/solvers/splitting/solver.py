"""Solve a grid problem with HOT or ADMM, and certify the answer."""

from __future__ import annotations

from functools import partial

from hot.problem import GridProblem
from hot.runtime.progress import Progress
from hot.solution.bounds import certify
from hot.solution.repair import repaired_plan
from hot.solution.result import Result
from hot.solution.scores import feasibility_error
from hot.solvers.settings import Settings
from hot.solvers.splitting import multiscale
from hot.solvers.splitting.backends import StateFactory, open_backend
from hot.solvers.splitting.loop import Outcome, iterate
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.state import State


def solve_splitting(problem: GridProblem, settings: Settings) -> Result:
    model = ReducedModel.of(problem, absolute=settings.stopping == "absolute")
    with open_backend(model, settings) as new_state:
        state, outcome = _solve_level(problem, model, settings, new_state)
        negative_norm, middle = state.negative_norm(), state.middle_masses()
        source_potential = state.source_potential() * model.potential_unit
    potentials, lower_bound = certify(problem, source_potential)
    norms, scale = outcome.norms, model.mass_scale
    return Result(
        problem=problem,
        method=settings.method,
        status=outcome.status,
        value=lower_bound,
        lower_bound=lower_bound,
        primal_objective=outcome.history[-1]["primal_objective"],
        feaserr=feasibility_error(
            negative_norm * scale, norms.x * scale, norms.primal * scale, model.mass_norm
        ),
        potentials=potentials,
        iterations=outcome.iterations,
        make_plan=partial(repaired_plan, problem, middle),
        history=outcome.history,
    )


def _solve_level(
    problem: GridProblem, model: ReducedModel, settings: Settings, new_state: StateFactory
) -> tuple[State, Outcome]:
    """Iterate on one grid, from zero or from the solution on the next coarser one."""
    if settings.multiscale and multiscale.worthwhile(problem):
        coarse = multiscale.coarsen(problem)
        coarse_model = ReducedModel.of(coarse)
        coarse_state, _ = _solve_level(coarse, coarse_model, multiscale.coarse_settings(settings), new_state)
        potential = coarse_state.source_potential() * coarse_model.potential_unit
        del coarse_state
        state = new_state(model, multiscale.SIGMA, multiscale.warm_start(problem, model, coarse, potential))
    else:
        state = new_state(model, model.first_sigma, None)
    with Progress("{} {}×{}".format(settings.method, *problem.shape), settings.progress) as progress:
        return state, iterate(state, model, settings, progress)
