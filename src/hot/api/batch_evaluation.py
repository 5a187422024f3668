"""One batch call, from its arguments to its values and their gradients."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hot.api.alignment import aligned_clouds, aligned_grids
from hot.api.batch_inputs import (
    Argument,
    Member,
    broadcast,
    clouds,
    histograms,
    matrices,
    numbered,
    shared_grids,
    with_prices,
)
from hot.api.doubts import maybe_a_share, maybe_channels_first, maybe_lines, maybe_points
from hot.api.gaps import checked_nodata, gaps_agree
from hot.api.pairs import COSTS, MASSES, POINTS, PRICES, Pair, Recipe, Solved, Wanted
from hot.api.solve import holds_tensors
from hot.api.workers import checked_jobs, solve_pairs
from hot.errors import InputError
from hot.geometry.spaces import Grid
from hot.problem import PRICE_NAMES, TooMuchMass, declared_dimension, is_pair
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.runtime.notices import warn

if TYPE_CHECKING:
    from hot.api.tensors import Pullback, Tensors

# A histogram of 2 or 3 columns, with over this many rows for each, gets a warning that it may be a cloud.
ROWS_PER_COLUMN = 2
# The arguments of `paired` that are not `Settings`, with their defaults.
ARGUMENTS: dict[str, Any] = {"method": "exact", "metric": "sqeuclidean", "strict": True} | dict.fromkeys(
    ("power", "period", "spacing", "axes", "target_axes", "ndim", "mass", "penalty", "nodata", "n_jobs")
)


class Side(NamedTuple):
    """The sources or the targets of a batch. `places` has the stack's shape, and indexes `members`."""

    name: str
    members: list[Member]
    places: Integers


class Input(NamedTuple):
    """An argument that can have a gradient. Member k of its side uses the argument's member `owners[k]`."""

    argument: Argument
    gradient: Wanted
    owners: Integers


class Batch:
    """The checked arguments of one batch call. `title` names the call in messages.

    With `each_with_each`, every source meets every target. If there is only one side, it is compared with
    itself.
    """

    def __init__(self, title: str, recipe: Recipe, n_jobs: int | None, each_with_each: bool = False) -> None:
        checked_jobs(n_jobs)
        self.title, self.n_jobs = title, n_jobs
        self.prices = dict(zip(PRICE_NAMES, recipe.penalty, strict=True)) if is_pair(recipe.penalty) else {}
        # The members will hold the prices. The recipe gets a penalty of 0, which allows the same inputs as
        # any other penalty.
        penalty = 0.0 if self.prices else _constant(recipe.penalty)
        self.recipe = replace(recipe, mass=_constant(recipe.mass), penalty=penalty)
        self.each_with_each = each_with_each
        self.tensors: Tensors | None = None
        self.sides: list[Side] = []
        self.inputs: list[Input] = []

    def read_grids(self, stacks: dict[str, Any], ndim: Any, nodata: Any, *geometry: Any) -> None:
        """Read stacks of histograms. `geometry` is (spacing, axes, target_axes)."""
        spacing, axes, target_axes = map(_constant, geometry) if holds_tensors(geometry) else geometry
        marks, rank = checked_nodata(nodata), declared_dimension(ndim, spacing, axes, target_axes) or 2
        if len(stacks) == 1 and target_axes is not None:
            raise InputError("target_axes is the grid of stack_b, and needs one")
        arguments = [Argument.of(stack, name, rank, "histograms") for name, stack in stacks.items()]
        paired = not self.each_with_each and not any(argument.outer for argument in arguments)
        prices = self._price_arguments(rank)
        following = {
            name: (next(iter(owner.blocks)), block)
            for argument, owner in zip(prices, (arguments[0], arguments[-1]), strict=False)
            for name, block in argument.blocks.items()
        }
        places = spacing, axes, target_axes
        lined = aligned_grids(_blocks(arguments), rank, *places, paired, self.recipe.cost, following)
        self.recipe = replace(self.recipe, cost=lined.cost.fitted(rank))
        read = self._as_arrays([*arguments, *prices], lined.values)
        arguments, prices = read[: len(stacks)], read[len(stacks) :]
        first = next(iter(arguments[0].blocks.values()))
        undeclared = all(given is None for given in (ndim, spacing, axes))
        shape, name = first.shape[-2:] if undeclared else (), f"each histogram of {arguments[0].name}"
        with maybe_points(name, shape, f"{self.title}_points", ROWS_PER_COLUMN):
            for argument in arguments:
                self._check_stack(
                    argument,
                    ("(k, n)", "(k, m, n)", "(k, l, m, n)")[rank - 1],
                    "; ndim=1 takes lines, and ndim=3 volumes",
                )
            grids = shared_grids(arguments, spacing, axes, target_axes, lined.axes)
            for side, argument in enumerate(arguments):
                members = histograms(argument, grids, marks, self.recipe.penalty is not None)
                self.sides.append(Side(argument.name, members, numbered(argument.shape)))
                self.inputs.append(Input(argument, (MASSES, side), np.arange(len(members))))
        self._finish(prices)
        if undeclared and paired:
            maybe_lines(*_blocks(arguments).values())
        if undeclared and first.ndim > 3 and first.shape[-1] == 1:
            warn(f"{name} is read as one column of bins; put channels before rows, or pass ndim=2")

    def read_clouds(self, stacks: dict[str, Any], weights: dict[str, Any], nodata: Any, ndim: Any) -> None:
        """Read stacks of clouds. `weights` has an entry for each stack, which may be None."""
        marks = checked_nodata(nodata)
        points = [Argument.of(stack, name, 2, "clouds") for name, stack in stacks.items()]
        loads = [
            None if one is None else Argument.of(one, name, 1, "weights") for name, one in weights.items()
        ]
        prices = self._price_arguments(1)
        following: dict[Any, Any] = {}
        for cloud, load in (
            *zip(points, loads, strict=True),
            *zip((points[0], points[-1]), prices, strict=False),
        ):
            if load is not None and load.outer == cloud.outer:
                following |= dict(
                    zip(load.blocks, zip(cloud.blocks, load.blocks.values(), strict=True), strict=True)
                )
        given = [*points, *filter(None, loads), *prices]
        lined = aligned_clouds(_blocks(points), following, self.recipe.cost, not self.each_with_each)
        read = {argument.name: argument for argument in self._as_arrays(given, _blocks(given) | lined.values)}
        if self.tensors is not None:
            self.tensors.refuse_places(_blocks(points), lined.cost)
        for side, (name, load_name) in enumerate(zip(stacks, weights, strict=True)):
            cloud, load = read[name], read.get(load_name)
            self._check_stack(cloud, "(k, n, d)", "; on a line, d is 1")
            members, owners = clouds(cloud, load, marks, self.recipe.penalty is not None)
            if self.each_with_each and owners[0].ndim > 1:
                raise InputError(f"{load_name} must hold one list of weights for each cloud of {name}")
            self.sides.append(Side(name, members, numbered(owners[0].shape)))
            self.inputs.append(Input(cloud, (POINTS, side), owners[0].ravel()))
            if load is not None:
                self.inputs.append(Input(load, (MASSES, side), owners[1].ravel()))
        model, *others = (member for side in self.sides for member in side.members)
        for other in others:
            if other.space.dimension != model.space.dimension:
                raise InputError(
                    f"the clouds must share d, but {model.name} has shape {model.space.points.shape} "
                    f"and {other.name} has {other.space.points.shape}"
                )
        maybe_channels_first([one.space.points.shape for one in (model, *others)], ndim)
        self.recipe = replace(self.recipe, cost=lined.cost.fitted(model.space.dimension))
        self._finish([read[argument.name] for argument in prices])

    def read_matrices(self, stack: Any, weights: dict[str, Any]) -> None:
        """Read a stack of cost matrices. `weights` has those of the rows and of the columns, or None."""
        costs, prices = Argument.of(stack, "costs", 2, "matrices"), self._price_arguments(1)
        loads = [Argument.of(one, name, 1, "weights") for name, one in weights.items() if one is not None]
        given = [costs, *loads, *prices]
        for name, block in costs.blocks.items() if holds_tensors(*costs.blocks.values()) else ():
            from hot.api.tensors import is_sparse

            if is_sparse(block):
                raise InputError(
                    f"{name} is a sparse tensor, which only hot.solve_matrix takes; SciPy's arrays work here"
                )
        read = {argument.name: argument for argument in self._as_arrays(given, _blocks(given))}
        self._check_stack(read["costs"], "(k, n, m)")
        sides, owners = matrices(
            read["costs"], [read.get(name) for name in weights], self.recipe.penalty is not None
        )
        self.sides = [Side("costs", members, numbered(owners["costs"].shape)) for members in sides]
        wanted = zip(("costs", *weights), ((COSTS, 0), (MASSES, 0), (MASSES, 1)), strict=True)
        self.inputs = [
            Input(read[name], gradient, owners[name].ravel()) for name, gradient in wanted if name in read
        ]
        self._finish([read[argument.name] for argument in prices])

    def _price_arguments(self, rank: int) -> list[Argument]:
        """Return each side's prices as an argument: one number, or arrays that broadcast to its stack."""
        return [
            Argument.of(given, name, rank * (isinstance(given, list | tuple) or np.ndim(given) > 0), "prices")
            for name, given in self.prices.items()
        ]

    def _finish(self, prices: list[Argument]) -> None:
        """Check the members against the cost, and give them their prices.

        A stack that is compared with itself stays one side only if the values are symmetric with a zero
        diagonal. Otherwise it becomes both sides, and every ordered pair is solved.
        """
        cost = self.recipe.cost
        for member in (member for side in self.sides for member in side.members):
            cost.check(member.space, member.masses, member.name)
        if len(self.sides) == 1 and (prices or not cost.is_dissimilarity):
            self.sides *= 2
            self.inputs += [one._replace(gradient=(one.gradient[0], 1)) for one in self.inputs]
        for side, argument in enumerate(prices):
            members, owners = with_prices(self.sides[side].members, self.sides[side].places.shape, argument)
            self.sides[side] = self.sides[side]._replace(members=members)
            self.inputs.append(Input(argument, (PRICES, side), owners))

    def _as_arrays(self, arguments: Sequence[Argument], values: dict[str, Any]) -> list[Argument]:
        if holds_tensors(*values.values()):
            from hot.api.tensors import Tensors

            self.tensors = Tensors(**values)
            self.recipe = replace(self.recipe, settings=self.tensors.placed(self.recipe.settings))
            values = dict(zip(values, self.tensors.arrays, strict=True))
        return [argument.holding(values) for argument in arguments]

    def _check_stack(self, argument: Argument, wanted: str, hint: str = "") -> None:
        name, block = next(iter(argument.blocks.items()))
        if self.each_with_each and len(argument.outer) + block.ndim != argument.rank + 1:
            raise InputError(
                f"{argument.name} must have shape {wanted}, but has {argument.outer + block.shape}{hint}"
            )
        if 0 in argument.shape:
            raise InputError(f"{argument.name} holds nothing to compare: {name} has shape {block.shape}")

    def output(self) -> Any:
        """The values, as an array, or as a tensor that back-propagates if an argument was one."""
        names = self.tensors.differentiated if self.tensors else set()
        values, pullbacks = self.solve(names)
        if self.tensors is not None:
            values = self.tensors.output(values, [pullbacks.get(name) for name in self.tensors.names])
        return values + values.T if len(self.sides) == 1 else values[()]

    def solve(self, differentiated: set[str]) -> tuple[Any, dict[str, Pullback]]:
        """Solve all pairs, and return (values, pullbacks by block name) for the blocks `differentiated`.

        If the batch has one side, only the upper triangle of the values is filled.
        """
        inputs = [one for one in self.inputs if differentiated & one.argument.blocks.keys()]
        alone = len(self.sides) == 1
        wanted = [(kind, end) for _, (kind, side), _ in inputs for end in ((0, 1) if alone else (side,))]
        recipe, ends = replace(self.recipe, gradients=tuple(wanted)), self._ends()
        shape, sources, targets = ends[0].shape, self.sides[0].members, self.sides[-1].members
        count = shape[0] * (shape[0] - 1) // 2 if alone else math.prod(shape)
        sizes = [max(member.space.size for member in side) for side in (sources, targets)]
        widths = {MASSES: 1, PRICES: 1, POINTS: sources[0].space.dimension, COSTS: sizes[1]}
        floats = 1 + sum(sizes[side] * widths[kind] for kind, side in wanted)
        require_memory(8 * floats * math.prod(shape), f"a batch of {count:,} pairs")
        self._check_rules(ends)
        values, gradients = np.zeros(shape), {}

        def pairs() -> Iterator[Pair]:
            for place in itertools.combinations(range(shape[0]), 2) if alone else np.ndindex(shape):
                yield Pair(place, sources[ends[0][place]], targets[ends[1][place]])

        def keep(solved: Solved) -> None:
            values[solved.place] = solved.value
            if wanted:
                gradients[solved.place] = solved.gradients

        solve_pairs(self.title, pairs(), count, max(sizes), recipe, self.n_jobs, keep)
        pullbacks: dict[str, Pullback] = {}
        # Pairs finish in any order; a fixed one makes the sums repeatable.
        places, uses = sorted(gradients), dict[str, list[list[Use]]]()
        for argument, (kind, side), owners in inputs:
            own = uses.setdefault(argument.name, [[] for _ in range(math.prod(argument.shape))])
            for end in (0, 1) if alone else (side,):
                column, members = wanted.index((kind, end)), owners[ends[end]]
                for place in places:
                    own[members[place]].append((place, gradients[place][column]))
            size = len(own) // len(argument.blocks)
            for index, (name, block) in enumerate(argument.blocks.items()):
                pullbacks[name] = partial(_pull_back, own[index * size : (index + 1) * size], block.shape)
        return values, pullbacks

    def _ends(self) -> list[Integers]:
        """Return [source indices, target indices]: the members that meet at each place of the output."""
        source, target = self.sides[0], self.sides[-1]
        places = source.places[:, None] if self.each_with_each else source.places
        return broadcast([places, target.places], [source.name, target.name])

    def _check_rules(self, ends: list[Integers]) -> None:
        """Refuse a bad geometry or mass rule before anything is solved, and warn once if gaps differ."""
        sources, targets = self.sides[0].members, self.sides[-1].members
        source, target = sources[0], targets[0]
        if self.recipe.mass is not None or self.recipe.penalty is not None:
            totals = [np.array([member.masses.sum() for member in side]) for side in (sources, targets)]
            lightest = np.minimum(totals[0][ends[0]], totals[1][ends[1]]).argmin()
            source, target = sources[ends[0].flat[lightest]], targets[ends[1].flat[lightest]]
        try:
            self.recipe.problem(source, target)
            if self.recipe.mass is not None and not self.recipe.settings.absolute_mass:
                maybe_a_share(self.recipe.mass, min(source.masses.sum(), target.masses.sum()))
        except TooMuchMass as error:
            raise InputError(f"{source.name} against {target.name}: {error}") from None
        if not isinstance(source.space, Grid) or not any(len(one.gaps) for one in (*sources, *targets)):
            return
        if self.each_with_each:
            compared = zip(itertools.repeat(sources[0]), (*sources, *targets))
        else:
            compared = zip(
                (sources[k] for k in ends[0].flat), (targets[k] for k in ends[1].flat), strict=True
            )
        all(gaps_agree(one.gaps, other.gaps, (one.name, other.name)) for one, other in compared)


# One use of a member: (a place in the output, the gradient of the value there with respect to the member).
Use = tuple[tuple[int, ...], Floats]


def _pull_back(members: list[list[Use]], shape: tuple[int, ...], upstream: Floats) -> Floats:
    """Return a block's gradient from `upstream`, that of the output. `members` lists each member's uses."""
    if shape and all(shape) and all(len(uses) == 1 for uses in members):
        places, gradients = zip(*(uses[0] for uses in members), strict=True)
        if len(members) == 1:
            return (upstream[places[0]] * gradients[0]).reshape(shape)
        scales = upstream[tuple(np.transpose(places))]
        return (np.reshape(gradients, (len(members), -1)) * scales[:, None]).reshape(shape)
    total = np.zeros(shape)
    for row, uses in zip(total.reshape(len(members), total.size // len(members)), members, strict=True):
        for place, gradient in uses:
            # The gradient of a single price for a whole side is the sum over that side's places.
            row += upstream[place] * (gradient.ravel() if shape else gradient.sum())
    return total


def _blocks(arguments: Sequence[Argument]) -> dict[str, Any]:
    return {name: block for argument in arguments for name, block in argument.blocks.items()}


def _constant(option: Any) -> Any:
    """Replace the tensors in an option by plain numbers. A tensor that requires a gradient is an error."""
    if not holds_tensors(option):
        return option
    if isinstance(option, list | tuple):
        return [_constant(part) for part in option]
    if option.requires_grad:
        raise InputError(
            "a batch has gradients in its stacks alone; detach the other tensors, or use solve_grid"
        )
    return option.tolist()
