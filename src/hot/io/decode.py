"""Decode image files at their full depth.

Pillow cuts 16-bit colour to 8 bits, so PNG pixels come from libpng and TIFF pixels from tifffile.
"""

from __future__ import annotations

import io
import warnings
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError, ProblemTooLarge
from hot.io.limits import MAX_PIXELS, check_size
from hot.io.picture import Picture, upright, white_level

ORIENTATION = 274


def decode_image(stream: IO[bytes], kind: str, limit: int) -> Picture:
    """Decode a `kind` image of at most `limit` pixels."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            return _decode_tiff(stream, limit) if kind == "TIFF" else _decode_pillow(stream, kind, limit)
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise ProblemTooLarge(f"the image is over the limit of {MAX_PIXELS:,} pixels") from None
    except Image.UnidentifiedImageError:
        raise InputError(f"the {kind} file is truncated or damaged: its header cannot be read") from None
    except Exception as error:  # Decoders report damage with nearly every type of exception.
        raise InputError(f"the {kind} file is truncated or damaged: {error}") from None


def _decode_pillow(stream: IO[bytes], kind: str, limit: int) -> Picture:
    from PIL import Image

    stream.seek(0)
    image = Image.open(stream, formats=[kind])
    check_size((image.height, image.width), limit)
    # The further frames of a JPEG are previews and depth maps.
    if kind not in ("JPEG", "TIFF") and getattr(image, "is_animated", False):
        raise InputError("it is an animation; save the frame that you want as an image of its own")
    profile = image.info.get("icc_profile")
    if kind == "PNG":
        import imagecodecs

        exif = image.getexif()
        stream.seek(0)
        pixels = imagecodecs.png_decode(stream.read())
    else:
        image.load()  # Pillow turns a TIFF upright here, and drops the tag.
        exif = image.getexif()
        if image.mode in ("CMYK", "LAB"):
            profile = None
        if image.mode == "I":
            pixels = np.asarray(image).astype(np.uint16)
        elif image.mode in ("L", "LA", "RGB", "RGBA", "I;16"):
            pixels = np.asarray(image)
        else:
            pixels = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
    pixels = upright(np.atleast_3d(pixels), exif.pop(ORIENTATION, 1))
    return Picture(pixels, profile, _exif_bytes(exif) if kind != "TIFF" else None)


def palette_indices(stream: IO[bytes], kind: str) -> NDArray[Any] | None:
    """The upright stored values of an image that `decode_image` has read, if it has a palette."""
    from PIL import Image

    stream.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        image = Image.open(stream, formats=[kind])
    return upright(np.asarray(image), image.getexif().get(ORIENTATION)) if image.mode == "P" else None


def _exif_bytes(exif: Any) -> bytes | None:
    try:
        return exif.tobytes() if exif else None
    except Exception:  # Cameras write tags that Pillow cannot write back; the pixels are still good.
        return None


def _decode_tiff(stream: IO[bytes], limit: int) -> Picture:
    import tifffile
    from tifffile import EXTRASAMPLE, PHOTOMETRIC

    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    with tifffile.TiffFile(stream, name="image.tif") as tiff:
        if not tiff.pages:
            raise ValueError("it holds no image")
        page = tiff.pages.first
        check_size((page.imagelength, page.imagewidth), limit)
        others = (other.aspage() for other in tiff.pages[1:3])
        if page.imagedepth > 1 or any(not (other.is_reduced or other.is_mask) for other in others):
            raise InputError("it is a stack of images; save the page that you want as a file of its own")
        check_tiff_page(page, size)

        photometric = page.photometric
        if photometric not in (
            PHOTOMETRIC.MINISBLACK,
            PHOTOMETRIC.MINISWHITE,
            PHOTOMETRIC.RGB,
            PHOTOMETRIC.PALETTE,
        ):
            return _decode_pillow(stream, "TIFF", limit)
        colours = 3 if photometric == PHOTOMETRIC.RGB else 1
        extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNSPECIFIED
        if page.samplesperpixel != colours + (extra != EXTRASAMPLE.UNSPECIFIED):
            raise InputError(
                f"its {page.samplesperpixel} channels are not marked as grey, RGB or alpha; "
                "save the channel that you want as a file of its own"
            )
        if page.dtype is None or page.dtype.kind not in "biuf":
            raise InputError(f"its pixels are of type {page.dtype}, not real numbers")

        planes = page.asarray(squeeze=False)[:, 0]  # (separate channels, rows, columns, interleaved channels)
        pixels = np.moveaxis(planes, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        if photometric == PHOTOMETRIC.PALETTE:
            pixels = _from_palette(pixels, np.asarray(page.colormap))
        else:
            pixels = to_full_range(pixels, page.bitspersample)
        if photometric == PHOTOMETRIC.MINISWHITE:
            pixels[..., 0] = np.asarray(white_level(pixels.dtype), pixels.dtype) - pixels[..., 0]
        if extra == EXTRASAMPLE.ASSOCALPHA:
            _divide_by_alpha(pixels)
        return Picture(upright(pixels, page.tags.valueof(ORIENTATION)), page.iccprofile)


def check_tiff_page(page: Any, file_size: int) -> None:
    """Refuse a page whose tiles are too large to decode, or whose pixels the file does not hold."""
    check_size((page.tilelength * page.tiledepth, page.tilewidth))
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if not pieces or any(start + length > file_size for start, length in pieces):
        raise ValueError("its pixels run past the end of the file")


def _from_palette(pixels: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """TIFF palettes have 16 bits. Most hold 8-bit colours, shifted or repeated."""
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


def _divide_by_alpha(pixels: NDArray[Any]) -> None:
    white = white_level(pixels.dtype)
    opacity = pixels[..., -1:] / white
    straight = pixels[..., :-1] / np.where(opacity > 0, opacity, 1)
    pixels[..., :-1] = straight if pixels.dtype.kind == "f" else np.rint(straight).clip(max=white)
