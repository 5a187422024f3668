"""Find and read DOTmark (Schrieber, Schuhmacher and Gottschlich, 2016)."""

from __future__ import annotations

import itertools
import os
import random
from pathlib import Path
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.experiments.config import whole
from hot.experiments.paths import CHECKOUT
from hot.io import resize
from hot.runtime.arrays import Floats

CATEGORIES = (
    *("CauchyDensity", "ClassicImages", "GRFmoderate", "GRFrough", "GRFsmooth"),
    *("LogGRF", "LogitGRF", "MicroscopyImages", "Shapes", "WhiteNoise"),
)
SHORT_NAMES = {"ClassicImages": "classic", "Shapes": "shapes"}
SIZES = (32, 64, 128, 256, 512)
IDS = tuple(range(1001, 1011))
PAPER_IDS = {"ClassicImages": (1001, 1002, 1003, *range(1006, 1011)), "Shapes": tuple(range(1003, 1011))}
FIRST_PAIRS = {"Shapes": (1008, 1010)}
# Where the folders of the classes can be, below a location: bare, or as the official zip has them.
LAYOUTS = ("", "Data", "DOTmark_1.0/Data", "DOTmark_1.0", "DOTmark/Data", "DOTmark", "dotmark")
FETCH_COMMAND = "python scripts/fetch_dotmark.py" if CHECKOUT else "hot-fetch-dotmark"


def category_named(name: Any) -> str:
    for category in CATEGORIES:
        if str(name).lower() == category.lower():
            return category
    raise InputError(f"data.category must be one of {', '.join(CATEGORIES)}, not {name!r}")


def image_ids(category: str) -> tuple[int, ...]:
    return PAPER_IDS.get(category, IDS)


def pairs(category: str) -> list[tuple[int, ...]]:
    """Ten distinct pairs, the same on every machine. The paper's own are in `paper.PAIRS`."""
    first = FIRST_PAIRS.get(category, (1001, 1002))
    others = [pair for pair in itertools.combinations(image_ids(category), 2) if pair != first]
    # Python promises that `random()` keeps its sequence for a seed, which it does not promise for `sample`.
    rng = random.Random(0)
    return [first, *sorted(others, key=lambda _: rng.random())[:9]]


def checked_ids(ids: Any, pair: bool) -> tuple[int, ...]:
    if not isinstance(ids, list) or not ids or (pair and len(ids) != 2):
        count = "two" if pair else "a list of"
        raise InputError(f"data.ids must be {count} ids, such as data.ids=[1003,1007], not {ids!r}")
    return tuple(whole(image_id, "each of data.ids", IDS[0], IDS[-1]) for image_id in ids)


def locate(configured: str | None = None) -> Path | None:
    """The folder that holds the classes: from the config, then DOTMARK_DIR, then data/. None without one."""
    for origin, location in (("data.root", configured), ("DOTMARK_DIR", os.environ.get("DOTMARK_DIR"))):
        if location not in (None, ""):
            path = Path(str(location)).expanduser()
            if root := classes_in(path):
                return root
            fault = "holds no DOTmark class, such as ClassicImages" if path.is_dir() else "is not a folder"
            raise InputError(f"{origin}={location} {fault}. To download or unpack DOTmark: {FETCH_COMMAND}")
    return classes_in(Path("data")) or (classes_in(CHECKOUT / "data") if CHECKOUT else None)


def classes_in(location: Path) -> Path | None:
    for layout in LAYOUTS:
        if any(any((location / layout / category).glob("data*_10??.csv")) for category in CATEGORIES):
            return location / layout
    return None


def read(root: Path, category: str, image_id: int, res: int) -> Floats:
    """One image. A size that DOTmark lacks comes from its next larger one, with the mass conserved."""
    size = min(size for size in SIZES if size >= res)
    name = f"{category}/data{size}_{image_id}.csv"
    try:
        image = np.loadtxt(root / name, delimiter=",", ndmin=2)
    except FileNotFoundError:
        raise InputError(f"this copy of DOTmark has no {name}. For all of it: {FETCH_COMMAND}") from None
    except ValueError as error:
        raise InputError(f"DOTmark's {name} is damaged: {error}") from None
    if image.shape != (size, size):
        raise InputError(f"DOTmark's {name} is damaged: it has shape {image.shape}")
    return image if size == res else resize(image, res)
