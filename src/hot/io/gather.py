"""Read several files as the inputs of one problem, and settle whether they lie in bins or in coordinates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.fields.field import Axis, Field
from hot.geometry.costs import SQUARED_EUCLIDEAN, Cost, check_unit
from hot.io.bins import Layout, in_bins, numbered, per_axis
from hot.io.coordinates import in_coordinates, upright_lattice
from hot.io.formats import read_file
from hot.io.inputs import FILE_UNIT, Inputs
from hot.io.limits import MAX_BINS, MAX_PIXELS, spelt
from hot.io.reading import CHOOSING_OPTIONS, PathLike, Reading, flag, points_advice
from hot.io.tables import on_lattice
from hot.runtime.notices import warn


def read_inputs(
    paths: Sequence[PathLike],
    res: Any = None,
    *,
    coordinates: str | None = None,
    spacing: Any = None,
    target_spacing: Any = None,
    target_origin: Any = None,
    grids: bool = False,
    one_grid: bool = False,
    empty: bool = False,
    cost: Cost = SQUARED_EUCLIDEAN,
    **options: Any,
) -> Inputs:
    """Read grids or tables of points, and place them for a solve.

    Args:
        paths: the files.
        res: resize each grid to N bins a side, or to a shape. Points are counted into such a grid.
        coordinates: "file" measures in the files' own coordinates, and "bins" in bins. By default grids are
            in bins, with a warning if their coordinates disagree, and tables in their own coordinates.
        spacing: the size of a bin: one number, or one for each axis.
        target_spacing: the size of a bin of the last file, if it differs.
        target_origin: where the first bin of the last file lies, from that of the others.
        grids: give grids, never points.
        one_grid: give grids that all have the same bins.
        empty: accept a file with no mass, as a solve with `penalty` does.
        cost: what the inputs will be solved under. The great circle measures in the files' own coordinates
            if they have any.
        options: `hot.io.READING_OPTIONS`. Each is one value for all files, or a list with one for each.

    Raises:
        InputError: a file cannot be read, or the files do not fit together.
    """
    if coordinates not in (None, "file", "bins"):
        raise InputError(f"coordinates must be 'file' or 'bins', not {coordinates!r}")
    names = [str(path) for path in paths]
    found = gather(paths, MAX_BINS if res is None else MAX_PIXELS, options, empty)
    layout = Layout(res, spacing, target_spacing, target_origin)
    if cost.unit and coordinates is None and all(one.is_placed for one in found):
        coordinates = "file"
    if any(one.is_table for one in found):
        found, coordinates, layout = _with_tables(found, names, coordinates, layout)
    _check_dimensions(found, names)

    if coordinates == "file":
        for name in ("spacing", "target_spacing", "target_origin"):
            if getattr(layout, name) is not None:
                raise InputError(f"{flag(name)} has no use in the files' own coordinates; drop it")
        inputs = in_coordinates(found, names, res, grids or one_grid)
        check_unit(None if inputs.unit == FILE_UNIT else inputs.unit, cost)
    else:
        inputs = in_bins(found, names, layout, unasked=coordinates is None)
    if one_grid and "target_axes" in inputs.geometry:
        advice = "resample them, or pass --coordinates bins" if coordinates == "file" else "pass --res"
        raise InputError(f"{', '.join(names)} must lie on one grid; {advice}")
    return inputs


def gather(
    paths: Sequence[PathLike], limit: int, options: Mapping[str, Any], empty: bool = False
) -> list[Field]:
    """Read each file as a field of masses. A 1D array becomes a grid of one row, unless `ndim` is 1."""
    each = {name: _for_each(name, value, len(paths)) for name, value in options.items()}
    readings = [
        Reading(path, {name: values[k] for name, values in each.items()}, limit, empty)
        for k, path in enumerate(paths)
    ]
    found = [_with_ndim(read_file(reading), reading) for reading in readings]
    first, *others = readings
    for other in (
        others if isinstance(options.get("slice"), str) or len(options.get("slice") or ()) == 1 else ()
    ):
        if turned := [name for name, cut in first.cuts.items() if other.cuts.get(name, cut) != cut]:
            warn(
                f"{turned[0]} runs another way in {first.path} than in {other.path}, so one --slice "
                "cuts them at different places; give it once for each, "
                f"such as --slice {turned[0]}=0 --slice {turned[0]}=-1"
            )
    for name, values in each.items():
        asking = [reading for reading, value in zip(readings, values, strict=True) if value is not None]
        if name == "ndim" or not any(value is not None and value is not False for value in values):
            continue
        if not any(name in reading.used for reading in asking):
            message = f"{flag(name)} does not apply to {' or '.join(str(one.path) for one in asking)}"
            if name in CHOOSING_OPTIONS:
                raise InputError(f"{message}; drop it")
            warn(message)
    return found


def _for_each(name: str, value: Any, count: int) -> list[Any]:
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if len(values) not in (1, count):
        raise InputError(f"{name} takes one value for all files, or one for each, but has {len(values)}")
    return values * (count // len(values))


def _with_ndim(found: Field, reading: Reading) -> Field:
    ndim = reading.options.get("ndim")
    if not found.is_table:
        found = _as_line(found) if ndim == 1 else _as_row(found)
    if ndim not in (None, len(found.coordinates)):
        raise InputError(f"{reading.path} has {_kind(found)}, but --ndim is {ndim}; drop it")
    return found


def _as_row(field: Field) -> Field:
    return field.mapped(np.atleast_2d, (Axis(), *field.axes)) if len(field.shape) == 1 else field


def _as_line(field: Field) -> Field:
    if field.is_table or field.values.size != max(field.shape) or field.basis is not None:
        return field
    return replace(field, places=(), plane=None).mapped(np.ravel, [field.axes[int(np.argmax(field.shape))]])


def as_grids(found: Sequence[Field]) -> list[Field | None]:
    """Turn each table into the grid that it fills, or into None if it fills none. Grids pass through."""
    lattices = [on_lattice(one) if one.is_table else one for one in found]
    return [
        upright_lattice(grid) if grid and one.is_table else grid
        for grid, one in zip(lattices, found, strict=True)
    ]


def _with_tables(
    found: list[Field], names: list[str], coordinates: str | None, layout: Layout
) -> tuple[list[Field], str | None, Layout]:
    """Decide how to place inputs that include a table, and return the new (found, coordinates, layout).

    By default tables keep their own coordinates. They are placed in bins if another input is a grid with no
    coordinates, and they fill a lattice of its shape.
    """
    table = next(one for one in found if one.is_table)
    found = [_as_line(one) if len(table.places) == 1 else one for one in found]
    unplaced = [one for one in found if not one.is_placed]
    if coordinates == "bins" or (coordinates is None and unplaced):
        lattices = as_grids(found)
        if coordinates == "bins" and None in lattices:
            name = names[lattices.index(None)]
            raise InputError(f"the points of {name} do not fill a grid; drop --coordinates bins")
        if coordinates == "bins" or len({one and one.shape for one in lattices}) == 1:
            return [_as_row(field) for field in lattices if field], coordinates, layout
    if coordinates == "file" or not unplaced:
        return found, "file", layout
    for k, one in enumerate(found):
        if one in unplaced:
            found[k] = numbered(one, per_axis(layout.spacing, "spacing", len(one.shape), 1))
            if not any(axis.name in ("row", "column", "col") for axis in table.places):
                doubt = f"; {points_advice(one)}" if one.narrow else ""
                warn(f"{names[k]} has no coordinates, so x counts its columns from 0, and y its rows{doubt}")
    return found, "file", layout._replace(spacing=None)


def _check_dimensions(found: list[Field], names: list[str]) -> None:
    for one, name in zip(found, names, strict=True):
        if len(one.coordinates) != len(found[0].coordinates):
            advice = "take a plane of the volume with --slice"
            if one.finished or found[0].finished:
                advice = f"if the colours are layers of a volume, pass --ndim 3; otherwise {advice}"
            if one.is_table or found[0].is_table:
                narrow = one.narrow or found[0].narrow
                advice = (
                    "if both are tables, pass --points" if narrow else "name the coordinates with --columns"
                )
            raise InputError(f"{names[0]} has {_kind(found[0])} but {name} has {_kind(one)}; {advice}")


def _kind(one: Field) -> str:
    return (
        f"points in {len(one.places)}D" if one.is_table else f"a {len(one.shape)}D grid ({spelt(one.shape)})"
    )
