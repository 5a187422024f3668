"""What a reader finds in a file: a grid of values or a table of points, with whatever places them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.geometry.fields import Mask, direction
from hot.runtime.arrays import Floats

# The start of a GeoTIFF's projection when rasterio is not there to name it.
UNREAD_CRS = "GeoTIFF keys "


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a grid or one coordinate of a table. `labels` has a number or a word for each bin."""

    name: str = ""
    labels: NDArray[Any] | None = None
    unit: str | None = None

    @property
    def coordinates(self) -> Floats | None:
        return self.labels if self.labels is not None and self.labels.dtype.kind == "f" else None

    @property
    def role(self) -> str:
        """What pairs it with an axis of another file: "lon" and "easting" are both "x"."""
        return direction(self.name) or self.name.lower()


@dataclass(frozen=True, eq=False)
class Field:
    """A grid.

    Attributes:
        values: as stored, until `hot.io.masses` has made masses of them.
        axes: one for each axis of `values`.
        gaps: the bins that are declared missing.
        crs: the projection.
        basis: for a rotated or sheared grid, the direction of each axis as a column, over (x, y, z).
        white: the value that holds no mass under `invert`; by default, the largest.
        finished: `nodata` and `invert` have been applied, as they must be before colours are mixed.
        narrow: it has few columns and no row labels, so it could be a table of points.
        place: names a bin in the file's own terms.
    """

    values: NDArray[Any]
    axes: tuple[Axis, ...]
    gaps: Mask | None = None
    crs: str | None = None
    basis: Floats | None = None
    white: float | None = None
    finished: bool = False
    narrow: bool = False
    place: Callable[[tuple[int, ...]], str] = "the value at {}".format

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def has_coordinates(self) -> bool:
        known = [axis.coordinates is not None for axis in self.axes]
        return any(known) and all(has or size == 1 for has, size in zip(known, self.shape, strict=True))

    @property
    def ticks(self) -> tuple[Floats, ...]:
        """The coordinates along each axis, of a field that has them all."""
        return tuple(np.asarray(axis.coordinates) for axis in self.axes)

    def transposed(self, order: Sequence[int]) -> Field:
        return replace(
            self,
            values=self.values.transpose(order),
            axes=tuple(self.axes[k] for k in order),
            gaps=None if self.gaps is None else self.gaps.transpose(order),
            basis=None if self.basis is None else self.basis[:, order],
        )

    def reordered(self, k: int, order: NDArray[np.intp]) -> Field:
        """With the bins along axis `k`, and their labels, in `order`."""
        if (order == np.arange(len(order))).all():
            return self
        axes = list(self.axes)
        axes[k] = replace(axes[k], labels=np.asarray(axes[k].labels)[order])
        gaps = None if self.gaps is None else self.gaps.take(order, k)
        return replace(self, values=self.values.take(order, k), axes=tuple(axes), gaps=gaps)

    def reshaped(self, shape: tuple[int, ...], axes: tuple[Axis, ...]) -> Field:
        gaps = None if self.gaps is None else self.gaps.reshape(shape)
        return replace(self, values=self.values.reshape(shape), axes=axes, gaps=gaps)


@dataclass(frozen=True, eq=False)
class Table:
    """Points: (n, d) coordinates, an axis for each of the d, and the n weights as a field of one axis."""

    points: Floats
    axes: tuple[Axis, ...]
    weights: Field


def bare(values: NDArray[Any], **details: Any) -> Field:
    """A grid whose file says nothing of its axes."""
    return Field(values, (Axis(),) * values.ndim, **details)


def affine_axes(
    shape: Sequence[int], steps: Floats, origin: Floats, unit: str | None
) -> tuple[tuple[Axis, ...], Floats | None]:
    """The axes and basis of a grid whose bin `i` lies at `origin + steps @ i`, in (x, y, z)."""
    lengths = np.linalg.norm(steps, axis=0)
    if not (np.isfinite(steps).all() and np.isfinite(origin).all() and np.linalg.det(steps)):
        return (Axis(),) * len(shape), None
    leading = np.abs(steps).argmax(axis=0)
    lengths *= np.sign(steps[leading, range(len(shape))])
    basis = steps / lengths
    upright = np.eye(len(shape))[:, leading]
    aligned = np.abs(basis - upright).max() < 1e-7
    starts = origin[leading] if aligned else np.linalg.solve(basis, origin)
    axes = tuple(
        Axis("xyz"[k], start + step * np.arange(size), unit)
        for k, start, step, size in zip(leading, starts, lengths, shape, strict=True)
    )
    return axes, None if aligned else basis
