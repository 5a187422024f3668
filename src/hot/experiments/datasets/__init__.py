"""The data that a job runs on."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hot.baselines.record import problem_changes
from hot.errors import InputError
from hot.experiments.config import Config, number, one_of, whole
from hot.experiments.datasets import changes, dotmark, generated, optima, paper, samples, standins
from hot.experiments.datasets.dataset import Dataset
from hot.experiments.datasets.files import read_files
from hot.runtime.arrays import Floats

# What each task can run on.
KINDS = {
    "solve": ("dotmark", "files", "mixture", "clouds", "lines", "volumes", "brain"),
    "linear_system": ("dotmark", "files"),
    "gallery": ("dotmark",),
    "barycenter": ("dotmark", "files", "digits", "lines", "volumes", "brain"),
    "probe": ("dotmark", "digits", "clouds"),
    "adaptation": ("moons",),
    "color": ("photos",),
}
# These take a stack of `images`, and not a pair.
STACKED = ("gallery", "barycenter", "probe")
LARGEST_ENLARGEMENT = 4096
LARGEST_VOLUME = 512


def load_dataset(config: Config) -> Dataset:
    data, name = config["data"], config["data"]["name"]
    kind = "dotmark" if "category" in data else "mixture" if name in samples.MIXTURES else name
    if kind not in KINDS[config["task"]]:
        raise InputError(f"task={config['task']} cannot run on data={name}")
    if kind == "files" or (kind == "volumes" and (data["source"] or data["target"])):
        return read_files(
            data,
            config["res"],
            config["task"],
            config["penalty"] is not None,
            config["metric"],
            config["mass"],
        )
    dataset = LOADERS[kind](config)
    if config["mass"] is None and config["penalty"] is None:
        return dataset
    # The built-in masses have no unit of their own, so `mass` is a share of the whole.
    arrays = dataset.arrays
    masses = [arrays[m] if m in arrays else np.ones(len(arrays[x])) for m, x in ("ax", "by")]
    return replace(
        dataset, arrays=arrays | {"a": masses[0] / masses[0].sum(), "b": masses[1] / masses[1].sum()}
    )


def _grids(
    config: Config, name: str, grids: Sequence[Floats], notice: str | None = None, **facts: Any
) -> Dataset:
    arrays = {"images": np.stack(grids)} if config["task"] in STACKED else {"a": grids[0], "b": grids[1]}
    return Dataset(name, arrays, {"shape": list(grids[0].shape)} | facts, notice)


def _listed(config: Config, listed: optima.Listed | None) -> dict[str, float]:
    """For the benchmark, what GridOT gives on the same problem."""
    if listed is None or not config["benchmark"] or config["task"] != "solve" or problem_changes(config):
        return {}
    return {"gridot_value": listed.value, "gridot_seconds": listed.gridot_seconds}


def _dotmark(config: Config) -> Dataset:
    data, stacked = config["data"], config["task"] in STACKED
    res = whole(config["res"], "res", 1, LARGEST_ENLARGEMENT if "change" in data else dotmark.SIZES[-1])
    category, size = dotmark.category_named(data["category"]), min(res, dotmark.SIZES[-1])
    name, notice = dotmark.SHORT_NAMES.get(category, category), None
    pairs, read, standin = dotmark.pairs, dotmark.read, standins.image
    if as_published := data["name"] in paper.NAMES:
        one_of(category, "the category of the paper's pictures", tuple(dotmark.PAPER_IDS))
        name, pairs, read, standin = f"{name}_paper", paper.pairs, paper.image, paper.standin
    if data["ids"] is not None:
        ids = dotmark.checked_ids(data["ids"], pair=not stacked)
    else:
        ids = dotmark.image_ids(category) if stacked else pairs(category)[config["pair"]]
    if root := dotmark.locate(data["root"]):
        images = [read(root, category, image_id, size) for image_id in ids]
    elif category in standins.IMAGES:
        images = [standin(category, image_id, size) for image_id in ids]
        name += "-standin"
        notice = f"DOTmark was not found, so this runs on {name}. For the real data: {dotmark.FETCH_COMMAND}"
    else:
        raise InputError(f"{category} needs DOTmark, which was not found: {dotmark.FETCH_COMMAND}")
    if res > size:
        images, name = [changes.enlarged(image, (res, res)) for image in images], f"{name}-enlarged"
    facts = {"ids": list(ids)} | ({} if data["ids"] is None else {"pair": None})
    if data.get("change") is None:
        listed = optima.listed_pair(category, res, ids) if root and not as_published else None
        return _grids(config, name, images, notice, **facts, **_listed(config, listed))
    change = one_of(data["change"], "data.change", tuple(changes.CHANGES))
    if config["task"] != "solve":
        raise InputError(f"data.change is for task=solve, not task={config['task']}")
    a, b = images
    arrays = {"a": a, "b": b} | changes.CHANGES[change](a, b, _rng(config))
    return Dataset(f"{name}-{change}", arrays, facts | {"shape": list(arrays["a"].shape)}, notice)


def _volumes(config: Config, kind: str | None = None, notice: str | None = None) -> Dataset:
    kind = kind or one_of(config["data"]["kind"], "data.kind", tuple(generated.VOLUMES))
    side, rng = whole(config["res"] or 32, "res", 2, LARGEST_VOLUME), _rng(config)
    if given := [
        key
        for key, x in config["data"].items()
        if key not in ("name", "kind", "ndim") and x not in (None, False)
    ]:
        raise InputError(f"data.{given[0]} is for your own volumes: give data.source and data.target too")
    volumes = [generated.VOLUMES[kind](rng, side) for _ in range(2)]
    return _grids(config, f"generated-{kind}", volumes, notice, res=side, pair=None)


def _brain(config: Config) -> Dataset:
    side, folder = whole(config["res"], "res", 2, LARGEST_VOLUME), os.environ.get("VOLUMES_DIR")
    if not folder:
        return _volumes(
            config, "shells", "VOLUMES_DIR is not set, so generated-shells runs in place of the brain"
        )
    files = {
        "source": [Path(folder, f"brain{side}.npz")] * 2,
        "target": [],
        "select": ["grey", "white"],
        "ndim": 3,
    }
    dataset = read_files(files, None, config["task"])
    return replace(dataset, name="brain", facts=dataset.facts | _listed(config, optima.listed_brain(side)))


def _lines(config: Config) -> Dataset:
    side, rng = whole(config["res"], "res", 1), _rng(config)
    lines = [generated.smooth(rng, side, 1) * rng.random(side) for _ in range(2)]
    return _grids(config, "generated-lines", lines, pair=None)


def _digits(config: Config) -> Dataset:
    count, side = whole(config["data"]["count"], "data.count", 2, 1797), whole(config["res"], "res", 16)
    return _grids(config, "digits", list(generated.digits(count, side)), pair=None)


def _clouds(config: Config) -> Dataset:
    count, dimension = (whole(config["data"][key], f"data.{key}", 1) for key in ("points", "dimension"))
    x, y = generated.clouds(_rng(config), count, dimension)
    return Dataset("generated-clouds", {"x": x, "y": y}, {"shape": [count, dimension], "pair": None})


def _mixture(config: Config) -> Dataset:
    name, count = config["data"]["name"], whole(config["data"]["points"], "data.points", 1)
    x, y = samples.sample_mixtures(name, _rng(config), count)
    return Dataset(name, {"x": x, "y": y})


def _photos(config: Config) -> Dataset:
    data = config["data"]
    size, names = whole(data["size"], "data.size", 8), {role: data[role] for role in ("image", "palette")}
    return Dataset("photos", {role: standins.photograph(photo, size) for role, photo in names.items()}, names)


def _moons(config: Config) -> Dataset:
    data = config["data"]
    repeats, angle = whole(data["repeats"], "data.repeats", 1), number(data["angle"], "data.angle")
    # Cross-validation needs a point of each moon in each of its five folds.
    points, test_points = (
        whole(data["points"], "data.points", 5),
        whole(data["test_points"], "data.test_points", 2),
    )
    noise, rng = number(data["noise"], "data.noise"), _rng(config)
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


def _rng(config: Config) -> np.random.Generator:
    return np.random.default_rng(config["seed"])


LOADERS: dict[str, Callable[[Config], Dataset]] = {
    "dotmark": _dotmark,
    "volumes": _volumes,
    "brain": _brain,
    "lines": _lines,
    "digits": _digits,
    "clouds": _clouds,
    "mixture": _mixture,
    "photos": _photos,
    "moons": _moons,
}
