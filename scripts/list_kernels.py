"""Find which kernels Python calls, and with which types, by solving samples of every kind of problem.

    python scripts/list_kernels.py            # rewrite src/hot/runtime/kernels.json
    python scripts/list_kernels.py --check    # fail if a sample has to compile, or calls an unlisted kernel

Run it after adding a kernel or changing its arguments. If no sample reaches the kernel, add one.
"""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import stress
from numba.core.dispatcher import Dispatcher
from numba.core.event import install_recorder
from scipy.ndimage import gaussian_filter
from scipy.sparse import coo_array

import hot
from hot.runtime import catalogue
from hot.runtime.catalogue import Entry
from hot.solution.gradients import point_gradient

STRESS_SEEDS = 300


def smooth(*shape: int, spread: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Two smooth log-normal histograms, each with a total of 1."""
    noises = (gaussian_filter(np.random.default_rng(seed).normal(size=shape), 4) for seed in range(2))
    a, b = (np.exp(spread * noise / noise.std()) for noise in noises)
    return a / a.sum(), b / b.sum()


def clouds(size: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.normal(size=(size, dimension)), rng.random((size, dimension))


def used(result: hot.Result) -> hot.Result:
    """Ask for all that a result makes only on demand."""
    _ = result.sparse_plan, result.unmatched
    if result.metric != "matrix":
        result.barycentric_map(), result.interpolate(0.5)
    return result


def images() -> None:
    for side in (24, 160):
        used(hot.solve_grid(*smooth(side, side, spread=0.5)))


def splitting() -> None:
    for options in ({}, {"multiscale": True}, {"method": "admm"}, {"rtol": 0.01}, {"stopping": "absolute"}):
        options = {"method": "hot", "backend": "numba", "max_iter": 250, "strict": False} | options
        used(hot.solve_grid(*smooth(48, 48), **options))


def small_clouds() -> None:
    x, y = clouds(40, 3)
    used(hot.solve_points(x, y))
    used(hot.solve_points(x, y[:30], np.arange(1, 41)))


def gradients() -> None:
    point_gradient(hot.solve_points(*clouds(40, 3)), 0)


def large_clouds() -> None:
    x, y = clouds(3000, 3)
    used(hot.solve_points(x, y))
    used(hot.solve_points(x, y[:2500], np.arange(1, 3001)))


def volumes() -> None:
    used(hot.solve_grid(*smooth(24, 24, 24), ndim=3))


def unequal_masses() -> None:
    used(hot.solve_grid(*smooth(64, 64, spread=3), mass=0.9, absolute_mass=True))
    used(hot.solve_grid(*smooth(64, 64), penalty=50))


def earth_movers() -> None:
    for metric in ("cityblock", "euclidean"):
        used(hot.solve_grid(*smooth(64, 64), metric=metric))


def matrices() -> None:
    for size in (30, 1600):
        costs = np.random.default_rng(0).random((size, size))
        used(hot.solve_matrix(costs))
        used(hot.solve_matrix(coo_array(np.where(costs < 0.1, 0, costs))))
    with suppress(hot.InputError):
        hot.solve_matrix([[1, np.inf], [1, np.inf]])


def early_stops() -> None:
    for shape in ((128, 128), (24, 24, 24)):
        for options in ({"rtol": 0.1}, {"rtol": 1e-3}, {"max_iter": 3}):
            used(hot.solve_grid(*smooth(*shape), ndim=len(shape), strict=False, **options))
    for options in ({"metric": "cityblock"}, {"penalty": 50}):
        for stop in ({"rtol": 0.01}, {"max_iter": 3}):
            used(hot.solve_grid(*smooth(96, 96), strict=False, **options, **stop))


def peaked_images() -> None:
    used(hot.solve_grid(*np.exp(6 * np.random.default_rng(0).normal(size=(2, 128, 128)))))


def batches() -> None:
    hot.pairwise(np.stack([*smooth(12, 12), *smooth(12, 12, spread=2)]))
    hot.pairwise(np.stack(smooth(6, 6)), metric="cityblock", penalty=2)
    hot.pairwise_points(np.stack(clouds(20, 3)))
    hot.paired_matrices(np.random.default_rng(0).random((3, 8, 9)))


def barycenters() -> None:
    for shape in ((40,), (24, 24), (10, 10, 10)):
        hot.barycenter(smooth(*shape), ndim=len(shape), strict=False, n_jobs=1)
        hot.solve_grid(*smooth(*shape), ndim=len(shape)).interpolate(0.5, smooth=True)
    hot.barycenter(smooth(16, 16), method="hot", backend="numba", max_iter=250, strict=False, n_jobs=1)


def colours() -> None:
    image, reference = np.random.default_rng(0).integers(0, 256, (2, 24, 24, 3), np.uint8)
    for mode in ("grid", "joint", "paper"):
        hot.transfer_color(image, reference, mode=mode, bins=8)


def other_problems() -> None:
    for seed in range(STRESS_SEEDS):
        case = stress.draw(seed)
        with suppress(hot.InputError, hot.NotConverged):
            used(case.call(**case.arguments))
    for dimension in (20, 300):
        used(hot.solve_points(*clouds(2500, dimension)))


# The commonest kinds come first. Each group gets the kernels that no earlier one has needed.
SAMPLES: list[Callable[[], None]] = [
    images,
    splitting,
    small_clouds,
    large_clouds,
    volumes,
    unequal_masses,
    earth_movers,
    matrices,
    early_stops,
    peaked_images,
    batches,
    gradients,
    barycenters,
    colours,
    other_problems,
]


def called_kernels() -> tuple[dict[str, list[Entry]], list[str]]:
    """The entries that each sample is the first to call, and the names of the kernels that had to compile."""
    called: list[Entry] = []
    groups, load = {}, Dispatcher._compile_for_args

    def recorded(kernel: Any, *arguments: Any) -> Any:
        if kernel.__module__.startswith("hot."):
            called.append(Entry.of(kernel, map(kernel.typeof_pyval, arguments)))
        return load(kernel, *arguments)

    Dispatcher._compile_for_args = recorded
    with install_recorder("numba:compile") as compiled, warnings.catch_warnings():
        warnings.simplefilter("ignore", hot.InputWarning)
        for sample in SAMPLES:
            sample()
            # Two threads may both be the first to call a kernel.
            groups[sample.__name__.replace("_", " ")] = sorted(
                {repr(one): one for one in called}.values(), key=repr
            )
            called.clear()
    return groups, sorted({event.data["dispatcher"].__name__ for _, event in compiled.buffer})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--check", action="store_true", help="change nothing, and fail if the list falls short"
    )
    check = parser.parse_args().check
    groups, compiled = called_kernels()
    unlisted = [
        entry.name for group in groups.values() for entry in group if entry not in catalogue.entries()
    ]
    if check:
        if unlisted or compiled:
            sys.exit(f"not in the list: {unlisted}; had to be compiled: {compiled}")
        print("Every sample ran on listed kernels, and none had to be compiled.")
    elif compiled and not os.environ.get("HOT_KERNELS_CACHED"):
        # A kernel that was compiled for a caller is then at hand, so Python's own first call goes unseen.
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | {"HOT_KERNELS_CACHED": "1"})
    else:
        catalogue.CATALOGUE.write_text(catalogue.as_text(groups), encoding="utf-8")
        print(f"wrote {sum(map(len, groups.values()))} kernels to {catalogue.CATALOGUE}")


if __name__ == "__main__":
    main()
