"""Where a raster lies: ESRI's ASCII grid, and the world and projection files that sit beside rasters."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from hot.errors import InputError
from hot.geometry.fields import crs_unit, gaps_of
from hot.io.field import Field, affine_axes, bare
from hot.io.limits import MAX_SIDECAR_BYTES
from hot.io.reading import Reading
from hot.io.text import decoded
from hot.runtime.arrays import Floats

ESRI_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value)[ \t]+(\S+)[ \t]*(?=[\r\n])", re.I
)


def read_esri(stream: IO[bytes], reading: Reading) -> Field:
    text, header, start = decoded(stream).replace(",", "."), {}, 0
    while line := ESRI_LINE.match(text, start):
        header[line[1].lower()], start = float(line[2]), line.end()
    shape = int(header["nrows"]), int(header["ncols"])
    index = reading.part(shape, float)
    count = shape[0] * shape[1]
    cells = text[start:].split(maxsplit=count)
    if len(cells) != count:
        raise InputError(
            f"its header promises {count:,} values, but it has {'fewer' if len(cells) < count else 'more'}: "
            "it is truncated or damaged"
        )
    values = np.array(cells, dtype=np.float64).reshape(shape)[index]
    gaps = None
    if "nodata_value" in header:  # Writers spell a float32 with more digits in one place than in the other.
        mark = header["nodata_value"]
        gaps = gaps_of(values, mark) | (np.isclose(values, mark, rtol=1e-6) & (abs(mark) > 1e30))

    across, up = (header.get(key, header.get("cellsize", np.nan)) for key in ("dx", "dy"))
    left = header.get("xllcenter", header.get("xllcorner", np.nan) + across / 2)
    bottom = header.get("yllcenter", header.get("yllcorner", np.nan) + up / 2)
    transform = np.array([[across, 0, left], [0, -up, bottom + up * (shape[0] - 1)]])
    return placed(bare(values, gaps=gaps), transform, sidecar_crs(reading))


def placed(field: Field, transform: Floats | None, crs: str | None) -> Field:
    """`field` with the centre of each bin at (x, y) = `transform` @ (column, row, 1)."""
    if transform is None or field.values.ndim != 2:
        return field
    axes, basis = affine_axes(field.shape, transform[:, 1::-1], transform[:, 2], crs_unit(crs))
    return replace(field, axes=axes, basis=basis, crs=crs)


def world_file(reading: Reading) -> Floats | None:
    """The transform in the raster's .tfw, .pgw, .jgw or .wld."""
    suffix = Path(reading.path).suffix
    for ending in (f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld") if suffix else ():
        if (text := sidecar_text(reading, ending, replacing=True)) is not None:
            try:
                return np.array(text.replace(",", ".").split(), dtype=np.float64).reshape(3, 2).T
            except ValueError:
                reading.warn(f"its world file ({ending}) does not hold six numbers, and was not used")
    return None


def sidecar_crs(reading: Reading) -> str | None:
    return (sidecar_text(reading, ".prj", replacing=True) or "").strip() or None


def sidecar(reading: Reading, ending: str, replacing: bool = False) -> Path | None:
    """The file named as the raster with `ending` added, or in place of its suffix, if there is one."""
    name = os.path.expanduser(reading.path)
    stem = os.path.splitext(name)[0] if replacing else name
    return next((Path(stem + end) for end in (ending, ending.upper()) if os.path.isfile(stem + end)), None)


def sidecar_text(reading: Reading, ending: str, replacing: bool = False) -> str | None:
    path = sidecar(reading, ending, replacing)
    if path is None:
        return None
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(MAX_SIDECAR_BYTES)
