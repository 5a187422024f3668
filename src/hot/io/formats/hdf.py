"""HDF5 through h5py, including MATLAB 7.3 files. Data kept in other files is refused."""

from __future__ import annotations

from pathlib import Path
from typing import IO, Any

from hot.errors import InputError
from hot.fields.field import Axis, Field, bare
from hot.fields.gaps import cf_values
from hot.fields.labelled import axis_of, kind_of
from hot.io.formats.arrays import bare_array
from hot.io.formats.netcdf import coordinate, read_netcdf4, texts
from hot.io.limits import check_size, spelt
from hot.io.reading import Reading, kept
from hot.runtime.extras import require

ELSEWHERE = "keeps its data in another file, which hot does not follow; copy the data into one file"


def read_hdf5(stream: IO[bytes], reading: Reading) -> Field:
    named_netcdf = Path(reading.path).suffix.lower() in (".nc", ".nc4")
    if named_netcdf:
        require("xarray", "reading NetCDF")  # The install command in its error brings h5py too.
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
    return read_netcdf4(stream, reading)


def _contents(h5py: Any, file: Any) -> tuple[dict[str, Any], list[str]]:
    """Return (the datasets stored in `file` itself by name, the names of those stored in other files)."""
    datasets, elsewhere = {}, []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            elsewhere.append(name)
        # Soft links are skipped: each leads to a dataset that is visited anyway, or through an external link.
        elif isinstance(link, h5py.HardLink) and isinstance(dataset := file[name], h5py.Dataset):
            if dataset.is_virtual or dataset.external:
                elsewhere.append(name)
            else:
                datasets[name] = dataset

    file.visititems_links(visit)
    return datasets, elsewhere


def _hdf5(datasets: dict[str, Any], elsewhere: list[str], reading: Reading) -> Field:
    def shape_of(dataset: Any) -> tuple[int, ...]:
        return dataset.shape[:: -1 if "MATLAB_class" in dataset.attrs else 1]

    parts = {
        name: spelt(shape_of(dataset))
        for name, dataset in datasets.items()
        if dataset.dtype.kind in "biuf"
        and (dataset.size or 0) > 1
        and not (dataset.is_scale or name.startswith("#") or "MATLAB_sparse" in dataset.parent.attrs)
        and texts(dataset.attrs).get("MATLAB_class") != "char"
    }
    name = reading.choose("datasets", parts | dict.fromkeys(elsewhere, "in another file"))
    if name in elsewhere:
        raise InputError(f"{name!r} {ELSEWHERE}")
    dataset = datasets[name]
    check_size(dataset.chunks or ())
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores columns first.
        stored = dataset[reading.part(shape_of(dataset), dataset.dtype)[::-1]].T
        return bare_array(bare(stored), reading)

    scales = [next(iter(dimension.values()), None) for dimension in dataset.dims]
    scales = [scale if scale is not None and scale.name[1:] in datasets else None for scale in scales]
    names = [
        dimension.label or ("" if scale is None else scale.name.rpartition("/")[2])
        for dimension, scale in zip(dataset.dims, scales, strict=True)
    ]
    kinds = [Axis(kind=None if scale is None else kind_of("", texts(scale.attrs))) for scale in scales]
    index = reading.part(dataset.shape, dataset.dtype, names, kinds)
    values, gaps = cf_values(dataset[index], dataset.attrs, netcdf=False)
    described = zip(kept(names, index), kept(scales, index), values.shape, strict=True)
    field = Field(values, tuple(_axis(*axis) for axis in described), gaps)
    return field if field.has_coordinates and not reading.wants_points else bare_array(field, reading)


def _axis(name: str, scale: Any, size: int) -> Axis:
    if scale is None or scale.shape != (size,):
        return Axis(name)
    return axis_of(name, coordinate(scale[...], scale.attrs), texts(scale.attrs))
