"""Which bins are missing, and what stored numbers stand for under the CF conventions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.runtime.arrays import Mask
from hot.runtime.notices import warn

# The attributes that hold the value of a missing bin. The last two are rioxarray's.
FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
# NetCDF's default fill value for each type, which unwritten bins hold. Bytes have none.
NETCDF_FILLS = {
    **dict.fromkeys(("float32", "float64"), 9.969209968386869e36),
    **{"int16": -32767, "int32": -2147483647, "int64": -9223372036854775806},
    **{"uint16": 65535, "uint32": 4294967295, "uint64": 18446744073709551614},
}


def gaps_of(values: NDArray[Any], nodata: Any) -> Mask:
    """Return the mask of `values` that equal `nodata`, which is one number or several. NaN matches NaN.

    Each number is first rounded to the type of `values`, so -9999.9 is found in float32.
    """
    gaps = np.zeros(values.shape, bool)
    for mark in nodata if isinstance(nodata, list) else np.ravel(nodata).tolist():
        if mark != mark:
            gaps |= values != values
            continue
        with np.errstate(over="ignore"):
            stored = values.dtype.type(mark) if values.dtype.kind == "f" else mark
        if np.isinf(stored) == np.isinf(mark):
            gaps |= values == stored
    return gaps


def either(first: Mask | None, second: Mask | None) -> Mask | None:
    return second if first is None else first if second is None else first | second


def warn_if_gaps_differ(first: Mask | None, second: Mask | None, names: Sequence[str]) -> None:
    """Warn unless the two inputs lack the same bins. None is an input with no gaps."""
    counts = [0 if gaps is None else int(np.count_nonzero(gaps)) for gaps in (first, second)]
    if any(counts) and not (first is not None and second is not None and np.array_equal(first, second)):
        warn(
            f"the gaps differ: {names[0]} has {counts[0]:,} missing (no-data) bins and {names[1]} has "
            f"{counts[1]:,}, not all in the same places. A missing bin holds no mass, so part of the "
            "distance may come from the gaps"
        )


def unpacked(stored: NDArray[Any], scale: Any, offset: Any) -> NDArray[Any]:
    """`stored · scale + offset`. A packed zero that rounding took below zero comes back as zero."""
    scale, offset = float(np.ravel(scale)[0]), float(np.ravel(offset)[0])
    if (scale, offset) == (1, 0):
        return stored
    values = stored.astype(np.float64) * scale + offset
    if stored.dtype.kind in "iu":
        values[(values < 0) & (values >= -0.501 * abs(scale))] = 0
    return values


def cf_values(stored: NDArray[Any], attributes: Mapping[str, Any], netcdf: bool) -> tuple[NDArray[Any], Mask]:
    """Decode a stored array into (values, gaps). xarray's decoding misses valid ranges and default fills."""
    marks, signed = declared_marks(attributes), stored.dtype
    if netcdf and "_FillValue" not in attributes and signed.name in NETCDF_FILLS:
        marks.append(NETCDF_FILLS[signed.name])
    gaps, span = gaps_of(stored, marks), np.ravel(attributes.get("valid_range", []))
    ends = span if len(span) == 2 else (attributes.get("valid_min"), attributes.get("valid_max"))
    # Classic NetCDF has only signed bytes, so a valid range that ends past 127 means that they are unsigned.
    past = signed.name == "int8" and isinstance(ends[1], np.integer) and ends[1] > 127
    if signed.kind == "i" and (past or str(attributes.get("_Unsigned")).lower() == "true"):
        stored = stored.astype(f"u{signed.itemsize}")
        gaps |= gaps_of(stored, marks)
    values = unpacked(stored, attributes.get("scale_factor", 1), attributes.get("add_offset", 0))
    for end, outside in zip(map(np.ravel, ends), (np.less, np.greater), strict=True):
        if end.dtype.kind in "iuf":
            # CF gives the range in stored numbers, but some writers give packed integers a range in floats.
            tested = values if end.dtype.kind == "f" and stored.dtype.kind != "f" else stored
            gaps |= outside(tested, end.astype(stored.dtype) if end.dtype.name == signed.name else end)
    return values, gaps


def declared_marks(attributes: Mapping[str, Any]) -> list[Any]:
    """Return the fill values that the attributes declare as numbers, including numbers stored as text."""
    marks = []
    for mark in (mark for key in FILL_ATTRIBUTES for mark in np.ravel(attributes.get(key, [])).tolist()):
        with suppress(TypeError, ValueError):
            marks.append(mark if isinstance(mark, int) else float(mark))
    return marks
