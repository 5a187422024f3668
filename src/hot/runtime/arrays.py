"""The array types that the package passes around, and the way in for a caller's numbers."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.runtime.memory import require_memory

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)


def real_array(values: Any, name: str) -> Floats:
    """A finite, C-ordered float64 copy of `values`."""
    if hasattr(values, "toarray"):
        require_memory(16 * math.prod(values.shape), f"{name}, as a dense array of shape {values.shape},")
        values = values.toarray()
    array, mask = unmasked(values, name)
    if mask is not None:
        raise InputError(f"{name} has masked entries; fill them first, for example with {name}.filled(0)")
    array = np.array(array, dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        where = first_index(~np.isfinite(array))
        raise InputError(
            f"{name} has {'a NaN' if np.isnan(array[where]) else 'an infinite value'} at {where}"
        )
    return array


def unmasked(values: Any, name: str) -> tuple[NDArray[Any], Mask | None]:
    """The real numbers of `values`, in their own type, and which of them are masked, if any are."""
    # A caller who has masked arrays has imported their module, which is slow to load.
    masked = sys.modules.get("numpy.ma")
    try:
        if masked and isinstance(values, list | tuple) and holds(values, masked.MaskedArray):
            values = _with_masks(values)
        array = np.asanyarray(values)
        mask = getattr(array, "mask", None)
        array = np.asarray(getattr(array, "unmasked", array))  # astropy's masked arrays have that name.
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64) if array.dtype.kind == "O" else array
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    return array, np.broadcast_to(mask, array.shape) if mask is not None and mask.any() else None


def _with_masks(values: Any) -> Any:
    if isinstance(values, list | tuple) and holds(values, np.ma.MaskedArray):
        return np.ma.stack([_with_masks(part) for part in values])
    return np.asanyarray(values)


def holds(values: list[Any] | tuple[Any, ...], kind: type) -> bool:
    """Whether there is a `kind` in these nested lists."""
    types = set(map(type, values))
    if any(issubclass(found, kind) for found in types):
        return True
    nested = any(issubclass(found, list | tuple) for found in types)
    return nested and any(holds(value, kind) for value in values if isinstance(value, list | tuple))


def plain_number(value: Any) -> float:
    """A number or a tensor of one element, as a float."""
    return float(value.item() if hasattr(value, "item") else value)


def first_index(mask: Mask) -> tuple[int, ...]:
    return tuple(int(index) for index in np.unravel_index(mask.argmax(), mask.shape))
