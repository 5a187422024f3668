"""A checked transport problem: a geometry, two sides' masses, and a rule for how much mass moves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from hot.errors import InputError
from hot.geometry.costs import Cost, checked_cost
from hot.geometry.formulas import FLAT
from hot.geometry.geometry import Geometry
from hot.geometry.matrix import checked_matrix
from hot.geometry.spaces import SMALLEST_STEP, Bins, Cloud, Space, Unplaced, checked_cloud, checked_grid
from hot.geometry.tables import LARGEST_COST
from hot.masses import (
    Owner,
    checked_amount,
    checked_histogram,
    checked_prices,
    checked_weights,
    holds_mass,
    normalise,
)
from hot.runtime.arrays import Floats

Prices = tuple[Floats, Floats]
PRICE_NAMES = ("penalty[0]", "penalty[1]")

# Under `mass` or `penalty`, total mass times the largest cost must stay under `LARGEST_VALUE`. With a power
# over 2, the largest cost must be over `SMALLEST_COST`.
LARGEST_VALUE, SMALLEST_COST = 1e290, 1e-285


class TooMuchMass(InputError):
    """`mass` is more than a side holds."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ⟨c, π⟩ over plans π ≥ 0, under one of three rules.

    Attributes:
        source_weights, target_weights: the caller's masses as float64, shaped like their spaces.
        mass: if set, π moves exactly this much, and its row and column sums are at most the weights.
        penalty: if set, π moves any amount, and each unit left over on either side costs this. It is one
            number, or for each side an array like its weights. With neither `mass` nor `penalty`, the problem
            is *balanced*: the sums of π are the weights divided by their totals.
    """

    geometry: Geometry
    source_weights: Floats
    target_weights: Floats
    mass: float | None = None
    penalty: float | Prices | None = None

    @property
    def balanced(self) -> bool:
        return self.mass is None and self.penalty is None

    @cached_property
    def source(self) -> Floats:
        """The source masses in the plan's units."""
        return normalise(self.source_weights) if self.balanced else self.source_weights

    @cached_property
    def target(self) -> Floats:
        return normalise(self.target_weights) if self.balanced else self.target_weights

    @property
    def support(self) -> int:
        """The number of places that hold mass, on both sides."""
        return int(np.count_nonzero(self.source_weights) + np.count_nonzero(self.target_weights))

    @property
    def one_penalty(self) -> float | None:
        """The penalty if it is one number and no pair is forbidden, or else None. Raising it moves more."""
        plain = not isinstance(self.penalty, tuple) and self.geometry.allows_all_pairs
        return cast(float | None, self.penalty) if plain else None

    @property
    def useful_penalty(self) -> float:
        """`one_penalty` (0 if None), capped at the largest cost. The cap keeps the same optimal plans."""
        return min(self.one_penalty, self.geometry.largest_cost or 1.0) if self.one_penalty else 0.0

    @property
    def prices(self) -> Prices | None:
        """The penalty at each place of each side, as the solvers work with it."""
        if self.penalty is None or isinstance(self.penalty, tuple):
            return self.penalty
        level = self.penalty if self.one_penalty is None else self.useful_penalty
        return np.full(self.source_weights.shape, level), np.full(self.target_weights.shape, level)

    @property
    def common_mass_stays(self) -> bool:
        """Whether mass that both sides share at a place can stay there.

        With a penalty for each place, it may pay to leave a place's own mass unmatched and bring in
        another's.
        """
        return self.geometry.common_mass_stays and not isinstance(self.penalty, tuple)

    @property
    def source_points(self) -> Floats:
        return self.geometry.source.points

    @property
    def target_points(self) -> Floats:
        return self.geometry.target.points

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the source."""
        return self.geometry.source.shape

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The axes of the source's grid."""
        return self.geometry.grids[0].axes

    @property
    def rows(self) -> Floats:
        return self.axes[0]

    @property
    def columns(self) -> Floats:
        return self.axes[1]

    def describe(self) -> str:
        """The kind of problem, for messages."""
        geometry = self.geometry
        places = "one grid" if geometry.one_grid else "two grids" if geometry.on_grids else "points"
        rule = "" if self.balanced else " with mass=" if self.penalty is None else " with penalty="
        where = f" on {places} in {geometry.dimension}D" if geometry.dimension else ""
        return f"{geometry.cost.describe()}{where}{rule}"


def grid_problem(
    a: Any,
    b: Any,
    spacing: Any = None,
    axes: Any = None,
    *,
    target_axes: Any = None,
    ndim: int | None = None,
    metric: Any = "sqeuclidean",
    power: Any = None,
    period: Any = None,
    mass: Any = None,
    penalty: Any = None,
) -> Problem:
    """Check the arguments of `solve_grid`."""
    dimension = declared_dimension(ndim, spacing, axes, target_axes)
    source, source_places, shape = checked_histogram(a, "a", dimension, penalty is not None)
    target, target_places, target_shape = checked_histogram(b, "b", len(shape), penalty is not None)
    grid = target_grid = checked_grid(shape, spacing, axes)
    if target_axes is not None:
        target_grid = checked_grid(target_shape, None, target_axes, "target_axes")
        target_grid = grid if grid.equals(target_grid) else target_grid
    elif shape != target_shape:
        raise InputError(
            f"a and b must have one shape, but a is {shape} and b is {target_shape}; "
            "if b lies on a grid of its own, give that as target_axes"
        )
    spaces = (
        whole if places is None else Bins.of(whole, places)
        for whole, places in ((grid, source_places), (target_grid, target_places))
    )
    geometry = checked_geometry(
        next(spaces), next(spaces), (source, target), checked_cost(metric, power, period)
    )
    return checked_problem(geometry, (source, target), mass, penalty)


def point_problem(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    *,
    metric: Any = "sqeuclidean",
    power: Any = None,
    period: Any = None,
    mass: Any = None,
    penalty: Any = None,
) -> Problem:
    """Check the arguments of `solve_points`."""
    empty = penalty is not None
    source, target = checked_cloud(x, "x", empty), checked_cloud(y, "y", empty)
    if not (source.dimension and target.dimension):
        # A bare [] has no columns to count.
        nothing = Cloud(np.zeros((0, source.dimension or target.dimension or 1)))
        source, target = (cloud if cloud.dimension else nothing for cloud in (source, target))
    starts, ends = source.points, target.points
    if starts.shape[1] != ends.shape[1]:
        hint = "; if a row is a coordinate, pass x.T and y.T" if len(starts) == len(ends) else ""
        if ends.shape[1] == len(starts) or starts.shape[1] == len(ends):
            hint = f"; if a row is a coordinate, pass {'x' if ends.shape[1] == len(starts) else 'y'}.T"
        raise InputError(
            f"x and y must share d, but their shapes (n, d) are {starts.shape} and {ends.shape}{hint}"
        )
    weights = (
        checked_weights(a, "a", Owner("x", starts.shape), empty),
        checked_weights(b, "b", Owner("y", ends.shape), empty),
    )
    same = starts.shape == ends.shape and starts[:1, 0].tolist() == ends[:1, 0].tolist()
    target = source if same and np.array_equal(starts, ends) else target
    geometry = checked_geometry(source, target, weights, checked_cost(metric, power, period), "xy")
    return checked_problem(geometry, weights, mass, penalty)


def matrix_problem(
    cost: Any, a: Any = None, b: Any = None, *, mass: Any = None, penalty: Any = None
) -> Problem:
    """Check the arguments of `solve_matrix`."""
    empty = penalty is not None
    matrix = checked_matrix(cost, "cost", empty)
    shape = matrix.table.shape
    weights = (
        checked_weights(a, "a", Owner("cost", shape, "row"), empty),
        checked_weights(b, "b", Owner("cost", shape, "column"), empty),
    )
    return checked_problem(Geometry(Unplaced(shape[0]), Unplaced(shape[1]), matrix), weights, mass, penalty)


def checked_geometry(
    source: Space, target: Space, weights: Sequence[Floats], cost: Cost, names: Sequence[str] = "ab"
) -> Geometry:
    """Build the geometry, checking that the cost is defined on both spaces and stays in float64's range."""
    geometry = Geometry(source, target, cost := cost.fitted(source.dimension))
    for space, masses, name in zip(geometry.spaces, weights, names, strict=True):
        cost.check(space, masses, name)
    if cost.formula is None or (cost.power <= 2 and (geometry.on_grids or _plainly_apart(source, target))):
        return geometry
    extent, both = geometry.sides.max(), " and ".join(names)
    if cost.formula.surface == FLAT and 0 < extent < SMALLEST_STEP:
        raise InputError(f"{both} span {extent:g}, under the precision of its square; rescale them")
    if cost.power > 2 and extent > 0 and not SMALLEST_COST < geometry.largest_cost < LARGEST_COST:
        raise InputError(
            f"{both} span {extent:g}, so with power={cost.power:g} their costs pass the range of float64; "
            "rescale them"
        )
    return geometry


def _plainly_apart(source: Space, target: Space) -> bool:
    """Test one pair of coordinates for a gap large enough to square. Finding one saves a pass over all."""
    axis = source.dimension // 2
    return bool(
        source.size and target.size and abs(source.points[0, axis] - target.points[-1, axis]) > SMALLEST_STEP
    )


def checked_problem(geometry: Geometry, weights: tuple[Floats, Floats], mass: Any, penalty: Any) -> Problem:
    """Check `mass` and `penalty`, and build the problem. The geometry and weights are already checked."""
    if mass is None and penalty is None:
        return Problem(geometry, *weights)
    if mass is not None and penalty is not None:
        raise InputError("give either mass or penalty, not both: each decides how much moves")
    in_float32 = getattr(mass, "dtype", None) == np.float32
    mass, penalty = checked_amount(mass, "mass"), _checked_penalty(penalty, geometry)
    dearest = max(side.max(initial=0) for side in penalty) if isinstance(penalty, tuple) else penalty or 0.0
    with np.errstate(over="ignore"):
        totals = [float(side.sum()) for side in weights]
    if max(totals) * max(1.0, geometry.largest_cost, float(dearest)) > LARGEST_VALUE:
        raise InputError("the masses times the costs pass the range of float64; rescale them")
    if mass is not None and not all(map(holds_mass, weights, totals, [mass] * 2, [in_float32] * 2)):
        raise TooMuchMass(
            f"mass={mass!r} is more than there is to move: the inputs hold {totals[0]!r} and {totals[1]!r}, "
            "in their own units"
        )
    return Problem(geometry, *weights, mass if mass is None else min(mass, *totals), penalty)


def is_pair(penalty: Any) -> bool:
    """Whether the caller's penalty is a pair: (the source's, the target's)."""
    return isinstance(penalty, list | tuple) and len(penalty) == 2


def _checked_penalty(penalty: Any, geometry: Geometry) -> float | Prices | None:
    if not is_pair(penalty):
        return checked_amount(penalty, "penalty")
    sides = []
    for side, (given, space) in enumerate(zip(penalty, geometry.spaces, strict=True)):
        if isinstance(space, Bins) and np.shape(given) == space.grid.shape:
            given = np.asarray(given)[np.unravel_index(space.places, space.grid.shape)]
        sides.append(np.array(checked_prices(given, PRICE_NAMES[side], space.shape), order="C"))
    return sides[0], sides[1]


def declared_dimension(ndim: Any, spacing: Any, axes: Any, target_axes: Any) -> int | None:
    """The number of axes that the caller has asked for: by `ndim`, or by three spacings or three axes."""
    if ndim is not None:
        if isinstance(ndim, bool) or ndim not in (1, 2, 3):
            raise InputError(f"ndim must be 1, 2 or 3, not {ndim!r}; solve_points takes any dimension")
        return int(ndim)
    for given, rank in ((spacing, 0), (axes, 1), (target_axes, 1)):
        if hasattr(given, "__len__") and getattr(given, "ndim", None) != 0 and len(given) == 3:
            first = next(iter(given))
            depth: int = first.ndim if hasattr(first, "ndim") else hasattr(first, "__len__")
            if depth == rank and not isinstance(first, str):
                return 3
    return None
