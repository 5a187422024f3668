"""What the engine asks of a flow problem with real costs, and the states that it hands back."""

from __future__ import annotations

from typing import ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from hot.runtime.arrays import Floats, Integers, Mask
from hot.solvers.flow.engine.network import LARGEST_COST, Arcs, Flow
from hot.solvers.flow.engine.rounds import Pace
from hot.solvers.integers import ROUNDING_OFFSET, Nodes


class Pairs(NamedTuple):
    """A list of arcs with their real reduced costs (slacks)."""

    tails: Integers
    heads: Integers
    slacks: Floats


NO_PAIRS = Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class Model(Protocol):
    """A flow problem with real costs, which may have far more arcs than it lists."""

    pace: ClassVar[Pace]

    @property
    def name(self) -> str: ...

    @property
    def supply(self) -> Integers: ...

    @property
    def intake(self) -> Integers: ...

    @property
    def unit(self) -> float:
        """The unit to which the first stage rounds slacks."""

    @property
    def horizon(self) -> float:
        """How far a search may go. Further on, it would likely have met an arc that is not listed."""

    @property
    def rounding(self) -> float:
        """A magnitude that sets the float64 rounding error of a slack, unless the potentials are larger."""

    def costs(self, tails: Integers, heads: Integers) -> Floats: ...

    def feasible(self, potential: Floats) -> Floats:
        """Return potentials near these, under which no arc has a negative slack."""

    def arcs(self, potential: Floats, unit: float) -> tuple[Floats, float, Arcs]:
        """Return (feasible potentials, cost unit of at most `unit`, arcs of small slack).

        The cost of each arc is its slack, as an integer number of those units.
        """

    def violated(self, potential: Floats, unit: float) -> Pairs:
        """For each node that has an arc with a slack below −unit / 2, return its arcs of small slack."""

    def bridges(self, potential: Floats, reached: Mask, mirrored: int, excess: Integers) -> Pairs:
        """Return cheap arcs that let a stuck search reach more nodes."""


@runtime_checkable
class CutModel(Model, Protocol):
    """A model that can find the cheapest arcs across any cut, and so can be solved in phases."""

    @property
    def rounds_before_phases(self) -> float:
        """The number of rounds after which phases are likely to be faster."""

    @property
    def lattice(self) -> float:
        """The unit to start phases in: `unit`, or twice that if doing so rounds only a few arcs."""

    def arcs(
        self, potential: Floats, unit: float, only_tight: bool = False
    ) -> tuple[Floats, float, Arcs]: ...

    def crossing(self, potential: Floats, inside: Mask, unit: float) -> tuple[int, Nodes, Nodes]:
        """Return (integer slack, tails, heads) of the arcs that leave `inside` with the least slack."""


class State(NamedTuple):
    """Potentials and a flow. The flow's arcs have slacks under `unit`, and `excess` is not yet routed."""

    potential: Floats
    flow: Flow
    unit: float
    excess: float = 0


def integer_slacks(slacks: Floats, unit: float) -> Integers:
    return np.floor(np.minimum(slacks / unit + ROUNDING_OFFSET, LARGEST_COST)).astype(np.int64)


def flow_cost(model: Model, flow: Flow, least: float = 0.0) -> float:
    """Return the cost of the flow, with `least` added to the cost of every arc."""
    return float((flow.amounts * (model.costs(flow.tails, flow.heads) + least)).sum())


def slacks(model: Model, potential: Floats, flow: Flow) -> Floats:
    return model.costs(flow.tails, flow.heads) + (potential[flow.tails] - potential[flow.heads])
