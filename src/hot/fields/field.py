"""Values on a grid or at points, with the names and coordinates of their axes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.fields.names import direction, factor
from hot.runtime.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a grid, or one coordinate of some points.

    Attributes:
        labels: a float or a word for each bin.
        kind: "x", "y", "z" or "t", if the metadata say which it is.
    """

    name: str = ""
    labels: Any = None
    unit: str | None = None
    kind: str | None = None

    @property
    def numeric(self) -> bool:
        return self.labels is not None and self.labels.dtype.kind == "f"

    @property
    def role(self) -> str:
        """The key that matches this axis with one of another field: "lon" and "easting" are both "x"."""
        return self.kind or direction(self.name) or self.name.lower()

    @property
    def title(self) -> str:
        """The axis's name, or its `kind` if that is "x" or "y" and the name does not say so."""
        return self.kind if self.kind in ("x", "y") and self.kind != direction(self.name) else self.name

    @property
    def heading(self) -> int:
        """1 if the labels are numbers that rise throughout, −1 if they fall throughout, and otherwise 0."""
        steps = np.diff(self.labels) if self.numeric else np.zeros(1)
        return int((steps > 0).all()) - int((steps < 0).all())

    @property
    def counts(self) -> bool:
        """Whether the axis has no labels, or only numbers its bins from 0 or 1 with no unit."""
        labels = self.labels
        return labels is None or (
            not self.unit and any(np.array_equal(labels, np.arange(len(labels)) + k) for k in (0, 1))
        )

    @property
    def shuffled(self) -> bool:
        return self.numeric and bool((np.diff(self.labels) < 0).any() and (np.diff(self.labels) > 0).any())

    def places_of(self, wanted: Axis) -> Integers | None:
        """Return the index on this axis of each label of `wanted`, or None unless both have the same set."""
        own, other, scale = self.labels, wanted.labels, factor(self.unit, wanted.unit)
        if own is None or other is None or own.shape != other.shape or self.numeric != wanted.numeric:
            return None
        if scale == 1 and np.array_equal(own, other, equal_nan=self.numeric):
            return np.arange(len(own))
        if self.numeric:
            ranks, wanted_ranks = np.argsort(own, kind="stable"), np.argsort(other, kind="stable")
            same = scale is not None and same_axis(scale * own[ranks], other[wanted_ranks])
            return ranks[np.argsort(wanted_ranks)] if same else None
        places = {label: place for place, label in enumerate(own.tolist())}
        if len(places) < len(own) or places.keys() != set(other.tolist()):
            return None
        return np.array([places[label] for label in other.tolist()])


@dataclass(frozen=True, eq=False)
class Field:
    """A grid, or a *table*: weights on one axis, at the points that `places` gives.

    Attributes:
        axes: one for each axis of `values`.
        gaps: the bins that are declared missing.
        crs: the projection.
        basis: for a rotated or sheared grid, the direction of each axis as a column, over (x, y, z).
        plane: for a slice in space, the matrix that takes its two labels and 1 to (x, y, z).
        places: coordinates whose labels are shaped like `values`, as in a table or a curvilinear grid.
        frame: whether it came from pandas, where rows and columns have fixed meanings.
        white: the value that holds no mass under `invert`; by default, the largest.
        finished: whether `nodata` and `invert` are already applied, as they must be before colours are mixed.
        narrow: whether this grid could instead be a table with one point in each row.
        place: turns a bin's index into words for an error message, such as its line and column.
    """

    values: NDArray[Any]
    axes: tuple[Axis, ...]
    gaps: Mask | None = None
    crs: str | None = None
    basis: Floats | None = None
    plane: Floats | None = None
    places: tuple[Axis, ...] = ()
    frame: bool = False
    white: float | None = None
    finished: bool = False
    narrow: bool = False
    place: Callable[[tuple[int, ...]], str] = "the value at {}".format

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def is_table(self) -> bool:
        return len(self.axes) == 1 and bool(self.places)

    @property
    def coordinates(self) -> tuple[Axis, ...]:
        return self.places if self.is_table else self.axes

    @property
    def has_coordinates(self) -> bool:
        """Whether the axes give the bins' coordinates. If there are `places`, mere bin numbers do not."""
        known = [axis.numeric and not (self.places and axis.counts) for axis in self.axes]
        return any(known) and all(has or size == 1 for has, size in zip(known, self.shape, strict=True))

    @property
    def is_placed(self) -> bool:
        """Whether its axes or its `places` say where its values lie."""
        return bool(self.places) or self.has_coordinates

    @property
    def ticks(self) -> tuple[Floats, ...]:
        return tuple(axis.labels for axis in self.axes)

    @property
    def points(self) -> Floats:
        return np.stack([axis.labels for axis in self.places], axis=-1)

    @property
    def masked(self) -> NDArray[Any]:
        return np.ma.MaskedArray(self.values, False if self.gaps is None else self.gaps)

    def mapped(self, change: Callable[[Any], Any], axes: Sequence[Axis]) -> Field:
        """Return a copy on the new `axes`, with `change` applied to the values, the gaps and the places."""
        places = tuple(replace(axis, labels=change(axis.labels)) for axis in self.places)
        gaps = None if self.gaps is None else change(self.gaps)
        return replace(self, values=change(self.values), axes=tuple(axes), gaps=gaps, places=places)

    def transposed(self, order: Sequence[int]) -> Field:
        return replace(
            self.mapped(lambda array: array.transpose(order), [self.axes[k] for k in order]),
            basis=None if self.basis is None else self.basis[:, order],
            plane=None if self.plane is None else self.plane[:, [*order, 2]],
        )

    def taken(self, k: int, order: Integers | None) -> Field:
        """Return the field with its bins along axis `k` in `order`. None leaves them as they are."""
        if order is None or (np.diff(order) == 1).all():
            return self
        labels = self.axes[k].labels
        axes = self.relabelled(k, labels=None if labels is None else labels[order]).axes
        return self.mapped(lambda array: array.take(order, k), axes)

    def relabelled(self, k: int, **changes: Any) -> Field:
        axes = list(self.axes)
        axes[k] = replace(axes[k], **changes)
        return replace(self, axes=tuple(axes))

    def with_coordinates(self, axes: Sequence[Axis]) -> Field:
        return replace(self, places=tuple(axes)) if self.is_table else replace(self, axes=tuple(axes))


def same_axis(first: Floats, second: Floats) -> bool:
    """Whether two axes agree within 0.001 of a bin, or within float32 rounding but at most 0.1 of a bin."""
    if first.shape != second.shape:
        return False
    rounding = 2.0**-23 * np.abs(first).max()
    step = np.abs(np.diff(first)).min() if len(first) > 1 else 10 * rounding
    return bool(np.abs(first - second).max() <= max(1e-3 * step, min(rounding, 0.1 * step)))


def bare(values: NDArray[Any], **details: Any) -> Field:
    """Return a field whose axes have no names or labels."""
    return Field(values, (Axis(),) * values.ndim, **details)


def affine_axes(
    shape: Sequence[int], steps: Floats, origin: Floats, unit: str | None
) -> tuple[tuple[Axis, ...], Floats | None]:
    """Return (axes, basis) of a grid whose bin `i` lies at `origin + steps @ i`, in (x, y, z).

    The basis is None unless the grid is rotated or sheared.
    """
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
