"""FITS images through astropy, in their stored order and with the linear part of their coordinates."""

from __future__ import annotations

import re
import warnings
from typing import IO, Any

import numpy as np

from hot.fields.field import Axis, Field, affine_axes
from hot.fields.gaps import gaps_of, unpacked
from hot.fields.names import unit_of
from hot.io.limits import check_size, spelt
from hot.io.reading import Reading, kept
from hot.runtime.arrays import Floats
from hot.runtime.extras import require

LINEAR = re.compile(r"(CDELT|CROTA)\d|(CD|PC)(\d_\d|\d{6})")


def read_fits(stream: IO[bytes], reading: Reading) -> Field:
    fits = require("astropy.io.fits", "reading FITS")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "File may have been truncated|Error validating header")
        try:
            units = fits.open(stream, memmap=False, do_not_scale_image_data=True, uint=False)
            images = {str(k): unit for k, unit in enumerate(units) if unit.is_image and unit.shape}
        except Warning as damage:
            raise ValueError(damage) from None
    remarks = {k: f"{unit.name}, {spelt(unit.shape)}".lstrip(", ") for k, unit in images.items()}
    unit = images[reading.choose("images", remarks, [unit.name for unit in images.values()])]
    header = unit.header
    check_size(getattr(unit, "tile_shape", ()))

    stored_axes, basis, crs = _coordinates(header, unit.shape)
    index = reading.part(unit.shape, float, [axis.name for axis in stored_axes], stored_axes)
    stored = np.asarray(unit.section[index])
    # The standard marks an undefined pixel with NaN, or among integers with BLANK.
    gaps = gaps_of(stored, np.nan if stored.dtype.kind == "f" else header.get("BLANK", []))
    values = unpacked(stored, header.get("BSCALE", 1), header.get("BZERO", 0))
    axes = kept(stored_axes, index)
    if basis is not None:  # Only the image plane, the last two axes, can be rotated.
        turned, basis = basis, np.eye(len(unit.shape))[:, ::-1]
        basis[:2, -2:] = turned
        if index[-2:] != (slice(None),) * 2:
            return Field(values, tuple(Axis(axis.name) for axis in axes), gaps)
        basis = basis[: len(axes), -len(axes) :]
    return Field(values, axes, gaps, crs, basis)


def _coordinates(header: Any, shape: tuple[int, ...]) -> tuple[list[Axis], Floats | None, str | None]:
    """Return (the axes in NumPy's order, the basis of the last two, the projection).

    An image of the sky is placed in its tangent plane, so the point of tangency is part of its projection.
    """
    numbers = range(1, len(shape) + 1)
    kinds = [str(header.get(f"CTYPE{i}", "")) for i in numbers]
    names = ["xyz"[i - 1] if i <= 3 else "" for i in numbers]
    names = ["stokes" if kind == "STOKES" else name for kind, name in zip(kinds, names, strict=True)]
    cards = {
        key: value for key, value in header.items() if LINEAR.fullmatch(key) and (value or "CDELT" not in key)
    }
    if not cards and "CRVAL1" not in header:
        return [Axis(name) for name in reversed(names)], None, None

    def listed(key: str, default: float) -> Floats:
        return np.array([header.get(f"{key}{i}", default) for i in numbers], dtype=np.float64)

    # wcslib reads every form of the matrix. It rotates only celestial axes, so the first two are declared as
    # such. It would convert any unit that it is given, so it gets none.
    cards |= {"WCSAXES": len(shape)} | (
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"} if len(shape) > 1 else {}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            steps = (
                require("astropy.wcs", "reading FITS")
                .WCS(cards)
                .pixel_scale_matrix[: len(shape), : len(shape)]
            )
        except ValueError:  # The matrix is singular.
            return [Axis(name) for name in reversed(names)], None, None
    centre, crs = listed("CRVAL", 0), None
    sky = len(shape) > 1 and all(len(kind) >= 8 and kind[4] == "-" for kind in kinds[:2])
    if sky:
        crs = f"{kinds[0]} {kinds[1]}"
        if not (kinds[0].endswith("CAR") and centre[1] == 0):
            crs += f" about {centre[0]:.9g}, {centre[1]:.9g}"
            centre[:2] = 0
    origin = centre + steps @ (1 - listed("CRPIX", 0))
    units = [unit_of("", header.get(f"CUNIT{i}", "deg" if sky and i <= 2 else None)) for i in numbers]
    axes = [
        Axis(names[k], origin[k] + steps[k, k] * np.arange(size) if steps[k, k] else None, units[k])
        for k, size in enumerate(reversed(shape))
    ][::-1]
    basis = None
    if len(shape) > 1:
        axes[-2:], basis = affine_axes(shape[-2:], steps[:2, 1::-1], origin[:2], None)
        axes[-2:] = [Axis(axis.name, axis.labels, units[axis.name == "y"]) for axis in axes[-2:]]
    return axes, basis, crs
