"""One solver on one pair, timed and scored by the code that all solvers share."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from hot.baselines.measurement import Measurement, measure, reference_value
from hot.baselines.ours import HotSolver
from hot.baselines.record import PAPERS_PROBLEM, SUCCEEDED
from hot.errors import InputError
from hot.experiments.clock import timed
from hot.experiments.commits import imported_from
from hot.experiments.config import Config
from hot.experiments.datasets.samples import MIXTURES, sample_mixtures
from hot.experiments.isolation import Meter, Outcome
from hot.experiments.records import short_history
from hot.experiments.tasks import Job
from hot.experiments.tasks.sampling import sampling_floor
from hot.problem import Problem, grid_problem, point_problem
from hot.solution.result import Result

# With `reference=auto`, larger problems go without a gap: the exact solve would be a good part of the job.
MOST_BINS_FOR_AUTO_REFERENCE = 128 * 128
# A solver that can stop itself does so before the job's limit, so that its row keeps the numbers reached.
OWN_SHARE_OF_TIME_LIMIT = 0.9


class WithPlan(HotSolver):
    """For the benchmark, whose times and peaks run from the masses to the bounds and the plan."""

    def _run(self, problem: Problem) -> Result:
        result = super()._run(problem)
        result.sparse_plan, result.upper_bound  # noqa: B018
        return result


class AtCommit(WithPlan):
    """Another commit's hot is known only by its public names, so it makes its own checks."""

    always = {"strict": False}

    def check(self, problem: Problem) -> None:
        pass

    def memory_bytes(self, problem: Problem) -> float:
        return 0.0


def run(job: Job, meter: Meter) -> Outcome:
    config, problem = job.config, problem_of(job)
    solver = build_solver(config)
    if learns := job.data.name in MIXTURES and hasattr(solver, "with_sampler"):
        solver = solver.with_sampler(partial(sample_mixtures, job.data.name))
    if isinstance(solver, HotSolver) and config["benchmark"]:
        solver = (AtCommit if job.source else WithPlan)(**solver.options)
    elif job.source:
        raise InputError(f"commit is for hot's own solvers, not for solver={config['solver']['name']}")
    clock = partial(timed, meter=meter, benchmark=config["benchmark"])
    with imported_from(job.source):
        measured = measure(solver, problem, memory_limit_gb=config["limits"]["memory_gb"], clock=clock)
    if isinstance(solver, WithPlan):
        measured.numbers["plan_seconds"] = None
    extras = {
        "history": short_history(measured.history),
        "files": [job.save("points.npz", measured.arrays)] if measured.arrays else [],
    }
    meter.keep(measured.numbers | extras)
    numbers = _with_reference(measured, job, problem).numbers
    if learns and numbers["reference"] is not None:
        extras["sampling_floor"] = sampling_floor(
            job.data.name, problem, numbers["reference"], config["seed"]
        )
    return numbers | extras


def build_solver(config: Config) -> Any:
    # An option left at null takes the solver's own default.
    options = {key: value for key, value in config["solver"].items() if key != "name" and value is not None}
    if config["rtol"] is not None and "rtol" not in options:
        print(f"warning: rtol has no effect on solver={config['solver']['name']}", file=sys.stderr)
    if "time_limit" in config["solver"] and config["limits"]["seconds"]:
        options.setdefault("time_limit", OWN_SHARE_OF_TIME_LIMIT * config["limits"]["seconds"])
    try:
        return instantiate(options, _convert_="all")
    except InstantiationException as error:
        raise InputError(f"solver {config['solver']['name']}: {error.__cause__ or error}") from None


def problem_of(job: Job) -> Problem:
    arguments = job.data.arrays | {key: job.config[key] for key in PAPERS_PROBLEM}
    if "x" in arguments:
        return point_problem(**arguments)
    return grid_problem(**arguments, ndim=arguments["a"].ndim)


def _with_reference(measured: Measurement, job: Job, problem: Problem) -> Measurement:
    numbers, wanted, solver = measured.numbers, job.config["reference"], job.config["solver"]
    if wanted == "auto":
        wanted = problem.source_weights.size <= MOST_BINS_FOR_AUTO_REFERENCE
    if numbers["value"] is None:
        return measured
    if solver.get("method") == "exact" and numbers["status"] == "optimal" and not job.source:
        return measured.with_reference(numbers["value"])
    # An exact solve that fell short would only do so again.
    if not wanted or (solver.get("method") == "exact" and numbers["status"] not in SUCCEEDED):
        return measured
    return measured.with_reference(reference_value(problem) if job.optimum is None else job.optimum)
