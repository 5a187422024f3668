"""What a GeoTIFF declares: its gaps, its bands' scales, and its place on the map.

All but the projection is read from the tags, so it is honoured without rasterio. GDAL sees only the tags:
given the file's name it would open the files beside it with any driver, and those can refer to the network.
"""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.geometry.fields import Mask
from hot.io.field import UNREAD_CRS
from hot.io.formats.geo import sidecar, sidecar_crs, sidecar_text, world_file
from hot.io.reading import Reading
from hot.runtime.arrays import Floats

PIXEL_SCALE, TIE_POINTS, TRANSFORMATION = 33550, 33922, 34264
GEO_KEYS, GEO_DOUBLES, GEO_TEXT = 34735, 34736, 34737
GDAL_METADATA, GDAL_NODATA = 42112, 42113
RASTER_TYPE, PIXEL_IS_POINT = 1025, 2


def nodata_of(page: Any, reading: Reading, band: int) -> list[float]:
    """The no-data value of `band`, from 0: that of the .aux.xml beside the file, or else the tag's."""
    beside = sidecar_text(reading, ".aux.xml") or ""
    own = re.search(rf'<PAMRasterBand band="{band + 1}"(.*?)</PAMRasterBand>', beside, re.DOTALL)
    declared = re.search(r"<NoDataValue[^>]*>([^<]+)", own[1]) if own else None
    text = declared[1] if declared else page.tags.valueof(GDAL_NODATA)
    return [] if text is None or not str(text).strip() else [float(str(text).replace(",", "."))]


def band_item(page: Any, band: int, role: str) -> str | None:
    """GDAL's "scale", "offset" or "description" of `band`."""
    metadata = str(page.tags.valueof(GDAL_METADATA, ""))
    found = re.search(rf'<Item [^>]*sample="{band}"[^>]*role="{role}"[^>]*>([^<]*)', metadata)
    return found[1] if found else None


def masked(tiff: Any, reading: Reading, band: int) -> Mask | None:
    """The gaps in GDAL's mask, which is a page of the file or a .msk beside it."""
    import tifffile

    page = tiff.pages.first
    size = page.imagelength, page.imagewidth
    for other in (other.aspage() for other in tiff.pages[1:]):
        if other.is_mask and other.shape == size:
            return other.asarray() == 0
    if (path := sidecar(reading, ".msk")) is None:
        return None
    try:
        with path.open("rb") as stream, tifffile.TiffFile(stream, name="mask.tif") as beside:
            mask = beside.pages.first
            if mask.shaped[1:4] != (1, *size) or mask.samplesperpixel not in (1, page.samplesperpixel):
                raise ValueError("its size is not the raster's")
            bands = np.moveaxis(mask.asarray(squeeze=False)[:, 0], 0, -1).reshape(*size, -1)
            return bands[..., band % bands.shape[2]] == 0
    except ValueError as error:
        raise InputError(f"its mask {path.name} cannot be read: {error}") from None


def transform_of(page: Any, reading: Reading) -> Floats | None:
    """The 2×3 matrix that takes (column, row, 1) to the centre of a pixel."""
    scale, ties, matrix = (page.tags.valueof(code) for code in (PIXEL_SCALE, TIE_POINTS, TRANSFORMATION))
    if scale is not None and ties is not None:
        column, row, _, x, y = ties[:5]
        transform = np.array(
            [[scale[0], 0, x - column * scale[0]], [0, -scale[1], y + row * scale[1]]], float
        )
    elif matrix is not None:
        transform = np.array(matrix, float).reshape(4, 4)[:2, [0, 1, 3]]
    else:
        return world_file(reading)
    keys = np.reshape(page.tags.valueof(GEO_KEYS, ()), (-1, 4))
    if not ((keys[:, 0] == RASTER_TYPE) & (keys[:, 3] == PIXEL_IS_POINT)).any():
        transform[:, 2] += transform[:, :2].sum(axis=1) / 2
    return transform


def crs_of_page(page: Any, reading: Reading) -> str | None:
    """The projection as WKT or, without rasterio, the raw keys."""
    import tifffile

    if GEO_KEYS not in page.tags:
        return sidecar_crs(reading)
    values = {
        code: page.tags.valueof(code) for code in (GEO_KEYS, GEO_DOUBLES, GEO_TEXT) if code in page.tags
    }
    try:
        from rasterio.io import MemoryFile
    except ImportError:
        return f"{UNREAD_CRS}{list(values.values())}"
    values |= {PIXEL_SCALE: (2.0, 2.0, 0.0), TIE_POINTS: (0.0,) * 6}
    tags: Any = [
        (code, "s", 0, value.encode("ascii", "replace"))
        if code == GEO_TEXT
        else (code, "H" if code == GEO_KEYS else "d", np.size(value), np.ravel(value).tolist())
        for code, value in values.items()
    ]
    one_pixel = io.BytesIO()
    tifffile.imwrite(one_pixel, np.zeros((1, 1), np.uint8), extratags=tags, metadata=None)
    with MemoryFile(one_pixel.getvalue()) as memory, memory.open(driver="GTiff") as raster:
        return raster.crs.to_wkt() if raster.crs else None
