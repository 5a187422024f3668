"""The pixels of one TIFF page: as stored, in part, or as a viewer shows them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from hot.errors import InputError
from hot.io.formats.parts import CHUNK_BYTES, read_part
from hot.io.limits import check_size
from hot.io.picture import white_level
from hot.io.reading import Index, kept


def check_page(page: Any) -> None:
    """Refuse a page whose tiles are too large to decode, or whose pixels the file does not hold."""
    check_size((page.tilelength * page.tiledepth, page.tilewidth))
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if not pieces or any(start + length > page.parent.filehandle.size for start, length in pieces):
        raise ValueError("its pixels run past the end of the file")


def samples_of(page: Any) -> NDArray[Any]:
    """The stored values, as (rows, columns, samples)."""
    if page.dtype is None or page.dtype.kind not in "biuf":
        raise InputError(f"its pixels are of type {page.dtype}, not real numbers")
    return np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1).reshape(*page.shaped[2:4], -1)


def page_part(page: Any, index: Index) -> NDArray[Any]:
    """`page.asarray()[index]`, with only one strip or tile decoded at a time."""
    if len(kept(index, index)) == len(index):
        return page.asarray()
    if page.is_final:  # The file holds a plain array.
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        return read_part(page.parent.filehandle, page.dataoffsets[0], page.shape, dtype, index)
    check_size(page.chunks)
    given = dict(zip(page.axes, index, strict=True))
    index = tuple(given.get(letter, 0) for letter in ("SZYX-" if page.shaped[0] > 1 else "-ZYXS"))
    part = np.full(kept(page.shaped, index), page.nodata, page.dtype)
    for segment, corner, shape in page.segments(buffersize=CHUNK_BYTES):
        spans = [range(size)[k : k + n] for size, k, n in zip(page.shaped, corner, (1, *shape), strict=True)]
        pairs = list(zip(index, spans, strict=True))
        if segment is not None and all(isinstance(k, slice) or k in span for k, span in pairs):
            own = tuple(slice(len(span)) if isinstance(k, slice) else k - span.start for k, span in pairs)
            part[tuple(slice(span.start, span.stop) for span in kept(spans, index))] = segment[None][own]
    return part


def has_alpha(page: Any) -> bool:
    return len(page.extrasamples) == 1 and page.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED


def shown(page: Any, stored: NDArray[Any]) -> NDArray[Any]:
    """The pixels that the `stored` samples of a grey, RGB or palette page stand for."""
    if stored.shape[2] != (3 if page.photometric == PHOTOMETRIC.RGB else 1) + has_alpha(page):
        raise InputError(
            f"its {stored.shape[2]} channels are not marked as grey, RGB or alpha; "
            "save the channel that you want as a file of its own"
        )
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _from_palette(stored, np.asarray(page.colormap))
    pixels = to_full_range(stored, page.bitspersample)
    white = white_level(pixels.dtype)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels = np.dstack([np.asarray(white, pixels.dtype) - pixels[..., :1], pixels[..., 1:]])
    if page.extrasamples == (EXTRASAMPLE.ASSOCALPHA,):
        opacity = pixels[..., -1:] / white
        straight = pixels[..., :-1] / np.where(opacity > 0, opacity, 1)
        straight = straight if pixels.dtype.kind == "f" else np.rint(straight).clip(max=white)
        pixels = np.dstack([straight.astype(pixels.dtype), pixels[..., -1:]])
    return pixels


def _from_palette(pixels: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """Look the pixels up in a TIFF's 16-bit palette. Most hold 8-bit colours, which come back as uint8."""
    if pixels.shape[2] > 1:
        raise InputError("it has both a palette and an alpha channel; save it as RGBA")
    if palette.max() < 256:
        palette = palette.astype(np.uint8)
    elif not (palette % 256).any() or not (palette % 257).any():
        palette = (palette >> 8).astype(np.uint8)
    return palette.T[pixels[..., 0].astype(np.intp)]


def to_full_range(pixels: NDArray[Any], bits: Any) -> NDArray[Any]:
    """Stretch 1-, 4- or 12-bit samples over the integer type that holds them."""
    if pixels.dtype.kind == "b":
        return pixels.astype(np.uint8) * np.uint8(255)
    if pixels.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * pixels.itemsize:
        return np.rint(pixels * (white_level(pixels.dtype) / (2**bits - 1))).astype(pixels.dtype)
    return pixels
