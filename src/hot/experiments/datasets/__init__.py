"""The data that a job runs on."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.experiments.config import Config, number, one_of, whole
from hot.experiments.datasets import dotmark, samples, standins

# What each task can run on.
KINDS = {
    "solve": ("dotmark", "files", "mixture"),
    "linear_system": ("dotmark", "files"),
    "gallery": ("dotmark",),
    "adaptation": ("moons",),
    "color": ("photos",),
}
KIND_OF_NAME = {"files": "files", "moons": "moons", "photos": "photos"} | dict.fromkeys(
    samples.MIXTURES, "mixture"
)


@dataclass(frozen=True)
class Dataset:
    """Named arrays.

    Attributes:
        name: what the record calls the data. A stand-in has a name of its own.
        arrays: `a` and `b` (and maybe `spacing`) for a grid, `x` and `y` for point clouds, or a task's own.
        facts: fields for the record.
        notice: a line that the user must see.
    """

    name: str
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notice: str | None = None

    @cached_property
    def sha256(self) -> str:
        digest = hashlib.sha256()
        for key, array in sorted(self.arrays.items()):
            digest.update(f"{key} {array.dtype} {array.shape}".encode())
            digest.update(array.tobytes())
        return digest.hexdigest()


def load_dataset(config: Config) -> Dataset:
    data, name = config["data"], config["data"]["name"]
    kind = "dotmark" if "category" in data else KIND_OF_NAME.get(name)
    if kind not in KINDS[config["task"]]:
        raise InputError(f"task={config['task']} cannot run on data={name}")
    if kind == "dotmark":
        return _dotmark(config)
    if kind == "files":
        return _files(data, config["res"])
    if kind == "mixture":
        count = whole(data["points"], "data.points", 1)
        x, y = samples.sample_mixtures(name, np.random.default_rng(config["seed"]), count)
        return Dataset(name, {"x": x, "y": y})
    if kind == "moons":
        return _moons(data, config["seed"])
    size = whole(data["size"], "data.size", 8)
    names = {role: data[role] for role in ("image", "palette")}
    return Dataset(name, {role: standins.photograph(photo, size) for role, photo in names.items()}, names)


def _dotmark(config: Config) -> Dataset:
    data, res = config["data"], whole(config["res"], "res", 1, dotmark.SIZES[-1])
    category = dotmark.category_named(data["category"])
    name, notice = dotmark.SHORT_NAMES.get(category, category), None
    if config["task"] == "gallery":
        ids = dotmark.image_ids(category)
    else:
        ids = (
            dotmark.checked_ids(data["ids"])
            if data["ids"] is not None
            else dotmark.pairs(category)[config["pair"]]
        )
    if root := dotmark.locate(data["root"]):
        images = [dotmark.read(root, category, image_id, res) for image_id in ids]
    elif category in standins.IMAGES:
        images = [standins.image(category, image_id, res) for image_id in ids]
        name += "-standin"
        notice = f"DOTmark was not found, so this runs on {name}. For the real data: {dotmark.FETCH_COMMAND}"
    else:
        raise InputError(f"{category} needs DOTmark, which was not found: {dotmark.FETCH_COMMAND}")
    arrays = {"images": np.stack(images)} if config["task"] == "gallery" else {"a": images[0], "b": images[1]}
    facts = {"ids": list(ids), "shape": [res, res]} | ({} if data["ids"] is None else {"pair": None})
    return Dataset(name, arrays, facts, notice)


def _files(data: Config, res: int | None) -> Dataset:
    from hot.io import read_pair
    from hot.runtime.arrays import real_array

    options = {
        key: value for key, value in data.items() if key not in ("name", "source", "target", "spacing")
    }
    a, b = read_pair(str(data["source"]), str(data["target"]), res, **options)
    spacing = {} if data["spacing"] is None else {"spacing": real_array(data["spacing"], "data.spacing")}
    return Dataset("files", {"a": a, "b": b} | spacing, {"shape": list(a.shape), "pair": None})


def _moons(data: Config, seed: int) -> Dataset:
    repeats, angle = whole(data["repeats"], "data.repeats", 1), number(data["angle"], "data.angle")
    # Cross-validation needs a point of each moon in each of its five folds.
    points, test_points = (
        whole(data["points"], "data.points", 5),
        whole(data["test_points"], "data.test_points", 2),
    )
    noise, rng = number(data["noise"], "data.noise"), np.random.default_rng(seed)
    even = one_of(data["even"], "data.even", (True, False))
    arrays: dict[str, np.ndarray] = {}
    for part, count, turn in (
        ("source", 2 * points, 0),
        ("target", 2 * points, angle),
        ("test", test_points, angle),
    ):
        draws, labels = zip(
            *(samples.moons(rng, count, noise, turn, even) for _ in range(repeats)), strict=True
        )
        arrays |= {part: np.stack(draws), f"{part}_labels": np.stack(labels)}
    return Dataset("moons", arrays, {"angle": data["angle"], "repeats": repeats})
