"""What the routes on listed arcs share: dummy nodes for unmatched mass, and the coarse-to-fine loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from hot.geometry.pyramid import halved, merged
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.progress import Progress
from hot.solution.answer import Answer, Answers, Entries
from hot.solution.certificate import GAP
from hot.solution.units import Units
from hot.solvers.flow.engine.model import Model, State, flow_cost, slacks
from hot.solvers.flow.engine.network import NO_FLOW, Flow
from hot.solvers.flow.engine.stages import EXACT, Allowance, FlowDriver
from hot.solvers.flow.plans import completed
from hot.solvers.integers import ROUNDING_OFFSET
from hot.solvers.settings import Settings

# A grid with no more bins than this is not halved.
COARSEST = 64
# An axis is not halved while its step is this many times the shortest step, or more.
ANISOTROPY = 1.9
# Mass that is matched in order, to finish a plan early, costs at least about this share of the largest cost.
# Stopping early that way is dear, so it saves the later stages of precision, but on a regular lattice only
# the last rounds.
LEFTOVER_COST = 1 / 16
# When a gap is compared with a plan's cost, this share of the first unit is added to the cost of each arc. So
# a plan that costs next to nothing can still be worth certifying.
LEAST_COST = 1e-3
# A plan that is lifted from the coarser level costs at least about this many cost units per unit of mass over
# the optimum. If `rtol` allows that, the solve ends as soon as the potentials prove it. On most volumes
# `rtol` does not.
LIFTED_GAP = 0.4


class Masses(NamedTuple):
    """Integer masses on a grid whose axes increase."""

    values: Integers
    axes: tuple[Floats, ...]

    @property
    def steps(self) -> list[float]:
        """The lower quartile of each axis's steps, or 0 where it has none."""
        return [float(np.sort(np.diff(axis))[len(axis) // 4]) if len(axis) > 1 else 0.0 for axis in self.axes]

    def coarser(self) -> Masses:
        if self.values.size <= COARSEST:
            return self
        steps = np.where(np.array(self.values.shape) > 2, self.steps, np.inf)
        halve = (steps < ANISOTROPY * steps.min()).tolist()
        axes = tuple(halved(axis) if wanted else axis for axis, wanted in zip(self.axes, halve, strict=True))
        return Masses(merged(self.values, halve), axes)


class Dummies(NamedTuple):
    """The dummy nodes, which come last in a network with unmatched mass, and their `supply`.

    Sources send unmatched mass to the dummy sink, and targets get it from the dummy source, at `fee` per
    unit. Under a penalty those are one node. Under `mass` they are two, whose potentials differ by the price.
    """

    fee: float
    supply: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem, units: Units) -> Dummies:
        sources, targets = int(units.source.sum()), int(units.target.sum())
        if problem.balanced:
            return cls(0.0, ())
        if units.moved is None:
            return cls(float(problem.useful_penalty), (targets - sources,))
        return cls(0.0, (units.moved - sources, targets - units.moved))

    @property
    def nodes(self) -> int:
        return len(self.supply)

    @property
    def unit_share(self) -> float:
        """The share of the lattice unit that a cycle can cost: a half if it can pass through a dummy node."""
        return 0.5 if self.supply else 1.0

    def ceilings(self, potential: Floats) -> tuple[float, float]:
        """Return the upper limits of (f, g). A node's potential is −f at a source and g at a target."""
        if not self.supply:
            return math.inf, math.inf
        return float(self.fee - potential[-self.nodes]), float(self.fee + potential[-1])

    def carried_over(self, coarse: Floats, unit: float) -> Floats:
        """Return the dummy nodes' potentials from the `coarse` potentials, rounded to `unit`."""
        return unit * np.round(coarse[len(coarse) - self.nodes :] / unit)

    def all_unmatched(self, supply: Integers) -> Flow:
        """Return the flow that leaves all mass unmatched. A network starts with its part on tight arcs."""
        if not self.supply:
            return NO_FLOW
        dummy_sink, dummy_source = len(supply) - self.nodes, len(supply) - 1
        sources, targets = np.flatnonzero(supply[:dummy_sink] > 0), np.flatnonzero(supply[:dummy_sink] < 0)
        tails = np.concatenate([sources, np.full(len(targets), dummy_source)])
        heads = np.concatenate([np.full(len(sources), dummy_sink), targets])
        return Flow(tails, heads, np.concatenate([supply[sources], -supply[targets]]))


class Level(Model, Protocol):
    """A route's network on one grid of the pyramid."""

    @property
    def dummies(self) -> Dummies: ...

    def coarser(self) -> Self | None: ...

    def start(self, coarse: Self | None, state: State | None, unit: float) -> State:
        """Return the starting state, given the optimal `state` of the `coarse` level if there is one."""

    def lifted(self, coarse: Self, flow: Flow) -> Flow | None:
        """Turn a flow of the `coarse` level into a feasible one here, or return None if the route cannot."""


AnyLevel = TypeVar("AnyLevel", bound=Level)


def lattice_unit(weights: Sequence[float]) -> float:
    """The unit of cost for a lattice on which the shortest cycle along each axis costs twice its weight.

    It is near twice the weights' geometric mean. It is also a power of two times the least weight, so weights
    in integer ratios soon become exact as the unit shrinks.
    """
    least = min(weights)
    mean = sum(math.log2(weight / least) for weight in weights) / len(weights)
    return 2 * least * 2.0 ** math.floor(mean)


def snapped(values: Floats, base: Floats, unit: float) -> Floats:
    """Round `values` to integer multiples of `unit` away from `base`, the costs to one fixed bin.

    On a lattice, all reduced costs (slacks) are then integer multiples of the unit.
    """
    return base + unit * np.floor((values - base) / unit + ROUNDING_OFFSET)


def staying(problem: Problem, units: Units) -> Answer | None:
    """The answer in which no mass leaves its bin, or None if the mass rule does not allow that."""
    if not problem.geometry.one_grid or units.moved is None:
        return None
    common = np.minimum(units.source, units.target).ravel()
    if common.sum() < units.moved:
        return None
    places = np.flatnonzero(common)
    return Answer(np.zeros(problem.shape), _entries(units, Flow(places, places, common[places])))


def solve_levels(
    problem: Problem,
    settings: Settings,
    units: Units,
    finest: AnyLevel,
    read: Callable[[State], tuple[Floats, Flow]],
) -> Answers:
    """Solve coarse to fine. Yields each state of the finest level that may be good enough, and the last.

    `read` maps a state to (f, transported pairs), both indexed by the problem's own flat places.
    """
    levels, dummies, rtol = [finest], finest.dummies, settings.rtol or 0.0
    while (coarser := levels[-1].coarser()) is not None:
        levels.append(coarser)

    def answer(state: State) -> Answer:
        (f, pairs), price = read(state), 0.0
        if dummies.nodes:
            ceilings = dummies.ceilings(state.potential)
            price = dummies.fee or sum(ceilings) / 2
            f += price - ceilings[0]
        flow, capped = _entries(units, pairs), driver.capped
        return Answer(f.reshape(problem.shape), flow, driver.rounds, driver.history, price, capped=capped)

    with Progress(f"exact {'×'.join(map(str, problem.shape))}", settings.progress) as progress:
        driver = FlowDriver(settings.max_iter, progress, sum(len(level.supply) for level in levels))
        coarse, solved, allowed = None, None, EXACT
        while len(levels) > 1:
            level = levels.pop()
            coarse, solved = (
                level,
                driver.settled(level, level.start(coarse, solved, driver.first_unit(level))),
            )
        start = finest.start(coarse, solved, driver.first_unit(finest))
        if rtol and coarse is not None and solved is not None:
            leftover_cost = min(LEFTOVER_COST * problem.geometry.largest_cost, dummies.fee or math.inf)
            allowed = Allowance(rtol * flow_cost(coarse, solved.flow), leftover_cost)
            if not solved.excess and allowed.gap > LIFTED_GAP * finest.unit * finest.supply.clip(0).sum(
                dtype=float
            ):
                allowed = allowed._replace(plan=finest.lifted(coarse, solved.flow))
        if allowed.plan:
            lifted = State(finest.feasible(start.potential), allowed.plan, start.unit)
            if _is_near(finest, lifted, rtol):
                yield answer(lifted)
        states = driver.refining(finest, start, allowed)
        for state in states:
            if offered := state.excess > 0 or _is_near(finest, state, max(rtol, GAP)):
                yield answer(state)
        if not offered:
            yield answer(state)


def _is_near(level: Level, state: State, share: float) -> bool:
    """Whether the flow's total slack, which is about the duality gap, is within this share of its cost."""
    gap = float((state.flow.amounts * np.abs(slacks(level, state.potential, state.flow))).sum())
    return gap <= share * flow_cost(level, state.flow, LEAST_COST * level.unit)


def _entries(units: Units, pairs: Flow) -> Entries:
    source, target = units.source.ravel(), units.target.ravel()
    moved = int(source.sum()) if units.moved is None else units.moved
    sources, targets, amounts = completed(pairs, source, target, moved, units.moved is not None)
    return Entries(sources.copy(), targets.copy(), np.multiply(amounts, units.unit))
