"""The benchmark's problems, part by part, and the table that sets each beside its peer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hot.experiments.benchmark.bench import AGAINST, Bench, Measured, images
from hot.experiments.datasets.optima import Listed, listed_optima
from hot.report.cells import NOTHING, number
from hot.report.table import Table

CLASSIC, SHAPES = MAIN_CLASSES = ("ClassicImages", "Shapes")
GRIDOT = "GridOT, as listed"
SLOW = "limits.seconds=150"
POT, LEMON = "solver=pot_emd", "solver=network_simplex"
DIGITS, LINES = "data=digits res=28", "data=lines res=1000000 metric=cityblock"
LANDSCAPE = f"{images(CLASSIC, 4000, change='landscape')} rtol=1e-4 {SLOW}"
STACKS = {CLASSIC: "data=classic", SHAPES: "data=shapes", "digits": "data=digits data.count=8"}
HARD = {
    "lognormal3": "masses exp(3 N)",
    "lognormal6": "masses exp(6 N)",
    "blurred_lognormal": "masses exp(25 G)",
    "unequal_spacing": "spacing (0.7, 1.3)",
    "extreme_spacing": "spacing (1, 100)",
    "float32_axes": "axes rounded to float32",
    "offset_axes": "axes far from zero",
    "geometric_axis": "one geometric axis",
}


class Case(NamedTuple):
    """One row. The peer's job is `job` with the overrides of `change`. Several `pairs` give their mean."""

    what: str
    job: str
    peer: str = NOTHING
    change: str = ""
    pairs: int = 1

    def jobs(self, change: str = "") -> list[str]:
        return [f"{self.job} pair={pair} {change}" for pair in range(self.pairs)]


def _photographs(category: str, res: int, pairs: int, more: str = "") -> Case:
    what = f"{category}, {res}²" + f", {pairs} pairs" * (pairs > 1)
    return Case(what, f"{images(category, res)} {more}", pairs=pairs)


def _listed(pair: Listed) -> Case:
    job = f"{images(pair.category, pair.res)} data.ids=[{pair.source},{pair.target}]"
    return Case(f"{pair.category} {pair.source}→{pair.target}, {pair.res}²", job, GRIDOT)


def _clouds(points: int, dimension: int, peer: str = NOTHING, change: str = "") -> Case:
    job = f"data=clouds data.points={points} data.dimension={dimension} {SLOW}"
    return Case(f"{points:,} points in {dimension}D", job, peer, change)


def _four_shapes(what: str, res: int, more: str = "", peer: str = NOTHING, change: str = "") -> Case:
    job = f"{images(SHAPES, res)} task=barycenter data.ids=[1003,1005,1008,1010] {more}"
    return Case(f"{what} of four shapes, {res}²", job, peer, change)


# Each part's caption and rows.
PARTS = {
    "sizes": (
        "The exact solver on images.",
        [
            _photographs(category, res, {512: 3, 1024: 2}.get(res, 1))
            for res in (28, 64, 128, 256, 512, 1024)
            for category in MAIN_CLASSES
        ],
    ),
    "exact": (
        "The exact solver beside GridOT.",
        [_photographs(name, 2**k, 1)._replace(peer=GRIDOT) for name in MAIN_CLASSES for k in range(6, 11)],
    ),
    "classes": (
        "The pairs of DOTmark, from 128×128 on, whose optima GridOT is listed with.",
        [_listed(pair) for pair in listed_optima() if pair.res >= 128],
    ),
    "peers": (
        "Exact solvers from PyPI, on ClassicImages.",
        [Case(f"{res}²", images(CLASSIC, res), "POT", POT) for res in (32, 64)]
        + [Case(f"{res}²", images(CLASSIC, res), "LEMON", LEMON) for res in (32, 64, 128)],
    ),
    "small": (
        "The values of seven pairs of small images. POT is given its cost matrix.",
        [
            Case(
                f"{name}, {res}²", f"{stack} res={res} task=probe probe=loop", "POT", f"probe=emd2_loop {POT}"
            )
            for name, stack in STACKS.items()
            for res in (28, 32)
        ],
    ),
    "growth": (
        "The exact solver on large grids.",
        [_photographs(CLASSIC, res, 2) for res in (256, 512, 1024, 2048)],
    ),
    "hard": (
        "Hard inputs, at 256×256 unless stated.",
        [
            *(Case(what, images(CLASSIC, 256, change=change)) for change, what in HARD.items()),
            Case(
                "masses exp(25 G), mass=0.9", f"{images(CLASSIC, 256, change='blurred_lognormal')} mass=0.9"
            ),
            _photographs("MicroscopyImages", 128, 1),
        ],
    ),
    "rtol": (
        "Stopping at rtol=1e-4.",
        [
            *(
                _photographs(category, 512, 3, "rtol=1e-4")._replace(peer="exact", change="rtol=null")
                for category in MAIN_CLASSES
            ),
            Case(f"{CLASSIC}, 4000×3000", LANDSCAPE),
        ],
    ),
    "main_job": ("The main job, HOT from zero.", [_photographs(CLASSIC, 512, 1, "solver=hot backend=numba")]),
    "volumes": (
        "Volumes under the squared metric.",
        [
            Case("brain, 64³", "data=brain res=64", GRIDOT),
            Case("brain, 128³", "data=brain res=128"),
            Case("generated smooth volumes, 64³", "data=volumes data.kind=smooth res=64"),
            Case("brain, 64³, by multiscale HOT", "data=brain res=64 solver=hot_multiscale backend=numba"),
        ],
    ),
    "earth_movers": (
        "The earth mover's distance on ClassicImages.",
        [
            Case("cityblock, 256²", "metric=cityblock res=256", "LEMON", LEMON),
            Case("cityblock, 512²", "metric=cityblock res=512"),
            Case("Euclidean, 64²", "metric=euclidean res=64", "POT", POT),
            Case("Euclidean, 256²", "metric=euclidean res=256"),
            Case("Euclidean, 512², rtol=1e-3", "metric=euclidean res=512 rtol=1e-3"),
        ],
    ),
    "unequal": (
        "Partial transport and a price for unmatched mass, on ClassicImages with totals of 1.",
        [
            Case("mass=0.9, 64²", "mass=0.9 res=64", "POT", POT),
            Case("mass=0.9, 512²", "mass=0.9 res=512"),
            Case("penalty=1024, 512²", "penalty=1024 res=512"),
            Case("cityblock, mass=0.9, 512²", "metric=cityblock mass=0.9 res=512"),
            Case("cityblock, penalty=32, 512²", "metric=cityblock penalty=32 res=512"),
        ],
    ),
    "general": (
        "Two grids, one dimension, and point clouds.",
        [
            Case("512² to 384×640", images(CLASSIC, 512, change="two_grids")),
            Case("W1 of a million bins in 1D", LINES, "SciPy", "solver=scipy_1d"),
            Case("W2 of a million bins in 1D", f"{LINES} metric=sqeuclidean"),
            _clouds(4000, 3, "POT", POT),
            _clouds(2000, 50, "POT", POT),
            _clouds(100_000, 3),
        ],
    ),
    "everyday": (
        "A training batch, and the start-up of a command.",
        [
            Case(
                "loss and gradients, 64 pairs of 28² digits",
                f"{DIGITS} data.count=65 task=probe probe=loss",
                "POT",
                f"probe=emd2_loop {POT}",
            ),
            Case("hot distance on two 4² files", "res=4 task=probe probe=command"),
        ],
    ),
    "barycenters": (
        "Barycenters of Shapes 1003, 1005, 1008 and 1010, and of digits.",
        [
            _four_shapes("LP barycenter", 32, "solver=hot", "HiGHS", "task=probe probe=highs_barycenter"),
            _four_shapes("LP barycenter", 64, "solver=hot"),
            _four_shapes("barycenter", 128, "", "POT", "task=probe probe=debiased_barycenter"),
            _four_shapes("barycenter", 512),
            _four_shapes("barycenter", 1024, SLOW),
            Case("barycenter of 100 digits, 28²", f"{DIGITS} data.count=100 task=barycenter"),
        ],
    ),
}
_BEYOND_IMAGES = ("volumes", "earth_movers", "unequal", "general", "everyday", "barycenters")
PARTS["problems"] = (
    "Other problems. The metric is the squared one, and the images are ClassicImages, unless stated.",
    [
        Case("4000×3000, rtol=1e-4", LANDSCAPE),
        *(case for part in _BEYOND_IMAGES for case in PARTS[part][1]),
    ],
)


def table(name: str, caption: str, cases: Sequence[Case], bench: Bench) -> Table:
    """Columns that would be empty are left out."""
    columns = ["Problem", "Seconds", "Peak GB", "Bounds apart, %", "Peer", "Its seconds", "Its GB"]
    columns += ["Peer / hot", f"Seconds at {str(bench.against)[:7]}", "Then / now"]
    rows, standins = [], set()
    for case in cases:
        ours, theirs, earlier = bench.measure(*case.jobs()), Measured(), Measured()
        if case.change:
            theirs = bench.measure(*case.jobs(case.change))
        elif case.peer == GRIDOT:
            theirs["seconds"] = ours["gridot_seconds"]
        if bench.against and "task=barycenter" not in case.job:
            earlier = bench.measure(*case.jobs(AGAINST))
        if not ours.fault and ("standin" in ours["data"] or "brain" in case.job and ours["data"] != "brain"):
            standins.add(ours["data"])
        width = number(ours.percent_apart) if ours["status"] == "converged" else NOTHING
        beside = [case.peer, *theirs.cost(), theirs.over(ours), earlier.time(), earlier.over(ours)]
        rows.append([case.what, *ours.cost(), width, *beside])
    kept = [k for k in range(len(columns)) if k < 3 or any(row[k] != NOTHING for row in rows)]
    notes = [f"Stand-ins ran in place of the data named: {', '.join(sorted(standins))}."] if standins else []
    return Table(
        name, caption, [columns[k] for k in kept], [[row[k] for k in kept] for row in rows], 1, notes
    )
