"""The tables of the experiments on DOTmark."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd

from hot.report import cells
from hot.report.cells import NOTHING, data_name, grid_name, number, problems, short_notes, variants
from hot.report.published import published
from hot.report.records import answered, as_in_paper, finished, option, where
from hot.report.table import Cell, Table

CATEGORIES = ("classic", "shapes")
PAPER_SOLVERS = ("hot", "admm", "network_simplex", "gurobi", "conv_sinkhorn", "sinkhorn")
PAPER_METRICS = ("seconds", "gap", "feaserr", "iterations")
KEYS = ("Category", "Grid", "Measure")
PAIRS_NOTE = "Columns with different numbers of pairs are means over different problems."

Rows = list[list[str | Cell]]


def dotmark(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="dotmark")
    metrics = ("seconds", "gap", "value_error", "feaserr", "iterations", "memory_gb")
    columns, rows = _by_solver(frame, "dotmark", PAPER_SOLVERS, (64, 128, 256, 512), metrics)
    notes = [
        "The gap is that of ⟨c, x⟩, against the exact optimum. The error of value is the relative error of"
        " the solver's best estimate, which for HOT and ADMM is their lower bound. Memory is the peak above"
        " the interpreter's own.",
        PAIRS_NOTE,
    ]
    return Table(
        "dotmark", "The solvers on DOTmark: means over pairs.", columns, rows, 3, notes + short_notes(frame)
    )


def absolute_kkt(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="absolute_kkt", restart=True)
    columns, rows = _by_solver(frame, "absolute_kkt", ("hot", "admm"), (64, 128, 256), PAPER_METRICS)
    caption = "HOT and ADMM, stopped by the absolute KKT residual."
    return Table("absolute_kkt", caption, columns, rows, 3, short_notes(frame))


def sinkhorn_lambda(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="sinkhorn_lambda")
    shares = sorted({1e-4, 1e-3, 1e-2, *option(frame, "regularisation").dropna()})
    rows: Rows = []
    for (_, label, own), (data, res) in product(
        variants(frame, ["conv_sinkhorn"], ["regularisation"]),
        problems(frame, product(["classic"], (64, 128))),
    ):
        groups = [where(own, data=data, res=res, regularisation=share) for share in shares]
        paper = [published("sinkhorn_lambda", data, res, share) for share in shares]
        rows += cells.metric_rows([label, data_name(data), grid_name(res)], groups, paper, PAPER_METRICS)
    columns = ["Solver", *KEYS, *(f"λ = {100 * share:g}%" for share in shares)]
    caption = "Convolutional Sinkhorn, with λ as a share of the median cost."
    return Table("sinkhorn_lambda", caption, columns, rows, 4, short_notes(frame))


def recovery(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="recovery")
    solvers = variants(frame, PAPER_SOLVERS)
    rows: Rows = []
    for data, res in problems(frame, product(CATEGORIES, (64, 128))):
        row: list[str | Cell] = [data_name(data), grid_name(res)]
        for solver, _, own in solvers:
            group = where(own, data=data, res=res)
            ours = cells.mean_text(group, "seconds")
            if answered(group).plan_seconds.notna().any():
                ours += f" + {number(answered(group).plan_seconds.mean())}"
            paper = ""
            if extra := published("recovery", res):
                paper = cells.paper_text(_paper("dotmark", data, res, solver, own), "seconds")
                paper += f" + {extra}" if paper and solver in published("recovery", "solvers") else ""
            row.append(Cell(ours, paper))
        rows.append(row)
    notes = [
        "The second term is Algorithm 1 and the repair of the marginals. A single term is the solve alone.",
        *short_notes(frame),
    ]
    columns = [*KEYS[:2], *(label for _, label, _ in solvers)]
    return Table("recovery", "Seconds to solve, plus seconds to recover the plan.", columns, rows, 2, notes)


def devices(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="devices")
    setups: dict[tuple[str, str, str], list[Any]] = {
        ("torch", "GPU", "float64"): [],
        ("torch", "CPU", "float64"): [],
    }
    for index, options in frame.options.items():
        device = "GPU" if str(options.get("device")).startswith("cuda") else "CPU"
        setups.setdefault((str(options.get("backend")), device, str(options.get("dtype"))), []).append(index)
    rows: Rows = []
    for data, res in problems(frame, product(CATEGORIES, (128, 256, 512))):
        groups = [where(frame.loc[indices], data=data, res=res) for indices in setups.values()]
        gpu, cpu = (published("devices", data, res, device) for device in ("gpu", "cpu"))
        paper = [gpu, cpu, *[None] * (len(groups) - 2)]
        times = (
            Cell(cells.mean_text(g, "seconds"), cells.paper_text(p, "seconds"))
            for g, p in zip(groups, paper, strict=True)
        )
        ratio = Cell(
            number(paired_ratio(groups[1], groups[0])), number(cpu["seconds"] / gpu["seconds"]) if gpu else ""
        )
        rows.append([data_name(data), grid_name(res), *times, ratio])
    columns = [*KEYS[:2], *(", ".join(setup) for setup in setups), "torch CPU / GPU"]
    return Table(
        "devices", "HOT's seconds on each device and back end.", columns, rows, 2, short_notes(frame)
    )


def linear_system(records: pd.DataFrame) -> Table:
    frame = where(records, experiment="linear_system")
    rows: Rows = []
    for res in sorted(set(frame.res.dropna())):
        closed, cholesky = (where(frame, res=res, solver=solver) for solver in ("closed_form", "cholmod"))
        factor = (
            cells.failure(cholesky) if finished(cholesky).empty else number(cholesky.factor_seconds.mean())
        )
        ratio = number(paired_ratio(cholesky, closed))
        rows.append(
            [
                grid_name(res),
                _substitutions(closed, cells.failure(closed)),
                factor,
                _substitutions(cholesky),
                ratio,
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
    return Table(
        "linear_system", f"Seconds for {solves} solves of the normal equations.", columns, rows, 1, notes
    )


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


def paired_ratio(top: pd.DataFrame, bottom: pd.DataFrame, metric: str = "seconds") -> float | None:
    """The ratio of two totals over the problems that both groups finished."""
    both = pd.merge(
        *(finished(g)[["data", "res", "pair", metric]] for g in (top, bottom)), on=["data", "res", "pair"]
    )
    total = both[f"{metric}_y"].sum()
    return float(both[f"{metric}_x"].sum() / total) if total > 0 else None


def _by_solver(
    frame: pd.DataFrame,
    experiment: str,
    expected: Sequence[str],
    sizes: Sequence[int],
    metrics: Sequence[str],
) -> tuple[list[str], Rows]:
    solvers = variants(frame, expected)
    rows: Rows = []
    for data, res in problems(frame, product(CATEGORIES, sizes)):
        groups = [where(own, data=data, res=res) for _, _, own in solvers]
        paper = [_paper(experiment, data, res, solver, own) for solver, _, own in solvers]
        block = cells.metric_rows([data_name(data), grid_name(res)], groups, paper, metrics)
        # Where nothing gave a number, the first row says why and the others would be empty.
        rows += block[:1] if all(answered(group).empty for group in groups) else block
    return [*KEYS, *(label for _, label, _ in solvers)], rows


def _paper(experiment: str, data: str, res: float, solver: str, own: pd.DataFrame) -> dict[str, Any] | None:
    return published(experiment, data, res, solver) if len(as_in_paper(own)) == len(own) else None


def _substitutions(group: pd.DataFrame, otherwise: str = NOTHING) -> str:
    done = finished(group)
    if done.empty:
        return otherwise
    return number(done.substitution_seconds.mean()) + (
        "*" if (done.measured_solves < done.solves).any() else ""
    )
