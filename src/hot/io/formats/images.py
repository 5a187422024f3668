"""PNG, JPEG and the other plain pictures: decoded at full bit depth, and read as grids."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from hot.errors import InputError, ProblemTooLarge
from hot.fields.field import Field, bare
from hot.fields.gaps import either, unpacked
from hot.io.formats.geo import placed
from hot.io.formats.geotiff import described
from hot.io.formats.signatures import image_format
from hot.io.limits import MAX_PIXELS, check_size
from hot.io.picture import ORIENTATION, Picture, pixel_gaps, upright, white_of
from hot.io.reading import Reading
from hot.runtime.arrays import Mask


def decode_image(stream: IO[bytes], kind: str, limit: int) -> tuple[Picture, NDArray[Any] | None]:
    """Decode an image of at most `limit` pixels. Return (the picture, its palette indices or None)."""
    stream.seek(0)
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        try:
            image = Image.open(stream, formats=[kind])
        except Image.DecompressionBombError:
            raise ProblemTooLarge(f"the image is over the limit of {MAX_PIXELS:,} pixels") from None
        except Image.UnidentifiedImageError:
            raise ValueError("its header cannot be read") from None
        check_size((image.height, image.width), limit)
        # The further frames of a JPEG are previews and depth maps.
        if kind not in ("JPEG", "TIFF") and getattr(image, "is_animated", False):
            raise InputError("it is an animation; save the frame that you want as an image of its own")
        if kind != "PNG":
            image.load()  # Pillow turns a TIFF upright here, and drops the tag.
    exif, block = image.getexif(), None
    orientation = exif.pop(ORIENTATION, 1)
    with suppress(Exception):  # Cameras write tags that Pillow cannot write back; the pixels are still good.
        block = exif.tobytes() if exif and kind != "TIFF" else None
    stored = upright(np.asarray(image), orientation) if image.mode == "P" else None
    if kind == "PNG":  # Pillow would cut 16-bit colour to 8 bits.
        import imagecodecs

        stream.seek(0)
        pixels = imagecodecs.png_decode(stream.read())
    elif image.mode in ("L", "LA", "RGB", "RGBA", "I;16", "I"):
        pixels = np.asarray(image, np.uint16 if image.mode == "I" else None)
    else:
        pixels = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
    profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
    return Picture(upright(np.atleast_3d(pixels), orientation), profile, block), stored


def read_picture(stream: IO[bytes], reading: Reading) -> Field:
    kind = image_format(stream.read(64))
    assert kind is not None
    picture, stored = decode_image(stream, kind, reading.limit)
    # Every GIF has a palette, so its indices are considered only if the caller asks for stored values.
    stored = None if kind == "GIF" and not reading.options.get("stored_values") else stored
    about, plain = described(reading), stored is None and picture.pixels.shape[2] == 1
    if stored is not None and wants_stored_values(reading, stored, picture):
        field = bare(stored, white=255.0)
    elif plain and (about.scales, about.offsets) != ([1], [0]):
        field = bare(unpacked(picture.pixels[..., 0], about.scales[0], about.offsets[0]))
    else:
        field = brightness(picture, reading)
    if about.nodata[0]:
        pixels = picture.pixels if stored is None else stored[..., None]
        field = replace(field, gaps=either(field.gaps, pixel_gaps(pixels, about.nodata[0])))
    return placed(field, about.transform, about.crs)


def wants_stored_values(reading: Reading, stored: NDArray[Any], picture: Picture) -> bool:
    """Whether to read the indices of a palette. If the caller has not said, and it matters, warn."""
    wanted = reading.take("stored_values")
    if wanted is None:
        shown = picture.masses()
        if not np.allclose(shown * float(stored.max()), stored * shown.max()):
            reading.warn(
                "it has a palette (colour table), and the brightness of its colours was read; if the palette "
                "is only for display, pass --stored-values, and otherwise --no-stored-values"
            )
    return bool(wanted)


def brightness(picture: Picture, reading: Reading, gaps: Mask | None = None) -> Field:
    """Return the picture as a field of brightness times opacity."""
    pixels = picture.pixels
    if pixels.shape[2] == 1:
        return bare(pixels[..., 0], gaps=gaps, white=white_of(pixels))
    if reading.nodata:
        gaps = either(gaps, pixel_gaps(pixels, reading.nodata))
    if gaps is not None:
        picture = replace(picture, pixels=np.where(gaps[..., None], np.zeros((), pixels.dtype), pixels))
    return bare(picture.masses(bool(reading.take("invert"))), gaps=gaps, finished=True)
