"""A target for speed, memory or accuracy, and the table that shows how several fare."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hot.experiments.benchmark.bench import AGAINST, Bench, Measured
from hot.report.cells import NOTHING, number
from hot.report.table import Table

COLUMNS = ("What", "Beside", "Seconds", "Peak GB", "Its seconds", "Measured", "Target", "Aim", "Met")


class Gauge(NamedTuple):
    """A figure made from our measurement and the peer's."""

    layout: str
    read: Callable[[Measured, Measured], float]
    more_is_better: bool = False


FASTER = Gauge("{}× as fast", lambda ours, peer: peer["seconds"] / ours["seconds"], more_is_better=True)
WITHIN = Gauge("{}× its time", lambda ours, peer: ours["seconds"] / peer["seconds"])
SECONDS = Gauge("{} s", lambda ours, _: ours["seconds"])
MEMORY = Gauge("{} GB", lambda ours, _: ours["peak_memory_gb"])
WIDTH = Gauge("bounds {} apart", lambda ours, _: ours["upper_bound"] - ours["lower_bound"])
PERCENT = Gauge("bounds {}% apart", lambda ours, peer: 100 * WIDTH.read(ours, peer) / ours["upper_bound"])
SCORE = Gauge("{}× its score", lambda ours, peer: ours["value"] / peer["value"])
OUTSIDE = Gauge(
    "its value {} outside the bounds",
    lambda ours, peer: max(ours["lower_bound"] - peer["value"], peer["value"] - ours["upper_bound"], 0),
)


class Peer(NamedTuple):
    """What a target's jobs are set beside. `seconds` names the field that holds its time."""

    name: str
    jobs: Sequence[str]
    seconds: str = "seconds"


class Target(NamedTuple):
    """`floor` must be met, and `aim` is hoped for. Several jobs give their mean time and top peak."""

    what: str
    jobs: Sequence[str]
    gauge: Gauge
    floor: float | None
    aim: float | None = None
    peer: Peer | None = None


def earlier(jobs: Sequence[str]) -> Peer:
    """The same jobs at the commit of `--against`."""
    return Peer("{commit}", [f"{job} {AGAINST}" for job in jobs])


def table(name: str, caption: str, targets: Sequence[Target], bench: Bench) -> Table:
    rows, standins = [], set()
    for target in targets:
        ours, theirs, beside = bench.measure(*target.jobs), Measured(fault=NOTHING), NOTHING
        if peer := target.peer:
            beside = peer.name.format(
                commit=f"commit {bench.against[:7]}" if bench.against else "another commit"
            )
            theirs = bench.measure(*peer.jobs)
            theirs["seconds"] = theirs[peer.seconds]
        if not ours["fault"] and is_standin(ours):
            standins.add(ours["data"])
        times = [seconds_text(ours), number(ours["peak_memory_gb"]), seconds_text(theirs)]
        rows.append([target.what, beside, *times, *_verdict(target, target.gauge.read(ours, theirs))])
    notes = [f"Stand-ins ran in place of the data named: {', '.join(sorted(standins))}."] if standins else []
    return Table(name, caption, COLUMNS, rows, 2, notes)


def seconds_text(measured: Measured, unit: float = 1) -> str:
    return measured["fault"] or number(measured["seconds"] / unit)


def is_standin(measured: Measured) -> bool:
    return "standin" in measured["data"] or (
        measured["config"]["data"]["name"] == "brain" != measured["data"]
    )


def _verdict(target: Target, figure: float) -> list[str]:
    gauge, floor = target.gauge, target.floor
    sign = "≥" if gauge.more_is_better else "≤"
    goals = [NOTHING if goal is None else f"{sign} {goal:g}" for goal in (floor, target.aim)]
    if math.isnan(figure):
        return [NOTHING, *goals, NOTHING]
    met = (
        NOTHING
        if floor is None
        else "yes"
        if (figure >= floor if gauge.more_is_better else figure <= floor)
        else "no"
    )
    return [gauge.layout.format(number(figure)), *goals, met]
