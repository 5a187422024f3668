"""The tables of the experiments on DOTmark."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd

from hot.report import cells
from hot.report.cells import NOTHING, data_name, grid_name, number, problems, short_notes, variants
from hot.report.contests import back_ends, contest
from hot.report.hardware import BACK_ENDS_NOTE, SINKHORNS, gpu_names, hardware_notes
from hot.report.published import published
from hot.report.records import answered, finished, option, where
from hot.report.table import Cell, Table

PAPER_SOLVERS = ("hot", "admm", "network_simplex", "gurobi", "conv_sinkhorn", "sinkhorn")
PAPER_SIZES = (64, 128, 256, 512)
PAPER_METRICS = ("seconds", "gap", "feaserr", "iterations")
ALL_METRICS = ("seconds", "gap", "value_error", "feaserr", "iterations", "memory_gb")
KEYS = ("Category", "Grid", "Measure")
METRICS_NOTE = (
    "The gap is that of ⟨c, x⟩, against the exact optimum. The error of value is the relative error of the"
    " solver's best estimate, which for HOT and ADMM is their lower bound. Memory is the peak above the"
    " interpreter's own. Columns with different numbers of pairs are means over different problems."
)
LAMBDA_NOTE = "λ is a share of the median cost."
TUNED_NOTE = "The tuned Sinkhorn anneals λ and over-relaxes. It is ours: the paper runs the plain one."

Rows = list[list[str | Cell]]


def dotmark(records: pd.DataFrame) -> Table:
    frame = cells.untuned(where(records, experiment="dotmark", solver=PAPER_SOLVERS))
    columns, rows = _by_solver(frame, "dotmark", PAPER_SOLVERS, PAPER_SIZES, ALL_METRICS)
    caption = "The paper's solvers on DOTmark: means over pairs."
    return Table("dotmark", caption, columns, rows, 3, [METRICS_NOTE, *_notes(frame)])


def dotmark_others(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="dotmark")
    frame = frame.drop(cells.untuned(where(frame, solver=PAPER_SOLVERS)).index)
    columns, rows = _by_solver(frame, "dotmark", (), (), ALL_METRICS)
    caption = "Solvers that the paper does not run, on DOTmark: means over pairs."
    return Table("dotmark_others", caption, columns, rows, 3, [METRICS_NOTE, *_notes(frame)])


def sinkhorn_backends(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="dotmark")
    hot = cells.papers_own(where(frame, solver="hot"))
    rows: Rows = []
    shown = [frame.head(0)]
    for data, res in problems(frame):
        for _, label, rival in variants(cells.attempted(where(frame, solver=SINKHORNS, data=data, res=res))):
            sides = back_ends(hot, rival)
            theirs = sides["torch"][1]
            if (theirs.status == "memory_limit").all():
                continue
            ours = [sides[name][0] if name in sides else hot.head(0) for name in ("numba", "torch")]
            times = [cells.mean_text(group, "seconds") for group in (theirs, *ours)]
            ratios = [contest(group, theirs).ratio_text() if len(group) else NOTHING for group in ours]
            rows.append([data_name(data), grid_name(res), label, str(len(theirs)), *times, *ratios])
            shown += [theirs, *ours]
    columns = [*KEYS[:2], "Rival", "Pairs", "Sinkhorn (s)", "HOT, numba (s)", "HOT, torch (s)"]
    columns += ["Sinkhorn / numba", "Sinkhorn / torch"]
    notes = [
        "The Sinkhorns run in torch, so the last column compares methods and the one before it also compares"
        " implementations. Under 1×, HOT is the slower one.",
        *(note for note in _notes(pd.concat(shown)) if note != BACK_ENDS_NOTE),
    ]
    caption = "The Sinkhorns against both of HOT's back ends, on the same pairs and the same device."
    return Table("sinkhorn_backends", caption, columns, rows, 3, notes)


def gurobi_accuracy(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="gurobi_accuracy")
    metrics = ("gap", "value_error", "feaserr", "iterations")
    rows: Rows = []
    for data, res in problems(frame):
        for _, label, group in variants(where(frame, data=data, res=res), ["gurobi"]):
            pairs = cells.count_or_failure(group)
            means = (cells.mean_text(group, metric) for metric in metrics)
            rows.append([data_name(data), grid_name(res), label, pairs, *means])
    columns = [*KEYS[:2], "Solver", "Pairs", *(cells.METRICS[metric][0] for metric in metrics)]
    caption = "Gurobi's barrier and HOT against the exact optimum: means over pairs."
    notes = ["Gurobi's free licence stops at 10×10, and forbids publishing times.", *short_notes(frame)]
    return Table("gurobi_accuracy", caption, columns, rows, 3, notes)


def absolute_kkt(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="absolute_kkt", restart=True)
    columns, rows = _by_solver(frame, "absolute_kkt", ("hot", "admm"), (64, 128, 256), PAPER_METRICS)
    caption = "HOT and ADMM, stopped by the absolute KKT residual."
    notes = [
        "The paper's cap is a million iterations. Its gaps are against Gurobi at a tolerance of 1e-8, and"
        " ours against the exact optimum."
    ]
    return Table("absolute_kkt", caption, columns, rows, 3, notes + _notes(frame))


def sinkhorn_lambda(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="sinkhorn_lambda")
    shares = sorted({1e-4, 1e-3, 1e-2, *option(frame, "regularisation").dropna()})
    rows: Rows = []
    for (_, label, own), (data, res) in product(
        variants(frame, ["conv_sinkhorn"], ["regularisation"]), problems(frame, (64, 128), classes=1)
    ):
        groups = [where(own, data=data, res=res, regularisation=share) for share in shares]
        plain = len(cells.untuned(own)) == len(own)
        paper = [published("sinkhorn_lambda", data, res, share) if plain else None for share in shares]
        rows += cells.metric_rows([label, data_name(data), grid_name(res)], groups, paper, PAPER_METRICS)
    columns = ["Solver", *KEYS, *map(cells.lambda_name, shares)]
    return Table("sinkhorn_lambda", "Convolutional Sinkhorn at each λ.", columns, rows, 4, _notes(frame))


def recovery(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="recovery")
    solvers = variants(frame, PAPER_SOLVERS)
    rows: Rows = []
    for data, res in problems(frame, (64, 128)):
        pairs = where(frame, data=data, res=res).pair.nunique()
        row: list[str | Cell] = [data_name(data), grid_name(res), str(pairs)]
        for solver, _, own in solvers:
            group = where(own, data=data, res=res)
            ours = cells.mean_text(group, "seconds")
            if answered(group).plan_seconds.notna().any():
                ours += f" + {number(answered(group).plan_seconds.mean())}"
            if 0 < len(group) < pairs and len(answered(group)):
                ours += f" ({len(group)} of the pairs)"
            paper = ""
            if extra := published("recovery", res):
                paper = cells.paper_text(_paper("dotmark", data, res, solver, own), "seconds")
                paper += f" + {extra}" if paper and solver in published("recovery", "solvers") else ""
            row.append(Cell(ours, paper))
        rows.append(row)
    notes = [
        "The second term is Algorithm 1 and the repair of the marginals. A single term is the solve alone.",
        *_notes(frame),
    ]
    columns = [*KEYS[:2], "Pairs", *(label for _, label, _ in solvers)]
    return Table("recovery", "Seconds to solve, plus seconds to recover the plan.", columns, rows, 2, notes)


def devices(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="devices")
    setups: dict[tuple[str, str, str], list[Any]] = {
        ("torch", "GPU", "float64"): [],
        ("torch", "CPU", "float64"): [],
    }
    for job in frame.itertuples():
        setup = (job.backend_used, "GPU" if job.on_gpu else "CPU", job.options.get("dtype", "float64"))
        setups.setdefault(setup, []).append(job.Index)
    names = gpu_names(frame)
    rows: Rows = []
    for data, res in problems(frame, (128, 256, 512)):
        groups = [where(frame.loc[indices], data=data, res=res) for indices in setups.values()]
        gpu, cpu = (published("devices", data, res, device) for device in ("gpu", "cpu"))
        paper = [gpu, cpu, *[None] * (len(groups) - 2)]
        times = (
            Cell(cells.mean_text(g, "seconds"), cells.paper_text(p, "seconds"))
            for g, p in zip(groups, paper, strict=True)
        )
        race = contest(groups[0], groups[1])
        ratio = Cell(
            race.ratio_text() if race.outcomes else NOTHING,
            f"{number(cpu['seconds'] / gpu['seconds'])}×" if gpu else "",
        )
        peak = [number(groups[0].peak_gpu_memory_gb.max(), "memory_gb")] if names else []
        pairs = str(where(frame, data=data, res=res).pair.nunique())
        rows.append([data_name(data), grid_name(res), pairs, *times, ratio, *peak])
    columns = [*KEYS[:2], "Pairs", *(", ".join(setup) for setup in setups), "torch CPU / GPU"]
    columns += ["GPU's peak (GB)"] if names else []
    return Table("devices", "HOT's seconds on each device and back end.", columns, rows, 2, _notes(frame))


def linear_system(records: pd.DataFrame) -> Table:
    frame = cells.one_data_set(where(records, experiment="linear_system"))
    rows: Rows = []
    for res in sorted(set(frame.res.dropna())):
        closed, cholesky = (where(frame, res=res, solver=solver) for solver in ("closed_form", "cholmod"))
        factor = (
            cells.failure(cholesky) if finished(cholesky).empty else number(cholesky.factor_seconds.mean())
        )
        race = contest(closed, cholesky)
        rows.append(
            [
                grid_name(res),
                _substitutions(closed, cells.failure(closed)),
                factor,
                _substitutions(cholesky),
                race.ratio_text() if race.ratio else NOTHING,
            ]
        )
    done = finished(frame)
    solves = " or ".join(f"{count:.0f}" for count in sorted(set(done.solves))) or "the"
    columns = [
        "Grid",
        "Closed form",
        "CHOLMOD factorisation",
        "CHOLMOD substitution",
        "CHOLMOD / closed form",
    ]
    notes = ["* Extrapolated from fewer solves."] if (done.measured_solves < done.solves).any() else []
    caption = f"Seconds for {solves} solves of the normal equations, on the CPU."
    return Table("linear_system", caption, columns, rows, 1, notes)


def other_runs(records: pd.DataFrame) -> Table:
    """Single jobs and sweeps that belong to no experiment, a row each."""
    metrics = ("seconds", "gap", "feaserr", "iterations", "memory_gb")
    rows: Rows = []
    for _, label, own in variants(records):
        for job in own.sort_values(["data", "res", "pair"]).itertuples():
            pair = "→".join(map(str, job.ids)) or NOTHING
            value = NOTHING if pd.isna(job.value) else f"{job.value:.8g}"
            outcome = [
                cells.status_name(job.status, job.reason),
                value,
                *(number(getattr(job, m), m) for m in metrics),
            ]
            rows.append([label, data_name(job.data), grid_name(job.res), pair, *outcome])
    columns = ["Solver", "Data", "Grid", "Pair", "status", "value", *(cells.METRICS[m][0] for m in metrics)]
    return Table("other_runs", "Jobs outside the paper's experiments.", columns, rows)


def _notes(frame: pd.DataFrame) -> list[str]:
    notes = [LAMBDA_NOTE] if frame.solver.isin(SINKHORNS).any() else []
    notes += [TUNED_NOTE] if len(cells.untuned(frame)) < len(frame) else []
    return notes + hardware_notes(frame) + short_notes(frame)


def _by_solver(
    frame: pd.DataFrame,
    experiment: str,
    expected: Sequence[str],
    sizes: Sequence[int],
    metrics: Sequence[str],
) -> tuple[list[str], Rows]:
    solvers = variants(frame, expected)
    rows: Rows = []
    for data, res in problems(frame, sizes):
        groups = [where(own, data=data, res=res) for _, _, own in solvers]
        paper = [_paper(experiment, data, res, solver, own) for solver, _, own in solvers]
        block = cells.metric_rows([data_name(data), grid_name(res)], groups, paper, metrics)
        # Where nothing gave a number, the first row says why and the others would be empty.
        rows += block[:1] if all(answered(group).empty for group in groups) else block
    return [*KEYS, *(label for _, label, _ in solvers)], rows


def _paper(experiment: str, data: str, res: float, solver: str, own: pd.DataFrame) -> dict[str, Any] | None:
    return published(experiment, data, res, solver) if len(cells.papers_own(own)) == len(own) else None


def _substitutions(group: pd.DataFrame, otherwise: str = NOTHING) -> str:
    done = finished(group)
    if done.empty:
        return otherwise
    return number(done.substitution_seconds.mean()) + (
        "*" if (done.measured_solves < done.solves).any() else ""
    )
