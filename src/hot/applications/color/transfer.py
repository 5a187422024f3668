"""Fit a colour map between two images, and apply it."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hot.api.helptexts import documented
from hot.api.solve import solve_grid
from hot.applications.color import fields, transport
from hot.applications.color.gamut import into_gamut, room_for
from hot.applications.color.lab import Colors, to_lab, to_rgb
from hot.applications.color.pixels import Palette, amounts_of, image_with_gaps, palette, unit_rgb
from hot.errors import InputError
from hot.io.picture import Picture, white_level
from hot.runtime.atomic import atomic_path
from hot.runtime.threads import available_threads
from hot.types import (
    ColorMode,
    ColorOptions,
)

# Each mode's bins a side: the default, and the most.
BINS = {"grid": (128, 512), "joint": (40, 128), "paper": (128, 512)}
MODES = tuple(BINS)
# On uneven bins HOT's last digit takes tens of thousands of iterations, and does not show in the picture.
PAPER_SOLVER: dict[str, Any] = {"method": "hot", "tol": 1e-5, "multiscale": True}
CUBE_SIZES = range(2, 130)
GAMUT_SAMPLES = 2**16
# Pixels at a time: few enough that the temporaries stay in cache.
CHUNK = 2**15


@dataclass(frozen=True, eq=False)
class ColorMap:
    """A function from colours to colours, from `fit_color_map`. It can be applied to any image.

    Attributes:
        lightness: maps L.
        chroma: maps (a, b).
        joint: maps (L, a, b) after those two.
        toe: then holds black in place.
        keep_lightness: every colour gets its original L back.
        room: the share of the gamut, next to its edge, that also takes the colours that fall outside.
    """

    lightness: Callable[[Colors], Colors] = np.asarray
    chroma: Callable[[Colors], Colors] = np.asarray
    joint: Callable[[Colors], Colors] = np.asarray
    toe: fields.Toe = fields.Toe()
    keep_lightness: bool = False
    room: float = 0.0

    def apply(
        self,
        image: ArrayLike,
        strength: float = 1.0,
        mask: ArrayLike | None = None,
        nodata: ArrayLike | None = None,
    ) -> NDArray[Any]:
        """Recolour `image`. The arguments are those of `transfer_color`."""
        strength = _checked_strength(strength)
        source, given, gaps = image_with_gaps(image, "image", nodata)
        amounts = amounts_of(mask, image, source.shape, gaps)
        pixels, given = (one.reshape(-1, source.shape[2]) for one in (source, given))
        colours = 3 if source.shape[2] >= 3 else 1
        result = np.empty((len(pixels), 3 + Picture(source).has_alpha), source.dtype)
        result[:, :3], result[:, 3:] = given[:, :colours], given[:, colours:]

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
        result = result.reshape(*source.shape[:2], -1)
        return Picture(result, gaps=gaps).masked if np.ma.isMaskedArray(image) else result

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
        moved = into_gamut(self._moved(lab), self.room, self.keep_lightness)
        # The gamut is not convex in Lab, so a colour can leave it on the way.
        return to_rgb(into_gamut(lab + amount * (moved - lab)))

    def _moved(self, lab: Colors) -> Colors:
        moved = self.joint(np.concatenate([self.lightness(lab[:1]), self.chroma(lab[1:])]))
        moved = self.toe(lab[:1], moved)
        if self.keep_lightness:
            moved[0] = lab[0]
        return moved


@documented(ColorOptions, solve_grid)
def transfer_color(
    image: ArrayLike,
    reference: ArrayLike,
    mode: ColorMode = "grid",
    strength: float = 1.0,
    mask: ArrayLike | None = None,
    *,
    bins: int | None = None,
    keep_lightness: bool = False,
    nodata: ArrayLike | None = None,
    **options: Unpack[ColorOptions],
) -> NDArray[Any]:
    """Give `image` the colours of `reference`, by optimal transport in CIE-Lab.

    Args:
        image: sRGB pixels of shape (rows, columns) or (rows, columns, channels), with alpha last if there is
            any. They may be uint8, uint16, or floats in [0, 1].
        reference: Another image, of any size and type. In both, a pixel counts in proportion to its opacity.
        mode: "grid" moves lightness and chrominance apart, exactly, and smooths the map, so that gradients
            show no bands. "joint" moves them together, so that shadows and lights each get their own colours.
            "paper" solves with HOT on K-means bins, and gives all the pixels of a bin one chrominance.
        strength: How far each colour moves, from 0 to 1.
        mask: Booleans of shape (rows, columns), floats in [0, 1], or an image whose white is 1. The map is
            fitted to the selected pixels, and the others are left as they are.
        bins: The number of bins a side, which is the paper's K. The default is 128, or 40 in the joint mode.
        keep_lightness: Change only the colours.
        nodata: A pixel with this value in every colour is missing, like one that is masked. It gives no
            colour, and is left as it is.
        method: The solver of the colour histograms, as in `solve_grid`, which also gets the keywords below.
            In the paper's mode the defaults are `method="hot", tol=1e-5, multiscale=True`.

    Returns:
        RGB pixels of the image's size and dtype, with its alpha channel if it has one.

    Example:
        >>> from skimage import data
        >>> hot.transfer_color(data.coffee()[::8, ::8], data.rocket()[::8, ::8], bins=16).shape
        (50, 75, 3)
    """
    _checked_strength(strength)
    colors = fit_color_map(
        image, reference, mode, mask=mask, bins=bins, keep_lightness=keep_lightness, nodata=nodata, **options
    )
    return colors.apply(image, strength, mask, nodata)


@documented(ColorOptions, transfer_color)
def fit_color_map(
    image: ArrayLike,
    reference: ArrayLike,
    mode: ColorMode = "grid",
    *,
    mask: ArrayLike | None = None,
    bins: int | None = None,
    keep_lightness: bool = False,
    nodata: ArrayLike | None = None,
    **options: Unpack[ColorOptions],
) -> ColorMap:
    """Fit the map that `transfer_color` applies, to use it on other images or to save it as a look-up table.

    Args:
        image: The image whose colours the map starts from. All arguments are those of `transfer_color`.
    """
    if mode not in MODES:
        raise InputError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")
    usual, most = BINS[mode]
    bins = usual if bins is None else bins
    if not isinstance(bins, Integral) or not 2 <= bins <= most:
        raise InputError(f"bins must be an integer from 2 to {most} in mode {mode!r}, not {bins!r}")
    if not isinstance(keep_lightness, bool | np.bool_):
        raise InputError(f"keep_lightness must be True or False, not {keep_lightness!r}")
    pixels, _, gaps = image_with_gaps(image, "image", nodata)
    source = palette(pixels, amounts_of(mask, image, pixels.shape, gaps))
    pixels, _, gaps = image_with_gaps(reference, "reference", nodata)
    target = palette(pixels, amounts_of(None, reference, pixels.shape, gaps))
    if target is None:
        raise InputError("reference is fully transparent or missing, so it has no colours to give")
    if source is None:  # Nothing visible is selected, so nothing changes.
        return ColorMap()

    colors = replace(
        _transported(source, target, mode, bins, dict(options)), keep_lightness=bool(keep_lightness)
    )
    if mode != "paper":
        colors = replace(colors, toe=fields.toe(source, target, colors._moved))
    some = slice(None, None, 1 + len(source.weights) // GAMUT_SAMPLES)
    return replace(colors, room=room_for(Palette(colors._moved(source.lab[:, some]), source.weights[some])))


def _transported(source: Palette, target: Palette, mode: str, bins: int, options: dict[str, Any]) -> ColorMap:
    # Even cells have equal sides, so their plan is that of unit spacing.
    if mode == "joint":
        axes = transport.even_axes(source, target, bins, 3)
        return ColorMap(
            joint=fields.smooth_field(transport.grid_moves(source, target, axes, ndim=3, **options))
        )
    lightness = transport.lightness_moves(source, target)
    if mode == "grid":
        chroma = transport.grid_moves(source, target, transport.even_axes(source, target, bins, 2), **options)
        return ColorMap(fields.smooth_curve(lightness), fields.smooth_field(chroma))
    axes = transport.clustered_axes(source, target, bins)
    defaults = {} if options.get("method") == "exact" else dict(PAPER_SOLVER)
    if options.get("rtol") is not None:
        defaults.pop("tol", None)
    chroma = transport.grid_moves(source, target, axes, axes=axes, **defaults | options)
    return ColorMap(fields.plain_curve(lightness), fields.step_field(chroma))


def _checked_strength(strength: Any) -> float:
    if not isinstance(strength, Real) or not 0 <= float(strength) <= 1:
        raise InputError(f"strength must be a number from 0 to 1, not {strength!r}")
    return float(strength)
