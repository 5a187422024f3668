"""The optima and times that GridOT, an outside solver, gives on DOTmark's images and on the brain."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from importlib import resources

BRAIN = "brain"


@dataclass(frozen=True)
class Listed:
    """A row of gridot.csv."""

    category: str
    res: int
    source: int
    target: int
    value: float
    gridot_seconds: float


def listed_optima() -> list[Listed]:
    """The pairs of DOTmark."""
    return [row for row in _rows() if row.category != BRAIN]


def listed_pair(category: str, res: int, ids: tuple[int, ...]) -> Listed | None:
    rows = (
        row for row in _rows() if (row.category, row.res, row.source, row.target) == (category, res, *ids)
    )
    return next(rows, None)


def listed_brain(res: int) -> Listed | None:
    return listed_pair(BRAIN, res, (1, 2))


def _rows() -> list[Listed]:
    lines = resources.files(__package__).joinpath("gridot.csv").read_text(encoding="utf-8").splitlines()
    return [
        Listed(
            row["class"],
            int(row["res"]),
            int(row["source"]),
            int(row["target"]),
            value=int(row["total_cost"]) / int(row["total_mass"]),
            gridot_seconds=float(row["gridot_seconds"]),
        )
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    ]
