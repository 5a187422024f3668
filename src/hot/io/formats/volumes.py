"""NIfTI through nibabel and MRC through mrcfile, each in its stored order and with its voxels' places."""

from __future__ import annotations

from dataclasses import replace
from typing import IO

import numpy as np

from hot.errors import InputError
from hot.fields.field import Axis, Field, affine_axes
from hot.fields.names import unit_of
from hot.io.formats.parts import read_part
from hot.io.limits import spelt
from hot.io.reading import Reading, kept
from hot.runtime.arrays import Floats
from hot.runtime.extras import require

# IMOD writes IMOD_STAMP at byte IMOD_STAMP_AT. The 8-bit values of such a file are unsigned, unless the flags
# that follow have the bit IMOD_SIGNED.
IMOD_STAMP_AT, IMOD_STAMP, IMOD_SIGNED = 152, 1146047817, 1


def read_nifti(stream: IO[bytes], reading: Reading) -> Field:
    nibabel = require("nibabel", "reading NIfTI")
    second_version = stream.read(8)[4:] == b"n+2\0"
    stream.seek(0)
    image = (nibabel.Nifti2Image if second_version else nibabel.Nifti1Image).from_stream(stream)
    shape, steps, origin = image.shape, image.affine[:3, :3], image.affine[:3, 3]
    names = ["i", "j", "k", "time", "", "", ""][: len(shape)]
    sizes = image.header.get_zooms()[:3]
    if not np.allclose(sizes, np.linalg.norm(steps, axis=0)[: len(sizes)], rtol=1e-3):
        reading.warn(f"its voxel sizes ({spelt(sizes)}) are not those of its affine, which is the one used")
    unit = unit_of("", image.header.get_xyzt_units()[0]) or "mm"
    axes, basis = affine_axes((*shape, 1, 1)[:3], steps, origin, unit)
    axes = (*axes, *map(Axis, names[3:]))
    index = reading.part(shape, image.get_data_dtype(), names, axes)
    field, cut = Field(np.asarray(image.dataobj[index]), kept(axes[: len(shape)], index)), (*index, 0, 0)[:3]
    along = list(kept(range(3), cut))
    if len(along) == 3:
        return replace(field, basis=basis if len(field.shape) == 3 else None)
    if not len(along) == len(field.shape) == 2 or not axes[0].numeric:
        return field
    # A file of one slice keeps its position in space. A slice that the caller cut loses its offset across the
    # plane, so that parallel cuts coincide.
    basis = np.eye(3)[:, ["xyz".index(axis.name) for axis in axes[:3]]] if basis is None else basis
    across = 3 - sum(along)
    offset = basis[:, across] * axes[across].labels[0] * ((*shape, 1)[across] == 1)
    return replace(field, plane=np.column_stack([basis[:, along], offset]))


def read_mrc(stream: IO[bytes], reading: Reading) -> Field:
    interpreter = require("mrcfile.mrcinterpreter", "reading MRC").MrcInterpreter
    utils = require("mrcfile.utils", "reading MRC")

    class Reader(interpreter):  # type: ignore[misc, valid-type]
        def flush(self) -> None:
            """Do nothing: the base class would write the file back when it is closed."""

    # The length of the extended header is a 32-bit integer, in either byte order.
    stream.seek(92)
    length = stream.read(4)
    if min(int.from_bytes(length, order) for order in ("little", "big")) > 2**28:
        raise InputError("the MRC file is damaged: its extended header is over 256 MiB")
    stream.seek(0)
    header = Reader(stream, header_only=True).header
    shape, dtype = utils.data_shape_from_header(header), np.dtype(utils.data_dtype_from_header(header))
    stream.seek(IMOD_STAMP_AT)
    stamp, flags = np.frombuffer(stream.read(8), header.mode.dtype)
    if dtype == np.int8 and stamp == IMOD_STAMP and not flags & IMOD_SIGNED:
        dtype = np.dtype(np.uint8)

    # Sections, rows and columns may run along the cell's three edges in any order.
    along = [int(header[key]) - 1 for key in ("maps", "mapr", "mapc")]
    along = along if sorted(along) == [0, 1, 2] else [2, 1, 0]
    sizes = np.divide(
        header.cella.item(), [max(int(header[key]), 1) for key in ("mx", "my", "mz")], dtype=float
    )
    steps = (_cell_edges(header.cellb.item()) * np.where(sizes > 0, sizes, 1))[:, along]
    firsts = [int(header[key]) for key in ("nzstart", "nystart", "nxstart")]
    origin = np.array(header.origin.item(), float) if any(header.origin.item()) else steps @ firsts
    placed, basis = affine_axes((1, *shape)[-3:], steps, origin, "angstrom")
    named = (
        Axis("xyz"[k], axis.labels if sizes[k] > 0 else None, axis.unit)
        for k, axis in zip(along, placed, strict=True)
    )
    axes = [Axis(), *named][-len(shape) :]
    index = reading.part(shape, dtype, [axis.name for axis in axes], axes)
    values = read_part(stream, header.nbytes + int(header.nsymbt), shape, dtype, index)
    if basis is None or values.ndim == 3:
        return Field(values, kept(axes, index), basis=basis)
    plane = basis[:, list(kept(range(3), (0, *index)[-3:]))]
    return Field(values, kept(axes, index), plane=np.c_[plane, np.zeros(3)] if values.ndim == 2 else None)


def _cell_edges(angles: tuple[float, float, float]) -> Floats:
    """The directions of a crystal's edges, as columns. The first is along x, and the second in xy."""
    alpha, beta, gamma = (np.cos(np.radians(angle)) if 0 < angle < 180 else 0.0 for angle in angles)
    return np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]).T.astype(float)
