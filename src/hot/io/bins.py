"""Place grids by their bin indices, and warn when that overrides what their files declare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hot.errors import InputError
from hot.fields.align import aligned, disagreement
from hot.fields.field import Axis, Field
from hot.fields.gaps import warn_if_gaps_differ
from hot.fields.names import factor
from hot.io.inputs import BINS, SPACING_UNIT, Inputs, grid_inputs
from hot.io.limits import smaller, spelt
from hot.io.reading import flag, points_advice
from hot.io.resample import resize, solvable_shape
from hot.runtime.arrays import real_array
from hot.runtime.notices import warn


class Layout(NamedTuple):
    """The arguments of `read_inputs` that size and place the bins."""

    res: Any
    spacing: Any
    target_spacing: Any
    target_origin: Any


def in_bins(fields: list[Field], names: list[str], layout: Layout, unasked: bool) -> Inputs:
    """Place the grids by their bin indices, with their first bins at one point unless `layout` moves one.

    `unasked` means that the caller did not choose bins, so a doubtful case is an error or a warning.
    """
    first, ndim = fields[0], len(fields[0].shape)
    stored, fields = fields, [first, *(like(field, first) for field in fields[1:])]
    two_grids = layout.target_spacing is not None or layout.target_origin is not None
    for field, unturned, name in zip(fields[1:], stored[1:], names[1:], strict=True):
        if unasked and not two_grids:
            if layout.res is None and field.shape != first.shape:
                raise InputError(_other_size(first, unturned, (names[0], name)))
            _warn_of_disagreement(first, field, f"{names[0]} and {name}")
        warn_if_gaps_differ(first.gaps, field.gaps, (names[0], name))
    if unasked and all(map(_looks_like_points, fields)):
        warn(
            f"{names[0]} was read as a {spelt(first.shape)} grid; {points_advice(first)}, "
            "and otherwise --no-points"
        )
    steps = per_axis(layout.spacing, "spacing", ndim, 1)
    if unasked and layout.spacing is None and layout.res is None and _is_oblong(first):
        warn(
            f"the bins of {names[0]} are not square, but were taken to be; "
            "to use their size, pass --coordinates file"
        )
    if layout.res is not None:
        shape = solvable_shape(layout.res, ndim)
        if len(set(steps)) == 1:
            _warn_of_squashing(fields, names, shape)
        fields = [replace(field, values=resize(field.values, shape)) for field in fields]

    geometry: dict[str, Any] = {} if layout.spacing is None else {"spacing": steps}
    if two_grids or len({field.shape for field in fields}) > 1:
        own = (
            steps
            if layout.target_spacing is None
            else per_axis(layout.target_spacing, "target_spacing", ndim, 1)
        )
        other = next((field for field in fields if field.shape != fields[0].shape), fields[-1])
        target = numbered(other, own, per_axis(layout.target_origin, "target_origin", ndim, 0))
        geometry = {"axes": numbered(fields[0], steps).ticks, "target_axes": target.ticks}
    sized = layout.spacing is not None or layout.target_spacing is not None
    return grid_inputs(fields, geometry, SPACING_UNIT if sized else BINS)


def like(field: Field, model: Field) -> Field:
    """Align `field` with `model`. A file may hold a line as a row or a column, so those are matched too."""
    if len(field.shape) == 2 and 1 in field.shape and 1 in model.shape and field.values.size > 1:
        placed = field.has_coordinates and all(axis.name for axis in (*field.axes, *model.axes))
        field = field if placed or field.shape.index(1) == model.shape.index(1) else field.transposed([1, 0])
    return aligned(field, model, len(model.shape))


def numbered(field: Field, steps: Sequence[float], origin: Sequence[float] = (0, 0, 0)) -> Field:
    """`field` with its bins `steps` apart, whatever its file says."""
    names = ("layer", "row", "column")[-len(field.shape) :]
    sides = zip(names, field.shape, steps, origin, strict=False)
    axes = tuple(
        Axis(name, start + step * np.arange(size, dtype=np.float64)) for name, size, step, start in sides
    )
    return replace(field, axes=axes, basis=None, plane=None, places=(), crs=None)


def per_axis(value: Any, name: str, ndim: int, default: float) -> tuple[float, ...]:
    numbers = real_array(default if value is None else value, name).ravel()
    if len(numbers) not in (1, ndim):
        raise InputError(f"{flag(name)} needs one number, or one for each of {ndim} axes, not {len(numbers)}")
    if name != "target_origin" and numbers.min() <= 0:
        raise InputError(f"{name} must be positive, but is {value!r}")
    return tuple(np.broadcast_to(numbers, ndim).tolist())


def _looks_like_points(field: Field) -> bool:
    if not field.narrow or len(field.shape) != 2:
        return False
    (rows, columns), names = field.shape, field.axes[1]
    if names.labels is not None and not names.numeric:
        return rows > columns
    return (
        columns > 1
        and rows > (columns if columns < 4 else 2 * columns)
        and float(np.mean(field.values > 0)) > 0.5
    )


def _is_oblong(field: Field) -> bool:
    """Whether the file gives its bins sides of different lengths."""
    measured = [axis for axis, size in zip(field.axes, field.shape, strict=True) if size > 1]
    if not measured or not all(axis.numeric and axis.unit and factor(axis.unit, "m") for axis in measured):
        return False
    steps = np.abs(np.concatenate([np.diff(axis.labels * factor(axis.unit, "m")) for axis in measured]))
    return bool(steps.max() > 1.01 * steps.min())


def _other_size(first: Field, second: Field, names: Sequence[str]) -> str:
    smallest = min(first.shape, second.shape, key=np.prod)
    advice = f"put both on one grid with --res, such as --res {spelt(smaller(smallest))}"
    if all(one.is_placed for one in (first, second)):
        advice = "to measure in their own coordinates, pass --coordinates file"
    elif first.shape[1:] == second.shape[1:] and first.narrow:
        advice = f"{points_advice(first)}; otherwise {advice}"
    else:
        advice += ", or lay their first bins together with --coordinates bins"
    order = " (rows x columns)" * (len(first.shape) == 2)
    return f"{names[0]} is {spelt(first.shape)} but {names[1]} is {spelt(second.shape)}{order}; {advice}"


def _warn_of_disagreement(first: Field, second: Field, both: str) -> None:
    what = disagreement(second, first, len(first.shape))
    # Text labels with nothing in common are taken for two programs' names for the same columns.
    if what in (None, "words"):
        return
    advice = "to say that this is meant, pass --coordinates bins"
    if what == "projections":
        advice = "reproject one to match the other, and pass --coordinates file"
    elif what == "coordinates" and all(one.is_placed for one in (first, second)):
        advice = "to measure in their own coordinates, pass --coordinates file"
    warn(f"{both} have different {what}, but were compared bin by bin; {advice}")


def _warn_of_squashing(fields: list[Field], names: list[str], shape: tuple[int, ...]) -> None:
    for field, name in zip(fields, names, strict=True):
        old, new = np.array(field.shape), np.array(shape)
        # The proportions are kept if a single scale factor, after rounding, gives every new side.
        if ((new - 0.5) * (new > 1) / old).max() > ((new + 0.5) / old).min():
            kept = np.maximum(1, np.rint(old * new.max() / old.max())).astype(int).tolist()
            warn(
                f"--res {spelt(shape)} squashes {name}, which is {spelt(field.shape)}, and distorts "
                f"distances; --res {spelt(kept)} keeps its proportions"
            )
