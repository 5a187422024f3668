"""Check images and masks, and draw weighted colours from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.api.gaps import checked_nodata
from hot.applications.color.lab import Colors, to_lab
from hot.errors import InputError
from hot.fields.align import aligned
from hot.fields.field import Field
from hot.fields.labelled import labelled
from hot.io.picture import Picture, pixel_gaps, white_level
from hot.runtime.arrays import Floats, Mask

MOST_SAMPLES = 2**20
# Resampling leaves float images a little outside [0, 1].
OVERSHOOT = 0.01


@dataclass(frozen=True, eq=False)
class Palette:
    """Lab colours, (3, n), and their weights, which sum to 1."""

    lab: Colors
    weights: Floats


def checked_image(image: Any, name: str) -> NDArray[Any]:
    """`image` as (rows, columns, 1 to 4 channels) of uint8, uint16, or floats in [0, 1]."""
    if getattr(image, "mode", None) in ("P", "PA", "CMYK", "YCbCr", "HSV", "1"):  # A Pillow image.
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    try:
        pixels = np.asarray(image)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be an array of pixels: {error}") from None
    if pixels.ndim not in (2, 3) or pixels.size == 0 or np.atleast_3d(pixels).shape[2] > 4:
        raise InputError(
            f"{name} must have shape (rows, columns) or (rows, columns, 1 to 4 channels), not {pixels.shape}"
        )
    if pixels.dtype.kind == "f":
        low, high = float(pixels.min()), float(pixels.max())
        if not np.isfinite([low, high]).all():
            raise InputError(f"{name} has a NaN or an infinite value")
        if low < -OVERSHOOT or high > 1 + OVERSHOOT:
            raise InputError(f"{name} has floats from {low:g} to {high:g}; scale them to lie between 0 and 1")
    elif pixels.dtype.kind != "u" or pixels.itemsize > 2:
        raise InputError(f"{name} must be uint8, uint16, or floats between 0 and 1, not {pixels.dtype}")
    return np.atleast_3d(pixels)


def image_with_gaps(image: Any, name: str, nodata: Any) -> tuple[NDArray[Any], NDArray[Any], Mask | None]:
    """Return (the checked image with 0 in its gaps, the original pixels, the mask of gaps or None)."""
    field, marks = labelled(image, name), checked_nodata(nodata)
    image = image if field is None else field.masked
    if not (marks or np.ma.is_masked(image)) or np.ndim(image) not in (2, 3):
        pixels = checked_image(image, name)
        return pixels, pixels, None
    pixels = np.atleast_3d(np.asarray(image))
    gaps = np.atleast_3d(np.ma.getmaskarray(image)).any(axis=2) | pixel_gaps(pixels, marks)
    return checked_image(np.where(gaps[..., None], np.zeros((), pixels.dtype), pixels), name), pixels, gaps


def amounts_of(
    mask: Any, image: Any, shape: tuple[int, ...], gaps: Mask | None
) -> NDArray[np.float32] | None:
    """How much of each pixel is selected, flat. A labelled `mask` is first lined up with its `image`."""
    field, model = labelled(mask, "mask"), labelled(image, "image")
    if field is not None and model is not None and len(field.shape) == 2:
        mask = aligned(field, Field(model.values, model.axes[:2]), 2).values
    amounts = checked_mask(mask, shape)
    return (
        amounts if gaps is None else (~gaps.ravel() * (1 if amounts is None else amounts)).astype(np.float32)
    )


def checked_mask(mask: Any, shape: tuple[int, ...]) -> NDArray[np.float32] | None:
    """`mask` as one amount in [0, 1] for each pixel, flat."""
    if mask is None:
        return None
    values = np.asarray(mask)
    if values.shape[:2] != shape[:2]:
        raise InputError(f"mask has shape {values.shape}, but the image has {shape[:2]} pixels")
    if values.dtype.kind in "biu" and values.min() >= 0 and values.max() <= 1:
        values = values.astype(np.float32)
    pixels = checked_image(values, "mask")
    amounts = Picture(pixels).masses() / white_level(pixels.dtype)
    return amounts.astype(np.float32).clip(0, 1).ravel()


def unit_rgb(pixels: NDArray[Any]) -> Colors:
    """Flat pixels, (n, channels), as RGB in [0, 1], (3, n)."""
    channels = pixels[:, :3] if pixels.shape[1] >= 3 else pixels[:, [0, 0, 0]]
    rgb = np.array(channels.T, dtype=np.float32, order="C")
    return (rgb / white_level(pixels.dtype)).clip(0, 1)


def palette(image: NDArray[Any], amounts: NDArray[np.float32] | None = None) -> Palette | None:
    """The colours of `image`, weighted by opacity and `amounts`. None if no pixel has weight."""
    pixels = image.reshape(-1, image.shape[2])
    weights = np.ones(len(pixels), np.float32) if amounts is None else amounts
    if Picture(image).has_alpha:
        weights = weights * pixels[:, -1]
    chosen = np.flatnonzero(weights > 0)
    if len(chosen) == 0:
        return None
    if len(chosen) > MOST_SAMPLES:
        # Draw one pixel at random from each run, because a fixed stride would alias with stripes.
        starts = np.arange(MOST_SAMPLES + 1) * len(chosen) // MOST_SAMPLES
        chosen = chosen[np.random.default_rng(0).integers(starts[:-1], starts[1:])]
    kept = weights[chosen].astype(np.float64)
    return Palette(to_lab(unit_rgb(pixels[chosen])), kept / kept.sum())
