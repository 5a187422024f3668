"""The paper's own inputs: its sixteen 8-bit pictures, rebuilt from DOTmark's largest files, and its pairs.

The pairs, and the way to resize, are those of the authors' repository, github.com/PolyU-IOR/HOT.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hot.errors import InputError
from hot.experiments.datasets import dotmark, standins
from hot.runtime.arrays import Floats

NAMES = ("classic_paper", "shapes_paper")
# The authors number each class's eight pictures from 1.
PAIRS = ((6, 8), (5, 1), (7, 2), (7, 3), (7, 8), (3, 5), (4, 6), (4, 7), (6, 5), (4, 8))
FULL_SIZE = dotmark.SIZES[-1]
WHITE = 255
# DOTmark adds a few units to some bins to reach its total. Values this close are one grey level.
JITTER = 5


def pairs(category: str) -> list[tuple[int, ...]]:
    """The ten pairs, as DOTmark's ids."""
    ids = dotmark.image_ids(category)
    return [(ids[source - 1], ids[target - 1]) for source, target in PAIRS]


def image(root: Path, category: str, image_id: int, res: int) -> Floats:
    """One picture at `res` × `res`, in grey levels."""
    masses = dotmark.read(root, category, image_id, FULL_SIZE)
    if category == "Shapes":
        return _resized(WHITE * (masses > masses.max() / 2), res)
    return _resized(_regraded(_grey_levels(masses, f"{category}/data{FULL_SIZE}_{image_id}.csv")), res)


def standin(category: str, image_id: int, res: int) -> Floats:
    """What runs without DOTmark: other pictures, resized in the same way."""
    picture = standins.IMAGES[category](dotmark.IDS.index(image_id))
    return _resized(np.round(picture * (WHITE / picture.max())), res)


def _grey_levels(masses: Floats, name: str) -> Floats:
    """DOTmark's photographs are 8-bit pictures times a constant, which the gaps between values give away."""
    gaps = np.diff(np.unique(masses))
    gaps = gaps[gaps > JITTER]
    if not gaps.size or (levels := np.round(masses / np.median(gaps))).max() > WHITE:
        raise InputError(f"DOTmark's {name} is damaged: it does not hold the levels of an 8-bit picture")
    return levels


def _regraded(levels: Floats) -> Floats:
    """From sRGB to the grey of the authors' files: a gamma of 1.8, with a slope of at most 16 near black."""
    shade = levels / WHITE
    light = np.where(shade <= 0.04045, shade / 12.92, ((shade + 0.055) / 1.055) ** 2.4)
    return np.round(WHITE * np.minimum(light ** (1 / 1.8), 16 * light))


def _resized(levels: np.ndarray, res: int) -> Floats:
    """Bicubic in 8 bits. It does not conserve mass as `hot.io.resize` does, but it is what the paper did."""
    from PIL import Image

    picture = Image.fromarray(levels.astype(np.uint8)).resize((res, res), Image.Resampling.BICUBIC)
    return np.array(picture, dtype=np.float64)
