"""Bring the axes and labels of one file into the order of another's, and say where they disagree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hot.geometry.fields import LENGTHS, same_axis, same_projection
from hot.io.field import UNREAD_CRS, Axis, Field, Table
from hot.runtime.arrays import Floats


def aligned(field: Field, model: Field) -> Field:
    """`field` with its axes in the order of `model`'s, and its bins too where their labels allow."""
    if len(field.shape) != len(model.shape):
        return field
    field = field.transposed(_order(field, model))
    for k, (own, wanted) in enumerate(zip(field.axes, model.axes, strict=True)):
        if own.labels is None or wanted.labels is None:
            continue
        ranks, wanted_ranks = np.argsort(own.labels, kind="stable"), np.argsort(wanted.labels, kind="stable")
        if _same_labels(
            replace(own, labels=own.labels[ranks]), replace(wanted, labels=wanted.labels[wanted_ranks])
        ):
            field = field.reordered(k, ranks[np.argsort(wanted_ranks)])
        elif _heading(own) * _heading(wanted) < 0:
            field = field.reordered(k, np.arange(len(own.labels))[::-1])
    return field


def columns_in_order(table: Table, model: Sequence[Axis]) -> Table:
    """`table` with its coordinates in the order of `model`, where both name the same ones."""
    order = matching([axis.role for axis in table.axes], [axis.role for axis in model])
    if order is None:
        return table
    return Table(table.points[:, order], tuple(table.axes[k] for k in order), table.weights)


def matching(own: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """The order that turns `own` names into `wanted`, if there is just one."""
    if sorted(own) != sorted(wanted) or len(set(own)) < len(own):
        return None
    return [own.index(name) for name in wanted]


def disagreement(first: Field, second: Field) -> str | None:
    """What shows that the bins of two aligned grids are not the same places: a noun."""
    comparable = len({str(field.crs).startswith(UNREAD_CRS) for field in (first, second)}) == 1
    if comparable and not same_projection(first.crs, second.crs):
        return "projections"
    if first.has_coordinates and second.has_coordinates and not same_basis(first, second):
        return "coordinates"
    for one, other in zip(first.axes, second.axes, strict=True):
        if one.labels is None or other.labels is None or _same_labels(one, other):
            continue
        if one.coordinates is not None and other.coordinates is not None:
            return "coordinates"
        # Words with nothing in common are two programs' names for the same columns.
        if set(one.labels.tolist()) & set(other.labels.tolist()):
            return "labels"
    return None


def same_basis(first: Field, second: Field) -> bool:
    if first.basis is None or second.basis is None:
        return first.basis is second.basis
    return bool(np.abs(first.basis - second.basis).max() < 1e-6)


def _order(field: Field, model: Field) -> list[int]:
    by_name = matching([axis.role for axis in field.axes], [axis.role for axis in model.axes])
    if by_name is not None:
        return by_name
    if len(field.shape) != 2:
        return list(range(len(field.shape)))

    def words(grid: Field) -> list[set[str]]:
        worded = (axis.labels if axis.coordinates is None else None for axis in grid.axes)
        return [set() if labels is None else set(labels.tolist()) for labels in worded]

    crossed = any(words(field)) and words(field) != words(model) == words(field)[::-1]
    row_and_column = 1 in field.shape and 1 in model.shape and field.shape.index(1) != model.shape.index(1)
    placed = field.has_coordinates and all(axis.name for axis in (*field.axes, *model.axes))
    return [1, 0] if crossed or (row_and_column and field.values.size > 1 and not placed) else [0, 1]


def _same_labels(one: Axis, other: Axis) -> bool:
    if one.coordinates is None or other.coordinates is None:
        return one.coordinates is other.coordinates and np.array_equal(
            np.asarray(one.labels), np.asarray(other.labels)
        )
    if one.unit in LENGTHS and other.unit in LENGTHS:
        return same_axis(_in_metres(one), _in_metres(other))
    return (not one.unit or not other.unit or one.unit == other.unit) and same_axis(
        one.coordinates, other.coordinates
    )


def _in_metres(axis: Axis) -> Floats:
    return np.asarray(axis.coordinates) * LENGTHS[str(axis.unit)][0]


def _heading(axis: Axis) -> int:
    """1 or -1 if the coordinates rise or fall throughout, and otherwise 0."""
    steps = np.diff(axis.coordinates) if axis.coordinates is not None else np.zeros(1)
    return int((steps > 0).all()) - int((steps < 0).all())


def oblong(field: Field) -> bool:
    """Whether the file gives its bins sides of different lengths."""
    measured = [axis for axis, size in zip(field.axes, field.shape, strict=True) if size > 1]
    if not measured or any(axis.coordinates is None or axis.unit not in LENGTHS for axis in measured):
        return False
    steps = np.abs(np.concatenate([np.diff(_in_metres(axis)) for axis in measured]))
    return bool(steps.max() > 1.01 * steps.min())
