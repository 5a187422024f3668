"""Time and memory against resolution, for hot and its peers."""

from __future__ import annotations

import math
from pathlib import Path

import matplotlib.style

from hot.experiments.benchmark.bench import CLASSIC, Bench
from hot.experiments.datasets import dotmark
from hot.experiments.datasets.optima import listed_optima
from hot.report import style

SIZES = (32, 64, 128, 256, 512, 1024)
# Each solver's label, and the largest grid that it is given.
CURVES = {
    "exact": ("hot: exact", 1024),
    "hot_multiscale": ("hot: HOT multiscale", 1024),
    "hot": ("hot: HOT", 512),
    "network_simplex": ("LEMON", 128),
    "pot_emd": ("POT emd", 64),
}
# Less than this hides in the pages that the process already holds.
SMALLEST_GB = 1e-3


def draw(bench: Bench, path: Path) -> None:
    with matplotlib.style.context(["default", style.SETTINGS]):
        figure, ((seconds, memory),) = style.panels(1, 2, style.PAGE, 3.2)
        for solver, (label, largest) in CURVES.items():
            sizes = [size for size in SIZES if size <= largest]
            runs = [bench.solve(solver, CLASSIC, size) for size in sizes]
            used = [run["peak_memory_gb"] - run["baseline_memory_gb"] for run in runs]
            seconds.plot(sizes, [run["seconds"] for run in runs], label=label, **style.line(solver))
            memory.plot(sizes, [gb if gb > SMALLEST_GB else math.nan for gb in used], **style.line(solver))
        if bench.root:
            main = CLASSIC, *dotmark.pairs(CLASSIC)[0]
            listed = [pair for pair in listed_optima() if (pair.category, pair.source, pair.target) == main]
            times = [pair.gridot_seconds for pair in listed]
            seconds.plot([p.res for p in listed], times, "s--", color=style.BLUE, label="GridOT, as listed")
        for panel, title in ((seconds, "Time (s)"), (memory, "Memory above the interpreter's (GB)")):
            panel.set(xscale="log", xlabel=f"Side of the grid ({bench.name(CLASSIC)})", ylabel=title)
            panel.set(xlim=(0.85 * SIZES[0], 1.15 * SIZES[-1]), yscale="log")
            panel.set_xticks(SIZES, [str(size) for size in SIZES])
            panel.set_xticks([], minor=True)
            style.grid(panel)
        style.legend(figure, columns=6)
        figure.savefig(path, metadata={"Software": None})
