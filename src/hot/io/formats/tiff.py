"""TIFF through tifffile: pictures, rasters of one or several bands, and stacks."""

from __future__ import annotations

import io
import re
from typing import IO, Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from hot.errors import InputError
from hot.geometry.fields import gaps_of, unit_of
from hot.io.decode import ORIENTATION, check_tiff_page, decode_image, to_full_range
from hot.io.field import Axis, Field
from hot.io.formats import geotiff
from hot.io.formats.geo import placed
from hot.io.formats.images import brightness, pixel_gaps, wants_stored_values, white_of
from hot.io.formats.packing import unpacked
from hot.io.limits import check_size, spelt
from hot.io.masses import either
from hot.io.picture import upright
from hot.io.reading import Reading, kept

AXIS_NAMES = {"X": "x", "Y": "y", "Z": "z", "T": "time", "C": "band", "S": "band"}
# These flavours, and OME, can spread a series over files that tifffile would open.
ONE_FILE: dict[str, Any] = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}


def read_tiff(stream: IO[bytes], reading: Reading) -> Field:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    with tifffile.TiffFile(stream, name="image.tif", **ONE_FILE) as tiff:
        if not tiff.pages:
            raise ValueError("it holds no image")
        first = tiff.pages.first
        check_size((first.imagelength, first.imagewidth), reading.limit)
        others = (page.aspage() for page in tiff.pages[1:])
        pages = [first, *(page for page in others if not (page.is_reduced or page.is_mask))]
        for page in pages:
            check_tiff_page(page, size)
        stream.seek(tiff.pages.next_page_offset or 0)
        if (
            int.from_bytes(stream.read(tiff.tiff.offsetsize), "little" if tiff.byteorder == "<" else "big")
            >= size
        ):
            raise ValueError("its pages run past the end of the file")
        if len(pages) > 1 or first.imagedepth > 1 or (tiff.imagej_metadata or {}).get("images", 1) > 1:
            return _stack(tiff, pages, reading)

        transform = geotiff.transform_of(first, reading)
        if _is_picture(first, reading):
            field = _picture(tiff, stream, reading, on_a_map=transform is not None)
        else:
            field = _bands(tiff, first, first.shape, first.axes, reading)
        if transform is None or first.tags.valueof(ORIENTATION, 1) != 1:
            return field
        return placed(field, transform, geotiff.crs_of_page(first, reading))


def _is_picture(page: Any, reading: Reading) -> bool:
    """Whether the page is read as a viewer shows it, and not as stored."""
    if page.samplesperpixel > 1 and (reading.options.get("select") or reading.options.get("ndim") == 3):
        return False
    colours = {PHOTOMETRIC.MINISBLACK: 1, PHOTOMETRIC.RGB: 3}.get(page.photometric)
    if colours is not None and page.samplesperpixel > colours + _has_alpha(page):
        return False
    return colours != 1 or _has_alpha(page) or page.tags.valueof(ORIENTATION, 1) != 1


def _has_alpha(page: Any) -> bool:
    return len(page.extrasamples) == 1 and page.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED


def _picture(tiff: Any, stream: IO[bytes], reading: Reading, on_a_map: bool) -> Field:
    page = tiff.pages.first
    orientation = page.tags.valueof(ORIENTATION)
    picture = decode_image(stream, "TIFF", reading.limit)
    gaps = geotiff.masked(tiff, reading, 0)
    gaps = None if gaps is None else upright(gaps, orientation)
    if on_a_map and picture.has_alpha:
        gaps = either(gaps, picture.pixels[..., -1] == 0)
    palette = page.photometric == PHOTOMETRIC.PALETTE
    if (marks := geotiff.nodata_of(page, reading, 0) + (reading.nodata if palette else [])) or palette:
        planes = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1)
        stored = upright(planes.reshape(*planes.shape[:2], -1), orientation)
        gaps = either(gaps, pixel_gaps(stored, _has_alpha(page), marks))
        if palette and wants_stored_values(reading, stored[..., 0], picture):
            return Field(stored[..., 0], (Axis(), Axis()), gaps, white=white_of(stored))
    # tifffile stores any array with a side of 3 or 4 as colours.
    unlike_a_photo = page.axes[0] == "S" or page.dtype not in ("u1", "u2") or sorted(page.shape)[1] <= 4
    if page.photometric == PHOTOMETRIC.RGB and (on_a_map or (tiff.is_shaped and unlike_a_photo)):
        reading.warn(
            "its bands 1, 2 and 3 were read as the brightness of a colour image; pick one with --select, "
            f"such as --select 1{'' if on_a_map else ', or pass --ndim 3 if it is a volume'}"
        )
    return brightness(picture, reading, gaps)


def _stack(tiff: Any, pages: list[Any], reading: Reading) -> Field:
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    found = tiff.series
    if promised > 1 and found[0].size < promised * pages[0].size:
        raise ValueError(f"its header promises {promised} images")
    first = pages[0]
    # Pages that were written one at a time are each a series.
    alike = all((page.shape, page.dtype) == (first.shape, first.dtype) for page in pages)
    if alike and len(found) == len(pages) > 1 and not reading.options.get("select") and not tiff.is_ome:
        found = [tifffile.TiffPageSeries(pages, (len(pages), *first.shape), first.dtype, "I" + first.axes)]
    remarks = {str(number): spelt(series.shape) for number, series in enumerate(found, 1)}
    series = found[int(reading.choose("series of images", remarks)) - 1] if len(found) > 1 else found[0]
    if any(page is None for page in series) or (tiff.is_ome and series.kind != "ome"):
        raise InputError("some of its pages are in other files, or are missing; save the stack as one file")
    return _bands(tiff, series, series.shape, series.axes, reading)


def _bands(tiff: Any, source: Any, shape: tuple[int, ...], letters: str, reading: Reading) -> Field:
    """The stored values of a page or a series: of one band, unless the caller says that bands are layers."""
    page = source.keyframe
    check_size(shape)
    if page.dtype is None:
        raise InputError("its pixels are of a type that is not real numbers")
    names = [AXIS_NAMES.get(letter, "") for letter in letters]
    where: list[Any] = [slice(None)] * len(shape)
    band, layered = 0, source is not page
    if "band" in names and not (reading.options.get("ndim") == len(shape) == 3):
        k = names.index("band")
        titles = [geotiff.band_item(page, number, "description") or "" for number in range(shape[k])]
        kind = "bands, and is a volume only with --ndim 3" if layered and len(shape) == 3 else "bands"
        parts = {str(number): title for number, title in enumerate(titles, 1)}
        where[k] = band = int(reading.choose(f"stacked {kind}" if layered else kind, parts, titles)) - 1
    elif not layered:
        reading.choose("bands", {"1": ""}, [geotiff.band_item(page, 0, "description") or "1"])
    chosen = tuple(where)
    index = reading.part(kept(shape, chosen), page.dtype, kept(names, chosen))
    samples = source.asarray().reshape(shape)
    stored = samples[chosen][index]

    marks = geotiff.nodata_of(page, reading, band)
    gaps = gaps_of(stored, marks) if marks else None
    if not layered and stored.shape == (page.imagelength, page.imagewidth):
        gaps = either(gaps, geotiff.masked(tiff, reading, band))
        if _has_alpha(page):
            gaps = either(gaps, samples.take(-1, names.index("band")) == 0)
    values = _values(stored, page, band)
    axes = _calibrated(tiff, letters, shape)
    return Field(values, kept(kept(axes, chosen), index), gaps, white=white_of(values))


def _values(stored: NDArray[Any], page: Any, band: int) -> NDArray[Any]:
    if geotiff.GEO_KEYS in page.tags or geotiff.GDAL_METADATA in page.tags:
        scale, offset = (geotiff.band_item(page, band, role) for role in ("scale", "offset"))
        return unpacked(stored, scale or 1, offset or 0)
    values = to_full_range(stored, page.bitspersample)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return (white_of(values) or 1.0) - values
    return values


def _calibrated(tiff: Any, letters: str, shape: tuple[int, ...]) -> list[Axis]:
    """The axes, with the pixel sizes that ImageJ or OME recorded. A resolution for print is no such size."""
    steps: dict[str, tuple[float, str | None]] = {}
    if tiff.is_ome:
        for letter, step in re.findall(r'PhysicalSize([XYZ])="([^"]+)"', tiff.ome_metadata)[2::-1]:
            unit = re.search(rf'PhysicalSize{letter}Unit="([^"]+)"', tiff.ome_metadata)
            steps[letter] = float(step), unit_of("", unit[1] if unit else "um")
    elif (imagej := tiff.imagej_metadata or {}).get("unit", "pixel") not in ("pixel", "pixels"):
        across, down = tiff.pages.first.resolution
        for letter, step in (("X", across and 1 / across), ("Y", down and 1 / down), ("Z", None)):
            own = unit_of("", imagej.get(f"{letter.lower()}unit", imagej["unit"]))
            steps[letter] = float(imagej.get("spacing", 1) if step is None else step), own
    axes = [Axis() for _ in shape]
    for k, letter in enumerate(letters):
        # ImageJ calls the first axis of a bare volume its channels.
        letter = letter if letter in "XY" else "Z"
        if letter in steps and steps[letter][0] > 0:
            axes[k] = Axis(letter.lower(), steps[letter][0] * np.arange(shape[k]), steps[letter][1])
    return axes
