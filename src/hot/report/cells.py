"""From groups of records to the words and numbers of a table."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from hot.baselines.record import PAPERS_PROBLEM, SUCCEEDED
from hot.report.records import answered, as_in_paper, option, where
from hot.report.table import MISSING, Cell

NOTHING = "–"
SHORT = "†"
SHORT_NOTE = (
    f"{SHORT} Includes solves that were stopped short of their tolerance, by the limit that stands beside"
    " their time. A solver that can stop itself does so at 90% of a job's time limit."
)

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
    "closed_form": "Closed form",
    "cholmod": "CHOLMOD",
}
DATA = {
    "classic_paper": "Classic (paper)",
    "shapes_paper": "Shapes (paper)",
    "classic": "Classic",
    "shapes": "Shapes",
    "classic_paper-standin": "Classic (paper) stand-in",
    "shapes_paper-standin": "Shapes (paper) stand-in",
    "classic-standin": "Classic stand-in",
    "shapes-standin": "Shapes stand-in",
    "classic-enlarged": "enlarged",
    "ott_circle": "Circle Gaussian",
    "ott_checkerboard": "CheckerBoard",
}
PAPERS_DATA = ("classic_paper", "shapes_paper")
# The two categories of DOTmark, in the order of their likeness to the paper's inputs.
FAMILIES = (
    PAPERS_DATA,
    ("classic", "shapes"),
    ("classic_paper-standin", "shapes_paper-standin"),
    ("classic-standin", "shapes-standin"),
)
PAPERS_TOL = 1e-6
PAPERS_SETTINGS: dict[str, dict[str, Any]] = {
    "conv_sinkhorn": {"tuned": False, "regularisation": 1e-4},
    "sinkhorn": {"regularisation": 1e-4},
}
# A job with one of these says nothing about its solver.
UNTRIED = ("skipped", "invalid", "")
# A label names these whenever they are set.
WHEN_SET = ("rtol", "commit", *PAPERS_PROBLEM)
STATUSES = {"memory_limit": "memory limit", "time_limit": "time limit", "max_iter": "iteration cap"}
ENDINGS = {status: f"hit the {name}" for status, name in STATUSES.items()} | {"crashed": "crashed"}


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
    "whole_memory_gb": ("whole memory (GB)", "{:.3f}".format),
    "sampling_floor": ("sampling floor of the gap", "{:.2e}".format),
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


def attempted(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[~frame.status.isin(UNTRIED)]


def failed(frame: pd.DataFrame) -> pd.DataFrame:
    """The jobs that hit a cap or a limit, fell short of their tolerance, or crashed."""
    return frame[~frame.status.isin((*UNTRIED, *SUCCEEDED))]


def failures(frame: pd.DataFrame) -> list[str]:
    """Such as "HOT hit the iteration cap in 2 jobs", for each solver and each way in which it failed."""
    lost = failed(frame)
    return [
        f"{SOLVERS.get(solver, solver)} {ENDINGS.get(status, f'ended as {status}')} in {counted(jobs, 'job')}"
        for (solver, status), jobs in Counter(zip(lost.solver, lost.status, strict=True)).items()
    ]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def papers_own(frame: pd.DataFrame) -> pd.DataFrame:
    """The jobs whose solver is set as in the paper. The tuned Sinkhorn is ours, and so is float32."""
    return where(untuned(as_in_paper(frame)), dtype=("float64", None))


def untuned(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[~option(frame, "tuned").astype(bool)]


def categories(frame: pd.DataFrame) -> tuple[str, str]:
    """The names of Classic and Shapes in the family of the records that is most like the paper's inputs."""
    return next((family for family in FAMILIES if frame.data.isin(family).any()), PAPERS_DATA)


def one_data_set(frame: pd.DataFrame) -> pd.DataFrame:
    """For a curve or a fit, which must not mix data sets: the jobs on the first of them."""
    return where(frame, data=tuple(in_order(frame.data, DATA)[:1]))


def mean_text(group: pd.DataFrame, metric: str, has_count: bool = False) -> str:
    """The mean over the jobs that gave numbers.

    The time says what became of the other jobs, unless the table `has_count` in a row of its own.
    """
    solved = answered(group)
    if solved.empty:
        return failure(group) if metric == "seconds" else NOTHING
    values = solved[metric].dropna()
    if values.empty:
        return "withheld" if metric == "seconds" and (solved.solver == "gurobi").all() else NOTHING
    text = number(values.mean(), metric) + ("" if solved.status.isin(SUCCEEDED).all() else SHORT)
    if metric == "seconds" and (limits := _limits(solved)):
        text += f" ({limits})"
    if len(values) < len(solved):
        return f"{text} ({len(values)} of {len(solved)})"
    if metric == "seconds" and not has_count and len(solved) < len(group):
        return f"{text} ({count_text(group)})"
    return text


def count_text(group: pd.DataFrame) -> str:
    """How many jobs a mean is over, and what became of the others."""
    solved = answered(group)
    if solved.empty:
        return NOTHING
    short = " and ".join(_causes(failed(solved)))
    return " + ".join(
        [f"{len(solved)} ({short})" if short else str(len(solved)), *_causes(group.drop(solved.index))]
    )


def count_or_failure(group: pd.DataFrame) -> str:
    return count_text(group) if len(answered(group)) else failure(group)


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
            Cell(mean_text(g, metric, count), paper_text(p, metric))
            for g, p in zip(groups, paper, strict=True)
        )
        rows.append([*keys, METRICS[metric][0], *cells])
    return [*rows, [*keys, "pairs", *map(count_text, groups)]] if count else rows


def short_notes(frame: pd.DataFrame) -> list[str]:
    return [] if answered(frame).status.isin(SUCCEEDED).all() else [SHORT_NOTE]


def variants(
    frame: pd.DataFrame, expected: Sequence[str] = (), ignoring: Sequence[str] = ()
) -> list[tuple[str, str, pd.DataFrame]]:
    """(solver, label, records) for each solver and settings. Jobs with different settings never share a mean.

    A label names the settings that tell its records from others of the same solver, a Sinkhorn's λ, a
    tolerance that is not the paper's, a GPU, and torch. An `expected` solver is listed even with no records.
    """
    found = []
    for solver in in_order({*expected, *frame.solver}, SOLVERS):
        own = frame[frame.solver == solver]
        settings = [
            {k: v for k, v in _settings(job).items() if k not in ignoring} for job in own.itertuples()
        ]
        if not settings:
            papers = {k: v for k, v in PAPERS_SETTINGS.get(solver, {}).items() if k not in ignoring}
            found.append((solver, _label(solver, papers, papers), own))
        keys = sorted({key for options in settings for key in options}, key=lambda key: (key != "tuned", key))
        shown = [key for key in keys if _tells(key, [options.get(key) for options in settings])]
        labels = [_label(solver, options, shown) for options in settings]
        for label in sorted(set(labels)):
            found.append((solver, label, own[pd.Series(labels, own.index, object) == label]))
    return found


def problems(frame: pd.DataFrame, sizes: Iterable[int] = (), classes: int = 2) -> list[tuple[str, float]]:
    """The (data set, resolution) of the records. If there are any, the paper's `sizes` and `classes` too."""
    frame = frame[frame.res.notna()]
    found = set(zip(frame.data, frame.res, strict=True))
    if found:
        found |= {(data, float(res)) for res in sizes for data in categories(frame)[:classes]}
    order = in_order({data for data, _ in found}, DATA)
    return sorted(found, key=lambda problem: (order.index(problem[0]), problem[1]))


def in_order(names: Iterable[str], known: Iterable[str]) -> list[str]:
    names = set(names)
    return [name for name in known if name in names] + sorted(names.difference(known))


def lambda_name(share: float) -> str:
    return f"λ = {100 * share:g}%"


def _limits(jobs: pd.DataFrame) -> str:
    """The time limits and the iteration caps that stopped any of these jobs."""
    times = where(jobs, status="time_limit").limit_seconds.dropna()
    caps = where(jobs, status="max_iter").iterations.dropna()
    limits = [f"limit {seconds:g} s" for seconds in sorted(set(times))]
    return ", ".join(limits + [f"cap {count:,.0f} iterations" for count in sorted(set(caps))])


def _causes(jobs: pd.DataFrame) -> list[str]:
    return [
        f"{count} {cause}" for cause, count in Counter(map(status_name, jobs.status, jobs.reason)).items()
    ]


def _settings(job: Any) -> dict[str, Any]:
    """A job's options, with the hardware that it ran on in place of what it asked for."""
    options = {key: value for key, value in job.options.items() if key not in ("backend", "device")}
    return options | {"backend": job.backend_used or None, "device": "GPU" if job.on_gpu else None}


def _label(solver: str, options: dict[str, Any], shown: Iterable[str]) -> str:
    return ", ".join(
        [SOLVERS.get(solver, solver), *filter(None, (_setting(k, options.get(k)) for k in shown))]
    )


def _tells(key: str, values: list[Any]) -> bool:
    """Whether a label must name a setting that has these values."""
    usual = {"tol": PAPERS_TOL, "backend": "numba", "device": None}
    if key in usual and values[0] not in (None, usual[key]):
        return True
    return key in ("tuned", "regularisation", *WHEN_SET) or len(set(map(repr, values))) > 1


def _setting(key: str, value: Any) -> str:
    if key in ("backend", "device"):
        return value or ""
    if key in WHEN_SET and value is None:
        return ""
    if key == "tuned":
        return "tuned" if value else "plain"
    if key == "regularisation" and isinstance(value, float):
        return lambda_name(value)
    return f"{key} = {'default' if value is None else value}"
