"""From groups of records to the words and numbers of a table."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from hot.baselines.record import PAPERS_PROBLEM, SUCCEEDED
from hot.report.records import answered
from hot.report.table import MISSING, Cell

NOTHING = "–"
SHORT = "†"
SHORT_NOTE = f"{SHORT} Includes solves that were stopped short of their tolerance."

SOLVERS = {
    "hot": "HOT",
    "admm": "ADMM",
    "hot_multiscale": "HOT multiscale",
    "exact": "Exact",
    "network_simplex": "Network simplex",
    "gurobi": "Gurobi",
    "highs": "HiGHS",
    "pot_emd": "POT emd",
    "scipy_1d": "SciPy",
    "conv_sinkhorn": "Conv. Sinkhorn",
    "sinkhorn": "Sinkhorn",
    "w2_neural_dual": "W2NeuralDual",
}
DATA = {
    "classic": "Classic",
    "shapes": "Shapes",
    "classic-standin": "Classic stand-in",
    "shapes-standin": "Shapes stand-in",
    "classic-enlarged": "enlarged",
    "ott_circle": "Circle Gaussian",
    "ott_checkerboard": "CheckerBoard",
}
# A label names these whenever they are set.
WHEN_SET = ("rtol", "commit", *PAPERS_PROBLEM)
STATUSES = {"memory_limit": "memory limit", "time_limit": "time limit", "max_iter": "iteration cap"}


def significant(value: float) -> str:
    """Three significant digits, without an exponent."""
    if value == 0:
        return "0"
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


METRICS: dict[str, tuple[str, Callable[[float], str]]] = {
    "seconds": ("time (s)", significant),
    "gap": ("gap", "{:.2e}".format),
    "value_error": ("error of value", "{:.2e}".format),
    "feaserr": ("feaserr", "{:.2e}".format),
    "iterations": ("iterations", "{:.0f}".format),
    "memory_gb": ("memory (GB)", "{:.3f}".format),
    "primal_objective": ("objective", "{:.4f}".format),
    "inference_seconds": ("of which inference (s)", significant),
}


def number(value: float | None, metric: str = "seconds") -> str:
    return NOTHING if value is None or not math.isfinite(value) else METRICS[metric][1](value)


def data_name(data: str) -> str:
    return DATA.get(data, data)


def grid_name(res: float) -> str:
    return NOTHING if math.isnan(res) else f"{res:.0f}×{res:.0f}"


def status_name(status: str, reason: str = "") -> str:
    if status == "skipped":
        causes = {"licence": "needs a licence", "no GPU": "no GPU", "not installed": "not installed"}
        return next((name for word, name in causes.items() if word in reason), "skipped")
    return STATUSES.get(status, status or "unfinished")


def failure(group: pd.DataFrame) -> str:
    """Why a group of jobs has no numbers."""
    names = map(status_name, group.status, group.reason)
    return ", ".join(dict.fromkeys(names)) or MISSING


def mean_text(group: pd.DataFrame, metric: str) -> str:
    """The mean over the jobs that gave numbers. The time stands in for the group when it has none."""
    solved = answered(group)
    if solved.empty:
        return failure(group) if metric == "seconds" else NOTHING
    text = number(solved[metric].mean(), metric)
    return text + SHORT if text != NOTHING and not solved.status.isin(SUCCEEDED).all() else text


def count_text(group: pd.DataFrame) -> str:
    """How many jobs a mean is over, and what became of the others."""
    solved = answered(group)
    if solved.empty:
        return NOTHING
    lost = group.drop(solved.index)
    causes = Counter(map(status_name, lost.status, lost.reason))
    return " + ".join([str(len(solved)), *(f"{count} {cause}" for cause, count in causes.items())])


def paper_text(entry: dict[str, Any] | None, metric: str) -> str:
    if entry and "status" in entry and metric == "seconds":
        return status_name(entry["status"])
    if not entry or metric not in entry:
        return ""
    return number(entry[metric], metric) if metric in ("gap", "feaserr") else f"{entry[metric]:.10g}"


def metric_rows(
    keys: Sequence[str],
    groups: Sequence[pd.DataFrame],
    paper: Sequence[dict[str, Any] | None],
    metrics: Iterable[str],
    count: bool = True,
) -> list[list[str | Cell]]:
    """A row for each metric, with a column for each group."""
    rows: list[list[str | Cell]] = []
    for metric in metrics:
        cells = (
            Cell(mean_text(g, metric), paper_text(p, metric)) for g, p in zip(groups, paper, strict=True)
        )
        rows.append([*keys, METRICS[metric][0], *cells])
    return [*rows, [*keys, "pairs", *map(count_text, groups)]] if count else rows


def short_notes(frame: pd.DataFrame) -> list[str]:
    return [] if answered(frame).status.isin(SUCCEEDED).all() else [SHORT_NOTE]


def variants(
    frame: pd.DataFrame, expected: Sequence[str] = (), ignoring: Sequence[str] = ()
) -> list[tuple[str, str, pd.DataFrame]]:
    """(solver, label, records) for each solver and settings. Jobs with different settings never share a mean.

    A label names the settings that tell its records from others of the same solver, and a λ that is not the
    paper's. An `expected` solver is listed even if it has no records.
    """
    found = []
    for solver in in_order({*expected, *frame.solver}, SOLVERS):
        own = frame[frame.solver == solver]
        settings = [{k: v for k, v in options.items() if k not in ignoring} for options in own.options]
        keys = sorted({key for options in settings for key in options})
        shown = [
            k
            for k in keys
            if k in ("tuned", *WHEN_SET) or len({repr(options.get(k)) for options in settings}) > 1
        ]
        if "regularisation" not in shown and any(o.get("regularisation", 1e-4) != 1e-4 for o in settings):
            shown.append("regularisation")
        labels = [
            ", ".join(
                [SOLVERS.get(solver, solver), *filter(None, (_setting(k, options.get(k)) for k in shown))]
            )
            for options in settings
        ]
        for label in sorted(set(labels)) or [SOLVERS.get(solver, solver)]:
            found.append((solver, label, own[pd.Series(labels, own.index, object) == label]))
    return found


def problems(frame: pd.DataFrame, expected: Iterable[tuple[str, float]] = ()) -> list[tuple[str, float]]:
    """The (data set, resolution) of the records and the `expected` ones, unless stand-ins replace them."""
    frame = frame[frame.res.notna()]
    present = set(frame.data)
    found = set(zip(frame.data, frame.res, strict=True))
    found |= {
        (data, float(res)) for data, res in expected if data in present or f"{data}-standin" not in present
    }
    order = in_order({data for data, _ in found}, DATA)
    return sorted(found, key=lambda problem: (order.index(problem[0]), problem[1]))


def in_order(names: Iterable[str], known: Iterable[str]) -> list[str]:
    names = set(names)
    return [name for name in known if name in names] + sorted(names.difference(known))


def _setting(key: str, value: Any) -> str:
    if key in WHEN_SET and value is None:
        return ""
    if key == "tuned":
        return "tuned" if value else "plain"
    if key == "regularisation" and isinstance(value, float):
        return f"λ = {100 * value:g}%"
    return f"{key} = {'default' if value is None else value}"
