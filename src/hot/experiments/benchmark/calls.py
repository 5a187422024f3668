"""The table and the map of everyday calls, where hot races its peers in one process."""

from __future__ import annotations

from itertools import product

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hot.experiments.benchmark.bench import Bench, Measured, times
from hot.report import style
from hot.report.table import Table

PEERS = ("POT", "SciPy", "lap")
POINTS, DIMENSIONS = (16, 64, 256, 1024, 4096), (2, 16, 128, 768, 3072)
PANELS = {"clouds": "Equal weights", "weighted_clouds": "Random weights, ¾ as many targets"}
# What each row is called, its race, its dimension, and its sizes.
ROWS = (
    ("random costs", "random_matrix", 2, (1024, 4096)),
    ("random costs, random weights", "weighted_matrix", 2, (1024, 4096)),
    ("random whole costs from 1 to 10", "tied_matrix", 2, (1024,)),
    ("costs of clouds in 2D", "cloud_matrix", 2, (1024, 4096)),
    ("costs of clouds in 50D", "cloud_matrix", 50, (1024, 4096)),
    ("sparse, 20 entries a row", "sparse_matrix", 2, (20_000,)),
    ("sparse, 20 entries a row, random weights", "weighted_sparse_matrix", 2, (20_000,)),
    ("1,000 pairs of clouds in 2D", "batch", 2, (10, 50)),
    ("1,000 matrices", "matrix_batch", 2, (10, 50)),
)


def matrices(bench: Bench) -> Table:
    rows = []
    for what, race, dimension, sizes in ROWS:
        for size in sizes:
            ours = _race(bench, race, size, dimension)
            ratios = [times(ours[f"{peer}_seconds"] / ours["seconds"]) for peer in PEERS]
            rows.append([what, f"{size:,}", ours.time(1e-3), *ratios])
    columns = ["What", "Rows or points", "hot, ms", *(f"{peer} / hot" for peer in PEERS)]
    return Table("matrices", "Given matrices, and batches of small pairs.", columns, rows, 2)


def cloud_map(bench: Bench) -> Figure:
    """The best peer's time over ours, for clouds of each size and dimension."""
    figure, panels = style.panels(1, 2, style.PAGE, 3.4, sharey=True)
    for panel, (race, title) in zip(panels.flat, PANELS.items(), strict=True):
        ratios = np.full((len(POINTS), len(DIMENSIONS)), np.nan)
        for (row, points), (column, dimension) in product(enumerate(POINTS), enumerate(DIMENSIONS)):
            ours = _race(bench, race, points, dimension)
            peers = {peer: ours[f"{peer}_seconds"] for peer in PEERS if f"{peer}_seconds" in ours}
            words = ours.fault
            if peers:
                best = min(peers, key=peers.__getitem__)
                ratios[row, column] = peers[best] / ours["seconds"]
                words = f"{ratios[row, column]:#.2g}".rstrip(".") + f"×\n{best}"
            color = "white" if abs(np.log(ratios[row, column])) > np.log(5) else "black"
            panel.text(column, row, words, ha="center", va="center", color=color, fontsize=7.5)
        image = panel.imshow(ratios, cmap="RdBu", norm=LogNorm(1 / 16, 16), origin="lower", aspect="auto")
        panel.set_xticks(range(len(DIMENSIONS)), map(str, DIMENSIONS))
        panel.set_yticks(range(len(POINTS)), map(str, POINTS))
        panel.set(title=title, xlabel="Dimensions")
        panel.minorticks_off()
    panels.flat[0].set_ylabel("Source points")
    bar = figure.colorbar(image, ax=panels, label="The best peer's time / hot's")
    bar.set_ticks([0.1, 1, 10], labels=["0.1×", "1×", "10×"])
    return figure


def _race(bench: Bench, race: str, points: int, dimension: int) -> Measured:
    return bench.measure(
        f"task=probe probe={race} data=clouds data.points={points} data.dimension={dimension}"
    )
