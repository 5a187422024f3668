"""`scripts/benchmark.py`: measure, print the tables, and draw."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from hot.errors import InputError
from hot.experiments.benchmark.bench import Bench
from hot.experiments.benchmark.figure import draw
from hot.experiments.benchmark.tables import TABLES, WrongOptimum
from hot.experiments.datasets import dotmark
from hot.experiments.records import machine, plain, versions, write_text
from hot.report.page import fill_page

PARTS = (*TABLES, "figure")


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(description="Time hot beside its peers. Run it on an idle machine.")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--largest", type=int, default=1024, help="leave out grids with a longer side")
    parser.add_argument("--output", type=Path, default=Path("outputs/benchmark"), help="default: %(default)s")
    parser.add_argument("--resume", action="store_true", help="keep the measurements already in the output")
    parser.add_argument("--docs", type=Path, help="a page to refill, such as docs/performance.md")
    arguments = parser.parse_args(argv)
    if arguments.docs and set(arguments.only) != set(PARTS):
        parser.error("--docs needs every part, so it does not go with --only")
    try:
        _run(arguments)
    except (InputError, OSError, WrongOptimum) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


def _run(arguments: argparse.Namespace) -> None:
    bench, saved = Bench(dotmark.locate(), arguments.largest), arguments.output / "benchmark.json"
    if bench.root is None:
        print(f"DOTmark was not found, so stand-ins run. For it: {dotmark.FETCH_COMMAND}", file=sys.stderr)
    if arguments.resume and saved.is_file():
        bench.outcomes = json.loads(saved.read_text(encoding="utf-8"))["outcomes"]
    arguments.output.mkdir(parents=True, exist_ok=True)
    try:
        tables = [make(bench) for name, make in TABLES.items() if name in arguments.only]
        if "figure" in arguments.only:
            draw(bench, arguments.output / "benchmark.png")
    finally:
        content = {"machine": machine(), "versions": versions(), "outcomes": bench.outcomes}
        write_text(saved, json.dumps(plain(content), indent=1))
    text = "\n".join(table.markdown() for table in tables)
    write_text(arguments.output / "benchmark.md", text)
    print(text)
    if arguments.docs:
        write_text(arguments.docs, fill_page(arguments.docs.read_text(encoding="utf-8"), tables))
        draw(bench, arguments.docs.parent / "images" / "benchmark.png")
