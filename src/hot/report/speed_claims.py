"""The paper's claims about time and memory. Each of HOT's back ends gets its own verdict."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from hot.report import cells
from hot.report.cells import NOTHING, SOLVERS, attempted, counted, failed, grid_name, number
from hot.report.contests import Contest, by_grid, contest, decided, line_ups, usual_back_end
from hot.report.grid_tables import PAPER_SIZES, PAPER_SOLVERS
from hot.report.hardware import gpu_names
from hot.report.published import published
from hot.report.records import answered, as_in_paper, finished, where
from hot.report.scaling import exponent, growth_jobs
from hot.report.verdicts import (
    NEEDS_LICENCE,
    PAPERS_PAIRS,
    RATIO_SHARE,
    Claim,
    in_cases,
    in_races,
    judged,
    needs_gpu,
)

CARD_GB = 24
# A fit over three sizes is no closer than this to the true exponent.
EXPONENT_MARGIN = 0.15
# A time that grows more slowly than M to this power counts as constant.
FLAT_EXPONENT = 0.25
FEWER_ITERATIONS = 0.4
# The paper's rivals, as they stand in a sentence.
RIVALS = SOLVERS | {
    "network_simplex": "the network simplex",
    "conv_sinkhorn": "the convolutional Sinkhorn",
    "sinkhorn": "POT's Sinkhorn",
}


def against_baselines(records: pd.DataFrame) -> Iterator[Claim]:
    """Which is faster can be seen on any machine. By how much is a claim about the paper's GPU."""
    frame = as_in_paper(where(records, experiment="dotmark", res=128))
    own, speed_ups = cells.papers_own(frame), published("speed_up")
    on_gpu, factors, pairs = [], [], []
    for solver, factor in speed_ups.items():
        paper, rival = f"{number(factor)}× as fast, on a GPU", where(own, solver=solver)
        if "licence" in cells.failure(rival) and attempted(rival).empty:
            yield Claim(f"At 128×128, HOT is faster than {RIVALS[solver]}", paper, NOTHING, NEEDS_LICENCE)
            continue
        for name, hot, rivals in line_ups(own):
            claim = f"At 128×128, {name} is faster than {RIVALS[solver]}"
            yield _faster(claim, paper, hot, where(rivals, solver=solver), cases=2)
        if (race := contest(where(own, solver="hot", on_gpu=True), rival)).outcomes and not race.undecided:
            factors.append(f"Against {RIVALS[solver]}: {race.ratio_text()}.")
            on_gpu.append(race.won and (race.ratio is None or race.ratio >= RATIO_SHARE * factor))
            pairs.append(race.pairs // 2)
    for name, hot, tuned in line_ups(pd.concat([where(own, solver="hot"), where(frame, tuned=True)])):
        if len(attempted(tuned)):
            claim = f"At 128×128, {name} is faster than our own tuned Sinkhorn"
            yield _faster(claim, "not in the paper", hot, tuned, cases=2)._replace(verdict=NOTHING)
    claim = "On a GPU, HOT is faster by the published factors"
    paper = f"{number(min(speed_ups.values()))}× to {number(max(speed_ups.values()))}×"
    if where(own, solver="hot", on_gpu=True).empty:
        yield needs_gpu(claim, paper)
    else:
        yield in_cases(claim, paper, on_gpu, len(speed_ups), pairs, " ".join(factors))


def against_admm(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.papers_own(where(records, experiment="dotmark", solver=("hot", "admm")))
    # The experiment on plan recovery times the same solves, and may have a back end that this one lacks.
    spare = cells.papers_own(where(records, experiment="recovery", solver=("hot", "admm")))
    sides = {name: (hot, admm) for name, hot, admm in line_ups(spare) if len(admm)}
    for name, hot, admm in line_ups(frame):
        hot, admm = (hot, admm) if len(admm) else sides.get(name, (hot, admm))
        yield _faster(
            f"{name} is faster than ADMM in the same back end", "in all 8 cases", hot, admm, cases=8
        )

    hot, admm = (usual_back_end(where(frame, solver=solver, res=512)) for solver in ("hot", "admm"))
    race = contest(hot, admm, "iterations")
    outcomes, here = race.outcomes, ""
    if race.ratio is not None:
        saved = 1 - 1 / race.ratio
        share = f"{abs(saved):.0%} {'fewer' if saved >= 0 else 'more'}"
        share = f"at least {share}" if race.at_least and saved >= 0 else share
        here = f"It takes {share}, on {counted(race.pairs, 'pair')}."
        outcomes = [*outcomes, saved >= RATIO_SHARE * FEWER_ITERATIONS]
    claim, paper = "At 512×512, HOT takes fewer iterations than ADMM", f"{FEWER_ITERATIONS:.0%} fewer"
    yield judged(claim, paper, outcomes, here, pd.concat([hot, admm]), race.pairs < 2 * PAPERS_PAIRS)


def with_recovery(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.papers_own(where(records, experiment="recovery", res=(64, 128), solver=PAPER_SOLVERS))
    frame = frame.assign(seconds=frame.seconds + frame.plan_seconds.fillna(0))
    for name, hot, rivals in line_ups(frame):
        claim = f"With plan recovery, {name} is faster than the paper's five other solvers"
        yield _faster(claim, "in all 20 cases, on a GPU", hot, rivals, cases=20)


def devices(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.papers_own(where(records, experiment="devices", backend_used="torch"))
    races = list(by_grid(where(frame, on_gpu=True), where(frame, on_gpu=False)))
    claim, paper = "HOT is faster on a GPU than on the CPU", "3.66× to 9.43× as fast"
    if attempted(where(frame, on_gpu=True)).empty:
        yield needs_gpu(claim, paper)
    else:
        yield in_races(claim, paper, races, 6, _span("The CPU", races) + _card(frame), frame)


def memory(records: pd.DataFrame) -> Iterator[Claim]:
    frame = attempted(cells.papers_own(where(records, experiment="dotmark")))
    for claim, solver, res, fits in (
        ("HOT solves 512×512 within the GPU's memory", "hot", 512, True),
        ("POT's Sinkhorn overflows it at 256×256", "sinkhorn", 256, False),
        ("The convolutional Sinkhorn overflows it at 256×256", "conv_sinkhorn", 256, False),
    ):
        jobs, paper = where(frame, solver=solver, res=res), f"{'within' if fits else 'over'} {CARD_GB} GB"
        on_gpu = where(jobs, on_gpu=True)
        if on_gpu.empty:
            yield needs_gpu(claim, paper, _peak(jobs))
            continue
        if fits:
            outcomes = [not peak > CARD_GB for peak in on_gpu.drop(failed(on_gpu).index).whole_memory_gb]
            outcomes += [False] * len(failed(on_gpu))
        else:
            # To run out of a smaller card, or under a lower limit, shows nothing about this one.
            refused = where(on_gpu, status="memory_limit").estimated_memory_gb
            outcomes = [peak > CARD_GB for peak in answered(on_gpu).whole_memory_gb.dropna()]
            outcomes += [True for need in refused if not need <= CARD_GB]
        yield judged(claim, paper, outcomes, _peak(on_gpu) + _card(on_gpu), on_gpu if fits else None)


def linear_system(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.one_data_set(where(records, experiment="linear_system"))
    closed, cholesky = where(frame, solver="closed_form"), where(frame, solver="cholmod")
    races = list(by_grid(closed, cholesky))
    timed = ", ".join(map(grid_name, sorted(set(finished(cholesky).res))))
    more = _span(f"Cholesky was timed at {timed}, where it", races)
    races = list(by_grid(closed, where(cholesky, res=PAPER_SIZES)))
    claim = "The closed form is faster than a sparse Cholesky"
    paper = "at 64×64 to 512×512; Cholesky ran out of memory from 256×256 on"
    yield in_cases(claim, paper, [race.won for race in races], len(PAPER_SIZES), (), more, frame)

    claim, paper = "On a GPU, the closed form's time does not grow", "constant"
    on_gpu = attempted(where(closed, on_gpu=True))
    fit = exponent(on_gpu if len(on_gpu) else closed, "seconds")
    here = f"It grows as M^{fit[0]:.2f} in the number of bins M." if fit else ""
    if on_gpu.empty:
        yield needs_gpu(claim, paper, here)
    else:
        outcomes = [fit[0] < FLAT_EXPONENT] if fit else []
        yield judged(claim, paper, outcomes + [False] * len(failed(on_gpu)), here, on_gpu)


def exponents(records: pd.DataFrame) -> Iterator[Claim]:
    for name, hot, _ in line_ups(cells.papers_own(growth_jobs(records))):
        for metric, noun in (("seconds", "time"), ("memory_gb", "memory")):
            outcomes, here = [], ""
            if fit := exponent(hot, metric):
                outcomes = [fit[0] <= 1.5 + EXPONENT_MARGIN]
                here = f"It grows as M^{fit[0]:.2f}, over sides of {fit[1]}."
            claim = f"The {noun} of {name} grows no faster than M^1.5 in the number of bins M"
            claim += f", within {EXPONENT_MARGIN} in the exponent"
            yield judged(claim, "proved", outcomes + [False] * len(failed(hot)), here, hot)


def _faster(claim: str, paper: str, hot: pd.DataFrame, rivals: pd.DataFrame, cases: int) -> Claim:
    """One case for each rival, category and size."""
    races = {
        solver: decided(hot, where(rivals, solver=solver))
        for solver in cells.in_order(rivals.solver, SOLVERS)
    }
    every = [race for own in races.values() for race in own]
    words = [_span("The rival", every)] if len(races) == 1 else []
    words += [
        f"HOT loses to {RIVALS[solver]} in {lost} of {counted(len(own), 'case')}."
        for solver, own in races.items()
        if (lost := sum(not race.won for race in own)) and len(races) > 1
    ]
    return in_races(claim, paper, every, cases, " ".join(words), pd.concat([hot, rivals]))


def _span(subject: str, races: Sequence[Contest]) -> str:
    """A sentence with the least and the largest ratio of the rival's time to HOT's."""
    known = sorted((race for race in races if race.ratio is not None), key=lambda race: race.ratio or 0)
    ratios = " to ".join(dict.fromkeys(race.factor() for race in known[:1] + known[-1:]))
    return f"{subject} takes {ratios} as long." if ratios else ""


def _card(jobs: pd.DataFrame) -> str:
    return f" The GPU is {name}." if (name := gpu_names(jobs)) else ""


def _peak(jobs: pd.DataFrame) -> str:
    if answered(jobs).whole_memory_gb.notna().any():
        return f"Its peak is {answered(jobs).whole_memory_gb.max():.2f} GB."
    if (needs := where(jobs, status="memory_limit").estimated_memory_gb).notna().any():
        return f"It was refused, at an estimated {number(needs.max())} GB."
    return " ".join(f"{failure}." for failure in cells.failures(jobs))
