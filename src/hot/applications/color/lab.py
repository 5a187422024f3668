"""sRGB and CIE-Lab (D65). Colours are float32 arrays of shape (3, n), which keeps each channel contiguous."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Colors = NDArray[np.float32]

# IEC 61966-2-1. Each row is divided by the white point, so that greys have no chrominance.
_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
_TO_XYZ /= _TO_XYZ.sum(axis=1, keepdims=True)
TO_RGB = np.linalg.inv(_TO_XYZ)
KNEE = 6 / 29


def to_lab(rgb: Colors) -> Colors:
    """sRGB in [0, 1] as (L, a, b)."""
    linear = np.where(rgb > 0.04045, _power((rgb + 0.055) / 1.055, 2.4), rgb / 12.92)
    xyz = _mixed(_TO_XYZ, linear)
    x, y, z = np.where(xyz > KNEE**3, _power(xyz, 1 / 3), xyz / (3 * KNEE**2) + 4 / 29)
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def to_rgb(lab: Colors) -> Colors:
    """(L, a, b) as sRGB in [0, 1]. Colours outside the gamut are clipped, so call `into_gamut` first."""
    y = (lab[0] + 16) / 116
    roots = np.stack([y + lab[1] / 500, y, y - lab[2] / 200])
    xyz = np.where(roots > KNEE, roots * roots * roots, 3 * KNEE**2 * (roots - 4 / 29))
    linear = _mixed(TO_RGB, xyz)
    return np.where(linear > 0.0031308, 1.055 * _power(linear, 1 / 2.4) - 0.055, 12.92 * linear).clip(0, 1)


def _power(base: Colors, exponent: float) -> Colors:
    """Use `exp` and `log`, which NumPy vectorises in float32 on more processors than `power`."""
    return np.exp(exponent * np.log(np.maximum(base, 1e-9)))


def _mixed(matrix: NDArray[np.float64], colors: Colors) -> Colors:
    """`matrix @ colors`, without waking BLAS's threads from inside our own."""
    return np.stack([r * colors[0] + g * colors[1] + b * colors[2] for r, g, b in matrix.tolist()])
