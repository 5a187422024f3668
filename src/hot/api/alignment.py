"""The labelled arguments of a call, lined up with the first of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hot.errors import InputError
from hot.fields.align import aligned, axis_order, by_name, disagreement, in_one_unit, in_order, wrapped_like
from hot.fields.field import Axis, Field
from hot.fields.labelled import labelled
from hot.fields.names import latitude_among, unit_of
from hot.fields.projections import check_projections
from hot.geometry.costs import SQUARED_EUCLIDEAN, Cost, check_unit
from hot.runtime.arrays import Floats
from hot.runtime.notices import warn

Found = dict[str, Field]

CURVED = (
    "to measure between the places of its bins, pass those to hot.solve_points, with the values as weights"
)


class Aligned(NamedTuple):
    """The inputs after alignment, with each labelled one as a masked array in `values`.

    Under axes="labels", `axes` has each input's coordinates and `unit` their unit. `names` are the names of
    the coordinates, if any, and `cost` is the caller's cost after `Cost.named(names)`.
    """

    values: dict[str, Any]
    axes: dict[str, list[Floats]]
    cost: Cost
    unit: str | None = None
    names: tuple[str, ...] = ()


def by_labels(spacing: Any, axes: Any, target_axes: Any) -> bool:
    """Whether the caller has asked for the inputs' own coordinates."""
    given = [one for one in (axes, target_axes) if isinstance(one, str)]
    if not given:
        return False
    if not isinstance(axes, str) or set(given) != {"labels"}:
        raise InputError(
            f"axes must be arrays of coordinates, or 'labels' for both inputs, not {given[-1]!r}"
        )
    if spacing is not None or (target_axes is not None and len(given) == 1):
        other = "target_axes" if spacing is None else "spacing"
        raise InputError(f'give either axes="labels" or {other}, not both: the labels place both inputs')
    return True


def aligned_grids(
    inputs: dict[str, Any],
    ndim: int | None,
    spacing: Any,
    axes: Any,
    target_axes: Any,
    paired: bool = False,
    cost: Cost = SQUARED_EUCLIDEAN,
    prices: dict[str, tuple[str, Any]] | None = None,
) -> Aligned:
    """Line up the last `ndim` dimensions of the inputs, and if they are `paired` the leading ones too.

    `prices` maps a name to (the name of an input, values for its bins). The values are reordered with that
    input's bins.
    """
    measured, found = by_labels(spacing, axes, target_axes), _found(inputs)
    unplaced, before = cost.unit and spacing is None and axes is None, dict(found)
    if unplaced and not (measured := any(_on_a_globe(one) for one in found.values())):
        warn(f"with no axes or spacing, metric={cost.name!r} takes bin (i, j) to lie at i° north and j° east")
    lined = _aligned_grids(inputs, found, ndim, measured, (axes, target_axes), paired, cost)
    rest = {
        name: _following(values, name, before[owner], found[owner])
        if owner in found and np.ndim(values)
        else values
        for name, (owner, values) in (prices or {}).items()
    }
    return lined._replace(values=lined.values | rest)


def _following(values: Any, name: str, before: Field, after: Field) -> Any:
    """Reorder an input's prices to match `after`, its aligned form. Unlabelled ones start as in `before`."""
    own, shape = labelled(values, name), np.shape(values)
    if own is None and shape[-len(before.shape) :] == before.shape[-len(shape) :]:
        index, unnamed = (
            np.arange(math.prod(shape)).reshape(shape),
            [Axis()] * (len(shape) - len(before.shape)),
        )
        moved = _along(Field(index, (*unnamed, *before.axes[-len(shape) :])), after.axes, turn=True).values
        return values if np.array_equal(moved, index) else np.ravel(values)[moved]
    return values if own is None else _along(own, after.axes).masked


def _on_a_globe(one: Field) -> bool:
    last = one.axes[-2:]
    return latitude_among([own.title for own in last]) is not None and all(own.numeric for own in last)


def _aligned_grids(
    inputs: dict[str, Any],
    found: Found,
    ndim: int | None,
    measured: bool,
    given: tuple[Any, Any],
    paired: bool,
    cost: Cost,
) -> Aligned:
    """Align the grids for `aligned_grids`. The labelled inputs in `found` are updated in place."""
    axes, target_axes = given
    if not found:
        if measured:
            raise InputError('axes="labels" needs a pandas or xarray input, and there is none')
        return Aligned(inputs, {}, cost)
    first, model = next(iter(found.items()))
    rank, alone = ndim or len(model.shape), len(found) == len(inputs)
    names = tuple(own.title for own in model.axes[-rank:])
    cost = cost.named(names)
    short = [name for name, one in found.items() if not 0 < rank <= len(one.shape) or not one.values.size]
    if short and measured:
        raise InputError(f"{short[0]} has shape {found[short[0]].shape}, so it is no {rank}D grid")
    # target_axes describes the target as given, so it is not reordered. Too few dimensions fail later on.
    if short or (target_axes is not None and not measured):
        return Aligned(_plain(inputs, found), {}, cost)
    _warn_if_a_map_is_split(first, model, rank)
    found |= {name: one.transposed(axis_order(one, model, rank)) for name, one in found.items()}
    unit = _measure(found, rank, alone) if measured else None
    check_unit(unit, cost)
    for k in range(-rank, 0) if axes is None and alone else ():
        # Sort an axis whose numeric labels are out of order, unless every input has the same order.
        if model.axes[k].shuffled and any(_reordered(one.axes[k], model.axes[k]) for one in found.values()):
            found[first] = found[first].taken(k, np.argsort(model.axes[k].labels))
    found |= {
        name: aligned(one, found[first], rank, not measured) for name, one in found.items() if name != first
    }
    if paired and len(found) == len(inputs) == 2:
        found |= dict(zip(found, _paired_up(*found.values(), rank=rank), strict=True))
    _warn_if_names_differ(found, rank)
    if not measured:
        _warn_if_places_differ(found, rank)
        return Aligned(_plain(inputs, found), {}, cost, names=names)
    for name in inputs.keys() - found.keys():
        shape = tuple(getattr(inputs[name], "shape", None) or np.shape(inputs[name]))
        if shape[-rank:] != model.shape[-rank:]:
            raise InputError(
                f"{name} has no labels, so it needs the bins of {first}: {model.shape[-rank:]}, not {shape}"
            )
    ticks = {name: list(found.get(name, found[first]).ticks[-rank:]) for name in inputs}
    return Aligned(_plain(inputs, found), ticks, cost, unit, names)


def aligned_clouds(
    clouds: dict[str, Any], loads: dict[str, tuple[str, Any]], cost: Cost, paired: bool = False
) -> Aligned:
    """Put the clouds' columns in one order, and the `loads` in the order of their clouds' points.

    `loads` are weights or prices. Each maps its name to (the name of its cloud, its values).
    """
    inputs = clouds | {name: values for name, (_, values) in loads.items()}
    if not (every := _found(inputs)):
        return Aligned(inputs, {}, cost)
    if found := {name: one for name, one in every.items() if name in clouds and len(one.shape) >= 2}:
        first, model = next(iter(found.items()))
        wanted = _columns(model)
        check_projections([one.crs for one in found.values()], list(found))
        for name, cloud in found.items():
            cloud = cloud if cloud.frame or model.frame else cloud.transposed(axis_order(cloud, model, 2))
            if wanted and len(own := _columns(cloud)) == len(wanted):
                order = by_name(own, wanted)
                columns = [wrapped_like(own[k], axis).labels for k, axis in zip(order, wanted, strict=True)]
                cloud = replace(cloud.taken(-1, np.array(order)), values=np.stack(columns, axis=-1))
            every[name] = cloud
            leading = zip(cloud.axes[-3::-1], model.axes[-3::-1], strict=False)
            if paired and any(
                (one.name and other.name and one.name != other.name) or _reordered(one, other)
                for one, other in leading
            ):
                warn(f"{first} and {name} stack their clouds in different orders, but are paired by position")
        for name in every.keys() & {name for name, (owner, _) in loads.items() if owner in found}:
            every[name] = _along(every[name], every[loads[name][0]].axes[:-1])
        named = {name: own for name in found if (own := _columns(every[name]))}
        check_unit(in_one_unit(list(named.values()), list(named))[1], cost)
        names = tuple(axis.name for axis in wanted)
        return Aligned(_plain(inputs, every), {}, cost.named(names), names=names)
    return Aligned(_plain(inputs, every), {}, cost)


def aligned_matrix(cost: Any, loads: dict[str, tuple[int, Any]]) -> dict[str, Any]:
    """Put weights and prices in the order of the matrix's rows or columns. Each load is (axis, values)."""
    inputs = {"cost": cost} | {name: values for name, (_, values) in loads.items()}
    found = _found(inputs)
    for name in found.keys() & loads.keys() if "cost" in found and found["cost"].values.ndim == 2 else ():
        found[name] = _along(found[name], [found["cost"].axes[loads[name][0]]])
    return _plain(inputs, found)


def _reordered(own: Axis, wanted: Axis) -> bool:
    """Whether two axes have the same labels in different orders."""
    places = own.places_of(wanted)
    return places is not None and bool((np.diff(places) != 1).any())


def _found(inputs: dict[str, Any]) -> Found:
    return {name: one for name, value in inputs.items() if (one := labelled(value, name)) is not None}


def _plain(inputs: dict[str, Any], found: Found) -> dict[str, Any]:
    return inputs | {name: one.masked for name, one in found.items()}


def _paired_up(*sides: Field, rank: int) -> list[Field]:
    """Broadcast two stacks' leading dimensions by name, if all are named, and match entries by label."""
    leading = [[axis.name for axis in one.axes[:-rank]] for one in sides]
    if all(leading[0] + leading[1]) and not any(one.frame for one in sides):
        every = list(dict.fromkeys(leading[0] + leading[1]))
        sides = tuple(_spread(one, names, every) for one, names in zip(sides, leading, strict=True))
    first, second = sides
    for k in range(-min(len(one.shape) for one in sides), -rank):
        second = second.taken(k, second.axes[k].places_of(first.axes[k]))
    return [first, second]


def _spread(one: Field, names: list[str], every: list[str]) -> Field:
    """Expand the field's leading dimensions, `names`, to those in `every`. The new ones have length 1."""
    new = [name for name in every if name not in names]
    one = one.mapped(lambda array: array[(None,) * len(new)], (*map(Axis, new), *one.axes))
    return one.transposed([*map((new + names).index, every), *range(len(every), len(one.shape))])


def _along(weights: Field, wanted: Sequence[Axis], turn: bool = False) -> Field:
    """Reorder labelled weights or prices to match the axes `wanted` of their points or bins."""
    rank = min(len(wanted), len(weights.shape))
    return aligned(weights, Field(weights.values, tuple(wanted)), rank, turn) if rank else weights


def _columns(cloud: Field) -> list[Axis]:
    """Return a cloud's columns as axes, or an empty list if the columns have no names."""
    names = [] if cloud.axes[-1].labels is None else map(str, cloud.axes[-1].labels.tolist())
    return [Axis(name, cloud.values[..., k], unit_of(name)) for k, name in enumerate(names)]


def _measure(found: Found, rank: int, alone: bool) -> str | None:
    """Check that the labels are coordinates on one map, sort them, and return their common unit."""
    check_projections([one.crs for one in found.values()], list(found))
    sides, unit = in_one_unit([one.axes[-rank:] for one in found.values()], list(found))
    for (name, one), axes in zip(found.items(), sides, strict=True):
        if one.places and rank > 1 and all(axis.counts for axis in axes):
            warn(f"{name} lies on a curvilinear grid; {CURVED}")
        one = replace(one, axes=(*one.axes[:-rank], *axes))
        for k, own in enumerate(axes, -rank):
            where = f"{name} along {repr(own.name) if own.name else f'axis {k % len(one.shape)}'}"
            _check_numbers(own, where)
            one = in_order(one, k, f"of {where}", 'axes="labels" needs finite labels that do not repeat')
            if own.shuffled and not alone:
                raise InputError(
                    f"the labels of {name} are out of order, and another input has none; sort both"
                )
        found[name] = one
    return unit


def _check_numbers(own: Axis, where: str) -> None:
    if own.labels is None:
        raise InputError(f'axes="labels" needs a coordinate for {where}, and it has none of one dimension')
    if not own.numeric:
        example = next((label for label in own.labels if not str(label)[-1:].isdigit()), own.labels[0])
        raise InputError(
            f'axes="labels" needs numbers, but {where} has labels such as {example!r}; replace them by '
            "numbers in a unit of your choice, or leave axes out to measure in bins"
        )


def _warn_if_places_differ(found: Found, rank: int) -> None:
    (first, model), *others = found.items()
    for name, one in others:
        if (what := disagreement(one, model, rank)) is None:
            continue
        advice = 'give both the same labels, or numbers for labels and axes="labels"'
        if all(axis.numeric for axis in (*one.axes[-rank:], *model.axes[-rank:])):
            advice = 'pass axes="labels" to measure in their own coordinates'
        advice = CURVED if one.places and not one.has_coordinates else advice
        if what == "projections":
            warn(
                f"{first} and {name} are in different projections, but are compared bin by bin; reproject one"
            )
        elif one.shape[-rank:] != model.shape[-rank:]:
            shapes = f"{model.shape[-rank:]} and {one.shape[-rank:]}"
            raise InputError(f"{first} and {name} must have one shape, but have {shapes} bins; {advice}")
        else:
            warn(f"the labels of {first} and {name} differ, but their bins are matched by position; {advice}")
        return


def _warn_if_names_differ(found: Found, rank: int) -> None:
    sides = [(name, one.axes[-rank:]) for name, one in found.items() if not one.frame]
    for name, own in sides[1:]:
        first, wanted = sides[0]
        pairs = zip(own, wanted, strict=True)
        if (
            sum(
                bool(mine.name and other.name) and mine.name != other.name and mine.role != other.role
                for mine, other in pairs
            )
            > 1
        ):
            names = [[axis.name for axis in side] for side in (wanted, own)]
            warn(f"{first} has dimensions {names[0]} and {name} has {names[1]}; they are matched by position")
            return


def _warn_if_a_map_is_split(name: str, one: Field, rank: int) -> None:
    names, on_map = [axis.name for axis in one.axes], [axis.role in ("x", "y") for axis in one.axes]
    if rank > 1 and any(on_map[:-rank]) and any(on_map[-rank:]):
        warn(
            f"the grid of {name} is its last dimensions, {names[-rank:]}, and {names[:-rank]} count its "
            "histograms; if that is not meant, transpose it"
        )
