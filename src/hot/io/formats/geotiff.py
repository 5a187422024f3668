"""What a raster's tags and the files beside it declare: its gaps, its scales, and its place on the map.

rasterio interprets them if it is installed. It gets a TIFF of one pixel with the same tags, and the .aux.xml,
and is never asked for a mask or an overview: GDAL would open those with any driver, and they can refer to the
network.
"""

from __future__ import annotations

import io
import os
import re
import uuid
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hot.errors import InputError
from hot.fields.projections import UNREAD_CRS
from hot.io.limits import MAX_SIDECAR_BYTES
from hot.io.reading import Reading
from hot.runtime.arrays import Floats, Mask
from hot.runtime.extras import missing

PIXEL_SCALE, TIE_POINTS, TRANSFORMATION = 33550, 33922, 34264
GEO_KEYS, GEO_DOUBLES, GEO_TEXT = 34735, 34736, 34737
GDAL_METADATA, GDAL_NODATA = 42112, 42113
RASTER_TYPE, PIXEL_IS_POINT = 1025, 2
CODES = (PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, GEO_DOUBLES, GEO_TEXT, GDAL_METADATA, GDAL_NODATA)


class Described(NamedTuple):
    """A raster's metadata. `transform` maps (column, row, 1) to a pixel's centre. The lists are by band."""

    transform: Floats | None
    crs: str | None
    nodata: list[list[float]]
    scales: list[float]
    offsets: list[float]
    titles: list[str]


def _tags(page: Any) -> dict[int, Any]:
    tags = {code: page.tags.valueof(code) for code in CODES if code in page.tags}
    return {code: x.decode(errors="replace") if isinstance(x, bytes) else x for code, x in tags.items()}


def placing_tags(page: Any, about: Described) -> dict[int, Any]:
    """Return the tags that georeference another raster like this one, even if a sidecar file placed it."""
    tags = {code: value for code, value in _tags(page).items() if code < GDAL_METADATA}
    if about.transform is not None and not tags:
        tags[TRANSFORMATION] = np.diag([0.0, 0, 0, 1])
        tags[TRANSFORMATION][:2, [0, 1, 3]] = about.transform @ [[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]]
    return tags


def extra_tags(tags: dict[int, Any]) -> Any:
    """Convert the tags to the form of tifffile's `extratags`."""
    return [
        (code, "s", 0, value.encode("utf-8"))
        if isinstance(value, str)
        else (code, "H" if code == GEO_KEYS else "d", np.size(value), np.ravel(value).tolist())
        for code, value in tags.items()
    ]


def described(reading: Reading, page: Any = None) -> Described:
    """Read a raster's metadata from its sidecar files, and from the tags of its `page` if it is a TIFF."""
    tags, bands = ({}, 1) if page is None else (_tags(page), page.samplesperpixel)
    beside = sidecar_text(reading, ".aux.xml") or ""
    try:
        found = _by_rasterio(tags, beside, bands) if tags or beside else _by_hand({}, "", bands)
    except ImportError:
        found = _by_hand(tags, beside, bands)
        if re.search("<(Scale|Offset|GeoTransform|SRS)", beside):
            reading.warn(missing("rasterio", "its .aux.xml has a scale or a place, and applying that"))
    crs = found.crs or (sidecar_text(reading, ".prj", replacing=True) or "").strip() or None
    return found._replace(
        crs=crs, transform=world_file(reading) if found.transform is None else found.transform
    )


def _by_rasterio(tags: dict[int, Any], beside: str, bands: int) -> Described:
    import tifffile
    from rasterio.io import MemoryFile

    pixel, folder = io.BytesIO(), str(uuid.uuid4())
    layout: Any = {"photometric": "minisblack", "planarconfig": "contig" if bands > 1 else None}
    tifffile.imwrite(
        pixel, np.zeros((1, 1, bands)[: 2 + (bands > 1)]), extratags=extra_tags(tags), metadata=None, **layout
    )
    with (
        warnings.catch_warnings(action="ignore"),
        MemoryFile((beside or "<PAMDataset/>").encode(), dirname=folder, filename="a.tif.aux.xml"),
        MemoryFile(pixel.getvalue(), dirname=folder, filename="a.tif") as memory,
        memory.open(driver="GTiff") as raster,
    ):
        corner, marks = raster.transform, raster.nodatavals
        return Described(
            None
            if corner.is_identity
            else np.reshape(corner[:6], (2, 3)) @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]],
            raster.crs.to_wkt() if raster.crs else None,
            [[] if mark is None else [mark] for mark in marks],
            list(raster.scales),
            list(raster.offsets),
            [title or "" for title in raster.descriptions],
        )


def _by_hand(tags: dict[int, Any], beside: str, bands: int) -> Described:
    """Read the tags without rasterio. The projection stays as raw keys, and .aux.xml gives only no-data."""

    def items(role: str) -> list[str]:
        patterns = (rf'<Item [^>]*sample="{band}"[^>]*role="{role}"[^>]*>([^<]*)' for band in range(bands))
        return ["".join(re.findall(pattern, tags.get(GDAL_METADATA, ""))[:1]) for pattern in patterns]

    marks = dict(
        re.findall(
            r'<PAMRasterBand band="(\d+)"(?:(?!</PAMRasterBand>).)*?<NoDataValue[^>]*>([^<]+)', beside, re.S
        )
    )
    texts = (
        str(marks.get(str(band + 1), tags.get(GDAL_NODATA, ""))).replace(",", ".") for band in range(bands)
    )
    transform, keys = None, np.reshape(tags.get(GEO_KEYS, ()), (-1, 4))
    if PIXEL_SCALE in tags and TIE_POINTS in tags:
        (across, up, *_), (column, row, _, x, y, *_) = tags[PIXEL_SCALE], tags[TIE_POINTS]
        transform = np.array([[across, 0, x - column * across], [0, -up, y + row * up]], float)
    elif TRANSFORMATION in tags:
        transform = np.array(tags[TRANSFORMATION], float).reshape(4, 4)[:2, [0, 1, 3]]
    if transform is not None and not ((keys[:, 0] == RASTER_TYPE) & (keys[:, 3] == PIXEL_IS_POINT)).any():
        transform[:, 2] += transform[:, :2].sum(axis=1) / 2
    return Described(
        transform,
        f"{UNREAD_CRS}{[tags.get(code) for code in (GEO_KEYS, GEO_DOUBLES, GEO_TEXT)]}"
        if len(keys)
        else None,
        [list(map(float, text.split())) for text in texts],
        [float(text or 1) for text in items("scale")],
        [float(text or 0) for text in items("offset")],
        items("description"),
    )


def masked(page: Any, reading: Reading, band: int) -> Mask | None:
    """The gaps in GDAL's mask, which is a page of the file or a .msk beside it."""
    import tifffile

    from hot.io.formats.pages import samples_of

    size = page.imagelength, page.imagewidth
    for other in (other.aspage() for other in page.parent.pages[1:]):
        if other.is_mask and other.shape == size:
            return other.asarray() == 0
    if (path := sidecar(reading, ".msk")) is None:
        return None
    try:
        with path.open("rb") as stream, tifffile.TiffFile(stream, name="mask.tif") as beside:
            mask = beside.pages.first
            if mask.shaped[1:4] != (1, *size) or mask.samplesperpixel not in (1, page.samplesperpixel):
                raise ValueError("its size is not the raster's")
            return samples_of(mask)[..., band % mask.samplesperpixel] == 0
    except ValueError as error:
        raise InputError(f"its mask {path.name} cannot be read: {error}") from None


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


def sidecar(reading: Reading, ending: str, replacing: bool = False) -> Path | None:
    """Find the file with the raster's name plus `ending`. With `replacing`, that replaces the suffix."""
    name = os.path.expanduser(reading.path)
    stem = os.path.splitext(name)[0] if replacing else name
    return next((Path(stem + end) for end in (ending, ending.upper()) if os.path.isfile(stem + end)), None)


def sidecar_text(reading: Reading, ending: str, replacing: bool = False) -> str | None:
    path = sidecar(reading, ending, replacing)
    if path is None:
        return None
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(MAX_SIDECAR_BYTES)
