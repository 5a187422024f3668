"""TIFF through tifffile: pictures, rasters of one or several bands, and stacks."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from hot.errors import InputError
from hot.fields.field import Axis, Field, bare
from hot.fields.gaps import either, gaps_of, unpacked
from hot.fields.names import unit_of
from hot.io.formats import geotiff
from hot.io.formats.geo import placed
from hot.io.formats.images import brightness, decode_image, wants_stored_values
from hot.io.formats.pages import check_page, has_alpha, page_part, samples_of, shown, to_full_range
from hot.io.limits import check_size, spelt
from hot.io.picture import ORIENTATION, Picture, pixel_gaps, upright, white_of
from hot.io.reading import Index, Reading, kept

AXIS_NAMES = {"X": "x", "Y": "y", "Z": "z", "T": "time", "C": "band", "S": "band"}
# OME, Micro-Manager and NDTiff can spread a series over several files. These options stop tifffile from
# opening the others.
ONE_FILE: dict[str, Any] = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}


def read_tiff(stream: IO[bytes], reading: Reading) -> Field:
    with tifffile.TiffFile(stream, name="image.tif", **ONE_FILE) as tiff:
        first, *others = _pages(tiff, reading)
        if others or first.imagedepth > 1 or (tiff.imagej_metadata or {}).get("images", 1) > 1:
            return _stack(tiff, [first, *others], reading)
        about = geotiff.described(reading, first)
        is_picture = _is_picture(first, reading)
        field = _picture(first, stream, reading, about) if is_picture else _bands(tiff, first, reading, about)
        return field if first.tags.valueof(ORIENTATION, 1) != 1 else placed(field, about.transform, about.crs)


def decode_tiff(stream: IO[bytes], reading: Reading) -> Picture:
    """Decode a TIFF of one image, with its gaps and the georeferencing and no-data tags for a copy."""
    with tifffile.TiffFile(stream, name="image.tif", **ONE_FILE) as tiff:
        page, *others = _pages(tiff, reading)
        if others or page.imagedepth > 1:
            raise InputError("it is a stack of images; save the page that you want as a file of its own")
        about = geotiff.described(reading, page)
        tags = geotiff.placing_tags(page, about) if page.tags.valueof(ORIENTATION, 1) == 1 else {}
        tags |= {geotiff.GDAL_NODATA: f"{about.nodata[0][0]:.17g}"} if about.nodata[0] else {}
        return replace(_decoded(page, stream, reading, about.nodata[0])[0], tags=tags)


def _pages(tiff: Any, reading: Reading) -> list[Any]:
    """The pages that are neither overviews nor masks, checked against the limits and the file's length."""
    if not tiff.pages:
        raise ValueError("it holds no image")
    first, others = tiff.pages.first, (page.aspage() for page in tiff.pages[1:])
    check_size((first.imagelength, first.imagewidth), reading.limit)
    pages = [first, *(page for page in others if not (page.is_reduced or page.is_mask))]
    for page in pages:
        check_page(page)
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    following = tiff.filehandle.read(tiff.tiff.offsetsize)
    if int.from_bytes(following, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size:
        raise ValueError("its pages run past the end of the file")
    return pages


def _is_picture(page: Any, reading: Reading) -> bool:
    """Whether the page is read as a viewer shows it, and not as stored."""
    if page.samplesperpixel > 1 and (reading.options.get("select") or reading.options.get("ndim") == 3):
        return False
    colours = {PHOTOMETRIC.MINISBLACK: 1, PHOTOMETRIC.RGB: 3}.get(page.photometric)
    if colours is not None and page.samplesperpixel > colours + has_alpha(page):
        return False
    return colours != 1 or has_alpha(page) or page.tags.valueof(ORIENTATION, 1) != 1


def _decoded(page: Any, stream: IO[bytes], reading: Reading, marks: list[float]) -> tuple[Picture, Any]:
    """Return (the page as a picture with its gaps, its stored samples or None). Both are upright."""
    orientation, gaps = page.tags.valueof(ORIENTATION), geotiff.masked(page, reading, 0)
    gaps = None if gaps is None else upright(gaps, orientation)
    plain = (
        page.photometric <= PHOTOMETRIC.PALETTE
    )  # Grey with black or white as 0, RGB or a palette; not CMYK or YCbCr.
    stored: Any = upright(samples_of(page), orientation) if plain or marks else None
    if marks:
        gaps = either(gaps, pixel_gaps(stored[..., : stored.shape[2] - has_alpha(page)], marks))
    if plain:
        return Picture(shown(page, stored), page.iccprofile, gaps=gaps), stored
    return replace(decode_image(stream, "TIFF", reading.limit)[0], gaps=gaps), stored


def _picture(page: Any, stream: IO[bytes], reading: Reading, about: geotiff.Described) -> Field:
    on_a_map, palette = about.transform is not None, page.photometric == PHOTOMETRIC.PALETTE
    picture, stored = _decoded(page, stream, reading, about.nodata[0] + (reading.nodata if palette else []))
    gaps = picture.gaps
    if on_a_map and picture.has_alpha:
        gaps = either(gaps, picture.pixels[..., -1] == 0)
    if palette and wants_stored_values(reading, stored[..., 0], picture):
        return bare(stored[..., 0], gaps=gaps, white=white_of(stored))
    # tifffile stores any array with a side of 3 or 4 as colours.
    unlike_a_photo = page.axes[0] == "S" or page.dtype not in ("u1", "u2") or sorted(page.shape)[1] <= 4
    if page.photometric == PHOTOMETRIC.RGB and (on_a_map or (page.parent.is_shaped and unlike_a_photo)):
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
    series = found[number := int(reading.choose("series of images", remarks)) - 1 if len(found) > 1 else 0]
    if any(page is None for page in series) or (tiff.is_ome and series.kind != "ome"):
        raise InputError("some of its pages are in other files, or are missing; save the stack as one file")
    return _bands(tiff, series, reading, geotiff.described(reading, series.keyframe), number)


def _bands(tiff: Any, source: Any, reading: Reading, about: geotiff.Described, number: int = 0) -> Field:
    """Read the stored values of one band of a page or series. With `ndim=3`, bands are a volume's layers."""
    page, shape = source.keyframe, source.shape
    if page.dtype is None:
        raise InputError("its pixels are of a type that is not real numbers")
    names = [AXIS_NAMES.get(letter, "") for letter in source.axes]
    where: list[Any] = [slice(None)] * len(shape)
    band, layered = 0, source is not page
    if "band" in names and not (reading.options.get("ndim") == len(shape) == 3):
        k = names.index("band")
        titles = (about.titles + [""] * shape[k])[: shape[k]]
        kind = "bands, and is a volume only with --ndim 3" if layered and len(shape) == 3 else "bands"
        parts = {str(count): title for count, title in enumerate(titles, 1)}
        where[k] = int(reading.choose(f"stacked {kind}" if layered else kind, parts, titles)) - 1
        band = where[k] % page.samplesperpixel
    elif not layered:
        reading.choose("bands", {"1": ""}, [about.titles[0] or "1"])
    left = iter(reading.part(kept(shape, tuple(where)), page.dtype, kept(names, tuple(where))))
    index = tuple(next(left) if isinstance(position, slice) else position for position in where)
    stored = _part(source, index)
    gaps: Any = gaps_of(stored, about.nodata[band])
    if not layered and stored.shape == (page.imagelength, page.imagewidth):
        gaps = either(gaps, geotiff.masked(page, reading, band))
        for alpha, extra in enumerate(page.extrasamples, -len(page.extrasamples)):
            if extra != EXTRASAMPLE.UNSPECIFIED:
                opacity = tuple(alpha % shape[k] if name == "band" else slice(None) for name in names)
                gaps |= page_part(page, opacity) == 0
    values = unpacked(stored, about.scales[band], about.offsets[band])
    if values is stored and geotiff.GEO_KEYS not in page.tags and geotiff.GDAL_METADATA not in page.tags:
        values = _calibrated_values(
            to_full_range(stored, page.bitspersample), tiff.imagej_metadata or {}, reading
        )
        values = (white_of(values) or 1.0) - values if page.photometric == PHOTOMETRIC.MINISWHITE else values
    return Field(values, kept(_calibrated_axes(tiff, source, number), index), gaps, white=white_of(values))


def _part(source: Any, index: Index) -> NDArray[Any]:
    """Read `source[index]`. For a series, only the pages that the index needs are decoded."""
    page = source.keyframe
    outer = len(source.shape) - len(page.shape)
    if source.shape == page.shape:
        return page_part(page, index)
    if source.shape[outer:] != page.shape or len(source) != math.prod(source.shape[:outer]):
        check_size(source.shape)
        return source.asarray().reshape(source.shape)[index]
    check_size(page.shape)
    pages = np.arange(len(source)).reshape(source.shape[:outer])[index[:outer]]
    parts = np.stack([source[int(k)].asarray()[index[outer:]].copy() for k in pages.flat])
    return parts.reshape(*pages.shape, *parts.shape[1:])


def _calibrated_values(values: NDArray[Any], imagej: dict[str, Any], reading: Reading) -> NDArray[Any]:
    """Apply ImageJ's calibration function if `stored_values` is False and it is linear ("cf" is 0)."""
    if "cf" not in imagej or (wanted := reading.take("stored_values")):
        return values
    if wanted is None or imagej["cf"] != 0:
        advice = (
            "to apply it, pass --no-stored-values, and otherwise" if imagej["cf"] == 0 else "to say so, pass"
        )
        reading.warn(
            f"its stored values were read, and not ImageJ's calibration of them; {advice} --stored-values"
        )
        return values
    return unpacked(values, imagej.get("c1", 1), imagej.get("c0", 0))


def _calibrated_axes(tiff: Any, source: Any, number: int) -> list[Axis]:
    """Return the axes, with the pixel sizes that ImageJ or OME recorded. A print resolution is ignored."""
    steps: dict[str, tuple[float, str | None]] = {}
    imagej = tiff.imagej_metadata or {}
    if tiff.is_ome:
        pixels = "".join(re.findall(r"<(?:\w+:)?Pixels [^>]*", tiff.ome_metadata)[number : number + 1])
        for letter, step in re.findall(r'PhysicalSize([XYZ])="([^"]+)"', pixels):
            said = re.search(rf'PhysicalSize{letter}Unit="([^"]+)"', pixels)
            steps[letter.lower()] = float(step), unit_of("", said[1] if said else "um")
    elif imagej.get("unit", "pixel") not in ("pixel", "pixels"):
        across, down = (pixels and 1 / pixels for pixels in tiff.pages.first.resolution)
        for name, step in (("x", across), ("y", down), ("z", imagej.get("spacing", 1))):
            steps[name] = float(step), unit_of("", imagej.get(f"{name}unit", imagej["unit"]))
    axes = []
    for letter, size in zip(source.axes, source.shape, strict=True):
        # ImageJ calls the first axis of a bare volume its channels.
        step, unit = steps.get(name := letter.lower() if letter in "XY" else "z", (0, None))
        ticks = step * (np.arange(size) - float(imagej.get(f"{name}origin", 0)))
        axes.append(Axis(name, ticks, unit) if step > 0 else Axis())
    return axes
