"""HOT against another solver on the same pairs, where a failure counts against the solver that failed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from hot.baselines.record import SUCCEEDED
from hot.report import cells
from hot.report.cells import attempted, failed
from hot.report.hardware import SINKHORNS
from hot.report.records import finished, where
from hot.report.table import MISSING

PROBLEM = ["data", "res", "pair"]
# A job that was cut short would have needed at least what it had spent.
CUT_SHORT = ("time_limit", "max_iter")


@dataclass(frozen=True)
class Contest:
    """The rival's total over HOT's, on the pairs that HOT finished.

    Attributes:
        losses: the jobs on which HOT failed.
        ratio: None if the rival spent nothing that can be counted, as when it ran out of memory.
        at_least: the ratio is a lower bound, since the rival was cut short.
        outcomes: whether HOT was ahead where it finished, then a False for each pair on which it failed.
    """

    losses: pd.DataFrame
    rival: pd.DataFrame
    pairs: int
    ratio: float | None
    at_least: bool
    outcomes: list[bool]

    @property
    def won(self) -> bool:
        return bool(self.outcomes) and all(self.outcomes)

    @property
    def undecided(self) -> bool:
        """HOT finished, but took longer than the rival was given."""
        return self.at_least and self.outcomes == [False]

    def factor(self) -> str:
        """The ratio, rounded down where it is a lower bound."""
        assert self.ratio is not None
        if not self.at_least:
            return f"{cells.significant(self.ratio)}×"
        unit = 10.0 ** (math.floor(math.log10(self.ratio)) - 2)
        return f"at least {cells.significant(math.floor(self.ratio / unit + 1e-9) * unit)}×"

    def ratio_text(self) -> str:
        """The ratio, with every failure that it does not show."""
        if not self.outcomes:
            return MISSING if len(attempted(self.rival)) else cells.failure(self.rival)
        words = [self.factor()] if self.ratio is not None else []
        unshown = self.rival if self.ratio is None else self.rival[~self.rival.status.isin(CUT_SHORT)]
        return ", ".join(words + cells.failures(pd.concat([self.losses, unshown])))


def contest(hot: pd.DataFrame, rival: pd.DataFrame, metric: str = "seconds") -> Contest:
    """Compare on the pairs that both tried. HOT also answers for its other failures on grids of that size.

    A rival's time limit decides nothing by itself, as the limits may differ: HOT must have taken less.
    """
    tried = attempted(rival)
    # An older record of a job that was killed has only its limit. Gurobi stops itself before that.
    killed = (tried.status == "time_limit") & (tried.solver != "gurobi")
    tried = tried.assign(seconds=tried.seconds.fillna(tried.limit_seconds.where(killed)))
    grids = set(zip(tried.data, tried.res, strict=True))
    losses = failed(
        hot[pd.Series([grid in grids for grid in zip(hot.data, hot.res, strict=True)], hot.index, bool)]
    )
    both = pd.merge(finished(hot), tried, on=PROBLEM, suffixes=("_hot", ""))
    both = both[both[metric].notna() | ~both.status.isin(SUCCEEDED)]
    counted = both[both.status.isin((*SUCCEEDED, *CUT_SHORT)) & (both[metric] > 0)]
    total = counted[f"{metric}_hot"].sum()
    ratio = float(counted[metric].sum() / total) if total > 0 else None
    # A cap on iterations says nothing about time, but it does bound the iterations.
    raced = metric == "iterations" or counted.status.isin((*SUCCEEDED, "time_limit")).any()
    ahead = [ratio > 1 if raced and ratio is not None else True] if len(both) else []
    pairs = len(pd.merge(attempted(hot), tried, on=PROBLEM))
    at_least = bool(counted.status.isin(CUT_SHORT).any())
    return Contest(losses, rival, pairs, ratio, at_least, ahead + [False] * len(losses))


def by_grid(hot: pd.DataFrame, rival: pd.DataFrame, metric: str = "seconds") -> Iterator[Contest]:
    """A contest for each data set and size that both tried."""
    for _, group in attempted(rival).groupby(["data", "res"]):
        if (result := contest(hot, group, metric)).outcomes:
            yield result


def decided(hot: pd.DataFrame, rival: pd.DataFrame, metric: str = "seconds") -> list[Contest]:
    """The contests of `by_grid`, less those in which the rival's limit was under what HOT spent."""
    return [race for race in by_grid(hot, rival, metric) if not race.undecided]


def on_same_pairs(*groups: pd.DataFrame) -> list[pd.DataFrame]:
    """Each group, cut to the pairs that all of them tried."""
    places = [list(zip(group.data, group.res, group.pair, strict=True)) for group in map(attempted, groups)]
    shared = set(places[0]).intersection(*places[1:])
    return [
        attempted(group).loc[[place in shared for place in own]]
        for group, own in zip(groups, places, strict=True)
    ]


def back_ends(hot: pd.DataFrame, rival: pd.DataFrame) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """HOT's jobs and the rival's for each back end that runs where the rival did, all on the same pairs."""
    on_gpu = bool(rival.on_gpu.any())
    groups = {
        name: on_same_pairs(where(hot, backend_used=name, on_gpu=on_gpu), rival)[0]
        for name in (("torch",) if on_gpu else ("numba", "torch"))
    }
    ran = {name: group for name, group in groups.items() if len(group)}
    shared, *others = on_same_pairs(rival, *ran.values())
    groups |= dict(zip(ran, others, strict=True))
    return {name: (group, shared if len(shared) else rival) for name, group in groups.items()}


def line_ups(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """For each back end and device that HOT ran on: its name, its jobs, and those of its rivals.

    ADMM is met in the same back end, and ADMM and the Sinkhorns on the same device.
    """
    hot = attempted(where(frame, solver="hot"))
    for backend, on_gpu in sorted(set(zip(hot.backend_used, hot.on_gpu, strict=True))) or [("numba", False)]:
        ours, admm = (
            usual_back_end(where(frame, solver=solver, backend_used=backend, on_gpu=on_gpu))
            for solver in ("hot", "admm")
        )
        others = frame[~frame.solver.isin(("hot", "admm", *SINKHORNS))]
        rivals = pd.concat([admm, where(frame, solver=SINKHORNS, on_gpu=on_gpu), others])
        yield f"HOT in {backend}" + " on a GPU" * on_gpu, ours, rivals


def usual_back_end(jobs: pd.DataFrame) -> pd.DataFrame:
    """The jobs that left the back end to hot. Without any, those of a GPU, or else of numba, or else all."""
    left = where(jobs, backend=("auto", None))
    choices = (left, where(jobs, on_gpu=True), where(jobs, backend_used="numba"))
    return next((choice for choice in choices if len(choice)), jobs)
