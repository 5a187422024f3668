"""Read part of an array that a file stores in C order, using memory in proportion to the part."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hot.io.reading import Index, kept

CHUNK_BYTES = 2**22


class Inflated:
    """The rest of a stream, unpacked by zlib as it is read. It can only seek forward."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._inflater, self._position = stream, zlib.decompressobj(), 0

    def read(self, size: int) -> bytes:
        content = bytearray()
        while len(content) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._stream.read(2**16)
            content += (piece := self._inflater.decompress(packed, size - len(content)))
            if not packed and not piece:
                break
        self._position += len(content)
        return bytes(content)

    def seek(self, position: int) -> None:
        while self._position < position and self.read(min(position - self._position, CHUNK_BYTES)):
            pass

    def tell(self) -> int:
        return self._position


def read_part(
    stream: IO[bytes], start: int, shape: Sequence[int], dtype: np.dtype[Any], index: Index, stride: int = 0
) -> NDArray[Any]:
    """Read `array[index]`. The array starts at byte `start`, with rows `stride` bytes apart (0: adjacent)."""
    row = math.prod(shape[1:]) * dtype.itemsize
    stride, first = stride or row, index[0]
    rows = range(shape[0]) if isinstance(first, slice) else range(first, first + 1)
    part = np.empty((len(rows), *kept(shape[1:], index[1:])), dtype.newbyteorder("="))
    for top in range(0, len(rows), step := max(CHUNK_BYTES // stride, 1)):
        count, offset = min(step, len(rows) - top), start + rows[top] * stride
        if row > CHUNK_BYTES:
            part[top] = read_part(stream, offset, shape[1:], dtype, index[1:])
            continue
        stream.seek(offset)
        if len(content := stream.read((count - 1) * stride + row)) < (count - 1) * stride + row:
            raise ValueError("its values run past the end of the file")
        block = np.ndarray((count, row), np.uint8, content, strides=(stride, 1)).copy()
        part[top : top + count] = block.view(dtype).reshape(count, *shape[1:])[(slice(None), *index[1:])]
    return part if isinstance(first, slice) else part[0]
