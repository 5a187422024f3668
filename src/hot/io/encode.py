"""Write a picture at the bit depth that its file's format allows, with its colour profile and EXIF block."""

from __future__ import annotations

import io
import os
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.io.picture import Picture, white_level
from hot.runtime.atomic import atomic_path

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF", ".npy": "NPY"}
JPEG_LONGEST_SIDE = 65_500
JPEG_LONGEST_EXIF = 65_533
PNG_HEADER_BYTES = 33


def stored_type(path: str | os.PathLike[str], picture: Picture) -> np.dtype[Any]:
    """The type in which `path` would hold the pixels. Raises `InputError` if it cannot hold the picture."""
    kind, pixels = FORMATS.get(Path(path).suffix.lower()), picture.pixels
    if kind is None:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(FORMATS)}")
    if kind == "JPEG":
        if picture.has_alpha and pixels[..., -1].min() < white_level(pixels.dtype):
            raise InputError(f"cannot write {path}: JPEG would lose the transparency; write .png or .tif")
        if max(pixels.shape) > JPEG_LONGEST_SIDE:
            raise InputError(f"cannot write {path}: a JPEG side is at most {JPEG_LONGEST_SIDE:,} pixels")
        return np.dtype(np.uint8)
    return np.dtype(np.uint16) if kind == "PNG" and pixels.dtype != np.uint8 else pixels.dtype


def write_image(path: str | os.PathLike[str], picture: Picture) -> None:
    """Write `picture` in the format that the suffix of `path` names. On failure an existing file is kept."""
    pixels = _as_type(picture.pixels, stored_type(path, picture))
    kind, is_rgb = FORMATS[Path(path).suffix.lower()], pixels.shape[2] >= 3
    profile = picture.profile if _is_rgb_profile(picture.profile) == is_rgb else None
    squeezed = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if kind == "PNG":
            file.write(_png(squeezed, profile, picture.exif))
        elif kind == "JPEG":
            from PIL import Image

            exif = picture.exif if picture.exif and len(picture.exif) <= JPEG_LONGEST_EXIF else b""
            image = Image.fromarray(pixels[..., :3] if is_rgb else pixels[..., 0])
            image.save(file, "JPEG", quality=95, subsampling=0, icc_profile=profile, exif=exif)
        elif kind == "TIFF":
            import tifffile

            from hot.io.formats.geotiff import extra_tags

            with tifffile.TiffWriter(file) as tiff:
                tiff.write(
                    squeezed,
                    photometric="rgb" if is_rgb else "minisblack",
                    planarconfig="contig" if squeezed.ndim == 3 else None,
                    extrasamples=["unassalpha"] if picture.has_alpha else None,
                    iccprofile=profile,
                    extratags=extra_tags(picture.tags or {}),
                    metadata=None,
                )
                # GDAL reads the mask in place of the no-data value, which a recoloured pixel may now have.
                if picture.gaps is not None:
                    tiff.write(~picture.gaps, photometric="mask", subfiletype=4, metadata=None)
        else:
            np.save(file, squeezed)


def write_array(path: str | os.PathLike[str], array: NDArray[Any]) -> None:
    """Write a grid, or a stack of grids, as .npy or as the grey pages of a TIFF."""
    kind = FORMATS.get(Path(path).suffix.lower())
    if kind not in ("NPY", "TIFF"):
        raise InputError(f"cannot write {path}: its name must end in .npy or .tif")
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if kind == "NPY":
            np.save(file, array)
        else:
            import tifffile

            tifffile.imwrite(file, np.atleast_2d(array), photometric="minisblack")


def in_profile(picture: Picture, profile: bytes | None) -> NDArray[Any]:
    """The pixels of `picture` as numbers in another RGB profile. No profile means sRGB.

    Pixels that need converting come back in 8 bits, which is all that Pillow's colour management takes.
    """
    profiles = [icc if _is_rgb_profile(icc) else None for icc in (picture.profile, profile)]
    if profiles[0] == profiles[1] or picture.pixels.shape[2] < 3:
        return picture.pixels
    from PIL import Image, ImageCms

    try:
        own, wanted = (
            ImageCms.ImageCmsProfile(io.BytesIO(icc) if icc else ImageCms.createProfile("sRGB"))
            for icc in profiles
        )
        if all(ImageCms.getProfileDescription(one).startswith("sRGB") for one in (own, wanted)):
            return picture.pixels
        image = Image.fromarray(_as_type(picture.pixels, np.dtype(np.uint8)))
        return np.asarray(ImageCms.profileToProfile(image, own, wanted))
    except (OSError, ImageCms.PyCMSError):  # Viewers, too, ignore a damaged profile.
        return picture.pixels


def _is_rgb_profile(profile: bytes | None) -> bool:
    return profile is not None and profile[16:20] == b"RGB "


def _as_type(pixels: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if pixels.dtype == dtype:
        return pixels
    scaled = np.multiply(pixels, white_level(dtype) / white_level(pixels.dtype), dtype=np.float32)
    return np.rint(scaled.clip(0, white_level(dtype), out=scaled), out=scaled).astype(dtype)


def _png(pixels: NDArray[Any], profile: bytes | None, exif: bytes | None) -> bytes:
    """Encode a PNG with libpng, since Pillow cannot write 16-bit colour. Metadata goes after the header."""
    import imagecodecs

    chunks = []
    if profile:
        chunks.append(b"iCCP" + b"ICC profile\0\0" + zlib.compress(profile))
    if exif:
        chunks.append(b"eXIf" + exif.removeprefix(b"Exif\0\0"))
    framed = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks]
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=2))
    return b"".join([encoded[:PNG_HEADER_BYTES], *framed, encoded[PNG_HEADER_BYTES:]])
