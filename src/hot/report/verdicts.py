"""The rules that turn outcomes into a row of the table of claims."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from hot.report import cells

UNMEASURED = "not measured"
# A ratio counts as reproduced if it is at least this share of the paper's.
RATIO_SHARE = 0.5
RULES = (
    "A cap, a limit or a crash counts against the solver that met it, and HOT wins no pair on which it"
    ' failed. A rival that was cut short gives "at least" a ratio. A claim about a GPU is judged only on a'
    " GPU; on a CPU, a claim of speed is judged by its direction alone."
    ' "In part" means in some cases only, on a smaller experiment, or at under'
    f" {RATIO_SHARE:.0%} of the published margin."
)


class Claim(NamedTuple):
    claim: str
    paper: str
    here: str
    verdict: str


def verdict(outcomes: Sequence[bool]) -> str:
    if not outcomes:
        return UNMEASURED
    return "yes" if all(outcomes) else "in part" if any(outcomes) else "no"


def tally(outcomes: Sequence[bool], unit: str = "cases") -> str:
    return f"in {sum(outcomes)} of {len(outcomes)} {unit}"


def judged(
    claim: str, paper: str, outcomes: Iterable[bool | None], here: str = "", jobs: pd.DataFrame | None = None
) -> Claim:
    """A claim about several cases, of which None were not tried. The failures among `jobs` are named."""
    known = [bool(outcome) for outcome in outcomes if outcome is not None]
    if not known:
        return Claim(claim, paper, here or cells.NOTHING, UNMEASURED)
    lost = [] if jobs is None else cells.failures(jobs)
    return Claim(
        claim, paper, (here or tally(known)) + (f" ({'; '.join(lost)})" if lost else ""), verdict(known)
    )


def needs_gpu(claim: str, paper: str, on_cpu: str = "") -> Claim:
    return Claim(claim, paper, f"no GPU run; on a CPU, {on_cpu}" if on_cpu else "no GPU run", UNMEASURED)
