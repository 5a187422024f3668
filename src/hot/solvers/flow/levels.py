"""What the routes on grids share: their masses, the nodes for unmatched mass, and the way from coarse to fine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from hot.errors import ProblemTooLarge
from hot.geometry.pyramid import halved, merged
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.solution.answer import Answer, Answers, Entries
from hot.solution.certificate import GAP
from hot.solution.units import Units
from hot.solvers.flow.engine.network import Flow
from hot.solvers.flow.engine.stages import Course, Model, State, slacks
from hot.solvers.flow.plans import completed
from hot.solvers.settings import Settings

# A grid with no more bins than this is not halved.
COARSEST = 64
# An axis whose step is this much longer than another's waits until that one has caught up.
ANISOTROPY = 1.9
# The tight arcs' entries are numbered in 32 bits, with room to spare.
MOST_NODES = 2**26
# Mass that is matched in order, to finish a plan early, costs about this share of the largest cost.
STRAY_COST = 1 / 16


class Masses(NamedTuple):
    """Whole masses on a grid whose axes increase."""

    values: Integers
    axes: tuple[Floats, ...]

    @property
    def steps(self) -> list[float]:
        """A short step of each axis, or 0 where it has none."""
        return [
            float(np.partition(np.diff(axis), len(axis) // 4)[len(axis) // 4]) if len(axis) > 1 else 0.0
            for axis in self.axes
        ]

    def coarser(self) -> Masses:
        if self.values.size <= COARSEST:
            return self
        steps = [
            step if len(axis) > 2 else math.inf for step, axis in zip(self.steps, self.axes, strict=True)
        ]
        halve = [step < ANISOTROPY * min(steps) for step in steps]
        axes = tuple(halved(axis) if wanted else axis for axis, wanted in zip(self.axes, halve, strict=True))
        return Masses(merged(self.values, halve), axes)


def first_unit(weights: Sequence[float], balanced: bool) -> float:
    """The unit of cost for a lattice on which two ways around a cycle differ by twice these `weights`.

    It is near their geometric mean, and a power of two times the least, which makes whole ratios exact sooner.
    A cycle through unmatched mass can differ by half as much.
    """
    least = min(weights)
    mean = sum(math.log2(weight / least) for weight in weights) / len(weights)
    return least * 2.0 ** (math.floor(mean) + balanced)


class Hubs(NamedTuple):
    """The last nodes of a network with unmatched mass. Sources send theirs to the drain, and targets get theirs
    from the spring, at `fee` for each unit. Under a penalty those are one node.
    """

    fee: float
    supply: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem, units: Units) -> Hubs:
        sources, targets = int(units.source.sum()), int(units.target.sum())
        if problem.balanced:
            return cls(0.0, ())
        if units.moved is None:
            return cls(problem.useful_penalty, (targets - sources,))
        return cls(0.0, (units.moved - sources, targets - units.moved))

    @property
    def count(self) -> int:
        return len(self.supply)

    def ceilings(self, potential: Floats) -> tuple[float, float]:
        """The most that f and g may be, where a node's potential is −f at a source and g at a target."""
        if not self.supply:
            return math.inf, math.inf
        return self.fee - potential[-self.count], self.fee + potential[-1]

    def carried_over(self, coarse: Floats, unit: float) -> Floats:
        """The hubs' potentials, from a `coarse` network's."""
        return unit * np.round(coarse[len(coarse) - self.count :] / unit)


class Level(Model, Protocol):
    """A route's network on one grid of the pyramid."""

    hubs: Hubs

    def coarser(self) -> Self | None: ...

    def start(self, coarse: Self | None, state: State | None) -> tuple[Floats, Flow]:
        """Potentials and a flow to start from, given the optimum of the coarser level if there is one."""

    def pairs(self, flow: Flow) -> Flow:
        """What the flow moves between the problem's flat places."""

    def source_potential(self, potential: Floats) -> tuple[Integers, Floats]:
        """Flat places of the problem's source, and f there."""


AnyLevel = TypeVar("AnyLevel", bound=Level)


def has_work(problem: Problem) -> bool:
    """Whether there are two grids of up to three axes, and some mass may move between them."""
    geometry = problem.geometry
    return (
        geometry.on_grids
        and geometry.dimension <= 3
        and geometry.resolution > 0
        and problem.mass != 0
        and problem.penalty != 0
        and bool(problem.source_weights.any() and problem.target_weights.any())
    )


def require_room(problem: Problem, nodes: int, needed: float) -> None:
    what = f"exact on a {'×'.join(map(str, problem.shape))} grid"
    require_memory(needed, what, "use a coarser grid")
    if nodes > MOST_NODES:
        raise ProblemTooLarge(f"{what} is past its limit of {MOST_NODES:,} nodes; use a coarser grid")


def solve_levels(problem: Problem, settings: Settings, units: Units, finest: AnyLevel) -> Answers:
    """Solve coarse to fine, and yield each state of the finest level that may be good enough, and the last."""
    levels = [finest]
    while (coarser := levels[-1].coarser()) is not None:
        levels.append(coarser)
    with Progress(f"exact {finest.name}", settings.progress) as progress:
        course = Course(settings.max_iter, progress, sum(len(level.supply) for level in levels))
        coarse, solved, value = None, None, 0.0
        while len(levels) > 1:
            level = levels.pop()
            coarse, solved = level, course.settled(level, *level.start(coarse, solved))
        if coarse is not None and solved is not None:
            value = _total(solved.flow, coarse.costs(solved.flow))
        stray = STRAY_COST * problem.geometry.largest_cost
        early = (settings.rtol or 0.0) * value / min(stray, problem.penalty or stray)
        states = course.refining(finest, *finest.start(coarse, solved), int(min(early, 2**62)))
        del coarse, solved
        for state in states:
            if offered := state.excess > 0 or _is_near(finest, state, max(settings.rtol or 0.0, GAP)):
                yield _answer(units, finest, state, course)
        if not offered:
            yield _answer(units, finest, state, course)


def staying(problem: Problem, units: Units) -> Answer | None:
    """The answer in which no mass moves, if that is allowed."""
    common = np.minimum(units.source, units.target).ravel() if problem.geometry.one_grid else None
    if common is None or units.moved is None or common.sum() < units.moved:
        return None
    places = np.flatnonzero(common)
    return Answer(np.zeros(problem.shape), _entries(units, Flow(places, places, common[places])))


def _total(flow: Flow, values: Floats) -> float:
    return float((flow.amounts * values).sum())


def _is_near(level: Level, state: State, share: float) -> bool:
    """Whether the slack under the flow, which is about the gap, is within this share of the cost."""
    flow = state.flow
    gap = _total(flow, np.abs(slacks(level, state.potential, flow)))
    return gap <= share * _total(flow, level.costs(flow) + 1e-3 * level.unit)


def _entries(units: Units, pairs: Flow) -> Entries:
    source, target = units.source.ravel(), units.target.ravel()
    moved = int(source.sum()) if units.moved is None else units.moved
    sources, targets, amounts = completed(pairs, source, target, moved, units.moved is not None)
    return Entries(sources, targets, amounts * units.unit)


def _answer(units: Units, level: Level, state: State, course: Course) -> Answer:
    places, values = level.source_potential(state.potential)
    potential, price = np.full(units.source.shape, -np.inf), 0.0
    potential.ravel()[places] = values
    if level.hubs.count:
        ceilings = level.hubs.ceilings(state.potential)
        price = level.hubs.fee or sum(ceilings) / 2
        potential += price - ceilings[0]
    flow = _entries(units, level.pairs(state.flow))
    return Answer(potential, flow, course.rounds, course.history, price, capped=course.capped)
