"""The numbers of a sweep: what is measured at a point, and the tables of points and of jobs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from hot.report.cells import NOTHING, significant, status_name
from hot.report.sweeps import FIRST, REPEATS, Point, Settings, common, describe, keys_of, value_text
from hot.report.table import Table

# A job that ends so has an answer, whose error is a fact. Its time and iterations only say where it stopped.
STOPPED = ("max_iter", "imprecise")


class Measure(NamedTuple):
    name: str
    text: Callable[[float], str]
    is_error: bool = False


MEASURES = {
    "seconds": Measure("time (s)", significant),
    "iterations": Measure("iterations", "{:.0f}".format),
    "value_error": Measure("relative error against the optimum", "{:.2e}".format, True),
    "width": Measure("relative width of the proved bounds", "{:.2e}".format, True),
    "residual": Measure("residual", "{:.2e}".format, True),
    "otda_accuracy": Measure("accuracy after adaptation", "{:.3f}".format),
}
# The table of means also has the paper's two measures, which get no panel in the figures.
AVERAGED = MEASURES | {name: Measure(name, "{:.2e}".format, True) for name in ("gap", "feaserr")}
ALSO_LISTED = ("value", "lower_bound", "upper_bound", "reference", "gap", "feaserr", "memory_gb")


class Spread(NamedTuple):
    mean: float
    least: float
    most: float


def measured(job: dict[str, Any], measure: str) -> float:
    if measure != "width":
        return job[measure]
    lower, upper = job["lower_bound"], job["upper_bound"]
    return abs(upper - lower) / (abs(upper) or 1.0)


def spread(point: Point, measure: str) -> Spread | None:
    """Over the jobs that finished, if they all have the measure. Where none did, the error reached."""
    jobs = point.finished
    if not jobs and AVERAGED[measure].is_error:
        jobs = [job for job in point.jobs if job["status"] in STOPPED]
    values = [measured(job, measure) for job in jobs]
    if not values or not all(map(math.isfinite, values)):
        return None
    return Spread(min(max(fmean(values), min(values)), max(values)), min(values), max(values))


def causes(point: Point) -> Counter[str]:
    return Counter(status_name(job["status"], job["reason"]) for job in point.unfinished)


def repeats_text(point: Point, key: str) -> str:
    values = {job["settings"][key] for job in point.finished if key in job["settings"]}
    return ", ".join(map(str, sorted(values))) or NOTHING


def means(points: Sequence[Point]) -> Table:
    """A row for each point. It has the numbers of the figures."""
    settings = [point.settings for point in points]
    keys = _columns(settings)
    repeats = [key for key in REPEATS if key in _columns([j["settings"] for p in points for j in p.jobs])]
    columns = [*keys, "jobs", *(f"finished {key}s" for key in repeats)]
    rows = [
        [*_cells(point.settings, keys), _count(point), *(repeats_text(point, key) for key in repeats)]
        for point in points
    ]
    parts = 3 if any(len(point.jobs) > 1 for point in points) else 1
    for measure, (name, text, _) in AVERAGED.items():
        spreads = [spread(point, measure) for point in points]
        if any(spreads):
            columns += [name, f"{name}, least", f"{name}, most"][:parts]
            for row, found in zip(rows, spreads, strict=True):
                row += map(text, found[:parts]) if found else [NOTHING] * parts
    shared = common(settings)
    notes = [f"In every job: {describe(shared, [key for key in keys_of([shared]) if key not in keys])}."]
    if any(point.unfinished for point in points):
        notes.insert(0, "Where no job finished, an error is the one reached when the solver stopped.")
    caption = "Means over the pairs and seeds that finished."
    return Table("means", caption, columns, rows, keys=len(keys), notes=notes)


def every_job(points: Sequence[Point]) -> Table:
    """A row for each job, with all its digits."""
    jobs = [job for point in points for job in point.jobs]
    keys, numbers = _columns([job["settings"] for job in jobs]), (*MEASURES, *ALSO_LISTED)
    listed = [name for name in numbers if any(math.isfinite(measured(job, name)) for job in jobs)]
    rows = [
        [
            *(*_cells(job["settings"], keys), job["status"], job["reason"]),
            *(repr(x) if math.isfinite(x := measured(job, name)) else "" for name in listed),
        ]
        for job in jobs
    ]
    return Table("jobs", "Every job.", [*keys, "status", "reason", *listed], rows)


def _columns(among: Sequence[Settings]) -> list[str]:
    keys = keys_of(among)
    varied = {key for key in keys if _varies(key, among)}
    return [key for key in keys if key in FIRST or key in varied]


def _varies(key: str, among: Sequence[Settings]) -> bool:
    owner = key.partition(".")[0]
    seen = {(settings.get(owner), settings.get(key)) for settings in among}
    return len(seen) > (1 if owner == key else len({value for value, _ in seen}))


def _cells(settings: Settings, keys: Sequence[str]) -> list[str]:
    return [value_text(key, settings.get(key)) for key in keys]


def _count(point: Point) -> str:
    counts = Counter({"finished": len(point.finished)}) + causes(point)
    return ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
