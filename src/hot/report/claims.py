"""The paper's claims, each put to the records by a fixed rule. Those about cost are in `speed_claims`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from hot.report import cells, match, moons, speed_claims
from hot.report.cells import SOLVERS, attempted, data_name, failed, number
from hot.report.contests import PROBLEM, decided, usual_back_end
from hot.report.published import published
from hot.report.records import answered, finished, option, where
from hot.report.sample_figures import POTENTIALS
from hot.report.sample_tables import PAPER_POINTS
from hot.report.solver_figures import residual_bound
from hot.report.table import Table
from hot.report.verdicts import NEEDS, RULES, Claim, in_cases, in_races, judged

ITERATION_MARGIN = 0.25
# The paper's plain SVM is perfect below this angle.
FIRST_HARD_ANGLE = 40


def tables(records: pd.DataFrame) -> tuple[Table, Table]:
    """The verdicts, and the claims that need a GPU or a licence which these records lack."""
    records, notes = _evidence(records), [RULES]
    if records.data.isin(cells.FAMILIES[1]).any():
        notes.append(
            "Some of these records are of DOTmark's own files, not of the paper's pictures and pairs."
        )
    if len(where(records, experiment="moons")):
        notes.append(
            "Which SVM meets which paper was settled after the cross-validated one had missed this paper."
        )
    found = list(_all_claims(records))
    tested = [claim for claim in found if claim.verdict not in NEEDS]
    columns = ["Claim", "Published", "Here", "Reproduces"]
    verdicts = Table(
        "claims", "The paper's claims against the records.", columns, tested, 1, notes, numeric=False
    )
    untested = [claim for claim in found if claim.verdict in NEEDS]
    columns = ["Claim", "Published", "On a CPU", "Needs"]
    caption = "The claims that these records cannot test."
    return verdicts, Table("out_of_reach", caption, columns, untested, numeric=False)


def _all_claims(records: pd.DataFrame) -> Iterator[Claim]:
    for rule in (
        *(digits, speed_claims.against_baselines, speed_claims.against_admm, speed_claims.memory),
        *(regularisation, speed_claims.linear_system, speed_claims.with_recovery, speed_claims.devices),
        *(residuals, neural, adaptation, speed_claims.exponents),
    ):
        yield from rule(records)


def digits(records: pd.DataFrame) -> Iterator[Claim]:
    hot, admm = list(match.rows(records, "hot")), list(match.rows(records, "admm"))
    for what, cases, found, metric in (
        ("HOT's mean iterations have", 8, hot, "iterations"),
        ("HOT's mean gaps have", 4, hot, "gap"),
        ("HOT's mean feaserr has", 8, hot, "feaserr"),
        ("ADMM's mean iterations have", 8, admm, "iterations"),
    ):
        outcomes = [agrees for row in found if (agrees := row.agrees(metric)) is not None]
        misses = [abs(row.change(metric) or 0) for row in found if row.agrees(metric) is False]
        more = f"The means differ by up to {max(misses):.1%}." if any(misses) else ""
        more = more if outcomes else "It needs the paper's ten pairs."
        jobs = pd.concat([records.head(0), *(row.jobs for row in found)])
        yield in_cases(
            f"{what} the digits of the main table", f"{cases} means", outcomes, cases, (), more, jobs
        )
    # On other pairs, or on fewer, only the size of the means compares.
    loose = [row for row in hot if len(attempted(row.jobs)) and not row.comparable]
    if loose or not any(row.comparable for row in hot):
        changes = [row.change("iterations") for row in loose]
        outcomes = [change is not None and abs(change) <= ITERATION_MARGIN for change in changes]
        claim = f"HOT's mean iterations are within {ITERATION_MARGIN:.0%} of the main table's"
        yield in_cases(claim, "900 to 1700", outcomes, 8, [len(attempted(row.jobs)) for row in loose])


def regularisation(records: pd.DataFrame) -> Iterator[Claim]:
    frame = attempted(cells.untuned(where(records, experiment="sinkhorn_lambda")))
    outcomes, pairs = [], []
    for _, group in frame.groupby(["data", "res"]):
        for shares in pairwise(sorted(set(option(group, "regularisation").dropna()))):
            jobs = where(group, regularisation=shares)
            both = pd.merge(*(where(jobs, regularisation=share) for share in shares), on=PROBLEM)
            if len(both):
                ordered = (
                    both.gap_x.sum() < both.gap_y.sum() and both.iterations_x.sum() > both.iterations_y.sum()
                )
                outcomes.append(bool(ordered) and failed(jobs).empty)
                pairs.append(len(both))
    claim = "A smaller λ gives the convolutional Sinkhorn a smaller gap for more iterations"
    yield in_cases(claim, "in all 4 cases", outcomes, 4, pairs, jobs=frame)


def residuals(records: pd.DataFrame) -> Iterator[Claim]:
    frame = attempted(where(records, experiment="absolute_kkt"))
    hot, admm = (usual_back_end(where(frame, solver=solver, restart=True)) for solver in ("hot", "admm"))
    races = decided(hot, admm, "iterations")
    claim = "HOT reaches an absolute residual of 1e-6 in fewer iterations than ADMM"
    yield in_races(claim, "in all 6 cases", races, 6, "", pd.concat([hot, admm]))

    rows = match.absolute_rows(hot)
    for metric, what, cases in (("iterations", "iterations", 6), ("gap", "gaps", 4)):
        found = [row for row in rows if row.agrees(metric) is not None]
        misses = [" against ".join(row.texts(metric)) for row in found if not row.agrees(metric)]
        more = f"Ours differ from the published ones: {', '.join(misses)}." if misses else ""
        claim = f"Under the absolute residual, HOT's mean {what} have the published digits"
        yield in_cases(claim, f"{cases} means", [bool(row.agrees(metric)) for row in found], cases, (), more)

    # These runs are meant to go on to their cap, so only one that left no history has failed.
    plain = where(frame, solver="hot", restart=False)
    lost = failed(plain[plain.history.map(len) == 0])
    courses = (residual_bound(history) for history in plain.history if history)
    shares = [float((norms / bound).max()) for _, norms, bound in courses]
    here = f"It reaches at most {number(max(shares))} of the bound." if shares else ""
    outcomes = [share <= 1 for share in shares] + [False] * len(lost)
    yield judged("Without restarts the residual stays under the O(1/k) bound", "proved", outcomes, here, lost)


def neural(records: pd.DataFrame) -> Iterator[Claim]:
    """No network can go under the sampling floor, so only its gap above the floor is held against it."""
    frame = attempted(where(records, experiment="neural_dual", points=PAPER_POINTS))
    outcomes, words, steps = [], [], []
    for data, potential in POTENTIALS.items():
        hot, network = where(frame, data=data, solver="hot"), where(frame, data=data, potential=potential)
        if hot.empty or network.empty:
            continue
        if len(failed(hot)) or finished(network).empty:
            outcomes.append(failed(hot).empty)
            words.append(f"{data_name(data)}: {', '.join(cells.failures(pd.concat([hot, network])))}.")
            continue
        best = answered(network).sort_values("gap").iloc[0]
        floor = "unknown" if np.isnan(best.sampling_floor) else f"{best.sampling_floor:.1e}"
        words.append(
            f"On {data_name(data)}, HOT's gap is {hot.gap.max():.1e} and the network's {best.gap:.1e},"
            f" of which sampling explains {floor}."
        )
        steps.append(best.iterations)
        if not np.isnan(best.sampling_floor):
            outcomes.append(hot.gap.max() < best.gap - best.sampling_floor)
    full = published("neural_dual", "ott_circle", "icnn", "iterations")
    claim = f"HOT's gap is under {SOLVERS['w2_neural_dual']}'s, less its sampling floor"
    words += [f"The networks had {min(steps):,.0f} training steps."] if steps else []
    smaller = len(outcomes) < len(POTENTIALS) or min(steps, default=full) < full
    yield judged(
        claim, f"under its whole gap, after {full:,} steps", outcomes, " ".join(words), smaller=smaller
    )


def adaptation(records: pd.DataFrame) -> Iterator[Claim]:
    """Each coupling is judged at the largest size that it ran, and against Courty et al. at their size."""
    largest: dict[tuple[str, str], moons.Run] = {}
    for run in moons.runs(records):
        largest.setdefault((moons.SOURCES[run.svm], run.solver), run)
    angles = moons.published_angles()
    # Courty et al.'s two rows fare differently, and only the second involves transport.
    for svm, classifiers in (
        (moons.DEFAULT, ["svm", "otda"]),
        (moons.VALIDATED, ["otda"]),
        (moons.VALIDATED, ["svm"]),
    ):
        source = moons.SOURCES[svm]
        own = [run for run in largest.values() if moons.SOURCES[run.svm] == source]
        if svm == moons.VALIDATED:
            own = [run for run in own if run.points == moons.COURTY_POINTS] or own
        names = " and ".join(moons.CLASSIFIERS[name] for name in classifiers)
        kind = " or ".join(sorted({run.svm for run in own})) or svm
        claim = (
            f"On the moons, the accuracy of {names} ({kind}) is within {moons.ACCURACY_MARGIN:g} points"
            f" of that in {moons.AUTHORS[source]}"
        )
        cases = [[run.within(angle, name) for angle in angles for name in classifiers] for run in own]
        yield _by_run(claim, f"{len(angles) * len(classifiers)} accuracies", own, cases)

    own = [run for run in largest.values() if run.svm != moons.VALIDATED]
    cases = [[_raises(run, angle) for angle in angles if angle >= FIRST_HARD_ANGLE] for run in own]
    yield _by_run(
        f"Transport raises the SVM's accuracy from {FIRST_HARD_ANGLE}° on", "in all 4 cases", own, cases
    )


def _evidence(records: pd.DataFrame) -> pd.DataFrame:
    """No stand-ins, and no other pairs of DOTmark in an experiment that has the paper's own."""
    real = records[~records.data.map(lambda data: data.endswith("-standin")).astype(bool)]
    renewed = real.experiment.isin(set(where(real, data=cells.PAPERS_DATA).experiment))
    return real[~(renewed & real.data.isin(cells.FAMILIES[1]))]


def _raises(run: moons.Run, angle: float) -> bool | None:
    if attempted(where(run.jobs, angle=angle)).empty:
        return None
    return sum(run.scores(angle, "otda")) > sum(run.scores(angle, "svm"))


def _by_run(claim: str, paper: str, runs: list[moons.Run], cases: list[list[bool | None]]) -> Claim:
    known = [[case for case in own if case is not None] for own in cases]
    here = " ".join(
        f"It holds in {sum(own)} of {len(own)} cases with {run.label.replace('Exact', 'the exact plan')},"
        f" on {run.points:.0f} points a moon."
        for run, own in zip(runs, known, strict=True)
        if own
    )
    jobs = pd.concat([run.jobs for run in runs]) if runs else None
    smaller = all(None in own for own in cases)
    return judged(claim, paper, [case for own in known for case in own], here, jobs, smaller)
