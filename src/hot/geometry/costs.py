"""What it costs to move a unit of mass from one place to another.

Solvers and bounds use only the properties that a cost declares, and `Cost` itself declares none. So a new
cost needs only a subclass with a `name` and a `block`, and an entry in `COSTS`. Each further property that it
declares allows a faster route.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from hot.errors import InputError
from hot.fields.names import latitude_among
from hot.geometry import formulas
from hot.geometry.charts import STRAIGHT, Chart, Sphere, Torus, centred
from hot.geometry.formulas import Formula
from hot.geometry.spaces import LARGEST_EXTENT, SMALLEST_STEP, Grid, Space
from hot.runtime.arrays import Floats, Integers, unmasked
from hot.runtime.notices import warn

# The mean radius of the Earth in kilometres.
EARTH_RADIUS = 6371.0088
# A separable cost sums, over the axes, either the square of each step or its absolute value.
SQUARED, ABSOLUTE = "squared", "absolute"


@dataclass(frozen=True, eq=False)
class Cost:
    """A cost between points, which are the rows of (n, d) arrays.

    Attributes:
        name: the `metric` that asks for it.
        options: which of the arguments `power` and `period` it accepts.
        unit: the unit of its distances, if it has one of its own.
        power: the cost is a distance to this power.
        period: None, or for each axis its period or None.
    """

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    unit: ClassVar[str | None] = None
    power: float = 1.0
    period: Any = None

    def block(self, x: Floats, y: Floats) -> Floats:
        """Return the matrix of costs from each point of x to each point of y. All must be finite."""
        raise NotImplementedError

    def gradient(self, x: Floats, y: Floats, plan: tuple[Integers, Integers, Floats], side: int) -> Floats:
        """The gradient of Σ mass·cost(x[row], y[column]) over the `plan`: in x for side 0, else in y."""
        raise NotImplementedError

    @property
    def is_differentiable(self) -> bool:
        return type(self).gradient is not Cost.gradient

    @property
    def is_dissimilarity(self) -> bool:
        """Whether it is symmetric, never negative, and zero from a place to itself."""
        return False

    @property
    def is_distance(self) -> bool:
        """Whether it is a dissimilarity that obeys the triangle inequality."""
        return False

    def separable(self, dimension: int) -> str | None:
        """Return `SQUARED` or `ABSOLUTE` if the cost sums such terms over the axes, and otherwise None.

        Along a periodic axis, the step is taken the short way round.
        """
        return None

    @property
    def convex_on_a_line(self) -> bool:
        """Whether in one dimension the cost is |x − y| ** `power`, with a power that makes it convex."""
        return False

    @property
    def formula(self) -> Formula | None:
        """The formula by which kernels compute the cost between `embedded` points, or None if they cannot."""
        return None

    def embedded(self, points: Floats) -> Floats:
        return points

    def step_cost_bound(self, step: Floats) -> float | None:
        """Return an upper bound on the cost of moving at most `step` along each axis, or None if unknown."""
        return None

    @property
    def chart(self) -> Chart:
        return STRAIGHT

    def named(self, names: Sequence[str]) -> Self:
        """Return this cost, adapted to coordinates that have these names."""
        return self

    def fitted(self, dimension: int) -> Self:
        """Return this cost, adapted to points of this dimension. Raise `InputError` if it cannot be."""
        return self

    def check(self, space: Space, weights: Floats, name: str) -> None:
        """Refuse places at which the cost is not defined."""

    def root(self, value: Any) -> Any:
        """Convert a total cost to a distance. The gradient at zero is 0, to keep NaN out of a loss."""
        if self.power == 1:
            return value
        return value ** (1 / self.power) if value > 0 else value * 0

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments from which `checked_cost` rebuilds this cost."""
        given = {"power": None if self.power == 1 else self.power, "period": self.period}
        return {"metric": self.name} | {key: value for key, value in given.items() if value is not None}

    def describe(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in self.arguments.items())


class Compiled(Cost):
    """A dissimilarity that has a `formula`."""

    options: ClassVar[tuple[str, ...]] = ("power",)
    formula: Formula

    @property
    def is_dissimilarity(self) -> bool:
        return True

    def block(self, x: Floats, y: Floats) -> Floats:
        costs = np.empty((len(x), len(y)))
        formulas.fill_block(self.embedded(x), self.embedded(y), self.formula, costs, 0)
        return costs

    def gradient(self, x: Floats, y: Floats, plan: tuple[Integers, Integers, Floats], side: int) -> Floats:
        own, other = (y, x) if side else (x, y)
        ends = self.embedded(own), self.embedded(other)
        places = (plan[1], plan[0]) if side else plan[:2]
        return self.pulled_back(own, formulas.plan_gradient(*ends, *places, plan[2], self.formula))

    def pulled_back(self, points: Floats, gradient: Floats) -> Floats:
        """Convert a gradient with respect to the `embedded` points to one with respect to `points`."""
        return gradient


class Norm(Compiled):
    """A norm of the step, to a power. Along an axis with a period, the step goes the short way."""

    options: ClassVar[tuple[str, ...]] = ("power", "period")
    norm: ClassVar[int]

    @property
    def is_distance(self) -> bool:
        return self.power <= 1

    def separable(self, dimension: int) -> str | None:
        if self.power == 2 and (self.norm == formulas.SQUARES or dimension == 1):
            return SQUARED
        return ABSOLUTE if self.power == 1 and (self.norm == formulas.SUM or dimension == 1) else None

    @property
    def convex_on_a_line(self) -> bool:
        return self.power >= 1 and self.period is None

    @cached_property
    def formula(self) -> Formula:  # type: ignore[override]
        plain = Formula(self.norm, self.power / 2 if self.norm == formulas.SQUARES else self.power)
        if self.period is None:
            return plain
        return plain._replace(periods=np.array([period or math.inf for period in self.period]))

    def embedded(self, points: Floats) -> Floats:
        return points if self.period is None else centred(points, self.formula.periods)

    def step_cost_bound(self, step: Floats) -> float:
        step = step if self.period is None else np.minimum(step, self.formula.periods / 2)
        squares, largest = self.norm == formulas.SQUARES, self.norm == formulas.MAXIMUM
        with np.errstate(over="ignore"):
            total = np.square(step).sum() if squares else step.max() if largest else step.sum()
            return float(total**self.formula.exponent)

    @property
    def chart(self) -> Chart:
        return STRAIGHT if self.period is None else Torus(self.formula.periods)

    def fitted(self, dimension: int) -> Self:
        if isinstance(self.period, float):
            return replace(self, period=(self.period,) * dimension)
        if self.period is not None and len(self.period) != dimension:
            raise InputError(
                f"period must be one number, or one for each of the {dimension} axes, not {self.period!r}"
            )
        return self


class Euclidean(Norm):
    name, norm = "euclidean", formulas.SQUARES


class Cityblock(Norm):
    name, norm = "cityblock", formulas.SUM


class Chebyshev(Norm):
    name, norm = "chebyshev", formulas.MAXIMUM


@dataclass(frozen=True, eq=False)
class SquaredEuclidean(Euclidean):
    name = "sqeuclidean"
    options: ClassVar[tuple[str, ...]] = ("period",)
    power: float = 2.0

    @property
    def arguments(self) -> dict[str, Any]:
        return {key: value for key, value in super().arguments.items() if key != "power"}


class Cosine(Compiled):
    """1 − cos, which is half the squared distance between unit vectors."""

    name = "cosine"

    @property
    def is_distance(self) -> bool:
        return self.power <= 0.5

    @cached_property
    def formula(self) -> Formula:  # type: ignore[override]
        return Formula(formulas.SQUARES, self.power, 0.5, formulas.CHORD)

    def embedded(self, points: Floats) -> Floats:
        return formulas.unit_vectors(points)[0]

    def pulled_back(self, points: Floats, gradient: Floats) -> Floats:
        vectors, lengths = formulas.unit_vectors(points)
        along = np.einsum("ij,ij->i", vectors, gradient)[:, None]
        return (gradient - along * vectors) / np.where(lengths > 0, lengths, 1.0)[:, None]

    def step_cost_bound(self, step: Floats) -> float:
        return float(np.exp2(self.power))

    def check(self, space: Space, weights: Any, name: str) -> None:
        """A zero vector may pad a cloud, if it has no weight."""
        if isinstance(space, Grid):
            zeros = list(itertools.product(*(np.flatnonzero(axis == 0).tolist() for axis in space.axes)))
            weights = weights.tocsr() if hasattr(weights, "tocsr") else weights
        else:
            zeros = [(place,) for place in np.flatnonzero(~space.points.any(axis=1)).tolist()]
        for where in zeros:
            if weights[where] > 0:
                raise InputError(
                    f"{name} has mass at a zero vector, at index {where}, "
                    "which has no direction for metric='cosine'"
                )


@dataclass(frozen=True, eq=False)
class GreatCircle(Compiled):
    """Kilometres on the Earth, between points in degrees. Coordinate number `latitude` is the latitude."""

    name, unit = "great_circle", "km"
    latitude: int = 0

    @property
    def is_distance(self) -> bool:
        return self.power <= 1

    @cached_property
    def formula(self) -> Formula:  # type: ignore[override]
        return Formula(formulas.SQUARES, self.power, 2 * EARTH_RADIUS, formulas.ARC)

    @property
    def chart(self) -> Sphere:
        return Sphere(self.latitude)

    def embedded(self, points: Floats) -> Floats:
        return self.chart.unrolled(points)

    def pulled_back(self, points: Floats, gradient: Floats) -> Floats:
        north, east = (np.sum(gradient * way, axis=1) for way in self.chart.directions(points))
        slopes = np.radians([north, east * np.cos(np.radians(points[:, self.latitude]))])
        return np.ascontiguousarray(np.roll(slopes, self.latitude, axis=0).T)

    def step_cost_bound(self, step: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(np.power(EARTH_RADIUS * min(np.radians(step.sum()), np.pi), self.power))

    def named(self, names: Sequence[str]) -> Self:
        return self if (latitude := latitude_among(names)) is None else replace(self, latitude=latitude)

    def fitted(self, dimension: int) -> Self:
        if dimension != 2:
            raise InputError(
                f"metric='great_circle' takes two coordinates, latitude and longitude, not {dimension}"
            )
        return self

    def check(self, space: Space, weights: Floats, name: str) -> None:
        if abs(furthest := max(space.corners[:, self.latitude], key=abs, default=0)) > 90:
            raise InputError(
                f"{name} has a latitude of {furthest:.12g}, past 90°; metric='great_circle' takes "
                f"({'longitude, latitude' if self.latitude else 'latitude, longitude'}) in degrees"
            )


@dataclass(frozen=True, eq=False)
class Function(Cost):
    """A cost given by the caller's function. A saved result holds no code, so it loads `function` as None."""

    name = "function"
    function: Callable[[Floats, Floats], Any] | None = None

    def block(self, x: Floats, y: Floats) -> Floats:
        if self.function is None:
            raise InputError("this result was saved without its metric, which was a function")
        # Copies keep the problem safe from a function that writes to its arguments.
        costs = self.function(x.copy(), y.copy())
        costs = costs.detach().cpu() if hasattr(costs, "detach") else costs
        costs, mask = unmasked(costs, "what the metric function returns")
        return costs if mask is None else np.where(mask, np.nan, costs)


COSTS: dict[str, type[Cost]] = {
    kind.name: kind for kind in (SquaredEuclidean, Cityblock, Euclidean, Chebyshev, Cosine, GreatCircle)
}
SQUARED_EUCLIDEAN = SquaredEuclidean()
OTHER_NAMES = {
    **dict.fromkeys(("manhattan", "l1", "taxicab"), "cityblock"),
    **dict.fromkeys(("l2", "w1", "emd"), "euclidean"),
    **dict.fromkeys(("w2", "squared"), "sqeuclidean"),
    **dict.fromkeys(("linf", "max", "infinity"), "chebyshev"),
    **dict.fromkeys(("haversine", "geodesic", "greatcircle", "great-circle"), "great_circle"),
}


def checked_cost(metric: Any, power: Any = None, period: Any = None) -> Cost:
    """The cost that a caller's `metric`, `power` and `period` ask for."""
    if power is None and period is None:
        if isinstance(metric, Cost):
            return metric
        if isinstance(metric, str) and metric == SquaredEuclidean.name:
            return SQUARED_EUCLIDEAN
    kind = Function if callable(metric) else _named(metric)
    given = {"power": _checked_power(power), "period": _checked_period(period)}
    options: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    for key in options.keys() - set(kind.options):
        advice = {
            Function: "let the function apply it",
            SquaredEuclidean: "it is metric='euclidean' with power=2, so use that metric for other powers",
        }.get(kind, "leave it out")
        metric = "a metric that is a function" if kind is Function else f"metric={metric!r}"
        raise InputError(f"{key}= does not go with {metric}; {advice}")
    if kind is Euclidean and power == 2:
        kind = SquaredEuclidean
    return Function(function=metric) if kind is Function else kind(**options)


def check_unit(unit: str | None, cost: Cost) -> None:
    """Refuse the great circle on units other than degrees, and warn of a flat norm on degrees.

    `unit` is the unit of labelled coordinates.
    """
    units = unit.split(", ") if unit else []
    if isinstance(cost, GreatCircle) and set(units) - {"degree"}:
        raise InputError(f"metric='great_circle' takes degrees, but the coordinates are in {unit}")
    if "degree" in units and isinstance(cost, Norm):
        warn(
            "the coordinates are degrees, and are treated as flat: a degree of longitude counts as much as "
            "one of latitude. For kilometres on the Earth, choose the metric great_circle"
        )


def _named(metric: Any) -> type[Cost]:
    if isinstance(metric, str) and metric in COSTS:
        return COSTS[metric]
    meant = OTHER_NAMES.get(metric.lower(), metric.lower()) if isinstance(metric, str) else None
    hint = f" (did you mean {meant!r}?)" if meant in COSTS else ""
    hint = "; for a matrix of costs, call hot.solve_matrix" if hasattr(metric, "shape") else hint
    given = repr(metric) if isinstance(metric, str) else f"a {type(metric).__name__}"
    raise InputError(f"metric must be one of {', '.join(COSTS)} or a function, not {given}{hint}")


def _is_positive(number: Any) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and 0 < float(number) < math.inf


def _checked_power(power: Any) -> float | None:
    if power is not None and not _is_positive(power):
        raise InputError(f"power must be a positive number, not {power!r}")
    return power and float(power)


def _checked_period(period: Any) -> float | tuple[float | None, ...] | None:
    period = period.tolist() if isinstance(period, np.ndarray) else period
    each = period if isinstance(period, list | tuple) else [period]
    if not all(one is None or (_is_positive(one) and SMALLEST_STEP < one < LARGEST_EXTENT) for one in each):
        raise InputError(
            f"period must be a positive number, or for each axis a positive number or None, not {period!r}"
        )
    lengths = tuple(one and float(one) for one in each)
    return None if not any(lengths) else lengths if each is period else lengths[0]
