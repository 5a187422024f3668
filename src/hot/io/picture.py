"""A decoded image, and its pixels as masses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.fields.gaps import gaps_of
from hot.runtime.arrays import Floats, Mask

# ITU-R BT.601, in thousandths so that a grey stored as RGB keeps its exact value.
LUMA = (299.0, 587.0, 114.0)
# The EXIF and TIFF tag that says which way up an image is.
ORIENTATION = 274


@dataclass(frozen=True, eq=False)
class Picture:
    """An upright image at the bit depth of its file.

    Attributes:
        pixels: (rows, columns, channels): grey, grey and alpha, RGB or RGBA. Alpha is not premultiplied.
        profile: the ICC colour profile.
        exif: the EXIF block, less its orientation.
        gaps: the pixels that a TIFF declares missing.
        tags: a GeoTIFF's georeferencing and no-data tags, by tag code.
    """

    pixels: NDArray[Any]
    profile: bytes | None = None
    exif: bytes | None = None
    gaps: Mask | None = None
    tags: dict[int, Any] | None = None

    @property
    def has_alpha(self) -> bool:
        return self.pixels.shape[2] in (2, 4)

    @property
    def masked(self) -> NDArray[Any]:
        if self.gaps is None:
            return self.pixels
        return np.ma.MaskedArray(self.pixels, np.broadcast_to(self.gaps[..., None], self.pixels.shape))

    def masses(self, invert: bool = False) -> Floats:
        """Brightness times opacity, in the file's own units. With `invert`, darkness times opacity."""
        pixels = self.pixels
        if pixels.shape[2] < 3:
            grey = pixels[..., 0].astype(np.float64)
        else:
            grey = np.zeros(pixels.shape[:2])
            for channel, weight in enumerate(LUMA):
                grey += np.multiply(pixels[..., channel], weight, dtype=np.float64)
            grey /= sum(LUMA)
        if invert:
            grey = inverted(grey, white_of(pixels))
        if self.has_alpha:
            grey *= pixels[..., -1] / white_level(pixels.dtype)
        return grey


def pixel_gaps(pixels: NDArray[Any], marks: list[float]) -> Mask:
    """The pixels whose colours are all among `marks`."""
    return np.asarray(gaps_of(pixels[..., : pixels.shape[2] - Picture(pixels).has_alpha], marks).all(axis=2))


def white_level(dtype: np.dtype[Any]) -> float:
    """The value of white, and of full opacity."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def white_of(pixels: NDArray[Any]) -> float | None:
    """The value of white in an image of 8 or 16 bits. Other arrays have none."""
    return white_level(pixels.dtype) if pixels.dtype in ("u1", "u2") else None


def inverted(values: Floats, white: float | None = None) -> Floats:
    """`white − values`. By default white is the largest finite value."""
    if white is None:
        white = values.max(where=np.isfinite(values), initial=-np.inf)
    return white - values


def upright(pixels: NDArray[Any], orientation: Any) -> NDArray[Any]:
    """Undo an EXIF or TIFF orientation, 1 to 8. Other values leave the pixels alone, as viewers do."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return np.ascontiguousarray(pixels)
