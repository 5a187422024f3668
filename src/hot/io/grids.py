"""Open a file, tell its kind from its first bytes, and hand it to its reader."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError, ProblemTooLarge
from hot.io.decode import decode_image, image_format
from hot.io.limits import MAX_BINS, MAX_PIPE_BYTES, MAX_PIXELS, check_size
from hot.io.picture import Picture, inverted
from hot.io.resample import grid_shape, resize
from hot.io.text import TextFormat, read_text
from hot.problem import checked_masses
from hot.runtime.arrays import Floats

PathLike = str | os.PathLike[str]

NPY = b"\x93NUMPY"
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".gif", ".bmp", ".webp")
UNREAD_KINDS = {
    b"PK\x03\x04": "it is a zip archive (.xlsx, .ods or .npz); save the grid as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"%PDF": "it is a PDF; export the picture as PNG",
    b"version https://git-lfs": "it is a Git LFS pointer; fetch the file with `git lfs pull`",
}


def read_grid(path: PathLike, *, invert: bool = False, **text_format: Any) -> Floats:
    """Read an image, a `.npy` array or a text grid as a 2D float64 array of masses, not normalised.

    Args:
        path: the file. Its content, not its name, tells its format.
        invert: take darkness as mass, as for ink on paper.
        text_format: `header`, `index`, `decimal`, `delimiter` and `skip_rows`, which settle an ambiguous
            text grid (see `hot.io.text.TextFormat`). Other formats ignore them.

    Raises:
        InputError: the file is missing, damaged, ambiguous or too large, or it is not a histogram.
    """
    return _read_grid(path, MAX_PIXELS, invert, **text_format)


def read_pair(path_a: PathLike, path_b: PathLike, res: Any = None, **options: Any) -> tuple[Floats, Floats]:
    """Read two files onto one grid: their own, or `res`, which is N for N×N or (rows, columns).

    Each of `read_grid`'s options is one value for both files, or a pair of values.
    """
    shape = None if res is None else grid_shape(res)
    if shape is not None:
        check_size(*shape, MAX_BINS)
    pairs = {name: _for_both(name, value) for name, value in options.items()}
    grids = []
    for side, path in enumerate((path_a, path_b)):
        own = {name: pair[side] for name, pair in pairs.items()}
        grid = _read_grid(path, MAX_BINS if shape is None else MAX_PIXELS, **own)
        grids.append(grid if shape is None else resize(grid, shape))
    a, b = grids
    if a.shape != b.shape:
        raise InputError(
            f"{path_a} is {a.shape[0]}x{a.shape[1]} but {path_b} is {b.shape[0]}x{b.shape[1]} "
            f"(rows x columns); put both on one grid with --res, such as --res {min(*a.shape, *b.shape, 256)}"
        )
    return a, b


def read_image(path: PathLike) -> Picture:
    """Read an image file, or a `.npy` array of pixels, upright and at its own depth."""
    with _opened(path) as (stream, head):
        if head.startswith(NPY):
            pixels = _read_npy(stream, MAX_PIXELS)
            if pixels.ndim < 2:
                raise InputError(f"an image has 2 or 3 axes, but its shape is {pixels.shape}")
            return Picture(np.atleast_3d(pixels))
        kind = image_format(head)
        if kind is None:
            raise InputError("it is not a PNG, JPEG, TIFF, GIF, BMP, WebP or PNM image, nor a .npy array")
        return decode_image(stream, kind, MAX_PIXELS)


def _read_grid(path: PathLike, limit: int, invert: bool = False, **text_format: Any) -> Floats:
    layout = TextFormat(**text_format)
    with _opened(path) as (stream, head):
        if kind := image_format(head):
            return checked_masses(decode_image(stream, kind, limit).masses(invert), "the image", 2)
        suffix = Path(path).suffix.lower()
        if head.startswith(NPY):
            grid = np.atleast_2d(_read_npy(stream, limit)).astype(np.float64)
            if grid.ndim != 2:
                raise InputError(f"a grid has 2 axes, but its shape is {grid.shape}; save one 2D slice")
        elif suffix in (*IMAGE_SUFFIXES, ".npy"):
            raise InputError(f"it does not start like a {suffix} file: it is damaged, or of another format")
        else:
            grid = read_text(stream, layout, str(path))
            check_size(grid.shape[0], grid.shape[1], limit)
        return checked_masses(inverted(grid) if invert else grid, "the grid", 2)


@contextmanager
def _opened(path: PathLike) -> Iterator[tuple[IO[bytes], bytes]]:
    """A seekable stream and its first bytes. Errors raised while it is open gain the file's name."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            stream = file if file.seekable() else _drained(file)
            head = stream.read(32)
            stream.seek(0)
            if not head:
                raise InputError("the file is empty")
            for start, advice in UNREAD_KINDS.items():
                if head.startswith(start):
                    raise InputError(advice)
            yield stream, head
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _drained(pipe: IO[bytes]) -> IO[bytes]:
    content = pipe.read(MAX_PIPE_BYTES + 1)
    if len(content) > MAX_PIPE_BYTES:
        raise ProblemTooLarge(f"the pipe holds more than the limit of {MAX_PIPE_BYTES:,} bytes")
    return io.BytesIO(content)


def _read_npy(stream: IO[bytes], limit: int) -> NDArray[Any]:
    npy = np.lib.format
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(stream)
    except Exception as error:  # The header is Python source, and fails in the tokeniser's many ways.
        raise InputError(f"the .npy file is truncated or damaged: {error}") from None
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers")
    if not 1 <= len(shape) <= 3 or min(shape) < 1 or math.prod(shape[2:]) > 4:
        raise InputError(f"its shape is {shape}, which is neither a grid nor an image; save one 2D slice")
    check_size(shape[0], math.prod(shape[1:2]), limit)
    start = stream.tell()
    if (missing := start + math.prod(shape) * dtype.itemsize - stream.seek(0, io.SEEK_END)) > 0:
        raise InputError(f"the .npy file is truncated: {missing:,} bytes are missing")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)


def _for_both(name: str, value: Any) -> list[Any]:
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if len(values) not in (1, 2):
        raise InputError(f"{name} takes one value for both files, or one for each, but has {len(values)}")
    return [values[0], values[-1]]
