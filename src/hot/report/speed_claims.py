"""The paper's claims about time and memory."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hot.report import cells
from hot.report.cells import NOTHING, SOLVERS, attempted, failed, number
from hot.report.contests import Contest, back_ends, by_grid, contest, usual_back_end
from hot.report.grid_tables import PAPER_SOLVERS
from hot.report.hardware import SINKHORNS, gpu_names
from hot.report.published import published
from hot.report.records import answered, as_in_paper, where
from hot.report.scaling import exponent, growth_jobs
from hot.report.verdicts import RATIO_SHARE, Claim, judged, needs_gpu, tally

CARD_GB = 24
# A fit over three sizes is no closer than this to the true exponent.
EXPONENT_MARGIN = 0.15
# A time that grows more slowly than M to this power counts as constant.
FLAT_EXPONENT = 0.25
FEWER_ITERATIONS = 0.4


def against_baselines(records: pd.DataFrame) -> Iterator[Claim]:
    """Which is faster can be seen on any machine. By how much is a claim about the paper's GPU."""
    frame = as_in_paper(where(records, experiment="dotmark", res=128))
    hot, speed_ups = cells.papers_own(where(frame, solver="hot")), published("speed_up")
    on_gpu, sizes = [], []
    for solver, paper in speed_ups.items():
        rivals = cells.papers_own(where(frame, solver=solver))
        for _, label, rival in cells.variants(rivals, [solver]):
            yield _faster(
                f"At 128×128 HOT is faster than: {label}", f"{number(paper)}×, on a GPU", hot, rival
            )
        if (race := contest(where(hot, on_gpu=True), rivals)).outcomes and not race.undecided:
            sizes.append(f"{SOLVERS[solver]}: {race.ratio_text()}")
            on_gpu.append(race.won and (race.ratio is None or race.ratio >= RATIO_SHARE * paper))
    for _, label, rival in cells.variants(where(frame, tuned=True)):
        yield _faster(
            f"At 128×128 HOT is faster than our own: {label}", "not in the paper", hot, rival
        )._replace(verdict=NOTHING)
    claim = "On a GPU, HOT is faster by the published factors"
    paper = f"{number(min(speed_ups.values()))}× to {number(max(speed_ups.values()))}×"
    yield judged(claim, paper, on_gpu, "; ".join(sizes)) if hot.on_gpu.any() else needs_gpu(claim, paper)


def against_admm(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.papers_own(where(records, experiment="dotmark"))
    hot, admm = (usual_back_end(where(frame, solver=solver)) for solver in ("hot", "admm"))
    outcomes = [race.won for race in by_grid(hot, admm)]
    yield judged("HOT is faster than ADMM", "in all 8 cases", outcomes, jobs=pd.concat([hot, admm]))

    hot, admm = where(hot, res=512), where(admm, res=512)
    race = contest(hot, admm, "iterations")
    outcomes, here = race.outcomes, race.ratio_text()
    if race.ratio is not None:
        saved = 1 - 1 / race.ratio
        here = f"{abs(saved):.0%} {'fewer' if saved >= 0 else 'more'}, on {_pairs(race.pairs)}"
        here = f"at least {here}" if race.at_least and saved >= 0 else here
        outcomes = [*outcomes, saved >= RATIO_SHARE * FEWER_ITERATIONS]
    claim, paper = "At 512×512 HOT takes fewer iterations than ADMM", f"{FEWER_ITERATIONS:.0%} fewer"
    yield judged(claim, paper, outcomes, here, pd.concat([hot, admm]) if race.ratio else None)


def with_recovery(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.papers_own(where(records, experiment="recovery", res=(64, 128), solver=PAPER_SOLVERS))
    frame = frame.assign(seconds=frame.seconds + frame.plan_seconds.fillna(0))
    hot = where(frame, solver="hot")
    usual = usual_back_end(hot)
    rivals = [rival for _, _, rival in cells.variants(frame.drop(hot.index))]
    outcomes = [race.won for rival in rivals for race in by_grid(usual, rival)]
    here = f"{_back_end(usual)} {tally(outcomes)}" if outcomes else ""
    in_torch = where(hot.drop(usual.index), backend_used="torch")
    more = [race.won for rival in rivals for race in by_grid(in_torch, where(rival, solver=SINKHORNS))]
    here += f"; torch against the Sinkhorns {tally(more)}" if more else ""
    claim = "HOT with plan recovery beats the paper's other solvers"
    yield judged(claim, "in all 20 cases, on a GPU", outcomes + more, here, frame)


def devices(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.papers_own(where(records, experiment="devices", backend_used="torch"))
    races = list(by_grid(where(frame, on_gpu=True), where(frame, on_gpu=False)))
    claim, paper = "A GPU is faster than the CPU", "3.66× to 9.43×"
    if attempted(where(frame, on_gpu=True)).empty:
        yield needs_gpu(claim, paper)
    else:
        here = _span([race.ratio for race in races]) + (f", on {name}" if (name := gpu_names(frame)) else "")
        yield judged(claim, paper, [race.won for race in races], here, frame)


def memory(records: pd.DataFrame) -> Iterator[Claim]:
    frame = attempted(cells.papers_own(where(records, experiment="dotmark")))
    for claim, solver, res, fits in (
        (f"HOT solves 512×512 on a {CARD_GB} GB GPU", "hot", 512, True),
        ("Sinkhorn overflows that GPU at 256×256", "sinkhorn", 256, False),
        ("Conv. Sinkhorn, plain, overflows it at 256×256", "conv_sinkhorn", 256, False),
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
        here = _peak(on_gpu) + (f", on {name}" if (name := gpu_names(on_gpu)) else "")
        yield judged(claim, paper, outcomes, here, on_gpu if fits else None)


def linear_system(records: pd.DataFrame) -> Iterator[Claim]:
    frame = cells.one_data_set(where(records, experiment="linear_system"))
    closed, cholesky = where(frame, solver="closed_form"), where(frame, solver="cholmod")
    races = list(by_grid(closed, cholesky))
    outcomes = [race.won for race in races]
    here = ", ".join(filter(None, [tally(outcomes, "sizes"), _span([race.ratio for race in races])]))
    yield judged(
        "The closed form beats a sparse Cholesky", "at every size", outcomes, here if races else "", frame
    )

    claim, paper = "On a GPU, the closed form's time does not grow", "constant"
    on_gpu = attempted(where(closed, on_gpu=True))
    fit = exponent(on_gpu if len(on_gpu) else closed, "seconds")
    here = f"it grows as M^{fit[0]:.2f}" if fit else ""
    if on_gpu.empty:
        yield needs_gpu(claim, paper, here)
    else:
        outcomes = [fit[0] < FLAT_EXPONENT] if fit else []
        yield judged(claim, paper, outcomes + [False] * len(failed(on_gpu)), here, on_gpu)


def exponents(records: pd.DataFrame) -> Iterator[Claim]:
    hot = usual_back_end(cells.papers_own(where(growth_jobs(records), solver="hot")))
    for metric, name in (("seconds", "time"), ("memory_gb", "memory")):
        fit = exponent(hot, metric)
        outcomes, here = ([fit[0] <= 1.5 + EXPONENT_MARGIN], f"M^{fit[0]:.2f}") if fit else ([], "")
        claim = f"HOT's {name} grows no faster than M^1.5, within {EXPONENT_MARGIN}"
        yield judged(claim, "M^1.5", outcomes + [False] * len(failed(hot)), here, hot)


def _faster(claim: str, paper: str, hot: pd.DataFrame, rival: pd.DataFrame) -> Claim:
    """A Sinkhorn runs in torch, so it meets each of HOT's back ends. Another rival meets the usual one."""
    if attempted(rival).empty:
        return judged(claim, paper, [], cells.failure(rival))
    usual = usual_back_end(hot)
    sides = (
        back_ends(hot, rival) if rival.solver.isin(SINKHORNS).all() else {_back_end(usual): (usual, rival)}
    )
    races = {name: contest(*side) for name, side in sides.items()}
    here = "; ".join(
        f"{name} {race.ratio_text()}" + (", so HOT is the slower one" if _behind(race) else "")
        for name, race in races.items()
    )
    device = "a GPU" if any(side[0].on_gpu.any() for side in sides.values()) else "a CPU"
    pairs = max(race.pairs for race in races.values())
    outcomes = [outcome for race in races.values() if not race.undecided for outcome in race.outcomes]
    return judged(claim, paper, outcomes, f"{_pairs(pairs)} on {device}: {here}" if pairs else "HOT not run")


def _behind(race: Contest) -> bool:
    return race.ratio is not None and race.ratio < 1 and not race.at_least


def _back_end(jobs: pd.DataFrame) -> str:
    return " and ".join(sorted(set(jobs.backend_used))) or "HOT"


def _pairs(count: int) -> str:
    return f"{count} pair{'s' * (count != 1)}"


def _span(ratios: list[float | None]) -> str:
    known = sorted(ratio for ratio in ratios if ratio is not None)
    return " to ".join(dict.fromkeys(f"{number(ratio)}×" for ratio in known[:1] + known[-1:]))


def _peak(jobs: pd.DataFrame) -> str:
    if answered(jobs).whole_memory_gb.notna().any():
        return f"a peak of {answered(jobs).whole_memory_gb.max():.2f} GB"
    if (needs := where(jobs, status="memory_limit").estimated_memory_gb).notna().any():
        return f"refused at an estimated {number(needs.max())} GB"
    return cells.failure(jobs) if len(jobs) else ""
