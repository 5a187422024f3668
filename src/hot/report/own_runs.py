"""Write the figures and tables of a user's own jobs, in a folder for each preset, experiment and task."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from hot.report import grid_tables, sweep_figures, sweep_tables, sweeps
from hot.report.folder import INDEX, Folder
from hot.report.records import latest, where
from hot.report.table import markdown_text

SECTION = "\n## Your own runs\n"
SWEEPS, OTHER_RUNS = "sweeps/", "tables/other_runs"


def write_own_runs(records: pd.DataFrame, folder: Folder) -> None:
    others = where(latest(records), experiment="", task="solve")
    if len(others) and folder.takes(OTHER_RUNS, others):
        folder.table("tables", grid_tables.other_runs(others))
        folder.close(OTHER_RUNS, others)
    names = list(map(_folder_name, records.preset, records.experiment, records.task))
    for name, group in records.groupby(pd.Series(names, records.index, object)):
        jobs = sweeps.jobs_of(group)
        counted = pd.DataFrame(jobs)
        if folder.takes(str(name), counted):
            _write_sweep(str(name), jobs, len(group) - len(jobs), folder)
            folder.close(str(name), counted)


def section(parts: Iterable[str]) -> str:
    """What the folder's index says of them."""
    links = [
        f"- [{markdown_text(part)}]({part}.md)" if part == OTHER_RUNS else f"- [{part}]({part}/{INDEX})"
        for part in sorted(parts)
        if part == OTHER_RUNS or part.startswith(SWEEPS)
    ]
    return "\n".join([SECTION, *links, ""]) if links else ""


def _write_sweep(name: str, jobs: list[dict[str, Any]], superseded: int, folder: Folder) -> None:
    points = sweeps.points_of(jobs)
    among = [point.settings for point in points]
    page, drawn = [f"# {name}\n"], []
    if superseded:
        page.append(f"Left out, because the same job was run again later: {superseded} of the records.\n")
    for key, lines in sweeps.comparisons(jobs).items():
        stem, title = (
            (f"against_{_file_name(key)}", f"Against {key}") if key else ("side_by_side", "Side by side")
        )
        page.append(f"## {markdown_text(title)}\n")
        for count, figure in enumerate(sweep_figures.figures(key, lines, among), 1):
            file = stem if count == 1 else f"{stem}_{count}"
            if figure is None:
                page.append("A figure is left out: none of its jobs has a number to draw.\n")
                print(f"Left out {name}/{file}: none of its jobs has a number to draw.")
                continue
            folder.figure(f"{name}/{file}", figure)
            page.append(f"[![{file}]({file}.png)]({file}.pdf)\n")
            drawn.append(f"{file}.png")
    means = sweep_tables.means(points)
    folder.table(name, means)
    folder.text(f"{name}/jobs.csv", sweep_tables.every_job(points).csv())
    files = "Files: [md](means.md), [tex](means.tex), [csv](means.csv), and [every job](jobs.csv)\n"
    folder.text(f"{name}/{INDEX}", "\n".join([*page, "## Numbers\n", means.markdown(), files]))
    finished = sum(len(point.finished) for point in points)
    print(
        f"{folder.path / name}: {finished} of {len(jobs)} jobs finished; {', '.join([*drawn, 'means.csv'])}"
    )


def _folder_name(preset: str, experiment: str, task: str) -> str:
    words = dict.fromkeys([preset or "custom", experiment, "" if task == "solve" else task])
    return SWEEPS + _file_name("-".join(filter(None, words)))


def _file_name(words: str) -> str:
    return re.sub(r"[^\w.-]+", "_", words)[:100]
