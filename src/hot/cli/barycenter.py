"""`hot barycenter`."""

from __future__ import annotations

import json
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import hot
from hot.cli.arguments import UsageError, given
from hot.cli.inputs import read
from hot.cli.outputs import checked_output, say_written, write_together
from hot.errors import InputError
from hot.io import Picture
from hot.io.encode import write_array, write_image
from hot.runtime.arrays import Floats

OPTIONS = ("method", "rtol", "max_iter", "backend", "device", "threads")
ARRAYS, PICTURES = (".npy", ".tif", ".tiff"), (".png", ".jpg", ".jpeg")
FORMAT_VERSION = 1
# This share of the mass may be drawn at full white, so that a few bright bins do not dim the rest.
OVEREXPOSED = 0.01


def run(arguments: Namespace) -> None:
    names = arguments.inputs
    weights = None if arguments.weights is None else [one for part in arguments.weights for one in part]
    if weights is not None and len(weights) != len(names):
        raise UsageError(
            f"--weights needs one number for each of the {len(names)} inputs, not {len(weights)}"
        )
    output = checked_output(arguments.output, (*ARRAYS, ".csv", *PICTURES), names)
    files = read(arguments, names, one_grid=True)
    shape = files.masses[0].shape
    if len(shape) == 3 and output.suffix.lower() not in ARRAYS:
        raise InputError(f"cannot write a volume to {output}; name a .npy or a .tif")

    start = time.perf_counter()
    result = hot.barycenter(files.masses, weights, **files.geometry, **given(arguments, OPTIONS))
    numbers = {
        "format_version": FORMAT_VERSION,
        "solver": result.method,
        "files": names,
        "shape": shape,
        "unit": files.unit,
        "status": result.status,
        "value": result.value,
        "lower_bound": result.lower_bound,
        "upper_bound": result.upper_bound,
        "iterations": int(result.iterations),
        "seconds": time.perf_counter() - start,
    }
    write_together({output: partial(_save, result.histogram, arguments.invert)})
    summary = (
        f"value     {result.value:.10g}\n"
        f"bounds    {result.lower_bound:.10g} <= least value <= {result.upper_bound:.10g}\n"
        f"solver    {result.method}, {result.status} on {'x'.join(map(str, shape))} bins"
    )
    print(json.dumps(numbers, allow_nan=False) if arguments.json else summary)
    say_written([output])


def _save(histogram: Floats, invert: bool, path: Path) -> None:
    if path.suffix.lower() in ARRAYS:
        write_array(path, histogram)
    elif path.suffix.lower() in PICTURES:
        white = np.quantile(histogram, 1 - OVEREXPOSED, weights=histogram, method="inverted_cdf")
        grey = np.rint(255 * np.minimum(np.atleast_2d(histogram) / white, 1)).astype(np.uint8)
        write_image(path, Picture((255 - grey if invert else grey)[..., None]))
    else:
        np.savetxt(path, np.atleast_2d(histogram), fmt="%.17g", delimiter=",")
