"""`scripts/benchmark.py`: measure, print the tables, and draw."""

from __future__ import annotations

import argparse
import json
import math
import shutil
import sys
import time
from collections import Counter
from pathlib import Path

import matplotlib.style

from hot.errors import InputError
from hot.experiments import commits
from hot.experiments.benchmark.bench import Bench
from hot.experiments.benchmark.tables import FIGURES, TABLES
from hot.report import style
from hot.report.page import fill_page
from hot.runtime.atomic import write_text
from hot.runtime.console import spell_what_the_console_lacks

PARTS = (*TABLES, *FIGURES)
# The fields of a record that are stored beside a page, with its times.
KEPT = ("created", "data", "status", "reason", "value", "lower_bound", "upper_bound", "peak_memory_gb")


def main(argv: list[str]) -> int:
    """The exit status is 2 for bad input or a wrong optimum, and 130 for Ctrl-C. Other failures are cells."""
    spell_what_the_console_lacks()
    parser = argparse.ArgumentParser(description="Time hot beside its peers. Run it on an idle machine.")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="in this order; default: all")
    parser.add_argument("--against", metavar="COMMIT", help="also time this commit, tag or branch")
    parser.add_argument(
        "--largest", type=int, default=math.inf, help="leave out inputs larger than a square of this side"
    )
    parser.add_argument("--output", type=Path, default=Path("outputs/benchmark"), help="default: %(default)s")
    parser.add_argument("--resume", action="store_true", help="keep the measurements already in the output")
    ending = parser.add_mutually_exclusive_group()
    ending.add_argument("--docs", type=Path, help="a page to refill, such as docs/performance.md")
    ending.add_argument(
        "--rehearse", action="store_true", help="only run the jobs at toy sizes, which compiles"
    )
    arguments = parser.parse_args(argv)
    try:
        return _run(arguments)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The same command with --resume goes on from here.", file=sys.stderr)
        return 130


def _run(arguments: argparse.Namespace) -> int:
    against = commits.resolve(arguments.against) if arguments.against else None
    bench = Bench(arguments.output, against, arguments.largest, arguments.resume, arguments.rehearse)
    page = arguments.docs
    if page:
        # A page that cannot be refilled fails now, and not after the measurements.
        fill_page(page.read_text(encoding="utf-8"), [], kept=TABLES)
    texts = []
    # Each part is written as soon as it is measured, so that a run which is stopped loses none.
    for part in arguments.only:
        start = time.monotonic()
        if part in FIGURES:
            _draw(bench, part, page)
        elif (table := TABLES[part](bench)) and not bench.rehearsal:
            texts.append(table.markdown())
            print(texts[-1], flush=True)
            write_text(bench.output / "benchmark.md", "\n".join(texts))
            if page:
                write_text(page, fill_page(page.read_text(encoding="utf-8"), [table], kept=TABLES))
        print(f"{part} took {time.monotonic() - start:.0f} s", file=sys.stderr)
        if page:
            _keep_measurements(bench, page.with_suffix(".json"))
    counts = Counter(record["status"] for record in bench.records.values())
    print(
        f"{counts.total()} jobs:",
        ", ".join(f"{n} {status}" for status, n in counts.most_common()),
        file=sys.stderr,
    )
    for disagreement in bench.wrong:
        print(f"error: {disagreement}", file=sys.stderr)
    return 2 if bench.wrong else 0


def _keep_measurements(bench: Bench, path: Path) -> None:
    """Store the figures behind a page beside it, one job on each line. Jobs of other parts stay."""
    jobs = json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}
    for job, record in bench.jobs.items():
        jobs[job] = {key: x for key, x in record.items() if key in KEPT or (x and key.endswith("seconds"))}
    lines = (f"{json.dumps(job)}: {json.dumps(jobs[job])}" for job in sorted(jobs))
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _draw(bench: Bench, part: str, page: Path | None) -> None:
    name, draw = FIGURES[part]
    with matplotlib.style.context(["default", style.SETTINGS]):
        figure = draw(bench)
        if bench.rehearsal:
            return
        bench.output.mkdir(parents=True, exist_ok=True)
        figure.savefig(bench.output / name, metadata={"Software": None})
    if page:
        (page.parent / "images").mkdir(exist_ok=True)
        shutil.copyfile(bench.output / name, page.parent / "images" / name)
