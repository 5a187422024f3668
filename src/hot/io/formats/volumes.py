"""NIfTI through nibabel and MRC through mrcfile, each in its stored order and with its voxels' places."""

from __future__ import annotations

from typing import IO

import numpy as np

from hot.errors import InputError
from hot.geometry.fields import unit_of
from hot.io.field import Axis, Field, affine_axes
from hot.io.limits import check_size, spelt
from hot.io.reading import Reading, kept
from hot.runtime.extras import require


def read_nifti(stream: IO[bytes], reading: Reading) -> Field:
    nibabel = require("nibabel", "reading NIfTI")
    second_version = stream.read(8)[4:] == b"n+2\0"
    stream.seek(0)
    image = (nibabel.Nifti2Image if second_version else nibabel.Nifti1Image).from_stream(stream)
    shape, steps, origin = image.shape, image.affine[:3, :3], image.affine[:3, 3]
    names = ["i", "j", "k", "time", "", "", ""][: len(shape)]
    index = reading.part(shape, image.get_data_dtype(), names)
    values = np.asarray(image.dataobj[index])

    sizes = image.header.get_zooms()[:3]
    if not np.allclose(sizes, np.linalg.norm(steps, axis=0)[: len(sizes)], rtol=1e-3):
        reading.warn(f"its voxel sizes ({spelt(sizes)}) are not those of its affine, which is the one used")
    unit = unit_of("", image.header.get_xyzt_units()[0]) or "mm"
    axes, basis = affine_axes((*shape, 1, 1)[:3], steps, origin, unit)
    axes = kept([*axes, *map(Axis, names[3:])][: len(shape)], index)
    if basis is not None and kept(names, index) != ("i", "j", "k"):
        # A slanted slice has no place among upright ones, so it is measured from its own corner.
        own = [Axis(names[k], np.arange(shape[k]) * float(size), unit) for k, size in enumerate(sizes)]
        return Field(values, kept([*own, *map(Axis, names[3:])], index))
    return Field(values, axes, basis=basis)


def read_mrc(stream: IO[bytes], reading: Reading) -> Field:
    interpreter = require("mrcfile.mrcinterpreter", "reading MRC").MrcInterpreter
    utils = require("mrcfile.utils", "reading MRC")

    class Reader(interpreter):  # type: ignore[misc, valid-type]
        def flush(self) -> None:
            """The base class writes the file back when it is closed."""

    # The length of the extended header is a 32-bit integer, in either byte order.
    stream.seek(92)
    length = stream.read(4)
    if min(int.from_bytes(length, order) for order in ("little", "big")) > 2**28:
        raise InputError("the MRC file is damaged: its extended header is over 256 MiB")
    stream.seek(0)
    header = Reader(stream, header_only=True).header
    shape = utils.data_shape_from_header(header)
    check_size(shape)

    # Sections, rows and columns may run along x, y and z in any order.
    along = [int(header[key]) - 1 for key in ("maps", "mapr", "mapc")]
    if sorted(along) != [0, 1, 2]:
        along = [2, 1, 0]
    origin = header.origin.item()
    axes = [Axis("")]
    for k, size, first in zip(along, (1, *shape)[-3:], ("nzstart", "nystart", "nxstart"), strict=True):
        step = float(header.cella.item()[k]) / max(int(header["m" + "xyz"[k]]), 1)
        start = origin[k] if any(origin) else step * int(header[first])
        axes.append(Axis("xyz"[k], start + step * np.arange(size) if step > 0 else None, "angstrom"))
    axes = axes[-len(shape) :]
    index = reading.part(shape, utils.data_dtype_from_header(header), [axis.name for axis in axes])
    stream.seek(0)
    return Field(Reader(stream).data[index], kept(axes, index))
