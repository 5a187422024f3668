"""The arguments of a batch call, as checked members: histograms on their grids, or weighted clouds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hot.api.gaps import NO_GAPS, filled, filled_cloud
from hot.errors import InputError
from hot.geometry.matrix import checked_matrix
from hot.geometry.spaces import LARGEST_EXTENT, Cloud, Grid, Space, Unplaced, checked_cloud, checked_grid
from hot.geometry.tables import LARGEST_COST, Stored
from hot.masses import Owner, checked_masses, checked_prices, checked_weights
from hot.runtime.arrays import Floats, Integers, unmasked
from hot.runtime.memory import require_memory

Shape = tuple[int, ...]

ARRAY_SIGNS = ("shape", "__array__", "__array_interface__")
OBJECTS = np.dtype(object)


class Member(NamedTuple):
    """One side of a pair. `masses` are float64 or a SciPy sparse array, with 0 at the flat places `gaps`.

    `prices` is the penalty at each place, if any. For a cost matrix, the source holds its table in `matrix`.
    """

    name: str
    space: Space
    masses: Any
    gaps: Integers
    prices: Any = None
    matrix: Any = None


class Argument(NamedTuple):
    """One argument of a batch call, split into *blocks*: the arrays or tensors inside its nested lists.

    Attributes:
        outer: the shape of those lists.
        blocks: the blocks by name. Each holds one member or a stack of them.
        rank: the number of axes of a member.
    """

    name: str
    outer: Shape
    blocks: dict[str, Any]
    rank: int

    @classmethod
    def of(cls, value: Any, name: str, rank: int, kind: str, inner: bool = False) -> Argument:
        """Split `value` into blocks. `kind` names its members in errors, and `inner` marks a nested call."""
        if not rank or (hasattr(value, "shape") and getattr(value, "dtype", None) is not OBJECTS):
            return cls(name, (), {name: value}, rank)
        if not isinstance(value, list | tuple) and not any(hasattr(value, sign) for sign in ARRAY_SIGNS):
            try:
                value = list(value)
            except TypeError:
                raise InputError(f"{name} must be a sequence of {kind}, not {type(value).__name__}") from None
        if not _is_list(value) or (_depth(value) <= rank if len(value) else inner):
            return cls(name, (), {name: value}, rank)
        parts = [cls.of(part, f"{name}[{index}]", rank, kind, True) for index, part in enumerate(value)]
        if not parts:
            raise InputError(f"{name} holds no {kind}")
        if len({part.outer for part in parts}) > 1:
            raise InputError(f"the parts of {name} must be alike, but hold different numbers of {kind}")
        blocks = {key: block for part in parts for key, block in part.blocks.items()}
        return cls(name, (len(parts), *parts[0].outer), blocks, rank)

    def holding(self, values: dict[str, Any]) -> Argument:
        """Return a copy whose blocks are taken from `values`, as arrays or as SciPy's sparse arrays."""
        blocks = {name: _as_array(values[name], name) for name in self.blocks}
        # In a list of clouds, a bare [] is one with no points.
        if model := next((block.shape for block in blocks.values() if block.ndim == self.rank == 2), None):
            blocks |= {name: np.zeros((0, model[1])) for name, block in blocks.items() if block.shape == (0,)}
        return self._replace(blocks=blocks)

    @property
    def shape(self) -> Shape:
        """The shape of the stack, without that of its members."""
        if not self.rank:
            return ()
        (first, model), *others = self.blocks.items()
        for name, block in self.blocks.items():
            if block.ndim < self.rank:
                raise InputError(f"{name} must have at least {self.rank} axes, but has shape {block.shape}")
        for name, block in others:
            if block.shape[: -self.rank] != model.shape[: -self.rank]:
                raise InputError(f"{name} has shape {block.shape}, but {first} has {model.shape}")
        return self.outer + model.shape[: -self.rank]

    def members(self) -> Iterator[tuple[str, Any]]:
        """The name and the values of each member, in order."""
        for name, block in self.blocks.items():
            yield from _members(block, name, self.rank)


def _is_list(value: Any) -> bool:
    """Whether it is a list, a tuple, or an array or a Series whose elements are arrays."""
    if isinstance(value, list | tuple):
        return True
    objects = getattr(value, "dtype", None) is OBJECTS and value.ndim > 0 and value.size > 0
    return bool(objects and _depth(np.asarray(value).flat[0]))


def _depth(value: Any) -> int:
    if _is_list(value):
        # A bare [] does not show how deep its siblings are.
        parts = (part for part in value if not (isinstance(part, list | tuple) and not part))
        return 1 + _depth(next(parts, [] if len(value) else 0))
    return len(value.shape) if hasattr(value, "shape") else np.ndim(value)


def _as_array(block: Any, name: str) -> Any:
    if (type(block) is np.ndarray and block.dtype.kind == "f") or hasattr(block, "tocoo"):
        return block
    array, mask = unmasked(block, name)
    return array if mask is None else np.ma.MaskedArray(array, mask)


def _members(block: Any, name: str, rank: int) -> list[tuple[str, Any]]:
    leading, shape = block.shape[:-rank], block.shape[-rank:]
    if not leading or not rank:
        return [(name, block)]
    indices = itertools.product(*(map(str, range(length)) for length in leading))
    names = [f"{name}[{', '.join(index)}]" for index in indices]
    if not hasattr(block, "tocoo"):
        return list(zip(names, block.reshape(len(names), *shape), strict=True))
    from scipy.sparse import coo_array

    entries = block.tocoo()
    owners = np.ravel_multi_index(entries.coords[:-rank], leading)
    shares = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=len(names))))
    coords = entries.coords[-rank:]
    parts = (coo_array((entries.data[own], tuple(axis[own] for axis in coords)), shape) for own in shares)
    return list(zip(names, parts, strict=False))


def histograms(
    argument: Argument, grids: dict[str, Grid], marks: Sequence[float], empty: bool
) -> list[Member]:
    """Return the checked members of an argument whose blocks lie on `grids`. `empty` allows zero mass."""
    members = []
    for name, block in argument.blocks.items():
        # Checking a whole block at once is far quicker. Members are checked one by one only if that fails.
        parts = _members(block, name, argument.rank)
        if (whole := _valid_block(block, len(parts), marks, empty)) is not None:
            members += [
                Member(own, grids[name], masses, NO_GAPS)
                for (own, _), masses in zip(parts, whole.reshape(-1, *grids[name].shape), strict=True)
            ]
            continue
        for own, values in parts:
            masses, gaps = filled(values, own, marks)
            if hasattr(masses, "tocoo"):
                checked_masses(np.append(masses.data, 0), own, 1, empty)
            else:
                masses = checked_masses(masses, own, argument.rank, empty)
            members.append(Member(own, grids[name], masses, gaps))
    return members


def _valid_block(block: Any, count: int, marks: Sequence[float], empty: bool) -> Floats | None:
    """Return the block in float64 with a row for each member, or None if it may have gaps or bad values."""
    if type(block) is not np.ndarray or marks:
        return None
    rows = np.array(block, np.float64, order="C").reshape(count, -1)
    heaviest = rows.max(axis=1)
    return rows if rows.min() >= 0 and heaviest.max() < np.inf and (empty or heaviest.all()) else None


def shared_grids(
    arguments: Sequence[Argument],
    spacing: Any,
    axes: Any,
    target_axes: Any,
    own_axes: dict[str, list[Floats]],
) -> dict[str, Grid]:
    """The grid of each block. Blocks on the same bins share one object. `own_axes` come from labels."""
    grids: dict[str, Grid] = {}
    known: dict[tuple[bytes, ...], Grid] = {}
    for argument in arguments:
        for name, block in argument.blocks.items():
            shape = block.shape[-argument.rank :]
            if 0 in shape:
                raise InputError(f"{name} is empty: its shape is {block.shape}")
            if own_axes:
                grid = checked_grid(shape, None, own_axes[name])
            elif not grids:
                grid = checked_grid(shape, spacing, axes)
            elif (
                target_axes is not None
                and argument is not arguments[0]
                and name == next(iter(argument.blocks))
            ):
                grid = checked_grid(shape, None, target_axes, "target_axes")
            elif shape == grid.shape:
                grids[name] = grid
                continue
            else:
                member = name + "[0]" * (block.ndim - argument.rank)
                raise InputError(f"{member} has shape {shape}, but the first histogram has {grid.shape}")
            grids[name] = grid = known.setdefault(tuple(axis.tobytes() for axis in grid.axes), grid)
    return grids


def clouds(
    points: Argument, weights: Argument | None, marks: Sequence[float], empty: bool
) -> tuple[list[Member], list[Integers]]:
    """Return (the checked clouds, owners), where owners has an array for the points and one for any weights.

    Each array gives, for every cloud, the index of the member of that argument that the cloud uses.
    """
    parts = [points] if weights is None else [points, weights]
    owners = broadcast_places(parts)
    # Checking all clouds at once is far quicker. They are checked one by one only if that fails.
    sound = None if marks else _valid_members(points, -LARGEST_EXTENT, LARGEST_EXTENT)
    listed, loads = sound or list(points.members()), _Weights(weights, owners[-1], marks, empty)
    members = []
    for index, place in enumerate(owners[0].ravel().tolist()):
        name, cloud = listed[place]
        if sound:
            masses, gaps = loads.of(index, Owner(name, cloud.shape))
            members.append(Member(name, Cloud(cloud), masses, gaps))
            continue
        load_name, load = loads.given(index)
        cloud, load, gaps = filled_cloud(cloud, load, (name, load_name), marks)
        space = checked_cloud(cloud, name, empty)
        members.append(
            Member(
                name, space, checked_weights(load, load_name, Owner(name, space.points.shape), empty), gaps
            )
        )
    return members, owners


def matrices(
    costs: Argument, weights: Sequence[Argument | None], empty: bool
) -> tuple[list[list[Member]], dict[str, Integers]]:
    """Return ([source members, target members], owners), with one member a side for each pair.

    `owners` maps each argument's name to the index of the member of that argument that each pair uses.
    """
    parts = [costs, *filter(None, weights)]
    owners = dict(zip((part.name for part in parts), broadcast_places(parts), strict=True))
    sound = _valid_members(costs, -LARGEST_COST, LARGEST_COST)
    listed = [
        (name, Stored(matrix) if sound else checked_matrix(matrix, name, empty).table)
        for name, matrix in sound or costs.members()
    ]
    sides, unplaced = [], cache(Unplaced)
    for side, argument in enumerate(weights):
        loads, members = _Weights(argument, owners[(argument or costs).name], (), empty), []
        for index, place in enumerate(owners[costs.name].ravel().tolist()):
            name, table = listed[place]
            masses, gaps = loads.of(index, Owner(name, table.shape, ("row", "column")[side]))
            members.append(Member(name, unplaced(len(masses)), masses, gaps, None, None if side else table))
        sides.append(members)
    return sides, owners


def with_prices(members: list[Member], shape: Shape, prices: Argument) -> tuple[list[Member], Integers]:
    """Return (the members with their prices, the index in `prices` of each). `shape` is that of the stack."""
    try:
        owners = np.broadcast_to(numbered(prices.shape), shape).ravel()
    except ValueError:
        raise InputError(
            f"{prices.name} is a stack of shape {prices.shape}, but its side is one of shape {shape}"
        ) from None
    listed = list(prices.members())
    return [
        member._replace(prices=checked_prices(listed[owner][1], listed[owner][0], member.space.shape))
        for member, owner in zip(members, owners.tolist(), strict=True)
    ], owners


class _Weights:
    """The weights of a stack's members. Member k uses entry `owners[k]` of `weights`, or by default ones."""

    def __init__(
        self, weights: Argument | None, owners: Integers, marks: Sequence[float], empty: bool
    ) -> None:
        sound = None if marks or weights is None else _valid_members(weights, 0, np.finfo(float).max, empty)
        self._valid_block = bool(sound)
        self._listed, self._owners = sound or (weights and list(weights.members())), owners.ravel().tolist()
        self._marks, self._empty, self._ones = marks, empty, cache(np.ones)

    def given(self, index: int) -> tuple[str, Any]:
        return self._listed[self._owners[index]] if self._listed else ("", None)

    def of(self, index: int, owner: Owner) -> tuple[Floats, Integers]:
        """Return (checked weights, flat indices of the gaps) for member `index`."""
        (name, values), size = self.given(index), owner.shape[owner.kind == "column"]
        if values is None or (self._valid_block and len(values) == size):
            return self._ones(size) if values is None else values, NO_GAPS
        values, gaps = filled(values, name, self._marks)
        return checked_weights(values, name, owner, self._empty), gaps


def _valid_members(
    argument: Argument, low: float, high: float, empty: bool = True
) -> list[tuple[str, Floats]] | None:
    """Return (name, float64 copy) of each member, or None unless all are plain arrays within [low, high].

    Unless `empty` is set, a member that is all zero gives None too.
    """
    if not all(type(block) is np.ndarray and block.size for block in argument.blocks.values()):
        return None
    size = sum(block.size for block in argument.blocks.values())
    require_memory(8 * size, f"a copy of {argument.name}")
    flat, members, start = np.empty(size), [], 0
    for name, block in argument.blocks.items():
        (copy := flat[start : start + block.size].reshape(block.shape))[...] = block
        members += _members(copy, name, argument.rank)
        start += block.size
    if not low <= flat.min() <= flat.max() <= high:
        return None
    starts = np.cumsum([0] + [values.size for _, values in members[:-1]])
    return members if empty or np.maximum.reduceat(flat, starts).all() else None


def broadcast_places(arguments: Sequence[Argument]) -> list[Integers]:
    """For each argument, the flat index of its member at each place of the shape that they broadcast to."""
    return broadcast([numbered(one.shape) for one in arguments], [one.name for one in arguments])


def numbered(shape: Shape) -> Integers:
    return np.arange(math.prod(shape)).reshape(shape)


def broadcast(places: Sequence[Integers], names: Sequence[str]) -> list[Integers]:
    try:
        return list(np.broadcast_arrays(*places))
    except ValueError:
        shapes = " and ".join(str(one.shape) for one in places)
        raise InputError(
            f"{' and '.join(names)} are stacks of shapes {shapes}, which do not broadcast; to compare each "
            "member with each, call hot.pairwise or hot.pairwise_points"
        ) from None
