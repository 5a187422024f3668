"""The user's own files, read as `hot distance` reads them."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hot.api.doubts import maybe_a_share
from hot.errors import InputError
from hot.experiments.config import Config
from hot.experiments.datasets.dataset import Dataset
from hot.fields.names import latitude_among
from hot.geometry.costs import checked_cost
from hot.io import Inputs, read_inputs
from hot.runtime.arrays import real_array

SWITCHES = ("invert", "points", "clip_negative", "stored_values")


def read_files(
    data: Config,
    res: int | None,
    task: str,
    empty: bool = False,
    metric: str = "sqeuclidean",
    mass: Any = None,
) -> Dataset:
    """`data.source` and `data.target`. For a barycenter either may be a list, and all go on one grid.

    With `empty`, a file may hold no mass.
    """
    if None in (data["source"], data["target"]):
        raise InputError("your own data needs both data.source and data.target")
    sides = [side if isinstance(side, list) else [side] for side in (data["source"], data["target"])]
    paths = [str(path) for side in sides for path in side]
    if task != "barycenter" and len(paths) != 2:
        raise InputError(f"task={task} takes two files, not {len(paths)}; -m runs a job for each of several")
    options = {key: value for key, value in data.items() if key not in ("name", "kind", "source", "target")}
    absolute = options.pop("absolute_mass", None)
    if options.get("shape") is not None and res is not None:
        raise InputError("give either res or data.shape, not both")
    one_grid = task != "solve"
    with _flags_as_keys():
        inputs = read_inputs(
            paths,
            options.pop("shape", None) or res,
            grids=one_grid,
            one_grid=one_grid,
            empty=empty,
            cost=(cost := checked_cost(metric)),
            **options,
        )
    if not absolute:
        maybe_a_share(mass, min(one.sum() for one in inputs.masses), meant="data.absolute_mass=true")
    if cost.unit and latitude_among(inputs.axis_names):
        inputs = _reversed(inputs)
    arrays: dict[str, Any] = (
        {"images": np.stack(inputs.masses)}
        if task == "barycenter"
        else dict(zip("ab", inputs.masses, strict=True))
    )
    facts = {"pair": None, "unit": cost.unit or inputs.unit}
    if inputs.points is not None:
        return Dataset("files", arrays | dict(zip("xy", inputs.points, strict=True)), facts)
    if (spacing := inputs.geometry.get("spacing")) is not None:
        # The checksum is of the spacing as it was given, where one number may stand for all axes.
        given = data.get("spacing")
        arrays["spacing"] = real_array(
            given if np.all(np.asarray(spacing) == given) else spacing, "data.spacing"
        )
    for key in ("axes", "target_axes"):
        if (axes := inputs.geometry.get(key)) is not None:
            arrays[key] = tuple(np.asarray(axis) for axis in axes)
    return Dataset("files", arrays, facts | {"shape": list(inputs.masses[0].shape)})


def _reversed(inputs: Inputs) -> Inputs:
    """With the axes in the opposite order. A job's arrays have no names, so the latitude must come first."""
    points = inputs.points and [points[:, ::-1] for points in inputs.points]
    geometry = {
        key: list(value)[::-1] if np.iterable(value) else value for key, value in inputs.geometry.items()
    }
    return replace(inputs, masses=[masses.T for masses in inputs.masses], points=points, geometry=geometry)


@contextmanager
def _flags_as_keys() -> Iterator[None]:
    """The reader's advice names the flags of `hot distance`, so its errors and warnings get a translation."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        except InputError as error:
            raise type(error)(_translated(str(error))) from None
    for warning in caught:
        print(f"warning: {_translated(str(warning.message))}", file=sys.stderr)


def _translated(message: str) -> str:
    def key(flag: str) -> str:
        name = flag.removeprefix("--").replace("-", "_")
        if name == "res":
            return "res=N or data.shape=[ROWS,COLUMNS]"
        return f"data.{name}={'true' if name in SWITCHES else '…'}"

    flags = dict.fromkeys(re.findall(r"(?<![\w/-])--[a-z][a-z-]+", message))
    return (
        f"{message} (in a job, {'; '.join(f'{flag} is {key(flag)}' for flag in flags)})" if flags else message
    )
