"""What a solver hands back: a potential and a flow. Only the certificate says how good they are."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from hot.errors import RouteFailed
from hot.geometry.geometry import Geometry
from hot.runtime.arrays import Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Transport(Protocol):
    """A feasible plan, in whatever form its solver has it. It must pickle."""

    def cost(self, geometry: Geometry) -> float:
        """⟨c, π⟩."""

    def marginals(self, geometry: Geometry) -> tuple[Floats, Floats]:
        """The row sums and the column sums of π, flat."""

    def plan(self, geometry: Geometry) -> csr_array:
        """π, with a row for each source place and a column for each target place."""


class Entries(NamedTuple):
    """A plan as a list: `masses[k]` goes from place `sources[k]` to place `targets[k]`. Pairs may repeat."""

    sources: Integers
    targets: Integers
    masses: Floats

    @classmethod
    def of(cls, plan: csr_array) -> Entries:
        rows = np.repeat(np.arange(plan.shape[0]), np.diff(plan.indptr))
        return cls(rows, plan.indices.astype(np.int64), plan.data)

    def cost(self, geometry: Geometry) -> float:
        return float(np.sum(self.masses * geometry.costs(self.sources, self.targets)))

    def marginals(self, geometry: Geometry) -> tuple[Floats, Floats]:
        if not self.masses.min(initial=0) >= 0:
            raise RouteFailed("its plan has an entry that is negative or NaN")
        sent, received = (
            np.asarray(np.bincount(places, self.masses, space.size), np.float64)
            for places, space in zip(self[:2], geometry.spaces, strict=True)
        )
        return sent, received

    def plan(self, geometry: Geometry) -> csr_array:
        from scipy.sparse import csr_array

        plan = csr_array((self.masses, self[:2]), shape=(geometry.source.size, geometry.target.size))
        plan.eliminate_zeros()
        return plan


@dataclass(frozen=True, eq=False)
class Answer:
    """One candidate solution.

    Attributes:
        potential: the source potential, shaped like the source's masses. Any values give a valid bound.
            Entries of −∞, and those at places with no mass, are ignored.
        flow: a feasible plan.
        price: under `mass` or `penalty`, the cap on both optimal potentials, which they reach where mass is
            left over. If the solver worked with a `useful_penalty`, it is that value.
        transformed: the potential is a c-transform, so the certificate needs only one more.
        rounded: the solver rounded the costs, so the next solver may do better. The bounds must then meet
            without the certificate's extra allowances for float64 rounding.
        capped: the solver stopped at `max_iter`.
        settled: an iterative solver has reached its KKT tolerance.
        plan_leads: the plan's cost is likely nearer to the optimum than the potential's bound.
        primal_objective, feaserr: the scores of the solver's own iterate, if it differs from `flow`.
        ran_on: see `Result`.
    """

    potential: Floats
    flow: Transport
    iterations: int = 0
    history: list[dict[str, float]] = field(default_factory=list)
    price: float = 0.0
    capped: bool = False
    settled: bool = False
    plan_leads: bool = False
    transformed: bool = False
    rounded: bool = False
    primal_objective: float | None = None
    feaserr: float | None = None
    ran_on: dict[str, str] = field(default_factory=dict)


# A solver is a generator of improving answers, and is closed as soon as one is good enough. If it yields
# none, the next solver takes the problem.
Answers = Generator[Answer, None, None]
