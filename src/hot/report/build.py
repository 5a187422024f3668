"""Draw everything: a folder of records in, a folder of tables and figures out."""

from __future__ import annotations

import argparse
import csv
import logging
import sys
from collections.abc import Callable, Iterable, Sequence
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
    picture_figures,
    sample_figures,
    sample_tables,
    scaling,
    solver_figures,
    style,
)
from hot.report.page import fill_page
from hot.report.records import choose_preset, load_records, where
from hot.report.table import Table
from hot.runtime.atomic import atomic_path

TABLES: tuple[Callable[[pd.DataFrame], Table], ...] = (
    sample_tables.machines,
    claims.claims,
    claims.iteration_check,
    claims.moons_check,
    scaling.complexity,
    grid_tables.dotmark,
    grid_tables.sinkhorn_lambda,
    grid_tables.linear_system,
    grid_tables.recovery,
    grid_tables.devices,
    grid_tables.absolute_kkt,
    sample_tables.neural_dual,
    sample_tables.moons,
    scaling.accuracy,
)
FIGURES: dict[str, Callable[[pd.DataFrame], Figure]] = {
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


def make_report(
    records_dir: Path | str,
    output_dir: Path | str,
    docs_page: Path | str | None = None,
    preset: str | None = None,
) -> list[Path]:
    """Write every table as Markdown, LaTeX and CSV, and every figure as PDF and PNG. Returns the files.

    Args:
        docs_page: a Markdown page whose marked blocks are filled with the tables.
        preset: which preset's records to draw; None means the fullest in the folder.
    """
    everything = load_records(Path(records_dir))
    return _write_report(everything, choose_preset(everything, preset), Path(output_dir), docs_page)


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
    parser = argparse.ArgumentParser(
        "hot figures", description="Draw the paper's tables and figures from run records."
    )
    parser.add_argument("--records", type=Path, default=Path("outputs"), help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=DEFAULT_OUTPUT, help="default: %(default)s")
    parser.add_argument("--preset", help="default: the fullest that has records (paper, cpu, quick, smoke)")
    parser.add_argument(
        "--docs",
        type=Path,
        help=f"a page to refill; default: {DEFAULT_PAGE}, when {PAGE_PRESET} is drawn to {DEFAULT_OUTPUT}",
    )
    arguments = parser.parse_args(argv)
    try:
        records = load_records(arguments.records)
        if records.empty:
            raise InputError(
                f"there is no result.json under {arguments.records}; `make reproduce` makes some"
            )
        preset, page = choose_preset(records, arguments.preset), arguments.docs
        if (
            page is None
            and (preset, arguments.output) == (PAGE_PRESET, DEFAULT_OUTPUT)
            and DEFAULT_PAGE.is_file()
        ):
            page = DEFAULT_PAGE
        written = _write_report(records, preset, arguments.output, page)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    source = f"the preset {preset}" if preset else "jobs outside the experiments"
    print(f"Wrote {len(written)} files from {source}; start at {arguments.output / 'README.md'}")
    return 0


def _write_report(everything: pd.DataFrame, preset: str, output: Path, page: Path | str | None) -> list[Path]:
    records = where(everything[everything.experiment != ""], preset=preset)
    tables = [make(records) for make in TABLES]
    texts = {}
    if page is not None:
        texts[Path(page)] = fill_page(Path(page).read_text(encoding="utf-8"), tables)
    if len(others := where(everything, experiment="", task="solve")):
        tables.append(grid_tables.other_runs(others))
    for table in tables:
        for suffix, text in ((".md", table.markdown()), (".tex", table.latex()), (".csv", table.csv())):
            texts[output / "tables" / f"{table.name}{suffix}"] = text
    figures = FIGURES | (
        {"figures/beyond": beyond.figure} if len(where(records, experiment="beyond")) else {}
    )
    texts[output / "README.md"] = _index(tables, figures)
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as partial_file:
            partial_file.write_text(text, encoding="utf-8")
    written = list(texts)
    with matplotlib.style.context(["default", style.SETTINGS]):
        for name, draw in figures.items():
            written += _save(draw(records), output / name)
    return written


def _save(figure: Figure, stem: Path) -> list[Path]:
    """Without dates or versions in them, the same records give the same files."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    # After a sweep, Hydra's logging would print every step of embedding a font.
    logging.getLogger("fontTools").setLevel(logging.WARNING)
    formats = {".png": {"Software": None}, ".pdf": {"CreationDate": None, "Creator": None, "Producer": None}}
    for suffix, metadata in formats.items():
        with atomic_path(stem.with_suffix(suffix)) as partial_file:
            figure.savefig(partial_file, metadata=metadata)
        # The layout is settled by the first drawing.
        figure.set_layout_engine("none")
    return [stem.with_suffix(suffix) for suffix in formats]


def _index(tables: Sequence[Table], figures: Iterable[str]) -> str:
    parts = ["# Tables and figures\n", "Drawn from run records by `scripts/make_figures.py`.\n"]
    for table in tables:
        links = ", ".join(f"[{suffix}](tables/{table.name}.{suffix})" for suffix in ("md", "tex", "csv"))
        parts += [f"## {table.name}\n", table.beside_paper().markdown(), f"Files: {links}\n"]
    for name in figures:
        if name.startswith("figures/"):
            parts += [f"## {name}\n", f"[![{Path(name).name}]({name}.png)]({name}.pdf)\n"]
    return "\n".join(parts)
