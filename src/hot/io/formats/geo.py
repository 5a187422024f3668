"""ESRI's ASCII grid, and the place of any raster on a map."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import IO

import numpy as np

from hot.errors import InputError
from hot.fields.field import Field, affine_axes, bare
from hot.fields.gaps import either, gaps_of, unpacked
from hot.fields.projections import crs_unit
from hot.io.formats.geotiff import described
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
    if "nodata_value" in header:  # Writers may give a float32 different digits in the header and the data.
        mark = header["nodata_value"]
        gaps = gaps_of(values, mark) | (np.isclose(values, mark, rtol=1e-6) & (abs(mark) > 1e30))

    across, up = (header.get(key, header.get("cellsize", np.nan)) for key in ("dx", "dy"))
    left = header.get("xllcenter", header.get("xllcorner", np.nan) + across / 2)
    bottom = header.get("yllcenter", header.get("yllcorner", np.nan) + up / 2)
    transform = np.array([[across, 0, left], [0, -up, bottom + up * (shape[0] - 1)]])
    about = described(reading)
    values, gaps = (
        unpacked(values, about.scales[0], about.offsets[0]),
        either(gaps, gaps_of(values, about.nodata[0])),
    )
    return placed(bare(values, gaps=gaps), transform, about.crs)


def placed(field: Field, transform: Floats | None, crs: str | None) -> Field:
    """`field` with the centre of each bin at (x, y) = `transform` @ (column, row, 1)."""
    if transform is None or field.values.ndim != 2:
        return field
    axes, basis = affine_axes(field.shape, transform[:, 1::-1], transform[:, 2], crs_unit(crs))
    return replace(field, axes=axes, basis=basis, crs=crs)
