"""The rules that turn outcomes into a row of the table of claims."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from hot.report import cells
from hot.report.cells import counted
from hot.report.contests import Contest

UNMEASURED = "not measured"
NEEDS = NEEDS_GPU, NEEDS_LICENCE = "a GPU", "a licence"
# Each of the paper's cases on DOTmark is a mean over this many pairs.
PAPERS_PAIRS = 10
# A ratio counts as reproduced if it is at least this share of the paper's.
RATIO_SHARE = 0.5
RULES = (
    "A case is one of the paper's comparisons, such as one rival on one category and size."
    ' "Yes" needs all of its cases, each on all of its pairs. "In part" means in some cases only, on a'
    f" smaller experiment, or at under {RATIO_SHARE:.0%} of the published margin. A cap, a limit or a crash"
    ' counts against the solver that met it, and a rival that was cut short gives "at least" a ratio. On a'
    " CPU, a claim of speed is judged by its direction alone."
)


class Claim(NamedTuple):
    """`verdict` is one of `NEEDS` for a claim that this machine could not test."""

    claim: str
    paper: str
    here: str
    verdict: str


def verdict(outcomes: Sequence[bool], smaller: bool = False) -> str:
    if not outcomes:
        return UNMEASURED
    return "yes" if all(outcomes) and not smaller else "in part" if any(outcomes) else "no"


def judged(
    claim: str,
    paper: str,
    outcomes: Iterable[bool | None],
    here: str = "",
    jobs: pd.DataFrame | None = None,
    smaller: bool = False,
) -> Claim:
    """Outcomes of None were not tried. The failures among `jobs` are named after the sentences of `here`."""
    known = [bool(outcome) for outcome in outcomes if outcome is not None]
    lost = cells.failures(jobs) if known and jobs is not None else []
    here = " ".join(filter(None, [here, *(f"{failure}." for failure in lost)]))
    return Claim(claim, paper, here or "It was not run.", verdict(known, smaller))


def in_cases(
    claim: str,
    paper: str,
    outcomes: Sequence[bool],
    cases: int,
    pairs: Sequence[int] = (),
    more: str = "",
    jobs: pd.DataFrame | None = None,
) -> Claim:
    """A claim that the paper makes for so many `cases`. `pairs` counts those behind each outcome."""
    if not outcomes:
        return judged(claim, paper, [], more)
    few_cases, few_pairs = len(outcomes) < cases, min(pairs, default=PAPERS_PAIRS) < PAPERS_PAIRS
    here = f"It holds in {sum(outcomes)} of {counted(len(outcomes), 'case')}"
    here += f" that ran, of the paper's {cases}." if few_cases else "."
    if few_pairs:
        span = f"{min(pairs)} to " * (min(pairs) < max(pairs)) + str(max(pairs))
        here += f" Each had {span} of the paper's {PAPERS_PAIRS} pairs."
    return judged(claim, paper, outcomes, f"{here} {more}".strip(), jobs, few_cases or few_pairs)


def in_races(
    claim: str, paper: str, races: Sequence[Contest], cases: int, more: str, jobs: pd.DataFrame
) -> Claim:
    """`in_cases`, with one case for each contest."""
    outcomes, pairs = [race.won for race in races], [race.pairs for race in races]
    return in_cases(claim, paper, outcomes, cases, pairs, more, jobs)


def needs_gpu(claim: str, paper: str, on_cpu: str = "") -> Claim:
    return Claim(claim, paper, on_cpu or cells.NOTHING, NEEDS_GPU)
