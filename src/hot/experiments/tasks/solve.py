"""One solver on one pair, timed and scored by the code that all solvers share."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from hot.baselines import Measurement, measure, reference_value
from hot.errors import InputError
from hot.experiments.config import Config
from hot.experiments.datasets.samples import MIXTURES, sample_mixtures
from hot.experiments.isolation import Meter, Outcome
from hot.experiments.records import short_history
from hot.experiments.tasks import Job
from hot.problem import Problem, grid_problem

# With `reference=auto`, larger problems go without a gap: the exact solve would be a good part of the job.
MOST_BINS_FOR_AUTO_REFERENCE = 128 * 128
# A solver that can stop itself does so before the job's limit, so that its row keeps the numbers reached.
OWN_SHARE_OF_TIME_LIMIT = 0.9


def run(job: Job, meter: Meter) -> Outcome:
    config, problem = job.config, _problem(job)
    solver = build_solver(config)
    if job.data.name in MIXTURES and hasattr(solver, "with_sampler"):
        solver = solver.with_sampler(partial(sample_mixtures, job.data.name))
    measured = measure(
        solver,
        problem,
        memory_limit_gb=config["limits"]["memory_gb"],
        on_start=meter.start,
        on_solved=meter.stop,
    )
    extras = {
        "history": short_history(measured.history),
        "files": [job.save("points.npz", measured.arrays)] if measured.arrays else [],
        "gpu": _gpu(),
    }
    meter.keep(measured.numbers | extras)
    return _with_reference(measured, job, problem).numbers | extras


def build_solver(config: Config) -> Any:
    # An option left at null takes the solver's own default.
    options = {key: value for key, value in config["solver"].items() if key != "name" and value is not None}
    if "time_limit" in config["solver"] and config["limits"]["seconds"]:
        options.setdefault("time_limit", OWN_SHARE_OF_TIME_LIMIT * config["limits"]["seconds"])
    try:
        return instantiate(options, _convert_="all")
    except InstantiationException as error:
        raise InputError(f"solver {config['solver']['name']}: {error.__cause__ or error}") from None


def _problem(job: Job) -> Problem:
    if "a" in job.data.arrays:
        return grid_problem(**job.data.arrays)
    from hot.problem import point_problem

    return point_problem(job.data.arrays["x"], job.data.arrays["y"], None, None)


def _with_reference(measured: Measurement, job: Job, problem: Problem) -> Measurement:
    numbers, wanted = measured.numbers, job.config["reference"]
    if wanted == "auto":
        wanted = problem.source.size <= MOST_BINS_FOR_AUTO_REFERENCE
    if numbers["value"] is None:
        return measured
    if job.config["solver"].get("method") == "exact":
        return measured.with_reference(numbers["value"]) if numbers["status"] == "optimal" else measured
    if not wanted:
        return measured
    return measured.with_reference(reference_value(problem) if job.optimum is None else job.optimum)


def _gpu() -> str | None:
    """The name of the GPU that this process has used, if any."""
    torch = sys.modules.get("torch")
    return torch.cuda.get_device_name() if torch and torch.cuda.is_initialized() else None
