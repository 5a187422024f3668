"""Our means on DOTmark beside the paper's, to the digits that it prints."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from hot.report import cells
from hot.report.cells import NOTHING, data_name, grid_name, number
from hot.report.contests import usual_back_end
from hot.report.grid_tables import PAPER_SIZES
from hot.report.published import published
from hot.report.records import load_records, where
from hot.report.table import MISSING, Table
from hot.report.verdicts import PAPERS_PAIRS


class Row(NamedTuple):
    """One solver's jobs on one category and size."""

    solver: str
    data: str
    res: int
    jobs: pd.DataFrame
    experiment: str = "dotmark"

    @property
    def comparable(self) -> bool:
        """Only a mean over the paper's own ten pairs can have its digits."""
        pairs = sorted(cells.attempted(self.jobs).pair)
        return self.data in cells.PAPERS_DATA and pairs == list(range(PAPERS_PAIRS))

    def paper(self, metric: str) -> float | None:
        return published(self.experiment, self.data, self.res, self.solver, metric)

    def change(self, metric: str) -> float | None:
        """Our mean over the paper's, less one. None if either is lacking, or if a pair failed."""
        values, paper = cells.attempted(self.jobs)[metric], self.paper(metric)
        if paper is None or values.empty or values.isna().any() or len(cells.failed(self.jobs)):
            return None
        return float(values.mean() / paper - 1)

    def agrees(self, metric: str) -> bool | None:
        """None if there is nothing to compare. A pair that failed is a disagreement."""
        if not self.comparable or self.paper(metric) is None:
            return None
        if len(cells.failed(self.jobs)):
            return False
        ours, paper = self.texts(metric)
        return None if self.change(metric) is None else ours == paper

    def texts(self, metric: str) -> list[str]:
        return [cells.mean_text(self.jobs, metric), number(self.paper(metric), metric)]

    def pairs(self) -> str:
        return cells.count_or_failure(self.jobs)


def rows(records: pd.DataFrame, solver: str) -> Iterator[Row]:
    """The paper's eight rows, on the data that is most like its own. None without any records."""
    frame = where(records, experiment="dotmark")
    jobs = usual_back_end(cells.papers_own(where(frame, solver=solver)))
    for data in cells.categories(frame) if len(frame) else ():
        for res in PAPER_SIZES:
            yield Row(solver, data, res, where(jobs, data=data, res=res))


def absolute_rows(hot: pd.DataFrame) -> list[Row]:
    """The rows of HOT's jobs under the absolute residual."""
    return [
        Row("hot", data, int(res), where(hot, data=data, res=res), "absolute_kkt")
        for data, res in cells.problems(hot)
    ]


def iteration_check(records: pd.DataFrame) -> Table:
    found = list(rows(records, "hot"))
    lines = [
        [
            *_keys(row),
            row.pairs(),
            *row.texts("iterations"),
            *row.texts("gap"),
            _same(row, "iterations", "gap"),
        ]
        for row in found
    ]
    columns = ["Category", "Grid", "Pairs", "Iterations", "Published", "Gap", "Published gap", "Same digits"]
    notes = ["The paper gives no gap at 256×256 and 512×512.", *_notes(found)]
    return Table("check_iterations", "HOT's means, beside the paper's.", columns, lines, 2, notes)


def summary(folder: Path) -> str:
    """The table of `iteration_check` for a terminal, with only the rows that the records have."""
    table = iteration_check(load_records(folder))
    lines = [list(map(str, row)) for row in (table.columns, *table.rows) if row[2] != MISSING]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    shown = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return "\n".join(["", table.caption, *shown, ""]) if len(lines) > 1 else ""


def others_check(records: pd.DataFrame) -> Table:
    hots, admms = list(rows(records, "hot")), list(rows(records, "admm"))
    lines = [
        [*_keys(hot), hot.pairs(), *hot.texts("feaserr"), admm.pairs(), *admm.texts("iterations")]
        + [_same(admm, "iterations")]
        for hot, admm in zip(hots, admms, strict=True)
    ]
    columns = ["Category", "Grid", "HOT's pairs", "HOT's feaserr", "Published feaserr", "ADMM's pairs"]
    columns += ["ADMM's iterations", "Published iterations", "Same iterations"]
    caption = "HOT's mean feaserr and ADMM's mean iterations, beside the paper's."
    return Table("check_others", caption, columns, lines, 2, _notes(hots + admms))


def _keys(row: Row) -> list[str]:
    return [data_name(row.data), grid_name(row.res)]


def _same(row: Row, *metrics: str) -> str:
    outcomes = [row.agrees(metric) for metric in metrics if row.paper(metric) is not None]
    return "no" if False in outcomes else "yes" if outcomes and all(outcomes) else NOTHING


def _notes(found: list[Row]) -> list[str]:
    notes = (
        [] if all(row.comparable for row in found) else ["Digits compare only on the paper's own ten pairs."]
    )
    return notes + [note for row in found for note in cells.short_notes(row.jobs)][:1]
