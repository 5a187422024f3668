"""Open a file, tell its format from its first bytes, and hand it to the format's reader.

A reader is `read_<format>(stream, reading)`. It gets an open stream and never a name, so that no library can
take the name for a URL. Each reader and its library are imported only when a file needs them.
"""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, cast

from hot.errors import InputError, ProblemTooLarge
from hot.fields.field import Field
from hot.io.formats.signatures import SUFFIXES, format_of, refuse_known
from hot.io.limits import MAX_PIPE_BYTES
from hot.io.masses import as_masses
from hot.io.reading import PathLike, Reading

HEAD_BYTES = 1024
READERS = {
    "text": "text.read_text",
    "ESRI ASCII": "formats.geo.read_esri",
    "TIFF": "formats.tiff.read_tiff",
    "npy": "formats.arrays.read_npy",
    "npz": "formats.arrays.read_npz",
    "MATLAB": "formats.arrays.read_mat",
    "HDF5": "formats.hdf.read_hdf5",
    "NetCDF": "formats.netcdf.read_classic",
    "NIfTI": "formats.volumes.read_nifti",
    "MRC": "formats.volumes.read_mrc",
    "FITS": "formats.fits.read_fits",
    "xlsx": "formats.sheets.read_xlsx",
}
OFTEN_GZIPPED = ("NIfTI", "MRC", "FITS")


def read_file(reading: Reading) -> Field:
    """The masses in a file, on a grid or at points."""
    with opened(reading.path) as (stream, head):
        return as_masses(_decoded(stream, head, reading), reading)


def _decoded(stream: IO[bytes], head: bytes, reading: Reading) -> Field:
    suffix = Path(reading.path).suffix.lower()
    if head.startswith(b"\x1f\x8b"):
        import gzip

        with damage_reported("gzip"), gzip.GzipFile(fileobj=stream, mode="rb") as unpacked:
            inner = cast(IO[bytes], unpacked)
            kind = format_of(inner.read(HEAD_BYTES), inner, "")
            if kind not in OFTEN_GZIPPED:
                raise InputError("it is compressed with gzip; unpack it first")
            found = _read_as(kind, inner, reading)
            inner.read(2**16)  # The checksum is tested at the end of the stream.
            return found
    kind = format_of(head, stream, suffix)
    if kind is None:
        refuse_known(head)
        if suffix in SUFFIXES:
            raise InputError(f"it does not start like a {suffix} file: it is damaged, or of another format")
    return _read_as(kind or "text", stream, reading)


def _read_as(kind: str, stream: IO[bytes], reading: Reading) -> Field:
    module, _, name = READERS.get(kind, "formats.images.read_picture").rpartition(".")
    reader = getattr(import_module(f"hot.io.{module}"), name)
    stream.seek(0)
    if kind == "text":
        return reader(stream, reading)
    with damage_reported(kind):
        return reader(stream, reading)


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:  # Decoders report damage with nearly every type of exception.
        raise InputError(f"the {kind} file is truncated or damaged: {error}") from None


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[IO[bytes], bytes]]:
    """Yield (a seekable stream, its first bytes). Errors raised while it is open gain the file's name."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            stream = file if file.seekable() else _drained(file)
            head = stream.read(HEAD_BYTES)
            stream.seek(0)
            if not head:
                raise InputError("the file is empty")
            yield stream, head
    except OSError as error:
        remote = re.match(r"[a-z][a-z0-9+]+:/|/vsi", str(path))
        cause = "hot reads only local files; download it first" if remote else error.strerror or error
        raise InputError(f"cannot read {path}: {cause}") from None
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _drained(pipe: IO[bytes]) -> IO[bytes]:
    content = pipe.read(MAX_PIPE_BYTES + 1)
    if len(content) > MAX_PIPE_BYTES:
        raise ProblemTooLarge(f"the pipe holds more than the limit of {MAX_PIPE_BYTES:,} bytes")
    return io.BytesIO(content)
