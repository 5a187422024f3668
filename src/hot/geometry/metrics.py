"""The metrics: what it costs to move a unit of mass by a step."""

from __future__ import annotations

from typing import Any

import numpy as np

from hot.errors import InputError
from hot.runtime.arrays import Floats

METRICS = ("sqeuclidean", "cityblock", "euclidean")
# Kernels take a metric by its place in `METRICS`.
SQEUCLIDEAN, CITYBLOCK, EUCLIDEAN = range(3)

OTHER_NAMES = {
    **dict.fromkeys(("manhattan", "l1", "taxicab"), "cityblock"),
    **dict.fromkeys(("l2", "w1", "emd"), "euclidean"),
    **dict.fromkeys(("w2", "squared"), "sqeuclidean"),
}


def checked_metric(metric: Any) -> str:
    if isinstance(metric, str) and metric in METRICS:
        return metric
    meant = OTHER_NAMES.get(metric.lower(), metric.lower()) if isinstance(metric, str) else None
    hint = f" (did you mean {meant!r}?)" if meant in METRICS else ""
    given = repr(metric) if isinstance(metric, str) else f"a {type(metric).__name__}"
    raise InputError(f"metric must be one of {', '.join(METRICS)}, not {given}{hint}")


def step_costs(steps: Floats, metric: str) -> Floats:
    """The cost of each step, whose coordinates run along the last axis."""
    if metric == "cityblock":
        return np.einsum("...i->...", np.abs(steps))
    squares = np.einsum("...i,...i->...", steps, steps)
    return squares if metric == "sqeuclidean" else np.sqrt(squares)


def step_slopes(steps: Floats, metric: str) -> Floats:
    """The gradient of `step_costs` in each step. At a kink it is 0, which is a subgradient."""
    if metric == "sqeuclidean":
        return 2 * steps
    if metric == "cityblock":
        return np.sign(steps)
    lengths = step_costs(steps, metric)[..., None]
    return np.divide(steps, lengths, out=np.zeros_like(steps), where=lengths > 0)
