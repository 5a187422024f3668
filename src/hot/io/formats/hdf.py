"""HDF5 through h5py, with MATLAB 7.3, and NetCDF through xarray. Data kept in other files is refused."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from hot.errors import InputError
from hot.geometry.fields import crs_of, crs_unit, direction, unit_of
from hot.io.field import Axis, Field, Table, bare
from hot.io.formats.arrays import bare_array
from hot.io.formats.packing import cf_values
from hot.io.limits import check_size, spelt
from hot.io.reading import Reading, kept
from hot.runtime.extras import require

ELSEWHERE = "keeps its data in another file, which hot does not follow; copy the data into one file"
# The attributes through which a NetCDF variable names those that only describe it.
DESCRIBING = ("bounds", "climatology", "grid_mapping", "coordinates")


def read_hdf5(stream: IO[bytes], reading: Reading) -> Field | Table:
    named_netcdf = Path(reading.path).suffix.lower() in (".nc", ".nc4")
    if named_netcdf:
        require("xarray", "reading NetCDF")  # Its command installs h5py too.
    h5py = require("h5py", "reading HDF5")
    with h5py.File(stream, "r") as file:
        datasets, elsewhere = _contents(h5py, file)
        netcdf = named_netcdf or "_NCProperties" in file.attrs
        if not netcdf and not any("_Netcdf4Dimid" in dataset.attrs for dataset in datasets.values()):
            return _hdf5(datasets, elsewhere, reading)
        if elsewhere:
            raise InputError(f"{elsewhere[0]!r} {ELSEWHERE}")
        for dataset in datasets.values():
            check_size(dataset.chunks or ())
    return read_netcdf(stream, reading, "h5netcdf")


def read_netcdf(stream: IO[bytes], reading: Reading, engine: str = "scipy") -> Field | Table:
    xarray = require("xarray", "reading NetCDF")
    stream.seek(0)
    # xarray's decoding misses some gaps, and its indexes load coordinates before their size is checked.
    steps = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "create_default_indexes")
    raw = {"engine": engine} | dict.fromkeys(steps, False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if engine == "scipy":
            groups = {"/": xarray.open_dataset(stream, **raw)}
        else:
            require("h5netcdf", "reading NetCDF-4")
            groups = xarray.open_groups(stream, phony_dims="sort", **raw)
    try:
        return _netcdf(groups, reading)
    finally:
        for group in groups.values():
            group.close()


def _contents(h5py: Any, file: Any) -> tuple[dict[str, Any], list[str]]:
    """The datasets that lie in `file` itself, and the names of those that lie elsewhere."""
    datasets, elsewhere = {}, []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            elsewhere.append(name)
        # A soft link names a dataset that is also visited, or leads through an external one.
        elif isinstance(link, h5py.HardLink) and isinstance(dataset := file[name], h5py.Dataset):
            if dataset.is_virtual or dataset.external:
                elsewhere.append(name)
            else:
                datasets[name] = dataset

    file.visititems_links(visit)
    return datasets, elsewhere


def _hdf5(datasets: dict[str, Any], elsewhere: list[str], reading: Reading) -> Field | Table:
    def shape_of(dataset: Any) -> tuple[int, ...]:
        return dataset.shape[:: -1 if "MATLAB_class" in dataset.attrs else 1]

    parts = {
        name: spelt(shape_of(dataset))
        for name, dataset in datasets.items()
        if dataset.dtype.kind in "biuf"
        and (dataset.size or 0) > 1
        and not (dataset.is_scale or name.startswith("#") or "MATLAB_sparse" in dataset.parent.attrs)
        and _text(dataset.attrs.get("MATLAB_class")) != "char"
    }
    name = reading.choose("datasets", parts | dict.fromkeys(elsewhere, "in another file"))
    if name in elsewhere:
        raise InputError(f"{name!r} {ELSEWHERE}")
    dataset = datasets[name]
    check_size(dataset.chunks or ())
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores columns first.
        stored = dataset[reading.part(shape_of(dataset), dataset.dtype)[::-1]].T
        return bare_array(Field(stored, (Axis(),) * stored.ndim), reading)

    scales = [next(iter(dimension.values()), None) for dimension in dataset.dims]
    scales = [scale if scale is not None and scale.name[1:] in datasets else None for scale in scales]
    names = [
        dimension.label or ("" if scale is None else scale.name.rpartition("/")[2])
        for dimension, scale in zip(dataset.dims, scales, strict=True)
    ]
    index = reading.part(dataset.shape, dataset.dtype, names)
    values, gaps = cf_values(dataset[index], dataset.attrs, netcdf=False)
    described = zip(kept(names, index), kept(scales, index), values.shape, strict=True)
    field = Field(values, tuple(_axis(*axis) for axis in described), gaps)
    return field if field.has_coordinates and not reading.wants_points else bare_array(field, reading)


def _netcdf(groups: Mapping[str, Any], reading: Reading) -> Field | Table:
    found = {}
    for path, group in groups.items():
        attributes = [group.attrs, *(variable.attrs for variable in group.variables.values())]
        helpers = {word for own in attributes for key in DESCRIBING for word in str(own.get(key, "")).split()}
        for name, variable in group.data_vars.items():
            if name not in helpers and variable.ndim and variable.dtype.kind in "biuf":
                found[f"{path}/{name}".lstrip("/")] = group, variable
    remarks = {name: f"{', '.join(array.dims)}: {spelt(array.shape)}" for name, (_, array) in found.items()}
    group, array = found[reading.choose("variables", remarks)]

    index = reading.part(array.shape, array.dtype, array.dims)
    values, gaps = cf_values(array.variable[index].values, array.attrs, netcdf=True)
    mapping = array.attrs.get("grid_mapping", "spatial_ref")
    crs = crs_of(array.assign_coords({mapping: group[mapping]}) if mapping in group else array)
    if array.ndim == 1 and reading.take("points") is not False:
        named = (name for name in str(array.attrs.get("coordinates", "")).split() if direction(name))
        places = [_axis(name, group.variables.get(name), len(values)) for name in named]
        if places and all(
            axis.coordinates is not None for axis in places
        ):  # Stations, or an unstructured mesh.
            points = np.column_stack([np.asarray(axis.labels) for axis in places])
            return Table(
                points, tuple(Axis(axis.name, unit=axis.unit) for axis in places), bare(values, gaps=gaps)
            )
    axes = []
    for name, size in zip(kept(array.dims, index), values.shape, strict=True):
        # A group may use the coordinates of the root.
        scale = next((own.variables[name] for own in (group, groups["/"]) if name in own.variables), None)
        axis = _axis("" if name.startswith("phony_dim") else name, scale, size)
        unit = axis.unit or (crs_unit(crs) if direction(name) in ("x", "y") else None)
        axes.append(Axis(axis.name, axis.labels, unit))
    field = Field(values, tuple(axes), gaps, crs)
    return bare_array(field, reading) if reading.wants_points else field


def _axis(name: str, scale: Any, size: int) -> Axis:
    """The axis that a coordinate variable or a dimension scale describes."""
    if scale is None or scale.shape != (size,):
        return Axis(name)
    labels = np.asarray(scale[...])
    if labels.dtype.kind not in "iuf":
        return Axis(name, labels.astype(str) if labels.dtype.kind in "OSU" else None)
    coordinates = labels * np.float64(1) * scale.attrs.get("scale_factor", 1) + scale.attrs.get(
        "add_offset", 0
    )
    return Axis(name, coordinates.astype(np.float64), unit_of(name, _text(scale.attrs.get("units"))))


def _text(attribute: Any) -> Any:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
