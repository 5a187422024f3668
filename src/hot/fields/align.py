"""Bring a field's axes, bins and units into line with another's, and say where they still disagree.

A field may have more axes than its grid. The grid is then its last `rank` axes.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from hot.errors import InputError
from hot.fields.field import Axis, Field
from hot.fields.names import factor
from hot.fields.projections import UNREAD_CRS, same_projection
from hot.runtime.notices import warn


def aligned(field: Field, model: Field, rank: int, turn: bool = True) -> Field:
    """Put the axes of `field` in the order of `model`'s, and its bins too where both have the same labels.

    With `turn`, an axis whose labels differ from the model's is reversed if it runs the opposite way.
    """
    field = field.transposed(axis_order(field, model, rank))
    for k in range(-rank, 0):
        wanted = model.axes[k]
        own = wrapped_like(field.axes[k], wanted)
        if own is not field.axes[k]:
            field = field.relabelled(k, labels=own.labels).taken(k, np.argsort(own.labels))
        if (places := field.axes[k].places_of(wanted)) is not None:
            field = field.taken(k, places).relabelled(k, labels=wanted.labels, unit=wanted.unit or own.unit)
        elif turn and field.axes[k].heading * wanted.heading < 0:
            field = field.taken(k, np.arange(field.shape[k])[::-1])
    for flips in itertools.product((1, -1), repeat=rank) if field.places and model.places else ():
        flipped = field
        for k, way in enumerate(flips, -rank):
            flipped = flipped.taken(k, np.arange(field.shape[k])[::way])
        if _same_places(flipped, model, rank):
            return flipped
    return field


def wrapped_like(own: Axis, wanted: Axis) -> Axis:
    """Shift the longitudes `own` by multiples of 360° to within 180° of the centre of `wanted`.

    This applies only if one axis goes past 180° and the other below 0°. Otherwise `own` itself is returned.
    """
    if not all(axis.numeric and axis.role == "x" and axis.unit == "degree" for axis in (own, wanted)):
        return own
    if not any(
        one.labels.max() > 180 and other.labels.min() < 0 for one, other in ((own, wanted), (wanted, own))
    ):
        return own
    labels = own.labels - 360 * np.floor(
        (own.labels - (wanted.labels.min() + wanted.labels.max()) / 2) / 360 + 0.5
    )
    moved = (labels != own.labels).any() and len(np.unique(labels)) == len(np.unique(own.labels))
    return replace(own, labels=labels) if moved else own


def axis_order(field: Field, model: Field, rank: int) -> list[int]:
    """Return the permutation of `field`'s axes that puts those matching `model`'s last `rank` at the end."""
    own, wanted = field.axes, model.axes[-rank:]
    if len(own) == rank == 2 and not {axis.role for axis in own} & {axis.role for axis in wanted} - {""}:
        # Without names, the labels can still show that a 2D field is transposed, unless they are 0, 1, 2, ...
        crossed, straight = (
            all(
                mine.labels is other.labels or mine.places_of(other) is not None
                for mine, other in zip(own[::way], wanted, strict=True)
            )
            for way in (-1, 1)
        )
        counts = all(
            axis.labels is None or np.array_equal(axis.labels, range(len(axis.labels))) for axis in own
        )
        if crossed and not straight and not counts:
            return [1, 0]
    return by_name(own, wanted)


def by_name(own: Sequence[Axis], wanted: Sequence[Axis]) -> list[int]:
    """Return the permutation of `own` that ends in the axes `wanted`, matched by name and then by role.

    Unmatched axes keep their order. If only some names are shared, as between (t0, t1) and (t1, t2), no axis
    is moved.
    """
    chosen: dict[int, int] = {}
    for key in (attrgetter("name"), attrgetter("role")):
        places = defaultdict(list)
        for k, one in enumerate(own):
            places[key(one)].append(k)
        for slot, axis in enumerate(wanted):
            fits = [k for k in places[key(axis)] if k not in chosen.values()] if axis.name else []
            if slot not in chosen and len(fits) == 1:
                chosen[slot] = fits[0]
    rest = [k for k in range(len(own)) if k not in chosen.values()]
    ending = [chosen[slot] if slot in chosen else rest.pop() for slot in reversed(range(len(wanted)))]
    order, unchanged = rest + ending[::-1], list(range(len(own)))
    clashes = (axis.name and own[ending[-1 - k]].name for k, axis in enumerate(wanted) if k not in chosen)
    if order != unchanged and any(clashes):
        names = " and ".join(str([axis.name for axis in side]) for side in (own, wanted))
        warn(f"{names} share only some names, and are matched by position; rename one")
        return unchanged
    return order


def disagreement(field: Field, model: Field, rank: int) -> str | None:
    """Return why the bins of two aligned grids are not the same places, or None if nothing shows that.

    The reason is "projections", "coordinates", "labels" (text labels that partly overlap) or "words" (text
    labels with nothing in common).
    """
    comparable = len({str(one.crs).startswith(UNREAD_CRS) for one in (field, model)}) == 1
    if comparable and not same_projection(field.crs, model.crs):
        return "projections"
    if field.has_coordinates and model.has_coordinates:
        if not same_directions(field, model):
            return "coordinates"
    elif field.places and model.places and not _same_places(field, model, rank):
        return "coordinates"
    found = None
    for own, wanted in zip(field.axes[-rank:], model.axes[-rank:], strict=True):
        if own.labels is None or wanted.labels is None or own.places_of(wanted) is not None:
            continue
        if own.numeric and wanted.numeric:
            return "coordinates"
        found = "labels" if set(own.labels.tolist()) & set(wanted.labels.tolist()) else found or "words"
    return found


def same_directions(first: Field, second: Field) -> bool:
    """Whether two grids are rotated alike and, if both are slices in space, lie in one plane."""
    if first.plane is not None and second.plane is not None:
        return np.allclose(first.plane, second.plane, rtol=0, atol=np.array([1e-5, 1e-5, 1e-3]))  # type: ignore[arg-type]
    if first.basis is None or second.basis is None:
        return first.basis is second.basis
    return bool(np.abs(first.basis - second.basis).max() < 1e-6)


def _same_places(field: Field, model: Field, rank: int) -> bool:
    if field.shape[-rank:] != model.shape[-rank:] or len(field.places) != len(model.places):
        return False
    pairs = zip((field.places[k] for k in by_name(field.places, model.places)), model.places, strict=True)
    first = (0,) * (len(field.shape) - rank), (0,) * (len(model.shape) - rank)
    return all(
        np.allclose(
            wrapped_like(own, other).labels[first[0]], other.labels[first[1]], rtol=1e-6, equal_nan=True
        )
        for own, other in pairs
    )


def in_order(field: Field, k: int, where: str, advice: str) -> Field:
    """Sort axis `k` unless its coordinates already rise or fall. `where` names the axis in errors."""
    ticks = field.axes[k].labels
    if not np.isfinite(ticks).all() or len(np.unique(ticks)) < len(ticks):
        raise InputError(f"the coordinates {where} repeat or are not finite; {advice}")
    return field.taken(k, None if field.axes[k].heading else np.argsort(ticks))


def in_one_unit(sides: Sequence[Sequence[Axis]], names: Sequence[str]) -> tuple[list[list[Axis]], str | None]:
    """Convert the lengths and angles on the axes of aligned inputs to the first unit given for each kind.

    Return (each input's axes, the units in use as one string or None). An axis with no unit takes that of the
    other inputs.
    """
    units: list[str | None] = []
    for column in zip(*sides, strict=False):
        named = [(axis.unit, name) for axis, name in zip(column, names, strict=True) if axis.unit]
        unit = named[0][0] if named else None
        for other, name in named:
            if factor(other, unit) is None:
                raise InputError(
                    f"the coordinates of {named[0][1]} are in {unit} but those of {name} are in {other}; "
                    "convert or reproject one to match the other"
                )
        units.append(next((one for one in units if unit and one and factor(unit, one)), unit))
    if len(kept := list(dict.fromkeys(filter(None, units)))) > 1:
        warn(f"the axes are in {' and '.join(kept)}, and one of each counts as the same distance")

    def converted(axis: Axis, unit: str | None) -> Axis:
        return (
            replace(axis, labels=axis.labels * factor(axis.unit, unit), unit=unit) if axis.numeric else axis
        )

    return [list(map(converted, side, units)) for side in sides], ", ".join(kept) or None
