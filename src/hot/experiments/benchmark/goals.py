"""The project's targets, section by section. Those beside a commit were set against the first release."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from hot.experiments.benchmark.bench import images
from hot.experiments.benchmark.targets import (
    FASTER,
    MEMORY,
    OUTSIDE,
    PERCENT,
    SCORE,
    SECONDS,
    WIDTH,
    WITHIN,
    Peer,
    Target,
    earlier,
)

CLASSIC, SHAPES = MAIN_CLASSES = ("ClassicImages", "Shapes")
HARD = {
    "lognormal3": "masses exp(3 N)",
    "lognormal6": "masses exp(6 N)",
    "blurred_lognormal": "masses exp(25 G)",
    "unequal_spacing": "spacing (0.7, 1.3)",
    "extreme_spacing": "spacing (1, 100)",
    "float32_axes": "float32 axes",
    "offset_axes": "axes far from zero",
    "geometric_axis": "one geometric axis",
}
W2 = Peer("W2 at 512²", [images(CLASSIC, 512)])
SLOW = "limits.seconds=150"


def pairs(category: str, res: int, count: int, more: str = "") -> list[str]:
    return [f"{images(category, res, pair)} {more}" for pair in range(count)]


def sizes() -> Iterator[Target]:
    """The exact solver beside another commit."""
    for res, count, floor, aim in (
        *((res, 1, 1, None) for res in (28, 64, 128, 256)),
        (512, 3, 2, 5),
        (1024, 2, 3, None),
    ):
        for category in MAIN_CLASSES:
            jobs = pairs(category, res, count)
            what = f"{category}, {res}²" + (f", {count} pairs" if count > 1 else "")
            yield Target(what, jobs, FASTER, floor, aim, earlier(jobs))


def growth() -> Iterator[Target]:
    """The exact solver on large grids: two pairs of ClassicImages."""
    for half, res in pairwise((256, 512, 1024, 2048)):
        yield Target(
            f"{res}²", pairs(CLASSIC, res, 2), WITHIN, 5.5, 4.4, Peer(f"{half}²", pairs(CLASSIC, half, 2))
        )
    yield Target("2048²", pairs(CLASSIC, 2048, 2), MEMORY, 1.5)
    yield Target("2048²", pairs(CLASSIC, 2048, 2), SECONDS, None, 8)


def hard() -> Iterator[Target]:
    """Hard inputs at 256², beside another commit and beside a pair of ClassicImages."""
    inputs = [(what, images(CLASSIC, 256, change=change), 256, 4) for change, what in HARD.items()]
    for what, job, res, floor in (
        *inputs,
        ("MicroscopyImages, 128²", images("MicroscopyImages", 128), 128, 2),
    ):
        yield Target(what, [job], FASTER, floor, peer=earlier([job]))
        yield Target(what, [job], WITHIN, None, 3, Peer("a photograph", [images(CLASSIC, res)]))


def rtol() -> Iterator[Target]:
    """Stopping at rtol=1e-4, beside exact solves."""
    for category in MAIN_CLASSES:
        what, exact, early = (
            f"{category}, 512², 3 pairs",
            pairs(category, 512, 3),
            pairs(category, 512, 3, "rtol=1e-4"),
        )
        yield Target(what, early, FASTER, 4, 10, earlier(exact))
        yield Target(what, early, FASTER, 1.5, peer=Peer("exact", exact))
    yield Target(
        f"{CLASSIC}, 4000×3000",
        [f"{images(CLASSIC, 4000, change='landscape')} rtol=1e-4 {SLOW}"],
        PERCENT,
        0.01,
    )


def main_job() -> Iterator[Target]:
    """The main job, HOT from zero on ClassicImages."""
    jobs = pairs(CLASSIC, 512, 1, "solver=hot backend=numba")
    yield Target("512²", jobs, FASTER, 1.5, 3, earlier(jobs))
    yield Target("512²", jobs, MEMORY, 2.5, 1)


def general() -> Iterator[Target]:
    """Two grids, one dimension, and point clouds."""
    yield Target("512² to 384×640", [images(CLASSIC, 512, change="two_grids")], WITHIN, 2, peer=W2)
    lines = "data=lines res=1000000"
    scipy = Peer("SciPy's W1", [f"{lines} metric=cityblock solver=scipy_1d"])
    for metric in ("sqeuclidean", "cityblock", "euclidean"):
        yield Target(f"a million bins in 1D, {metric}", [f"{lines} metric={metric}"], WITHIN, 5, peer=scipy)
    for points, dimension, gauge, floor in (
        (4000, 3, FASTER, 10),
        (2000, 50, WITHIN, 1.5),
        (100_000, 3, MEMORY, 2),
    ):
        job = f"data=clouds data.points={points} data.dimension={dimension} {SLOW}"
        peer = None if gauge is MEMORY else Peer("POT", [f"{job} solver=pot_emd"])
        yield Target(f"{points:,} points in {dimension}D", [job], gauge, floor, peer=peer)


def everyday() -> Iterator[Target]:
    """A training batch, and the start-up of a command."""
    batch = "data=digits data.count=65 res=28 task=probe"
    loop = Peer("a loop over ot.emd2", [f"{batch} probe=emd2_loop solver=pot_emd"])
    yield Target(
        "64 pairs of 28² digits, forward and backward", [f"{batch} probe=loss"], FASTER, 20, peer=loop
    )
    command = ["res=4 task=probe probe=command"]
    yield Target("hot distance on two 4² files", command, FASTER, 2, peer=earlier(command))


def volumes() -> Iterator[Target]:
    """Volumes under the squared metric."""
    brain, large = ["data=brain res=64"], ["data=brain res=128"]
    multiscale = ["data=brain res=64 solver=hot_multiscale backend=numba"]
    yield Target("brain, 64³", brain, FASTER, 50, 300, Peer("GridOT, as listed", brain, "gridot_seconds"))
    yield Target("generated smooth pair, 64³", ["data=volumes data.kind=smooth res=64"], WITHIN, 10, 4, W2)
    yield Target("brain, 128³", large, WITHIN, 14, peer=Peer("64³", brain))
    yield Target("brain, 128³", large, MEMORY, 4)
    yield Target("brain, 128³", large, SECONDS, None, 10)
    yield Target("multiscale HOT, brain, 64³", multiscale, MEMORY, 2)
    yield Target("multiscale HOT, brain, 64³", multiscale, PERCENT, 0.5)


def earth_movers() -> Iterator[Target]:
    """The earth mover's distance on ClassicImages."""
    lemon = Peer("LEMON", ["metric=cityblock res=256 solver=network_simplex"])
    pot = Peer("POT", ["metric=euclidean res=64 solver=pot_emd"])
    yield Target("cityblock, 256²", ["metric=cityblock res=256"], FASTER, 30, 200, lemon)
    yield Target("cityblock, 512²", ["metric=cityblock res=512"], WITHIN, 3, 1, W2)
    yield Target("euclidean, 64²", ["metric=euclidean res=64"], FASTER, 20, peer=pot)
    yield Target("euclidean, 256²", ["metric=euclidean res=256"], MEMORY, 2)
    yield Target("euclidean, 256²", ["metric=euclidean res=256"], SECONDS, None, 10)
    yield Target("euclidean, 512², rtol=1e-3", ["metric=euclidean res=512 rtol=1e-3"], WITHIN, 40, 5, W2)


def unequal() -> Iterator[Target]:
    """Partial transport and a price for unmatched mass, on ClassicImages with totals of 1."""
    pot = Peer("POT", ["mass=0.9 res=64 solver=pot_emd"])
    yield Target("mass=0.9, 64²", ["mass=0.9 res=64"], FASTER, 200, peer=pot)
    for rule in ("mass=0.9", "penalty=1024", "metric=cityblock mass=0.9", "metric=cityblock penalty=32"):
        yield Target(f"{rule}, 512²", [f"{rule} res=512"], WITHIN, 10, 3, W2)


def barycenters() -> Iterator[Target]:
    """Barycenters of Shapes 1003, 1005, 1008 and 1010, and of digits."""

    def shapes(res: int, more: str = "") -> list[str]:
        return [f"{images(SHAPES, res)} task=barycenter data.ids=[1003,1005,1008,1010] {more}"]

    highs = Peer("HiGHS", shapes(32, "task=probe probe=highs_barycenter"))
    yield Target("hot, 32²", shapes(32, "solver=hot"), FASTER, 5, peer=highs)
    yield Target("hot, 32²", shapes(32, "solver=hot"), OUTSIDE, 1e-5, peer=highs)
    for res in (32, 64):
        yield Target(f"hot, {res}²", shapes(res, "solver=hot"), PERCENT, 0.2)
    yield Target(
        "smooth, 128²",
        shapes(128),
        SCORE,
        1,
        peer=Peer("POT, debiased", shapes(128, "task=probe probe=debiased_barycenter")),
    )
    for res in (128, 256, 512):
        yield Target(f"smooth, {res}²", shapes(res), WIDTH, 0.5)
    yield Target("smooth, 512²", shapes(512), WITHIN, 15, peer=Peer("one exact solve", [images(SHAPES, 512)]))
    yield Target("smooth, 1024²", shapes(1024, SLOW), MEMORY, 3)
    yield Target("smooth, 1024²", shapes(1024, SLOW), SECONDS, None, 20)
    hundred, quarter = ["data=digits res=28 data.count=100"], ["data=digits res=28 data.count=25"]
    yield Target("smooth, 100 digits of 28²", hundred, MEMORY, 1)
    # Linear growth is 4, and the rest allows for noise.
    yield Target("smooth, 100 digits of 28²", hundred, WITHIN, 5, 4, Peer("25 digits", quarter))


# Each function's docstring is its table's caption.
GOALS = (sizes, growth, hard, rtol, main_job, general, everyday, volumes, earth_movers, unequal, barycenters)
