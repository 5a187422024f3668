"""pandas and xarray objects as fields. Neither package is imported here."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.fields.field import Axis, Field
from hot.fields.gaps import FILL_ATTRIBUTES, NETCDF_FILLS, cf_values, declared_marks, gaps_of
from hot.fields.names import direction, unit_of
from hot.fields.projections import crs_of, crs_unit
from hot.runtime.arrays import unmasked

# The names that xarray, pandas and HDF5 make up.
DEFAULT_NAMES = re.compile(r"(phony_)?dim_\d+|(row|col)_0|None")
# The patterns that identify a CF coordinate's kind from its `axis`, `standard_name` or `units` attribute.
KINDS = {
    "x": re.compile(r"x|(grid_)?longitude|projection_x_coordinate|degrees?_?e(ast)?"),
    "y": re.compile(r"y|(grid_)?latitude|projection_y_coordinate|degrees?_?n(orth)?"),
    "z": re.compile(r"z"),
    "t": re.compile(r"t|time|\w+ since .*"),
}


def labelled(value: Any, name: str) -> Field | None:
    """A DataFrame, a Series or a DataArray as a field, and None for anything else."""
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        return _from_pandas(value, name, pandas)
    if xarray and isinstance(value, xarray.DataArray):
        return _from_xarray(value, name)
    if xarray and isinstance(value, xarray.Dataset):
        names = [repr(variable) for variable in value.data_vars] or ["..."]
        raise InputError(f"{name} is a Dataset of {', '.join(names)}; pick one, as in {name}[{names[0]}]")
    return None


def _from_pandas(table: Any, name: str, pandas: Any) -> Field:
    values = table.to_numpy()
    # pd.NA is a declared gap. A NaN in a plain column is not.
    kinds = [table.dtype] if table.ndim == 1 else table.dtypes
    nullable = np.array([getattr(kind, "na_value", None) is pandas.NA for kind in kinds])
    gaps = table.isna().to_numpy() & nullable if nullable.any() else np.zeros(values.shape, bool)
    if values.dtype == object:
        gaps |= np.frompyfunc(lambda cell: cell is pandas.NA, 1, 1)(values).astype(bool)
    values = unmasked(np.where(gaps, 0, values) if gaps.any() else values, name)[0]
    return Field(
        values, tuple(axis_of(index.name, index.to_numpy()) for index in table.axes), gaps, frame=True
    )


def _from_xarray(array: Any, name: str) -> Field:
    values, attributes, encoding = unmasked(array.values, name)[0], array.attrs, array.encoding
    # xarray turns a file's fill values into NaN, so NaN is a gap if the encoding names a fill value.
    decoded = any(encoding.get(key) is not None for key in FILL_ATTRIBUTES)
    # Arithmetic drops the encoding. The file's valid range and default fill then no longer apply.
    stored = np.dtype(encoding.get("dtype", object))
    unwritten = [NETCDF_FILLS["float64"]] * (stored.kind == "f")
    gaps = gaps_of(values, declared_marks(attributes) + [np.nan] * decoded + unwritten)
    if stored.kind in "iuf" and any(str(key).startswith("valid_") for key in attributes):
        packed = (values - encoding.get("add_offset", 0.0)) / encoding.get("scale_factor", 1)
        packed = packed if stored.kind == "f" else np.rint(np.nan_to_num(packed)).astype(np.int64)
        gaps |= cf_values(packed.astype(stored), encoding | attributes, netcdf=False)[1]
    mapping = attributes.get("grid_mapping") or encoding.get("grid_mapping") or "spatial_ref"
    crs = crs_of(array.coords[mapping].attrs) if mapping in array.coords else attributes.get("crs")
    crs = str(crs) if crs else None

    def described(key: Any, title: Any) -> Axis:
        axis = axis_of(title, array[key].values, array[key].attrs, str(key))
        return replace(axis, unit=axis.unit or (crs_unit(crs) if axis.role in ("x", "y") else None))

    axes, coordinates = [], array.coords.variables
    spatial = [key for key, own in coordinates.items() if kind_of(key, own.attrs) in ("x", "y", "z")]
    for dimension in array.dims:
        along = [key for key, own in coordinates.items() if own.dims == (dimension,)]
        keys = [dimension] if dimension in along else [key for key in along if key in spatial] or along
        axes.append(described(keys[0], dimension) if len(keys) == 1 else axis_of(dimension))
    # Two coordinates over the same two dimensions make a curvilinear grid. On a 1D array they place points.
    spread = [
        key for key in spatial if key not in array.dims and coordinates[key].ndim == min(array.ndim, 2) > 0
    ]
    sizes = dict(array.sizes)
    places = [replace(described(key, key), labels=coordinates[key].set_dims(sizes).values) for key in spread]
    places = [
        replace(axis, labels=np.asarray(axis.labels, float))
        for axis in places
        if axis.labels.dtype.kind in "iuf"
    ]
    return Field(
        values, tuple(axes), gaps, crs, places=tuple(places) if len(places) >= min(array.ndim, 2) else ()
    )


def kind_of(name: Any, attributes: Mapping[str, Any]) -> str | None:
    said = (str(attributes.get(key)).lower() for key in ("axis", "standard_name", "units"))
    return next(
        (kind for word in said for kind in KINDS if KINDS[kind].fullmatch(word)), direction(str(name))
    )


def axis_of(name: Any, labels: NDArray[Any] | None = None, attributes: Any = None, key: str = "") -> Axis:
    """Build the axis `name`. If `labels` come from a CF coordinate, `key` and `attributes` describe it."""
    name = "" if DEFAULT_NAMES.fullmatch(str(name)) else str(name)
    if labels is None:
        return Axis(name)
    attributes, key = attributes or {}, key or name
    if labels.dtype.kind in "mM":
        return Axis(name, labels.astype(f"{labels.dtype.kind}8[ns]").astype(str).astype(object))
    if labels.dtype.kind not in "iuf":
        try:
            # The header of a CSV file holds numbers as text, and pd.cut makes intervals.
            numbers = np.asarray_chkfinite([float(getattr(label, "mid", label)) for label in labels])
        except (TypeError, ValueError):
            return Axis(name, labels.astype(object))
        labels = numbers
    return Axis(
        name,
        labels.astype(np.float64),
        unit_of(key, attributes.get("units")) or unit_of(name),
        kind_of(key, attributes),
    )
