"""The paper's claims, each put to the records by a fixed rule."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, product

import pandas as pd

from hot.report import cells
from hot.report.cells import NOTHING, SOLVERS, data_name, grid_name, number
from hot.report.grid_tables import CATEGORIES, paired_ratio
from hot.report.published import published
from hot.report.records import answered, as_in_paper, finished, where
from hot.report.sample_figures import POTENTIALS
from hot.report.sample_tables import CLASSIFIERS, PAPER_POINTS
from hot.report.scaling import exponent
from hot.report.solver_figures import residual_bound
from hot.report.table import Table

ITERATION_MARGIN = 0.25
ACCURACY_MARGIN = 8.0
# A fit over three sizes is no closer than this to the true exponent.
EXPONENT_MARGIN = 0.15
# A ratio counts as reproduced if it is at least this share of the paper's.
RATIO_SHARE = 0.5
UNMEASURED = "not measured"

# The claim, what the paper found, what the records hold, and the verdict.
Claim = tuple[str, str, str, str]


def iteration_check(records: pd.DataFrame) -> Table:
    frame = as_in_paper(where(records, experiment="dotmark", solver="hot"))
    rows = []
    for data, res in product(CATEGORIES, (64, 128, 256, 512)):
        group, paper = where(frame, data=data, res=res), published("dotmark", data, res, "hot", "iterations")
        ours = [cells.failure(group), NOTHING, UNMEASURED]
        if len(answered(group)):
            change = answered(group).iterations.mean() / paper - 1
            within = abs(change) <= ITERATION_MARGIN and len(finished(group)) == len(group)
            ours = [cells.mean_text(group, "iterations"), f"{change:+.0%}", "yes" if within else "no"]
        rows.append([data_name(data), grid_name(res), cells.count_text(group), str(paper), *ours])
    columns = [
        "Category",
        "Grid",
        "Pairs",
        "Published",
        "Here",
        "Difference",
        f"Within {ITERATION_MARGIN:.0%}",
    ]
    return Table("check_iterations", "HOT's mean iterations.", columns, rows, 2, cells.short_notes(frame))


def moons_check(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="moons", study="")
    rows = []
    for (classifier, name), (angle, paper) in product(CLASSIFIERS.items(), published("moons").items()):
        group = where(frame, angle=float(angle))
        ours = [cells.failure(group), NOTHING, UNMEASURED]
        if len(finished(group)):
            accuracy = 100 * finished(group)[f"{classifier}_accuracy"].mean()
            change = accuracy - paper[classifier]
            ours = [f"{accuracy:.1f}", f"{change:+.1f}", "yes" if abs(change) <= ACCURACY_MARGIN else "no"]
        rows.append([name, f"{angle}°", f"{paper[classifier]:.1f}", *ours])
    columns = [
        "Classifier",
        "Rotation",
        "Published",
        "Here",
        "Difference",
        f"Within {ACCURACY_MARGIN:g} points",
    ]
    return Table("check_moons", "Mean accuracy in per cent on rotated moons.", columns, rows, 2)


def claims(records: pd.DataFrame) -> Table:
    # A stand-in for DOTmark is no evidence about it.
    records = records[~records.data.map(lambda data: data.endswith("-standin")).astype(bool)]
    rules = (_margins, _speed, _memory, _lambda, _linear_system, _appendix, _samples, _exponents)
    rows = [claim for rule in rules for claim in rule(records)]
    notes = [
        f'"In part" means the same direction at under {RATIO_SHARE:.0%} of the published ratio, or in some'
        " of the cases only. Ratios are taken over the pairs that both solvers finished."
    ]
    columns = ["Claim", "Published", "Here", "Reproduces"]
    return Table("claims", "The paper's claims against the records.", columns, rows, 1, notes, numeric=False)


def _count(claim: str, paper: str, outcomes: list[bool], here: str = "") -> Claim:
    """A claim about several cases."""
    if not outcomes:
        return claim, paper, NOTHING, UNMEASURED
    verdict = "yes" if all(outcomes) else "in part" if any(outcomes) else "no"
    return claim, paper, here or f"in {sum(outcomes)} of {len(outcomes)} cases", verdict


def _ratio(claim: str, paper: float, ours: float | None, rival: pd.DataFrame) -> Claim:
    """A claim that something is `paper` times larger."""
    if ours is None:
        return (
            claim,
            f"{number(paper)}×",
            cells.failure(rival) if finished(rival).empty else NOTHING,
            UNMEASURED,
        )
    verdict = "no" if ours <= 1 else "yes" if ours >= RATIO_SHARE * paper else "in part"
    return claim, f"{number(paper)}×", f"{number(ours)}×", verdict


def _margins(records: pd.DataFrame) -> Iterator[Claim]:
    for claim, paper, table in (
        (f"HOT's mean iterations, within {ITERATION_MARGIN:.0%}", "900 to 1700", iteration_check(records)),
        (f"The moons accuracies, within {ACCURACY_MARGIN:g} points", "18.7% to 100%", moons_check(records)),
    ):
        yield _count(claim, paper, [row[-1] == "yes" for row in table.rows if row[-1] != UNMEASURED])


def _speed(records: pd.DataFrame) -> Iterator[Claim]:
    frame = as_in_paper(where(records, experiment="dotmark", data=CATEGORIES))
    hot = where(frame, solver="hot")
    rivals = where(frame, res=128, solver=tuple(published("speed_up")))
    for solver, label, rival in cells.variants(rivals, list(published("speed_up"))):
        claim = f"At 128×128 HOT is faster than: {label}"
        yield _ratio(claim, published("speed_up", solver), paired_ratio(rival, hot), rival)
    admm = where(frame, solver="admm")
    ratios = (paired_ratio(group, hot) for _, group in admm.groupby(["data", "res"]))
    yield _count("HOT is faster than ADMM", "in all 8 cases", [ratio > 1 for ratio in ratios if ratio])
    claim = "At 512×512 HOT takes fewer iterations than ADMM"
    if ratio := paired_ratio(where(hot, res=512), admm, "iterations"):
        verdict = "no" if ratio >= 1 else "yes" if 1 - ratio >= RATIO_SHARE * 0.4 else "in part"
        yield claim, "40% fewer", f"{abs(1 - ratio):.0%} {'fewer' if ratio <= 1 else 'more'}", verdict
    else:
        yield claim, "40% fewer", NOTHING, UNMEASURED


def _memory(records: pd.DataFrame) -> Iterator[Claim]:
    frame = where(records, experiment="dotmark")
    for claim, group, fits in (
        ("HOT solves 512×512 within 24 GB", where(frame, solver="hot", res=512), True),
        (
            "Sinkhorn runs out of memory at 256×256",
            where(frame, solver="sinkhorn", res=256, data="classic"),
            False,
        ),
        (
            "Conv. Sinkhorn runs out of memory at 256×256",
            where(frame, solver="conv_sinkhorn", res=256),
            False,
        ),
    ):
        solved, refused = answered(group), where(group, status="memory_limit")
        outcomes = [(peak <= 24) == fits for peak in solved.peak_memory_gb] + [not fits] * len(refused)
        here = f"peak of {solved.peak_memory_gb.max():.2f} GB" if len(solved) else "refused: it would not fit"
        yield _count(claim, "within 24 GB" if fits else "over 24 GB", outcomes, here)


def _lambda(records: pd.DataFrame) -> Iterator[Claim]:
    frame = finished(where(records, experiment="sinkhorn_lambda", tuned=False))
    outcomes = []
    for _, group in frame.groupby(["data", "res", "pair"]):
        jobs = sorted(group.itertuples(), key=lambda job: job.options["regularisation"])
        outcomes += [
            fine.gap < coarse.gap and fine.iterations > coarse.iterations for fine, coarse in pairwise(jobs)
        ]
    yield _count("A smaller λ gives a smaller gap for more iterations", "in all 4 cases", outcomes)


def _linear_system(records: pd.DataFrame) -> Iterator[Claim]:
    frame = where(records, experiment="linear_system")
    closed, cholesky = where(frame, solver="closed_form"), where(frame, solver="cholmod")
    ratios = [ratio for _, group in cholesky.groupby("res") if (ratio := paired_ratio(group, closed))]
    here = f"{number(min(ratios))}× to {number(max(ratios))}× faster" if ratios else ""
    yield _count("The closed form beats a sparse Cholesky", "at every size", [r > 1 for r in ratios], here)
    fit = exponent(closed, "seconds")
    here = f"grows as M^{fit[0]:.2f}" if fit else ""
    yield _count(
        "The closed form's time is constant in the size (here on a CPU)",
        "on a GPU",
        [fit[0] < 0.25] if fit else [],
        here,
    )


def _appendix(records: pd.DataFrame) -> Iterator[Claim]:
    frame = where(records, experiment="recovery", res=(64, 128))
    frame = frame.assign(seconds=frame.seconds + frame.plan_seconds.fillna(0))
    rivals = where(frame, solver=("admm", "network_simplex", "gurobi", "conv_sinkhorn", "sinkhorn"))
    hot = where(frame, solver="hot")
    ratios = (paired_ratio(group, hot) for _, group in rivals.groupby(["solver", "data", "res"]))
    outcomes = [ratio > 1 for ratio in ratios if ratio]
    yield _count("HOT with plan recovery beats the paper's other solvers", "in all 20 cases", outcomes)

    frame = where(records, experiment="devices", backend="torch", dtype="float64")
    gpu, cpu = where(frame, device=("cuda", "cuda:0")), where(frame, device="cpu")
    if ratio := paired_ratio(cpu, gpu):
        yield _count("A GPU is faster than the CPU", "3.66× to 9.43×", [ratio > 1], f"{number(ratio)}×")
    else:
        yield "A GPU is faster than the CPU", "3.66× to 9.43×", cells.failure(gpu), UNMEASURED

    frame = answered(where(records, experiment="absolute_kkt"))
    restarted = where(frame, restart=True)
    both = pd.merge(*(where(restarted, solver=s) for s in ("hot", "admm")), on=["data", "res", "pair"])
    both = both[(both.status_x == "converged") | (both.status_y == "converged")]
    ahead = (both.status_x == "converged") & (both.iterations_x < both.iterations_y)
    claim = "HOT reaches an absolute residual of 1e-6 in fewer iterations than ADMM"
    yield _count(claim, "in all 6 cases", list(ahead))

    courses = (
        residual_bound(history) for history in where(frame, solver="hot", restart=False).history if history
    )
    shares = [float((residuals / bound).max()) for _, residuals, bound in courses]
    here = f"at most {number(max(shares))} of the bound" if shares else ""
    yield _count(
        "The residual stays under the O(1/k) bound", "proved", [share <= 1 for share in shares], here
    )


def _samples(records: pd.DataFrame) -> Iterator[Claim]:
    frame = answered(where(records, experiment="neural_dual", points=PAPER_POINTS))
    outcomes, steps = [], set()
    for data, potential in POTENTIALS.items():
        hot, neural = where(frame, data=data, solver="hot"), where(frame, data=data, potential=potential)
        if len(hot) and len(neural):
            outcomes.append(hot.gap.max() < neural.gap.min())
            steps |= set(neural.iterations)
    here = f"on {sum(outcomes)} of {len(outcomes)}, after {max(steps, default=0):,.0f} steps"
    claim = f"HOT's gap is smaller than {SOLVERS['w2_neural_dual']}'s"
    yield _count(claim, "on both data sets, after 20,000 steps", outcomes, here)

    frame = finished(where(records, experiment="moons", study="", angle=(40, 50, 70, 90)))
    outcomes = list(frame.otda_accuracy > frame.svm_accuracy)
    yield _count("Transport raises the SVM's accuracy from 40° on", "in all 4 cases", outcomes)


def _exponents(records: pd.DataFrame) -> Iterator[Claim]:
    hot = where(records, experiment="scaling", study="resolution", solver="hot")
    for metric, name in (("seconds", "time"), ("memory_gb", "memory")):
        fit = exponent(hot, metric)
        outcomes, here = ([fit[0] <= 1.5 + EXPONENT_MARGIN], f"M^{fit[0]:.2f}") if fit else ([], "")
        yield _count(
            f"HOT's {name} grows no faster than M^1.5, within {EXPONENT_MARGIN}", "M^1.5", outcomes, here
        )
