"""Larger and harder inputs, made from a pair of square images."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hot.io import resize
from hot.runtime.arrays import Floats

# From the pair and a source of noise to the arguments of `solve_grid` that differ.
Change = Callable[[Floats, Floats, np.random.Generator], dict[str, Any]]


def enlarged(image: Floats, shape: tuple[int, int]) -> Floats:
    """Bicubic, and never negative. Repeating pixels would make the coarser grid's solution nearly optimal."""
    from PIL import Image

    picture = Image.fromarray(image.astype(np.float32)).resize(shape[::-1], Image.Resampling.BICUBIC)
    return np.maximum(np.asarray(picture, dtype=np.float64), 0)


def _lognormal(spread: float, blur: float = 0) -> Change:
    def change(a: Floats, b: Floats, rng: np.random.Generator) -> dict[str, Any]:
        from scipy.ndimage import gaussian_filter

        return {side: np.exp(spread * gaussian_filter(rng.standard_normal(a.shape), blur)) for side in "ab"}

    return change


def _axes(of_side: Callable[[int], tuple[Any, Any]]) -> Change:
    return lambda a, b, rng: {"axes": of_side(len(a))}


def _two_grids(a: Floats, b: Floats, rng: np.random.Generator) -> dict[str, Any]:
    side = len(a)
    rows, columns = -(-3 * side // 4), 5 * side // 4
    target_axes = side * np.linspace(0.1, 0.95, rows), side * np.linspace(-0.1, 1.2, columns)
    return {"b": resize(b, (rows, columns)), "axes": (np.arange(side),) * 2, "target_axes": target_axes}


def _landscape(a: Floats, b: Floats, rng: np.random.Generator) -> dict[str, Any]:
    rows = -(-3 * len(a) // 4)
    return {"a": a[:rows], "b": b[:rows]}


CHANGES: dict[str, Change] = {
    "lognormal3": _lognormal(3),
    "lognormal6": _lognormal(6),
    "blurred_lognormal": _lognormal(25, blur=2),
    "unequal_spacing": _axes(lambda n: (0.7 * np.arange(n), 1.3 * np.arange(n))),
    "extreme_spacing": _axes(lambda n: (1.0 * np.arange(n), 100.0 * np.arange(n))),
    "float32_axes": _axes(lambda n: (np.linspace(0, 1, n, dtype=np.float32),) * 2),
    "offset_axes": _axes(lambda n: (4.5e6 + 0.3 * np.arange(n), 5e5 + 0.3 * np.arange(n))),
    "geometric_axis": _axes(lambda n: (np.geomspace(1, 1000, n), 1.0 * np.arange(n))),
    "two_grids": _two_grids,
    "landscape": _landscape,
}
