"""pandas and xarray objects as one plain type. Neither package is imported here."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.geometry.fields import crs_of, crs_unit, direction, gaps_of, same_axis, unit_of
from hot.runtime.arrays import Integers, unmasked

# The attributes in which xarray and rioxarray keep the value of a missing bin.
FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
# The names that xarray and pandas make up.
DEFAULT_NAMES = re.compile(r"dim_\d+|(row|col)_0|None")


class Dimension(NamedTuple):
    """One axis. `labels` are float64 if all of them are numbers, and objects otherwise."""

    name: str = ""
    labels: NDArray[Any] | None = None
    unit: str | None = None

    @property
    def numeric(self) -> bool:
        return self.labels is not None and self.labels.dtype.kind == "f"

    @property
    def shuffled(self) -> bool:
        """Whether it has numbers that neither rise nor fall throughout."""
        steps = np.diff(self.labels) if self.labels is not None and self.numeric else np.zeros(0)
        return bool((steps < 0).any() and (steps > 0).any())

    def places_of(self, wanted: Dimension) -> Integers | None:
        """Where each label of `wanted` is in this dimension, if both have the same ones."""
        own, other = self.labels, wanted.labels
        if own is None or other is None or own.shape != other.shape or own.dtype != other.dtype:
            return None
        if np.array_equal(own, other, equal_nan=self.numeric):
            return np.arange(len(own))
        if self.numeric:
            ranks, wanted_ranks = np.argsort(own), np.argsort(other)
            return ranks[np.argsort(wanted_ranks)] if same_axis(own[ranks], other[wanted_ranks]) else None
        places = {label: place for place, label in enumerate(own)}
        if len(places) < len(own) or places.keys() != set(other):
            return None
        return np.array([places[label] for label in other])


@dataclass(frozen=True, eq=False)
class Labelled:
    """An array, masked where its source declares gaps, with a `Dimension` for each axis."""

    values: NDArray[Any]
    dimensions: tuple[Dimension, ...]
    crs: str | None = None
    table: bool = False

    def transposed(self, order: Sequence[int]) -> Labelled:
        dimensions = tuple(self.dimensions[axis] for axis in order)
        return replace(self, values=self.values.transpose(order), dimensions=dimensions)

    def taken(self, axis: int, places: Integers | None) -> Labelled:
        """With the bins of one axis in the order `places`, if there is one."""
        if places is None or (np.diff(places) == 1).all():
            return self
        labels = self.dimensions[axis].labels
        changed = self.relabelled(axis, None if labels is None else labels[places])
        return replace(changed, values=self.values.take(places, axis))

    def relabelled(self, axis: int, labels: NDArray[Any] | None) -> Labelled:
        dimensions = list(self.dimensions)
        dimensions[axis] = dimensions[axis]._replace(labels=labels)
        return replace(self, dimensions=tuple(dimensions))


def labelled(value: Any, name: str) -> Labelled | None:
    """A DataFrame, a Series or a DataArray as `Labelled`, and None for anything else."""
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        return _from_pandas(value, name, pandas)
    if xarray and isinstance(value, xarray.DataArray):
        return _from_xarray(value, name)
    if xarray and isinstance(value, xarray.Dataset):
        names = [repr(variable) for variable in value.data_vars] or ["..."]
        raise InputError(f"{name} is a Dataset of {', '.join(names)}; pick one, as in {name}[{names[0]}]")
    return None


def _from_pandas(table: Any, name: str, pandas: Any) -> Labelled:
    values = table.to_numpy()
    # pd.NA is a declared gap. A NaN in a plain column is not.
    kinds = [table.dtype] if table.ndim == 1 else table.dtypes
    nullable = np.array([getattr(kind, "na_value", None) is pandas.NA for kind in kinds])
    gaps = table.isna().to_numpy() & nullable if nullable.any() else np.zeros(values.shape, bool)
    if values.dtype == object:
        gaps |= np.frompyfunc(lambda cell: cell is pandas.NA, 1, 1)(values).astype(bool)
    values = unmasked(np.where(gaps, 0, values) if gaps.any() else values, name)[0]
    dimensions = tuple(_dimension(index.name, index.to_numpy(), None) for index in table.axes)
    return Labelled(np.ma.MaskedArray(values, gaps), dimensions, table=True)


def _from_xarray(array: Any, name: str) -> Labelled:
    values, crs = unmasked(array.values, name)[0], crs_of(array)
    declared = [np.ravel(array.attrs[key]) for key in FILL_ATTRIBUTES if key in array.attrs]
    marks = [mark for group in declared if group.dtype.kind in "iuf" for mark in group.tolist()]
    if any(array.encoding.get(key) is not None for key in FILL_ATTRIBUTES):
        marks.append(np.nan)  # Reading the file turned its fill value into NaN.
    dimensions = []
    for dimension in array.dims:
        along = [key for key, coordinate in array.coords.items() if coordinate.dims == (dimension,)]
        key = dimension if dimension in along else along[0] if len(along) == 1 else None
        if key is None:
            dimensions.append(_dimension(dimension, None, None))
            continue
        on_map = direction(str(key)) in ("x", "y")
        unit = unit_of(key, array[key].attrs.get("units")) or (crs_unit(crs) if on_map else None)
        dimensions.append(_dimension(dimension, array[key].values, unit))
    return Labelled(np.ma.MaskedArray(values, gaps_of(values, marks)), tuple(dimensions), crs)


def _dimension(name: Any, labels: NDArray[Any] | None, unit: str | None) -> Dimension:
    name = "" if DEFAULT_NAMES.fullmatch(str(name)) else str(name)
    if labels is None:
        return Dimension(name)
    if labels.dtype.kind in "mM":
        return Dimension(name, labels.astype(f"{labels.dtype.kind}8[ns]").astype(str).astype(object))
    if labels.dtype.kind not in "iuf":
        try:
            # The header of a CSV file holds numbers as text, and pd.cut makes intervals.
            numbers = np.asarray_chkfinite([float(getattr(label, "mid", label)) for label in labels])
        except (TypeError, ValueError):
            return Dimension(name, labels.astype(object))
        labels = numbers
    return Dimension(name, labels.astype(np.float64), unit or unit_of(name))
