"""NumPy's and MATLAB's files, which hold bare arrays. Nothing is unpickled."""

from __future__ import annotations

import math
import struct
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.fields.field import Field, bare
from hot.io.formats.parts import CHUNK_BYTES, Inflated, read_part
from hot.io.limits import MAX_PIXELS, check_size, spelt
from hot.io.reading import Index, Reading
from hot.io.tables import array_table

MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
MATLAB_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MATLAB_COMPRESSED, MATLAB_COMPLEX = 15, 0x800


def read_npy(stream: IO[bytes], reading: Reading) -> Field:
    shape, _, dtype = npy_header(stream)
    return bare_array(bare(npy_values(stream, reading.part(shape, dtype))), reading)


def read_npz(stream: IO[bytes], reading: Reading) -> Field:
    import zipfile

    with zipfile.ZipFile(stream) as archive:
        headers = {}
        for member in archive.namelist():
            with archive.open(member) as content:
                headers[member.removesuffix(".npy")] = npy_header(content)[::2]
        if {"format", "shape", "data"} <= headers.keys() and headers["format"][1].kind in "SU":
            return _sparse_npz(stream, headers, reading)
        numeric = {name: shape for name, (shape, dtype) in headers.items() if shape and dtype.kind in "biuf"}
        # If no array is numeric, offer them all, so that reading one raises an error that names its type.
        shapes = numeric or {name: shape for name, (shape, _) in headers.items()}
        name = reading.choose("arrays", {name: spelt(shape) for name, shape in shapes.items()})
        with archive.open(f"{name}.npy") as content:
            content.MAX_SEEK_READ = CHUNK_BYTES  # type: ignore[attr-defined]
            return read_npy(content, reading)


def read_mat(stream: IO[bytes], reading: Reading) -> Field:
    """Read a MATLAB file of version 4 to 7. Version 7.3 is HDF5, and goes to that reader."""
    from scipy.io import loadmat, whosmat

    listed = whosmat(stream)
    shapes = {
        name: shape
        for name, shape, kind in listed
        if kind.startswith(MATLAB_NUMBERS) and math.prod(shape) > 1 and not name.startswith("__")
    }
    if not shapes and any(kind in ("struct", "cell") for _, _, kind in listed):
        raise InputError("its arrays are inside a struct or a cell; save one as a variable of its own")
    name = reading.choose("arrays", {name: spelt(shape) for name, shape in shapes.items()})
    index, shape = reading.part(shapes[name], float), shapes[name]
    if len(shape) > 2:
        values = _mat_part(stream, [entry[0] for entry in listed].index(name), shape, index)
        return bare_array(bare(values), reading)
    check_size(shape)
    values = loadmat(stream, variable_names=[name])[name]
    if hasattr(values, "toarray"):
        values = _dense(values)
    if values.dtype.kind == "c":
        raise InputError(f"it holds values of type {values.dtype}, not real numbers")
    return bare_array(bare(values[index]), reading)


def _mat_part(stream: IO[bytes], number: int, shape: tuple[int, ...], index: Index) -> NDArray[Any]:
    """Read `array[index]` of the dense variable at position `number`. SciPy would load the whole array."""
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"

    def element() -> tuple[int, int]:
        """Read a tag, and return (type, padded length) of its data. Up to 4 bytes are packed in the tag."""
        kind = struct.unpack(f"{order}I", stream.read(4))[0]
        size = 4 if kind >> 16 else struct.unpack(f"{order}I", stream.read(4))[0]
        return kind & 0xFFFF, size if kind >> 16 or kind == MATLAB_COMPRESSED else size + -size % 8

    for _ in range(number):
        stream.seek(element()[1], 1)
    if element()[0] == MATLAB_COMPRESSED:
        stream = Inflated(stream)  # type: ignore[assignment]
        element()
    flags, *_ = [stream.read(element()[1]) for _ in ("flags", "shape", "name")]
    if struct.unpack(f"{order}I", flags[:4])[0] & MATLAB_COMPLEX:
        raise InputError("it holds values of type complex128, not real numbers")
    dtype = np.dtype(order + MATLAB_TYPES[element()[0]])
    return read_part(stream, stream.tell(), shape[::-1], dtype, index[::-1]).T


def bare_array(field: Field, reading: Reading) -> Field:
    """Interpret an array that has no metadata: as points if the caller says so, and otherwise as a grid.

    A shape like that of a colour image gives a warning, or an error if the type is uint8.
    """
    shape = field.shape
    if reading.wants_points:
        return array_table(field, reading)
    if len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) > 4 and reading.options.get("ndim") != 3:
        doubt = f"its shape is {shape}, so it may be a colour image"
        advice = "pass --ndim 3 for a volume, or take one 2D slice with --slice axis2=0"
        if field.values.dtype == np.uint8:
            raise InputError(f"{doubt}; {advice}")
        reading.warn(f"{doubt}, but it was read as a volume; {advice}")
    narrow = len(shape) == 2 and shape[1] <= 4 and shape[0] >= 16
    return replace(field, narrow=narrow and reading.take("points") is None)


def npy_header(stream: IO[bytes]) -> Any:
    """Return (shape, whether it is in Fortran order, dtype) from the header of a .npy file."""
    npy = np.lib.format
    stream.seek(0)
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    return read(stream)


def npy_values(stream: IO[bytes], index: Index) -> NDArray[Any]:
    """Read `array[index]` from a .npy file whose header the caller has already checked."""
    shape, fortran, dtype = npy_header(stream)
    way = -1 if fortran else 1
    values = read_part(stream, stream.tell(), shape[::way], dtype, index[::way])
    return values.T if fortran else values


def _sparse_npz(stream: IO[bytes], headers: dict[str, Any], reading: Reading) -> Field:
    """Read a file from `scipy.sparse.save_npz` as a dense grid."""
    from scipy.sparse import load_npz

    for shape, dtype in headers.values():
        check_size([math.prod(shape), -(-dtype.itemsize // 8)], MAX_PIXELS)
    stream.seek(0)
    matrix = load_npz(stream)
    index = reading.part(matrix.shape, matrix.dtype)
    check_size(matrix.shape)
    return bare(_dense(matrix)[index])


def _dense(matrix: Any) -> NDArray[Any]:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # Otherwise a bad index would write outside the array.
    return matrix.toarray()
