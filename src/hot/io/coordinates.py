"""Place grids and tables in their files' own coordinates, in one unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.geometry.fields import check_projections, common_unit, same_axis, warn_if_gaps_differ
from hot.io.align import aligned, columns_in_order, matching, same_basis
from hot.io.field import UNREAD_CRS, Axis, Field, Table
from hot.io.inputs import FILE_UNIT, Inputs, grid_inputs
from hot.io.limits import MAX_BINS
from hot.io.resample import resize, resized_axis, solvable_shape
from hot.io.tables import on_lattice
from hot.runtime.extras import missing

# Many points that fill this share of a lattice are solved on it, which is far faster.
SPARSEST_LATTICE, MANY_POINTS = 0.1, 1000


def in_coordinates(found: list[Field | Table], names: list[str], res: Any, grids: bool) -> Inputs:
    """Grids where the files allow or `grids` demands them, and otherwise points."""
    for one, name in zip(found, names, strict=True):
        if isinstance(one, Field) and not one.has_coordinates:
            raise InputError(f"{name} has no coordinates of its own; drop --coordinates file")
    _check_one_projection(found, names)
    found = [
        _ordered(one, name) if isinstance(one, Field) else one for one, name in zip(found, names, strict=True)
    ]
    model = next((one for one in found if isinstance(one, Field)), found[0])
    found = [_like(one, model) for one in found]
    found, unit = _in_one_unit(found, names)
    unit = unit or FILE_UNIT

    fields = [one if isinstance(one, Field) else _lattice(one, grids) for one in found]
    whole = [field for field in fields if field is not None]
    if whole == fields and _share_directions(whole):
        if not isinstance(model, Field):
            whole = [upright_lattice(field) for field in whole]
        whole = [whole[0], *(aligned(field, whole[0]) for field in whole[1:])]
        for field, name in zip(whole[1:], names[1:], strict=True):
            warn_if_gaps_differ(whole[0].gaps, field.gaps, (names[0], name))
        if res is not None:
            whole = [_resized(field, solvable_shape(res, len(field.shape))) for field in whole]
    else:
        tables = [_as_table(one) for one in found]
        tables = [columns_in_order(table, tables[0].axes) for table in tables]
        if res is None and not grids:
            masses, points = [table.weights.values for table in tables], [table.points for table in tables]
            return Inputs(masses, points, {}, unit, tuple(axis.name for axis in tables[0].axes))
        if res is None:
            raise InputError(
                "these files share no grid; count their points into one with --res, such as --res 64"
            )
        tables = [columns_in_order(table, _upright_axes(len(table.axes))) for table in tables]
        whole = _binned(tables, solvable_shape(res, len(tables[0].axes)))

    axes = whole[0].ticks
    others = [field.ticks for field in whole if not all(map(same_axis, axes, field.ticks))]
    return grid_inputs(whole, {"axes": axes} | ({"target_axes": others[-1]} if others else {}), unit)


def _like(one: Field | Table, model: Field | Table) -> Field | Table:
    if isinstance(one, Field):
        return aligned(one, model) if isinstance(model, Field) else one
    if isinstance(model, Field) and not any(axis.name for axis in one.axes):
        one = replace(one, axes=_upright_axes(len(one.axes))[::-1])
    return columns_in_order(one, model.axes)


def _lattice(table: Table, wanted: bool) -> Field | None:
    """The table as a grid, where that is `wanted` or is worth it."""
    many = len(table.points) >= MANY_POINTS
    field = on_lattice(table, SPARSEST_LATTICE if many else 1.0)
    if field is None or field.values.size > MAX_BINS or len(field.shape) > 3:
        return None
    return field if wanted or (len(field.shape) > 1 and min(field.shape) > 1) else None


def _share_directions(fields: list[Field]) -> bool:
    """Whether all grids run along the same perpendicular directions."""
    basis = fields[0].basis
    square = basis is None or np.allclose(basis.T @ basis, np.eye(len(basis)), rtol=0, atol=1e-6)
    return square and all(same_basis(fields[0], field) for field in fields)


def _upright_axes(ndim: int) -> tuple[Axis, ...]:
    return tuple(map(Axis, "zyx"[-ndim:]))


def upright_lattice(field: Field) -> Field:
    """A table's lattice as an image is stored: y down the rows, and x along them."""
    roles = [axis.role for axis in field.axes]
    return field.transposed(
        matching(roles, "zyx"[-len(roles) :]) or range(len(roles))[:: 1 if any(roles) else -1]
    )


def _resized(field: Field, shape: tuple[int, ...]) -> Field:
    sides = zip(field.axes, field.ticks, shape, strict=True)
    axes = tuple(replace(axis, labels=resized_axis(ticks, size)) for axis, ticks, size in sides)
    return Field(resize(field.values, shape), axes)


def _check_one_projection(found: Sequence[Field | Table], names: Sequence[str]) -> None:
    known = [
        (one.crs, name) for one, name in zip(found, names, strict=True) if isinstance(one, Field) and one.crs
    ]
    for crs, name in known:
        if crs.startswith(UNREAD_CRS):
            raise ModuleNotFoundError(missing("rasterio", f"the projection of {name}"), name="rasterio")
        check_projections(known[0][0], crs, (known[0][1], name))


def _in_one_unit(
    found: Sequence[Field | Table], names: Sequence[str]
) -> tuple[list[Field | Table], str | None]:
    """The aligned inputs with their coordinates converted to the unit of the first, and that unit."""
    units = [[axis.unit for axis in one.axes] for one in found]
    model = next((own for own in units if any(own)), units[0])
    converted: list[Field | Table] = []
    for one, own, name in zip(found, units, names, strict=True):
        unit, _, factors = common_unit(model, own, (names[units.index(model)], name))
        if isinstance(one, Table):
            converted.append(replace(one, points=one.points * factors))
        else:
            scaled = (
                replace(axis, labels=np.asarray(axis.labels) * k)
                for axis, k in zip(one.axes, factors, strict=True)
            )
            converted.append(replace(one, axes=tuple(scaled)))
    return converted, unit


def _ordered(field: Field, name: str) -> Field:
    """`field` with coordinates that rise or fall along every axis. An axis of one bin may have had none."""
    axes = (replace(axis, labels=np.zeros(1)) if axis.coordinates is None else axis for axis in field.axes)
    field = replace(field, axes=tuple(axes))
    for k, axis in enumerate(field.axes):
        ticks = np.asarray(axis.coordinates)
        if not np.isfinite(ticks).all() or len(np.unique(ticks)) < len(ticks):
            raise InputError(
                f"{name}: the coordinates along {axis.name or f'axis {k}'} repeat or are not finite; "
                "pass --coordinates bins"
            )
        if not (np.diff(ticks) < 0).all():
            field = field.reordered(k, np.argsort(ticks))
    return field


def _as_table(found: Field | Table) -> Table:
    """The bins of a grid that hold mass, as points."""
    if isinstance(found, Table):
        return found
    where = np.nonzero(found.values)
    points = np.column_stack([np.asarray(axis.labels)[i] for axis, i in zip(found.axes, where, strict=True)])
    axes = tuple(replace(axis, labels=None) for axis in found.axes)
    if found.basis is not None:
        points = points @ found.basis.T
        axes = tuple(Axis(name, unit=axes[0].unit) for name in "xyz"[: len(axes)])
    return Table(points, axes, Field(found.values[where], (Axis(),)))


def _binned(tables: Sequence[Table], shape: Sequence[int]) -> list[Field]:
    """The tables on one even grid whose outer bins are centred on the outermost points."""
    everything = np.concatenate([table.points for table in tables])
    low, span = everything.min(axis=0), np.ptp(everything, axis=0)
    sides = np.where(span > 0, shape, 1)
    steps = np.where(span > 0, span, 1) / np.maximum(sides - 1, 1)
    ticks = [start + step * np.arange(side) for start, step, side in zip(low, steps, sides, strict=True)]
    axes = tuple(replace(axis, labels=labels) for axis, labels in zip(tables[0].axes, ticks, strict=True))
    fields = []
    for table in tables:
        nearest = np.rint((table.points - low) / steps).astype(np.intp)
        flat = np.ravel_multi_index(tuple(nearest.T), tuple(sides), mode="clip")
        fields.append(Field(np.bincount(flat, table.weights.values, int(sides.prod())).reshape(sides), axes))
    return fields
