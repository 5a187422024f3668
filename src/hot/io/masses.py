"""Turn the values of a file into masses. Gaps become zero, and any other invalid value is an error."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.fields.field import Field
from hot.fields.gaps import either, gaps_of
from hot.io.picture import inverted
from hot.io.reading import Reading, points_advice
from hot.runtime.arrays import first_index

# The fill values of CMIP, NetCDF, GrADS and GDAL.
LARGE_FILLS = (1e20, 1e30, 1e35, 1e36, 9.969209968386869e36, 3.4e38, 3.4028235e38)


def as_masses(field: Field, reading: Reading) -> Field:
    """Convert the values of `field` to float64 masses, and add the caller's gaps to the file's."""
    stored, gaps = field.values, field.gaps
    if reading.nodata and not field.finished:
        gaps = either(gaps, gaps_of(stored, reading.nodata))
    if gaps is not None and not gaps.any():
        gaps = None
    with np.errstate(invalid="ignore", over="ignore"):
        masses = np.array(stored, dtype=np.float64, order="C")
    if gaps is not None:
        masses[gaps] = 0
    if reading.take("clip_negative"):
        masses[masses < 0] = 0
    invert = reading.take("invert") and not field.finished
    _check(masses, field, reading, signed=invert)
    if invert:
        if gaps is not None:
            masses[gaps] = np.nan
        masses = np.nan_to_num(inverted(masses, field.white), copy=False)
    if masses.max() == 0 and not reading.empty:
        raise InputError(f"it has no mass: every entry is zero{'' if gaps is None else ' or missing'}")
    return replace(field, values=masses, gaps=gaps)


def _check(masses: NDArray[Any], field: Field, reading: Reading, signed: bool) -> None:
    low, high = masses.min(), masses.max()
    finite = np.isfinite(low) and np.isfinite(high)
    if finite and (low >= 0 or signed):
        for extreme in (low, high):
            if extreme in (-9999, -32768) or np.isclose(abs(extreme), LARGE_FILLS, rtol=1e-6).any():
                advice = _nodata_flag(field, reading, [extreme])
                reading.warn(f"{extreme:g} was read as a value; if it marks a gap, pass {advice}")
        return

    odd = ~np.isfinite(masses)
    marks = np.unique(masses[odd]).tolist()
    negative = masses[(masses < 0) & ~odd]
    one_mark = negative.size and not signed and negative.min() == negative.max()
    advice = _nodata_flag(field, reading, marks + ([negative[0]] if one_mark else []))
    if not finite:
        where = first_index(odd)
        cause = "NaN" if np.isnan(masses[where]) else "infinite"
        raise InputError(f"{field.place(where)} is not finite ({cause}); if it marks a gap, pass {advice}")
    cause = f"{field.place(first_index(masses < 0))} is a negative mass"
    clip = "to count negative values as zero, pass --clip-negative"
    if field.narrow and not (one_mark and low <= -999):
        cause += f"; {points_advice(field)}"
    raise InputError(
        f"{cause}; if {low:g} marks a gap, pass {advice}, or {clip}" if one_mark else f"{cause}; {clip}"
    )


def _nodata_flag(field: Field, reading: Reading, marks: list[Any]) -> str:
    """Return the --nodata flag with `marks` added, each in just enough digits to match its stored value."""
    kind = np.float32 if field.values.dtype.name == "float32" else float
    spellings = [*map(str, reading.nodata), *(str(kind(mark)) for mark in marks)]
    return "--nodata " + ",".join(spelling.removesuffix(".0") for spelling in spellings)
