"""What runs in DOTmark's place when it is not there: scikit-image's photographs, and generated shapes."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

import numpy as np

from hot.errors import InputError
from hot.experiments.datasets.dotmark import IDS, SIZES
from hot.io import resize
from hot.runtime.arrays import Floats

COLOR_PHOTOS = ("astronaut", "chelsea", "coffee", "rocket", "retina", "hubble_deep_field")
# One for each id. All are inside scikit-image's wheel, so nothing is downloaded.
GREY_PHOTOS = (
    *("astronaut", "camera", "chelsea", "grass", "gravel"),
    *("coffee", "rocket", "retina", "coins", "hubble_deep_field"),
)
FULL_SIZE = SIZES[-1]
MEAN_MASS = 100_000


def image(category: str, image_id: int, res: int) -> Floats:
    """Like DOTmark's files, the image holds integers with a mean of about 100,000."""
    masses = resize(IMAGES[category](IDS.index(image_id)), res)
    return np.round(masses * (MEAN_MASS / masses.mean()))


def photograph(name: str, size: int) -> np.ndarray:
    """8-bit RGB, with at most `size` pixels on the longer side."""
    from PIL import Image

    if name not in COLOR_PHOTOS:
        raise InputError(
            f"the photographs are {', '.join(COLOR_PHOTOS)}, not {name!r}; `hot color` takes your own"
        )
    with Image.open(_photo_path(name)) as photo:
        photo.thumbnail((size, size), Image.Resampling.LANCZOS)
        return np.array(photo.convert("RGB"))


def _photo_path(name: str) -> Path:
    folder = Path(str(files("skimage"))) / "data"
    for path in (folder / f"{name}.png", folder / f"{name}.jpg"):
        if path.is_file():
            return path
    raise InputError(f"this version of scikit-image does not ship the photograph {name}")


def _grey_square(index: int) -> Floats:
    from PIL import Image, ImageOps

    with Image.open(_photo_path(GREY_PHOTOS[index])) as photo:
        return np.array(ImageOps.fit(photo.convert("L"), (FULL_SIZE, FULL_SIZE)), dtype=np.float64)


def _shape(index: int) -> Floats:
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, FULL_SIZE)], indexing="ij")
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    shapes = (
        lambda: np.maximum(abs(x), abs(y)) < 0.5,
        lambda: abs(x) + abs(y) < 0.8,
        lambda: radius < 0.6,
        lambda: abs(radius - 0.7) < 0.15,
        lambda: (y < 0.7) & (y > 2 * abs(x) - 0.8),
        lambda: (np.minimum(abs(x), abs(y)) < 0.2) & (np.maximum(abs(x), abs(y)) < 0.85),
        lambda: radius < 0.6 + 0.25 * np.cos(5 * angle),
        lambda: np.hypot(abs(x) - 0.5, abs(y) - 0.5) < 0.3,
        lambda: np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) > 0,
        lambda: (radius < 0.8) & (np.hypot(x - 0.35, y + 0.1) > 0.6),
    )
    return shapes[index]().astype(np.float64)


IMAGES = {"ClassicImages": _grey_square, "Shapes": _shape}
