"""Draw everything: a folder of records in, a folder of tables and figures out."""

from __future__ import annotations

import argparse
import csv
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from hot.errors import InputError
from hot.report import (
    beyond,
    claims,
    grid_tables,
    match,
    moons,
    own_runs,
    picture_figures,
    sample_figures,
    sample_tables,
    scaling,
    solver_figures,
    style,
)
from hot.report.cells import NOTHING
from hot.report.folder import INDEX, LOCAL, PAPER, Folder
from hot.report.index import index
from hot.report.page import fill_page
from hot.report.records import choose_preset, every_record, finished, latest, where
from hot.report.table import MISSING, Table, markdown_text
from hot.runtime.atomic import write_text

TABLES: tuple[Callable[[pd.DataFrame], Table], ...] = (
    sample_tables.machines,
    match.iteration_check,
    match.others_check,
    moons.moons_check,
    scaling.complexity,
    grid_tables.dotmark,
    grid_tables.dotmark_others,
    grid_tables.sinkhorn_backends,
    grid_tables.gurobi_accuracy,
    grid_tables.sinkhorn_lambda,
    grid_tables.linear_system,
    grid_tables.recovery,
    grid_tables.devices,
    grid_tables.absolute_kkt,
    sample_tables.neural_dual,
    moons.moons,
    scaling.accuracy,
)
FIGURES: dict[str, Callable[[pd.DataFrame], Figure | None]] = {
    "figures/color_transfer": partial(picture_figures.color_transfer, which="head"),
    "figures/linear_system": solver_figures.linear_system,
    "figures/convergence": solver_figures.convergence,
    "figures/samples": sample_figures.samples,
    "figures/icnn_checkerboard": sample_figures.icnn_on_checkerboard,
    "figures/plans": sample_figures.plans,
    "figures/moons": sample_figures.moons,
    "figures/color_transfer_more": partial(picture_figures.color_transfer, which="more"),
    "figures/scaling": scaling.growth_figure,
    "figures/accuracy": scaling.accuracy_figure,
    # DOTmark has no licence that lets pictures of it be passed on, so git and W&B see nothing in local/.
    "local/gallery": picture_figures.gallery,
}
DEFAULT_OUTPUT, DEFAULT_PAGE = Path("paper_figures"), Path("docs/reproduction.md")
PAGE_PRESET = "cpu"
# In a clone Git tracks those two, and the records that they show. All else under outputs/ it ignores.
RECORDS, COMMITTED, UNTRACKED_OUTPUT = Path("outputs"), Path("outputs", PAGE_PRESET), Path("outputs/figures")


def make_report(
    records_dir: Path | str,
    output_dir: Path | str,
    docs_page: Path | str | None = None,
    preset: str | None = None,
    force: bool = False,
) -> list[Path]:
    """Write every table as Markdown, LaTeX and CSV, and every figure as PDF and PNG. Returns the files.

    Jobs outside the experiments are drawn as sweeps. One line is printed for whatever is kept or left out.

    Args:
        docs_page: a Markdown page whose marked blocks are filled with the tables.
        preset: which preset's records to draw; None means the fullest in the folder.
        force: replace what was drawn from more records, or from a clone's committed ones.
    """
    paper, own = _select(every_record(Path(records_dir)), Path(output_dir), preset, force)
    return _write_report(paper, where(own, experiment=""), Path(output_dir), docs_page, force)


def paper_tables(records: pd.DataFrame) -> list[Table]:
    return [*claims.tables(records), *(make(records) for make in TABLES)]


def log_report(run: Any, output_dir: Path | str) -> None:
    """Log the tables and figures that `make_report` wrote to an open W&B run."""
    import wandb

    entries: dict[str, Any] = {}
    for path in sorted(Path(output_dir).glob("tables/*.csv")):
        with path.open(encoding="utf-8", newline="") as file:
            columns, *rows = csv.reader(file)
        entries[f"tables/{path.stem}"] = wandb.Table(columns=list(columns), data=rows)
    for path in sorted(Path(output_dir).glob("figures/*.png")):
        entries[f"figures/{path.stem}"] = wandb.Image(str(path))
    run.log(entries)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    source, output, page = arguments.records, arguments.output, arguments.docs
    force = arguments.force or arguments.publish
    try:
        if arguments.publish:
            if source or output or not _is_clone(Path()):
                raise InputError("--publish is for the top of a clone, and takes no --records or --output")
            source, output = COMMITTED, DEFAULT_OUTPUT
        source = source or RECORDS
        output = output or (UNTRACKED_OUTPUT if _is_clone(Path()) else DEFAULT_OUTPUT)
        records = every_record(source)
        if records.empty:
            raise InputError(f"there is no result.json under {source}; `hot run` makes some")
        paper, own = _select(records, output, arguments.preset, force)
        if page is None and _is_published(output) and set(paper.preset) == {PAGE_PRESET}:
            page = output.resolve().parent / DEFAULT_PAGE
        written = _write_report(paper, own, output, page, force)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(f"Wrote {len(written)} files; start at {output / INDEX}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "hot figures",
        description="Draw your own sweeps, and the paper's tables and figures, from run records.",
    )
    parser.add_argument("--records", type=Path, help=f"a folder, searched at any depth; default: {RECORDS}")
    parser.add_argument(
        "--output", type=Path, help=f"default: {UNTRACKED_OUTPUT} in a clone, else {DEFAULT_OUTPUT}"
    )
    parser.add_argument("--preset", help="for the paper's tables; default: the one with most experiments")
    parser.add_argument("--docs", type=Path, help="a Markdown page whose marked tables are refilled")
    parser.add_argument("--force", action="store_true", help="replace figures drawn from more records")
    parser.add_argument(
        "--publish", action="store_true", help=f"redraw {DEFAULT_OUTPUT} and {DEFAULT_PAGE} from {COMMITTED}"
    )
    return parser


def _is_clone(root: Path) -> bool:
    return (root / DEFAULT_PAGE).is_file()


def _is_published(output: Path) -> bool:
    output = output.resolve()
    return output.name == DEFAULT_OUTPUT.name and _is_clone(output.parent)


def _is_committed(job: Path) -> bool:
    folders = job.resolve().parents
    return any(folder.parts[-2:] == COMMITTED.parts and _is_clone(folder.parents[1]) for folder in folders)


def _select(
    records: pd.DataFrame, output: Path, preset: str | None, force: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The records for the paper's report, and the user's own. Committed records never mix with others."""
    tracked = records.folder.map(_is_committed).astype(bool) & (records.experiment != "")
    committed, own = records[tracked], records[~tracked]
    if _is_published(output) and len(committed) and preset in (None, PAGE_PRESET):
        own = own[:0]
    elif _is_published(output) and not force:
        raise InputError(f"{output} shows the records in {COMMITTED}; --force draws others there")
    experiments = own[own.experiment != ""]
    if own.empty or (preset in set(committed.preset) and preset not in set(experiments.preset)):
        experiments = committed
    elif len(committed):
        print(f"Drawing your own records. Those in {COMMITTED} are shown in {DEFAULT_OUTPUT}.")
    if preset in set(own.preset) and preset not in set(experiments.preset):
        return experiments[:0], own
    return where(latest(experiments), preset=choose_preset(experiments, preset)), own


def _write_report(
    paper: pd.DataFrame, own: pd.DataFrame, output: Path, page: Path | str | None, force: bool
) -> list[Path]:
    folder = Folder(output, force)
    front, pages = folder.index.partition(own_runs.SECTION)[0].rstrip() + "\n", []
    if page is not None and paper.empty:
        print(f"Kept {page}: no record is of an experiment.")
    with matplotlib.style.context(["default", style.SETTINGS]):
        if len(paper) and folder.takes(PAPER, paper):
            tables = [_emptied_if_blank(table) for table in paper_tables(paper)]
            if page is not None:
                pages.append(_refill(Path(page), tables, force))
            front = _write_paper(paper, tables, folder)
        own_runs.write_own_runs(own, folder)
    if folder.written:
        folder.text(INDEX, front + own_runs.section(folder.parts))
    return [*pages, *folder.written]


def _refill(page: Path, tables: Sequence[Table], force: bool) -> Path:
    """Only `force` empties a table that has no records."""
    kept = {table.name for table in tables if not table.rows and not force}
    filling = [table for table in tables if table.name not in kept]
    return write_text(page, fill_page(page.read_text(encoding="utf-8"), filling, kept))


def _write_paper(records: pd.DataFrame, tables: Sequence[Table], folder: Folder) -> str:
    """Returns the index."""
    shown, drawn = [table for table in tables if table.rows], []
    left_out = [f"tables/{table.name}" for table in tables if not table.rows]
    for table in shown:
        folder.table("tables", table)
    extra = {"figures/beyond": beyond.figure} if len(finished(where(records, experiment="beyond"))) else {}
    for name, draw in (FIGURES | extra).items():
        if (figure := draw(records)) is None:
            left_out.append(name)
        else:
            folder.figure(name, figure)
            drawn.append(name)
    folder.close(PAPER, records)
    print(f"{folder.path}: {PAPER}, from {len(records)} jobs of the preset {records.preset.iloc[0]}")
    if left_out := [name for name in left_out if not name.startswith(LOCAL)]:
        print(notice := f"Left out, for lack of records: {', '.join(left_out)}.")
        return f"{index(shown, drawn)}\n{markdown_text(notice)}\n"
    return index(shown, drawn)


def _emptied_if_blank(table: Table) -> Table:
    cells = {cell if isinstance(cell, str) else cell.ours for row in table.rows for cell in row[table.keys :]}
    return replace(table, rows=[]) if cells <= {MISSING, NOTHING, ""} else table
