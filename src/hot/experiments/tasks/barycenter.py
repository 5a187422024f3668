"""The barycenter of a stack: the smooth one with `solver=exact`, and the LP's own with `solver=hot`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import hot
from hot.baselines.ours import HotSolver
from hot.experiments.clock import timed
from hot.experiments.config import one_of
from hot.experiments.isolation import Meter, Outcome
from hot.experiments.records import short_history
from hot.experiments.tasks import Job
from hot.runtime.progress import warming_up

METHODS = {"exact": "smooth", "hot": "hot"}
WARM_UP_BINS = 48**2


def run(job: Job, meter: Meter) -> Outcome:
    method = METHODS[one_of(job.config["solver"]["name"], "the solver for a barycenter", tuple(METHODS))]
    options = HotSolver(**job.solver_options).options | {"method": method, "strict": False}
    geometry = dict(job.data.arrays)
    images = geometry.pop("images")
    dimension = images.ndim - 1
    barycenter: Callable[..., Any] = partial(hot.barycenter, ndim=dimension, **options)

    corner = [min(side, round(WARM_UP_BINS ** (1 / dimension))) for side in images.shape[1:]]
    brief = {"max_iter": 250} if method == "hot" else {}
    with warming_up():
        barycenter(np.random.default_rng(0).random((3, *corner)), **brief)
    work = partial(barycenter, images, job.config["weights"], **geometry)
    found, seconds = timed(work, meter, job.config["benchmark"])

    return {
        key: getattr(found, key) for key in ("status", "iterations", "value", "lower_bound", "upper_bound")
    } | {
        "seconds": seconds,
        "method": method,
        "inputs": len(images),
        "history": short_history(found.history),
        "files": [job.save("barycenter.npz", {"histogram": found.histogram})],
    }
