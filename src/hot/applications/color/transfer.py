"""Fit a colour map between two images, and apply it."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.applications.color import fields, transport
from hot.applications.color.lab import Colors, to_lab, to_rgb
from hot.applications.color.pixels import checked_image, checked_mask, palette, unit_rgb
from hot.errors import InputError
from hot.io.picture import Picture, white_level
from hot.runtime.atomic import atomic_path
from hot.runtime.threads import available_threads

MODES = ("grid", "paper")
# On uneven bins HOT's last digit takes tens of thousands of iterations, and does not show in the picture.
PAPER_SOLVER: dict[str, Any] = {"method": "hot", "tol": 1e-5, "multiscale": True}
MOST_BINS = 512
CUBE_SIZES = range(2, 130)
# Pixels at a time: few enough that the temporaries stay in cache.
CHUNK = 2**15


@dataclass(frozen=True, eq=False)
class ColorMap:
    """A function from colours to colours, from `fit_color_map`. It can be applied to any image."""

    lightness: Callable[[Colors], Colors]
    chroma: Callable[[Colors], Colors]

    def apply(self, image: Any, strength: float = 1.0, mask: Any = None) -> NDArray[Any]:
        """`image` recoloured, as in `transfer_color`."""
        strength = _checked_strength(strength)
        source = checked_image(image, "image")
        amounts = checked_mask(mask, source.shape)
        pixels = source.reshape(-1, source.shape[2])
        colours = 3 if source.shape[2] >= 3 else 1
        result = np.empty((len(pixels), 3 + Picture(source).has_alpha), source.dtype)
        result[:, :3], result[:, 3:] = pixels[:, :colours], pixels[:, colours:]

        def recolor(start: int) -> None:
            part = slice(start, start + CHUNK)
            amount = strength if amounts is None else strength * amounts[part]
            rgb = self._mapped(unit_rgb(pixels[part]), amount)
            if source.dtype.kind == "u":
                rgb = np.rint(rgb * white_level(source.dtype))
            # Where nothing is asked, the pixel keeps its very bits.
            np.copyto(result[part, :3].T, rgb, casting="unsafe", where=amount > 0)

        with ThreadPoolExecutor(available_threads()) as pool:
            list(pool.map(recolor, range(0, len(pixels), CHUNK)))
        return result.reshape(*source.shape[:2], -1)

    def save_cube(self, path: str | os.PathLike[str], size: int = 33, strength: float = 1.0) -> None:
        """Write the map as a `.cube` look-up table from sRGB to sRGB, with `size` nodes a side."""
        if not isinstance(size, Integral) or size not in CUBE_SIZES:
            raise InputError(f"a LUT has {CUBE_SIZES[0]} to {CUBE_SIZES[-1]} nodes a side, not {size!r}")
        # Red varies fastest in the format.
        nodes = np.indices((size,) * 3, dtype=np.float32)[::-1].reshape(3, -1) / np.float32(size - 1)
        table = self._mapped(nodes, _checked_strength(strength))
        head = f'TITLE "hot color"\nLUT_3D_SIZE {size}\nDOMAIN_MIN 0.0 0.0 0.0\nDOMAIN_MAX 1.0 1.0 1.0'
        with atomic_path(path) as temporary, temporary.open("w", encoding="ascii") as file:
            np.savetxt(file, table.T, fmt="%.6f", header=head, comments="")

    def _mapped(self, rgb: Colors, amount: Any) -> Colors:
        lab = to_lab(rgb)
        moved = np.concatenate([self.lightness(lab[:1]), self.chroma(lab[1:])])
        return to_rgb(lab + amount * (moved - lab))


def fit_color_map(
    image: Any, reference: Any, mode: str = "grid", *, mask: Any = None, bins: int = 128, **options: Any
) -> ColorMap:
    """The map that `transfer_color` applies, to keep for other images or to save as a LUT."""
    if mode not in MODES:
        raise InputError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")
    if not isinstance(bins, Integral) or not 2 <= bins <= MOST_BINS:
        raise InputError(f"bins must be an integer from 2 to {MOST_BINS}, not {bins!r}")
    pixels = checked_image(image, "image")
    source = palette(pixels, checked_mask(mask, pixels.shape))
    target = palette(checked_image(reference, "reference"))
    if target is None:
        raise InputError("reference is fully transparent, so it has no colours to give")
    if source is None:  # Nothing visible is selected, so nothing changes.
        return ColorMap(np.asarray, np.asarray)

    lightness = transport.lightness_moves(source, target)
    if mode == "paper":
        axes = transport.clustered_axes(source, target, bins)
        chroma = transport.chroma_moves(source, target, axes, axes=axes, **PAPER_SOLVER | options)
        return ColorMap(fields.plain_curve(lightness), fields.step_field(chroma))
    # The cells are square, so the plan is that of unit spacing.
    chroma = transport.chroma_moves(source, target, transport.even_axes(source, target, bins), **options)
    return ColorMap(fields.smooth_curve(lightness), fields.smooth_field(chroma))


def transfer_color(
    image: Any,
    reference: Any,
    mode: str = "grid",
    strength: float = 1.0,
    mask: Any = None,
    *,
    bins: int = 128,
    **options: Any,
) -> NDArray[Any]:
    """Give `image` the colours of `reference`, by optimal transport in CIE-Lab.

    Args:
        image: sRGB pixels, (rows, columns) or (rows, columns, channels) with alpha last if there is any;
            uint8, uint16, or floats in [0, 1].
        reference: the same, of any size and type. In both, a pixel counts in proportion to its opacity.
        mode: "grid" solves exactly on an even grid and smooths the map, so that gradients show no bands.
            "paper" solves with HOT on K-means bins, and gives all the pixels of a bin one chrominance.
        strength: how far each colour moves, from 0 to 1.
        mask: (rows, columns) of booleans, of floats in [0, 1], or an image whose white is 1. The map is
            fitted to the selected pixels, and the others are left as they are.
        bins: bins a side, which is the paper's K.
        options: for `hot.solve_grid`, such as `method` and `tol`. In the paper's mode they default to
            `method="hot", tol=1e-5, multiscale=True`.

    Returns:
        RGB pixels of the image's size and dtype, with its alpha channel if it has one.
    """
    _checked_strength(strength)
    return fit_color_map(image, reference, mode, mask=mask, bins=bins, **options).apply(image, strength, mask)


def _checked_strength(strength: Any) -> float:
    if not isinstance(strength, Real) or not 0 <= float(strength) <= 1:
        raise InputError(f"strength must be a number from 0 to 1, not {strength!r}")
    return float(strength)
