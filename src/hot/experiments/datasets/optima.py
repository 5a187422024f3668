"""The optima and times that GridOT, an outside solver, gives on pairs of DOTmark images."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from hot.experiments.datasets import dotmark
from hot.runtime.arrays import Floats


@dataclass(frozen=True)
class ListedPair:
    category: str
    res: int
    source: int
    target: int
    value: float
    gridot_seconds: float

    def images(self, root: Path) -> tuple[Floats, Floats]:
        a, b = (dotmark.read(root, self.category, image, self.res) for image in (self.source, self.target))
        return a, b


def listed_optima() -> list[ListedPair]:
    lines = resources.files(__package__).joinpath("gridot.csv").read_text(encoding="utf-8").splitlines()
    return [
        ListedPair(
            row["class"],
            int(row["res"]),
            int(row["source"]),
            int(row["target"]),
            value=int(row["total_cost"]) / int(row["total_mass"]),
            gridot_seconds=float(row["gridot_seconds"]),
        )
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    ]
