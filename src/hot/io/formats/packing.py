"""Stored numbers and what they stand for: the gaps, scale and offset that scientific formats declare."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.geometry.fields import Mask, gaps_of

# What NetCDF leaves in the bins that were never written. Bytes have no such value.
NETCDF_FILLS = {
    **dict.fromkeys(("float32", "float64"), 9.969209968386869e36),
    **{"int16": -32767, "int32": -2147483647, "int64": -9223372036854775806},
    **{"uint16": 65535, "uint32": 4294967295, "uint64": 18446744073709551614},
}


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
    """The values and the gaps of an array under the CF conventions."""
    marks = [attributes[name] for name in ("_FillValue", "missing_value", "nodata") if name in attributes]
    if netcdf and "_FillValue" not in attributes and stored.dtype.name in NETCDF_FILLS:
        marks.append(NETCDF_FILLS[stored.dtype.name])
    gaps = np.zeros(stored.shape, bool)
    for mark in map(np.asarray, marks):
        gaps |= gaps_of(stored, mark if mark.dtype.kind in "iuf" else mark.astype(np.float64))
    signed = stored.dtype
    if str(attributes.get("_Unsigned")).lower() == "true" and signed.kind == "i":
        stored = stored.astype(f"u{signed.itemsize}")

    values = unpacked(stored, attributes.get("scale_factor", 1), attributes.get("add_offset", 0))
    span = np.ravel(attributes.get("valid_range", []))
    ends = span if len(span) == 2 else (attributes.get("valid_min"), attributes.get("valid_max"))
    for end, outside in zip(map(np.ravel, ends), (np.less, np.greater), strict=True):
        if end.dtype.kind in "iuf":
            # CF gives the range in stored numbers, but some writers give packed integers a range in floats.
            tested = values if end.dtype.kind == "f" and stored.dtype.kind != "f" else stored
            gaps |= outside(tested, end.astype(stored.dtype) if end.dtype.name == signed.name else end)
    return values, gaps
