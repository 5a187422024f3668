"""Place grids and tables in their files' own coordinates, in one unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.fields.align import by_name, in_one_unit, in_order, same_directions, wrapped_like
from hot.fields.field import Axis, Field, bare, same_axis
from hot.fields.gaps import warn_if_gaps_differ
from hot.fields.projections import UNREAD_CRS, check_projections
from hot.io.bins import like
from hot.io.inputs import FILE_UNIT, Inputs, grid_inputs
from hot.io.limits import MAX_BINS
from hot.io.resample import resize, resized_axis, solvable_shape
from hot.io.tables import on_lattice
from hot.runtime.extras import missing

# A table of at least MANY_POINTS points is solved as a grid, which is far faster, if it fills the share
# SPARSEST_LATTICE of its lattice. A smaller table must fill all of it.
SPARSEST_LATTICE, MANY_POINTS = 0.1, 1000


def in_coordinates(found: list[Field], names: list[str], res: Any, grids: bool) -> Inputs:
    """Return the inputs as grids where the files allow it or `grids` demands it, and otherwise as points."""
    for one, name in zip(found, names, strict=True):
        if not one.is_placed:
            raise InputError(f"{name} has no coordinates of its own; drop --coordinates file")
        if not one.has_coordinates and len(one.places) < len(one.axes):
            raise InputError(f"{name} has coordinates for only two of its axes; take a plane with --slice")
        if str(one.crs).startswith(UNREAD_CRS):
            raise ModuleNotFoundError(missing("rasterio", f"the projection of {name}"), name="rasterio")
    check_projections([one.crs for one in found], names)
    found = [
        _ordered(one, name) if one.has_coordinates else _as_table(one)
        for one, name in zip(found, names, strict=True)
    ]
    model = next((one for one in found if not one.is_table), found[0])
    found = [_like(one, model) for one in found]
    if all(one.plane is not None for one in found) and not _share_directions(found):
        found = [_as_table(one, in_space=True) for one in found]
    sides, unit = in_one_unit([one.coordinates for one in found], names)
    found, unit = list(map(Field.with_coordinates, found, sides)), unit or FILE_UNIT

    fields = [_lattice(one, grids) if one.is_table else one for one in found]
    whole = [field for field in fields if field is not None]
    if whole == fields and _share_directions(whole):
        whole = [upright_lattice(field) if model.is_table else field for field in whole]
        whole = [whole[0], *(like(field, whole[0]) for field in whole[1:])]
        for field, name in zip(whole[1:], names[1:], strict=True):
            warn_if_gaps_differ(whole[0].gaps, field.gaps, (names[0], name))
        if res is not None:
            whole = [_resized(field, solvable_shape(res, len(field.shape))) for field in whole]
    else:
        tables = [_like(_as_table(one), _as_table(found[0])) for one in found]
        if res is None and not grids:
            titles = tuple(axis.title for axis in tables[0].places)
            return Inputs(
                [table.values for table in tables], [table.points for table in tables], {}, unit, titles
            )
        if res is None:
            raise InputError(
                "these files share no grid; count their points into one with --res, such as --res 64"
            )
        order = _upright_order(tables[0].places) or range(len(tables[0].places))
        tables = [table.with_coordinates([table.places[k] for k in order]) for table in tables]
        whole = _binned(tables, solvable_shape(res, len(order)))

    axes = whole[0].ticks
    others = [field.ticks for field in whole if not all(map(same_axis, axes, field.ticks))]
    return grid_inputs(whole, {"axes": axes} | ({"target_axes": others[-1]} if others else {}), unit)


def _like(one: Field, model: Field) -> Field:
    """Align `one` with `model`: a grid by its axes and bins, and a table by the order of its coordinates."""
    if not one.is_table:
        return like(one, model)
    own, wanted = one.places, model.coordinates
    if not model.is_table and not any(axis.name for axis in own):
        own = tuple(replace(axis, name=name) for axis, name in zip(own, "xyz", strict=False))
    return one.with_coordinates(list(map(wrapped_like, (own[k] for k in by_name(own, wanted)), wanted)))


def _lattice(table: Field, wanted: bool) -> Field | None:
    """Return the table as a grid, or None. Unless `wanted`, it needs 2 or 3 axes, each of several bins."""
    field = on_lattice(table, SPARSEST_LATTICE if table.shape[0] >= MANY_POINTS else 1.0)
    if field is None or field.values.size > MAX_BINS:
        return None
    return field if wanted or (len(field.shape) > 1 and min(field.shape) > 1) else None


def _share_directions(fields: list[Field]) -> bool:
    """Whether all grids run along the same perpendicular directions."""
    basis = fields[0].basis if fields[0].plane is None else fields[0].plane[:, :2]
    square = basis is None or np.allclose(basis.T @ basis, np.eye(basis.shape[1]), rtol=0, atol=1e-6)
    return square and all(same_directions(fields[0], field) for field in fields)


def _upright_order(axes: Sequence[Axis]) -> list[int] | None:
    roles, wanted = [axis.role for axis in axes], "zyx"[-len(axes) :]
    return list(map(roles.index, wanted)) if sorted(roles) == sorted(wanted) else None


def upright_lattice(field: Field) -> Field:
    """Transpose a table's lattice to the order of an image: y is the row, and x the column."""
    named = any(axis.name for axis in field.axes)
    return field.transposed(_upright_order(field.axes) or range(len(field.axes))[:: 1 if named else -1])


def _resized(field: Field, shape: tuple[int, ...]) -> Field:
    sides = zip(field.axes, field.ticks, shape, strict=True)
    axes = tuple(replace(axis, labels=resized_axis(ticks, size)) for axis, ticks, size in sides)
    return Field(resize(field.values, shape), axes)


def _ordered(field: Field, name: str) -> Field:
    """Sort each axis whose coordinates neither rise nor fall. An axis of one bin with none is put at 0."""
    for k, axis in enumerate(field.axes):
        field = field if axis.numeric else field.relabelled(k, labels=np.zeros(1))
        field = in_order(field, k, f"of {name} along {axis.name or f'axis {k}'}", "pass --coordinates bins")
    return replace(field, places=())


def _as_table(field: Field, in_space: bool = False) -> Field:
    """Return the bins that hold mass as a table of points. `in_space` gives a slice's points in 3D."""
    if field.is_table:
        return field
    where = np.nonzero(field.values)
    places = [replace(axis, labels=axis.labels[where]) for axis in field.places]
    places = places or [
        replace(axis, labels=axis.labels[i]) for axis, i in zip(field.axes, where, strict=True)
    ]
    if (matrix := field.plane if in_space else field.basis) is not None:
        columns = matrix @ [*(axis.labels for axis in places), *[np.ones(len(where[0]))] * in_space]
        places = [Axis(name, column, places[0].unit) for name, column in zip("xyz", columns, strict=False)]
    return bare(field.values[where], places=tuple(places))


def _binned(tables: Sequence[Field], shape: Sequence[int]) -> list[Field]:
    """Count the tables into one even grid whose outer bins are centred on the outermost points."""
    everything = np.concatenate([table.points for table in tables])
    low, span = everything.min(axis=0), np.ptp(everything, axis=0)
    sides = np.where(span > 0, shape, 1)
    steps = np.where(span > 0, span, 1) / np.maximum(sides - 1, 1)
    ticks = [start + step * np.arange(side) for start, step, side in zip(low, steps, sides, strict=True)]
    axes = tuple(replace(axis, labels=labels) for axis, labels in zip(tables[0].places, ticks, strict=True))
    fields = []
    for table in tables:
        nearest = np.rint((table.points - low) / steps).astype(np.intp)
        flat = np.ravel_multi_index(tuple(nearest.T), tuple(sides), mode="clip")
        fields.append(Field(np.bincount(flat, table.values, int(sides.prod())).reshape(sides), axes))
    return fields
