"""Rotated moons: an SVM trained on the source, against one trained on the source carried to the target.

Each is scored twice: cross-validated, as in Courty et al., and with scikit-learn's defaults.
"""

from __future__ import annotations

import time
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

import hot
from hot.experiments.config import Config, one_of, positive
from hot.experiments.isolation import Meter, Outcome
from hot.experiments.tasks import Job

FOLDS = 5
MESH_POINTS = 101
TRAINED_ON = {"svm": "source", "otda": "transported"}


def run(job: Job, meter: Meter) -> Outcome:
    arrays, grid = job.data.arrays, _svm_grid(job.config["data"]["svm"])
    draws = [{key: array[index] for key, array in arrays.items()} for index in range(len(arrays["source"]))]
    _adapter(job).fit(Xs=draws[0]["source"][:4], Xt=draws[0]["target"][:4])

    meter.start()
    start = time.perf_counter()
    for draw in draws:
        draw["transported"] = (
            _adapter(job).fit(Xs=draw["source"], Xt=draw["target"]).transform(draw["source"])
        )
    seconds = time.perf_counter() - start
    meter.stop()

    outcome: Outcome = {"status": "done", "seconds": seconds}
    picture = {key: array for key, array in draws[0].items() if not key.startswith("test")}
    reach = 1.15 * max(np.abs(picture["source"]).max(), np.abs(picture["target"]).max())
    axis = picture["grid_x"] = picture["grid_y"] = np.linspace(-reach, reach, MESH_POINTS)
    mesh = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    classifiers = {"": GridSearchCV(SVC(kernel="rbf"), grid, cv=FOLDS), "default_": SVC()}
    for prefix, method in product(classifiers, TRAINED_ON):
        name, training = prefix + method, TRAINED_ON[method]
        models = [clone(classifiers[prefix]).fit(draw[training], draw["source_labels"]) for draw in draws]
        scores = [
            model.score(draw["test"], draw["test_labels"]) for model, draw in zip(models, draws, strict=True)
        ]
        outcome |= {f"{name}_accuracy": np.mean(scores), f"{name}_accuracies": scores}
        decision = models[0].decision_function(mesh).reshape(MESH_POINTS, MESH_POINTS)
        picture[f"{name}_decision"] = decision.round(3).astype(np.float32)
    return outcome | {"files": [job.save("moons.npz", picture)]}


def _adapter(job: Job) -> Any:
    options: Any = job.solver_options
    one_of(
        job.config["solver"]["name"],
        "the solver for domain adaptation",
        ("hot", "admm", "hot_multiscale", "exact"),
    )
    named = {key: options.pop(key) for key in ("method", "tol", "max_iter") if key in options}
    return hot.DomainAdapter(**named, options=options)


def _svm_grid(choices: Config) -> dict[str, list[float]]:
    return {
        name: [positive(value, f"data.svm.{name}") for value in np.ravel(choices[name]).tolist()]
        for name in ("C", "gamma")
    }
