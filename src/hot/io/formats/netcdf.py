"""NetCDF. Only the chosen slice is loaded. It becomes a DataArray, and then a field as any DataArray does."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hot.fields.field import Axis, Field
from hot.fields.gaps import cf_values
from hot.fields.labelled import axis_of, kind_of, labelled
from hot.io.formats.arrays import bare_array
from hot.io.formats.parts import read_part
from hot.io.limits import spelt
from hot.io.reading import Index, Reading, kept
from hot.runtime.extras import require

# These attributes name a variable's auxiliary variables, which are not offered as data.
DESCRIBING = ("bounds", "climatology", "grid_mapping", "coordinates")
# The steps of xarray that are turned off. Its indexes would load coordinates before their size is checked.
STEPS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "create_default_indexes")

Load = Callable[[str, Any, Index], NDArray[Any]]


def read_netcdf4(stream: IO[bytes], reading: Reading) -> Field:
    xarray, _ = require("xarray", "reading NetCDF"), require("h5netcdf", "reading NetCDF-4")
    stream.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        groups = xarray.open_groups(
            stream, engine="h5netcdf", phony_dims="sort", **dict.fromkeys(STEPS, False)
        )
    with ExitStack() as opened:
        groups = {path: opened.enter_context(group) for path, group in groups.items()}
        said = [group.attrs.get("coordinates", "") for group in groups.values()]
        groups = {path: group.variables for path, group in groups.items()}
        return _field(groups, said, lambda _, variable, index: variable[index].values, reading)


def read_classic(stream: IO[bytes], reading: Reading) -> Field:
    """Read classic NetCDF. SciPy parses only the header, since it would load or map the whole file."""
    from scipy.io import netcdf_file

    class Header(netcdf_file):
        def _read_var_array(self) -> None:
            self.fp.read(4)
            listed.extend(self._read_var() for _ in range(self._unpack_int()))

        def close(self) -> None:
            """Do nothing: the caller owns the stream."""

        __del__ = close

    xarray, listed = require("xarray", "reading NetCDF"), list[Any]()
    header, size = Header(stream, mmap=False), stream.seek(0, 2)
    # Variables with an unlimited axis are interleaved record by record. If there is only one, its records are
    # not padded.
    lengths = [length for _, _, shape, *_, length in listed if shape[:1] == (None,)]
    variables, stored = {}, {}
    for name, dims, shape, attributes, _, _, dtype, start, _ in listed:
        stride = sum(lengths) * (len(lengths) > 1 and shape[:1] == (None,))
        shape, dtype = tuple(header._recs if side is None else side for side in shape), np.dtype(dtype)
        if dtype.kind == "S" and len(shape) > 1:
            dims, shape, dtype = dims[:-1], shape[:-1], np.dtype(f"S{shape[-1]}")
        variables[name] = xarray.Variable(dims, np.broadcast_to(np.zeros((), dtype), shape), attributes)
        if start + variables[name].nbytes > size:
            raise ValueError("its values run past the end of the file")
        stored[name] = start, shape, dtype, stride

    def load(name: str, _: Any, index: Index) -> NDArray[Any]:
        start, shape, dtype, stride = stored[name]
        return read_part(stream, start, shape, dtype, index, stride)

    return _field({"/": variables}, [texts(header._attributes).get("coordinates", "")], load, reading)


def _field(groups: Mapping[str, Any], spare: list[str], load: Load, reading: Reading) -> Field:
    """Choose a variable and load it. `spare` holds the `coordinates` attributes of the file or its groups."""
    found = {}
    for path, group in groups.items():
        said = (texts(variable.attrs).get(key, "") for variable in group.values() for key in DESCRIBING)
        helpers = {word for words in (*said, *spare) for word in str(words).split()}
        for name, variable in group.items():
            if name not in {*helpers, *variable.dims} and variable.ndim and variable.dtype.kind in "biuf":
                # A group may use the coordinates of the root.
                found[f"{path}/{name}".lstrip("/")] = name, variable, {**groups["/"], **group}
    remarks = {name: f"{', '.join(own.dims)}: {spelt(own.shape)}" for name, (_, own, _) in found.items()}
    name, variable, others = found[reading.choose("variables", remarks)]
    attributes, dims = texts(variable.attrs), variable.dims

    def ends(key: str) -> Axis:
        if key not in others or others[key].dims != (key,) or not others[key].size:
            return Axis(key)
        labels = [load(key, others[key], (place,)) for place in (0, others[key].size - 1)]
        return axis_of(key, coordinate(np.array(labels), others[key].attrs), texts(others[key].attrs))

    index = reading.part(variable.shape, variable.dtype, dims, list(map(ends, dims)))
    values, gaps = cf_values(load(name, variable, index), attributes, netcdf=True)
    coordinates, named = {}, str(attributes.get("coordinates", "")).split()
    for key, own in others.items():
        wanted = key in dims or key in named or (own.ndim == 1 < len(dims) and kind_of(key, texts(own.attrs)))
        if wanted and key != name and own.sizes.items() <= variable.sizes.items():
            part = tuple(index[dims.index(dim)] for dim in own.dims)
            if left := kept(own.dims, part):
                coordinates[key] = left, coordinate(load(key, own, part), own.attrs), texts(own.attrs)
    if (mapping := attributes.get("grid_mapping", "spatial_ref")) in others:
        coordinates["spatial_ref"] = (), np.zeros(()), texts(others[mapping].attrs)
    array = require("xarray", "reading NetCDF").DataArray(values, coordinates, kept(dims, index))
    field = labelled(array.assign_attrs(crs=attributes.get("crs")), name)
    assert field is not None
    field = replace(field, gaps=gaps)
    if field.is_table:
        return (
            replace(field, places=()) if reading.take("points") is False else replace(field, axes=(Axis(),))
        )
    return bare_array(field, reading) if reading.wants_points else field


def coordinate(stored: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    if stored.dtype.kind not in "iuf":
        return stored.astype(str)
    return stored * np.float64(attributes.get("scale_factor", 1)) + np.float64(
        attributes.get("add_offset", 0)
    )


def texts(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes, with bytes as text. Those of HDF5's own bookkeeping are left out."""
    own = {key: attributes[key] for key in attributes if not key.endswith("_LIST")}
    return {key: x.decode(errors="replace") if isinstance(x, bytes) else x for key, x in own.items()}
