"""The pairs of a batch, and what is the same for all of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hot.api.batch_inputs import Member
from hot.geometry.costs import Cost
from hot.geometry.geometry import Geometry
from hot.geometry.matrix import surveyed
from hot.geometry.spaces import Bins, Cloud, Grid, Space
from hot.masses import checked_histogram
from hot.problem import Problem, checked_geometry, checked_problem, point_problem
from hot.runtime.arrays import Floats
from hot.solvers.settings import Settings

# What a gradient is taken with respect to: a side's masses, points or prices, or the costs.
MASSES, POINTS, PRICES, COSTS = "masses", "points", "prices", "costs"
Wanted = tuple[str, int]  # (One of the kinds above, the side: 0 for sources and 1 for targets.)


class Pair(NamedTuple):
    """Two members, and their `place` in the batch's output."""

    place: tuple[int, ...]
    source: Member
    target: Member


class Solved(NamedTuple):
    """The value of the pair at `place`, and the gradients that the recipe asks for, in its order."""

    place: tuple[int, ...]
    value: float
    gradients: list[Floats]


@dataclass(frozen=True)
class Recipe:
    """What is the same for every pair of a batch. With a penalty for each place, the members hold the prices.

    Attributes:
        shared: caches the geometry of the latest pair of grids, with its matrix of costs.
    """

    cost: Cost
    mass: Any
    penalty: Any
    settings: Settings
    strict: bool
    gradients: tuple[Wanted, ...] = ()
    shared: dict[tuple[Space, Space], Geometry] = field(default_factory=dict, compare=False)

    def problem(self, source: Member, target: Member) -> Problem:
        penalty = self.penalty if source.prices is None else (source.prices, target.prices)
        if isinstance(source.space, Cloud):
            rules = {"metric": self.cost, "mass": self.mass, "penalty": penalty}
            return point_problem(
                source.space.points, target.space.points, source.masses, target.masses, **rules
            )
        (start, a), (end, b) = _placed(source), _placed(target)
        if source.matrix is not None:
            geometry = Geometry(start, end, surveyed(source.matrix, source.name))
        else:
            geometry = checked_geometry(start, end, (a, b), self.cost, (source.name, target.name))
        return checked_problem(geometry, (a, b), self.mass, penalty)


def _placed(member: Member) -> tuple[Space, Floats]:
    """Return a member's (space, masses). A sparse one is made dense, if at all, only for its pair's solve."""
    grid = member.space
    if not (isinstance(grid, Grid) and hasattr(member.masses, "tocoo")):
        return grid, member.masses
    masses, places, _ = checked_histogram(member.masses, member.name, grid.dimension, empty=True)
    return grid if places is None else Bins.of(grid, places), masses
