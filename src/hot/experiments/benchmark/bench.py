"""One run of the benchmark: its inputs, and its measurements, each made once and only when asked for."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hot.baselines import HotSolver, NetworkSimplex, PotEmd, Solver
from hot.experiments.benchmark import probes
from hot.experiments.benchmark.probes import Pair
from hot.experiments.datasets import dotmark, standins
from hot.experiments.isolation import Outcome, Task, run_isolated
from hot.io import resize

SOLVERS: dict[str, Solver] = {
    "exact": HotSolver("exact"),
    "hot_multiscale": HotSolver(multiscale=True, backend="numba"),
    "hot": HotSolver(backend="numba"),
    "torch": HotSolver(backend="torch", device="cpu"),
    # Enough for a step, a check and a restart, which is all that its memory depends on.
    "torch_briefly": HotSolver(backend="torch", device="cpu", max_iter=4, check_every=2),
    "network_simplex": NetworkSimplex(),
    "pot_emd": PotEmd(),
}
CLASSIC, SHAPES = MAIN_CLASSES = ("ClassicImages", "Shapes")
SMALL_PAIRS = 10


class Measured(dict[str, Any]):
    """An outcome in which a number that was not measured is NaN, and so is every ratio made from it."""

    def __missing__(self, key: str) -> float:
        return math.nan


@dataclass
class Bench:
    """`root` holds DOTmark; without one the stand-ins are used. Grids over `largest` a side are left out."""

    root: Path | None
    largest: int
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def name(self, category: str) -> str:
        return category if self.root else f"{dotmark.SHORT_NAMES[category]}-standin"

    def solve(self, solver: str, category: str, res: int, ids: tuple[int, ...] = ()) -> Measured:
        ids = ids or dotmark.pairs(category)[0]
        key = f"{solver} on {self.name(category)} {ids[0]}→{ids[1]} at {res}"
        return self._once(key, res, probes.solve, lambda: (SOLVERS[solver], self._pair(category, res, ids)))

    def plain_iteration(self, res: int) -> Measured:
        """Its arrays are dense, so the images do not matter."""
        key, ids = f"baseline at {res}", dotmark.pairs(CLASSIC)[0]
        return self._once(key, res, probes.plain_iteration, lambda: self._pair(CLASSIC, res, ids))

    def beside_emd2(self, category: str, res: int) -> Measured:
        def pairs() -> list[Pair]:
            if category == "digits":
                return _digit_pairs(res)
            return [self._pair(category, res, ids) for ids in dotmark.pairs(category)[:SMALL_PAIRS]]

        return self._once(f"emd2 on {category} at {res}", res, probes.beside_emd2, pairs)

    def bandwidth(self) -> Measured:
        return self._once("bandwidth", 256, probes.bandwidth, lambda: None)

    def first_run(self, method: str) -> Measured:
        return self._once(f"first run of {method}", 64, probes.first_run, lambda: method)

    def _once(self, key: str, res: int, probe: Task, job: Callable[[], Any]) -> Measured:
        if key not in self.outcomes and res <= self.largest:
            self.outcomes[key] = outcome = run_isolated(probe, job(), None, None)
            detail = outcome.get("reason") or (f"{outcome['seconds']:.3g} s" if "seconds" in outcome else "")
            print(f"{key}: {outcome['status']} {detail}", file=sys.stderr, flush=True)
        return Measured({name: x for name, x in self.outcomes.get(key, {}).items() if x is not None})

    def _pair(self, category: str, res: int, ids: tuple[int, ...]) -> Pair:
        size = min(res, dotmark.SIZES[-1])
        a, b = (
            dotmark.read(self.root, category, image, size)
            if self.root
            else standins.image(category, image, size)
            for image in ids
        )
        return (a, b) if res == size else (resize(a, res), resize(b, res))


def _digit_pairs(res: int) -> list[Pair]:
    """scikit-learn's digits, enlarged and set in a margin. Three quarters of the bins are empty."""
    from scipy.ndimage import zoom
    from sklearn.datasets import load_digits

    strokes = (zoom(digit, (res - 8) / 8, order=1) for digit in load_digits().images[: 2 * SMALL_PAIRS + 1])
    images = [np.pad(np.where(stroke > 5, stroke, 0), 4) for stroke in strokes]
    return list(zip(images[:SMALL_PAIRS], images[SMALL_PAIRS + 1 :], strict=True))
