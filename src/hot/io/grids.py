"""Read one file as a grid or a picture, or two as grids of one shape."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.fields.field import Field
from hot.io.bins import Layout, in_bins
from hot.io.formats import damage_reported, opened
from hot.io.formats.signatures import image_format, refuse_known
from hot.io.gather import as_grids, gather
from hot.io.limits import MAX_BINS, MAX_PIXELS, check_size
from hot.io.picture import Picture
from hot.io.reading import PathLike, Reading
from hot.runtime.arrays import Floats
from hot.runtime.notices import warn


def read_grid(path: PathLike, *, invert: bool = False, **options: Any) -> Floats:
    """Read a file as a float64 grid of masses, not normalised: 2D, or 3D for a volume.

    Args:
        path: the file. Its content, not its name, tells its format.
        invert: take darkness as mass, as for ink on paper.
        options: the other `hot.io.READING_OPTIONS`, such as `nodata`, `select` and `header`.

    Raises:
        InputError: the file is missing, damaged, ambiguous or too large, or it is not a histogram.
    """
    (field,) = _fields([path], MAX_PIXELS, {"invert": invert, **options})
    return field.values


def read_pair(path_a: PathLike, path_b: PathLike, res: Any = None, **options: Any) -> tuple[Floats, Floats]:
    """Read two files onto one grid of bins: their own, or `res`, which is N for N×N or a shape.

    Each of `read_grid`'s options is one value for both files, or a pair of values. `read_inputs` also gives
    the files' coordinates, and reads points.
    """
    fields = _fields([path_a, path_b], MAX_BINS if res is None else MAX_PIXELS, options)
    if len(fields[0].shape) != len(fields[1].shape):
        raise InputError(f"only one of {path_a} and {path_b} is a volume; take a plane of it with --slice")
    a, b = in_bins(fields, [str(path_a), str(path_b)], Layout(res, None, None, None), unasked=True).masses
    return a, b


def read_image(path: PathLike) -> Picture:
    """Read an image file, or a `.npy` array of pixels, upright and at its own bit depth."""
    from hot.io.formats.arrays import npy_header, npy_values
    from hot.io.formats.images import decode_image
    from hot.io.formats.tiff import decode_tiff

    with opened(path) as (stream, head):
        if kind := image_format(head):
            with damage_reported(kind):
                if kind == "TIFF":
                    return decode_tiff(stream, Reading(path, {}))
                return decode_image(stream, kind, MAX_PIXELS)[0]
        if not head.startswith(b"\x93NUMPY"):
            refuse_known(head)
            raise InputError(
                "it is not a PNG, JPEG, TIFF, GIF, BMP, WebP, AVIF, JPEG 2000 or PNM image, nor a .npy array"
            )
        with damage_reported("npy"):
            shape, _, dtype = npy_header(stream)
            if dtype.kind not in "biuf":
                raise InputError(f"it holds values of type {dtype}, not real numbers")
            if not 2 <= len(shape) <= 3 or min(shape) < 1 or math.prod(shape[2:]) > 4:
                raise InputError(f"an image is (rows, columns) or (rows, columns, channels), not {shape}")
            check_size(shape[:2])
            return Picture(np.atleast_3d(npy_values(stream, (slice(None),) * len(shape))))


def _fields(paths: list[PathLike], limit: int, options: dict[str, Any]) -> list[Field]:
    """Read the files as grids. A table of points gives the lattice that it fills.

    If a table fills none, its cells are read as the grid, with a warning.
    """
    lattices = as_grids(gather(paths, limit, options))
    if None not in lattices:
        return [one for one in lattices if one]
    path = paths[lattices.index(None)]
    if any(options.get(name) is not None for name in ("points", "columns", "weight_column")):
        raise InputError(f"the points of {path} do not fill a grid; read them with hot.io.read_inputs")
    warn(f"{path}: its header suggests a list of points, but it was read as a grid; see hot.io.read_inputs")
    return _fields(paths, limit, options | {"points": False})
