"""The array types that the package passes around, and the way in for a caller's numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.runtime.memory import require_memory

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

EPSILON = float(np.finfo(np.float64).eps)


def real_array(values: Any, name: str) -> Floats:
    """A finite, C-ordered float64 copy of `values`."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them first, for example with {name}.filled(0)")
    if hasattr(values, "toarray"):
        require_memory(16 * math.prod(values.shape), f"{name}, as a dense array of shape {values.shape},")
        values = values.toarray()
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        where = first_index(~np.isfinite(array))
        raise InputError(
            f"{name} has {'a NaN' if np.isnan(array[where]) else 'an infinite value'} at {where}"
        )
    return array


def first_index(mask: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(int(index) for index in np.unravel_index(mask.argmax(), mask.shape))
