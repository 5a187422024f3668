"""Work out from records alone what was swept: points of equal settings, and lines along one key.

Sweeps share folders and jobs, so no record says which sweep it is of. A line is every set of points that
differ in one key and nothing else, whichever commands made them.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from hot.baselines.record import PAPERS_PROBLEM, SUCCEEDED, Record
from hot.report.cells import SOLVERS, data_name

Settings = dict[str, Any]
T = TypeVar("T")

# The only keys that are averaged over.
REPEATS = ("pair", "seed")
# These name a job, score it or cut it short, which its status shows. They do not change its numbers.
IGNORED = (
    *("task", "experiment", "preset", "logger", "output_dir", "resume", "publish", "limits", "reference"),
    *("solver.name", "solver._target_", "data.name", "data.root", "linear_system.method"),
)
# What a record that lacks the key was run with.
USUAL = PAPERS_PROBLEM | {"benchmark": False, "timed": True}
# What a job finds out, and the keys that decide it.
DECIDED_BY = {"gpu": ("solver", "backend", "device"), "solver.checksum": ("solver", "commit")}
# Top-level keys that reach a solver only if its own config repeats them, and those that `exact` then ignores.
FOR_SOLVERS = {"tol", "rtol", "max_iter", "backend", "device", "dtype", "threads"}
NOT_FOR_EXACT = {"backend", "device", "dtype"}
FIRST, LAST = ("solver", "data", "res"), ("gpu", "machine", "version")


@dataclass(frozen=True, eq=False)
class Point:
    """Jobs with the same settings, as rows of the frame of records."""

    settings: Settings
    jobs: list[dict[str, Any]]

    def heeded(self, *also: str) -> Settings:
        """The settings without the keys that the solver ignores, except for `also`."""
        solver = (self.jobs[0]["record"].get("config") or {}).get("solver") or {}
        ignored = FOR_SOLVERS - solver.keys() if "_target_" in solver else set()
        ignored |= NOT_FOR_EXACT if solver.get("method") == "exact" else set()
        return {key: value for key, value in self.settings.items() if key in also or key not in ignored}

    @property
    def finished(self) -> list[dict[str, Any]]:
        return [job for job in self.jobs if job["status"] in SUCCEEDED]

    @property
    def unfinished(self) -> list[dict[str, Any]]:
        return [job for job in self.jobs if job["status"] not in SUCCEEDED]


@dataclass(frozen=True)
class Line:
    """Points that share `settings`, and differ in the key that they lie along."""

    settings: Settings
    points: list[Point]


def settings_of(record: Record) -> Settings:
    """All that can change a job's numbers, by the keys of the command line. A null is left out."""
    config = record.get("config") or {}
    asked = {key: record.get(key) for key in ("res", "pair", "tol", "backend", "device", "dtype")}
    settings = USUAL | asked | dict(_flat(config))
    # The solver's copy of a top-level key is the one that counts.
    for key in list(settings):
        if f"solver.{key}" in settings:
            settings[key] = settings.pop(f"solver.{key}")
    machine = record.get("machine") or {}
    settings |= {
        "solver": record.get("solver"),
        # The record's name, unlike the config's, tells a stand-in from the real thing.
        "data": record.get("data"),
        "solver.checksum": str(record["source_sha256"])[:7] if "source_sha256" in record else None,
        "gpu": machine.get("gpu"),
        "machine": f"{machine.get('cpu')}, {machine.get('cores')} cores" if machine else None,
        "version": (record.get("versions") or {}).get("hot"),
    }
    return {key: value for key, value in settings.items() if value is not None}


def _flat(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in config.items():
        if (key := prefix + name) in IGNORED:
            continue
        if isinstance(value, dict):
            yield from _flat(value, f"{key}.")
        else:
            yield key, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value


def jobs_of(records: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows, each with its `settings`. Of a job that was run twice the later record is kept."""
    rows: Any = records.sort_values("created", kind="stable").to_dict("records")
    jobs = [row | {"settings": settings_of(row["record"])} for row in rows]
    # A job that failed names no GPU, and belongs with those that asked for the same.
    for alike in grouped(jobs, lambda job: tuple(map(job["settings"].get, (*DECIDED_BY["gpu"], "machine")))):
        gpus = {job["settings"]["gpu"] for job in alike if "gpu" in job["settings"]}
        for job in alike:
            if len(gpus) == 1 and job["status"] not in SUCCEEDED:
                job["settings"].setdefault("gpu", *gpus)
    return [same[-1] for same in grouped(jobs, lambda job: frozenset(job["settings"].items()))]


def points_of(jobs: Iterable[dict[str, Any]], averaged: Sequence[str] = REPEATS) -> list[Point]:
    def shared(job: dict[str, Any]) -> Settings:
        return {key: value for key, value in job["settings"].items() if key not in averaged}

    points = [
        Point(shared(same[0]), same) for same in grouped(jobs, lambda job: frozenset(shared(job).items()))
    ]
    keys = keys_of(point.settings for point in points)
    return sorted(points, key=lambda point: [rank(key, point.settings.get(key)) for key in keys])


def lines_along(key: str, points: Iterable[Point]) -> list[Line]:
    """Points that differ only in a key that their solver ignores stand on a line once."""
    # Different solvers are compared at the same settings, heeded or not.
    also = FOR_SOLVERS if key == "solver" else [key]

    def rest(point: Point) -> Settings:
        return {other: value for other, value in point.heeded(*also).items() if not goes_with(other, key)}

    distinct = [same[0] for same in grouped(points, lambda point: frozenset(point.heeded(*also).items()))]
    return [
        Line(rest(same[0]), same)
        for same in grouped(distinct, lambda point: frozenset(rest(point).items()))
        if len({point.settings.get(key) for point in same}) > 1
    ]


def comparisons(jobs: Sequence[dict[str, Any]]) -> dict[str, list[Line]]:
    """The lines to draw along each key, so that every point is on one.

    A key with numbers gets all its lines. Any other is a series in those, and gets only the lines that show a
    further point. Points that are then left over stand side by side, under the key "".
    """
    points = points_of(jobs)
    keys = keys_of(point.settings for point in points)
    numeric = [key for key in keys if any(is_number(point.settings.get(key)) for point in points)]
    along = {key: lines_along(key, points) for key in keys}

    def urgency(key: str) -> tuple[bool, int, bool]:
        """Long lists, as of files, read better as places than as series, and solvers better as series."""
        longest = max((len(line.points) for line in along[key]), default=0)
        return key not in numeric, -longest, key == "solver"

    found, unseen = {}, set(points)
    for key in sorted(keys, key=urgency):
        found[key] = [line for line in along[key] if key in numeric or unseen.intersection(line.points)]
        seen = {frozenset(point.heeded().items()) for line in found[key] for point in line.points}
        unseen = {point for point in unseen if frozenset(point.heeded().items()) not in seen}
    for key in REPEATS:
        found[key] = lines_along(key, points_of(jobs, [other for other in REPEATS if other != key]))
    if rest := [point for point in points if point in unseen]:
        found[""] = [Line(common([point.settings for point in rest]), rest)]
    return {key: lines for key, lines in found.items() if lines}


def goes_with(other: str, key: str) -> bool:
    """Whether `other` may change with `key`, as a solver's own options do with the solver."""
    return key in (other, other.partition(".")[0], *DECIDED_BY.get(other, ()))


def telling(settings: Settings, among: Sequence[Settings]) -> list[str]:
    """The keys that tell `settings` from others. An option of a solver or data set counts only within it."""

    def tells(key: str, other: Settings) -> bool:
        owner = key.partition(".")[0]
        return other.get(key) != settings.get(key) and (
            owner == key or other.get(owner) == settings.get(owner)
        )

    return [key for key in keys_of(among) if any(tells(key, other) for other in among)]


def common(among: Sequence[Settings]) -> Settings:
    return {key: value for key, value in among[0].items() if all(other.get(key) == value for other in among)}


def keys_of(among: Iterable[Settings]) -> list[str]:
    keys = {key for settings in among for key in settings}
    return [key for key in dict.fromkeys([*FIRST, *sorted(keys.difference(LAST)), *LAST]) if key in keys]


def grouped(items: Iterable[T], by: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[by(item)].append(item)
    return list(groups.values())


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def rank(key: str, value: Any) -> tuple[int, float, str]:
    """The default first, then numbers and known solvers in their order, then words."""
    if key == "solver" and value in SOLVERS:
        value = list(SOLVERS).index(value)
    return (1, value, "") if is_number(value) else (0 if value is None else 2, 0, str(value))


def value_text(key: str, value: Any) -> str:
    if value is None:
        return "none" if key == "gpu" else "default"
    if key in ("solver", "data"):
        return SOLVERS.get(value, value) if key == "solver" else data_name(value)
    return f"{value:.12g}" if is_number(value) else str(value).lower() if isinstance(value, bool) else value


def describe(settings: Settings, keys: Sequence[str]) -> str:
    """These settings in words. Those at their default are named only if there is nothing else to say."""
    return ", ".join(
        ("" if key in ("solver", "data") else f"{key} = ") + value_text(key, settings.get(key))
        for key in [key for key in keys if key in settings] or keys
    )
